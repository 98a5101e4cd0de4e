"""Columns that group the rows. The engine finds their values; factors are then made in memory."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._formula.evaluate import Scope, bind_arguments
from .._formula.syntax import Call, Group, Name, Node
from .._formula.table import Table, to_column
from .expressions import Query, unsupported

_MAKE_FACTORS = {"factor", "as.factor", "as.character", "ordered", "relevel", "interaction", "C"}


def factor_inputs(node: Node) -> tuple[Node, ...] | None:
    """For a call that only relabels or crosses its inputs: those inputs."""
    if isinstance(node, Call) and node.function in _MAKE_FACTORS:
        given = bind_arguments(node)[1]
        return (given["x"], *given.get("others", ()))
    return None


def _bare(node: Node) -> Node:
    while isinstance(node, Group) or (isinstance(node, Call) and node.function == "I"):
        node = node.inner if isinstance(node, Group) else bind_arguments(node)[1]["x"]
    return node


def _is_cut(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "cut"


def _with_inputs(call: Call, changed: dict[Node, Node]) -> Call:
    arguments = tuple(changed.get(node, node) for node in call.arguments)
    return Call(call.function, arguments, tuple((k, changed.get(v, v)) for k, v in call.keywords))


class Keys:
    """The grouping columns of one query."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.names: list[str] = []
        self._known: dict[Node, Node] = {}
        self._levels: dict[str, list[str]] = {}

    def add(self, expr: nw.Expr) -> str:
        self.names += self.query.add(expr)
        return self.names[-1]

    def is_numeric(self, node: Node) -> bool:
        """Whether an expression can be totalled, and need not split the cells."""
        node = _bare(node)
        if factor_inputs(node) is not None or _is_cut(node) or self.reads_only_labels(node):
            return False
        return self.query.compile(node).kind == "number"

    def is_factor(self, node: Node) -> bool:
        """Whether an expression that splits the cells has levels, rather than a number for each."""
        node = _bare(node)
        if isinstance(node, Call) and _is_cut(node):
            return str(bind_arguments(node)[1].get("labels")) not in ("FALSE", "F")
        return not self.reads_only_labels(node)

    def reads_only_labels(self, node: Node) -> bool:
        """as.numeric() of text needs all its levels, which only the grouped result has."""
        if not (isinstance(node, Call) and node.function in ("as.numeric", "as.integer")):
            return False
        return not self.is_numeric(bind_arguments(node)[1]["x"])

    def group_by(self, node: Node) -> Node:
        """Split the cells by an expression. Gives the same expression over the keys."""
        node = _bare(node)
        if node not in self._known:
            self._known[node] = self._over_keys(node)
        return self._known[node]

    def _over_keys(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in self.query.source.stored:
            column, dtype = self.query.source.column(node.name)
            # These stay as they are: long ids would merge as doubles.
            exact = dtype.is_integer() or dtype == nw.Decimal
            key = self.add(column if exact else self.query.compile(node).expr)
            if isinstance(dtype, nw.Enum):
                self._levels[key] = list(dtype.categories)
            return Name(key)
        if not isinstance(node, Call):
            return Name(self.add(self.query.compile(node).expr))
        given = bind_arguments(node)[1]
        if _is_cut(node):
            return _with_inputs(node, {given["x"]: Name(self.add(self._place(node, given)))})
        inputs = (given["x"],) if self.reads_only_labels(node) else factor_inputs(node)
        if inputs is None:
            return Name(self.add(self.query.compile(node).expr))
        return _with_inputs(node, {part: self.group_by(part) for part in inputs})

    def _place(self, call: Call, given: dict[str, Any]) -> nw.Expr:
        """One number for all values that cut() treats alike: a break, or a point between two."""
        breaks = self.query.constant(given["breaks"])
        if not isinstance(breaks, np.ndarray) or len(breaks) < 2:
            raise unsupported(str(call), "list the breaks with c(...)")
        x = self.query.named(self.query.numbers(given["x"]))
        edges = sorted({-math.inf, *breaks[~np.isnan(breaks)].tolist(), math.inf})
        # Each value matches one case, and missing ones match none.
        cases = [nw.when(x == edge).then(edge) for edge in edges]
        for low, high in pairwise(edges):
            inside = float(np.nextafter(low, high) if high < math.inf else np.nextafter(high, low))
            cases.append(nw.when((x > low) & (x < high)).then(inside))
        return nw.coalesce(*(case.cast(nw.Float64) for case in cases))

    def scope(self, found: pd.DataFrame) -> Scope:
        """Where expressions over the keys are evaluated, once the engine has returned them."""
        declared = {k: pd.Categorical(found[k], levels) for k, levels in self._levels.items()}
        return Scope(Table(found.assign(**declared)))


def column_of(scope: Scope, node: Node) -> Any:
    """An expression over the keys as an array with a value per cell."""
    if isinstance(node, Name):
        return scope.table.series(node.name).array
    return pd.Series(to_column(scope.column(node))).array
