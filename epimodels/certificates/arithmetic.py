"""Intervals of fractions, and dual numbers over them.

An `Interval` holds the true value. It stays a single fraction for as long as that is short, and is
otherwise rounded outwards, to a number of significant bits. So a tiny number keeps its sign. An
interval that holds 0 has no sign, unless it is exactly 0.

A `Dual` is value + slope·ε with ε² = 0, so f(x + ε) = f(x) + f'(x)·ε gives a derivative. Each
*level* has an ε of its own, and the parts of a dual number are numbers of lower levels.

>>> x = dual(STATE, exactly("2/3"), ONE)
>>> str(slope(x * x * x, STATE)), sign(exp(exactly(-1000)))
('1.33333', 1)
"""

from __future__ import annotations

import decimal
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from mpmath import libmp
from sympy import integer_nthroot

from ..core.budget import spend
from ..core.errors import quoted
from ..core.expressions import tree
from ..core.expressions.parser import parse
from .steps import Malformed, Refused

PARAMETER, STATE, FLOW = 1, 2, 3
"""The levels: a derivative by a parameter, one by a compartment, and one along a solution."""
_BITS, _LONGEST_EXACT, _LARGEST = 320, 4096, 1 << 16  # all in bits
_GUARD = 64
"""mpmath can miss a bound in its last bit, so it works with so many more, which are given up."""
_NUMERAL = re.compile(
    r"-?(\d{1,400}/[1-9]\d{0,400}|(\d{1,400}\.?|\d{0,400}\.\d{1,400})([eE][-+]?\d{1,3})?)"
)


class Undecided(Refused):
    """The intervals do not tell."""


class Unreached(Refused):
    """The checker has no rule for it."""


class Value:
    """An interval or a dual number."""

    level: int

    def __add__(self, other: Value) -> Value:
        if level := max(self.level, other.level):
            (u, du), (v, dv) = parts(self, level), parts(other, level)
            return dual(level, u + v, du + dv)
        a, b = base(self), base(other)
        return between(a.low + b.low, a.high + b.high, keep=True)

    def __mul__(self, other: Value) -> Value:
        if self == ZERO or other == ZERO:
            return ZERO
        if level := max(self.level, other.level):
            (u, du), (v, dv) = parts(self, level), parts(other, level)
            return dual(level, u * v, du * v + u * dv)
        corners = [x * y for x in base(self).ends for y in base(other).ends]
        return between(min(corners), max(corners))

    def __neg__(self) -> Value:
        if isinstance(self, Dual):
            return dual(self.level, -self.value, -self.slope)
        return Interval(-base(self).high, -base(self).low)

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __truediv__(self, other: Value) -> Value:
        if not sign(other):
            raise Undecided("it is not shown that every divisor differs from 0")
        if isinstance(other, Dual):
            inverse = ONE / other.value
            return self * dual(other.level, inverse, -other.slope * inverse * inverse)
        return self * between(1 / base(other).high, 1 / base(other).low)


@dataclass(frozen=True)
class Interval(Value):
    low: Fraction
    high: Fraction
    level = 0

    @property
    def ends(self) -> tuple[Fraction, ...]:
        return (self.low,) if self.low == self.high else (self.low, self.high)

    def __str__(self) -> str:
        """Six digits, for a reader."""
        context = decimal.Context(prec=6)
        short = context.divide(*self.low.as_integer_ratio()).normalize(context)
        return f"{short:f}" if -5 < short.adjusted() < 9 else f"{short:e}"


@dataclass(frozen=True)
class Dual(Value):
    value: Value
    slope: Value
    level: int


def dual(level: int, value: Value, slope: Value) -> Value:
    return Dual(value, slope, level)


def parts(x: Value, level: int) -> tuple[Value, Value]:
    return (x.value, x.slope) if isinstance(x, Dual) and x.level == level else (x, ZERO)


def slope(x: Value, level: int) -> Value:
    return parts(x, level)[1]


def base(x: Value) -> Interval:
    """The interval that is left if every ε is 0."""
    return x if isinstance(x, Interval) else base(parts(x, x.level)[0])


def exactly(number: str | int | Fraction) -> Interval:
    if isinstance(number, str) and not _NUMERAL.fullmatch(number):
        raise Malformed(f"{quoted(number)} has to be a decimal or a fraction, of up to 400 digits.")
    return Interval(Fraction(number), Fraction(number))


def fraction_tree(x: Fraction) -> tree.Node:
    top, bottom = (parse(str(abs(n))) for n in x.as_integer_ratio())
    return tree.add([(-1 if x < 0 else 1, tree.multiply([(1, top), (-1, bottom)]))])


ZERO, ONE, TWO = map(exactly, (0, 1, 2))


def between(low: Fraction, high: Fraction, keep: bool = False) -> Interval:
    """An interval that holds both. A sum will `keep` its digits, so that 1 - x is still below 1."""
    size = max(n.bit_length() for x in (low, high) for n in x.as_integer_ratio())
    spend(1 + size // _BITS)
    if size <= (_LONGEST_EXACT if keep or low == high else _BITS):
        return Interval(low, high)
    return Interval(_rounded_down(low), -_rounded_down(-high))


def _rounded_down(x: Fraction) -> Fraction:
    top, bottom = x.as_integer_ratio()
    if abs(shift := _BITS - top.bit_length() + bottom.bit_length()) > _LARGEST:
        raise Undecided("it is not shown that every number is of a size that can be held")
    if shift < 0:
        return Fraction(top // (bottom << -shift) << -shift)
    return Fraction((top << shift) // bottom, 1 << shift)


def sign(x: Value) -> int:
    low, high = base(x).low, base(x).high
    if low <= 0 <= high and low != high:
        raise Undecided("it is not shown on which side of 0 a number lies, as its bounds hold 0")
    return (low > 0) - (high < 0)


def is_zero(x: Value) -> bool:
    """Whether it is exactly 0, with all its derivatives."""
    return all(map(is_zero, parts(x, x.level))) if x.level else x == ZERO


def total(values: Iterable[Value]) -> Value:
    return sum((x for x in values if x != ZERO), ZERO)


def _function(
    bounds: Any, known: tuple[Value, Value], derivative: Callable[[Value], Value]
) -> Callable[[Value], Value]:
    """A function from mpmath's `bounds` on it, its one rational value, and its derivative."""

    def function(x: Value) -> Value:
        if isinstance(x, Dual):
            return dual(x.level, function(x.value), derivative(x.value) * x.slope)
        if x == known[0]:
            return known[1]
        spend(100)
        ends, bits = ((base(x).low, "f"), (base(x).high, "c")), _BITS + _GUARD
        found = bounds(
            [libmp.from_rational(*y.as_integer_ratio(), bits, to) for y, to in ends], bits
        )
        low, high = (Fraction(*map(int, libmp.to_rational(y))) for y in found)
        return between(low - abs(low) / 2**_BITS, high + abs(high) / 2**_BITS)

    return function


_exp = _function(libmp.mpi_exp, (ZERO, ONE), lambda x: exp(x))
_log = _function(libmp.mpi_log, (ONE, ZERO), lambda x: ONE / x)
sin = _function(libmp.mpi_sin, (ZERO, ZERO), lambda x: cos(x))
cos: Callable[[Value], Value] = _function(libmp.mpi_cos, (ZERO, ONE), lambda x: -sin(x))
atan = _function(libmp.mpi_atan, (ZERO, ZERO), lambda x: ONE / (ONE + x * x))


def exp(x: Value) -> Value:
    if max(map(abs, base(x).ends)) > _LARGEST // 2:
        raise Undecided("it is not shown that every number is of a size that can be held")
    return _exp(x)


def log(x: Value) -> Value:
    if sign(x) <= 0:
        raise Undecided("it is not shown that every root and logarithm is of a positive number")
    return _log(x)


def power(x: Value, n: Value) -> Value:
    if x == ZERO and sign(n) > 0:
        return ZERO
    if n.level or len(base(n).ends) > 1 or max(map(abs, base(n).low.as_integer_ratio())) > _LARGEST:
        return exp(n * log(x))
    top, bottom = base(n).low.as_integer_ratio()
    if top <= 0:
        return ONE / power(x, -n) if top else ONE
    if isinstance(x, Dual):
        return dual(x.level, power(x.value, n), n * power(x.value, n - ONE) * x.slope)
    if bottom == 1:
        half = power(x, exactly(top // 2))
        return half * half * x if top % 2 else half * half
    root = Fraction(
        *(int(integer_nthroot(abs(k), bottom)[0]) for k in base(x).low.as_integer_ratio())
    )
    is_rational = bottom <= _BITS and x == exactly(root**bottom) and root > 0
    return power(exactly(root), exactly(top)) if is_rational else exp(n * log(x))


HALF, PI = exactly("1/2"), exactly(4) * atan(ONE)
FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    **{"exp": exp, "log": log, "sin": sin, "cos": cos, "atan": atan},
    "sqrt": lambda x: power(x, HALF),
    "tan": lambda x: sin(x) / cos(x),
    "tanh": lambda x: ONE - TWO / (exp(TWO * x) + ONE),
    "asin": lambda x: atan(x / power(ONE - x * x, HALF)),
    "acos": lambda x: HALF * PI - FUNCTIONS["asin"](x),
}
