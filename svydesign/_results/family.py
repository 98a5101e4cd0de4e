"""The link and variance functions of generalised linear models (McCullagh and Nelder 1989)."""

from __future__ import annotations

import math

import numpy as np
import scipy
from attrs import frozen

from .._arrays import FloatArray

_TINY = 1e-300
# Where the mean of each link is as near to its limit as arithmetic can follow.
_REACH = {
    "logit": (-36.0, 36.0),
    "probit": (-8.1, 8.1),
    "cauchit": (-1e15, 1e15),
    "cloglog": (-36.0, 3.58),
    "log": (-230.0, math.inf),
}
# The power of the mean in each variance function; the binomial one is no power.
VARIANCES = {"constant": 0, "mu": 1, "mu^2": 2, "mu^3": 3, "mu(1-mu)": None}


@frozen
class Link:
    """η = g(μ): one of the names in `_REACH`, or μ to the `power`."""

    name: str
    power: float | None = None

    def predictor(self, mean: FloatArray) -> FloatArray:
        """g(μ), not finite for a mean that the link can't reach."""
        match self.name:
            case "logit":
                return np.log(mean / (1 - mean))
            case "probit":
                return np.asarray(scipy.special.ndtri(mean))
            case "cauchit":
                return np.where((mean > 0) & (mean < 1), np.tan(np.pi * (mean - 0.5)), np.nan)
            case "cloglog":
                return np.log(-np.log1p(-mean))
            case "log":
                return np.log(mean)
        assert self.power is not None
        return mean**self.power if abs(self.power) == 1 else _of_positive(mean, self.power)

    def mean(self, eta: FloatArray) -> FloatArray:
        """g⁻¹(η), not finite where there is none."""
        match self.name:
            case "logit":
                return np.asarray(1 / (1 + np.exp(-eta)))
            case "probit":
                return np.asarray(scipy.special.ndtr(eta))
            case "cauchit":
                return np.asarray(np.arctan2(1, -eta) / np.pi)
            case "cloglog":
                return -np.expm1(-np.exp(eta))
            case "log":
                return np.exp(eta)
        assert self.power is not None
        return eta**self.power if abs(self.power) == 1 else _of_positive(eta, 1 / self.power)

    def slope(self, eta: FloatArray, mean: FloatArray) -> FloatArray:
        """dμ/dη."""
        match self.name:
            case "identity":
                return np.ones(len(eta))
            case "logit":
                return mean * (1 - mean)
            case "probit":
                return np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
            case "cauchit":
                return 1 / (np.pi * (1 + eta**2))
            case "cloglog":
                return np.exp(eta - np.exp(eta))
            case "log":
                return mean
        assert self.power is not None
        return mean / (self.power * eta)

    def within_reach(self, eta: FloatArray) -> FloatArray:
        """η held to where the mean still differs from 0 and 1, so that no weight vanishes."""
        return eta.clip(*_REACH[self.name]) if self.power is None else eta


def _of_positive(base: FloatArray, power: float) -> FloatArray:
    return np.where(base > 0, base, np.nan) ** power


POWER_LINKS = {"identity": 1.0, "inverse": -1.0, "sqrt": 0.5, "1/mu^2": -2.0}
LINKS = {name: Link(name, POWER_LINKS.get(name)) for name in [*_REACH, *POWER_LINKS]}


@frozen
class Family:
    """A link with a variance function. Nothing else about a family affects a survey fit."""

    name: str
    link: Link
    variance_name: str

    @property
    def power(self) -> int | None:
        return VARIANCES[self.variance_name]

    @property
    def binomial(self) -> bool:
        return self.power is None

    @property
    def linear(self) -> bool:
        return self.power == 0 and self.link.power == 1

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean * (1 - mean) if self.power is None else mean**self.power

    def allows(self, mean: FloatArray) -> bool:
        """Whether all of these means are possible."""
        floor, ceiling = -math.inf if self.power == 0 else 0, 1 if self.binomial else math.inf
        return bool(floor < mean.min() and mean.max() < ceiling)

    def deviances(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        """Each row's 2 ∫ (y − t) / V(t) dt from μ to y.

        For y = 0 the last two are infinite, and the part that doesn't depend on μ is left out.
        """
        match self.power:
            case None:
                return 2 * (_log_ratio(y, mean) + _log_ratio(1 - y, 1 - mean))
            case 0:
                return (y - mean) ** 2
            case 1:
                return 2 * (_log_ratio(y, mean) - (y - mean))
            case 2:
                return 2 * ((y - mean) / mean - np.log(np.where(y == 0, 1, y) / mean))
        return np.where(y == 0, -2 / mean, (y - mean) ** 2 / (np.where(y == 0, 1, y) * mean**2))


def _log_ratio(y: FloatArray, mean: FloatArray) -> FloatArray:
    """y log(y/μ), which is 0 for y = 0."""
    return y * np.log(y / mean + _TINY)


GAUSSIAN = Family("gaussian", LINKS["identity"], "constant")
