"""When a computed number reproduces a stated one: the rule of the last digit."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from ..core.errors import Notice
from ..core.model import validation
from ..core.model.spec import Claim, Stated

_FLOAT = 1e-14  # the relative rounding of a few operations in floating point
_SOLVER, _SHARE_OF_A_DIGIT = 1e-10, 1e-4
"""A computed number may be off by the first, relatively. That is allowed for, but only up to the
second, so that a number which is stated to many digits is still held to its last one."""


class Interval(NamedTuple):
    """The values that reproduce a stated number."""

    centre: float
    margin: float

    def holds(self, value: float) -> bool:
        return abs(value - self.centre) <= self.margin


def _rounding_to(stated: Stated) -> Interval:
    return Interval(stated.value, 0.5 * stated.unit + _noise(stated))


def _noise(stated: Stated) -> float:
    size = abs(stated.value)
    return min(_SOLVER * size, _SHARE_OF_A_DIGIT * stated.unit) + _FLOAT * size


def allowed(stated: Stated, tolerance: float | None) -> Interval:
    """The values that round to the number, and from two digits on those that it cuts short."""
    if tolerance is not None:
        return Interval(stated.value, (tolerance + _FLOAT) * abs(stated.value))
    if abs(stated.value) < 9.5 * stated.unit:
        return _rounding_to(stated)
    shift = max(0.25 * stated.unit - _noise(stated), 0)
    centre = stated.value + math.copysign(shift, stated.value)
    return Interval(centre, _rounding_to(stated).margin + shift)


def allowed_exactly(stated: Stated, tolerance: float | None) -> tuple[Fraction, Fraction]:
    """The centre and the margin of `allowed` for a theorem, in which nothing is rounded."""
    value, unit = Fraction(repr(stated.value)), Fraction(f"{stated.unit:.12g}")
    if tolerance is not None:
        return value, Fraction(repr(tolerance)) * abs(value)
    is_cut = abs(stated.value) >= 9.5 * stated.unit
    shift = is_cut * unit * (Fraction(1, 2) - Fraction(repr(_SHARE_OF_A_DIGIT))) / 2
    return value + (shift if value > 0 else -shift), unit / 2 + shift


def senseless_tolerance(claim: Claim) -> str | None:
    """Why the claim's tolerance cannot be meant, if it lets nothing pass, or even 0."""
    given = claim.tolerance
    if given is None or 0 <= given < 1:
        return None
    problem = "is negative" if given < 0 else f"is a fraction, so it allows {100 * given:g} %"
    percent = abs(given) if abs(given) >= 1 else 100 * abs(given)
    if percent >= 100:
        return f"The tolerance {given:g} {problem}. Give one below 1, such as 0.05 for 5 %."
    return (
        f"The tolerance {given:g} {problem}. Was {percent:g} % meant? Then write "
        f"tolerance = {percent / 100:g}."
    )


def is_cut_short(stated: Stated, tolerance: float | None, value: float) -> bool:
    """Whether a value reproduces the number only by being cut short."""
    is_rounded = _rounding_to(stated).holds(value)
    return tolerance is None and allowed(stated, None).holds(value) and not is_rounded


def reading(stated: Stated, value: float | None) -> Stated:
    """Of the two readings of a number such as 15,652, the one nearer to `value` by ratio."""
    if stated.other is None or not value:
        return stated
    return min(stated, stated.other, key=lambda x: abs(math.log(abs(value / x.value))))


def holds_in_thousands(claim: Claim, value: float) -> bool:
    """Whether a number such as 15.652 would be reproduced if its point separated thousands."""
    assert claim.stated is not None
    other = validation.stated(claim.stated.text, "comma")
    return "." in other.text and allowed(other, claim.tolerance).holds(value)


def ambiguous_number(claim: Claim, value: float | None) -> list[Notice]:
    """The warning for a stated number with two readings."""
    stated = claim.stated
    if stated is None or stated.other is None:
        return []
    taken = reading(stated, value).value
    why = ", which is nearer to the computed value" if value else ""
    message = (
        f"the claim {claim.id} states {stated.text}, which is {stated.value:.12g} with a decimal "
        f"comma and {stated.other.value:.12g} with a comma between thousands. It was read as "
        f'{taken:.12g}{why}. To settle it, add decimal = "comma" for the first or '
        'decimal = "point" for the second, above the first table.'
    )
    return [Notice("ambiguous-number", message)]
