"""A table as a series: its rows in order of time, and the counts in its columns."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ...core.errors import ModelError, Notice, listed, located, quoted
from ...core.expressions.codegen import Array
from ...core.model import validation
from .accounts import account
from .calendars import SERIAL_ZERO, TimeAxis, TimeColumn, week_of
from .cells import is_dash, read_numbers, unmarked
from .layout import NOTE, REPEAT, TIMELESS, Row, Table, is_same
from .periods import (
    TIMES,
    UNITS,
    heading_kinds,
    is_value,
)
from .spacing import Spacing
from .time_columns import dates_beside, larger_units, time_column, weeks_beside
from .totals_and_notes import rows_with_times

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
        self.time = time_column(table, options.time)
        self.time_name = table.headers[0].cell(self.time)
        under = (row.cell(self.time) for row in (*table.headers[1:], *table.rows[:1]))
        units = (x for x in under if x.startswith(("(", "[")))
        self.heading = " ".join([self.time_name, *units])
        """The name of the times, with any unit that stands in brackets under it."""
        self.kinds = frozenset(heading_kinds(self.heading))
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
        kinds = self.kinds | {"week"} if options.weeks and not self.kinds & UNITS else self.kinds
        self.beside = larger_units(table, self.rows, self.time, kinds)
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
        account(self, order, options.time is not None)
        self._mention_unused()

    def warn(self, code: str, message: str) -> None:
        notice = Notice(code, f"{self.source}: {message}")
        if notice not in self.warnings:
            self.warnings.append(notice)

    def place(self, row: int, name: str | None = None) -> str:
        """Where a cell is in the file. By default it is the row's time."""
        column = self.time if name is None else self.table.index(name)
        return self.table.place(self.rows[row], column)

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

    def _read_times(self) -> TimeAxis:
        cells, options, titled = self._cells(self.time), self.options, self._title_years()
        beside = {unit: numbers for unit, (_, numbers) in self.beside.items()}
        dates = dict(
            itertools.islice(dates_beside(self.table, self.rows, self.time, options.date_order), 5)
        )
        ends = (x for name, x in dates.items() if "end" in heading_kinds(name) and all(x))
        return TimeColumn(
            self.kinds,
            cells,
            lambda: self._numbers(self.time, cells),
            self.warn,
            years=beside.get("year"),
            months=beside.get("month"),
            week_numbers=weeks_beside(self.table, self.rows, self.time),
            dates=next(iter(dates.values()), None),
            last_days=[*filter(None, next(ends, ()))],
            year=options.year,
            title_year=titled[0] if len(titled) == 1 else None,
            weeks=options.weeks,
            date_order=options.date_order,
            serial_zero=self.serial_zero,
        ).read()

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
        first = axis.times[0]  # Week 1 may begin in December of the year before.
        years = (first.year, week_of(first, axis.weeks or "iso").year) if axis.is_dated else ()
        if year and year not in years:
            how = f"{axis.calendar}, which have their own" if axis.is_dated else axis.calendar
            message = f"--year has no effect, because the times are read as {how}. Leave it out."
            self.warn("unused-option", message)

    @functools.cached_property
    def is_tabnet(self) -> bool:
        """Whether DATASUS's TabNet wrote the table. It puts a dash for 0."""
        table = self.table
        around = [*table.titles, *table.left_as(NOTE), *table.left_as(TIMELESS)]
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
            names, opening = self.table.headers[0].cells, f"{name.casefold()}, "
            group = [x for x in names if x.casefold().startswith(opening)]
            if len(group) > 1 and (full := self.table.headers[0].cell(column)) in group:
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

    def is_alike_in(self, unit: str) -> bool:
        """Whether the table has the same times if the user gives this unit."""
        table = replace(self.table, left_out={}, remarks=[])
        with contextlib.suppress(ModelError):
            changed = replace(self.options, time_unit=unit)
            other = Series(self.source, table, changed, self.usual_decimal, self.serial_zero)
            return (other.axis.times, other.axis.spans) == (self.axis.times, self.axis.spans)
        return False
