"""Arguments as R scripts write them: shortened options, and those that we do without."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import ParamSpec, TypeVar

from .._errors import ArgumentError, nearest, one_of

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_NOT_NEEDED = "It doesn't change the numbers in R. Leave it out."
_IN_RESULT = "The result has vcov and se without it. Leave it out."
_REMEDIES = {
    **dict.fromkeys(
        ("compress", "keep_names", "multicore", "rescale", "sparse", "verbose"), _NOT_NEEDED
    ),
    **dict.fromkeys(("covmat", "influence", "se_fit", "vcov"), _IN_RESULT),
    **dict.fromkeys(("addNA", "exclude"), "Recode missing values as a level, with ifelse()."),
    "hadamard_matrix": "Make those weights yourself, and give them to svrepdesign().",
    "na_action": "Models leave out rows with a missing value. Elsewhere, use na_rm.",
    "offset": "Write it in the formula, as in y ~ x + offset(log(t)).",
    "return_replicates": "Use withReplicates(design, theta, return_replicates=True).",
    "stage": "Calibration to each cluster's own totals is not offered.",
}


def spelt_out(value: object, options: Collection[str], argument: str) -> str:
    """The one option that starts with `value`; otherwise an error with the nearest match."""
    starting = [name for name in options if isinstance(value, str) and name.startswith(value)]
    return starting[0] if len(starting) == 1 else one_of(value, options, argument)


def refuse_unknown(caller: str, given: Collection[str], known: Collection[str]) -> None:
    """An error with the remedy, for the first of the `given` keywords that isn't `known`."""
    for name in given:
        if name not in known:
            remedy = _REMEDIES.get(name) or nearest(name, known)
            raise ArgumentError(f"{caller} has no argument '{name}'. {remedy}")


def checks_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Gives a function `refuse_unknown` in place of Python's TypeError, which has no remedy."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        refuse_unknown(f"{function.__name__}()", keywords, known)
        return function(*args, **keywords)

    return checked
