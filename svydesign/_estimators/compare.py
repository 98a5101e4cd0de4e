"""One estimate under every variance method that its design allows."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._design.design import Design, as_design
from .._errors import ArgumentError, LimitError, VarianceError
from .._results.estimate import Estimate
from .._variance.specs import NAMED


def compare_variances(
    estimator: Callable[..., Estimate], formula: object, design: Design, **arguments: Any
) -> pd.DataFrame:
    """Standard errors by every variance method that applies: a row per method, the default first.

    `arguments` go to the estimator. The table's `attrs["refused"]` gives the reason for each
    method that doesn't apply.

    >>> from svydesign import Design, compare_variances, datasets, svytotal
    >>> design = Design("~ pps() + probs(p)", datasets.load("election_pps"))
    >>> table = compare_variances(svytotal, "~Bush", design)
    >>> table.loc[["Brewer(variant=1)", "Hajek()", "HansenHurwitz()"]].round()
                            Bush
    variance
    Brewer(variant=1)  2447629.0
    Hajek()            2432464.0
    HansenHurwitz()    2671455.0
    """
    if not callable(estimator) or "variance" in arguments:
        raise ArgumentError(
            "Call it as compare_variances(svytotal, '~y', design), without variance=."
        )
    try:
        inspect.signature(estimator).bind(formula, design=design, variance=None, **arguments)
    except TypeError as error:
        raise ArgumentError(f"The estimator can't take these arguments: {error}.") from None
    errors, refused = {}, {}
    for method in dict.fromkeys([as_design(design).variance, *NAMED.values()]):
        try:
            errors[repr(method)] = estimator(
                formula, design=design, variance=method, **arguments
            ).se
        except (VarianceError, LimitError) as error:
            refused[repr(method)] = error
    if not errors:
        raise next(iter(refused.values()))
    table = pd.DataFrame(errors).T.rename_axis("variance")
    table.attrs["refused"] = {name: str(error) for name, error in refused.items()}
    return table
