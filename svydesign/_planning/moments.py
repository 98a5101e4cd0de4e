"""From the estimates of many samples to bias, stability and coverage, in constant memory.

Each figure is a function of the means of five features of a sample. Their covariance gives its
Monte Carlo error by the delta method, which also allows for a true variance that is simulated.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from attrs import frozen

from .._arrays import BoolArray, FloatArray

SQUARED_ERROR, ESTIMATE, SQUARE, COVERED, NEGATIVE = range(5)
# A figure's derivatives by the means of some features.
Slopes = dict[int, FloatArray | float]


@frozen(eq=False)
class Moments:
    """The weight of some samples, and per method their features' means and centred products."""

    weight: float
    means: FloatArray
    products: FloatArray

    @classmethod
    def of(
        cls, error: FloatArray, estimates: FloatArray, covered: BoolArray, chance: FloatArray
    ) -> Moments:
        """`estimates` and `covered` have a row per method and a column per sample."""
        squared = np.broadcast_to(error**2, estimates.shape)
        features = np.stack([squared, estimates, estimates**2, covered, estimates < 0], axis=1)
        weight = float(chance.sum())
        means = (features * chance).sum(axis=2) / weight
        features -= means[:, :, None]
        # Unlike a matrix product, einsum doesn't depend on a worker's number of threads.
        return cls(weight, means, np.einsum("kas,kbs->kab", features * chance, features))

    def __add__(self, other: Moments) -> Moments:
        weight, step = self.weight + other.weight, other.means - self.means
        between = step[:, :, None] * step[:, None, :] * (self.weight * other.weight / weight)
        means = self.means + step * (other.weight / weight)
        return Moments(weight, means, self.products + other.products + between)


@frozen(eq=False)
class Figures:
    """`known` is the true variance, and `expected` each method's expectation; NaN if simulated."""

    moments: Moments
    enumerated: bool
    known: float
    expected: FloatArray

    @property
    def variance(self) -> float:
        return float(self.moments.means[0, SQUARED_ERROR]) if np.isnan(self.known) else self.known

    @property
    def variance_se(self) -> float:
        return float(self._error({SQUARED_ERROR: 1.0})[0])

    def _error(self, slopes: Slopes) -> FloatArray:
        gradient = np.zeros(self.moments.means.shape)
        if self.enumerated:
            return gradient[:, 0]
        for feature, slope in slopes.items():
            if feature != SQUARED_ERROR or np.isnan(self.known):
                gradient[:, feature] = slope
        reps = self.moments.weight
        spread = np.einsum("ka,kab,kb->k", gradient, self.moments.products, gradient)
        return np.asarray(np.sqrt(np.maximum(spread, 0) / (reps * (reps - 1))))

    def table(self) -> pd.DataFrame:
        """A row per method: the figures, then their errors."""
        means, true = self.moments.means, self.variance
        mean, square = means[:, ESTIMATE], means[:, SQUARE]
        spread = self.moments.products[:, ESTIMATE, ESTIMATE] / self.moments.weight
        simulated = np.isnan(self.expected)
        expected = np.where(simulated, mean, self.expected)
        mse, scale = spread + (mean - true) ** 2, true or np.nan
        mse_slopes: Slopes = {SQUARED_ERROR: 2 * (true - mean), ESTIMATE: -2 * true, SQUARE: 1.0}
        relative_slopes = {feature: slope / scale**2 for feature, slope in mse_slopes.items()}
        relative_slopes[SQUARED_ERROR] -= 2 * mse / scale**3
        with np.errstate(all="ignore"):
            cv = np.sqrt(spread) / np.abs(mean)
            steep = np.where(cv > 1e-7, 1 / (cv * mean**2), 0)
            cv_slopes: Slopes = {ESTIMATE: np.nan_to_num(-steep * square / mean), SQUARE: steep / 2}
        figures: dict[str, tuple[FloatArray, Slopes]] = {
            "relative_bias": (
                expected / scale - 1,
                {ESTIMATE: simulated / scale, SQUARED_ERROR: -expected / scale**2},
            ),
            "cv": (cv, cv_slopes),
            "mse": (mse, mse_slopes),
            "coverage": (means[:, COVERED], {COVERED: 1.0}),
            "negative": (means[:, NEGATIVE], {NEGATIVE: 1.0}),
            "expectation": (expected, {ESTIMATE: simulated * 1.0}),
            "relative_mse": (mse / scale**2, relative_slopes),
        }
        values = {name: value for name, (value, _) in figures.items()}
        errors = {f"{name}_se": self._error(slopes) for name, (_, slopes) in figures.items()}
        return pd.DataFrame(values | errors)
