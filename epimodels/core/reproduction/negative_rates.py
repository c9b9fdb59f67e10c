"""The warning that a rate is negative, which turns its flow round and leaves R0 without meaning.

With β = −0.5 the equations of an SIR model say that contact cures, and R0 is rightly 0. But nobody
means that. The sign of a parameter does not show the slip, since a phase, an exponent, a slope or a
net rate of growth may be negative. So the test is on each *coefficient* of the equations.

A coefficient is *written* with the sign that its simplest terms have at positive parameters, so β,
(1 − p)·σ and β·(1 + a·cos t) are all gains. It is a slip if

- a gain comes out negative, unless it is growth in proportion to the compartment itself, of an
  uninfected one or of one with no loss beside it; or
- a negative parameter makes a gain of a loss per head, or of any loss of the infected.

A term that only corrects another, as a·β·S·I² does in β·S·I·(1 + a·I), may have either sign.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

from ..errors import Notice, listed, quoted
from ..expressions.polynomials import Monomial, Polynomial, divides, grouped, scaled, times
from ..expressions.tree import Name, names, to_text
from ..model import Model, spec_of
from ..structure.terms import Terms, terms_of
from ..structure.valuation import Valuation

NEGATIVE_RATE = "negative-rate"


@functools.lru_cache(maxsize=256)
def negative_rates(model: Model) -> tuple[Notice, ...]:
    """A warning for each set of parameters that makes a rate negative, in a model with an R0."""
    if not model.infected:
        return ()
    terms = terms_of(spec_of(model))
    values = Valuation(terms, model.parameters, model.compartments)
    negative = {terms.expander.number_of(x) for x, value in model.parameters.items() if value < 0}
    found: dict[tuple[str, ...], Notice] = {}
    for name, shape, rate, sign in _rates(terms, bool(negative)):
        sizes = [sign * x for x in values.over_time(rate) if x]
        blamed = [values.atoms[x].node for term in rate for x, _ in term if x in negative]
        if not sizes or max(sizes) > 0 or not (blamed or sign > 0):
            continue
        whole = scaled(rate, sign, shape)
        if _only_corrects(terms, name, whole):
            continue
        culprits = tuple(names(*blamed or [terms.expander.node(rate)]))
        given = listed([f"{x} = {model.parameters[x]:g}" for x in culprits])
        message = (
            f"the rate {quoted(to_text(terms.expander.node(whole)))} in the equation for {name} is "
            f"negative at {given}, so its flow runs backwards and R0 means nothing. A rate has to "
            "be at least 0, and a share from 0 to 1."
        )
        found.setdefault(culprits, Notice(NEGATIVE_RATE, message))
    return tuple(found.values())


@functools.lru_cache(maxsize=64)
def _rates(terms: Terms, has_negative: bool) -> list[tuple[str, Monomial, Polynomial, int]]:
    """The coefficients that have to keep a sign, after their compartment and their shape."""
    found = []
    for shape, column in terms.by_shape.items():
        for name, coefficient in column.items():
            is_infected, is_own = name in terms.expander.infected, shape == terms.shape_of(name)
            parts = list(_parts(terms, coefficient, is_own))
            may_grow = name in terms.expander.holds(shape) and not is_infected
            may_grow |= is_own and all(sign > 0 for _, sign in parts)
            for rate, sign in parts:
                is_mixed = min(rate.values()) < 0 < max(rate.values())
                is_bound = not may_grow if sign > 0 else is_own or is_infected
                if is_bound and (has_negative or is_mixed):
                    found.append((name, shape, rate, sign))
    return found


def _parts(terms: Terms, coefficient: Polynomial, is_own: bool) -> Iterator[tuple[Polynomial, int]]:
    """The rates that are added up in a coefficient, each with the sign that it is written with.

    Per head, each term of β − γ − μ is one, and otherwise the gains are one and the losses another.
    A rate such as T − T₀ is written with neither sign, nor is one whose sign a function may set.
    """
    atoms = terms.expander.atoms
    if is_own and all(len(x) == 1 and isinstance(atoms[x[0][0]].node, Name) for x in coefficient):
        yield from (({x: c}, 1 if c > 0 else -1) for x, c in coefficient.items())
        return
    order = sorted(coefficient, key=lambda x: sum(abs(e) for _, e in x))
    simplest = {x: next(y for y in order if divides(y, x)) for x in order}
    sides = grouped((int(math.copysign(1, coefficient[y])), x) for x, y in simplest.items())
    for sign, members in sides.items() if is_own or len(sides) == 1 else ():
        factors = (atoms[i] for x in members for i, _ in simplest[x])
        if all(isinstance(x.node, Name) or not x.is_factor or x.timed for x in factors):
            yield {x: coefficient[x] for x in members}, sign


def _only_corrects(terms: Terms, name: str, rate: Polynomial) -> bool:
    """Whether each term is a multiple, by some compartments, of another with a parameter."""
    split = terms.expander.split
    others = [x for x in terms.equations[name] if split(x)[1]]
    return all(any(divides(y, x) and split(times(x, y, -1))[0] for y in others) for x in rate)
