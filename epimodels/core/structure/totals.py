"""Parameters that stand for the initial total of a population, as N does in beta*S*I/N."""

from __future__ import annotations

import functools
import math

from ..expressions.polynomials import Monomial, plus, same
from ..expressions.tree import Name
from ..model.model import spec_of
from .populations import Population
from .structure import Structure

_SAME = 1e-12
"""A parameter equals a total if only the rounding of a sum of initial values parts them."""


@functools.lru_cache(maxsize=64)
def named_totals(structure: Structure) -> dict[str, Population]:
    """Each such parameter, with its population.

    It divides new infections, but no flow out of an infected compartment. Each term that it divides
    holds a member of the population, and it equals that one's total and no other's. Where the file
    ties it to the initial values of a population, its value does not come into it.
    """
    spec, terms = spec_of(structure.model), structure.network.terms
    names, groups = spec.system.states, structure.populations
    entries = list(spec.compartments.values())
    starts = [plus(*(terms.of(entries[i].value) for i in group.members)) for group in groups]
    totals = [group.total(structure.ode.y0) for group in groups]
    found: dict[str, Population] = {}
    for name, value in structure.model.parameters.items():
        equal = [i for i, total in enumerate(totals) if math.isclose(value, total, rel_tol=_SAME)]
        if value <= 1 or not equal or not (divided := _divided_by(name, structure)):
            continue
        if tied := [i for i in equal if same(starts[i], terms.of(Name(name)))]:
            found |= {name: groups[tied[0]]} if name in spec.derived else {}
            continue
        holds = [terms.expander.holds(monomial) for monomial in divided]
        ranks = {
            i: (starts[i].keys() <= {()}, groups[i].closed)
            for i in equal
            if all(x & {names[member] for member in groups[i].members} for x in holds)
        }
        best = [i for i, rank in ranks.items() if rank == max(ranks.values())]
        found |= {name: groups[best[0]]} if len(best) == 1 else {}
    claimed = [id(group) for group in found.values()]
    return {name: group for name, group in found.items() if claimed.count(id(group)) == 1}


def _divided_by(name: str, structure: Structure) -> list[Monomial]:
    """The terms of the new infections that a parameter divides, unless the infected leave by it."""
    terms = structure.network.terms
    own = terms.of(Name(name))
    new = [x for node in structure.new_infections.values() for x in terms.of(node)]
    if len(own) > 1:
        factors = {atom for monomial in terms.expander.reciprocal(own) for atom, _ in monomial}
        divided = [x for x in new if factors <= dict(x).keys()]
    else:
        factors = {atom for monomial in own for atom, exponent in monomial if exponent > 0}
        divided = [x for x in new if any(e < 0 and atom in factors for atom, e in x)]
    leaving = [terms.of(x.rate) for x in structure.flows if x.source in structure.model.infected]
    is_rate = any(atom in factors for rate in leaving for monomial in rate for atom, _ in monomial)
    return [] if is_rate else divided
