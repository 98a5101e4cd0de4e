"""Simple random, Poisson and Pareto sampling."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from .._arrays import BLOCK_CELLS, BoolArray, FloatArray, IntArray
from .._errors import ArgumentError, VarianceError
from .method import APPROXIMATE, APPROXIMATE_VARIANCE, Method
from .subsets import SIMULATE, check_listing, subsets, sum_over


@frozen(eq=False)
class SimpleRandom(Method):
    """Every set of n units is equally likely."""

    cells = 4 * BLOCK_CELLS

    def __attrs_post_init__(self) -> None:
        if len(self.p) and not self._is_even():
            raise ArgumentError(
                f"'srs' needs equal probabilities, but pi runs from {self.p.min():.10g} to "
                f"{self.p.max():.10g}. Use a method for unequal ones, such as 'sampford'."
            )

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        size = len(self.p)
        taken = np.zeros((reps, size), dtype=bool)
        if reps <= self.n:
            for row in taken:
                row[rng.choice(size, self.n, replace=False, shuffle=False)] = True
            return taken
        # Floyd's algorithm, for all samples at once.
        rows = np.arange(reps)
        for last in range(size - self.n, size):
            unit = rng.integers(0, last + 1, reps)
            taken[rows, np.where(taken[rows, unit], last, unit)] = True
        return taken

    def joint(self, units: IntArray) -> FloatArray:
        return self._even_joint(units)

    def samples(self) -> tuple[BoolArray, FloatArray]:
        taken = subsets(len(self.p), self.n)
        return taken, np.full(len(taken), 1 / len(taken))

    def variance(self, z: FloatArray) -> float:
        return self._even_variance(z)


@frozen(eq=False)
class Poisson(Method):
    """Each unit is taken independently, so the size varies."""

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        return rng.random((reps, len(self.p))) < self.p

    def joint(self, units: IntArray) -> FloatArray:
        return np.outer(self.p[units], self.p[units])

    def samples(self) -> tuple[BoolArray, FloatArray]:
        size = len(self.p)
        check_listing(2.0 ** min(size, 50), size)
        taken = np.concatenate([subsets(size, n) for n in range(size + 1)])
        return taken, np.exp(sum_over(taken, np.log(self.p)) + sum_over(~taken, np.log1p(-self.p)))

    def variance(self, z: FloatArray) -> float:
        return float((self.p * (1 - self.p)) @ z**2)

    def separates_units(self) -> bool:
        return False


@frozen(eq=False)
class Pareto(Method):
    """The n smallest of U/(1 − U) × (1 − p)/p, U uniform (Rosén 1997). π is only close to p."""

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        u = rng.random((reps, len(self.p)))
        rank = u / (1 - u) * ((1 - self.p) / self.p)
        taken = np.zeros(u.shape, dtype=bool)
        np.put_along_axis(taken, np.argpartition(rank, self.n - 1)[:, : self.n], True, axis=1)
        return taken

    def joint(self, units: IntArray) -> FloatArray:
        raise VarianceError(
            "'pareto' has no exact joint probabilities: even its inclusion probabilities are "
            f"approximate. {APPROXIMATE}"
        )

    def variance(self, z: FloatArray) -> float:
        raise VarianceError(f"'pareto' has no exact variance. {APPROXIMATE_VARIANCE}")

    def samples(self) -> tuple[BoolArray, FloatArray]:
        raise VarianceError(f"The samples of 'pareto' have no exact probabilities. {SIMULATE}")
