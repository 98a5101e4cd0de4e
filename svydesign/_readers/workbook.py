"""Excel workbooks: .xlsx through openpyxl and .xls through xlrd."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

import pandas as pd

from .._errors import DataError, nearest, quoted
from .libraries import need, parsing
from .options import Options
from .sheet import HEAD_ROWS, Sheet, cell_text, column_names, find_header, without_notes

# Each row's number, and its values by column. A stray cell far away then costs nothing.
Rows: TypeAlias = Iterator[tuple[int, dict[int, Any]]]
# For each sheet's name: whether it is visible, and a way to read it.
Sheets: TypeAlias = dict[str, tuple[bool, Callable[[], Rows]]]


def read_workbook(data: bytes, kind: str, file: str, options: Options) -> Sheet:
    """The cells of the sheet that holds the table."""
    options.only("a workbook", "sheet", "decimal", "header_row", "skip_rows", "keep_rows")
    library = need("openpyxl" if kind == "xlsx" else "xlrd", f"Reading an .{kind} file")
    errors = () if kind == "xlsx" else (library.XLRDError, library.compdoc.CompDocError)
    with parsing("an Excel workbook", *errors):
        sheets = _xlsx_sheets(library, data) if kind == "xlsx" else _xls_sheets(library, data)
        skipped = set(options.skip_rows)
        every = sheets[_choose(sheets, options)][1]()
        rows = {number: row for number, row in every if row and number not in skipped}
    numbers = list(rows)
    columns = sorted(set[int]().union(*rows.values()))
    head = numbers[: HEAD_ROWS + (options.header_row or 0)]
    texts = [[cell_text(_as_text(rows[n].get(j, ""))) for j in columns] for n in head]
    top = find_header(texts, head, options)
    below = numbers[top + 1 :]
    if below and len(columns) == 1:
        below = [n for n in range(numbers[top] + 1, below[-1] + 1) if n not in skipped]
    values = {j: [rows[n].get(j) if n in rows else None for n in below] for j in columns}
    cells = pd.DataFrame(values, index=below, dtype=object)
    cells = without_notes(cells, lambda row: row in options.keep_rows)
    names = column_names(texts[top], len(columns))
    kept = [i for i, j in enumerate(columns) if texts[top][i] or cells[j].notna().any()]
    cells = pd.DataFrame({i: _column(cells[columns[i]]) for i in kept})
    return Sheet(cells.set_axis([names[i] for i in kept], axis=1), file, "row", int)


def _choose(sheets: Sheets, options: Options) -> str:
    """The named sheet, or else the only visible one with a table."""
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise DataError(
                f"there is no sheet '{options.sheet}'. {nearest(options.sheet, sheets)}"
            )
        return options.sheet
    widths = {
        name: [len(row) for _, row in islice(rows(), HEAD_ROWS) if row]
        for name, (visible, rows) in sheets.items()
        if visible
    }
    tables = [name for name in widths if sum(width > 1 for width in widths[name]) > 1]
    headed = [name for name in widths if max(widths[name], default=0) > 1]
    found = tables or headed or [name for name in widths if widths[name]] or list(sheets)[:1]
    if len(found) != 1:
        raise DataError(
            f"the sheets {quoted(found)} each hold a table. Choose one, as in "
            f"{options.hint('sheet', found[0])}."
        )
    return found[0]


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.date) else str(value)


def _column(cells: pd.Series[Any]) -> pd.Series[Any]:
    """Dates as dates; otherwise numbers and text, which are typed later."""
    kinds = set(map(type, cells.dropna()))
    if kinds == {datetime.datetime}:
        return cells.astype("datetime64[us]")
    if kinds <= {int, float, str}:
        return cells
    plain = [v if v is None or type(v) in (int, float) else _as_text(v) for v in cells]
    return pd.Series(plain, index=cells.index, dtype=object)


def _shown(value: Any, number_format: str | None) -> Any:
    """A cell's value; with the zeros that a format such as 00000 shows before an id."""
    if type(value) is float and value.is_integer() and abs(value) < 2**63:
        value = int(value)
    if type(value) is int and value >= 0 and re.fullmatch("00+", number_format or ""):
        return str(value).zfill(len(number_format or ""))
    return value


def _has_value(value: Any) -> bool:
    return value is not None and not (isinstance(value, str) and not value.strip())


def _xlsx_sheets(openpyxl: Any, data: bytes) -> Sheets:
    def load(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)

    def cells(sheet: Any) -> Iterator[tuple[int, Any]]:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
        return enumerate(sheet.iter_rows(), 1)

    def rows(sheet: Any) -> Rows:
        unsaved = set()
        for number, row in cells(sheet):
            found = {}
            for j, cell in enumerate(row):
                if _has_value(cell.value):
                    found[j] = _shown(cell.value, cell.number_format)
                elif cell.data_type == "n" and hasattr(cell, "coordinate"):
                    unsaved.add((number, j))
            yield number, found
        # A cell that exists but has no value is either styled and empty, or an unsaved formula.
        for number, row in cells(load(False)[sheet.title]) if unsaved else ():
            for j, cell in enumerate(row):
                if cell.data_type == "f" and (number, j) in unsaved:
                    raise DataError(
                        f"cell {cell.coordinate} has a formula but not its result. Open the "
                        "workbook in a spreadsheet program, and save it."
                    )

    return {s.title: (s.sheet_state == "visible", partial(rows, s)) for s in load(True).worksheets}


def _xls_sheets(xlrd: Any, data: bytes) -> Sheets:
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _shown(cell.value, number_format and number_format.format_str)

    def rows(sheet: Any) -> Rows:
        for number, row in enumerate(sheet.get_rows(), 1):
            yield number, {j: value(cell) for j, cell in enumerate(row) if _has_value(cell.value)}

    return {sheet.name: (sheet.visibility == 0, partial(rows, sheet)) for sheet in book.sheets()}
