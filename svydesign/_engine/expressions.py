"""R expressions as narwhals expressions, with R's missing values on every engine.

Engines disagree about NaN, so it never survives an operation: missing is always null.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import narwhals as nw

from .._errors import DataError, FormulaError
from .._formula.evaluate import Scope, bind_arguments
from .._formula.syntax import Call, Chain, Group, Name, Node, Unary
from .._formula.values import (
    Factor,
    Logical,
    Value,
    as_factor,
    as_numbers,
    missing,
    parse_number,
    spell_level,
)
from .source import Source

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": operator.and_,
    "|": operator.or_,
}
_BASES = {"log2": 2.0, "log10": 10.0}


class Compiled(NamedTuple):
    expr: nw.Expr
    # "number", "logical", "text", or "date" for text that sorts the same everywhere.
    kind: str


def _number(value: float) -> nw.Expr:
    return nw.lit(None if math.isnan(value) else value, nw.Float64())


def _floor(x: nw.Expr) -> nw.Expr:
    # Spark's floor gives an integer, which overflows; large doubles are whole already.
    small = x.abs() < 2.0**52
    return nw.when(small).then(nw.when(small).then(x).floor().cast(nw.Float64)).otherwise(x)


class Query:
    """A source's frame with the columns that one call needs. Nodes must be resolved."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.frame = source.frame
        self._added = 0
        self._compiled: dict[Node, Compiled] = {}

    def add(self, *exprs: nw.Expr) -> list[str]:
        """Name expressions, so that using one several times doesn't make the query grow."""
        names = [f"e{self._added + i}" for i in range(len(exprs))]
        self._added += len(exprs)
        if exprs:
            self.frame = self.frame.with_columns(**dict(zip(names, exprs, strict=True)))
        return names

    def named(self, expr: nw.Expr) -> nw.Expr:
        return nw.col(self.add(expr)[0])

    def _clean(self, expr: nw.Expr) -> nw.Expr:
        return self.named(self.named(expr).fill_nan(None))

    def constant(self, node: Node) -> Value | None:
        """The value of an expression that reads no column."""
        known = self.source.stored
        if any(name in known or name not in ("T", "F", "pi") for name in node.columns()):
            return None
        return Scope.constant(node)

    def numbers(self, node: Node) -> nw.Expr:
        return self._as_numbers(self.compile(node), node)

    def condition(self, node: Node) -> nw.Expr:
        """True where a logical expression is true, and false where it is false or missing."""
        value = self.compile(node)
        if value.kind != "logical":
            raise FormulaError(f"{node} must be true or false. Write a comparison, such as x == 1.")
        return value.expr.fill_null(False)

    def compile(self, node: Node) -> Compiled:
        if node not in self._compiled:
            self._compiled[node] = self._compile(node)
        return self._compiled[node]

    def _compile(self, node: Node) -> Compiled:
        if (value := self.constant(node)) is not None:
            return self._literal(value, node)
        match node:
            case Name(name):
                return self._column(name)
            case Group(inner):
                return self.compile(inner)
            case Unary("!", operand):
                return Compiled(~self._as_truth(self.compile(operand), operand), "logical")
            case Unary(sign, operand):
                return Compiled(self.numbers(operand) * (-1.0 if sign == "-" else 1.0), "number")
            case Chain():
                return self._chain(node)
        assert isinstance(node, Call)
        return self._call(node)

    def _column(self, name: str) -> Compiled:
        column, dtype = self.source.column(name)
        if dtype == nw.Boolean:
            return Compiled(column, "logical")
        if dtype.is_numeric():
            column = column.cast(nw.Float64)
            return Compiled(column.fill_nan(None) if dtype.is_float() else column, "number")
        if dtype not in (nw.String, nw.Categorical, nw.Enum, nw.Date):
            raise DataError(f"Column '{name}' is of type {dtype}. Cast it to a number or to text.")
        return Compiled(column.cast(nw.String), "date" if dtype == nw.Date else "text")

    def _literal(self, value: Value, node: Node) -> Compiled:
        if len(missing(value)) != 1:
            raise FormulaError(f"{node} has several values. To test for any, write x %in% {node}.")
        if isinstance(value, Factor):
            text = None if value.codes[0] < 0 else value.labels[value.codes[0]]
            return Compiled(self.named(nw.lit(text, nw.String())), "text")
        number = self.named(_number(float(as_numbers(value, node)[0])))
        logical = isinstance(value, Logical)
        return Compiled(number != 0, "logical") if logical else Compiled(number, "number")

    def _as_numbers(self, value: Compiled, node: Node) -> nw.Expr:
        if value.kind not in ("number", "logical"):
            raise DataError(f"{node} must be numeric, but is text. Cast it in the engine.")
        return value.expr if value.kind == "number" else value.expr.cast(nw.Float64)

    def _as_truth(self, value: Compiled, node: Node) -> nw.Expr:
        return value.expr if value.kind == "logical" else self._as_numbers(value, node) != 0

    def _chain(self, chain: Chain) -> Compiled:
        first = chain.operands[0]
        by_label = chain.operators[0] in ("==", "!=", "%in%")
        left = self.compile(_unwrapped(first) if by_label else first)
        for symbol, operand in chain.steps():
            if symbol == "%in%" or (by_label and self.constant(operand) is not None):
                left = self._among(left, symbol, operand)
            else:
                left = self._binary(symbol, left, self.compile(operand), first, operand)
        return left

    def _among(self, left: Compiled, symbol: str, node: Node) -> Compiled:
        """Compare with constants, which like R we turn into the type of the column."""
        value = self.constant(node)
        if value is None:
            raise unsupported(f"%in% {node}", "list the values with c(...)")
        if symbol != "%in%":
            self._literal(value, node)
        factor = as_factor(value, node).used()
        wanted: list[Any] = factor.labels
        if left.kind in ("number", "logical"):
            left = Compiled(self._as_numbers(left, node), "number")
            wanted = [float(level) for level in factor.levels if not isinstance(level, str)]
            if isinstance(value, Factor):
                spelt = {label: parse_number(label) for label in factor.labels}
                wanted = [x for label, x in spelt.items() if spell_level(x) == label and x == x]
        absent, x = bool(missing(value).any()), left.expr
        found = x.is_in(wanted) if wanted else x != x
        if symbol == "%in%":
            return Compiled(found.fill_null(absent), "logical")
        found = found if symbol == "==" else ~found
        return Compiled(nw.when(~x.is_null() & (not absent)).then(found), "logical")

    def _binary(self, symbol: str, left: Compiled, right: Compiled, *nodes: Node) -> Compiled:
        sides = list(zip((left, right), nodes, strict=True))
        if symbol in ("&", "|"):
            return Compiled(_OPERATORS[symbol](*(self._as_truth(*s) for s in sides)), "logical")
        kinds = {left.kind, right.kind}
        if symbol[0] in "<>=!":
            if kinds <= {"text", "date"}:
                if symbol[0] in "<>" and "date" not in kinds:
                    raise unsupported(f"Ordering text with {symbol}", "use %in% c(...)")
                return Compiled(_OPERATORS[symbol](left.expr, right.expr), "logical")
            return Compiled(_OPERATORS[symbol](*(self._as_numbers(*s) for s in sides)), "logical")
        if symbol == ":":
            raise FormulaError(
                "In an expression, a:b counts from one number to another, as in 1:5."
            )
        a, b = (self._as_numbers(*side) for side in sides)
        if symbol in _OPERATORS:
            result = _OPERATORS[symbol](a, b)
            if symbol == "^":  # These are 1 in R even if the other side is missing.
                result = nw.when((a == 1) | (b == 0)).then(1.0).otherwise(result)
            return Compiled(self._clean(result), "number")
        quotient = self._clean(nw.when(b == 0).then(a * math.inf).otherwise(a / b))
        if symbol != "/":
            quotient = self.named(_floor(quotient))
        return Compiled(self._clean(a - quotient * b) if symbol == "%%" else quotient, "number")

    def _call(self, call: Call) -> Compiled:
        name, given = bind_arguments(call)
        if name == "ifelse":
            return self._ifelse(given["test"], given["yes"], given["no"])
        x = given["x"]
        if name in ("I", "offset"):
            return self.compile(x)
        if name == "is.na":
            return Compiled(self.compile(_unwrapped(x)).expr.is_null(), "logical")
        if name in ("pmin", "pmax"):
            parts = [self.numbers(node) for node in (x, *given.get("others", ()))]
            choose = nw.min_horizontal if name == "pmin" else nw.max_horizontal
            extreme = choose(*parts) if parts[1:] else parts[0]
            if not self._option(given.get("na_rm"), 0):
                complete = reduce(operator.and_, (~part.is_null() for part in parts))
                extreme = nw.when(complete).then(extreme)
            return Compiled(self.named(extreme), "number")
        return Compiled(self._clean(self._arithmetic(name, given, call)), "number")

    def _option(self, node: Node | None, default: float) -> float:
        if node is None:
            return default
        value = self.constant(node)
        if value is None or isinstance(value, Factor) or len(missing(value)) != 1:
            raise FormulaError(f"{node} must be one number here.")
        return float(as_numbers(value, node)[0])

    def _arithmetic(self, name: str, given: dict[str, Any], call: Call) -> nw.Expr:
        functions: dict[str, Callable[[nw.Expr], nw.Expr]] = {
            "as.numeric": lambda x: x,
            "as.integer": lambda x: (
                nw.when(x < 0).then(_floor(x * -1.0) * -1.0).otherwise(_floor(x))
            ),
            "abs": nw.Expr.abs,
            "exp": nw.Expr.exp,
            "sqrt": nw.Expr.sqrt,
            "log1p": self._log1p,
            "floor": _floor,
            "ceiling": lambda x: _floor(x * -1.0) * -1.0,
            "round": self._round,
            **dict.fromkeys(["log", *_BASES], nw.Expr.log),
        }
        if name not in functions or self._option(given.get("digits"), 0):
            raise unsupported(f"{call} inside an expression", "compute the column in the engine")
        result = functions[name](self.numbers(given["x"]))
        base = self._option(given.get("base"), _BASES.get(name, math.e))
        return result if base == math.e else result / math.log(base)

    def _log1p(self, x: nw.Expr) -> nw.Expr:
        return nw.when(x.abs() < 1e-5).then(x - x * x / 2 + x * x * x / 3).otherwise((x + 1).log())

    def _round(self, x: nw.Expr) -> nw.Expr:
        """Halves go to the even neighbour, as in R; SQL rounds them away from 0."""
        below = self.named(_floor(x))
        odd = below - 2 * _floor(below * 0.5)
        up = (x - below > 0.5) | ((x - below == 0.5) & (odd == 1))
        return nw.when(up & x.is_finite()).then(below + 1).otherwise(below)

    def _ifelse(self, test: Node, yes: Node, no: Node) -> Compiled:
        choice = self.named(self._as_truth(self.compile(test), test))
        branches = {node: self.compile(node) for node in (yes, no)}
        # A bare NA takes the type of the other branch.
        kinds = {value.kind for node, value in branches.items() if str(node) != "NA"} or {"logical"}
        if len(kinds) > 1:
            branches = {n: Compiled(self._as_numbers(v, n), "number") for n, v in branches.items()}
        kind = "number" if len(kinds) > 1 else kinds.pop()
        dtype = {"number": nw.Float64(), "logical": nw.Boolean()}.get(kind, nw.String())
        a, b = (branches[node].expr.cast(dtype) for node in (yes, no))
        chosen = nw.when(choice).then(a).otherwise(nw.when(~choice).then(b))
        return Compiled(self.named(chosen), kind)


def _unwrapped(node: Node) -> Node:
    """factor(x) has the labels of x, and the same missing values."""
    plain = isinstance(node, Call) and len(node.children()) == 1
    if plain and isinstance(node, Call) and node.function in ("factor", "as.factor"):
        return node.children()[0]
    return node


def unsupported(what: str, remedy: str) -> FormulaError:
    """The error for a part of a formula that has no translation."""
    return FormulaError(f"{what} can't run in a database engine: {remedy}, or collect the data.")
