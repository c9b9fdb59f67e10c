"""From values that fit to values that an author could have meant.

The search ends at numbers such as 0.142861. To first order, each may move within an interval while
the claims hold. The cheapest misprint, fraction or short decimal in that interval is written down,
here 1/7. The values that are still free are then fitted again, and the next one is written down.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..core.expressions.codegen import Array
from .feasibility import AT_THE_EDGE, Relaxation
from .misprints import TELLING, Misprint, as_printed, decimals, fractions
from .search import Candidate, Search

_FRACTION = 0.5
"""The cost of reading a rounded value as a simple fraction. Other digits cost more."""
_IN_RANGE, _OUT_OF_RANGE = -1.5, 3.0
_MOST_COMBINATIONS = 2048
_EQUAL = 1e-12  # An interval of no width still holds the values that are equal to twelve digits.


@dataclass(frozen=True)
class Draft:
    """An explanation that the judge has yet to see. `task` holds what is still to be written."""

    task: Relaxation
    point: Array
    changes: dict[int, Misprint]
    rounding: dict[int, Misprint]

    @property
    def cost(self) -> float:
        table, cost = self.task.misfit.table, sum(x.cost for x in self.rounding.values())
        for index, misprint in self.changes.items():
            cost += misprint.cost
            if bounds := table[index].range:
                inside = bounds[0] <= misprint.value <= bounds[1]
                cost += _IN_RANGE * (misprint.cost > 3) if inside else _OUT_OF_RANGE
        return round(cost, 6)

    @property
    def hidden_digits(self) -> int:
        """How many values need hidden digits that no simple fraction accounts for."""
        return sum(x.cost > _FRACTION for x in self.rounding.values())

    @property
    def leans_on_rounding(self) -> bool:
        return self.hidden_digits > 0

    @property
    def is_telling(self) -> bool:
        named = all(x.cost <= TELLING for x in self.changes.values())
        return named and not self.leans_on_rounding

    def with_values(self, misprints: dict[int, Misprint]) -> Draft | None:
        """With these values written down, if the others can still make the claims hold."""
        task, point = self.task.without(*misprints), self.point.copy()
        point[list(misprints)] = [x.value for x in misprints.values()]
        if not task.fits(point := task.settle(point)):
            return None
        changes = {i: x for i, x in misprints.items() if i in self.task.changed}
        rounding = {i: x for i, x in misprints.items() if i not in changes and x.cost}
        return Draft(task, point, self.changes | changes, self.rounding | rounding)


def tidied(search: Search, fit: Candidate, swapped: bool = False) -> Draft:
    """The simplest values near a candidate's that still make the claims hold."""
    draft = Draft(fit.task, fit.point, {}, {})
    if swapped:
        pair = [(i, search.misfit.table[i]) for i in fit.task.changed]
        changes = {
            i: as_printed(other)._replace(cost=0.6, kind=f"swapped with {other.name}")
            for (i, _), (_, other) in zip(pair, pair[::-1], strict=True)
        }
        draft = replace(draft, task=fit.task.without(*changes), changes=changes)
    elif outright := _one_slip(search, fit):
        return outright
    options = [_finished(search, _simple_rounding(draft))]
    if draft.task.rounded and not options[0].is_telling:
        # A misprint may show only while the other values are free within their rounding.
        named = _named(search, draft, TELLING)
        if named is not draft:
            options.append(_finished(search, _simple_rounding(named)))
    return min(options, key=lambda option: option.cost)


def _one_slip(search: Search, fit: Candidate) -> Draft | None:
    """A common slip near a single change, if it fits with every other value as printed.

    A descent from the candidate may not get there: close to a threshold it loses the endemic state.
    """
    for index in fit.task.changed if len(fit.task.changed) == 1 else ():
        task = fit.task.without(index, *fit.task.rounded)
        for slip in (x for x in search.misprints[index] if x.cost <= TELLING):
            is_near = abs(slip.value - fit.point[index]) < abs(slip.value) / 2
            if is_near and task.fits(point := search.scans[index].point(slip.value)):
                return Draft(task, point, {index: slip}, {})
    return None


def _within_reach(draft: Draft, index: int, misprints: Iterable[Misprint]) -> list[Misprint]:
    low, high = draft.task.interval(draft.point, index)
    if draft.task.rounded and high - low > 0.3 * abs(high):
        # Rounding leaves so much room that some slip or other is bound to fit.
        misprints = [x for x in misprints if x.cost < 2]
    extra = min(0.2 * (high - low), 0.2 * min(abs(low), abs(high))) + _EQUAL * abs(low)
    return [x for x in misprints if low - extra <= x.value <= high + extra]


def _named(search: Search, draft: Draft, dearest: float) -> Draft:
    """Write down misprints, the likeliest first, for as long as one fits."""
    options = [
        (misprint, index)
        for index in draft.task.changed
        for misprint in _within_reach(draft, index, search.misprints[index])[:4]
        if misprint.cost <= dearest
    ]
    for misprint, index in sorted(options):
        if found := draft.with_values({index: misprint}):
            return _named(search, found, dearest)
    return draft


def _simple_rounding(draft: Draft) -> Draft:
    """Leave every rounded value as printed, or else read the fewest of them as fractions."""
    task, table = draft.task, draft.task.misfit.table
    printed = {i: as_printed(table[i]) for i in task.rounded}
    if found := (draft.with_values(printed) if printed else draft):
        return found
    simple = {i: x for i in printed for x in _fractions(draft, i)[:1] if x.value != table[i].value}
    subsets = (x for size in range(len(simple)) for x in itertools.combinations(simple, size + 1))
    first = itertools.islice(subsets, _MOST_COMBINATIONS)
    choices = [printed | {i: simple[i] for i in subset} for subset in first]
    rounded, point, count = list(printed), draft.point, len(task.changed)
    values = np.array([[x.value for x in choice.values()] for choice in choices])
    misses, stated = np.zeros(0), task.misfit.stated
    for _ in range(2 if choices else 0):  # the second time linearised at the best of the first
        jacobian = task.jacobian(point)[stated]
        residuals = np.nan_to_num(task.residuals(point)[stated])
        after = residuals[:, None] + jacobian[:, count:] @ np.log(values / point[rounded]).T
        steps = -np.linalg.lstsq(jacobian[:, :count], after, rcond=None)[0]
        misses = np.sqrt(((after + jacobian[:, :count] @ steps) ** 2).sum(axis=0) / len(stated))
        best = int(misses.argmin())
        point = task.moved(point, np.r_[steps[:, best].clip(-1, 1), np.zeros(len(rounded))])
        point[rounded] = values[best]
    drafts = (draft.with_values(choices[i]) for i in np.flatnonzero(misses < 1.5)[:8])
    return min(filter(None, drafts), key=_likely_cost, default=draft)


def _likely_cost(draft: Draft) -> float:
    """The cost so far, and that of the shortest values within reach of those still free."""
    task, cost = draft.task, draft.cost
    jacobian = task.jacobian(draft.point)[task.misfit.stated]
    for index, row in zip(task.changed, np.linalg.pinv(jacobian), strict=True):
        value = float(draft.point[index])
        reach = abs(value) * 2 * float(np.linalg.norm(row))
        misprints = decimals(value) + fractions(value - reach, value + reach)
        cost += min((x.cost for x in misprints if abs(x.value - value) <= reach), default=20)
    return cost


def _fractions(draft: Draft, index: int) -> list[Misprint]:
    printed = draft.task.misfit.table[index]
    found = fractions(printed.value - printed.play, printed.value + printed.play)
    return [x._replace(cost=_FRACTION) for x in found if x.cost < 6]


def _finished(search: Search, draft: Draft) -> Draft:
    """The draft with a short number, or a named slip, for every value that is still free."""
    draft = _named(search, draft, 3.5)
    for index in draft.task.changed:
        draft = _written(draft, index, search.misprints[index])
    for index in draft.task.rounded:
        printed = as_printed(search.misfit.table[index])
        draft = draft.with_values({index: printed}) or draft
    for index in draft.task.rounded:
        draft = _written(draft, index, [])
    return draft


def _written(draft: Draft, index: int, slips: list[Misprint]) -> Draft:
    """With the simplest value for `index` that fits."""
    printed, value = draft.task.misfit.table[index], float(draft.point[index])
    low, high = draft.task.interval(draft.point, index)
    narrow = high - low < 0.5 * abs(value)
    ends = (low, high) if narrow else (max(low, value / 1.2), min(high, value * 1.2))
    short = decimals((low + high) / 2 if narrow else value) + fractions(*ends)
    misprints = sorted(slips + short, key=lambda x: x.cost)
    misprints = [x for x in misprints if low <= x.value <= high][:6] + decimals(value)
    last = Misprint(20, f"{value:.14g}", value)
    if index in draft.task.rounded:
        near = [x for x in misprints if abs(x.value - printed.value) <= printed.play * AT_THE_EDGE]
        others = [x._replace(cost=max(x.cost - 5, 1)) for x in [*near, last]]
        misprints = [*_fractions(draft, index)[:1], *others]
    # The last is the value that fits already.
    return next(filter(None, (draft.with_values({index: x}) for x in [*misprints, last])))
