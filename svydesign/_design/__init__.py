"""The Design: its stages, its weights, and the step from rows to totals per unit."""
