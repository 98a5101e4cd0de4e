"""Chromy's (1979) sequential method, from a start drawn in proportion to size.

With I and F the whole and fractional parts of the cumulated p, the count so far is I, or else it
is ahead at I + 1, which has chance F. Being ahead is a Markov chain along the frame.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from attrs import frozen

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray, group_sum
from .circle import Circle
from .crossings import Crossings
from .method import Hits, Method, blocks, draw_by_size
from .subsets import MOST_CELLS, SIMULATE, check_listing, merged

# Exact moments go through every start. These bound the work at about a minute.
MOST_STARTS_TIMES_HITS = 500_000_000
MOST_ADJACENCY_WORK = 1_000_000_000
MOST_UNITS_FOR_SAMPLES = 500
MOST_PATHS = 5_000_000


@frozen(eq=False)
class Chromy(Method):
    @cached_property
    def _circle(self) -> Circle:
        return Circle.of(self.p, self.n)

    @cached_property
    def _start(self) -> FloatArray:
        """The chance of starting at each unit, or at a certainty unit just before it."""
        following = np.searchsorted(self.free, np.arange(len(self.pi))) % len(self.p)
        return group_sum(following, self.pi / self.pi.sum(), len(self.p))

    @cached_property
    def _twice_round(self) -> tuple[FloatArray, Hits]:
        """The fractions, and the steps of the whole parts, twice round the circle."""
        circle = self._circle
        steps = np.tile(np.diff(circle.whole).astype(np.int8), 2)
        return np.append(circle.fraction[:-1], circle.fraction), steps

    def _walk(self, start: IntArray) -> tuple[BoolArray, FloatArray]:
        """Per start and step: whether I goes up, and the chance that the state is set anew.

        Where I goes up the count is set behind, and elsewhere it is set ahead.
        """
        size, window = len(self.p), np.lib.stride_tricks.sliding_window_view
        fractions, steps = self._twice_round
        fraction = window(fractions, size + 1)[start] - fractions[start, None]
        below = fraction < 0
        fraction += below
        crosses = window(steps, size)[start] - np.diff(below.view(np.int8)) > 0
        before = fraction[:, :-1]
        room = np.where(crosses, before, 1 - before)
        return crosses, np.abs(np.diff(fraction)) / np.maximum(room, 1e-300)

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        size = len(self.p)
        start = draw_by_size(rng, np.cumsum(self._start), (reps,))
        # Many samples share few starts.
        distinct, row = np.unique(start, return_inverse=True)
        crosses, chance = self._walk(distinct)
        crosses, chance = crosses[row], chance[row]
        # The last step that set the state holds it, in its lowest bit.
        steps = np.arange(2, 2 * size + 1, 2, dtype=np.int32) + ~crosses
        steps *= rng.random((reps, size)) < chance
        ahead = np.maximum.accumulate(steps, axis=1).astype(np.int8) & 1
        hit = np.diff(ahead, prepend=np.int8(0)) + crosses > 0
        twice = np.lib.stride_tricks.sliding_window_view(np.hstack([hit, hit]), size, axis=1)
        return np.asarray(twice[np.arange(reps), size - start])

    def _crossings(self, width: int, cells: int) -> Iterator[tuple[FloatArray, Crossings]]:
        """Blocks of starts: their chances, and where the cumulated p passes whole numbers."""
        what = "units times hits for the exact moments of 'chromy'"
        remedy = "Simulate the design, or estimate from a sample with SuccessiveDifference()."
        _limits.within(len(self.p) * max(self.n, width), MOST_STARTS_TIMES_HITS, what, remedy)
        starts = np.arange(len(self.p))
        for block in blocks(len(starts), max(self.n, width), cells):
            yield self._start[block], Crossings.of(self._circle, self.p, starts[block])

    def joint(self, units: IntArray) -> FloatArray:
        size = len(units)
        if self.n == 1 or size < 2:
            return np.zeros((size, size))
        lack = np.zeros((2 ** (size - 1).bit_length(),) * 2)
        # Spread evenly, so that every stretch of places holds its share of the units.
        place = np.arange(size) * len(lack) // size
        for chance, crossings in self._crossings(size, max(500_000, size**2 // 8)):
            crossings.add_lack(lack, chance, self.p, units, place)
        lack = lack[np.ix_(place, place)]
        product = np.outer(self.p[units], self.p[units])
        joint = product - (lack + lack.T)
        return np.where(joint > 1e-13 * product, joint, 0)

    def variance(self, z: FloatArray) -> float:
        lack = sum(chance @ each.lack_of(self.p, z) for chance, each in self._crossings(1, 500_000))
        return float((self.p * (1 - self.p)) @ z**2 - 2 * lack)

    def _transitions(self, start: IntArray) -> tuple[FloatArray, BoolArray]:
        """Per step, start, state before and state after: its chance, and whether it is a hit."""
        crosses, chance = (part.T[:, :, None, None] for part in self._walk(start))
        before, after = np.indices((2, 2))
        chances = chance * (after != crosses) + (1 - chance) * (before == after)
        return chances, crosses + after - before > 0

    def samples(self) -> tuple[BoolArray, FloatArray]:
        size = len(self.p)
        if self.n == 1:
            check_listing(size, size)
            return np.eye(size, dtype=bool), self.p
        _limits.within(size, MOST_UNITS_FOR_SAMPLES, "units for listing Chromy samples", SIMULATE)
        start = np.arange(size)
        moves, hits = self._transitions(start)
        paths = np.tile([1.0, 0.0], (size, 1))
        for move in moves:
            paths = np.einsum("sa,sab->sb", paths, move > 0)
            what = "Chromy samples, counted for each start (at the least)"
            _limits.within(paths.sum(), min(MOST_PATHS, 4 * MOST_CELLS // size), what, SIMULATE)
        state, chance = np.zeros(size, dtype=np.intp), self._start
        packed = np.zeros((size, (size + 7) // 8), dtype=np.uint8)
        for step, (move, hit) in enumerate(zip(moves, hits, strict=True)):
            path, after = np.nonzero(move[start, state])
            start, before, state, packed = start[path], state[path], after, packed[path]
            chance = chance[path] * move[start, before, state]
            path = np.flatnonzero(hit[start, before, state])
            unit = (start[path] + step) % size
            packed[path, unit // 8] |= (128 >> unit % 8).astype(np.uint8)
        return merged(packed, chance, size)

    def adjacency(self) -> FloatArray:
        size = len(self.p)
        what = "steps (N³/n) for the exact neighbours of 'chromy'"
        _limits.within(size**3 / self.n, MOST_ADJACENCY_WORK, what, SIMULATE)
        onward = np.zeros((size, size))
        for block in blocks(size, size):
            self._add_neighbours(onward, np.arange(size)[block])
        return onward + onward.T

    def _add_neighbours(self, onward: FloatArray, start: IntArray) -> None:
        """Adds the chances of two hits with none between, and of being the first and the last."""
        size = len(self.p)
        unit = (np.arange(size)[:, None] + start) % size
        moves, hits = self._transitions(start)
        hit = moves * (hits | (self.pi[self.free] > 1)[unit, None, None])
        miss = moves - hit
        # Per step, start and state before: the chance that this step is the last hit.
        last, silent = np.empty((size, len(start), 2, 1)), np.ones((len(start), 2, 1))
        for step in range(size - 1, -1, -1):
            last[step], silent = hit[step] @ silent, miss[step] @ silent
        # Per start, earlier step and present state: the chance that it was the latest hit, or the
        # first. The latest can't be before step `oldest`, and the first is before step `firsts`.
        latest, first = np.zeros((2, len(start), size, 2))
        oldest = firsts = 0
        state = unhit = self._start[start, None, None] * np.array([1.0, 0.0])
        for step in range(size):
            live, opening = latest[:, oldest:step], first[:, :firsts]
            now = unit[step, :, None]
            onward[unit[oldest:step].T, now] += (live @ hit[step].sum(2, keepdims=True))[..., 0]
            if last[step].any():
                onward[unit[:firsts].T, now] += (opening @ last[step])[..., 0]
            live[:], opening[:] = live @ miss[step], opening @ moves[step]
            latest[:, [step]], state = state @ hit[step], state @ moves[step]
            if unhit.any():
                first[:, [step]], unhit, firsts = unhit @ hit[step], unhit @ miss[step], step + 1
            while oldest < step and not latest[:, oldest].any():
                oldest += 1
