"""Options that R scripts shorten, as in method="li"."""

from __future__ import annotations

from collections.abc import Collection

from .._errors import one_of


def spelt_out(value: object, options: Collection[str], argument: str) -> str:
    """The one option that starts with `value`; otherwise an error with the nearest match."""
    starting = [name for name in options if isinstance(value, str) and name.startswith(value)]
    return starting[0] if len(starting) == 1 else one_of(value, options, argument)
