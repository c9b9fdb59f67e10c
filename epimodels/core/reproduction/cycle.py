"""The disease-free cycle of a seasonal model."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.codegen import Array
from ..model import Model
from ..solvers.breakpoints import breakpoints, forcing, single_switches
from ..solvers.integrate import Trajectory, integrate
from ..solvers.newton import newton, newton_step
from ..solvers.stability import spectral_radius
from ..structure.structure import structure_of
from .linearisation import NoR0
from .settling import starting_point


@dataclass(frozen=True)
class Cycle:
    """One period, cut at the `edges` where the equations switch."""

    edges: Array
    pieces: list[Callable[[Array], Array]]
    """For each part of the period, from times to columns of states."""

    @property
    def start(self) -> Array:
        return self.pieces[0](self.edges[:1])[:, 0]

    @functools.cached_property
    def oscillating(self) -> tuple[int, ...]:
        """The compartments that do not keep their values from the start."""
        spread = np.abs(self.samples() - self.start[:, None]).max(axis=1)
        return tuple(np.flatnonzero(spread > 1e-7 * self.start).tolist())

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
