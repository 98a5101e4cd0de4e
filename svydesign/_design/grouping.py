"""How the rows of a table fall into one stage's strata and units."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen

from .._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    constant,
    cross,
    first_fault,
    first_member,
    group_count,
    group_sum,
    name_rows,
)
from .._errors import DataError
from .._formula.design_terms import StageTerms
from .._formula.evaluate import Scope
from .._formula.keys import complete_factor, spell_rows
from .._formula.stand_in_table import copies_of
from .._formula.syntax import Node
from .._formula.values import Factor


@frozen(eq=False)
class Grouping:
    """Ids are read within their stratum and parent, so each key extends the one before it."""

    scope: Scope
    # The columns that identify a stratum, and those that identify a unit, from the first stage on.
    stratum_key: tuple[Node, ...]
    unit_key: tuple[Node, ...]
    # Per row. `unit` is None where the unit is the row.
    row_stratum: IntArray
    strata: int
    unit: IntArray | None
    units: int

    @cached_property
    def unit_row(self) -> IntArray:
        """Each unit's first row."""
        return np.arange(self.units) if self.unit is None else first_member(self.unit, self.units)

    @cached_property
    def stratum(self) -> IntArray:
        """Each unit's stratum."""
        return self.row_stratum if self.unit is None else self.row_stratum[self.unit_row]

    @cached_property
    def stratum_row(self) -> IntArray:
        return first_member(self.row_stratum, self.strata)

    @cached_property
    def counts(self) -> FloatArray:
        """The number of units in each stratum."""
        if self.unit is None and (copies := copies_of(self.scope.table)) is not None:
            return group_sum(self.stratum, copies, self.strata)
        return group_count(self.stratum, self.strata).astype(np.float64)

    def factors(self, key: tuple[Node, ...]) -> list[Factor]:
        return [self.scope.factor(node) for node in key]

    def spell_strata(self, marked: BoolArray) -> str:
        """A phrase for some strata."""
        if not self.stratum_key:
            return self.scope.table.role
        rows = self.stratum_row[marked]
        return "stratum " + spell_rows(self.stratum_key, self.factors(self.stratum_key), rows)

    def spell_units(self, marked: BoolArray) -> str:
        """A phrase for some units."""
        if self.unit is None:
            return name_rows(marked)
        rows = self.unit_row[marked]
        return "cluster " + spell_rows(self.unit_key, self.factors(self.unit_key), rows)

    def per_unit(self, node: Node, values: IntArray | FloatArray | None = None) -> FloatArray:
        """A number that all rows of a unit share."""
        numbers = measure(self.scope, node) if values is None else values.astype(np.float64)
        if self.unit is None:
            return numbers
        if (varies := _varies(numbers, self.unit, self.unit_row)).any():
            raise DataError(
                f"{node} varies within {self.spell_units(varies)} of {self.scope.table.role}. "
                "Give all rows of a cluster the same value."
            )
        return numbers[self.unit_row]

    def per_stratum(self, node: Node, remedy: str = "") -> FloatArray:
        """A number that all rows of a stratum share."""
        numbers = measure(self.scope, node, allow_infinite=True)
        if (varies := _varies(numbers, self.row_stratum, self.stratum_row)).any():
            raise DataError(
                f"{node} varies within {self.spell_strata(varies)}. "
                f"Give all rows of a stratum the same value{remedy}."
            )
        return numbers[self.stratum_row]


def _varies(numbers: FloatArray, group: IntArray, first: IntArray) -> BoolArray:
    shared = numbers[first][group]
    differs = np.flatnonzero(numbers != shared)
    differs = differs[~np.isclose(numbers[differs], shared[differs], rtol=1e-9, atol=0)]
    return group_count(group[differs], len(first)) > 0


def measure(scope: Scope, node: Node, allow_infinite: bool = False) -> FloatArray:
    """A weight, size, count or probability: present in every row, and not negative."""
    numbers = scope.numbers(node)
    if fault := first_fault(numbers, allow_infinite):
        raise DataError(
            f"{node} is {fault} of {scope.table.role}. Correct the values, or remove those rows."
        )
    return numbers


def group_rows(scope: Scope, terms: StageTerms, above: Grouping | None) -> Grouping:
    """Group a table's rows for one stage, within the units of the stage `above`."""

    def parts(nodes: tuple[Node, ...]) -> list[tuple[IntArray, int]]:
        factors = (complete_factor(scope, node) for node in nodes)
        return [(factor.codes, len(factor.levels)) for factor in factors]

    rows = len(scope.table)
    outer = [] if above is None or above.unit is None else [(above.unit, above.units)]
    inner = [*outer, *parts(terms.strata)]
    stratum, strata = cross(inner) if inner else (constant(0, rows), 1)
    stratum_key = (*(above.unit_key if above else ()), *terms.strata)
    if terms.cluster is None:
        return Grouping(scope, stratum_key, stratum_key, stratum, strata, None, rows)
    ids = (terms.cluster,) if terms.hit is None else (terms.cluster, terms.hit)
    unit, units = cross([*([(stratum, strata)] if strata > 1 else []), *parts(ids)])
    return Grouping(scope, stratum_key, (*stratum_key, *ids), stratum, strata, unit, units)
