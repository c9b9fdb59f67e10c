"""The rows of a table that are not part of its series: totals, notes, and cases without a time.

A row is told by what it holds, wherever it stands.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection

from ...core.errors import ModelError, quoted
from .cells import UNCALCULATED, is_formula, number_readings, whole_number
from .layout import NOTE, SAMPLE, SUMMARY, TIMELESS, TOTAL, UNDATED, Row, Table, too_many_cells
from .periods import is_value, is_year, month_in, week_in

_NOTE = re.compile(
    r"(?:font|fuent|sourc|not)(?:e|es|a|as)\b|obs\b|observa|legend|updated|atualiz|actualiz|"
    r"[*†‡§¹²³⁴⁵]|\(.\)|[^\d:]+:",
    re.I,
)
_WORD = re.compile(r"[^\W\d]{2,}")


def rows_with_times(table: Table, time: int, kinds: Collection[str]) -> list[Row]:
    """The rows that have a time in the column `time`, whose heading is of these `kinds`.

    Every other row is recorded in the table as left out, or is an error.
    """
    header = max(table.headers, key=lambda row: len(row.cells))
    has_years = _has_years_between(table, time, "week" in kinds or "month" in kinds)
    openings = Counter(row.cell(0) for row in table.rows)
    labelled = table.rows if table.lines is None else ()
    totals = [row for row in labelled if any(SUMMARY.fullmatch(x.rstrip(":")) for x in row.cells)]
    # A spreadsheet's one row of totals may add up the times too.
    summed = totals[0] if len(totals) == 1 and len(table.rows) > 2 else None
    kept, others = [], []
    for row in table.rows:
        cell, first = row.cell(time), row.cell(0)
        # The year in 'Fonte: SINAN, 2016' may fall among the times.
        is_cited = len(row.cells) < len(header.cells) and openings[first] == 1 and is_note(first)
        is_cited = is_cited and all(map(is_year, filter(number_readings, row.cells)))
        if not is_value(cell) or is_cited or row is summed or (has_years and is_year(cell)):
            others.append(row)
        elif any(map(number_readings, row.cells[len(header.cells) :])):
            raise too_many_cells(row, header)
        else:
            kept.append(row)
    undated, in_notes, sums = [], False, _Sums(kept)
    for row in others:
        cell, opening = row.cell(time), next(filter(None, row.cells))
        label = cell or opening
        in_notes |= is_note(opening)
        is_prose = is_note(opening) or len(_WORD.findall(label)) > (0 if in_notes else 2)
        has_count = any(number_readings(x) and not (is_prose and is_year(x)) for x in row.cells)
        if any(row.cells == x.cells for x in table.headers):
            reason = "the header again"
        elif has_count and (SUMMARY.search(label) or row is summed or is_year(cell)):
            reason = TOTAL
        elif is_formula(cell) or (
            re.search(r"\d", cell) and not (is_prose or SUMMARY.search(cell))
        ):
            raise no_time(table, row, time)
        elif not has_count:
            reason = NOTE
        elif sums.are_in(row):
            reason = TOTAL
        else:
            reason = TIMELESS
            undated += [] if UNDATED.search(label) else [row]
        table.leave_out(row, reason)
    if len(undated) > max(1, len(kept) / 2):
        raise no_time(table, undated[0], time)
    if not kept:
        raise ModelError("no row has a time. Name the column of times with --time.")
    return kept


def no_time(table: Table, row: Row, time: int) -> ModelError:
    cell, place = row.cell(time), table.place(row, time)
    if is_formula(cell):
        return ModelError(f"{place}: {UNCALCULATED}")
    problem = f"{quoted(cell)} is not a number or a date" if cell else "it is empty"
    return ModelError(
        f"{place}: {problem}. Write a time such as 12 or 2016-03-24, remove the row, or name the "
        "column of times with --time."
    )


def _has_years_between(table: Table, time: int, is_named: bool) -> bool:
    """Whether the times are weeks or months, so that a year among them heads a subtotal."""
    cells = [row.cell(time) for row in table.rows[:SAMPLE]]
    periods = sum(
        bool(month_in(x) or week_in(x) or (is_named and 0 < (whole_number(x) or 0) <= 53))
        for x in cells
    )
    others = sum((whole_number(x) or 0) > 53 and not is_year(x) for x in cells)
    return periods > sum(map(is_year, cells)) and not others


def is_note(cell: str) -> bool:
    """Whether a cell opens a note, as "Fonte:" and an asterisk do."""
    return bool(_NOTE.match(cell)) and not (SUMMARY.match(cell) or is_value(cell.lstrip("*")))


class _Sums(dict[tuple[int, str], float]):
    """The sum of some rows, by column and decimal mark. Each is worked out when it is needed."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def __missing__(self, key: tuple[int, str]) -> float:
        self[key] = sum(number_readings(row.cell(key[0])).get(key[1], 0) for row in self.rows)
        return self[key]

    def are_in(self, total: Row) -> bool:
        return len(self.rows) > 1 and any(
            math.isclose(value, self[i, mark])
            for i, cell in enumerate(total.cells)
            for mark, value in number_readings(cell).items()
            if value
        )
