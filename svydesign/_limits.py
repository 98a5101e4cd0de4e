"""Sizes past which input is refused at once. The manual lists them."""

from __future__ import annotations

from ._errors import LimitError

FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 50
MODEL_COLUMNS = 2_000
TERM_PRODUCTS = 100_000
SEQUENCE_LENGTH = 1_000_000
ESTIMATES = 2_000_000
# A square matrix of this order takes 200 MB.
MATRIX_ORDER = 5_000
# A dense array of this many numbers takes 4 GB.
DENSE_CELLS = 500_000_000
# What a database engine may return for one estimate: groups, sums per group, and numbers in all.
ENGINE_CELLS = 5_000_000
ENGINE_SUMS = 10_000
ENGINE_FIGURES = 100_000_000


def within(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a `count` of `what` that is above `limit`."""
    if count > limit:
        raise LimitError(f"Too many {what}: {count:,.0f}, and the limit is {limit:,}. {remedy}")
