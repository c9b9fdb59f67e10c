"""Proofs that some polynomials cannot all have given signs. Every other rule ends in one.

A sign is *evident* if it follows term by term from the signs of the variables, as that of
x² + 3 x y does for positive x and y. Facts contradict each other evidently if one of them has an
evident sign that it should not have. A proof gets there by steps of six kinds. After each step,
the new facts hold at some real point if the old ones did.

- ``keep``: the other facts are forgotten.
- ``solve``: a fact is a v + b, where a has a known sign. Call its value s, put (s - b)/a for v,
  and let s take over the name of v. If the fact is an equation, then s is 0.
- ``scale``: a fact is g - l, where l holds some variables v, and g > 0 holds none of them. Call its
  value s, and multiply each v by g/(l + s), which is 1.
- ``divide``: a fact has a factor whose signs are known, which leaves certain signs to the rest.
- ``add``: a sum of multiples of facts and of squares has the signs that its parts allow.
- ``split``: any polynomial is negative, 0 or positive, and each case is refuted in turn.

To show that β > γ implies β² > γ², take the facts β - γ > 0 and β² - γ² ≤ 0. Solving the first for
β turns the second into s² + 2 γ s ≤ 0, which is evidently false.
"""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sympy.polys.rings import PolyElement

from ...core.budget import spend
from ...core.expressions.rational import exact_quotient, parts_by, simple_factors, times
from ..steps import Fact, Malformed, Signs, require, typed
from .algebra import ANY, NEGATIVE, NOUGHT, POSITIVE, Algebra, require_small, signs_in


@functools.cache
def product_of(a: Signs, b: Signs, power: int = 1) -> Signs:
    """The signs of x yⁿ, where x has one of the signs `a` and y one of `b`."""
    return frozenset(x * y**power for x in a for y in b)


@functools.cache
def sum_of(a: Signs, b: Signs) -> Signs:
    pairs = itertools.product(a, b)
    return frozenset().union(*(ANY if x * y < 0 else {x or y} for x, y in pairs))


class Change(NamedTuple):
    """One variable becomes `top`/`bottom`, or some are multiplied by that. `bottom` is positive."""

    among: tuple[int, ...]
    scales: bool
    top: PolyElement
    bottom: PolyElement


def _changed(polynomial: PolyElement, change: Change) -> PolyElement:
    """The polynomial after a change, times the power of its `bottom` that clears the fractions."""
    among, scales, top, bottom = change
    parts = parts_by(polynomial, lambda powers: sum(powers[i] for i in among))
    if not any(parts):
        return polynomial
    result, factor = polynomial.ring.zero, polynomial.ring.one
    for n in reversed(range(max(parts) + 1)):  # Horner's scheme
        part = parts.get(n, polynomial.ring.zero)
        part = part if scales or not n else part.coeff_wrt(among[0], n)
        result = times(result, top) + times(part, factor)
        factor = times(factor, bottom) if n else factor
    return require_small(result)


class Facts:
    """The signs of the variables and of some polynomials, without what is evident."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra, self.is_contradictory = algebra, False
        self.narrowed: dict[int, Signs] = {}
        """The signs of those variables of which more is known here than the algebra says."""
        self.items: tuple[Fact, ...] = ()
        """In an order that does not depend on how they were written. Steps count them from 0."""
        self.changes: tuple[Change, ...] = ()
        self.positive: tuple[PolyElement, ...] = ()
        """Factors that changes have brought in, and that can be divided out again."""

    def of_variable(self, index: int) -> Signs:
        return self.narrowed.get(index, self.algebra.loose.get(index, POSITIVE))

    def evident(self, polynomial: PolyElement) -> Signs:
        """The signs that a polynomial can have, by those of its terms."""
        loose = [x for x in (self.algebra.loose | self.narrowed).items() if x[1] != POSITIVE]
        found = NOUGHT
        for powers, coefficient in polynomial.items():
            term = POSITIVE if coefficient > 0 else NEGATIVE
            for i, signs in loose:
                if powers[i]:
                    term = product_of(term, signs, powers[i])
            if (found := sum_of(found, term)) == ANY:
                break
        return found

    def known(self, polynomial: PolyElement) -> Signs:
        """The signs that are evident, or that one of the facts states."""
        if len(found := self.evident(polynomial)) == 1:
            return found
        rest, sign = self._stripped(polynomial)
        stated = dict(self.items).get(rest, ANY) & self.evident(rest)
        return product_of(stated, frozenset({sign}))

    def _stripped(self, polynomial: PolyElement) -> tuple[PolyElement, int]:
        """The polynomial without the factors that plainly have one sign, and the sign of those."""
        spend(len(polynomial))
        rest = polynomial
        for i in (i for i, signs in self.narrowed.items() if signs == NOUGHT):
            rest = rest.new({m: c for m, c in rest.items() if not m[i]})
        if not rest:
            return rest, 1
        lowest = enumerate(rest.tail_degrees())
        common = tuple(n if n and self.of_variable(i) == POSITIVE else 0 for i, n in lowest)
        if any(common) or rest.content() != 1:
            rest = rest.quo_term((common, rest.content()))
        for factor in self.positive:
            while len(rest) > 1 and (quotient := exact_quotient(rest, factor)) is not None:
                rest = quotient
        return (rest, 1) if rest.LC > 0 else (-rest, -1)

    def adding(self, *new: Fact) -> Facts:
        """These facts and some more, in their plainest form."""
        facts = copy.copy(self)
        facts._take_in(new)  # noqa: SLF001
        return facts

    def _take_in(self, waiting: Sequence[Fact]) -> None:
        self.narrowed, before = dict(self.narrowed), None
        while before != self.narrowed and not self.is_contradictory:
            before, merged = dict(self.narrowed), dict(self.items)
            for polynomial, signs in waiting:
                rest, sign = self._stripped(polynomial)
                merged[rest] = merged.get(rest, ANY) & product_of(signs, frozenset({sign}))
            waiting = [x for fact in merged.items() for x in self._unless_evident(*fact)]
            self.items = ()
        self.items = tuple(sorted(waiting, key=lambda x: (len(x[0]), sorted(x[0].items())[-3:])))

    def _unless_evident(self, polynomial: PolyElement, signs: Signs) -> Iterable[Fact]:
        """The fact, unless it is evident. What it says of single variables is noted."""
        evident = self.evident(polynomial)
        self.is_contradictory |= evident.isdisjoint(signs)
        if self.is_contradictory or evident <= signs:
            return
        if polynomial.is_generator:
            self.narrowed[polynomial.ring.index(polynomial)] = evident & signs
            return
        if 0 not in signs:  # No factor of it is 0.
            for i in (i for i, n in enumerate(polynomial.tail_degrees()) if n):
                self.narrowed[i] = self.of_variable(i) - NOUGHT
        if evident & signs == NOUGHT and len(evident) == 2:  # Each of its terms is 0.
            for powers in polynomial:
                loose = [i for i, n in enumerate(powers) if n and 0 in self.of_variable(i)]
                self.narrowed |= {loose[0]: NOUGHT} if len(loose) == 1 else {}
        yield polynomial, evident & signs

    def _after(self, change: Change, position: int, signs: dict[int, Signs], *old: Fact) -> Facts:
        """The facts after a change, which uses one of them up, and gives variables new `signs`."""
        others = [*self.items[:position], *self.items[position + 1 :], *old]
        facts = copy.copy(self)
        facts.items, facts.changes = (), (*self.changes, change)
        facts.narrowed = self.narrowed | signs
        positive = [*(_changed(x, change) for x in self.positive), change.top, change.bottom]
        sums = (simple_factors(x)[-1] for x in positive if len(x) > 1)
        facts.positive = tuple(dict.fromkeys(x for x in sums if facts.evident(x) == POSITIVE))
        changed = [(_changed(x, change), y) for x, y in others]
        return facts.adding(*changed, (change.bottom, POSITIVE))

    def solve(self, position: int, index: int) -> Facts:
        polynomial, signs = self.items[position]
        if 1 not in signs:
            polynomial, signs = -polynomial, product_of(signs, NEGATIVE)
        slope, rest = polynomial.coeff_wrt(index, 1), polynomial.coeff_wrt(index, 0)
        direction, variable = self.known(slope), polynomial.ring.gens[index]
        is_linear = polynomial.degree(index) == 1 and direction in (POSITIVE, NEGATIVE)
        require(is_linear, "a fact can be solved for the variable that is named")
        top, sign = (-rest if signs == NOUGHT else variable - rest), min(direction)
        change = Change((index,), False, top * sign, slope * sign)
        # An equation takes the variable out, so that nothing is known of its name any more.
        new = {index: ANY if signs == NOUGHT else signs}
        return self._after(change, position, new, (variable, self.of_variable(index)))

    def scale(self, position: int, among: Sequence[int]) -> Facts:
        polynomial, signs = self.items[position]
        parts = parts_by(polynomial, lambda powers: sum(powers[i] for i in among))
        gains = parts.get(0, polynomial.ring.zero)
        direction = self.known(gains)
        require(direction in (POSITIVE, NEGATIVE), "the terms that are not scaled have one sign")
        gains, losses = gains * min(direction), (gains - polynomial) * min(direction)
        signs, new = product_of(signs, direction), {}
        if signs == NOUGHT:
            room = polynomial.ring.zero
        elif signs == POSITIVE and max(parts) == 1:  # Each v is divided by s, which leaves 1 of s.
            room = polynomial.ring.one
        else:
            held = [*self.positive, *(x for x, _ in self.items)]
            unused = (i for i in self.algebra.slacks if all(x.degree(i) <= 0 for x in held))
            index = next((i for i in unused if i not in self.narrowed), -1)
            require(index >= 0, "a variable is left for the value of a fact")
            room, new = polynomial.ring.gens[index], {index: signs}
        return self._after(Change(tuple(among), True, gains, losses + room), position, new)

    def divide(self, position: int, factor: PolyElement) -> Facts:
        (rest, signs), of_factor, power = self.items[position], self.known(factor), 0
        require(not factor.is_ground, "a fact is divided by more than a number")
        while (quotient := exact_quotient(rest, factor)) is not None:
            rest, power = quotient, power + 1
        require(power, "a fact has the factor that is named")
        left = (x for x in ANY if product_of(frozenset({x}), of_factor, power) & signs)
        return self.only({*range(len(self.items))} - {position}).adding((rest, frozenset(left)))

    def add(self, parts: Iterable[tuple[PolyElement, Fact]]) -> Facts:
        total, signs = self.algebra.ring.zero, NOUGHT
        for multiplier, (polynomial, of_part) in parts:
            total += times(multiplier, polynomial)
            signs = sum_of(signs, product_of(self.evident(multiplier), of_part))
        return self.adding((require_small(total), signs))

    def only(self, positions: Collection[int]) -> Facts:
        facts = copy.copy(self)
        facts.items = tuple(x for i, x in enumerate(self.items) if i in positions)
        return facts

    def after(self, step: object) -> Facts:
        """The facts after one step of a certificate, of any kind but ``split``."""

        def place(position: object) -> int:
            require(typed(position, int, "A fact") in range(len(self.items)), "a fact is there")
            return typed(position, int, "A fact")

        def part(term: object) -> tuple[PolyElement, Fact]:
            match term:
                case [str(multiplier), str(root)]:
                    square = times(*[self.algebra.polynomial(root)] * 2)
                    return self.algebra.polynomial(multiplier), (square, POSITIVE | NOUGHT)
                case [str(multiplier), position]:
                    return self.algebra.polynomial(multiplier), self.items[place(position)]
            raise Malformed("Each part of a sum has to be a multiplier, and a fact or a square.")

        match step:
            case ["keep", list(positions)]:
                return self.only({*map(place, positions)})
            case ["solve", position, name]:
                return self.solve(place(position), self.algebra.index(name))
            case ["scale", position, list(names)]:
                return self.scale(place(position), sorted({*map(self.algebra.index, names)}))
            case ["divide", position, by]:
                return self.divide(place(position), self.algebra.polynomial(by))
            case ["add", list(terms)]:
                return self.add(map(part, terms))
        raise Malformed("A step about signs has to be keep, solve, scale, divide, add or split.")

    def refute(self, steps: object) -> None:
        """Follow the steps of a certificate, which have to end in a contradiction."""
        facts = self
        for step in typed(steps, list, "A proof of signs"):
            spend(10)
            match step:
                case _ if facts.is_contradictory:
                    return
                case ["split", text, dict(cases)]:
                    is_whole = frozenset().union(*map(signs_in, cases)) == ANY
                    require(is_whole, "the cases cover every sign")
                    for signs, case in cases.items():
                        facts.adding((self.algebra.polynomial(text), signs_in(signs))).refute(case)
                    return
            facts = facts.after(step)
        require(facts.is_contradictory, "the facts contradict each other")
