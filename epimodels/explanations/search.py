"""The search for a few printed values whose change lets all the claims hold.

Every set of one, two and three values is a `Relaxation`, which is solved in two stages. First the
changed values move alone, with each claim's margin widened by what rounding could do to it. If that
comes near, the other values move too, within their rounding. A set starts from where its best
subset ended. Once work is short, it is tried only if one linear step promises a large gain.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.expressions.codegen import Array
from ..core.expressions.tree import walk
from ..core.model.quantities import quantities_in
from .feasibility import Misfit, Relaxation
from .misprints import misprints_of

MOST_CHANGES = 3
BUDGET = 32_000
"""The work after which no further pair or triple is tried."""
_AMPLE = 4000
"""The work up to which every set is tried in full."""

Indices = tuple[int, ...]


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
        self.misprints = [misprints_of(x, misfit.table) for x in misfit.table]
        self.probes = [list(self._probes(i)) for i in range(len(printed))]
        seen = []
        for points in self.probes:
            seen.append(np.array([misfit(x) for x in [printed, *points]]))
            advance(1)
        missing = np.isnan(np.vstack([misfit(printed), *seen])).all(axis=0)
        self.valueless: Indices = tuple(np.flatnonzero(missing).tolist())
        """Claims that have no value wherever the search looked."""
        self.candidates = tuple(i for i, residuals in enumerate(seen) if _varies(residuals))
        self.rounded = tuple(i for i in self.candidates if misfit.play[i])
        self.leeway = self._leeway()
        self.nearest: dict[Indices, Candidate] = {}
        self.ends: dict[Indices, Candidate] = {}
        self.levels: dict[int, list[Candidate]] = {}
        self.untried = 0
        self._freed: dict[int, Candidate] = {}
        self._distances: dict[Indices, tuple[int, float]] = {}

    def _probes(self, index: int) -> Iterator[Array]:
        """Starting points far from the printed value, past thresholds and other minima."""
        printed = self.misfit.printed
        value = printed[index]
        values = [(value or 0.01) * x for x in (3, 1 / 3, 10, 0.1, 100, 0.01)]
        if value:
            values += [-value, 1 / value] if value < 0 else [1 / value]
        if np.isnan(self.misfit(printed)).any():
            values += [value * x for x in (1.3, 1 / 1.3, 1e4, 1e-4)]
            values += [x.value for x in self.misprints[index] if x.kind.startswith("the value")][:8]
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

    def task(self, changed: Indices, aside: Indices = ()) -> Relaxation:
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

    def may_fit(self, size: int, aside: Indices = ()) -> bool:
        """False if work is short and the claims contradict each other whatever the values."""
        if size < 2 - len(aside[:1]) or self.misfit.work.done < _AMPLE:
            return True
        if size not in self._freed:
            task = self.task(self.candidates)
            coarse = replace(task, leeway=self.leeway)
            starts = [self.misfit.printed, min(self.ends.values(), key=lambda x: x.distance).point]
            ends = (Candidate(task, task.settle(coarse.approach(x))) for x in starts)
            self._freed[size] = min(ends, key=lambda x: x.distance)
        end = self._freed[size]
        missing, distance = end.distance
        if missing or not distance:
            return True
        return _improves(self.task(self.candidates, aside), end.point, 0.1)

    def _parents(self, changed: Indices) -> list[Indices]:
        """The sets with one value fewer that have been tried, the nearest to a fit first."""
        smaller = itertools.combinations(changed, len(changed) - 1)
        return sorted((x for x in smaller if x in self.nearest), key=self._reached)

    def _promise(self, changed: Indices) -> tuple[int, float]:
        return min(map(self._reached, self._parents(changed)), default=(len(self.leeway), np.inf))

    def _is_worth_trying(self, changed: Indices) -> bool:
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

    def _reached(self, changed: Indices) -> tuple[int, float]:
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
        self, changed: Indices, aside: Indices, start: Array | None = None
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
                    if task.fits(point):
                        found.append(Candidate(self.task(pair), point))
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
            for group in groups:
                is_cheap = size == 0 or (size == 1 and self.misfit.work.done < _AMPLE)
                if is_cheap or _may_help(self.ends[changed], group):
                    fit = self._try(changed, group, self.nearest[changed].point)[1]
                    if fit.distance == (0, 0):
                        found.append(fit)
        return found

    def _groups(self) -> Iterator[Indices]:
        """Each stated number, followed by the claims that are worked out from it."""
        claims = self.misfit.claims
        rows = [i for i in range(len(claims)) if i not in self.valueless]
        for row in (i for i in rows if claims[i].stated):
            source = claims[row].quantity
            [alike] = [part for part, _, _ in self.misfit.parts if row in part]
            others = [i for i in rows if i in alike] if quantities_in(source) else []
            following = [i for i in others if source in list(walk(claims[i].quantity))[1:]]
            for group in dict.fromkeys([(row,), (row, *following)]):
                if any(claims[i].stated for i in rows if i not in group):
                    yield group


def _varies(residuals: Array) -> bool:
    missing = np.isnan(residuals)
    spread = np.fmax.reduce(residuals) - np.fmin.reduce(residuals)
    return bool((spread > 0.01).any() or (missing[0] & ~missing).any())


def _improves(task: Relaxation, point: Array, share: float) -> bool:
    missing, distance = task.distance(point)
    return bool(missing) or task.step(point, 10.0)[1] <= share * distance


def _may_help(end: Candidate, group: Indices) -> bool:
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
