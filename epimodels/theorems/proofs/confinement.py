"""Proofs of where runs can go: an invariant region, bounded runs, and bounds on their limits.

A closed region is invariant if on each face the flow points inwards or along it (Nagumo's theorem).
The limit set of a bounded run is compact and invariant, so a function L has its greatest value on
it at a point with L' = 0. If L' < 0 wherever L > c, then L ≤ c on the limit set.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from ...core.expressions.symbolic import exact
from ...core.structure.structure import structure_of
from .reasoning import Reasoner, State
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain


def restricted(constraints: Iterable[Constraint], state: State) -> list[Constraint]:
    return [Constraint(x.expression.xreplace(state), x.relation) for x in constraints]


def is_invariant(reasoner: Reasoner, region: Sequence[Constraint], among: Iterable[Any]) -> bool:
    """Whether no run leaves the part of a closed region in which no compartment is negative."""
    for x in among:
        face = {x: sympy.S.Zero}
        rate = reasoner.rates[x].xreplace(face)
        if not reasoner.shows(rate, ">=", restricted(region, face)):
            return False
    states = list(reasoner.rates)
    for position, (excess, relation) in enumerate(region):
        face_of = [Constraint(excess, "=="), *region[:position], *region[position + 1 :]]
        # A curved face may have no normal at some point, so there the flow has to point inwards.
        is_flat = not any(excess.diff(x).has(*states) for x in states)
        if not reasoner.shows(reasoner.rate_of(excess), relation if is_flat else ">", face_of):
            return False
    return True


def sums(reasoner: Reasoner) -> list[Any]:
    """The sums worth bounding: each population, each compartment, and all of them together."""
    structure, symbols = structure_of(reasoner.model), list(reasoner.symbols.values())
    groups = [
        [
            (exact(w), symbols[i])
            for i, w in zip(x.members, x.weights, strict=True)
            if symbols[i] in reasoner.kept
        ]
        for x in structure.populations
    ]
    found = [sympy.Add(*(w * x for w, x in group)) for group in groups if group]
    return list(dict.fromkeys([*found, *reasoner.kept, sympy.Add(*reasoner.kept)]))


def is_well_behaved(reasoner: Reasoner, region: Sequence[Constraint]) -> bool:
    """Whether every run in the region stays bounded, and away from a division by zero."""
    for x in reasoner.kept:
        reasoner.variables(reasoner.rates[x])
    if any(x.has(*reasoner.kept) for x in reasoner.variables.opaque.values()):
        return False
    powers = (y for x in reasoner.kept for y in reasoner.rates[x].atoms(sympy.Pow))
    divisors = {x.base for x in powers if x.exp.is_negative and x.base.has(*reasoner.kept)}
    return all(
        _stays_positive(reasoner, x, region) for x in sorted(divisors, key=str)
    ) and _is_bounded(reasoner, region)


def _stays_positive(reasoner: Reasoner, divisor: Any, region: Sequence[Constraint]) -> bool:
    """Whether a divisor is positive throughout, or is a total that births keep from 0."""
    if reasoner.shows(divisor, ">", region):
        return True
    members = [x for x in reasoner.kept if divisor.has(x)]
    empty = dict.fromkeys(members, sympy.S.Zero)
    if divisor.xreplace(empty) != 0 or not all(
        divisor.diff(x).is_positive and not divisor.diff(x).has(*members) for x in members
    ):
        return False
    return reasoner.shows(sympy.expand(reasoner.rate_of(divisor)).xreplace(empty), ">")


def _is_bounded(reasoner: Reasoner, region: Sequence[Constraint]) -> bool:
    bounded: set[Any] = set()
    for excess, relation in region:
        slopes = {x: excess.diff(x) for x in reasoner.kept if excess.has(x)}
        for sign in (1, -1)[: 1 + (relation == "==")]:
            if all((sign * y).is_negative and not y.has(*slopes) for y in slopes.values()):
                bounded |= {*slopes}
    while True:
        before = len(bounded)
        for total in sums(reasoner):
            members = [x for x in reasoner.kept if total.has(x) and x not in bounded]
            rate = reasoner.rate_of(total)
            decays = functools.partial(_decays, reasoner, rate, members, bounded)
            if members and reasoner.always(decays):
                bounded |= {*members}
        if len(bounded) in (before, len(reasoner.kept)):
            return len(bounded) == len(reasoner.kept)


def _decays(
    reasoner: Reasoner, rate: Any, members: list[Any], bounded: set[Any], domain: Domain
) -> bool:
    """Whether a total's rate P/Q is at most 0, or a constant less a multiple of its `members`.

    A term of P is bounded if it is a term of Q times compartments that are bounded. A gain is also
    harmless if a loss outgrows it, as x² does x in logistic growth.
    """
    quotient = domain(rate)
    if domain.signs(quotient) <= NEGATIVE | NOUGHT:
        return True
    bottom = math.prod(quotient.divisors.elements(), start=domain.ring.one)
    top, below = (reasoner.coefficient_signs(domain, x) for x in (quotient.top, bottom))
    if any(signs != POSITIVE for signs in below.values()):
        return False

    def shifted(powers: tuple[int, ...], x: Any, by: int) -> tuple[int, ...]:
        return tuple(n + by * (y == x) for n, y in zip(powers, reasoner.kept, strict=True))

    def is_bounded(powers: tuple[int, ...]) -> bool:
        gaps = ([*map(operator.sub, powers, other)] for other in below)
        return any(
            all(n == 0 or (n > 0 and x in bounded) for n, x in zip(gap, reasoner.kept, strict=True))
            for gap in gaps
        )

    def is_outgrown(powers: tuple[int, ...]) -> bool:
        return any(
            top.get(shifted(powers, x, 1)) == NEGATIVE and shifted(powers, x, -1) in below
            for x in members
        )

    losses = [shifted(powers, x, 1) for powers in below for x in members]
    gains = [powers for powers, signs in top.items() if 1 in signs]
    return all(is_bounded(x) or is_outgrown(x) for x in gains) and all(
        is_bounded(x) or is_outgrown(x) or top.get(x) == NEGATIVE for x in losses
    )


class LimitSet:
    """What is known of the limit set of every run, beside a `target` state.

    Args:
        reasoner: The theorem.
        target: The equilibrium.
        known: What holds on the limit set, or of the target, to begin with.
    """

    def __init__(self, reasoner: Reasoner, target: State, known: Iterable[Constraint]) -> None:
        self.reasoner, self.target, self.known = reasoner, target, list(known)
        self.pinned: dict[Any, Any] = {}
        """The compartments that have their values from the target."""

    @property
    def constraints(self) -> list[Constraint]:
        return restricted(self.known, self.pinned)

    def pin(self, compartments: Iterable[Any]) -> None:
        self.pinned |= {x: self.target[x] for x in compartments}

    def narrow(self, may_rest_at_zero: bool = True, may_vanish: bool = True) -> None:
        """Bound each sum by its value at the target, from above and from below, where that follows.

        With `may_rest_at_zero`, a compartment may have an equilibrium at 0 if it grows from near
        there, since no run that starts with some of it can then end there. Without `may_vanish`,
        sums that are 0 at the target are left alone.
        """
        reasoner, done = self.reasoner, set[tuple[Any, int]]()
        for _ in range(len(reasoner.kept)):
            before = len(done)
            for total in sums(reasoner):
                excess = total.xreplace(self.pinned) - total.xreplace(self.target)
                if excess == 0 or not excess.has(*reasoner.kept) or (total, 0) in done:
                    continue
                if total.xreplace(self.target) == 0:
                    if not may_vanish:
                        continue
                    done.add((total, -1))
                rate = reasoner.rate_of(total).xreplace(self.pinned)
                for side in (x for x in (1, -1) if (total, x) not in done):
                    beyond = [*self.constraints, Constraint(side * excess, ">")]
                    options = [rate] + [sympy.cancel(rate / total)] * (
                        side < 0
                        and total.is_Symbol
                        and may_rest_at_zero
                        and rate.xreplace({total: 0}) == 0
                    )
                    if any(reasoner.shows(-side * x, ">", beyond) for x in options):
                        done.add((total, side))
                        if not reasoner.shows(-side * excess, ">=", self.constraints):
                            self.known.append(Constraint(-side * excess, ">="))
                if {(total, 1), (total, -1)} <= done:
                    done.add((total, 0))
                    members = [x for x in reasoner.kept if excess.has(x)]
                    self.pin(members if len(members) == 1 else ())
            if len(done) == before:
                return
