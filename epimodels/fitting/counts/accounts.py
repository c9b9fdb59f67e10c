"""The one check that nothing in a file was passed over.

It trusts no other part of the reader. It starts from every row that was read, and every column,
and names each row with counts and each column of times that the series does not use or agree with.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ...core.errors import listed, quoted
from .calendars import TimeAxis
from .cells import number_readings
from .layout import NOTE, REPEAT, TIMELESS, TITLE, TOTAL, Row, Table
from .other_times import Comparison, looks_like_times
from .periods import TIMES, are_years, heading_kinds, is_label, is_value
from .spacing import are_few, most

Warn = Callable[[str, str], object]
_UNEXPLAINED = "no part of the series"
_WARNINGS = {
    TOTAL: ("total-row", "sums up other rows"),
    TIMELESS: ("undated-row", "has counts but no time"),
    REPEAT: ("repeated-row", "repeats another row"),
}
_UNREAD = "unread-row", "may have counts but is no part of the table"
_NAMED = 10  # rows in one warning
_TRIED = 40  # rows that tell whether a column holds times at all


def named(places: Sequence[str]) -> str:
    """Some places in a file, or the first of many."""
    more = len(places) - _NAMED
    return listed([*places[:_NAMED], *([f"{more:,} more"] if more > 0 else [])])


def account_for_rows(table: Table, used: Sequence[Row], time: int, warn: Warn) -> None:
    """Warn of every row that is not used, unless it holds no count or was struck out."""
    reasons = {place: why for why, places in table.left_out.items() for place in places}
    taken = {row.place for row in (table.headers[0], *used)} | {*(table.lines or ())}
    found: dict[tuple[str, str], list[Row]] = {}
    for row in table.seen:
        if row.place in taken:
            continue
        if row.place not in reasons:
            table.leave_out(row, _UNEXPLAINED)
        why = reasons.get(row.place, _UNEXPLAINED)
        has_count = any(number_readings(x) for i, x in enumerate(row.cells) if i != time)
        is_text = why in (TITLE, NOTE) and not is_value(row.cell(time))
        if why in _WARNINGS or (has_count and not is_text and why in (TITLE, NOTE, _UNEXPLAINED)):
            found.setdefault(_WARNINGS.get(why, _UNREAD), []).append(row)
    for (code, what), (first, *rest) in found.items():
        label = f", {quoted(first.cell(time))}," if first.cell(time) and code != "total-row" else ""
        also = (
            f" So {'are' if rest[1:] else 'is'} {named([x.place for x in rest])}." if rest else ""
        )
        warn(code, f"{first.place}{label} {what}, and is left out.{also}")


def account_for_columns(
    table: Table,
    rows: Sequence[Row],
    axis: TimeAxis,
    used: Sequence[int],
    is_chosen: bool,
    warn: Warn,
) -> None:
    """Hold every other column of times against those that are `used`, of which the last is main.

    One that agrees is mentioned in the report. So is one that is plainly about something else: it
    has the same time in every row, or the user has chosen between it and the main one.
    """
    names, tried = table.headers[0].cells, range(min(len(rows), _TRIED))
    own, sample, whole = (
        quoted(names[used[-1]]),
        Comparison(axis.reordered(tried)),
        Comparison(axis),
    )
    for column, name in enumerate(names):
        if column in used:
            continue
        cells = [rows[i].cell(column) for i in tried]
        is_time = looks_like_times(name, cells)
        is_like = (
            len({*cells}) > 3
            and most(cells)
            and are_few(sample.disagreeing(name, cells), len(cells))
        )
        if not (is_time or is_like):
            continue
        cells = [row.cell(column) for row in rows]
        odd, other = (
            whole.disagreeing(name, cells),
            quoted(name) if name else f"column {column + 1}",
        )
        is_constant = len({*cells}) == 1 < len(cells)
        has_dates, has_years = most(map(is_label, cells[:_TRIED])), are_years(cells)
        # Plain numbers may only number the rows, and cannot agree with a calendar.
        is_better = not axis.is_dated and (has_dates or has_years or not heading_kinds(own) & TIMES)
        if odd and are_few(odd, len(rows)):
            first, rest = rows[odd[0]], named([rows[i].place for i in odd[1:]])
            warn(
                "other-time",
                f"{first.place} has {quoted(first.cell(used[-1]))} in {own} but "
                f"{quoted(cells[odd[0]])} in {other}, which agree in the other rows"
                f"{f' except {rest}' if rest else ''}. The time in {own} is used. Correct the one "
                "that is wrong, or choose the column with --time.",
            )
        if not is_better and are_few(odd, len(rows)):
            table.remarks += [] if odd else [f"The times in {other} agree with them."]
        elif is_constant or (is_chosen and not has_years and (has_dates or not odd)):
            table.remarks.append(f"The times in {other} are not used.")
        elif is_time:
            remedy = "Choose between them with --time."
            if has_years and not axis.is_dated:
                remedy = (
                    "The numbers are taken to count on through the years. If they start anew in "
                    "each, give --time-unit week or month, or write the year in each cell."
                )
            warn(
                "unused-dates",
                f"the times are taken from {own}, though {other} holds "
                f"{'other times' if odd else 'times too'}. {remedy}",
            )
