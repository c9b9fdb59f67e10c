"""The implicit Radau IIA method with seven stages and order 13, for stiff runs.

It is the collocation method at the zeros of P_7 - P_6, where P_n is Legendre's polynomial on [0,
1]. Its coefficients are worked out from those nodes. Lanes 0 to 6 stand for the stages, and lane 7
for the start of the step.

Newton's equations for the stages split into one complex system (rate/h - J) x = r for each
eigenvalue of the method, and those are solved side by side too. They need no pivoting: a short
enough step makes the diagonal dominant, and a tiny compartment's row is never mixed with a large
one's.

References:
    The documentation of ``scipy.integrate.Radau``, which is the same method with three stages.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from ..core.expressions.codegen import Array
from ..core.solvers.direct_method import OVERFLOW
from . import stepping
from .jit import call, entry, jitable
from .simd import LANES, Lanes, Pointer, aligned, if_less, lane, rows, spread
from .stepping import DEGREE, NOW, STEP, STIFF, UNSOLVED, WANTED, Job, Work

STAGES = DEGREE
START = STAGES
#: Where each table begins.
SLOPES, INTO_REAL, INTO_IMAGINARY, BACK_REAL, BACK_IMAGINARY, CURVE = range(0, 6 * STAGES, STAGES)
SHARES, RATES_REAL, RATES_IMAGINARY = range(6 * STAGES, 6 * STAGES + 3)


def _tables() -> Array:
    """The method's coefficients. Each table is a matrix, stored by columns.

    The matrices act on the stages' increments.
    """
    ends = (Legendre.basis(degree, domain=[0, 1]) for degree in (STAGES, STAGES - 1))
    nodes = np.sort((next(ends) - next(ends)).roots().real)
    nodes[-1] = 1.0
    shares = np.append(nodes, 0.0)
    # The derivative, at every lane's share, of the polynomial through all of them.
    gaps = shares[:, None] - shares + np.eye(LANES)
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps - np.eye(LANES)
    slopes = (slopes - np.diag(slopes.sum(axis=1)))[:, :STAGES]
    rates, modes = np.linalg.eig(slopes[:STAGES])
    # The start's lane takes the one real rate, which damps the estimate of the error.
    rates = np.append(rates, rates[np.abs(rates.imag).argmin()].real)
    basis = np.cumprod([1 - nodes if k % 2 else nodes for k in range(STAGES)], axis=0).T
    into = np.linalg.inv(modes)
    matrices = [slopes, into.real, into.imag, modes.real, modes.imag, np.linalg.inv(basis)]
    tables = aligned((6 * STAGES + 3) * LANES).reshape(-1, LANES)
    for index, matrix in enumerate(matrices):
        tables[index * STAGES : (index + 1) * STAGES, : len(matrix)] = matrix.T
    tables[SHARES:] = shares, rates.real, rates.imag
    return tables


TABLES = _tables()

_LAST_TERM = 2.0 / 4**STAGES  # the size on [0, 1] of the last Chebyshev term, for each unit of x^7

_NEWTON_RTOL = 1e-9
"""The loosest tolerance for the stages, whose error the estimate of a step's error does not see."""
_SETTLED = 1e-3  # a correction that is this share of the tolerance is the last
_LEFT_OVER = 0.01
"""Or the last is the one after which this share is left. Corrections that shrink from a to b, and
go on shrinking at that rate, add up to a further b²/(a - b)."""
_DIVERGED = 1e4  # the error of a step whose stages did not settle: far above the 1 that is allowed
_NO_ERROR = 1e-30  # only keeps an error of 0 from being a divisor


class Newton(NamedTuple):
    """The model's functions, and the room to solve for the stages."""

    rhs: int
    jacobian: int
    places: Array
    """Of the Jacobian's entries, in the flattened matrix."""
    scratch: Array
    tables: Array


def scratch_rows(n: int, entries: int) -> int:
    return 2 * n * n + 4 * n + entries


@jitable
def _times(tables: Array, table: int, value: Lanes) -> Lanes:
    """The product of one of the tables with a vector that has a number for each stage."""
    total = rows(tables)[table] * lane(value, 0)
    for j in range(1, STAGES):
        total = total + rows(tables)[table + j] * lane(value, j)
    return total


@jitable
def _factorise(re: Pointer, im: Pointer, n: int) -> None:
    """LU in place, with the reciprocals of the pivots on the diagonal."""
    for k in range(n):
        a, b = re[k * n + k], im[k * n + k]
        scale = 1.0 / (a * a + b * b)
        a, b = a * scale, 0.0 - b * scale
        re[k * n + k], im[k * n + k] = a, b
        for i in range(k + 1, n):
            if lane(re[i * n + k], START) != 0:
                c, d = re[i * n + k] * a - im[i * n + k] * b, re[i * n + k] * b + im[i * n + k] * a
                re[i * n + k], im[i * n + k] = c, d
                for j in range(k + 1, n):
                    re[i * n + j] = re[i * n + j] - c * re[k * n + j] + d * im[k * n + j]
                    im[i * n + j] = im[i * n + j] - c * im[k * n + j] - d * re[k * n + j]


@jitable
def _substitute(re: Pointer, im: Pointer, n: int, x_re: Pointer, x_im: Pointer) -> None:
    """Solve with the factors from `_factorise`, in place, forwards and then backwards."""
    for turn in range(2 * n):
        i = turn if turn < n else 2 * n - 1 - turn
        a, b = x_re[i], x_im[i]
        for j in range(0 if turn < n else i + 1, i if turn < n else n):
            a = a - re[i * n + j] * x_re[j] + im[i * n + j] * x_im[j]
            b = b - re[i * n + j] * x_im[j] - im[i * n + j] * x_re[j]
        if turn >= n:
            a, b = a * re[i * n + i] - b * im[i * n + i], a * im[i * n + i] + b * re[i * n + i]
        x_re[i], x_im[i] = a, b


@jitable
def _attempt(job: Job, work: Work, newton: Newton, last_step: float) -> float:
    """Leave the stages' increments in `scratch`; return the error as a share of what is allowed."""
    rhs, jacobian, places, scratch, tables = newton
    n, h = len(work.y) // LANES, work.clock[STEP, 0]
    y, state, z, f = rows(work.y), rows(work.new), rows(scratch), rows(scratch[n])
    x_re, x_im = rows(scratch[2 * n]), rows(scratch[3 * n])
    re, im = rows(scratch[4 * n]), rows(scratch[(4 + n) * n])
    entries, shares = scratch[(4 + 2 * n) * n :], rows(tables)[SHARES]
    rows(work.clock)[NOW] = stepping.time_at(work, shares)
    for i in range(n):
        z[i] = spread(0.0)
        if last_step > 0:
            curve = stepping.curve_of(work, i * LANES)
            guess = stepping.interpolate(curve, 1.0 + shares * (h / last_step))
            z[i] = if_less(0.0, shares, guess - y[i], 0.0)
        state[i] = y[i] + z[i]
    call(jacobian, work.clock[NOW], state, work.p, entries)
    for k in range(n * n):
        re[k] = im[k] = spread(0.0)
    for k in range(len(places)):
        slope = entries[k, STAGES // 2]
        re[places[k]] = spread(-h * slope if abs(slope) < OVERFLOW else 0.0)
    for i in range(n):
        re[i * n + i] = re[i * n + i] + rows(tables)[RATES_REAL]
        im[i * n + i] = rows(tables)[RATES_IMAGINARY]
    _factorise(re, im, n)
    before = 0.0
    for _ in range(12):
        call(rhs, work.clock[NOW], state, work.p, f)
        for i in range(n):
            defect = h * f[i] - _times(tables, SLOPES, z[i])
            x_re[i] = if_less(0.0, shares, _times(tables, INTO_REAL, defect), defect)
            x_im[i] = _times(tables, INTO_IMAGINARY, defect)
        _substitute(re, im, n, x_re, x_im)
        changes, error = spread(0.0), 0.0
        for i in range(n):
            change = _times(tables, BACK_REAL, x_re[i])
            change = change - _times(tables, BACK_IMAGINARY, x_im[i])
            z[i] = z[i] + change
            state[i] = y[i] + z[i]
            size = max(abs(lane(y[i], 0)), abs(lane(state[i], STAGES - 1)))
            changes = changes + abs(change) * (1 / (job.atol + min(job.rtol, _NEWTON_RTOL) * size))
            # The curve's last term bounds its error; its defect at the start shows a jump.
            last = _LAST_TERM * lane(_times(tables, CURVE, z[i]), STAGES - 1)
            error = max(
                error, (abs(last) + abs(lane(x_re[i], START))) / (job.atol + job.rtol * size)
            )
        moved = 0.0
        for stage in range(STAGES):
            moved += lane(changes, stage) / STAGES
        if not (moved < OVERFLOW and abs(lane(x_re[0], START)) < OVERFLOW):
            break
        if moved < _SETTLED or (moved < 10 and moved * moved < _LEFT_OVER * (before - moved)):
            return error
        before = moved
    return _DIVERGED


@entry
def radau(job: Job, work: Work, newton: Newton, most_steps: int) -> None:
    """Solve the runs that are marked as stiff. The bookkeeping is that of lane 0."""
    n, z = len(work.y) // LANES, rows(newton.scratch)
    p, y, new = rows(work.p), rows(work.y), rows(work.new)
    for run in range(len(job.inputs)):
        if job.status[run] != STIFF:
            continue
        job.status[run] = UNSOLVED
        stepping.begin(job, work, 0, run)
        for i in range(len(work.p) // LANES):
            p[i] = spread(lane(p[i], 0))
        at_stop, last_step = True, 0.0
        while not (job.halt[0] or stepping.is_full(job)) and work.lanes[0].tries < most_steps:
            if at_stop and not stepping.arrive(job, work, 0):
                break
            if not stepping.choose_step(job, work, 0):
                break
            stepping.share_clock(work)
            for i in range(n):
                y[i] = spread(lane(y[i], 0))
            error = _attempt(job, work, newton, last_step)
            h, at_stop = work.clock[STEP, 0], False
            factor = max(0.8 / (error + _NO_ERROR) ** (1 / STAGES), 0.1)
            work.clock[WANTED, 0] = min(h * factor, max(3 * h, work.clock[WANTED, 0]))
            if error < 1:
                for i in range(n):
                    curve = _times(newton.tables, CURVE, z[i])
                    terms = stepping.curve_of(work, i * LANES)
                    terms[0] = lane(y[i], 0)
                    for k in range(STAGES):
                        terms[(k + 1) * LANES] = lane(curve, k)
                    new[i] = spread(lane(new[i], STAGES - 1))
                if lane(stepping.accept(job, work, 0.0), 0) > 0:
                    break
                at_stop = stepping.advance(job, work, 0)
                last_step = 0.0 if at_stop else h
            elif error >= _DIVERGED:
                last_step = 0.0
