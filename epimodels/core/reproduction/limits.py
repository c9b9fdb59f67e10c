"""The steady state to which a run leads, for each column of a stack of starts and values.

Setting the rates to 0 is not enough. Logistic hosts are at rest both at 0 and at their capacity,
and with an Allee effect both of those attract. A run alone never quite arrives. So the run chooses
the state, and Newton's method gives its digits. The run is made ten times as long, again and again,
until the root x* that Newton's method finds from its end x passes this rule:

1. x* is at rest, and does not repel the compartments that are present. Those that are absent have
   to stay so at x.
2. Either x has arrived at x*, or x* attracts and the equations are as good as linear on the rest of
   the way. For that, the *deciding* compartments have to be near x*, and the first of Newton's
   steps has to cover nine tenths of the distance in every compartment.

A compartment is deciding if it is in a term that is not linear, or feeds one that is. The others
have only one limit to go to, from any distance. So a linear system needs no run, and a run need not
wait for people who live for decades beside vectors that live for days.

If x* lies on a continuum of steady states, or a counter fills on the way, the limit depends on the
path. The run is then made again, precisely, until it has arrived.

No state that was found at other values is ever taken as a guess. That it still attracts would not
show that this start leads to it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..expressions.codegen import Array
from ..solvers.newton import newton_step
from ..solvers.scipy_solvers import stiff_run
from ..solvers.stability import inertia, spectrum
from ..solvers.stacked_newton import SteadyStates, solve_each

AT_REST = 1e-6
"""A rate is at rest below this share of the terms in it. A state typed to seven digits passes."""
SMALL = 1e-3
"""Below this share of its scale, a compartment's error is measured against that and not itself."""
EXTINCT = 1e-9
"""A compartment below this share of its scale is near 0."""
RUN_ATOL = 1e-24
"""The absolute tolerance of a run, as a share of each compartment's scale."""
FLOOR = 1e-22
"""The least share that a run can still tell from 0: a hundred times `RUN_ATOL`."""
_ROUGH, _PRECISE = 1e-6, 1e-12
"""The relative tolerances of a run that only chooses a root, and of one whose path matters."""
NEAR, _ARRIVED = 1e-2, 1e-8
"""A run is near a root within the first share of it, where terms of second order are a hundredth of
the linear ones. It has arrived within the second, which leaves a margin for its own error."""
_EMPTY = 1e-11
"""Below this share of its scale, a compartment of a root is 0, unless the run stays there."""
_RUN_STEPS, _ROUNDS = 4000, 16
"""The steps after which a rough run is given up, and how often it is lengthened. The last run is
1e16 times as long as the fastest rate's time, and floats resolve no slower rate beside it."""
_CONVERGED, _REGULAR, _RCOND = 1e-11, 1e12, 1e-15
"""The error after a Newton step below the first share is about its square. Beyond the second
condition number a step is taken by least squares. That ignores only what is singular to the last
digit, since births and deaths can be very slow beside the other rates."""
_GROWN = 100
"""A compartment beyond this multiple of its scale has left its start behind."""


class Limits(NamedTuple):
    """Whole states, with a column for each run."""

    states: Array
    """A column is NaN if its run was not seen to settle. A rising counter keeps its start."""
    reached: Array
    """How far each run had come."""
    is_lost: Array
    """Whether the solver gave up."""
    evaluations: int
    """How often the runs needed the rates."""


@dataclass(frozen=True)
class Search:
    """The search for the limits of some equations, whose `origin` is where the runs start."""

    equations: SteadyStates
    moving: SteadyStates
    """The same equations with the counters, which come last."""
    deciding: Array
    """Which of the compartments in `equations` are deciding."""
    scale: Array
    """The natural sizes of the whole states."""

    def columns(self, chosen: Array) -> Search:
        """The search for those columns at which `chosen` is true."""
        if chosen.all():
            return self
        parts = self.equations.columns(chosen), self.moving.columns(chosen)
        return Search(*parts, self.deciding, self.scale[:, chosen])

    def limits(self, is_precise: bool = False) -> Limits:
        """Where each run leads. If a run of several fails, none of those left has a limit."""
        start, core = self.equations.origin, self.equations.problem.kept
        states, y, going = np.full(start.shape, np.nan), start.copy(), np.arange(start.shape[1])
        is_lost, needs_path = np.zeros((2, len(going)), bool)
        some, span, evaluations = self, np.zeros(len(going)), 0
        for count in range(_ROUNDS + 1):
            x = y[core][:, going]
            rates, jacobian = some.equations.rates(x), _finite(some.equations.jacobian(x))
            roots, is_stuck, is_neutral = some.judged(x, rates, jacobian, is_precise)
            is_found = np.asarray(~np.isnan(roots).any(axis=0))
            done, found = going[is_found], some.columns(is_found)
            states[:, done] = y[:, done]
            states[core[:, None], done] = roots[:, is_found]
            states[:, done], fills = found.with_counters(states[:, done], y[:, done])
            needs_path[done] = fills | is_neutral[is_found] & (count > 0)
            if not count:
                fastest = np.abs(jacobian.diagonal(axis1=1, axis2=2)).max(axis=1, initial=0)
                span = 1 / np.where(fastest > 0, fastest, 1)
            is_going = ~is_found & ~is_stuck & np.isfinite(rates).all(axis=0)
            if count == _ROUNDS or not len(going := going[is_going]):
                break
            some, span = some.columns(is_going), 10 * span
            later, used = some.advanced(y[:, going], span[going], is_precise)
            evaluations += used
            if not np.isfinite(later).all():
                is_lost[going] = True
                break
            # A deep trough can take a compartment below the solver's tolerance, but never to 0.
            floor = FLOOR * some.scale[core]
            sunk = (y[core][:, going] > 0) & (np.abs(later[core]) < floor)
            later[core] = np.where(sunk, floor, later[core])
            y[:, going] = later
        if needs_path.any() and not is_precise:
            again = self.columns(needs_path).limits(True)
            states[:, needs_path], evaluations = again.states, evaluations + again.evaluations
        return Limits(states, y, is_lost, evaluations)

    def judged(
        self, x: Array, rates: Array, jacobian: Array, is_precise: bool
    ) -> tuple[Array, Array, Array]:
        """The rule of this module, for runs that have come to x.

        Returns:
            The roots, with NaN for each that fails. Which runs need not go on, since they rest at a
            state that repels, or are linear and run away. Which roots may lie on a continuum.
        """
        scale = self.scale[self.equations.problem.kept]
        roots, is_stuck, is_neutral = np.full(x.shape, np.nan), *np.zeros((2, x.shape[1]), bool)
        first = x + _step(self.equations, x, rates, jacobian, scale)
        # Most runs are plainly still on their way, which one step shows.
        is_short = np.abs(first - x) <= 2 * (NEAR * np.abs(x) + EXTINCT * scale)
        tried = np.flatnonzero(is_short[self.deciding].all(axis=0))
        if not len(tried):
            return roots, is_stuck, is_neutral
        equations = self.equations.columns(tried)
        x, rates, first, scale = (array[:, tried] for array in (x, rates, first, scale))
        constant = None if self.deciding.any() else jacobian[tried]
        root = _root(equations, x, first, scale, constant)
        jacobian = _finite(equations.jacobian(root)) if constant is None else constant
        is_present, gap, size = (x != 0) | (root != 0), np.abs(x - root), np.abs(root)
        is_at_rest = equations.is_at_rest(root, AT_REST, jacobian)
        repels, attracts = stability(equations, root, is_present, scale, jacobian)
        near_zero = np.where(root == 0, (_EMPTY / 10 if is_precise else EXTINCT) * scale, 0)
        margin = _ARRIVED * size + near_zero
        is_linear = (gap <= NEAR * size + near_zero)[self.deciding].all(axis=0)
        is_linear &= (np.abs(first - root) <= gap / 10 + margin).all(axis=0)
        is_limit = is_at_rest & ~repels & (is_present | (rates == 0)).all(axis=0)
        is_limit &= (gap <= margin).all(axis=0) | attracts & is_linear & (not is_precise)
        roots[:, tried[is_limit]] = root[:, is_limit]
        is_stuck[tried] = repels & (gap <= _ARRIVED * size).all(axis=0)
        if not self.deciding.any():
            is_stuck[tried] |= (repels | ~is_at_rest) & has_run_away(x, scale).any(axis=0)
        if (is_limit & ~attracts).any():
            is_neutral[tried] = ~stability(equations, root, root != 0, scale, jacobian)[1]
        return roots, is_stuck, is_neutral

    def with_counters(self, states: Array, y: Array) -> tuple[Array, Array]:
        """The limits with their rising counters set back, and in which one fills and then stops."""
        moving, count = self.moving, len(self.deciding)
        kept = moving.problem.kept
        if len(kept) == count or not states.size:
            return states, np.zeros(states.shape[1], bool)
        is_rising = moving.rates(states[kept])[count:] != 0
        has_moved = (states != moving.origin)[kept[:count]].any(axis=0)
        # On the way the compartments are mixed, so a state between the ends shows what can fill.
        between = (moving.origin + y + states + SMALL * self.scale)[kept] / 3
        fills = (~is_rising & (moving.rates(between)[count:] != 0)).any(axis=0) & has_moved
        counters = kept[count:]
        states[counters] = np.where(is_rising, moving.origin[counters], states[counters])
        return states, fills

    def advanced(self, y: Array, span: Array, is_precise: bool) -> tuple[Array, int]:
        """The states that follow `y` after the times `span`, and how often the rates were needed.

        The runs are made as one. Its error is a root mean square, so it is held the tighter the
        more there are. The method is one for stiff equations throughout. LSODA would have to notice
        that they are stiff, and often does not if the fast compartments start at rest.
        """
        moving, kept, calls = self.moving, self.moving.problem.kept, 0

        def rhs(x: Array) -> Array:
            nonlocal calls
            calls += 1
            rates = moving.rates(x)
            # A step may overshoot 0 by its tolerance, where a fractional power has no value.
            return span * (moving.rates(np.maximum(x, 0)) if math.isnan(rates.sum()) else rates)

        def jacobian(x: Array) -> Array:
            return span[:, None, None] * _finite(moving.jacobian(x))

        rtol = _PRECISE if is_precise else _ROUGH / np.sqrt(len(span))
        steps = round(_RUN_STEPS * (_ROUGH / rtol) ** (1 / 6))  # The method has order 5.
        end = stiff_run(rhs, jacobian, y[kept], rtol, RUN_ATOL * self.scale[kept], steps)
        return moving.whole(end), calls


def has_run_away(x: Array, scale: Array) -> Array:
    """Which compartments are far beyond their natural sizes."""
    return np.asarray(np.abs(x) > _GROWN * scale)


def _finite(array: Array) -> Array:
    """The array with 0 for what has no value, such as the slope of S/N at N = 0."""
    return np.where(np.isfinite(array), array, 0)


def _step(equations: SteadyStates, x: Array, rates: Array, jacobian: Array, scale: Array) -> Array:
    """Newton's step, which leaves alone any direction in which the equations are singular."""
    problem, sizes = equations.problem, (np.abs(x) + SMALL * scale).T
    residual, matrix = rates.T.copy(), jacobian * sizes[:, None]
    if len(problem.pivots):
        residual[:, problem.pivots] = (problem.laws @ (x - equations.origin[problem.kept])).T
        matrix[:, problem.pivots] = problem.laws * sizes[:, None]
    if not residual.any():
        return residual.T
    rows = np.abs(matrix).max(axis=2)
    rows[rows == 0] = 1
    # The solution for an irregular vector is about as long as 1 over the least singular value.
    sides = np.empty((*residual.shape, 2))
    sides[..., 0], sides[..., 1] = -residual / rows, np.cos(np.arange(len(x)))
    solved = solve_each(matrix / rows[..., None], sides)
    for i in np.flatnonzero(~(np.abs(solved[..., 1]).max(axis=1) < _REGULAR)):
        step = newton_step(residual[i], matrix[i], _RCOND) if residual[i].any() else 0
        solved[i, :, 0] = np.nan if step is None else step
    return (solved[..., 0] * sizes).T


def _root(
    equations: SteadyStates, x: Array, first: Array, scale: Array, constant: Array | None
) -> Array:
    """Where Newton's method leads from x by way of `first`, with 0 for what is all but 0.

    Linear equations have a `constant` Jacobian.
    """
    root, change, going = first.copy(), first - x, np.arange(x.shape[1])
    for _ in range(8):
        sizes = np.abs(root[:, going]) + EXTINCT * SMALL * scale[:, going]
        if not len(going := going[(np.abs(change) > _CONVERGED * sizes).any(axis=0)]):
            break
        some, at = equations.columns(going), root[:, going]
        jacobian = _finite(some.jacobian(at)) if constant is None else constant[going]
        change = _finite(_step(some, at, some.rates(at), jacobian, scale[:, going]))
        root[:, going] += change
    stays = (np.abs(root - x) < np.abs(x) / 2) & (np.abs(x) > 2 * FLOOR * scale)
    return np.where((np.abs(root) < _EMPTY * scale) & ~stays, 0.0, root)


def stability(
    equations: SteadyStates,
    x: Array,
    is_present: Array,
    scale: Array,
    jacobian: Array | None = None,
) -> tuple[Array, Array]:
    """Whether some disturbance of those present grows, and whether every one dies out.

    A disturbance keeps the conserved totals. Growth that rounding could cause does not count.
    """
    problem = equations.problem
    among = is_present.T[:, :, None] & is_present.T[:, None, :]
    jacobian = np.where(among, _finite(equations.jacobian(x)) if jacobian is None else jacobian, 0)
    jacobian = problem.restricted(jacobian) if len(problem.pivots) else jacobian
    eigenvalues = spectrum(jacobian[0])[None] if len(jacobian) == 1 else spectrum(jacobian)
    above, below = inertia(eigenvalues)
    if above.any():
        sizes = np.maximum(np.abs(x), SMALL * scale)
        rounding = problem.ode.system.rounding.over(0, equations.whole(sizes), equations.p)
        noise = np.where(is_present, _finite(rounding[problem.kept] / sizes), 0).max(axis=0)
        above = np.where(eigenvalues.real.max(axis=1) > noise, above, 0)
    return above > 0, below == is_present.sum(axis=0) - is_present[problem.pivots].sum(axis=0)
