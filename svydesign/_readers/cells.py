"""From a sheet's cells to columns of numbers, truth values or text."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import IntArray
from .._errors import DataError
from . import numerals
from .doubts import Loaded, Unreadable, look_alikes
from .numerals import Number, Reading
from .options import Options
from .sheet import Sheet, cell_text, refuse_other_rows

_TRUTH = {"true": True, "false": False}
# So many of a column's distinct values decide whether it may hold numbers.
_SAMPLE = 300
# A column with more labels than this is names or free text, in which near matches are normal.
_CATEGORIES = 100


def typed(sheet: Sheet, options: Options) -> Loaded:
    """The table that a sheet's cells stand for."""
    names = list(sheet.cells.columns)
    options.check_columns(names)
    raw = [column for _, column in sheet.cells.items()]
    written = {j: Written(c, sheet, options) for j, c in enumerate(raw) if c.dtype.kind == "O"}
    marks = set(sheet.marks).union(*(column.marks for column in written.values()))
    columns, doubts = {}, {}
    for j, name in enumerate(names):
        if j in written:
            columns[j] = written[j].column(marks)
            doubt = written[j].doubt
        else:
            columns[j] = without_codes(raw[j], options)
            doubt = None
        if doubt := doubt or _rounded_ids(columns[j], sheet.file):
            doubts[name] = doubt
    table = pd.DataFrame(columns, index=sheet.cells.index, copy=False).set_axis(names, axis=1)
    refuse_other_rows(sheet, table, options)
    return Loaded(table.reset_index(drop=True), doubts)


def without_codes(column: pd.Series[Any], options: Options) -> pd.Series[Any]:
    """A column of numbers in which the user's missing codes are missing."""
    _, codes = options.missing_codes(str(column.name))
    if not codes or column.dtype.kind not in "iuf" or not (absent := column.isin(codes)).any():
        return column
    long = column.dtype.kind != "f" and column.abs().max() >= 2**53
    return (column.convert_dtypes() if long else column).mask(absent)


def _rounded_ids(column: pd.Series[Any], file: str) -> str | None:
    """Excel saves a number of twelve or more digits in a CSV file as 1.23457E+11."""
    if column.dtype != np.float64 or not column.iloc[:_SAMPLE].min() >= 1e11:
        return None
    values = column.dropna()
    if values.is_unique or any(float(f"{value:.5e}") != value for value in values.unique()):
        return None
    return (
        f"{file}: column '{column.name}' has only long numbers rounded to six digits, such as "
        f"{values.iloc[0]:.5E}. If they are ids, a spreadsheet has merged them: format the column "
        "as text and export it again."
    )


class Written:
    """A column with text in it. The work is done once for each distinct cell."""

    def __init__(self, cells: pd.Series[Any], sheet: Sheet, options: Options) -> None:
        self.cells, self.sheet, self.options = cells, sheet, options
        self.name = str(cells.name)
        self.doubt: str | None = None
        self.as_text, self.as_numbers = self.name in options.text, self.name in options.numeric
        self.codes, distinct = pd.factorize(cells)
        self.original: list[Any] = distinct.tolist()
        words, self.missing_numbers = options.missing_codes(self.name)
        absent = words | ({""} if self.as_text else numerals.MISSING)
        self.values: list[Any] = self.original
        if not (_is_tidy(self.original) and absent.isdisjoint(self.original)):
            trimmed = [cell_text(c) if isinstance(c, str) else c for c in self.original]
            self.values = [None if cell in absent else cell for cell in trimmed]

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    @cached_property
    def readings(self) -> dict[int, Reading] | None:
        """How each cell that isn't missing reads as a number; None if the column is text."""
        if self.as_text or not (self.as_numbers or self._may_be_numbers()):
            return None
        readings = {
            k: numerals.read_number(cell)
            for k, cell in enumerate(self.values)
            if cell is not None and not numerals.is_missing_number(cell)
        }
        meant = [
            k for k, r in readings.items() if r.is_number or numerals.is_measured(self.values[k])
        ]
        most_cells = 2 * self.counts[meant].sum() >= self.counts[list(readings)].sum()
        return readings if self.as_numbers or most_cells or 2 * len(meant) > len(readings) else None

    def _may_be_numbers(self) -> bool:
        some = [v for v in self.values[:: len(self.values) // _SAMPLE + 1] if v is not None]
        if some and not any(numerals.is_number(v) or numerals.is_measured(v) for v in some):
            return False
        return not self._is_coded(some)

    def _is_coded(self, some: list[Any]) -> bool:
        """Whether these are ids: padded with zeros to one width, or too long for any number."""
        if any(map(_has_mark, some)):
            return False
        if (
            self.values is self.original
            and len(set(map(len, self.values))) == 1
            and any(map(numerals.is_padded, some))
        ):
            return True
        whole = [text for text in map(str, self.values) if text.isdigit()]
        if any((len(text), text) >= (19, str(2**63)) for text in whole):
            return True
        widths = [len(text) for text in whole if numerals.is_padded(text)]
        return bool(widths) and (
            min(map(len, whole)) >= max(widths) or 2 * len(widths) > len(whole)
        )

    @cached_property
    def marks(self) -> Counter[str]:
        """The number of cells that prove each decimal mark."""
        proofs = Counter[str]()
        for k, reading in (self.readings or {}).items():
            if mark := reading.mark:
                proofs[mark] += int(self.counts[k])
        return proofs

    def column(self, file_marks: set[str]) -> pd.Series[Any]:
        """The finished column. `file_marks` are the decimal marks that the whole file proves."""
        if self.readings is None:
            return self._text()
        mark = self._decimal_mark(file_marks)
        values: list[Any] = [None] * len(self.values)
        faults: dict[int, str] = {}
        mixed_money = len(numerals.currencies(self.values)) > 1
        only_digits = not self.marks and not self.as_numbers
        for k, reading in self.readings.items():
            value = _choose(reading, mark)
            if value is None or (mixed_money and numerals.currencies([self.values[k]])):
                faults[k] = "mark" if value is None and reading.is_number else "word"
            elif only_digits and numerals.is_padded(self.values[k]):
                faults[k] = "zero"
            elif value not in self.missing_numbers:
                values[k] = value
        if not faults:
            return self._numbers(values)
        cause = self._explain(faults, mark)
        if self.as_numbers:
            raise DataError(cause)
        cause = f"{self.sheet.file}: {cause}"
        # Ids of uneven length serve well as groups, so are mentioned only if used as numbers.
        self.doubt = cause if set(faults.values()) != {"zero"} else None
        for k in faults:
            values[k] = Unreadable.of(self.values[k], cause)
        return self._spread(values, object, np.nan)

    def _decimal_mark(self, file_marks: set[str]) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        # Among numbers with points, a quoted "1,3" is more likely a list of answers.
        if self.sheet.sep == "," and "." in file_marks:
            return "."
        if self.marks:
            return self.marks.most_common(1)[0][0]
        if file_marks == {","} and self.sheet.sep != ";" and self._all_have("."):
            return None  # These may as well be three decimals, and that comma a list of answers.
        if len(file_marks) == 1:
            return next(iter(file_marks))
        with_comma = any(isinstance(cell, str) and "," in cell for cell in self.values)
        return "." if self.sheet.sep == "," and not with_comma else None

    def _all_have(self, mark: str) -> bool:
        return all(mark in str(self.values[k]) for k in self.readings or ())

    def _explain(self, faults: dict[int, str], mark: str | None) -> str:
        k, kind = next(iter(faults.items()))
        cell, hint = self.values[k], self.options.hint
        others = int(self.counts[list(faults)].sum()) - 1
        fault = f"{self._place(k)} has '{cell[:60]}' in column '{self.name}'"
        more = f" ({others:,} more like it)" if others else ""
        as_text = (
            "" if self.as_numbers else f" If the column is text, give {hint('text', self.name)}."
        )
        if kind == "zero":
            return (
                f"{fault}{more}, with a leading zero as ids have. Give {hint('text', self.name)} "
                f"for ids, or {hint('numeric', self.name)} for numbers."
            )
        if kind == "mark" and mark is None:
            point, comma = numerals.read_number(cell)
            return (
                f"{fault}{more}, which is {point} with {hint('decimal', '.')} and {comma} with "
                f"{hint('decimal', ',')}. Give one of them."
            )
        if kind == "mark":
            return (
                f"{fault}{more}, but the decimal mark elsewhere is '{mark}'. Correct it.{as_text}"
            )
        if numerals.is_measured(cell) and cell[0] != "#":
            return f"{fault}{more}. Write plain numbers, with no unit or percent sign.{as_text}"
        return (
            f"{fault}{more}, which otherwise holds numbers. Correct it or, if it means missing, "
            f"give {hint('na_values', cell)}.{as_text}"
        )

    def _place(self, k: int) -> str:
        return self.sheet.place(self.cells.index[int(np.argmax(self.codes == k))])

    def _spread(self, values: list[Any], dtype: Any, absent: Any = None) -> pd.Series[Any]:
        """The column, from a value for each distinct cell."""
        filled = [absent if value is None else value for value in [*values, None]]
        distinct = pd.Series(filled, dtype=dtype, name=self.name)
        return distinct.take(self.codes).set_axis(self.cells.index)

    def _numbers(self, values: list[Any]) -> pd.Series[Any]:
        known = [value for value in values if value is not None]
        if known and all(isinstance(value, int) and abs(value) < 2**63 for value in known):
            whole = self._spread(values, "Int64")
            if not whole.hasnans:
                return whole.astype(np.int64)
            if max(map(abs, known)) >= 2**53:
                return whole
        return self._spread(values, np.float64, np.nan)

    def _text(self) -> pd.Series[Any]:
        labels = self.values
        if labels is not self.original:
            labels = [None if cell is None else spell(cell) for cell in labels]
        if not self.as_text and len(labels) <= _CATEGORIES:
            known = [label for label in labels if label is not None]
            if known and all(label.lower() in _TRUTH for label in known):
                truth = self._spread(
                    [label and _TRUTH[label.lower()] for label in labels], "boolean"
                )
                return truth if truth.hasnans else truth.astype(bool)
            if 2 * len(set(known)) <= len(self.cells) + 2 and (pair := look_alikes(known)):
                self._doubt_labels(sorted(map(labels.index, pair), key=lambda k: self.counts[k]))
        if labels is self.original and self.cells.dtype != object:
            return self.cells
        return self._spread(labels, None, np.nan)

    def _doubt_labels(self, pair: list[int]) -> None:
        rare, usual = pair
        as_text = self.options.hint("text", self.name)
        self.doubt = (
            f"{self.sheet.file}: {self._place(rare)} has '{self.values[rare]}' in column "
            f"'{self.name}', and other rows have '{self.values[usual]}'. They count as two "
            f"categories. Correct it or, if they are two, give {as_text}."
        )


def _is_tidy(cells: list[Any]) -> bool:
    """A quick way to see that a long list is all plain text with nothing to trim."""
    try:
        joined = "\0".join(["", *cells, ""])
    except TypeError:
        return False
    marks = ("\t", "\n", "\r", " \0", "\0 ", "\0'")
    return joined.isascii() and not any(mark in joined for mark in marks)


def _has_mark(cell: Any) -> bool:
    """Whether a cell is a number with a decimal or thousands mark, which an id never has."""
    return numerals.is_number(cell) and any(mark in str(cell) for mark in ".,")


def _choose(reading: Reading, mark: str | None) -> Number | None:
    if mark is None:
        return reading.point if reading.point == reading.comma else None
    return reading.point if mark == "." else reading.comma


def spell(code: object) -> str:
    """A number as a label: whole ones have no decimal point."""
    return str(int(code)) if isinstance(code, float) and code.is_integer() else str(code)
