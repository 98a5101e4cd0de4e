"""Probabilities in a Poisson sample of given size, from its characteristic function.

With f_k = 1 − p_k + p_k z, the chance of size n is the mean of z^(−n) Π f_k over the roots of
unity z. Requiring unit k multiplies each term by p_k z / f_k. Nothing is subtracted recursively,
so this is stable at any n, and a few dozen roots give full precision at any N.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from .._arrays import FloatArray

ComplexArray: TypeAlias = NDArray[np.complex128]


@frozen(eq=False)
class Spectrum:
    # Per root: its term. The real parts add up to 1.
    weight: ComplexArray
    # Per root and unit: the factor for taking the unit, and that for leaving it. They add up to 1.
    taken: ComplexArray
    left: ComplexArray

    @classmethod
    def of(cls, p: FloatArray, q: FloatArray, n: int) -> Spectrum:
        """q is 1 − p, given apart to keep its digits. Σ p must be close to n."""
        spread = float(p @ q)
        # Sizes a whole period from n are confused with it, and are less likely than 1e-20.
        # An odd period avoids z = −1, where f can vanish.
        period = min(len(p) + 1, int(10 * math.sqrt(spread)) + 30) | 1
        step = np.arange(period // 2 + 1)
        # |Π f| is at most exp(−spread (1 − cos θ)).
        step = step[spread * (1 - np.cos(2 * np.pi * step / period)) < 48]
        taken = np.exp(2j * np.pi * step / period)[:, None] * p
        factor = taken + q
        weight = factor.prod(axis=1) * np.exp(-2j * np.pi * (step * n % period) / period)
        # The other half of the roots are the conjugates.
        weight[1:] *= 2
        np.reciprocal(factor, out=factor)
        taken *= factor
        factor *= q
        return cls(weight / weight.real.sum(), taken, factor)


def real_product(first: ComplexArray, second: ComplexArray) -> FloatArray:
    """The real part of first' × second, without the complex matrix."""
    return np.asarray(
        np.vstack([first.real, -first.imag]).T @ np.vstack([second.real, second.imag])
    )
