"""Polynomials and rational functions in many variables: division, factors and minors.

The polynomials are SymPy's sparse ones, with whole or rational coefficients. SymPy's own fractions
take a greatest common divisor at every step, which can run for hours in the twenty variables of a
model. A `Quotient` keeps its denominator in factors instead, and one of those cancels only by trial
division. What stays uncancelled costs room, but changes no value.

>>> x, y = map(Quotient, PolyRing("x, y", ZZ).gens)
>>> x * (x + y).reciprocal() - y * y.reciprocal()
Quotient(top=-y, bottom=((x + y, 1),))
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import operator
import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sympy import ZZ
from sympy.polys.rings import PolyElement, PolyRing

from ..budget import OverBudget, counted_cache, spend

_MOST_PRODUCTS = 400_000  # of two terms, in one multiplication
_MOST_FACTORED, _HIGHEST_FACTORED = 60, 16  # terms and degree; SymPy's search cannot be counted


def times(a: PolyElement, b: PolyElement) -> PolyElement:
    """The product of two polynomials, unless it is too large to start on."""
    if len(a) * len(b) > _MOST_PRODUCTS:
        raise OverBudget
    spend(len(a) * len(b))
    return a * b


def exact_quotient(polynomial: PolyElement, factor: PolyElement) -> PolyElement | None:
    """`polynomial` divided by `factor`, or None if it is 0 or there is a remainder.

    This is long division, which stops at the first term that would go to the remainder. Most trials
    end sooner, since the first and the last monomial of a product are those of its factors
    multiplied.
    """
    ring, lead = polynomial.ring, max(factor)
    if not polynomial or ring.monomial_div(max(polynomial), lead) is None:
        return None
    if ring.monomial_div(min(polynomial), min(factor)) is None:
        return None
    if len(factor) == 1:
        if None in map(ring.monomial_div, polynomial, itertools.repeat(lead)):
            return None
        quotient = polynomial.quo_term((lead, factor[lead]))  # which drops what it cannot divide
        return quotient if len(quotient) == len(polynomial) else None
    others = [term for term in factor.items() if term[0] != lead]
    left, waiting, quotient = dict(polynomial), sorted(polynomial), ring.zero
    while waiting:
        if value := left.pop(monomial := waiting.pop()):
            value, remainder = ring.domain.div(value, factor[lead])
            if remainder or (shift := ring.monomial_div(monomial, lead)) is None:
                return None
            quotient[shift] = value
            spend(len(factor))
            for other, coefficient in others:
                if (place := ring.monomial_mul(shift, other)) not in left:
                    bisect.insort(waiting, place)
                left[place] = left.get(place, 0) - value * coefficient
    return quotient


def _value(polynomial: PolyElement, point: Sequence[float]) -> Any:
    """The value of a polynomial with whole coefficients. It is exact if the point is whole."""
    return sum(
        int(c) * math.prod(x**n for x, n in zip(point, m, strict=True) if n)
        for m, c in polynomial.items()
    )


def _at_a_point(polynomial: PolyElement) -> int:
    """The exact value at one point in general position."""
    return _value(polynomial, _general_point(polynomial.ring.ngens))


@functools.cache
def _general_point(size: int) -> list[int]:
    return random.Random(0).sample(range(1000, 100_000), size)


def simple_factors(polynomial: PolyElement) -> list[PolyElement]:
    """Factors that are plain to see: a number, single variables, and what is left. None is 1."""
    ring, lowest = polynomial.ring, polynomial.tail_degrees()
    size = polynomial.content() * (1 if polynomial.LC > 0 else -1)
    variables = (x for x, n in zip(ring.gens, lowest, strict=True) for _ in range(n))
    return [x for x in (ring(size), *variables, polynomial.quo_term((lowest, size))) if x != 1]


def irreducible_factors(polynomial: PolyElement) -> list[PolyElement]:
    """The factors over the rationals, with repeats, each with whole and coprime coefficients.

    SymPy's search is slow in many variables, and is seldom needed. If only one factor holds a
    variable x, all the others divide every coefficient of the powers of x, which are shorter. That
    is so if the polynomial is linear in x, as a model's equations are in most of their symbols.

    >>> x, y, z = PolyRing("x, y, z", "QQ").gens
    >>> irreducible_factors(x * (y + 1) ** 2 * (x * y + z))
    [x, y + 1, y + 1, x*y + z]
    """
    found = [x for x in simple_factors(polynomial) if not x.is_ground] if polynomial else []
    if not found or found[-1].is_linear:
        return found
    rest = found.pop()
    degrees = {i: n for i, n in enumerate(rest.degrees()) if n}
    alone, lowest = [i for i, n in degrees.items() if n == 1], min(degrees, key=degrees.__getitem__)
    if not alone and (len(degrees) == 1 or not _is_in_one_factor(rest, lowest)):
        spend(4 * len(rest) * sum(degrees.values()) ** 2)  # SymPy does not count its search.
        factors = (x for x, n in narrowed(rest)[0].factor_list()[1] for _ in range(n))
        return found + [simple_factors(x.set_ring(rest.ring))[-1] for x in factors]
    alone = alone or [lowest]
    shortest = min((rest.coeff_wrt(i, n) for i in alone for n in (0, degrees[i])), key=len)
    for factor in irreducible_factors(shortest):
        if quotient := exact_quotient(rest, factor):
            found.append(factor)
            rest = quotient
    return [*found, rest]


@counted_cache
def all_factors(polynomial: PolyElement) -> tuple[PolyElement, ...]:
    """Factors of which a polynomial is the product. Those of a short one are irreducible.

    Each is divided out, so the product is right whatever the search for them has found.
    """
    is_short = len(polynomial) <= _MOST_FACTORED and max(map(sum, polynomial)) <= _HIGHEST_FACTORED
    found = []
    for factor in irreducible_factors(polynomial) if is_short else simple_factors(polynomial):
        if (rest := exact_quotient(polynomial, factor)) is not None:
            polynomial = rest
            found.append(factor)
    return (*found, *simple_factors(polynomial))


def _is_in_one_factor(polynomial: PolyElement, index: int) -> bool:
    """Whether it keeps its degree and has no factors, with numbers for all variables but one."""
    powers = range(polynomial.degree(index), -1, -1)
    values = [_at_a_point(polynomial.coeff_wrt(index, n)) for n in powers]
    return bool(values[0] and PolyRing("x", ZZ).from_list(values).is_irreducible)


def narrowed(*polynomials: PolyElement, first: int | None = None) -> list[PolyElement]:
    """The same polynomials in a ring of only their own variables, where SymPy is far quicker."""
    ring = polynomials[0].ring
    held = {i for x in polynomials for i, degree in enumerate(x.degrees()) if degree > 0}
    used = sorted(held, key=lambda i: (i != first, i))
    small = PolyRing([ring.symbols[i] for i in used], ring.domain)
    return [x.set_ring(small) for x in polynomials]


@dataclass(frozen=True)
class Quotient:
    """A polynomial over a product of polynomials. Its values need whole coefficients."""

    top: PolyElement
    bottom: tuple[tuple[PolyElement, int], ...] = ()
    """Each factor of the denominator, with its power."""

    @classmethod
    def reduced(cls, top: PolyElement, bottom: Counter[PolyElement]) -> Quotient:
        """The quotient without those factors of `bottom` that divide `top`."""
        left = []
        for factor, power in bottom.items() if top else ():
            while power and (quotient := exact_quotient(top, factor)) is not None:
                top, power = quotient, power - 1
            if power:
                left.append((factor, power))
        return cls(top, tuple(left))

    @property
    def divisors(self) -> Counter[PolyElement]:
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

    def reciprocal(
        self, split: Callable[[PolyElement], Sequence[PolyElement]] = simple_factors
    ) -> Quotient:
        """One over the quotient. `split` gives the factors of the new denominator."""
        if not self:
            raise ZeroDivisionError
        top = functools.reduce(times, self.divisors.elements(), self.top.ring.one)
        return Quotient.reduced(top, Counter(split(self.top)))


def add_up(terms: Sequence[Quotient]) -> Quotient:
    """The sum of one quotient or more, over the least denominator that their factors give."""
    bottom = functools.reduce(operator.or_, (term.divisors for term in terms))
    tops = (functools.reduce(times, (bottom - x.divisors).elements(), x.top) for x in terms)
    return Quotient.reduced(functools.reduce(operator.add, tops), bottom)


def parts_by(
    polynomial: PolyElement, key: Callable[[tuple[int, ...]], Any]
) -> dict[Any, PolyElement]:
    """The polynomial's terms, added up by the `key` of their exponents."""
    parts: dict[Any, Any] = {}
    for monomial, coefficient in polynomial.items():
        parts.setdefault(key(monomial), {})[monomial] = coefficient
    return {label: polynomial.new(terms) for label, terms in parts.items()}


class Minors:
    """The minors of a matrix of quotients, each by expansion along its first row, and only once.

    One with more than `most_terms` in its numerator raises `OverBudget`.
    """

    def __init__(self, rows: Sequence[Sequence[Quotient]], most_terms: float = math.inf) -> None:
        self.rows, self.most_terms = rows, most_terms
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
        if len((minor := add_up(terms)).top) > self.most_terms:
            raise OverBudget
        return minor
