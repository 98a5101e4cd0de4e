"""A design whose rows stay in a database engine.

It holds an outline of the design in memory: an ordinary design with a row per cluster or, where
rows are sampled, per stratum. For each estimate it becomes an ordinary design on stand-in rows.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from .._arrays import IntArray, first_member, group_sum
from .._errors import DataError, DesignError, SurveyError, one_of, warn
from .._formula.design_terms import DesignTerms, StageTerms, design_terms
from .._formula.evaluate import Scope
from .._formula.keys import locate
from .._formula.parser import parse_right
from .._formula.stand_in_table import copies_of
from .._formula.syntax import Call, Chain, Name, Node, Number
from .._formula.table import Table
from .._formula.values import missing
from .._layout import Summary
from .._variance.multistage import LONELY_RULES
from .._variance.specs import VarianceSpec
from .describe import describe
from .design import COLLECT, Design, as_design
from .rank import rank
from .stages import Stage
from .supplied import Supplied

if TYPE_CHECKING:
    from .._engine.checks import WeightRange
    from .._engine.reduction import Reduction
    from .._engine.source import Source

_ONE = Number(1)


@frozen(eq=False)
class Weighting:
    """A weighting step, to be done on the stand-in rows, and the variables that it groups by."""

    apply: Callable[[Design], Design]
    grouped: tuple[Node, ...]
    description: str


@frozen(eq=False)
class Plan:
    """All that turns an engine's table into stand-in rows. Expressions are over stored columns."""

    source: Source
    outline: Design
    # The expressions that find a row's place in the outline.
    path: tuple[Node, ...]
    # The part of the weight that the outline doesn't give.
    weight: Node
    figures: WeightRange
    # Subsets' conditions and weighting steps, in the order in which they were applied.
    history: tuple[Node | Weighting, ...] = ()

    @property
    def conditions(self) -> list[Node]:
        return [event for event in self.history if isinstance(event, Node)]

    @property
    def steps(self) -> list[Weighting]:
        return [event for event in self.history if isinstance(event, Weighting)]

    @property
    def replicates(self) -> list[Node]:
        supplied = self.outline._replicates
        names = [Name(name) for name in (() if supplied is None else supplied.column_names)]
        if supplied is None or supplied.combined:
            return [*names]
        return [Chain((name, Call("I", (self.weight,))), ("*",)) for name in names]


class EngineDesign(Design):
    """What `Design` and `svrepdesign` give for a DuckDB relation, a LazyFrame or a Spark table."""

    __slots__ = ("_plan",)
    _plan: Plan

    def __init__(
        self,
        formula: object,
        data: object,
        *,
        frame: object = None,
        variance: VarianceSpec = None,
        lonely_psu: str = "fail",
        adjust_domain_lonely: bool = False,
    ) -> None:
        from .._engine.checks import weight_range
        from .._engine.source import Source

        terms, source = design_terms(formula), Source.of(data)
        one_of(lonely_psu, LONELY_RULES, "lonely_psu")
        outer, weight = _split_weight(terms, frame is not None)
        figures = weight_range(source, weight)
        if figures.negative:
            raise DataError(
                f"{weight} is negative in {figures.negative:,} of the data's rows. "
                "Correct the values, or remove those rows."
            )
        if terms.weights is None and weight != _ONE and figures.smallest < 1:
            raise DataError(f"probs({terms.stages[-1].probs}) has values above 1. Correct them.")
        outline = Design(
            str(outer),
            _outline_table(source, outer, frame is not None),
            frame=frame,
            variance=variance,
            lonely_psu=lonely_psu,
            adjust_domain_lonely=adjust_domain_lonely,
        )
        outline = outline._replace(formula=formula if isinstance(formula, str) else str(terms))
        path = (n for s in terms.stages for n in (*s.strata, s.cluster, s.hit) if n is not None)
        history = (_any_weight([weight]),) if figures.zeros else ()
        self._hold(Plan(source, outline, tuple(dict.fromkeys(path)), weight, figures, history))

    def _hold(self, plan: Plan) -> EngineDesign:
        shared = ("formula", "lonely_psu", "adjust_domain_lonely", "_terms", "_methods")
        self._fill(_plan=plan, _cache={}, **{name: getattr(plan.outline, name) for name in shared})
        return self

    def _with(self, **changes: Any) -> EngineDesign:
        return object.__new__(EngineDesign)._hold(evolve(self._plan, **changes))

    def __getattr__(self, name: str) -> NoReturn:
        # The fields that hold rows are never set, so no code can use them by mistake.
        if name in Design.__slots__:
            raise DesignError(COLLECT)
        raise AttributeError(name)

    def __reduce__(self) -> NoReturn:
        raise DesignError("A design on a database engine doesn't pickle. Its results do.")

    def summary(self) -> Summary:
        plan, outline = self._plan, self._plan.outline
        figures = plan.figures
        lines = [f"Rows: {figures.rows}, in {plan.source.frame.implementation}"]
        if plan.weight != _ONE and (outline._weights == 1).all() and not plan.history:
            lines.append(
                f"Weights: {figures.smallest:.5g} to {figures.largest:.5g}, "
                f"adding up to {figures.total:.7g}"
            )
        for event in plan.history:
            lines.append(event.description if isinstance(event, Weighting) else f"Domain: {event}")
        return describe(self.formula, outline._stages, self._methods, lines)

    def join(self, table: object, on: str | list[str]) -> NoReturn:
        raise DesignError("Join the table in the engine, before making the design.")

    def _subset(self, condition: object) -> EngineDesign:
        from .._engine.expressions import Query

        node = self._plan.source.resolve(_expression(condition))
        Query(self._plan.source).condition(node)
        return self._with(history=(*self._plan.history, node))

    def _update(self, columns: Mapping[str, object]) -> EngineDesign:
        from .._engine.expressions import Query
        from .._engine.keys import Keys

        source = self._plan.source
        weighted_by = {c for step in self._plan.steps for n in step.grouped for c in n.columns()}
        for name, given in columns.items():
            if name in weighted_by:
                raise DesignError(
                    f"The design is weighted on '{name}'. Give the column a new name."
                )
            source = source.defining(name, _expression(given))
            Keys(Query(source)).group_by(source.defined[name])
            if name in parse_right(self.formula).columns() and source.defined[name].columns() != [
                name
            ]:
                warn(
                    f"'{name}' is in the design formula, but update() leaves the design as it was."
                )
            elif name in self._plan.weight.columns():
                warn(f"'{name}' is a weight, but update() leaves the weights as they were.")
        return self._with(source=source)

    def _weighted(self, step: Weighting) -> EngineDesign:
        """The design after a step, which is tried at once so that its errors come now."""
        design = self._with(history=(*self._plan.history, step))
        design._stand_ins()
        return design

    def _stand_ins(
        self,
        measured: Sequence[Node] = (),
        grouped: Sequence[Node] = (),
        terms: Sequence[tuple[Node, ...]] | None = None,
    ) -> Design:
        """An ordinary design that gives the same totals of `measured` by `grouped`.

        With a model's `terms`, it also gives the same regression.
        """
        from .._engine.reduction import Request, reduce_rows

        plan, outline = self._plan, self._plan.outline
        request = Request(
            weights=[plan.weight, *plan.replicates],
            design=plan.path,
            conditions=plan.conditions,
            grouped=[*grouped, *(node for step in plan.steps for node in step.grouped)],
            measured=measured,
            terms=terms,
            spread=outline._stages[-1].unit is None and outline._replicates is None,
        )
        rows = reduce_rows(plan.source, request)
        place = _place_in_outline(plan, rows)
        weights = rows.weights[0] * outline._weights[place][rows.cell]
        design = outline._replace(
            _table=rows.table,
            _stages=tuple(_on_stand_ins(stage, place, rows) for stage in outline._stages),
            _domain=None,
            _weights=weights,
            _base_weights=weights,
            _replicates=self._supplied(rows),
            _cache={},
        )
        flags = iter(rows.conditions)
        for event in plan.history:
            if isinstance(event, Weighting):
                design = event.apply(design)
            else:
                design = design._within(next(flags)[rows.cell])
        return design

    def _supplied(self, rows: Reduction) -> Supplied | None:
        supplied = self._plan.outline._replicates
        if not isinstance(supplied, Supplied):
            return None
        frame = pd.DataFrame(dict(zip(supplied.names, rows.weights[1:], strict=True)), copy=False)
        df = self._replicate_df() if supplied.df is None else supplied.df
        return evolve(supplied, table=Table(frame), include_weights=True, in_data=False, df=df)

    def _replicate_df(self) -> int:
        """Stand-in rows are too few to show the replicates' rank, so the engine is asked."""
        from .._engine.checks import sketch

        plan = self._plan
        if "df" not in self._cache:
            sketches, found = list[pd.DataFrame](), 0
            while len(sketches) < 4 and found < len(plan.replicates):
                sketches.append(
                    sketch(plan.source, plan.replicates, plan.conditions, len(sketches))
                )
                found = rank(list(pd.concat(sketches).to_numpy().T))
            self._cache["df"] = max(found - 1, 0)
        return int(self._cache["df"])


def in_memory(
    design: Design,
    measured: Sequence[Node] = (),
    grouped: Sequence[Node] = (),
    terms: Sequence[tuple[Node, ...]] | None = None,
) -> Design:
    """The design itself or, if its rows are in an engine, its stand-ins for these variables."""
    if isinstance(design, EngineDesign):
        return design._stand_ins(measured, grouped, terms)
    return as_design(design)


def column_names(design: Design) -> list[str]:
    """The columns of a design's data, wherever that is."""
    if isinstance(design, EngineDesign):
        return design._plan.source.names
    return as_design(design)._table.names


def with_replicates(source: Source, outline: Design, weight: Node) -> EngineDesign:
    """A design with supplied replicates. `outline` has their description, on any one row."""
    from .._engine.checks import weight_range

    figures = weight_range(source, weight)
    if figures.negative:
        warn(
            f"{weight} is negative in {figures.negative:,} rows. Check that it is no missing code."
        )
    plan = Plan(source, outline._replace(_weights=np.ones(1)), (), weight, figures)
    if figures.zeros:
        plan = evolve(plan, history=(_any_weight([weight, *plan.replicates]),))
    return object.__new__(EngineDesign)._hold(plan)


def _any_weight(weights: Sequence[Node]) -> Node:
    if len(weights) == 1:
        return Chain((weights[0], Number(0)), ("!=",))
    sizes = tuple(Call("abs", (weight,)) for weight in weights)
    return Chain((Call("pmax", sizes), Number(0)), (">",))


def _expression(given: object) -> Node:
    if not isinstance(given, str):
        raise DesignError(
            "The design's rows are in a database engine, so give an expression such as 'age > 17', "
            f"not {type(given).__name__}."
        )
    return parse_right(given)


def _split_weight(terms: DesignTerms, has_frame: bool) -> tuple[DesignTerms, Node]:
    """The terms that are the same throughout a cluster or stratum, and the rest of the weight."""
    *above, last = terms.stages
    if last.cluster is not None:
        needs_weight = last.pps or last.method == "poisson"
        sourced = last.probs or last.total or (has_frame and last.size) or above
        if terms.weights is None or (needs_weight and not sourced):
            return terms, _ONE
        return evolve(terms, weights=_ONE), terms.weights
    plain = last.method in (None, "replace") or (last.method == "srs" and last.probs is None)
    if last.pps or not plain:
        raise DesignError(
            "In a database engine, pps() and method() need a cluster() in their stage: their "
            f"variances compare single units, and here those are rows. {COLLECT}"
        )
    by_row = Chain((_ONE, Call("I", (last.probs,))), ("/",)) if last.probs else _ONE
    last = evolve(last, probs=last.probs and _ONE, order=(), serpentine=False)
    return DesignTerms((*above, last), terms.weights and _ONE), terms.weights or by_row


def _columns_of(stage: StageTerms) -> list[Node | None]:
    sizes = [stage.fpc, stage.probs, stage.size, stage.total, stage.sum_sq, stage.sum_cube]
    return [*stage.strata, stage.cluster, stage.hit, *sizes, *stage.order]


def _outline_table(source: Source, terms: DesignTerms, has_frame: bool) -> Table:
    """Each combination of the design's columns. Its checks then run on these few rows."""
    from .._engine.reduction import Request, reduce_rows

    nodes = [n for stage in terms.stages for n in _columns_of(stage)] + [terms.weights]
    # A frame can supply columns that the data lacks.
    known = [
        node
        for node in dict.fromkeys(nodes)
        if node and node.columns() and not (has_frame and set(node.columns()) - set(source.names))
    ]
    rows = reduce_rows(source, Request([_ONE], design=known))
    for node in known:
        if (absent := missing(Scope(rows.design).column(node))).any():
            raise DataError(
                f"{node} is missing in {rows.counts[absent].sum():,.0f} of the data's rows. "
                "Fill it in, or remove those rows."
            )
    return rows.design


def _place_in_outline(plan: Plan, rows: Reduction) -> IntArray:
    """Each cell's row in the outline."""
    outline = plan.outline._table
    place, expected = np.zeros(len(rows.counts), dtype=np.intp), np.array([plan.figures.rows])
    if plan.path:
        cells, known = ([Scope(t).factor(n) for n in plan.path] for t in (rows.design, outline))
        place = locate(cells, known)
        expected = group_sum(locate(known, known), np.asarray(copies_of(outline)), len(outline))
    if (place < 0).any() or not np.array_equal(
        group_sum(place, rows.counts, len(expected)), expected
    ):
        raise SurveyError("The engine's table has changed since the design was made. Make it anew.")
    return place


def _on_stand_ins(stage: Stage, place: IntArray, rows: Reduction) -> Stage:
    """A stage of the outline, for the stand-in rows."""
    if stage.unit is not None:
        return evolve(stage, unit=stage.unit[place][rows.cell])
    cell = rows.cell[first_member(rows.unit, int(rows.unit[-1]) + 1)]
    units, row = stage.units, place[cell]
    units = evolve(
        units,
        stratum=units.stratum[row],
        fraction=units.fraction[row],
        probs=None,
        copies=rows.counts[cell] * len(rows.counts) / len(cell),
    )
    return Stage(stage.terms, rows.unit, units)
