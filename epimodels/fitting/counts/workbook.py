"""The rows of an ``.xlsx`` workbook, with each cell as the text that a CSV file would hold.

openpyxl reads a sheet row by row. A reader that lays out the whole sheet first can be made to ask
for hundreds of gigabytes by one stray cell in its far corner.
"""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ...core.errors import ModelError, quoted, suggestion
from ...core.expressions.alphabets import RAISE
from ...formats.text import megabytes
from .cells import clean, number_readings
from .layout import CELLS, COLUMNS, FILE_BYTES, SAMPLE, Row
from .periods import is_value

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How a zip archive starts, and how an ``.xls`` file or an encrypted workbook does."""
_SHEET_ROWS = 1_048_576
_SUPERSCRIPT = re.compile(
    rb'(val="superscript" ?/>(?:<[^<>]{1,99}/>){0,20}</(?:\w:)?rPr><(?:\w:)?t\b[^<>]{0,40}>)'
    rb"((?:[-+0-9(), ]|\xe2\x88\x92){1,9}|[a-f])(?=<)"
)
_FORMULA = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c\b(?P<keys>[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)\s*"
    rb"(?:<(?:\w+:)?v\s*(?:/>|>(?P<value>[^<]*)</[^<>]*>)\s*)?</(?:\w+:)?c>"
)
_TO_CALCULATE = re.compile(rb"(?:fullCalcOnLoad|forceFullCalc)=.(?:1|true)")
_READERS = r"openpyxl\.(reader\.|packaging\.|styles\.stylesheet|worksheet\.(_reader|header_footer))"
_REMEDY = "Open it in a spreadsheet, and save it as .xlsx or as CSV."


def read_workbook(
    data: bytes, sheet: str | None
) -> tuple[Iterator[Row], list[str], datetime.datetime]:
    """The rows of one sheet, its name and those of any others that could do, and its day 0.

    Without `sheet`, it is the first visible one that holds a table.
    """
    if not data.startswith(SIGNATURES[0]):
        raise ModelError(f"this is an old .xls workbook, or one with a password. {_REMEDY}")
    import openpyxl

    # It warns of the styles, drawings and rules that saving would lose, and we save nothing. The
    # filter is set for each workbook, since a program may have reset the filters since the last.
    warnings.filterwarnings("ignore", category=UserWarning, module=_READERS)
    with _reading():
        book = openpyxl.load_workbook(
            _unpacked(data), read_only=True, data_only=True, keep_links=False
        )
    sheets = {x.title: x for x in book.worksheets}
    if sheet is not None:
        names = [x for x in sheets if clean(x).casefold() == clean(sheet).casefold()][:1]
        if not names:
            raise ModelError(
                f"--sheet: there is none called {quoted(sheet)}. {suggestion(sheet, sheets)}"
            )
    else:
        visible = [name for name, x in sheets.items() if x.sheet_state == "visible"]
        full = {name: _full_rows(sheets[name]) for name in visible[:50]}
        names = [x for x in full if full[x] > 1] or [x for x in full if full[x]][:1]
        if not names:
            raise ModelError(
                "no visible sheet has a row with both a time and a count. Name a hidden one with "
                "--sheet. If the counts are formulas, open the workbook and save it, which stores "
                "their values."
            )
    return _rows(sheets[names[0]]), names, book.epoch


def _unpacked(data: bytes) -> io.BytesIO:
    """The archive without compression, and with text for two things that openpyxl would hide.

    What a font raises gets raised characters, or 68 with the footnote 1 would be read as 681. A
    formula that was never calculated gets a text that begins with an equals sign.
    """

    def raised(match: re.Match[bytes]) -> bytes:
        return match[1] + match[2].decode().translate(RAISE).encode()

    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(unpacked, "w") as new:
        if sum(member.file_size for member in old.infolist()) > FILE_BYTES:
            raise ModelError(
                f"unpacked, the workbook is past the limit of {megabytes(FILE_BYTES)}. Save the "
                "one sheet as CSV, or remove the others."
            )
        parts = {}
        for member in old.infolist():
            with old.open(member) as part:  # No more is read than it declares.
                parts[member.filename] = part.read(member.file_size)
        is_stale = any(_TO_CALCULATE.search(x) for name, x in parts.items() if "workbook" in name)
        for name, xml in parts.items():
            new.writestr(name, _with_formulas_shown(_SUPERSCRIPT.sub(raised, xml), is_stale))
    return unpacked


def _with_formulas_shown(xml: bytes, is_stale: bool) -> bytes:
    """A sheet in which each formula that has no value is text.

    A program that cannot calculate stores nothing, or stores 0 and asks for a calculation. In such
    a stale workbook, 0 is a value only if a formula in its column, or several in its row, have
    another.
    """

    def place(cell: re.Match[bytes]) -> tuple[bytes, ...]:
        found = re.search(rb"\br=.([A-Z]+)([0-9]+)", cell["keys"])
        return found.groups() if found else (b"", b"")

    def is_zero(cell: re.Match[bytes]) -> bool:
        return not (cell["value"] or b"").strip(b"0. ")

    def shown(cell: re.Match[bytes]) -> bytes:
        is_stored = cell["value"] or re.search(rb"\bt=.str\b", cell["keys"])
        column, row = place(cell)
        is_trusted = not is_stale or calculated[column] or calculated[row] > 2
        if not is_zero(cell) or (is_stored and is_trusted):
            return cell[0]
        keys = re.sub(rb"\bt=.\w+.", b"", cell["keys"])
        return b'<%bc%b t="str"><%bv>=0</%bv></%bc>' % (cell["prefix"], keys, *[cell["prefix"]] * 3)

    calculated = Counter(y for x in _FORMULA.finditer(xml) if not is_zero(x) for y in place(x))
    return _FORMULA.sub(shown, xml)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    """A damaged workbook can fail in any of openpyxl's parts, each with an error of its own."""
    try:
        yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(
            f"this is a damaged workbook, or another kind of archive ({quoted(str(error))}). "
            f"{_REMEDY}"
        ) from None


def _full_rows(sheet: Any) -> int:
    """How many of a sheet's first rows could hold both a time and a count."""
    sample = itertools.islice(_rows(sheet), SAMPLE)
    return sum(sum(is_value(clean(x)) for x in row.cells[:50]) > 1 for row in sample)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    source, number, count = sheet.iter_rows(), 0, 0
    while True:
        with _reading():
            batch = [[*map(_text, row[: COLUMNS + 1])] for row in itertools.islice(source, 100)]
        if not batch:
            return
        for cells in batch:
            number, count = number + 1, count + len(cells)
            if number > _SHEET_ROWS or count > CELLS:
                raise ModelError(
                    f"the sheet is past the limit of {_SHEET_ROWS:,} rows or {CELLS:,} cells, "
                    "empty ones included. Copy the table to a new workbook."
                )
            if any(cells):
                yield Row(f"row {number}", cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        if cell.number_format == "0.00" and round(value, 2) == value:  # as in 2020.50 or 24.10
            text = f"{value:.2f}"
        # One more 0 keeps 1.234 from looking like a thousand.
        return f"{text}0" if len(set(number_readings(text).values())) > 1 else text
    if isinstance(value, datetime.date):
        shown = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]|;.*', "", cell.number_format).casefold()
        if value.day == 1 and "m" in shown and "d" not in shown and "h" not in shown:
            return f"{value.year}M{value.month:02}"
        return str(value).removesuffix(" 00:00:00")
    return str(value)
