"""The sides of a region, and states in it at which something changes in the wrong direction.

Such a witness refutes an invariant region, if it lies on a face, or a paper's Lyapunov function.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.tree import ZERO, Compare, Node, add
from ..core.model import Model, ode_of, spec_of
from ..core.model.quantities import prepared
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import structure_of
from ..equilibrium.regions import Bound, gradient_of, inside
from ..quantities.base import excess_of
from ..quantities.checked import Quantities
from .enclosures import Box, Enclosures, independent_rows, sign
from .sampling import rounded
from .statement import Theorem


class Side(NamedTuple):
    """One inequality or equation of a region: `excess` is at least 0, or is 0."""

    excess: Node
    is_equality: bool
    text: str


def sides_of(theorem: Theorem, comparisons: Sequence[Node]) -> list[Side]:
    """The sides of a region. Two opposite inequalities make one equation."""
    sides: list[Side] = []
    model = theorem.model
    system, states = spec_of(model).system, structure_of(model).samples()[:, :5]
    for comparison in (with_inflows(model, x) for x in comparisons):
        assert isinstance(comparison, Compare)
        if system.uses_time(excess := excess_of(comparison)):
            raise SolverError(f"{theorem.text(comparison)} reads the time. Write a fixed region.")
        side = Side(
            excess,
            comparison.operator == "==",
            theorem.text(Compare("==", comparison.left, comparison.right)).replace("==", "="),
        )
        for position, other in enumerate(sides):
            both = prepared(system, add([(1, excess), (1, other.excess)]))
            if not both.terms and _vanishes(model, both.node, states):
                sides[position] = other._replace(is_equality=True)
                break
        else:
            sides.append(side)
    return sides


def _vanishes(model: Model, node: Node, states: Array) -> bool:
    """Whether a tree is 0 at some states, also with other values of the parameters."""
    system, p, _ = ode_of(model)
    moved = np.outer(p, np.ones(states.shape[1])) * np.random.default_rng(0).uniform(
        0.5, 1, (len(p), states.shape[1])
    )
    return bool(
        (np.abs(system.program([node]).over(0, states, moved)) < 1e-12 * states.max()).all()
    )


def bound_of(here: Quantities, side: Side) -> Bound:
    quantity = prepared(here.system, side.excess)
    return Bound(quantity.program, here.inputs(quantity), side.is_equality)


def rates_of_change(
    here: Quantities, bound: Bound, states: Array, times: Array
) -> tuple[Array, Array]:
    """How fast the bound's output changes at some states, and the size of the terms in that."""
    system, p, _ = here.ode
    slopes = gradient_of(bound.program).over(times, states, bound.inputs)[:, 0].T
    rates, noise = system.rhs.over(times, states, p), system.rounding.over(times, states, p)
    with np.errstate(all="ignore"):
        size = (np.abs(slopes) * (np.abs(rates) + 1e9 * np.nan_to_num(noise))).sum(axis=0)
        return (slopes * rates).sum(axis=0), size


class Witness(NamedTuple):
    """A state at which something changes in a direction in which it should not."""

    state: Array
    time: float
    rate: float
    solved: list[int]
    """The compartments that follow from the region's equations, and so are no short numbers."""


def find_witness(
    here: Quantities,
    watched: Bound,
    direction: int,
    bounds: Sequence[Bound],
    states: Array,
    times: Array,
) -> Witness | None:
    """A plain state, near one of the `states`, at which `watched` changes in a `direction`.

    That is 1 for a rise, -1 for a fall, and 0 for either.
    """

    def wrongness(states: Array, times: Array) -> Array:
        rate, size = rates_of_change(here, watched, states, times)
        return np.nan_to_num((rate * direction if direction else np.abs(rate)) / (size + 1e-300))

    wrong = wrongness(states, times)
    equations = [x for x in bounds if x.is_equality]
    worst = [i for i in np.argsort(-wrong, kind="stable")[:8] if wrong[i] > 1e-7]

    def tried(state: Array, time: float) -> Witness | None:
        column, times = state[:, None].copy(), np.array([time])
        solved = _solve_for_some(equations, column)
        if inside(bounds, column)[0] and column.min() >= 0 and wrongness(column, times)[0] > 1e-7:
            rate = rates_of_change(here, watched, column, times)[0][0]
            return Witness(column[:, 0], time, float(rate), solved)
        return None

    options = itertools.product((1, 2, 3, 5, 17), worst)
    found = (tried(rounded(states[:, i], n), float(f"{times[i]:.{n}g}")) for n, i in options)
    best = next(filter(None, found), None)
    for i in np.argsort(best.state) if best is not None else ():
        assert best is not None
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


def verified_sign(exact: Enclosures, watched: Node, sides: Sequence[Side], witness: Witness) -> int:
    """The sign of the rate of `watched` at the witness, or 0 if that is outside the `sides`."""
    here, state = exact.floats, witness.state
    equations = [side for side in sides if side.is_equality]
    slopes = [
        bound_of(here, side).linearised(state[:, None])[1][witness.solved, 0] for side in equations
    ]
    chosen = [equations[i].excess for i in independent_rows(np.array(slopes))]
    point = exact.root(chosen, state, witness.solved, witness.time)
    box = Box(exact, point, witness.time)
    if any(sign(box(side.excess)) not in (0, 1 - side.is_equality) for side in sides):
        return 0
    gradient = exact.gradient(watched, point, witness.time)
    return sign(
        sum(
            slope * box(x)
            for slope, x in zip(gradient, here.system.equations.values(), strict=True)
            if slope != 0
        )
        + box(ZERO)
    )


def place_of(model: Model, witness: Witness) -> str:
    shown = []
    for i, (name, x) in enumerate(zip(model.compartments, witness.state, strict=True)):
        is_short = i not in witness.solved or f"{x:.12g}" == f"{x:.6g}"
        shown.append(f"{name} = {x:.12g}" if is_short else f"{name} ≈ {x:.6g}")
    return ", ".join(shown + [f"t = {witness.time:g}"] * spec_of(model).system.time_dependent)
