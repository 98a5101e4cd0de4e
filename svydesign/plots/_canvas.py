"""Axes to draw on, and labels that stay text: a `$` never starts a formula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._errors import ArgumentError
from .._readers.libraries import need

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More rows or boxes than this can't be read in one figure.
MOST_LABELS = 300
# For reference lines.
RULE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9, "linestyle": "--", "zorder": 1}


def panels(given: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """The user's axes, checked, or new ones side by side."""
    if given is None:
        pyplot = need("matplotlib.pyplot", "Plotting")
        new = pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)
        for ax in new[1][0]:
            ax.spines[["top", "right"]].set_visible(False)
        return list(new[1][0])
    axes = list(given) if hasattr(given, "__iter__") else [given]
    kind = need("matplotlib.axes", "Plotting").Axes
    if len(axes) != count or not all(isinstance(ax, kind) for ax in axes):
        wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes"
        raise ArgumentError(f"ax must be {wanted}, as from pyplot.subplots(1, {count}).")
    return axes


def axes(given: Any, height: float = 4.2) -> Axes:
    return panels(given, 1, (6.4, height))[0]


def pale() -> Any:
    """A see-through shade of the style's first colour."""
    return need("matplotlib.colors", "Plotting").to_rgba("C0", 0.3)


def height_for(rows: float) -> float:
    return max(2.2, 1.1 + 0.3 * rows)


def name_axes(ax: Axes, x: str | None, y: str | None, title: str | None = None) -> None:
    for text, setter in ((x, ax.set_xlabel), (y, ax.set_ylabel), (title, ax.set_title)):
        if text is not None:
            setter(text, parse_math=False)


def name_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Label the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **placing: Any) -> None:
    # Labels are set afterwards, since matplotlib drops one that begins with an underscore.
    box = ax.legend(handles, ["?"] * len(labels), frameon=False, **placing)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    box.get_title().set_parse_math(False)


def plain_numbers(ax: Axes) -> None:
    """Write 5,000,000 in full, not as 5 with a small 1e6 in the corner."""
    ticker = need("matplotlib.ticker", "Plotting")
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ticker.ScalarFormatter):
            formatter.set_useOffset(False)
            if high - low > 100 and 1e5 <= max(-low, high) < 1e12:
                axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
                axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
