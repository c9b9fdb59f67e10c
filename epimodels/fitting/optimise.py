"""Bounded nonlinear least squares in log parameters, from many starting points.

Each descent is SciPy's trust-region reflective method. The starts are Halton points, the same ones
every time.

References:
    Branch, Coleman and Li. A subspace, interior, and conjugate gradient method for large-scale
    bound-constrained minimization problems.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..core.errors import ModelError, SolverError
from ..core.expressions.codegen import Array
from ..core.model import Model, ode_of
from .likelihood import LeastSquares, Prediction
from .observations import Observations

_DOWN, _UP = math.log(1e-12), math.log(1e8)  # how far the search goes without a range
_NEAR_LIMIT = 0.1  # in a logarithm, since a descent slows down and stops short of a bound
_INSIDE = 1e-4  # how far within its bounds a descent starts, since it would crawl at one
_LARGEST_MEAN = 1e120  # far enough below 1e154 for a sum of squares not to overflow
_GRADIENT_OFF = 1e-15  # just above rounding, so that the cost and the step end a descent

_RTOL, _ROUGH_RTOL = 1e-9, 1e-6
"""The solver's relative tolerances: for the estimates, and for finding the valley that they lie in.

Differences over a step of √rtol/10 then give slopes to about three digits and two.
"""
_ATOL, _ROUGH_ATOL = 1e-16, 1e-12
"""Its absolute ones, as shares of the least initial value: a rounding of that, and more."""
_GROWTH = 1e3  # a margin for how far the error of a run may exceed the tolerance of a step


class ParameterSpace:
    """The coordinates of the search, which are the logarithms of the parameters.

    A parameter with no range stays positive, unless its value is negative to begin with. One that
    may take either sign has the coordinate ``asinh(value/scale)``.
    """

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self.names = tuple(names)
        values = np.array([model.parameters[name] for name in names])
        free = [(-math.inf if value < 0 else 0.0, math.inf) for value in values]
        self.ranges = np.array([model.ranges.get(*x) for x in zip(names, free, strict=True)])
        self.has_range = np.array([name in model.ranges for name in names])
        low, high = self.ranges.T
        for name in np.array(names)[low == high]:
            raise ModelError(
                f"the range of {name} is a single value. Widen it, or do not estimate {name}."
            )
        self.signed = low < 0
        values = np.clip(values, low, high)
        typical = np.where(self.has_range, np.abs(self.ranges).max(axis=1) / 10, 0.1)
        self.scale = np.where(values == 0, typical, np.abs(values))
        self.start = self.point(np.where(self.signed, values, self.scale))
        with np.errstate(divide="ignore"):
            lower, upper = self.point(low), self.point(high)
        self.declared = np.isfinite(lower), np.isfinite(upper)
        self.lower = np.where(np.isfinite(lower), lower, np.where(self.signed, -_UP, _DOWN))
        self.upper = np.where(np.isfinite(upper), upper, _UP)

    def point(self, values: Array) -> Array:
        ratios = values / self.scale
        return np.where(self.signed, np.arcsinh(ratios), np.log(np.where(self.signed, 1, ratios)))

    def values(self, x: Array) -> dict[str, float]:
        values = self.scale * np.where(self.signed, np.sinh(x), np.exp(x))
        return dict(zip(self.names, np.clip(values, *self.ranges.T).tolist(), strict=True))

    def at_search_limit(self, x: Array) -> Array:
        """Which coordinates have reached a bound that is the search's, not the model's."""
        low, high = x < self.lower + _NEAR_LIMIT, x > self.upper - _NEAR_LIMIT
        return (low & ~self.declared[0]) | (high & ~self.declared[1])

    def value(self, index: int, coordinate: float) -> float:
        return self.values(np.full(len(self.names), coordinate))[self.names[index]]


class Point(NamedTuple):
    """A point of the search, with its cost."""

    cost: float
    """The sum of the squared residuals; infinite where the model cannot be solved."""
    x: Array
    converged: bool = True


class _Arrived(Exception):
    """Ends a descent early, with its `Point`."""


@dataclass
class Objective:
    """The residuals of a fit as a function of the search's coordinates."""

    prediction: Prediction
    data: Observations
    loss: LeastSquares
    space: ParameterSpace
    tick: Callable[[int], object]
    """Called for each run of the model, to show progress."""
    rtol: float = _RTOL
    atol: float | None = None

    def __post_init__(self) -> None:
        self.seen = np.isfinite(self.data.values)
        self.step = math.sqrt(self.rtol) / 10
        self.failure: Exception | None = None
        """Why the first run that failed did so."""
        self._latest: tuple[bytes, Array | None] = (b"", None)

    def means(self, x: Array) -> Array | None:
        """What the model expects of each count, or None if it cannot be solved."""
        if self._latest[0] != x.tobytes():
            self.tick(1)
            try:
                values, data = self.space.values(x), self.data
                table = self.prediction(values, data.times, self.rtol, self.atol, data.since)
                if not (np.abs(table[self.seen]) < _LARGEST_MEAN).all():
                    raise SolverError("an observed expression has no value. Check its divisors.")
                self._latest = x.tobytes(), table[self.seen]
            except (ModelError, SolverError) as error:
                self.failure = self.failure or error
                self._latest = x.tobytes(), None
        return self._latest[1]

    def agrees(self, other: Objective, x: Array) -> bool:
        """Whether two settings of the solver expect the same counts, to well within the looser."""
        ours, theirs, counts = self.means(x), other.means(x), np.abs(self.loss.counts)
        if ours is None or theirs is None:
            return ours is theirs
        slack = _GROWTH * max(self.rtol, other.rtol)
        return np.allclose(ours, theirs, slack, slack * counts[counts > 0].min(initial=1))

    def unexplained(self, x: Array) -> float:
        """The sum of squares, as a share of that about the mean count."""
        means, counts = self.means(x), self.loss.counts
        spread = float(np.sum((counts - counts.mean()) ** 2))
        if means is None:
            return math.inf
        return float(np.sum((means - counts) ** 2)) / spread if spread else 0.0

    def residuals(self, x: Array) -> Array:
        means = self.means(x)
        if means is None:
            return np.array([math.inf])
        with np.errstate(all="ignore"):
            return self.loss.residuals(means, self.loss.dispersion(means))

    def at(self, x: Array) -> Point:
        cost = float(np.sum(self.residuals(x) ** 2))
        return Point(cost if math.isfinite(cost) else math.inf, x)

    def jacobian(self, x: Array, columns: Array | None = None) -> Array:
        """The derivatives of the residuals, by the coordinates in `columns` or by all.

        The dispersion is held fixed. At its best value, that changes no derivative of the loss.
        """
        means = self.means(x)
        assert means is not None
        k = self.loss.dispersion(means)

        def residuals(x: Array) -> Array:
            means = self.means(x)
            return np.array(math.nan) if means is None else self.loss.residuals(means, k)

        return self.differences(residuals, x, columns)

    def differences(
        self, function: Callable[[Array], Array], x: Array, columns: Array | None
    ) -> Array:
        """Forward differences, or backward ones at an upper bound or where there is no value."""
        with np.errstate(all="ignore"):
            here = function(x)
            found = np.zeros((here.size, len(x)))
            for i in range(len(x)) if columns is None else np.flatnonzero(columns):
                for step in (self.step, -self.step):
                    if x[i] + step <= self.space.upper[i]:
                        change = function(x + step * (np.arange(len(x)) == i)) - here
                        if np.isfinite(change).all():
                            found[:, i] = change / step
                            break
        return found

    def descend(
        self,
        start: Array,
        tolerance: float,
        steps: int,
        held: int | None = None,
        penalty: Callable[[Array], Array] | None = None,
    ) -> Point:
        """The nearest minimum, with coordinate `held` fixed or one more residual, `penalty`.

        It ends after so many `steps`, or when one would gain less than the share `tolerance` of the
        cost. The cost that is returned is without the penalty.
        """
        space, free = self.space, np.arange(len(start)) != held
        margin = np.minimum(_INSIDE, (space.upper - space.lower) / 4) * free
        start = np.clip(start, space.lower + margin, space.upper - margin)
        first = self.at(start)
        if not free.any() or first.cost == 0:
            return first
        if math.isinf(first.cost) or (penalty and not np.isfinite(penalty(start)).all()):
            return Point(math.inf, start)
        size = math.sqrt(first.cost)

        def point(u: Array) -> Array:
            # SciPy's first step is as long as its starting vector, so that is all ones.
            x = start.copy()
            x[free] += u - 1
            return x

        def residuals(u: Array) -> Array:
            found = self.residuals(point(u))
            return (np.append(found, penalty(point(u))) if penalty else found) / size

        def reached(u: Array, found: Array, converged: bool) -> Point:
            kept = found[:-1] if penalty else found
            return Point(float(kept @ kept) * size**2, point(u), converged)

        def jacobian(u: Array) -> Array:
            here = residuals(u)
            rows = [self.jacobian(point(u), free)]
            rows += [self.differences(penalty, point(u), free)] if penalty else []
            matrix = np.vstack(rows)[:, free] / size
            gain = matrix @ np.linalg.lstsq(matrix, here)[0]
            if gain @ gain < tolerance * (here @ here):  # spares the runs of one more step
                raise _Arrived(reached(u, here, True))
            return matrix

        bounds = ((space.lower - start)[free] + 1, (space.upper - start)[free] + 1)
        options = {"ftol": tolerance, "xtol": self.rtol, "gtol": _GRADIENT_OFF, "max_nfev": steps}
        try:
            with np.errstate(all="ignore"):
                found = least_squares(residuals, np.ones(free.sum()), jacobian, bounds, **options)
        except _Arrived as arrival:
            return arrival.args[0]
        return reached(found.x, found.fun, found.status > 0)


_REACHES = (1.0, 2.5, 6.0)  # powers of ten either side of the centre
_ROUNDS = 4
_SURVEY = 1e-5, 30  # the tolerance and steps of a descent that need only tell valleys apart
# Shares of a cost. Each is a margin between what such a descent leaves and a real difference.
_TIE, _GAIN, _PLATEAU = 1e-4, 1e-3, 2e-3
_PERFECT, _POOR = 1e-6, 0.5  # shares of the counts' variation that a fit leaves unexplained
_FAINT = 1e-4  # the share of the greatest count below which a log scale turns linear


def minima_of(exact: Objective, model: Model) -> tuple[Objective, list[Point]]:
    """The problem to go on with, and its minima, which are first looked for with a rough solver.

    An absolute tolerance saves much time, and is used only where it changes nothing.
    """
    smallest = min((abs(y) for y in ode_of(model).y0 if y), default=1.0)
    rough = replace(exact, rtol=_ROUGH_RTOL, atol=_ROUGH_ATOL * smallest)
    found = _multistart(rough)
    if not (found and all(rough.agrees(exact, x) for x in (found[0].x, exact.space.start))):
        found = _multistart(replace(rough, atol=None))  # the outcome rests on a deep trough
    elif (quick := replace(exact, atol=_ATOL * smallest)).agrees(exact, found[0].x):
        exact = quick
    minima = [exact.at(point.x) for point in found]
    if not any(math.isfinite(point.cost) for point in minima):
        exact.at(exact.space.start)
        raise SolverError(f"the model cannot be solved at any values tried: {exact.failure}")
    return exact, _ranked(minima)


def _multistart(problem: Objective) -> list[Point]:
    """Local minima, the best first.

    Each round scatters points and descends from the most promising. Another follows about the
    best point if that has improved, or a denser one about the start if the fit is still poor.
    """
    space = problem.space
    minima = [problem.descend(space.start, *_SURVEY)]
    centre, density = space.start, 1
    for turn in range(_ROUNDS):
        before = minima[0].cost
        points = _scatter(space, centre, density, turn)
        tried = [(problem.at(x), _misfit(problem, x)) for x in points]
        by_cost, by_shape = map(_distinct, zip(*tried, strict=True))
        picks = (len(centre) + 1) // 2 + density
        for x in np.unique([x.x for x in by_cost[:picks] + by_shape[:picks]], axis=0):
            minima.append(problem.descend(x, *_SURVEY))
        minima = _ranked(minima)
        best = minima[0]
        unexplained = problem.unexplained(best.x)
        if best.cost < (1 - _GAIN) * before and unexplained > _PERFECT:
            centre = best.x
        elif unexplained > _POOR:
            centre, density = space.start, 2 * density
        else:
            break
    return [point for point in minima if math.isfinite(point.cost)]


def _ranked(points: list[Point]) -> list[Point]:
    """The best first. Among equals that is the earliest, from the model's own values."""
    lowest = min(point.cost for point in points)
    return sorted(points, key=lambda point: max(point.cost, lowest * (1 + _TIE)))


def _misfit(problem: Objective, x: Array) -> Point:
    """The cost on a log scale, where an outbreak at the wrong time is nearer than none at all."""
    means, counts = problem.means(x), problem.loss.counts
    if means is None:
        return Point(math.inf, x)
    unit = _FAINT * np.abs(counts).max() or 1.0
    return Point(float(np.sum((np.arcsinh(means / unit) - np.arcsinh(counts / unit)) ** 2)), x)


def _scatter(space: ParameterSpace, centre: Array, density: int, turn: int) -> Array:
    """Halton points in boxes of each reach, and lines along each axis."""
    from scipy.stats import qmc

    count = len(centre)
    sampler = qmc.Halton(count, rng=turn)
    points = []
    for reach in np.log(10) * np.array(_REACHES):
        low, high = np.maximum(centre - reach, space.lower), np.minimum(centre + reach, space.upper)
        points.append(low + (high - low) * sampler.random(8 * count * density))
    for shift in np.log(10) * np.array([-7, -6, -5, -4, -3, -2, -1, -0.5, 0.5, 1, 2, 3, 4]):
        points.append(np.clip(centre + shift * np.eye(count), space.lower, space.upper))
    return np.unique(np.vstack(points), axis=0)


def _distinct(points: Sequence[Point]) -> list[Point]:
    """One of each cost, so that a plateau (no outbreak at all, say) takes only one turn."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.cost):
        if math.isfinite(point.cost) and (not kept or point.cost > kept[-1].cost * (1 + _PLATEAU)):
            kept.append(point)
    return kept
