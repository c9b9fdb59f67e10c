"""Where a failed proof points: values at which the polynomial that it needed has the wrong sign.

An endemic equilibrium below the threshold, or an unstable one, may exist only in a corner that no
random draw reaches. In the variables of `signs` every point is an equilibrium, and the corner is
where the negative terms of a polynomial outweigh its positive ones. The logarithms of both sums are
smooth in the logarithms of the variables, so an optimiser walks there from anywhere.

A leaky vaccine, for instance, has an endemic equilibrium with R0 < 1 only if recovery is far
quicker than waning. The attempt to prove that there is none leaves conditions P - N > 0, where P
and N have positive terms. A point with every log(P/N) > 0, taken back through the changes of
variables, gives rates at which the branch bends backwards.

A candidate is only a proposal. The search judges it like any other point.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize
from sympy.polys.rings import PolyElement

from ...core.errors import SolverError
from ...core.expressions.codegen import Array
from ...core.expressions.tree import Compare
from ...core.model import Model
from ...core.model.quantities import STABILITIES, quantities_in
from ...core.model.statements import is_call
from ...rational import Quotient
from ..statement import Theorem
from .arguments import attempt, share_of
from .local import (
    blocks_of,
    entries_of,
    equilibria_named,
    labels_in,
    restricted_jacobian,
    stability_criteria,
)
from .radicals import cases
from .reasoning import Reasoner
from .signs import ANY, NEGATIVE, Constraint, Domain, Unprovable

_STARTS = 8
_MOST_CANDIDATES = 12
_PULL = 1e-4  # towards values of 1, which keeps a counter-example no more extreme than it has to be
_LEAD = 0.3  # The log(P/N) that is aimed at, so that the pull does not undo the sign.


def candidates_of(theorem: Theorem, samples: Sequence[Model]) -> list[Array]:
    """Values of the free parameters at which the theorem seems to fail."""
    reasoner, found = Reasoner(theorem, samples), list[Array]()
    signs = [-1 if x.is_negative else 1 for x in reasoner.known.values()]

    def work() -> None:
        for domain, wanted in _suspects(reasoner):
            for point in itertools.islice(_points(domain, wanted), 2):
                with contextlib.suppress(ArithmeticError):
                    values = np.array([domain(x).value_at(point) for x in reasoner.known.values()])
                    if (np.isfinite(values) & (values * signs > 0)).all():
                        found.append(values)
            if len(found) >= _MOST_CANDIDATES:
                return

    attempt(work, share_of(theorem))
    return found


def _suspects(reasoner: Reasoner) -> Iterator[tuple[Domain, list[Quotient]]]:
    """Domains, each with what is positive there if the theorem is to fail."""
    conclusion = reasoner.theorem.conclusion
    if not (isinstance(conclusion, Compare) or is_call(conclusion, *STABILITIES)):
        return
    yield from _beyond_the_provisos(reasoner)
    if isinstance(conclusion, Compare) and "count" not in quantities_in(conclusion):
        labels = labels_in(reasoner, conclusion)
        if len(labels) < 2 and conclusion.operator != "==":
            states = equilibria_named(reasoner, min(labels)) if labels else [({}, [])]
            for state, equations in states:
                excess, _ = reasoner.constraint(conclusion, dict.fromkeys(labels, state))
                for domain in _domains(reasoner, [*equations, Constraint(-excess, ">")]):
                    yield domain, []
        return
    label = "endemic" if isinstance(conclusion, Compare) else reasoner.theorem.label
    if is_call(conclusion, "attracts") and reasoner.is_disease_free(label):
        label = "endemic"
    _, jacobian = restricted_jacobian(reasoner, reasoner.kept, reasoner.rates)
    for state, equations in equilibria_named(reasoner, label):
        for domain in _domains(reasoner, equations):
            yield domain, []
            for block in blocks_of(entries_of(domain, jacobian.xreplace(state))):
                with contextlib.suppress(Unprovable):
                    for criterion in stability_criteria(domain, block):
                        if domain.signs(criterion) == ANY:
                            yield domain, [-criterion]


def _beyond_the_provisos(reasoner: Reasoner) -> Iterator[tuple[Domain, list[Quotient]]]:
    """Where the disease-free state is of another kind than at the samples."""
    theorem = reasoner.theorem
    if reasoner.model.infected and quantities_in(theorem.conclusion, *theorem.given):
        with contextlib.suppress(Unprovable, SolverError):
            for proviso in reasoner.provisos if reasoner.disease_free else ():
                for case in cases([*reasoner.given, Constraint(-proviso, ">")]):
                    domain = Domain(reasoner.variables).assuming(case, is_exact=True)
                    if not domain.is_empty:
                        yield domain, []


def _domains(reasoner: Reasoner, assumed: list[Constraint]) -> Iterator[Domain]:
    """The cases of the conditions, with every equation absorbed."""
    equations = [x for x in assumed if x.relation == "=="]
    others = [*reasoner.conditions, *(x for x in assumed if x.relation != "==")]
    solved = Domain(reasoner.variables).assuming(equations)
    if not solved.is_empty and all(relation != "==" for _, relation in solved.left):
        for case in cases(others):
            if not (domain := solved.assuming(case, is_exact=True)).is_empty:
                yield domain


class _Balance:
    """log(P/N) for a polynomial P - N, as a function of the logarithms of its variables."""

    def __init__(self, polynomial: PolyElement) -> None:
        self.powers = np.array(list(polynomial), dtype=float)
        self.signs = np.array([1 if c > 0 else -1 for c in polynomial.values()])
        self.sizes = np.array([math.log(abs(int(c))) for c in polynomial.values()])

    def __call__(self, z: Array) -> tuple[float, Array]:
        logs, value, gradient = self.sizes + self.powers @ z, 0.0, np.zeros(len(z))
        for sign in (1, -1):
            if not (side := self.signs == sign).any():
                return -sign * 10.0, np.zeros(len(z))
            weights = np.exp(logs[side] - logs[side].max())
            value += sign * (logs[side].max() + math.log(weights.sum()))
            gradient += sign * weights @ self.powers[side] / weights.sum()
        return value, gradient


def _points(domain: Domain, wanted: list[Quotient]) -> Iterator[list[float]]:
    """Points of the domain at which what is `wanted` is positive."""
    polynomials = [x for x, _ in domain.left]
    for quotient in wanted:
        is_negative = domain.signs(Quotient(domain.ring.one, quotient.bottom)) == NEGATIVE
        polynomials.append(-quotient.top if is_negative else quotient.top)
    balances, random = [_Balance(x) for x in polynomials], np.random.default_rng(0)

    def shortfall(z: Array) -> tuple[float, Array]:
        total, gradient = _PULL * z @ z, 2 * _PULL * z
        for value, slope in (balance(z) for balance in balances):
            if (lack := _LEAD - value) > 0:
                total, gradient = total + lack**2, gradient - 2 * lack * slope
        return float(total), gradient

    for start in range(_STARTS):
        z = random.normal(0, start, domain.ring.ngens)
        z = minimize(shortfall, z, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x
        if all(balance(z)[0] > 0 for balance in balances):
            yield np.exp(z.clip(-60, 60)).tolist()
