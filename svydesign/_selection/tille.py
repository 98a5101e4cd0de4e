"""Tillé's (1996) elimination method.

From all N units, one is dropped at each step, so that the k that remain have the inclusion
probabilities of a sample of k. A unit is safe while that probability is 1. It then enters a pool
with a risk of its own, and at later steps all units of the pool run the same risk.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen

from .._arrays import BLOCK_CELLS, BoolArray, FloatArray, IntArray, group_count, group_sum
from .method import Method, blocks
from .subsets import subsets


def _both_stay(first: FloatArray, second: FloatArray) -> FloatArray:
    """For two chances of staying at one step: the chance that both do, over their product."""
    both = np.minimum(first, second) - (1 - np.maximum(first, second))
    return np.where(both > 1e-13, both, 0) / (first * second)


@frozen(eq=False)
class _Steps:
    # The units from small to large, which is the order in which they enter the pool.
    order: IntArray
    # Per unit: the step at which it enters, and its chance of staying at that step.
    entry: IntArray
    stays: FloatArray
    # Per step: the size of the pool before it, the chance that one of these units stays, and the
    # number of units that enter.
    pool: IntArray
    pool_stays: FloatArray
    entrants: IntArray

    @cached_property
    def later(self) -> FloatArray:
        """Per step: the product of `_both_stay` for two units of the pool over later steps."""
        both = _both_stay(self.pool_stays, self.pool_stays)
        return np.append(np.cumprod(both[:0:-1])[::-1], 1)

    @cached_property
    def with_earlier(self) -> FloatArray:
        """Per unit j: π_ij / (π_i π_j) for any i that entered at an earlier step."""
        return _both_stay(self.stays, self.pool_stays[self.entry]) * self.later[self.entry]


@frozen(eq=False)
class Tille(Method):
    cells = BLOCK_CELLS

    @cached_property
    def _steps(self) -> _Steps:
        size, steps = len(self.p), len(self.p) - self.n
        order = np.argsort(self.p, kind="stable")
        p = self.p[order]
        smaller, larger = np.cumsum(p), np.arange(size - 1, -1, -1)
        # The largest sample in which each unit is not certain.
        level = larger + np.maximum(np.ceil(smaller / p) - 1, 1)
        entry = np.maximum.accumulate(size - 1 - np.clip(level, self.n, size - 1)).astype(np.intp)
        entrants = group_count(entry, steps)
        entered = np.cumsum(entrants)
        after = entered - np.arange(1, steps + 1)
        rate = after / smaller[entered - 1]
        place = np.argsort(order)
        return _Steps(
            order=order,
            entry=entry[place],
            stays=np.minimum(rate[entry] * p, 1)[place],
            pool=np.append(0, after[:-1]),
            pool_stays=np.append(1, np.minimum(rate[1:] / rate[:-1], 1)),
            entrants=entrants,
        )

    def _victims(self, rng: np.random.Generator, reps: int) -> IntArray:
        """Per step and sample: the place of the dropped unit in the pool, entrants at its end."""
        steps = self._steps
        u = rng.random((len(steps.pool), reps))
        risk = 1 - steps.pool_stays
        in_pool = np.where(steps.entrants > 0, risk * steps.pool, 1)
        scale = steps.pool / np.maximum(in_pool, 1e-300)
        victim = np.minimum(u * scale[:, None], steps.pool[:, None] - 1).astype(np.intp)
        step, sample = np.nonzero(u >= in_pool[:, None])
        first = (np.cumsum(steps.entrants) - steps.entrants)[step]
        risks = np.append(0, np.cumsum(1 - steps.stays[steps.order]))
        found = np.searchsorted(risks, risks[first] + u[step, sample] - in_pool[step], "right") - 1
        victim[step, sample] = steps.pool[step] + np.clip(
            found - first, 0, steps.entrants[step] - 1
        )
        return victim

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        steps, rows = self._steps, np.arange(reps)
        victims = self._victims(rng, reps) * reps + rows
        pool = np.empty((len(self.p), reps), dtype=np.int32)
        cells, waiting = pool.ravel(), steps.order[:, None]
        for victim, size, entrants in zip(
            victims, steps.pool.tolist(), steps.entrants.tolist(), strict=True
        ):
            if entrants:
                pool[size : size + entrants], waiting = waiting[:entrants], waiting[entrants:]
            cells[victim] = pool[size + entrants - 1]
        taken = np.zeros((reps, len(self.p)), dtype=bool)
        taken[rows, pool[: self.n]] = True
        return taken

    def joint(self, units: IntArray) -> FloatArray:
        """π_ij = Π (1 − r_i − r_j) over the steps, r being the risk of being dropped."""
        steps, p = self._steps, self.p[units]
        entry, stays, ratio = steps.entry[units], steps.stays[units], steps.with_earlier[units]
        joint = np.where(entry[:, None] > entry, ratio[:, None], ratio)
        for rows in blocks(len(units), len(units)):
            i, j = np.nonzero(entry[rows, None] == entry)
            joint[rows][i, j] = _both_stay(stays[rows][i], stays[j]) * steps.later[entry[j]]
            joint[rows] *= p[rows, None] * p
        return joint

    def variance(self, z: FloatArray) -> float:
        steps, y = self._steps, self.p * z

        def pairs(values: FloatArray) -> FloatArray:
            sums = group_sum(steps.entry, np.column_stack([values, values**2]), len(steps.pool))
            return sums[:, 0] ** 2 - sums[:, 1]

        totals = group_sum(steps.entry, y, len(steps.pool))
        apart = 2 * (y * steps.with_earlier) @ (np.cumsum(totals) - totals)[steps.entry]
        # For two units that enter together `_both_stay` is 1 minus the product of their odds.
        together = steps.later @ (pairs(y) - pairs(y * (1 / steps.stays - 1)))
        return float(y @ z + apart + together)

    def samples(self) -> tuple[BoolArray, FloatArray]:
        steps = self._steps
        taken = subsets(len(self.p), self.n)
        chance, pooled = np.ones(len(taken)), np.zeros(len(taken))
        groups = np.split(steps.order, np.cumsum(steps.entrants)[:-1])
        for pool_stays, entrants in zip(steps.pool_stays, groups, strict=True):
            all_stay = 1 - pooled * (1 - pool_stays)
            for unit in entrants:
                all_stay -= taken[:, unit] * (1 - steps.stays[unit])
                pooled += taken[:, unit]
            chance *= np.where(all_stay > 1e-13, all_stay, 0)
        return taken, chance

    def separates_units(self) -> bool:
        # The two smallest units run the greatest risks at every step.
        return bool(self.joint(np.sort(self._steps.order[:2]))[0, 1] == 0)
