"""Cells as a text file or a workbook holds them: where the table begins, and where it ends."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from .._errors import DataError, quoted
from .doubts import Unreadable
from .numerals import is_missing_number, is_number
from .options import Options

# So many rows are searched for the header.
HEAD_ROWS = 100
FORMULA_START = re.compile(r"'*\s*[=+\-@].", re.DOTALL)
_YEAR = re.compile(r"(18|19|20)\d\d")
_NOTE = re.compile(r"#|\*+ |```|(sources?|notes?)\s*:", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|totaal|totale|totalt|sum|summe|gesamt|insgesamt|average|mean"
    r"|итого|всего|合计|合計|总计|합계):?",
    re.IGNORECASE,
)


@frozen
class Sheet:
    """The cells below the header. A column holds numbers where nothing about them is in doubt."""

    cells: pd.DataFrame
    file: str
    # "line" or "row", and its number for a label of the cells' index.
    unit: str
    number: Callable[[int], int]
    # The decimal marks seen in the columns that already hold numbers.
    marks: frozenset[str] = frozenset()
    # A text file's separator.
    sep: str = ""

    def place(self, row: Any) -> str:
        return f"{self.unit} {self.number(row)}"


def tidy(text: str) -> str:
    """Text without outer spaces, with plain inner ones, and with accents in one form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \ufeff\u200b").strip()


def cell_text(text: str) -> str:
    """A cell's tidy text, less the apostrophe that keeps a spreadsheet from seeing a formula."""
    text = tidy(text)
    return text[1:] if text[:1] == "'" and FORMULA_START.match(text) else text


def find_header(rows: Sequence[Sequence[str]], numbers: Sequence[int], options: Options) -> int:
    """Which of the first rows names the columns: the fullest one above the first with data."""
    if options.header_row is not None:
        if options.header_row not in numbers or not any(rows[numbers.index(options.header_row)]):
            raise DataError(f"{options.called('header_row')} names an empty row. Count from 1.")
        return numbers.index(options.header_row)
    filled = {
        i: {j for j, cell in enumerate(row) if cell} for i, row in enumerate(rows) if any(row)
    }
    if not filled:
        raise DataError("it has no values. Export it again.")
    uses = Counter(j for columns in filled.values() for j in columns)
    used = {j for j, count in uses.items() if count > len(filled) / 10} or set(uses)
    # A first column of row names often has no name of its own.
    fill = {i: 1 + len(columns - {min(used)}) for i, columns in filled.items()}
    wide = [
        i
        for i in filled
        if 2 * fill[i] > len(used) and not (_NOTE.match(rows[i][0]) and fill[i] < max(2, len(used)))
    ] or list(filled)
    data = next((i for i in wide if any(map(_is_datum, rows[i]))), None)
    if data is None:
        return wide[0]
    if above := [i for i in wide if i < data]:
        return max(above, key=lambda i: (min(fill[i], len(used)), -i))
    if _heads_numbers(rows[data], rows[data + 1 :]):
        return data
    raise DataError(
        f"its first row of cells, number {numbers[data]}, has values "
        f"({quoted(filter(None, rows[data]), most=3)}) where column names should be. Add a row of "
        f"names or, if these are the names, give {options.hint('header_row', numbers[data])}."
    )


def _is_datum(cell: str) -> bool:
    return is_number(cell) and not _YEAR.fullmatch(cell)


def _heads_numbers(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row has a word above a column of numbers."""
    for j, cell in enumerate(row):
        under = [other[j] for other in below if j < len(other) and other[j]]
        if (
            under
            and all(map(is_number, under))
            and not (is_number(cell) or is_missing_number(cell))
        ):
            return True
    return False


def column_names(header: Sequence[str], width: int) -> list[str]:
    """A name for each column. One without a name gets R's: V and its position."""
    names = [" ".join(name.split()) for name in header[:width]] + [""] * (width - len(header))
    return [name or f"V{j}" for j, name in enumerate(names, 1)]


def _filled(row: Any) -> list[Any]:
    return [cell for cell in row if not pd.isna(cell) and str(cell).strip()]


def without_notes(cells: pd.DataFrame, kept: Callable[[Any], bool]) -> pd.DataFrame:
    """The table without notes below it: lone cells after an empty row, or that read as notes."""
    end = len(cells)
    for at in range(len(cells) - 1, max(len(cells) - HEAD_ROWS, 0), -1):
        found = _filled(cells.iloc[at])
        if len(found) != 1 or not isinstance(found[0], str) or kept(cells.index[at]):
            break
        apart = cells.index[at] - cells.index[at - 1] > 1 and cells.shape[1] > 1
        if not (" " in found[0].strip() or found[0].startswith("```")):
            break
        if apart or (end == at + 1 and _NOTE.match(found[0])):
            end = at
    return cells.iloc[:end]


def refuse_other_rows(sheet: Sheet, table: pd.DataFrame, options: Options) -> None:
    """Stop at a row that isn't a unit of the sample: a second header, units, or totals."""
    if len(table) < 3:
        return
    for row, what in (
        (_repeated_header(sheet.cells), "repeats the column names"),
        (_units(table), "has words above every column of numbers, like units or a second header"),
        (_totals(sheet.cells, table), "looks like a row of totals"),
    ):
        if row is not None and sheet.number(row) not in options.keep_rows:
            shown, number = quoted(_filled(sheet.cells.loc[row]), most=3), sheet.number(row)
            raise DataError(
                f"{sheet.place(row)} {what} ({shown}). Leave it out with "
                f"{options.hint('skip_rows', number)} or, if it is data, give "
                f"{options.hint('keep_rows', number)}."
            )


def _repeated_header(cells: pd.DataFrame) -> Any:
    if cells.shape[1] < 2 or any(dtype.kind != "O" for dtype in cells.dtypes):
        return None
    same = cells.iloc[:, -1].eq(cells.columns[-1]) & cells.iloc[:, -2].eq(cells.columns[-2])
    return same.idxmax() if same.any() else None


def _units(table: pd.DataFrame) -> Any:
    first, second = table.iloc[:1].astype(object).iloc[0], table.iloc[1:2].astype(object).iloc[0]
    words = sum(
        isinstance(a, Unreadable) and not isinstance(b, str)
        for a, b in zip(first, second, strict=True)
    )
    return table.index[0] if words > 1 and not any(map(is_number, _filled(first))) else None


def _totals(cells: pd.DataFrame, table: pd.DataFrame) -> Any:
    """A row near an end that is labelled as a summary, or a last row of the columns' sums."""
    for at in (-1, -2, -3, 0):
        for j, cell in enumerate(cells.iloc[at]):
            labelled = isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip())
            if labelled and cells.iloc[:, j].eq(cell).sum() == 1:
                return table.index[at]
    sums = 0
    for _, column in table.items():
        if column.dtype.kind in "if" and pd.notna(column.iloc[-1]):
            above = column.iloc[:-1].astype(float)
            with np.errstate(all="ignore"):
                total = above.sum()
            if not np.isclose(total, column.iloc[-1], rtol=1e-6) or (above > 0).sum() < 3:
                return None
            sums += 1
    return table.index[-1] if sums > 1 or (sums and cells.iloc[-1].isna().any()) else None
