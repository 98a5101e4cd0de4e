"""The exact expectation of the successive-difference estimators (Chromy 2010, section 5)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from .._arrays import FloatArray, group_sum
from .._selection.traits import TRAITS
from .._variance.method import StageMethod, VarianceMethod
from .._variance.ordered import SuccessiveDifference
from .._variance.single_sums import HansenHurwitz, Linearization
from .._variance.units import Units
from .plan import PlannedStage

# The most pairs of units in a stage for which the expectation takes no more than seconds.
MOST_PAIRS = {"systematic": 2_000**2, "chromy": 1_000**2}


def _compares_neighbours(stage: PlannedStage, method: VarianceMethod) -> bool:
    return isinstance(method, SuccessiveDifference) and TRAITS[stage.method].ordered


def _random_hits(stage: PlannedStage) -> FloatArray:
    """Per stratum, the number of hits on units that aren't certain."""
    return stage.total(stage.probs * (stage.fraction < 1)).round()


def _is_quick(stage: PlannedStage) -> bool:
    return stage.pairs <= MOST_PAIRS[stage.method]


def has_exact_expectation(
    stages: Sequence[PlannedStage], methods: Sequence[VarianceMethod]
) -> bool:
    """Whether some stage has successive differences, and every other an unbiased method."""
    unbiased = {"srs": Linearization(), "replace": HansenHurwitz()}
    pairs = list(zip(stages, methods, strict=True))
    return (
        any(_compares_neighbours(*pair) for pair in pairs)
        and all(_compares_neighbours(s, m) or m == unbiased.get(s.method) for s, m in pairs)
        and all(_is_quick(s) for s, m in pairs if _compares_neighbours(s, m))
        and not any((_random_hits(stage) == 1).any() for stage in stages)
    )


def exact_expectation(
    stages: Sequence[PlannedStage],
    methods: Sequence[VarianceMethod],
    totals: Sequence[FloatArray],
    variances: Sequence[FloatArray],
) -> float:
    """E v, from each stage's true totals per unit and true variances within strata."""
    # Per unit: the variance of its estimated total, and the expectation of the estimate of that.
    true, expected = np.zeros((2, len(stages[-1].probs)))
    for k in reversed(range(len(stages))):
        stage, method = stages[k], methods[k]
        assert isinstance(method, StageMethod)
        fraction = method._fractions(_frame_units(stage))
        if isinstance(method, SuccessiveDifference):
            own = _over_neighbours(stage, method, totals[k] * stage.weight, true * stage.weight**2)
        else:
            own = variances[k] + stage.total((1 - fraction) * true * stage.weight)
        parents = int(stage.parent[-1]) + 1
        own += stage.total(fraction * expected * stage.weight)
        expected = group_sum(stage.parent, own, parents)
        true = group_sum(stage.parent, variances[k] + stage.total(true * stage.weight), parents)
    return float(expected[0])


def _frame_units(stage: PlannedStage) -> Units:
    return Units(stage.stratum, stage.parent, stage.fraction, stage.probs, method=stage.method)


def _over_neighbours(
    stage: PlannedStage, method: SuccessiveDifference, z: FloatArray, noise: FloatArray
) -> FloatArray:
    """Per stratum, ½ Σ f E (z_i − z_j)² over pairs, times how often they are neighbours."""
    hits = _random_hits(stage)
    certain = stage.n - hits
    sums = np.zeros(stage.strata)
    for h in np.flatnonzero(hits).tolist():
        members, times = stage.members(h), stage.scheme(h).adjacency()
        # Every hit has two neighbours: those that aren't other units are hits of its own.
        repeated = (stage.probs * (stage.fraction < 1))[members] - times.sum(axis=1) / 2
        times = np.triu(times) + np.diag(repeated * (stage.probs[members] > 1))
        first, second = np.nonzero(times)
        ends = members[np.stack([first, second], axis=1).ravel()]
        # Each pair is a stratum of two with the true sampling fraction, which has the true factor.
        pair = np.arange(len(ends)) // 2
        population = np.full(len(first), 2 * (stage.population[h] - certain[h]) / hits[h])
        units = Units(pair, np.zeros_like(first), stage.fraction[ends], stage.probs[ends])
        factor = method._correction(
            evolve(units, population=population), np.arange(len(ends)), pair
        )
        squares = (z[ends[::2]] - z[ends[1::2]]) ** 2 + noise[ends[::2]] + noise[ends[1::2]]
        sums[h] = np.sum(times[first, second] * factor * squares) / 2
    return sums
