"""Whether another column of a table holds times, and in which rows those disagree with its own.

The column is tried as each thing that it could be: dates, the weeks, months or years of the
calendar, or a count of time from any beginning. The one that suits the most rows is what it is.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from .calendars import WEEKS, TimeAxis, week_of
from .cells import number_readings, whole_number
from .dates import ORDERS, date_readings
from .periods import (
    TIMES,
    Period,
    are_years,
    day_readings,
    heading_kinds,
    is_label,
    is_year,
    month_in,
    range_readings,
    week_in,
    words_of,
    year_and_number,
)
from .spacing import Spacing, are_few, most, to_blame, usual

_UNEVEN = 0.12  # A month may be this much longer than another.


def looks_like_times(name: str, cells: Sequence[str]) -> bool:
    """Whether a column's cells, or a heading that speaks of nothing else, show it to hold times."""
    cells, kinds = [*filter(None, cells)], heading_kinds(name)
    is_named = kinds & {*TIMES, "start", "end"} and all(
        heading_kinds(x) - {"count"} for x in words_of(name)
    )
    # Under "SE", numbers that are no weeks are rather standard errors, or the cases of Sergipe.
    could_be = (
        "date" in kinds
        or is_year(x)
        or whole_number(x) in range(54)
        or year_and_number(x)
        or not number_readings(x)
        for x in cells
    )
    if is_named and most(could_be) and most(any(map(str.isdigit, x)) for x in cells):
        return True
    return most(map(is_label, cells)) or ("count" not in kinds and are_years(cells))


class Comparison:
    """The times of a table, against which its other columns are held."""

    def __init__(self, axis: TimeAxis) -> None:
        self.axis = axis

    def disagreeing(self, name: str, cells: Sequence[str]) -> list[int]:
        """The rows in which this column, read in the way that suits it best, has another time."""
        fewest = [i for i, x in enumerate(cells) if x]
        for agree in self._readings(heading_kinds(name), cells):
            odd = [i for i, x in enumerate(agree) if cells[i] and not x]
            if not (fewest := min(fewest, odd, key=len)):
                break
        return fewest

    def is_like(self, name: str, cells: Sequence[str]) -> bool:
        """Whether a column agrees with the times in too many rows for that to be chance."""
        is_varied = len({*cells}) > 3 and most(cells)
        return is_varied and are_few(self.disagreeing(name, cells), len(cells))

    def _readings(self, kinds: set[str], cells: Sequence[str]) -> Iterator[Sequence[object]]:
        """For each thing that the column could be, whether each row agrees."""
        are_labels = most(map(is_label, filter(None, cells)))
        periods = [*map(_period, cells)]
        if self.axis.is_dated:
            for order in ORDERS if are_labels else ():
                yield self._as_dates(kinds, cells, order)
            units = {"week", "year", *kinds}  # Small counts may be like months or days by chance.
            if are_labels or most(x and x.year for x in periods):
                units.add("month")
            for unit, own in self._calendar:
                if unit in units:
                    yield [x in (y, (None, y.number)) for x, y in zip(periods, own, strict=True)]
        has_calendar = are_labels or most(x and x.year for x in periods)
        if not (self.axis.is_dated and has_calendar) and (kinds & TIMES or are_labels):
            for order in ORDERS if are_labels else ORDERS[:1]:
                values = [_value(cell, x, order) for cell, x in zip(cells, periods, strict=True)]
                first = next((x for x in values if x is not None), 0)
                # Beside dates, weeks that begin at 7 claim to be those of the calendar.
                if not self.axis.is_dated or first <= 1 or not kinds & {"week", "month", "year"}:
                    yield self._as_count(values)

    @functools.cached_property
    def _calendar(self) -> list[tuple[str, list[Period]]]:
        """Each way to give the rows a week, a month, a year or a day, by one of their days."""
        days = [self.axis.times]
        if spans := self.axis.spans:
            days += [[a + (b - a) / 2 for a, b in spans], [b - timedelta(1) for _, b in spans]]
        middles = days[1:2] if self.axis.unit == "week" else days[:2]
        weeks = [[week_of(x, calendar) for x in dates] for dates in middles for calendar in WEEKS]
        months = [[Period(x.year, x.month) for x in dates] for dates in days]
        return [
            *(("week", periods) for periods in weeks),
            *(("month", periods) for periods in months),
            *(("year", [Period(None, x.year or 0) for x in periods]) for periods in months + weeks),
            *(("day", [Period(None, x.day) for x in dates]) for dates in days),
        ]

    def _as_dates(self, kinds: set[str], cells: Sequence[str], order: str) -> list[bool]:
        """A date lies in its row's period. A first or last day may keep a distance from it."""
        times = self.axis.times
        days = [_day(cell, time, order) for cell, time in zip(cells, times, strict=True)]
        shifts = [day and (day - time).days for day, time in zip(days, times, strict=True)]
        is_edge = kinds & {"start", "end"} or most(map(range_readings, cells[:9]))
        allowed = {0, usual(shifts) if is_edge else 0} - {None}
        lengths = [(b - a).days for a, b in self.axis.spans or zip(times, times, strict=True)]
        return [x in allowed or x in range(n) for x, n in zip(shifts, lengths, strict=True)]

    def _as_count(self, values: Sequence[float | None]) -> list[bool]:
        """A count of time keeps its pace, or in a longer unit never falls. It may start anew."""
        rows = [(i, x) for i, x in enumerate(values) if x is not None]
        pairs, times = [*itertools.pairwise(rows)], self._positions
        paces = [(b - a) / (times[j] - times[i]) for (i, a), (j, b) in pairs]
        pace = usual(float(f"{x:.3g}") for x in paces) if paces else 0
        is_odd = [
            (abs(x / pace - 1) > _UNEVEN if pace > 0 else x < 0) and not b <= 1 < 6 <= a
            for x, ((_, a), (_, b)) in zip(paces, pairs, strict=True)
        ]
        odd = {rows[k][0] for k in to_blame(is_odd)}
        return [x is not None and i not in odd and pace >= 0 for i, x in enumerate(values)]

    @functools.cached_property
    def _positions(self) -> list[float]:
        return Spacing(self.axis.times).positions.tolist()


@functools.lru_cache(maxsize=4096)
def _period(cell: str) -> Period | None:
    if (number := whole_number(cell)) is not None and number < 1e5:
        return Period(None, number)
    return week_in(cell) or month_in(cell) or year_and_number(cell)


def _day(cell: str, near: datetime, order: str) -> datetime | None:
    """The date in a cell, or the first of its range. One without a year is the nearest."""
    if date := date_readings(cell).get(order):
        return date.replace(hour=near.hour, minute=near.minute, second=near.second)
    if day := day_readings(cell).get(order) or range_readings(cell).get(order, [None])[0]:
        with contextlib.suppress(ValueError):
            year = day.year or near.year + round((near.month - day.month) / 12)
            return near.replace(year, day.month, day.day)
    return None


def _value(cell: str, period: Period | None, order: str) -> float | None:
    """A cell as a number that grows with time."""
    if period:
        return period.number
    if date := date_readings(cell).get(order):
        return (date - datetime.min) / timedelta(1)
    return next(iter(number_readings(cell).values()), None)
