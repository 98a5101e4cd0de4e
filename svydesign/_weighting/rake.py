"""Raking, or iterative proportional fitting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy
from attrs import evolve, frozen

from .. import _limits
from .._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    cross,
    dense,
    first_member,
    group_sum,
    indicator,
    scale_rows,
)
from .._design.design import Design, as_design
from .._design.steps import CellStep, Regression
from .._errors import ArgumentError, DataError, one_of
from .margins import Margin, margins

_PASSES = 1_000
# By default, each count is met to this share of itself.
_TOLERANCE = 1e-12


@frozen(eq=False)
class Raking(CellStep):
    """`cell` crosses all margins, and each margin's own `cell` has an entry per crossing."""

    cell: IntArray
    rows: BoolArray | None
    margins: tuple[Margin, ...]
    passes: int
    # How far a count may be from its target; None is `_TOLERANCE`.
    slack: float | None

    @property
    def description(self) -> str:
        return f"Raked on {'; '.join(margin.name for margin in self.margins)}"

    @property
    def cells(self) -> int:
        return len(self.margins[0].cell)

    def membership(self) -> tuple[IntArray, BoolArray | None]:
        return self.cell, self.rows

    def adjustment(self, totals: FloatArray) -> FloatArray:
        factors = np.ones(len(totals))
        for _ in range(self.passes + 1):
            worst = None
            for margin in self.margins:
                estimated = group_sum(margin.cell, totals * factors, len(margin.targets))
                factors *= margin.ratios(estimated)[margin.cell]
                miss = np.abs(estimated - margin.targets) / (
                    self.slack or _TOLERANCE * margin.targets
                )
                if miss.max() > (1 if worst is None else worst[0].max()):
                    worst = miss, margin, estimated
            if worst is None:
                return factors
            # Where no weights fit, some factors run away to 0 and others without bound.
            if factors.max() > 1e100:
                break
        assert worst is not None
        miss, margin, estimated = worst
        at = miss.argmax()
        raise DataError(
            f"Raking doesn't converge within {self.passes} passes: in the margin {margin.name}, "
            f"{margin.spell(np.arange(len(miss)) == at)} comes to {estimated[at]:.12g}, not "
            f"{margin.targets[at]:.12g}. The sample may lack a combination that the margins need: "
            "merge cells. If it is close, give a larger maxit or epsilon in control=."
        )

    def regression(self, before: FloatArray, after: FloatArray) -> Regression:
        """As in R, an unweighted regression on the margins."""
        sizes = [len(margin.targets) for margin in self.margins]
        _limits.within(
            sum(sizes),
            _limits.MATRIX_ORDER,
            "cells in the margins for a linearised variance",
            "Merge cells, or use replicates.",
        )
        coding = scipy.sparse.hstack(
            [indicator(m.cell, size) for m, size in zip(self.margins, sizes, strict=True)], "csr"
        )
        weighted = after != 0
        counts = group_sum(self.cell, weighted, self.cells)
        products = dense(coding.T @ scale_rows(coding, counts))
        norms = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
        inverse = np.linalg.pinv(products / norms, 1e-11, hermitian=True) / norms
        shares = np.divide(1, after, out=np.zeros(len(after)), where=weighted)
        return Regression(
            basis=indicator(self.cell, self.cells, after),
            instruments=indicator(self.cell, self.cells, shares),
            inverse=_Projection(coding, inverse),
        )


@frozen(eq=False)
class _Projection:
    """`coding` @ `inverse` @ `coding`′, which would have a row and a column per crossing."""

    coding: Matrix
    inverse: FloatArray

    def __matmul__(self, totals: FloatArray) -> FloatArray:
        return dense(self.coding @ (self.inverse @ (self.coding.T @ totals)))


def rake(
    design: Design,
    sample_margins: Sequence[object],
    population_margins: Sequence[object],
    control: Mapping[str, Any] | None = None,
) -> Design:
    """Post-stratify on each margin in turn, until the weights match all of them.

    Each margin has a formula and a population as for `postStratify`. Raking converges or gives
    an error. `control` may set "maxit", the most passes (1,000), and "epsilon", how far a count
    may be off: as a share of the population if below 1. Later variances use the residuals of an
    unweighted regression on the margins, as in R. Source: Deming and Stephan (1940).

    >>> from svydesign import Design, rake, weights
    >>> design = Design("~ weights(w)", {"sex": list("ffmm"), "old": [0, 1, 0, 1], "w": 10})
    >>> weights(rake(design, ["~sex", "~old"], [{"f": 60, "m": 40}, {0: 70, 1: 30}]))
    array([42., 18., 28., 12.])
    """
    passes, epsilon = _read_control({} if control is None else control)
    found = margins(as_design(design), sample_margins, population_margins, epsilon)
    total = found[0].targets.sum()
    cell, cells = cross([(margin.cell, len(margin.targets)) for margin in found])
    member = first_member(cell, cells)
    # Sums that differ only by rounding would keep the margins from ever agreeing.
    crossed = tuple(
        evolve(m, cell=m.cell[member], rows=None, targets=m.targets * (total / m.targets.sum()))
        for m in found
    )
    slack = None if epsilon is None else epsilon * (total if epsilon < 1 else 1)
    return design._after(Raking(cell, design._domain, crossed, passes, slack))


def _read_control(control: object) -> tuple[int, float | None]:
    if not isinstance(control, Mapping):
        raise ArgumentError("control must be a dict such as {'maxit': 100, 'epsilon': 1e-6}.")
    for key in control:
        if key != "verbose" or control[key]:
            one_of(key, ("maxit", "epsilon"), "A key of control")
    epsilon = control.get("epsilon")
    return check_passes(control.get("maxit", _PASSES)), None if epsilon is None else check_epsilon(
        epsilon
    )


def check_passes(maxit: object) -> int:
    """The checked limit on iterations."""
    if not (isinstance(maxit, Integral) and int(maxit) >= 1):
        raise ArgumentError(f"maxit must be a whole number from 1, not {maxit!r}.")
    return int(maxit)


def check_epsilon(epsilon: object) -> float:
    """The checked tolerance."""
    if not (isinstance(epsilon, Real) and 0 < float(epsilon) < np.inf):
        raise ArgumentError(f"epsilon must be a number above 0, not {epsilon!r}.")
    return float(epsilon)
