"""The one check that nothing in a file was passed over.

It trusts no other part of the reader. It starts from every row that was read, and every column,
and names each row with counts and each column of times that the series does not use or agree with.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Protocol

from ...core.errors import quoted
from .calendars import TimeAxis
from .cells import UNCALCULATED, is_formula, number_readings
from .layout import NOTE, REPEAT, SAMPLE, TIMELESS, TITLE, TOTAL, UNDATED, Row, Table, named
from .other_times import Comparison, looks_like_times
from .periods import TIMES, are_years, heading_kinds, is_label, is_value
from .spacing import Spacing, are_few, most
from .totals_and_notes import no_time

_UNEXPLAINED = "no part of the series"
_WARNINGS = {
    TOTAL: ("total-row", "sums up other rows"),
    TIMELESS: ("undated-row", "has counts but no time"),
    REPEAT: ("repeated-row", "repeats another row"),
}
_UNREAD = "unread-row", "may have counts but is no part of the table"
_TRIED = 40  # rows that tell whether a column holds times at all


class Reading(Protocol):
    """What is checked of a `Series`."""

    table: Table
    rows: list[Row]
    axis: TimeAxis
    spacing: Spacing
    time: int
    timing: list[int]
    kinds: frozenset[str]

    def warn(self, code: str, message: str) -> None: ...
    def is_unknown(self, cell: str) -> bool: ...


def account(series: Reading, order: Sequence[int], is_chosen: bool) -> None:
    """Name whatever was left out, and whatever is odd.

    Args:
        series: The rows that are used, with their times.
        order: The position of each of them among the others in the file.
        is_chosen: Whether the user named the column of times.
    """
    _unused_rows(series)
    _other_columns(series, is_chosen)
    _odd_rows(series, order)


def _unused_rows(series: Reading) -> None:
    """Warn of every row that is not used, but for titles and notes."""
    table, time = series.table, series.time
    reasons = {place: why for why, places in table.left_out.items() for place in places}
    taken = {row.place for row in (table.headers[0], *series.rows)} | {*(table.lines or ())}
    found: dict[tuple[str, str], list[Row]] = {}
    for row in (x for x in table.seen if x.place not in taken):
        why = reasons.get(row.place, _UNEXPLAINED)
        if why == _UNEXPLAINED:
            table.leave_out(row, why)
        has_count = any(number_readings(x) for i, x in enumerate(row.cells) if i != time)
        is_unread = why in (TITLE, NOTE) and has_count and is_value(row.cell(time))
        if is_unread or why in (*_WARNINGS, _UNEXPLAINED):
            found.setdefault(_WARNINGS.get(why, _UNREAD), []).append(row)
    for (code, what), (first, *rest) in found.items():
        label = f", {quoted(first.cell(time))}," if first.cell(time) and code != "total-row" else ""
        also = f" So {'are' if rest[1:] else 'is'} {named([x.place for x in rest])}." * bool(rest)
        series.warn(code, f"{first.place}{label} {what}, and is left out.{also}")


def _other_columns(series: Reading, is_chosen: bool) -> None:
    """Hold every other column of times against the series' own.

    One that agrees is mentioned in the report. So is one that is plainly about something else: it
    has the same time in every row, or the user has chosen between it and the main one.
    """
    table, rows, axis = series.table, series.rows, series.axis
    sample, whole = Comparison(axis.reordered(range(len(rows[:_TRIED])))), Comparison(axis)
    lacks_year = bool(axis.spans) and not axis.is_dated
    own = quoted(table.headers[0].cell(series.time))
    for column, name in enumerate(table.headers[0].cells):
        is_place = 0 < table.heading_lines <= column and not heading_kinds(name) & TIMES
        if column in series.timing or is_place:
            continue
        first = [row.cell(column) for row in rows[:_TRIED]]
        is_time = looks_like_times(name, first)
        if not (is_time or sample.is_like(name, first)):
            continue
        if row := next((x for x in rows if is_formula(x.cell(column))), None):
            series.warn("unused-dates", f"{table.place(row, column)}: {UNCALCULATED}")
            continue
        cells = [row.cell(column) for row in rows]
        odd, other = whole.disagreeing(name, cells), quoted(name) if name else str(column + 1)
        agrees = are_few(odd, len(rows))
        if odd and agrees:
            row, rest = rows[odd[0]], named([rows[i].place for i in odd[1:]])
            series.warn(
                "other-time",
                f"{row.place} has {quoted(row.cell(series.time))} in {own} but "
                f"{quoted(cells[odd[0]])} in {other}, which agree in the other rows"
                f"{rest and f' except {rest}'}. The time in {own} is used. Correct the one that is "
                "wrong, or choose the column with --time.",
            )
        has_dates = most(map(is_label, first))
        is_larger = are_years(cells) or (axis.unit == "day" and "month" in heading_kinds(name))
        # Plain numbers may only number the rows, so a calendar beside them is the better time.
        is_better = not axis.is_dated and (has_dates or is_larger or not series.kinds & TIMES)
        is_passed_over = is_chosen and not is_larger and (agrees or (has_dates and axis.is_dated))
        is_aside = len({*cells}) == 1 < len(cells) and not (lacks_year and has_dates)
        if agrees and not is_better:
            table.remarks += [] if odd else [f"The times in the column {other} agree."]
        elif is_passed_over or is_aside:
            table.remarks.append(f"The times in the column {other} are not used.")
        elif is_time:
            remedy = "Choose between them with --time."
            at = next((i for i, x in enumerate(cells) if x != cells[0]), 0)
            if at and is_larger and not axis.is_dated:
                how = "write the whole time in one cell" if axis.unit else "give their --time-unit"
                remedy = (
                    f"It changes from {rows[at - 1].place} to {rows[at].place}, where the numbers "
                    "are taken to count on. Correct it if it is mistyped, or if they start again "
                    f"in each year, {how}."
                )
            elif lacks_year:
                remedy = "If they run into a new year, put them in order or add a column of years."
            held = "other times" if odd else "times too"
            message = f"the times are taken from {own}, though {other} holds {held}. {remedy}"
            series.warn("unused-dates", message)


def _odd_rows(series: Reading, order: Sequence[int]) -> None:
    """Name the rows that break the usual spacing, and refuse one that may belong in a gap."""
    table, rows, spacing, time = series.table, series.rows, series.spacing, series.time
    if odd := spacing.odd_rows(order):
        row, rest = rows[odd[0]], named([rows[i].place for i in odd[1:]])
        unit = spacing.unit or series.axis.unit
        series.warn(
            "odd-time",
            f"{table.place(row, time)}: {quoted(row.cell(time))} breaks the spacing of the other "
            f"times, which is {spacing.step:g}{f' {unit}(s)' if unit else ''}"
            f"{rest and f', and so does the time in {rest}'}. It is used as it stands, so correct "
            "it if it is mistyped or is in another year.",
        )
    are_words = not any(re.search(r"\d", row.cell(time)) for row in rows[:SAMPLE])
    for row in table.left_as(TIMELESS) if (spacing.steps > 1).any() else ():
        is_said = UNDATED.search(" ".join(row.cells)) or series.is_unknown(row.cell(time))
        if not is_said and (are_words or not row.cell(time)):
            raise no_time(table, row, time)
