"""All the equilibria of a rational model at many parameter values, from one elimination.

`elimination` leaves the varied parameters in its polynomials as positive symbols. Each of its cases
is then a *chain* of polynomials, in one more variable each, and each variable is either 0
throughout or positive. For I′ = β (1 - I) I - γ I, with β and γ varied, one chain is I = 0 and the
other is β I - β + γ = 0. The second has a positive root just where β > γ. A chain is solved here in
floating point for all the values at once, and Newton's method on the model's equations gives the
last digits.

>>> from epimodels import Model
>>> sis = Model({"I": 0.1}, {"beta": 4, "gamma": 1}, {"I": "beta*(1 - I)*I - gamma*I"}, ["I"])
>>> solve_parametrically(EquilibriumProblem(sis), ["beta", "gamma"]).points
[array([0.]), array([0.75])]

Every number carries an estimate of its error, to first order. Where that leaves open whether a root
is real, positive or single, as it does close to a bifurcation, the values are marked as
*undecided*. So are those at which a case that needs special values of the symbols may arise. The
caller then has to solve them exactly.

The roots of a polynomial p of degree n lie in the discs around any distinct guesses z_i whose radii
are n·|p(z_i)| / |c_n ∏(z_i - z_j)|, where c_n is the leading coefficient. A disc that meets no
other holds just one. This is Gershgorin's theorem for a matrix whose eigenvalues are the roots. If
such a disc has a real centre, its root is real, since the conjugate would lie in it too.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from sympy.polys.rings import PolyElement, PolyRing

from ..core.budget import OverBudget, budgeted
from ..core.expressions.codegen import Array
from ..core.expressions.rounding import NOT_ZERO
from ..core.model import spec_of
from ..core.solvers.newton import SOLVED
from ..core.solvers.stacked_newton import SteadyStates, eigenvalues_of_each
from .elimination import polynomials
from .elimination.cases import Case, cases
from .elimination.solutions import Solutions, Undetermined
from .search import SAME_STATE, EquilibriumProblem

WORK = 1_000_000
"""The symbolic budget of an elimination, in units of counted work."""
_SHARE = 0.6
_ROUNDING = 1e-13  # of a symbol, once it has been through its logarithm
_MOST_ERROR = 1e-3  # of a root, before Newton's method
_POLISHED = 1e-10  # of a root, for Newton's last step, after which only rounding is left
_ANY_SIZE = 1e-30  # stands in for the size of a state in which everything is 0


class Roots(NamedTuple):
    """Equilibria as columns of `states`, each of which belongs to one of the vectors of values."""

    owners: Array
    states: Array
    undecided: Array
    """For each vector, whether its list may be wrong."""


def parametric_equilibria(
    problem: EquilibriumProblem, varied: Collection[str]
) -> ParametricEquilibria | None:
    """The equilibria while some parameters vary and keep their signs; None if algebra fails.

    Models with the same equations share an elimination. A function of the parameters that became a
    symbol may change its sign as well, so they may need several, which are tried in turn.
    """
    spec, values, (_, p, y0) = spec_of(problem.model), problem.model.parameters, problem.ode
    given = (np.sign(values[x]) if x in varied else y.value for x, y in spec.parameters.items())
    starts = (entry.value for entry in spec.compartments.values())
    varied = [x for x in spec.parameters if x in varied]
    key = (problem.system, spec.infected, (*problem.kept, *problem.laws.flat), *given, *starts)
    request, turn = _Request(key, problem, varied), 0
    while (found := _eliminated(request, turn)) and found.request is not request:
        if found.applies(y0, p):
            break
        turn += 1
    return found if found and found.infected is not None else None


@dataclass(frozen=True)
class _Request:
    """A call for an elimination, which equals any other with the same key."""

    key: tuple[object, ...]
    problem: EquilibriumProblem = field(compare=False)
    varied: Collection[str] = field(compare=False)


@functools.lru_cache(maxsize=128)
def _eliminated(request: _Request, turn: int) -> ParametricEquilibria | None:
    try:
        return budgeted(lambda: ParametricEquilibria(request), _SHARE * WORK)
    except (polynomials.NotRational, Undetermined, OverBudget):
        return None


def solve_parametrically(problem: EquilibriumProblem, varied: Collection[str]) -> Solutions | None:
    """What `solve_exactly` would give, if the chains decide it."""
    if (chains := parametric_equilibria(problem, varied)) is None:
        return None
    _, p, y0 = problem.ode
    equations = SteadyStates(problem, np.array(p)[:, None], np.array(y0)[:, None])
    found = [chains.roots(equations, infected) for infected in (False, True)]
    if any(x.undecided[0] for x in found):
        return None
    return Solutions([state for x in found for state in x.states.T], False, chains.divides)


class ParametricEquilibria:
    """The chains of polynomials whose positive roots are the equilibria of a model."""

    def __init__(self, request: _Request) -> None:
        self.request, problem = request, request.problem
        system = polynomials.polynomials(problem, request.varied)
        self.symbols = problem.system.program(system.symbols)
        self.vanishing = problem.system.program(system.vanishing)
        self.divides = polynomials.divides(system)
        uninfected, *infected = polynomials.by_infection(problem, system)
        self.infected: list[_Chain] | None = None
        """None if algebra fails, which says nothing of values at which these do not apply."""
        self.uninfected: list[_Chain] | None = None
        """None also if the equilibria without infection may not be isolated."""
        with contextlib.suppress(Undetermined, OverBudget):
            self.infected = [_Chain(x, system.ring) for part in infected for x in cases(part)]
            self.uninfected = [_Chain(x, system.ring) for x in cases(uninfected)]

    def applies(self, y: Array | Sequence[float], p: Array | Sequence[float]) -> Array:
        """Whether the symbols have their signs at some values, or at each column of them."""
        symbols, is_zero = self.symbols.over(0, y, p), self.vanishing.over(0, y, p) == 0
        return (np.isfinite(symbols) & (symbols > 0)).all(axis=0) & is_zero.all(axis=0)

    def roots(self, equations: SteadyStates, infected: bool) -> Roots:
        """The equilibria with infection, or those without."""
        chains = self.infected if infected else self.uninfected
        symbols = self.symbols.over(0, equations.origin, equations.p)
        undecided = ~self.applies(equations.origin, equations.p) | (chains is None)
        size = len(equations.problem.kept)
        found = [(np.zeros(0, int), np.zeros((size, 0)))]
        with np.errstate(all="ignore"):
            for chain in chains or ():
                owners, states = chain.solve(symbols, undecided)
                found.append((owners, states[:size]))
            owners, guesses = (np.hstack(parts) for parts in zip(*found, strict=True))
            states = _polished(equations.columns(owners), guesses)
        undecided[owners[np.isnan(states).any(axis=0)]] = True
        order = np.argsort(owners, kind="stable")
        owners, states = owners[order], states[:, order]
        for gap in range(1, np.bincount(owners).max(initial=0)):  # Two cases may share a root.
            is_same = np.isclose(states[:, gap:], states[:, :-gap], SAME_STATE, 0).all(axis=0)
            undecided[owners[gap:][is_same & (owners[gap:] == owners[:-gap])]] = True
        return Roots(owners, states, undecided)


def _polished(equations: SteadyStates, guesses: Array) -> Array:
    """The equilibria next to the `guesses`, with the same zeros; NaN where there is none."""
    sizes = np.where(guesses > 0, guesses, guesses.max(axis=0, initial=_ANY_SIZE))
    states = equations.root(guesses, sizes, _POLISHED, 4) * (guesses > 0)
    is_near = (np.abs(states - guesses) <= 2 * _MOST_ERROR * guesses).all(axis=0)
    return np.where(is_near & equations.is_at_rest(states, SOLVED), states, np.nan)


class _Sums:
    """Some polynomials, ready for positive points that are given by their logarithms."""

    def __init__(self, sums: Sequence[PolyElement]) -> None:
        terms = [(i, *term) for i, x in enumerate(sums) for term in x.items()]
        powers = np.array([monomial for _, monomial, _ in terms], dtype=float)
        self.used = np.flatnonzero(powers.any(axis=0))
        self.powers = powers[:, self.used]
        self.sizes, self.signs = np.zeros((len(terms), 1)), np.zeros((len(sums), len(terms)))
        for place, (i, _, c) in enumerate(terms):
            self.sizes[place] = math.log(abs(int(c.numerator))) - math.log(int(c.denominator))
            self.signs[i, place] = 1 if c > 0 else -1

    def __call__(self, logs: Array, errors: Array) -> tuple[Array, Array]:
        """Their values and bounds on their errors, all divided by the largest of the terms."""
        terms = self.powers @ logs[self.used] + self.sizes
        terms = np.exp(terms - terms.max(axis=0))
        share = _ROUNDING + self.powers.max(axis=0) @ errors[self.used]
        return self.signs @ terms, np.abs(self.signs) @ terms * share + NOT_ZERO


class _Link(NamedTuple):
    """A variable, its polynomial's coefficients from the lowest up, and its other equations."""

    variable: int
    coefficients: _Sums
    others: list[_Sums]


class _Chain:
    """One case of the elimination, in which each variable is either 0 throughout or positive."""

    def __init__(self, case: Case, ring: PolyRing) -> None:
        self.count = polynomials.unknowns(ring)
        self.special = [_Sums([x]) for x in case.equations]
        """If there are any, the case arises only where they all vanish, and is not solved."""
        self.links: list[_Link] | None = None
        """None if the case has no solution."""
        if self.special:
            return
        if len(case.solved) < self.count:
            raise Undetermined
        zeros = [i for i, equations in case.solved if equations == (ring.gens[i],)]
        links = []
        for index, equations in (x for x in reversed(case.solved) if x[0] not in zeros):
            left = [x.subs([(ring.gens[i], 0) for i in zeros]) if zeros else x for x in equations]
            if not (left := [x for x in left if x]):
                if len(equations) == 1 == equations[0].degree(index):
                    return  # The coefficient is zero, which has its own case.
                raise Undetermined
            powers = range(left[0].tail_degree(index), left[0].degree(index) + 1)
            if len(powers) == 1:
                if not polynomials.is_positive(left[0].monic()):
                    raise Undetermined
                return
            coefficients = _Sums([left[0].coeff_wrt(index, n) for n in powers])
            links.append(_Link(index, coefficients, [_Sums([x]) for x in left[1:]]))
        self.links = links

    def solve(self, symbols: Array, undecided: Array) -> tuple[Array, Array]:
        """The owner and the variables of each solution. It marks more columns as `undecided`."""
        owners = np.flatnonzero(~undecided)
        logs = np.vstack([np.full((self.count, len(owners)), -np.inf), np.log(symbols[:, owners])])
        errors = np.full(logs.shape, _ROUNDING)
        if self.special:
            undecided[owners[_may_vanish(self.special, logs, errors)]] = True
        if self.links is None:
            return owners[:0], logs[:, :0]
        for index, coefficients, others in self.links:
            roots, shares, is_unsure = _positive_roots(*coefficients(logs, errors))
            undecided[owners[is_unsure]] = True
            places, columns = np.nonzero((roots > 0) & ~is_unsure)
            owners, logs, errors = owners[columns], logs[:, columns], errors[:, columns]
            logs[index], errors[index] = np.log(roots[places, columns]), shares[places, columns]
            if others:
                solves = _may_vanish(others, logs, errors)
                owners, logs, errors = owners[solves], logs[:, solves], errors[:, solves]
        return owners, np.exp(logs)


def _may_vanish(sums: Sequence[_Sums], logs: Array, errors: Array) -> Array:
    """The points at which none of the polynomials is clearly away from 0."""
    values, bounds = np.concatenate([x(logs, errors) for x in sums], axis=1)
    return np.asarray(~(np.abs(values) > 10 * bounds).any(axis=0))


def _positive_roots(coefficients: Array, bounds: Array) -> tuple[Array, Array, Array]:
    """The positive roots of each column's polynomial, their relative errors, and which are unsure.

    The roots have a row for each degree, with a number that is not positive in place of any other.
    """
    degree, shares = len(coefficients) - 1, bounds / np.abs(coefficients)
    if degree == 1:
        roots, share = -coefficients[:1] / coefficients[1:], shares.sum(axis=0, keepdims=True)
        return roots, share, ~(share < np.where(roots > 0, _MOST_ERROR, 0.5))[0]
    companion = np.tile(np.eye(degree, k=-1), (coefficients.shape[1], 1, 1))
    companion[:, 0] = (-coefficients[-2::-1] / coefficients[-1]).T
    roots, value = eigenvalues_of_each(companion).T, np.polynomial.polynomial.polyval
    gaps = np.abs(roots[:, None] - roots) + np.eye(degree)[..., None]
    residuals = np.abs(value(roots, coefficients, False)) + value(np.abs(roots), bounds, False)
    radii = 2 * degree * residuals / np.abs(coefficients[-1] * gaps.prod(axis=1))
    is_apart = ((gaps > radii[:, None] + radii) | np.eye(degree, dtype=bool)[..., None]).all(axis=1)
    is_positive = (roots.imag == 0) & (radii < _MOST_ERROR * roots.real) & is_apart
    is_other = (np.abs(roots.imag) > radii) | (roots.real < -radii)
    is_sure = (is_positive | is_other).all(axis=0) & (shares[-1] < 0.5)
    # By Descartes's rule there are no more positive roots than changes of sign.
    changes = (np.diff(np.sign(coefficients), axis=0) != 0).sum(axis=0)
    is_sure |= (shares < 0.5).all(axis=0) & (changes == is_positive.sum(axis=0))
    return np.where(is_positive, roots.real, 0), radii / np.abs(roots), ~is_sure
