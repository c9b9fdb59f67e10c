"""Where the table lies among the rows of a file: its header, its body, and which way it runs.

The first rows decide the layout. The others are read one by one, so that a long table with many
places costs little more than the rows that are kept.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core.errors import ModelError, listed, located, quoted, suggestion
from .cells import (
    UNCALCULATED,
    clean,
    is_formula,
    is_missing,
    number_readings,
    unmarked,
    whole_number,
)
from .groups import joined_names
from .periods import TIMES, heading_kinds, is_label, is_value, is_year, year_and_number
from .spacing import most

FILE_BYTES = 100_000_000
ROWS = 100_000
COLUMNS = 10_000
CELLS = 10_000_000
SAMPLE = 200
"""How many rows decide the layout."""
_NAMED = 10  # places in one message

SUMMARY = re.compile(r"\b(?:(?:sub)?tota(?:l|ls|is)|sum|soma|mean|average|m[eé]dia)\b", re.I)
UNDATED = re.compile(
    r"\b(?:em branco|ign|ignorad[oa]s?|n[aã]o (?:informad|preenchid|discriminad)[oa]s?|sem data|"
    r"sem informa[cç][aã]o|unknown|undated|not (?:stated|reported|known)|desconocid[oa]|"
    r"sin (?:dato|fecha))\b",
    re.I,
)
TITLE, NOTE, TOTAL = "a title, or more of the header", "a note", "a total"
TIMELESS, REPEAT = "counts without a time", "a repeat of another row"
"""Some reasons for which a row is left out."""


class Row(NamedTuple):
    place: str
    """Such as "line 5", or "column 5" for what was a column of a wide table."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    """A table with a row for each time."""

    headers: list[Row]
    """The row of names, then any other that may be it, such as a row of units."""
    rows: list[Row]
    titles: list[Row] = field(default_factory=list)
    seen: list[Row] = field(default_factory=list)
    """Every row that holds anything and that ``--where`` keeps, whatever became of it."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """The places of the rows that are not in `rows`, under the reason."""
    remarks: list[str] = field(default_factory=list)
    lines: list[str] | None = None
    """For the transpose of a wide table, where each of its columns stands in the file."""
    heading_lines: int = 0
    """How many of those were its header. The rest are usually places."""

    def leave_out(self, row: Row, reason: str) -> None:
        self.left_out.setdefault(reason, []).append(row.place)

    def left_as(self, reason: str) -> list[Row]:
        places = {*self.left_out.get(reason, ())}
        return [row for row in self.seen if row.place in places]

    def place(self, row: Row, column: int) -> str:
        """Where a cell stands in the file."""
        if self.lines is not None:
            return f"{self.lines[column]}, {row.place}"
        name = self.headers[0].cell(column)
        return f"{row.place}, column {quoted(name) if name else column + 1}"

    def find(self, name: str) -> list[int]:
        """The positions of the columns with this name. A footnote's mark may be left out."""
        wanted = _folded(name)
        spellings = [row.cells for row in self.headers]
        for names in itertools.chain(spellings, (map(unmarked, x) for x in spellings)):
            found = [i for i, x in enumerate(names) if x and _folded(x) == wanted]
            if found:
                return found
        return []

    def index(self, name: str) -> int:
        """The position of the one column with this name, in any case of letters."""
        found, header = self.find(name), self.headers[0]
        if len(found) == 1:
            return found[0]
        if found and self.lines is not None:
            raise ModelError(
                f"{len(found)} rows are labelled {quoted(name)}. Name one in full, such as "
                f"{quoted(header.cell(found[0]))}, or choose it with --where."
            )
        if len({_folded(header.cell(i)) for i in found}) > 1:
            raise ModelError(
                f"{len(found)} columns are called {quoted(name)}. Name one in full, such as "
                f"{quoted(header.cell(found[0]))}."
            )
        if found:
            raise ModelError(f"{header.place}: two columns are called {quoted(name)}. Rename one.")
        if self.lines is not None:
            hint = _suggestion(name, (x for row in self.headers for x in row.cells[1:]))
            raise ModelError(f"the times run across, and no row is labelled {quoted(name)}. {hint}")
        raise ModelError(
            f"there is no column {quoted(name)} in the header ({header.place}). "
            f"{_suggestion(name, header.cells)}"
        )


def named(places: Sequence[str]) -> str:
    """Some places in a file, or the first of many."""
    more = len(places) - _NAMED
    return listed([*places[:_NAMED], *([f"{more:,} more"] if more > 0 else [])])


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", clean(text)).casefold()


def _suggestion(name: str, cells: Iterable[str]) -> str:
    known = (cell if cell.isprintable() else quoted(cell) for cell in cells if cell)
    return suggestion(name, dict.fromkeys(cell[:70] for cell in known))


def is_name(cell: str) -> bool:
    """Whether a cell could name a column. A unit in brackets could not."""
    return not is_missing(cell) and cell[0] not in "(["


def find_table(
    records: Iterable[Row],
    where: Mapping[str, str],
    time: str | None,
    unknown: Sequence[str],
    headed: bool = False,
) -> Table:
    """The table among the rows of a file.

    Args:
        records: The rows, with their cells as the file has them.
        where: The value that a row has to have in each of some columns, if it is to be kept.
        time: The name of the column of times, if the user gave one.
        unknown: The texts that stand for an unknown count.
        headed: Whether the first row is known to be the header.
    """
    table, records = Table([], []), iter(records)
    sample = list(itertools.islice(_cleaned(records, table), SAMPLE))
    across = _times_across(sample[:2] if headed else sample, time, unknown)
    if across or headed:
        top = across[0] if across and not headed else 0
        table.headers, body = [sample[top]], top + 1
    else:
        table.headers, body = _split(sample)
    table.titles = [row for row in sample[:body] if row is not table.headers[0]]
    table.seen += sample[:body]
    if not (across or headed):
        _join_header(table, sample[:body])
    selection, cells = _Selection(table, where), 0
    records = itertools.chain(sample[body:], records)
    if any(where.values()) and not across:
        records = _with_labels_repeated(records, sample[body:], selection.named, table)
    for row in _cleaned(filter(selection.keeps, records), table):
        table.rows.append(row)
        cells += len(row.cells)
        if len(table.rows) > ROWS or cells > CELLS:
            raise ModelError(
                f"past the limit of {ROWS:,} rows or {CELLS:,} cells. Keep the rows of one place "
                "with --where COLUMN=VALUE, or add the counts up by day or week."
            )
    selection.finish()
    table.seen += table.rows
    if across:
        _transpose(table, across[1], time)
    for row in table.titles:
        table.leave_out(row, TITLE)
    return table


def _cleaned(records: Iterable[Row], table: Table) -> Iterator[Row]:
    """The rows that hold anything but a comment, without the empty cells at their ends."""
    for place, record in records:
        row = Row(place, list(map(clean, record[: COLUMNS + 1])))
        if any(map(str.strip, record[COLUMNS:])):
            raise too_many_columns(place)
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if row.cells and _is_comment(row.cells):
            table.leave_out(row, "a comment")
            if len(table.left_out["a comment"]) > ROWS:
                raise ModelError(f"{place}: past the limit of {ROWS:,} comments. Remove them.")
        elif row.cells:
            yield row


def _is_comment(cells: list[str]) -> bool:
    """A remark, or a row that was struck out. A header may start with # too."""
    marked = cells[0].startswith(("#", "```"))
    return marked and (len(cells) == 1 or is_value(cells[0][1:].strip()))


def _with_labels_repeated(
    rows: Iterator[Row], sample: list[Row], chosen: Collection[int], table: Table
) -> Iterator[Row]:
    """The rows, where a place or a date is written only once for its block, as in merged cells."""
    above, sample = {}, [row for row in sample if _holds_counts(row)]
    for column, cell in enumerate(sample[0].cells if sample else ()):
        cells = [row.cell(column) for row in sample]
        is_once = cells.count("") >= len(cells) / 2 and not any(
            a == b != "" for a, b in itertools.pairwise(cells)
        )
        if cell and is_once and (column in chosen or is_label(cell)):
            above[column] = cell
            name = quoted(table.headers[0].cell(column))
            table.remarks.append(f"An empty cell in {name} is read as the one above it.")
    for row in rows:
        if above and _holds_counts(row):
            cells = row.cells + [""] * (max(above) + 1 - len(row.cells))
            for column in above:
                cells[column] = above[column] = cells[column].strip() or above[column]
            row = Row(row.place, cells)
        yield row


def _holds_counts(row: Row) -> bool:
    """Whether a row has a value, and is no total or note in the first column."""
    is_aside = SUMMARY.match(row.cell(0)) or re.match(r"[^\d:]+:", row.cell(0))
    return any(is_value(clean(x)) for x in row.cells) and not is_aside


class _Selection:
    """The rows of a long table that ``--where`` asks for."""

    def __init__(self, table: Table, where: Mapping[str, str]) -> None:
        self.table, self.where, self.others = table, where, 0
        with located("--where"):
            self.wanted = {table.index(name): value for name, value in where.items()}
        self.named = [column for column, value in self.wanted.items() if value]
        self.matches: dict[int, dict[str, bool]] = {column: {} for column in self.wanted}
        """Whether each text met so far in a column is the one wanted."""

    def keeps(self, row: Row) -> bool:
        kept = True
        for column, known in self.matches.items():
            cell = row.cell(column)
            if cell not in known:
                if is_formula(cell):
                    raise ModelError(f"{self.table.place(row, column)}: {UNCALCULATED}")
                known[cell] = is_same(cell, self.wanted[column])
            kept &= known[cell]
        self.others += not kept and any(row.cells)
        return kept

    def finish(self) -> None:
        """Say what was kept, or why nothing was."""
        if not self.where:
            return
        for (name, value), known in zip(self.where.items(), self.matches.values(), strict=False):
            if not any(known.values()):
                hint = _suggestion(value, map(clean, known))
                raise ModelError(f"--where: no row has {quoted(value)} in {quoted(name)}. {hint}")
        asked = listed([f"{quoted(name)} is {quoted(x)}" for name, x in self.where.items()])
        if not self.table.rows:
            raise ModelError(f"--where: there is no row in which {asked}. Ask for fewer of these.")
        self.table.remarks.append(
            f"Only the rows in which {asked} are read, and {self.others:,} others are left out."
        )


def is_same(cell: str, wanted: str) -> bool:
    """Whether two texts agree but for the case of letters, a footnote's mark or a final ``.0``."""
    cell, wanted = clean(cell), clean(wanted)
    if _folded(wanted) in (_folded(cell), _folded(unmarked(cell))):
        return True
    values = [{*number_readings(x).values()} for x in (cell, wanted)]
    return len(values[0]) == 1 and values[0] == values[1]


def _split(rows: list[Row]) -> tuple[list[Row], int]:
    """The header, under any title, and the position of the first row below it."""
    sample = [[i for i, x in enumerate(row.cells[:50]) if is_value(x)] for row in rows]
    # The counts of a long table may be blank for all of its first place.
    least = 1 if len(rows) == SAMPLE and all(len(x) < 2 for x in sample) else 2
    full = [i for i, columns in enumerate(sample) if len(columns) >= least]
    full = [i for i in full if not _is_total_or_undated(rows[i])] or full
    filled = Counter(column for i in full for column in sample[i])
    if not filled or len(rows) == 1:
        raise ModelError(
            "no row holds both a time and a count. Save a table with a header, such as "
            "'date,cases', and rows such as '2016-03-24,12'."
        )
    used = sorted(column for column in filled if filled[column] > max(filled.values()) / 2)
    first = next(i for i, x in enumerate(sample) if len(x) >= least and used[0] in x)
    wide = [i for i in range(first) if len(rows[i].cells) > max(used[-1], 1)]
    wide = [i for i in wide if used[0] not in sample[i] and _names(rows[i])]
    wide = wide[:1] + [i for i in wide[1:] if not _is_total_or_undated(rows[i])]
    # Names can be numbers, as in 'week,2015,2016', but a row of words has the better claim.
    above = [i for i in wide if not sample[i]] or wide[-1:]
    if not above:
        header = rows[first - 1]
        is_named = first and _names(header) > 1 and not sample[first - 1]
        if is_named and len(rows[first].cells) <= len(header.cells):
            raise too_many_cells(next(x for x in rows[first:] if len(x.cells) > used[-1]), header)
        raise ModelError(
            f"{rows[first].place}: no header above it names all the columns. Add one, such as "
            "'date,cases', and put a number that holds a comma in quotes."
        )
    words, last = rows[above[-1]], rows[wide[-1]]
    if words is not last and (_names(last) > _names(words) or (_repeats(words) and _repeats(last))):
        above = wide[-1:]
    headers, body = [rows[i] for i in reversed(above[-3:])], above[-1] + 1
    if body < first and not sample[body] and _names(rows[body]) > 1:  # the lower of two rows
        return [*sorted(headers, key=_names, reverse=True), rows[body]], body + 1
    return sorted(headers, key=_names, reverse=True), body


def _names(row: Row) -> int:
    return len(set(filter(is_name, row.cells)))


def _repeats(row: Row) -> set[str]:
    return {x for x, count in Counter(filter(is_name, row.cells)).items() if count > 1}


def _join_header(table: Table, rows: list[Row]) -> None:
    """Under a row of groups, name each column as in "South, Cases".

    The plain names stay the main ones if they are distinct.
    """
    main, rows = table.headers[0], [x for x in rows if len(x.cells) > 1]
    at, joined = rows.index(main), []
    for top, end in ((-1, 1), (0, 2), (-2, 1), (-1, 2), (0, 3)):  # the rows around the main one
        part = rows[at + top : at + end] if at + top >= 0 else []
        if len(part) == end - top and all(any(map(is_name, x.cells)) for x in part):
            joined.append((Row(main.place, joined_names([x.cells for x in part])), part))
    if not joined:
        return
    table.headers += [row for row, _ in joined]
    best, part = min(joined, key=lambda x: len(_repeats(x[0])))
    below = part[part.index(main) + 1 :]
    is_group = any(x.cell(i) and not main.cell(i) for x in below for i in range(1, len(best.cells)))
    if is_group or not _repeats(best) >= _repeats(main):
        table.headers.insert(0, best)
        table.titles = [x for x in table.titles if x not in part]
        table.seen = [x for x in table.seen if x not in part]
        table.remarks.append(f"The header is in {listed([x.place for x in part])}.")
    elif not all(main.cells):
        table.headers[0] = Row(main.place, [main.cell(i) or x for i, x in enumerate(best.cells)])


def _is_count(cell: str) -> bool:
    return is_missing(cell) or (bool(number_readings(cell)) and not is_label(cell))


def _is_total_or_undated(row: Row) -> bool:
    """Whether a row holds totals, or the cases whose time is unknown."""
    labelled = SUMMARY.search(row.cells[0]) or UNDATED.search(row.cells[0])
    return bool(labelled) and all(map(_is_count, row.cells[1:]))


def _times_across(
    rows: list[Row], time: str | None, unknown: Sequence[str]
) -> tuple[int, list[int]] | None:
    """The position of the header of a wide table, and of the times in it."""
    for top, header in enumerate(rows[:-1][:49]):
        columns = [i for i, x in enumerate(header.cells) if _is_heading_time(x)]
        are_labels = len(columns) > 1
        if not are_labels:
            columns = _numbered(header)
        below = (rows[top + 1].cell(i) for i in columns)
        if len(columns) < 2 or not most(
            _is_count(x) or any(is_same(x, y) for y in unknown) for x in below
        ):
            continue
        # A row of a long table can look like this, but it has a header above it.
        if any(_heads(row, columns, are_labels) for row in rows[:top]):
            return None
        body = rows[top + 1 :]
        sides = range(columns[0]) or range(columns[-1] + 1, len(header.cells))
        for side in sides:
            name, cells = header.cell(side), [row.cell(side) for row in body]
            is_time = is_label if are_labels else is_value
            if sum(map(is_time, cells)) > len(cells) / 2:
                return None
            is_named = heading_kinds(name) & TIMES - {"year"}
            chosen = time is not None and _folded(time) == _folded(name)
            counts_up = len(sides) == 1 and cells[:3] in (["0", "1", "2"], ["1", "2", "3"])
            if (is_named or chosen or counts_up) and sum(map(is_value, cells)) > len(cells) / 2:
                return None
        if sides or (are_labels and len(body) == 1):
            return top, columns
    return None


def _is_heading_time(cell: str) -> bool:
    """Whether a name is a date or a period. One such as 10-14 is rather an age group."""
    is_ages = re.fullmatch(r"\d\d?-\d\d?", cell)
    return bool(is_label(cell) or year_and_number(cell)) and not is_ages


def _numbered(header: Row) -> list[int]:
    """The positions of three or more numbers that count up or down, as days or weeks do."""
    columns = [i for i, x in enumerate(header.cells) if number_readings(x)]
    values = [next(iter(number_readings(header.cells[i]).values())) for i in columns]
    steps = [b - a for a, b in itertools.pairwise(values) if not (a in (12, 52, 53) and b == 1)]
    are_days = all(re.fullmatch(r"[0-3]\d\.[01]\d", header.cells[i]) for i in columns)
    is_ordered = are_days or all(x > 0 for x in steps) or all(x < 0 for x in steps)
    return columns if len(columns) > 2 and is_ordered else []


def _heads(row: Row, columns: Sequence[int], are_labels: bool) -> bool:
    """Whether a row could be the header of these columns. Over numbers, any full row could."""
    cells = [row.cell(i) for i in columns]
    if not are_labels and all(cells) and not _gives_years(row, columns):
        return True
    return len({x for x in cells if is_name(x) and not is_value(x)}) > len(columns) / 2


def _gives_years(row: Row, columns: Sequence[int]) -> bool:
    """Whether a row above the weeks or months of a wide table has their years."""
    years = [whole_number(x) or 0 for x in map(row.cell, columns) if x]
    is_repeated = len(set(years)) < len(columns)
    return bool(row.cell(columns[0])) and is_repeated and all(1600 <= x <= 2200 for x in years)


def _transpose(table: Table, columns: list[int], time: str | None) -> None:
    """Turn a wide table, so that each of its rows is a column under that row's label."""
    header, rows = table.headers[0], []
    for row in table.rows:
        if any(map(number_readings, row.cells[len(header.cells) :])) and len(row.cells) > 3:
            raise too_many_cells(row, header)
        if any(map(row.cell, columns)) and row.cells != header.cells:
            rows.append(row)
        else:
            table.leave_out(row, NOTE)
    # Whatever stands between the times, or could be a mistyped one beside them, has to be read.
    turned = [
        i
        for i, x in enumerate(header.cells)
        if columns[0] <= i <= columns[-1]
        or (i > columns[-1] and x[:1].isdigit())
        or (0 < i == columns[0] - 1 and not is_year(x) and sum(map(str.isdigit, x)) > 0.6 * len(x))
        or (i and (SUMMARY.search(x) or UNDATED.search(x)))
    ]
    sides = sorted({*range(len(header.cells))} - {*turned})
    labels = [[row.cell(i) for row in rows] for i in sides]
    names = [_row_names(labels, len(rows)), *labels]
    names += [[re.sub(r"^[0-9]+ (?=\D)", "", x) for x in cells] for cells in labels]
    corner = header.cell(columns[0] - 1 if columns[0] else columns[-1] + 1)
    about_rows = sides and all(is_value(x) or SUMMARY.search(x) for x in labels[0])
    is_about_times = heading_kinds(corner) - {"count"} and not about_rows
    for i, cells in zip(sides, labels, strict=True):
        if columns[0] and i > columns[-1] and most(map(number_readings, cells)):
            table.seen.append(Row(f"column {i + 1}", [header.cell(i), *cells]))
            table.leave_out(table.seen[-1], TIMELESS)
    leading = [(time or (corner if is_about_times else "time"), header)]
    if table.titles and _gives_years(table.titles[-1], columns):
        leading.append(("year", table.titles.pop()))
    while table.titles and most(is_value(table.titles[-1].cell(i)) for i in columns):
        leading.append((table.titles[-1].cell(0) or table.titles[-1].place, table.titles.pop()))
    rows = [*(row for _, row in leading), *rows]
    table.headers = [Row(header.place, [*(x for x, _ in leading), *cells]) for cells in names]
    table.rows = [Row(f"column {i + 1}", [row.cell(i) for row in rows]) for i in turned]
    table.rows = [row for row in table.rows if any(row.cells)]
    table.lines, table.heading_lines = [row.place for row in rows], len(leading)
    table.seen += table.rows
    by = named([f"column {i + 1}" for i in sides])
    table.remarks.append(
        f"The table is wide, so each of its rows is read as a column{by and f', labelled by {by}'}."
    )


def _row_names(labels: list[list[str]], count: int) -> list[str]:
    """A name for each row of a wide table: its label, or its labels joined where one is too few."""
    texts = [cells for cells in labels if not all(map(_is_count, cells))] or labels[:1]
    for cells in reversed(texts):
        if all(cells) and len(set(cells)) == count:
            return cells
    return [", ".join(filter(None, (cells[i] for cells in texts))) or "cases" for i in range(count)]


def too_many_columns(place: str) -> ModelError:
    return ModelError(f"{place}: past the limit of {COLUMNS:,} columns. Remove some.")


def too_many_cells(row: Row, header: Row) -> ModelError:
    return ModelError(
        f"{row.place} has {len(row.cells)} cells, but the header ({header.place}) has "
        f"{len(header.cells)}. Name every column, and put a number that holds a comma in quotes."
    )
