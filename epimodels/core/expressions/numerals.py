"""One number as people print, paste and type it.

A PDF flattens 10⁻³ to 10−3, some journals print 1.5 as 1·5, and much of the world writes 1,5. Two
rules serve a paper's stated number, a cell of a table and, through `pasted`, an expression:
`lone_number` for the power of ten, and `with_mark` for the decimal mark and the thousands.
"""

import math
import re
from decimal import Decimal

from .alphabets import LOWER, RAISED_DIGITS
from .lookalikes import visible

NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
"""A number in plain form."""
RAISED_EXPONENT = rf"[⁻¯⁺−-]?[{RAISED_DIGITS}]++|⁻[0-9]++"

_ONE_OF_EACH = str.maketrans(
    {
        **dict.fromkeys("–—‐‑‒―﹣－˗", "−"),
        **dict.fromkeys("⋅∙•‧", "·"),
        **dict.fromkeys("✕⨯", "×"),
        **dict.fromkeys("∗\u2062", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽", "<="),
        **dict.fromkeys("≥⩾", ">="),
    }
)
_WITH_MARK = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_PRINTED = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[0-9.,](?:[0-9.,]| (?=[0-9]{3}(?![0-9]))){0,80})"
    r"(?: ?[eE] ?[({]?(?P<power>[+-]?[0-9]{1,3})[)}]?)? ?(?P<percent>%)?"
)
_LONGEST_PRINTED = 100


def tidy(text: str) -> str:
    """The text with one kind of space, minus sign, raised dot and cross."""
    text = visible(text).replace(r"\times", "×").replace(r"\cdot", " · ").replace(r"\%", "%")
    text = " ".join(text.translate(_ONE_OF_EACH).split())
    return re.sub(r"(?<=[0-9.][eE])−(?=[0-9])", "-", text)


def with_mark(digits: str, mark: str) -> str:
    """Some digits and marks in plain form, if `mark` is the decimal mark, or "" if it cannot be.

    The thousands may be set off by the other mark, a space or an apostrophe, one kind throughout.

    >>> with_mark("1.234", "."), with_mark("1.234", ","), with_mark("1.234,5", ".")
    ('1.234', '1234', '')
    """
    match = _WITH_MARK[mark].fullmatch(digits)
    return digits.replace(match[1] or " ", "").replace(mark, ".").rstrip(".") if match else ""


def readings(digits: str, decimal: str | None) -> list[str]:
    """What some digits and marks can mean, each in plain form.

    Only a single mark before three digits has two meanings, and `decimal` settles it. Without that
    a point is the decimal mark, and a comma has both readings, the decimal first.

    >>> readings("1,600", None), readings("1,600", "point"), readings("1,6", "point")
    (['1.600', '1600'], ['1600'], ['1.6'])
    """
    point, comma = with_mark(digits, "."), with_mark(digits, ",")
    if decimal is None and "," in digits and point and comma:
        return [comma, point]
    taken = (comma or point) if decimal == "comma" else (point or comma)
    return [taken] if taken else []


def lone_number(text: str) -> str:
    """Text that has to be one number, with its power of ten as in 1.2e-3.

    No arithmetic competes here, so there is only one reading. Decimal marks stay as they are.

    >>> [lone_number(x) for x in ("1,2 × 10−3", "2·5 × 105", "10⁻³")]
    ['1,2e-3', '2·5e5', '1e-3']
    """
    text = re.sub(rf" ?({RAISED_EXPONENT})", lambda x: f"^{x[1].translate(LOWER)}", tidy(text))
    # With a hyphen or a dash, 10-15 is a range.
    text = re.sub(r"^([-−+]? ?)(?=10(?: ?(?:\^|\*\*)|[-−][1-9](?![0-9])))", r"\g<1>1×", text)
    text = re.sub(r"([-+]) ", r"\1", text.replace("−", "-"))
    if re.fullmatch(r"[-+]?[0-9]+·[0-9]+ ?%?", text):  # 2·105 is a decimal.
        return text
    power = r" ?[xX×·*] ?10 ?(?:(?:\^|\*\*) ?|(?=[-+1-9]))[(\[{]?([-+]?[0-9]+)[)\]}]?"
    return re.sub(power, r"e\1", text)


def printed_values(text: str, decimal: str | None) -> list[tuple[float, float]]:
    """Each of the `readings` of a printed number, with the size of one unit of its last digit.

    >>> printed_values("1,34 %", None), printed_values("about 2", None)
    ([(0.0134, 0.0001)], [])
    """
    plain = lone_number(text.strip().strip("$")) if len(text) < _LONGEST_PRINTED else ""
    if "·" in plain:
        plain, decimal = plain.replace("·", "."), "point"
    if not (match := _PRINTED.fullmatch(plain)):
        return []
    shift, found = int(match["power"] or 0) - (2 if match["percent"] else 0), []
    for reading in readings(match["digits"], decimal):
        value = Decimal(match["sign"] + reading).scaleb(shift)
        found.append((float(value), float(f"1e{shift - len(reading.partition('.')[2])}")))
    return [(value, unit) for value, unit in found if math.isfinite(value + unit)]
