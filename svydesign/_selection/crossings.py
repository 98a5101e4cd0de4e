"""The covariances of Chromy's method, from the units at which the cumulated p turns whole.

Given the start, p_i p_j − π_ij (the pair's lack) is A_i B_j Π κ for i before j, the product
running over the units between them. Most units have A = B = p and κ = 1. For one that crosses a
whole number and ends F past it,

    A = F (1 − p)/(1 − F),   B = (p − F)(1 − p)/(F + 1 − p),   κ = F (p − F)/((F + 1 − p)(1 − F)).

The last unit has F = 0, so nothing is carried past the start.
"""

from __future__ import annotations

import numpy as np
from attrs import frozen

from .._arrays import FloatArray, IntArray
from .circle import Circle

# A product of κ below this changes no digit of π_ij.
_NEGLIGIBLE = 1e-18


@frozen(eq=False)
class Crossings:
    start: IntArray
    # Per crossing and start: the unit, counted on past N in the second round, and its A, B and κ.
    unit: IntArray
    sends: FloatArray
    receives: FloatArray
    passes: FloatArray

    @classmethod
    def of(cls, circle: Circle, p: FloatArray, start: IntArray) -> Crossings:
        n, span = int(circle.whole[-1]), len(circle.levels)
        # Whole numbers that sort as the cumulated sums do, with no rounding.
        key = circle.whole * span + circle.level
        key = np.append(key[:-1], key + n * span)
        unit = np.searchsorted(key, key[start] + span * np.arange(1, n + 1)[:, None]) - 1
        own = np.take(p, unit, mode="wrap")
        past = np.take(circle.fraction[1:], unit, mode="wrap") - circle.fraction[start]
        past += past < 0
        early = np.maximum(own - past, 0) / (past + (1 - own))
        late = past / (1 - past)
        return cls(start, unit, late * (1 - own), early * (1 - own), early * late)

    def lack_of(self, p: FloatArray, z: FloatArray) -> FloatArray:
        """Per start, Σ_{i<j} lack_ij z_i z_j."""
        y = np.tile(p * z, 2)
        after = np.vstack([self.start, self.unit[:-1] + 1])
        sums, squares = np.append(0, np.cumsum(y)), np.append(0, np.cumsum(y**2))
        between = sums[self.unit] - sums[after]
        lack = (between**2 - squares[self.unit] + squares[after]).sum(axis=0) / 2
        own = np.take(z, self.unit, mode="wrap")
        received, sent = self.receives * own, self.sends * own
        # What each stretch up to a crossing takes from earlier ones, and hands to later ones.
        takes, hands = between + received, between * self.passes + sent
        carried = np.zeros(hands.shape)
        for k in range(len(hands) - 1):
            carried[k + 1] = carried[k] * self.passes[k] + hands[k]
        return np.asarray(lack + (between * received + carried * takes).sum(axis=0))

    def add_lack(
        self, lack: FloatArray, chance: FloatArray, p: FloatArray, units: IntArray, place: IntArray
    ) -> None:
        """Adds the lack from each of `units` onward to each other, at their places in `lack`.

        Its order is a power of 2. Stretches of places are joined in pairs, and the lack between
        two stretches, summed over the starts, is a matrix product.
        """
        order, starts = len(lack), len(chance)
        sends, receives, passes = self._at_places(order, p, units, place)
        sends *= chance
        width = 1
        while width < order and passes.max() > _NEGLIGIBLE:
            pairs = np.arange(order // width // 2)
            out, into = (part.reshape(-1, 2, width, starts) for part in (sends, receives))
            tiles = lack.reshape(len(pairs), 2, width, len(pairs), 2, width)
            tiles[pairs, 0, :, pairs, 1] += out[:, 0] @ into[:, 1].swapaxes(1, 2)
            out[:, 0] *= passes[1::2, None]
            into[:, 1] *= passes[::2, None]
            passes = passes[::2] * passes[1::2]
            # Subnormal numbers would slow the products down.
            passes *= passes > _NEGLIGIBLE
            width *= 2
        # Nothing passes through a whole stretch, so each reaches only the next round the circle.
        stretch = np.arange(order // width)
        following = np.roll(stretch, -1)
        sent, received = (part.reshape(-1, width, starts) for part in (sends, receives))
        tiles = lack.reshape(len(stretch), width, len(stretch), width)
        tiles[stretch, :, following] += sent @ received[following].swapaxes(1, 2)

    def _at_places(
        self, order: int, p: FloatArray, units: IntArray, place: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A, B and κ per place and start, each with the κ of the units up to the next place."""
        starts = len(self.start)
        chosen = np.zeros(len(p), dtype=bool)
        chosen[units] = True
        latest = place[np.cumsum(chosen) - 1] * starts
        cell = (np.take(latest, self.unit, mode="wrap") + np.arange(starts)).ravel()
        own = np.flatnonzero(np.take(chosen, self.unit, mode="wrap"))
        receives, passes = np.zeros((order, starts)), np.ones((order, starts))
        receives[place] = p[units, None]
        sends, others = receives.copy(), self.passes.flatten()
        sends.ravel()[cell[own]] = self.sends.ravel()[own]
        receives.ravel()[cell[own]] = self.receives.ravel()[own]
        others[own] = 1
        np.multiply.at(passes.ravel(), cell, others)
        sends *= passes
        passes.ravel()[cell[own]] *= self.passes.ravel()[own]
        return sends, receives, passes
