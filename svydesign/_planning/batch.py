"""Samples from a planned design, many at once and through all its stages."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from attrs import frozen

from .._arrays import FloatArray, IntArray, Matrix, group_count
from .plan import PlannedStage

# From a stage, the frame's strata to visit, and the hit above each visit: the visit and the
# frame's unit of each hit, in the order of the visits and then of selection.
Picker: TypeAlias = Callable[[PlannedStage, IntArray, IntArray], tuple[IntArray, IntArray]]


@frozen(eq=False)
class Hits:
    """One stage of a batch, sample by sample.

    A visit is one selection within one of the frame's strata: there is one for every sample at
    the first stage, and later for every hit of the unit above.
    """

    # Per visit: the frame's stratum, and the hit above it or, at the first stage, its sample.
    stratum: IntArray
    parent: IntArray
    # Per hit: its visit, the frame's unit, its sample, and its weight over the stages so far.
    visit: IntArray
    unit: IntArray
    sample: IntArray
    weight: FloatArray


@frozen(eq=False)
class Batch:
    samples: int
    stages: tuple[Hits, ...]

    def part(self, start: int, stop: int) -> Batch:
        """The samples from `start` up to `stop`."""
        stop = min(stop, self.samples)
        above, stages = slice(start, stop), []
        for hits in self.stages:
            visits = slice(*np.searchsorted(hits.parent, [above.start, above.stop]))
            own = slice(*np.searchsorted(hits.visit, [visits.start, visits.stop]))
            stages.append(
                Hits(
                    stratum=hits.stratum[visits],
                    parent=hits.parent[visits] - above.start,
                    visit=hits.visit[own] - visits.start,
                    unit=hits.unit[own],
                    sample=hits.sample[own] - start,
                    weight=hits.weight[own],
                )
            )
            above = own
        return Batch(stop - start, tuple(stages))


def with_placeholders(sample: Batch, stages: Sequence[PlannedStage]) -> Batch:
    """A sample with a hit of weight 0 inside each cluster that a Poisson stage left empty.

    The cluster's total of 0 counts in the variance of a stage of fixed size, and a table can only
    show a cluster that has a row.
    """
    padded, fixed_above = [sample.stages[0]], False
    for (outer, stage), hits in zip(pairwise(stages), sample.stages[1:], strict=True):
        above = padded[-1]
        fixed_above |= outer.method != "poisson"
        filled = group_count(hits.parent[hits.visit], len(above.unit)) > 0
        empty = np.flatnonzero(~filled & fixed_above)
        stratum = np.searchsorted(stage.parent, above.unit[empty])
        padded.append(
            Hits(
                stratum=np.append(hits.stratum, stratum),
                parent=np.append(hits.parent, empty),
                visit=np.append(hits.visit, len(hits.parent) + np.arange(len(empty))),
                unit=np.append(hits.unit, stage.line[stage.starts[stratum]]),
                sample=np.append(hits.sample, above.sample[empty]),
                weight=np.append(hits.weight, np.zeros(len(empty))),
            )
        )
    return Batch(sample.samples, tuple(padded))


def runs(starts: IntArray, lengths: IntArray) -> tuple[IntArray, IntArray]:
    """The ranges of these starts and lengths, end to end: each entry's range and its value."""
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(lengths) - lengths))[owner]


def groups_of(codes: IntArray) -> Iterator[IntArray]:
    """The positions of each distinct code."""
    order = np.argsort(codes, kind="stable")
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def list_hits(counts: Matrix) -> tuple[IntArray, IntArray]:
    """The row and column of every hit in a matrix of hit counts."""
    flat = counts.ravel()
    cells = np.flatnonzero(flat != 0)
    return np.divmod(np.repeat(cells, flat[cells].astype(np.intp)), counts.shape[1])


def descend(stages: Sequence[PlannedStage], samples: int, pick: Picker) -> Batch:
    """Select stage by stage, each time within the hits of the stage above."""
    unit, sample, weight = np.zeros(samples, dtype=np.intp), np.arange(samples), np.ones(samples)
    chosen = []
    for stage in stages:
        # Strata are numbered by the unit above them first, so those of one unit form a range.
        first = np.searchsorted(stage.parent, unit)
        parent, stratum = runs(first, np.searchsorted(stage.parent, unit, "right") - first)
        visit, unit = pick(stage, stratum, parent)
        sample, weight = sample[parent[visit]], weight[parent[visit]] * stage.weight[unit]
        chosen.append(Hits(stratum, parent, visit, unit, sample, weight))
    return Batch(samples, tuple(chosen))


def random_batch(stages: Sequence[PlannedStage], samples: int, rng: np.random.Generator) -> Batch:
    """Independent samples."""

    def pick(stage: PlannedStage, stratum: IntArray, _: IntArray) -> tuple[IntArray, IntArray]:
        visits, places = [stratum[:0]], [stratum[:0]]
        for alike in groups_of(stage.kind[stratum]):
            row, place = list_hits(stage.scheme(int(stratum[alike[0]])).draw(rng, len(alike)))
            visits.append(alike[row])
            places.append(place)
        visit, place = np.concatenate(visits), np.concatenate(places)
        order = np.argsort(visit, kind="stable")
        return visit[order], stage.line[(stage.starts[stratum[visit]] + place)[order]]

    return descend(stages, samples, pick)
