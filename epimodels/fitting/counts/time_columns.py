"""Which column of a table gives its times, and what the columns beside it add to them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from ...core.errors import ModelError, located, quoted
from .cells import number_readings, whole_number
from .dates import date_readings, read_dates
from .layout import SAMPLE, Row, Table
from .periods import (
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
from .totals_and_notes import is_note

_RANKS = {"date": 5, "day": 4, "time": 4, "week": 3, "month": 2, "hour": 1, "year": 1}
_ALLOWED = {"year": range(1600, 2201), "month": range(1, 13)}


def time_column(table: Table, chosen: str | None) -> int:
    """The one that the user names, or else the first, unless that cannot tell rows apart."""
    header = table.headers[0]
    if table.lines is not None:
        return 0
    if chosen is not None:
        with located("--time"):
            first = table.index(chosen)
    else:
        rows = [header, *table.rows[:SAMPLE]]
        starts = [next(i for i, x in enumerate(row.cells) if x) for row in rows]
        first = min(starts[0], sorted(starts)[(len(starts) - 1) // 2])
    kinds = heading_kinds(header.cell(first))
    is_year = kinds & UNITS == {"year"}
    if chosen is not None and not is_year:
        return first
    rows = [x for x in table.rows[:SAMPLE] if len(x.cells) > 1]
    rows = [x for x in rows if not is_note(x.cells[0])] or rows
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


def larger_units(
    table: Table, rows: Sequence[Row], time: int, kinds: Collection[str]
) -> dict[str, tuple[int, list[int]]]:
    """The nearest column of years, and of months too for days, with their numbers.

    Their headings name them. Where the user has to give the unit, as in another language, the years
    are told by their cells, and the months stand between those and the days.
    """
    names, cells = table.headers[0].cells, [row.cell(time) for row in rows[:SAMPLE]]
    own, is_numbered = UNITS & {*kinds}, not most(map(is_label, cells))
    if most(re.search("[0-9]{4}", x) for x in cells) or (is_numbered and not own):
        return {}
    nearest = sorted(range(len(names)), key=lambda i: abs(i - time))[1:]
    unknown = [i for i in nearest[:4] if "number" in kinds and not heading_kinds(names[i])]
    guessed = [i for i in unknown if are_years([row.cell(i) for row in rows[:SAMPLE]])]
    found = {}
    for unit in ("year", "month") if is_numbered and own == {"day"} else ("year",):
        columns = [i for i in nearest if heading_kinds(names[i]) & UNITS == {unit}] or guessed
        guessed = []
        for column in columns:
            if numbers := _numbers_of(unit, table, rows, column):
                found[unit] = column, numbers
                guessed = [i for i in unknown if 2 * i == column + time]
                break
    return found


def _numbers_of(unit: str, table: Table, rows: Sequence[Row], column: int) -> list[int] | None:
    """The years or months in a column, if it has them. An empty cell is as a merged one."""
    numbers = [0]
    for text in (row.cell(column) for row in rows):
        month = month_in(text) if unit == "month" else None
        numbers.append(
            month.number if month else (whole_number(text) or 0) if text else numbers[-1]
        )
    odd = [row for row, x in zip(rows, numbers[1:], strict=True) if x not in _ALLOWED[unit]]
    if odd and are_few(odd, len(rows)):
        raise ModelError(
            f"{table.place(odd[0], column)}: {quoted(odd[0].cell(column))} is not a {unit}, as the "
            "other cells of its column are. Correct it."
        )
    return None if odd else numbers[1:]


def dates_beside(
    table: Table, rows: Sequence[Row], time: int, order: str | None
) -> Iterator[tuple[str, list[datetime | None]]]:
    """The other columns that hold dates, with None where a cell is no date."""
    for column, name in enumerate(table.headers[0].cells):
        if column != time and most(date_readings(row.cell(column)) for row in rows[:9]):
            cells = {x.place: x.cell(column) for x in rows if date_readings(x.cell(column))}
            with contextlib.suppress(ModelError):
                dates = dict(zip(cells, read_dates(cells, order), strict=True))
                yield name, [dates.get(row.place) for row in rows]


def weeks_beside(table: Table, rows: Sequence[Row], time: int) -> list[int] | None:
    """The number of each row's week, from another column that has it."""
    for column, name in enumerate(table.headers[0].cells):
        if column != time and "week" in heading_kinds(name):
            cells = (row.cell(column) for row in rows)
            named = ((week_in(x) or year_and_number(x), x) for x in cells)
            weeks = [week.number if week else whole_number(x) or 0 for week, x in named]
            if most(weeks):
                return weeks
    return None
