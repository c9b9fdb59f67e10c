"""The numbers in a table of parameters as they were printed, and what each may have stood for.

Each `Misprint` has a cost, which says how far-fetched the slip would be. It stands for minus the
logarithm of a prior probability, so the costs of several slips add. The values are a judgement, and
only their order has a reason: a decimal point can slip to a few places and costs about 1, one wrong
digit gives some tens of values and costs 3.5, and a new number costs 3 and one more for each digit.

>>> seven = Printed("gamma", parse("7"), Name(VALUE), None)
>>> [(x.cost, x.text) for x in misprints_of(seven, [])[:3]]
[(1.0, '70'), (1.0, '0.7'), (1.1, '1/7')]
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from ..core.errors import ModelError
from ..core.expressions.parser import parse
from ..core.expressions.tree import (
    ONE,
    PI,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    children,
    evaluate,
    map_children,
    substitute,
    to_text,
)
from ..core.model import VALUE, Model, spec_of
from ..core.model.units import CONVERSIONS


@dataclass(frozen=True)
class Printed:
    """A parameter's value, or the number in a derived one: the 0.2 of ``0.2*days``."""

    name: str
    node: Node
    frame: Node
    range: tuple[float, float] | None

    @property
    def value(self) -> float:
        return evaluate(self.node, {})

    @property
    def play(self) -> float:
        """How far rounding may have moved it: half a unit of the last digit.

        A fraction, a whole number and a single digit, such as 0.3, count as chosen and exact.
        """
        node = self.node
        if isinstance(node, Sum) and len(node.terms) == 1:
            node = node.terms[0][1]
        if not isinstance(node, Number) or node == PI or "." not in node.text.rstrip("."):
            return 0.0
        _, digits, exponent = Decimal(node.text).as_tuple()
        return 0.5 * 10.0 ** int(exponent) if 1 < len(digits) < 12 else 0.0

    def written(self, text: str) -> str:
        """The parameter's expression with `text` in place of the printed number."""
        return to_text(substitute(self.frame, {VALUE: parse(text)}))


def printed_values(model: Model) -> list[Printed]:
    """The printed number of each parameter that has one."""
    found = []
    for name, entry in spec_of(model).parameters.items():
        if name not in spec_of(model).derived:
            found.append(Printed(name, entry.value, Name(VALUE), entry.range))
        elif numbers := literals(entry.value):
            frame = replaced(entry.value, numbers[0], Name(VALUE))
            found.append(Printed(name, numbers[0], frame, None))
    return found


def literals(node: Node) -> list[Number]:
    """The numbers that carry data: neither an exponent, nor π, nor the 1 of ``1/7``."""
    if isinstance(node, Number):
        return [node]
    parts = [node.base] if isinstance(node, Power) else children(node)
    return [x for part in parts for x in literals(part) if x not in (ONE, PI)]


def replaced(node: Node, old: Node, new: Node) -> Node:
    """`node` with that very occurrence of `old` replaced."""
    return new if node is old else map_children(node, lambda child: replaced(child, old, new))


TELLING = 2.5
"""Up to this cost a misprint is one of so few that a fit by chance is unlikely."""


class Misprint(NamedTuple):
    """A value that may have been meant by a printed one."""

    cost: float
    """Grows with the number of misprints that are as plausible, roughly as its logarithm."""
    text: str
    value: float
    kind: str = ""
    """The misprint in words; empty for a value that is merely short."""

    @property
    def is_leap(self) -> bool:
        """Whether it is an inverse or a wrong sign, which may be any distance away."""
        return self.cost < 1.5 and self.kind not in _SLIPPED


_SLIPPED = ("a slipped decimal point", "a wrong power of ten")
_NOISE = 1e-15  # the relative error of a few operations in floating point
_LONG = re.compile(r"[1-9](\.?\d){14}")


def without_noise(value: float) -> float:
    """The short number that `value` is but for floating point, or else `value` itself.

    >>> without_noise(0.1 * 3), without_noise(1 / 3)
    (0.3, 0.3333333333333333)
    """
    short = float(f"{value:.11g}")
    return short if math.isclose(short, value, rel_tol=_NOISE) else value


def _misprint(cost: float, text: str, kind: str = "") -> Misprint:
    value = evaluate(parse(text), {})
    if _LONG.search(text):  # The printed value was itself computed, as 1/0.14 may have been.
        text = _plain(Decimal(f"{value:.12g}"))
        value = float(text)
    return Misprint(cost, text, value, kind)


def as_printed(printed: Printed) -> Misprint:
    return Misprint(0, to_text(printed.node), printed.value)


def misprints_of(printed: Printed, table: Sequence[Printed]) -> list[Misprint]:
    """Every value that one slip would turn into the printed one, likeliest first."""
    found: dict[str, Misprint] = {}
    for slip in sorted(_slips(printed, table), key=lambda slip: slip[0]):
        with contextlib.suppress(ModelError):
            misprint = _misprint(*slip)
            found.setdefault(f"{misprint.value:.11e}", misprint)
    found.pop(f"{printed.value:.11e}", None)
    return list(found.values())


def _slips(printed: Printed, table: Sequence[Printed]) -> Iterator[tuple[float, str, str]]:
    """The cost, the text and the name of each slip that could have led to `printed`."""
    node, value, text = printed.node, printed.value, to_text(printed.node)
    for literal in literals(node):
        for cost, digits, kind in _mistyped(literal) if literal != PI else ():
            yield cost, to_text(replaced(node, literal, Number(float(digits), digits))), kind
    inverse = f"1/{text}" if isinstance(node, Number) else f"1/({text})"
    if isinstance(node, Product) and len(node.factors) == 2 and node.factors[0][1] == ONE:
        inverse = to_text(node.factors[1][1]) if node.factors[1][0] < 0 else inverse
    inverted = "a period given for a rate" if value > 1 else "a rate given for a period"
    yield 1.1, inverse, inverted
    yield from ((1.15, x, inverted) for x in _before_rounding(printed, 1, -1))
    if value > 1 and not printed.play:  # The paper worked with 0.143, and printed 7 days.
        yield from ((TELLING, f"{1 / value:.{digits}g}", inverted) for digits in (2, 3, 4))
    for factor, (short, long) in CONVERSIONS.items():
        units = f"{short}s and {long}s"
        yield 2, f"{text}*{factor}", f"{units} mixed up"
        yield 2, f"{text}/{factor}", f"{units} mixed up"
        for scale in (factor, 1 / factor):
            yield from ((2.05, x, f"{units} mixed up") for x in _before_rounding(printed, scale, 1))
        if value > 1:
            yield 2.5, f"1/({text}*{factor})", f"a period given for a rate, and {units} mixed up"
    if value < 0:
        yield 0.9, text.removeprefix("-"), "a wrong sign"
    if 0 < value < 1 and isinstance(node, Number):
        yield 2.5, _plain(1 - Decimal(text)), "a share given for its complement"
        unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
        for misprint in fractions(value - unit * 0.500001, value + unit):
            if misprint.cost <= 4:
                short = f"{misprint.value:.12g}"
                yield 2.5, short if len(short) < 7 else misprint.text, "rounded or cut short"
    for other in table:
        if other.value * value > 0 or (value == 0 and other.value > 0):
            yield 3, to_text(other.node), f"the value printed for {other.name}"


def _before_rounding(printed: Printed, scale: float, power: int) -> Iterator[str]:
    """The shorter numbers x for which (x/scale)^power rounds to the printed one.

    So 7.14 may be 1/0.14, and 0.0712 may be 26/365.
    """
    if printed.value > 0 and printed.play and isinstance(printed.node, Number):
        digits = _length(Decimal(printed.node.text)) - 1
        for meant in _neighbours(scale * printed.value**power, digits):
            if abs((float(meant) / scale) ** power - printed.value) <= printed.play:
                yield _plain(meant)


def _mistyped(literal: Number) -> Iterator[tuple[float, str, str]]:
    """The slips in the digits of one number: its point, its exponent, or a digit."""
    text = f"{literal.value:.12g}" if _LONG.search(literal.text) else literal.text
    digits, mark, power = text.lower().partition("e")
    number, slipped = Decimal(text), _SLIPPED[bool(mark)]
    for shift in range(1, 10):
        for places in (shift, -shift):
            yield min(0.8 + 0.2 * shift, 2.4), _plain(number.scaleb(places)), slipped
    if mark:
        yield 1.2, f"{digits}e{-int(power)}", "the wrong sign in the exponent"
    edits = []
    places_of_digits = [i for i, character in enumerate(digits) if character.isdigit()]
    first = len(digits) - len(digits.lstrip("0."))
    for i, j in zip(places_of_digits, [*places_of_digits[1:], None], strict=True):
        if j is not None and i >= first:
            swapped = digits[:i] + digits[j] + digits[i + 1 : j] + digits[i] + digits[j + 1 :]
            edits.append((2.0, swapped, "two digits transposed"))
        if i >= first and len(number.as_tuple().digits) > 1:
            before, after = digits[:i], digits[i + 1 :]
            edits += [(3.5, f"{before}{d}{after}", "one wrong digit") for d in range(10)]
            edits.append((3.5, before + after, "a digit too many"))
            edits += [(4.5, f"{before}{d}{digits[i:]}", "a digit left out") for d in range(10)]
    for cost, edited, kind in edits:
        if float(edited):
            yield cost, _plain(Decimal(edited + mark + power)), kind


def _plain(number: Decimal) -> str:
    number = number.normalize()
    return f"{number:f}" if -4 <= number.adjusted() < 7 else f"{number:e}".replace("+", "")


_SLOWEST = 1e-12  # A rate below this is not one over a period that anybody wrote down.


def fractions(low: float, high: float) -> list[Misprint]:
    """The simplest rates 1/n between two bounds, for a period in days or in years of days."""
    found = []
    for year, form in ((1, "1/{}"), (365, "1/({}*365)")) if _SLOWEST < low < high else ():
        for near in _neighbours(2 / (low + high) / year, 3):
            whole = near > 1 and near == int(near)
            if whole and low <= 1 / (int(near) * year) <= high:
                cost = 3 + _length(near) + 0.2 * (year > 1)
                found.append(_misprint(cost + 0.1 * (_length(near) > 1), form.format(int(near))))
    return sorted(dict.fromkeys(found), key=lambda misprint: misprint.cost)


def decimals(value: float) -> list[Misprint]:
    """`value` rounded down and up to one digit, to two and so on; the nearer one first."""
    near = dict.fromkeys(_neighbours(value, 14))
    return [Misprint(3 + _length(x), _plain(x), float(x)) for x in near]


def _neighbours(value: float, most: int) -> Iterator[Decimal]:
    exact = Decimal(repr(float(value)))
    for digits in range(1, most + 1):
        unit = Decimal(1).scaleb(exact.adjusted() - digits + 1)
        below = math.floor(exact / unit) * unit
        yield from sorted([below, below + unit], key=lambda x: abs(x - exact))


def _length(number: Decimal) -> int:
    return len(number.normalize().as_tuple().digits)
