"""CSV and its relatives. pandas parses; a column that it may misread is taken as text."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .decoding import as_utf8
from .numerals import MISSING, is_padded, marks_in
from .options import Options
from .records import Lines, find_separator, open_quote
from .sheet import HEAD_ROWS, Sheet, cell_text, column_names, find_header, without_notes

# Before 3.1, pandas' default parser can miss a float's last bits.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_delimited(data: bytes, file: str, options: Options) -> Sheet:
    """The cells of a text file."""
    options.only(
        "a text file", "encoding", "sep", "decimal", "header_row", "skip_rows", "keep_rows"
    )
    header, sample, body = _split(_lines(as_utf8(data, options), options), options)
    names = column_names(header, len(header))
    if not body.data:
        return Sheet(pd.DataFrame(columns=names), file, "line", int)
    firsts = [[row[j] for row in sample if j < len(row)] for j in range(len(header))]
    marks = [marks_in(column) for column in firsts]
    seen = frozenset[str]().union(*marks)
    decimal = options.decimal or ("," if seen == {","} and body.sep != "," else ".")
    settled = bool(options.decimal) or seen == {decimal} or (body.sep == "," and not seen)
    as_text = [
        j for j, name in enumerate(names) if name in options.text or any(map(is_padded, firsts[j]))
    ]
    width = max(map(len, [header, *sample]))
    cells = _parse(
        body,
        width,
        decimal=decimal,
        dtype=dict.fromkeys(as_text, str),
        na_values={j: [""] if j in as_text else list(MISSING) for j in range(width)},
    )
    again = [j for j in range(len(names)) if _doubtful(cells[j], settled or marks[j] == {decimal})]
    again += _padded(body, cells, as_text, [j for j in range(len(names)) if j not in again])
    if again:
        cells[again] = _parse(body, cells.shape[1], usecols=again, dtype=str, na_values=[""])[again]
    one_line_each = len(cells) == body.count("\n") + 1

    def number(row: int) -> int:
        return body.number(row if one_line_each else body.shape.starts[row])

    cells = _checked_rows(cells, body, header, one_line_each, number, options)
    kept = [j for j, name in enumerate(header) if name or _has_values(cells[j])]
    cells = cells[kept].set_axis([names[j] for j in kept], axis=1)
    return Sheet(cells, file, "line", number, seen, body.sep)


def _split(lines: Lines, options: Options) -> tuple[list[str], list[list[str]], Lines]:
    """The header, the first rows below it, and all the text below it."""
    head = list(islice(lines.records(), HEAD_ROWS + (options.header_row or 0)))
    rows = [[cell_text(cell) for cell in record.fields] for record in head]
    top = find_header(rows, [lines.number(record.start) for record in head], options)
    header, sample = rows[top], rows[top + 1 :]
    shapes = {(len(row), bool(row[-1])) for row in sample if any(row)}
    if (
        lines.sep != ","
        and {width for width, _ in shapes} == {len(header) + 1}
        and (len(header) + 1, True) in shapes
    ):
        header = ["", *header]  # R's write.table() gives the row names no heading.
    return header, sample, lines.after(head[top + 1].start if sample else len(lines.data))


def _has_values(column: pd.Series[Any]) -> bool:
    return any(str(cell).strip() for cell in column.dropna().unique())


def _lines(data: bytes, options: Options) -> Lines:
    skipped = tuple(sorted(set(options.skip_rows)))
    if skipped:
        every = data.split(b"\n")
        if skipped[-1] > len(every):
            raise DataError(f"{options.called('skip_rows')} names a line past the last one.")
        dropped = set(skipped)
        data = b"\n".join(line for at, line in enumerate(every, 1) if at not in dropped)
    end = len(data)
    while end and data[end - 1] == ord("\n"):
        end -= 1
    text = memoryview(data)[:end]
    if declared := re.match(rb'"?sep=([ !#-~\t])"?[,;\t]*\n', data):
        return Lines(text, options.sep or declared[1].decode(), 1, skipped).after(1)
    return Lines(text, options.sep or find_separator(text), 1, skipped)


def _parse(body: Lines, width: int, **settings: Any) -> pd.DataFrame:
    """A row for each record, blank ones too, so that rows can be traced to lines."""
    settings = _EXACT | settings
    # Leading with a full row keeps pandas from judging the width by the first record.
    text = body.stream(body.sep.join(map(str, range(width))).encode() + b"\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells: pd.DataFrame = pd.read_csv(
                text,
                sep=body.sep,
                header=0,
                names=range(width),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **settings,
            )
    except OverflowError:
        return _parse(body, width, **(settings | {"dtype": str}))
    except pd.errors.ParserError:
        widest = int(body.shape.widths.max())
        if widest <= width:
            raise DataError(open_quote(body.number(body.shape.starts[-1]))) from None
        if (body.shape.filled > width).any():
            raise _ragged(body, int(np.argmax(body.shape.filled > width)), width) from None
        return _parse(body, widest, **settings)
    return cells


def _doubtful(column: pd.Series[Any], mark_is_known: bool) -> bool:
    """Whether pandas may have rounded long ids, mistaken a thousands mark, or mixed types."""
    if column.dtype.kind == "f":
        values = column.to_numpy()
        return not mark_is_known or bool((values >= 2**53).any() or (values <= -(2**53)).any())
    return column.dtype.kind == "u" or (
        column.dtype == object and pd.api.types.infer_dtype(column) != "string"
    )


def _padded(body: Lines, cells: pd.DataFrame, ids: list[int], others: list[int]) -> list[int]:
    """The number columns with a leading zero. Counting spares most files a second pass."""
    numeric = [j for j in others if cells[j].dtype.kind in "if"]
    known = sum(int(cells[j].str.match("0[0-9]", na=False).sum()) for j in ids)
    if not numeric or body.leading_zeros() == known:
        return []
    starts = _parse(body, cells.shape[1], usecols=numeric, dtype="S2", na_filter=False)
    pairs = {j: np.asarray(starts[j], dtype="S2") for j in numeric}
    return [j for j, pair in pairs.items() if ((pair >= b"00") & (pair <= b"09")).any()]


def _checked_rows(
    cells: pd.DataFrame,
    body: Lines,
    header: list[str],
    one_line_each: bool,
    number: Callable[[int], int],
    options: Options,
) -> pd.DataFrame:
    """The rows that hold data. One with too many or too few fields has its values misplaced."""
    named = max((j for j, name in enumerate(header, 1) if name), default=1)
    full = cells.shape[1] == len(header) and cells[named - 1].notna().all() and named > 1
    if not (one_line_each and (full or _is_regular(cells, body, len(header)))):
        shape = body.shape
        if shape.swallowed.any():
            raise DataError(open_quote(number(int(shape.swallowed.argmax()))))
        # With one column, an empty line is how a missing value is written.
        cells = cells[shape.filled > 0] if len(header) > 1 else cells
        cells = without_notes(cells, lambda row: number(row) in options.keep_rows)
        short = (shape.widths < named) & (shape.filled > 0)
        for row in cells.index[(short | (shape.filled > len(header)))[cells.index]]:
            if not (short[row] and number(row) in options.keep_rows):
                raise _ragged(body, row, len(header), options)
        return cells
    return without_notes(cells, lambda row: number(row) in options.keep_rows)


def _is_regular(cells: pd.DataFrame, body: Lines, width: int) -> bool:
    """Whether every row has a value and exactly the header's fields, judged by counting."""
    absent = cells.isna()
    if absent.all(axis=1).any() or not absent.iloc[:, width:].all(axis=None):
        return False
    excess = body.count(body.sep) - len(cells) * (cells.shape[1] - 1)
    if excess > 0:
        for _, column in cells.items():
            if column.dtype.kind == "O":
                excess -= "".join(map(str, column.dropna().tolist())).count(body.sep)
    return excess == 0


def _ragged(body: Lines, row: int, width: int, options: Options | None = None) -> DataError:
    line, fields = body.number(body.shape.starts[row]), body.shape.widths[row]
    start = body.sep.join(next(islice(body.records(), row, None)).fields)[:40]
    fault = f"line {line} ('{start}') has {fields} fields, and the header has {width}."
    if fields > width or options is None:
        return DataError(
            f"{fault} Put values that contain {body.sep!r} in quotation marks, name every "
            "column, or remove the line."
        )
    return DataError(
        f"{fault} The file may be cut short. Complete the line, or leave it out with "
        f"{options.hint('skip_rows', line)}; if only its last values are missing, give "
        f"{options.hint('keep_rows', line)}."
    )
