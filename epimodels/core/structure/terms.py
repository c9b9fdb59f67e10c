"""A model's equations as canonical terms, with the value of each and a way to word it.

Whatever is decided about a model is decided from its `Terms`. The text of the equations only lends
its wording to a rate, so that a report says ``lambda*S`` where the paper does.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from ..errors import ModelError
from ..expressions.canonical import (
    ROUNDING,
    Expander,
    Monomial,
    Polynomial,
    contains,
    minus,
    plus,
    scaled,
)
from ..expressions.tree import (
    ONE,
    Name,
    Node,
    Power,
    Product,
    Sum,
    Values,
    add,
    evaluate,
    multiply,
    number,
    summands,
    to_text,
)
from ..model.spec import Spec

T = TypeVar("T")
Signed = tuple[int, Node]

TIMES = (0.0, 0.37, 3.1, 17.3, 61.7, 143.9, 211.3, 301.9)  # at which a changing rate is sampled
_MOST_OPENED = 3000  # brackets, in search of one wording


class _Opening(NamedTuple):
    """The parts of a term with one bracket opened, and which of them hold each monomial."""

    parts: list[Signed]
    places: dict[Monomial, list[int]]


class Terms:
    """Each right-hand side in canonical form, with definitions and derived parameters written out.

    Args:
        spec: The model.
        fixed: Trees to put in place of some compartments.
    """

    def __init__(self, spec: Spec, fixed: Mapping[str, Node] | None = None) -> None:
        self.spec, system = spec, spec.system
        meanings = {**system.definitions, **spec.derived, **(fixed or {})}
        self.expander = Expander(system.states, meanings, spec.infected)
        for name in (*system.states, *system.parameters):
            self.expander.number_of(name)
        self.of = functools.cache(self.expander)
        """From a tree to its canonical form."""
        self.equations = {name: self.of(node) for name, node in system.equations.items()}
        self._opened = functools.lru_cache(maxsize=4096)(self._indexed_openings)

    @functools.cached_property
    def by_shape(self) -> dict[Monomial, dict[str, Polynomial]]:
        """For each *shape*, or function of the compartments, its coefficient in each equation."""
        found: dict[Monomial, dict[str, Polynomial]] = {}
        for name, equation in self.equations.items():
            for monomial, value in equation.items():
                shape, constant = self.expander.split(monomial)
                found.setdefault(shape, {}).setdefault(name, {})[constant] = value
        return found

    def shape_of(self, name: str) -> Monomial:
        """The shape that is one compartment alone."""
        return ((self.expander.number_of(name), 1),)

    def wording(self, rate: Polynomial, *places: tuple[str, int]) -> Node:
        """A tree for `rate`, in the words of an equation that has it, if those are no longer.

        Each place is a compartment, with the sign that the rate has in its equation.
        """
        options = []
        for name, sign in places:
            self._room = _MOST_OPENED
            found, left = self._pieces((sign, self.spec.system.equations[name]), rate)
            if not left and sum(len(self.of(node)) for _, node in found) > 8:
                return add(found)
            rest, found = self.expander.node(left), _bracketed(found)
            options.append(add([*found, *summands(rest)]))
            if not left:
                options = options[-1:]
                break
        plain = self.expander.node(rate)
        best = min(options, key=lambda node: len(to_text(node)), default=plain)
        return best if len(to_text(best)) <= 1.3 * len(to_text(plain)) + 2 else plain

    def _pieces(self, term: Signed, wanted: Polynomial) -> tuple[list[Signed], Polynomial]:
        """The largest pieces of a typed term that belong to `wanted`, and what is left of that."""
        own = self.of(term[1])
        if own.keys().isdisjoint(wanted) or self._room < 0:
            return [], wanted
        if len(own) <= len(wanted) and contains(wanted, own := scaled(own, term[0])):
            return [(term[0], _with_powers(term[1]))], minus(wanted, own)
        outcomes = []
        for parts, places in self._opened(term):
            self._room -= 1
            found, left = list[Signed](), wanted
            for place in sorted({x for monomial in wanted for x in places.get(monomial, ())}):
                pieces, left = self._pieces(parts[place], left)
                found += pieces
            outcomes.append((found, left))
        return min(outcomes, key=lambda x: (len(x[1]), len(x[0])), default=([], wanted))

    def _indexed_openings(self, term: Signed) -> list[_Opening]:
        found = [_Opening(parts, {}) for parts in self._openings(term)]
        for parts, places in found:
            for place, (_, node) in enumerate(parts):
                for monomial in self.of(node):
                    places.setdefault(monomial, []).append(place)
        return found

    def typed_numbers(self, name: str, monomial: Monomial) -> list[float]:
        """The numbers that were typed in front of one monomial, before they were added up.

        They cannot change what a model means, but they can show that a number hides two rates.
        """

        def numbers(term: Signed, is_whole: bool = False) -> Iterator[float]:
            if is_whole or monomial in self.of(term[1]):
                parts = next(self._openings(term, shares=False), None)
                if parts is None and monomial in self.of(term[1]):
                    yield term[0] * self.of(term[1])[monomial]
                for part in parts or ():
                    yield from numbers(part)

        return list(numbers((1, self.spec.system.equations[name]), is_whole=True))

    def _openings(self, term: Signed, shares: bool = True) -> Iterator[list[Signed]]:
        """The parts of a term, for each way to open one of its brackets or definitions.

        Without `shares`, a bracket such as ``(1 - 0.3)`` stays whole.
        """
        (sign, node), meanings = term, self.expander.meanings
        factors = _factors(node)
        for index, (power, factor) in enumerate(factors):
            match factor:
                case _ if power < 0:
                    continue
                case Sum(parts) if shares or parts[0] != (1, ONE) or any(self.of(factor)):
                    pass
                case Name(name) if name in meanings:
                    parts = ((1, meanings[name]),)
                case Product():
                    parts = ((1, factor),)
                case _:
                    continue
            before, after = factors[:index], factors[index + 1 :]
            yield [(sign * s, multiply([*before, (1, part), *after])) for s, part in parts]


def _factors(node: Node) -> list[Signed]:
    return list(node.factors) if isinstance(node, Product) else [(1, node)]


def _with_powers(node: Node) -> Node:
    """``r*S*S`` becomes ``r*S^2``."""
    counts = Counter(_factors(node)).items()
    if all(count == 1 for _, count in counts):
        return node
    return multiply((power, x if n == 1 else Power(x, number(n))) for (power, x), n in counts)


def _bracketed(pieces: list[Signed]) -> list[Signed]:
    """``b*I - b*I^2 - b*V*I`` becomes ``b*I*(1 - I - V)``."""
    if len(pieces) < 3 or pieces[0][0] < 0 or any(sign > 0 for sign, _ in pieces[1:]):
        return pieces
    first, inside = _factors(pieces[0][1]), list[Signed]([(1, ONE)])
    for sign, node in pieces[1:]:
        factors = Counter[Signed]()
        for power, x in _factors(node):
            if isinstance(x, Power) and x.exponent == number(2):
                factors[power, x.base] += 2
            else:
                factors[power, x] += 1
        if not Counter(first) <= factors:
            return pieces
        inside.append((sign, multiply((factors - Counter(first)).elements())))
    return [(1, multiply([*first, (1, add(inside))]))]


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
        return 0.0 if abs(sum(values)) <= 10 * ROUNDING * sum(map(abs, values)) else sum(values)

    def over_time(self, a: Polynomial) -> list[float]:
        """Its finite values at a few times, or at one if it is constant."""
        times = TIMES[: None if self.is_timed(a) else 1]
        return [x for t in times if math.isfinite(x := self(a, t))]

    def is_timed(self, a: Polynomial) -> bool:
        return any(self.atoms[x].timed for monomial in a for x, _ in monomial)

    def is_negative(self, index: int) -> bool:
        values = [self.atom(index, t) for t in TIMES[: None if self.atoms[index].timed else 1]]
        return min(values) < 0 and not max(values) > 0


class Questions:
    """What has been asked about a model's values, so that another model can be asked the same.

    Where the answers are all the same, so is everything that was concluded from them.
    """

    def __init__(self, values: Valuation) -> None:
        self._values, self._asked = values, list[tuple[Callable[[Valuation], Any], Any]]()
        self.signed: list[Polynomial] = []
        """Constants whose signs, with those of the atoms, settle every answer but the `others`."""
        self.others: list[tuple[Callable[[Valuation], Any], Any]] = []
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
