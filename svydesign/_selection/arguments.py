"""Checks of the arguments that selection takes."""

from __future__ import annotations

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import FloatArray, IntArray, first_fault
from .._errors import ArgumentError, listing

Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"


def measures(given: Any, argument: str) -> FloatArray:
    """A copy of a list of numbers, none of them missing, negative or infinite."""
    try:
        values = np.asarray(given)
        if values.dtype == object:
            values = np.where(pd.isna(values), np.nan, values)
        usable = values.ndim == 1 and len(values) and values.dtype.kind in "biufO"
        numbers = values.astype(np.float64) if usable else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is None:
        raise ArgumentError(f"{argument} must be a list or column with one number for each unit.")
    if np.ma.isMaskedArray(given):
        numbers[np.ma.getmaskarray(given)] = np.nan
    if fault := first_fault(numbers):
        raise ArgumentError(
            f"{argument} is {fault}. Correct the values; a unit with 0 is never selected."
        )
    return numbers


def number(given: Any, argument: str, least: int, whole: bool) -> float:
    """One finite number."""
    real = isinstance(given, Real) and not isinstance(given, bool)
    if not (real and least <= given < np.inf and not (whole and given % 1)):
        kind = "whole number" if whole else "number"
        raise ArgumentError(f"{argument} must be a {kind} of at least {least}, not {given!r}.")
    return float(given)


def generator(seed: Seed) -> np.random.Generator:
    """A source of random numbers. A Generator is used as it is, and moves on."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"seed must be a whole number of at least 0, or a numpy Generator, not {seed!r}."
        ) from None


def positions(units: Any, size: int) -> IntArray:
    """Positions among `size` units, from positions or from a boolean mask."""
    try:
        given = np.asarray(units)
    except ValueError:
        given = np.asarray(None)
    if given.dtype == bool and given.shape == (size,):
        return np.flatnonzero(given)
    if given.ndim != 1 or (len(given) and given.dtype.kind not in "iu"):
        raise ArgumentError(
            f"units must be positions in pi, counting from 0, or {size:,} booleans such as "
            "hits > 0."
        )
    if (outside := (given < 0) | (given >= size)).any():
        raise ArgumentError(
            f"units has {listing(given[outside])}, but the positions in pi run from 0 to "
            f"{size - 1}."
        )
    if len(given) == size > 2 and (given.max() <= 1 or np.count_nonzero(given) < size / 2):
        raise ArgumentError("units looks like hit counts. Give positions, or hits > 0.")
    return given.astype(np.intp)
