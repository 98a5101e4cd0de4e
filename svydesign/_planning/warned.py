"""A warning about the design is given once, not once for every sample."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from attrs import field, frozen

from .._errors import SurveyWarning, warn


@frozen
class Warned:
    """The warnings that the user has had."""

    messages: tuple[str, ...]
    process: int = field(factory=os.getpid)

    @classmethod
    def by(cls, work: Callable[[], object]) -> Warned:
        """Do `work`, and pass each of its warnings on once."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SurveyWarning)
            work()
        messages = dict.fromkeys(str(w.message) for w in caught if w.category is SurveyWarning)
        for message in messages:
            warn(message)
        for other in (w for w in caught if w.category is not SurveyWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        return cls(tuple(messages))

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """Filters hold for the whole process, so this covers an executor's threads too."""
        with warnings.catch_warnings() if self.messages else nullcontext():
            for message in self.messages:
                warnings.filterwarnings("ignore", re.escape(message), SurveyWarning)
            yield

    def silenced_elsewhere(self) -> AbstractContextManager[None]:
        """`silenced`, for a worker in another process."""
        return nullcontext() if os.getpid() == self.process else self.silenced()
