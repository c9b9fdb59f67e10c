"""Rational functions of many variables, with their denominators kept in factors.

SymPy's own fractions take a greatest common divisor at every step, which can run for hours in the
twenty variables of a model and cannot be interrupted. Here a factor cancels only by trial division.
What stays uncancelled costs room, but changes no sign.
"""

from __future__ import annotations

import functools
import math
import operator
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..core.budget import OverBudget

_MOST_PRODUCTS = 400_000  # of two terms, in one multiplication


def times(a: Any, b: Any) -> Any:
    """The product of two polynomials, unless it is too large to start on."""
    if len(a) * len(b) > _MOST_PRODUCTS:
        raise OverBudget
    return a * b


def exact_quotient(polynomial: Any, factor: Any) -> Any:
    """`polynomial` divided by `factor`, or None if that leaves a remainder."""
    if not polynomial or len(polynomial) < len(factor):
        return None
    if not all(all(map(operator.le, end(factor), end(polynomial))) for end in (max, min)):
        return None
    if len(factor) == 1:
        ((powers, size),) = factor.items()
        divides = all(
            c % size == 0 and all(map(operator.le, powers, m)) for m, c in polynomial.items()
        )
        return polynomial.quo_term((powers, size)) if divides else None
    if len(polynomial) > 2000 or _at_a_point(polynomial) % (_at_a_point(factor) or 1):
        return None
    quotient, remainder = polynomial.div(factor)
    return None if remainder else quotient


def _value(polynomial: Any, point: Sequence[Any]) -> Any:
    return sum(
        int(c) * math.prod(x**n for x, n in zip(point, m, strict=True) if n)
        for m, c in polynomial.items()
    )


def _at_a_point(polynomial: Any) -> int:
    """The exact value at one point in general position, which is a cheap test of divisibility."""
    return _value(polynomial, _general_point(polynomial.ring.ngens))


@functools.cache
def _general_point(size: int) -> list[int]:
    return random.Random(0).sample(range(1000, 100_000), size)


def simple_factors(polynomial: Any) -> list[Any]:
    """Factors that are plain to see: a whole number, single variables, and what is left."""
    ring = polynomial.ring
    size, lowest = (
        polynomial.content() * (1 if polynomial.LC > 0 else -1),
        polynomial.tail_degrees(),
    )
    rest = polynomial.quo_term((lowest, size))
    found = [
        ring(size),
        *(x for x, n in zip(ring.gens, lowest, strict=True) for _ in range(n)),
        rest,
    ]
    return [factor for factor in found if factor != 1]


@dataclass(frozen=True)
class Quotient:
    """A polynomial with whole coefficients, over a product of such."""

    top: Any
    bottom: tuple[tuple[Any, int], ...] = ()

    @classmethod
    def reduced(cls, top: Any, bottom: Counter[Any]) -> Quotient:
        left = []
        for factor, power in bottom.items() if top else ():
            while power and (quotient := exact_quotient(top, factor)) is not None:
                top, power = quotient, power - 1
            left += [(factor, power)] * bool(power)
        return cls(top, tuple(left))

    @property
    def divisors(self) -> Counter[Any]:
        return Counter(dict(self.bottom))

    def __bool__(self) -> bool:
        return bool(self.top)

    def __neg__(self) -> Quotient:
        return Quotient(-self.top, self.bottom)

    def __add__(self, other: Quotient) -> Quotient:
        return add_up([self, other])

    def __sub__(self, other: Quotient) -> Quotient:
        return add_up([self, -other])

    def __mul__(self, other: Quotient) -> Quotient:
        left = Quotient.reduced(self.top, other.divisors)
        right = Quotient.reduced(other.top, self.divisors)
        top = times(left.top, right.top)
        return Quotient(top, tuple((left.divisors + right.divisors).items()) if top else ())

    def __pow__(self, power: int) -> Quotient:
        base = self if power >= 0 else self.reciprocal()
        return functools.reduce(operator.mul, [base] * abs(power), Quotient(self.top.ring.one))

    def reciprocal(self) -> Quotient:
        if not self:
            raise ZeroDivisionError
        top = functools.reduce(times, self.divisors.elements(), self.top.ring.one)
        return Quotient.reduced(top, Counter(simple_factors(self.top)))

    def value_at(self, point: Sequence[float]) -> float:
        """The value at a point, in floating point."""
        return _value(self.top, point) / math.prod(_value(x, point) ** n for x, n in self.bottom)

    def sign_at(self, point: Sequence[float]) -> int | None:
        """The sign at a point in floating point, which is a guide and no proof."""
        try:
            values = [_value(self.top, point), *(_value(x, point) for x, n in self.bottom if n % 2)]
        except OverflowError:
            return None
        return math.prod((x > 0) - (x < 0) for x in values)

    def at_a_point(self) -> tuple[int, int]:
        """The numerator and the denominator at one point in general position."""
        return _at_a_point(self.top), math.prod(_at_a_point(x) ** n for x, n in self.bottom)


def add_up(terms: Sequence[Quotient]) -> Quotient:
    """The sum of one quotient or more, over the least denominator that their factors give."""
    bottom = functools.reduce(operator.or_, (term.divisors for term in terms))
    tops = (functools.reduce(times, (bottom - x.divisors).elements(), x.top) for x in terms)
    return Quotient.reduced(functools.reduce(operator.add, tops), bottom)


def parts_by(polynomial: Any, key: Callable[[tuple[int, ...]], Any]) -> dict[Any, Any]:
    """The polynomial's terms, added up by the `key` of their exponents."""
    parts: dict[Any, Any] = {}
    for monomial, coefficient in polynomial.items():
        parts.setdefault(key(monomial), {})[monomial] = coefficient
    return {label: polynomial.new(terms) for label, terms in parts.items()}


class Minors:
    """The minors of a matrix of quotients, each by expansion along its first row, and only once."""

    def __init__(self, rows: Sequence[Sequence[Quotient]]) -> None:
        self.rows = rows
        self._minor = functools.cache(self._expanded)

    def __call__(self, rows: Iterable[int], columns: Iterable[int] | None = None) -> Quotient:
        """The minor in these rows and columns; without `columns`, the principal one."""
        chosen = tuple(rows)
        return self._minor(chosen, chosen if columns is None else tuple(columns))

    def _expanded(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> Quotient:
        ring = self.rows[0][0].top.ring
        terms = [Quotient(ring.zero if rows else ring.one)]
        for position, column in enumerate(columns):
            if entry := self.rows[rows[0]][column]:
                rest = self._minor(rows[1:], columns[:position] + columns[position + 1 :])
                terms.append((-entry if position % 2 else entry) * rest)
        return add_up(terms)
