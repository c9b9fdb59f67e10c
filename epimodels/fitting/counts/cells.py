"""The text and the numbers in the cells of a table, in the spellings that people use.

A number may have either decimal mark, with or without marks between the thousands, so a cell can
have two readings. The rest of its column settles which is meant, or the user does, or else the
likelier one is taken with a warning.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

from ...core.errors import ModelError, quoted
from ...core.expressions.alphabets import RAISED_DIGITS
from ...core.expressions.numerals import lone_number, with_mark

_DASHES = ("-", "--", "–", "—")
_MISSING = {"", *_DASHES, ".", "..", "...", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"}
_MISSING |= {"null", "none", "missing", "nd", "n/d", "n.d.", "#n/d", "s/d"}
_LONGEST_NUMBER = 60
_LARGEST = 1e100  # far enough below 1e154 for a fit's sum of squares not to overflow
_LARGEST_WHOLE = 1e15  # below 2^53, from which on every float is whole
_MARKS = (".", ",")
_NUMBER = re.compile(r"([+-]?)(?:([0-9]+)\.|([0-9., '’]*[0-9]))((?:[eE][+-]?[0-9]+)?)")
_INVISIBLE = {**dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")), ord("−"): "-"}
_RAISED = f"{RAISED_DIGITS}⁺⁻⁽⁾ᵃ-ᵟᶜᶠ₀-₉①-⑳"
_UNRAISED = re.compile(f"[^ºª{_RAISED}]+")
_FOOTNOTE = re.compile(
    rf"(?<=[^\s*†‡§{_RAISED}])"
    rf"(?: ?(?:[*†‡§{_RAISED}]|(?<=[{_RAISED}]),|\[[0-9a-z]{{1,2}}\]|\([0-9a-z*]\))){{1,8}}$"
)
_POWER = re.compile(
    r"(?:[0-9.,·+-]+ ?[x×·⋅*] ?10 ?\^?|10(?:\^|(?=⁻)))"
    rf" ?[({{]?(?:[+–-]?[0-9]{{1,3}}|[⁺⁻]?[{RAISED_DIGITS}]{{1,3}})[)}}]?"
)
_POWER_OR_FOOTNOTE = re.compile("10[⁰²³⁴-⁹]")
_RAISED_POINT = re.compile(r"(?<=[0-9])[·⋅∙](?=[0-9])")
UNCALCULATED = (
    "this is a formula that was never calculated. To store the values of formulas, open the "
    "workbook and save it after a full recalculation."
)


def clean(text: str) -> str:
    """The text with single, plain spaces and ordinary letters. What is raised stays raised."""
    if not text.isascii():
        text = _UNRAISED.sub(lambda x: unicodedata.normalize("NFKC", x[0]), text)
        text = text.translate(_INVISIBLE)
    return " ".join(text.split())


def unmarked(cell: str) -> str:
    """A cell without the marks that refer to footnotes.

    >>> unmarked("68¹"), unmarked("14 (*)"), unmarked("10⁻³")
    ('68', '14', '10⁻³')
    """
    if len(cell) > 200 or cell[-1:] in "0123456789":
        return cell
    if _POWER.fullmatch(cell) or _POWER_OR_FOOTNOTE.fullmatch(cell):
        return cell
    return _FOOTNOTE.sub("", cell)


def is_missing(cell: str) -> bool:
    return cell.rstrip("* ").casefold() in _MISSING and not cell.startswith("*")


def is_dash(cell: str) -> bool:
    return cell.rstrip("* ") in _DASHES


def is_formula(cell: str) -> bool:
    return bool(re.match(r"=[\w(]", cell))


def _plain(cell: str) -> str:
    """A number without a footnote's mark, and with its power of ten as in 1.2e-3."""
    return lone_number(cell) if _POWER.fullmatch(cell) else unmarked(cell)


@functools.lru_cache(maxsize=4096)
def number_readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that gives it one.

    >>> number_readings("1.234"), number_readings("1.234,5")
    ({'.': 1.234, ',': 1234.0}, {',': 1234.5})
    >>> number_readings("1,2 × 10-3")
    {',': 0.0012}
    """
    if len(cell) > _LONGEST_NUMBER:
        return {}
    cell = _plain(cell)
    found = {}
    for mark in _MARKS:
        match = _NUMBER.fullmatch(cell if cell.isascii() else _RAISED_POINT.sub(mark, cell))
        if match and (digits := match[2] or with_mark(match[3], mark)):
            value = float(match[1] + digits + match[4])
            if abs(value) < _LARGEST:
                found[mark] = value
    return found


def whole_number(cell: str) -> int | None:
    """The number in a cell, such as a year, if it has only one reading and that is whole."""
    values = set(number_readings(cell).values())
    value = values.pop() if len(values) == 1 else -1.0
    return int(value) if 0 <= value < _LARGEST_WHOLE and value.is_integer() else None


def read_numbers(
    cells: Mapping[str, str],
    decimal: str | None,
    others: Iterable[str],
    usual: str | None,
    doubt: Callable[[str], object],
) -> list[float]:
    """A column, given as place: cell, with NaN where a cell is missing.

    Without `decimal`, the mark is the one that the column itself allows, or else the one that
    the `others` cells of the file allow. `usual` is the mark that goes with the separator.
    Where a reading is only the likelier of two, `doubt` is called with a message.
    """
    values = {place: number_readings(cell) for place, cell in cells.items() if not is_missing(cell)}
    marks = {decimal} if decimal else set(_MARKS)
    reason = f"--decimal is {quoted(decimal)}"
    for place, found in values.items():
        if not found and _POWER_OR_FOOTNOTE.fullmatch(cells[place]):
            raise ModelError(
                f"{place}: {quoted(cells[place])} is ambiguous: it is a power of ten, or 10 with a "
                "footnote. Write the number out."
            )
        if is_formula(cells[place]):
            raise ModelError(f"{place}: {UNCALCULATED}")
        if not found:
            raise ModelError(
                f"{place}: {quoted(cells[place])} is not a number. Write the number alone, or if "
                f"it is unknown, give --unknown {quoted(cells[place])} (unknown= in Python)."
            )
        if marks.isdisjoint(found):
            raise ModelError(
                f"{place}: {quoted(cells[place])} has {quoted(min(found))} as its decimal mark, "
                f"but {reason}. Use one mark throughout."
            )
        if not marks <= found.keys():
            marks, reason = set(found), f"{place} has {quoted(cells[place])}"
    doubtful = [place for place, found in values.items() if len(set(found.values())) > 1]
    if doubtful and not decimal:
        place, found = doubtful[0], values[doubtful[0]]
        choice = (
            f"Give --decimal point to read it as {found['.']:g}, or --decimal comma for "
            f"{found[',']:g} (decimal= in Python)."
        )
        # Whole numbers beside 1.234 are what a column with marks between thousands looks like.
        whole = [x["."] for x in values.values() if x.get(".") and x["."] == x.get(",")]
        largest = max(min(map(abs, values[x].values())) for x in doubtful)
        settling = [x for x in values if len(values[x]) == 1]
        if len(settling) == 1 and len(doubtful) > 1 and sum(x > largest for x in whole) > 1:
            doubt(
                f"{settling[0]}: {quoted(cells[settling[0]])} alone settles the decimal mark of "
                f"{quoted(cells[place])} ({place}). Correct it if it is mistyped. {choice}"
            )
        if not settling:
            marks = {next(iter(x)) for x in map(number_readings, others) if len(x) == 1}
        is_usual = not marks and usual and all(usual in cells[x] for x in doubtful)
        is_stray = len(whole) == 1 and len(doubtful) > 2 and whole[0] < 2 * largest
        if usual and is_usual and (not whole or is_stray):
            marks = {usual}
            doubt(f"{place}: {quoted(cells[place])} is read as {found[usual]:g}. {choice}")
        if len(marks) != 1:
            raise ModelError(
                f"{place}: {quoted(cells[place])} is ambiguous, and nothing in the file settles "
                f"it. {choice}"
            )
    mark = marks.pop()
    for place, found in values.items():
        if not cells[place].isascii() and _RAISED_POINT.search(_plain(cells[place])):
            doubt(
                f"{place}: {quoted(cells[place])} is read as the decimal {found[mark]:g}, and not "
                "as a product. Write it with a point to settle that."
            )
            break
    return [values[place][mark] if place in values else math.nan for place in cells]
