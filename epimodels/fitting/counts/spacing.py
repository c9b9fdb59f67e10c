"""What is usual among some times, and which of them are odd.

The bulk of the rows decides how far apart they are, so that no single row can move the others.
"""

from __future__ import annotations

import calendar
import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, TypeVar

import numpy as np

_NEAR = 0.02  # Gaps this close are equal, as are twelfths of a year with three decimals.
_WIDE = 5  # A gap so many times as wide as the others is odd, even where rows may be absent.
_Value = TypeVar("_Value", bound=Hashable)


def most(passes: Iterable[object]) -> bool:
    """Whether more than half pass."""
    votes = [bool(x) for x in passes]
    return 2 * sum(votes) > len(votes)


def is_bulk(passes: Sequence[bool]) -> bool:
    """Whether all pass, or at least three and two thirds do."""
    return all(passes) or sum(passes) >= max(3, 2 * len(passes) / 3)


def are_few(odd: Sequence[object], rows: int) -> bool:
    """Whether these are exceptions among so many rows."""
    return len(odd) <= max(rows / 5, rows > 3)


def usual(values: Iterable[_Value]) -> _Value:
    return Counter(values).most_common(1)[0][0]


def ends_month(date: datetime) -> bool:
    return date.day == calendar.monthrange(date.year, date.month)[1]


def to_blame(is_odd: Sequence[object]) -> list[int]:
    """The fewest rows that explain the odd steps from each row to the next.

    >>> to_blame([0, 1, 1, 0]), to_blame([1, 0, 0]), to_blame([0, 0, 1])
    ([2], [0], [3])
    """
    rows: list[int] = []
    for step in itertools.compress(itertools.count(), is_odd):
        if rows[-1:] != [step]:
            rows.append(step + 1 if step or any(is_odd[1:2]) else 0)
    return rows


class Spacing:
    """The usual step between some times, which are distinct and in order.

    Where the bulk of the dates share a day of the month or of the week, the others are strays and
    play no part. The step is then the shortest gap that is common, if all but a few gaps are
    common ones, and otherwise the shortest of all.
    """

    def __init__(self, times: Sequence[Any]) -> None:
        self.unit: str | None = None
        is_usual = np.ones(len(times), bool)
        if isinstance(times[0], datetime):
            self.unit, times, is_usual = _on_calendar(times)
        self.positions = np.array(times, float)
        """The times as numbers of the `unit`."""
        self.strays = np.flatnonzero(~is_usual)
        gaps = np.diff(self.positions[is_usual])
        ranked = np.sort(gaps)
        alike = ranked.searchsorted(gaps * (1 + _NEAR)) - ranked.searchsorted(gaps * (1 - _NEAR))
        is_common = alike >= max(2, len(gaps) / 4) + (len(gaps) > 6)  # One row makes two gaps.
        is_plain = is_common.any() and (~is_common).sum() <= max(2, len(gaps) / 4)
        self.step = float((gaps[is_common] if is_plain else gaps).min()) if gaps.size else 1.0
        self.steps = steps_in(np.diff(self.positions), self.step)
        """How many steps each gap has, or 0 if that is no whole number."""
        self.is_even = most(self.steps == 1)

    def odd_rows(self, order: Sequence[int]) -> list[int]:
        """The few rows, if any, that break the spacing of the rest.

        `order` is the position of each row in the file. Where that is the order of time, a row
        that stands in a gap and has another time is mistyped, wherever that time has put it.
        """
        if self.strays.size:
            return self.strays.tolist()
        steps, moves = self.steps, np.abs(np.diff(order))
        if not 2 * (steps == 1).sum() >= len(steps) > 2:
            return []
        widest = _WIDE * np.sort(steps)[-3]  # The two that one row can make do not count.
        is_odd = (steps == 0) | (steps > max(_WIDE, widest))
        gaps = np.flatnonzero((steps == 2) & (moves == 2) & most(moves == 1))
        is_odd[gaps], rows = False, np.argsort(order)
        odd = {int(rows[(order[i] + order[i + 1]) // 2]) for i in gaps.tolist()}
        odd |= {*to_blame(is_odd.tolist())}
        return sorted(odd) if are_few([*odd], len(order)) else []

    def first_step(self, are_absent: bool) -> float:
        """The step before the first time. Where rows `are_absent`, the usual gap may be several."""
        gaps = np.diff(self.positions)
        if len(gaps) > 2 and gaps[0] < self.step and (steps_in(gaps[:3], gaps[0]) == 1).all():
            return float(gaps[0])
        return float(gaps.min()) if are_absent and not self.strays.size else self.step


def steps_in(gaps: Any, step: float) -> Any:
    """How many steps each of an array of gaps has, or 0 if that is no whole number."""
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = gaps / step
        return np.where(np.isclose(ratios, ratios.round(), rtol=_NEAR), ratios.round(), 0)


def _on_calendar(dates: Sequence[datetime]) -> tuple[str, list[float], Any]:
    """A unit, the dates as numbers of it, and whether each falls on the usual day, if any does."""
    day = 31 if most(map(ends_month, dates)) else usual(x.day for x in dates)
    shifts = [x.day - min(day, calendar.monthrange(x.year, x.month)[1]) for x in dates]
    months = [12 * x.year + x.month + k / 31.5 for x, k in zip(dates, shifts, strict=True)]
    if is_bulk([k == 0 for k in shifts]) and len({*months}) == len(months):
        return "month", months, np.equal(shifts, 0)
    days = [(x - dates[0]) / timedelta(1) for x in dates]
    weekday = usual(x.weekday() for x in dates)
    is_usual = np.array([x.weekday() == weekday for x in dates])
    is_weekly = is_bulk(is_usual.tolist()) and (np.diff(np.compress(is_usual, days)) > 1).all()
    return "day", days, is_usual | (not is_weekly)


def runs_round(positions: Sequence[int], cycle: int) -> list[int] | None:
    """`turns`, if the rows run one way round the year."""
    pairs = list(itertools.pairwise(positions))
    for way in (1, -1):
        back = [way * (b - a) < 0 for a, b in pairs]
        gaps = [way * (b - a) % cycle for a, b in pairs]
        if all(gap < cycle / 2 for gap in itertools.compress(gaps, back)) and sum(gaps) < cycle:
            counted = [way * x for x in itertools.accumulate(back, initial=0)]
            lowest = min(counted)
            return [x - lowest for x in counted]
    return None


def turns(positions: Sequence[int], cycle: int) -> list[int] | None:
    """How many new years have begun by each of some positions in the year, if that can be told.

    Rows that run one way round the year show it. Any others begin after their widest gap, and if
    they nearly fill the year there is no telling.

    >>> turns([51, 52, 1, 2], 52), turns([1, 52, 2, 51], 52), turns([3, 1, 2], 52)
    ([0, 0, 1, 1], [1, 0, 1, 0], [0, 0, 0])
    """
    if found := runs_round(positions, cycle):
        return found
    ring = sorted(positions)
    gaps = [b - a for a, b in itertools.pairwise([ring[-1] - cycle, *ring])]
    second, widest = sorted(gaps)[-2:]
    if widest <= (second if widest == gaps[0] else max(1.5 * second, cycle / 6)):
        return None
    first = ring[gaps.index(widest)]
    return [int(x < first) for x in positions]
