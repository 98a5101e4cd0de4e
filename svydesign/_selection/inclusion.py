"""Inclusion probabilities proportional to size, for all strata at once."""

from __future__ import annotations

import numpy as np

from .._arrays import FloatArray, IntArray, group_sum

# A probability this close to 1 is 1 but for rounding.
CERTAIN = 1 - 1e-12


def probability_per_size(
    size: FloatArray, stratum: IntArray, n: FloatArray, repeats: bool = False
) -> FloatArray:
    """For each stratum, the c for which min(1, c × size) adds up to n.

    Units whose share would pass 1 are taken with certainty, and the rest share what is left of
    n, repeatedly. With `repeats` nothing is capped. No n may pass its stratum's number of
    positive sizes; where it equals that number, c is infinite.
    """
    strata = len(n)
    certain = np.zeros(len(size), dtype=bool)
    while True:
        rest = group_sum(stratum, np.where(certain, 0, size), strata)
        left = n - group_sum(stratum, certain, strata)
        rate = np.divide(left, rest, out=np.full(strata, np.inf), where=rest > 0)
        passing = certain | (proportional(size, rate[stratum]) == 1)
        if repeats or np.array_equal(passing, certain):
            return np.asarray(rate)
        certain = passing


def proportional(size: FloatArray, rate: FloatArray, repeats: bool = False) -> FloatArray:
    """size × rate, capped at 1 unless units can be hit repeatedly."""
    shares = size * np.where(size > 0, rate, 0)
    if not repeats:
        return np.where(shares >= CERTAIN, 1.0, shares)
    whole = np.round(shares)
    return np.where(np.abs(shares - whole) <= (1 - CERTAIN) * whole, whole, shares)
