"""Public names: selection."""

from .._selection.api import inclusion_probabilities, joint_probabilities, select

__all__ = ["inclusion_probabilities", "joint_probabilities", "select"]
