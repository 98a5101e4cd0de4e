"""Public names: descriptive."""

__all__: list[str] = []
