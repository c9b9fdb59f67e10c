"""Proofs that an equilibrium attracts every run, and that a paper's function never grows.

Each argument first shows that the runs stay in the region, that they are bounded, and that the
rates are rational in the compartments and never divide by 0 (`confinement`). Every run then has a
compact, invariant limit set. The argument pins some compartments on it, and `_rest_follows` shows
that the others obey a stable linear system there. The equilibrium is taken to exist.

**The disease-free state.** The infected obey x' = (F - V) x - f. If f ≥ 0 on the limit set, F has
no negative entry, V is a non-singular M-matrix and R0 < 1, then a linear function of x is a
Lyapunov function there, as Shuai and van den Driessche construct it. For R0 ≤ 1, F - V also has to
be irreducible, and Σ f positive where every x is. With I' = β S I - k I and S° = A/μ,
f = β (S° - S) I, and S ≤ S° on the limit set.

**An endemic state.** With u_i = x_i/x_i*, take L = Σ c_i x_i* (u_i - 1 - log u_i) with positive
weights c_i. Under mass action L' is a sum of terms a_m u^m, which is 0 and stationary at u = 1. So
it equals Σ a_m (u^m - 1 - log u^m), and is at most 0 if no a_m is positive. By LaSalle's principle
a run ends in the largest invariant set on which L' = 0, which has to be u = 1 alone. With
S' = A - β S I - μ S beside the I' above, equal weights give L' = A (2 - u_S - 1/u_S). That is 0
only where S = S*, and the flow leaves that line except at I = I*.

**In a plane,** there is no cycle if div(D f) < 0 for some positive D (Bendixson and Dulac). By the
Poincaré–Bendixson theorem, a bounded run that keeps off the axes then ends at an equilibrium.
`_dulac` has the hypotheses that make this the one that is meant.

**Failing those,** the signs of the rates may narrow the bounds on the limit set until they pin it.

Of a paper's function it is shown only that it never grows, and not that it is positive.

References:
    Shuai and van den Driessche (2013). Global stability of infectious disease models using Lyapunov
    functions. SIAM Journal on Applied Mathematics 73, 1513–1532.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Sequence

import sympy
from sympy import Expr, Matrix, Symbol

from ...core.structure.structure import structure_of
from ...rational import Minors, Quotient, add_up
from . import local
from .confinement import LimitSet, is_invariant, is_well_behaved, restricted
from .reasoning import Powers, Reasoner, State
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain, Unprovable

_LINEAR = (
    "comparison of the infected with their linearisation, which gives a linear Lyapunov function "
    "as in Shuai and van den Driessche (2013)"
)
_VOLTERRA = (
    "a Lyapunov function of Volterra's kind, as in Shuai and van den Driessche (2013), and "
    "LaSalle's principle"
)


def prove_attraction(reasoner: Reasoner, label: str, region: Sequence[Constraint]) -> str | None:
    """That every run from the positive states of a region ends at the named equilibrium."""
    totals = [Constraint(total, "==") for total in reasoner.totals]
    if reasoner.is_disease_free(label):
        target, equations = reasoner.disease_free, list[Constraint]()
    elif len(faces := reasoner.faces(label)) == 1:
        target, equations = reasoner.on_face(faces[0])
    else:
        return None
    target = dict.fromkeys(reasoner.kept, sympy.S.Zero) | dict(target)
    for known in ([*totals, *region], totals) if region else (totals,):
        if is_invariant(reasoner, known, reasoner.kept) and is_well_behaved(reasoner, known):
            limits = LimitSet(reasoner, target, [*equations, *known])
            if reasoner.is_disease_free(label):
                argument = _dies_out(reasoner, limits)
            else:
                argument = _persists(reasoner, label, limits, equations)
            return argument if argument and _rest_follows(reasoner, limits) else None
    return None


def _dies_out(reasoner: Reasoner, limits: LimitSet) -> str | None:
    F, V = local.infection_matrices(reasoner)
    infected, side = reasoner.infected, reasoner.threshold_side()
    shortfall = (F - V) * Matrix(infected) - Matrix([reasoner.rates[x] for x in infected])
    if not all(reasoner.shows(f, ">=", limits.constraints) for f in shortfall):
        limits.narrow(may_rest_at_zero=False, may_vanish=False)
        shortfall = shortfall.xreplace(limits.pinned)
        if not all(reasoner.shows(f, ">=", limits.constraints) for f in shortfall):
            return None

    def is_irreducible(domain: Domain) -> bool:
        rows = local.entries_of(domain, F - V)
        sure = [[x if domain.signs(x) == POSITIVE else x - x for x in row] for row in rows]
        return len(list(local.blocks_of(sure))) == 1

    if side == "<=":  # At R0 = 1 it is f that brings the infection down.
        present = [*limits.constraints, *(Constraint(x, ">") for x in infected)]
        is_sure = local.has_threshold(reasoner) and reasoner.always(is_irreducible)
        is_sure = is_sure and reasoner.shows(sum(shortfall), ">", present)
    else:
        is_sure = side == "<" and local.has_threshold(reasoner)
        is_sure = is_sure or reasoner.always(lambda domain: local.is_stable_metzler(domain, F - V))
    limits.pin(infected)
    return _LINEAR if is_sure else None


def _rest_follows(reasoner: Reasoner, limits: LimitSet, may_rest_at_zero: bool = True) -> bool:
    """Whether the compartments that are not pinned yet have to reach the target too."""
    for is_last in (False, True):
        rest = [x for x in reasoner.kept if x not in limits.pinned]
        rates = {x: reasoner.rates[x].xreplace(limits.pinned) for x in rest}
        _, matrix = local.restricted_jacobian(reasoner, rest, rates)
        matrix = matrix.applyfunc(sympy.cancel) if matrix.has(*rest) else matrix
        is_stable = functools.partial(local.is_hurwitz, matrix=matrix)
        if not matrix.has(*rest) and reasoner.always(is_stable, limits.constraints):
            return True
        if not is_last:
            limits.narrow(may_rest_at_zero)
    return False


def _persists(
    reasoner: Reasoner, label: str, limits: LimitSet, equations: list[Constraint]
) -> str | None:
    rates = {x: _in_fewest(reasoner, x) for x in reasoner.kept}
    core, target = _core(reasoner, rates), limits.target
    if any(target[x] == 0 for x in core):
        return None
    rates = {x: rates[x] for x in core}
    with contextlib.suppress(Unprovable):
        table = _volterra_terms(rates, target)
        if reasoner.always(lambda x: _has_weights(reasoner, x, table, rates, target), equations):
            limits.pin(core)
            return _VOLTERRA
    if _is_planar_and_acyclic(reasoner, label, limits):
        limits.pin(reasoner.kept)
        return "the Bendixson–Dulac criterion and the Poincaré–Bendixson theorem"
    limits.narrow()
    return "the sign of the flow on either side of it" if limits.pinned.keys() >= {*core} else None


def _in_fewest(reasoner: Reasoner, x: Symbol) -> Expr:
    """The rate of x, with conserved totals used so that it reads as few compartments as it can."""

    def size(rate: Expr) -> tuple[bool, int]:
        others = rate.free_symbols & {*reasoner.kept} - {x}
        return not rate.is_polynomial(*reasoner.kept), len(others)

    rate = reasoner.rates[x]
    for total in reasoner.totals:
        members = [y for y in reasoner.kept if y != x and total.has(y) and rate.has(y)]
        solved = [{y: sympy.expand(y - total / total.diff(y))} for y in reversed(members)]
        rate = min([rate, *(sympy.expand(rate.xreplace(y)) for y in solved)], key=size)
    return rate


def _core(reasoner: Reasoner, rates: State) -> list[Symbol]:
    """The compartments on which the new infections depend, however indirectly."""
    entered = structure_of(reasoner.model).new_infections
    core = {x for x in reasoner.kept if x.name in entered or not entered}
    while (wider := core.union(*(rates[x].free_symbols & {*reasoner.kept} for x in core))) != core:
        core = wider
    return [x for x in reasoner.kept if x in core]


def _terms_in(expression: Expr, among: Sequence[Symbol], target: State) -> dict[Powers, Expr]:
    """An expression as Σ a_m u^m, where each compartment is u times its value at the target."""
    found: dict[Powers, Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(expression, power_base=False, log=False)):
        coefficient, monomial = sympy.factor_terms(term).as_independent(*among, as_Add=False)
        exponents = monomial.as_powers_dict()
        if not all(x in (1, *among) and sympy.sympify(n).is_Integer for x, n in exponents.items()):
            raise Unprovable
        powers = tuple(int(exponents.get(x, 0)) for x in among)
        found[powers] = found.get(powers, 0) + coefficient * monomial.xreplace(target)
    return found


def _volterra_terms(rates: State, target: State) -> dict[Powers, list[Expr]]:
    """For each u^m but 1, its coefficient in the rate of each compartment's Volterra function."""
    parts = [_terms_in((1 - target[x] / x) * y, list(rates), target) for x, y in rates.items()]
    monomials = sorted({powers for part in parts for powers in part if any(powers)})
    return {powers: [part.get(powers, sympy.S.Zero) for part in parts] for powers in monomials}


def _has_weights(
    reasoner: Reasoner, domain: Domain, table: dict[Powers, list[Expr]], rates: State, target: State
) -> bool:
    """Whether the weights that cancel the terms of both signs leave no term positive."""
    core, rows = list(rates), {powers: [*map(domain, row)] for powers, row in table.items()}

    def urgency(powers: Powers) -> tuple[int, bool]:
        is_infected = any(n and x in reasoner.infected for n, x in zip(powers, core, strict=True))
        return -sum(map(abs, powers)), not is_infected

    chosen: list[list[Quotient]] = []
    for powers in sorted(rows, key=urgency):
        if len(chosen) < len(core) - 1 and any(1 in domain.signs(x) for x in rows[powers]):
            tried = [*chosen, rows[powers]]
            values = Matrix([[sympy.Rational(*x.at_a_point()) for x in row] for row in tried])
            if values.to_DM().rank() == len(tried):
                chosen = tried
    if len(chosen) < len(core) - 1:
        return False
    minors, columns = Minors(chosen or [[domain(sympy.S.One)]]), range(len(core))
    weights = [minors(columns[:-1], (j for j in columns if j != i)) for i in columns]
    weights = [-x if i % 2 else x for i, x in enumerate(weights)]
    weights = [-x for x in weights] if domain.signs(weights[0]) == NEGATIVE else weights
    signs = {
        powers: domain.signs(add_up([a * c for a, c in zip(row, weights, strict=True)]))
        for powers, row in rows.items()
    }
    if any(domain.signs(x) != POSITIVE for x in weights) or any(1 in x for x in signs.values()):
        return False
    # L' = 0 only where u^m = 1 for every negative term, which may leave one line of states.
    lines = Matrix([[0] * len(core), *(m for m, x in signs.items() if x == NEGATIVE)]).nullspace()
    return not lines or (len(lines) == 1 and _is_crossed(domain, lines[0], rates, target))


def _is_crossed(domain: Domain, line: Matrix, rates: State, target: State) -> bool:
    """Whether the flow leaves the states u_i = s^line_i, except at s = 1.

    It does if a compartment that is constant on them has a rate that is strictly monotonic in s.
    """
    for rate in (y for y, step in zip(rates.values(), line, strict=True) if step == 0):
        terms = _terms_in(rate, list(rates), target)
        slopes = {y for m, x in terms.items() if line.dot(m) for y in domain.signs(line.dot(m) * x)}
        if slopes in (POSITIVE, NEGATIVE):
            return True
    return False


def _is_planar_and_acyclic(reasoner: Reasoner, label: str, limits: LimitSet) -> bool:
    """Whether two compartments decide the rest, stay inside their quadrant, and cannot cycle."""
    order = sorted(reasoner.kept, key=lambda x: x in reasoner.infected)
    for pivots in itertools.combinations(order, len(reasoner.totals)):
        solutions = sympy.solve(reasoner.totals, pivots, dict=True) if pivots else [{}]
        solved = solutions[0] if solutions else {}
        if solved.keys() != {*pivots} or solved.keys() & reasoner.infected:
            continue
        rates = {x: reasoner.rates[x].xreplace(solved) for x in reasoner.kept}
        rates = {x: sympy.together(sympy.expand(rate)) for x, rate in rates.items()}
        core = [x for x in _core(reasoner, rates) if x not in pivots]
        plane = sorted(core, key=lambda x: x not in reasoner.infected)
        is_planar = len(plane) == 2 and plane[1] not in reasoner.infected
        if is_planar and _dulac(reasoner, label, limits, plane, rates):
            return True
    return False


def _dulac(
    reasoner: Reasoner, label: str, limits: LimitSet, plane: list[Symbol], rates: State
) -> bool:
    """The argument in a plane of one infected compartment x and one other, y.

    No limit set touches x = 0, where all runs go to the disease-free state and x grows near it, nor
    y = 0. Every equilibrium inside is stable, and no cycle exists, so they are one and it attracts.
    """
    x, y = plane
    per_case, known = sympy.cancel(rates[x] / x), limits.constraints
    inside = [*known, Constraint(x, ">"), Constraint(y, ">")]
    factors = [1 / x, 1 / (x * y), sympy.denom(sympy.together(per_case)) / x]
    divergences = ((d * rates[x]).diff(x) + (d * rates[y]).diff(y) for d in factors)
    shown = (reasoner.shows(-sympy.together(d), ">", inside) for d in divergences)
    if rates[x].xreplace({x: 0}) != 0 or not any(shown):
        return False
    edge = {y: sympy.S.Zero}
    uninfected = LimitSet(reasoner, reasoner.disease_free, limits.known)
    uninfected.pin(reasoner.infected)
    whole = LimitSet(reasoner, limits.target, limits.known)
    whole.pin(plane)
    return bool(
        reasoner.shows(rates[y].xreplace(edge), ">", [*restricted(known, edge), Constraint(x, ">")])
        and reasoner.shows(per_case.xreplace(reasoner.disease_free), ">", known)
        and _rest_follows(reasoner, uninfected, may_rest_at_zero=False)
        and _rest_follows(reasoner, whole)
        and reasoner.faces("endemic()") == reasoner.faces(label)
        and local.prove_stability(reasoner, label, True)
    )


def never_grows(
    reasoner: Reasoner, function: Expr, target: State, known: Sequence[Constraint]
) -> bool:
    """Whether a function's rate of change is at most 0 at all positive states that meet `known`."""
    with contextlib.suppress(Unprovable):
        if function.has(sympy.log) and _is_a_sum_of_means(reasoner, function, target, known):
            return True
    positive = [Constraint(x, ">") for x in reasoner.kept]
    return reasoner.shows(-reasoner.rate_of(function), ">=", [*known, *positive])


def _is_a_sum_of_means(
    reasoner: Reasoner, function: Expr, target: State, known: Sequence[Constraint]
) -> bool:
    """Whether the rate is Σ a_m (u^m - 1 - log u^m) with no a_m positive, less what is absent."""
    among = [x for x in reasoner.kept if target.get(x, 0) != 0]
    rate = sympy.Add(*(function.diff(x) * _in_fewest(reasoner, x) for x in reasoner.kept))
    absent = {x: sympy.S.Zero for x in reasoner.kept if x not in among}
    terms = _terms_in(rate.xreplace(absent), among, target)
    slopes = [sum(m[i] * a for m, a in terms.items()) for i in range(len(among))]
    stationary = [sum(terms.values()), *slopes]

    def has_that_form(domain: Domain) -> bool:
        is_flat = all(domain.signs(sympy.sympify(x)) == NOUGHT for x in stationary)
        return is_flat and all(1 not in domain.signs(a) for m, a in terms.items() if any(m))

    is_rest_falling = reasoner.shows(sympy.expand(rate.xreplace(absent) - rate), ">=", known)
    return is_rest_falling and reasoner.always(has_that_form, known)
