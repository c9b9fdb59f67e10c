"""The weeks, months and ranges of days in the cells of a table, and the words that head them.

Each function says what one cell could be. `calendars` decides what a whole column is.
"""

from __future__ import annotations

import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .cells import number_readings, unmarked, whole_number
from .dates import MONTHS, date_readings, full_year, without_fillers

_LONGEST = 70
_YEAR = r"(?P<year>(?:1[6-9]|20)[0-9]{2})"
_NUMBER = r"(?P<number>[0-9]{1,2})"
_WEEK = r"(?:(?:epi ?)?(?:week|wk)|semana(?: epi[a-zó]*)?|sem|se|ew|kw)\.?[ _-]?(?:n[oº°]\.? ?)?"
_JOINT = r"(?:[ ,/_.-]{0,3})"
_WORD = r"(?P<word>[a-zç]{3,10})\.?"


def _patterns(*texts: str) -> list[re.Pattern[str]]:
    return list(map(re.compile, texts))


_WEEKS = _patterns(
    rf"{_YEAR}{_JOINT}(?:{_WEEK}|[ws] ?){_NUMBER}",
    rf"(?:{_WEEK}|[ws]){_NUMBER}[ ,/_.-]{{1,3}}{_YEAR}",
    rf"{_WEEK}{_YEAR}[ /_.-]?{_NUMBER}",
    rf"(?:{_WEEK}|w(?=[0-9]{{2}})){_NUMBER}",
)
_PAIRS = _patterns(
    rf"{_YEAR} ?[-/_] ?{_NUMBER}",
    rf"{_YEAR}[ .,]?(?P<number>[0-9]{{2}})",
    rf"{_NUMBER} ?[-/_] ?{_YEAR}",
)
_MONTHS = _patterns(
    rf"{_WORD}{_JOINT}(?:{_YEAR}|['’]?(?P<short>[0-9]{{2}}))?",
    rf"(?:{_YEAR}|(?P<short>[0-9]{{2}})){_JOINT}{_WORD}",
    rf"{_YEAR}-?m{_NUMBER}",
)
_DAYS = _patterns(rf"{_WORD}[ /-]?{_NUMBER}", rf"{_NUMBER}\.?[ /-]?{_WORD}")
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})([-/.,])([0-9]{1,2})\.?")
_UNTIL = re.compile(r" ?[-–—/] ?| (?:to|through|a|à|al|até|ate) ")


class Period(NamedTuple):
    """A week or a month, by its number in its year."""

    year: int | None
    number: int


class Day(NamedTuple):
    """A day, of which a cell may leave out the year."""

    year: int | None
    month: int
    day: int

    @property
    def position(self) -> int:
        """Its place in a year of `POSITIONS`, which needs no year to be known."""
        return 31 * self.month + self.day


POSITIONS = 12 * 31


def _plain(cell: str) -> str:
    if len(cell) > _LONGEST:
        return ""
    return without_fillers(unmarked(cell).casefold().removeprefix(".."))


def _period(patterns: list[re.Pattern[str]], cell: str) -> Period | None:
    text = _plain(cell)
    for pattern in patterns:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            year = parts.get("year") or parts.get("short")
            number = MONTHS.get(parts["word"]) if "word" in parts else int(parts["number"])
            if number is not None:
                return Period(full_year(year) if year else None, number)
    return None


def week_in(cell: str) -> Period | None:
    """The week in a cell that says it is one.

    >>> week_in("2024-W03"), week_in("Semana 07")
    (Period(year=2024, number=3), Period(year=None, number=7))
    """
    return _period(_WEEKS, cell)


def month_in(cell: str) -> Period | None:
    """The month in a cell that names it. ``Mar 14`` could be one, and could be a day.

    >>> month_in("fev/16"), month_in("Março")
    (Period(year=2016, number=2), Period(year=None, number=3))
    """
    return _period(_MONTHS, cell)


def year_and_number(cell: str) -> Period | None:
    """The parts of ``202403``, ``2024-03`` or ``03/2024``, each of which is a week or a month."""
    wholes = [f"{x:.0f}" for x in number_readings(cell).values() if x.is_integer() and x > 1e5]
    found = _period(_PAIRS, cell) or (_period(_PAIRS, wholes[0]) if wholes else None)
    return found if found and found.number <= 53 else None


def short_year_and_number(cells: list[str], year_may_lead: bool) -> list[Period]:
    """The weeks or months in a column such as 01/24, 02/24, where one part counts on by one."""
    found = [re.fullmatch(r"([0-9]{1,2})[-/]([0-9]{2})", x) for x in cells]
    pairs = [x.groups() for x in found if x]
    for number in range(1 + year_may_lead) if len(pairs) == len(cells) else ():
        periods = [Period(full_year(x[1 - number]), int(x[number])) for x in pairs]
        steps = [b == (a.year, a.number + 1) for a, b in itertools.pairwise(sorted(periods))]
        if sum(steps) >= len(steps) / 2 > 0:
            return periods
    return []


def day_readings(cell: str) -> dict[str, Day]:
    """The day in a cell that has no year, under each order of day and month that gives one.

    >>> day_readings("24/03")
    {'dmy': Day(year=None, month=3, day=24)}
    """
    found = {}
    if match := _DAY_AND_MONTH.fullmatch(_plain(cell)):
        a, b = int(match[1]), int(match[3])
        found = {"dmy": Day(None, b, a), "mdy": Day(None, a, b)}
    elif named := _period(_DAYS, cell):
        day = int(re.findall("[0-9]+", _plain(cell))[0])
        found = dict.fromkeys(("dmy", "mdy"), Day(None, named.number, day))
    return {order: x for order, x in found.items() if 1 <= x.month <= 12 and 1 <= x.day <= 31}


def range_readings(cell: str) -> dict[str, tuple[Day, Day]]:
    """The first and last day of a range, under each order of day and month that gives one.

    One end may leave out what the other has, as in ``7-13 Mar 2016`` or ``Feb 29-Mar 6``.

    >>> range_readings("Mar 28-3")["dmy"]
    (Day(year=None, month=3, day=28), Day(year=None, month=4, day=3))
    """
    text, found = _plain(cell), {}
    for joint in _UNTIL.finditer(text):
        left, right = text[: joint.start()], text[joint.end() :]
        if joint[0] == "/" and min(len(left), len(right)) < 10:  # only between two whole dates
            continue
        if joint[0] == "-" and "-" in left + right and min(len(left), len(right)) < 8:
            continue  # a date with hyphens
        firsts, lasts = _ends(left), _ends(right)
        for order in firsts.keys() & lasts.keys():
            first, last = firsts[order], lasts[order]
            if last.month or (first.month and not left[0].isdigit()):
                found[order] = _completed(first, last)
    return found


def _ends(text: str) -> dict[str, Day]:
    """The readings of one end of a range. The month is 0 where it is left out."""
    if match := re.fullmatch(rf"{_NUMBER}\.?(?:,? {_YEAR})?", text):
        day = Day(int(match["year"]) if match["year"] else None, 0, int(match["number"]))
        return dict.fromkeys(("dmy", "mdy"), day) if 1 <= day.day <= 31 else {}
    if days := day_readings(text):
        return days
    if month_in(text) or year_and_number(text):
        return {}
    dates = date_readings(text)
    return {x: Day(*dates[x].timetuple()[:3]) for x in ("dmy", "mdy") if x in dates}


def _completed(first: Day, last: Day) -> tuple[Day, Day]:
    """The two ends of a range, each with the month and the year that the other gives it."""
    turns = last.day < first.day
    first = first._replace(month=first.month or (last.month - turns - 1) % 12 + 1)
    last = last._replace(month=last.month or (first.month + turns - 1) % 12 + 1)
    turns = last.month < first.month
    if last.year and not first.year:
        first = first._replace(year=last.year - turns)
    if first.year and not last.year:
        last = last._replace(year=first.year + turns)
    return first, last


@functools.lru_cache(maxsize=4096)
def is_label(cell: str) -> bool:
    """Whether a cell is a date or a period, and could not be a plain number."""
    if not cell or (number_readings(cell) and not date_readings(cell)):
        return False
    readers = (date_readings, week_in, month_in, year_and_number, day_readings, range_readings)
    return any(reader(cell) for reader in readers) or bool(re.fullmatch(r"[0-5]?\d/\d\d", cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a period."""
    return bool(cell and (number_readings(cell) or is_label(cell)))


def is_year(cell: str) -> bool:
    return 1900 <= (whole_number(cell) or 0) < 2100


def are_years(cells: Sequence[str]) -> bool:
    """Whether a column repeats a few years, whatever its heading. 2000 alone is rather a total."""
    years = [whole_number(x) or 0 for x in cells if is_year(x)]
    is_few = len({*years}) <= max(2, len(cells) / 4) and any(x % 100 for x in years)
    return is_few and 2 * len(years) > sum(map(bool, cells))


_HEADINGS = {
    kind: re.compile(pattern)
    for kind, pattern in {
        "date": r"dates?|datas?|dt|fechas?|datum",
        "time": r"t|time|tempo|tiempo|period|periodo",
        "second": r"seconds?|segundos?",
        "minute": r"minutes?|minutos?",
        "hour": r"hours?|horas?",
        "day": r"days?|dias?",
        "week": r"(?:epi|iso|mmwr|cdc|year|calendar|report|onset|melde|kalender)?(?:weeks?|woche)"
        r"(?:no|num|number|(?:start|begin|commenc|ending|enddate)[a-z]*)?"
        r"|wk|semanas?|semanaepi|sem|se|ew|kw|mw",
        "month": r"(?:year)?months?|(?:ano)?mes|meses|competencia",
        "year": r"(?:epi|iso|mmwr)?years?|anos?|anio|yr|(?:melde)?jahr",
        "start": r"(?:week)?(?:start|begin|commenc)[a-z]*|ini|inicio|inicial",
        "end": r"(?:week)?end(?:ing|ed|date)|end|fim|fin|final",
        "count": r"cases|casos|counts?|deaths|obitos|mortes|muertes|confirmed|confirmados",
        "epidemiological": r"se|ew|epi[a-z]*|semanaepi",
        "iso": r"iso[a-z]*|kw|mw|[a-z]*woche",
        "cdc": r"(?:cdc|mmwr)[a-z]*",
    }.items()
}
UNITS = frozenset(("second", "minute", "hour", "day", "week", "month", "year"))
TIMES = UNITS | {"date", "time"}


def words_of(name: str) -> list[str]:
    """The words of a name, in small letters and without accents: ``semanaEpi`` has two."""
    letters = "".join(
        x for x in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(x)
    )
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", letters).casefold())


def heading_kinds(name: str) -> set[str]:
    """What the name of a column says about the times in it, or that it holds counts.

    >>> sorted(heading_kinds("data_iniSE"))
    ['date', 'epidemiological', 'start', 'week']
    """
    words = words_of(re.sub(r"(?i)\bw/c\b", "week commencing", name))
    return {kind for kind, pattern in _HEADINGS.items() if any(map(pattern.fullmatch, words))}
