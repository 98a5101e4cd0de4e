"""Evaluate a syntax tree on a table, through a fixed list of operators and functions."""

from __future__ import annotations

import inspect
from functools import cache
from typing import Any

import numpy as np
from attrs import field, frozen

from .._arrays import BoolArray, FloatArray
from .._errors import FormulaError, nearest
from . import operators
from .context import Context
from .functions import FUNCTIONS, SYNONYMS
from .stand_in_table import ready_made
from .syntax import Call, Chain, Group, Name, Node, Number, Text, Truth, Unary
from .table import Table
from .values import Factor, Logical, Value, as_factor, as_numbers, length, take

# R's constants that a column of the same name hides.
_FALLBACKS: dict[str, Node] = {"T": Truth(True), "F": Truth(False), "pi": Number(np.pi)}
_CONTRASTS = ("treatment", "sum", "helmert", "poly")
_MAKE_FACTORS = {"factor", "as.factor", "ordered", "interaction", "C"}


@frozen
class Scope:
    """A table to evaluate on.

    Values always have every row. `domain` marks the rows from which functions such as factor()
    and poly() learn, and `memory` keeps what they learnt.
    """

    table: Table
    domain: BoolArray | None = None
    memory: dict[Call, Any] = field(factory=dict)

    def column(self, node: Node) -> Value:
        """The value of `node`, with one entry per row."""
        node = ready_made(self.table, node)
        if isinstance(node, Name) and node.name in self.table:
            return self.table.value(node.name)
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        rows = len(self.table)
        if length(value) == rows:
            return value
        if length(value) != 1:
            raise FormulaError(
                f"{node} has {length(value)} values, not one for each of {rows} rows."
            )
        return take(value, np.zeros(rows, dtype=np.intp))

    def numbers(self, node: Node) -> FloatArray:
        """A column that must be numeric or logical."""
        return as_numbers(self.column(node), node)

    def factor(self, node: Node) -> Factor:
        """A column that groups the rows."""
        node = ready_made(self.table, node)
        if isinstance(node, Name):
            return self.table.factor(node.name)
        return as_factor(self.column(node), node)

    @staticmethod
    def constant(node: Node) -> Value:
        """The value, of any length, of an expression that reads no column."""
        with np.errstate(all="ignore"):
            return Scope(Table({}))._evaluate(node)

    def _evaluate(self, node: Node) -> Value:
        node = ready_made(self.table, node)
        match node:
            case Name(name) if name in _FALLBACKS and name not in self.table:
                return self._evaluate(_FALLBACKS[name])
            case Name(name):
                return self.table.value(name)
            case Number(number):
                return np.array([number])
            case Truth(truth):
                return Logical(np.array([truth], dtype=np.float64))
            case Text(text):
                return Factor(np.zeros(1, np.intp), np.array([text], dtype=object), declared=False)
            case Group(inner):
                return self._evaluate(inner)
            case Unary(operator, operand):
                return operators.unary(operator, self._evaluate(operand), operand)
            case Chain(operands):
                value = self._evaluate(operands[0])
                for operator, operand in node.steps():
                    other = self._evaluate(operand)
                    value = operators.binary(operator, value, other, (operands[0], operand))
                return value
        assert isinstance(node, Call)
        return self._call(node)

    def _call(self, call: Call) -> Value:
        name, given = bind_arguments(call)

        def evaluate(node: Node) -> Value:
            value = self._evaluate(node)
            # Long integer ids would merge as float64.
            exact = name in _MAKE_FACTORS and isinstance(node, Name) and node.name in self.table
            return self.factor(node) if exact and isinstance(value, np.ndarray) else value

        others = [evaluate(node) for node in given.pop("others", ())]
        values = {key: evaluate(node) for key, node in given.items()}
        first = [values.pop("x")] if others else []
        return FUNCTIONS[name](Context(call, self.domain, self.memory), *first, *others, **values)


def bind_arguments(call: Call) -> tuple[str, dict[str, Any]]:
    """A call's function, and its arguments by name; `others` holds any further positional ones."""
    name = SYNONYMS.get(call.function, call.function)
    if name not in FUNCTIONS:
        raise FormulaError(
            f"{call.function}() is not a function of formulas, which never run Python code. "
            f"{nearest(name, FUNCTIONS, '{}()')} Or add the column with update()."
        )
    plain = _spell_out_contrast(call) if name == "C" else call
    keywords = {key.replace(".", "_"): node for key, node in plain.keywords}
    signature = _signature(name)
    try:
        given = dict(signature.bind(None, *plain.arguments, **keywords).arguments)
    except TypeError as error:
        accepted = ", ".join(list(signature.parameters)[1:]).replace("_", ".")
        raise FormulaError(f"In {call}: {error}. Its arguments are {accepted}.") from None
    del given["context"]
    return name, given


@cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(FUNCTIONS[name])


def _spell_out_contrast(call: Call) -> Call:
    """C(x, Treatment('a')) as C(x, contrast = 'treatment', reference = 'a')."""
    keywords = dict(call.keywords)
    given = call.arguments[1] if len(call.arguments) > 1 else keywords.get("contrast")
    if given is None:
        return call
    spelt = given.function if isinstance(given, Call) else str(given).strip('"')
    kind = spelt.lower().removeprefix("contr.")
    options = given.children() if isinstance(given, Call) else ()
    if kind not in _CONTRASTS or len(options) > (kind == "treatment") or len(call.arguments) > 2:
        raise FormulaError(
            f"In {call}: the contrast must be Treatment(reference), Sum, Helmert or Poly."
        )
    keywords["contrast"] = Text(kind)
    if options:
        keywords["reference"] = options[0]
    return Call("C", call.arguments[:1], tuple(keywords.items()))
