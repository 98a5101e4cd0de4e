"""Functions that derive one design from another, or read it."""

from __future__ import annotations

import numpy as np

from .._arrays import BoolArray, FloatArray, read_only
from .._errors import ArgumentError, one_of, warn
from .._formula.evaluate import Scope
from .._formula.keys import locate
from .._formula.parser import parse_right
from .._formula.table import Table, to_column, to_value
from .._formula.values import Logical, missing
from .._variance.replication import ReplicationMethod
from .design import Design, as_design
from .in_engine import EngineDesign, in_memory
from .inference import inference, replicator_of
from .outside import per_row


def subset(design: Design, condition: object) -> Design:
    """A domain of the design, whose variances still account for the whole sample.

    `condition` is an R expression, a boolean per row, or a function that makes those from the
    data. Rows where it is missing are left out.

    >>> from svydesign import Design, subset, svytotal
    >>> design = Design("~ weights(w)", {"y": [1, 2, 6], "w": 10})
    >>> svytotal("~y", subset(design, "y > 1")).coef.item()
    80.0
    """
    if isinstance(design, EngineDesign):
        return design._subset(condition)
    return as_design(design)._within(rows_where(design, condition))


def rows_where(design: Design, condition: object) -> BoolArray:
    """The rows for which a condition is true."""
    if isinstance(condition, str):
        value = design._scope().column(parse_right(condition))
    else:
        given = condition(design.to_frame()) if callable(condition) else condition
        value = to_value(per_row(given, design.to_frame().index, "The condition"))
    if isinstance(value, Logical):
        return np.asarray(value.values == 1)
    if missing(value).all():
        return np.zeros(len(design._table), dtype=bool)
    raise ArgumentError(
        "The condition must be true or false for each row. Write a comparison, such as 'x == 1'."
    )


def update(design: Design, /, **columns: object) -> Design:
    """The design with new or replaced columns. Its stages and weights stay as they are.

    Each column is an R expression, a value per row, or a function of the data, and may use the
    columns before it.

    >>> from svydesign import Design, svytotal, update
    >>> design = Design("~ weights(w)", {"y": [1, 2, 6], "w": 10})
    >>> svytotal("~square", update(design, square="y^2")).coef.item()
    410.0
    """
    if isinstance(design, EngineDesign):
        return design._update(columns)
    table = as_design(design)._table
    for name, given in columns.items():
        frame = table.to_frame()
        if isinstance(given, str):
            frame[name] = to_column(Scope(table, design._scope().domain).column(parse_right(given)))
        else:
            values = given(table.to_frame()) if callable(given) else given
            frame[name] = per_row(values, frame.index, f"Column '{name}'").array
        table = Table(frame)
    replicates = () if design._replicates is None else design._replicates.column_names
    for name in columns.keys() & {*parse_right(design.formula).columns(), *replicates}:
        if name in design._table and not _same_role(design._table, table, name):
            role = "a replicate weight" if name in replicates else "in the design formula"
            warn(
                f"'{name}' is {role}, but update() leaves the stages and weights "
                "as they were. To change those, make a new Design."
            )
    return design._replace(_table=table)


def _same_role(before: Table, after: Table, name: str) -> bool:
    """Whether a column kept its numbers or, if it has become a factor, its groups."""
    old, new = before.value(name), after.value(name)
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return np.array_equal(old, new, equal_nan=True)
    groups = [locate([table.factor(name)], [table.factor(name)]) for table in (before, after)]
    return np.array_equal(groups[0], groups[1])


def weights(design: Design, type: str = "sampling") -> FloatArray:
    """The final weight of every row, read-only; 0 outside a subset.

    For a replicate design, `type="analysis"` gives the replicates' final weights, with a column
    for each. "replication" gives them as factors for the sampling weights, unless they were
    supplied with those included.

    >>> from svydesign import Design, weights
    >>> weights(Design("~ probs(p)", {"p": [0.5, 0.1]}))
    array([ 2., 10.])
    """
    full = as_design(design)._weights
    if one_of(type, ("sampling", "analysis", "replication"), "type") == "sampling":
        return full.view()
    if type == "analysis" and not isinstance(design.variance, ReplicationMethod):
        return full.view()
    method = replicator_of(design, None, "type='replication'")
    matrix = method.weights()
    if type == "replication" and not method.replicates.combined:
        matrix /= np.where(full == 0, np.inf, full)[:, None]
    return read_only(matrix)


def degf(design: Design) -> int:
    """The degrees of freedom: first-stage units minus strata, among those in the domain.

    With replicates it is the rank of their weights in the domain, less 1, as in R.

    >>> from svydesign import Design, datasets, degf
    >>> degf(Design("~ cluster(dnum) + weights(pw)", datasets.load("apiclus1")))
    14
    """
    design = in_memory(design)
    return inference(design, None).degrees_of_freedom(design._domain)
