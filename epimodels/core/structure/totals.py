"""Parameters that stand for the initial total of a population, as N does in beta*S*I/N."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

from ..expressions.polynomials import Monomial, Polynomial, plus, same
from ..expressions.tree import Name
from ..model.model import spec_of
from .populations import Population
from .structure import Structure

_SAME = 1e-12
"""A parameter equals a total if only the rounding of a sum of initial values parts them."""


@functools.lru_cache(maxsize=64)
def named_totals(structure: Structure) -> dict[str, Population]:
    """Each such parameter, with its population.

    It divides new infections among hosts, but no flow out of an infected compartment. Each term
    that it divides holds a member of the population, and it equals that one's total and no other's.
    Where the file ties it to the initial values of a population, its value does not come into it,
    and no other parameter is that total.
    """
    spec, terms = spec_of(structure.model), structure.network.terms
    names, groups = spec.system.states, structure.populations
    starts = [_start(structure, group) for group in groups]
    totals = [group.total(structure.ode.y0) for group in groups]
    hosts = {names[i] for group in groups if group.are_hosts for i in group.members}
    found: dict[str, Population] = {}
    for name, value in structure.model.parameters.items():
        equal = [i for i, total in enumerate(totals) if math.isclose(value, total, rel_tol=_SAME)]
        if value <= 1 or not equal or not (divided := _divided_by(name, structure)):
            continue
        if tied := [i for i in equal if same(starts[i], terms.of(Name(name)))]:
            found |= {name: groups[tied[0]]} if name in spec.derived else {}
            continue
        holds = [terms.expander.holds(monomial) for monomial in divided]
        if not any(x <= hosts for x in holds):  # Under a free pathogen, it is an infectious dose.
            continue
        ranks = {
            i: (starts[i].keys() <= {()}, groups[i].closed)
            for i in equal
            if declared_total(structure, groups[i]) is None
            and all(x & {names[member] for member in groups[i].members} for x in holds)
        }
        best = [i for i, rank in ranks.items() if rank == max(ranks.values())]
        found |= {name: groups[best[0]]} if len(best) == 1 else {}
    claimed = [id(group) for group in found.values()]
    return {name: group for name, group in found.items() if claimed.count(id(group)) == 1}


def declared_total(structure: Structure, group: Population) -> str | None:
    """The parameter to which the file ties the initial values of a population, as in "N - 1"."""
    start, terms = _start(structure, group), structure.network.terms
    names = () if start.keys() <= {()} else structure.model.parameters
    return next((x for x in names if same(start, terms.of(Name(x)))), None)


def _start(structure: Structure, group: Population) -> Polynomial:
    entries = list(spec_of(structure.model).compartments.values())
    return plus(*(structure.network.terms.of(entries[i].value) for i in group.members))


def may_be_total(name: str, structure: Structure, value: float, totals: Iterable[float]) -> bool:
    """Whether a parameter has the value of a total, and could mean it.

    Many a rate or share is 1, so a whole of 1 is only taken for one that divides new infections.
    """
    if not any(math.isclose(value, total, rel_tol=_SAME) for total in totals):
        return False
    return not _is_rate(name, structure) if value > 1 else bool(_divided_by(name, structure))


def _divided_by(name: str, structure: Structure) -> list[Monomial]:
    """The terms of the new infections that a parameter divides, unless the infected leave by it."""
    terms = structure.network.terms
    factors = _factors(name, structure)
    new = [x for node in structure.new_infections.values() for x in terms.of(node)]
    if len(terms.of(Name(name))) > 1:
        divided = [x for x in new if factors <= dict(x).keys()]
    else:
        divided = [x for x in new if any(e < 0 and atom in factors for atom, e in x)]
    return [] if _is_rate(name, structure) else divided


def _factors(name: str, structure: Structure) -> set[int]:
    """The atoms by which a term shows the parameter. One that is a sum shows as a divisor."""
    terms = structure.network.terms
    if len(own := terms.of(Name(name))) > 1:
        return {atom for monomial in terms.expander.reciprocal(own) for atom, _ in monomial}
    return {atom for monomial in own for atom, exponent in monomial if exponent > 0}


def _is_rate(name: str, structure: Structure) -> bool:
    """Whether the infected leave by it."""
    terms, factors = structure.network.terms, _factors(name, structure)
    leaving = [terms.of(x.rate) for x in structure.flows if x.source in structure.model.infected]
    return any(atom in factors for rate in leaving for monomial in rate for atom, _ in monomial)
