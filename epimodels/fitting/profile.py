"""Profile-likelihood intervals, and the warnings that their shapes call for.

The profile of a quantity is the least cost that the parameters can reach with that quantity held at
a value. The interval holds the values at which the profile is within a critical amount of the best
fit. A profile that stays flat shows that the data do not identify the quantity.

References:
    Raue and others (2009). Structural and practical identifiability analysis of partially observed
    dynamical models by exploiting the profile likelihood. Bioinformatics 25, 1923–1929.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from ..core.errors import Notice, listed
from ..core.expressions.codegen import Array
from .optimise import Objective, Point

SPENT = 0.03
"""An effect, in standard errors, so small that going on to 0 or infinity changes nothing."""
_TRIES = 60
_STEPS = 40
_LONGEST_STRIDE = 3.0
_CLOSE = 0.005  # to the critical value, for the last step to be a straight line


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
        self.covariance = (axes.T / (sizes**2 + 1e-2)) @ axes
        self.tolerance = max(1e-3 * variance / (self.best.cost + variance * critical**2), 1e-12)

    def root(self, point: Point) -> float:
        return math.sqrt(max(point.cost - self.best.cost, 0) / self.variance)

    def jacobian_at(self, x: Array) -> Array:
        """The Jacobian of the residuals at `x`, in standard errors."""
        return self.problem.jacobian(x) / math.sqrt(self.variance)

    def parameter(self, index: int, side: int) -> End:
        """The end of a coordinate's interval, below (`side` -1) or above (1)."""
        space = self.problem.space
        axis = np.eye(len(space.names))[index]

        def hold(target: float, guess: Array) -> Point:
            return self.problem.descend(
                np.where(axis, target, guess), self.tolerance, _STEPS, index
            )

        wall = (space.lower if side < 0 else space.upper)[index]
        return self._end(_Path(lambda x: float(x[index]), axis, hold, side, wall))

    def quantity(self, function: Callable[[Array], float], side: int) -> End:
        """The end of the interval of a function of the coordinates, on one `side`.

        A penalty pulls the function to each target. Wherever the descent comes to rest is exactly
        the best fit for the value that the function has there.
        """
        gradient = self.problem.differences(lambda x: np.array(function(x)), self.best.x, None)[0]
        if np.abs(gradient).max() < 1e-7:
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
                starts += [point] * (self.root(point) < self.critical - 0.03)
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
            if side * (path.wall - here) < 2e-4 * scale:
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
                if outer is None and moved < 1e-3 * abs(target - here):
                    if stride > 0.2 * scale:
                        return End(side * max(side * here, side * there), "range")
                    stride *= 3  # a penalty comes to rest a little short of its target
                elif moved > 0:
                    needed = moved * (critical - root) / max(root - height, 1e-9)
                    stride = min(needed, 3 * stride, _LONGEST_STRIDE)
                    heading = (point.x - inner.x) / (there - here)
                    inner, here, height = point, there, root
                    self.allowed.append(point)
                if outer and was_allowed:  # the Illinois rule, so that both sides close in
                    outer = outer[0], (outer[1] + critical) / 2
            else:
                outer = target, root
            was_allowed = root < critical
            if outer and side * (outer[0] - aimed) < 1e-3 * scale:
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
            left = (
                jacobian[:, index] - others @ np.linalg.lstsq(others, jacobian[:, index], 1e-5)[0]
            )
            if left @ left > 0.01:
                return True
        return False


_SIDES = (("lower", -1), ("upper", 1))


def interval_warnings(profiler: Profiler, ends: Mapping[str, Sequence[End]]) -> Iterator[Notice]:
    """A warning for each end that the data leave open, or that lies on a bound."""
    space, x = profiler.problem.space, profiler.best.x
    sizes = np.linalg.norm(profiler.jacobian, axis=0)
    for index, (name, pair) in enumerate(ends.items()):
        if all(end.cause == "nothing" for end in pair):
            yield unbounded_warning(name)
            continue
        for (word, side), end, other in zip(_SIDES, pair, pair[::-1], strict=True):
            if end.closed:
                yield from search_limit_warnings(profiler, name, word, end)
                continue
            wall, limit = (
                (space.lower if side < 0 else space.upper)[index],
                space.limit(index, side),
            )
            width = space.upper[index] - space.lower[index]
            spent = sizes[index] < SPENT and other.closed
            if end.cause == "failure" or not (spent or abs(x[index] - wall) < 1e-3 * min(width, 1)):
                yield open_end_warning(name, word, end)
            elif space.has_range[index]:
                yield Notice(
                    "on-bound",
                    f"{name} sits on the {word} bound of its range, {limit:g}, and the best fit "
                    "may lie beyond. Widen the range if that makes sense.",
                )
            else:
                where = "its bound, 0" if side < 0 and not space.signed[index] else "infinity"
                yield Notice(
                    "on-bound",
                    f"{name} runs off towards {where}, so its interval has no {word} end and its "
                    "value is only where the search stopped. Give it a range, or fix it.",
                )


def search_limit_warnings(profiler: Profiler, name: str, word: str, end: End) -> Iterator[Notice]:
    """An end at which another parameter would have gone on, had the search let it."""
    space = profiler.problem.space
    if end.x is not None and (stuck := space.at_search_limit(end.x)).any():
        stuck &= np.linalg.norm(profiler.jacobian_at(end.x), axis=0) > SPENT
        for other in np.array(space.names)[stuck].tolist():
            yield Notice(
                "open-interval",
                f"the {word} end for {name} may lie further out: there {other} is "
                f"{space.values(end.x)[other]:.2g}, as far as the search goes. Give {other} a "
                "range of plausible values.",
            )


def unbounded_warning(name: str) -> Notice:
    return Notice("open-interval", f"no limits were found for {name}: its interval is open.")


def open_end_warning(name: str, word: str, end: End) -> Notice:
    """The warning for the "lower" or "upper" end of an interval that is not closed."""
    if end.cause == "failure":
        message = (
            f"the profile of {name} could not be followed to its {word} end, which is left open. "
            "Ranges that keep the parameters plausible usually help."
        )
    elif end.cause == "range":
        message = f"the data set no {word} limit on {name}: its interval ends where a range does."
    else:
        message = f"no {word} limit was found for {name}: that end of its interval is open."
    return Notice("open-interval", message)


def identifiability_warnings(
    profiler: Profiler, ends: Mapping[str, Sequence[End]]
) -> Iterator[Notice]:
    """Parameters whose effects on the counts are so alike that one of them is left loose.

    Loose is an interval that is open or spans a factor of ten, or an effect that the others
    can copy to within rounding.
    """
    names = np.array(list(ends))
    widths = np.array(
        [b.value - a.value if a.closed and b.closed else np.inf for a, b in ends.values()]
    )
    jacobian = profiler.jacobian
    sizes = np.linalg.norm(jacobian, axis=0)
    idle = (sizes < 1e-3) & np.array([not (a.closed or b.closed) for a, b in ends.values()])
    for name in names[idle]:
        message = f"{name} has no effect on what is observed, so its value is not an estimate."
        yield Notice("not-identifiable", message)
    # One that has run off to 0 or infinity has an effect only at the other end of its interval.
    spent = [pair for pair, size in zip(ends.values(), sizes, strict=True) if size < SPENT]
    for x in [end.x for pair in spent for end in pair if end.x is not None][:1]:
        jacobian = profiler.jacobian_at(x)
        sizes = np.linalg.norm(jacobian, axis=0)
    active = sizes > 1e-3
    if active.sum() < 2:
        return
    unit = jacobian[:, active] / sizes[active]
    covariance = np.linalg.inv(unit.T @ unit + 1e-9 * np.eye(active.sum()))
    inflation = covariance.diagonal()
    correlation = np.abs(covariance) / np.sqrt(np.outer(inflation, inflation))
    exact, loose = inflation > 1e7, (widths[active] > math.log(10)) & (inflation > 25)
    wide = widths[active] > math.log(2)
    linked = (correlation > 0.02) & np.outer(exact, exact)
    linked |= (correlation > 0.9) & np.outer(loose, loose)
    linked |= (correlation > 0.99) & np.outer(loose & ~exact, wide)
    count, labels = connected_components(linked, directed=False)
    for group in (names[active][labels == label].tolist() for label in range(count)):
        if len(group) > 1:
            yield Notice(
                "not-identifiable",
                f"the data cannot tell {listed(group)} apart: a change in one is made up for by "
                f"the other{'s' * (len(group) > 2)}, so they are not identifiable. Fix one at a "
                "known value, or observe another column.",
            )


def overdispersion_warnings(residuals: Array, parameters: int) -> Iterator[Notice]:
    """Poisson counts that scatter more than they should, by their deviance."""
    freedom, deviance = len(residuals) - parameters, float(residuals @ residuals)
    if deviance > 1.5 * freedom and chdtrc(freedom, deviance) < 0.01:
        yield Notice(
            "overdispersed",
            f"the counts scatter {deviance / freedom:.1f} times as much as Poisson counts do, so "
            "the intervals are too narrow. Use --loss negative-binomial.",
        )
