"""The functions that a formula may call. Arguments are R's, with `_` for `.`."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from attrs import evolve

from .._arrays import FloatArray
from . import bases, factors
from .context import Context
from .operators import common_length, truth
from .values import (
    Block,
    Factor,
    Logical,
    Value,
    as_factor,
    factor_of_text,
    missing,
    parse_number,
)

ELEMENTWISE: dict[str, np.ufunc] = {
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceiling": np.ceil,
}


def _identity(context: Context, x: Value) -> Value:
    return x


def _elementwise(function: np.ufunc) -> Callable[..., Value]:
    def apply(context: Context, x: Value) -> Value:
        return np.asarray(function(context.numbers(x)))

    return apply


def _log(context: Context, x: Value, base: Value | None = None) -> Value:
    natural = np.log(context.numbers(x))
    return natural if base is None else natural / np.log(context.number(base, "base"))


def _round(context: Context, x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else context.count(digits, "digits", -20, 20)
    numbers = context.numbers(x)
    if places == 0:
        return np.round(numbers)
    # np.round scales first, and so rounds 0.15 up although the stored number is below it.
    distinct, codes = np.unique(numbers, return_inverse=True)
    return np.array([round(number, places) for number in distinct.tolist()])[codes]


def _extreme(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Value]:
    def apply(context: Context, x: Value, *others: Value, na_rm: Value | None = None) -> Value:
        common_length([x, *others], context.call)
        choose = lenient if context.flag(na_rm, "na.rm", False) else strict
        return np.asarray(reduce(choose, map(context.numbers, (x, *others))))

    return apply


def _text(value: Value, context: Context) -> np.ndarray[tuple[int], np.dtype[np.object_]]:
    factor = as_factor(value, context.call)
    return np.array([*factor.labels, None], dtype=object)[factor.codes]


def _combine(context: Context, x: Value, *others: Value) -> Value:
    parts = (x, *others)
    if any(isinstance(part, Factor) for part in parts):
        return factor_of_text(np.concatenate([_text(part, context) for part in parts]))
    numbers = np.concatenate([context.numbers(part) for part in parts])
    return Logical(numbers) if all(isinstance(part, Logical) for part in parts) else numbers


def _ifelse(context: Context, test: Value, yes: Value, no: Value) -> Value:
    common_length([test, yes, no], context.call)
    choice = truth(context.numbers(test))
    if isinstance(yes, Factor) or isinstance(no, Factor):
        text = np.where(choice == 1, _text(yes, context), _text(no, context))
        text[np.broadcast_to(np.isnan(choice), text.shape)] = None
        return factor_of_text(text)
    numbers = np.where(choice == 1, context.numbers(yes), context.numbers(no))
    numbers = np.where(np.isnan(choice), np.nan, numbers)
    return Logical(numbers) if isinstance(yes, Logical) and isinstance(no, Logical) else numbers


def _as_numeric(context: Context, x: Value) -> FloatArray:
    if not isinstance(x, Factor):
        return context.numbers(x)
    spelt = np.array([parse_number(label) for label in x.labels])
    if x.declared or np.isnan(spelt).all():
        # The code of a level depends on the other levels, so predictions use the fitted ones.
        codes = factors.on_levels(x, context.learn(lambda: x.labels), context.call).codes
        return np.where(codes < 0, np.nan, codes + 1)
    if np.isnan(spelt).any():
        word = x.labels[int(np.argmax(np.isnan(spelt)))]
        raise context.error(f"'{word}' is not a number. Correct it, or make it missing.")
    return np.append(spelt, np.nan)[x.codes]


def _as_integer(context: Context, x: Value) -> Value:
    return np.trunc(_as_numeric(context, x))


def _as_character(context: Context, x: Value) -> Value:
    return evolve(factor_of_text(_text(x, context)), declared=False)


def _is_na(context: Context, x: Value) -> Value:
    return Logical(missing(x).astype(np.float64))


def _cbind(context: Context, x: Value, *others: Value) -> Value:
    rows = common_length([x, *others], context.call)
    columns = [np.broadcast_to(context.numbers(part), rows) for part in (x, *others)]
    return Block(np.column_stack(columns), tuple(map(str, context.call.arguments)))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": _identity,
    "offset": _identity,
    "c": _combine,
    "cbind": _cbind,
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.integer": _as_integer,
    "as.character": _as_character,
    "log": _log,
    "round": _round,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    **{name: _elementwise(function) for name, function in ELEMENTWISE.items()},
    "factor": factors.factor,
    "as.factor": factors.keep_factor,
    "ordered": factors.ordered_factor,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "C": factors.with_contrasts,
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
}

# patsy users write numpy's names.
SYNONYMS = {
    **{f"np.{name}": name for name in [*ELEMENTWISE, "log", "round"] if name != "ceiling"},
    "np.ceil": "ceiling",
    "np.minimum": "pmin",
    "np.maximum": "pmax",
    "np.where": "ifelse",
    "np.isnan": "is.na",
}
