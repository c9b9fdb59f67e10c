"""How large an expression is with its definitions written out, and the limits on that.

A short chain of definitions can stand for an expression that is too large to work with: after
a = x*x, b = a*a and c = b*b, the one name c has eight factors. So each definition is measured once,
and a name counts for as much as what it stands for.
"""

from collections.abc import Mapping
from typing import NamedTuple

from .. import limits
from ..errors import ModelError, quoted
from ..expressions.tree import (
    FUNCTIONS,
    Call,
    Name,
    Node,
    Power,
    Product,
    children,
    evaluate,
    is_clock,
    to_text,
)


class Extent(NamedTuple):
    """An expression's measurements with its definitions written out."""

    size: int = 1
    depth: int = 0
    exponent: float = 1.0
    """The greatest constant exponent. Those of nested powers multiply."""
    constant: bool = False
    """Whether it has no names and no time, so that its value can be worked out at once."""


def measure(node: Node, known: Mapping[str, Extent]) -> Extent:
    """Measure `node`, given the extents of the definitions; raise past a limit."""
    if isinstance(node, Name):
        inner = known.get(node.name, Extent(depth=-1))
        return _within_limits(node, inner._replace(depth=inner.depth + 1, constant=False))
    parts = [measure(child, known) for child in children(node)]
    constant = all(part.constant for part in parts) and not is_clock(node)
    constant &= not isinstance(node, Call) or node.function in FUNCTIONS
    exponent = max((part.exponent for part in parts), default=1.0)
    if isinstance(node, Power) and parts[1].constant:
        exponent = parts[0].exponent * max(1.0, abs(evaluate(node.exponent, {})))
    extent = Extent(
        1 + sum(part.size for part in parts),
        max((part.depth + 1 for part in parts), default=0),
        exponent,
        constant,
    )
    _within_limits(node, extent)
    if constant and isinstance(node, Power | Product):
        evaluate(node, {})
    return extent


def _within_limits(node: Node, extent: Extent) -> Extent:
    if extent.exponent > limits.EXPONENT:
        raise ModelError(
            f"the exponent in {quoted(to_text(node))} is past the limit of {limits.EXPONENT}. "
            "Check the powers, or write exp(n*log(x))."
        )
    if extent.depth > limits.DEPTH or extent.size > limits.EXPANDED_SIZE:
        raise ModelError(
            f"with the names in it written out, this is past the limit of {limits.DEPTH} nested "
            f"operations or {limits.EXPANDED_SIZE:,} symbols. Shorten the chain of definitions."
        )
    return extent
