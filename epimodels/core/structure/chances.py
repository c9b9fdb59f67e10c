"""Chances of infection, such as 1 − exp(−I/K) or 1 − (1 − p)^I, kept whole in the canonical form.

Multiplied out, cS(1 − f) is a gain cS that goes on with nobody infected, and a loss cSf. Read as
two flows, they would put no infection into F. But nobody is infected without infection, so two such
terms in an infected equation are one rate. With f₀ for the value of f there, f is therefore written
as f₀ − g wherever it occurs, with a new atom g that vanishes. The rate is then the one term cSg.

>>> from epimodels.core.expressions.parser import parse
>>> expander = Expander(states=["S", "I"], meanings={}, infected=["I"])
>>> form = expander(parse("c*S - c*S*exp(-I)"))
>>> tree.to_text(expander.node(Chances(expander, [form]).whole(form)))
'c*S*(1 - exp(-I))'
"""

from __future__ import annotations

from collections.abc import Iterable

from ..expressions import tree
from ..expressions.canonical import Atom, Expander
from ..expressions.polynomials import Monomial, Polynomial, plus, product, scaled, times
from ..expressions.tree import ZERO, Name, Node


class Chances:
    """Those that the `equations` of the infected compartments hold."""

    def __init__(self, expander: Expander, equations: Iterable[Polynomial]) -> None:
        self.expander, self.rewritten = expander, dict[Monomial, Polynomial]()
        for equation in equations:
            # In (1 - p)*c*S*f, the term without p has the sign of the whole.
            for monomial, value in sorted(equation.items(), key=lambda term: len(term[0])):
                factor = self._infected_factor(monomial)
                is_opaque = not any(isinstance(expander.atoms[x].node, Name) for x, _ in factor)
                if factor and is_opaque and factor not in self.rewritten:
                    start = expander(self._without_infection(expander.node({factor: 1.0})))
                    others = product({times(monomial, factor, -1): value}, start)
                    if others and all(equation.get(x, 0) * c < 0 for x, c in others.items()):
                        self._add(factor, start, 1 if value > 0 else -1)

    def whole(self, a: Polynomial) -> Polynomial:
        """`a` with each chance as one atom."""
        if not self.rewritten:
            return a
        terms = ((x, c, self._infected_factor(x)) for x, c in a.items())
        return plus(
            *(product({times(x, f, -1): c}, self.rewritten.get(f, {f: 1.0})) for x, c, f in terms)
        )

    def _add(self, factor: Monomial, start: Polynomial, sign: int) -> None:
        expander = self.expander
        node = expander.node(scaled(plus({factor: 1.0}, scaled(start, -1)), sign))
        atoms = [expander.atoms[x] for x, _ in factor]
        states = frozenset[str]().union(*(x.states for x in atoms))
        chance = expander.atom(("chance", factor), Atom(node, states, any(x.timed for x in atoms)))
        self.rewritten[factor] = plus(start, scaled(chance, sign))

    def _infected_factor(self, monomial: Monomial) -> Monomial:
        """The part that depends on the infected, apart from divisors such as a total."""
        atoms, infected = self.expander.atoms, self.expander.infected
        return tuple(x for x in monomial if atoms[x[0]].is_factor and infected & atoms[x[0]].states)

    def _without_infection(self, node: Node) -> Node:
        match node:
            case Name(name) if name in self.expander.infected:
                return ZERO
            case Name(name) if name in self.expander.meanings:
                return self._without_infection(self.expander.meanings[name])
        return tree.map_children(node, self._without_infection)
