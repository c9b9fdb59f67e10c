"""That something is 0 at all states, which no interval can show.

The trees become rational functions of the compartments, and SymPy cancels them. Whatever is not
rational is an unknown function or an unknown constant, so what cancels is 0 whatever that may be.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from ...core.budget import spend
from ...core.expressions import tree
from ...core.expressions.tree import Call, Name, Node, Power, Product, Sum
from ..arithmetic import base
from ..frames import Frame

_HIGHEST_POWER = 8  # A higher one is left as an unknown function, and is not multiplied out.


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
            case Power(x, n) if self(n).is_Integer and abs(self(n)) <= _HIGHEST_POWER:
                return self(x) ** self(n)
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
        return bool(sympy.cancel(expression.xreplace(values)) == 0)

    def is_zero_at_rest(self, node: Node) -> bool:
        """Whether its rate of change is a multiple of itself, as that of N - A/μ may be."""
        ratio = sympy.cancel(self.rate(self(node)) / self(node))
        return bool(ratio.is_Rational and ratio != 0)
