"""The disease-free states of a group, found side by side in the way that `disease_free` finds one.

Each is the limit of the uninfected system. Where that system is not linear and does not start at
rest, all the runs are made as one system with a banded Jacobian, until each is close to its limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.expressions.codegen import Array
from ...core.model import spec_of
from ...core.reproduction.disease_free import has_gained, hosts_without_births
from ...core.reproduction.linearisation import ROUNDING
from ...core.reproduction.settling import AT_REST, EMPTY, ROUNDS, RUN_ATOL, RUN_STEPS, SMALL
from ...core.solvers.integrate import integrate
from ...core.solvers.newton import SteadyState
from ...core.solvers.stability import is_unstable
from ...core.solvers.stacked_newton import SteadyStates
from .structure_groups import StructureGroup

#: A run only chooses which root is meant, so it is rough, and Newton's method gives the digits.
_RUN_RTOL, _NEWTON_RTOL = 1e-8, 1e-11
#: A run is near a root within this share of the root, or for a root of 0 this share of its scale.
_NEAR, _NEAR_ZERO = 1e-3, 1e-9
#: The shares of its scale between which a compartment is trusted. Below the first, `RUN_ATOL`
#: leaves it fewer than six digits, and above the second it seems to grow without bound.
_LEAST, _MOST = 1e-18, 1e12


class DiseaseFreeStates(NamedTuple):
    """Each has a column for each member."""

    states: Array
    """A column is NaN where it has to be found from scratch. So is a counter that a run fills."""
    changing: Array
    """Which compartments keep changing there."""
    warnings: Array
    """A row for each warning that a state in ``[disease_free]`` may call for."""


def disease_free_states(group: StructureGroup, table: Array) -> DiseaseFreeStates:
    """The states of the members whose values are the columns of `table`."""
    (p, y0), settling = group.split(table), group.settling()
    problem, system, core = settling.problem, settling.ode.system, settling.core
    start, scale = _start(group, p, y0), group.scale(y0)[core]
    elsewhere = start.copy()
    elsewhere[settling.free] = group.samples[settling.free, :1]
    equations, states = SteadyStates(problem, p, start), start.copy()
    is_moving = ~equations.is_at_rest(start[core], 0)
    if is_moving.any():
        moving = equations.columns(is_moving)
        here, there = (moving.jacobian(x[core][:, is_moving]) for x in (start, elsewhere))
        limits = _limits(moving, scale[:, is_moving], (here == there).all(axis=(1, 2)))
        states[:, is_moving] = moving.whole(limits)
    rates = system.rhs.over(0, elsewhere, p)
    drift, turnover = problem.laws @ rates[core], np.abs(problem.laws) @ np.abs(rates[core])
    noise = np.abs(problem.laws) @ system.rounding.over(0, elsewhere, p)[core]
    is_valid = (np.abs(drift) <= ROUNDING * turnover + noise).all(axis=0) & (states >= 0).all(
        axis=0
    )
    is_valid &= ~_repels(equations, states[core], (states + np.abs(start))[core] > 0)

    counters, changing = settling.accumulators, np.zeros(states.shape, bool)
    changing[counters] = system.rhs.over(0, states, p)[counters] != 0
    changing[settling.unbounded] = True
    is_filled = (rates[counters] != 0) & ~changing[counters] & is_moving
    is_valid &= ~(is_filled & (rates[counters] < 0)).any(axis=0)
    is_too_many = np.zeros(len(is_valid), bool)
    for hosts in hosts_without_births(group.model):
        before, after = (hosts.weights @ x[hosts.members] for x in (y0, states))
        is_too_many |= has_gained(before, after)
    warnings = [is_too_many]
    if spec_of(group.model).disease_free is None:
        is_valid &= ~is_too_many
    else:
        warnings += _given_state_doubts(group, states, p)
    states[counters] = np.where(is_filled, np.nan, states[counters])
    return DiseaseFreeStates(np.where(is_valid, states, np.nan), changing, np.array(warnings))


def _start(group: StructureGroup, p: Array, y0: Array) -> Array:
    """Where each member's uninfected system starts; NaN if that depends on units that may vary."""
    structure, given = group.structure, spec_of(group.model).disease_free or {}
    start = np.array(np.broadcast_arrays(y0[0], *structure.uninfected_initial_state([*y0]))[1:])
    if any(flow.conversion for flow in structure.flows):
        for row, other in enumerate(structure.uninfected_initial_state([*y0], lambda w: w * w)):
            start[row, ~np.isclose(start[row], other, ROUNDING, 0)] = np.nan
    start[[structure.index[x] for x in given]] = group.system.program(given.values()).over(0, y0, p)
    return start


def _limits(equations: SteadyStates, scale: Array, is_linear: Array) -> Array:
    """The steady state to which each column's run leads, or NaN if it is not seen to settle."""
    x = equations.origin[equations.problem.kept]
    limits, going = np.full(x.shape, np.nan), np.arange(x.shape[1])
    fastest = np.abs(equations.jacobian(x).diagonal(axis1=1, axis2=2)).max(axis=1, initial=0)
    span = 1 / np.where(fastest > 0, fastest, 1)
    for _ in range(ROUNDS):
        some, sizes = equations.columns(going), scale[:, going]
        found = some.root(x, SMALL * sizes, _NEWTON_RTOL, 8)
        emptied = np.where(np.abs(found) < EMPTY * sizes, 0.0, found)
        found = np.where(some.is_at_rest(emptied, AT_REST), emptied, np.nan)
        # The run has arrived if one step of Newton's method covers nearly all of a short way.
        gap, floor = np.abs(x - found), _NEAR_ZERO * sizes
        left = np.abs(x + some.step(x, SMALL * sizes) - found)
        is_near = (gap <= _NEAR * found + floor) & (left <= 0.1 * gap + floor)
        is_done = is_near.all(axis=0) & ~_repels(some, found, x != 0) | is_linear[going]
        limits[:, going[is_done]] = found[:, is_done]
        is_going = ~is_done & ((x == 0) | (x / sizes > _LEAST) & (x / sizes < _MOST)).all(axis=0)
        if not len(going := going[is_going]):
            break
        span *= 4
        x = _advanced(equations.columns(going), x[:, is_going], scale[:, going], span[going])
    return limits


def _advanced(equations: SteadyStates, x: Array, scale: Array, span: Array) -> Array:
    """The states after about a time `span`. A run is slowed down where it might blow up."""

    def rhs(_: float, flat: Array) -> Array:
        state = flat.reshape(-1, len(x)).T
        rates = span * equations.rates(state)
        speed = ((rates / (np.abs(state) + scale)) ** 2).sum(axis=0)
        return (rates / np.sqrt(1 + speed / 400)).T.ravel()

    atol, band = RUN_ATOL * scale.T.ravel(), len(x) - 1
    run = integrate(rhs, x.T.ravel(), [0, 1], _RUN_RTOL, atol, band=band, most_steps=RUN_STEPS)
    return run[-1].reshape(-1, len(x)).T


def _repels(equations: SteadyStates, x: Array, is_present: Array) -> Array:
    """Whether a disturbance of those present grows, by more than rounding could make it."""
    problem, among = equations.problem, is_present.T[:, :, None] & is_present.T[:, None, :]
    jacobian = np.where(among, np.nan_to_num(equations.jacobian(x)), 0)
    repels = np.asarray(is_unstable(jacobian))
    if repels.any():
        rounding = problem.ode.system.rounding.over(0, equations.whole(x), equations.p)
        noise = np.nan_to_num(rounding[problem.kept] / np.abs(x), posinf=0).max(axis=0)
        repels &= is_unstable(jacobian - noise[:, None, None] * np.eye(len(x)))
    return repels


def _given_state_doubts(group: StructureGroup, states: Array, p: Array) -> list[Array]:
    """Where a state in ``[disease_free]`` is not at rest, and where it is unstable."""
    structure, settling = group.structure, group.settling()
    apart = {*structure.accumulators, *settling.unbounded}
    kept = [i for i in structure.index.values() if i not in apart]
    no_totals = np.zeros((0, len(kept)))
    problem = SteadyState(structure.ode, kept, no_totals, settling.start, structure.scale)
    equations, x = SteadyStates(problem, p, states), states[kept]
    is_at_rest = equations.is_at_rest(x, AT_REST)
    return [~is_at_rest, is_at_rest & _repels(equations, x, x != 0)]
