"""The sign of a rational function, over all non-negative values that meet some conditions.

A polynomial whose coefficients are all positive is positive. To make use of that, each condition is
absorbed by a change of variables, after which every variable is free and non-negative again:

- A v > B, with A and B positive, is absorbed by v = (B + s)/A, for any s > 0;
- A v = B by v = B/A;
- Σ A_i v_i ≤ B by v_i = u_i B/(Σ A_j u_j + s).

The variable v may be a parameter or a compartment. An equilibrium is thus described by its own
compartments, with some rates solved for, and needs no closed form.

A change of variables may take in more points than the conditions allow, and a condition that cannot
be absorbed is set aside. Neither can make a false sign look true. They only make a proof fail.

With R0 = β/γ, the condition R0 > 1 is absorbed by β = γ + s. The endemic share 1 - γ/β then reads
s/(γ + s), which is positive:

>>> beta, gamma = sympy.symbols("beta gamma", positive=True)
>>> anywhere = Domain(Variables([beta, gamma]))
>>> above = anywhere.assuming([Constraint(beta / gamma - 1, ">")])
>>> sorted(anywhere.signs(1 - gamma / beta)), sorted(above.signs(1 - gamma / beta))
([-1, 0, 1], [1])

A sign is that of a quotient wherever it has a value. That no denominator is 0 is not shown.
"""

from __future__ import annotations

import copy
import functools
import itertools
import operator
import random
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.polys.rings import PolyElement, PolyRing

from ...rational import (
    Quotient,
    add_up,
    exact_quotient,
    parts_by,
    simple_factors,
    times,
)

Signs = frozenset[int]
ANY, POSITIVE, NEGATIVE, NOUGHT = (frozenset(x) for x in ({-1, 0, 1}, {1}, {-1}, {0}))
ALLOWED = {">": POSITIVE, ">=": POSITIVE | NOUGHT, "==": NOUGHT}

_SPARE = 16  # variables, for slacks and for parts that are not rational
_MOST_WIDENINGS = 4
_LAST_RESORT = 1e6  # the factor on the cost of a change that takes in further points


class Unprovable(Exception):
    """The argument does not apply to these equations."""


class Constraint(NamedTuple):
    """That a SymPy expression is ``> 0``, ``>= 0`` or ``== 0``."""

    expression: Expr
    relation: str


def product_of(a: Signs, b: Signs) -> Signs:
    return frozenset(x * y for x in a for y in b)


class Variables:
    """The ring in which one proof works, and the reading of SymPy's expressions in it.

    A part that is not rational, such as exp(-a I), becomes a variable of which only the range is
    known.
    """

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self.ring = PolyRing([f"v{i}" for i in range(len(symbols) + _SPARE)], sympy.ZZ)
        self.index = {symbol: i for i, symbol in enumerate(symbols)}
        self.may_vanish = {i for x, i in self.index.items() if x.is_zero is not False}
        self.known = {
            x: Quotient(self.ring.gens[i] * (-1 if x.is_negative else 1))
            for x, i in self.index.items()
        }
        self.opaque: dict[int, Expr] = {}
        """The part that each further variable stands for."""
        self.first_slack = self.ring.ngens - _SPARE // 2

    def __call__(self, expression: Expr) -> Quotient:
        if expression not in self.known:
            self.known[expression] = self._read(sympy.sympify(expression))
        return self.known[expression]

    def _read(self, expression: Expr) -> Quotient:
        if expression.is_Number and expression.is_finite:
            top, bottom = (self.ring(int(x)) for x in sympy.Rational(expression).as_numer_denom())
            return Quotient(top) * Quotient(bottom).reciprocal()
        if expression.is_Add:
            return add_up([self(term) for term in expression.args])
        if expression.is_Mul:
            return functools.reduce(operator.mul, map(self, expression.args))
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 12:
            return self(expression.base) ** int(expression.exp)
        if expression.has(sympy.nan, sympy.zoo, sympy.oo, sympy.I) or expression.is_Symbol:
            raise Unprovable
        one = Quotient(self.ring.one)
        if isinstance(expression, sympy.exp) and expression.exp.is_nonpositive:
            return (one + self._stand_in(expression, not expression.exp.is_negative)).reciprocal()
        if isinstance(expression, sympy.sin | sympy.cos):
            up, down = self._stand_in(expression, True), self._stand_in(expression, True)
            return (up - down) * (up + down).reciprocal()
        if expression.is_nonnegative:
            return self._stand_in(expression, not expression.is_positive)
        return self._stand_in(expression, True) - self._stand_in(expression, True)

    def _stand_in(self, expression: Expr, may_vanish: bool) -> Quotient:
        index = len(self.index) + len(self.opaque)
        if index >= self.first_slack:
            raise Unprovable
        self.opaque[index] = expression
        self.may_vanish |= {index} if may_vanish else set()
        return Quotient(self.ring.gens[index])


class _Change(NamedTuple):
    """Some variables are multiplied by `value`; or, if not `scales`, one is replaced by it."""

    among: tuple[int, ...]
    scales: bool
    value: Quotient

    def of(self, quotient: Quotient) -> Quotient:
        result = self._of_polynomial(quotient.top)
        for factor, power in quotient.bottom:
            result *= self._of_polynomial(factor) ** -power
        return result

    def _of_polynomial(self, polynomial: PolyElement) -> Quotient:
        parts = parts_by(polynomial, lambda powers: sum(powers[i] for i in self.among))
        if not any(parts):
            return Quotient(polynomial)
        if not self.scales:
            parts = {n: polynomial.coeff_wrt(self.among[0], n) for n in parts}
        return add_up([Quotient(part) * self.value**n for n, part in parts.items()])


class _Pivot(NamedTuple):
    cost: float
    position: int
    """Of the condition that it absorbs."""
    among: tuple[int, ...]
    slope: PolyElement
    rest: PolyElement
    kind: str
    """ "exact", "scaling", or "wider" if it takes in points at which the variable is negative."""


class Domain:
    """A set of points, as free non-negative variables and the changes that lead to them."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.ring = variables, variables.ring
        self.changes: tuple[_Change, ...] = ()
        self.vanishing: dict[int, bool] = {}
        """Whether a variable can be 0, where a change has altered that."""
        self.groups: tuple[frozenset[int], ...] = ()
        """Sets of variables that are not all 0."""
        self.left: tuple[tuple[PolyElement, str], ...] = ()
        """The conditions that were not absorbed, as polynomials."""
        self.factors: tuple[PolyElement, ...] = ()
        self.slacks, self.is_empty = 0, False

    def __call__(self, expression: Expr) -> Quotient:
        """An expression in the free variables."""
        quotient = self.variables(expression)
        for change in self.changes:
            quotient = change.of(quotient)
        return quotient

    def may_vanish(self, index: int) -> bool:
        return self.vanishing.get(index, index in self.variables.may_vanish)

    def signs(self, value: Expr | Quotient) -> Signs:
        """The signs that an expression or a quotient may take, wherever it has a value."""
        quotient = value if isinstance(value, Quotient) else self(value)
        found = self._signs(quotient.top)
        for factor, power in quotient.bottom:
            if power % 2:
                found = product_of(found, self._signs(factor) - NOUGHT or ANY)
        return found

    def _signs(self, polynomial: PolyElement) -> Signs:
        found = self._by_coefficients(polynomial)
        for fact, relation in self.left if found == ANY else ():
            if (rest := exact_quotient(polynomial, fact)) is not None:
                return product_of(ALLOWED[relation], self._signs(rest))
        if found == ANY:
            for sign in (1, -1):
                if (rest := _less_squares(polynomial * sign)) is not None:
                    return frozenset({sign}) | (self._by_coefficients(rest) & NOUGHT)
        return found

    def _by_coefficients(self, polynomial: PolyElement) -> Signs:
        if not polynomial:
            return NOUGHT
        signs = frozenset(1 if c > 0 else -1 for c in polynomial.values())
        if len(signs) > 1:
            return ANY
        loose = [i for i in range(self.ring.ngens) if self.may_vanish(i)]
        needs = {frozenset(i for i in loose if powers[i]) for powers in polynomial}
        choices = itertools.product(*self.groups[:4])
        is_strict = all(any(need <= {*choice} for need in needs) for choice in choices)
        return signs if is_strict else signs | NOUGHT

    def assuming(
        self,
        constraints: Iterable[Constraint],
        seed: int = 0,
        only: Collection[int] | None = None,
        is_exact: bool = False,
    ) -> Domain:
        """The part of the domain that meets more conditions.

        Args:
            constraints: The conditions.
            seed: Another one makes other choices of the variables to solve for.
            only: If given, just these variables are solved for, and only where that is one-to-one.
            is_exact: Whether to make no change that takes in further points.
        """
        domain, noise = copy.copy(self), random.Random(seed)
        domain.vanishing = dict(self.vanishing)
        pending, widenings = self._with_left(constraints), 0
        while True:
            domain.tidy(pending)
            pivots = [] if domain.is_empty else list(domain.pivots(only))
            if is_exact or widenings == _MOST_WIDENINGS:
                pivots = [pivot for pivot in pivots if pivot.kind != "wider"]
            if not pivots:
                return domain
            pivot = min(pivots, key=lambda x: x.cost * (noise.uniform(1, 30) if seed else 1))
            pending, widenings = domain.absorb(pivot), widenings + (pivot.kind == "wider")

    def excludes(self, constraints: Sequence[Constraint]) -> bool:
        """Whether no point of the domain meets all the conditions. A few points are tried first."""
        conditions, noise = self._with_left(constraints), random.Random(0)
        for _ in range(12):
            point = [10 ** noise.uniform(-3, 3) for _ in range(self.ring.ngens)]
            if all(x.sign_at(point) in ALLOWED[relation] for x, relation in conditions):
                return False
        return self.assuming(constraints).is_empty

    def _with_left(self, constraints: Iterable[Constraint]) -> list[tuple[Quotient, str]]:
        new = [(self(x.expression), x.relation) for x in constraints]
        return new + [(Quotient(polynomial), relation) for polynomial, relation in self.left]

    def tidy(self, pending: list[tuple[Quotient, str]]) -> None:
        """Make polynomials of the conditions, drop those that hold, and see if one cannot."""
        self.left, left = (), dict[tuple[PolyElement, str], None]()
        for quotient, relation in pending:
            polynomial = quotient.top
            for factor, power in quotient.bottom if relation != "==" else ():
                if power % 2:
                    signs = self._by_coefficients(factor) - NOUGHT
                    is_sure = len(signs) == 1
                    polynomial = polynomial * min(signs) if is_sure else times(polynomial, factor)
            polynomial = self._stripped(polynomial)
            if relation == ">" and polynomial:
                self.vanishing |= {i: False for i, n in enumerate(polynomial.tail_degrees()) if n}
            signs = self._signs(polynomial)
            self.is_empty |= signs.isdisjoint(ALLOWED[relation])
            if not signs <= ALLOWED[relation]:
                left[polynomial, relation] = None
        for polynomial, relation in list(left):
            for other in ALLOWED:
                if (-polynomial, other) in left or (other == "==" and (polynomial, other) in left):
                    self.is_empty |= ">" in (relation, other)
                    if relation == other == ">=":
                        del left[polynomial, relation], left[-polynomial, relation]
                        left[polynomial, "=="] = None
        self.left = tuple(left)

    def _stripped(self, polynomial: PolyElement) -> PolyElement:
        """Without the factors that are known to be positive."""
        for factor in [*simple_factors(polynomial), *self.factors] if polynomial else ():
            if factor.is_ground:
                polynomial = polynomial.quo_ground(abs(factor.LC))
            elif self._by_coefficients(factor) == POSITIVE:
                while (rest := exact_quotient(polynomial, factor)) is not None:
                    polynomial = rest
        return polynomial

    def pivots(self, only: Collection[int] | None) -> Iterator[_Pivot]:
        """Each change of variables that would absorb one of the conditions."""
        uses = [sum(x.degree(i) > 0 for x, _ in self.left) for i in range(self.ring.ngens)]
        for position, (polynomial, relation) in enumerate(self.left):
            linear = [i for i, degree in enumerate(polynomial.degrees()) if degree == 1]
            for i in linear if only is None else sorted({*linear} & {*only}):
                slope, rest = polynomial.coeff_wrt(i, 1), polynomial.coeff_wrt(i, 0)
                up, level = self._by_coefficients(slope), self._by_coefficients(rest)
                cost = (len(slope) ** 2 + len(rest)) * uses[i] ** 2
                is_exact = product_of(up, level) <= NEGATIVE | NOUGHT
                if only is not None:
                    if relation == "==" and product_of(up, level) == NEGATIVE:
                        yield _Pivot(cost, position, (i,), slope, rest, "exact")
                elif up in (POSITIVE, NEGATIVE) and not is_exact:
                    yield _Pivot(_LAST_RESORT * cost, position, (i,), slope, rest, "wider")
                elif up == POSITIVE or (up == NEGATIVE and relation == "=="):
                    yield _Pivot(cost, position, (i,), slope, rest, "exact")
            if only is None:
                yield from self._scalings(position, linear, uses)

    def _scalings(self, position: int, linear: list[int], uses: list[int]) -> Iterator[_Pivot]:
        """Those for gains ≥ Σ A_i v_i, in which each loss holds just one of the v_i."""
        polynomial, relation = self.left[position]
        for signed in (polynomial, -polynomial) if relation == "==" else (polynomial,):
            gains = signed.new({m: c for m, c in signed.items() if c > 0})
            if not (losses := gains - signed) or self._by_coefficients(gains) != POSITIVE:
                continue
            usable = [i for i in linear if gains.degree(i) == 0]
            for start in usable:
                among: list[int] = []
                for i in [start, *reversed(usable)]:
                    if not any(powers[i] and powers[j] for powers in losses for j in among):
                        among.append(i)
                if all(any(powers[i] for i in among) for powers in losses):
                    cost = 3 * len(polynomial) * max(uses[i] for i in among) ** 2 * len(among)
                    yield _Pivot(cost, position, tuple(among), losses, gains, "scaling")

    def absorb(self, pivot: _Pivot) -> list[tuple[Quotient, str]]:
        """Make one change of variables, and return the other conditions in the new ones."""
        relation, (first, *_) = self.left[pivot.position][1], pivot.among
        pending = [(Quotient(x), y) for i, (x, y) in enumerate(self.left) if i != pivot.position]
        if pivot.kind == "scaling":
            room = self.ring(int(relation == ">"))
            if relation == ">=":
                if (slack := self.variables.first_slack + self.slacks) >= self.ring.ngens:
                    return pending
                room, self.vanishing[slack] = self.ring.gens[slack], True
                self.slacks += 1
                self.groups += (frozenset({slack, *pivot.among}),)
            elif relation == "==":
                self.groups += (frozenset(pivot.among),)
            top, bottom = pivot.rest, pivot.slope + room
        else:
            if pivot.kind == "wider":
                old = Quotient(self.ring.gens[first])
                pending.append((old, ">=" if self.may_vanish(first) else ">"))
            top, bottom = self.ring.gens[first] * int(relation != "==") - pivot.rest, pivot.slope
            self.vanishing[first] = relation != ">"
            self.groups = tuple(group for group in self.groups if first not in group)
        value = Quotient(top) * Quotient(bottom).reciprocal()
        change = _Change(pivot.among, pivot.kind == "scaling", value)
        self.changes += (change,)
        kept = [change.of(Quotient(factor)).top for factor in self.factors]
        sums = (x for y in (*kept, top, bottom) if y for x in simple_factors(y) if len(x) > 1)
        self.factors = tuple(dict.fromkeys(sums))
        return [(change.of(quotient), relation) for quotient, relation in pending]


def _less_squares(polynomial: PolyElement) -> PolyElement | None:
    """What is left once each negative term is put into a square, or None if one cannot be.

    A term -2c·m is covered by c·(a + b) wherever a·b = m², as the mean of a and b is at least m.
    """
    terms = {powers: 2 * int(c) for powers, c in polynomial.items()}
    negative = [powers for powers, c in terms.items() if c < 0]
    if len(negative) * len(terms) > 20_000 or 2 * len(negative) > len(terms):
        return None
    for middle in negative:
        for a in terms:
            b = tuple(2 * m - n for m, n in zip(middle, a, strict=True))
            share = min(terms[a], terms.get(b, 0), -terms[middle] // 2)
            if share > 0:
                terms[a], terms[b] = terms[a] - share, terms[b] - share
                terms[middle] += 2 * share
        if terms[middle] < 0:
            return None
    return polynomial.ring({powers: c for powers, c in terms.items() if c})
