"""R's operators on values. Missing values propagate, and all arithmetic is float64."""

from __future__ import annotations

import numpy as np

from .. import _limits
from .._arrays import FloatArray
from .._errors import FormulaError, nearest, warn
from .values import Factor, Logical, Value, as_factor, as_numbers, length, missing, parse_number

ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def common_length(values: list[Value], label: object) -> int:
    """The length that values share. Only single values are recycled: R's rule hides slips."""
    lengths = {length(value) for value in values} - {1}
    if len(lengths) > 1:
        raise FormulaError(
            f"{label} combines vectors of lengths {sorted(lengths)}. "
            "To test for any of several values, write x %in% c(...)."
        )
    return lengths.pop() if lengths else 1


def unary(operator: str, value: Value, label: object) -> Value:
    """Negation, of numbers or of truth."""
    numbers = as_numbers(value, label)
    if operator == "!":
        return Logical(1 - truth(numbers))
    return -numbers if operator == "-" else numbers


def truth(numbers: FloatArray) -> FloatArray:
    """1 for any number but 0, and NaN for NaN."""
    return np.abs(np.sign(numbers))


def binary(operator: str, left: Value, right: Value, labels: tuple[object, object]) -> Value:
    """`left operator right`; the labels name the two sides in messages."""
    if operator == "%in%":
        return _member(left, right, labels)
    common_length([left, right], f"'{operator} {labels[1]}'")
    if operator in COMPARISONS and (isinstance(left, Factor) or isinstance(right, Factor)):
        a, b = _comparable(operator, left, right, labels)
    else:
        a, b = as_numbers(left, labels[0]), as_numbers(right, labels[1])
    if operator in ARITHMETIC:
        return np.asarray(ARITHMETIC[operator](a, b))
    if operator == ":":
        return _sequence(a, b)
    unknown = np.isnan(a) | np.isnan(b)
    if operator in COMPARISONS:
        return Logical(np.where(unknown, np.nan, COMPARISONS[operator](a, b)))
    # One side can settle the answer although the other is missing.
    decisive = float(operator == "|")
    settled = (truth(a) == decisive) | (truth(b) == decisive)
    return Logical(np.where(settled, decisive, np.where(unknown, np.nan, 1 - decisive)))


def _sequence(start: FloatArray, stop: FloatArray) -> FloatArray:
    if len(start) != 1 or len(stop) != 1 or not np.isfinite(start + stop).all():
        raise FormulaError("In an expression, a:b counts from one number to another, as in 1:5.")
    span = float(stop[0] - start[0])
    _limits.within(abs(span), _limits.SEQUENCE_LENGTH, "values in a:b", "Compare with < and >.")
    return np.asarray(start[0] + np.sign(span) * np.arange(int(abs(span) + 1e-10) + 1))


def _member(left: Value, right: Value, labels: tuple[object, object]) -> Logical:
    if not isinstance(left, Factor) and not isinstance(right, Factor):
        a, b = as_numbers(left, labels[0]), as_numbers(right, labels[1])
        found = np.isin(a, b)
    else:
        factor, wanted = as_factor(left, labels[0]), as_factor(right, labels[1]).used()
        codes = np.flatnonzero(np.isin(np.array(factor.labels, dtype=object), wanted.labels))
        found = np.isin(factor.codes, codes)
    return Logical((found | (missing(left) & missing(right).any())).astype(np.float64))


def _comparable(
    operator: str, left: Value, right: Value, labels: tuple[object, object]
) -> tuple[FloatArray, FloatArray]:
    """The ranks of both sides' labels on one scale."""
    sides = [as_factor(left, labels[0]), as_factor(right, labels[1])]
    scale = sorted({*sides[0].labels, *sides[1].labels}, key=lambda s: (s.casefold(), s.swapcase()))
    if operator in ("==", "!="):
        _warn_of_slip(sides[0], sides[1], labels[0])
    elif ordered := [side for side in sides if side.ordered]:
        for stray in set(scale) - set(ordered[0].labels):
            hint = nearest(stray, ordered[0].labels)
            raise FormulaError(f"'{stray}' is not a level of the ordered factor. {hint}")
        scale = ordered[0].labels
    elif any(side.declared for side in sides):
        raise FormulaError(
            f"{labels[0]} {operator} {labels[1]} orders a factor, or text against a number. "
            "Use %in% c(...), an ordered factor, or as.numeric(as.character(x))."
        )
    a, b = (side.with_labels(scale).codes for side in sides)
    return np.where(a < 0, np.nan, a), np.where(b < 0, np.nan, b)


def _warn_of_slip(column: Factor, constant: Factor, label: object) -> None:
    """'yes' for 'Yes', or 1 for '01', matches no row, and would give a plausible zero."""
    if len(constant.codes) != 1 or len(constant.levels) != 1:
        return
    wanted = constant.labels[0]
    if wanted in column.labels:
        return
    for level in column.labels:
        same_word = level.strip().casefold() == wanted.strip().casefold()
        if same_word or parse_number(level) == parse_number(wanted):
            warn(f"{label} is never '{wanted}'. Did you mean '{level}'?")
            return
