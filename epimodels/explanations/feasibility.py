"""Whether the claims can all hold if some of the printed values move.

A stated number allows an interval, so this is a problem of feasibility, and not one of best fit. If
a quantity q may lie from a to b, `Misfit` gives it the residual::

    r = (g(q) − centre) / width,    g(q) = asinh(q / scale)

where g(a) and g(b) are centre ∓ width. So the claim holds just if |r| ≤ 1. Above the scale g is
nearly a logarithm, and a product of powers, as R0 often is, becomes linear in the logarithms of the
parameters. Unlike a logarithm, g goes through 0.

A `Relaxation` frees some of the values, and moves them by Gauss-Newton steps in their logarithms.
A step s minimises |r + Js|² + (ridge·|s|)² within the bounds that rounding sets.

References:
    The documentation of ``scipy.optimize.nnls``, which finds the bounds that each step meets.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear, milp, nnls

from ..audit.claims import Judge
from ..audit.digits import Interval, allowed
from ..core.expressions.codegen import Array
from ..core.expressions.tree import ZERO, Node
from ..core.model import Parametrisation, spec_of
from ..core.model.spec import Claim
from ..core.model.statements import is_condition
from ..core.reproduction.linearisation import ROUNDING
from ..quantities.warm_start.evaluator import Tracker
from ..quantities.warm_start.tracks import smooth_condition
from ..quantities.warm_start.work import Work
from .misprints import printed_values

_MARGIN = 1e-3  # by how much a comparison should hold
#: The step of a forward difference, near the square root of the error of most quantities, and of
#: those that come from a run, a slope or a root.
_STEP, _NOISY_STEP = 1e-6, 1e-4
_LINEAR = 1e-3  # Below this share of a stated number, its residual is linear and not logarithmic.
_ROUGH_RUN = 1e-8  # the relative error that a rough run may have, however narrow a claim's margin
_NARROWEST = 1e-14  # A margin or a bound of 0 gets this width, which is near rounding.
AT_THE_EDGE = 1 + 1e-9
"""A factor on a margin, so that rounding does not put a value on its edge outside it."""

Part = tuple[list[int], list[int], Tracker]
"""Some claims, the printed values that they read, and their tracker."""


class Misfit:
    """How far each claim is from holding, as a smooth function of the printed values.

    A stated number holds while its residual is within ±1, and a comparison while its residual is at
    most 1. Claims with the same scenario, correction and settings form one of the `parts`, and
    share a tracker. A value that the claim or its correction sets does not move for that claim.
    """

    def __init__(self, judge: Judge, claims: Sequence[Claim]) -> None:
        self.claims, self.work = claims, Work()
        self.table = printed_values(judge.model)
        self.printed = np.array([x.value for x in self.table])
        self.play = np.array([x.play for x in self.table])
        self.stated = np.array([claim.stated is not None for claim in claims])
        self.parts: list[Part] = []
        settings = [(x.variant, x.correction, frozenset(x.set.items())) for x in claims]
        alike: dict[object, Tracker] = {}
        for setting in dict.fromkeys(settings):
            rows = [i for i, other in enumerate(settings) if other == setting]
            first = claims[rows[0]]
            correction = spec_of(judge.model).corrections.get(first.correction or "")
            fixed = {*first.set, *(correction.parameters if correction else ())}
            columns = [i for i, x in enumerate(self.table) if x.name not in fixed]
            forms = {self.table[i].name: self.table[i].frame for i in columns}
            sides = [side for i in rows for side in _sides(claims[i].quantity)]
            varied = Parametrisation(judge.variant(first, first.correction).model, forms, forms)
            self.parts.append((rows, columns, tracker := Tracker(varied, sides, self.work)))
            tracker.disease_free.share(alike.setdefault(setting[:2], tracker).disease_free)
        noisy = any(x.is_noisy or not x.tracks_states for *_, x in self.parts)
        self.step = _NOISY_STEP if noisy else _STEP
        self._trackers = {np.sign(self.printed).tobytes(): [[x] for *_, x in self.parts]}
        """For each set of signs and each part, a tracker for each way in which the flows run."""
        self._tracker = functools.lru_cache(maxsize=4096)(self._find_tracker)
        self._residuals = functools.lru_cache(maxsize=4096)(self._compute)
        self._columns: dict[bytes, dict[int, Array]] = {}
        """The known columns of the Jacobian at the latest points, the very latest last."""
        self._scale(self.sides(self.printed))

    def _parts_at(self, point: Array) -> Iterator[Part]:
        """The parts, with trackers that have the structure of the model at these values."""
        for part, (rows, columns, _) in enumerate(self.parts):
            yield rows, columns, self._tracker(point.tobytes(), part)

    def _find_tracker(self, values: bytes, part: int) -> Tracker:
        point, (_, columns, first) = np.frombuffer(values), self.parts[part]
        if (key := (signs := np.sign(point)).tobytes()) not in self._trackers:
            near = np.where(self.printed == 0, point, signs * np.abs(self.printed))
            self._trackers[key] = [[x.rebuilt(near[i].tolist())] for _, i, x in self.parts]
        known, x = self._trackers[key][part], point[columns].tolist()
        found = next((y for y in known if y.has_flows_of(x)), None) or first.rebuilt(x)
        if found not in known:
            known.append(found)
        return found

    def _scale(self, sides: Array) -> None:
        """Choose each claim's scale, so that its residual is ±1 at the ends of its margin."""
        rows = []
        for claim, (left, right) in zip(self.claims, np.nan_to_num(sides), strict=True):
            if claim.stated is None:
                rows.append((abs(right) or abs(left) or 1.0, _MARGIN, -_MARGIN))
                continue
            value, margin = _allowed(claim)
            scale = max(abs(value) * (1 if left * value < 0 else _LINEAR), 3 * margin)
            low, high = np.arcsinh(np.array([value - margin, value + margin]) / scale)
            rows.append((scale, (low + high) / 2, max((high - low) / 2, ROUNDING)))
        self.scale, self.centre, self.width = np.array(rows).T

    def calibrate(self, judged: Sequence[float | None]) -> None:
        """Give up the short cut through a run where it misses the judge's values as printed."""
        for rows, _, tracker in self.parts:
            known = [i for i in rows if judged[i] is not None and self.stated[i]]
            exact = np.array([judged[i] for i in known], dtype=float)
            margins = np.array([_allowed(self.claims[i]).margin for i in known])
            error = np.abs(self.sides(self.printed)[known, 0] - exact)
            if not (error <= 0.05 * margins + _ROUGH_RUN * np.abs(exact)).all():
                tracker.use_exact_runs()

    def sides(self, point: Array) -> Array:
        """Both sides of each claim at these printed values, with NaN where there is no value."""
        values = np.empty((len(self.claims), 2))
        with np.errstate(all="ignore"):
            for rows, columns, tracker in self._parts_at(point):
                values[rows] = tracker(point[columns].tolist()).reshape(-1, 2)
        return np.where(np.isfinite(values), values, np.nan)

    def _residual(self, gap: Array, rows: int | list[int] | slice) -> Array:
        """The residuals of some claims, whose sides differ by `gap` along its last axis."""
        return (np.arcsinh(gap / self.scale[rows]) - self.centre[rows]) / self.width[rows]

    def _compute(self, point: bytes) -> Array:
        left, right = self.sides(np.frombuffer(point)).T
        return self._residual(left - right, slice(None))

    def __call__(self, point: Array) -> Array:
        return self._residuals(point.tobytes())

    def residual(self, point: Array, row: int) -> float | None:
        """That of one claim: NaN if it has no value, and None if that could not be told."""
        part = next(i for i, (rows, *_) in enumerate(self.parts) if row in rows)
        (rows, columns, _), tracker = self.parts[part], self._tracker(point.tobytes(), part)
        with np.errstate(all="ignore"):
            first = 2 * rows.index(row)
            left, right = (tracker.output(point[columns].tolist(), first + k) for k in (0, 1))
            if left is None or right is None:
                return None
            return float(self._residual(np.array(left - right), row))

    def renew(self, point: Array | None = None) -> None:
        """Look again for states that were lost, and at `point` by the methods of `check`."""
        if point is None:
            for known in itertools.chain(*self._trackers.values()):
                for tracker in known:
                    tracker.renew()
        else:
            for _, columns, tracker in self._parts_at(point):
                tracker.renew(point[columns].tolist())
            self._residuals.cache_clear()
            self._columns.pop(point.tobytes(), None)

    def in_turn(self, point: Array) -> Iterator[Array]:
        """The residuals as ever more of them are worked out, with 0 for the others."""
        residuals = np.zeros(len(self.claims))
        for rows, columns, tracker in self._parts_at(point):
            for count in (1, len(rows))[: len(rows)]:
                with np.errstate(all="ignore"):
                    values = tracker(point[columns].tolist(), 2 * count)
                    gaps = np.where(np.isfinite(values), values, np.nan)
                    residuals[rows[:count]] = self._residual(gaps[::2] - gaps[1::2], rows[:count])
                yield residuals

    def jacobian(self, point: Array, free: Sequence[int]) -> Array:
        """Derivatives with respect to the logarithms of the `free` values; 0 where unknown."""
        known = self._columns[point.tobytes()] = self._columns.pop(point.tobytes(), {})
        if len(self._columns) > 1024:
            del self._columns[next(iter(self._columns))]
        if missing := [index for index in free if index not in known]:
            known.update(zip(missing, self._slopes(point, missing), strict=True))
        return np.array([known[index] for index in free]).reshape(-1, len(self.claims)).T

    def _slopes(self, point: Array, free: Sequence[int]) -> Array:
        """A row of forward differences for each of the `free` values."""
        points = np.tile(point, (1 + len(free), 1))
        points[range(1, len(points)), free] *= math.exp(self.step)
        slopes = np.zeros((len(free), len(self.claims)))
        with np.errstate(all="ignore"):
            for rows, columns, tracker in self._parts_at(point):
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
    return Interval(centre, margin or _NARROWEST)


_INSIDE = 0.95  # aim a little inside what is allowed
_FURTHEST = 1e10  # the factor by which a value may move in all
_LAST_GAIN = 1e-14  # A bounded least-squares step is improved until only rounding is gained.
_RIDGE = 0.02  # A value that no claim sees then stays where it is.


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
        rounded = tuple(i for i in self.rounded if i not in fixed)
        changed = tuple(i for i in self.changed if i not in fixed)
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
        excess = self.misfit.excess(self._relaxed(residuals), AT_THE_EDGE)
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
        return np.clip(low, -reach, -_NARROWEST), np.clip(high, _NARROWEST, reach)

    def step(self, point: Array, reach: float) -> tuple[Array, float]:
        """The best step if the residuals were linear, and the distance that it would leave."""
        residuals, jacobian = np.nan_to_num(self.residuals(point)), self.jacobian(point)
        (low, high), stated = self.room(point, reach), self.misfit.stated
        count, rows = len(self.free), stated | (residuals > 0)
        matrix = np.vstack([jacobian[rows], _RIDGE * np.eye(count)])
        step = _solve(matrix, np.r_[-residuals[rows], np.zeros(count)], low, high)
        left = self.misfit.excess(residuals + jacobian @ step, _INSIDE)
        self.misfit.work.add(0.3 + 0.1 * count)
        if (left.any() or self.rounded) and (left @ left < 4 * len(left) or not stated.all()):
            # Take the shortest step into the margins. Least squares may miss a claim needlessly,
            # and where no claim sees some combination of values, they follow the slopes' errors.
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
        residuals, jacobian = self.residuals(point), self.jacobian(point)
        stated = self.misfit.stated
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
        return np.nan_to_num(lsq_linear(matrix, target, (low, high), "bvls", _LAST_GAIN).x)
