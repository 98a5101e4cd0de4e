"""A warning for fits so close that an engine's sums of squares can't give their errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import FloatArray
from .._design.design import Design
from .._errors import quoted, warn

# Residuals of this share of the variable leave about three digits of a standard error.
_RESOLVED = 2e-5


def sums_squares_in_engine(design: Design) -> bool:
    """Whether variances come from an engine's sums over rows, in which residuals must cancel."""
    return design._stages[-1].units.copies is not None and design._replicates is None


def warn_if_unresolved(residual_shares: FloatArray, labels: Sequence[str]) -> None:
    """`residual_shares` are the sizes of the residuals, relative to their variables."""
    if (unresolved := residual_shares < _RESOLVED).any():
        names = quoted(dict.fromkeys(np.array(labels)[unresolved]))
        warn(
            f"The fit of {names} is exact or nearly so, and a database engine can't tell such "
            "standard errors from 0. If their size matters, collect the data."
        )
