"""A table as a series: which columns give its times, and its rows in the order of those."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ...core.errors import ModelError, Notice, listed, located, quoted
from ...core.expressions.codegen import Array
from ...core.model import validation
from .calendars import TimeAxis, TimeColumn, is_ordered
from .cells import is_dash, number_readings, read_numbers, unmarked, whole_number
from .dates import date_readings, read_dates
from .layout import SAMPLE, Row, Table
from .periods import UNITS, heading_kinds, is_label, is_value, month_in, week_in, year_and_number
from .totals_and_notes import is_note, without_totals_and_notes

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


class Series:
    """The rows of a table that hold counts, in order of time, and how they were found.

    Args:
        source: The name of the file, for messages.
        table: The table.
        options: What the user says about it.
        usual_decimal: The decimal mark that goes with the file's separator.
    """

    def __init__(
        self, source: str, table: Table, options: Options, usual_decimal: str | None
    ) -> None:
        self.source, self.table, self.options = source, table, options
        self.usual_decimal = usual_decimal
        self.warnings: list[Notice] = []
        self.time = self._time_column()
        self.time_name = table.headers[0].cell(self.time)
        if not self.time_name:
            self.warn(
                "unnamed-time",
                "the times are taken from the first column, which has no name. If it only numbers "
                "the rows, name the right one with --time.",
            )
        self.rows, self.notes = without_totals_and_notes(table, self.time, self.warn)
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
        self._mention_unused()

    def warn(self, code: str, message: str) -> None:
        if all(notice.code != code for notice in self.warnings):
            self.warnings.append(Notice(code, f"{self.source}: {message}"))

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
            rows = [header, *table.rows[:1]]
            first = min(next(i for i, x in enumerate(row.cells) if x) for row in rows)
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
            numbers = [min(number_readings(x).values()) for x in values]
            is_usual &= kinds != {"count"} and (bool(kinds) or is_ordered(numbers))
        if is_usual:
            return first
        ranks = {i: _rank(x, rows, i) for i, x in enumerate(header.cells) if i != first}
        best = max(ranks, key=ranks.__getitem__, default=first)
        own = 0 if is_year else _rank(header.cell(first), rows, first)
        if ranks.get(best, 0) <= own:
            return first
        if rivals := [i for i in ranks if i != best and ranks[i] == ranks[best]]:
            self.warn(
                "unused-dates",
                f"the times are taken from {quoted(header.cell(best))}, though "
                f"{quoted(header.cell(rivals[0]))} holds times too. Choose with --time.",
            )
        return best

    def _columns_beside(self) -> dict[str, tuple[int, list[int]]]:
        """The nearest column of years, and of months too for days, with their numbers.

        An empty cell has the number above it, as under a merged cell of a spreadsheet.
        """
        names, cell = self.table.headers[0].cells, self.rows[0].cell(self.time)
        own = heading_kinds(self.time_name) & UNITS
        is_numbered = not is_label(cell)
        if re.search("[0-9]{4}", cell) or (is_numbered and not own and not self.options.weeks):
            return {}
        found = {}
        for unit in ("year", "month") if is_numbered and own == {"day"} else ("year",):
            low, high = (1600, 2200) if unit == "year" else (1, 12)
            for column in sorted(range(len(names)), key=lambda i: abs(i - self.time))[1:]:
                if heading_kinds(names[column]) & UNITS != {unit}:
                    continue
                values = [0]
                for text in (row.cell(column) for row in self.rows):
                    named = month_in(text) if unit == "month" else None
                    value = named.number if named else whole_number(text)
                    values.append((value or 0) if text else values[-1])
                if all(low <= x <= high for x in values[1:]):
                    found[unit] = column, values[1:]
                    break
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
                self.warn("repeated-row", f"{row.place} repeats {first.place}; repeats count once.")
                self.table.leave_out(row, "a repeat of another row")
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
                "add a column of years, name the column of times with --time, or choose rows with "
                "--where COLUMN=VALUE."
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

    def _date_columns(self) -> Iterator[int]:
        """The other columns that hold a date in every row."""
        for column in range(len(self.table.headers[0].cells)):
            if column != self.time and all(date_readings(x.cell(column)) for x in self.rows):
                yield column

    def _dates_beside(self) -> Iterator[tuple[str, list[datetime]]]:
        for column in self._date_columns():
            with contextlib.suppress(ModelError):
                dates = read_dates(self._cells(column), self.options.date_order)
                yield self.table.headers[0].cell(column), dates

    def _weeks_beside(self) -> list[int] | None:
        """The number of each row's week, from another column that has it."""
        for column, name in enumerate(self.table.headers[0].cells):
            if column != self.time and "week" in heading_kinds(name):
                cells = (row.cell(column) for row in self.rows)
                named = ((week_in(x) or year_and_number(x), x) for x in cells)
                weeks = [week.number if week else whole_number(x) or 0 for week, x in named]
                if all(weeks):
                    return weeks
        return None

    def _read_times(self) -> TimeAxis:
        cells, options, titled = self._cells(self.time), self.options, self._title_years()
        beside = {unit: numbers for unit, (_, numbers) in self.beside.items()}
        dates = dict(itertools.islice(self._dates_beside(), 5))
        return TimeColumn(
            self.time_name,
            cells,
            lambda: self._numbers(self.time, cells),
            self.warn,
            years=beside.get("year"),
            months=beside.get("month"),
            week_numbers=self._weeks_beside(),
            dates=next(iter(dates.values()), None),
            last_days=next((x for name, x in dates.items() if "end" in heading_kinds(name)), None),
            year=options.year,
            title_year=titled[0] if len(titled) == 1 else None,
            weeks=options.weeks,
            date_order=options.date_order,
        ).read()

    def _mention_unused(self) -> None:
        """Warn of what the file or the user says about the times, where it was not used."""
        axis, names, titled = self.axis, self.table.headers[0].cells, self._title_years()
        if self.options.time is None and not axis.is_dated:
            others = list(self._date_columns())
            if not heading_kinds(self.time_name):  # It may only number the rows.
                sample = self.rows[:SAMPLE]
                others += [i for i, x in enumerate(names) if _rank(x, sample, i) > 1]
            for column in (i for i in others if i != self.time):
                self.warn(
                    "unused-dates",
                    f"the times are the numbers in {quoted(self.time_name)}, though "
                    f"{quoted(names[column])} holds times too. Choose between them with --time.",
                )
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
        labels = (row.cell(self.time) for row in table.rows[:3] + table.rows[-3:])
        around = (" ".join(row.cells) for row in [*table.titles, *self.notes])
        texts = [self.time_name, *labels, *around]
        return any(_TABNET.search(x) or _TABNET_PERIOD.match(x) for x in texts)

    def column(self, name: str) -> Array:
        """The counts under this name, with NaN where there is none."""
        with located(self.source):
            column = self.table.index(validation.text(name))
            if column == self.time:
                raise ModelError(
                    f"{quoted(name)} is taken as the column of times. Name that one with --time."
                )
            cells = self._cells(column)
            dashes = [place for place, cell in cells.items() if is_dash(cell)]
            if dashes and self.is_tabnet:
                cells |= dict.fromkeys(dashes, "0")
            elif dashes:
                message = f"{dashes[0]}: a dash is read as unknown. Write 0 where it means none."
                self.warn("dash", message)
            return np.array(self._numbers(column, cells))

    def remarks(self, names: Iterable[str]) -> list[str]:
        """What is worth knowing about how the table, and these of its columns, were read."""
        columns = [self.time, *map(self.table.index, names)]
        cells = [(row, i) for row in self.rows for i in columns]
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


_RANKS = {"date": 5, "day": 4, "time": 4, "week": 3, "month": 2, "hour": 1, "year": 1}


def _rank(name: str, rows: list[Row], column: int) -> int:
    """How surely a column holds the times, from 0 for not at all."""
    cells = [row.cell(column) for row in rows if is_value(row.cell(column))]
    kinds = heading_kinds(name)
    if len(cells) <= len(rows) / 2 or len(set(cells)) == 1 < len(cells):
        return 0
    if all(map(date_readings, cells)):
        return 7
    if all(map(is_label, cells)):  # A bare month may stand beside the day.
        return _RANKS["month"] if all(map(month_in, cells)) else 6
    if all(map(year_and_number, cells)) and kinds & {"week", "month"}:
        return 6
    return 0 if "count" in kinds else min((_RANKS[x] for x in kinds if x in _RANKS), default=0)
