"""The sampling frame as a table."""

from __future__ import annotations

import numpy as np

from .._arrays import FloatArray, name_rows
from .._design.design import scope_of
from .._errors import DataError, FormulaError
from .._formula.evaluate import Scope
from .._formula.terms import variables


def frame_scope(frame: object) -> Scope:
    """The frame, checked to be a table with rows."""
    return scope_of(frame, "the frame")


def study_variable(y: object, frame: Scope) -> tuple[str, FloatArray]:
    """The label and the values of the one variable in `~ y`, which every row must have."""
    node, *others = variables(y)
    if others:
        raise FormulaError(f"'{y}' names {len(others) + 1} variables. Give one at a time.")
    values = frame.numbers(node)
    if (unknown := ~np.isfinite(values)).any():
        raise DataError(
            f"{node} is missing or infinite in {name_rows(unknown)} of the frame. "
            "Fill it in, or remove those rows."
        )
    return str(node), values
