"""Checks of the plain numbers that planning functions take."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np

from .._errors import ArgumentError


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def positive(value: float, name: str, most: float = math.inf) -> float:
    """A finite number above 0, and not above `most`."""
    if not (is_number(value) and 0 < value <= most and math.isfinite(value)):
        bound = "" if math.isinf(most) else f" and at most {most:g}"
        raise ArgumentError(f"{name} must be a number above 0{bound}, not {value!r}.")
    return float(value)


def whole(value: float, name: str, least: int = 1) -> int:
    """A whole number from `least` on."""
    if not (is_number(value) and value >= least and float(value).is_integer()):
        raise ArgumentError(f"{name} must be a whole number from {least}, not {value!r}.")
    return int(value)


def seed_sequence(seed: object) -> np.random.SeedSequence:
    """A fresh sequence to spawn from. A Generator is advanced, as by any draw from it."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=4).tolist())
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if seed is None:
        return np.random.SeedSequence()
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0:
        return np.random.SeedSequence(int(seed))
    raise ArgumentError(f"seed must be a whole number from 0 or a numpy Generator, not {seed!r}.")
