"""Post-stratification."""

from __future__ import annotations

import numpy as np
import scipy
from attrs import frozen

from .._arrays import FloatArray, IntArray, group_sum, indicator
from .._design.design import Design, as_design
from .._design.steps import Regression, Step, weight_ratio
from .._errors import DataError
from .margins import Margin, margin


@frozen(eq=False)
class PostStratification(Step):
    margin: Margin

    @property
    def description(self) -> str:
        return f"Post-stratified on {self.margin.name} ({len(self.margin.targets)} cells)"

    def reweight(self, weights: FloatArray) -> FloatArray:
        cell, targets, rows = self.margin.cell, self.margin.targets, self.margin.rows
        weights = weights if rows is None else weights * rows
        estimated = group_sum(cell, weights, len(targets))
        if (empty := estimated <= 0).any():
            raise DataError(
                f"The weights in {self.margin.spell(empty)} add up to 0 or less. Merge cells."
            )
        return weights * (targets / estimated)[cell]

    def regression(self, before: FloatArray, after: FloatArray) -> Regression:
        cell, cells = self.margin.cell, len(self.margin.targets)
        return Regression(
            basis=indicator(cell, cells, after),
            instruments=indicator(cell, cells, weight_ratio(before, after)),
            inverse=scipy.sparse.diags_array(1 / group_sum(cell, before, cells)),
        )

    def post_strata(self) -> tuple[IntArray, FloatArray] | None:
        cell = self.margin.cell
        whole = self.margin.rows is None or bool(np.all(self.margin.rows))
        return (cell, self.margin.targets[cell]) if whole else None


def postStratify(
    design: Design, strata: object, population: object, partial: bool = False
) -> Design:
    """Scale the weights in each cell of `strata` to its population count: w N_l / N̂_l.

    `population` is a table with the variables and a `Freq` column, a Series, or a dict, whose keys
    are tuples for several variables. `partial=True` ignores cells that have no sampled row.
    Later variances use each value's deviation from its cell's mean.
    Source: Statistics Netherlands (2012), chapter 8.

    >>> from svydesign import Design, postStratify, weights
    >>> design = Design("~ weights(w)", {"sex": ["f", "m", "m"], "w": 10})
    >>> weights(postStratify(design, "~sex", {"m": 16, "f": 14}))
    array([14.,  8.,  8.])
    """
    return as_design(design)._after(PostStratification(margin(design, strata, population, partial)))
