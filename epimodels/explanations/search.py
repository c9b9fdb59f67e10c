"""The search for a few printed values whose change lets all the claims hold.

Every set of one, two and three values is a `Relaxation`, which is solved in two stages. First the
changed values move alone, with each claim's margin widened by what rounding could do to it. If that
comes near, the other values move too, within their rounding.

One value starts from every place that its `Scan` leaves open, so that search is global. A larger
set starts from where its best subset ended. Once work is short, it is tried only if one linear step
promises a large gain. Whatever is passed over is recorded, for `gaps` to report.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.errors import listed
from ..core.expressions.codegen import Array
from ..core.expressions.tree import walk
from ..core.model.quantities import Trait, all_have, any_has, quantities_in
from .feasibility import AT_THE_EDGE, Misfit, Relaxation
from .misprints import misprints_of
from .scan import SEEN, Scan

MOST_CHANGES = 3
BUDGET = 32_000
"""The work after which no further pair or triple is tried."""
_AMPLE = 4000
"""The work up to which every set is tried in full."""
_MOST_STARTS = 6  # for one value

Indices = tuple[int, ...]
_FITTING = (0, math.ulp(0))
"""Only the distance of a point that fits is less than this."""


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
        self.scans = [Scan(misfit, i, slips) for i, slips in enumerate(self.misprints)]
        missing = np.isnan(misfit(printed))
        cheapest = sorted(range(len(missing)), key=self._expense)
        absent = [row for row in cheapest if missing[row]]
        self.probes: list[list[Array]] = []
        """Starting points past thresholds, if some claim has no value as printed."""
        candidates = []
        moved = () if missing.all() else range(len(printed))
        is_seen = np.abs(misfit.jacobian(printed, moved)).max(axis=0) > SEEN
        for scan in self.scans:
            self.probes.append(scan.probes(absent[0]) if absent else [])
            if (moved and is_seen[scan.index]) or any(map(scan.moves, cheapest)):
                candidates.append(scan.index)
            advance(1)
        for row in absent:
            missing[row] = all(np.isnan(x.residuals(row, x.ladder)).all() for x in self.scans)
        self.valueless: Indices = tuple(np.flatnonzero(missing).tolist())
        """Claims that have no value wherever the search looked."""
        self.candidates = tuple(candidates)
        self.rounded = tuple(i for i in self.candidates if misfit.play[i])
        self.leeway = self._leeway()
        self.failing = [i for i in self.rows if misfit.excess(misfit(printed))[i] != 0]
        self.nearest: dict[Indices, Candidate] = {}
        self.ends: dict[Indices, Candidate] = {}
        self.levels: dict[int, list[Candidate]] = {}
        self.untried: Counter[int] = Counter()
        """For each size, the sets for which no work was left."""
        self.skipped: Counter[int] = Counter()
        """Likewise, those that were judged by their derivatives alone."""
        self._freed_for = 0
        self._distances: dict[Indices, tuple[int, float]] = {}

    def _expense(self, row: int) -> tuple[bool, bool]:
        """Whether a claim needs a critical value, and whether it needs more than algebra."""
        asked = quantities_in(self.misfit.claims[row].quantity)
        return any_has(asked, Trait.CRITICAL), not all_have(asked, Trait.CLOSED_FORM)

    def _leeway(self) -> Array:
        """How many of its own margins the rounding of the table can move each claim."""
        misfit, rounded = self.misfit, list(self.rounded)
        points = [misfit.printed, *itertools.chain(*self.probes)]
        valued = (x for x in points if np.isnan(misfit(x)).sum() <= len(self.valueless))
        point = next(valued, misfit.printed)
        shares = misfit.play[rounded] / np.abs(misfit.printed[rounded])
        reach = np.abs(misfit.jacobian(point, rounded)) @ shares
        return 1 + 1.5 * np.maximum(reach, shares.max(initial=0) / np.abs(misfit.width))

    @functools.cached_property
    def rows(self) -> list[int]:
        """The claims that have a value, with those first that rule out the most for least work."""
        claims, misses = self.misfit.claims, self.misfit.excess(self.misfit(self.misfit.printed))

        def order(i: int) -> tuple[bool, ...]:
            is_critical, needs_more = self._expense(i)
            return is_critical, not claims[i].stated, misses[i] == 0, needs_more

        return sorted((i for i in range(len(claims)) if i not in self.valueless), key=order)

    def task(self, changed: Indices, aside: Indices = ()) -> Relaxation:
        rounded = tuple(i for i in self.rounded if i not in changed)
        return Relaxation(self.misfit, changed, rounded, aside + self.valueless)

    def fits(self, size: int) -> list[Candidate]:
        """The sets of this size with which every claim holds."""
        if size not in self.levels:
            if size:
                self.fits(size - 1)
            if size == 2:  # Each pair starts from the better of its two values alone.
                for one in itertools.combinations(self.candidates, 1):
                    self.nearest[one], self.ends[one] = self._try(one, ())
            self.levels[size], abandoned = [], self.misfit.work.abandoned
            sets = list(itertools.combinations(self.candidates[: 150 if size > 2 else None], size))
            self.untried[size] += math.comb(len(self.candidates), size) - len(sets)
            for changed in sorted(sets, key=self._promise) if size > 1 else sets:
                if size == 1:
                    self.levels[size] += self._single(changed[0], ())
                elif size and self.misfit.work.done > BUDGET:
                    self.untried[size] += 1
                elif size and not self._is_worth_trying(changed):
                    self.skipped[size] += 1
                else:
                    self.nearest[changed], self.ends[changed] = self._try(changed, ())
                    if self.ends[changed].distance == (0, 0):
                        self.levels[size].append(self.ends[changed])
                self.advance(1)
            self.untried[size] += self.misfit.work.abandoned - abandoned if size > 1 else 0
        return self.levels[size]

    def _single(self, index: int, aside: Indices) -> list[Candidate]:
        """Each separate stretch of one value in which all claims but those `aside` hold."""
        task, scan = self.task((index,), aside), self.scans[index]
        coarse = replace(task, rounded=(), leeway=self.leeway)
        self.misfit.renew()
        rows, starts = [x for x in self.rows if x not in aside], []
        for run in filter(None, (scan.valued(rows, x) for x in scan.open(rows, self.leeway))):
            slips = [scan.point(x) for x in scan.slips if run[0] <= x <= run[-1]]
            starts += [x for x in slips if coarse.is_within(x, _FITTING)][:1]
            starts += _lowest(coarse, [scan.point(x) for x in run])
        found: list[Candidate] = []
        may_insist = True
        for start in sorted(starts, key=coarse.distance)[:_MOST_STARTS]:
            point = coarse.approach(start)
            missing, distance = coarse.distance(point)
            mends = not np.isnan(
                coarse.residuals(point)[[x for x in self.failing if x in rows]]
            ).all()
            if missing and not distance and mends and may_insist:
                # All else fits, so a state that was not expected here is worth a proper search.
                self.misfit.renew(point)
                point, may_insist = coarse.approach(point), False
            if not any(coarse.fits(scan.point((point + x.point)[index] / 2)) for x in found):
                found += filter(_fits, [Candidate(task, task.settle(point))])
        return found

    def may_fit(self, size: int, aside: Indices = ()) -> bool:
        """False if work is short and the claims contradict each other whatever the values."""
        if size < 2 or self.misfit.work.done < _AMPLE:
            return True
        if size > self._freed_for:
            task = self.task(self.candidates)
            coarse = replace(task, leeway=self.leeway)
            starts = [self.misfit.printed, min(self.ends.values(), key=lambda x: x.distance).point]
            ends = (Candidate(task, task.settle(coarse.approach(x))) for x in starts)
            self._freed, self._freed_for = min(ends, key=lambda x: x.distance), size
        end = self._freed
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
        found, printed, limit = [], self.misfit.printed, self.misfit.work.done + BUDGET / 4
        for pair in itertools.combinations(self.candidates, 2):
            point = printed.copy()
            point[list(pair)] = printed[list(pair[::-1])]
            if self.misfit.work.done > limit:
                self.untried[2] += 1
            elif point[pair[0]] != point[pair[1]]:
                task = self.task(pair).without(*pair)
                if replace(task, leeway=self.leeway).is_within(point, _FITTING):
                    point = task.settle(point)
                    if task.fits(point):
                        found.append(Candidate(self.task(pair), point))
        return found

    def fits_but_one(self, size: int) -> list[Candidate]:
        """The sets of this size with which all claims hold but for one stated number."""
        found: list[Candidate] = []
        groups = [x for x in self._groups() if self.may_fit(size, x)]
        if size == 1:
            return [fit for i in self.candidates for x in groups for fit in self._single(i, x)]
        if groups:
            self.fits(size)
        for changed in sorted((x for x in self.ends if len(x) == size), key=self._reached):
            if size and self.misfit.work.done > 1.3 * BUDGET:
                self.untried[size] += 1
                continue
            for group in (x for x in groups if not size or _may_help(self.ends[changed], x)):
                found += filter(_fits, self._try(changed, group, self.nearest[changed].point)[1:])
        return found

    def fits_of_most(self) -> Iterator[list[Candidate]]:
        """Changes of one value with which more claims hold than as printed, the most first.

        Such a change mends some claim, so it lies where one of those that fail begins to hold. The
        scans and then the slopes there bound how many others can hold with it.
        """
        near, grown = functools.cache(self._near), functools.cache(self._grown)
        settled = functools.cache(self._settled)
        for spare in range(1, len(self.failing)):
            least = len(self.rows) - spare
            roots = [
                (index, value, near(index, value, row))
                for index in self.candidates
                for run in self.scans[index].open(self.rows, self.leeway, spare)
                for row in self.failing
                for value in self.scans[index].roots(row, run)
            ]
            found: dict[tuple[Indices, Indices], Candidate] = {}
            for rounds in (False, True):
                for index, value, rows in (x for x in roots if len(x[2]) >= least):
                    if len(kept := grown(index, value, rows, rounds)) >= least:
                        fit = settled(index, value, kept, rounds)
                        found.setdefault((fit.task.changed, fit.task.aside), fit)
            yield [x for x in found.values() if len(x.task.aside) - len(self.valueless) == spare]

    def _near(self, index: int, value: float, row: int) -> Indices:
        """A claim that holds at this value, and then those that may hold with it, nearest first."""
        point = self.scans[index].point(value)
        slopes = np.abs(self.misfit.jacobian(point, [index])[:, 0])
        reach = self.leeway + 2 * self.leeway[row] * slopes / max(slopes[row], SEEN)
        misses = self.misfit.excess(self.misfit(point)) / reach
        return tuple(sorted((i for i in self.rows if misses[i] <= 1), key=lambda i: misses[i]))

    def _keeping(self, index: int, kept: Indices, rounds: bool) -> Relaxation:
        task = self.task((index,), tuple(sorted(set(self.rows) - set(kept))))
        return task if rounds else replace(task, rounded=())

    def _grown(self, index: int, value: float, near: Indices, rounds: bool) -> Indices:
        """The `near` claims, but for each that would not hold with those before, to first order."""
        point, kept = self.scans[index].point(value), near[:0]
        for row in near:
            task = self._keeping(index, (*kept, row), rounds)
            if task.fits(point) or task.step(point, 0.3)[1] < 0.5:
                kept += (row,)
        return tuple(sorted(kept))

    def _settled(self, index: int, value: float, kept: Indices, rounds: bool) -> Candidate:
        """The fit of those among the claims that hold once the values have settled."""
        point = self._keeping(index, kept, rounds).settle(self.scans[index].point(value))
        misses = self.misfit.excess(self.misfit(point), AT_THE_EDGE)
        kept = tuple(i for i in self.rows if misses[i] == 0)
        return Candidate(self._keeping(index, kept, rounds), point)

    def gaps(self, size: int, spare: int) -> Iterator[str]:
        """What may hide a fit with at most `size` changes and `spare` claims set aside."""
        claims, table = self.misfit.claims, self.misfit.table
        places: dict[str, list[str]] = {}
        for index in self.candidates if size else ():
            if unseen := self.scans[index].unseen(self.rows, self.leeway, spare):
                ids = listed([claims[i].id for i in sorted(set().union(*unseen.values()))])
                ends = " to ".join(dict.fromkeys(f"{f(unseen):.3g}" for f in (min, max)))
                places.setdefault(ids, []).append(f"{table[index].name} ({ends})")
        for ids, names in places.items():
            yield f"It could not compute {ids} at some values of {listed(names)}."
        if any(self.untried[x] for x in range(max(size, 2) + 1)):
            yield "It reached its limit of work before it had tried every set of parameters."
        elif any(self.skipped[x] for x in range(size)):
            yield "To save work, it judged some sets of parameters by their derivatives alone."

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


def _fits(candidate: Candidate) -> bool:
    return candidate.distance == (0, 0)


def _lowest(task: Relaxation, points: list[Array]) -> list[Array]:
    """The points of a run that are nearer to a fit than the last, and no further than the next."""
    ends = [(math.inf, 0.0)]
    distances = [*ends, *map(task.distance, points), *ends]
    return [x for k, x in enumerate(points) if distances[k] > distances[k + 1] <= distances[k + 2]]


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
