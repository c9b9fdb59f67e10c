"""The rows of a text file, split at whichever separator it uses."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator

from ...core.errors import ModelError
from .cells import clean
from .layout import COLUMNS, SAMPLE, Row, too_many_columns
from .periods import is_value

_LINE = re.compile(r"[^\n]*\n|[^\n]+")


def read_delimited(text: str) -> tuple[Iterator[Row], str | None]:
    """The rows, and the decimal mark that usually goes with their separator."""
    if declared := re.match(r'\s*"?sep=([,;|\t])"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _separator(text)
    return _rows(text, separator), {",": ".", " ": ".", ";": ","}.get(separator)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _rows(text: str, separator: str) -> Iterator[Row]:
    source = text.replace("\t", " ") if separator == " " else text
    line = 1

    def bounded(row: str) -> str:  # A spreadsheet may write many empty cells at the end of a row.
        if row.count(separator) > 10 * COLUMNS:
            raise too_many_columns(f"line {line}")
        return row

    reader = csv.reader(map(bounded, _lines(source)), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            first, line = line, reader.line_num + 1
            if line > first + 1 and _swallows_rows(record, separator):
                raise ModelError(f'line {first}: a " opens and takes in the next rows. Close it.')
            if record:
                yield Row(f"line {first}", record)
    except csv.Error:
        raise ModelError(
            f'line {line}: a cell is too long. Close the " that opens it, or shorten it.'
        ) from None


def _swallows_rows(record: list[str], separator: str) -> bool:
    return any(
        sum(is_value(clean(x)) for x in line.split(separator)[:COLUMNS]) > 1
        for cell in record
        for line in cell.split("\n")[1:]
    )


def _separator(text: str) -> str:
    """The one that sets free the most numbers and dates. Spaces are the last resort."""
    lines = list(itertools.islice(filter(str.strip, _lines(text[:200_000])), SAMPLE))

    def score(separator: str) -> int:
        total = 0
        for line in lines:
            record = next(csv.reader([line[:2000]], delimiter=separator, skipinitialspace=True))
            values = sum(is_value(clean(x)) for x in record[:20])
            is_prose = separator == " " and len(record[:20]) > 2 * values + 2
            total += values * (len(record) > 1 and not is_prose)
        return total

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return " " if scores[best] < min(len(lines), score(" ")) / 2 else best
