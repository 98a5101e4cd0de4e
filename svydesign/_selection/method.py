"""What all selection methods share: they choose among the units that are in doubt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import VarianceError

# Hit counts in the smallest signed type that holds them.
Hits: TypeAlias = NDArray[np.signedinteger[Any]]

# Temporary arrays of this many numbers stay in the processor's cache.
CACHE_CELLS = 250_000
APPROXIMATE = "Use an approximation, such as joint='overton' or Brewer(), or simulate."
APPROXIMATE_VARIANCE = "Use an approximation, such as approximation='brewer4', or simulate."


def blocks(count: int, width: int, cells: int = CACHE_CELLS) -> Iterator[slice]:
    """Slices through `count` rows of `width` numbers, each of about `cells` numbers."""
    step = max(1, cells // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def draw_by_size(
    rng: np.random.Generator, cumulated: FloatArray, shape: tuple[int, ...]
) -> IntArray:
    """Independent draws of one unit, with chances in proportion to the steps of `cumulated`."""
    points: FloatArray = rng.random(shape) * cumulated[-1]
    return np.searchsorted(cumulated[:-1], points, "right")


@frozen(eq=False)
class Method:
    """Takes or leaves each unit in doubt: one whose expected hits are not a whole number."""

    # The expected hits of all units, and the places of those in doubt.
    pi: FloatArray
    free: IntArray
    # The fractional parts of the units in doubt. With a fixed size they add up to n.
    p: FloatArray
    n: int

    # How many numbers `draw` should work on at once; more for methods that loop over units.
    cells: ClassVar[int] = CACHE_CELLS

    def draw(self, rng: np.random.Generator, reps: int) -> BoolArray:
        """A row per sample."""
        raise NotImplementedError

    def joint(self, units: IntArray) -> FloatArray:
        """π_ij for distinct units in ascending order. The diagonal is not used."""
        raise NotImplementedError

    def samples(self) -> tuple[BoolArray, FloatArray]:
        """The possible samples, each once, and their probabilities."""
        raise NotImplementedError

    def variance(self, z: FloatArray) -> float:
        """The variance of the sample's sum of z. With a fixed size, Σ p z is 0."""
        raise NotImplementedError

    def adjacency(self) -> FloatArray:
        """As `Scheme.adjacency`, for the units in doubt."""
        raise VarianceError("Only 'systematic' and 'chromy' select from an ordered frame.")

    def separates_units(self) -> bool:
        """Whether two units, neither sure of a hit, are never drawn together."""
        return self.n == 1 and int(np.sum(self.pi[self.free] < 1)) > 1

    def _is_even(self) -> bool:
        return bool(np.ptp(self.p) <= 1e-9 * self.p[0])

    def _even_joint(self, units: IntArray) -> FloatArray:
        n, size = self.n, len(self.p)
        return np.full((len(units), len(units)), n * (n - 1) / (size * (size - 1)))

    def _even_variance(self, z: FloatArray) -> float:
        return float(self.p @ z**2 * (len(z) - self.n) / (len(z) - 1))
