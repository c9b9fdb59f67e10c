"""A model's equations as canonical terms, and a way to word each rate that is found in them.

A term is a *coefficient* in the parameters and the time, times a *shape* in the compartments. So
each equation is fᵢ = Σₛ cᵢₛ·s over the shapes s, and the model is the table of the cᵢₛ. For an SIR
model with I′ = λS − (γ + μ)I and λ = βI/N, that table is

            S·I       I
    S′     −β/N
    I′      β/N     −γ − μ
    R′                γ

Whatever is decided about a model is decided from this table: `pairing` matches the entries of a
column, and `conservation` finds the sums of rows that vanish. How the equations were typed is
consulted only where the table leaves a choice, as in `Terms.typed_numbers`, and for the wording of
a rate, so that a report says ``lambda*S`` where the paper does:

>>> from epimodels.core.expressions.parser import parse
>>> from epimodels.core.model import Model, spec_of
>>> model = Model(
...     {"S": 99, "I": 1, "R": 0},
...     {"beta": 3, "gamma": 1, "mu": 0.1, "N": 100},
...     {"S": "-lambda*S", "I": "lambda*S - (gamma + mu)*I", "R": "gamma*I"},
...     definitions={"lambda": "beta*I/N"},
... )
>>> terms = terms_of(spec_of(model))
>>> column = terms.by_shape[terms.shape_of("I")]
>>> {name: to_text(terms.expander.node(entry)) for name, entry in column.items()}
{'I': '-gamma - mu', 'R': 'gamma'}
>>> to_text(terms.wording(terms.of(parse("S*I*beta/N")), ("I", 1)))
'lambda*S'
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from ..expressions.canonical import Expander
from ..expressions.polynomials import Monomial, Polynomial, contains, grouped, minus, scaled
from ..expressions.tree import (
    ONE,
    Name,
    Node,
    Power,
    Product,
    Sum,
    add,
    factors_of,
    multiply,
    number,
    summands,
    to_text,
)
from ..model.spec import Spec, System
from .chances import Chances

Signed = tuple[int, Node]
Trees = Iterable[tuple[str, Node]]

_MOST_OPENED = 3000  # brackets, in search of one wording


def terms_of(spec: Spec, fixed: Mapping[str, Node] | None = None, derive: bool = True) -> Terms:
    """The canonical equations, which models share when they differ only in their values.

    Without `derive`, a derived parameter is not written out.
    """
    derived, replaced = (tuple(x.items()) for x in (spec.derived if derive else {}, fixed or {}))
    return _shared_terms(spec.system, spec.infected, derived, replaced)


class Terms:
    """Each right-hand side in canonical form, with definitions and derived parameters written out.

    Args:
        system: The dynamics.
        infected: The infected compartments.
        derived: The parameters that follow from others, with their trees.
        fixed: Trees to put in place of some compartments.
    """

    def __init__(
        self, system: System, infected: Iterable[str], derived: Trees, fixed: Trees
    ) -> None:
        self.system, self.derived = system, dict(derived)
        meanings = {**system.definitions, **self.derived, **dict(fixed)}
        self.expander = Expander(system.states, meanings, set(infected))
        for name in (*system.states, *system.parameters):
            self.expander.number_of(name)
        expanded = functools.cache(self.expander)
        of_infected = (x for name, x in system.equations.items() if name in self.expander.infected)
        chances = Chances(self.expander, map(expanded, of_infected))
        self.of = functools.cache(lambda node: chances.whole(expanded(node)))
        """From a tree to its canonical form."""
        self.equations = {name: self.of(node) for name, node in system.equations.items()}
        self._opened = functools.lru_cache(maxsize=4096)(self._indexed_openings)

    @functools.cached_property
    def accumulators(self) -> dict[str, None]:
        """The uninfected compartments that no equation reads, but those of other accumulators."""
        atoms = self.expander.atoms
        reads = {
            name: {x for atom in {i for term in a for i, _ in term} for x in atoms[atom].states}
            for name, a in self.equations.items()
        }
        while not (read := set().union(*reads.values())) >= reads.keys():
            reads = {name: inputs for name, inputs in reads.items() if name in read}
        return {
            x: None for x in self.equations if x not in reads and x not in self.expander.infected
        }

    @functools.cached_property
    def by_shape(self) -> dict[Monomial, dict[str, Polynomial]]:
        """For each *shape*, or function of the compartments, its coefficient in each equation."""
        found: dict[Monomial, dict[str, Polynomial]] = {}
        for name, equation in self.equations.items():
            for shape, coefficient in self.expander.by_shape(equation).items():
                found.setdefault(shape, {})[name] = coefficient
        return found

    def shape_of(self, name: str) -> Monomial:
        """The shape that is one compartment alone."""
        return ((self.expander.number_of(name), 1),)

    def wording(self, rate: Polynomial, *places: tuple[str, int]) -> Node:
        """A tree for `rate`, in the words of an equation that has it, unless those are far longer.

        Each place is a compartment, with the sign that the rate has in its equation. Brackets and
        definitions are opened only as far as it takes to part the rate from the rest.
        """
        options = []
        for name, sign in places:
            self._room = _MOST_OPENED
            found, left = self._pieces((sign, self.system.equations[name]), rate)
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

    def _indexed_openings(
        self, term: Signed
    ) -> list[tuple[list[Signed], dict[Monomial, list[int]]]]:
        """Each of the `_openings`, with the places of the parts that hold each monomial."""
        return [
            (parts, grouped((x, i) for i, (_, node) in enumerate(parts) for x in self.of(node)))
            for parts in self._openings(term)
        ]

    def typed_numbers(self, name: str, monomial: Monomial) -> list[float]:
        """The numbers that were typed in front of one monomial, before they were added up.

        They cannot change what a model means, but they can show that a number hides two rates:
        ``0.2*I - I`` is −0.8·I, and was typed as a birth and a death.
        """

        def numbers(term: Signed, is_whole: bool = False) -> Iterator[float]:
            if is_whole or monomial in self.of(term[1]):
                parts = next(self._openings(term, shares=False), None)
                if parts is None and monomial in self.of(term[1]):
                    yield term[0] * self.of(term[1])[monomial]
                for part in parts or ():
                    yield from numbers(part)

        return list(numbers((1, self.system.equations[name]), is_whole=True))

    def _openings(self, term: Signed, shares: bool = True) -> Iterator[list[Signed]]:
        """The parts of a term, for each way to open one of its brackets or definitions.

        Without `shares`, a bracket such as ``(1 - 0.3)`` stays whole.
        """
        (sign, node), meanings = term, self.expander.meanings
        factors = factors_of(node)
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


_shared_terms = functools.lru_cache(maxsize=64)(Terms)


def _with_powers(node: Node) -> Node:
    """``r*S*S`` becomes ``r*S^2``."""
    counts = Counter(factors_of(node)).items()
    if all(count == 1 for _, count in counts):
        return node
    return multiply((power, x if n == 1 else Power(x, number(n))) for (power, x), n in counts)


def _bracketed(pieces: list[Signed]) -> list[Signed]:
    """``b*I - b*I^2 - b*V*I`` becomes ``b*I*(1 - I - V)``."""
    if len(pieces) < 3 or pieces[0][0] < 0 or any(sign > 0 for sign, _ in pieces[1:]):
        return pieces
    first, inside = factors_of(pieces[0][1]), list[Signed]([(1, ONE)])
    for sign, node in pieces[1:]:
        factors = Counter[Signed]()
        for power, x in factors_of(node):
            if isinstance(x, Power) and x.exponent == number(2):
                factors[power, x.base] += 2
            else:
                factors[power, x] += 1
        if not Counter(first) <= factors:
            return pieces
        inside.append((sign, multiply((factors - Counter(first)).elements())))
    return [(1, multiply([*first, (1, add(inside))]))]
