"""The times, dates or periods of a table's rows, put on the model's axis of time."""

from __future__ import annotations

import calendar
import itertools
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ..core.errors import ModelError, Notice, located, quoted
from ..core.expressions.codegen import Array
from ..core.model.units import SECONDS, time_unit
from .counts.calendars import WEEKS, Moment, TimeAxis, month_span, week_span
from .counts.cells import clean, number_readings, whole_number
from .counts.dates import date_readings, read_dates
from .counts.layout import ROWS
from .counts.periods import Period, heading_kinds, month_in, week_in, words_of, year_and_number
from .counts.series import Series
from .counts.spacing import Spacing, ends_month, most, steps_in

SAME_TIME = 1e-9  # a relative difference that only the rounding of a change of unit explains
_NO_GAP = 1e-6  # as a share of a period: above rounding, and far below a day in a year
_MONTH = SECONDS["month"] / SECONDS["day"]


@dataclass(frozen=True)
class Timeline:
    """The rows in the model's unit of time, from its time 0."""

    axis: TimeAxis
    """The times as the table has them."""
    times: Array
    """The time of each row. For a period it is the end, or the first day if no cases are new."""
    beginnings: Array
    """When each row's period begins. A row that is no period has the time of the one before."""
    origin: Moment
    """Time 0 among the table's own times."""
    unit: str | None
    """The model's unit of time, if it is known."""
    first_period: float | None
    notices: list[Notice]


def timeline(
    series: Series,
    unit: str | None,
    start: object,
    incidence: bool,
    first_period: object,
    are_absent: bool,
) -> Timeline:
    """The rows of `series` in the model's time.

    Args:
        series: The rows.
        unit: The model's unit of time.
        start: The date, period or number of time 0, if the user gave one.
        incidence: Whether any column counts new cases, so that the first row needs a period.
        first_period: How long the first count covers, if the user said.
        are_absent: Whether the user says that times without cases have no row.
    """
    axis = series.axis
    # If nothing in the file says which calendar its weeks are in, that may make no difference.
    lines, failures = [], []
    for choice in filter(None, (axis, axis.other)):
        try:
            lines.append(
                _Placing(series, choice, unit, are_absent).timeline(start, incidence, first_period)
            )
        except ModelError as error:
            failures.append(error)
    if not lines:
        raise failures[0]
    if not failures and np.allclose(lines[0].times, lines[-1].times, rtol=SAME_TIME, atol=0):
        return lines[0]

    def starts_a_week(line: Timeline) -> bool:
        return line.axis.is_dated and line.origin.weekday() == line.axis.times[0].weekday()

    line = max(lines, key=starts_a_week)
    other = next(x for x in WEEKS if x != line.axis.weeks)
    message = (
        f"the times are taken to be {line.axis.calendar}, but could be {WEEKS[other]}, which "
        "fall at other times of the model. Say which with --weeks iso or --weeks cdc."
    )
    line.notices.append(Notice("assumed-weeks", message))
    return line


class _Placing:
    """Converts the times of a table, which are dates or numbers, to those of a model."""

    def __init__(self, series: Series, axis: TimeAxis, unit: str | None, are_absent: bool) -> None:
        self.series, self.axis, self.are_absent = series, axis, are_absent
        self.notices: list[Notice] = []
        self.first_row = f"{series.source}: {series.place(0)}"
        self.unit = self._model_unit(unit)
        """The model's unit of time, as a key of `SECONDS`, if it is known."""
        own = "day" if axis.is_dated else axis.unit
        self.scale = SECONDS[own] / SECONDS[self.unit] if own and self.unit else 1.0
        """The model's time in one day of a date, or in 1 of a number."""
        if axis.is_dated or axis.spans or series.options.time_unit or not self.unit:
            return
        numbers, words = f"the numbers in {quoted(series.time_name)}", words_of(series.heading)
        is_plain = all(heading_kinds(x) == {"time"} or time_unit(x) == self.unit for x in words)
        if self.scale != 1:
            self.warn(
                "converted-times",
                f"{numbers} are taken to be {own}s, and converted to the model's {self.unit}s. "
                "Say what they count with --time-unit, or call the column 'time' if they are in "
                "the model's unit.",
            )
        elif not (own or (words and is_plain)):
            self.warn(
                "assumed-time-unit",
                f"{numbers} are taken to be {self.unit}s, as the model's times are. Say what they "
                "count with --time-unit day, week, month or year.",
            )

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def _model_unit(self, unit: str | None) -> str | None:
        axis, name = self.axis, unit and time_unit(unit)
        if name or not (axis.is_dated or axis.spans or self.series.options.time_unit):
            return name or None
        own = axis.unit if axis.is_numbered or not axis.is_dated else None
        if unit is None:
            times, name = f"{own}s count as 1 each" if own else "dates count in days", own or "day"
            message = f'the model has no time_unit, so {times}. Add time_unit = "{name}".'
            self.warn("assumed-time-unit", message)
            return name
        raise ModelError(
            f"time_unit: {f'{own}s' if own else 'dates'} cannot be converted to {quoted(unit)}. "
            f"Use one of {', '.join(SECONDS)}, or give the times as numbers."
        )

    def timeline(self, start: object, incidence: bool, first_period: object) -> Timeline:
        axis = self.axis
        with located("--first-period"):
            length = None if first_period is None else self._length(first_period)
        beside = [set(numbers) for _, numbers in self.series.beside.values()]
        if start is not None:
            origin = self._given_start(clean(str(start)), incidence)
            axis = _as_weeks(axis, origin) if incidence and "end" in self.series.kinds else axis
        elif axis.is_numbered and beside and max(map(len, beside)) == 1 and not incidence:
            origin = self._given_start("0", incidence)
            self.warn(
                "assumed-start",
                f"time 0, when the initial values hold, is taken to be number 0 in "
                f"{quoted(self.series.time_name)}, {shown(origin)}. Give --start to choose it.",
            )
        elif axis.is_dated or axis.spans:
            origin = self._assumed_start(incidence, length)
        else:
            origin = 0.0
        spans = axis.spans if incidence else None
        firsts, ends = zip(*spans, strict=True) if spans else ((), axis.times)
        times, beginnings = np.split(self._elapsed([*ends, *firsts], origin), [len(ends)])
        beginnings = beginnings if spans else np.append(0.0, times[:-1])
        if times[0] < 0:
            zero = f"time 0, {shown(origin)}" if axis.is_dated else "time 0"
            raise ModelError(
                f"{self.first_row}: {shown(axis.times[0])} is before {zero}, where the model "
                "starts. Give an earlier --start, or remove the rows before it."
            )
        if spans and length is None:
            is_date = start is not None and not self._named_period(clean(str(start)))
            self._notice_first_period(shown(firsts[0]), beginnings[0], times[0], is_date)
        if len(times) > 2 and times[0] > 10 * (times[-1] - times[0]):
            self.warn(
                "late-data",
                f"the first row is at time {times[0]:g}, long after the initial values at time 0. "
                "If that is not meant, say when the model starts with --start.",
            )
        beginnings = np.maximum(beginnings, 0)
        return Timeline(axis, times, beginnings, origin, self.unit, length, self.notices)

    def _notice_first_period(self, day: str, beginning: float, end: float, is_date: bool) -> None:
        """Warn if time 0 cuts the first period, or is a date that looks one period too early."""
        opening = f"{self.first_row}: the first period begins on {day}"
        is_written_out = self.axis.is_dated and not self.axis.is_numbered
        if beginning < 0 < end:
            self.warn(
                "short-first-period",
                f"{opening}, before time 0, so its count is compared with only a part of it. Give "
                "an earlier --start.",
            )
        elif is_date and is_written_out and end and math.isclose(beginning, end / 2, rel_tol=0.06):
            self.warn(
                "assumed-periods",
                f"{opening}, one period after time 0. If it is meant to begin at time 0, give that "
                "date as --start.",
            )

    def _length(self, given: object) -> float:
        """A length of time in the model's unit, from a number or from text such as "1 week"."""
        value, word = math.nan, ""
        if isinstance(given, timedelta):
            value, word = given / timedelta(1), "day"
        elif isinstance(given, numbers.Real) and not isinstance(given, bool):
            value = float(given)
        elif match := re.fullmatch(r"(.{1,60}?) ?([^\W\d]*)", clean(str(given))):
            value, word = self._number(match[1]), match[2]
        name = time_unit(word)
        if not 0 < value < math.inf or (word and not name):
            raise ModelError(
                f"{quoted(given)} is not a length of time. Give a positive number in the model's "
                "unit, as in 7, or one with its own unit, as in '1 week'."
            )
        if name and not self.unit:
            raise ModelError(
                f"the model has no time_unit to convert {name}s to. Give the number alone."
            )
        return value * SECONDS[name] / SECONDS[self.unit] if name and self.unit else value

    def _number(self, text: str) -> float:
        """The number in an option, or NaN if there is none."""
        found = number_readings(text)
        if "," in text and len(set(found.values())) > 1:
            raise ModelError(
                f"{quoted(text)} is ambiguous. Write {found[',']:g} or {found['.']:g}."
            )
        return next(iter(found.values()), math.nan)

    def _given_start(self, text: str, incidence: bool) -> Moment:
        """Time 0 among the table's own times. A week or a month that is named begins then."""
        axis, series = self.axis, self.series
        if axis.spans and (span := self._named_period(text)):
            if not incidence:  # The row of that period is at time 0.
                return span[0] if axis.is_dated else span[1]
            if not number_readings(text) or span == axis.spans[0]:
                return span[0]
            # As among plain numbers, the row with this number would be at time 0.
            self.warn(
                "assumed-start",
                f"--start {text} is a number, so time 0 is the end of that {axis.unit}. For its "
                "beginning, give the number before, or a date.",
            )
            return span[1]
        day = whole_number(text)
        if axis.is_numbered and not axis.spans and day is not None and day <= 31:
            return axis.times[0].replace(day=1) + timedelta(day - 1)
        if axis.is_dated:
            shows_order = len(set(date_readings(text).values())) == 1
            week, weeks = week_in(text), series.options.weeks
            if week and weeks and (span := week_span(week, weeks)):
                return span[0]
            return read_dates({"--start": text}, None if shows_order else series.date_order)[0]
        with located("--start"):
            if math.isnan(value := self._number(text)) or (date_readings(text) and axis.spans):
                remedy = "Name a column of dates with --time"
                if axis.unit in ("week", "month"):
                    remedy = "Give their year with --year"
                raise ModelError(
                    f"{quoted(text)} is not a number, but the times in {series.source} "
                    f"({series.place(0)}) are {axis.calendar}. {remedy}, give the number that is "
                    "time 0, or leave --start out."
                )
        return value

    def _named_period(self, text: str) -> tuple[Moment, Moment] | None:
        """When a period begins and ends that is written as the table's are, or as their number."""
        axis = self.axis
        if not (axis.weeks or axis.unit == "month" or not axis.is_dated):
            return None
        named = (week_in if axis.unit == "week" else month_in)(text) or year_and_number(text)
        if named is None and (number := whole_number(text)) is not None and number <= 53:
            named = Period(None, number)
        if named is None:
            return None
        if not axis.is_dated:
            if named.year:
                return None
            # A number above that of the first row, such as 50 before 2, is in the year before.
            cycle = 52 if axis.unit == "week" else 12
            end = named.number - cycle * (named.number > axis.times[0] + cycle / 2)
            return end - 1, end

        def span(year: int) -> tuple[datetime, datetime] | None:
            period = Period(year, max(named.number, 1))
            found = week_span(period, axis.weeks) if axis.weeks else month_span(period)
            if found and not named.number:  # Number 0 is the one before 1.
                before = found[0] - timedelta(7) if axis.weeks else _months_before(found[:1], 1)
                return before, found[0]
            return found

        first = axis.times[0]
        years = [named.year] if named.year else range(first.year - 1, first.year + 2)
        spans = [x for x in map(span, years) if x]
        if not spans:
            raise ModelError(f"--start: there is no {axis.unit} {quoted(text)}. Give a date.")
        return min(spans, key=lambda x: abs(x[0] - first))

    def _assumed_start(self, incidence: bool, length: float | None) -> Moment:
        """The first row, or for new cases the beginning of its period."""
        axis, ends = self.axis, self.axis.times
        origin, which = ends[0], "the first date" if axis.is_dated else "the first row"
        if incidence and axis.spans:
            origin, which = axis.spans[0][1], "the end of the first period"
        try:
            if incidence and length is not None:
                which = f"{length:g} {self.unit}(s) before {which}"
                origin = self._before(origin, length)
            elif incidence and axis.spans:
                origin, which = axis.spans[0][0], "the beginning of the first period"
            elif incidence and len(ends) > 1:
                which = "one period before the first date"
                step = self.series.spacing.first_step(self.are_absent)
                if self.series.spacing.unit == "month":
                    origin = _months_before(ends, max(round(step), 1))
                else:
                    origin -= timedelta(step)
        except (OverflowError, ValueError):
            raise ModelError("there is no date before the first. Give --start.") from None
        is_beside = axis.is_numbered and axis.spans and self.series.beside
        hint = ", or --start 0 to count from the new year" if is_beside else ""
        when = f"{shown(origin)}, " if axis.is_dated else ""
        self.warn(
            "assumed-start",
            f"time 0, when the initial values hold, is taken to be {when}{which}. Give --start to "
            f"choose it{hint}.",
        )
        return origin

    def _before(self, moment: Moment, length: float) -> Moment:
        """The table's time that lies `length` of the model's time before `moment`."""
        if not self.axis.is_dated:
            return moment - length / self.scale
        months = length / self.scale / _MONTH
        if 1 / self.scale > _MONTH - 1 and math.isclose(months, round(months)):
            return _months_before([moment], round(months))
        return moment - timedelta(length / self.scale)

    def _elapsed(self, moments: Sequence[Moment], origin: Moment) -> Array:
        if not self.axis.is_dated:
            return (np.array(moments) - origin) * self.scale
        days = SECONDS[self.unit or "day"] / SECONDS["day"]
        if days >= _MONTH and (months := _months([origin, *moments])):
            return (np.array(months[1:]) - months[0]) / round(days / _MONTH)
        return np.array([(moment - origin) / timedelta(1) for moment in moments]) / days


def _as_weeks(axis: TimeAxis, origin: Moment) -> TimeAxis:
    """Dates that end weeks, as those whole weeks if time 0 is the morning on which one begins."""
    if axis.spans or not axis.is_dated or axis.times[-1].year > 9998:
        return axis
    if any((x - origin) % timedelta(7) != timedelta(6) for x in axis.times):
        return axis
    spans = [(x - timedelta(6), x + timedelta(1)) for x in axis.times]
    if not any(a[1] == b[0] for a, b in itertools.pairwise(spans)):
        return axis
    return replace(axis, calendar="weeks, by their last day", spans=spans, unit="week")


def absent_times(line: Timeline, are_expected: bool) -> Array:
    """The times of the rows that an evenly spaced table would have besides, for new cases.

    If such rows `are_expected`, the shortest gap may be the step though it is not the usual one.
    """
    times, beginnings = line.times, line.beginnings
    if len(times) < 2:
        return np.empty(0)
    if line.axis.spans:
        gaps = (beginnings[1:] - times[:-1]) / np.median(times - beginnings)
        counts = np.where(gaps > _NO_GAP, np.maximum(gaps.round(), 1), 0)
        parts = zip(times, beginnings[1:], counts.astype(int), strict=False)
        if counts.sum() > ROWS:
            return beginnings[1:][counts > 0]
        return np.concatenate([[], *(np.linspace(a, b, n + 1)[1:] for a, b, n in parts if n)])
    spacing = Spacing(line.axis.times)
    steps, gaps = spacing.steps, np.diff(spacing.positions)
    if are_expected and not spacing.strays.size:
        steps = steps_in(gaps, gaps.min())
    is_uneven = steps.sum() > ROWS or not steps.all()
    if are_expected and is_uneven and gaps.max() > 1.2 * gaps.min():
        day = shown(line.axis.times[steps.argmin() + 1])
        raise ModelError(
            f"--absent-as-zero: the gap before {day} is no small multiple of the usual one, so "
            "there is no telling which rows are absent. Add them to the file."
        )
    if steps.sum() > ROWS or (is_uneven and not spacing.is_even):
        return np.empty(0)
    parts = zip(times, times[1:], steps.astype(int), strict=False)
    return np.concatenate([[], *(np.linspace(a, b, n + 1)[1:-1] for a, b, n in parts if n > 1)])


def shown(moment: Moment) -> str:
    return str(moment).removesuffix(" 00:00:00") if isinstance(moment, datetime) else f"{moment:g}"


def _months(moments: Sequence[datetime]) -> list[int] | None:
    """The number of each one's month, if all fall on the same day of it."""
    same_day = len({x.day for x in moments}) == 1 or all(map(ends_month, moments))
    whole = same_day and len({x.time() for x in moments}) == 1
    return [12 * x.year + x.month - 1 for x in moments] if whole else None


def _months_before(moments: Sequence[datetime], count: int) -> datetime:
    """The day so many months before the first. It ends its month if most of them do."""
    first = moments[0]
    year, month = divmod(12 * first.year + first.month - 1 - count, 12)
    last = calendar.monthrange(year, month + 1)[1]
    day = last if most(map(ends_month, moments)) else min(first.day, last)
    return first.replace(year, month + 1, day)
