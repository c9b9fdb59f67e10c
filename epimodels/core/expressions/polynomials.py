"""Sparse polynomials with floats for coefficients, in variables that are known by their numbers.

`canonical` gives the variables their meaning, and calls them atoms. An exponent may be negative. If
x is atom 0 and y is atom 1, then 3x²/y + 5 is ``{((0, 2), (1, -1)): 3.0, (): 5.0}``.

A sum leaves out the terms that cancel to within `ROUNDING`, so 0.1x + 0.2x − 0.3x has none:

>>> x = ((0, 1),)
>>> plus({x: 0.1}, {x: 0.2}, {x: -0.3})
{}
"""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from fractions import Fraction
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")
Monomial = tuple[tuple[int, float], ...]
"""Atoms by their numbers, in order, each with its exponent."""
Polynomial = dict[Monomial, float]
"""Each monomial with its coefficient. Once it is made, a polynomial is never changed."""

UNIT: Polynomial = {(): 1.0}
ROUNDING = 1e-13
"""The share of its terms below which a sum is 0. Thirteen digits survive when a computer algebra
system prints a product."""
_MOST_FACTORED = 16  # variables; SymPy takes seconds for more


def times(a: Monomial, b: Monomial, power: float = 1) -> Monomial:
    """The product of `a` and a power of `b`."""
    if not b:
        return a
    exponents = dict(a)
    for atom, exponent in b:
        exponents[atom] = exponents.get(atom, 0) + power * exponent
    return tuple(sorted([item for item in exponents.items() if item[1]]))


def divides(a: Monomial, b: Monomial) -> bool:
    """Whether every factor of `a` is in `b`, on the same side of the line."""
    exponents = dict(b)
    return all(exponents.get(atom, 0) / exponent >= 1 for atom, exponent in a)


def extends(a: Monomial, b: Monomial) -> bool:
    """Whether `b` is `a` times something more."""
    return a != b and divides(a, b)


def collected(terms: Iterable[tuple[K, float]]) -> dict[K, float]:
    """The sum of some terms, without those that cancel to within rounding."""
    net: dict[K, float] = {}
    gross: dict[K, float] = {}
    for monomial, value in terms:
        if monomial in net:
            gross[monomial] = gross.get(monomial, abs(net[monomial])) + abs(value)
            net[monomial] += value
        else:
            net[monomial] = value
    return {x: value for x, value in net.items() if abs(value) > ROUNDING * gross.get(x, 0)}


def grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    """The items that go with each key, in the order in which they came."""
    groups: dict[K, list[V]] = {}
    for key, item in pairs:
        groups.setdefault(key, []).append(item)
    return groups


def plus(*polynomials: Polynomial) -> Polynomial:
    return collected(term for polynomial in polynomials for term in polynomial.items())


def scaled(a: Polynomial, value: float, monomial: Monomial = ()) -> Polynomial:
    """`a` times a number and a monomial."""
    return {times(x, monomial): value * coefficient for x, coefficient in a.items()}


def minus(a: Polynomial, b: Polynomial) -> Polynomial:
    return plus(a, scaled(b, -1))


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    return collected((times(x, y), u * v) for x, u in a.items() for y, v in b.items())


def agree(a: float, b: float) -> bool:
    """Whether a − b would cancel in a sum."""
    return math.isclose(a, b, rel_tol=2 * ROUNDING)


def contains(a: Polynomial, b: Polynomial) -> bool:
    """Whether every term of `b` is a term of `a`."""
    return all(agree(a.get(monomial, 0), value) for monomial, value in b.items())


def same(a: Polynomial, b: Polynomial) -> bool:
    return len(a) == len(b) and contains(a, b)


def common_factor(monomials: Collection[Monomial]) -> Monomial:
    """The greatest monomial that `divides` them all."""
    first, *others = map(dict, monomials or [()])
    for other in others:
        first = {x: min(e, other[x], key=abs) for x, e in first.items() if e * other.get(x, 0) > 0}
    return tuple(first.items())


def lowest_powers(a: Polynomial) -> Monomial:
    """Each atom with its lowest exponent in `a`, which is at most 0 unless every term has it."""
    counts = Counter(x for monomial in a for x, _ in monomial)
    lowest = {x: math.inf if count == len(a) else 0 for x, count in counts.items()}
    for atom, exponent in (item for monomial in a for item in monomial):
        lowest[atom] = min(lowest[atom], exponent)
    return tuple(sorted(item for item in lowest.items() if item[1]))


def irreducible_factors(a: Polynomial) -> list[Polynomial]:
    """The factors, up to a number, of a polynomial whose terms have no factor in common.

    One that is too long, or of too high a degree, to be factored quickly is left whole.
    """
    if len(a) == 1:
        return []
    counts = Counter(x for monomial in a for x, _ in monomial)
    # It is irreducible if it is linear in a variable that only one term has.
    powers = [item for monomial in a for item in monomial]
    is_long = len(a) > 500 or len(counts) > _MOST_FACTORED
    if is_long or any(counts[x] == e == 1 or e > 8 for x, e in powers):
        return [a]
    from sympy import QQ, ring

    atoms = sorted(counts)
    exact = {x: Fraction(f"{value:.13g}") for x, value in a.items()}
    polynomial = ring([f"x{atom}" for atom in atoms], QQ)[0](
        {
            tuple(int(dict(x).get(atom, 0)) for atom in atoms): QQ(c.numerator, c.denominator)
            for x, c in exact.items()
        }
    )
    return [
        {
            tuple((x, e) for x, e in zip(atoms, powers, strict=True) if e): float(c / factor.LC)
            for powers, c in factor.terms()
        }
        for factor, count in polynomial.factor_list()[1]
        for _ in range(count)
    ]
