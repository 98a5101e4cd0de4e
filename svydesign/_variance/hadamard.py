"""Hadamard matrices, by Sylvester's doubling and Paley's (1933) two constructions."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import FloatArray

_DOUBLING = np.array([[1.0, 1.0], [1.0, -1.0]])


def hadamard(above: int) -> FloatArray:
    """The smallest matrix here whose order is more than `above`. Its first row is all 1."""
    order = above + 1
    while (matrix := _of_order(order, True)) is None:
        order += 1
    return np.asarray(matrix * matrix[0])


def _of_order(order: int, second_kind: bool) -> FloatArray | None:
    if order == 1:
        return np.ones((1, 1))
    if order > 2 and order % 4:
        return None
    if (half := _of_order(order // 2, False)) is not None:
        return np.asarray(np.kron(_DOUBLING, half))
    if _is_prime(order - 1):
        return _first_kind(order - 1)
    if not second_kind:
        return None
    if order % 8 == 4:
        return _second_kind(order // 2 - 1) if _is_prime(order // 2 - 1) else None
    half = _of_order(order // 2, True)
    return None if half is None else np.asarray(np.kron(_DOUBLING, half))


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % k for k in range(2, math.isqrt(number) + 1))


def _characters(prime: int) -> FloatArray:
    """1 for the squares modulo `prime`, -1 for the other numbers, and 0 for 0."""
    characters = np.full(prime, -1.0)
    characters[np.arange(prime) ** 2 % prime] = 1
    characters[0] = 0
    return characters


def _first_kind(prime: int) -> FloatArray:
    """Of order `prime` + 1, for a prime that is 3 modulo 4."""
    k = np.arange(prime)
    matrix = np.ones((prime + 1, prime + 1))
    matrix[1:, 1:] = np.where(_characters(prime) < 0, 1, -1)[np.add.outer(k, k) % prime]
    return matrix


def _second_kind(prime: int) -> FloatArray:
    """Of order 2 (`prime` + 1), for a prime that is 1 modulo 4."""
    k = np.arange(prime)
    core = 1 - np.eye(prime + 1)
    core[1:, 1:] = _characters(prime)[np.subtract.outer(k, k) % prime]
    return np.asarray(np.kron(core, _DOUBLING) + np.kron(np.eye(prime + 1), [[1, -1], [-1, -1]]))
