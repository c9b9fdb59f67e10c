"""New infections as the signs and brackets of the equations have them, where that is not our way.

Multiplied out, births that crowding lowers look like deaths that it raises, and a loss a·Y·(1 − X)
looks like a gain a·X·Y beside a loss. The pairing sees only the terms, so that equal spellings get
one R0. But the author's own grouping is a reading too, and no verdict may go against it unsaid.

It is left aside if it differs only in terms that hold nobody but the infected. To count those on
the other side, as with infected births or shedding, is to define R0 in another way.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..expressions.polynomials import Polynomial, contains, grouped, minus, plus, scaled
from ..expressions.tree import ZERO, Node, summands, total
from ..model.spec import Flow, Spec
from .terms import Terms


class TypedInfections(NamedTuple):
    """The terms with a plus sign in each infected equation, but for moves among the infected."""

    terms: dict[str, Node]
    is_suggested: bool
    """Whether our reading cuts through a bracket, or leaves out a gain that the uninfected lose."""


def typed_infections(
    spec: Spec, terms: Terms, flows: Sequence[Flow], ours: Mapping[str, Node]
) -> TypedInfections | None:
    """None if they are `ours`, or if the file has said what its new infections or flows are."""
    if spec.new_infections is not None or spec.system.flows is not None:
        return None
    infected, atoms = {*spec.infected}, terms.expander.atoms
    moves = grouped((x.target, terms.of(x.rate)) for x in flows if x.source in infected)

    def with_others(a: Polynomial) -> Polynomial:
        """The terms that depend on somebody uninfected."""
        return {x: c for x, c in a.items() if any(atoms[i].states - infected for i, _ in x)}

    def is_move(gain: Polynomial, name: str) -> bool:
        holds = set().union(*map(terms.expander.holds, terms.expander.by_shape(gain)))
        return holds <= infected and contains(plus(*moves.get(name, ())), gain)

    typed, differs, is_suggested = dict[str, Node](), False, False
    for name in spec.infected:
        parts = summands(spec.system.equations[name])
        typed[name] = total(x for sign, x in parts if sign > 0 and not is_move(terms.of(x), name))
        if len(parts) == 1 or not terms.of(typed[name]):  # Gains and losses share a bracket.
            typed[name] = ours.get(name, ZERO)
        new = terms.of(ours.get(name, ZERO))
        if gap := with_others(minus(terms.of(typed[name]), new)):
            differs = True
            for part in (scaled(terms.of(x), sign) for sign, x in parts):
                inside = {x in new for x in part}
                others = (a for x, a in terms.equations.items() if x not in infected)
                is_lost = min(part.values(), default=0) > 0 and inside == {False}
                is_lost = is_lost and any(contains(a, scaled(part, -1)) for a in others)
                is_cut = len(inside) > 1 or not part.keys() <= terms.equations[name].keys()
                is_suggested |= (is_cut or is_lost) and not gap.keys().isdisjoint(part)
    found = {name: node for name, node in typed.items() if terms.of(node)}
    return TypedInfections(found, is_suggested) if differs and found else None
