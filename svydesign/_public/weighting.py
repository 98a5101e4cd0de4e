"""Public names: weighting."""

__all__: list[str] = []
