"""Transfers: gains that are the loss, or a part of the loss, of another compartment."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ...expressions.canonical import (
    UNIT,
    Monomial,
    Polynomial,
    agree,
    contains,
    divides,
    minus,
    plus,
    product,
    same,
    scaled,
    times,
)
from ..terms import Valuation
from .ledger import Doubt, Ledger, Move


class Gain(NamedTuple):
    """Part of the coefficient of a shape in the equation of `target`, and where it may be from."""

    shape: Monomial
    source: str
    target: str
    part: Polynomial


Rule = Callable[[Gain], bool]


class Transfers:
    """The rules, each of which makes a move of a `Gain` if it can, and says whether it did."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.passive = ledger.infected, ledger.passive
        self.holds, self.owners = ledger.holds, ledger.owners
        self.gross = {shape: dict(table) for shape, table in ledger.rest.items()}
        """Each coefficient before any transfer was taken out of it."""
        self.conversions: dict[tuple[str, str], Polynomial] = {}

    def pair(self, targets: Iterable[str], rule: Rule) -> None:
        # A constant inflow has no source unless there is a constant outflow.
        is_drained = functools.cache(
            lambda: any(self._is_drawn_on(x, ()) for x in self.ledger.rest[()])
        )
        for target in targets:
            for shape in list(self.ledger.shapes[target]):
                is_open = self.ledger.left(shape, target) and self.owners.get(shape) != target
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
        if target not in held and not any(
            self.values.sign(self.gross[shape].get(x, {})) < 0 for x in candidates
        ):
            candidates += [x for x in table if x not in held and self._is_drawn_on(x, shape)]
        allowed = [
            x for x in candidates if x != target and table[x] and self._may_become(x, target)
        ]
        return sorted(
            allowed, key=lambda x: (x not in held, x in self.infected, self.terms.shape_of(x))
        )

    def _is_drawn_on(self, name: str, shape: Monomial) -> bool:
        """Whether a loss that goes on when `name` is empty is more than a cut in its births."""
        if self.values.sign(loss := self.ledger.left(shape, name)) >= 0:
            return False
        births = self.ledger.left((), name)
        return not shape or not any(
            self.ledger.is_multiple(births, x, loss, y) for x in births for y in loss
        )

    def _may_become(self, source: str, target: str) -> bool:
        """A host cannot become what is no host, nor the other way round."""
        return (source in self.ledger.homes) == (target in self.ledger.homes)

    def _are_one_population(self, gain: Gain) -> bool | None:
        """What ``[populations]`` says, if it lists them. Those with sizes may swap travellers."""
        if gain.source not in self.ledger.homes:
            return None
        source, target = self.ledger.homes[gain.source], self.ledger.homes[gain.target]
        return source is target or (None if source.size and target.size else False)

    def _transfer(self, gain: Gain) -> bool:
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
        shape, source, target, part = gain
        left, loss = self.ledger.left(shape, source), scaled(self._amount(gain), -1)
        # The -p*beta in a gain of (1 - p)*beta is no loss.
        if not contains(left, loss) or any(contains(x, loss) for x in self.ledger.signed(left, 1)):
            return False
        if target in self.passive and source in self.infected:
            # To take all of d from -(1 - v)*d would leave v*d as infected births.
            before, after = (self.ledger.signed(x, 1) for x in (left, minus(left, loss)))
            if len(after) > len(before) and not self.ledger.guess(
                Doubt("infection", source), False
            ):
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
        return self._transfer(gain)

    def share(self, gain: Gain) -> bool:
        (shape, source, target, part), amount = gain, self._amount(gain)
        whole = self.gross[shape].get(source, {})
        losses = {x: c for x, c in whole.items() if self.values.sign_of_term(x, c) < 0}
        bases = [
            {x for x in losses if self.ledger.is_multiple(losses, x, amount, y)} for y in amount
        ]
        is_predator = target in self.holds(shape) - self.infected
        if not all(bases) or is_predator or source not in self.holds(shape):
            return False
        if self._are_one_population(gain) is False and shape in self.owners:
            return False
        used = set[Monomial]().union(*bases)
        left = {
            y: c
            for y, c in self.ledger.left(shape, source).items()
            if any(divides(x, y) for x in used)
        }
        if not all(map(self.ledger.is_named, used)):
            plain = {
                y: c for y, c in left.items() if y in used or self.values.sign_of_term(y, c) > 0
            }
            left = plain
        if not self.values.fits(amount, left):
            return False
        # Where others lose what an infected compartment gains, it may be their share of births.
        fewer = any(
            contains(a, scaled(part, -1))
            for x, a in self.ledger.rest[shape].items()
            if x not in self.infected
        )
        is_birth = (
            fewer
            and {source, target} <= self.infected
            and self.ledger.is_turnover({x: losses[x] for x in used})
        )
        if is_birth and self.ledger.guess(Doubt("infection", target), True):
            self.ledger.birth(shape, target, part)
            return True
        return self._transfer(gain)

    def find_conversions(self, targets: list[str]) -> None:
        """Where two compartments are fractions of different wholes, find the ratio of those."""
        ratios = {
            (x.source, x.target): ratio
            for x in self._linear_gains(targets)
            if (ratio := self._ratio(x))
        }
        accepted = []
        for (source, target), ratio in ratios.items():
            ((monomial, _),), back = ratio.items(), ratios.get((target, source))
            is_quotient = {exponent > 0 for _, exponent in monomial} == {True, False}
            is_patch = self.ledger.in_fractions and {source, target} <= self._entries
            is_far = is_patch and self._are_patches(source, target)
            if (
                (back and contains(product(ratio, back), UNIT))
                or is_far
                or (is_quotient and is_patch)
            ):
                accepted.append(ratio)
        for ends, ratio in ratios.items():
            if any(contains(ratio, other) for other in accepted):
                self.conversions[ends] = ratio
        for gain in self._linear_gains(targets) if self.ledger.homes else ():
            here, there = (getattr(self.ledger.homes.get(x), "size", None) for x in gain[1:3])
            if here and there:
                inverse = self.terms.expander.reciprocal(self.terms.of(here))
                ratio = self.terms.expander.reduced(product(self.terms.of(there), inverse))
                self.conversions[gain.source, gain.target] = ratio
        self.conversions = {
            ends: x for ends, x in self.conversions.items() if not contains(x, UNIT)
        }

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
        for base in sorted(
            (x for x in loss if divides(x, key) and loss[x] > 0), key=len, reverse=True
        ):
            factor = times(base, key, -1)
            if self.ledger.is_named(base):
                ratio = {factor: loss[base] / value}
                if contains(loss, product(gain.part, ratio)):
                    return ratio
            elif {exponent > 0 for _, exponent in factor} == {True, False} and value <= loss[base]:
                return {factor: 1.0}
        return None

    @functools.cached_property
    def _entries(self) -> set[str | None]:
        """The two ends of each infection."""
        contacts = [
            x for x in self.ledger.moves if x.target in self.infected and x.shape not in self.owners
        ]
        return {end for move in contacts for end in (move.source, move.target)}

    def _are_patches(self, a: str, b: str) -> bool:
        """Whether two compartments are fractions of different wholes, as far as is known yet."""
        if not self.ledger.in_fractions or not {a, b} <= self._entries:
            return False
        first, second = self._patches[a], self._patches[b]

        def total(values: Valuation, names: set[str]) -> float:
            wholes = [values(self.ledger.left_out[x]) for x in names & self.ledger.left_out.keys()]
            return max(wholes or [sum(values.initial[x] for x in names)])

        return first is not second and self.values.ask(
            lambda x: total(x, first) + total(x, second) > 1.1
        )

    @functools.cached_property
    def _patches(self) -> dict[str, set[str]]:
        """For each compartment, those that the surest flows join it to."""
        groups = {name: {name} for name in self.ledger.shapes}
        for move in self.ledger.moves:
            if move.source and move.target and groups[move.source] is not groups[move.target]:
                small, large = sorted((groups[move.source], groups[move.target]), key=len)
                large |= small
                groups |= dict.fromkeys(small, large)
        return groups

    def _plain_loss(self, gain: Gain) -> Polynomial:
        """What is left of the source's loss that is a mere number, if the gain holds one too."""
        left, amount = self.ledger.left(gain.shape, gain.source), self._amount(gain)
        if (
            gain.source not in self.holds(gain.shape)
            or gain.target in self.holds(gain.shape) - self.infected
        ):
            return {}
        if self._is_birth_per_head(gain):
            return {}
        plain = [
            x for x in self.gross[gain.shape].get(gain.source, {}) if not self.ledger.is_named(x)
        ]
        if not plain or all(self.ledger.is_named(x) and abs(c) == 1 for x, c in gain.part.items()):
            return {}
        if not all(any(divides(x, y) for x in plain) for y in amount):
            return {}
        return {
            x: c
            for x, c in left.items()
            if x in plain or (c > 0 and x not in self.gross[gain.shape][gain.source])
        }

    def _is_birth_per_head(self, gain: Gain) -> bool:
        """Whether its target gains as much from somebody else, who does not lose that much."""
        if gain.shape not in self.owners or gain.target in {*self.infected, *self.passive}:
            return False
        others = [
            x for x in self.ledger.shapes[gain.target] if x in self.owners and x != gain.shape
        ]
        return any(
            not self.values.fits(gain.part, self.gross[x].get(self.owners[x], {}))
            for x in others
            if self.owners[x] != gain.target
            and contains(self.ledger.whole.get(x, {}).get(gain.target, {}), gain.part)
        )

    def balanced_number(self, gain: Gain) -> bool:
        """A number is surely part of a greater one if the rest of that is accounted for."""
        loss = self._plain_loss(gain)
        if not loss or not self.values.fits(self._amount(gain), loss):
            return False
        if gain.shape not in self.owners or self._are_one_population(gain):
            return self._transfer(gain)
        if self._are_one_population(gain) is False:
            return False
        rest = self._unexplained(gain.source)
        is_natural = any(contains(rest, x) and contains(x, rest) for x in self._natural_deaths)
        typed = [
            -c for x in loss for c in self.terms.typed_numbers(gain.source, times(x, gain.shape))
        ]
        is_typed = len(typed) > 1 and all(
            any(agree(abs(c), x) for x in typed) for c in gain.part.values()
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
        uninfected = self.ledger.shapes.keys() - self.infected - {*self.passive}
        return [rate for name in uninfected if (rate := self._unexplained(name))]

    def smaller_number(self, gain: Gain) -> bool:
        """The last resort, for a gain that the values alone would let be a transfer."""
        (shape, source, target, part), amount = gain, self._amount(gain)
        said, left = self._are_one_population(gain), self.ledger.left(shape, source)
        if (
            source not in self.holds(shape)
            or target in self.holds(shape) - self.infected
            or said is False
        ):
            return False
        doubt, is_linear, loss = (
            Doubt("transfer", target),
            shape in self.owners,
            self._plain_loss(gain),
        )
        losses = plus(*self.ledger.signed(left, -1))
        if loss and self.values.fits(amount, loss):
            is_sure = said or not is_linear
            is_usual = (
                target not in self.infected or target in self._entries or self._leads_on(target)
            )
            return (is_sure or self.ledger.guess(doubt, is_usual)) and self._transfer(gain)
        if loss and is_linear and self._are_patches(source, target):
            if len(loss) == len(part) == 1 and (said or self.ledger.guess(doubt, True)):
                (((x, c),), ((y, d),)) = loss.items(), part.items()
                self.conversions[source, target] = {times(x, y, -1): -c / d}
                return self._transfer(gain)
            return False
        if not losses or not self._may_be_part(gain, said, losses):
            return False
        return (said or not is_linear or self.ledger.guess(doubt, True)) and self._transfer(gain)

    def _may_be_part(self, gain: Gain, said: bool | None, losses: Polynomial) -> bool:
        """Whether a gain with other parameters than the losses is likely to be part of them."""
        amount = self._amount(gain)
        others = [x for x in self.ledger.shapes[gain.target] if x != gain.shape]
        is_only = not any(
            self.ledger.signed(self.ledger.whole.get(x, {}).get(gain.target, {}), 1) for x in others
        )
        if said or (is_only and gain.target in self.infected and self._leads_on(gain.target)):
            return (is_only or gain.target not in self._entries) and self.values.fits(
                amount, losses
            )
        # A parameter's value may have been typed in at one end only.
        pairs = [
            plus(amount, {x: c})
            for x, c in losses.items()
            if self.ledger.is_named(x) != any(map(self.ledger.is_named, amount))
        ]
        return self.values.ask(lambda x: any(not any(x.over_time(net)) for net in pairs), pairs)

    def _leads_on(self, name: str) -> bool:
        """Whether what `name` loses may go to an uninfected compartment, or a later stage."""
        shape = self.terms.shape_of(name)
        gains = [
            x
            for x, a in self.ledger.whole.get(shape, {}).items()
            if x != name and self.values.sign(a) > 0
        ]
        moved = {x.target for x in self.ledger.moves if x.source == name}
        return any(
            x not in self.infected and (x in moved or self.ledger.left(shape, x)) for x in gains
        ) or (any(x in self.infected and self._is_stage(x, name) for x in gains))

    def _is_stage(self, name: str, before: str) -> bool:
        """Whether `name` follows `before`, which infects nobody: a latent stage is a host."""
        return not any(
            before in self.holds(x.shape or ())
            for x in self.ledger.moves
            if x.shape not in self.owners and x.target in self.infected
        )

    def consumption(self, names: list[str]) -> None:
        """Join each loss by a contact to a transfer at the very same rate."""
        transfers: dict[Monomial | None, list[Move]] = {}
        for move in (x for x in self.ledger.moves if x.source and x.target):
            transfers.setdefault(move.shape, []).append(move)
        for name, shape in ((x, y) for x in names for y in self.ledger.shapes[x]):
            if name in self.holds(shape) and len(self.holds(shape)) > 1:
                for move in transfers.get(shape, ()):
                    loss = scaled(self.ledger.per_head(move), -1)
                    is_apart = name not in (move.source, move.target, *move.consumed)
                    if is_apart and same(self.ledger.left(shape, name), loss):
                        move.consumed.append(name)
                        self.ledger.take(shape, name, loss)
