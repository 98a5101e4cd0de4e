"""A selection method set up for one list of units, certainty units and repeat hits included."""

from __future__ import annotations

import math

import numpy as np
from attrs import frozen

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import VarianceError
from .method import Hits, Method, blocks
from .subsets import check_listing, count_subsets, members
from .traits import TRAITS


def _zeros(rows: int, units: int, most: float) -> Hits:
    return np.zeros((rows, units), dtype=np.min_scalar_type(-int(most) - 2))


def _check_order(units: int) -> None:
    remedy = "Ask for the block of the sampled units, or use an approximation."
    _limits.within(units, _limits.MATRIX_ORDER, "units in a matrix of pairs", remedy)


@frozen(eq=False)
class Scheme:
    """The distribution of the hits of N units."""

    # The expected hits.
    pi: FloatArray
    method: str

    def draw(self, rng: np.random.Generator, reps: int) -> Hits:
        """Hit counts, a row per sample."""
        raise NotImplementedError

    def all_samples(self) -> tuple[Hits, FloatArray]:
        """The hits of every possible sample, and its probability."""
        raise NotImplementedError

    def variance(self, y: FloatArray) -> float:
        """The variance of Σ hits × y/π."""
        raise NotImplementedError

    def separates_units(self) -> bool:
        """Whether some two units are never drawn together. Not for 'systematic', which can."""
        raise NotImplementedError

    def _products(self, units: IntArray) -> FloatArray:
        """E n_i n_j for distinct units in ascending order. The diagonal is not used."""
        raise NotImplementedError

    def joint(self, units: IntArray | None = None) -> FloatArray:
        """E n_i n_j, with π for a unit and itself, among all units or the given ones."""
        units = np.arange(len(self.pi)) if units is None else np.asarray(units)
        _check_order(len(units))
        distinct, place = np.unique(units, return_inverse=True)
        joint = self._products(distinct)
        np.fill_diagonal(joint, self.pi[distinct])
        return joint if np.array_equal(distinct, units) else joint[np.ix_(place, place)]

    def repeated(self, units: IntArray) -> FloatArray:
        """E n(n − 1): the joint value of two hits of one unit."""
        fewest = np.floor(self.pi[units])
        return fewest * (2 * self.pi[units] - fewest - 1)

    def adjacency(self) -> FloatArray:
        """How often two units are expected to be neighbours in the sample, closing the circle.

        Certainty units are skipped, the diagonal is 0, and a sample of two counts its pair twice.
        """
        raise VarianceError(f"'{self.method}' doesn't select from an ordered frame.")


@frozen(eq=False)
class Rounding(Scheme):
    """Each unit's hits are its π rounded down or up, as `chooser` decides."""

    chooser: Method

    def _sure_hits(self, rows: int) -> Hits:
        hits = _zeros(rows, len(self.pi), self.pi.max())
        hits += self.pi.astype(hits.dtype)
        return hits

    def _add(self, hits: Hits, taken: BoolArray) -> None:
        free = self.chooser.free
        hits[:, slice(None) if len(free) == len(self.pi) else free] += taken

    def draw(self, rng: np.random.Generator, reps: int) -> Hits:
        hits, chooser = self._sure_hits(reps), self.chooser
        if len(chooser.free):
            for rows in blocks(reps, len(chooser.free), chooser.cells):
                self._add(hits[rows], chooser.draw(rng, rows.stop - rows.start))
        return hits

    def all_samples(self) -> tuple[Hits, FloatArray]:
        if not len(self.chooser.free):
            return self._sure_hits(1), np.ones(1)
        taken, chance = self.chooser.samples()
        possible = chance > 0
        check_listing(int(possible.sum()), len(self.pi))
        hits = self._sure_hits(int(possible.sum()))
        self._add(hits, taken[possible])
        return hits, chance[possible]

    def _products(self, units: IntArray) -> FloatArray:
        pi, free = self.pi[units], self.chooser.free
        if not len(free):
            return np.outer(pi, pi)
        sure, doubt = np.floor(pi), np.flatnonzero(pi % 1)
        among = self.chooser.joint(np.searchsorted(free, units[doubt]))
        if len(doubt) == len(units) and not sure.any():
            return among
        joint = np.outer(sure, pi - sure / 2)
        joint = joint + joint.T
        joint[np.ix_(doubt, doubt)] += among
        return joint

    def variance(self, y: FloatArray) -> float:
        free, p = self.chooser.free, self.chooser.p
        if not len(free):
            return 0.0
        z = np.asarray(y, dtype=np.float64)[free] / self.pi[free]
        if TRAITS[self.method].fixed_size:
            z -= p @ z / p.sum()
        return max(self.chooser.variance(z), 0.0)

    def adjacency(self) -> FloatArray:
        if not TRAITS[self.method].ordered:
            return super().adjacency()
        _check_order(len(self.pi))
        free, neighbours = self.chooser.free, np.zeros((len(self.pi), len(self.pi)))
        if len(free):
            neighbours[np.ix_(free, free)] = self.chooser.adjacency()
        np.fill_diagonal(neighbours, 0)
        return neighbours

    def separates_units(self) -> bool:
        return len(self.chooser.free) > 0 and self.chooser.separates_units()


@frozen(eq=False)
class Replacement(Scheme):
    """n independent draws, each with the chances π/n (Hansen and Hurwitz 1943)."""

    n: int

    def draw(self, rng: np.random.Generator, reps: int) -> Hits:
        hits, units = _zeros(reps, len(self.pi), self.n), np.flatnonzero(self.pi)
        if self.n:
            chance = self.pi[units] / self.pi.sum()
            for rows in blocks(reps, len(units)):
                hits[rows, units] = rng.multinomial(self.n, chance, rows.stop - rows.start)
        return hits

    def all_samples(self) -> tuple[Hits, FloatArray]:
        n, units = self.n, np.flatnonzero(self.pi)
        if len(units) <= 1:
            return _zeros(1, len(self.pi), n) + self.pi.astype(np.intp), np.ones(1)
        places = len(units) + n - 1
        check_listing(count_subsets(places, n), max(len(self.pi), n))
        # Less its rank, each member of a set is one of an ascending list with repeats.
        draws = units[members(places, n) - np.arange(n)]
        hits, rows = _zeros(len(draws), len(self.pi), n), np.arange(len(draws))
        logs = np.full(len(draws), math.lgamma(n + 1))
        for unit in draws.T:
            hits[rows, unit] += 1
            logs += np.log(self.pi[unit] / n / hits[rows, unit])
        return hits, np.exp(logs)

    def _products(self, units: IntArray) -> FloatArray:
        return np.outer(self.pi[units], self.pi[units]) * (1 - 1 / max(self.n, 1))

    def repeated(self, units: IntArray) -> FloatArray:
        return self.pi[units] ** 2 * (1 - 1 / max(self.n, 1))

    def variance(self, y: FloatArray) -> float:
        pi, y = self.pi[self.pi > 0], np.asarray(y, dtype=np.float64)[self.pi > 0]
        return float(pi @ (y / pi - y.sum() / max(self.n, 1)) ** 2)

    def separates_units(self) -> bool:
        return self.n == 1 and int(np.count_nonzero(self.pi)) > 1
