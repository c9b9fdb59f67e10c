"""What is known at one place in a proof, and the record of the steps that were checked.

To show that a value has some signs, a `Context` adds the opposite to its facts, and follows the
certificate's refutation of them. Each refutation is stored under the words of the step that it
shows, and one that is evident is left out. Those words are therefore part of the stored format.
"""

from __future__ import annotations

import copy
from collections import Counter
from enum import IntEnum

from ...core.errors import quoted
from ...core.expressions.rational import Quotient, all_factors, times
from ..steps import Data, Fact, Refused, Signs, Step, entry, require, typed
from .algebra import ANY, AT_LEAST_0, NOT_0, NOUGHT, POSITIVE, RELATIONS, Algebra, Needs, State
from .signs import Facts, product_of

_MOST_SHOWN = 30  # terms of a formula that is worth reading
_WORDS = {POSITIVE: "is positive", AT_LEAST_0: "is not negative", NOT_0: "is not 0"}


class Assumed(IntEnum):
    """What a rule may take for granted of an expression, because only such points are meant."""

    NOTHING = 0
    DIVISORS = 1
    """That no divisor is 0: in a formula, or along a solution for as long as it exists."""
    A_VALUE = 2
    """That it has a value: in a condition that is met, or in the rates at an equilibrium."""


class Record:
    """The certificate's proofs of signs, and the steps so far."""

    def __init__(self, algebra: Algebra, data: Data) -> None:
        self.algebra, self.signs = algebra, entry(data, "signs", dict, {})
        self.steps: list[Step] = []
        self.uses = Counter[str]()

    def key(self, says: str) -> str:
        """The name under which the next step of these words is stored."""
        self.uses[says] += 1
        return says if self.uses[says] == 1 else f"{says} ({self.uses[says]})"

    def refutation(self, says: str, facts: Facts) -> object:
        return self.signs.get(self.key(says), [])

    def elimination(self, says: str, facts: Facts) -> object:
        return self.signs.get(self.key(says), [])

    def note(
        self,
        says: str,
        value: Quotient | None = None,
        signs: Signs = ANY,
        excluded: tuple[Fact, ...] = (),
    ) -> None:
        """Record a step, with a value or with its comparison with 0."""
        formula = ""
        if value and len(value.top) <= _MOST_SHOWN:
            relations = (f" {x} 0" for x, y in RELATIONS.items() if y == signs)
            formula = self.algebra.text(value) + next(relations, "")
        self.steps.append(Step(says, formula, excluded))

    def proviso(self, says: str, value: Quotient | None = None) -> None:
        step = Step(says, "" if value is None else self.algebra.text(value), is_proviso=True)
        if step not in self.steps:
            self.steps.append(step)


class Context:
    """Some facts. Every quotient that it is given has a denominator that is not 0 under them."""

    def __init__(self, record: Record) -> None:
        self.record, self.algebra = record, record.algebra
        self.facts = Facts(self.algebra)
        self.stated: tuple[tuple[Quotient, Signs], ...] = ()
        """The facts as they were assumed."""
        self.solved: tuple[State, ...] = ()

    def given(self, *facts: tuple[Quotient, Signs]) -> Context:
        """A context of its own, with some more facts."""
        other = copy.copy(self)
        for value, signs in facts:
            other.assume(value, signs)
        return other

    def assume(self, value: Quotient, signs: Signs) -> None:
        self.stated += ((value, signs),)
        if not self.facts.is_contradictory:
            self.facts = self.facts.adding(self._fact(self.reduced(value), signs, self.facts))

    def learn(self, other: Context) -> None:
        """Take in the facts of a context that has only added what holds here too."""
        for fact in [x for x in other.stated if x not in self.stated]:
            self.assume(*fact)

    @staticmethod
    def _fact(value: Quotient, signs: Signs, facts: Facts) -> Fact:
        """The same statement about a polynomial."""
        top = value.top
        for factor in (x for x, n in value.bottom if n % 2 and signs not in (NOUGHT, NOT_0)):
            if len(sign := facts.evident(factor) - NOUGHT) == 1:
                signs = product_of(signs, sign)
            else:
                top = times(top, factor)
        return top, signs

    def is_plainly(self, value: Quotient, signs: Signs) -> bool:
        """Whether a value has some signs without any step being needed."""
        return self.given((value, ANY - signs)).facts.is_contradictory

    def show(self, says: str, value: Quotient, signs: Signs) -> None:
        """Check that a value has one of some signs."""
        self.given((value, ANY - signs)).refute(says, value, signs)

    def refute(self, says: str, value: Quotient | None = None, signs: Signs = ANY) -> None:
        """Check that the facts cannot hold together."""
        try:
            if not self.facts.is_contradictory:
                self.facts.refute(self.record.refutation(says, self.facts))
        except Refused:
            raise Refused(f"it is not shown that {says}") from None
        variables = zip(self.algebra.ring.gens, self.algebra.variables, strict=False)
        facts = [self._fact(*x, Facts(self.algebra)) for x in self.stated]
        self.record.note(says, value, signs, (*facts, *((x, y.signs) for x, y in variables)))

    def eliminate(self, says: str) -> None:
        """Solve some of the equations among the facts, which only makes later formulas shorter."""
        for step in typed(self.record.elimination(says, self.facts), list, quoted(says)):
            before, self.facts = self.facts, self.facts.after(step)
            is_equation = step[0] == "solve" and before.items[step[1]][1] == NOUGHT
            require(is_equation, "only equations are solved beforehand")
            (index,), _, top, bottom = self.facts.changes[-1]
            self.solved += ({index: Quotient(top) * self.algebra.inverse(Quotient(bottom))},)

    def reduced(self, value: Quotient) -> Quotient:
        """An equal value without the variables that were eliminated."""
        for change in self.solved:
            value = self.algebra.replaced(value, change)
        return value

    def admit(
        self, needs: Needs, at: State | None = None, assumed: Assumed = Assumed.NOTHING
    ) -> None:
        """Check that each function has a value, and take in what is known of that.

        For what is `assumed`, the context is instead narrowed to the points at which it has one.
        """
        shown = set[tuple[Quotient, Signs]]()
        for function, x, is_optional in (y for y in needs if y.function != "jump"):
            if self.facts.is_contradictory:
                return
            x = self.algebra.at(x, at or {})
            least = Assumed.DIVISORS if function == "divisor" else Assumed.A_VALUE
            is_assumed = assumed >= least and not is_optional and function != "smooth"
            domain = {"log": POSITIVE, "divisor": NOT_0, "smooth": NOT_0}.get(function, ANY)
            domain = AT_LEAST_0 if function.isdigit() else domain
            parts = map(Quotient, all_factors(x.top)) if x and domain == NOT_0 else [x]
            for part in (y for y in parts if not self.is_plainly(y, domain)):
                if is_assumed:
                    self.assume(part, domain)
                elif (part, domain) not in shown:
                    shown.add((part, domain))
                    self.show(f"{self.algebra.text(part)} {_WORDS[domain]}", part, domain)
            if function not in ("divisor", "smooth") and not self.facts.is_contradictory:
                for fact in self.algebra.facts_of(function, x):
                    self.assume(*fact)

    def value(self, text: object) -> Quotient:
        """The value of a certificate's text, once it is shown to have one."""
        found = self.algebra.parsed(text, needs := Needs())
        self.admit(needs)
        return found
