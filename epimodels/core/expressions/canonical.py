"""A canonical form for expressions, which is the same however they were multiplied out or factored.

An expression becomes a `Polynomial` in *atoms*, in three steps.

1. Products and whole powers are multiplied out. What cannot be is an atom: a name, the time, or a
   function whose arguments are in canonical form. Exponents are taken apart, so that exp(a + b) is
   exp(a)·exp(b), and an ``ifelse`` between flows is each branch times an indicator.
2. A divisor is factored, and the reciprocal of each irreducible sum in it is an atom.
3. That leaves relations between atoms, such as S/(S + I) + I/(S + I) = 1. So the fractions are put
   over one line, and their numerator is divided by each divisor. The remainder stays above it.

In (bSI − gI(S + I))/(S + I), steps 1 and 2 give bSIu − gSIu − gI²u with the atom u = 1/(S + I).
Step 3 finds the quotient −gI and the remainder bSI:

>>> from epimodels.core.expressions.parser import parse
>>> from epimodels.core.expressions.tree import to_text
>>> expander = Expander(states=["S", "I"], meanings={}, infected=["I"])
>>> form = expander(parse("(b*S*I - g*I*(S + I))/(S + I)"))
>>> to_text(expander.node(form))
'b*S*I/(S + I) - g*I'
>>> form == expander(parse("b*I*(1 - I/(S + I)) - g*I"))
True

In several variables a remainder is not unique: SI/(S + I) is also I − I²/(S + I). The usual cure,
an order of the variables, would make the flows depend on how the compartments are listed, so
`Expander.divide` chooses the remainder that looks like a rate of contact.

Expressions with one form are equal, to within rounding and where both have a value. The converse
holds for what models are usually made of, but identities such as sin² + cos² = 1 are not seen, and
a product that is too long to multiply out keeps a factor whole. SymPy's own forms take minutes at a
hundred compartments, so it is only asked to factor divisors.
"""

from __future__ import annotations

import contextlib
import functools
import heapq
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ..errors import ModelError
from .polynomials import (
    ROUNDING,
    UNIT,
    Monomial,
    Polynomial,
    agree,
    collected,
    common_factor,
    grouped,
    irreducible_factors,
    lowest_powers,
    minus,
    plus,
    product,
    scaled,
    times,
)
from .tree import (
    ONE,
    SWITCHES,
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Time,
    add,
    evaluate,
    multiply,
    number,
)

_MOST_TERMS = 20_000  # in one product; past it, the longer factor becomes an atom
_MOST_WORK = 400_000  # terms in all products; past it, only short ones are multiplied out


class Atom(NamedTuple):
    """A factor that is not taken apart."""

    node: Node
    states: frozenset[str] = frozenset()
    """The compartments on which it depends."""
    timed: bool = False
    divisor: Polynomial | None = None
    """For a reciprocal, the sum that it divides by. `node` is then that sum."""
    switch: bool | None = None
    """For an indicator, the outcome of the comparison `node` at which it is 1."""

    @property
    def is_factor(self) -> bool:
        """Whether it stands above the line, and is more than a switch."""
        return self.divisor is None and self.switch is None


class Expander:
    """Turns trees into canonical polynomials, all in one set of atoms, and back.

    Args:
        states: The names of the compartments.
        meanings: The names that are to be written out, with their trees.
        infected: The compartments of which a fraction's numerator is expected to hold one. That
            decides between ``W - W*I/(S + I)`` and ``W*S/(S + I)``.
    """

    def __init__(
        self, states: Collection[str], meanings: Mapping[str, Node], infected: Collection[str] = ()
    ) -> None:
        self.states, self.meanings, self.infected = set(states), meanings, set(infected)
        self.atoms: list[Atom] = []
        self._numbers: dict[object, int] = {}
        self._expanded: dict[Node, Polynomial] = {}
        self._reciprocals: dict[object, Polynomial] = {}
        self._work = 0

    def __call__(self, node: Node) -> Polynomial:
        return self.reduced(self._expand(node))

    def atom(self, key: object, atom: Atom) -> Polynomial:
        """The atom with this `key`, which is `atom` if the key is new."""
        if key not in self._numbers:
            self._numbers[key] = len(self.atoms)
            self.atoms.append(atom)
        return {((self._numbers[key], 1),): 1.0}

    def number_of(self, name: str) -> int:
        """The number of the atom that is this name."""
        self.atom(name, Atom(Name(name), frozenset({name} & self.states)))
        return self._numbers[name]

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """Its *shape*, which is the factors that depend on the compartments, and the others."""
        varying = tuple([item for item in monomial if self.atoms[item[0]].states])
        return varying, tuple([item for item in monomial if not self.atoms[item[0]].states])

    def by_shape(self, a: Polynomial) -> dict[Monomial, Polynomial]:
        """The coefficient of each shape in `a`."""
        found: dict[Monomial, Polynomial] = {}
        for monomial, value in a.items():
            shape, constant = self.split(monomial)
            found.setdefault(shape, {})[constant] = value
        return found

    def holds(self, monomial: Monomial) -> set[str]:
        """The compartments above the line."""
        atoms = (self.atoms[x] for x, exponent in monomial if exponent > 0)
        return {name for atom in atoms if atom.is_factor for name in atom.states}

    def _expand(self, node: Node) -> Polynomial:
        """The tree multiplied out, with its fractions not yet in lowest terms."""
        match node:
            case Number(value):
                return {(): value} if value else {}
            case Name(name) if name not in self.meanings:
                return {((self.number_of(name), 1),): 1.0}
            case Time():
                return self.atom(node, Atom(node, timed=True))
        if node not in self._expanded:
            self._expanded[node] = self._compound(node)
        return self._expanded[node]

    def _compound(self, node: Node) -> Polynomial:
        match node:
            case Name(name):
                return self._expand(self.meanings[name])
            case Sum(terms):
                parts = [(sign, self._expand(term)) for sign, term in terms]
                return collected((x, sign * c) for sign, part in parts for x, c in part.items())
            case Product(factors):
                return self._quotient(factors, 1)
            case Power(base, exponent):
                return self._power(base, self(exponent))
            case Call("sqrt", (base,)):
                return self._power(base, {(): 0.5})
            case Call("exp", (exponent,)):
                return self._exponential(None, self(exponent))
            case Call("ifelse", (Compare() as condition, yes, no)):
                return self._choice(node, condition, self(yes), self(no))
            case Call(function, arguments):
                return self._call(node, function, [self(x) for x in arguments])
        return self._opaque(node, node, [])

    def _opaque(self, key: object, node: Node, parts: list[Polynomial], **kind: Any) -> Polynomial:
        """An atom for `node`, which depends on whatever its `parts` depend on."""
        inside = [self.atoms[x] for part in parts for monomial in part for x, _ in monomial]
        timed = any(x.timed for x in inside) or getattr(node, "function", None) in SWITCHES
        states = frozenset[str]().union(*(x.states for x in inside))
        return self.atom(key, Atom(node, states, timed, **kind))

    def _whole(self, a: Polynomial) -> Polynomial:
        """`a` as one atom."""
        return self._opaque(_key(a), self.node(a), [a])

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        while len(a) * len(b) > (_MOST_TERMS if self._work < _MOST_WORK else 16):
            a, b = (self._whole(a), b) if len(a) > len(b) else (a, self._whole(b))
        self._work += len(a) * len(b)
        return product(a, b)

    def _quotient(self, factors: Iterable[tuple[int, Node]], above: int) -> Polynomial:
        """The factors whose power is `above`, over the others. The shortest are taken first."""
        found = [self._expand(x) if power == above else self._inverse(x) for power, x in factors]
        return functools.reduce(self._product, sorted(found, key=len))

    def _call(self, node: Node, function: str, arguments: list[Polynomial]) -> Polynomial:
        """The value of a function of numbers, or else an atom."""
        if function not in SWITCHES and all(x.keys() <= {()} for x in arguments):
            with contextlib.suppress(ModelError):
                value = evaluate(Call(function, tuple(number(x.get((), 0)) for x in arguments)), {})
                return {(): value} if value else {}
        keys = [_key(x) for x in arguments]
        order = sorted if function in ("min", "max") else list
        return self._opaque((function, *order(keys)), node, arguments)

    def _choice(self, node: Node, test: Compare, yes: Polynomial, no: Polynomial) -> Polynomial:
        """Branches that hold flows are multiplied by indicators, so that their terms are seen."""
        gap = minus(self(test.left), self(test.right))
        key = (test.operator, _key(gap))
        both = {x: value for x, value in yes.items() if agree(value, no.get(x, 0))}
        is_rate = not any(c < 0 or self.split(x)[0] for x, c in [*yes.items(), *no.items()])
        if yes and no and is_rate and len(both) < max(len(yes), len(no)):
            return self._opaque((key, _key(yes), _key(no)), node, [gap, yes, no])
        gated = [
            product(self._opaque((key, on), test, [gap], switch=on), minus(branch, both))
            for on, branch in ((True, yes), (False, no))
        ]
        return plus(both, *gated)

    def _power(self, base: Node, exponent: Polynomial) -> Polynomial:
        """With x^(a + b) as x^a*x^b, and (x*y)^a as x^a*y^a."""
        constant, inner = exponent.get((), 0.0), self(base)
        varying = {x: value for x, value in exponent.items() if x}
        if not inner and (varying or constant > 0):
            return {}
        whole = math.floor(constant) if abs(constant) < 20 else 0
        result, factor = UNIT, inner if whole >= 0 else self._inverse(base)
        for _ in range(abs(whole)):
            result = self._product(result, factor)
        if rest := plus(varying, {(): constant - whole}):
            if len(inner) != 1 or min(inner.values()) < 0:
                inner = self._whole(inner)
            ((monomial, value),) = inner.items()
            parts: list[tuple[Polynomial, float]] = [({(): value}, 1)]
            parts += [({((x, 1),): 1.0}, e) for x, e in monomial]
            for part, power in parts:
                result = self._product(result, self._exponential(part, scaled(rest, power)))
        return result

    def _exponential(self, base: Polynomial | None, exponent: Polynomial) -> Polynomial:
        """A number, an atom or e (None), to a power. Each term of the exponent gives a factor."""
        result = UNIT
        for monomial, value in exponent.items() if base != UNIT else ():
            size = {monomial: abs(value)}
            if not monomial and (base is None or () in base):
                logarithm = value * (math.log(base[()]) if base else 1)
                if abs(logarithm) < 300:
                    result = scaled(result, math.exp(logarithm))
                    continue
            if base is None:
                node: Node = Call("exp", (self.node(size),))
            else:
                node = Power(self.node(base), self.node(size))
            (atom,) = self._opaque(("^", base and _key(base), _key(size)), node, [base or {}, size])
            result = {times(x, atom, math.copysign(1, value)): c for x, c in result.items()}
        return result

    def _inverse(self, node: Node) -> Polynomial:
        """The reciprocal of a tree. The factors of a product are inverted one by one."""
        match node:
            case Name(name) if name in self.meanings:
                return self._inverse(self.meanings[name])
            case Product(factors):
                return self._quotient(factors, -1)
            case Power(base, Number(power)) if power in (2, 3, 4):
                return functools.reduce(self._product, [self._inverse(base)] * int(power))
        return self.reciprocal(self(node))

    def reciprocal(self, a: Polynomial) -> Polynomial:
        """1/a, with a reciprocal atom for each irreducible factor of its numerator."""
        if not a:
            return self._opaque("1/0", Product(((1, ONE), (-1, ZERO))), [])
        if (key := _key(a)) not in self._reciprocals:
            lifted = self._over_one_line(a)
            top, powers = lifted or (self._whole(a), {})
            lowest = lowest_powers(top)
            result = {times((), lowest, -1): 1.0}
            for atom, power in powers.items():
                for _ in range(power):
                    result = self._product(result, self.atoms[atom].divisor or {})
            top = {times(x, lowest, -1): value for x, value in top.items()}
            factors = [self._normalised(x) for x in irreducible_factors(top)]
            at = max(top, key=lambda x: abs(top[x]))
            result = scaled(result, functools.reduce(product, factors, UNIT)[at] / top[at])
            for x in factors:
                result = product(result, self._opaque(("/", _key(x)), self.node(x), [x], divisor=x))
            self._reciprocals[key] = result
        return self._reciprocals[key]

    def _normalised(self, a: Polynomial) -> Polynomial:
        """`a` scaled so that it is mostly positive, with 1 in its term of lowest degree."""
        lowest = min(a, key=lambda x: (sum(e for _, e in self.split(x)[0]), -abs(a[x]), x))
        sign = sum(math.copysign(1, value) for value in a.values()) or a[lowest]
        return scaled(a, math.copysign(1 / a[lowest], sign))

    def _divisors(self, monomial: Monomial) -> list[int]:
        return [x for x, _ in monomial if self.atoms[x].divisor is not None]

    def _over_one_line(
        self, a: Polynomial, among: Collection[int] | None = None
    ) -> tuple[Polynomial, dict[int, int]] | None:
        """The numerator, and the power of each divisor; None if the numerator is too long."""
        powers: dict[int, int] = {}
        for atom, power in (item for monomial in a for item in monomial):
            if self.atoms[atom].divisor is not None and (among is None or atom in among):
                powers[atom] = max(powers.get(atom, 0), int(power))
        terms: list[tuple[Monomial, float]] = []
        for monomial, value in a.items():
            own = dict(monomial)
            part = {tuple(item for item in monomial if item[0] not in powers): value}
            for atom, power in powers.items():
                for _ in range(power - int(own.get(atom, 0))):
                    divisor = self.atoms[atom].divisor or {}
                    if len(terms) + len(part) * len(divisor) > _MOST_TERMS:
                        return None
                    part = product(part, divisor)
            terms += part.items()
        return collected(terms), powers

    def reduced(self, a: Polynomial) -> Polynomial:
        """`a` in canonical form, with its fractions in lowest terms.

        Divisors that share a variable are treated together. Terms that differ in a factor outside
        them cannot cancel, so each such group is put over one line and divided out by itself.
        """
        families: list[tuple[set[int], set[int]]] = []  # some divisors, and the atoms in them
        for atom in sorted({x for monomial in a for x in self._divisors(monomial)}):
            divisors = {atom}
            inside = {x for monomial in self.atoms[atom].divisor or () for x, _ in monomial}
            for family in [x for x in families if not inside.isdisjoint(x[1])]:
                families.remove(family)
                divisors, inside = divisors | family[0], inside | family[1]
            families.append((divisors, inside))
        if len(families) > 12:  # Nobody writes so many over one line.
            parts = grouped((tuple(self._divisors(term[0])), term) for term in a.items())
            if len(parts) > 1:
                return plus(*(self.reduced(dict(part)) for part in parts.values()))
        for divisors, inside in families:
            own = inside | divisors
            groups = grouped((tuple([x for x in t[0] if x[0] not in own]), t) for t in a.items())
            a = plus(*(self._divided_out(dict(group), divisors) for group in groups.values()))
        return a

    def _divided_out(self, group: Polynomial, divisors: set[int]) -> Polynomial:
        fractions = [x for x in group if any(atom in divisors for atom, _ in x)]
        shortest = min(len(self.atoms[atom].divisor or ()) for atom in divisors)
        # A long sum does not divide out of far fewer terms.
        if not fractions or 8 + len(fractions) < 0.75 * shortest:
            return group
        lifted = self._over_one_line(group, divisors)
        return group if lifted is None else self._apart(*lifted)

    def _apart(self, top: Polynomial, powers: dict[int, int]) -> Polynomial:
        """The partial fractions of `top` over these powers of the divisors, as few as can be."""
        divisors = {x: self.atoms[x].divisor or {} for x in sorted(powers) if powers[x]}
        for atom, divisor in divisors.items():
            quotient, remainder = self.divide(top, divisor)
            if not remainder:
                return self._apart(quotient, powers | {atom: powers[atom] - 1})

        def in_turn(order: Iterable[int]) -> Polynomial:
            rest, parts = top, []
            for atom in order:
                quotient, rest = self.divide(rest, divisors[atom], sparing=True)
                if quotient:
                    parts.append(self._apart(quotient, powers | {atom: powers[atom] - 1}))
            return plus(scaled(rest, 1, tuple((x, powers[x]) for x in divisors)), *parts)

        orders = itertools.permutations(divisors) if len(divisors) <= 3 else [divisors]
        return min(map(in_turn, orders), key=len)

    def divide(
        self, a: Polynomial, divisor: Polynomial, sparing: bool = False
    ) -> tuple[Polynomial, Polynomial]:
        """The quotient and the remainder, in a way that favours no order of the variables.

        A term q of the quotient is read from the terms of q*divisor in which q repeats a factor of
        the divisor's term, since rates of contact hold no such squares. Where that leaves a choice,
        the remainder keeps the terms with exactly one infected compartment. In bSI − gSI − gI² over
        S + I, the quotient's term in I is thus read from −gI², and bSI stays in the remainder.

        With `sparing`, a term with a parameter is not divided out if that would add terms. So
        ``c*I^2/(S + I)`` stays a loss, and does not become ``c*I - c*S*I/(S + I)``.
        """
        rest, gross = dict(a), {x: abs(value) for x, value in a.items()}
        floor = dict(lowest_powers(a))
        inside = {x for term in divisor for x, _ in term}
        by_atom = grouped((atom, term) for term in divisor for atom in dict(term) or [-1])
        waiting: list[tuple[float, Monomial]] = []
        seen: set[Monomial] = set()

        def offer(monomial: Monomial) -> None:
            """Queue its quotients by the divisor's terms, those with the highest powers first."""
            terms = ((atom, x) for atom in (-1, *dict(monomial)) for x in by_atom.get(atom, ()))
            for term in (x for atom, x in terms if not x or x[0][0] == atom):
                q = times(monomial, term, -1)
                if q not in seen and all(e >= min(0, floor.get(x, 0)) for x, e in q):
                    seen.add(q)
                    heapq.heappush(waiting, (-sum(e * e for x, e in q if x in inside), q))

        for monomial in a:
            offer(monomial)
        quotient: Polynomial = {}
        while waiting and len(quotient) < _MOST_TERMS:
            q = heapq.heappop(waiting)[1]
            is_named = any(not self.atoms[x].states and x not in inside for x, _ in q)
            if sparing and is_named and any(times(q, term) not in a for term in divisor):
                continue
            sharing = [term for atom, _ in q for term in by_atom.get(atom, ())]
            if value := self._quotient_term(rest, divisor, q, sharing):
                quotient[q] = value
                for term, size in divisor.items():
                    monomial = times(q, term)
                    gross[monomial] = gross.get(monomial, 0) + abs(value * size)
                    rest[monomial] = rest.get(monomial, 0) - value * size
                    if abs(rest[monomial]) <= ROUNDING * gross[monomial]:
                        del rest[monomial]
                    else:
                        offer(monomial)
        return quotient, rest

    def _quotient_term(
        self, rest: Polynomial, divisor: Polynomial, q: Monomial, sharing: list[Monomial]
    ) -> float:
        """The coefficient of `q`. The terms of the divisor in `sharing` have a factor of it."""
        own = dict(q)
        overlaps = {term: sum(e * own.get(x, 0) for x, e in term) for term in sharing}
        greatest = max(overlaps.values(), default=0)
        if len(overlaps) < len(divisor):  # The other terms overlap with q by 0.
            greatest = max(greatest, 0)
        ratios, candidates = {}, overlaps if greatest else divisor
        for term in (x for x in candidates if overlaps.get(x, 0) == greatest):
            if (monomial := times(q, term)) not in rest:
                return 0.0
            ratios[term] = rest[monomial] / divisor[term]
        is_infected = not self.infected.isdisjoint(self.holds(q))
        alike = [x for x in ratios if self.infected.isdisjoint(self.holds(x)) != is_infected]
        values = [ratios[term] for term in alike or ratios]
        votes = Counter(map(_rounded, values))
        return min(values, key=lambda x: (-votes[_rounded(x)], abs(x), x))

    def node(self, a: Polynomial) -> Node:
        """A tree for `a`, with each function of the compartments written once."""
        terms: list[tuple[int, Node]] = []
        for shape, coefficient in self.by_shape(a).items():
            gated = any(self.atoms[x].switch is not None for term in coefficient for x, _ in term)
            if len(coefficient) == 1 or gated or not shape:
                terms += [self._term(times(x, shape), c) for x, c in coefficient.items()]
                continue
            common = common_factor(coefficient)
            sign = 1 if sum(math.copysign(1, c) for c in coefficient.values()) > 0 else -1
            sign = int(math.copysign(1, coefficient[common])) if common in coefficient else sign
            inner = [self._term(times(x, common, -1), sign * c) for x, c in coefficient.items()]
            bracket = add(sorted(inner, key=lambda term: -term[0]))
            terms.append((sign, self._term(times(common, shape), 1, bracket)[1]))
        return add(sorted(terms, key=lambda term: -term[0]))

    def _term(self, monomial: Monomial, value: float, bracket: Node = ONE) -> tuple[int, Node]:
        """The sign and the size of one term, with its constants first and its divisors last."""
        factors = [(1, number(float(f"{abs(value):.15g}"))), (1, bracket)]
        switches = []
        for index, exponent in sorted(monomial, key=lambda x: bool(self.atoms[x[0]].states)):
            atom = self.atoms[index]
            if atom.switch is not None:
                switches.append(atom)
                continue
            if exponent < 0 and isinstance(atom.node, Call) and atom.node.function == "exp":
                # As a divisor it would overflow where the rate is merely 0.
                power = scaled(self(atom.node.arguments[0]), exponent)
                factors.append((1, Call("exp", (self.node(power),))))
                continue
            node = atom.node if abs(exponent) == 1 else Power(atom.node, number(abs(exponent)))
            factors.append((1 if (exponent > 0) == (atom.divisor is None) else -1, node))
        node = multiply(sorted(factors, key=lambda factor: -factor[0]))
        for atom in switches:
            node = Call("ifelse", (atom.node, *((node, ZERO) if atom.switch else (ZERO, node))))
        return (1 if value > 0 else -1), node


def _rounded(value: float) -> float:
    """To twelve digits, one fewer than `ROUNDING` trusts, so that it can be part of a key."""
    return float(f"{value:.11e}")


def _key(a: Polynomial) -> tuple[tuple[Monomial, float], ...]:
    return tuple(sorted((monomial, _rounded(value)) for monomial, value in a.items()))
