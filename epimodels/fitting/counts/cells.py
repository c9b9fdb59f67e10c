"""The numbers and dates in the cells of a table, in the spellings that people use.

A number may have either decimal mark, with or without marks between the thousands. A date may be in
English, Portuguese or Spanish. A cell can have several readings. The rest of its column settles
which is meant, or the user does, or else the likelier one is taken with a warning.
"""

from __future__ import annotations

import contextlib
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta

from ...core.errors import ModelError, quoted
from ...core.expressions.alphabets import RAISED_DIGITS
from ...core.expressions.numerals import lone_number, with_mark

_DASHES = ("-", "--", "–", "—")
_MISSING = {"", *_DASHES, ".", "..", "...", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"}
_MISSING |= {"null", "none", "missing", "nd", "n/d", "n.d.", "#n/d", "s/d"}
_LONGEST_NUMBER = 60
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
            if abs(value) < 1e100:
                found[mark] = value
    return found


def whole_number(cell: str) -> int | None:
    """The number in a cell, such as a year, if it has only one reading and that is whole."""
    values = set(number_readings(cell).values())
    value = values.pop() if len(values) == 1 else -1.0
    return int(value) if 0 <= value < 1e15 and value.is_integer() else None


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
        if not found:
            raise ModelError(
                f"{place}: {quoted(cells[place])} is not a number. Write the number alone, or "
                "leave the cell empty if it is unknown."
            )
        if marks.isdisjoint(found):
            raise ModelError(
                f"{place}: {quoted(cells[place])} has {quoted(min(found))} as its decimal mark, "
                f"but {reason}. Use one mark throughout."
            )
        if not marks <= found.keys():
            marks, reason = set(found), f"{place} has {quoted(cells[place])}"
    doubtful = [place for place, found in values.items() if len(set(found.values())) > 1]
    if len(marks) > 1 and doubtful:
        marks = {next(iter(found)) for found in map(number_readings, others) if len(found) == 1}
        place, found = doubtful[0], values[doubtful[0]]
        choice = (
            f"Give --decimal point to read it as {found['.']:g}, or --decimal comma for "
            f"{found[',']:g} (decimal= in Python)."
        )
        # Whole numbers beside 1.234 are what a column with marks between thousands looks like.
        whole = [x["."] for x in values.values() if x["."] and x["."] == x[","]]
        if not marks and usual and all(usual in cells[x] for x in doubtful):
            largest = max(abs(values[x][usual]) for x in doubtful)
            if not whole or (len(whole) == 1 and len(doubtful) > 2 and whole[0] < 2 * largest):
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


ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
MONTHS = {"marco": 3, "setiembre": 9} | {
    name[:length]: number
    for language in _MONTH_NAMES
    for number, name in enumerate(language.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|s[aá]b|dom)[a-zç-]*\.?,? "
)
_CLOCK = re.compile(
    r"(?:t|,? )([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:\.[0-9]+)?)?"
    r" ?([ap]m)? ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
_FILLER = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|\.?º|\.?[o°](?= [a-z]))(?!\w)|\b(?:de|of)\b")
_WEEK = re.compile(r"([0-9]{4})-?w([0-9]{2})(?:-?([1-7]))?")
_DIGITS = re.compile(
    r"[0-9]{1,4}([-/.]) ?[0-9]{1,2}\1 ?[0-9]{1,4}|[0-9]{4}[-/][0-9]{1,2}|[0-9]{1,2}[-/][0-9]{4}"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_COMPACT = re.compile(r"(1[6-9][0-9]{2}|20[0-9]{2})([0-9]{2})([0-9]{2})")
_WORDS = re.compile(r"[0-9a-zç][0-9a-zç ,./-]*")
_LONGEST_DATE = 60


def without_fillers(text: str) -> str:
    """A date in small letters, without its "th", "of" or "de"."""
    return " ".join(_FILLER.sub(" ", text).split())


def full_year(digits: str) -> int:
    """A year of two digits is taken to lie from 1950 to 2049."""
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 50 else 2000)


def date_readings(cell: str) -> dict[str, datetime]:
    """The date in a cell under each order that gives it one; all orders if it shows its own.

    A month stands for its first day and an ISO week for its Monday. A time zone is ignored.

    >>> {order: f"{date:%d %b}" for order, date in date_readings("03/04/2016").items()}
    {'dmy': '03 Apr', 'mdy': '04 Mar'}
    """
    if _ISO.fullmatch(cell):  # The usual case needs none of the work below.
        with contextlib.suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(cell))
    cell = unmarked(cell)
    if len(cell) > _LONGEST_DATE or cell.isdigit() != bool(_COMPACT.fullmatch(cell)):
        return {}
    text, clock = _WEEKDAY.sub("", cell.casefold()), timedelta()
    if match := _CLOCK.search(text):
        hours = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        clock = timedelta(hours=hours, minutes=int(match[2]), seconds=int(match[3] or 0))
        text = text[: match.start()]
    found = {}
    if match := _WEEK.fullmatch(text):
        with contextlib.suppress(ValueError):
            day = datetime.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
            found = dict.fromkeys(ORDERS, day + clock)
    for order, (y, m, d) in _fields(text).items():
        if len(y) in (2, 4) and len(d) <= 2:
            with contextlib.suppress(ValueError):
                found[order] = datetime(full_year(y), int(m), int(d)) + clock
    return found


def _fields(text: str) -> dict[str, tuple[str, ...]]:
    """The digits of the year, the month and the day under each order."""
    if match := _COMPACT.fullmatch(text):
        return dict.fromkeys(ORDERS, match.groups())
    text = without_fillers(text)
    parts, words = re.findall("[0-9]+", text), re.findall("[a-zç]+", text)
    if len(words) == 1 and words[0] in MONTHS and _WORDS.fullmatch(text):
        month = str(MONTHS[words[0]])
        if len(parts) == 1 and len(parts[0]) == 4:
            return dict.fromkeys(ORDERS, (parts[0], month, "1"))
        if len(parts) == 2:
            day, year = parts[::-1] if len(parts[0]) == 4 else parts
            return dict.fromkeys(ORDERS, (year, month, day))
    if not _DIGITS.fullmatch(text):
        return {}
    if len(parts) == 2:
        return dict.fromkeys(ORDERS, (*sorted(parts, key=len, reverse=True), "1"))
    a, b, c = parts
    if len(a) == 4:
        return dict.fromkeys(ORDERS, (a, b, c))
    return {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}


def read_dates(cells: Mapping[str, str], order: str | None) -> list[datetime]:
    """A column, given as place: cell, in `order` or else in the one order that suits it all."""
    values = {place: date_readings(cell) for place, cell in cells.items()}
    orders = [order] if order else list(ORDERS)
    reason = f"--date-order {order}"
    for place, found in values.items():
        if not found:
            raise ModelError(
                f"{place}: {quoted(cells[place])} is not a date. Write the day, month and year, "
                "as in 2016-03-24."
            )
        left = [x for x in orders if x in found]
        if not left:
            raise ModelError(
                f"{place}: {quoted(cells[place])} does not have the order of {reason}. Write all "
                "dates alike, best as in 2016-03-24."
            )
        if left != orders:
            orders, reason = left, f"{quoted(cells[place])} ({place})"
    if len(orders) > 1 and not any("-" in cell[:3] for cell in cells.values()):
        orders = [x for x in orders if x != "ymd"]  # a short year comes first only with hyphens
    for place, found in values.items():
        if len({found[x] for x in orders}) > 1:
            choices = ", or ".join(
                f"--date-order {x} for {found[x].day} {found[x]:%B %Y}" for x in orders
            )
            raise ModelError(
                f"{place}: {quoted(cells[place])} is ambiguous, and no other date settles it. "
                f"Give {choices} (date_order= in Python)."
            )
    return [found[orders[0]] for found in values.values()]
