"""Expressions as immutable trees, with their text and their value.

A tree keeps the order and the brackets that it was written with. SymPy reorders and distributes on
construction, which loses what a paper printed. So text is parsed to this tree, and converted from
there.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import ModelError, located, quoted


@dataclass(frozen=True, slots=True)
class Number:
    """A non-negative number, with the digits that were written."""

    value: float
    text: str = field(compare=False)


@dataclass(frozen=True, slots=True)
class Name:
    """A compartment, parameter or definition."""

    name: str


@dataclass(frozen=True, slots=True)
class Time:
    """Written ``t``, or ``time()`` in a model that declares a ``t`` of its own."""

    text: str = field(default="t", compare=False)


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms, each with the sign 1 or -1. A negation is a sum of one term."""

    terms: tuple[tuple[int, Node], ...]


@dataclass(frozen=True, slots=True)
class Product:
    """Factors, each with 1 (multiply) or -1 (divide). The first one multiplies."""

    factors: tuple[tuple[int, Node], ...]


@dataclass(frozen=True, slots=True)
class Power:
    base: Node
    exponent: Node


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Compare:
    operator: str
    left: Node
    right: Node


Node = Number | Name | Time | Sum | Product | Power | Call | Compare

ZERO = Number(0.0, "0")
ONE = Number(1.0, "1")
PI = Number(math.pi, "pi")

#: The functions that `math`, NumPy and SymPy all know by these names.
ELEMENTARY = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "asin", "acos", "atan")
#: Each function with the least and the greatest number of its arguments.
FUNCTIONS: Mapping[str, tuple[int, float]] = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs"), (1, 1)),
    **dict.fromkeys(("asin", "acos", "atan", "floor", "step"), (1, 1)),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "pulse": (2, 3),
    "ifelse": (3, 3),
}
#: The functions that read the time without naming it.
SWITCHES = ("step", "pulse")


def number(value: float) -> Node:
    """The tree of a finite number of either sign."""
    size = abs(float(value))
    node = Number(size, repr(size).removesuffix(".0"))
    return Sum(((-1, node),)) if value < 0 else node


def add(terms: Iterable[tuple[int, Node]]) -> Node:
    """A sum of signed terms, without its zeros."""
    kept = tuple(term for term in terms if term[1] != ZERO)
    if not kept:
        return ZERO
    return kept[0][1] if len(kept) == 1 and kept[0][0] == 1 else Sum(kept)


def summands(node: Node) -> tuple[tuple[int, Node], ...]:
    """The signed terms of a sum. Any other node is its own only term."""
    return node.terms if isinstance(node, Sum) else ((1, node),)


def factors_of(node: Node) -> tuple[tuple[int, Node], ...]:
    """The factors of a product, with their powers. Any other node is its own only factor."""
    return node.factors if isinstance(node, Product) else ((1, node),)


def total(nodes: Iterable[Node]) -> Node:
    return add((1, node) for node in nodes)


def multiply(factors: Iterable[tuple[int, Node]]) -> Node:
    """A flat product without its ones."""
    kept: list[tuple[int, Node]] = []
    for power, node in factors:
        if power == 1 and node == ZERO:
            return ZERO
        inner = factors_of(node) if power == 1 else ((power, node),)
        kept += [factor for factor in inner if factor[1] != ONE]
    if not kept or kept[0][0] == -1:
        kept.insert(0, (1, ONE))
    return kept[0][1] if len(kept) == 1 else Product(tuple(kept))


def product(*nodes: Node) -> Node:
    return multiply((1, node) for node in nodes)


def children(node: Node) -> tuple[Node, ...]:
    """The nodes directly below `node`, from left to right."""
    match node:
        case Sum(parts) | Product(parts):
            return tuple(part for _, part in parts)
        case Power(left, right) | Compare(_, left, right):
            return (left, right)
        case Call(_, arguments):
            return arguments
    return ()


def map_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """A node of the same kind, with `change` applied to each of its children."""
    match node:
        case Sum(parts) | Product(parts):
            return type(node)(tuple([(sign, change(part)) for sign, part in parts]))
        case Power(base, exponent):
            return Power(change(base), change(exponent))
        case Compare(operator, left, right):
            return Compare(operator, change(left), change(right))
        case Call(function, arguments):
            return Call(function, tuple(map(change, arguments)))
    return node


def walk(*nodes: Node) -> Iterator[Node]:
    """Every node of the trees, parents first, from left to right."""
    stack = list(reversed(nodes))
    while stack:
        node = stack.pop()
        yield node
        stack += reversed(children(node))


def names(*nodes: Node) -> list[str]:
    """The names in the trees, each once, in the order of writing."""
    return list(dict.fromkeys(node.name for node in walk(*nodes) if isinstance(node, Name)))


def is_clock(node: Node) -> bool:
    """Whether this very node reads the time."""
    return isinstance(node, Time) or (isinstance(node, Call) and node.function in SWITCHES)


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    """Replace names, once: the replacements are not searched again."""
    if isinstance(node, Name):
        return replacements.get(node.name, node)
    return map_children(node, lambda child: substitute(child, replacements))


def to_text(node: Node) -> str:
    """The text of a tree, with the fewest brackets that parse back to the same tree.

    >>> from epimodels.core.expressions.parser import parse
    >>> to_text(parse("(−β·S)/(1+(k*I)**2)"))
    '(-β*S)/(1 + (k*I)^2)'
    """
    match node:
        case Number(_, text) | Time(text) | Name(text):
            return text
        case Sum(terms):
            return sum_text([(sign, _inside(term, Sum)) for sign, term in terms])
        case Product(factors):
            return product_text([(power, _inside(x, Sum, Product)) for power, x in factors])
        case Power(base, exponent):
            return f"{_inside(base, Sum, Product, Power)}^{_inside(exponent, Sum, Product)}"
        case Call(function, arguments):
            return f"{function}({', '.join(map(to_text, arguments))})"
        case Compare(operator, left, right):
            return f"{to_text(left)} {operator} {to_text(right)}"


def sum_text(terms: list[tuple[int, str]]) -> str:
    """Signed terms as in ``-a + b - c``."""
    text = "".join([(" + " if sign > 0 else " - ") + term for sign, term in terms])[3:]
    return text if terms[0][0] > 0 else f"-{text}"


def product_text(factors: list[tuple[int, str]]) -> str:
    """Factors as in ``a*b/c``. The first one multiplies."""
    return "".join([("*" if power > 0 else "/") + factor for power, factor in factors])[1:]


def _inside(node: Node, *bracketed: type) -> str:
    return f"({to_text(node)})" if isinstance(node, bracketed) else to_text(node)


COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}


def step(t: Any, start: Any) -> Any:
    """1 from `start` on. Takes numbers or arrays."""
    return (t >= start) * 1.0


def pulse(t: Any, start: Any, end: Any, period: Any = None) -> Any:
    """1 on [start, end), and again every `period` after that. Takes numbers or arrays."""
    on = t < end if period is None else (t - start) % period < end - start
    return ((t >= start) & on) * 1.0


SCALAR_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ELEMENTARY},
    "floor": lambda x: float(math.floor(x)),
    "abs": abs,
    "min": min,
    "max": max,
    "pow": math.pow,
    "step": step,
    "pulse": pulse,
}


def evaluate(node: Node, values: Mapping[str, float], time: float = 0.0) -> float:
    """The value of a tree at some `values` of its names and at a `time`.

    If it is not a finite number, a `ModelError` points at the part that has no value. An overflow
    on the way does no harm, so 1/exp(1e4) is 0.
    """
    result = _evaluate(node, values, time)
    if not math.isfinite(result):
        raise ModelError(f"{quoted(to_text(node))} is too large for a number. Rescale it.")
    return result


class Values(dict[str, float]):
    """Values for `evaluate`, with each definition worked out when it is first asked for."""

    def __init__(
        self, values: Mapping[str, float], definitions: Mapping[str, Node], time: float = 0.0
    ) -> None:
        super().__init__(values)
        self.definitions, self.time = definitions, time

    def __missing__(self, name: str) -> float:
        with located(f"[definitions] {name}"):
            self[name] = _evaluate(self.definitions[name], self, self.time)
        return self[name]


def _evaluate(node: Node, values: Mapping[str, float], time: float) -> float:
    try:
        match node:
            case Number(value):
                return value
            case Name(name):
                return values[name]
            case Time():
                return time
            case Sum(terms):
                return sum([sign * _evaluate(term, values, time) for sign, term in terms])
            case Product(factors):
                result = 1.0
                for power, factor in factors:
                    value = _evaluate(factor, values, time)
                    result = result * value if power > 0 else result / value
                return result
            case Power(base, exponent):
                return math.pow(_evaluate(base, values, time), _evaluate(exponent, values, time))
            case Compare(sign, left, right):
                sides = _evaluate(left, values, time), _evaluate(right, values, time)
                return float(COMPARISONS[sign](*sides))
            case Call("ifelse", (condition, yes, no)):
                return _evaluate(yes if _evaluate(condition, values, time) else no, values, time)
            case Call(function, arguments):
                numbers = [_evaluate(argument, values, time) for argument in arguments]
                inputs = [time, *numbers] if function in SWITCHES else numbers
                return float(SCALAR_FUNCTIONS[function](*inputs))
    except OverflowError:
        return math.inf
    except ZeroDivisionError:
        raise ModelError(
            f"division by zero in {quoted(to_text(node))}. Change the values that make the "
            "divisor 0, or guard it as in ifelse(N > 0, S/N, 0)."
        ) from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError(
            f"{quoted(to_text(node))} has no real value. Check the signs of what is in it."
        ) from None
