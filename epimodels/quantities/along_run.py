"""Along a run: the integral of an expression, and the first and last time that it is positive.

Both read the solver's own interpolant on each of its steps, so they are as accurate as the run.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..core.errors import SolverError
from ..core.expressions.codegen import Array, Program
from ..core.solvers.breakpoints import as_system, breakpoints, interior
from ..core.solvers.checked_run import Integration, Interpolant

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SAMPLES = np.linspace(0, 1, 9)
_PARTS = 256  # at least, over a whole run, for an expression that reads the time itself
_MOST_HALVINGS = 20_000


class _Piece(NamedTuple):
    """A stretch of time, on which `values` gives the expression. An event is one of length 0."""

    start: float
    end: float
    values: Callable[[Array], Array]


def _pieces(
    integration: Integration, program: Program, p: Sequence[float], until: float
) -> Iterator[_Piece]:
    def values(states: Interpolant, start: float, end: float, times: Array) -> Array:
        clock = np.clip(times, *interior(start, end)) if start < end else times
        found = program.over(clock, states(times), p)[0]
        if not np.isfinite(found).all():
            raise SolverError(
                f"the expression has no value at t = {end:.6g}. Look in it for a division by zero."
            )
        return found

    own = as_system(program)
    for step in integration.steps(until, breakpoints(own, p, until)):
        count = math.ceil(_PARTS * (step.end - step.start) / (until or 1)) * own.time_dependent
        edges = np.linspace(step.start, step.end, max(count, 1) + 1)
        function = functools.partial(values, step.interpolant(), step.start, step.end)
        yield from (_Piece(edges[i], edges[i + 1], function) for i in range(len(edges) - 1))


def integral(integration: Integration, program: Program, p: Sequence[float], until: float) -> float:
    """The integral from 0 of the program's output, by Gauss's rule on halves until they agree."""
    parts, halvings = [], 0
    for start, end, values in _pieces(integration, program, p, until):
        pending, scale = [(start, end)], None
        while pending:
            a, b = pending.pop()
            lows, widths = np.array([a, a, (a + b) / 2]), (b - a) * np.array([1, 0.5, 0.5])
            times = lows[:, None] + widths[:, None] * (_NODES + 1) / 2
            heights = values(np.append(times, [a, b]))
            whole, *halves = heights[:-2].reshape(3, -1) @ _WEIGHTS * widths / 2
            scale = scale or np.abs(heights).max() * (end - start)
            # A jump close to an end lies outside all the nodes, so the ends are looked at too.
            jump = np.abs(heights[-2:] - heights[[6, 17]]).max()
            is_smooth = jump <= 0.5 * np.ptp(heights[:-2]) or jump * (b - a) <= 1e-11 * scale
            if (abs(sum(halves) - whole) <= 1e-11 * scale and is_smooth) or lows[2] in (a, b):
                parts.append(sum(halves))
            elif (halvings := halvings + 1) > _MOST_HALVINGS:
                raise SolverError("the integrand varies too fast. Add a counter for it instead.")
            else:
                pending += [(a, lows[2]), (lows[2], b)]
    return math.fsum(parts)


def times_above(
    integration: Integration, program: Program, p: Sequence[float], until: float, strict: bool
) -> tuple[float, float] | None:
    """The first and the last time at which the output is above 0, or with `strict` off at least 0.

    Between its samples a crest may rise above 0 unseen, so those that come close are searched.
    """

    def holds(values: Array) -> Array:
        return values > 0 if strict else values >= 0

    def edge(piece: _Piece, inside: float, outside: float) -> float:
        while (middle := (inside + outside) / 2) not in (inside, outside):
            if abs(inside - outside) < 1e-15 * until:
                break
            if holds(piece.values(np.array([middle])))[0]:
                inside = middle
            else:
                outside = middle
        return float(outside if outside in (0, until) else inside)

    first = last = None
    for piece in _pieces(integration, program, p, until):
        times = piece.start + (piece.end - piece.start) * _SAMPLES
        values = piece.values(times)
        if not holds(values).any() and values.max() + 0.25 * np.ptp(values) > 0:
            times = np.sort(np.append(times, _crest(piece)))
            values = piece.values(times)
        if len(found := np.flatnonzero(holds(values))):
            if first is None:
                first = edge(piece, times[found[0]], times[max(found[0] - 1, 0)])
            last = piece, times[found[-1]], times[min(found[-1] + 1, len(times) - 1)]
    return None if first is None or last is None else (first, edge(*last))


def _crest(piece: _Piece) -> float:
    found = minimize_scalar(
        lambda s: -piece.values(np.array([piece.start + s]))[0],
        bounds=(0, piece.end - piece.start),
        options={"xatol": 1e-9 * (piece.end - piece.start)},
    )
    return piece.start + float(found.x)
