"""Variance methods: each turns a stage's units into a quadratic form in their totals."""
