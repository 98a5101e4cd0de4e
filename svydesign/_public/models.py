"""Public names: models."""

from .._estimators.proportion import svyciprop

__all__ = ["svyciprop"]
