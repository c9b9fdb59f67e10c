"""A fit and how its table of counts was read, in the same sentences for a terminal and a page."""

import itertools
import shlex
from collections.abc import Sequence

from ..core.errors import listed, quoted
from ..fitting.fit import Fit
from ..fitting.observations import TableInterpretation
from .markup import (
    escape,
    number,
    one_line,
    paragraphs,
    table,
)
from .prose import Prose

_TITLES = {
    "least-squares": "Least-squares",
    "poisson": "Poisson",
    "negative-binomial": "Negative binomial",
}
_MOST_RUNS = 40  # of lines that were left out
_NARROW = (1e-2, 1e-3, 1e-4, 1e-5)
"""An interval gets one more digit for each of these shares of its upper end that it is within."""


def fit_text(fit: Fit, warnings: bool = True) -> str:
    rows = _rows(fit)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    grid = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines = [_heading(fit), "", *grid, "", _loss_line(fit)]
    if fit.reading:
        lines += ["", "\n  ".join(map(one_line, _reading_lines(fit.reading)))]
    return "\n".join(lines + [f"warning: {one_line(x.message)}" for x in fit.warnings if warnings])


def fit_markdown(fit: Fit) -> str:
    prose = Prose(fit.model)
    header, *rows = ([x if x == "R0()" else prose(x) for x in row] for row in _rows(fit))
    blocks = [_heading(fit), table(header, rows), _loss_line(fit)]
    if fit.reading:
        title, *items = map(escape, _reading_lines(fit.reading))
        blocks += [title, "\n".join(f"- {item}" for item in items)]
    return paragraphs(*blocks, *(f"**Warning:** {escape(x.message)}" for x in fit.warnings))


def _heading(fit: Fit) -> str:
    start = str(fit.start).removesuffix(" 00:00:00")
    since = f", with time 0 on {start}" if fit.start else ""
    return f"{_TITLES[fit.method]} fit to {fit.observations} counts{since}."


def _rows(fit: Fit) -> list[list[str]]:
    entries = [(name, value, fit.intervals.get(name)) for name, value in fit.estimates.items()]
    if fit.r0 is not None:
        entries.append(("R0()" if "R0" in fit.estimates else "R0", fit.r0, fit.r0_interval))
    rows = [["Quantity", "Estimate", f"{100 * fit.level:g} % interval"]]
    for name, value, interval in entries:
        rows.append([name, number(value), _interval(*interval) if interval else ""])
    return rows


def _interval(low: float, high: float) -> str:
    """With four digits, or more if the ends are close."""
    digits = 4 + sum(high - low < abs(high) * share for share in _NARROW)
    return f"{number(low, digits)} to {number(high, digits)}"


def _loss_line(fit: Fit) -> str:
    name = "Sum of squares" if fit.method == "least-squares" else "Minus the log-likelihood"
    k = "" if fit.dispersion is None else f" Dispersion k: {number(fit.dispersion, 4)}."
    return f"{name}: {number(fit.loss)}.{k}"


def _reading_lines(reading: TableInterpretation) -> list[str]:
    """A title, and then a sentence for each thing that was decided about the table."""
    names = listed([quoted(name) for name in reading.time_columns])
    lines = [
        f"How {'the table' if reading.source == 'data' else reading.source} was read:",
        f"The times are in {names or 'the header'}, read as {reading.calendar}.",
        f"There are {reading.rows:,} rows, from {reading.first} to {reading.last}.",
        *reading.remarks,
        *(f"Each count in {quoted(name)} {text}." for name, text in reading.covers.items()),
    ]
    lines += [f"Left out: {_runs(x)} ({why})." for why, x in reading.left_out.items()]
    if reading.options:
        lines.append(f"These options repeat this reading: {shlex.join(reading.options)}")
    return lines


def _runs(places: Sequence[str]) -> str:
    """Places such as "line 4", with those that follow one another put together."""
    runs: list[tuple[str, int, int]] = []
    for kind, position in sorted((x.split()[0], int(x.split()[1])) for x in places):
        follows = runs and runs[-1][0] == kind and runs[-1][2] == position - 1
        runs.append((kind, runs.pop()[1] if follows else position, position))
    words = []
    for kind, group in itertools.groupby(runs[:_MOST_RUNS], lambda run: run[0]):
        spans = [f"{a}" if a == b else f"{a} to {b}" for _, a, b in group]
        is_one = len(spans) == 1 and spans[0].isdigit()
        words += [f"{kind}{'' if is_one else 's'} {spans[0]}", *spans[1:]]
    more = sum(b - a + 1 for _, a, b in runs[_MOST_RUNS:])
    return listed([*words, f"{more:,} more, which --json lists"] if more else words)
