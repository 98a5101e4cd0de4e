"""Brewer's (1975) method, which draws one unit at a time."""

from __future__ import annotations

import math

import numpy as np
from attrs import frozen

from .._arrays import BLOCK_CELLS, BoolArray, FloatArray, IntArray, group_sum
from .._errors import VarianceError
from .method import APPROXIMATE, APPROXIMATE_VARIANCE, Method, blocks, draw_by_size
from .subsets import check_listing, count_subsets, members, subsets

# Up to this many numbers, weighing every unit is quicker than proposing some.
_FEW = 3_000


def _weights(p: FloatArray, spare: FloatArray, wanted: int) -> FloatArray:
    """In proportion to the chance of coming next. `spare` is Σ (1 − p) over those drawn."""
    return p * (wanted + spare - p) / (wanted * (1 - p) + spare)


@frozen(eq=False)
class Brewer(Method):
    """With m draws to go and R = n − Σ p over those drawn, P(k) ∝ p_k (R − p_k)/(R − m p_k)."""

    cells = 2 * BLOCK_CELLS

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        p, rows = self.p, np.arange(reps)
        taken, spare = np.zeros((reps, len(p)), dtype=bool), np.zeros(reps)
        # The odds bound the weights at every draw, so units can be proposed by them.
        odds = p / (1 - p)
        cumulated = np.cumsum(odds)
        for wanted in range(self.n, 0, -1):
            chosen, pending = np.empty(reps, dtype=np.intp), rows
            for _ in range(16):
                if len(pending) * len(p) <= _FEW:
                    break
                shape = (len(pending), max(1, 256 // len(pending)))
                unit = draw_by_size(rng, cumulated, shape)
                weight = _weights(p[unit], spare[pending, None], wanted)
                good = (rng.random(shape) * odds[unit] < weight) & ~taken[pending[:, None], unit]
                chosen[pending] = unit[rows[: len(pending)], good.argmax(axis=1)]
                pending = pending[~good.any(axis=1)]
            for block in blocks(len(pending), len(p)):
                some = pending[block]
                sums = np.cumsum(_weights(p, spare[some, None], wanted) * ~taken[some], axis=1)
                chosen[some] = (sums > rng.random((len(some), 1)) * sums[:, -1:]).argmax(axis=1)
            taken[rows, chosen] = True
            spare += 1 - p[chosen]
        return taken

    def _check_two(self, remedy: str) -> None:
        if self.n > 2:
            raise VarianceError(
                "'brewer' has exact joint probabilities only for n = 2, apart from certainty "
                f"units, and here n is {self.n}. {remedy}"
            )

    def joint(self, units: IntArray) -> FloatArray:
        """π_ij = p_i p_j (1/(1 − p_i) + 1/(1 − p_j)) / (2 + Σ p/(1 − p))."""
        self._check_two(APPROXIMATE)
        odds = self.p / (1 - self.p)
        half = np.outer(odds[units], self.p[units]) * ((self.n - 1) / (2 + odds.sum()))
        return np.asarray(half + half.T)

    def variance(self, z: FloatArray) -> float:
        self._check_two(APPROXIMATE_VARIANCE)
        odds = self.p / (1 - self.p)
        return float((self.p * (1 - 2 * (self.n - 1) * odds / (2 + odds.sum()))) @ z**2)

    def samples(self) -> tuple[BoolArray, FloatArray]:
        """The chance of the next unit depends only on the set drawn so far, not on its order."""
        p, size = self.p, len(self.p)
        check_listing(count_subsets(size, min(self.n, size // 2)), size)
        binomial = np.array([[math.comb(u, k) for k in range(self.n + 1)] for u in range(size)])
        chance = np.ones(1)
        for drawn in range(self.n):
            sets = members(size, drawn + 1)
            own, lowered = (binomial[sets, np.arange(drawn + 1) + shift] for shift in (1, 0))
            # The number of each set without each of its units, as `members` counts them.
            before = np.cumsum(own, axis=1) - own + lowered.sum(axis=1, keepdims=True)
            before -= np.cumsum(lowered, axis=1)
            q = 1 - p[sets]
            weight = _weights(p[sets], q.sum(axis=1, keepdims=True) - q, self.n - drawn)
            share = chance / group_sum(before.ravel(), weight.ravel(), len(chance))
            chance = (share[before] * weight).sum(axis=1)
        return subsets(size, self.n), chance
