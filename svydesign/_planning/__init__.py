"""Before the fieldwork: sample sizes, allocation, drawing a sample, and studies of a design."""
