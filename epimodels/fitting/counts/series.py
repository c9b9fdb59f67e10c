"""A table as a series: which columns give its times, and its rows in the order of those."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...core.errors import ModelError, Notice, listed, located, quoted
from ...core.expressions.codegen import Array
from ...core.model import validation
from .accounts import account_for_columns, account_for_rows, named
from .calendars import SERIAL_ZERO, TimeAxis, TimeColumn
from .cells import is_dash, number_readings, read_numbers, unmarked, whole_number
from .dates import date_readings, read_dates
from .layout import NOTE, REPEAT, SAMPLE, TIMELESS, UNDATED, Row, Table, is_same
from .periods import (
    TIMES,
    UNITS,
    are_years,
    heading_kinds,
    is_label,
    is_value,
    month_in,
    week_in,
    year_and_number,
)
from .spacing import Spacing, are_few, most
from .totals_and_notes import is_note, no_time, rows_with_times

TIME_UNITS = ("day", "week", "month", "year")
_TABNET_PERIOD = re.compile(r"per.{1,2}odo ?:(.*)", re.I)
_TABNET = re.compile(r"tabnet|datasus|em branco|semana epidem\.", re.I)


@dataclass(frozen=True)
class Options:
    """What the user says about a table. The fields are the arguments of `read_counts`."""

    time: str | None
    date_order: str | None
    decimal: str | None
    where: Mapping[str, str]
    weeks: str | None
    year: int | None
    time_unit: str | None
    unknown: Sequence[str]
    sheet: str | None = None
    """The one that is read, whether or not the user named it."""


class Series:
    """The rows of a table that hold counts, in order of time, and how they were found.

    Args:
        source: The name of the file, for messages.
        table: The table.
        options: What the user says about it.
        usual_decimal: The decimal mark that goes with the file's separator.
        serial_zero: Day 0 of a workbook's calendar.
    """

    def __init__(
        self,
        source: str,
        table: Table,
        options: Options,
        usual_decimal: str | None,
        serial_zero: datetime = SERIAL_ZERO,
    ) -> None:
        self.source, self.table, self.options = source, table, options
        self.usual_decimal, self.serial_zero = usual_decimal, serial_zero
        self.warnings: list[Notice] = []
        self.time = self._time_column()
        self.time_name = table.headers[0].cell(self.time)
        self.kinds = frozenset(heading_kinds(self.time_name))
        """What the heading of the times says about them, unless the user says otherwise."""
        if options.time_unit:
            self.kinds = self.kinds - TIMES | {options.time_unit, "number"}
        if not self.time_name:
            self.warn(
                "unnamed-time",
                "the times are taken from the first column, which has no name. If it only numbers "
                "the rows, name the right one with --time.",
            )
        self.rows = rows_with_times(table, self.time, self.kinds)
        self.beside = self._columns_beside()
        """For "year" and "month", any column that gives those of the times, and its numbers."""
        cells = (unmarked(row.cell(self.time)) for row in self.rows)
        kept = self._distinct(zip(cells, *(x for _, x in self.beside.values()), strict=True))
        self.rows = [self.rows[i] for i in kept]
        for _, numbers in self.beside.values():
            numbers[:] = [numbers[i] for i in kept]
        axis = self._read_times()
        order = sorted(self._distinct(axis.times), key=axis.times.__getitem__)
        self.rows, self.axis = [self.rows[i] for i in order], axis.reordered(order)
        self.date_order = options.date_order or axis.date_order
        if not axis.is_dated:  # Then those columns played no part.
            self.beside = {}
        self.timing = [*(i for i, _ in self.beside.values()), self.time]
        """The columns that give the times."""
        self.spacing = Spacing(self.axis.times)
        account_for_rows(table, self.rows, self.time, self.warn)
        if table.lines is None:
            is_chosen = options.time is not None
            account_for_columns(table, self.rows, self.axis, self.timing, is_chosen, self.warn)
        self._mention_odd_rows(order)
        self._mention_unused()

    def warn(self, code: str, message: str) -> None:
        notice = Notice(code, f"{self.source}: {message}")
        if notice not in self.warnings:
            self.warnings.append(notice)

    def place(self, row: int, name: str | None = None) -> str:
        """Where a cell is in the file. By default it is the row's time."""
        column = self.time if name is None else self.table.index(name)
        return self.table.place(self.rows[row], column)

    def _time_column(self) -> int:
        """The one that the user names, or else the first, unless that cannot tell rows apart."""
        table, header = self.table, self.table.headers[0]
        if table.lines is not None:
            return 0
        if self.options.time is not None:
            with located("--time"):
                first = table.index(self.options.time)
        else:
            rows = [header, *table.rows[:SAMPLE]]
            starts = [next(i for i, x in enumerate(row.cells) if x) for row in rows]
            first = min(starts[0], sorted(starts)[(len(starts) - 1) // 2])
        kinds = heading_kinds(header.cell(first))
        is_year = kinds & UNITS == {"year"}
        if self.options.time is not None and not is_year:
            return first
        rows = [x for x in table.rows[:SAMPLE] if len(x.cells) > 1 and not is_note(x.cells[0])]
        values = [row.cell(first) for row in rows if is_value(row.cell(first))]
        is_usual = len(values) > len(rows) / 2
        if is_year or kinds == {"month"}:  # Beside a shorter unit it is repeated, or left empty.
            is_usual &= len(set(values)) == len(values) and all(row.cell(first) for row in rows)
        is_usual &= len(set(values)) > 0.6 * len(values)
        if not any(map(is_label, values)):
            numbers = sorted({min(number_readings(x).values()) for x in values})
            is_usual = is_usual and kinds != {"count"} and (bool(kinds) or Spacing(numbers).is_even)
        if is_usual:
            return first
        ranks = {i: _rank(x, rows, i) for i, x in enumerate(header.cells) if i != first}
        best = max(ranks, key=ranks.__getitem__, default=first)
        own = 0 if is_year else _rank(header.cell(first), rows, first)
        return best if ranks.get(best, 0) > own else first

    def _columns_beside(self) -> dict[str, tuple[int, list[int]]]:
        """The nearest column of years, and of months too for days, with their numbers.

        Their headings name them. Where the user has to give the unit, as in another language, their
        cells do. An empty cell has the number above it, as under a merged cell of a spreadsheet.
        """
        names, cells = self.table.headers[0].cells, [row.cell(self.time) for row in self.rows]
        own, is_numbered = self.kinds & UNITS, not most(map(is_label, cells[:SAMPLE]))
        has_year = most(re.search("[0-9]{4}", x) for x in cells[:SAMPLE])
        if has_year or (is_numbered and not own and not self.options.weeks):
            return {}
        nearest = sorted(range(len(names)), key=lambda i: abs(i - self.time))[1:]
        found: dict[str, tuple[int, list[int]]] = {}
        for unit in ("year", "month") if is_numbered and own == {"day"} else ("year",):
            allowed = range(1600, 2201) if unit == "year" else range(1, 13)
            columns = [i for i in nearest if heading_kinds(names[i]) & UNITS == {unit}]
            if self.options.time_unit and not columns:
                sample = {i: [x.cell(i) for x in self.rows[:SAMPLE]] for i in nearest[:4]}
                columns = [i for i in sample if not heading_kinds(names[i])]
                if unit == "year":
                    columns = [i for i in columns if are_years(sample[i])]
                else:
                    year = found["year"][0] if found else -1
                    columns = [i for i in columns if 2 * i == year + self.time and found]
            for column in columns:
                values = [0]
                for text in (row.cell(column) for row in self.rows):
                    month = month_in(text) if unit == "month" else None
                    value = month.number if month else whole_number(text)
                    values.append((value or 0) if text else values[-1])
                odd = [
                    x
                    for x, value in zip(self.rows, values[1:], strict=True)
                    if value not in allowed
                ]
                if not odd:
                    found[unit] = column, values[1:]
                    break
                if are_few(odd, len(self.rows)):
                    raise ModelError(
                        f"{self.table.place(odd[0], column)}: {quoted(odd[0].cell(column))} is not "
                        f"a {unit}, as the other cells of its column are. Correct it."
                    )
        return found

    def _distinct(self, times: Iterable[Hashable]) -> list[int]:
        """The positions of the rows. Two may have one time only if they are the same row twice."""
        seen: dict[Hashable, int] = {}
        for index, (time, row) in enumerate(zip(times, self.rows, strict=True)):
            first = self.rows[seen.setdefault(time, index)]
            if first.cells != row.cells:
                raise ModelError(
                    f"{self.table.place(row, self.time)}: {quoted(row.cell(self.time))} is the "
                    f"time of {first.place} too. {self._remedy_for(first, row)}"
                )
            if first is not row:
                self.table.leave_out(row, REPEAT)
        return list(seen.values())

    def _remedy_for(self, first: Row, second: Row) -> str:
        """What to do about two rows with one time, which are often those of two places."""
        names, choices = self.table.headers[0].cells, []
        for column, name in enumerate(names if self.table.lines is None else ()):
            if name and first.cell(column) != second.cell(column):
                values = list(dict.fromkeys(row.cell(column) for row in self.rows))
                is_text = not any(map(is_value, (first.cell(column), second.cell(column))))
                if is_text or len(values) <= len(self.rows) / 5:
                    choices.append((is_text, -len(values), column, values))
        if not choices:
            return (
                "Keep one row for each time, adding them up if they are parts of one count. Or "
                "add a column of years, name the column of times with --time and their unit with "
                "--time-unit, or choose rows with --where COLUMN=VALUE."
            )
        *_, column, values = max(choices)
        shown = [quoted(x, 40) for x in values[:5]]
        shown += [f"{len(values) - 5} more"] if len(values) > 5 else []
        example = quoted(f"{names[column]}={first.cell(column)}")
        return (
            f"The column {quoted(names[column])} has {listed(shown)}. Choose one, as in "
            f"--where {example} (where= in Python)."
        )

    def _cells(self, column: int) -> dict[str, str]:
        return {self.table.place(row, column): row.cell(column) for row in self.rows}

    def _numbers(self, column: int, cells: Mapping[str, str]) -> list[float]:
        # Dates such as 24.03 say nothing about the decimal mark.
        skipped = self.time if column != self.time and self.axis.is_dated else None
        others = (x for row in self.rows for i, x in enumerate(row.cells) if i != skipped)
        doubt = functools.partial(self.warn, "ambiguous-number")
        return read_numbers(cells, self.options.decimal, others, self.usual_decimal, doubt)

    def _title_years(self) -> list[int]:
        """The years in the line "Período:" of a TabNet export."""
        lines = filter(None, (_TABNET_PERIOD.match(" ".join(x.cells)) for x in self.table.titles))
        return sorted({int(x) for line in lines for x in re.findall(r"\b[12]\d{3}\b", line[1])})

    def _dates_beside(self) -> Iterator[tuple[str, list[datetime | None]]]:
        """The other columns that hold dates, with None where a cell is no date."""
        for column, name in enumerate(self.table.headers[0].cells):
            if column != self.time and most(date_readings(x.cell(column)) for x in self.rows[:9]):
                cells = self._cells(column)
                dates = {place: cell for place, cell in cells.items() if date_readings(cell)}
                with contextlib.suppress(ModelError):
                    found = dict(
                        zip(dates, read_dates(dates, self.options.date_order), strict=True)
                    )
                    yield name, [*map(found.get, cells)]

    def _weeks_beside(self) -> list[int] | None:
        """The number of each row's week, from another column that has it."""
        for column, name in enumerate(self.table.headers[0].cells):
            if column != self.time and "week" in heading_kinds(name):
                cells = (row.cell(column) for row in self.rows)
                named = ((week_in(x) or year_and_number(x), x) for x in cells)
                weeks = [week.number if week else whole_number(x) or 0 for week, x in named]
                if most(weeks):
                    return weeks
        return None

    def _read_times(self) -> TimeAxis:
        cells, options, titled = self._cells(self.time), self.options, self._title_years()
        beside = {unit: numbers for unit, (_, numbers) in self.beside.items()}
        dates = dict(itertools.islice(self._dates_beside(), 5))
        ends = (x for name, x in dates.items() if "end" in heading_kinds(name) and all(x))
        return TimeColumn(
            self.kinds,
            cells,
            lambda: self._numbers(self.time, cells),
            self.warn,
            years=beside.get("year"),
            months=beside.get("month"),
            week_numbers=self._weeks_beside(),
            dates=next(iter(dates.values()), None),
            last_days=[*filter(None, next(ends, ()))],
            year=options.year,
            title_year=titled[0] if len(titled) == 1 else None,
            weeks=options.weeks,
            date_order=options.date_order,
            serial_zero=self.serial_zero,
        ).read()

    def _mention_odd_rows(self, order: Sequence[int]) -> None:
        """Name the rows that break the usual spacing, and refuse one that may belong in a gap."""
        spacing, time = self.spacing, self.time
        if odd := spacing.odd_rows(order):
            first, rest = self.rows[odd[0]], named([self.rows[i].place for i in odd[1:]])
            unit = spacing.unit or self.axis.unit
            self.warn(
                "odd-time",
                f"{self.table.place(first, time)}: {quoted(first.cell(time))} breaks the spacing "
                f"of the other times, which is {spacing.step:g}{f' {unit}(s)' if unit else ''}"
                f"{rest and f', and so does the time in {rest}'}. It is used as it stands, so "
                "correct it if it is mistyped or is in another year.",
            )
        are_words = not any(re.search(r"\d", row.cell(time)) for row in self.rows[:SAMPLE])
        for row in self.left_out(TIMELESS) if (spacing.steps > 1).any() else ():
            cell = row.cell(time)
            if (are_words or not cell) and not (
                UNDATED.search(" ".join(row.cells)) or self.is_unknown(cell)
            ):
                raise no_time(self.table, row, time)

    def left_out(self, reason: str) -> list[Row]:
        places = {*self.table.left_out.get(reason, ())}
        return [row for row in self.table.seen if row.place in places]

    def is_unknown(self, cell: str) -> bool:
        """Whether the user says that a cell with this text is an unknown count."""
        return any(is_same(cell, text) for text in self.options.unknown)

    def _mention_unused(self) -> None:
        """Warn of what the file or the user says about the times, where it was not used."""
        axis, names, titled = self.axis, self.table.headers[0].cells, self._title_years()
        if len(titled) > 1 and axis.spans and not axis.is_dated and not any(map(is_value, names)):
            self.warn(
                "summed-years",
                f"the title gives the years {titled[0]} to {titled[-1]}, but the {axis.unit}s have "
                "none, so each count may add up several years. Export one year, or a column for "
                "each year.",
            )
        if self.options.weeks and not (axis.weeks or (axis.unit == "week" and axis.spans)):
            self.warn(
                "unused-option",
                f"--weeks has no effect, because the times are read as {axis.calendar}. If they "
                "are weeks of the year, add a column of years or give --year.",
            )
        unit = self.options.time_unit
        if unit and unit != (axis.unit or "day"):
            message = f"--time-unit has no effect, because the times are read as {axis.calendar}."
            self.warn("unused-option", f"{message} Leave it out.")
        cells = {x for row in self.table.rows for x in row.cells} if self.options.unknown else ()
        for text in self.options.unknown:
            if not any(is_same(cell, text) for cell in cells):
                message = f"--unknown has no effect, because no cell has the text {quoted(text)}."
                self.warn("unused-option", message)
        year = self.options.year
        # Week 1 may begin in December of the year before.
        years = ((axis.times[0] + timedelta(days)).year for days in (0, 3) if axis.is_dated)
        if year and year not in years:
            how = f"{axis.calendar}, which have their own" if axis.is_dated else axis.calendar
            message = f"--year has no effect, because the times are read as {how}. Leave it out."
            self.warn("unused-option", message)

    @functools.cached_property
    def is_tabnet(self) -> bool:
        """Whether DATASUS's TabNet wrote the table. It puts a dash for 0."""
        table = self.table
        around = [*table.titles, *self.left_out(NOTE), *self.left_out(TIMELESS)]
        texts = [self.time_name, *(" ".join(row.cells) for row in around)]
        return any(_TABNET.search(x) or _TABNET_PERIOD.match(x) for x in texts)

    def column(self, name: str) -> Array:
        """The counts under this name, with NaN where there is none."""
        with located(self.source):
            column = self.table.index(validation.text(name))
            if column == self.time:
                raise ModelError(
                    f"{quoted(name)} is taken as the column of times. Name that one with --time."
                )
            full = self.table.headers[0].cell(column)
            group = [
                x
                for x in self.table.headers[0].cells
                if x.casefold().startswith(f"{name.casefold()}, ")
            ]
            if full in group and len(group) > 1:
                self.warn(
                    "ambiguous-column",
                    f"{quoted(name)} is a group of columns, of which {quoted(full)} is read. Name "
                    "the column in full.",
                )
            cells = {k: "" if self.is_unknown(x) else x for k, x in self._cells(column).items()}
            dashes = [place for place, cell in cells.items() if is_dash(cell)]
            if dashes and self.is_tabnet:
                cells |= dict.fromkeys(dashes, "0")
            elif dashes:
                self.warn(
                    "dash",
                    f"{dashes[0]}: a dash is read as unknown. Write 0 where it means none, or "
                    f"give --unknown={cells[dashes[0]]} if that is right.",
                )
            return np.array(self._numbers(column, cells))

    def remarks(self, names: Iterable[str]) -> list[str]:
        """What is worth knowing about how the table, and these of its columns, were read."""
        columns = [self.time, *map(self.table.index, names)]
        cells = [(row, i) for row in self.rows for i in columns if not self.is_unknown(row.cell(i))]
        remarks = list(self.table.remarks)
        if any(is_dash(row.cell(i)) for row, i in cells) and self.is_tabnet:
            remarks.append("A dash is read as 0, which is what it means in a TabNet export.")
        if marked := [(row, i) for row, i in cells if unmarked(row.cell(i)) != row.cell(i)]:
            row, column = marked[0]
            remarks.append(
                f"A footnote's mark is passed over in {len(marked)} cell(s), first in "
                f"{quoted(row.cell(column))} ({row.place})."
            )
        return remarks

    def repeating(self, names: Iterable[str], unit: str | None) -> dict[str, str | None]:
        """The options that give this reading of the table and of these columns, with no guess.

        `unit` is the one in which the times were taken, if they are bare numbers.
        """
        options, table = self.options, self.table
        has_name = table.lines is None and table.find(self.time_name) == [self.time]
        marks, is_open = {".", ","}, False
        for name in names:
            column = table.index(name)
            for row, value in zip(self.rows, self.column(name), strict=True):
                if value == value and (found := number_readings(row.cell(column))):
                    marks &= {mark for mark, x in found.items() if x == value}
                    is_open |= len({*found.values()}) > 1
        decimal = options.decimal or (min(marks) if is_open and marks else None)
        are_bare = most(
            number_readings(x) or year_and_number(x) for x in self._cells(self.time).values()
        )
        unit = self.axis.unit or unit
        if not (are_bare and unit in TIME_UNITS and self._is_alike(time_unit=unit)):
            unit = None
        return {
            "--sheet": options.sheet,
            "--time": self.time_name if has_name else options.time,
            "--time-unit": options.time_unit or unit,
            "--year": (options.year and str(options.year)) or None,
            "--date-order": self.date_order,
            "--decimal": decimal and {".": "point", ",": "comma"}[decimal],
        }

    def _is_alike(self, **options: Any) -> bool:
        """Whether the table has the same times with these options."""
        table = replace(self.table, left_out={}, remarks=[])
        with contextlib.suppress(ModelError):
            changed = replace(self.options, **options)
            other = Series(self.source, table, changed, self.usual_decimal, self.serial_zero)
            return (other.axis.times, other.axis.spans) == (self.axis.times, self.axis.spans)
        return False


_RANKS = {"date": 5, "day": 4, "time": 4, "week": 3, "month": 2, "hour": 1, "year": 1}


def _rank(name: str, rows: list[Row], column: int) -> int:
    """How surely a column holds the times, from 0 for not at all."""
    cells = [row.cell(column) for row in rows if is_value(row.cell(column))]
    kinds = heading_kinds(name)
    if len(cells) <= len(rows) / 2 or len(set(cells)) == 1 < len(cells):
        return 0
    if most(map(date_readings, cells)):
        return 7
    if most(map(is_label, cells)):  # A bare month may stand beside the day.
        return _RANKS["month"] if most(map(month_in, cells)) else 6
    if most(map(year_and_number, cells)) and kinds & {"week", "month"}:
        return 6
    return 0 if "count" in kinds else min((_RANKS[x] for x in kinds if x in _RANKS), default=0)
