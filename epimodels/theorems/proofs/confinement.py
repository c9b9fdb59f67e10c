"""Proofs of where runs can go: an invariant region, bounded runs, and bounds on their limits.

**Invariance (Nagumo's theorem).** If solutions are unique, a closed region is invariant when the
flow points inwards, or along the boundary, at each point of that. So for each side g ≥ 0 it is
shown that g' ≥ 0 where g = 0 and the other sides hold, and g' > 0 if the side is curved. The sides
x ≥ 0 of the compartments are among them. With N = S + I and N' = A - μ N - d I, the side
A/μ - N ≥ 0 has g' = d I ≥ 0 on its face. Uniqueness is taken for granted, though a rate such as
-√I, or one that divides by 0 on a face, may not have it.

**Boundedness.** A sum of compartments is bounded if the region bounds it, or if its rate is at most
a constant less a positive multiple of the sum, as N' ≤ A - μ N is. What is bounded already counts
as a constant.

**Limits.** The limit set of a bounded run is compact and invariant, so a function L has its
greatest value on it at a point with L' = 0. If L' < 0 wherever L > c, then L ≤ c on the limit set.
Above, N ≤ A/μ there. Once I = 0 is known too, N' > 0 wherever N < A/μ, which pins S at A/μ.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import sympy
from sympy import Expr, Symbol

from ...core.expressions.symbolic import exact
from ...core.structure.structure import structure_of
from .reasoning import Powers, Reasoner, State
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain


def restricted(constraints: Iterable[Constraint], state: State) -> list[Constraint]:
    return [Constraint(x.expression.xreplace(state), x.relation) for x in constraints]


def is_invariant(reasoner: Reasoner, region: Sequence[Constraint], among: Iterable[Symbol]) -> bool:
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


def sums(reasoner: Reasoner) -> list[Expr]:
    """The sums worth bounding: each population, each compartment, and all of them together."""
    structure, symbols = structure_of(reasoner.model), list(reasoner.symbols.values())
    found = []
    for group in structure.populations:
        pairs = zip(group.members, group.weights, strict=True)
        if terms := [exact(w) * symbols[i] for i, w in pairs if symbols[i] in reasoner.kept]:
            found.append(sympy.Add(*terms))
    return list(dict.fromkeys([*found, *reasoner.kept, sympy.Add(*reasoner.kept)]))


def is_well_behaved(reasoner: Reasoner, region: Sequence[Constraint]) -> bool:
    """Whether every run in the region stays bounded, and away from a division by zero."""
    for x in reasoner.kept:
        reasoner.variables(reasoner.rates[x])
    if any(x.has(*reasoner.kept) for x in reasoner.variables.opaque.values()):
        return False
    powers = (y for x in reasoner.kept for y in reasoner.rates[x].atoms(sympy.Pow))
    divisors = {x.base for x in powers if x.exp.is_negative and x.base.has(*reasoner.kept)}
    is_defined = all(_stays_positive(reasoner, x, region) for x in sorted(divisors, key=str))
    return is_defined and _is_bounded(reasoner, region)


def _stays_positive(reasoner: Reasoner, divisor: Expr, region: Sequence[Constraint]) -> bool:
    """Whether a divisor is positive throughout, or is a total that births keep from 0."""
    if reasoner.shows(divisor, ">", region):
        return True
    members = [x for x in reasoner.kept if divisor.has(x)]
    empty = dict.fromkeys(members, sympy.S.Zero)
    slopes = [divisor.diff(x) for x in members]
    if divisor.xreplace(empty) != 0 or any(not x.is_positive or x.has(*members) for x in slopes):
        return False
    return reasoner.shows(sympy.expand(reasoner.rate_of(divisor)).xreplace(empty), ">")


def _is_bounded(reasoner: Reasoner, region: Sequence[Constraint]) -> bool:
    bounded: set[Symbol] = set()
    for excess, relation in region:
        slopes = {x: excess.diff(x) for x in reasoner.kept if excess.has(x)}
        for sign in (1, -1) if relation == "==" else (1,):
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
    reasoner: Reasoner, rate: Expr, members: list[Symbol], bounded: set[Symbol], domain: Domain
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

    def shifted(powers: Powers, x: Symbol, by: int) -> Powers:
        return tuple(n + by * (y == x) for n, y in zip(powers, reasoner.kept, strict=True))

    def is_bounded(powers: Powers) -> bool:
        gaps = (zip(powers, other, reasoner.kept, strict=True) for other in below)
        return any(all(m == n or (m > n and x in bounded) for m, n, x in gap) for gap in gaps)

    def is_outgrown(powers: Powers) -> bool:
        return any(
            top.get(shifted(powers, x, 1)) == NEGATIVE and shifted(powers, x, -1) in below
            for x in members
        )

    losses = [shifted(powers, x, 1) for powers in below for x in members]
    gains = [powers for powers, signs in top.items() if 1 in signs]
    missing = [powers for powers in losses if top.get(powers) != NEGATIVE]
    return all(is_bounded(x) or is_outgrown(x) for x in gains + missing)


class LimitSet:
    """What is known of the limit set of every run, beside a `target` state.

    Args:
        reasoner: The theorem.
        target: The equilibrium.
        known: What holds on the limit set, or of the target, to begin with.
    """

    def __init__(self, reasoner: Reasoner, target: State, known: Iterable[Constraint]) -> None:
        self.reasoner, self.target, self.known = reasoner, target, list(known)
        self.pinned: dict[Symbol, Expr] = {}
        """The compartments that have their values from the target."""

    @property
    def constraints(self) -> list[Constraint]:
        return restricted(self.known, self.pinned)

    def pin(self, compartments: Iterable[Symbol]) -> None:
        self.pinned |= {x: self.target[x] for x in compartments}

    def narrow(self, may_rest_at_zero: bool = True, may_vanish: bool = True) -> None:
        """Bound each sum by its value at the target, from above and from below, where that follows.

        With `may_rest_at_zero`, a compartment may have an equilibrium at 0 if it grows from near
        there, since no run that starts with some of it can then end there. Without `may_vanish`,
        sums that are 0 at the target are left alone.
        """
        reasoner, done = self.reasoner, set[tuple[Expr, int]]()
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
                    options, may_rest = [rate], total.is_Symbol and may_rest_at_zero
                    if side < 0 and may_rest and rate.xreplace({total: 0}) == 0:
                        options.append(sympy.cancel(rate / total))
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
