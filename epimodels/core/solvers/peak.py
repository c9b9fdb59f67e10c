"""The peak of an expression along a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..errors import SolverError
from ..expressions.codegen import Program
from .breakpoints import as_system, breakpoints, interior
from .checked_run import Integration, Interpolant

_PEAK_SAMPLES = np.linspace(0, 1, 5)


class Peak(NamedTuple):
    value: float
    time: float


def peak(integration: Integration, program: Program, p: Sequence[float], until: float) -> Peak:
    """The greatest value in [0, until] of the one output of `program`, and its first time.

    Each step is sampled on the solver's own interpolant, and those that may hold the greatest value
    are then searched by Brent's method. `p` is what the program takes as its parameters. Where the
    program itself switches in time, the values on both sides of the switch count.
    """
    stops = breakpoints(as_system(program), p, until)
    edges = {*stops.tolist()} if as_system(program).time_dependent else set()
    best = Peak(-np.inf, 0.0)
    close: list[tuple[float, float, float, Interpolant]] = []
    for step in integration.steps(until, stops):
        states, times = step.interpolant(), step.start + (step.end - step.start) * _PEAK_SAMPLES
        clock = times
        if step.start in edges or step.end in edges:
            times = np.append(times, step.end)
            clock = np.append(np.clip(times[:-1], *interior(step.start, step.end)), step.end)
        values = program.over(clock, states(times), p)[0]
        if not np.isfinite(values).all():
            raise SolverError(f"the expression has no value at t = {step.end:.6g}.")
        if values.max() > best.value:
            best = Peak(float(values.max()), float(times[values.argmax()]))
        # Between its sample points a step can rise by a fraction of its range, and no more.
        close.append((values.max() + np.ptp(values), step.start, step.end, states))
        close = [candidate for candidate in close if candidate[0] > best.value]

    def refined(start: float, end: float, states: Interpolant) -> Peak:
        found = minimize_scalar(
            lambda s: -program(start + s, states(start + s), p)[0],
            bounds=(0, end - start),
            options={"xatol": 1e-10 * (end - start)},
        )
        return Peak(-float(found.fun), start + float(found.x))

    return max([best, *(refined(*candidate[1:]) for candidate in close)], key=lambda x: x.value)
