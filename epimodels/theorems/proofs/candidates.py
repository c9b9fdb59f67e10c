"""Where a failed proof points: values at which the facts that it had to refute all hold.

An endemic equilibrium below the threshold, or an unstable one, may exist only in a corner that no
random draw reaches. Once `signs` has solved the equations for some rates, every point is an
equilibrium, and the corner is where the positive terms of some polynomials P - N outweigh their
negative ones. Each log(P/N) is smooth in the logarithms of the variables, so Newton's method walks
there from anywhere.

A candidate is only a proposal. The search judges it like any other point.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

from ...certificates.proofs.algebra import ANY, NOUGHT, POSITIVE, Algebra
from ...certificates.proofs.context import Assumed, Context
from ...certificates.proofs.equilibria import Face
from ...certificates.proofs.setting import DISEASE_FREE, ENDEMIC, Focus, Setting
from ...certificates.proofs.signs import Facts
from ...certificates.proofs.stability import show_stability
from ...certificates.statement import Statement
from ...certificates.steps import Data, Refused
from ...core.budget import OverBudget, budgeted
from ...core.errors import ModelError, SolverError
from ...core.expressions.codegen import Array
from ...core.expressions.rational import Quotient
from ...core.expressions.tree import Compare, children
from ...core.model import Model
from ...core.model.quantities import STABILITIES, quantities_in
from ...core.model.statements import is_call
from . import floats
from .arguments import Prover
from .conclusions import is_too_large
from .equilibria import passes, possible_zeros
from .record import Memory, Searching
from .signs import pivots, radii, without

_WORK, _MOST_STEPS = 300_000, 4  # units, and failed steps of one kind that are looked into
_STARTS, _STEPS, _MOST_CANDIDATES = 10, 60, 12


def candidates_of(statement: Statement, reading: Data, model: Model) -> list[dict[str, float]]:
    """Values of the free parameters at which a theorem seems to fail."""
    found: list[dict[str, float]] = []

    def work() -> None:
        for facts in (y for x in _suspects(statement, reading, model) for y in _absorbed(x)):
            for point in _points(facts).T[:2]:
                values = {x: float(point[facts.algebra.places[x]]) for x in statement.free}
                if all(0 < x * statement.free[name] < math.inf for name, x in values.items()):
                    found.append(values)
            if len(found) >= _MOST_CANDIDATES:
                return

    with contextlib.suppress(OverBudget, Refused, ModelError, SolverError):
        budgeted(work, _WORK)
    return found


def _suspects(statement: Statement, reading: Data, model: Model) -> Iterator[Facts]:
    """Facts under which a step of a proof fails."""
    conclusion, unrefuted, memory = statement.conclusion, list[Facts](), Memory()

    class Noting(Searching):
        def refutation(self, says: str, facts: Facts) -> object:
            if not (steps := super().refutation(says, facts)) and says:
                unrefuted.append(facts)
            return steps

    def new_record(algebra: Algebra, data: Data) -> Searching:
        return Noting(algebra, data, memory)

    def attempts(setting: Setting) -> Iterator[Facts]:
        is_stability = is_call(conclusion, *STABILITIES)
        is_count = "count" in quantities_in(conclusion)
        labels = setting.labels_in(conclusion)
        if is_stability:
            labels = {setting.label(children(conclusion)[0])}
        seeks_rival = is_count or (labels == {DISEASE_FREE} and is_call(conclusion, "attracts"))
        if seeks_rival:
            labels = {ENDEMIC}
        elif is_stability and labels != {DISEASE_FREE} and is_too_large(setting):
            return
        cases: Sequence[tuple[Context, Focus | None]] = [(setting.context, None)]
        for label in sorted(labels - {DISEASE_FREE})[:1]:
            cases = [
                Face(setting, label, {"zero": x}).named() for x in possible_zeros(setting, label)
            ]
        for context, focus in cases:
            if seeks_rival:
                yield context.facts
            elif is_stability:
                state = focus.state if focus else setting.disease_free.state
                passes(show_stability, setting, context, state, True, {})
            elif isinstance(conclusion, Compare):
                value, signs = setting.comparison(context, conclusion, focus, Assumed.A_VALUE)
                yield context.given((value, ANY - signs)).facts

    _, setting = next(Prover(statement, reading, model, new_record).bases())
    yield from unrefuted[:_MOST_STEPS]
    unrefuted.clear()
    yield from attempts(setting)
    yield from unrefuted[:_MOST_STEPS]


def _absorbed(facts: Facts) -> Iterator[Facts]:
    """The facts with their equations solved, on either side of each switch."""
    while not facts.is_contradictory:
        algebra = facts.algebra
        held = sorted({i for x, _ in facts.items for i in floats.variables_in(x)})
        switches = (i for i in held if algebra.variables[i].name == "switch")
        if open_ := [i for i in switches if len(facts.of_variable(i)) > 1]:
            for signs in (POSITIVE, NOUGHT):
                yield from _absorbed(facts.adding((algebra.ring.gens[open_[0]], signs)))
            return
        equations = [i for i, (_, signs) in enumerate(facts.items) if signs == NOUGHT]
        first = {*without(facts, radii(algebra))}
        every = pivots(facts, range(len(facts.items)))
        options = [*pivots(facts, equations)] or [x for x in every if x.kind == "solve"]
        if not options:
            yield facts
            return
        pivot = min(options, key=lambda x: (x.position not in first, x.kind == "widen", x.cost))
        facts = pivot.of(facts)


def _points(facts: Facts) -> Array:
    """Points at which the facts hold, as columns, in the variables from before any change."""
    points = floats.Balances(facts).points(range(len(facts.items)), _STARTS, _STEPS)
    for among, scales, top, bottom in reversed(facts.changes) if points.size else ():
        value = floats.values_of(Quotient(top, ((bottom, 1),)), points)
        points[list(among)] = value * (points[list(among)] if scales else 1)
    return points
