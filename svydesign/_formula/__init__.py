"""R expressions, design formulas and model matrices. Nothing here runs users' text as code."""
