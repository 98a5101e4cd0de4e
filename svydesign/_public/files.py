"""Public names: files."""

from .._readers.read import read_table

__all__ = ["read_table"]
