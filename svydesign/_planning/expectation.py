"""The exact expectation of the successive-difference estimators (Chromy 2010, section 5)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from attrs import frozen

from .._arrays import FloatArray, IntArray, group_sum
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


def _is_exact(stages: Sequence[PlannedStage], methods: Sequence[VarianceMethod]) -> bool:
    """Whether some stage has successive differences, and every other an unbiased method."""
    unbiased = {"srs": Linearization(), "replace": HansenHurwitz()}
    pairs = list(zip(stages, methods, strict=True))
    return (
        any(_compares_neighbours(*pair) for pair in pairs)
        and all(_compares_neighbours(s, m) or m == unbiased.get(s.method) for s, m in pairs)
        and all(_is_quick(s) for s, m in pairs if _compares_neighbours(s, m))
        and not any((_random_hits(stage) == 1).any() for stage in stages)
    )


def exact_expectations(
    stages: Sequence[PlannedStage],
    specs: Iterable[Sequence[VarianceMethod]],
    totals: Sequence[FloatArray],
    variances: Sequence[FloatArray],
) -> FloatArray:
    """E v for each spec, or NaN, from each stage's totals per unit and variances within strata."""
    neighbours = cache(_Neighbours.of)

    def expectation(methods: Sequence[VarianceMethod]) -> float:
        # Per unit: the variance of its estimated total, and the expected estimate of that.
        true, expected = np.zeros((2, len(stages[-1].probs)))
        for k in reversed(range(len(stages))):
            stage, method, weight = stages[k], methods[k], stages[k].weight
            assert isinstance(method, StageMethod)
            units = Units(stage.stratum, stage.parent, stage.fraction, stage.probs)
            fraction = method._fractions(units)
            if isinstance(method, SuccessiveDifference):
                own = neighbours(stage).expectation(method, totals[k] * weight, true * weight**2)
            else:
                own = variances[k] + stage.total((1 - fraction) * true * weight)
            own += stage.total(fraction * expected * weight)
            parents = int(stage.parent[-1]) + 1
            expected = group_sum(stage.parent, own, parents)
            true = group_sum(stage.parent, variances[k] + stage.total(true * weight), parents)
        return float(expected[0])

    return np.array([expectation(m) if _is_exact(stages, m) else np.nan for m in specs])


@frozen(eq=False)
class _Neighbours:
    """The pairs of a stage's units that can be neighbours, and how often they are expected to."""

    stage: PlannedStage
    first: IntArray
    second: IntArray
    times: FloatArray

    @classmethod
    def of(cls, stage: PlannedStage) -> _Neighbours:
        pairs = [(stage.line[:0], stage.line[:0], np.empty(0))]
        for h in np.flatnonzero(_random_hits(stage)).tolist():
            members, times = stage.members(h), stage.scheme(h).adjacency()
            p = stage.probs[members]
            # Every hit has two neighbours: those that aren't other units are hits of its own.
            repeated = (p - times.sum(axis=1) / 2) * (p > 1) * (stage.fraction[members] < 1)
            times = np.triu(times) + np.diag(repeated)
            first, second = np.nonzero(times)
            pairs.append((members[first], members[second], times[first, second]))
        return cls(stage, *map(np.concatenate, zip(*pairs, strict=True)))

    def expectation(
        self, method: SuccessiveDifference, z: FloatArray, noise: FloatArray
    ) -> FloatArray:
        """Per stratum, ½ Σ times × f × E (z_i − z_j)², where each z has a variance of `noise`."""
        stage, first, second = self.stage, self.first, self.second
        if not len(first):
            return np.zeros(stage.strata)
        stratum, ends = stage.stratum[first], np.append(first, second)
        hits, pair = _random_hits(stage)[stratum], np.tile(np.arange(len(first)), 2)
        # As a stratum of two with the true sampling fraction, a pair gets the true factor.
        population = 2 * (stage.population[stratum] - stage.n[stratum] + hits) / hits
        units = Units(pair, stratum, stage.fraction[ends], stage.probs[ends], population=population)
        factor = method._correction(units, np.arange(len(ends)), pair)
        squares = (z[first] - z[second]) ** 2 + noise[first] + noise[second]
        return group_sum(stratum, self.times * factor * squares / 2, stage.strata)
