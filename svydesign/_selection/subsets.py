"""Listing samples, within limits."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray, group_sum

MOST_SAMPLES = 2_000_000
MOST_CELLS = 200_000_000
SIMULATE = "Simulate instead, with reps=10_000 or so."


def check_listing(samples: float, units: int) -> None:
    """Refuse a list of samples that would be too long or too wide."""
    _limits.within(samples, MOST_SAMPLES, "possible samples (at the least)", SIMULATE)
    _limits.within(samples * units, MOST_CELLS, "possible samples times units", SIMULATE)


def count_subsets(size: int, n: int) -> float:
    """The binomial coefficient or, if that is far past any limit, a lower bound."""
    return float(min(math.comb(size, min(n, size - n, 40)), 10**15))


def members(size: int, n: int) -> IntArray:
    """Every n of `size` units as an ascending row. Row r has Σ_k C(unit_k, k + 1) = r."""
    rows = np.zeros((1, 0), dtype=np.intp)
    for k in range(n):
        last = np.arange(k, size - n + k + 1)
        counts = np.array([math.comb(unit, k) for unit in last.tolist()])
        earlier = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = np.column_stack([rows[earlier], np.repeat(last, counts)])
    return rows


def subsets(size: int, n: int) -> BoolArray:
    """Every n of `size` units as a row of marks, in the order of `members`."""
    check_listing(count_subsets(size, n), size)
    if 2 * n > size:
        return ~subsets(size, size - n)[::-1]
    rows = members(size, n)
    taken = np.zeros((len(rows), size), dtype=bool, order="F")
    np.put_along_axis(taken, rows, True, axis=1)
    return taken


def sum_over(taken: BoolArray, values: FloatArray) -> FloatArray:
    """Each row's sum of `values`, without a copy of `taken` as numbers."""
    return np.asarray(np.einsum("ij,j->i", taken, values))


def merged(
    packed: NDArray[np.uint8], chance: FloatArray, size: int
) -> tuple[BoolArray, FloatArray]:
    """The distinct samples among rows of packed bits, with their probabilities added."""
    rows = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, sample = np.unique(rows, return_index=True, return_inverse=True)
    taken = np.unpackbits(packed[first], axis=1, count=size).view(bool)
    return taken, group_sum(sample, chance, len(first))
