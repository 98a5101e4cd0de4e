"""Units laid end to end, each as long as its probability, with rounding errors removed."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from .._arrays import FloatArray, IntArray


def rounding_error(n: int) -> float:
    """Sums of probabilities, up to n, that differ by less than this count as equal."""
    return 4e-15 * (n + 25)


@frozen(eq=False)
class Circle:
    """The N + 1 cumulated sums, from exactly 0 to exactly n, as whole and fractional parts."""

    whole: IntArray
    fraction: FloatArray
    # The distinct fractions in ascending order, then 1; and where each sum's fraction stands.
    levels: FloatArray
    level: IntArray

    @classmethod
    def of(cls, p: FloatArray, n: int) -> Circle:
        # The leading bits add up exactly, so the error doesn't grow along the frame.
        coarse = np.append(0, np.round(p * 2**26) / 2**26)
        exact, rest = np.cumsum(coarse), np.cumsum(np.append(0, p) - coarse)
        fraction = (exact % 1 + rest) % 1
        fraction[fraction > 1 - rounding_error(n)] = 0
        fraction[-1] = 0
        order = np.argsort(fraction)
        opens = np.append(True, np.diff(fraction[order]) > rounding_error(n))
        level = np.empty(len(order), dtype=np.intp)
        level[order] = np.cumsum(opens) - 1
        levels = np.append(fraction[order][opens], 1)
        whole = np.round(exact + rest - levels[level]).astype(np.intp)
        return cls(whole, levels[level], levels, level)
