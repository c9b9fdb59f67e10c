"""The counts that a fit is held to, each with the time or the period that it covers."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ..core.errors import ModelError, Notice, located, quoted
from ..core.expressions.codegen import Array
from .counts.calendars import TimeAxis
from .counts.layout import named
from .counts.periods import words_of
from .counts.series import Series
from .counts.spacing import most
from .repeating import option, repeating
from .timeline import SAME_TIME, Timeline, absent_times, shown, timeline


@dataclass(frozen=True)
class Counting:
    """What the user says about the counts. The fields but the first are arguments of `fit`."""

    are_whole: bool
    """Whether the loss is a law of counts, which needs whole numbers from 0."""
    cumulative: Sequence[str]
    accumulate: bool
    first_period: float | str | None
    absent_as_zero: bool


@dataclass(frozen=True)
class TableInterpretation:
    """How a table of counts was read."""

    source: str
    time_columns: tuple[str, ...]
    """There are none in a wide table, whose header holds the times."""
    calendar: str
    rows: int
    first: str
    last: str
    """The last time, or the last day of the last period."""
    covers: Mapping[str, str]
    """What each count covers, for each observed column."""
    left_out: Mapping[str, tuple[str, ...]]
    """The places of the rows that were not used, under the reason."""
    remarks: tuple[str, ...]
    options: tuple[str, ...] = ()
    """The words of a command that give this reading again, with each guess as an option."""


@dataclass(frozen=True)
class Observations:
    """The counts at the model's times, and the date of its time 0 if they have dates."""

    times: Array
    values: Array
    """A row for each observed column, with NaN where there is no count."""
    beginnings: Array
    """When the period of each of the `values` begins, if it counts new cases."""
    start: datetime | None
    interpretation: TableInterpretation
    notices: list[Notice]

    @functools.cached_property
    def since(self) -> Array | None:
        """The `beginnings`, or None if each period begins where the one before it ends."""
        return None if (self.beginnings == np.append(0, self.times[:-1])).all() else self.beginnings


def observations(
    series: Series,
    is_incidence: Mapping[str, bool],
    unit: str | None,
    start: object,
    counting: Counting,
) -> Observations:
    """The columns of a table that are observed, on the model's time axis.

    Args:
        series: The table.
        is_incidence: For each observed column, whether it counts the new cases of a period.
        unit: The model's unit of time.
        start: The date or number of time 0, if the user gave one.
        counting: What else the user says.
    """
    columns = [_Column(series, name, is_new, counting) for name, is_new in is_incidence.items()]
    has_new = any(is_incidence.values())
    for flag, given in {
        "--absent-as-zero": counting.absent_as_zero,
        "--accumulate": counting.accumulate,
        "--first-period": counting.first_period is not None,
    }.items():
        if given and not has_new:
            raise ModelError(
                f"{flag}: it applies only to incidence(...) and infections(...). Leave it out."
            )
    line = timeline(series, unit, start, has_new, counting.first_period, counting.absent_as_zero)
    notices = [*series.warnings, *line.notices]
    times, beginnings, axis = line.times, line.beginnings, line.axis
    absent = absent_times(line, counting.absent_as_zero) if has_new else np.empty(0)
    if counting.absent_as_zero:
        times = np.union1d(times, absent)
        beginnings = np.append(beginnings[0], times[:-1])
    elif absent.size and any(x.is_new and not x.spans_gaps for x in columns):
        notices.append(_absent_rows(series, line, absent))
    if has_new:
        notices += _first_days(series, start is not None)
    states = [name for name, is_new in is_incidence.items() if not is_new]
    moment = f"{'at the end' if has_new else 'on the first day'} of its {axis.unit or 'period'}"
    if axis.spans and states and start is not None:
        message = (
            f"each count in {quoted(states[0])} is compared with the model {moment}. If it was "
            "made on another day, give that day as its time, under the heading 'date'."
        )
        notices.append(Notice("assumed-periods", message))
    moment = moment if axis.spans else "at its time"
    for column in columns:
        column.place_in(times, times.searchsorted(line.times), beginnings, line.first_period)
        notices += column.notices
    covers = {x.name: x.covers(times, axis, moment) for x in columns}
    options = repeating(series, line, start, covers)
    options += [x for name in counting.cumulative for x in option("--cumulative", name)]
    options += ["--accumulate"] * counting.accumulate + [
        "--absent-as-zero"
    ] * counting.absent_as_zero
    zeros = absent.size if counting.absent_as_zero else 0
    return Observations(
        times=times,
        values=np.array([x.values for x in columns]),
        beginnings=np.array([x.beginnings for x in columns]),
        start=line.origin if axis.is_dated else None,
        interpretation=_interpretation(series, axis, columns, covers, zeros, options),
        notices=list(dict.fromkeys(notices)),
    )


def _interpretation(
    series: Series,
    axis: TimeAxis,
    columns: list[_Column],
    covers: Mapping[str, str],
    zeros: int,
    options: Sequence[str],
) -> TableInterpretation:
    """The report on the table, to which so many `zeros` were added for its absent rows."""
    first, last = axis.times[0], axis.times[-1]
    if axis.spans and axis.is_dated:
        first, last = axis.spans[0][0], axis.spans[-1][1] - timedelta(1)
    left_out = {why: tuple(places) for why, places in series.table.left_out.items()}
    left_out |= {why: places for x in columns for why, places in x.left_out.items() if places}
    remarks = series.remarks(covers)
    if zeros:
        remarks.append(f"The {zeros:,} time(s) with no row had no new cases.")
    if axis.other:
        remarks.append("The file does not say on which day its weeks start.")
    return TableInterpretation(
        source=series.source,
        time_columns=()
        if series.table.lines
        else tuple(map(series.table.headers[0].cell, series.timing)),
        calendar=axis.calendar,
        rows=len(series.rows),
        first=shown(first),
        last=shown(last),
        covers=covers,
        left_out=left_out,
        remarks=tuple(remarks),
        options=tuple(options),
    )


def _absent_rows(series: Series, line: Timeline, absent: Array) -> Notice:
    after = np.unique(line.times.searchsorted(absent))
    gaps = named([f"between {series.rows[i - 1].place} and {series.rows[i].place}" for i in after])
    opening = f"{absent.size} of {absent.size + len(line.times)}"
    if line.axis.spans:
        message = (
            f"{opening} {line.axis.unit or 'period'}s have no row ({gaps}), and are taken as "
            "unknown. If no row means no cases, give --absent-as-zero; if the next row counts them "
            "too, give --accumulate."
        )
    else:
        message = (
            f"{opening} evenly spaced times have no row ({gaps}), so the row after each gap is "
            "taken to count the whole gap. If no row means no cases, give --absent-as-zero; if it "
            "means unknown, add the row with an empty cell."
        )
    return Notice("absent-rows", message)


def _first_days(series: Series, has_start: bool) -> list[Notice]:
    """A warning if dates, which end their periods, look like the first days of weeks or months."""
    axis = series.axis
    if not axis.is_dated or axis.spans or len(axis.times) < 2:
        return []
    kinds, step = series.kinds, (series.spacing.step, series.spacing.unit)
    if most(x.day == 1 for x in axis.times) and step == (1, "month"):
        remedy = "give --time-unit month"
    elif has_start and "week" in kinds and step == (7, "day"):
        remedy = "call the column 'week start', or give a --start that is one week earlier"
    elif (has_start or not series.spacing.is_even) and "start" in kinds and step != (1, "day"):
        remedy = "add a column 'end' with its last day"
    else:
        return []
    message = (
        f"each count is taken to cover the time up to its date in {quoted(series.time_name)}. If "
        f"the date is the first day of the period that is counted, {remedy}."
    )
    return [] if "end" in kinds else [Notice("assumed-periods", message)]


_TOTAL = re.compile(r"a?cc?um[a-z]*|total|totais")


class _Column:
    """One observed column, which `place_in` turns into counts with their periods."""

    def __init__(self, series: Series, name: str, is_new: bool, counting: Counting) -> None:
        self.series, self.name, self.is_new, self.counting = series, name, is_new, counting
        self.notices: list[Notice] = []
        self.values = series.column(name)
        self.beginnings = np.empty(0)
        with located(series.source), located("--cumulative"):
            totals = [series.table.index(x) for x in counting.cumulative]
        self.is_total = series.table.index(name) in totals
        self.spans_gaps = is_new and (self.is_total or counting.accumulate)
        """Whether a count covers all the time since the column's last one."""
        self.known = np.flatnonzero(np.isfinite(self.values))
        """The rows of the table that have a count."""
        blank = np.flatnonzero(np.isnan(self.values))
        self.left_out = {f"no count in {quoted(name)}": tuple(series.rows[i].place for i in blank)}
        column = series.table.index(name)
        self.masked = [i for i in blank if series.is_unknown(series.rows[i].cell(column))]
        """The rows whose count the user calls unknown. No later count has their new cases."""
        self._check()
        if self.is_total:
            self._take_differences()
        elif is_new:
            self._notice_total()
            self._notice_blanks()

    def _place(self, row: int) -> str:
        return f"{self.series.source}: {self.series.place(row, self.name)}"

    def _warn(self, code: str, row: int, message: str) -> None:
        self.notices.append(Notice(code, f"{self._place(row)}: {message}"))

    def _check(self) -> None:
        """Refuse a column that is empty or cannot be counts, and warn of fractions."""
        values, name = self.values, quoted(self.name)
        if not self.known.size:
            raise ModelError(
                f"{self.series.source}: the column {name} is empty. Observe another, or fill it in."
            )
        if self.is_total and not self.is_new:
            raise ModelError(
                f"--cumulative: the differences of {name} are new cases, but it is not observed "
                "as those. Observe it with incidence(...) or infections(...), or leave the option "
                "out to fit the totals themselves."
            )
        if (values < 0).any() and (self.counting.are_whole or self.is_new):
            row = int(np.argmax(values < 0))
            problem = (
                f"{values[row]:g} is below zero, so it is not a count. If it stands for an unknown "
                f"one, give --unknown={values[row]:g}."
            )
            if self.counting.are_whole:
                raise ModelError(
                    f"{self._place(row)}: {problem} Otherwise correct it, or use --loss "
                    "least-squares."
                )
            self._warn("not-counts", row, problem)
        if self.counting.are_whole and (values % 1 > 0).any():
            row = int(np.argmax(values % 1 > 0))
            self._warn(
                "not-counts",
                row,
                f"{values[row]:g} is not a whole number. The intervals hold only for counts; for "
                "rates or shares use least squares.",
            )

    def _take_differences(self) -> None:
        totals = self.values[self.known]
        self.values[self.known] = np.diff(totals, prepend=0)
        falls = np.flatnonzero(np.diff(totals) < 0)
        if not falls.size:
            return
        before, after = totals[falls[0]], totals[falls[0] + 1]
        row = int(self.known[falls[0] + 1])
        more = f", and {falls.size - 1} more time(s) later" if falls.size > 1 else ""
        fall = f"from {before:.10g} to {after:.10g}{more}"
        problem = f"the running total falls {fall}, as after a downward revision"
        remedy = (
            "Correct the totals, or empty the cells that are wrong, so that the next count covers "
            "their time"
        )
        if self.counting.are_whole:
            raise ModelError(
                f"{self._place(row)}: {problem}, and new cases cannot be negative. {remedy}, or "
                "use --loss least-squares."
            )
        self._warn(
            "downward-revision", row, f"{problem}. A fall is fitted as negative cases. {remedy}."
        )

    def _notice_total(self) -> None:
        """Warn if new cases never fall, or fall only as revisions of a running total do."""
        counts = self.values[self.known]
        steps = np.diff(counts)
        is_named = any(map(_TOTAL.fullmatch, words_of(self.name)))
        falls = -steps[steps < 0]
        # Early in an outbreak new cases fall seldom too, but then by much of their number.
        are_rare = (falls > 0.05 * counts[:-1][steps < 0]).sum() <= max(1, len(counts) / 20)
        are_small = falls.sum() < 0.1 * (counts[-1] - counts[0])
        is_revised = len(counts) >= 8 and are_rare and are_small and len(falls) <= len(counts) / 4
        if (steps > 0).sum() >= (2 if is_named else 4) and (is_revised or not falls.size):
            message = (
                f"{self.series.source}: the column {quoted(self.name)} "
                f"{'hardly ever' if falls.size else 'never'} falls, and is fitted as new cases. "
                "That suits an outbreak which is still growing. If it is a running total, give "
                f"--cumulative {quoted(self.name)}."
            )
            self.notices.append(Notice("running-total", message))

    def _notice_blanks(self) -> None:
        after = self.known[np.diff(self.known, prepend=-1) > 1]
        after = after[~np.isin(after - 1, self.masked)]
        if after.size and not self.counting.accumulate:
            more = f", as do {after.size - 1} more" if after.size > 1 else ""
            self._warn(
                "blank-cells",
                int(after[0]),
                f"this count follows blank cells{more}. The blanks are taken as unknown, so it "
                "covers only its own row. If it covers the time since the column's last count, "
                "give --accumulate; if a blank means no cases, write 0.",
            )

    def place_in(
        self, times: Array, rows: Array, beginnings: Array, first_period: float | None
    ) -> None:
        """Spread the counts over all the `times`, and find when the period of each begins.

        Args:
            times: Those of the table, and those at which no row means no cases.
            rows: The position among them of each row of the table.
            beginnings: When the period of each time begins.
            first_period: How long the first count covers, if the user said.
        """
        values = np.full(len(times), 0.0 if self.is_new else np.nan)
        if self.spans_gaps:  # The time after a blank cell belongs to the next count.
            above = rows.searchsorted(np.arange(len(times)), side="right") - 1
            values[np.isnan(self.values[above])] = np.nan
        values[rows] = self.values
        self.values, self.beginnings = values, beginnings.copy()
        if not self.is_new:
            return
        counted = np.flatnonzero(np.isfinite(values))
        first = counted[0]
        if self.spans_gaps:
            self.beginnings[counted] = [0 if self.is_total else beginnings[0], *times[counted[:-1]]]
            for row in () if self.is_total else rows[self.masked]:
                self.beginnings[row + 1 :] = np.maximum(self.beginnings[row + 1 :], times[row])
        row = int(self.known[0])
        if first_period is not None:
            slack = (
                0.1 if self.series.axis.unit == "month" else SAME_TIME
            )  # Months differ in length.
            if first_period > times[first] * (1 + slack):
                raise ModelError(
                    f"--first-period: {self._place(row)} is at time {times[first]:g}, so a period "
                    f"of {first_period:g} would begin before time 0. Give an earlier --start, or "
                    "a shorter period."
                )
            self.beginnings[first] = max(times[first] - first_period, 0)
        is_open = first_period is None and self.beginnings[first] == 0
        if (is_open or self.is_total) and len(counted) > 1:
            self._notice_first_period(times[counted] - self.beginnings[counted], values[counted])
        if times[first] == 0 and values[first] > 0:
            is_dropped = self.counting.are_whole or self.is_total
            message = (
                "the first row is at time 0, so no time has passed for its new cases, and it "
                f"{'is left out' if is_dropped else 'is compared with 0'}. Give an earlier --start "
                "(such as -1 if the times are numbers) to give it a period."
            )
            self.notices.append(Notice("empty-period", message))
        if times[first] == 0 and (self.is_total or (self.counting.are_whole and values[first] > 0)):
            values[first] = np.nan
            why = f"no time has passed for {quoted(self.name)}"
            self.left_out[why] = (self.series.rows[row].place,)

    def _notice_first_period(self, lengths: Array, counts: Array) -> None:
        """Warn if the first count seems not to hold just the cases since time 0."""
        row, usual = int(self.known[0]), float(np.median(lengths[1:]))
        if self.is_total:
            rate = (counts[1:4] / lengths[1:4]).max()
            if lengths[0] and counts[0] > max(10 + 3 * rate * lengths[0], 3 * counts[1:4].max()):
                self._warn(
                    "short-first-period",
                    row,
                    f"the first total, {counts[0]:.10g}, is far above the rises after it, but is "
                    f"compared with the cases of only {lengths[0]:g} unit(s) of time. If it holds "
                    "earlier cases, give the time when they began as --start, and no "
                    "--first-period.",
                )
        elif self.series.axis.spans:
            return
        elif self.series.axis.is_dated and 0 < lengths[0] < 0.88 * lengths[1:].min():
            self._warn(
                "short-first-period",
                row,
                f"the first count is compared with the cases from time 0 to {lengths[0]:g}, while "
                f"the others usually cover {usual:g}. If it covers as much, give an earlier "
                "--start.",
            )
        elif lengths[0] > 1.5 * max(usual, lengths[1]):
            self._warn(
                "long-first-period",
                row,
                f"the first count is compared with all the cases from time 0 to {lengths[0]:g}, "
                f"while the others usually cover {usual:g}. If the series starts late, give "
                f"--first-period {usual:g}.",
            )

    def covers(self, times: Array, axis: TimeAxis, moment: str) -> str:
        """The end of a sentence that starts with "Each count". A state is taken at `moment`."""
        if not self.is_new:
            return f"is the value {moment}"
        period = f"its {axis.unit or 'period'}" if axis.spans else None
        if self.is_total:
            words = "is the rise of the running total since its last value"
        elif self.spans_gaps:
            words = "covers the time since the column's last count"
        else:
            words = f"covers {period or 'the time since the row before'}"
        counted = np.flatnonzero(np.isfinite(self.values))
        if not counted.size:
            return words
        first, last = counted[0], counted[-1]
        return (
            f"{words}; the first runs from time {self.beginnings[first]:g} to {times[first]:g}, "
            f"and the last ends at {times[last]:g}"
        )
