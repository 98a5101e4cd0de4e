"""From a formula to its terms: a plain list for descriptive statistics, R's algebra for models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

from attrs import frozen

from .. import _limits
from .._errors import FormulaError
from .parser import parse_right
from .syntax import Call, Chain, Formula, Group, Name, Node, Number, Unary, split

_MODEL_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%"}
_FEWER_TERMS = "Cross fewer variables, or to a lower order."


def _signed_parts(node: Node, sign: str = "+") -> Iterator[tuple[str, Node]]:
    """The operands of a top-level sum, each with its sign."""
    flipped = "-" if sign == "+" else "+"
    if isinstance(node, Chain) and node.operators[0] in "+-":
        for operator, operand in [("+", node.operands[0]), *node.steps()]:
            yield from _signed_parts(operand, sign if operator == "+" else flipped)
    elif isinstance(node, Unary) and node.operator in "+-":
        yield from _signed_parts(node.operand, sign if node.operator == "+" else flipped)
    else:
        yield sign, node


def variables(formula: object, crossed: bool = False) -> list[Node]:
    """The variables of `~ a + b`. Grouping variables, being `crossed`, may be joined by `*` too."""
    right = parse_right(formula)
    found: dict[Node, None] = {}
    for sign, part in _signed_parts(right):
        if isinstance(part, Number) and part.value in (0, 1):
            continue
        for node in split(part, "+", "*", ":") if crossed else split(part, "+"):
            if sign == "-" or (isinstance(node, Chain) and node.operators[0] in _MODEL_OPERATORS):
                raise FormulaError(
                    f"In '~{right}', only + separates variables. Put arithmetic inside I(), "
                    "as in I(a - b), and cross factors with interaction(a, b)."
                )
            found[node] = None
    if not found:
        raise FormulaError(f"'~{right}' names no variable. Write a formula such as '~ a + b'.")
    return list(found)


@frozen
class Terms:
    """A model's structure. A term is a tuple of variables, in their order in the formula."""

    response: Node | None
    intercept: bool
    terms: tuple[tuple[Node, ...], ...]
    offsets: tuple[Node, ...]

    @property
    def variables(self) -> list[Node]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


def model_terms(formula: Formula, columns: Sequence[str] = ()) -> Terms:
    """Expand a model formula. A `.` stands for those `columns` that the response doesn't use."""
    others: tuple[str, ...] = ()
    if "." in formula.right.columns():
        used = [] if formula.left is None else formula.left.columns()
        others = tuple(name for name in columns if name not in used)
    return _expand(formula, others)


@lru_cache(maxsize=256)
def _expand(formula: Formula, others: tuple[str, ...]) -> Terms:
    from formulaic.parser import DefaultFormulaParser

    stand_ins = _StandIns(others)
    intercept, offsets, pieces = True, [], []
    for sign, part in _signed_parts(formula.right):
        if isinstance(part, Number) and part.value in (0, 1):
            intercept = (sign == "+") == (part.value == 1)
        elif isinstance(part, Call) and part.function == "offset" and sign == "+":
            offsets.append(part)
        else:
            pieces.append((sign, *stand_ins.spell(part)))
    _limits.within(sum(p[2] for p in pieces), _limits.TERM_PRODUCTS, "terms", _FEWER_TERMS)
    parser = DefaultFormulaParser(include_intercept=False)
    expanded: dict[tuple[int, ...], None] = {}
    for sign, text, _ in pieces:
        for term in parser.get_terms(text).root:
            key = tuple(sorted(int(factor.expr[1:]) for factor in term.factors))
            if sign == "+":
                expanded[key] = None
            else:
                expanded.pop(key, None)
    _limits.within(len(expanded), _limits.MODEL_COLUMNS, "terms", _FEWER_TERMS)
    nodes = list(stand_ins.numbers)
    terms = [tuple(nodes[i] for i in key) for key in sorted(expanded, key=len)]
    terms = [term for term in terms if term != (formula.left,)]
    return Terms(formula.left, intercept, tuple(terms), tuple(dict.fromkeys(offsets)))


class _StandIns:
    """Rewrites a formula over the names v0, v1, ..., so that formulaic never sees R text."""

    def __init__(self, others: tuple[str, ...]) -> None:
        self.others = others
        self.numbers: dict[Node, int] = {}

    def spell(self, node: Node) -> tuple[str, int]:
        """The text for formulaic, and a bound on the products that it will form."""
        if isinstance(node, Group):
            return self.spell(node.inner)
        if node == Name(".") and self.others:
            names = [self._variable(Name(name)) for name in self.others]
            return f"({' + '.join(names)})", len(names)
        if isinstance(node, Chain) and node.operators[0] in _MODEL_OPERATORS:
            return self._chain(node)
        is_offset = isinstance(node, Call) and node.function == "offset"
        if is_offset or not node.columns() or (isinstance(node, Unary) and node.operator != "!"):
            raise FormulaError(
                f"{node} can't stand inside a model term. Put arithmetic inside I(), and add "
                "0, 1 and offset() at the top level of the formula."
            )
        return self._variable(node), 1

    def _variable(self, node: Node) -> str:
        return f"v{self.numbers.setdefault(node, len(self.numbers))}"

    def _chain(self, chain: Chain) -> tuple[str, int]:
        text, count = self.spell(chain.operands[0])
        for operator, operand in chain.steps():
            if operator == "^":
                if not (
                    isinstance(operand, Number) and operand.value.is_integer() and operand.value
                ):
                    raise FormulaError(
                        f"In {chain}, ^ crosses terms. For a power write I({chain})."
                    )
                power = min(int(operand.value), count, 20)
                text, count = f"{text} ** {power}", count**power
            elif operator in ("%%", "%/%"):
                raise FormulaError(f"Put arithmetic inside I(), as in I({chain}).")
            elif operator == "%in%":
                nest = ":".join(self.spell(part)[0] for part in split(operand, "+", "*", ":"))
                text = f"{text}:{nest}"
            else:
                other, others = self.spell(operand)
                text = f"{text} {operator} {other}"
                products = count * others
                count = {":": products, "*": count + others + products}.get(
                    operator, count + others
                )
            _limits.within(count, _limits.TERM_PRODUCTS, "terms", _FEWER_TERMS)
        return f"({text})", count
