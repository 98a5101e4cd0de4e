"""Maximum-entropy and Sampford sampling: two ways to fix the size of a Poisson sample."""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from attrs import frozen

from .._arrays import BLOCK_CELLS, BoolArray, FloatArray, IntArray
from .._errors import ArgumentError
from .fourier import ComplexArray, Spectrum, real_product
from .method import CACHE_CELLS, Method, draw_by_size
from .subsets import subsets, sum_over


@frozen(eq=False)
class _Conditional(Method):
    """A Poisson sample with working probabilities, given that its size is n."""

    cells = 2 * BLOCK_CELLS
    # Whether each sample's probability is also multiplied by its Σ (1 − p). That is the same as
    # marking one of its units, with weight 1 − p.
    marks: ClassVar[bool] = False

    @property
    def _working(self) -> tuple[FloatArray, FloatArray]:
        """The working probabilities, and 1 minus them."""
        raise NotImplementedError

    def _pair_factors(self, units: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """A and B, with a column per unit, such that π_ij is the real part of (A'B + B'A)_ij."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        p, q = self._working
        tries = math.sqrt(2 * math.pi * float(p @ q) + 1)
        # Going down the list costs a step per unit, which only many samples repay.
        if reps * tries > 3_000 and len(p) * self.n <= BLOCK_CELLS:
            return self._down_the_list(rng, reps)
        return self._by_size(rng, reps, tries)

    def _by_size(self, rng: np.random.Generator, reps: int, tries: float) -> BoolArray:
        """Keeps the Poisson samples of size n. That is the likeliest size: one in about `tries`."""
        p, q = self._working
        spread = np.cumsum(p * q)
        kept, wanted = [], reps
        while wanted > 0:
            rows = max(1, min(int(1.2 * tries * wanted) + 4, CACHE_CELLS // len(p)))
            taken = rng.random((rows, len(p))) < p
            if self.marks:
                taken[np.arange(rows), draw_by_size(rng, spread, (rows,))] = True
            kept.append(taken[taken.sum(axis=1, dtype=np.int32) == self.n][:wanted])
            wanted -= len(kept[-1])
        return np.concatenate(kept)

    @cached_property
    def _steps(self) -> tuple[FloatArray, FloatArray]:
        """Per unit and state: the chance of taking the unit, and of taking and marking it.

        The state is the number of units still wanted, plus n + 1 while the mark is to come.
        """
        p, q = self._working
        # The weight of all ways to finish from each state.
        ways = np.zeros((1 + self.marks, self.n + 1))
        ways[0, 0] = 1
        take, mark = np.zeros((2, len(p), *ways.shape))
        for k in range(len(p) - 1, -1, -1):
            mark[k, 1:, 1:] = p[k] * q[k] * ways[0, :-1]
            take[k, :, 1:] = p[k] * ways[:, :-1] + mark[k, :, 1:]
            ways = take[k] + q[k] * ways
            divisor = np.where(ways > 0, ways, 1)
            take[k] /= divisor
            mark[k] /= divisor
        return take.reshape(len(p), -1), mark.reshape(len(p), -1)

    def _down_the_list(self, rng: np.random.Generator, reps: int) -> BoolArray:
        take, mark = self._steps
        state = np.full(reps, take.shape[1] - 1)
        taken = np.empty((len(take), reps), dtype=bool)
        for k, row in enumerate(taken):
            u = rng.random(reps)
            np.less(u, take[k][state], out=row)
            if self.marks:
                state[u < mark[k][state]] -= self.n + 1
            state -= row
        return taken.T

    def joint(self, units: IntArray) -> FloatArray:
        if self.n == 1:
            return np.zeros((len(units), len(units)))
        half = real_product(*self._pair_factors(units))
        return np.maximum(half + half.T, 0)

    def variance(self, z: FloatArray) -> float:
        first, second = self._pair_factors(np.arange(len(z)))
        pairs = (first @ z) @ (second @ z) - np.einsum("ti,ti->i", first, second) @ z**2
        return float(self.p @ z**2 + 2 * pairs.real)

    def samples(self) -> tuple[BoolArray, FloatArray]:
        p, q = self._working
        taken = subsets(len(p), self.n)
        logs = sum_over(taken, np.log(p / q))
        chance = np.exp(logs - logs.max()) * (sum_over(taken, q) if self.marks else 1)
        return taken, chance / chance.sum()


@frozen(eq=False)
class Sampford(_Conditional):
    """P(s) ∝ Π_s p/(1 − p) × Σ_s (1 − p) (Sampford 1967)."""

    marks = True

    @property
    def _working(self) -> tuple[FloatArray, FloatArray]:
        return self.p, 1 - self.p

    @cached_property
    def _terms(self) -> tuple[Spectrum, ComplexArray]:
        """The spectrum and, per root, the factor for marking any one unit."""
        spectrum = Spectrum.of(self.p, 1 - self.p, self.n)
        return spectrum, spectrum.taken @ (1 - self.p)

    def _pair_factors(self, units: IntArray) -> tuple[ComplexArray, ComplexArray]:
        spectrum, marked = self._terms
        weight = spectrum.weight / (spectrum.weight @ marked).real
        taken = spectrum.taken[:, units]
        # A unit of the pair is taken already, so its own mark weighs 1 − p in full.
        own = (1 - self.p[units]) * spectrum.left[:, units]
        return weight[:, None] * taken, taken * (marked[:, None] / 2 + own)


@frozen(eq=False)
class MaxEntropy(_Conditional):
    """P(s) ∝ Π_s w, with the w that give p (Hájek 1964; Chen, Dempster and Liu 1994)."""

    @cached_property
    def _fit(self) -> tuple[FloatArray, FloatArray]:
        target, spread = np.log(self.p / (1 - self.p)), self.p * (1 - self.p)
        # The Jacobian's eigenvalues lie between 1 and 2, and near 1 if the spread is large.
        step = 1 / (1 + min(0.5, 0.25 / spread.sum()))
        odds, worst = target.copy(), np.inf
        for _ in range(200):
            p, q = 1 / (1 + np.exp(-odds)), 1 / (1 + np.exp(odds))
            spectrum = Spectrum.of(p, q, self.n)
            taken, left = (spectrum.weight @ spectrum.taken).real, spectrum.weight @ spectrum.left
            miss = target - np.log(np.maximum(taken, 1e-300) / np.maximum(left.real, 1e-300))
            # A common factor in the odds changes nothing.
            miss -= spread @ miss / spread.sum()
            before, worst = worst, np.abs(miss).max()
            # Rounding sets a floor when every p is close to 0 or 1.
            if worst < 1e-12 or (worst >= before and np.abs(miss * spread).max() < 1e-12):
                return p, q
            odds += step * miss
        raise ArgumentError("'max-entropy' can't reach these probabilities. Use 'sampford'.")

    @property
    def _working(self) -> tuple[FloatArray, FloatArray]:
        return self._fit

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(*self._fit, self.n)

    def _pair_factors(self, units: IntArray) -> tuple[ComplexArray, ComplexArray]:
        taken = self._spectrum.taken[:, units]
        return self._spectrum.weight[:, None] / 2 * taken, taken
