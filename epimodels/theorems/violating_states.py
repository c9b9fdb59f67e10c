"""States of a region at which a function changes in the wrong direction.

Along a run, a function g of the state changes at the rate ∇g · f, where f is the right-hand side.
One state on a face g = 0 with ∇g · f < 0 refutes that the region g ≥ 0 is invariant, and one state
with ∇g · f > 0 refutes that g is a Lyapunov function. For N' = 2 - N/50 and the region N ≤ 50, the
state N = 50 is one: g = 50 - N falls there at the rate 1.

Of the states that were drawn, the worst is rounded to as few digits as keep it a violation, so that
a reader can check it by hand.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..certificates.arithmetic import FLOW, base, dual, exactly, sign, slope
from ..certificates.arithmetic import ZERO as ORIGIN
from ..certificates.refutations.quantities import Point
from ..certificates.steps import Refused
from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.rounding import NOT_ZERO
from ..core.expressions.tree import (
    Call,
    Compare,
    Node,
    add,
    children,
    number,
    product,
)
from ..core.model import Model, ode_of, spec_of
from ..core.model.kinds import Kind, kind_of
from ..core.model.quantities import prepared, quantities_in
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import structure_of
from ..equilibrium.regions import Bound, gradient_of, inside
from ..quantities.base import excess_of
from ..quantities.checked import CheckedEvaluator
from .proposals import independent_rows
from .sampling import rounded
from .statement import Theorem
from .tolerances import ROUNDING

_VIOLATION, _NOISE_WEIGHT = 1e-7, 1e9
"""A rate counts if it is above this share of its terms. Their bound on rounding is added to them
with this weight, so that the rate also has to be a hundred times that bound."""
_INWARDS = 1e-8  # of its sides; a margin above the error of an equilibrium
_NEARER = ("1e-30", "1e-60", "1e-90")


class Side(NamedTuple):
    """One inequality or equation of a region: `excess` is at least 0, or is 0."""

    excess: Node
    is_equality: bool
    text: str
    source: Compare | None = None
    """The comparison as the claim has it."""


def sides_of(theorem: Theorem, comparisons: Sequence[Node]) -> list[Side]:
    """The sides of a region. Two opposite inequalities make one equation."""
    sides: list[Side] = []
    model = theorem.model
    system, states = spec_of(model).system, structure_of(model).samples()[:, :5]
    for comparison in (with_inflows(model, x) for x in comparisons):
        assert isinstance(comparison, Compare)
        if system.uses_time(excess := excess_of(comparison)):
            raise SolverError(f"{theorem.text(comparison)} reads the time. Write a fixed region.")
        text = theorem.text(Compare("==", comparison.left, comparison.right)).replace("==", "=")
        for position, other in enumerate(sides):
            if _are_opposite(model, excess, other.excess, states):
                sides[position] = other._replace(is_equality=True)
                break
        else:
            sides.append(Side(excess, comparison.operator == "==", text, comparison))
    return sides


def _are_opposite(model: Model, a: Node, b: Node, states: Array) -> bool:
    """Whether two trees add up to 0 at some states, also with other values of the parameters."""
    if quantities_in(a, b):
        return False
    system, p, _ = ode_of(model)
    factors = np.random.default_rng(0).uniform(0.5, 1, (len(p), states.shape[1]))
    x, y = system.program([a, b]).over(0, states, np.reshape(p, (-1, 1)) * factors)
    return bool((np.abs(x + y) < ROUNDING * np.abs(x)).all())


def without_edge(side: Side) -> Side:
    """The side, moved a little inwards if it is strict, so that its edge is plainly outside."""
    if side.source is None or "=" in side.source.operator:
        return side
    sizes = (product(number(_INWARDS), Call("abs", (x,))) for x in children(side.source))
    return side._replace(excess=add([(1, side.excess), *((-1, x) for x in sizes)]))


def bound_of(here: CheckedEvaluator, side: Side) -> Bound:
    quantity = prepared(here.system, side.excess)
    return Bound(quantity.program, here.inputs(quantity), side.is_equality)


def bounds_of(here: CheckedEvaluator, sides: Sequence[Side]) -> list[Bound]:
    return [bound_of(here, side) for side in sides]


def rates_of_change(
    here: CheckedEvaluator, bound: Bound, states: Array, times: Array
) -> tuple[Array, Array]:
    """How fast the bound's output changes at some states, and the size of the terms in that."""
    system, p, _ = here.ode
    slopes = gradient_of(bound.program).over(times, states, bound.inputs)[:, 0].T
    rates, noise = system.rhs.over(times, states, p), system.rounding.over(times, states, p)
    with np.errstate(all="ignore"):
        size = (np.abs(slopes) * (np.abs(rates) + _NOISE_WEIGHT * np.nan_to_num(noise))).sum(axis=0)
        return (slopes * rates).sum(axis=0), size


class Violation(NamedTuple):
    """A state at which something changes in a direction in which it should not."""

    state: Array
    time: float
    rate: float
    solved: list[int]
    """The compartments that follow from the region's equations, and so are no short numbers."""


def find_violation(
    here: CheckedEvaluator,
    watched: Bound,
    way: int,
    bounds: list[Bound],
    states: Array,
    times: Array,
    least: float = _VIOLATION,
) -> Violation | None:
    """A plain state, near one of the `states`, at which `watched` changes in the wrong `way`.

    That is 1 for a rise, -1 for a fall, and 0 for either. The rate has to be above the `least`
    share of its terms.
    """

    def wrongness(states: Array, times: Array) -> Array:
        rate, size = rates_of_change(here, watched, states, times)
        return np.nan_to_num((rate * way if way else np.abs(rate)) / (size + NOT_ZERO))

    wrong = wrongness(states, times)
    equations = [x for x in bounds if x.is_equality]
    worst = [i for i in np.argsort(-wrong, kind="stable")[:8] if wrong[i] > least]

    def tried(state: Array, time: float) -> Violation | None:
        column, times = state[:, None].copy(), np.array([time])
        solved = _solve_for_some(equations, column)
        is_inside = inside(bounds, column)[0] and column.min() >= 0
        if is_inside and wrongness(column, times)[0] > least:
            rate = rates_of_change(here, watched, column, times)[0][0]
            return Violation(column[:, 0], time, float(rate), solved)
        return None

    options = itertools.product((1, 2, 3, 5, 17), worst)
    found = (tried(rounded(states[:, i], n), float(f"{times[i]:.{n}g}")) for n, i in options)
    if (best := next(filter(None, found), None)) is None:
        return None
    for i in np.argsort(best.state):
        tenth = 10.0 ** np.floor(np.log10(best.state.max() or 1) - 1)
        for value in (tenth, *(rounded(best.state, n)[i] for n in (1, 2))):
            if best.state[i] and i not in best.solved:
                state = np.where(np.arange(len(best.state)) == i, value, best.state)
                if (plainer := tried(state, best.time)) is not None:
                    best = plainer
                    break
    return best


def _solve_for_some(equations: Sequence[Bound], state: Array) -> list[int]:
    """Meet the equations by changing one compartment for each, in place. Returns which."""
    solved: list[int] = []
    for _ in range(6 if equations else 0):
        parts = [bound.linearised(state) for bound in equations]
        values, slopes = np.array([x[0] for x, _ in parts]), np.array([x[:, 0] for _, x in parts])
        solved = solved or independent_rows(slopes.T)
        if not np.isfinite(values).all():
            break
        state[solved, 0] *= 1 - np.linalg.lstsq(slopes[:, solved], values, rcond=None)[0]
    return solved


def is_steep(point: Point, side: Side, state: Array, index: int) -> bool:
    """Whether solutions cross a face along which the flow runs, since it is not Lipschitz there.

    If g' = -c |g|^α with α < 1 beside the face g = 0, then a solution from g > 0 reaches it in a
    finite time, and one from the face itself can leave for g < 0. The first breaks a strict side,
    and the second a closed one. The sign of it is that g'/g grows geometrically as the compartment
    `index` is brought nearer to its value in `state`, in exact arithmetic.
    """
    names, ratios = point.spec.system.states, []
    centre = {x: exactly(f"{y:.12g}") for x, y in zip(names, state.tolist(), strict=True)}
    wanted = 1 if side.source is not None and "=" not in side.source.operator else -1
    for way, distance in itertools.product(("", "-"), _NEARER):
        moved = centre[names[index]] + exactly(way + distance)
        with contextlib.suppress(Refused):
            excess = point.at(centre | {names[index]: moved}).along()(side.excess)
            rate = base(slope(excess, FLOW))
            if sign(moved) > 0 and sign(excess) == wanted and sign(rate) < 0:
                ratios.append(abs(base(rate / base(excess)).low))
    if len(ratios) != len(_NEARER) or point.at(centre).along()(side.excess) != dual(
        FLOW, ORIGIN, ORIGIN
    ):
        return False
    return ratios[1] / ratios[0] > 1.01 and ratios[2] * ratios[0] / ratios[1] ** 2 > 0.9


def place_of(model: Model, at: Violation) -> str:
    shown = []
    for i, (name, x) in enumerate(zip(model.compartments, at.state, strict=True)):
        is_short = i not in at.solved or f"{x:.12g}" == f"{x:.6g}"
        shown.append(f"{name} = {x:.12g}" if is_short else f"{name} ≈ {x:.6g}")
    return ", ".join(shown if kind_of(model) is Kind.AUTONOMOUS else [*shown, f"t = {at.time:g}"])
