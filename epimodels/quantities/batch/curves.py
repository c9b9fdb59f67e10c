"""An expression along many runs at once: its peak, its integral, and when it is positive.

The compiled solvers leave a polynomial for each step and compartment. A step is halved until the
expression is a polynomial on each piece too, to within the tolerance, and so cannot hide anything
between its samples. A kink or a jump is closed in on in the same way.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...core.expressions.codegen import Array, Program
from ...core.expressions.tree import Call, Compare, Node, add, number, product, walk
from ...core.solvers.breakpoints import as_system
from ..base import OVERSHOOT

#: The columns of a step, as `compiled.stepping.record` writes them.
_RUN, _START, _END, _FIRST, _LAST, _CURVES = range(6)
_TERMS = 8

_NODES = (chebyshev.chebpts2(_TERMS + 2)[:, None] + 1) / 2
_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES[:, 0] - 1, _TERMS + 1))
#: From the samples of a piece: its mean, and the two terms of its series that a step has not.
_MOMENTS = np.array(
    [chebyshev.chebval(1, chebyshev.chebint(_SERIES, lbnd=-1)) / 2, *_SERIES[_TERMS:]]
)
#: From the coefficients of a whole step: its samples.
_BASIS = np.cumprod(
    np.hstack([_NODES**0, *(_NODES if k % 2 else 1 - _NODES for k in range(1, _TERMS))]), axis=1
)
_BLOCK = 2048  # pieces that are sampled at once, so that they stay in the processor's cache
_HALVINGS = 44
_PARTS = 8  # of a piece that may hold a crest or a crossing, so that one does not hide another
_TIE = 1e-7  # values that are closer than this, relatively, might change places in another solver
_STEP = 3e-6  # of a central difference, near the cube root of the precision of a float


class _Pieces(NamedTuple):
    """Parts of steps, with the least, the greatest and the mean of the expression's samples."""

    step: Array
    offset: Array
    """Like `width`, as a share of the step."""
    width: Array
    low: Array
    high: Array
    mean: Array

    def take(self, which: Array) -> _Pieces:
        return _Pieces(*(column[which] for column in self))

    @property
    def ceiling(self) -> Array:
        return self.high + OVERSHOOT * (self.high - self.low)


class Curves:
    """The one output of a program along some runs. A result has a column for each run.

    Args:
        program: The expression.
        p: The program's parameters, with a column for each run.
        steps: Those of a `Trace`, with the compartments that the program needs.
        rtol: The tolerance of the runs.
    """

    def __init__(self, program: Program, p: Array, steps: Array, rtol: float) -> None:
        self.program, self.p, self.steps, self.count = program, p, steps, p.shape[1]
        self.run = steps[:, _RUN].astype(np.intp)
        self.lost = np.zeros(self.count, dtype=bool)
        """Where the expression has no value somewhere, or could not be resolved."""
        self.scale = np.zeros(self.count)
        self.pieces = self._resolved(rtol)

    def integral(self) -> Array:
        pieces, lengths = self.pieces, self.steps[:, _END] - self.steps[:, _START]
        areas = pieces.mean * pieces.width * lengths[pieces.step]
        totals = np.bincount(self.run[pieces.step], areas, self.count)
        return np.where(self.lost, np.nan, totals)[None]

    def peak(self) -> Array:
        """The greatest value, and its time unless the same value is nearly reached elsewhere."""

        def highest(pieces: _Pieces) -> _Pieces:
            run = self.run[pieces.step]
            level = self._greatest(run, pieces.high) - _TIE * self.scale
            return pieces.take(np.flatnonzero(pieces.ceiling >= level[run]))

        pieces = highest(self.pieces)
        flat = pieces.high - pieces.low < 0.1 * _TIE * self.scale[self.run[pieces.step]]
        pieces = highest(self._divided(pieces, ~flat))
        run, (x, values) = self.run[pieces.step], self._crests(pieces)
        best, times = self._greatest(run, values), self._time(pieces, x)
        when = -self._greatest(run, np.where(values == best[run], -times, -np.inf))
        level = (best - _TIE * self.scale)[run]
        gaps = np.abs(times - when[run])
        gaps = np.where(pieces.low >= level, gaps + self._length(pieces), gaps)
        # The end of the next piece ties with a crest that is very close to it.
        lengths = self._length(pieces) / pieces.width
        spread, reach = (self._greatest(run, x * (values >= level)) for x in (gaps, lengths))
        return np.where(self.lost, np.nan, [best, np.where(spread > 0.02 * reach, np.nan, when)])

    def times_above(self, strict: bool, at_stops: bool) -> Array:
        """The first and the last time above 0, unless a crest further out only grazes 0.

        The instant of a stop after time 0 counts only with `at_stops`.
        """

        def holds(values: Array) -> Array:
            return values > 0 if strict else values >= 0

        def outermost(pieces: _Pieces) -> _Pieces:
            """Those that may be above 0, except between two steps that clearly are."""
            which = np.flatnonzero(pieces.ceiling >= 0)
            step, low, high = pieces.step[which], pieces.low[which], pieces.high[which]
            counts = at_stops | (self.steps[step, _FIRST] < self.steps[step, _LAST])
            counts |= self.steps[step, _LAST] == 0
            run, clear = self.run[step], counts & (high > OVERSHOOT * (high - low))
            first, last = (self._greatest(run, np.where(clear, x, -np.inf)) for x in (-step, step))
            return pieces.take(which[counts & ((step <= -first[run]) | (step >= last[run]))])

        pieces = outermost(self.pieces)
        crossing = pieces.low < OVERSHOOT * (pieces.high - pieces.low)
        pieces = outermost(self._divided(pieces, crossing))
        run, above = self.run[pieces.step], holds(pieces.high)
        crests, unsure = np.zeros(len(run)), np.zeros(len(run), dtype=bool)
        near = np.flatnonzero(pieces.high <= OVERSHOOT * (pieces.high - pieces.low))
        crests[near], values = self._crests(pieces.take(near))
        above[near] = holds(values)
        unsure[near] = np.abs(values) < self._doubt(pieces.take(near), crests[near])

        # The steps of a run are in order of time, and so are the pieces of a step in this sum.
        rank = np.empty(len(run))
        rank[np.lexsort((pieces.offset, pieces.step))] = np.arange(len(run))
        result = np.full((2, self.count), np.nan)
        for row, sign in enumerate((-1, 1)):
            order = np.where(above | unsure, sign * rank, -np.inf)
            ends = np.flatnonzero((order == self._greatest(run, order)[run]) & above & ~unsure)
            result[row, run[ends]] = self._edges(pieces.take(ends), crests[ends], holds, sign)
        return np.where(self.lost, np.nan, result)

    def _resolved(self, rtol: float) -> _Pieces:
        """Pieces that cover the steps, on each of which the expression is smooth."""
        step, offset = np.arange(len(self.steps)), np.zeros(len(self.steps))
        done: list[_Pieces] = []
        for depth in range(_HALVINGS + 1):
            width = 0.5**depth
            pieces, tail, switches = self._survey(step, offset, width if depth else None)
            run, size = self.run[step], np.maximum(pieces.high, -pieces.low)
            if not depth:
                self.scale = self._greatest(run, size)
            self.lost[run[~np.isfinite(pieces.mean)]] = True
            rough = tail > rtol * np.maximum(self.scale[run], size)
            rough = rough | switches if depth < _HALVINGS else rough & ~switches
            done.append(pieces.take(~rough) if rough.any() else pieces)
            if not rough.any():
                break
            # Rounding noise and poles do not get smoother, so their pieces multiply.
            most = (2 * np.bincount(self.run) + 16) * (depth < _HALVINGS)
            self.lost |= np.bincount(run[rough], minlength=self.count) > most
            rough &= ~self.lost[run]
            step = np.repeat(step[rough], 2)
            offset = np.add.outer(offset[rough], [0, width / 2]).ravel()
        return _joined(*done)

    def _divided(self, pieces: _Pieces, which: Array) -> _Pieces:
        """The pieces, with some of them cut into `_PARTS`."""
        step, offset, width = (np.repeat(column[which], _PARTS) for column in pieces[:3])
        width = width / _PARTS
        parts, _, _ = self._survey(step, offset + width * (np.arange(len(step)) % _PARTS), width)
        return _joined(pieces.take(~which), parts)

    def _survey(
        self, step: Array, offset: Array, width: Array | float | None
    ) -> tuple[_Pieces, Array, Array]:
        """Pieces, how far each is from a polynomial, and whether it may hold a switch.

        Without a `width` they are all the steps, whole.
        """
        widths = np.broadcast_to(1.0 if width is None else width, len(step))
        low, high, mean, tail = np.empty((4, len(step)))
        switches = np.zeros(len(step), dtype=bool)
        for start in range(0, len(step), _BLOCK):
            part = slice(start, start + _BLOCK)
            if width is None:
                steps, x = self.steps[part], _NODES
                states = [_BASIS @ curve for curve in _coefficients(steps)]
            else:
                steps, x = self.steps[step[part]], offset[part] + widths[part] * _NODES
                states = [_polynomial(curve, x) for curve in _coefficients(steps).copy()]
            outputs = self._outputs(_with_guards(self.program), steps, self.run[step[part]])
            values, *guards = outputs(x, states)
            values.min(axis=0, out=low[part])
            values.max(axis=0, out=high[part])
            mean[part], *terms = _MOMENTS @ values
            tail[part] = np.abs(terms[0]) + np.abs(terms[1])
            for guard in guards:
                least, most = guard.min(axis=0), guard.max(axis=0)
                switches[part] |= np.maximum(least, -most) < OVERSHOOT * (most - least)
        return _Pieces(step, offset, widths, low, high, mean), tail, switches

    def _outputs(self, program: Program, steps: Array, run: Array) -> Callable[..., list[Array]]:
        """The outputs as a function of shares of the steps, and of the needed compartments."""
        needed, pairs = self.program.needed, zip(program.parameters, self.p, strict=True)
        p = [values[run] if name in needed else 0.0 for name, values in pairs]
        start, end, first, last = steps.T[_START:_CURVES]
        reads_time = as_system(self.program).time_dependent

        def outputs(x: Array, states: list[Array]) -> list[Array]:
            t = np.clip(start + x * (end - start), first, last) if reads_time else 0.0
            given = iter(states)
            y = [next(given) if name in needed else 0.0 for name in program.states]
            shape = (*x.shape[:-1], len(steps))
            try:
                found = program.on_arrays(t, y, p)
            except ArithmeticError:  # a division of one plain number by another
                found = [np.nan] * len(program.outputs)
            return [v if np.shape(v) == shape else np.broadcast_to(v, shape) for v in found]

        return outputs

    def _function(self, pieces: _Pieces) -> Callable[..., Array]:
        """The expression at shares of the pieces, with the compartments times any `factors`."""
        steps = self.steps[pieces.step]
        outputs = self._outputs(self.program, steps, self.run[pieces.step])
        curves = np.ascontiguousarray(_coefficients(steps))

        def function(x: Array, factors: Array | None = None) -> Array:
            x = pieces.offset + pieces.width * x
            states = [_polynomial(curve, x) for curve in curves]
            states = states if factors is None else [*map(np.multiply, states, factors)]
            return outputs(x, states)[0]

        return function

    def _crests(self, pieces: _Pieces) -> tuple[Array, Array]:
        """Where in each piece the expression is greatest, and its value there."""
        function = self._function(pieces)
        samples = function(_NODES)
        best = samples.argmax(axis=0)
        x, values = _NODES[best, 0], samples.max(axis=0)
        sides = _NODES[np.clip([best - 1, best + 1], 0, len(_NODES) - 1), 0]

        def rise(function: Callable[..., Array], x: Array) -> Array:
            before, after = function(np.clip(x + np.array([[-_STEP], [_STEP]]), 0, 1))
            return after - before

        turns = np.flatnonzero((rise(function, sides[0]) > 0) & (rise(function, sides[1]) <= 0))
        function = self._function(pieces.take(turns))
        found = _root(functools.partial(rise, function), lambda v: v > 0, *sides[:, turns])
        heights = function(found)
        higher = heights > values[turns]
        x[turns[higher]], values[turns[higher]] = found[higher], heights[higher]
        return x, values

    def _doubt(self, pieces: _Pieces, x: Array) -> Array:
        """How far the expression could move there, if each compartment were off by `_TIE`."""
        function = self._function(pieces)
        values, count = function(x), len(_coefficients(self.steps))
        moves = (np.abs(function(x, factors) - values) for factors in 1 + _TIE * np.eye(count))
        return sum(moves, np.zeros(len(x)))

    def _edges(
        self, pieces: _Pieces, crests: Array, holds: Callable[[Array], Array], sign: int
    ) -> Array:
        """The first time in each piece at which the output `holds`, or with `sign` 1 the last."""
        function = self._function(pieces)
        x = np.sort(np.vstack([np.repeat(_NODES, len(crests), axis=1), crests]), axis=0)[::-sign]
        best, each = holds(function(x)).argmax(axis=0), np.arange(len(crests))
        inside, outside = x[best, each], x[np.maximum(best - 1, 0), each]
        return self._time(pieces, _root(function, holds, inside, outside))

    def _length(self, pieces: _Pieces) -> Array:
        return pieces.width * (self.steps[pieces.step, _END] - self.steps[pieces.step, _START])

    def _time(self, pieces: _Pieces, x: Array) -> Array:
        x = pieces.offset + pieces.width * x
        return (1 - x) * self.steps[pieces.step, _START] + x * self.steps[pieces.step, _END]

    def _greatest(self, run: Array, values: Array) -> Array:
        """For each run, the greatest of its values."""
        found = np.full(self.count, -np.inf)
        np.maximum.at(found, run, values)
        return found


def _joined(*groups: _Pieces) -> _Pieces:
    return _Pieces(*map(np.concatenate, zip(*groups, strict=True))) if groups[1:] else groups[0]


def _coefficients(steps: Array) -> Array:
    """Of shape (compartments, terms, steps)."""
    return steps.T[_CURVES:].reshape((steps.shape[1] - _CURVES) // _TERMS, _TERMS, len(steps))


def _polynomial(c: Array, x: Array) -> Array:
    """The solvers' dense output, c0 + x*(c1 + (1 - x)*(c2 + x*(c3 + ...)))."""
    value, rest = c[-1], 1 - x
    for k in range(_TERMS - 2, -1, -1):
        value = value * (rest if k % 2 else x)
        value += c[k]
    return value


def _root(
    function: Callable[[Array], Array],
    holds: Callable[[Array], Array],
    inside: Array,
    outside: Array,
) -> Array:
    """Where a smooth function passes 0, by bisection until it is as good as straight."""
    for _ in range(16):
        middle = (inside + outside) / 2
        is_inside = holds(function(middle))
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    here, there = function(inside), function(outside)
    share = np.where(here == there, 0, there / (there - here))
    return outside + np.clip(share, 0, 1) * (inside - outside)


@functools.lru_cache(maxsize=64)
def _with_guards(program: Program) -> Program:
    """The output, and then functions of the compartments at whose zeros it may not be smooth."""
    guards: list[Node] = []
    for node in walk(*program.outputs, *program.needed_steps.values()):
        match node:
            case Compare(_, left, right):
                guards.append(add([(1, left), (-1, right)]))
            case Call("abs", (inner,)):
                guards.append(inner)
            case Call("min" | "max", parts):
                guards += [add([(1, a), (-1, b)]) for a, b in itertools.combinations(parts, 2)]
            case Call("floor"):  # This one passes 0 only by a jump.
                guards.append(Call("cos", (product(number(np.pi), node),)))
    system = as_system(program)
    return system.program([*program.outputs, *filter(system.states_in, dict.fromkeys(guards))])
