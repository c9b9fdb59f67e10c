"""Transfers: gains that are the loss, or a part of the loss, of another compartment.

`Transfers.pair` offers each gain that is left to a rule, with each compartment that still has a
term of the same shape as its source. From the surest to the least sure, the rules are:

                        E′ has       I′ has
    equal               −(σ + μ)E    σE         the very coefficient
    share               −σE          pσE        a multiple of it, which fits into what is left
    balanced_number     −0.25E       0.2E       a smaller number, and 0.05 is how the uninfected die
    smaller_number      −0.25E       0.2E       a smaller number and no more, which is a guess
                        −E/L         σE         a rate under another name, which is one too

The doubt is that I could as well be a pathogen that E sheds. Then the gain would count as new
infections, and R0 would be another number. A share has it too: target cells with a burst size n
below 1 have the very equations of an SEI model in which a share n falls ill. Only the rest of the
model can tell a host, which is infected by contact, moves on, or dies as the uninfected do.

Where compartments are fractions of different wholes, one flow has two sizes. If x₁ loses m·x₁ and
x₂ gains m·x₁·N₁/N₂, the *conversion* is N₂/N₁: what the source loses for each unit that the target
gains. The rules compare a gain with a loss after that conversion.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ...expressions.polynomials import (
    UNIT,
    Monomial,
    Polynomial,
    agree,
    contains,
    divides,
    grouped,
    minus,
    plus,
    product,
    same,
    scaled,
    times,
)
from ..valuation import Valuation
from .ledger import Doubt, Ledger, Move


class Gain(NamedTuple):
    """Part of the coefficient of a shape in the equation of `target`, and where it may be from."""

    shape: Monomial
    source: str
    target: str
    part: Polynomial


Rule = Callable[[Gain], bool]

_TWO_WHOLES = 1.1
"""Fractions that add up to more than this are not of one whole, even with a few seeded cases."""
ROUNDED = 1.03
"""The factor by which a rate of two digits may miss its period, as 0.14 misses 1/7."""


class Transfers:
    """The rules, each of which makes a move of a `Gain` if it can, and says whether it did."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.passive = ledger.infected, ledger.passive
        self.holds, self.owners = ledger.holds, ledger.owners
        self.gross = {shape: dict(table) for shape, table in ledger.rest.items()}
        """Each coefficient before any transfer was taken out of it."""
        self.totals = {x.total for x in ledger.wholes}
        self.conversions: dict[tuple[str, str], Polynomial] = {}
        self.shed: set[tuple[str, str]] = set()
        """Each source and target for which the guess has been that nobody moves."""

    def pair(self, targets: Iterable[str], rule: Rule) -> None:
        """Try a rule on each gain that the `targets` have left, with each possible source."""
        ledger = self.ledger
        # A constant inflow has no source unless there is a constant outflow.
        is_drained = functools.cache(lambda: any(self._is_drawn_on(x, ()) for x in ledger.rest[()]))
        for target in targets:
            for shape in list(ledger.shapes[target]):
                is_open = ledger.left(shape, target) and self.owners.get(shape) != target
                if is_open and (shape or is_drained()):
                    for source in self._sources(shape, target):
                        self._offer(shape, source, target, rule)

    def _offer(self, shape: Monomial, source: str, target: str, rule: Rule) -> None:
        """Try a rule on all that two coefficients have in common, and then on each rate."""
        parts = self.ledger.parts(self.ledger.left(shape, target))
        if rule == self.equal and len(parts) > 1:
            loss = scaled(self.ledger.left(shape, source), -1)
            common = plus(*(part for part in parts if contains(loss, part)))
            if self.values.sign(common) > 0 and rule(Gain(shape, source, target, common)):
                return
            if common and (source, target) not in self.conversions:
                return
        for part in parts:
            if self.values.sign(part) > 0:
                rule(Gain(shape, source, target, part))

    def _sources(self, shape: Monomial, target: str) -> list[str]:
        """Those that still lose by this shape: first those that it holds, the uninfected first."""
        table, held = self.ledger.rest[shape], self.holds(shape)
        candidates = [x for x in held if x in table]
        signs = (self.values.sign(self.gross[shape].get(x, {})) for x in candidates)
        if target not in held and -1 not in signs:
            candidates += [x for x in table if x not in held and self._is_drawn_on(x, shape)]
        found = [x for x in candidates if x != target and table[x] and self._may_become(x, target)]
        found.sort(key=lambda x: (x not in held, x in self.infected, self.terms.shape_of(x)))
        return found

    def _is_drawn_on(self, name: str, shape: Monomial) -> bool:
        """Whether a loss that goes on when `name` is empty is more than a cut in its births."""
        if self.values.sign(loss := self.ledger.left(shape, name)) >= 0:
            return False
        births = self.ledger.left((), name) if shape else {}
        return not any(self.ledger.is_multiple(births, x, loss, y) for x in births for y in loss)

    def _may_become(self, source: str, target: str) -> bool:
        """A host cannot become what is no host, nor the other way round. A total is neither."""
        is_alike = (source in self.ledger.homes) == (target in self.ledger.homes)
        return is_alike and (source, target) not in self.shed and target not in self.totals

    def _are_one_population(self, gain: Gain) -> bool | None:
        """What ``[populations]`` says, if it lists them. Those with sizes may swap travellers."""
        if gain.source not in self.ledger.homes:
            return None
        source, target = self.ledger.homes[gain.source], self.ledger.homes[gain.target]
        return source is target or (None if source.size and target.size else False)

    def _transfer(self, gain: Gain) -> bool:
        """Make the move, and say so."""
        shape, source, target, part = gain
        conversion = self.conversions.get((source, target))
        self.ledger.take(shape, target, part)
        self.ledger.take(shape, source, scaled(self._amount(gain), -1))
        self.ledger.moves.append(Move(source, target, scaled(part, 1, shape), shape, conversion))
        return True

    def _amount(self, gain: Gain) -> Polynomial:
        """The gain in the units of its source."""
        conversion = self.conversions.get((gain.source, gain.target))
        return product(gain.part, conversion) if conversion else gain.part

    def equal(self, gain: Gain) -> bool:
        """The source has that very loss left. If two gain it, which one gets it is a guess."""
        shape, source, target, part = gain
        left, loss = self.ledger.left(shape, source), scaled(self._amount(gain), -1)
        if not contains(left, loss) or self.ledger.lessens_a_gain(left, loss):
            return False
        if target in self.passive and source in self.infected:
            # To take all of d from -(1 - v)*d would leave v*d as infected births.
            before, after = (self.ledger.signed(x, 1) for x in (left, minus(left, loss)))
            doubt = Doubt("infection", source)
            if len(after) > len(before) and not self.ledger.guess(doubt, False):
                return False
        if shape in self.owners and target not in self.passive:
            rivals = [
                x
                for x, a in self.ledger.rest[shape].items()
                if x not in (source, target, *self.passive)
                and (x in self.infected) == (target in self.infected)
                and contains(a, part)
                and self._may_become(source, x)
            ]
            if rivals and not self.ledger.guess(Doubt("transfer", source), True):
                return self._transfer(gain._replace(target=rivals[0]))
            is_open = target in self.infected and self._may_be_shed(gain)
            if is_open and not self._is_host(target) and self._outnumbers(target):
                return self._guessed(gain, False)
        return self._transfer(gain)

    def share(self, gain: Gain) -> bool:
        """Each term of the gain is a multiple of a loss, and what is left of those covers it."""
        (shape, source, target, part), amount, ledger = gain, self._amount(gain), self.ledger
        sign, whole = self.values.sign_of_term, self.gross[shape].get(source, {})
        losses = {x: c for x, c in whole.items() if sign(x, c) < 0}
        bases = [{x for x in losses if ledger.is_multiple(losses, x, amount, y)} for y in amount]
        if not all(bases) or not self._acts_on_source(gain):
            return False
        if self._are_one_population(gain) is False and shape in self.owners:
            return False
        used, left = set[Monomial]().union(*bases), ledger.left(shape, source)
        left = {y: c for y, c in left.items() if any(divides(x, y) for x in used)}
        if not all(map(ledger.is_named, used)):
            left = {y: c for y, c in left.items() if y in used or sign(y, c) > 0}
        if not self.values.fits(amount, left):
            return False
        # Where others lose what an infected compartment gains, it may be their share of births.
        uninfected = (a for x, a in ledger.rest[shape].items() if x not in self.infected)
        is_birth = (
            {source, target} <= self.infected
            and any(contains(a, scaled(part, -1)) for a in uninfected)
            and ledger.is_turnover({x: losses[x] for x in used})
        )
        if is_birth and ledger.guess(Doubt("infection", target), True):
            ledger.birth(shape, target, part)
            return True
        # A share is surely one if the other shares are there too, so that its terms cancel.
        if not self._may_be_shed(gain) or plus(*self.gross[shape].values()).keys().isdisjoint(part):
            return self._transfer(gain)
        if target in self.passive or self._is_host(target):
            return self._guessed(gain, True, is_remote=True)
        return self._guessed(gain, not self._outnumbers(target))

    def _may_be_shed(self, gain: Gain) -> bool:
        """Whether it is in proportion to an infected source, and the file lists no populations."""
        is_linear = self.owners.get(gain.shape) == gain.source
        return is_linear and gain.source in self.infected and not self.ledger.homes

    def _guessed(self, gain: Gain, is_transfer: bool, is_remote: bool = False) -> bool:
        """Make the move if that is the guess, and otherwise keep the later rules from making it."""
        if self.ledger.guess(Doubt("transfer", gain.target, is_remote), is_transfer):
            return self._transfer(gain)
        self.shed.add((gain.source, gain.target))
        return False

    def _is_host(self, name: str) -> bool:
        """Whether it moves on, is infected by a contact, or dies as the uninfected do."""
        ledger = self.ledger
        contacts = (x for x in ledger.shapes[name] if x and x not in self.owners)
        is_entered = any(ledger.signed(ledger.original(x, name), 1) for x in contacts)
        return is_entered or self._leads_on(name) or self._dies_naturally(name)

    def _dies_naturally(self, name: str) -> bool:
        """Whether it has a named loss per head that some other, uninfected compartment has too."""
        ledger = self.ledger
        own = ledger.original(self.terms.shape_of(name), name).items()
        losses = ({x: c} for x, c in own if c < 0 and ledger.is_named(x))
        return any(ledger.is_turnover(loss, name) for loss in losses)

    def _outnumbers(self, name: str) -> bool:
        """Whether it starts above all the others together, as a dose of virus may."""
        return self.values.ask(lambda x: 2 * x.initial[name] > sum(x.initial.values()))

    def _acts_on_source(self, gain: Gain) -> bool:
        """Whether the shape holds the source, and the target is no predator that feeds on it."""
        held = self.holds(gain.shape)
        return gain.source in held and gain.target not in held - self.infected

    def find_conversions(self, targets: list[str]) -> None:
        """Where two compartments are fractions of different wholes, find the ratio of those.

        A ratio of loss to gain is believed if the way back has its inverse, or if its ends seem to
        be patches. It then serves wherever it occurs. The sizes in ``[populations]`` overrule it.
        """
        gains, expander = list(self._linear_gains(targets)), self.terms.expander
        ratios = {(x.source, x.target): ratio for x in gains if (ratio := self._ratio(x))}
        accepted = []
        for (source, target), ratio in ratios.items():
            (monomial,), back = ratio, ratios.get((target, source), {})
            is_patch = self.ledger.in_fractions and {source, target} <= self._entries
            is_far = is_patch and (self._are_patches(source, target) or _is_quotient(monomial))
            if (is_far or contains(product(ratio, back), UNIT)) and self.values.has_value(ratio):
                accepted.append(ratio)
        found = {ends: x for ends, x in ratios.items() if any(contains(x, y) for y in accepted)}
        sizes = {name: home.size for name, home in self.ledger.homes.items() if home.size}
        for _, source, target, _ in gains:
            if source in sizes and target in sizes:
                inverse = expander.reciprocal(self.terms.of(sizes[source]))
                ratio = product(self.terms.of(sizes[target]), inverse)
                found[source, target] = expander.reduced(ratio)
        self.conversions = {ends: x for ends, x in found.items() if not contains(x, UNIT)}

    def _linear_gains(self, targets: Iterable[str]) -> Iterator[Gain]:
        """The gains that are left, and are in proportion to one other compartment."""
        for target in targets:
            for shape in self.ledger.shapes[target]:
                if self.owners.get(shape, target) != target:
                    for part in self.ledger.signed(self.ledger.left(shape, target), 1):
                        yield Gain(shape, self.owners[shape], target, part)

    def _ratio(self, gain: Gain) -> Polynomial | None:
        """The one factor that turns a gain into a loss of its source, if there is one."""
        loss = scaled(self.gross[gain.shape].get(gain.source, {}), -1)
        key, value = min(gain.part.items(), key=lambda term: len(term[0]))
        bases = [x for x in loss if divides(x, key) and loss[x] > 0]
        for base in sorted(bases, key=len, reverse=True):
            factor = times(base, key, -1)
            if self.ledger.is_named(base):
                ratio = {factor: loss[base] / value}
                if contains(loss, product(gain.part, ratio)):
                    return ratio
            elif _is_quotient(factor) and value <= loss[base]:
                return {factor: 1.0}
        return None

    def _contacts(self) -> list[Move]:
        """The moves so far that infect by a contact."""
        moves = self.ledger.moves
        return [x for x in moves if x.target in self.infected and x.shape not in self.owners]

    @functools.cached_property
    def _entries(self) -> set[str | None]:
        """The two ends of each infection."""
        return {end for x in self._contacts() for end in (x.source, x.target)}

    def _are_patches(self, a: str, b: str) -> bool:
        """Whether two compartments are fractions of different wholes, as far as is known yet."""
        if not self.ledger.in_fractions or not {a, b} <= self._entries:
            return False
        first, second = self._patches[a], self._patches[b]

        def total(values: Valuation, names: set[str]) -> float:
            wholes = [values(self.ledger.left_out[x]) for x in names & self.ledger.left_out.keys()]
            return max(wholes or [sum(values.initial[x] for x in names)])

        return first is not second and self.values.ask(
            lambda x: total(x, first) + total(x, second) > _TWO_WHOLES
        )

    @functools.cached_property
    def _patches(self) -> dict[str, set[str]]:
        """For each compartment, those that the surest flows join it to."""
        groups = {name: {name} for name in self.ledger.shapes}
        pairs = [(x.source, x.target) for x in self.ledger.moves if x.source and x.target]
        for a, b in pairs + [x for y in self.ledger.wholes for x in itertools.pairwise(y.members)]:
            if groups[a] is not groups[b]:
                small, large = sorted((groups[a], groups[b]), key=len)
                large |= small
                groups |= dict.fromkeys(small, large)
        return groups

    def _plain_loss(self, gain: Gain) -> Polynomial:
        """What is left of the source's loss that is a mere number, if the gain holds one too."""
        if not self._acts_on_source(gain) or self._is_birth_per_head(gain):
            return {}
        whole, is_named = self.gross[gain.shape].get(gain.source, {}), self.ledger.is_named
        plain = [x for x in whole if not is_named(x)]
        if not plain or all(is_named(x) and abs(c) == 1 for x, c in gain.part.items()):
            return {}
        if not all(any(divides(x, y) for x in plain) for y in self._amount(gain)):
            return {}
        left = self.ledger.left(gain.shape, gain.source)
        return {x: c for x, c in left.items() if x in plain or (c > 0 and x not in whole)}

    def _is_birth_per_head(self, gain: Gain) -> bool:
        """Whether its target gains as much from somebody else, who does not lose that much."""
        shape, _, target, part = gain
        if shape not in self.owners or target in self.infected or target in self.passive:
            return False
        return any(
            not self.values.fits(part, self.gross[x].get(self.owners[x], {}))
            for x in self.ledger.shapes[target]
            if x != shape and self.owners.get(x, target) != target
            if contains(self.ledger.original(x, target), part)
        )

    def balanced_number(self, gain: Gain) -> bool:
        """A number is surely part of a greater one if the rest of that is accounted for.

        The rest is nothing, or the rate at which the uninfected die, or it was typed apart.
        """
        (shape, source, _, part), loss = gain, self._plain_loss(gain)
        if not loss or not self.values.fits(self._amount(gain), loss):
            return False
        if shape not in self.owners:
            return self._transfer(gain)
        if (said := self._are_one_population(gain)) is not None:
            return said and self._transfer(gain)
        rest = self._unexplained(source)
        is_natural = any(same(rest, x) for x in self._natural_deaths)
        typed = [-c for x in loss for c in self.terms.typed_numbers(source, times(x, shape))]
        is_typed = len(typed) > 1 and all(
            any(agree(abs(c), x) for x in typed) for c in part.values()
        )
        return (not rest or is_natural or is_typed) and self._transfer(gain)

    def _unexplained(self, name: str) -> Polynomial:
        """The plain number that `name` loses per head, less all that others gain at its expense."""
        table = self.gross.get(self.terms.shape_of(name), {})
        counted = [a for x, a in table.items() if x == name or x not in self.passive]
        net = plus(*(a for a in counted if a is table.get(name) or self.values.sign(a) > 0))
        return {x: c for x, c in net.items() if not self.ledger.is_named(x)}

    @functools.cached_property
    def _natural_deaths(self) -> list[Polynomial]:
        """The plain rates per head at which uninfected compartments lose to nobody."""
        uninfected = self.ledger.shapes.keys() - self.infected - {*self.passive}
        return [rate for name in uninfected if (rate := self._unexplained(name))]

    def smaller_number(self, gain: Gain) -> bool:
        """The last resort, for a gain that the values alone would let be a transfer."""
        (shape, source, target, part), ledger = gain, self.ledger
        said, doubt = self._are_one_population(gain), Doubt("transfer", target)
        if said is False or not self._acts_on_source(gain):
            return False
        is_sure, loss = said or shape not in self.owners, self._plain_loss(gain)
        if loss and self.values.fits(self._amount(gain), loss):
            is_host = (
                target not in self.infected or target in self._entries or self._leads_on(target)
            )
            return (is_sure or ledger.guess(doubt, is_host)) and self._transfer(gain)
        if loss and shape in self.owners and self._are_patches(source, target):
            # A gain that is greater than the loss may be that loss in the units of a smaller patch.
            if len(loss) == len(part) == 1 and (is_sure or ledger.guess(doubt, True)):
                (((x, c),), ((y, d),)) = loss.items(), part.items()
                self.conversions[source, target] = {times(x, y, -1): -c / d}
                return self._transfer(gain)
            return False
        if not (losses := ledger.losses(shape, source)):
            return False
        if not self._is_part(gain, losses, bool(said), bool(is_sure)):
            return False
        ledger.drawn[shape, source] = plus(
            ledger.drawn.get((shape, source), {}), self._amount(gain)
        )
        return self._transfer(gain)

    def _is_part(self, gain: Gain, losses: Polynomial, is_said: bool, is_sure: bool) -> bool:
        """Whether a gain with other parameters than the `losses` is taken to be part of them.

        It is if its target has no other source and is a host, or if it has the value of a loss that
        is written in another form: a period for a rate, or a number for a name. Just one name for
        another is more likely chance.
        """
        amount, target, ledger = self._amount(gain), gain.target, self.ledger
        doubt, is_only = Doubt("transfer", target), not ledger.gains_otherwise(target, gain.shape)

        def fits() -> bool:
            return self.values.fits(amount, scaled(losses, ROUNDED))

        if is_said:
            return (is_only or target not in self._entries) and fits()
        if is_only and target in self.infected and self._is_host(target):
            return fits() and (is_sure or ledger.guess(doubt, True))
        for key, loss in ((x, {x: c}) for x, c in losses.items() if c < 0):
            is_respelt = not _is_quotient(times(min(amount, key=len), key, -1))
            if (is_respelt or not is_sure) and self.values.cancel(amount, loss):
                return is_sure or ledger.guess(doubt, is_respelt)
            is_near = is_respelt and not is_sure and self.values.fits(amount, scaled(loss, ROUNDED))
            if is_near and not self.values.fits(scaled(amount, ROUNDED), loss):
                return ledger.guess(doubt, False)
        return not is_sure and ledger.guess(doubt._replace(is_remote=True), False) and fits()

    def _leads_on(self, name: str) -> bool:
        """Whether what `name` loses may go to an uninfected compartment, or a later stage."""
        ledger, shape = self.ledger, self.terms.shape_of(name)
        column = ledger.whole.get(shape, {})
        gainers = {x for x, a in column.items() if x != name and self.values.sign(a) > 0}
        for other in gainers - self.infected:
            moves = (x for x in ledger.moves if x.source == name and x.target == other)
            if ledger.left(shape, other) or any(moves):
                return True
        # One that infects nobody is a latent stage, and so a host, if another stage follows it.
        if gainers.isdisjoint(self.infected):
            return False
        return not any(name in self.holds(x.shape or ()) for x in self._contacts())

    def consumption(self, names: list[str]) -> None:
        """Join each loss by a contact to a transfer at the very same rate."""
        transfers = grouped((x.shape, x) for x in self.ledger.moves if x.source and x.target)
        for name, shape in ((x, y) for x in names for y in self.ledger.shapes[x]):
            if name in self.holds(shape) and len(self.holds(shape)) > 1:
                for move in transfers.get(shape, ()):
                    loss = scaled(self.ledger.per_head(move), -1)
                    is_apart = name not in (move.source, move.target, *move.consumed)
                    if is_apart and same(self.ledger.left(shape, name), loss):
                        move.consumed.append(name)
                        self.ledger.take(shape, name, loss)


def _is_quotient(monomial: Monomial) -> bool:
    """Whether it has factors both above and below the line, as N₁/N₂ does."""
    return {exponent > 0 for _, exponent in monomial} == {True, False}
