"""One call's pass over an engine's rows, from formulas to stand-in rows."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import reduce

import narwhals as nw
import numpy as np
from attrs import frozen

from .. import _limits
from .._arrays import BoolArray, FloatArray, IntArray
from .._errors import DataError
from .._formula.model import product_of
from .._formula.stand_in_table import StandInTable
from .._formula.syntax import Chain, Name, Node
from .._formula.table import Table
from .expressions import Query, unsupported
from .keys import Keys, column_of, factor_inputs
from .source import Source, aggregate
from .stand_ins import Axes, monomials, points, spread_units

_FEWER = "Use fewer variables, levels or domains at a time."


@frozen
class Request:
    """What a call reads. `grouped` and `measured` are as the user wrote them; the rest resolved."""

    weights: Sequence[Node]
    # Expressions that place a row in the design, and the conditions of its subsets.
    design: Sequence[Node] = ()
    conditions: Sequence[Node] = ()
    grouped: Sequence[Node] = ()
    measured: Sequence[Node] = ()
    # For a regression: the sets of variables that are multiplied in its terms.
    terms: Sequence[tuple[Node, ...]] | None = None
    # Whether the rows are sampled units, whose spread within a cell matters.
    spread: bool = False


@frozen(eq=False)
class Reduction:
    """The cells, and the rows that stand in for them."""

    # Per cell.
    design: Table
    conditions: list[BoolArray]
    counts: FloatArray
    # Per stand-in row: the variables, a set of weights for each requested, the cell and the unit.
    table: Table
    weights: list[FloatArray]
    cell: IntArray
    unit: IntArray


def _leaves(node: Node) -> Iterator[Node]:
    """The parts that the engine computes; the factor calls around them run in memory."""
    inputs = factor_inputs(node)
    if inputs is None:
        yield node
    for part in inputs or ():
        yield from _leaves(part)


def reduce_rows(source: Source, request: Request) -> Reduction:
    """Run the engine's queries for a request."""
    query = Query(source)
    keys = Keys(query)
    design = {node: keys.group_by(node) for node in request.design}
    flags = [keys.add(query.condition(node)) for node in request.conditions]
    totalled, split = _sort_variables(source, keys, request)
    over_keys = {node: keys.group_by(source.resolve(node)) for node in split}
    values = [nw.col(n) for n in query.add(*map(query.numbers, totalled.values()))]
    # A missing or infinite value is a key, so that the estimator meets it as it would in memory.
    faults = [keys.add(nw.when(x.is_finite()).then(0.0).otherwise(x)) for x in values]
    inside = reduce(operator.and_, map(nw.col, flags), nw.lit(True))
    values = [
        nw.col(n) for n in query.add(*(nw.when(inside & x.is_finite()).then(x) for x in values))
    ]
    degree = 1 if request.terms is None else 2
    axes = _axes(query, values, degree)
    figures = _figures(query, request, _coordinates(query, values, axes), degree)
    found, sums = aggregate(query.frame, keys.names, figures)
    scope = keys.scope(found)
    grid, to_weights = points(len(values), degree)
    counts, moments = _moments(sums.to_numpy(), len(grid), request)
    units = moments[0].shape[1]
    cell, unit = (np.arange(moments[0].size) // size for size in (units * len(grid), len(grid)))
    columns = {node: column_of(scope, key).take(cell) for node, key in over_keys.items()}
    for node, fault, at in zip(
        totalled, faults, (axes.origin + grid @ axes.basis.T).T, strict=True
    ):
        columns[node] = np.tile(at, len(counts) * units) + scope.numbers(Name(fault))[cell]
    places = {node: column_of(scope, key) for node, key in design.items()}
    return Reduction(
        design=StandInTable(places, counts, "the data's distinct strata and clusters"),
        conditions=[scope.numbers(Name(flag)) == 1 for flag in flags],
        counts=counts,
        table=StandInTable(columns, counts[cell] / (units * len(grid))),
        weights=[(moment @ to_weights).ravel() for moment in moments],
        cell=cell,
        unit=unit,
    )


def _sort_variables(
    source: Source, keys: Keys, request: Request
) -> tuple[dict[Node, Node], list[Node]]:
    """The variables that are totalled, with their expressions, and those that split the cells."""

    def numeric(node: Node) -> bool:
        return factor_inputs(node) is None and keys.is_numeric(source.resolve(node))

    labelled = [*request.grouped, *(node for node in request.measured if not numeric(node))]
    split = dict.fromkeys(leaf for node in labelled for leaf in _leaves(node))
    totalled = {node: node for node in request.measured if numeric(node) and node not in split}
    for term in request.terms or ():
        # Stand-ins match moments up to the second, so a product must be a variable of its own.
        if len(parts := tuple(filter(numeric, term))) > 1:
            for other in set(term) - set(parts):
                if not keys.is_factor(source.resolve(other)):
                    raise unsupported(f"{other} in this interaction", "compute it in the engine")
            totalled[product_of(term)] = Chain(parts, ("*",) * (len(parts) - 1))
    return {name: source.resolve(node) for name, node in totalled.items()}, list(split)


def _axes(query: Query, values: Sequence[nw.Expr], degree: int) -> Axes:
    def summarise(figures: list[nw.Expr]) -> FloatArray:
        return np.asarray(aggregate(query.frame, [], figures)[1].fillna(0).to_numpy()[0])

    count = len(values)
    if not count:
        return Axes(np.zeros(0), np.eye(0))
    if degree == 1:
        ends = summarise([x.min() for x in values] + [x.max() for x in values])
        return Axes.for_totals(ends[:count], ends[count:])
    mean = summarise([x.mean() for x in values])
    centred = [(x - float(m)).fill_null(0.0) for x, m in zip(values, mean, strict=True)]
    first, second = np.tril_indices(count)
    pairs = summarise(
        [(centred[i] * centred[j]).mean() for i, j in zip(first, second, strict=True)]
    )
    covariance = np.empty((count, count))
    covariance[first, second] = covariance[second, first] = pairs
    return Axes.for_products(mean, covariance)


def _coordinates(query: Query, values: Sequence[nw.Expr], axes: Axes) -> list[nw.Expr]:
    """A missing value stands at the origin, where it adds nothing."""
    centred = [(x - float(m)).fill_null(0.0) for x, m in zip(values, axes.origin, strict=True)]
    centred = [nw.col(name) for name in query.add(*centred)]
    combined = (
        reduce(operator.add, (x * float(a) for x, a in zip(centred, row, strict=True) if a))
        for row in np.tril(np.linalg.inv(axes.basis))
    )
    return [nw.col(name) for name in query.add(*combined)]


def _figures(
    query: Query, request: Request, coordinates: Sequence[nw.Expr], degree: int
) -> list[nw.Expr]:
    """The count, each weight's moments and, for `spread`, the moments' cross-products."""
    products = monomials(len(coordinates), degree)
    count = len(products) * (len(request.weights) + request.spread * (len(products) + 1) // 2)
    _limits.within(count, _limits.ENGINE_SUMS, "sums per group for the engine", _FEWER)
    # A sum would skip a missing weight; NaN shows in the result.
    weights = map(nw.col, query.add(*(query.numbers(w).fill_null(np.nan) for w in request.weights)))
    moments = [
        reduce(operator.mul, (coordinates[j] for j in product), weight)
        for weight in weights
        for product in products
    ]
    if request.spread:
        moments = [nw.col(name) for name in query.add(*moments)]
        moments += [
            moments[i] * moments[j] for i, j in zip(*np.tril_indices(len(moments)), strict=True)
        ]
    return [nw.len(), *(moment.sum() for moment in moments)]


def _moments(sums: FloatArray, width: int, request: Request) -> tuple[FloatArray, list[FloatArray]]:
    """Each cell's count and, for each weight, an array of cells × units × moments."""
    counts, sums = sums[:, 0], sums[:, 1:]
    for weight, total in zip(request.weights, sums.sum(axis=0)[::width], strict=False):
        if not np.isfinite(total):
            raise DataError(f"{weight} is missing or infinite in some rows. Correct the values.")
    rows = len(sums) * width * (2 * width if request.spread else 1)
    numbers = rows * (len(request.weights) + len(request.measured))
    _limits.within(numbers, _limits.ENGINE_FIGURES, "numbers to hold in memory", _FEWER)
    if not request.spread:
        return counts, np.split(sums[:, None, :], len(request.weights), axis=2)
    products = np.empty((len(sums), width, width))
    first, second = np.tril_indices(width)
    products[:, first, second] = products[:, second, first] = sums[:, width:]
    return counts, [spread_units(counts, sums[:, :width], products)]
