"""The formula functions that learn from the data: scale(), poly(), bs() and ns()."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .. import _limits
from .._arrays import FloatArray
from .._errors import warn
from .context import Context
from .values import Block, Logical, Value

_HIGHEST_DEGREE = 25


def _numbered(values: FloatArray) -> Block:
    count = values.shape[1]
    return Block(values, tuple(str(j + 1) for j in range(count)) if count > 1 else ("",))


def scale(
    context: Context, x: Value, center: Value | None = None, scale: Value | None = None
) -> Value:
    numbers = context.numbers(x)

    def moments() -> tuple[float, float]:
        known = context.observed(numbers)
        shift, spread = 0.0, 1.0
        if center is not None and not isinstance(center, Logical):
            shift = context.number(center, "center")
        elif context.flag(center, "center", True):
            shift = float(known.mean())
        if scale is not None and not isinstance(scale, Logical):
            spread = context.number(scale, "scale")
        elif context.flag(scale, "scale", True):
            spread = float(np.sqrt(((known - shift) ** 2).sum() / max(1, len(known) - 1)))
        return shift, spread

    shift, spread = context.learn(moments)
    return (numbers - shift) / spread


def poly(
    context: Context, x: Value, degree: Value | None = None, raw: Value | None = None
) -> Value:
    from formulaic.transforms import poly as orthogonal

    numbers = context.numbers(x)
    order = 1 if degree is None else context.count(degree, "degree", 1, _HIGHEST_DEGREE)
    if context.flag(raw, "raw", False):
        return _numbered(numbers[:, None] ** np.arange(1, order + 1))

    def recurrence() -> dict[str, Any]:
        known = context.observed(numbers)
        if len(np.unique(known)) <= order:
            raise context.error("the degree must be below the number of distinct values.")
        state: dict[str, Any] = {}
        orthogonal(known, order, _state=state)
        return state

    return _numbered(np.asarray(orthogonal(numbers, order, _state=context.learn(recurrence))))


def _knots(
    context: Context,
    x: FloatArray,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    fewest_df: int,
) -> FloatArray:
    """The boundary knots with the inner ones between them, by default at quantiles."""
    known = context.observed(x)
    ends = np.array([known.min(), known.max()])
    if boundary is not None:
        ends = np.sort(context.numbers(boundary))
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < math.inf:
        raise context.error("a spline needs two distinct boundary knots, and values that vary.")
    if df is not None and knots is not None:
        raise context.error("give df or knots, not both.")
    inner = np.empty(0) if knots is None else np.sort(context.numbers(knots))
    if df is not None:
        count = context.count(df, "df", fewest_df, _limits.MODEL_COLUMNS) - fewest_df
        inside = context.observed(np.where((x >= ends[0]) & (x <= ends[1]), x, np.nan))
        inner = np.quantile(inside, np.arange(1, count + 1) / (count + 1))
    _limits.within(len(inner), _limits.MODEL_COLUMNS, "knots", "Give fewer.")
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise context.error("a knot is not inside the range of the values. Give other knots=.")
    return np.concatenate([ends[:1], inner, ends[1:]])


def _b_splines(knots: FloatArray, degree: int) -> Any:
    padded = np.pad(knots, degree, mode="edge")
    return scipy.interpolate.BSpline(padded, np.eye(len(padded) - degree - 1), degree)


def bs(
    context: Context,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """B-splines. Past the boundary the outer polynomials go on, as in R."""
    numbers = context.numbers(x)
    order = 3 if degree is None else context.count(degree, "degree", 1, _HIGHEST_DEGREE)
    full = context.flag(intercept, "intercept", False)
    places = context.learn(
        lambda: _knots(context, numbers, df, knots, Boundary_knots, order + full)
    )
    rows = context.rows_of(numbers)
    outside = (numbers < places[0]) | (numbers > places[-1])
    if (outside if rows is None else outside[rows]).any():
        warn(f"{context.call} is extrapolated beyond its boundary knots; ns() is safer there.")
    return _numbered(_b_splines(places, order)(numbers)[:, 1 - full :])


def ns(
    context: Context,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    """Natural cubic splines: the B-splines without curvature at the boundary, linear past it."""
    numbers = context.numbers(x)
    full = context.flag(intercept, "intercept", False)
    places = context.learn(lambda: _knots(context, numbers, df, knots, Boundary_knots, 1 + full))
    splines = _b_splines(places, 3)
    inside = np.clip(numbers, places[0], places[-1])
    basis = splines(inside) + (numbers - inside)[:, None] * splines(inside, nu=1)
    curvature = splines(places[[0, -1]], nu=2)[:, 1 - full :]
    # Householder's basis of the null space is the one in which R reports coefficients.
    null_space = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _numbered(basis[:, 1 - full :] @ null_space)
