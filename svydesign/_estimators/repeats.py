"""One warning of each kind, where an estimator runs for many domains or variance methods."""

from __future__ import annotations

import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from attrs import define, field

from .._errors import SurveyWarning, listing, warn

# Warnings are caught for the whole process, and two threads at once would leave that in place.
_CATCHING = threading.RLock()
# Lists of labels, and numbers: what varies between warnings of one kind.
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'(?:, | and [\d,]+ more)?|\b\d+\b")


@define
class Repeats:
    """Holds back the warnings of runs in several places, such as domains."""

    # What comes before a place in a message, such as "In the domain".
    phrase: str
    _runs: int = field(default=0, init=False)
    # By kind and by its repeat within a run: each place's message.
    _held: dict[tuple[str, int], dict[str, str]] = field(factory=dict, init=False)

    @contextmanager
    def held(self, place: str) -> Iterator[None]:
        """Around one run. One that fails has no result, and so no warnings."""
        with _CATCHING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SurveyWarning)
            yield
        self._runs += 1
        for other in (w for w in caught if w.category is not SurveyWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        seen = Counter[str]()
        for message in dict.fromkeys(str(w.message) for w in caught if w.category is SurveyWarning):
            kind = _PARTICULARS.sub("", message.removeprefix(f"{place} "))
            seen[kind] += 1
            self._held.setdefault((kind, seen[kind]), {})[place] = message

    def report(self) -> None:
        """The first warning of each kind, with the places that it concerns."""
        for messages in self._held.values():
            (place, message), *others = messages.items()
            if len(messages) < self._runs or len(set(messages.values())) > 1:
                if not message.startswith(f"{place} "):
                    message = f"{self.phrase} {place}: {message}"
                if others:
                    message += f" Likewise for {listing(place for place, _ in others)}."
            warn(message)
