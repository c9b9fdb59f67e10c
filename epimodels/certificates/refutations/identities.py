"""That something is 0 at all states, which no interval can show.

The trees become rational functions of the compartments, and SymPy cancels them. Whatever is not
rational is an unknown function or an unknown constant, so what cancels is 0 whatever that may be.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from ...core.budget import spend
from ...core.expressions import tree
from ...core.expressions.tree import Call, Name, Node, Number, Power, Product, Sum
from ..arithmetic import base
from ..frames import Frame

_LOW_POWERS = ("1", "2", "3", "4")  # Any other is left as an unknown function.


class Identities:
    """The equations at the parameter values of a `frame`."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.system = frame, frame.spec.system

    def __call__(self, node: Node) -> Expr:
        spend(20)
        match node:
            case Name(name) if name in self.system.states:
                return Symbol(name)
            case Name(name) if name in self.system.definitions:
                return self(self.system.definitions[name])
            case Sum(terms):
                return sympy.Add(*(way * self(x) for way, x in terms))
            case Product(factors):
                return sympy.Mul(*(self(x) ** way for way, x in factors))
            case Power(x, Number(text=n)) if n in _LOW_POWERS and self.system.states_in(x):
                return self(x) ** int(n)
        is_quantity = isinstance(node, Call) and node.function not in tree.FUNCTIONS
        if is_quantity or not (self.system.states_in(node) or self.system.uses_time(node)):
            low, *high = base(value := self.frame(node)).ends
            return Symbol(f"({tree.to_text(node)})") if high or value.level else sympy.Rational(low)
        kind = getattr(node, "function", getattr(node, "operator", "^"))
        return sympy.Function(f"({kind})")(*map(self, tree.children(node)))

    def rate(self, of: Expr) -> Expr:
        used = [x for x in self.system.states if of.has(Symbol(x))]
        return sympy.Add(*(of.diff(Symbol(x)) * self(self.system.equations[x]) for x in used))

    def vanishes(self, expression: Expr, where: Mapping[str, Node]) -> bool:
        """Whether it is 0 wherever some compartments are given by these trees."""
        values = {Symbol(x): self(y) for x, y in where.items()}
        return bool(_cancelled(expression.xreplace(values)) == 0)

    def is_zero_at_rest(self, node: Node) -> bool:
        """Whether its rate of change is a multiple of itself, as that of N - A/μ may be."""
        ratio = _cancelled(self.rate(self(node)) / self(node))
        return bool(ratio.is_Rational and ratio != 0)


def _cancelled(expression: Expr) -> Expr:
    spend(20 * _terms(expression))
    return sympy.cancel(expression)


def _terms(x: Expr) -> int:
    """About how many terms it has once it is multiplied out."""
    if x.is_Pow:
        return int(_terms(x.base) ** min(abs(x.exp), 30))
    return sum(map(_terms, x.args)) if x.is_Add else math.prod(map(_terms, x.args))
