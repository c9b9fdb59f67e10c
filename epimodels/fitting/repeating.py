"""The options of the command that read a table as it has just been read, but without a guess."""

from __future__ import annotations

from collections.abc import Iterable

from .counts.cells import number_readings
from .counts.periods import year_and_number
from .counts.series import TIME_UNITS, Series
from .counts.spacing import most
from .timeline import Timeline, shown


def option(flag: str, value: object) -> list[str]:
    """The words of one option, if it has a value. One such as -1 must not look like a flag."""
    if value is None:
        return []
    return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]


def repeating(series: Series, line: Timeline, start: object, names: Iterable[str]) -> list[str]:
    """The options for the times of a table, and for the numbers in the columns of these `names`."""
    given, table, axis = series.options, series.table, line.axis
    if start is None and axis.is_dated:
        start = shown(line.origin)
    elif start is None and axis.spans and line.first_period is None:
        start = shown(axis.times[0])
    has_name = table.lines is None and table.find(series.time_name) == [series.time]
    is_text = series.source != "data"  # Columns in memory have no decimal mark to choose.
    mark = (given.decimal or _decimal_mark(series, names)) if is_text else None
    options = [
        option("--sheet", given.sheet),
        *(option("--where", f"{name}={value}") for name, value in given.where.items()),
        option("--time", series.time_name if has_name else given.time),
        option("--time-unit", given.time_unit or _time_unit(series, axis.unit or line.unit)),
        option("--weeks", axis.weeks or given.weeks),
        option("--year", given.year),
        option("--date-order", series.date_order),
        option("--decimal", mark and {".": "point", ",": "comma"}[mark]),
        *(option("--unknown", text) for text in given.unknown),
        option("--start", start),
        option("--first-period", line.first_period and f"{line.first_period:.15g}"),
    ]
    return [word for words in options for word in words]


def _time_unit(series: Series, unit: str | None) -> str | None:
    """The unit in which bare numbers were taken, unless to give it would change their times."""
    cells = (row.cell(series.time) for row in series.rows)
    are_bare = most(number_readings(x) or year_and_number(x) for x in cells)
    return unit if are_bare and unit in TIME_UNITS and series.is_alike_in(unit) else None


def _decimal_mark(series: Series, names: Iterable[str]) -> str | None:
    """The one under which all these columns were read, if a cell has another reading."""
    marks, is_open = {".", ","}, False
    for name in names:
        column = series.table.index(name)
        for row, value in zip(series.rows, series.column(name), strict=True):
            if value == value and (found := number_readings(row.cell(column))):
                marks &= {mark for mark, x in found.items() if x == value}
                is_open |= len({*found.values()}) > 1
    return min(marks) if is_open and marks else None
