"""Units of time: their names, their spellings in English and Portuguese, and their lengths."""

SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
    "fortnight": 1_209_600,
    "month": 2_629_800,
    "year": 31_557_600,
}
"""The length of each unit. A year has 365.25 days, and a month is a twelfth of that."""

CONVERSIONS = {
    SECONDS[long] // SECONDS[short]: (short, long)
    for short, long in (
        *(("day", "year"), ("day", "week"), ("day", "month")),
        *(("month", "year"), ("week", "year"), ("hour", "day")),
    )
}
"""The whole numbers by which papers convert one unit to another, such as 365 and 52."""

_SPELLINGS = {
    "second": "s sec segundo",
    "minute": "min minuto",
    "hour": "h hs hr hora",
    "day": "d dia",
    "week": "w wk semana",
    "month": "mo mês mes meses",
    "year": "y yr a ano annum",
}
_NAMES = {word: name for name in SECONDS for word in [name, *_SPELLINGS.get(name, "").split()]}


def time_unit(word: str) -> str | None:
    """The key of `SECONDS` that `word` spells, in the singular or the plural, if there is one.

    >>> time_unit("Days"), time_unit("anos"), time_unit("ms")
    ('day', 'year', None)
    """
    word = word.strip().casefold()
    return _NAMES.get(word) or (_NAMES.get(word.removesuffix("s")) if len(word) > 2 else None)
