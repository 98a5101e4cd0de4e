"""The covariance between estimates that were made one at a time on the same sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy
from attrs import frozen

from .._arrays import FloatArray, IntArray, Matrix, dense, indicator
from .covariance import Combination, Constant, Covariance, Influence, Linearized, Rescaled
from .forms import Form, Squares
from .replicated import Replicated


@frozen(eq=False)
class Traced:
    """The linear statistics behind some estimates, and the forms that give their covariance."""

    forms: tuple[Form, ...]
    influence: tuple[Influence, ...]
    # If the units are replicates, their factors.
    factors: FloatArray | None = None

    def times(self, matrix: Matrix) -> Traced:
        """The same for linear combinations, one per column of `matrix`."""
        return Traced(
            self.forms,
            tuple(
                Influence(tuple((totals, gradient @ matrix) for totals, gradient in z.parts))
                for z in self.influence
            ),
            self.factors,
        )

    @property
    def units(self) -> list[int]:
        return [z.parts[0][0].shape[0] for z in self.influence]

    def shares_forms(self, other: Traced) -> bool:
        """Whether both have the very same forms, and so the same units or replicates."""
        if self.factors is not None:
            return self.factors is other.factors
        return [form.terms for form in other.forms] == [form.terms for form in self.forms]


def traced(covariance: Covariance | None) -> Traced | None:
    """What a covariance was computed from, if it still knows."""
    if isinstance(covariance, Linearized):
        forms, influence = zip(*covariance.stages, strict=True)
        return Traced(forms, influence)
    if isinstance(covariance, Rescaled) and (inner := traced(covariance.inner)):
        return inner.times(np.diag(np.nan_to_num(covariance.ratios(covariance.inner.variances()))))
    if isinstance(covariance, Combination) and (inner := traced(covariance.source)):
        return inner.times(covariance.weights.T)
    if isinstance(covariance, Replicated):
        # Replicates are the units of an uncentred sum of squares.
        deviations, factors = np.nan_to_num(covariance.deviations), covariance.factors
        form = Form((Squares(factors, np.zeros(len(factors), dtype=np.intp), 1),))
        own = Influence(((deviations, scipy.sparse.eye_array(deviations.shape[1], format="csc")),))
        return Traced((form,), (own,), factors)
    return None


# Per stage, the influence of some estimates; and where they stand among all the estimates.
Placed: TypeAlias = tuple[tuple[Influence, ...], IntArray]


def joint(forms: Sequence[Form], pieces: Sequence[Placed], count: int) -> Covariance:
    """The covariance of all `count` estimates."""
    if not pieces:
        return Constant(count, 0.0)
    places = [where for _, where in pieces]
    stages = zip(*(influence for influence, _ in pieces), strict=True)
    joined = (_side_by_side(stage, places, count) for stage in stages)
    return Linearized(tuple(zip(forms, joined, strict=True)))


def _side_by_side(pieces: Sequence[Influence], places: list[IntArray], count: int) -> Influence:
    """The totals stay sparse, and a calibration that the pieces share is held once."""
    sparse = scipy.sparse.csc_array
    own = [sparse(z.parts[0][0]) @ sparse(z.parts[0][1]) for z in pieces]
    first = scipy.sparse.hstack(own, format="csc"), indicator(np.concatenate(places), count).tocsc()
    explained: dict[int, tuple[Matrix, FloatArray]] = {}
    for z, where in zip(pieces, places, strict=True):
        for basis, coefficients in z.parts[1:]:
            if id(basis) not in explained:
                explained[id(basis)] = basis, np.zeros((basis.shape[1], count))
            explained[id(basis)][1][:, where] += dense(coefficients)
    return Influence((first, *explained.values()))
