"""A fitted regression model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from attrs import evolve, frozen

from .._arrays import BoolArray, FloatArray, IntArray
from .._design.design import Design
from .._errors import one_of, warn
from .._formula.keys import by_label
from .._formula.model import ModelSpec
from .._formula.table import Table
from .._layout import Grid, Summary, format_numbers, format_p_value
from .._variance.covariance import Covariance
from .estimate import Estimate

_STARS = {0.001: "***", 0.01: "** ", 0.05: "*  ", 0.1: ".  "}


@frozen(eq=False, repr=False, kw_only=True)
class Fit(Estimate):
    """The result of a regression: an `Estimate` with `p_values`, `predict` and `total`.

    >>> from svydesign import Design, datasets, svyreg
    >>> design = Design("~ strata(stype) + weights(pw) + fpc(fpc)", datasets.load("apistrat"))
    >>> fit = svyreg("api00 ~ meals", design)
    >>> fit.predict({"meals": [0, 50]}).coef.round(1).tolist()
    [825.4, 656.3]
    """

    formula: str
    _spec: ModelSpec
    # The columns of the model matrix that are not aliased.
    _kept: IntArray
    _design: Design
    _rows: BoolArray | None
    # The weighted total of the residuals, over that of their absolute values.
    _imbalance: float
    _residual_covariance: Callable[[], Covariance]

    def _default_df(self) -> float:
        return self.df

    @property
    def _t_values(self) -> FloatArray:
        with np.errstate(all="ignore"):
            return self._values / self._errors

    @property
    def p_values(self) -> pd.Series[float]:
        """Two-sided p-values for each coefficient being 0, from t on `df`."""
        if self.df <= 0:
            warn(f"The model leaves {self.df:g} degrees of freedom, so p-values are NaN.")
            return self._series(np.full(len(self._values), np.nan), "p")
        return self._series(2 * scipy.special.stdtr(self.df, -np.abs(self._t_values)), "p")

    def summary(self) -> Summary:
        """The coefficient table, as R prints it, with the design and the variance method."""
        p_values = self.p_values.tolist()
        table = {
            "Estimate": format_numbers(self._values, 4),
            "Std. Error": format_numbers(self._errors, 4),
            "t value": [f"{t:.3f}" for t in self._t_values],
            "Pr(>|t|)": [format_p_value(p) for p in p_values],
            "": [next((s for limit, s in _STARS.items() if p < limit), "") for p in p_values],
        }
        labels = self._spec.labels
        aliased = [label for label in labels if label not in self._labels]
        return Summary.of(
            f"Model: {self.formula}",
            f"Survey design: {self._design.formula}",
            "",
            "Coefficients:",
            Grid(self._labels, table),
            "---",
            "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1",
            *([f"Not defined because of singularities: {', '.join(aliased)}"] if aliased else []),
            f"Rows: {self._counts[0]}; residual degrees of freedom: {self.df:g}",
            f"Variance: {self.variance_method}",
        )

    def predict(self, newdata: object = None, type: str = "link") -> Estimate:
        """The model's mean for each row of `newdata`, or of the fitted data, offsets included.

        `type` is "link" or "response". A factor level that the fit hasn't seen is refused.
        """
        one_of(type, ("link", "response"), "type")
        if newdata is None:
            data = self._design.to_frame()
            newdata = data if self._rows is None else data[self._rows]
        table = Table(newdata, "newdata")
        matrix, offset = self._spec.for_new_rows(table)
        if matrix.shape[1] > len(self._kept):
            warn("The model has aliased columns, so predictions for new combinations may mislead.")
        matrix = matrix[:, self._kept]
        labels = [str(label) for label in table.to_frame().index]
        return self._derived(type, labels, matrix @ self._values + offset, matrix)

    def total(self, totals: object, *, g_weights: bool = True) -> Estimate:
        """The regression estimator of the response's total, X′β̂.

        `totals` gives the population total X of each coefficient's column by label, with N for
        "(Intercept)", and of each offset. The standard error is R's, from X′ Var(β̂) X. With
        `g_weights=False` it is that of the weighted total of the residuals.
        Source: Statistics Netherlands (2012), chapter 7.
        """
        offsets = [str(node) for node in self._spec.terms.offsets]
        known = by_label(totals, [*self._labels, *offsets], "totals")
        known, offset = known[: len(self._labels)], known[len(self._labels) :].sum()
        if abs(self._imbalance) > 1e-6:
            warn(
                "The model has no intercept, so its residuals don't add up to 0 and this total "
                "is biased unless the model is true. Add the intercept, or use svyratio()."
            )
        labels = [str(self._spec.terms.response)]
        result = self._derived("total", labels, known[None] @ self._values + offset, known[None])
        return result if g_weights else evolve(result, covariance=self._residual_covariance())
