"""The disease-free cycle and the reproduction numbers of a seasonal model.

R0 is the number by which all new infections have to be divided for the linearised infection

    x' = (F(t)/R0 - V(t)) x

to neither grow nor shrink over a period. F and V are taken along the disease-free cycle. Dividing
only the new infections of some compartments gives their type-reproduction number.

References:
    Wang and Zhao (2008). Threshold dynamics for compartmental epidemic models in periodic
    environments. Journal of Dynamics and Differential Equations 20, 699–717.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ..errors import ModelError, SolverError
from ..expressions.codegen import Array
from ..model import Model, ode_of
from ..solvers.breakpoints import breakpoints, forcing, single_switches
from ..solvers.lsoda import Trajectory, integrate
from ..solvers.newton import newton, newton_step
from ..solvers.stability import log_growth, magnus_exponents, magnus_mesh, spectral_radius
from ..structure.structure import structure_of
from .disease_free import starting_point
from .linearisation import NoR0, checked_signs, infections_never_end


@dataclass(frozen=True)
class Cycle:
    """One period, cut at the `edges` where the equations switch."""

    edges: Array
    pieces: list[Callable[[Array], Array]]
    """For each part of the period, from times to columns of states."""

    @property
    def start(self) -> Array:
        return self.pieces[0](self.edges[:1])[:, 0]

    def samples(self) -> Array:
        """States from all through the period, as columns."""
        spans = zip(self.pieces, itertools.pairwise(self.edges), strict=True)
        return np.hstack([piece(np.linspace(start, end, 8)) for piece, (start, end) in spans])


@functools.lru_cache(maxsize=64)
def period_breakpoints(model: Model) -> Array:
    """The stops in the first period that repeats: a pulse may be cut short in the very first."""
    structure, period = structure_of(model), model.period or 0.0
    system, p, _ = structure.ode
    if system.events:
        raise ModelError("period: events do not repeat. Write them as pulses, or remove period.")
    edges = breakpoints(system, p, 4 * period)
    phases = np.concatenate([structure.times, _middles(edges)]) % period
    state = structure.samples()[:, 0]
    repeats = [system.rhs.over(phases + n * period, state, p) for n in (0, 1, 2, 3, 97)]
    size = 1e-7 * np.abs(repeats[1]).max(axis=1, keepdims=True)
    same = [bool((np.abs(repeat - repeats[1]) <= size).all()) for repeat in repeats]
    if not all(same[1:]) or (moment := _irregular_time(model)):
        when = f", as time {moment:g} shows" if all(same[1:]) else ""
        raise ModelError(
            f"period: the equations do not repeat every {period:g}{when}. Correct or remove it."
        )
    start = 0.0 if same[0] else period
    between = edges[(edges > start + 1e-12 * period) & (edges < start + period * (1 - 1e-12))]
    return np.array([start, *between, start + period])


def _middles(edges: Array) -> Array:
    """A time between each two edges, unless they differ only by rounding."""
    return np.asarray((edges[1:] + edges[:-1])[np.diff(edges) > 1e-11 * np.abs(edges[1:])] / 2)


def _irregular_time(model: Model) -> float | None:
    """A late time at which the rates are not those of the second period, if one is found.

    It is looked for on both sides of every switch that happens once, however late, and at 6,000
    other times in the first 1,000 periods.
    """
    structure, period = structure_of(model), model.period or 0.0
    system, p, _ = structure.ode
    edges = np.unique(single_switches(system, p))
    near = [edges * (1 + 1e-9), edges * (1 - 1e-9), _middles(edges)]
    spread = np.random.default_rng(0).uniform(1, [[10], [100], [1000]], (3, 2000))
    times = np.concatenate([*near, period * np.sort(spread.ravel())])
    times = times[(times > period) & (times < 1e9 * period)]
    # A frequency that was typed to eight digits drifts, so the tolerance grows with the time.
    tolerance = 1e-7 * np.maximum(1, times / (97 * period))
    for program in (forcing(system), system.rhs):
        state = structure.samples()[:, 0]
        late, early = (program.over(x, state, p) for x in (times, period + times % period))
        size = np.abs(early).max(axis=1, keepdims=True, initial=0)
        differs = (np.abs(late - early) > tolerance * size).any(axis=0)
        times, tolerance = times[differs][:200], tolerance[differs][:200]
        if not times.size:
            return None
    return float(times[0])


@functools.lru_cache(maxsize=64)
def disease_free_cycle(model: Model) -> Cycle:
    """The periodic orbit that the uninfected system settles on, found by shooting.

    The orbit is a fixed point of the period map P. The system is first run for some periods, and
    Newton's method then solves P(x) = x, with the conserved totals held. The orbit is accepted if
    no Floquet multiplier, an eigenvalue of the monodromy matrix P'(x), is outside the unit circle.
    """
    state, free = starting_point(model)
    structure, edges = structure_of(model), period_breakpoints(model)
    free = [i for i in free if i not in structure.accumulators]
    laws, scale = structure.laws(free, infection=False), structure.scale[free]

    def whole(values: Array) -> Array:
        full = np.multiply.outer(state, np.ones(values.shape[1:]))
        full[free] = values
        return full

    def one_period(x: Array, dense: bool = False) -> Trajectory:
        def rhs(t: float, x: Array) -> Array:
            return structure.ode.rhs(t, whole(x))[free]

        run = integrate(rhs, x, edges, 1e-11, 1e-14 * scale, stops=edges, dense=dense)
        if not (np.abs(run.states[1:]) < 1e16 * scale).all():
            raise _no_cycle()
        return run

    def period_map(x: Array) -> Array:
        return one_period(x).states[-1]

    def size_of(x: Array) -> Array:
        return np.maximum(np.abs(x), 1e-3 * scale)

    def linearised(x: Array) -> tuple[Array, Array]:
        """P(x) - x and the monodromy matrix, both relative to the size of x."""
        end, size = period_map(x), size_of(x)
        if np.array_equal(end, x):
            return end - x, np.eye(len(x))
        columns = [(period_map(x + nudge) - end) / size for nudge in 1e-5 * np.diag(size)]
        return (end - x) / size, np.transpose(columns) / 1e-5

    def step(x: Array) -> Array | None:
        (gap, monodromy), size = linearised(x), size_of(x)
        held = laws * size / np.abs(laws * size).max(axis=1, keepdims=True, initial=0)
        matrix = np.vstack([monodromy - np.eye(len(x)), held])
        change = newton_step(np.append(gap, [0] * len(laws)), matrix, None, equilibrate=False)
        return None if change is None else np.maximum(x + change * size, 0)

    def cycle_of(pieces: list[Any]) -> Cycle:
        return Cycle(edges, [functools.partial(lambda f, t: whole(f(t)), f) for f in pieces])

    if not free:
        return cycle_of([lambda times: np.empty((0, len(times)))] * (len(edges) - 1))
    x = state[free]
    for periods in (1, 10, 50, 200):
        for _ in range(periods):
            x = period_map(x)
        orbit = newton(step, x, lambda x: 1e-6 * size_of(x), 12)
        if orbit.converged:
            gap, monodromy = linearised(orbit.x)
            alive = np.ix_(x != 0, x != 0)
            if spectral_radius(monodromy[alive]) < 1 + 1e-5 and np.abs(gap).max() < 1e-5:
                return cycle_of(one_period(orbit.x, dense=True).pieces)
    raise _no_cycle()


def _no_cycle() -> NoR0:
    return NoR0(
        "there is no disease-free state: with nobody infected, the model settles on no cycle of "
        "its period. Check the births and deaths, or give the state in [disease_free].",
        "no-disease-free-state",
    )


def periodic_number(model: Model, rows: Sequence[int]) -> float:
    """The type-reproduction number of the infected compartments `rows`, which is R0 if all.

    It is infinite if the other rows sustain the infection. The mesh is halved until two results
    agree.
    """
    chosen = np.isin(np.arange(len(model.infected)), rows)[:, None]
    previous = None
    for cells in (2**n for n in range(5, 15)):
        F, V = _generators(model, cells)
        if previous is None and log_growth(-V) > -1e-12:
            raise infections_never_end(model.infected[int(V.sum(axis=0).diagonal().argmin())])
        number = _critical_divisor(F * chosen, F * ~chosen - V, previous)
        if previous is not None and math.isclose(number, previous, rel_tol=2e-8):
            return number
        previous = number
    raise SolverError("the seasonal R0 does not converge: the rates change too abruptly.")


def _generators(model: Model, cells: int) -> tuple[Array, Array]:
    """F and V along the cycle, as the exponents of the Magnus method on that many cells."""
    cycle = disease_free_cycle(model)
    times, widths = magnus_mesh(cycle.edges, cells)
    states = [np.maximum(piece(t), 0) for piece, t in zip(cycle.pieces, times, strict=True)]
    matrices = structure_of(model).linearisation(
        np.concatenate(times), np.hstack(states), ode_of(model).p
    )
    F, V = checked_signs(model.infected, *matrices)
    return magnus_exponents(F, widths), magnus_exponents(V, widths)


def _critical_divisor(F: Array, others: Array, guess: float | None) -> float:
    """The number λ at which x' = (F/λ + others) x neither grows nor shrinks over a period."""
    if log_growth(others) >= 0:
        return math.inf
    groups = connected_components(
        np.abs(F).sum(0) + np.abs(others).sum(0) > 0, connection="strong"
    )[1]
    if not F[:, groups[:, None] == groups].any():
        return 0.0

    def excess(x: float) -> float:
        return log_growth(F * math.exp(-x) + others)

    centre, reach = (math.log(guess), 1e-3) if guess and math.isfinite(guess) else (0.0, 1.0)
    return _root(excess, centre, reach)


def _root(excess: Callable[[float], float], centre: float, reach: float) -> float:
    """The exponential of the zero of a falling function, bracketed outwards from `centre`."""
    direction = 1 if excess(centre) > 0 else -1
    while abs(centre) < 200:
        other = centre + direction * reach
        if (excess(other) > 0) != (direction > 0):
            return math.exp(brentq(excess, centre, other, xtol=1e-12))
        centre, reach = other, min(4 * reach, 2.0)
    return 0.0 if direction < 0 else math.inf
