"""The disease-free cycle of a seasonal model, and the test that its rates do repeat.

If births or control follow the seasons, the system without infection never comes to rest. It
settles on a cycle: a solution that returns to its start after each period. Let P(x) be the state
that x leads to one period later. The cycle starts at a fixed point,

    P(x) = x,

and attracts if no Floquet multiplier, an eigenvalue of the monodromy matrix P'(x), is outside the
unit circle. Running the system until it repeats could take thousands of periods, since hosts live
long. So after a few periods Newton's method solves the equation, which is known as shooting.

With S' = 1 + cos t - S, the cycle is S = 1 + (cos t + sin t)/2:

>>> equations = {"S": "1 + cos(t) - S - S*I", "I": "S*I - I"}
>>> model = Model({"S": 9, "I": 1}, equations=equations, infected=["I"], period=2 * np.pi)
>>> disease_free_cycle(model).start.round(6).tolist()
[1.5, 0.0]
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..expressions.codegen import Array
from ..model import Model
from ..solvers.breakpoints import breakpoints, forcing, single_switches
from ..solvers.integrate import dense_run, integrate
from ..solvers.newton import newton, newton_step
from ..solvers.stability import spectral_radius
from ..structure.structure import structure_of
from .linearisation import NoR0, no_disease_free_state
from .settling import SMALL, starting_point

_RTOL, _ATOL = 1e-11, 1e-14
"""The tolerances of a run over one period, the second as a share of each compartment's scale."""
NUDGE = 1e-5
"""The relative change by which a period map is differentiated. It is about the square root of the
map's own error, and the multipliers are then known to about as much."""
PERIODIC = 1e-6
"""Shooting has converged if a step changes no entry by more than this share. The error that is left
is far smaller, as Newton's method doubles the digits."""
_SAME = 1e-7
"""Values that differ by less than this share repeat. A frequency typed to eight digits passes."""
_SAME_TIME, _APART, _BESIDE = 1e-12, 1e-11, 1e-9
"""Margins above the rounding of a time, as shares: an edge is the end of the period within the
first, two edges have a time between them beyond the second, and a switch is examined from the third
away. That is a whole period after 1e9 of them, so nothing later is examined."""
_RUNAWAY = 1e16
"""A compartment at this multiple of its scale grows without bound: its start is lost in
rounding."""


@dataclass(frozen=True)
class Cycle:
    """One period, cut at the `edges` where the equations switch."""

    edges: Array
    states: Callable[[Array | float], Array]
    """From a time within the period to the state, or from several to columns of states."""

    @property
    def start(self) -> Array:
        return self.states(self.edges[:1])[:, 0]

    @functools.cached_property
    def oscillating(self) -> tuple[int, ...]:
        """The compartments that do not keep their values from the start."""
        spread = np.abs(self.samples() - self.start[:, None]).max(axis=1)
        return tuple(np.flatnonzero(spread > _SAME * self.start).tolist())

    def samples(self) -> Array:
        """States from all through the period, as columns."""
        return self.states(np.linspace(self.edges[:-1], self.edges[1:], 8, axis=1).ravel())


@functools.lru_cache(maxsize=64)
def period_breakpoints(model: Model) -> Array:
    """The stops in the first period that repeats: a pulse may be cut short in the very first.

    A `ModelError` says so if the rates do not have the declared period.
    """
    structure, period = structure_of(model), model.period or 0.0
    system, p, _ = structure.ode
    if system.events:
        raise ModelError("period: events do not repeat. Write them as pulses, or remove period.")
    edges = breakpoints(system, p, 4 * period)
    phases = np.concatenate([structure.times, _middles(edges)]) % period
    state = structure.samples()[:, 0]
    repeats = [system.rhs.over(phases + n * period, state, p) for n in (0, 1, 2, 3, 97)]
    size = _SAME * np.abs(repeats[1]).max(axis=1, keepdims=True)
    same = [bool((np.abs(repeat - repeats[1]) <= size).all()) for repeat in repeats]
    if not all(same[1:]) or (moment := _irregular_time(model)):
        when = f", as time {moment:g} shows" if all(same[1:]) else ""
        raise ModelError(
            f"period: the equations do not repeat every {period:g}{when}. Correct or remove it."
        )
    start = 0.0 if same[0] else period
    first, last = start + _SAME_TIME * period, start + period * (1 - _SAME_TIME)
    return np.array([start, *edges[(first < edges) & (edges < last)], start + period])


def _middles(edges: Array) -> Array:
    """A time between each two edges, unless they differ only by rounding."""
    return np.asarray((edges[1:] + edges[:-1])[np.diff(edges) > _APART * np.abs(edges[1:])] / 2)


def _irregular_time(model: Model) -> float | None:
    """A late time at which the rates are not those of the second period, if one is found.

    It is looked for on both sides of every switch that happens once, however late, and at 6,000
    other times in the first 1,000 periods.
    """
    structure, period = structure_of(model), model.period or 0.0
    system, p, _ = structure.ode
    edges = np.unique(single_switches(system, p))
    near = [edges * (1 + _BESIDE), edges * (1 - _BESIDE), _middles(edges)]
    spread = np.random.default_rng(0).uniform(1, [[10], [100], [1000]], (3, 2000))
    times = np.concatenate([*near, period * np.sort(spread.ravel())])
    times = times[(times > period) & (times < period / _BESIDE)]
    # A frequency that was rounded drifts, so the tolerance grows with the time.
    tolerance = _SAME * np.maximum(1, times / (97 * period))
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

    P' is taken by finite differences, and the conserved totals are held. If Newton's method finds
    no orbit or one that repels, the system is run for longer, and it is tried again.
    """
    state, free = starting_point(model)
    structure, edges = structure_of(model), period_breakpoints(model)
    free = [i for i in free if i not in structure.accumulators]
    laws, scale = structure.laws(free, infection=False), structure.scale[free]

    def whole(values: Array) -> Array:
        full = np.multiply.outer(state, np.ones(values.shape[1:]))
        full[free] = values
        return full

    def rhs(t: float, x: Array) -> Array:
        return structure.ode.rhs(t, whole(x))[free]

    def period_map(x: Array) -> Array:
        run = integrate(rhs, x, edges, _RTOL, _ATOL * scale, stops=edges)
        if not (np.abs(run[1:]) < _RUNAWAY * scale).all():
            raise _no_cycle()
        return run[-1]

    def size_of(x: Array) -> Array:
        return np.maximum(np.abs(x), SMALL * scale)

    def linearised(x: Array) -> tuple[Array, Array]:
        """P(x) - x and the monodromy matrix, both relative to the size of x."""
        end, size = period_map(x), size_of(x)
        if np.array_equal(end, x):
            return end - x, np.eye(len(x))
        columns = [(period_map(x + nudge) - end) / size for nudge in NUDGE * np.diag(size)]
        return (end - x) / size, np.transpose(columns) / NUDGE

    def step(x: Array) -> Array | None:
        (gap, monodromy), size = linearised(x), size_of(x)
        held = laws * size / np.abs(laws * size).max(axis=1, keepdims=True, initial=0)
        matrix = np.vstack([monodromy - np.eye(len(x)), held])
        change = newton_step(np.append(gap, [0] * len(laws)), matrix, None, equilibrate=False)
        return None if change is None else np.maximum(x + change * size, 0)

    if not free:
        return Cycle(edges, lambda times: whole(np.empty((0, *np.shape(times)))))
    x = state[free]
    for periods in (1, 10, 50, 200):
        for _ in range(periods):
            x = period_map(x)
        orbit = newton(step, x, lambda x: PERIODIC * size_of(x), 12)
        if orbit.converged:
            gap, monodromy = linearised(orbit.x)
            alive = np.ix_(x != 0, x != 0)
            if spectral_radius(monodromy[alive]) < 1 + NUDGE and np.abs(gap).max() < NUDGE:
                if (path := dense_run(rhs, orbit.x, edges, _RTOL, _ATOL * scale)) is None:
                    break
                return Cycle(edges, functools.partial(lambda f, times: whole(f(times)), path))
    raise _no_cycle()


def _no_cycle() -> NoR0:
    return no_disease_free_state(
        "with nobody infected, the model settles on no cycle of its period. Check the births and "
        "deaths, or give the state in [disease_free]."
    )
