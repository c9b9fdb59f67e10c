"""The search for a few printed values whose change lets all the claims hold.

Each stated number allows an interval, so this is a feasibility problem. `Misfit` gives each claim a
residual, which is within ±1 while the claim holds. A `Relaxation` frees some of the values, and
moves them by Gauss-Newton steps in their logarithms. `Search` tries every set of one, two and three
values in that way.

References:
    The documentation of ``scipy.optimize.nnls``, which finds the bounds that each step meets.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear, milp, nnls

from ..audit.claims import Judge
from ..audit.digits import Interval, allowed
from ..core.expressions.codegen import Array
from ..core.expressions.tree import ZERO, Node, walk
from ..core.model import Parametrisation
from ..core.model.quantities import quantities_in
from ..core.model.spec import Claim
from ..core.model.statements import is_condition
from ..quantities.warm_start.evaluator import Tracker
from ..quantities.warm_start.tracks import smooth_condition
from ..quantities.warm_start.work import Work
from .misprints import misprints, printed_values

_MARGIN = 1e-3  # by how much a comparison should hold


class Misfit:
    """How far each claim is from holding, as a smooth function of the printed values.

    A stated number holds while its residual is within ±1, and a comparison while its residual is at
    most 1. Residuals are nearly logarithms, and so nearly linear in the logarithms of the
    parameters.
    """

    def __init__(self, judge: Judge, claims: Sequence[Claim]) -> None:
        self.claims, self.work = claims, Work()
        self.table = printed_values(judge.model)
        self.printed = np.array([x.value for x in self.table])
        self.play = np.array([x.play for x in self.table])
        self.stated = np.array([claim.stated is not None for claim in claims])
        self.parts: list[tuple[list[int], list[int], Tracker]] = []
        settings = [(claim.variant, frozenset(claim.set.items())) for claim in claims]
        for setting in dict.fromkeys(settings):
            rows = [i for i, other in enumerate(settings) if other == setting]
            first = claims[rows[0]]
            columns = [i for i, x in enumerate(self.table) if x.name not in first.set]
            forms = {self.table[i].name: self.table[i].frame for i in columns}
            sides = [side for i in rows for side in _sides(claims[i].quantity)]
            varied = Parametrisation(judge.variant(first, None).model, forms, forms)
            self.parts.append((rows, columns, Tracker(varied, sides, self.work)))
        noisy = any(x.is_noisy or not x.tracks_states for *_, x in self.parts)
        self.step = 1e-4 if noisy else 1e-6
        self._residuals = functools.lru_cache(maxsize=4096)(self._compute)
        self._columns: Callable[[bytes], dict[int, Array]] = functools.lru_cache(1024)(lambda _: {})
        self._scale(self.sides(self.printed))

    def _scale(self, sides: Array) -> None:
        """Choose each claim's scale, so that its residual is ±1 at the ends of its margin."""
        rows = []
        for claim, (left, right) in zip(self.claims, np.nan_to_num(sides), strict=True):
            if claim.stated is None:
                rows.append((abs(right) or abs(left) or 1.0, _MARGIN, -_MARGIN))
                continue
            value, margin = _allowed(claim)
            scale = max(abs(value) * (1 if left * value < 0 else 1e-3), 3 * margin)
            low, high = np.arcsinh(np.array([value - margin, value + margin]) / scale)
            rows.append((scale, (low + high) / 2, max((high - low) / 2, 1e-13)))
        self.scale, self.centre, self.width = np.array(rows).T

    def calibrate(self, judged: Sequence[float | None]) -> None:
        """Give up the short cut through a run where it misses the judge's values as printed."""
        for rows, _, tracker in self.parts:
            known = [i for i in rows if judged[i] is not None and self.stated[i]]
            exact = np.array([judged[i] for i in known], dtype=float)
            margins = np.array([_allowed(self.claims[i]).margin for i in known])
            error = np.abs(self.sides(self.printed)[known, 0] - exact)
            if not (error <= 0.05 * margins + 1e-8 * np.abs(exact)).all():
                tracker.use_exact_runs()

    def sides(self, point: Array) -> Array:
        """Both sides of each claim at these printed values, with NaN where there is no value."""
        values = np.empty((len(self.claims), 2))
        with np.errstate(all="ignore"):
            for rows, columns, tracker in self.parts:
                values[rows] = tracker(point[columns].tolist()).reshape(-1, 2)
        return np.where(np.isfinite(values), values, np.nan)

    def _residual(self, gap: Array, rows: list[int] | slice) -> Array:
        """The residuals of some claims, whose sides differ by `gap` along its last axis."""
        return (np.arcsinh(gap / self.scale[rows]) - self.centre[rows]) / self.width[rows]

    def _compute(self, point: bytes) -> Array:
        left, right = self.sides(np.frombuffer(point)).T
        return self._residual(left - right, slice(None))

    def __call__(self, point: Array) -> Array:
        return self._residuals(point.tobytes())

    def in_turn(self, point: Array) -> Iterator[Array]:
        """The residuals as ever more of them are worked out, with 0 for the others."""
        residuals = np.zeros(len(self.claims))
        for rows, columns, tracker in self.parts:
            for count in (1, len(rows))[: len(rows)]:
                with np.errstate(all="ignore"):
                    values = tracker(point[columns].tolist(), 2 * count)
                    gaps = np.where(np.isfinite(values), values, np.nan)
                    residuals[rows[:count]] = self._residual(gaps[::2] - gaps[1::2], rows[:count])
                yield residuals

    def jacobian(self, point: Array, free: Sequence[int]) -> Array:
        """Derivatives with respect to the logarithms of the `free` values; 0 where unknown."""
        known = self._columns(point.tobytes())
        if missing := [index for index in free if index not in known]:
            known.update(zip(missing, self._slopes(point, missing), strict=True))
        return np.array([known[index] for index in free]).reshape(-1, len(self.claims)).T

    def _slopes(self, point: Array, free: Sequence[int]) -> Array:
        """A row of forward differences for each of the `free` values."""
        points = np.tile(point, (1 + len(free), 1))
        points[range(1, len(points)), free] *= math.exp(self.step)
        slopes = np.zeros((len(free), len(self.claims)))
        with np.errstate(all="ignore"):
            for rows, columns, tracker in self.parts:
                x = points[:, columns]
                (moved,) = np.nonzero((x[1:] != x[0]).any(axis=1))
                if len(moved):
                    values = tracker.around(x[0].tolist(), x[1 + moved].tolist())
                    residuals = self._residual(values[:, ::2] - values[:, 1::2], rows)
                    slopes[moved[:, None], rows] = (residuals[1:] - residuals[0]) / self.step
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def excess(self, residuals: Array, limit: float = 1.0) -> Array:
        return np.maximum(np.where(self.stated, np.abs(residuals), residuals) - limit, 0)


def _sides(quantity: Node) -> tuple[Node, Node]:
    """The side that should be greater first. A stated number is compared with its margin."""
    if not is_condition(quantity):
        return quantity, ZERO
    comparison = smooth_condition(quantity)
    sides = comparison.left, comparison.right
    return sides if ">" in comparison.operator else sides[::-1]


def _allowed(claim: Claim) -> Interval:
    assert claim.stated is not None
    centre, margin = allowed(claim.stated, claim.tolerance)
    return Interval(centre, margin or 1e-14)


_INSIDE = 0.95  # aim a little inside what is allowed
_FURTHEST = 1e10  # the factor by which a value may move in all
_RIDGE = 0.02


@dataclass(frozen=True)
class Relaxation:
    """The feasibility problem in which some of the printed values are free.

    The `changed` values may take any size, and the `rounded` ones may move within their rounding.
    """

    misfit: Misfit
    changed: tuple[int, ...]
    rounded: tuple[int, ...] = ()
    aside: tuple[int, ...] = ()
    """Claims that need not hold."""
    leeway: Array | float = 1.0
    """Factors on the claims' margins."""

    @property
    def free(self) -> tuple[int, ...]:
        return self.changed + self.rounded

    def without(self, *fixed: int) -> Relaxation:
        changed, rounded = (
            tuple(i for i in group if i not in fixed) for group in (self.changed, self.rounded)
        )
        return replace(self, changed=changed, rounded=rounded)

    def residuals(self, point: Array) -> Array:
        return self._relaxed(self.misfit(point))

    def jacobian(self, point: Array) -> Array:
        return self._relaxed(self.misfit.jacobian(point, self.free).T).T

    def _relaxed(self, values: Array) -> Array:
        """Values with a last axis for the claims, after the leeway and without those set aside."""
        values = values / self.leeway
        if self.aside:
            values[..., self.aside] = 0
        return values

    def distance(self, point: Array) -> tuple[int, float]:
        """How many claims have no value, and how far the others are from holding."""
        return self._distance(self.misfit(point))

    def _distance(self, residuals: Array) -> tuple[int, float]:
        excess = self.misfit.excess(self._relaxed(residuals), 1 + 1e-9)
        known = excess[excess >= 0]
        return len(excess) - len(known), math.sqrt((known * known).sum())

    def fits(self, point: Array) -> bool:
        return self.distance(point) == (0, 0)

    def is_within(self, point: Array, limit: tuple[int, float]) -> bool:
        """Whether the distance is under `limit`. It stops once some of the claims rule that out."""
        return all(self._distance(x) < limit for x in self.misfit.in_turn(point))

    def room(self, point: Array, reach: float) -> tuple[Array, Array]:
        """The bounds of a step from `point`."""
        free, count = list(self.free), len(self.changed)
        size, printed = np.abs(point[free]), np.abs(self.misfit.printed[free])
        low, high = printed - self.misfit.play[free], printed + self.misfit.play[free]
        middle = np.where(printed == 0, 1.0, printed)[:count]
        low[:count], high[:count] = middle / _FURTHEST, middle * _FURTHEST
        low, high = np.log(np.array([low, high]) / np.where(size == 0, 1.0, size))
        return np.clip(low, -reach, -1e-14), np.clip(high, 1e-14, reach)

    def step(self, point: Array, reach: float) -> tuple[Array, float]:
        """The best step if the residuals were linear, and the distance that it would leave."""
        residuals, jacobian = np.nan_to_num(self.residuals(point)), self.jacobian(point)
        (low, high), stated = self.room(point, reach), self.misfit.stated
        count, rows = len(self.free), stated | (residuals > 0)
        matrix = np.vstack([jacobian[rows], _RIDGE * np.eye(count)])
        step = _solve(matrix, np.r_[-residuals[rows], np.zeros(count)], low, high)
        left = self.misfit.excess(residuals + jacobian @ step, _INSIDE)
        self.misfit.work.add(0.3 + 0.1 * count)
        if left.any() and (left @ left < 4 * len(left) or not stated.all()):
            # The least squares may miss a claim while a point that misses none exists.
            ones, size = np.ones(len(left)), len(left)
            matrix = np.block([[jacobian, -np.eye(size)], [_RIDGE * np.eye(count, count + size)]])
            low, high = np.r_[low, np.where(stated, -_INSIDE, -np.inf)], np.r_[high, _INSIDE * ones]
            step = _solve(matrix, np.r_[-residuals, np.zeros(count)], low, high)[:count]
            self.misfit.work.add(0.1 * size)
        return step, float(np.linalg.norm(self.misfit.excess(residuals + jacobian @ step)))

    def moved(self, point: Array, step: Array) -> Array:
        moved = point.copy()
        moved[list(self.free)] *= np.exp(step)
        return moved

    def approach(self, point: Array) -> Array:
        """Damped Gauss-Newton steps from afar, each of which has to bring the claims closer."""
        for _ in range(30 if self.free else 0):
            missing, distance = now = self.distance(point)
            if distance == 0:
                break
            step, left = self.step(point, 2.0)
            if left > 0.9 * distance and np.abs(step).max() < 1:
                break
            trials = (self.moved(point, step * share) for share in (1, 0.4, 0.1, 0.02))
            better = next((trial for trial in trials if self.is_within(trial, now)), None)
            if better is None:
                break
            point = better
            if self.distance(point) > (missing, 0.98 * distance):
                break
        return point

    def settle(self, point: Array) -> Array:
        """Whole Gauss-Newton steps from nearby.

        The way to six digits is a narrow and curved valley, in which damped steps would crawl. But
        whole ones can also swing for ever along a direction that the claims hardly see, so the
        reach is cut from the second step on that brings no gain.
        """
        best, reach, setbacks = point, 0.3, 0
        for _ in range(10 if self.free else 0):
            missing, distance = self.distance(point)
            if missing or distance == 0:
                break
            step, left = self.step(point, reach)
            if left > 0.7 * distance:
                break
            point = self.moved(point, step)
            if self.distance(point) <= self.distance(best):
                best = point
            elif (setbacks := setbacks + 1) > 1:
                reach = np.abs(step).max() / 5
        return best

    def interval(self, point: Array, index: int) -> Sequence[float]:
        """The values that one of the free ones can take, if the residuals are linear."""
        residuals, jacobian, stated = (
            self.residuals(point),
            self.jacobian(point),
            self.misfit.stated,
        )
        matrix = np.vstack([jacobian, -jacobian[stated]])
        limits = np.maximum(np.r_[1 - residuals, 1 + residuals[stated]], 0)
        bounds, ends = self.room(point, 12.0), []
        direction = np.equal(self.free, index) * 1.0
        for sign in (1, -1):  # `milp` is the solver of `linprog`, with far less overhead.
            found = milp(sign * direction, bounds=bounds, constraints=(matrix, -np.inf, limits))
            ends.append(point[index] * math.exp(found.x @ direction if found.success else 0))
        self.misfit.work.add(5)
        return sorted(ends)


def _solve(matrix: Array, target: Array, low: Array, high: Array) -> Array:
    """The x within bounds that minimises |matrix x - target|, for a matrix of full column rank.

    With matrix = QR and x0 the solution without bounds, z = R (x - x0) is the shortest vector that
    meets some linear inequalities. The dual of that problem is one of non-negative least squares,
    and is positive for the bounds that x meets. SciPy's own method for bounds, which is several
    times slower, takes over if rounding has spoilt that choice.
    """
    count = len(low)
    if not count:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        with contextlib.suppress(RuntimeError, ValueError):
            factors, x, _ = lapack.dgels(matrix, target)
            gaps = np.concatenate([low - x[:count], x[:count] - high])
            if gaps.max() <= 0:
                return x[:count]
            normals = np.triu(lapack.dtrtri(factors[:count])[0]).T
            dual = np.vstack([np.hstack([normals, -normals]), gaps])
            dual /= np.tile(np.linalg.norm(normals, axis=0), 2)
            dual[-1] /= dual[-1].max()
            dual[:, gaps == -np.inf] = 0
            at_low, at_high = nnls(dual, np.eye(1, count + 1, count)[0])[0].reshape(2, -1) > 0
            x, free = np.where(at_low, low, np.where(at_high, high, 0.0)), ~(at_low | at_high)
            if free.any():
                x[free] = lapack.dgels(matrix[:, free], target - matrix @ x)[1][: free.sum()]
            if ((low <= x) & (x <= high)).all():
                return x
        return np.nan_to_num(lsq_linear(matrix, target, (low, high), method="bvls", tol=1e-14).x)


MOST_CHANGES = 3
BUDGET = 32_000
"""The work after which no further pair or triple is tried."""
_AMPLE = 4000
"""The work up to which every set is tried in full."""

Set = tuple[int, ...]


class Candidate(NamedTuple):
    """A relaxation, and the point that its descent has reached."""

    task: Relaxation
    point: Array

    @property
    def distance(self) -> tuple[int, float]:
        return self.task.distance(self.point)


class Search:
    """Tries sets of printed values in order of size, and the most promising of a size first."""

    def __init__(self, misfit: Misfit, advance: Callable[[int], object]) -> None:
        self.misfit, printed = misfit, misfit.printed
        self.advance = advance
        self.readings = [misprints(x, misfit.table) for x in misfit.table]
        self.probes = [list(self._probes(i)) for i in range(len(printed))]
        seen = []
        for points in self.probes:
            seen.append(np.array([misfit(x) for x in [printed, *points]]))
            advance(1)
        missing = np.isnan(np.vstack([misfit(printed), *seen])).all(axis=0)
        self.valueless: Set = tuple(np.flatnonzero(missing).tolist())
        """Claims that have no value wherever the search looked."""
        self.candidates = tuple(i for i, residuals in enumerate(seen) if _varies(residuals))
        self.rounded = tuple(i for i in self.candidates if misfit.play[i])
        self.leeway = self._leeway()
        self.nearest: dict[Set, Candidate] = {}
        self.ends: dict[Set, Candidate] = {}
        self.levels: dict[int, list[Candidate]] = {}
        self.untried = 0
        self._freed: dict[int, Candidate] = {}
        self._distances: dict[Set, tuple[int, float]] = {}

    def _probes(self, index: int) -> Iterator[Array]:
        """Starting points far from the printed value, past thresholds and other minima."""
        printed = self.misfit.printed
        value = printed[index]
        values = [(value or 0.01) * x for x in (3, 1 / 3, 10, 0.1, 100, 0.01)]
        values += [-value] * int(value < 0) + [1 / value] if value else []
        if np.isnan(self.misfit(printed)).any():
            values += [value * x for x in (1.3, 1 / 1.3, 1e4, 1e-4)]
            values += [x.value for x in self.readings[index] if x.kind.startswith("the value")][:8]
        for probe in dict.fromkeys(values):
            yield np.where(np.arange(len(printed)) == index, probe, printed)

    def _leeway(self) -> Array:
        """How many of its own margins the rounding of the table can move each claim."""
        misfit, rounded = self.misfit, list(self.rounded)
        points = [misfit.printed, *itertools.chain(*self.probes)]
        point = min(points, key=lambda x: np.isnan(misfit(x)).sum())
        shares = misfit.play[rounded] / np.abs(misfit.printed[rounded])
        reach = np.abs(misfit.jacobian(point, rounded)) @ shares
        return 1 + 1.5 * np.maximum(reach, shares.max(initial=0) / np.abs(misfit.width))

    def task(self, changed: Set, aside: Set = ()) -> Relaxation:
        rounded = tuple(i for i in self.rounded if i not in changed)
        return Relaxation(self.misfit, changed, rounded, aside + self.valueless)

    def fits(self, size: int) -> list[Candidate]:
        """The sets of this size with which every claim holds."""
        if size not in self.levels:
            if size:
                self.fits(size - 1)
            self.levels[size] = []
            sets = list(itertools.combinations(self.candidates[: 150 if size > 2 else None], size))
            for changed in sorted(sets, key=self._promise) if size > 1 else sets:
                if size > 1 and self.misfit.work.done > BUDGET:
                    self.untried += 1
                elif size < 2 or self._is_worth_trying(changed):
                    self.nearest[changed], self.ends[changed] = self._try(changed, ())
                    if self.ends[changed].distance == (0, 0):
                        self.levels[size].append(self.ends[changed])
                self.advance(1)
        return self.levels[size]

    def may_fit(self, size: int, aside: Set = ()) -> bool:
        """False if work is short and the claims contradict each other whatever the values."""
        if size < 2 - len(aside[:1]) or self.misfit.work.done < _AMPLE:
            return True
        if size not in self._freed:
            task = self.task(self.candidates)
            coarse = replace(task, leeway=self.leeway)
            starts = [self.misfit.printed, min(self.ends.values(), key=_distance).point]
            ends = (Candidate(task, task.settle(coarse.approach(x))) for x in starts)
            self._freed[size] = min(ends, key=_distance)
        end = self._freed[size]
        missing, distance = end.distance
        if missing or not distance:
            return True
        return _improves(self.task(self.candidates, aside), end.point, 0.1)

    def _parents(self, changed: Set) -> list[Set]:
        """The sets with one value fewer that have been tried, the nearest to a fit first."""
        smaller = itertools.combinations(changed, len(changed) - 1)
        return sorted((x for x in smaller if x in self.nearest), key=self._reached)

    def _promise(self, changed: Set) -> tuple[int, float]:
        return min(map(self._reached, self._parents(changed)), default=(len(self.leeway), np.inf))

    def _is_worth_trying(self, changed: Set) -> bool:
        """Once work is short, a set has to look good to first order at a point already seen."""
        if self.misfit.work.done < _AMPLE:
            return True
        task = self.task(changed)
        coarse = replace(task, rounded=(), leeway=self.leeway)
        views = [(coarse, self.misfit.printed, 0.1)]
        for parent in self._parents(changed)[:1]:
            end = self.ends[parent]
            if end.task.rounded:  # it came near, so the digits decide
                return _improves(task, end.point, 0.5)
            views.append((coarse, end.point, 0.5))
        return any(_improves(*view) for view in views)

    def _reached(self, changed: Set) -> tuple[int, float]:
        if changed not in self._distances:
            self._distances[changed] = self.nearest[changed].distance
        return self._distances[changed]

    def _starts(self, task: Relaxation) -> list[Array]:
        """The points from which to descend: the ends of smaller sets, and the printed values."""
        printed, changed = self.misfit.printed, task.changed
        if len(changed) < 2:
            probes = [x for i in changed for x in self.probes[i]]
            return [printed, *sorted(probes, key=task.distance)[:2]]
        others = [self.nearest[x].point for x in self._parents(changed)]
        hard = task.distance(printed)[0] or not printed[list(changed)].all()
        if hard or self.misfit.work.done < _AMPLE:
            return [*others[:1], printed, *others[1 : 1 + bool(hard)]]
        return others[:1] or [printed]

    def _try(
        self, changed: Set, aside: Set, start: Array | None = None
    ) -> tuple[Candidate, Candidate]:
        """First the changed values alone, with wide margins; then with the rounded ones."""
        task = self.task(changed, aside)
        coarse = replace(task, rounded=(), leeway=self.leeway)
        tried = []
        for point in self._starts(coarse) if start is None else [start, self.misfit.printed]:
            near = end = Candidate(coarse, coarse.approach(point))
            missing, distance = near.distance
            if not missing and (distance < 1 or len(changed) < 2):
                end = Candidate(task, task.settle(near.point))
            tried.append((near, end))
            if end.distance == (0, 0):
                return near, end
            if near.distance == (0, 0) and len(changed) > 1:
                break
        return min(tried, key=lambda pair: pair[0].distance)

    def swaps(self) -> list[Candidate]:
        """The pairs of values that fit when they change places."""
        found, printed = [], self.misfit.printed
        for pair in itertools.combinations(self.candidates, 2):
            point = printed.copy()
            point[list(pair)] = printed[list(pair[::-1])]
            if point[pair[0]] != point[pair[1]] and self.misfit.work.done < BUDGET / 2:
                task = self.task(pair).without(*pair)
                if replace(task, leeway=self.leeway).is_within(point, (0, math.ulp(0))):
                    point = task.settle(point)
                    found += [Candidate(self.task(pair), point)] * task.fits(point)
        return found

    def fits_but_one(self, size: int) -> list[Candidate]:
        """The sets of this size with which all claims hold but for one stated number."""
        found, groups = [], [x for x in self._groups() if self.may_fit(size, x)]
        if groups:
            self.fits(size)
        for changed in sorted((x for x in self.ends if len(x) == size), key=self._reached):
            if size > 1 and self.misfit.work.done > 1.3 * BUDGET:
                self.untried += 1
                continue
            end = self.ends[changed]
            for group in groups:
                if (
                    size == 0
                    or (size == 1 and self.misfit.work.done < _AMPLE)
                    or _may_help(end, group)
                ):
                    fit = self._try(changed, group, self.nearest[changed].point)[1]
                    found += [fit] * (fit.distance == (0, 0))
        return found

    def _groups(self) -> Iterator[Set]:
        """Each stated number, followed by the claims that are worked out from it."""
        claims = self.misfit.claims
        rows = [i for i in range(len(claims)) if i not in self.valueless]
        for row in (i for i in rows if claims[i].stated):
            claim = claims[row]
            computed = quantities_in(claim.quantity)
            following = [
                i
                for i in rows
                if computed
                and (claims[i].variant, claims[i].set) == (claim.variant, claim.set)
                and claim.quantity in list(walk(claims[i].quantity))[1:]
            ]
            for group in dict.fromkeys([(row,), (row, *following)]):
                if any(claims[i].stated for i in rows if i not in group):
                    yield group


def _distance(fit: Candidate) -> tuple[int, float]:
    return fit.distance


def _varies(residuals: Array) -> bool:
    missing = np.isnan(residuals)
    spread = np.fmax.reduce(residuals) - np.fmin.reduce(residuals)
    return bool((spread > 0.01).any() or (missing[0] & ~missing).any())


def _improves(task: Relaxation, point: Array, share: float) -> bool:
    missing, distance = task.distance(point)
    return bool(missing) or task.step(point, 10.0)[1] <= share * distance


def _may_help(end: Candidate, group: Set) -> bool:
    """Whether most of what is left would go with these claims, if the residuals were linear."""
    task = replace(end.task, aside=end.task.aside + group)
    missing, distance = end.distance
    if missing:
        return not task.distance(end.point)[0]
    residuals, jacobian = task.residuals(end.point) * task.misfit.stated, task.jacobian(end.point)
    jacobian = jacobian * task.misfit.stated[:, None]
    unbounded = residuals - jacobian @ np.linalg.lstsq(jacobian, residuals, rcond=None)[0]
    if np.linalg.norm(unbounded) > 0.5 * distance + np.sqrt(len(residuals)):
        return False
    return task.step(end.point, 2.0)[1] <= 0.5 * distance
