"""Systematic sampling from a frame in its own order, or in a random one."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
from attrs import frozen

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray, group_sum
from .circle import Circle, rounding_error
from .method import APPROXIMATE, APPROXIMATE_VARIANCE, Method, blocks
from .subsets import SIMULATE, check_listing, merged, subsets

# Each pair sums over all sets of the other units.
MOST_UNITS_FOR_JOINT = 20
# All orders round the circle are listed.
MOST_UNITS_FOR_SAMPLES = 9


def _overlap(first: FloatArray, offset: FloatArray, second: FloatArray, n: int) -> FloatArray:
    """What the arcs [0, first) and [offset, offset + second) of a circle of length 1 share."""
    end = offset + second
    shared = np.maximum(np.minimum(first, end) - offset, 0) + np.clip(end - 1, 0, first)
    return np.where(shared > rounding_error(n), shared, 0)


@frozen(eq=False)
class Systematic(Method):
    """Takes the units whose stretch of the cumulated p holds one of U, U + 1, … (Madow 1949)."""

    @cached_property
    def _circle(self) -> Circle:
        return Circle.of(self.p, self.n)

    def _from_starts(self, start: FloatArray) -> BoolArray:
        ahead = (self._circle.fraction > start[:, None]).view(np.int8)
        return np.asarray(np.diff(ahead) + np.diff(self._circle.whole).astype(np.int8) > 0)

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        return self._from_starts(rng.random(reps))

    def joint(self, units: IntArray) -> FloatArray:
        start, p = self._circle.fraction[units], self.p[units]
        joint = np.empty((len(units), len(units)))
        for rows in blocks(len(units), len(units)):
            joint[rows] = _overlap(p[rows, None], (start - start[rows, None]) % 1, p, self.n)
        return np.minimum(joint, joint.T)

    def samples(self) -> tuple[BoolArray, FloatArray]:
        levels = self._circle.levels
        check_listing(len(levels) - 1, len(self.p))
        return self._from_starts(levels[:-1]), np.diff(levels)

    def variance(self, z: FloatArray) -> float:
        # As the start passes a boundary, the hit moves from the unit before it to the one after.
        circle = self._circle
        moves = group_sum(circle.level[:-1], z - np.roll(z, 1), len(circle.levels) - 1)
        totals, chance = np.cumsum(moves), np.diff(circle.levels)
        return float(chance @ (totals - chance @ totals) ** 2)

    def adjacency(self) -> FloatArray:
        size = len(self.p)
        taken, chance = self.samples()
        sample, unit = np.nonzero(taken | (self.pi[self.free] > 1))
        following = np.roll(unit, -1)
        first = np.flatnonzero(np.diff(sample, prepend=-1))
        following[np.append(first[1:], len(unit)) - 1] = unit[first]
        onward = group_sum(unit * size + following, chance[sample], size**2).reshape(size, size)
        return onward + onward.T


@frozen(eq=False)
class RandomSystematic(Method):
    """Systematic sampling after a shuffle (Goodman and Kish 1950)."""

    @cached_property
    def _ticks(self) -> tuple[IntArray, int]:
        """p × 2^bits as whole numbers, whose sum is exact in any order."""
        bits = 61 - self.n.bit_length()
        ticks = np.round(self.p * 2.0**bits).astype(np.int64)
        ticks[np.argmin(np.abs(self.p - 0.5))] += (self.n << bits) - ticks.sum()
        return ticks, bits

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        ticks, bits = self._ticks
        order = np.tile(np.arange(len(ticks)), (reps, 1))
        rng.permuted(order, axis=1, out=order)
        count = (np.cumsum(ticks[order], axis=1) + rng.integers(0, 1 << bits, (reps, 1))) >> bits
        row, place = np.nonzero(np.diff(count, prepend=0))
        taken = np.zeros(order.shape, dtype=bool)
        taken[row, order[row, place]] = True
        return taken

    def joint(self, units: IntArray) -> FloatArray:
        """The mean overlap of two units over the sets that can stand between them (Connor 1966)."""
        if self.n == 1:
            return np.zeros((len(units), len(units)))
        if self._is_even():
            return self._even_joint(units)
        p, others = self.p, len(self.p) - 2
        what = "units for the exact joint probabilities of 'random-systematic'"
        _limits.within(len(p), MOST_UNITS_FOR_JOINT, what, APPROXIMATE)
        by_count = np.array([1 / (others + 1) / math.comb(others, k) for k in range(others + 1)])
        chance = by_count[np.bitwise_count(np.arange(2**others))]
        joint = np.zeros((len(units), len(units)))
        for (a, i), (b, j) in combinations(enumerate(units), 2):
            offset = p[[i]]
            for between in np.delete(p, [i, j]):
                offset = np.concatenate([offset, offset + between])
            offset -= np.floor(offset)
            joint[a, b] = joint[b, a] = chance @ _overlap(p[i], offset, p[j], self.n)
        return joint

    def samples(self) -> tuple[BoolArray, FloatArray]:
        size = len(self.p)
        if self.n == 1:
            return subsets(size, 1), self.p
        if self._is_even():
            taken = subsets(size, self.n)
            return taken, np.full(len(taken), 1 / len(taken))
        if self.n == 2:
            chance = self.joint(np.arange(size))[np.tril_indices(size, -1)]
            return subsets(size, 2), chance
        what = "units for listing the samples of 'random-systematic'"
        _limits.within(size, MOST_UNITS_FOR_SAMPLES, what, SIMULATE)
        # Turning the circle changes nothing, so the first unit stays in its place.
        order = np.array([(0, *rest) for rest in permutations(range(1, size))])
        ends = np.cumsum(self.p[order], axis=1)
        cuts = np.sort(ends[:, :-1] % 1, axis=1)
        width = np.diff(cuts, prepend=0, append=1)
        row, piece = np.nonzero(width > rounding_error(self.n))
        start = (np.cumsum(width, axis=1) - width / 2)[row, piece]
        hit = np.diff(np.ceil(ends[row] - start[:, None]), prepend=0) > 0
        taken = np.take_along_axis(hit, np.argsort(order)[row], axis=1)
        return merged(np.packbits(taken, axis=1), width[row, piece] / len(order), size)

    def variance(self, z: FloatArray) -> float:
        if self.n == 1:
            return float(self.p @ z**2)
        if self._is_even():
            return self._even_variance(z)
        what = "units for the exact variance of 'random-systematic'"
        _limits.within(len(z), MOST_UNITS_FOR_JOINT, what, APPROXIMATE_VARIANCE)
        return float(self.p @ z**2 + z @ self.joint(np.arange(len(z))) @ z)

    def separates_units(self) -> bool:
        if self.n == 1 or self._is_even():
            return super().separates_units()
        joint = self.joint(np.flatnonzero(self.pi[self.free] < 1))
        return bool((joint[np.triu_indices(len(joint), 1)] == 0).any())
