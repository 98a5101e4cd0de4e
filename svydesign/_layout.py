"""One description of a printout, rendered as text for terminals and as HTML for notebooks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from attrs import frozen


def format_numbers(values: Iterable[float], digits: int = 5) -> list[str]:
    """A column with common decimals, enough to give each value `digits` figures, as R prints."""
    numbers = [float(value) for value in values]
    largest = max((abs(x) for x in numbers if math.isfinite(x)), default=0.0)
    # Rounding noise beside real values should print as 0, not set the number of decimals.
    visible = [x for x in numbers if math.isfinite(x) and abs(x) > 1e-11 * largest]
    decimals = max((_decimals(x, digits) for x in visible), default=0)
    fixed = decimals <= 10 and largest < 1e15
    style = f"z.{decimals}f" if fixed else f"z.{digits - 1}e"
    return ["NaN" if math.isnan(x) else format(x, style) for x in numbers]


def _decimals(value: float, digits: int) -> int:
    mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
    return max(0, len(mantissa.rstrip("0")) - 2 - int(exponent))


def format_p_value(p: float) -> str:
    """A p-value with three figures, and R's floor."""
    return "NaN" if math.isnan(p) else "< 2e-16" if p < 2e-16 else f"{p:.3g}"


@frozen
class Grid:
    """A table of text: row labels on the left, columns aligned on the right."""

    rows: Sequence[str]
    columns: Mapping[str, Sequence[str]]

    def text(self) -> str:
        margin = max(map(len, self.rows), default=0)
        lines = [label.ljust(margin) for label in ["", *self.rows]]
        for head, cells in self.columns.items():
            width = max(map(len, [head, *cells]))
            lines = [
                f"{line} {cell.rjust(width)}"
                for line, cell in zip(lines, [head, *cells], strict=True)
            ]
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        head = "".join(f"<th>{escape(name)}</th>" for name in ["", *self.columns])
        body = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th>'
            + "".join(f"<td>{escape(cells[i])}</td>" for cells in self.columns.values())
            + "</tr>"
            for i, label in enumerate(self.rows)
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Summary(str):
    """A printout. It is a string, which notebooks show as HTML."""

    _html: str

    @classmethod
    def of(cls, *blocks: str | Grid) -> Summary:
        summary = cls("\n".join(b if isinstance(b, str) else b.text() for b in blocks))
        summary._html = "".join(
            f"<div>{escape(b)}</div>" if isinstance(b, str) else b.html() for b in blocks
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Printable:
    """Shows an object by its summary."""

    __slots__ = ()

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
