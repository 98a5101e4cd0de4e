"""A variance method as it is typed after --variance."""

from __future__ import annotations

import ast
from typing import Any

from .._errors import ArgumentError, one_of
from .._variance.method import VarianceMethod
from .._variance.specs import NAMED, REPLICATION, VarianceSpec, as_method


def variance_spec(texts: list[str] | None) -> VarianceSpec:
    """One method for the first stage, or one for each."""
    if not texts:
        return None
    methods = [_from_call(text) if "(" in text else as_method(text) for text in texts]
    return methods if methods[1:] else methods[0]


def _from_call(text: str) -> VarianceMethod:
    """A spec written as it prints, such as BRR(fay=0.3). Only literal values are read."""
    name, _, rest = text.partition("(")
    classes = {type(m).__name__: type(m) for m in (*NAMED.values(), *REPLICATION.values())}
    spelt = {known.lower(): known for known in classes}.get(name.strip().lower(), name)
    method: Any = classes[one_of(spelt, classes, "--variance")]
    try:
        call = ast.parse(f"f({rest[:500]}", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise TypeError("it isn't one call")
        values = [ast.literal_eval(node) for node in call.args]
        named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, TypeError, ValueError):
        raise ArgumentError(
            f"--variance {text} can't be read. Write numbers and quoted words in the brackets, "
            'as in "BRR(fay=0.3)" or "YatesGrundy(\'overton\')".'
        ) from None
    try:
        spec: VarianceMethod = method(*values, **named)
    except TypeError as error:
        raise ArgumentError(f"--variance {text}: {error}. Correct its arguments.") from None
    return spec
