"""All possible samples of a planned design, numbered so that any range can be produced alone.

A sample's number is read like a numeral of mixed radix: it splits into a number for each stratum,
which names that stratum's selection and splits again among the units selected.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from .. import _limits
from .._arrays import FloatArray, IntArray, group_count, group_sum
from .._selection.subsets import MOST_SAMPLES, SIMULATE
from .batch import Batch, descend, list_hits, runs
from .plan import PlannedStage

# The selections of all strata of a stage are held at once.
MOST_HITS = 20_000_000


@frozen(eq=False)
class _Selections:
    """The possible selections in each stratum of a stage. Outcomes include the later stages."""

    # Per stratum: its number of outcomes, the first of them as counted through the stage, and
    # its radix among the strata of its parent.
    outcomes: IntArray
    first: IntArray
    radix: IntArray
    # Per selection: its first outcome, its probability, and its range of hits.
    opening: IntArray
    chance: FloatArray
    start: IntArray
    length: IntArray
    # Per hit: its unit, and its radix among the hits of its selection.
    unit: IntArray
    hit_radix: IntArray


def _radices(group: IntArray, groups: int, counts: IntArray) -> tuple[IntArray, IntArray]:
    """For sorted groups: each member's product of the counts before it, and each group's."""
    logs = np.log(counts)
    products = np.exp(np.minimum(group_sum(group, logs, groups), 100)).round()
    _limits.within(products.max(), MOST_SAMPLES, "possible samples (at the least)", SIMULATE)
    radix = np.ones(len(group), dtype=np.intp)
    # Within the limit, a group has few members with more than one outcome.
    rest = np.flatnonzero(counts > 1)
    running = np.ones(groups, dtype=np.intp)
    while len(rest):
        leads = np.append(True, np.diff(group[rest]) > 0)
        now, rest = rest[leads], rest[~leads]
        radix[now] = running[group[now]]
        running[group[now]] *= counts[now]
    return radix, running


def _selections(stage: PlannedStage, below: IntArray, parents: int) -> tuple[_Selections, IntArray]:
    """`below` is each unit's number of outcomes. Also gives that of each unit above."""
    strata, chances, owners, units = [], [], [], []
    listed: dict[int, tuple[IntArray, IntArray, FloatArray]] = {}
    selections = hits = 0
    for h in np.flatnonzero(stage.lengths).tolist():
        if (kind := int(stage.kind[h])) not in listed:
            counts, chance = stage.scheme(h).all_samples()
            listed[kind] = (*list_hits(counts), chance)
        row, place, chance = listed[kind]
        strata.append(np.full(len(chance), h))
        chances.append(chance)
        owners.append(row + selections)
        units.append(stage.members(h)[place])
        selections, hits = selections + len(chance), hits + len(row)
        _limits.within(hits, MOST_HITS, "units in all possible selections", SIMULATE)
    stratum, owner, unit = map(np.concatenate, (strata, owners, units))
    hit_radix, each = _radices(owner, selections, below[unit])
    outcomes = group_sum(stratum, each, stage.strata).astype(np.intp)
    first, outcomes = np.cumsum(outcomes) - outcomes, np.maximum(outcomes, 1)
    radix, above = _radices(stage.parent, parents, outcomes)
    length = group_count(owner, selections)
    opening, start = np.cumsum(each) - each, np.cumsum(length) - length
    chance = np.concatenate(chances)
    return _Selections(
        outcomes, first, radix, opening, chance, start, length, unit, hit_radix
    ), above


@frozen(eq=False)
class Enumeration:
    stages: Sequence[PlannedStage]
    samples: int
    _selections: tuple[_Selections, ...]
    # Per stage and unit: its number of outcomes.
    _below: tuple[IntArray, ...]

    @classmethod
    def of(cls, stages: Sequence[PlannedStage]) -> Enumeration:
        below, selections = [np.ones(len(stages[-1].probs), dtype=np.intp)], []
        for stage in reversed(stages):
            possible, above = _selections(stage, below[0], int(stage.parent[-1]) + 1)
            selections.append(possible)
            below.insert(0, above)
        return cls(stages, int(below[0][0]), tuple(reversed(selections)), tuple(below[1:]))

    def batch(self, start: int, stop: int) -> tuple[Batch, FloatArray]:
        """The samples with these numbers, and their probabilities."""
        number, sample = np.arange(start, stop), np.arange(stop - start)
        chance = np.ones(stop - start)

        def pick(
            stage: PlannedStage, stratum: IntArray, parent: IntArray
        ) -> tuple[IntArray, IntArray]:
            nonlocal number, sample
            possible, below = self._selections[stage.number - 1], self._below[stage.number - 1]
            outcome = number[parent] // possible.radix[stratum] % possible.outcomes[stratum]
            outcome += possible.first[stratum]
            chosen = np.searchsorted(possible.opening, outcome, "right") - 1
            np.multiply.at(chance, sample[parent], possible.chance[chosen])
            visit, hit = runs(possible.start[chosen], possible.length[chosen])
            unit = possible.unit[hit]
            within = (outcome - possible.opening[chosen])[visit]
            number, sample = within // possible.hit_radix[hit] % below[unit], sample[parent[visit]]
            return visit, unit

        return descend(self.stages, stop - start, pick), chance
