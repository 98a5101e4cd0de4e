"""Public names: selection."""

__all__: list[str] = []
