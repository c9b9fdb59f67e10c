"""Infected births, and the gains per head that only look like them.

R0 depends on telling them apart: a gain belongs to F, and a smaller loss to V.

An infected birth is a gain in proportion to the compartment itself. In I′ = … + pμI − μI, a share p
of the newborn is infected. In I′ = … + vdI − dI, treatment spares a share v of the deaths. The form
is the same, so the rest of the model has to decide: the first is a birth if the uninfected lose
pμI, and is guessed to be one if they die at the rate μ too.
"""

from __future__ import annotations

from ...expressions.polynomials import (
    Polynomial,
    agree,
    contains,
    divides,
    minus,
    plus,
    scaled,
    times,
)
from ...expressions.tree import Name
from .contacts import Contacts
from .ledger import Doubt, Ledger, Move


class Births:
    """The rules that read the rate per head of one infected compartment."""

    def __init__(self, ledger: Ledger, contacts: Contacts) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.passive = ledger.infected, ledger.passive
        self.contacts = contacts

    def net_deaths(self, name: str) -> None:
        """Take a gain per head for part of a death rate, as r is in b - r, if it is no birth.

        It is none if the immune have it too, or susceptibles whom the infected give birth to. Such
        births show in a term for their crowding.
        """
        ledger, shape_of = self.ledger, self.terms.shape_of
        if not (gains := ledger.signed(ledger.left(own := shape_of(name), name), 1)):
            return
        susceptible = {source for _, source, _ in self.contacts.found}
        fed = {x for y in self.infected for x in ledger.whole.get(shape_of(y), ())} - susceptible
        fed |= susceptible & ledger.whole.get(times(own, own), {}).keys()
        rates = [ledger.original(shape_of(x), x) for x in fed - self.infected if susceptible]
        for gain in gains:
            is_shared = all(map(ledger.is_named, gain)) and any(contains(x, gain) for x in rates)
            if is_shared and ledger.guess(Doubt("infection", name, is_remote=True), True):
                ledger.take(own, name, gain)
                ledger.moves.append(Move(name, None, scaled(gain, -1, own), own))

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
                if is_sure or ledger.guess(Doubt("infection", name), not self.contacts.explicit):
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
