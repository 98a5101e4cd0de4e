"""Selection methods on arrays: inclusion probabilities, draws and joint probabilities."""
