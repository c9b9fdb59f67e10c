"""The dates in the cells of a table, in English, Portuguese or Spanish.

``03/04/2016`` has a reading for each order of day, month and year. The rest of its column settles
which is meant, or the user has to.
"""

import contextlib
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from ...core.errors import ModelError, quoted
from .cells import unmarked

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
    values = [*map(date_readings, cells.values())]
    for (place, cell), found in zip(cells.items(), values, strict=True):
        if not found:
            raise ModelError(
                f"{place}: {quoted(cell)} is not a date. Write the day, month and year, as in "
                "2016-03-24."
            )
    orders = usual_orders(cells, values, [order] if order else ORDERS)
    if len(orders) > 1 and not any("-" in cell[:3] for cell in cells.values()):
        orders = [x for x in orders if x != "ymd"]  # a short year comes first only with hyphens
    for (place, cell), found in zip(cells.items(), values, strict=True):
        if len({found[x] for x in orders}) > 1:
            choices = ", or ".join(
                f"--date-order {x} for {found[x].day} {found[x]:%B %Y}" for x in orders
            )
            raise ModelError(
                f"{place}: {quoted(cell)} is ambiguous, and no other date settles it. "
                f"Give {choices} (date_order= in Python)."
            )
    return [found[orders[0]] for found in values]


def usual_orders(
    cells: Mapping[str, str], readings: Sequence[Mapping[str, object]], orders: Sequence[str]
) -> list[str]:
    """The orders under which the most cells have a reading. A cell that has none is an error."""
    suited = {order: sum(order in found for found in readings) for order in orders}
    best = [order for order in orders if suited[order] == max(suited.values())]
    for (place, cell), found in zip(cells.items(), readings, strict=True):
        if best[0] not in found:
            whose = "the other dates have" if orders[1:] else "--date-order gives"
            against = (x for x, y in zip(cells, readings, strict=True) if not y.keys() & found)
            example = f", as in {x}" if orders[1:] and (x := next(against, None)) else ""
            raise ModelError(
                f"{place}: {quoted(cell)} does not have the order of day and month that "
                f"{whose}{example}. Write all dates alike, best as in 2016-03-24."
            )
    return best
