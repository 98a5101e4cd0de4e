"""The arguments that both kinds of table take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from .._errors import ArgumentError, nearest
from .._formula.values import spell_level


def check_digits(digits: Any) -> int | None:
    if digits is not None and not (isinstance(digits, Integral) and 0 <= int(digits) <= 10):
        raise ArgumentError(f"digits must be a number of decimals from 0 to 10, not {digits!r}.")
    return None if digits is None else int(digits)


def chosen_notes(notes: str | Sequence[str] | None, usual: Sequence[str]) -> list[str]:
    """The user's notes, which replace the usual ones."""
    if notes is None:
        return list(usual)
    return [notes] if isinstance(notes, str) else list(map(str, notes))


def renaming(labels: Mapping[Any, str] | None, shown: Iterable[str]) -> dict[str, str]:
    """The user's label for each text, all of which must occur."""
    if not isinstance(labels, Mapping | None):
        raise ArgumentError("labels must be a dict, such as {'api00': 'Score in 2000'}.")
    renamed = {spell_level(old): str(new) for old, new in (labels or {}).items()}
    known = dict.fromkeys(shown)
    for old in renamed:
        if old not in known:
            raise ArgumentError(f"labels has '{old}', which isn't shown. {nearest(old, known)}")
    return renamed
