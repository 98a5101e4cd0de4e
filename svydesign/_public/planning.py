"""Public names: planning."""

__all__: list[str] = []
