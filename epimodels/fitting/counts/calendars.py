"""What a column of times means: numbers, dates, or periods such as weeks and months.

One cell seldom settles that. ``2024-03`` is a week or a month, and ``Mar 14`` is a day or a month.
So the column is read as a whole, with its heading and the columns beside it. What stays open is
asked of the user, or is taken one way with a warning.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

import epiweeks

from ...core.errors import ModelError, quoted
from .cells import number_readings, unmarked, whole_number
from .dates import ORDERS, date_readings, read_dates, usual_orders
from .layout import named
from .periods import (
    POSITIONS,
    UNITS,
    Day,
    Period,
    day_readings,
    month_in,
    range_readings,
    short_year_and_number,
    week_in,
    year_and_number,
)
from .spacing import are_few, is_bulk, most, runs_round, turns, usual

WEEKS = {"iso": "ISO weeks, from Monday", "cdc": "epidemiological weeks, from Sunday"}
SERIAL_ZERO = datetime(1899, 12, 30)  # day 0 of the usual calendar of spreadsheets
_SERIALS = (10_000, 80_000)
_Found = TypeVar("_Found")
Moment = Any
"""A time as a table has it. Those of one table are all floats, or all ``datetime`` objects."""


@dataclass(frozen=True)
class TimeAxis:
    """The time of each row, as a number or a ``datetime``."""

    times: Sequence[Moment]
    """A period is given by its first day, or by its number if its year is unknown."""
    calendar: str
    """What the times are, in words."""
    spans: Sequence[tuple[Moment, Moment]] | None = None
    """When each row's period begins and ends, if the rows are periods."""
    unit: str | None = None
    """The length of such a period, or the unit that the heading gives to plain numbers."""
    weeks: str | None = None
    """The calendar of weeks, as a key of `WEEKS`."""
    other: TimeAxis | None = None
    """The times in the other calendar of weeks, where nothing settles which is meant."""
    date_order: str | None = None
    is_numbered: bool = False
    """Whether the times are written as bare numbers, such as 40 or 202340."""

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times[0], datetime)

    def reordered(self, order: Sequence[int]) -> TimeAxis:
        return replace(
            self,
            times=[self.times[i] for i in order],
            spans=self.spans and [self.spans[i] for i in order],
            other=self.other and self.other.reordered(order),
        )


def week_span(period: Period, weeks: str) -> tuple[datetime, datetime] | None:
    """When a week begins and ends, or None if the year has no such week in that calendar."""
    try:
        week = epiweeks.Week(period.year or 0, period.number, weeks)
    except ValueError:
        return None
    first = datetime(*week.startdate().timetuple()[:3])
    return first, first + timedelta(7)


def month_span(period: Period) -> tuple[datetime, datetime] | None:
    if not (period.year and 1 <= period.number <= 12):
        return None
    first = datetime(period.year, period.number, 1)
    return first, _next_month(first)


def week_of(day: datetime, weeks: str) -> Period:
    """The week of a day. It belongs to the year of its fourth day, in either calendar."""
    fourth = day.toordinal() + 3 - (day.weekday() + (weeks == "cdc")) % 7
    middle = datetime.fromordinal(min(max(fourth, 1), datetime.max.toordinal()))
    return Period(middle.year, (middle.timetuple().tm_yday + 6) // 7)


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, with all else that bears on its meaning."""

    kinds: frozenset[str]
    """What its heading says. A unit from the user replaces the heading's, and adds "number"."""
    cells: Mapping[str, str]
    """Each cell under its place, in the file's order."""
    numbers: Callable[[], list[float]]
    """Reads the cells as plain numbers."""
    warn: Callable[[str, str], object]
    years: Sequence[int] | None = None
    """From a column of years beside it."""
    months: Sequence[int] | None = None
    week_numbers: Sequence[int] | None = None
    dates: Sequence[datetime | None] | None = None
    """From a column of dates beside it, each of which may lie in its row's week."""
    last_days: Sequence[datetime] | None = None
    """From a column of the dates on which periods end."""
    year: int | None = None
    """Of the earliest row, as the user gave it."""
    title_year: int | None = None
    weeks: str | None = None
    date_order: str | None = None
    serial_zero: datetime = SERIAL_ZERO

    def read(self) -> TimeAxis:
        """The first reading that suits the column."""
        for reading in (self._weeks, self._ranges, self._months, self._pairs, self._days):
            if axis := reading():
                return axis
        if sum(map(bool, self._as_dates)) >= len(self.cells) / 2:
            return self._dates()
        return self._numbered_periods() or self._numbers()

    @functools.cached_property
    def _as_dates(self) -> list[dict[str, datetime]]:
        return [date_readings(cell) for cell in self.cells.values()]

    def _cell(self, row: int) -> str:
        """The start of a message about one cell."""
        place, cell = next(itertools.islice(self.cells.items(), row, None))
        return f"{place}: {quoted(cell)}"

    def _require(self, passes: Iterable[object], problem: str) -> None:
        """Refuse the first cell that does not pass."""
        for row, is_right in enumerate(passes):
            if not is_right:
                raise ModelError(f"{self._cell(row)} {problem}")

    def _all(self, reader: Callable[[str], _Found | None], like: str = "") -> list[_Found]:
        """What `reader` finds in every cell, or nothing.

        With `like`, which says what it finds, a few cells that differ from the rest are an error.
        """
        found, allowed = [], (len(self.cells) - 1) // 2 if like else 0
        for cell in self.cells.values():
            found.append(reader(cell))
            allowed -= not found[-1]
            if allowed < 0:
                return []
        self._require(found, f"is not {like}, as the other times are. Write them all alike.")
        return [x for x in found if x]

    def _weeks(self) -> TimeAxis | None:
        found = self._all(week_in, "a week")
        is_iso = most(re.fullmatch(r"\d{4}-?w\d\d?", x.casefold()) for x in self.cells.values())
        return self._week_axis(found, "iso" if is_iso else "cdc", is_iso) if found else None

    def _months(self) -> TimeAxis | None:
        found = self._all(month_in)
        readings = [*map(day_readings, self.cells.values())] if found else []
        days = [x["dmy"].position for x in readings if "dmy" in x]
        if (
            days
            and are_few([x for x in readings if not x], len(found))
            and "month" not in self.kinds
        ):
            # As days, jan/16 and fev/16 are a month apart. As months, Mar 14 and Mar 21 are years.
            gaps = sorted(_gaps(12 * (x.year or 0) + x.number for x in found))
            as_months = sum(gaps[:-1] if len(gaps) > 4 else gaps)  # One year may be mistyped.
            as_days = POSITIONS - max(_gaps([*days, min(days) + POSITIONS]))
            if as_months >= min(0.8 * as_days, 10 * len(gaps)):
                return None
        if not found and not most(map(day_readings, self.cells.values())):
            found = self._all(month_in, "a month")
        return self._month_axis(found) if found else None

    def _pairs(self) -> TimeAxis | None:
        """A year and a number in one cell, as in 202403 or 2024-03.

        The heading decides between weeks and months if it names either. Otherwise they are months
        if a 12 is followed by a 1, and weeks if they go on beyond 12. Failing that, 2024-03 is a
        month and 202403 a week, with a warning.
        """
        cells = [unmarked(x) for x in self.cells.values()]
        units = self.kinds & {"week", "month"}
        are_numbers = all(map(number_readings, cells))
        is_expected = units or self.weeks or not most(map(number_readings, cells))
        found = self._all(year_and_number, "a year with a week or a month" if is_expected else "")
        if not found and len(units) == 1 and "date" not in self.kinds:
            found = short_year_and_number(cells, units == {"week"})
        if not found:
            return None
        if len(found) > 1 and all(((x.year or 0) + 1) % 100 == x.number for x in found):
            if are_numbers and not is_expected:
                return None
            raise ModelError(
                f"{self._cell(0)} is a season that spans two years. Write the first and last day "
                "of each in two columns, 'start' and 'end', or number the seasons."
            )
        steps = itertools.pairwise(sorted(found))
        ends = {a.number for a, b in steps if b == ((a.year or 0) + 1, 1)}
        if are_numbers and not is_expected:
            is_decimal = any(whole_number(x) is None for x in cells)
            is_foreign = self.kinds & UNITS - {"year"} or not all(x.number for x in found)
            if is_foreign or (is_decimal and not ends & {12, 52, 53}):
                return None
        numbers = [x.number for x in found]
        late = [row for row, number in enumerate(numbers) if number > 12]
        if self.weeks or units == {"week"}:
            is_weekly = True
        elif units == {"month"} or (12 in ends and 13 not in numbers):
            is_weekly = False
        elif len(late) > 1 or 13 in numbers or ends & {52, 53} or len(late) == len(found):
            is_weekly = True
        else:
            is_weekly = are_numbers or bool(late)
            taken, other = ("week", "month") if is_weekly else ("month", "week")
            self.warn(
                "week-or-month",
                f"{self._cell(late[0] if late else 0)} is read as a {taken}. If the times are "
                f"{other}s, give --time-unit {other}.",
            )
        is_like_iso = (
            most(re.match(r"\d{4}-", x) for x in cells) and "epidemiological" not in self.kinds
        )
        likely = "iso" if is_like_iso else "cdc"
        axis = self._week_axis(found, likely) if is_weekly else self._month_axis(found)
        return replace(axis, is_numbered=are_numbers)

    def _numbered_periods(self) -> TimeAxis | None:
        """The bare numbers of weeks, months or days, if their year is known or comes to an end."""
        numbers = [x for x in map(whole_number, self.cells.values()) if x is not None]
        if len(numbers) < len(self.cells):
            return None
        units = self.kinds & UNITS
        is_monthly = units - {"year"} == {"month"}
        cycle = 12 if is_monthly else 53
        years = self.years or ()
        count_on, has_several_years = _counts_on(numbers, years), len({*years}) > 1
        start_again = 1 in numbers and has_several_years and not count_on
        beyond = [x for x in numbers if x > cycle]  # One alone is mistyped, unless it counts on.
        if beyond[1:] or (cycle + 1 in beyond and not start_again):
            return None
        if self.months:
            if _counts_on(numbers, self.months) or not (self.years or len({*self.months}) > 1):
                return None
            days = [Day(None, *x) for x in zip(self.months, numbers, strict=True)]
            return TimeAxis(self._dated(days), "dates", is_numbered=True)
        if not (is_monthly or units <= {"week", "year"}):
            return None
        has_year = bool(units - {"year"} or self.weeks) and bool(self.years or self.year)
        if count_on or (min(numbers) == 0 and not has_several_years):
            has_year = False
        may_wrap = not (has_year or beyond) and (is_monthly or "week" in units or max(numbers) > 51)
        cycle = 12 if is_monthly else max(52, *numbers)
        if not (has_year or (may_wrap and any(self._turns(numbers, cycle)))):
            return None
        found = [Period(None, x) for x in numbers]
        axis = self._month_axis(found) if is_monthly else self._week_axis(found, "cdc")
        return replace(axis, is_numbered=True)

    def _turns(self, positions: list[int], cycle: int) -> list[int]:
        """How many new years have begun by each row, where the times have no year."""
        later = turns(positions, cycle)
        if self.title_year and not self.year and not runs_round(positions, cycle):
            return [0] * len(positions)
        is_sure = later is not None and (not any(later) or runs_round(positions, cycle))
        later = later or [0] * len(positions)
        counted = [x + cycle * k for x, k in zip(positions, later, strict=True)]
        if not is_sure and max(counted) - min(counted) > cycle / 2:
            self.warn(
                "assumed-year",
                f"{self._cell(counted.index(min(counted)))} is taken to be the earliest time, "
                "since the rows have no year and are in no order. If it is not, put them in order "
                "or add a column of years.",
            )
        return later

    def _with_years(self, periods: list[Period], cycle: int) -> list[Period]:
        """The periods, each with its year if the file or the user gives one."""
        if any(x.year for x in periods):
            self._require((x.year for x in periods), "has no year, but others have. Add it.")
        elif self.years:
            periods = [Period(y, x.number) for y, x in zip(self.years, periods, strict=True)]
        elif year := self.year or self.title_year:
            later = self._turns([x.number for x in periods], cycle)
            return [Period(year + k, x.number) for k, x in zip(later, periods, strict=True)]
        else:
            return periods
        # A week at the turn of the year is often given the year of its season, or of its first day.
        steps = [b.number - a.number for a, b in itertools.pairwise(periods)]
        for way in (1, -1):
            for row, (a, b) in enumerate(itertools.pairwise(periods), 1):
                is_turn = a.year == b.year and way * (a.number - b.number) >= min(cycle, 52) - 1
                if is_turn and steps.count(way) > len(steps) / 2:
                    raise ModelError(
                        f"{self._cell(row)} comes next to number {a.number} in "
                        f"{[*self.cells][row - 1]}, as at the turn of a year, but both have the "
                        f"year {a.year}. Give each row its own year, or sort the rows if that is "
                        "meant."
                    )
        return periods

    def _without_year(self, periods: list[Period], unit: str, cycle: int) -> TimeAxis:
        later = self._turns([x.number for x in periods], cycle)
        times = [float(x.number + cycle * k) for k, x in zip(later, periods, strict=True)]
        if any(later) and cycle == 52:
            self.warn(
                "assumed-weeks",
                "the weeks start again in a new year, and the old one is taken to have had 52. "
                "Give the year of the earliest row with --year to settle that.",
            )
        return TimeAxis(times, f"{unit}s, without a year", [(x - 1, x) for x in times], unit)

    def _month_axis(self, periods: list[Period]) -> TimeAxis:
        self._require(
            (1 <= x.number <= 12 for x in periods),
            "is not a month. Correct it, or if the times are weeks, give --time-unit week.",
        )
        periods = self._with_years(periods, 12)
        if periods[0].year is None:
            return self._without_year(periods, "month", 12)
        spans = [span for x in periods if (span := month_span(x))]
        return TimeAxis([x[0] for x in spans], "months", spans, "month")

    def _week_axis(self, given: list[Period], likely: str, is_sure: bool = False) -> TimeAxis:
        """The weeks in the calendar that the user, the file or else `likely` says.

        In both calendars week 1 is the first with four days in the new year. A year may have 53
        weeks in only one, as 2014 does in Sunday weeks and 2015 in ISO weeks. So the evidence is a
        week 53, a heading with ISO, KW, CDC or MMWR, dates beside the weeks, or the spelling
        2024-W03.

        Without any, the fit takes the calendar in which its start is the first day of a week, or
        else the one with no week missing, and warns if the choice matters. The last resort is
        `likely`, which is ISO for 2024-03, unless the heading is a word such as SE, and Sunday
        weeks for the rest.
        """
        self._require(
            (1 <= x.number <= 53 for x in given),
            "is not a week, since those run from 1 to 53. Correct it, or write the date on which "
            "each week starts, under 'week start'.",
        )
        cycle = max(52, *(x.number for x in given))
        periods = self._with_years(given, cycle)
        if periods[0].year is None:
            return self._without_year(periods, "week", cycle)
        choices = [self.weeks] if self.weeks else sorted(WEEKS, key=lambda x: x != likely)
        axes = []
        for weeks in choices:
            spans = [span for x in periods if (span := week_span(x, weeks))]
            if len(spans) == len(periods):
                axes.append(TimeAxis([x[0] for x in spans], WEEKS[weeks], spans, "week", weeks))
        if not axes:
            row = next(i for i, x in enumerate(periods) if not week_span(x, choices[0]))
            year = periods[row].year
            problem = f"{self._cell(row)} is week 53, which {year} did not have"
            if not (given[0].year or self.years or self.year):
                message = f"{problem}. It is read as the week after 52; remove it if it is not."
                self.warn("assumed-weeks", message)
                return self._without_year(given, "week", cycle)
            others = [x for x in WEEKS if week_span(periods[row], x)]
            raise ModelError(
                f"{problem} among {WEEKS[choices[0]]}. Give --weeks {others[0]}, or correct it."
                if others
                else f"{problem}. Correct the week or the year."
            )
        axes = [x for x in axes if x.weeks in self.kinds] or axes
        for days in (range(7), [0], [6]):
            hits = [self._dates_on(x, days) for x in axes]
            axes = [
                x for x, n in zip(axes, hits, strict=True) if n == max(hits) > len(given) / 2
            ] or axes
        if len(axes) == 1:
            return axes[0]
        axes.sort(key=lambda x: max(x.times) - min(x.times))  # the one with no week missing
        return axes[0] if is_sure and axes[0].weeks == likely else replace(axes[0], other=axes[1])

    def _dates_on(self, axis: TimeAxis, days: Sequence[int]) -> int:
        """How many dates in the table fall on one of these days of their row's week, from 0."""
        pairs = zip(self.dates or (), axis.times, strict=False)
        return sum((date - first).days in days for date, first in pairs if date)

    def _ranges(self) -> TimeAxis | None:
        found = self._all(range_readings)
        if not found and not all(self._as_dates):
            found = self._all(range_readings, "a range of days")
        if not found:
            return None
        lasts = {next(iter(x.values()))[1] for x in found}
        if all(self._as_dates) and len(lasts) <= (len(found) + 1) / 2 and len(found) > 1:
            return None  # Mar 7-13 and Mar 8-13 are days of 2013.
        orders = self._orders(found)
        short = [x for x in orders if all((y[x][1].month - y[x][0].month) % 12 <= 1 for y in found)]
        order = self._one_order(found, short or orders)
        spans, firsts = [], self._dated([x[order][0] for x in found])
        for row, first in enumerate(firsts):
            last = found[row][order][1]
            year = last.year or first.year + (last.month < first.month)
            end = self._date(row, last._replace(year=year), firsts) + timedelta(1)
            spans.append((first, end))
        return self._range_axis(spans, order)

    def _range_axis(self, spans: list[tuple[datetime, datetime]], order: str | None) -> TimeAxis:
        """Periods of any length, each from the start of its first day to the end of its last."""
        self._require((first < end for first, end in spans), "ends before it begins. Correct it.")
        if most(a[1] - b[0] == timedelta(1) for a, b in itertools.pairwise(sorted(spans))):
            spans = [(first, end - timedelta(1)) for first, end in spans]  # as in 7-14 and 14-21
        for a, b in itertools.pairwise(sorted(spans)):
            if a[1] > b[0] and a != b:
                raise ModelError(
                    f"{self._cell(spans.index(b))} overlaps the range in "
                    f"{[*self.cells][spans.index(a)]}. Correct one of them."
                )
        odd = [row for row, (first, end) in enumerate(spans) if end - first != timedelta(7)]
        unit = "week" if are_few(odd, len(spans)) else None
        if unit and odd:
            (first, end), places = spans[odd[0]], [*self.cells]
            rest = named([places[row] for row in odd[1:]])
            self.warn(
                "odd-time",
                f"{self._cell(odd[0])} is a range of {(end - first).days} day(s) among weeks"
                f"{rest and f', and no week is in {rest} either'}. It is used as it stands, so "
                "correct it if it is mistyped.",
            )
        return TimeAxis([x[0] for x in spans], "ranges of days", spans, unit, date_order=order)

    def _days(self) -> TimeAxis | None:
        """Days without a year. ``24.03`` is one only if something speaks against a decimal.

        That may be a year from the user, a heading such as "date", a leading zero in any cell, or
        decimals that would be several months under a heading that does not say "time".
        """
        cells = [unmarked(x) for x in self.cells.values()]
        if all(map(number_readings, cells)):
            days = [x for x in cells if day_readings(x)]
            are_most = are_few([x for x in cells if not day_readings(x)], len(cells))
            if not (are_most and self._are_no_decimals(days, [*map(day_readings, days)])):
                return None
            found = self._all(day_readings, "a day and a month")
            orders = self._orders(found)[:1]
        elif found := self._all(day_readings, "a day and a month"):
            orders = self._orders(found)
        else:
            return None
        order = self._one_order(found, orders)
        dates = self._dated([x[order] for x in found])
        return self._dated_rows(TimeAxis(dates, "dates", date_order=order))

    def _are_no_decimals(self, cells: list[str], found: list[dict[str, Day]]) -> bool:
        if "number" in self.kinds:
            return False
        is_padded = all(re.fullmatch(r"\d+\D\d\d", x) for x in cells)
        is_named = "date" in self.kinds
        if self.year or (is_padded and is_named) or any(re.match(r"0\d|.*\.$", x) for x in cells):
            return True
        if not ((is_padded or is_named) and all("dmy" in x for x in found)):
            return False
        if len({x["dmy"].month for x in found}) > 1 and not self.kinds & {"time", *UNITS} - {"day"}:
            return True
        if is_named or "day" in self.kinds:
            self.warn(
                "ambiguous-number",
                f"{self._cell(0)} is read as a decimal, but could be a day and a month. If it is, "
                "give the year with --year; if not, give --time-unit.",
            )
        return False

    def _orders(self, found: Sequence[Mapping[str, object]]) -> list[str]:
        """The orders of day and month under which every cell has a reading."""
        given = "mdy" if self.date_order == "ymd" else self.date_order
        return usual_orders(self.cells, found, [given] if given else ["dmy", "mdy"])

    def _one_order(self, found: Sequence[Mapping[str, object]], orders: list[str]) -> str:
        self._require(
            (x[orders[0]] == x[orders[-1]] for x in found),
            "is ambiguous, and no other date settles it. Give --date-order dmy if the day comes "
            "first, or --date-order mdy (date_order= in Python).",
        )
        return orders[0]

    def _dated(self, days: list[Day]) -> list[datetime]:
        """The days as dates, in the year that the file or the user gives."""
        if not all(x.year for x in days):
            known = [i for i, x in enumerate(days) if x.year]
            later = self._turns([x.position for x in days], POSITIONS)
            year = (days[known[0]].year or 0) - later[known[0]] if known else self.year
            if not (self.years or (year := year or self.title_year)):
                raise ModelError(
                    f"{self._cell(0)} has no year. Which year is meant? Give that of the earliest "
                    "row with --year (year= in read_counts), or write it in each cell."
                )
            years = self.years or [(year or 0) + k for k in later]
            days = [x._replace(year=x.year or y) for x, y in zip(days, years, strict=True)]
        return [self._date(row, day, days) for row, day in enumerate(days)]

    def _date(self, row: int, day: Day, firsts: Sequence[Day | datetime]) -> datetime:
        """One day as a date. Its year may follow from the earliest of the rows' `firsts`."""
        try:
            return datetime(min(day.year or 0, 9998), day.month, day.day)
        except ValueError:
            problem = f"{self._cell(row)} is not a day of {day.year}. Correct it, or the year."
            (year, *_), place = min(
                ((x.year, x.month, x.day), y) for x, y in zip(firsts, self.cells, strict=True)
            )
            if year != day.year and not self.years:
                problem += f" The earliest row is taken to be {place}, in {year}."
            raise ModelError(problem) from None

    def _dates(self) -> TimeAxis:
        found = read_dates(self.cells, self.date_order)
        pairs = list(zip(self._as_dates, found, strict=True))
        suit = [x for x in ORDERS if all(read.get(x) == day for read, day in pairs)]
        order = self.date_order or (suit[0] if len(suit) == 1 else None)
        return self._dated_rows(TimeAxis(found, "dates", date_order=order))

    def _dated_rows(self, axis: TimeAxis) -> TimeAxis:
        """The dates, as periods if the table says that each is the first day of one."""
        days, kinds = sorted(set(axis.times)), self.kinds
        if days[-1].year > 9997:
            return axis
        if "start" in kinds and self.last_days and max(self.last_days).year < 9999:
            spans = [(a, b + timedelta(1)) for a, b in zip(axis.times, self.last_days, strict=True)]
            return self._range_axis(spans, axis.date_order)
        gaps = {(b - a).days for a, b in itertools.pairwise(days)}
        is_monthly = "month" in kinds or ("start" in kinds and gaps & {28, 29, 30, 31})
        if is_monthly and is_bulk([x == datetime(x.year, x.month, 1) for x in days]):
            unit, after = "month", _next_month
        elif self._begin_weeks(axis.times, 7 in gaps):
            unit, after = "week", lambda day: day + timedelta(7)
        else:
            return axis
        # A period ends where the next begins, which may be on an odd date, unless rows are absent.
        ends = {a: b for a, b in itertools.pairwise(days) if b < after(after(a))}
        spans = [(x, ends.get(x) or after(x)) for x in axis.times]
        return replace(axis, calendar=f"{unit}s, by their first day", spans=spans, unit=unit)

    def _begin_weeks(self, days: Sequence[datetime], are_close: bool) -> bool:
        """Whether the heading, or the weeks' numbers beside the dates, say that each begins one."""
        weekday = usual(x.weekday() for x in days)
        if not is_bulk([x.weekday() == weekday for x in days]) or len({x.time() for x in days}) > 1:
            return False
        if "start" in self.kinds:
            return are_close or "week" in self.kinds
        weeks = {0: "iso", 6: "cdc"}.get(weekday)
        if not (are_close and weeks and self.week_numbers):
            return False
        return most(
            week_of(x, weeks).number == n for x, n in zip(days, self.week_numbers, strict=True)
        )

    def _numbers(self) -> TimeAxis:
        numbers = map(number_readings, self.cells.values())
        self._require(numbers, "is not written as the other times are. Write them all alike.")
        times = self.numbers()
        are_serials = [_SERIALS[0] < x < _SERIALS[1] for x in times]
        if "date" in self.kinds and most(are_serials):
            self._require(are_serials, "is not a day's number, as the others are. Correct it.")
            found = [self.serial_zero + timedelta(days) for days in times]
            self.warn(
                "serial-dates",
                f"the dates are read as a spreadsheet's day numbers: {times[0]:g} is "
                f"{found[0]:%Y-%m-%d}. If they count from time 0, give --time-unit day.",
            )
            return self._dated_rows(TimeAxis(found, "dates, as a spreadsheet's day numbers"))
        units = self.kinds & UNITS
        unit = min(units) if len(units) == 1 else None
        return TimeAxis(times, f"numbers of {unit}s" if unit else "numbers", unit=unit)


def _next_month(day: datetime) -> datetime:
    year, month = divmod(12 * day.year + day.month, 12)
    return datetime(year, month + 1, 1)


def _counts_on(numbers: Sequence[int], larger: Sequence[int]) -> bool:
    """Whether days or weeks count on from the first, as a `larger` unit beside them moves on."""
    pairs = list(itertools.pairwise(sorted(zip(numbers, larger, strict=False))))
    moves = [(b - a, (later - one) % 12) for (a, one), (b, later) in pairs if one != later]
    return (1, 1) in moves and all(step > 0 and move == 1 for step, move in moves)


def _gaps(values: Iterable[int]) -> list[int]:
    return [b - a for a, b in itertools.pairwise(sorted(values))]
