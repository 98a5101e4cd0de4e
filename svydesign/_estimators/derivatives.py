"""The value of an R expression over labelled estimates, with its exact partial derivatives."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import FloatArray
from .._errors import ArgumentError, FormulaError, nearest
from .._formula.syntax import Call, Chain, Group, Name, Node, Number, Unary

_Function = Callable[[Any], Any]


class Dual(NamedTuple):
    """A number, and its slope in each estimate that it depends on, by position."""

    value: np.float64
    slopes: dict[int, np.float64]


def _chain_rule(value: Any, *parts: tuple[Any, Dual]) -> Dual:
    slopes: dict[int, np.float64] = {}
    for outer, inner in parts:
        for position, slope in inner.slopes.items():
            slopes[position] = slopes.get(position, 0) + outer * slope
    return Dual(np.float64(value), slopes)


@cache
def _functions() -> dict[str, tuple[_Function, _Function]]:
    """Each function with its derivative."""
    special = scipy.special

    def dnorm(x: Any) -> Any:
        return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)

    return {
        "exp": (np.exp, np.exp),
        "expm1": (np.expm1, np.exp),
        "log": (np.log, lambda x: 1 / x),
        "log1p": (np.log1p, lambda x: 1 / (1 + x)),
        "log2": (np.log2, lambda x: 1 / (x * math.log(2))),
        "log10": (np.log10, lambda x: 1 / (x * math.log(10))),
        "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
        "abs": (np.abs, lambda x: x / np.abs(x)),
        "plogis": (special.expit, lambda x: special.expit(x) * special.expit(-x)),
        "qlogis": (special.logit, lambda x: 1 / (x * (1 - x))),
        "pnorm": (special.ndtr, dnorm),
        "dnorm": (dnorm, lambda x: -x * dnorm(x)),
        "qnorm": (special.ndtri, lambda x: 1 / dnorm(special.ndtri(x))),
        "sin": (np.sin, np.cos),
        "cos": (np.cos, lambda x: -np.sin(x)),
        "tan": (np.tan, lambda x: 1 / np.cos(x) ** 2),
        "asin": (np.arcsin, lambda x: 1 / np.sqrt(1 - x**2)),
        "acos": (np.arccos, lambda x: -1 / np.sqrt(1 - x**2)),
        "atan": (np.arctan, lambda x: 1 / (1 + x**2)),
        "sinh": (np.sinh, np.cosh),
        "cosh": (np.cosh, np.sinh),
        "tanh": (np.tanh, lambda x: 1 / np.cosh(x) ** 2),
        "atanh": (np.arctanh, lambda x: 1 / (1 - x**2)),
        "gamma": (special.gamma, lambda x: special.gamma(x) * special.digamma(x)),
        "lgamma": (special.gammaln, special.digamma),
        "digamma": (special.digamma, lambda x: special.polygamma(1, x)),
        "trigamma": (lambda x: special.polygamma(1, x), lambda x: special.polygamma(2, x)),
        **dict.fromkeys(["I", "quote"], (np.positive, np.ones_like)),
    }


class Labelled:
    """Estimates that expressions refer to by label."""

    def __init__(self, labels: Sequence[str], values: FloatArray) -> None:
        self.values = values
        self.positions = {label: position for position, label in enumerate(labels)}
        self.uses = Counter(labels)

    def position(self, label: str) -> int:
        if label not in self.positions:
            raise ArgumentError(
                f"There is no estimate '{label}'. {nearest(label, self.positions)} In an "
                "expression, put `backticks` round a label with signs or spaces."
            )
        if self.uses[label] > 1:
            raise ArgumentError(
                f"Several estimates are labelled '{label}'. Give a list of numbers."
            )
        return self.positions[label]

    def _estimate(self, label: str) -> Dual:
        position = self.position(label)
        return Dual(self.values[position], {position: np.float64(1)})

    def differentiate(self, node: Node) -> Dual:
        """Forward differentiation: each operation passes on slopes by the chain rule."""
        # A label such as (Intercept) needs no backticks where it can mean nothing else.
        if str(node) in self.positions and self.positions.keys().isdisjoint(node.columns()):
            return self._estimate(str(node))
        match node:
            case Name("pi") if "pi" not in self.positions:
                return _chain_rule(math.pi)
            case Name(label):
                return self._estimate(label)
            case Number(number):
                return _chain_rule(number)
            case Group(inner) | Unary("+", inner):
                return self.differentiate(inner)
            case Unary("-", inner):
                operand = self.differentiate(inner)
                return _chain_rule(-operand.value, (-1, operand))
            case Chain(operands, operators) if set(operators) <= set("+-*/^"):
                result = self.differentiate(operands[0])
                for operator, other in node.steps():
                    result = _arithmetic(operator, result, self.differentiate(other))
                return result
            case Call():
                return self._call(node)
        raise FormulaError(
            f"{node} has no derivative. Use + - * / ^ and functions such as log(), and put "
            "`backticks` round a label with signs or spaces."
        )

    def _call(self, call: Call) -> Dual:
        functions, arguments = _functions(), call.children()
        if call.function not in functions:
            hint = nearest(call.function, functions, "{}()")
            raise FormulaError(f"{call.function}() has no known derivative. {hint}")
        keywords = [key for key, _ in call.keywords]
        if call.function == "log" and len(arguments) == 2 and keywords in ([], ["base"]):
            top, bottom = (self._call(Call("log", (argument,))) for argument in arguments)
            return _arithmetic("/", top, bottom)
        if len(arguments) != 1 or keywords:
            raise FormulaError(f"In {call}: give {call.function}() one argument, without a name.")
        (function, derivative), x = functions[call.function], self.differentiate(arguments[0])
        return _chain_rule(function(x.value), (derivative(x.value), x))


def _arithmetic(operator: str, left: Dual, right: Dual) -> Dual:
    a, b = left.value, right.value
    match operator:
        case "+":
            return _chain_rule(a + b, (1, left), (1, right))
        case "-":
            return _chain_rule(a - b, (1, left), (-1, right))
        case "*":
            return _chain_rule(a * b, (b, left), (a, right))
        case "/":
            return _chain_rule(a / b, (1 / b, left), (-a / b / b, right))
    return _chain_rule(a**b, (b * a ** (b - 1), left), (a**b * np.log(a), right))
