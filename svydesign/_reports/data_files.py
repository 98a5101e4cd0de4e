"""A DataFrame at full precision, for other programs: CSV, JSON, and a plain sheet."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from .._formula.values import spell_level
from .._readers.sheet import FORMULA_START
from .content import Column, Content

_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def plain_values(column: pd.Series[Any]) -> list[Any]:
    """Python's own types, with None for a missing value."""
    values = [v.item() if isinstance(v, np.generic) else v for v in column.tolist()]
    return [None if absent else v for v, absent in zip(values, column.isna(), strict=True)]


def _field(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value)
    text = spell_level(value)
    # An apostrophe keeps a spreadsheet from running text as a formula; read_table takes it off.
    return f"'{text}" if FORMULA_START.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def as_csv(frame: pd.DataFrame) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_field, frame.columns))
    # Before Python 3.13, a lone \r would be written without quotation marks.
    columns = [[_field(v).replace("\r", "\n") for v in plain_values(c)] for _, c in frame.items()]
    writer.writerows(zip(*columns, strict=True))
    return out.getvalue()


def as_json(frame: pd.DataFrame) -> str:
    """A list with an object per row. JSON has no NaN or infinity, so those are null."""
    columns = [
        [None if isinstance(v, float) and not math.isfinite(v) else v for v in plain_values(column)]
        for _, column in frame.items()
    ]
    names = list(map(str, frame.columns))
    rows = (
        json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False, default=spell_level)
        for row in zip(*columns, strict=True)
    )
    return "[" + ",".join(f"\n  {row}" for row in rows) + "\n]\n"


def as_cells(frame: pd.DataFrame) -> Content:
    """The frame as it is, with nothing rounded."""
    columns = []
    for name, column in frame.items():
        values = plain_values(column)
        texts = ["" if value is None else spell_level(value) for value in values]
        columns.append(Column(str(name), texts, right=column.dtype.kind in "iuf", values=values))
    return Content(columns, columns)
