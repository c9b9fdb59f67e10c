"""New infections of susceptibles that have no equation, and so no loss to match.

A model may leave out its susceptibles, and write n − I − R for them. Multiplied out, the equation
I′ = βI(1 − I/n − R/n) − γI has a gain and three negative terms:

        I         I²       I·R
      β − γ     −β/n      −β/n

The last two are no losses. Each is the gain βI times −x/n for a compartment x, so they are
*reductions* of it, and the three make one flow. That also shows the size n of the population, and
parts β from −γ. The size may be a compartment too, as in βI(N − I) or βI(1 − I/N).
"""

from __future__ import annotations

from ...expressions.polynomials import (
    UNIT,
    Monomial,
    Polynomial,
    agree,
    common_factor,
    contains,
    divides,
    extends,
    plus,
    product,
    scaled,
    times,
)
from ..valuation import Valuation
from .contacts import Contacts
from .ledger import Doubt, Ledger, Move, Whole


class LeftOut:
    """The rules that find a gain and its reductions in the equation of an infected compartment."""

    def __init__(self, ledger: Ledger, contacts: Contacts) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.passive = ledger.infected, ledger.passive
        self.holds, self.owners, self.contacts = ledger.holds, ledger.owners, contacts

    def shares_of_totals(self, name: str) -> None:
        """Find each gain u*(1 - x/N - y/N) in which the total N is an uninfected compartment."""
        ledger, own = self.ledger, self.terms.shape_of(name)
        for shape in [x for x in ledger.shapes[name] if extends(own, x)]:
            if not (reduction := plus(*ledger.signed(ledger.left(shape, name), -1))):
                continue
            per_head = times(shape, own, -1)
            for base in list(ledger.shapes[name]):
                total = self.owners.get(times(base, per_head, -1))
                if not total or total in self.infected or not self.infected & self.holds(base):
                    continue
                gain = self._of_a_total(name, base, total, reduction)
                # In b*I*(1 - I)*(1 + W), the whole is 1 and not W.
                if gain and not contains(ledger.left(per_head, name), gain):
                    others = ((times(x, per_head, -1), x) for x in ledger.shapes[name] if x != base)
                    shapes = {self.owners[x]: y for x, y in others if x in self.owners}
                    taken = self._reductions(name, name, shapes, scaled(gain, -1))
                    if not self._make_flow(name, base, gain, taken, shapes, UNIT):
                        ledger.wholes[Whole(frozenset(taken), total)] = None
                    break

    def _of_a_total(
        self, name: str, base: Monomial, total: str, reduction: Polynomial
    ) -> Polynomial:
        """The part of the coefficient of `base` that some terms of a `reduction` take back.

        A plain number may also hold deaths from crowding, as 0.03*N - 0.004*N does.
        """
        ledger, gain = self.ledger, Polynomial()
        held = ledger.left(base, name)
        theirs = ledger.original(base, total) if total in self.holds(base) else {}
        for key, value in reduction.items():
            if theirs.get(key, 0) * value > 0:
                continue  # It is no total, since it loses those who are infected.
            if agree(held.get(key, 0), -value):
                gain[key] = -value
            elif name not in self.holds(base):  # What is left of a gain could be no loss.
                gain |= {key: held[key]} if 0 < held.get(key, 0) < -value else {}
            elif not ledger.is_named(key) and name not in self.contacts.explicit and key in held:
                typed = self.terms.typed_numbers(name, times(key, base))
                is_typed = any(agree(x, -value) for x in typed)
                doubt = Doubt("infection", name)
                if is_typed or (0 < held[key] < -value and ledger.guess(doubt, True)):
                    gain[key] = -value
        return gain if self.values.sign(gain) > 0 else {}

    def scaled_down_gains(self, name: str) -> None:
        """Find each gain u*(1 - x/n - y/n) of an infected compartment, where u is infectious."""
        own, reductions = self.terms.shape_of(name), dict[Monomial, dict[str, Monomial]]()
        for shape in self.ledger.shapes[name]:
            if len(self.holds(shape)) > 1 or any(exponent > 1 for _, exponent in shape):
                for factor in (((x, 1),) for x, exponent in shape if exponent > 0):
                    base = times(shape, factor, -1)
                    exists = base == own or name in self.ledger.whole.get(base, ())
                    if factor in self.owners and exists and self.infected & self.holds(base):
                        reductions.setdefault(base, {})[self.owners[factor]] = shape
        for base in sorted(reductions, key=lambda x: x == own):
            for member in sorted(reductions[base], key=lambda x: x != name):
                if self._scale_down(name, base, member, reductions[base]):
                    break

    def _scale_down(
        self, name: str, base: Monomial, member: str, shapes: dict[str, Monomial]
    ) -> bool:
        """Make one flow of a gain and its reductions, if the term of `member` is one of those.

        `base` is the shape of the gain, and `shapes` has that times each compartment.
        """
        ledger, first = self.ledger, self.ledger.left(shapes[member], name)
        negative = {x: c for x, c in first.items() if self.values.sign_of_term(x, c) < 0}
        sizes = {x: n for x, c in negative.items() if (n := self._size(name, base, member, x, c))}
        if not sizes:
            return False
        size, held = next(iter(sizes.values())), ledger.left(base, name)
        seen = {x: c for x, c in first.items() if contains(held, product({x: -c}, size))}
        seen |= {x: first[x] for x in sizes if contains(sizes[x], size)}
        reduction = plus(*ledger.signed(seen, -1))
        if name in self.contacts.explicit and len(reduction) < len(seen):
            return False  # (b - m)*(1 - N/K) is crowding, which raises deaths as it lowers births.
        gain = scaled(product(reduction, size), -1)
        taken = self._reductions(name, member, shapes, reduction)

        def has_room(values: Valuation) -> bool:
            """Whether the susceptibles that are left out are not negative at the start."""
            left = [scaled(part, values.initial[x]) for x, part in taken.items()]
            return min(values.over_time(plus(gain, *left)), default=0) >= 0

        if not reduction or not (self._is_capacity(name, base, size) or self.values.ask(has_room)):
            return False
        source = self._make_flow(name, base, gain, taken, shapes, size)
        if name in taken and not source and base in self.owners:
            ledger.left_out.setdefault(name, size)
        # If some of them breed, then the size is a capacity, and the gain is infected births.
        rates = (ledger.original(self.terms.shape_of(x), x) for x in taken.keys() - self.infected)
        if name in taken and not source and not any(ledger.signed(x, 1) for x in rates):
            ledger.wholes[Whole(frozenset(taken), None)] = None
        return True

    def _is_capacity(self, name: str, base: Monomial, size: Polynomial) -> bool:
        """Whether the births of `name` stop at a size above which the uninfected cannot stay.

        A run may well start above it.
        """
        ledger = self.ledger
        for source in (x for _, x, y in self.contacts.found if y == name == self.owners.get(base)):
            own = self.terms.shape_of(source)
            crowding = ledger.original(times(own, own), source).items()
            births = (product({x: -c}, size) for x, c in crowding if c < 0)
            is_same = any(contains(ledger.original(own, source), x) for x in births)
            if is_same and not ledger.original((), source):
                return True
        return False

    def _reductions(
        self, name: str, member: str, shapes: dict[str, Monomial], reduction: Polynomial
    ) -> dict[str, Polynomial]:
        """By how much each compartment reduces the gain that `member` does."""
        taken = {x: self._like(name, x, shape, reduction) for x, shape in shapes.items()}
        return {x: part for x, part in (taken | {member: reduction}).items() if part}

    def _make_flow(
        self,
        name: str,
        base: Monomial,
        gain: Polynomial,
        taken: dict[str, Polynomial],
        shapes: dict[str, Monomial],
        size: Polynomial,
    ) -> str | None:
        """Make the move of a gain and its reductions, and give its source if it has one."""
        ledger = self.ledger
        pieces = [(base, gain), *((shapes[x], part) for x, part in taken.items())]
        rate = plus(*(scaled(part, 1, shape) for shape, part in pieces))
        losing = (x for x in ledger.whole[pieces[-1][0]] if ledger.loses(x, rate))
        loss = scaled(gain, -1)
        sources = (x for x in losing if not ledger.lessens_a_gain(ledger.original(base, x), loss))
        source = next(sources, None)
        # What lessens the contact is a loss that the same compartments reduce.
        for shape in [x for x in ledger.shapes[name] if name in taken and extends(base, x)]:
            extra = times(shape, base, -1)
            spared = ledger.left(times(shapes[name], extra), name)
            cut = scaled(product(spared, size), -1)
            if not source and self.values.sign(cut) < 0 and contains(ledger.left(shape, name), cut):
                alike = (times(shapes[x], extra) for x in taken)
                pieces += [(x, spared) for x in alike if contains(ledger.left(x, name), spared)]
                pieces.append((shape, cut))
        for shape, part in pieces:
            ledger.take(shape, name, part)
            if source:
                ledger.take(shape, source, scaled(part, -1))
        ledger.moves.append(Move(source, name, plus(*(scaled(a, 1, x) for x, a in pieces))))
        return source

    def _size(
        self, name: str, base: Monomial, member: str, key: Monomial, value: float
    ) -> Polynomial | None:
        """The n for which the negative term ``value*key`` is -u/n, if there is such a gain u.

        A gain that shares a parameter or its number with the term is taken first. Failing that,
        plain numbers are only read in this way in a model that has no explicit susceptibles.
        """
        held, shape = self.ledger.left(base, name), times(base, self.terms.shape_of(member))
        gains = {x: [c] for x, c in held.items()}
        is_own = self.owners.get(base) == name
        if is_own:
            for x in [x for x in {self.ledger.unit, *held} if not self.ledger.is_named(x)]:
                gains[x] = self.terms.typed_numbers(name, times(x, base))
        related = [
            (x, c)
            for x, numbers in gains.items()
            for c in numbers
            if self.values.sign_of_term(x, c) > 0 and (divides(x, key) or divides(key, x))
        ]
        related.sort(key=lambda x: (not agree(x[1], -value), len(times(x[0], key, -1))))
        mirrors = [x for x, a in self.ledger.whole[shape].items() if agree(a.get(key, 0), -value)]
        mirrors = [x for x in mirrors if x not in self.passive]
        for x, c in related:
            size = {times(x, key, -1): c / -value}
            if mirrors:  # It is a flow of its own, unless it scales down the same loss too.
                if any(self.ledger.loses(other, {times(x, base): c}) for other in mirrors):
                    return size
            elif self.ledger.is_named(common_factor([x, key])):
                return size
            elif agree(c, -value):
                return None if self._is_relapse(name, base, {key: value}, False) else size
        above = tuple(x for x in key if x[1] > 0)
        if member != name or mirrors or self.ledger.is_named(above):
            return None
        if name in self.ledger.left_out:
            return self.ledger.left_out[name]
        if self.contacts.explicit or self._is_relapse(name, base, {key: value}, True):
            return None
        typed = [{times(x, key, -1): c / -value} for x, c in related]
        if not is_own or (typed and len(gains.get(related[0][0], ())) > 1):
            return typed[0] if len(typed) == 1 else None
        # One number holds transmission less recovery. Only the size of the whole can part them.
        if above != key or (self.ledger.in_fractions and -value > held.get(above, 0)):
            size = {times(above, key, -1): 1.0}
            is_sure = not typed or len(held) == 1 or contains(typed[0], size)
            if is_sure or self.ledger.guess(Doubt("infection", name), True):
                return size
        return typed[0] if typed else None

    def _is_relapse(self, name: str, base: Monomial, reduction: Polynomial, is_usual: bool) -> bool:
        """Whether 0.1*r is a loss of r, in 0.5*i*(1 - i - r) + 0.1*r, and not 0.1*r*(1 - 5*i)."""
        ledger, own, source = self.ledger, self.terms.shape_of(name), self.owners.get(base, name)
        if source == name or not contains(ledger.left(times(own, own), name), reduction):
            return False
        gain = ledger.left(base, name)
        if not self.values.fits(gain, ledger.left(base, source)):
            return False
        typed = self.terms.typed_numbers(source, times(ledger.unit, base))
        is_typed = len(typed) > 1 and any(contains(gain, {ledger.unit: -x}) for x in typed)
        return is_typed or ledger.guess(Doubt("infection", name, not is_usual), is_usual)

    def _like(self, name: str, member: str, shape: Monomial, model: Polynomial) -> Polynomial:
        """The part of a coefficient that reduces the same gain as `model` does."""
        ledger, left = self.ledger, self.ledger.left(shape, name)
        if contains(left, model):
            return model
        multiples = [x for x in left if any(ledger.is_multiple(model, y, left, x) for y in model)]
        if part := plus(*ledger.signed({x: left[x] for x in multiples}, -1)):
            return part
        part = {x: c for x, c in left.items() if x in model and 0 < c / model[x] < 1}
        is_sure = name not in self.holds(shape) or contains(
            plus(part, ledger.left(shape, member)), model
        )
        return part if part and (is_sure or ledger.guess(Doubt("infection", name), False)) else {}
