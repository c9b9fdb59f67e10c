"""DOP853, Dormand and Prince's explicit Runge-Kutta method of order 8, for runs that are not stiff.

All the stages of one step are written as LLVM instructions for one model. The control of the step
is a loop that knows no model.

The method's own estimate of the error covers only the end of a step, and beside a fast decay its
interpolant can be a thousand times worse. So one more stage measures the defect, which is how far
the interpolant is from satisfying the equations.

References:
    The documentation of ``scipy.integrate.DOP853``, whose coefficients these are.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Polynomial
from scipy.integrate import DOP853

from ..core.expressions.codegen import Array, Program
from . import stepping
from .jit import call, entry, jitable
from .llvm import NAME, apply, constant, define, hoist_constants, new_function
from .simd import (
    LANES,
    VECTOR,
    Lanes,
    count_less,
    lane,
    larger,
    largest,
    load,
    root,
    rows,
    smaller,
    spread,
)
from .stepping import DEGREE, ELAPSED, NOW, STEP, STIFF, WANTED, Job, Work

STAGES = 17
END = 12
"""The stage at the new state. Those after it serve the interpolant, and check it."""
_CHECK = 0.7
_DEFECT = 9.0  # the defect there, in units of the interpolant's greatest error, on y' = a*y + g(t)
SHARES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA, [_CHECK]])

#: The rows of the memory that a step works in, each as long as the state.
Y, NEW, CURVE = range(3)
BEFORE_END, SLOPES = range(CURVE + DEGREE + 1, CURVE + DEGREE + 3)
ROWS = SLOPES + STAGES
#: The stages whose states are read later. The others borrow the room of the curve.
_STATES = {END - 1: BEFORE_END, END: NEW}
#: Reading the slopes takes longer than the arithmetic, so each of these groups of stages reads
#: those before it only once.
_GROUPS = (1, 2, 3, 4, 5, 6, 9, END + 1, STAGES)


def _weights() -> Array:
    """A row for each stage, then three for the error and four for the curve."""

    def padded(*weights: Array) -> list[Array]:
        return [np.pad(row, (0, STAGES - len(row))) for row in weights]

    unit, (whole,) = np.eye(STAGES), padded(DOP853.B)
    curve = np.array([whole, unit[0] - whole, 2 * whole - unit[0] - unit[END], *padded(*DOP853.D)])
    factors = [Polynomial([1, -1] if k % 2 else [0, 1]) for k in range(DEGREE)]
    basis = list(itertools.accumulate(factors, operator.mul))
    value = np.array([term(_CHECK) for term in basis]) @ curve
    defect = (np.array([term.deriv()(_CHECK) for term in basis]) @ curve - unit[-1]) / _DEFECT
    stages = padded(*DOP853.A, whole, *DOP853.A_EXTRA, value)
    return np.array([*stages, *padded(DOP853.E5, DOP853.E3), defect, *curve[3:]])


_WEIGHTS = _weights()


def step_source(rhs: Program, width: int) -> str:
    """``function(times, h, p, memory)``, where `times` are those of the stages.

    It fills the slopes, the new state, the curve's terms 4 to 7, and in its terms 1 to 3 the
    errors of order 5, of order 3 and of the interpolant.
    """
    module, size = ir.Module(), math.ceil(len(rhs.states) * width / LANES)
    constants, rest = hoist_constants(rhs)
    prepare = define(module, "constants", constants, width)
    slope = define(module, "slope", rest, width)
    builder = new_function(module, NAME, VECTOR)
    times, step, p, memory = builder.function.args
    index, h = ir.IntType(64), builder.load(step)
    prepared = builder.alloca(VECTOR, math.ceil(len(rest.parameters) * width / LANES) + 1)

    def row(number: int, start: Any = memory) -> Any:
        return builder.gep(start, [index(number * size)])

    def call(function: Any, *arguments: Any) -> None:
        builder.call(function, [builder.bitcast(x, function.args[0].type) for x in arguments])

    def combine(weights: Array, start: int | None, targets: Sequence[int], stride: int = 1) -> None:
        """For each row of `weights`, `start` plus h times that sum of the slopes.

        Vector i of a result goes to its entry of `targets` plus i times the `stride`.
        """
        with cgutils.for_range(builder, index(size)) as loop:
            here, zero = builder.gep(memory, [loop.index]), constant(VECTOR, 0.0)
            there = builder.gep(memory, [builder.mul(loop.index, index(stride))])
            totals = [zero] * len(weights)
            for j, i in np.argwhere(weights.T).tolist():
                term = constant(VECTOR, weights[i, j]), builder.load(row(SLOPES + j, here))
                totals[i] = apply(builder, "fma", *term, totals[i])
            first = zero if start is None else builder.load(row(start, here))
            for total, target in zip(totals, targets, strict=True):
                place = builder.gep(there, [index(target)])
                builder.store(apply(builder, "fma", h, total, first), place)

    call(prepare, times, memory, p, prepared)
    call(slope, times, row(Y), prepared, row(SLOPES))
    for first, end in itertools.pairwise(_GROUPS):
        states = [_STATES.get(stage, CURVE + stage - first) for stage in range(first, end)]
        known = np.arange(STAGES) < first
        combine(_WEIGHTS[first:end] * known, Y, [state * size for state in states])
        for stage, state in enumerate(states, first):
            if stage > first:
                combine(_WEIGHTS[[stage]] * ~known, state, [state * size])
            now = builder.gep(times, [index(stage)])
            call(slope, now, row(state), prepared, row(SLOPES + stage))
    terms = range(CURVE * size + 1, CURVE * size + DEGREE + 1)
    combine(_WEIGHTS[STAGES : STAGES + 3], None, terms[:3], DEGREE + 1)
    combine(_WEIGHTS[STAGES + 3 :], None, terms[3:], DEGREE + 1)
    builder.ret_void()
    return str(module)


_PATIENCE = 24  # steps between tests for stiffness
_WITHIN = np.linspace(0, 1, 4 * LANES)


@jitable
def _attempt(job: Job, work: Work, step: int) -> Lanes:
    """Fill the new state and the curve, and return the error as a share of what is allowed."""
    n, h = len(work.y) // LANES, rows(work.clock)[STEP]
    y, new, k, curve = rows(work.y), rows(work.new), rows(work.memory[SLOPES]), rows(work.curve)
    for stage in range(STAGES):
        rows(work.clock)[NOW + stage] = stepping.time_at(work, SHARES[stage])
    call(step, work.clock[NOW], work.clock[STEP], work.p, work.memory)
    fifth = third = defect = dip = spread(0.0)
    for i in range(n):
        c = i * (DEGREE + 1)
        scale = 1.0 / (job.atol + job.rtol * larger(abs(y[i]), abs(new[i])))
        fifth = larger(scale * abs(curve[c + 1]), fifth)
        third = larger(scale * abs(curve[c + 2]), third)
        # A NaN from any stage reaches the defect.
        defect = larger(smaller(scale * abs(curve[c + 3]), np.inf), defect)
        change, at_start, at_end = new[i] - y[i], h * k[i], h * k[END * n + i]
        curve[c], curve[c + 1], curve[c + 2] = y[i], change, at_start - change
        curve[c + 3] = 2.0 * change - (at_start + at_end)
        dip = smaller(larger(y[i] + at_start, new[i] - at_end), dip)
    if work.width == 1:
        fifth, third, defect = largest(fifth), largest(third), largest(defect)
    error = larger(fifth * fifth / root(fifth * fifth + 0.01 * (third * third)), defect)
    if count_less(dip, 0.0):
        _sample_troughs(work, error)
    return error


@jitable
def _sample_troughs(work: Work, error: Lanes) -> None:
    """Note how low a compartment goes within an accepted step, whose ends may not show it.

    A trough can reach below zero only if the tangent at each end does so by the other end.
    """
    for item in range(len(work.y)):
        c = stepping.curve_of(work, item)
        by_end, by_start = c[0] + c[LANES] + c[2 * LANES], c[0] + c[2 * LANES] + c[3 * LANES]
        if max(by_end, by_start) < 0 and lane(error, item % LANES) < 1:
            for start in range(0, len(_WITHIN), LANES):
                depths = 0.0 - stepping.interpolate(c, load(_WITHIN, start))
                work.low[item] = min(work.low[item], -lane(largest(depths), 0))


@jitable
def _is_stiff(job: Job, work: Work, at: int) -> bool:
    """Whether a fast decay, and not accuracy, holds the step down for a long way to come.

    Two stages are at the step's end, so their difference gives the fastest rate.
    """
    n, h, slopes, states = job.lowest.shape[1], work.clock[STEP, at], 0.0, 0.0
    for item in stepping.items(job, work, at):
        size = job.atol + abs(work.new[item])
        slopes += abs(work.memory[SLOPES + END, item] - work.memory[SLOPES + END - 1, item]) / size
        states += abs(work.new[item] - work.memory[BEFORE_END, item]) / size
    last = job.stops[job.schedules[work.lanes[at].run, 1], 0]
    # A chain that fills from zero looks stiff too, but its steps keep pace with the time.
    held_back = h * slopes > states and work.clock[ELAPSED, at] > 20 * h
    return held_back and last - work.clock[NOW, at] > h * (2000 + 10 * n * n)


@entry
def dop853(job: Job, work: Work, step: int, most_steps: int) -> None:
    """Solve the job's runs, or mark them as stiff."""
    waiting, error, faded = 0, spread(0.0), spread(0.0)
    clock = rows(work.clock)
    for at in range(work.width):
        work.lanes[at].run = -1
    while not (job.halt[0] or stepping.is_full(job)):
        busy = False
        for at in range(work.width):
            state = work.lanes[at]
            going, at_stop = state.run >= 0 and lane(faded, at) == 0, False
            if going and state.tries > most_steps:
                job.status[state.run], going = STIFF, False
            elif going and lane(error, at) < 1:
                if state.tries > state.checked + _PATIENCE:
                    state.checked = state.tries
                    if _is_stiff(job, work, at):
                        job.status[state.run], going = STIFF, False
                at_stop = going and stepping.advance(job, work, at)
            while True:
                if at_stop:
                    going = stepping.arrive(job, work, at)
                going = going and stepping.choose_step(job, work, at)
                if going or waiting == len(job.inputs):
                    break
                stepping.begin(job, work, at, waiting)
                waiting, at_stop = waiting + 1, True
            if not going:
                state.run, work.clock[STEP, at] = -1, 0.0
            busy |= going
        if not busy:
            return
        if work.width == 1:
            stepping.share_clock(work)
        error = _attempt(job, work, step)
        faded = stepping.accept(job, work, error)
        faded = largest(faded) if work.width == 1 else faded
        # A step that a stop has cut short says nothing against the longer one that was wanted.
        h, factor = clock[STEP], larger(0.9 / root(root(root(error))), 0.1)
        clock[WANTED] = smaller(h * factor, larger(5.0 * h, clock[WANTED]))
