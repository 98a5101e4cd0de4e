"""Weighting steps: a Design in, a Design out."""
