"""New infections with no loss to match: those of susceptibles left out, and infected births.

Both stand in the equation of an infected compartment beside its losses, and R0 depends on telling
them apart: a gain belongs to F, and a smaller loss to V.

A model may leave out its susceptibles, and write n − I − R for them. Multiplied out, the equation
I′ = βI(1 − I/n − R/n) − γI has a gain and three negative terms:

        I         I²       I·R
      β − γ     −β/n      −β/n

The last two are no losses. Each is the gain βI times −x/n for a compartment x, so they are
*reductions* of it, and the three make one flow. That also shows the size n of the population, and
parts β from −γ. The size may be a compartment too, as in βI(N − I) or βI(1 − I/N).

A contact may also be lessened by something else, as by awareness M in (β − c·M)·S·I. The term
−c·M·S·I is then no loss either, since the susceptibles are spared just as much.

An infected birth is a gain in proportion to the compartment itself. In I′ = … + pμI − μI, a share p
of the newborn is infected. In I′ = … + vdI − dI, treatment spares a share v of the deaths. The form
is the same, so the rest of the model has to decide: the first is a birth if the uninfected lose
pμI, and is guessed to be one if they die at the rate μ too.
"""

from __future__ import annotations

import functools

from ...expressions.polynomials import (
    UNIT,
    Monomial,
    Polynomial,
    agree,
    common_factor,
    contains,
    divides,
    grouped,
    minus,
    plus,
    product,
    scaled,
    times,
)
from ...expressions.tree import Name
from ..valuation import Valuation
from .ledger import Doubt, Ledger, Move, Whole


class Infections:
    """The rules that read a gain out of the equation of one infected compartment."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.passive = ledger.infected, ledger.passive
        self.holds, self.owners = ledger.holds, ledger.owners

    @functools.cached_property
    def _contacts(self) -> list[tuple[Monomial, str, str]]:
        """Each shape by which an uninfected compartment loses and an infected one gains.

        Deaths from crowding may have the same shape, and outweigh the gain.
        """
        return [
            (shape, source, name)
            for shape, table in self.ledger.whole.items()
            if shape not in self.owners and not self.infected.isdisjoint(self.holds(shape))
            for source in sorted((self.holds(shape) - self.infected) & table.keys())
            for name in sorted(self.infected & table.keys())
            if min(table[source].values()) < 0 < max(table[name].values())
            and (
                self.values.sign(table[name]) > 0
                or any(table[source].get(x, 0) < 0 < c for x, c in table[name].items())
            )
        ]

    @functools.cached_property
    def _explicit(self) -> set[str]:
        """The infected compartments whose susceptibles have an equation."""
        return {name for _, _, name in self._contacts}

    def lessened_contacts(self) -> None:
        """Find what the infected lose, and the susceptibles keep, by a multiple of a contact."""
        ledger = self.ledger
        contacts = grouped((source, shape) for shape, source, _ in self._contacts)
        for source, bases in contacts.items():
            for shape in list(ledger.shapes[source]):
                kept = ledger.left(shape, source)
                if self.values.sign(kept) <= 0 or not any(_extends(x, shape) for x in bases):
                    continue
                lost = {x: a for x, a in ledger.rest[shape].items() if x in self.infected and a}
                if not plus(kept, *lost.values()):
                    ledger.take(shape, source, kept)
                    for name, part in lost.items():
                        ledger.take(shape, name, part)
                        ledger.moves.append(Move(source, name, scaled(part, 1, shape), shape))

    def typed_contacts(self, name: str) -> None:
        """Find a contact that plain numbers have added to something else, at one of its ends.

        With 0.1*S*I - 0.02*(S + I)*I, the infected gain 0.08*S*I and the susceptibles lose more. A
        predator that feeds on the prey which infects it loses less. Where there are infected
        births, the crowding may be theirs, and is left among the gains.
        """
        ledger, own, unit = self.ledger, self.terms.shape_of(name), self.ledger.unit

        def typed(of: str, shape: Monomial) -> list[float]:
            return self.terms.typed_numbers(of, times(unit, shape))

        is_crowded = ledger.left(times(own, own), name).get(unit, 0) < 0
        is_crowded = is_crowded and max(typed(name, own), default=0) <= 0
        crowded = [times(own, x) for x in self.owners if is_crowded]
        for shape in dict.fromkeys([*crowded, *ledger.shapes[name]]):
            for source in sorted(self.holds(shape) - self.infected):
                net, loss = (ledger.left(shape, x).get(unit, 0) for x in (name, source))
                is_short = net > max(-loss, 0) and not self.infected.isdisjoint(self.holds(shape))
                if agree(net, -loss) or not (is_short or shape in crowded):
                    continue
                gain = sum(x for x in typed(name, shape) if x > 0)
                is_hidden = (
                    agree(gain, net) if is_short else net < gain < -loss and not agree(gain, -loss)
                )
                if gain and is_hidden and any(agree(x, -gain) for x in typed(source, shape)):
                    ledger.take(shape, name, {unit: gain})
                    ledger.take(shape, source, {unit: -gain})
                    ledger.moves.append(Move(source, name, {times(unit, shape): gain}, shape))
                    self._explicit.add(name)

    def net_deaths(self, name: str) -> None:
        """Take a gain per head for part of a death rate, as r is in b - r, if it is no birth.

        It is none if the immune have it too, or susceptibles whom the infected give birth to. Such
        births show in a term for their crowding.
        """
        ledger, shape_of = self.ledger, self.terms.shape_of
        own, susceptible = shape_of(name), {source for _, source, _ in self._contacts}
        fed = {x for y in self.infected for x in ledger.whole.get(shape_of(y), ())} - susceptible
        fed |= susceptible & ledger.whole.get(times(own, own), {}).keys()
        rates = [ledger.original(shape_of(x), x) for x in fed - self.infected if susceptible]
        for gain in ledger.signed(ledger.left(own, name), 1):
            is_shared = all(map(ledger.is_named, gain)) and any(contains(x, gain) for x in rates)
            if is_shared and ledger.guess(Doubt("infection", name, is_remote=True), True):
                ledger.take(own, name, gain)
                ledger.moves.append(Move(name, None, scaled(gain, -1, own), own))

    def shares_of_totals(self, name: str) -> None:
        """Find each gain u*(1 - x/N - y/N) in which the total N is an uninfected compartment."""
        ledger, own = self.ledger, self.terms.shape_of(name)
        for shape in [x for x in ledger.shapes[name] if _extends(own, x)]:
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
            elif not ledger.is_named(key) and name not in self._explicit and key in held:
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
        if name in self._explicit and len(reduction) < len(seen):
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
        for source in (x for _, x, y in self._contacts if y == name == self.owners.get(base)):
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
        source = next((x for x in losing if not ledger.lessens_a_gain(base, x, gain)), None)
        # What lessens the contact is a loss that the same compartments reduce.
        for shape in [x for x in ledger.shapes[name] if name in taken and _extends(base, x)]:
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
        if self._explicit or self._is_relapse(name, base, {key: value}, True):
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

    def infected_births(self, name: str) -> None:
        """Tell infected births, as in ``p*mu*I - mu*I``, from a share of a loss that is spared."""
        ledger, sign, shape = self.ledger, self.values.sign, self.terms.shape_of(name)
        own, column = ledger.left(shape, name), ledger.rest.get(shape, {}).items()
        others = {x: a for x, a in column if x != name and (x not in self.passive or sign(a) > 0)}
        for part in ledger.parts(own):
            self._birth_or_spared(name, part, own, others)
        for other, cut in others.items():
            # Others' births fall by 0.4*mu*I, and I loses 0.6*mu*I where everybody else loses mu.
            if other not in self.infected and cut.keys() <= own.keys():
                deaths = plus(cut, {x: ledger.left(shape, name).get(x, 0) for x in cut})
                if sign(cut) < 0 and deaths.keys() == cut.keys() and ledger.is_turnover(deaths):
                    ledger.birth(shape, name, scaled(cut, -1))
        for key in [x for x in {ledger.unit, *own} if not ledger.is_named(x) or own[x] < 0]:
            # 0.2*I - I has been added up to one number, but was typed as a birth and a death.
            numbers = self.terms.typed_numbers(name, times(key, shape))
            net, gross = sum(numbers), sum(number for number in numbers if number > 0)
            is_left = not net or agree(net, ledger.left(shape, name).get(key, 0))
            if gross and min(numbers) < 0 and is_left and name not in ledger.left_out:
                is_sure = len(own) <= 1 and own.get(key, 0) >= 0
                if is_sure or ledger.guess(Doubt("infection", name), not self._explicit):
                    ledger.birth(shape, name, {key: gross})

    def _birth_or_spared(
        self, name: str, part: Polynomial, own: Polynomial, others: dict[str, Polynomial]
    ) -> None:
        """Read the gain in one `part` of a compartment's `own` rate per head.

        `others` has what the other compartments gain or lose for each individual in this one. A
        gain that is spared becomes a move with a negative rate, which lessens a loss.
        """
        ledger, sign, shape = self.ledger, self.values.sign, self.terms.shape_of(name)
        gain = {x: c for x, c in part.items() if self.values.sign_of_term(x, c) > 0}
        loss, doubt = scaled(gain, -1), Doubt("infection", name)
        spared = {x for x, a in others.items() if gain and contains(a, loss)}
        if not gain or not self.infected.isdisjoint(spared):
            return
        if len(gain) < len(part):
            is_sure = sign(part) > 0 or not self._fills_otherwise(name)
            is_sure |= any(sign(others[x]) < 0 for x in spared)
            if is_sure or (ledger.is_turnover(minus(part, gain)) and ledger.guess(doubt, True)):
                ledger.birth(shape, name, gain)
        elif (is_net := self._is_in_net_rate(name, gain, own)) or self._may_spare(gain, own):
            are_born = any(sign(ledger.left((), x)) > 0 for x in spared)
            is_usual = not is_net and (are_born or not spared)
            if not (is_net and spared) and not ledger.guess(doubt, is_usual):
                ledger.take(shape, name, gain)
                if target := min(spared, default=None):
                    ledger.take(shape, target, loss)
                ledger.moves.append(Move(name, target, scaled(loss, 1, shape), shape))

    def _fills_otherwise(self, name: str) -> bool:
        """Whether it gains in any way but in proportion to itself."""
        gains = self.ledger.gains_otherwise(name, self.terms.shape_of(name))
        return gains or any(move.target == name for move in self.ledger.moves)

    def _is_in_net_rate(self, name: str, gain: Polynomial, own: Polynomial) -> bool:
        """Whether it comes from a loss whose rate the file gives as a difference of parameters."""
        used = self.terms.system.program([self.terms.system.equations[name]]).needed
        rates = (scaled(self.terms.of(Name(x)), -1) for x in self.terms.derived if x in used)
        return any(
            contains(own, x) and contains(x, gain) and self.values.sign(x) < 0 for x in rates
        )

    def _may_spare(self, gain: Polynomial, own: Polynomial) -> bool:
        """Whether ``0.1*p - 0.12`` could be ``-0.1*(1 - p) - 0.02``."""
        plain = {x: c for x, c in own.items() if c < 0 and not self.ledger.is_named(x)}
        return any(
            x != y and divides(x, y) and value != 1 and value < -c
            for x, c in plain.items()
            for y, value in gain.items()
        )


def _extends(base: Monomial, shape: Monomial) -> bool:
    """Whether a shape is `base` times something more."""
    return shape != base and divides(base, shape)
