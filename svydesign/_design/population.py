"""What a sampling frame says about the strata of one stage of a sample."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from .._arrays import FloatArray, IntArray, group_count
from .._errors import DesignError, warn
from .._formula.design_terms import StageTerms
from .._formula.evaluate import Scope
from .._formula.keys import at_rows, complete_factor, locate
from .._formula.syntax import Node
from .._selection.ordering import sort_keys
from .grouping import Grouping, group_rows


def has_columns(scope: Scope, *nodes: Node | None) -> bool:
    """Whether a table has every column that the expressions read."""
    return all(node and all(name in scope.table for name in node.columns()) for node in nodes)


def frame_groupings(frame: Scope | None, stages: Sequence[StageTerms]) -> list[Grouping | None]:
    """The frame grouped for each stage that it reaches; a list of clusters reaches only one."""
    groupings: list[Grouping | None] = []
    above = None
    for terms in stages:
        if frame is not None and above is not None:
            ids = () if terms.cluster is None else (terms.cluster,)
            if above.units == len(frame.table) or not has_columns(frame, *terms.strata, *ids):
                frame = None
        above = None if frame is None else group_rows(frame, evolve(terms, hit=None), above)
        groupings.append(above)
    return groupings


def order_keys(grouping: Grouping, terms: StageTerms) -> IntArray:
    """For each unit, a number that sorts it within its stratum by `order()`; ties share it."""
    keys = [
        grouping.per_unit(node, complete_factor(grouping.scope, node).codes).astype(np.intp)
        for node in terms.order
    ]
    return sort_keys(grouping.stratum, keys, terms.serpentine)


@frozen(eq=False)
class Population:
    """The frame's units in each sampled stratum, stratum by stratum in the frame's row order.

    A cluster that was hit twice gives two strata at the next stage, so its units stand twice.
    """

    sample: Grouping
    frame: Grouping
    # Per entry: the sample's stratum and the frame's unit.
    stratum: IntArray
    unit: IntArray

    @property
    def counts(self) -> FloatArray:
        return group_count(self.stratum, self.sample.strata).astype(np.float64)

    def values(self, node: Node) -> FloatArray:
        """A frame column, per entry."""
        return self.frame.per_unit(node)[self.unit]

    def find(self, key: tuple[Node, ...]) -> IntArray:
        """For each sampled unit, the first unit of the frame that has the same `key`."""
        found = locate(
            at_rows(self.sample.factors(key), self.sample.unit_row),
            at_rows(self.frame.factors(key), self.frame.unit_row),
        )
        if (found < 0).any():
            raise DesignError(
                f"The frame has no unit with the {', '.join(map(str, key))} of "
                f"{self.sample.spell_units(found < 0)} of the data. "
                "Give the whole frame that the sample was drawn from."
            )
        return found

    def shared(self, node: Node) -> FloatArray:
        """A number per sampled unit that the frame has too; clusters can be looked up there."""
        if self.sample.unit is None:
            return self.sample.per_unit(node)
        listed = self.frame.per_unit(node)[self.find(self.frame.unit_key)]
        if has_columns(self.sample.scope, node):
            differs = ~np.isclose(self.sample.per_unit(node), listed, rtol=1e-6, atol=0)
            if differs.any():
                raise DesignError(
                    f"{node} differs between the data and the frame for "
                    f"{self.sample.spell_units(differs)}. Use the values at selection in both."
                )
        return listed

    def ranks(self, terms: StageTerms) -> IntArray:
        """The sampled units' order, from the frame: it breaks ties and turns the serpentine."""
        keys = order_keys(self.frame, terms)
        if self.sample.unit is None:
            return keys[self.find((*self.frame.stratum_key, *terms.order))]
        rank = keys * len(self.frame.scope.table) + self.frame.unit_row
        return rank[self.find(self.frame.unit_key)]


def population_of(sample: Grouping, frame: Grouping, first_stage: bool) -> Population:
    """Line the frame up with the sample's strata."""
    match = np.zeros(1, dtype=np.intp)
    if key := frame.stratum_key:
        match = locate(
            at_rows(sample.factors(key), sample.stratum_row),
            at_rows(frame.factors(key), frame.stratum_row),
        )
    if (match < 0).any():
        raise DesignError(
            f"The frame has no units in {sample.spell_strata(match < 0)}. "
            "Give the whole frame, with the same labels as the data."
        )
    if first_stage and (unsampled := group_count(match, frame.strata) == 0).any():
        warn(
            f"No unit was sampled in {frame.spell_strata(unsampled)} of the frame, "
            "so the estimates leave that part of the population out."
        )
    sizes = frame.counts.astype(np.intp)
    order = np.lexsort((frame.unit_row, frame.stratum))
    stratum = np.repeat(np.arange(sample.strata), sizes[match])
    shift = (np.cumsum(sizes) - sizes)[match] - (np.cumsum(sizes[match]) - sizes[match])
    return Population(sample, frame, stratum, order[np.arange(len(stratum)) + shift[stratum]])
