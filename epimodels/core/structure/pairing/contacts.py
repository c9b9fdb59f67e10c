"""Contacts: the shapes by which an uninfected compartment loses and an infected one gains.

Most are plain transfers, and are left to those rules. Two kinds are not.

A contact may be lessened by something else, as by awareness M in (β − c·M)·S·I. The term −c·M·S·I
is then no recovery, since the susceptibles are spared just as much. And with plain numbers, a
contact may have been added to deaths or births of the same shape.
"""

from __future__ import annotations

from ...expressions.polynomials import (
    Monomial,
    Polynomial,
    agree,
    extends,
    grouped,
    plus,
    scaled,
    times,
)
from .ledger import Ledger, Move


class Contacts:
    """The contacts of a model, and the rules for those that are no plain transfers."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.terms, self.values = ledger, ledger.terms, ledger.values
        self.infected, self.holds, self.owners = ledger.infected, ledger.holds, ledger.owners
        self.found = [
            (shape, source, name)
            for shape, table in ledger.whole.items()
            if shape not in self.owners and not self.infected.isdisjoint(self.holds(shape))
            for source in sorted((self.holds(shape) - self.infected) & table.keys())
            for name in sorted(self.infected & table.keys())
            if self._is_contact(table[source], table[name])
        ]
        """Each shape, with its source and its target."""
        self.explicit = {name for _, _, name in self.found}
        """The infected compartments whose susceptibles have an equation."""

    def _is_contact(self, loss: Polynomial, gain: Polynomial) -> bool:
        """Deaths from crowding may have the same shape, and outweigh the gain."""
        is_shared = any(loss.get(x, 0) < 0 < c for x, c in gain.items())
        is_opposite = min(loss.values()) < 0 < max(gain.values())
        return is_shared or (is_opposite and self.values.sign(gain) > 0)

    def lessened(self) -> None:
        """Find what the infected lose, and the susceptibles keep, by a multiple of a contact."""
        ledger = self.ledger
        contacts = grouped((source, shape) for shape, source, _ in self.found)
        for source, bases in contacts.items():
            for shape in list(ledger.shapes[source]):
                kept = ledger.left(shape, source)
                if self.values.sign(kept) <= 0 or not any(extends(x, shape) for x in bases):
                    continue
                lost = {x: a for x, a in ledger.rest[shape].items() if x in self.infected and a}
                if not plus(kept, *lost.values()):
                    ledger.take(shape, source, kept)
                    for name, part in lost.items():
                        ledger.take(shape, name, part)
                        ledger.moves.append(Move(source, name, scaled(part, 1, shape), shape))

    def hidden_by_numbers(self, name: str) -> None:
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
                    self.explicit.add(name)
