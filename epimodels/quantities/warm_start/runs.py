"""Rough runs: the output is read on a fixed grid, and nothing checks the solver's error."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline

from ...core.errors import SolverError
from ...core.expressions.codegen import Array, Program
from ...core.model import ODE
from ...core.solvers.breakpoints import breakpoints
from ...core.solvers.integrate import integrate
from ..base import Peak
from .work import Work

_RTOL = 1e-10  # A finite difference with a step of 1e-4 keeps six of these digits.
#: Absolute tolerances, as shares of the largest initial value, far below any size that matters. The
#: error of a compartment that starts at 0 cannot be relative at first, so it gets the looser one.
_ATOL_FROM_ZERO, _ATOL = 1e-20, 1e-40


class RoughRuns:
    """The `Runs` of a search. They take no events, and may miss what is brief."""

    def __init__(self, ode: ODE, work: Work) -> None:
        self.ode, self.work = ode, work
        self._states = {0.0: np.array(ode.y0)}
        self._on_a_grid = functools.cache(self._grid)

    def state_at(self, time: float) -> Array:
        start = max(t for t in self._states if t <= time)
        self._states[time] = _finite(self._run(self._states[start], np.array([start, time])))[-1]
        return self._states[time]

    def peak(self, program: Program, p: Sequence[float], until: float) -> Peak:
        """The peak on a grid, then on two finer ones around it, and last on a parabola."""
        state, times = self._states[0.0], np.linspace(0, until, 1001)
        for _ in range(3):
            states = _finite(self._run(state, times))
            values = program.over(times, states.T, p)[0]
            best = int(values.argmax())
            first, last = max(best - 1, 0), min(best + 1, len(times) - 1)
            value, time, spacing = values[best], times[best], times[1] - times[0]
            state, times = states[first], np.linspace(times[first], times[last], 17)
        bend = 2 * value - values[first] - values[last]
        if first < best < last and bend > 0:
            shift = (values[last] - values[first]) / (2 * bend)
            value, time = value + bend * shift**2 / 2, time + shift * spacing
        return Peak(float(value), float(time))

    def integral(self, program: Program, p: Sequence[float], until: float) -> float:
        times, values = self._sampled(program, p, until)
        return float(simpson(values, x=times))

    def times_above(
        self, program: Program, p: Sequence[float], until: float, strict: bool
    ) -> tuple[float, float] | None:
        times, values = self._sampled(program, p, until)
        if not (values > 0).any():
            return None
        roots = CubicSpline(times, values).roots(extrapolate=False) if until else times
        return 0.0 if values[0] > 0 else roots[0], until if values[-1] > 0 else roots[-1]

    def _sampled(self, program: Program, p: Sequence[float], until: float) -> tuple[Array, Array]:
        times, states = self._on_a_grid(until)
        values = program.over(times, _finite(states).T, p)[0]
        self.work.add(2)
        return times, _finite(values)

    def _grid(self, until: float) -> tuple[Array, Array]:
        return (times := np.linspace(0, until, 4001)), self._run(self._states[0.0], times)

    def _run(self, state: Array, times: Array) -> Array:
        """The states at `times`, as rows, from `state` at the first. A failure leaves NaN."""
        (system, p, y0), calls = self.ode, itertools.count()
        stops = breakpoints(system, p, times[-1]) if system.time_dependent else np.empty(0)
        stretches = 1 + int(((times[0] < stops) & (stops < times[-1])).sum())

        def rhs(t: float, y: Array) -> Array:
            return system.rhs(t, y, p) if next(calls) < 100_000 * stretches else y * math.nan

        atol = np.where(state == 0, _ATOL_FROM_ZERO, _ATOL) * (np.abs(y0).max() or 1.0)
        states = integrate(rhs, state, times, _RTOL, atol, stops=stops, most_steps=50_000)
        self.work.add(0.2 * stretches + next(calls) * (0.003 + 3e-4 * len(state)))
        return states


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SolverError("the run failed, or the expression has no value along it.")
    return values
