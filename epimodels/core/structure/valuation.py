"""The values of a model's terms, and a record of what has been asked about them.

The flows depend on the values only a little: ``p*g*E`` is a share of the loss ``g*E`` while p is at
most 1. The pairing consults values only through `Questions`. A model with the same equations and
the same answers has the same flows, so a search over p does not pair them at every value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

from ..errors import ModelError
from ..expressions.polynomials import ROUNDING, Monomial, Polynomial, plus
from ..expressions.tree import Name, Node, Values, evaluate
from .terms import Terms

T = TypeVar("T")

TIMES = (0.0, 0.37, 3.1, 17.3, 61.7, 143.9, 211.3, 301.9)
"""Where a changing rate is sampled: at uneven times, which no usual period brings into step."""
_CANCELLED = 10 * ROUNDING
"""The share of its terms below which a value is 0. Each atom brings its own rounding into them."""


class Valuation:
    """The values of terms without compartments, in one model."""

    def __init__(
        self, terms: Terms, parameters: Mapping[str, float], initial: Mapping[str, float]
    ) -> None:
        self.terms, self.atoms = terms, terms.expander.atoms
        self.parameters, self.initial = parameters, initial
        self._known: dict[tuple[int, float], float] = {}

    def atom(self, index: int, time: float = 0.0) -> float:
        """NaN where it has no value."""
        atom = self.atoms[index]
        if (key := (index, time if atom.timed else 0.0)) not in self._known:
            if isinstance(atom.node, Name) and atom.node.name in self.parameters:
                value = self.parameters[atom.node.name]
            else:
                try:
                    values = Values(self.parameters, self.terms.expander.meanings, time)
                    value = evaluate(atom.node, values, time)
                except (ModelError, KeyError):
                    value = math.nan
            if atom.switch is not None:
                value = float(value == atom.switch)
            self._known[key] = 1 / (value or math.nan) if atom.divisor else value
        return self._known[key]

    def consulted(self) -> list[Node]:
        """The atoms whose values have been asked for."""
        return [self.atoms[index].node for index, _ in self._known]

    def monomial(self, monomial: Monomial, time: float = 0.0) -> float:
        try:
            return math.prod([self.atom(x, time) ** exponent for x, exponent in monomial])
        except ArithmeticError:
            return math.nan

    def __call__(self, a: Polynomial, time: float = 0.0) -> float:
        """The value, which is 0 if the terms cancel to within rounding."""
        values = [value * self.monomial(monomial, time) for monomial, value in a.items()]
        return 0.0 if abs(sum(values)) <= _CANCELLED * sum(map(abs, values)) else sum(values)

    def over_time(self, a: Polynomial) -> list[float]:
        """Its finite values at a few times, or at one if it is constant."""
        times = TIMES if self.is_timed(a) else TIMES[:1]
        return [x for t in times if math.isfinite(x := self(a, t))]

    def is_timed(self, a: Polynomial) -> bool:
        return any(self.atoms[x].timed for monomial in a for x, _ in monomial)

    def is_negative(self, index: int) -> bool:
        """Whether an atom is negative at some of the `TIMES`, and positive at none."""
        values = [self.atom(index, t) for t in (TIMES if self.atoms[index].timed else TIMES[:1])]
        return min(values) < 0 and not max(values) > 0


class Questions:
    """What has been asked about a model's values, so that another model can be asked the same.

    Where the answers are all the same, so is everything that was concluded from them.
    """

    def __init__(self, values: Valuation) -> None:
        self._values, self._asked = values, list[tuple[Callable[[Valuation], object], object]]()
        self.signed: list[Polynomial] = []
        """Constants whose signs, with those of the atoms, settle every answer but the `others`."""
        self.others: list[tuple[Callable[[Valuation], object], object]] = []
        constants = [i for i, atom in enumerate(values.atoms) if not atom.states]
        self._negative = self.ask(lambda x: frozenset(filter(x.is_negative, constants)), [])

    def ask(self, question: Callable[[Valuation], T], signs: list[Polynomial] | None = None) -> T:
        """The answer to a question, which may be one about the `signs` of some terms alone."""
        self._asked.append((question, answer := question(self._values)))
        if signs is None or any(map(self._values.is_timed, signs)):
            self.others.append((question, answer))
        else:
            self.signed += signs
        return answer

    def same_answers(self, values: Valuation) -> bool:
        return all(question(values) == answer for question, answer in self._asked)

    def sign_of_term(self, monomial: Monomial, value: float) -> int:
        """1 or -1. A factor that is 0 counts as positive, since it may not be in another model."""
        flips = sum(exponent for x, exponent in monomial if x in self._negative)
        return 1 if (value > 0) == (flips % 2 == 0) else -1

    def sign(self, a: Polynomial) -> int:
        """1 or -1, or 0 if there are no terms. Where they cancel, the simplest one decides."""
        signs = {x: self.sign_of_term(x, value) for x, value in a.items()}
        if len(set(signs.values())) < 2:
            return next(iter(signs.values()), 0)
        simplest = max(signs.items(), key=lambda x: (-sum(abs(e) for _, e in x[0]), x[1]))[1]
        return self.ask(lambda x: int(math.copysign(1, sum(x.over_time(a)) or simplest)), [a])

    def fits(self, gain: Polynomial, loss: Polynomial) -> bool:
        """Whether a `gain` is never greater than a `loss`, which is negative."""
        net = plus(gain, loss)
        if all(self.sign_of_term(*term) < 0 for term in net.items()):
            return True
        return self.ask(lambda x: max(x.over_time(net), default=1) <= 0, [net])

    def has_value(self, a: Polynomial) -> bool:
        """Whether it can be worked out, as it cannot with a divisor of 0."""
        return self.ask(lambda x: bool(x.over_time(a)), [])

    def cancel(self, gain: Polynomial, loss: Polynomial) -> bool:
        """Whether a `gain` always has the very value of a `loss`."""
        net = plus(gain, loss)
        return self.ask(lambda x: not any(x.over_time(net)), [net])
