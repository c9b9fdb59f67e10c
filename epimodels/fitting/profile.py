"""Profile-likelihood intervals.

The cost C(θ) is the sum of the squared residuals. The profile of a quantity g is

    P(v) = the least C(θ) over all θ with g(θ) = v,

and its interval holds the values v at which the root √((P(v) − C*)/σ²) is at most a critical
value, where C* is the cost of the best fit. For a law of counts C is the deviance, σ² is 1, and the
critical value is the normal law's: 1.96 at 95 %. For least squares σ² = C*/(n − p), with n counts
and p parameters, and it is Student's. A straight line then gets its textbook intervals.

Where the model is nearly linear in θ, so is the root in v. Each end is therefore found by striding
outwards until the root passes the critical value, and closing in by false position. A profile that
stays flat shows that the data do not identify the quantity.

References:
    Raue and others (2009). Structural and practical identifiability analysis of partially observed
    dynamical models by exploiting the profile likelihood. Bioinformatics 25, 1923–1929.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtri, stdtrit

from ..core.expressions.codegen import Array
from .optimise import Objective, Point

SPENT = 0.03
"""A number of standard errors too small to matter. A parameter with less effect has run off."""
_TRIES = 60
_STEPS = 40
_LONGEST_STRIDE = 3.0
_CLOSE = 0.005  # to the critical value, for the last step to be a straight line
_POLISH = 1e-11, 200  # the tolerance and steps of the descent to the estimates themselves
_LEAST_TOLERANCE = 1e-12  # of a descent: a share of the cost that is still above its rounding
_NOISELESS, _NOT_ZERO = 1e-12, 1e-200
"""The least σ², as a share of the mean squared count, and where all the counts are 0.

Counts without any noise leave only the solver's error, which an interval should not measure.
"""
_SLACK, _MATTERS = 1e-3, 0.01
"""Costs in units of σ², far below the 3.84 of an end: what a descent may leave, and a gain."""
_RIDGE = 1e-2  # keeps the standard error of a coordinate without effect at 10
_CONSTANT = 1e-7  # a slope of the quantity that the error of a difference could give
_RANK = 1e-5  # a share of the largest singular value that the error of a difference could give
_RESOLUTION, _AT_WALL = 1e-3, 2e-4
"""Distances well within `_CLOSE`, as shares of a stride or of a standard error."""
_LEAST_RISE = 1e-9  # of the root, so that a flat profile divides by no zero


class End(NamedTuple):
    """One end of an interval."""

    value: float
    """The last value that the data allow."""
    cause: Literal["data", "range", "nothing", "failure"]
    """What keeps the interval from going further."""
    x: Array | None = None
    """The best fit there, if the data close the interval."""

    @property
    def closed(self) -> bool:
        return self.cause == "data"


class _Path(NamedTuple):
    """One side of one quantity's profile."""

    measure: Callable[[Array], float]
    gradient: Array
    reach: Callable[[float, Array], Point]
    """The best fit with the quantity at a target, from a first guess."""
    side: int
    wall: float
    """The value of the quantity past which the search does not go."""


class Profiler:
    """Follows profiles outwards from the best of the `minima`.

    A point is allowed while its `root`, ``sqrt((cost - best)/variance)``, is at most `critical`.
    """

    def __init__(
        self, problem: Objective, minima: list[Point], variance: float, critical: float
    ) -> None:
        self.problem, self.variance, self.critical = problem, variance, critical
        self.best = self.lowest = minima[0]
        self.allowed = [point for point in minima if self.root(point) < critical]
        self.jacobian = self.jacobian_at(self.best.x)
        _, sizes, axes = np.linalg.svd(self.jacobian, full_matrices=False)
        self.covariance = (axes.T / (sizes**2 + _RIDGE)) @ axes
        at_ends = self.best.cost + variance * critical**2
        self.tolerance = max(_SLACK * variance / at_ends, _LEAST_TOLERANCE)
        self.ends = [[self._parameter(i, side) for side in (-1, 1)] for i in range(len(axes.T))]
        """The lower and the upper end for each coordinate."""

    def interval(self, index: int) -> tuple[float, float]:
        """A parameter's interval. An open end is that of its range, or else 0 or infinity."""
        space = self.problem.space
        low, high = (
            space.value(index, end.value) if end.closed else float(limit)
            for end, limit in zip(self.ends[index], space.ranges[index], strict=True)
        )
        return low, high

    def root(self, point: Point) -> float:
        return math.sqrt(max(point.cost - self.best.cost, 0) / self.variance)

    def jacobian_at(self, x: Array) -> Array:
        """The Jacobian of the residuals at `x`, in standard errors."""
        return self.problem.jacobian(x) / math.sqrt(self.variance)

    def _parameter(self, index: int, side: int) -> End:
        """The end of a coordinate's interval, below (`side` -1) or above (1)."""
        space = self.problem.space
        axis = np.eye(len(space.names))[index]

        def hold(target: float, guess: Array) -> Point:
            start = np.where(axis, target, guess)
            return self.problem.descend(start, self.tolerance, _STEPS, held=index)

        wall = (space.lower if side < 0 else space.upper)[index]
        return self._end(_Path(lambda x: float(x[index]), axis, hold, side, wall))

    def quantity(self, function: Callable[[Array], float], side: int) -> End:
        """The end of the interval of a function of the coordinates, on one `side`.

        A penalty pulls the function to each target. Wherever the descent comes to rest is exactly
        the best fit for the value that the function has there.
        """
        gradient = self.problem.differences(lambda x: np.array(function(x)), self.best.x, None)[0]
        if np.abs(gradient).max() < _CONSTANT:
            return End(function(self.best.x), "data")
        weight = 20 / min(math.sqrt(gradient @ self.covariance @ gradient), 0.3)

        def miss(target: float, firmness: float, x: Array) -> Array:
            return np.array([firmness * (function(x) - target)])

        def pull(target: float, guess: Array) -> Point:
            for firmness in weight * math.sqrt(self.variance) * np.array([1, 10, 100]):
                penalty = functools.partial(miss, target, firmness)
                point = self.problem.descend(guess, self.tolerance, _STEPS, penalty=penalty)
                guess = point.x
                if self.root(point) > self.critical or penalty(guess) ** 2 < 0.1 * self.variance:
                    break
            return point

        return self._end(_Path(function, gradient, pull, side, function(self.best.x) + side * 100))

    def _end(self, path: _Path) -> End:
        """Walk from the best point, and on from any allowed one that lies in another valley."""
        measure, side = path.measure, path.side
        others = [self.best, *self.allowed]
        end = self._walk(path, self.best)
        for _ in range(3):
            if end.cause == "nothing":
                break
            beyond = end.value + 0.02 * (end.value - measure(self.best.x))
            starts = [point for point in others if side * (measure(point.x) - beyond) > 0]
            for guess in () if end.x is None else self._revived(end.x):
                point = path.reach(end.value, guess)
                starts += [point] if self.root(point) < self.critical - SPENT else []
            if not starts:
                break
            end = self._walk(path, max(starts, key=lambda point: side * measure(point.x)))
        return end

    def _revived(self, x: Array) -> Iterator[Array]:
        """Bring back each parameter that has gone where it has no effect, and so no slope."""
        problem, space = self.problem, self.problem.space
        here = problem.residuals(x)
        for index in np.flatnonzero(np.linalg.norm(self.jacobian_at(x), axis=0) < SPENT):
            for wall, stride in ((space.lower[index], -1.5), (space.upper[index], 1.5)):
                for value in np.arange(x[index] + stride, wall, stride):
                    moved = np.where(np.arange(len(x)) == index, value, x)
                    if np.sum((problem.residuals(moved) - here) ** 2) > self.variance:
                        yield moved
                        break

    def _walk(self, path: _Path, inner: Point) -> End:
        """Stride outwards until a point is ruled out, then close in on the crossing."""
        measure, side, critical = path.measure, path.side, self.critical
        spread = math.sqrt(path.gradient @ self.covariance @ path.gradient)
        heading = self.covariance @ path.gradient / spread**2
        stride, scale = min(critical * spread, 0.5), min(spread, 1)
        aimed = here = measure(inner.x)
        height = self.root(inner)
        outer: tuple[float, float] | None = None  # a target that is ruled out, and its root
        was_allowed = False
        for _ in range(_TRIES):
            if side * (path.wall - here) < _AT_WALL * scale:
                return End(here, "nothing" if self._runs_off(path, inner.x) else "range")
            if outer is None:
                target = side * min(side * here + stride, side * path.wall)
            else:
                share = (critical - height) / (outer[1] - height)
                target = aimed + (outer[0] - aimed) * (0.5 if share < 0.02 else min(share, 0.98))
            point = self._reach(path, target, inner, heading * (target - here))
            there, root = measure(point.x), self.root(point)
            self.lowest = min(self.lowest, point, key=lambda x: x.cost)
            if root < critical + _CLOSE and self._runs_off(path, point.x):
                return End(there, "nothing")
            if abs(root - critical) < _CLOSE and root > height:
                self.allowed.append(point)
                crossing = there + (there - here) * (critical - root) / (root - height)
                return End(crossing if root - height > 2 * _CLOSE else there, "data", point.x)
            if root < critical:
                moved, aimed = side * (there - here), target
                if outer is None and moved < _RESOLUTION * abs(target - here):
                    if stride > 0.2 * scale:
                        return End(side * max(side * here, side * there), "range")
                    stride *= 3  # a penalty comes to rest a little short of its target
                elif moved > 0:
                    needed = moved * (critical - root) / max(root - height, _LEAST_RISE)
                    stride = min(needed, 3 * stride, _LONGEST_STRIDE)
                    heading = (point.x - inner.x) / (there - here)
                    inner, here, height = point, there, root
                    self.allowed.append(point)
                if outer and was_allowed:  # the Illinois rule, so that both sides close in
                    outer = outer[0], (outer[1] + critical) / 2
            else:
                outer = target, root
            was_allowed = root < critical
            if outer and side * (outer[0] - aimed) < _RESOLUTION * scale:
                # A jump: a cliff in the loss, or a descent from afar that lost the valley.
                again = path.reach(outer[0], inner.x)
                if self.root(again) > critical - _CLOSE:
                    return End(here, "data" if math.isfinite(again.cost) else "failure")
                outer, stride = None, 0.05 * scale
        return End(here, "failure")

    def _reach(self, path: _Path, target: float, inner: Point, move: Array) -> Point:
        """From the straight continuation of the path; if that does badly, also from its end."""
        point = path.reach(target, inner.x + move.clip(-2 * _LONGEST_STRIDE, 2 * _LONGEST_STRIDE))
        if self.root(point) > 1.5 * self.critical or not point.converged:
            return min(point, path.reach(target, inner.x), key=lambda x: x.cost)
        return point

    def _runs_off(self, path: _Path, x: Array) -> bool:
        """Whether only a limit of the search is in the way: a parameter is at one, and matters."""
        axes, stuck = np.eye(len(x)), self.problem.space.at_search_limit(x)
        for index in np.flatnonzero(stuck):
            back = x - np.sign(x) * axes[index]
            if path.side * (path.measure(x) - path.measure(back)) > 0.01:
                return True
            # What the others can make up for, with the quantity held, does not matter.
            jacobian = self.jacobian_at(x)
            others = jacobian @ null_space(np.vstack([path.gradient, axes[stuck]]))
            own = jacobian[:, index]
            left = own - others @ np.linalg.lstsq(others, own, _RANK)[0]
            if left @ left > _MATTERS:
                return True
        return False


def profiled(problem: Objective, minima: list[Point], counted: bool, level: float) -> Profiler:
    """Polish the best point and profile it; again, if a profile comes upon a better one."""
    y = problem.loss.counts
    freedom = len(y) - len(problem.space.names)
    critical = float(ndtri((1 + level) / 2) if counted else stdtrit(freedom, (1 + level) / 2))
    least = max(_NOISELESS * np.mean(y**2), _NOT_ZERO)
    for _ in range(4):
        best = problem.descend(minima[0].x, *_POLISH)
        best = best if math.isfinite(best.cost) else minima[0]._replace(converged=False)
        variance = 1.0 if counted else max(best.cost / freedom, least)
        profiler = Profiler(problem, [best, *minima[1:]], variance, critical)
        if profiler.lowest.cost > best.cost - _MATTERS * variance:
            return profiler
        minima = [profiler.lowest, best, *minima[1:]]
    profiler.best = best._replace(converged=False)
    return profiler
