"""The rows of a table that are not part of its series: totals, notes, and cases without a time."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from ...core.errors import ModelError, quoted
from .cells import number_readings, whole_number
from .layout import SAMPLE, SUMMARY, UNDATED, Row, Table, is_name, too_many_cells
from .periods import UNITS, heading_kinds, is_value, month_in, week_in

_NOTE = re.compile(
    r"(?:font|fuent|sourc|not)(?:e|es|a|as)\b|obs\b|observa|legend|updated|atualiz|actualiz|"
    r"[*†‡§¹²³⁴⁵]|\(.\)|[^\d:]+:",
    re.I,
)
_WORD = re.compile(r"[^\W\d]{2,}")


def without_totals_and_notes(
    table: Table, time: int, warn: Callable[[str, str], object]
) -> tuple[list[Row], list[Row]]:
    """The rows that have a time in the column `time`, and the notes.

    Every other row is recorded in the table as left out, or is an error.
    """
    header = max(table.headers, key=lambda row: len(row.cells))
    end, has_years = _end(table.rows, header, time), _has_years_between(table, time)
    kept: list[Row] = []
    notes: list[Row] = []
    in_notes = False
    for index, row in enumerate(table.rows):
        cell, is_below = row.cell(time), index >= end > 0
        opening = next(x for x in row.cells if x)
        label = cell or opening
        is_year = has_years and _is_year(cell)
        is_remark = (is_below or not is_name(cell)) and not any(map(_holds_number, row.cells))
        is_prose = is_below and _is_prose(label, in_notes)
        if row.cells == table.headers[0].cells:
            table.leave_out(row, "the header again")
        elif is_value(cell) and not (is_below or is_year):
            if any(map(number_readings, row.cells[len(header.cells) :])):
                raise too_many_cells(row, header)
            kept.append(row)
        elif is_remark or (is_below and is_note(opening)):
            notes.append(row)
            table.leave_out(row, "a note")
            in_notes |= is_below
        elif (
            is_year
            or SUMMARY.search(label)
            or (is_below and _is_total(row))
            or (not cell and index == end and _adds_up(kept, row))
        ):
            warn("total-row", f"{row.place} sums up other rows, and is left out.")
            table.leave_out(row, "a total")
        elif UNDATED.search(label) or (is_prose and not in_notes and _has_count(row)):
            message = f"{row.place}, {quoted(label)}, has counts but no time, and is left out."
            warn("undated-row", message)
            table.leave_out(row, "counts without a time")
        elif is_prose:
            notes.append(row)
            table.leave_out(row, "a note")
        else:
            problem = f"{quoted(cell)} is not a number or a date" if cell else "it is empty"
            raise ModelError(
                f"{table.place(row, time)}: {problem}. Write a time such as 12 or 2016-03-24, "
                "remove the row, or name the column of times with --time."
            )
    if not kept:
        raise ModelError("no row has a time. Name the column of times with --time.")
    return kept, notes


def _end(rows: list[Row], header: Row, time: int) -> int:
    """The position after the last row of the series."""

    def is_cited(row: Row) -> bool:  # The year in 'Fonte: SINAN, 2016' may fall among the times.
        return bool(time) and len(row.cells) < len(header.cells) and is_note(row.cells[0])

    end = len(rows)
    while end and (not is_value(rows[end - 1].cell(time)) or is_cited(rows[end - 1])):
        end -= 1
    # A spreadsheet's row of totals may add up the times too.
    is_summed = end > 2 and _is_total(rows[end - 1])
    return end - (is_summed and not any(map(_is_total, rows[: end - 1])))


def _has_years_between(table: Table, time: int) -> bool:
    """Whether the times are weeks or months, so that a year among them heads a subtotal."""
    is_named = heading_kinds(table.headers[0].cell(time)) & UNITS & {"week", "month"}
    cells = [row.cell(time) for row in table.rows[:SAMPLE]]
    periods = sum(
        bool(month_in(x) or week_in(x) or (is_named and 0 < (whole_number(x) or 0) <= 53))
        for x in cells
    )
    others = sum((whole_number(x) or 0) > 53 and not _is_year(x) for x in cells)
    return periods > sum(map(_is_year, cells)) and not others


def _is_year(cell: str) -> bool:
    return 1900 <= (whole_number(cell) or 0) < 2100


def is_note(cell: str) -> bool:
    """Whether a cell opens a note, as "Fonte:" and an asterisk do."""
    return bool(_NOTE.match(cell)) and not (SUMMARY.match(cell) or is_value(cell.lstrip("*")))


def _is_total(row: Row) -> bool:
    return any(SUMMARY.fullmatch(x.rstrip(":")) for x in row.cells)


def _is_prose(cell: str, in_notes: bool) -> bool:
    """Whether a cell under the table is part of a sentence, and no mistyped time."""
    words = len(_WORD.findall(cell))
    return words > 2 or (in_notes and words > 0 and not cell[0].isdigit())


def _holds_number(cell: str) -> bool:
    """Whether a cell is a value, or starts like one and is too short to be a sentence."""
    return is_value(cell) or (cell[:1].isdigit() and len(_WORD.findall(cell)) < 2)


def _has_count(row: Row) -> bool:
    return any(number_readings(x) and not _is_year(x) for x in row.cells)


def _adds_up(rows: list[Row], total: Row) -> bool:
    """Whether a column of `total` holds the sum of two or more `rows`."""
    return len(rows) > 1 and any(
        math.isclose(value, sum(number_readings(row.cell(i)).get(mark, 0) for row in rows))
        for i, cell in enumerate(total.cells)
        for mark, value in number_readings(cell).items()
        if value
    )
