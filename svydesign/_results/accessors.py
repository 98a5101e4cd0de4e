"""R's extractor functions, for scripts that use them instead of attributes."""

from __future__ import annotations

import pandas as pd

from .._errors import ArgumentError
from .estimate import Estimate


def as_estimate(result: object) -> Estimate:
    """`result`, checked to be one."""
    if not isinstance(result, Estimate):
        raise ArgumentError(
            f"The result of an estimator such as svymean() is needed, not {type(result).__name__}."
        )
    return result


def coef(result: Estimate) -> pd.Series[float]:
    """The estimates: `result.coef`.

    >>> from svydesign import Design, coef, svymean
    >>> coef(svymean("~y", Design("~1", {"y": [1, 3]}))).to_dict()
    {'y': 2.0}
    """
    return as_estimate(result).coef


def SE(result: Estimate) -> pd.Series[float]:
    """The standard errors: `result.se`.

    >>> from svydesign import SE, Design, svymean
    >>> SE(svymean("~y", Design("~1", {"y": [1, 3]}))).to_dict()
    {'y': 1.0}
    """
    return as_estimate(result).se


def vcov(result: Estimate) -> pd.DataFrame:
    """The covariance matrix: `result.vcov`.

    >>> from svydesign import Design, svymean, vcov
    >>> vcov(svymean("~y", Design("~1", {"y": [1, 3]})))
         y
    y  1.0
    """
    return as_estimate(result).vcov


def confint(result: Estimate, level: float | None = None, df: float | None = None) -> pd.DataFrame:
    """Confidence intervals: `result.confint(level, df)`.

    >>> from svydesign import Design, confint, svymean
    >>> confint(svymean("~y", Design("~1", {"y": [1, 3]}))).round(2)
       2.5 %  97.5 %
    y   0.04    3.96
    """
    return as_estimate(result).confint(level, df)


def cv(result: Estimate) -> pd.Series[float]:
    """The coefficients of variation: `result.cv`.

    >>> from svydesign import Design, cv, svymean
    >>> cv(svymean("~y", Design("~1", {"y": [1, 3]}))).to_dict()
    {'y': 0.5}
    """
    return as_estimate(result).cv


def deff(result: Estimate) -> pd.Series[float]:
    """The design effects: `result.deff`.

    >>> from svydesign import Design, deff, svymean
    >>> deff(svymean("~y", Design("~ fpc(N)", {"y": [1, 3], "N": 8}))).round(6).to_dict()
    {'y': 1.0}
    """
    return as_estimate(result).deff
