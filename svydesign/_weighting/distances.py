"""Calibration functions, and the search for the adjustments that meet the targets."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy
from attrs import frozen

from .._arrays import BLOCK_CELLS, FloatArray

CALFUNS = ("linear", "raking", "logit")
Bound: TypeAlias = "float | FloatArray"
# Newton's method goes on to this share of each total, which costs at most a step or two more.
_EXACT = 1e-13
_HALVINGS = 60


@frozen(eq=False)
class Distance:
    """g = F(u), with F(0) = 1 (Deville and Särndal 1992, cases 1, 2, 6 and 7)."""

    name: str
    lower: Bound
    upper: Bound

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def __call__(self, u: FloatArray) -> tuple[FloatArray, FloatArray]:
        """F and its slope."""
        low, high = self.lower, self.upper
        if self.name == "logit":
            rate = (high - low) / ((high - 1) * (1 - low))
            share = scipy.special.expit(rate * u + np.log((1 - low) / (high - 1)))
            return low + (high - low) * share, rate * (high - low) * share * (1 - share)
        g = 1 + u if self.name == "linear" else np.exp(np.minimum(u, 200))
        slope = np.ones(len(u)) if self.name == "linear" else g
        if not self.bounded:
            return g, slope
        return np.clip(g, low, high), slope * ((g >= low) & (g <= high))


def mixed_products(left: FloatArray, weights: FloatArray, right: FloatArray) -> FloatArray:
    """left′ W right, without a weighted copy of either."""
    step = max(1, BLOCK_CELLS // 32 // left.shape[1], 4 * left.shape[1])
    runs = [slice(start, start + step) for start in range(0, len(left), step)]
    return np.asarray(sum((left[run].T * weights[run]) @ right[run] for run in runs))


@frozen(eq=False)
class Equations:
    """Σ d F(h′λ) x = `targets`, for x in `matrix` and h in `instruments`.

    The columns are well conditioned. `original` turns their totals into the user's columns', whose
    misfit is measured in `sizes`.
    """

    matrix: FloatArray
    instruments: FloatArray
    targets: FloatArray
    distance: Distance
    original: FloatArray
    sizes: FloatArray

    def _at(
        self, weights: FloatArray, point: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        g, slope = self.distance(self.instruments @ point)
        return g, slope, self.targets - (weights * g) @ self.matrix

    def solve(self, weights: FloatArray, steps: int) -> tuple[FloatArray, FloatArray]:
        """The adjustments that come closest, and each target's relative misfit."""
        point = np.zeros(len(self.targets))
        g, slope, gap = self._at(weights, point)
        best, best_gap = g, gap
        for _ in range(steps):
            if np.abs(self.original @ best_gap / self.sizes).max() <= _EXACT:
                break
            # Rows at a bound have no slope; a little keeps a way back open to them.
            active = np.maximum(slope, 1e-9) if self.distance.bounded else slope
            jacobian = mixed_products(self.matrix, weights * active, self.instruments)
            step = np.linalg.lstsq(jacobian, gap, rcond=1e-13)[0]
            for _ in range(_HALVINGS):
                g, slope, gap = self._at(weights, point + step)
                # The equations are the gradient of a convex function, which falls as long as the
                # gap keeps its direction. That, unlike the gap's size, doesn't stall at a bound.
                if step @ gap >= 0 or np.abs(gap).max() < 0.9 * np.abs(best_gap).max():
                    break
                step /= 2
            else:
                break
            point += step
            if np.abs(gap).max() < np.abs(best_gap).max():
                best, best_gap = g, gap
            elif np.abs(self.original @ best_gap / self.sizes).max() <= 1e3 * _EXACT:
                break
        return best, self.original @ best_gap / self.sizes
