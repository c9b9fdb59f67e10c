"""The accounts that the rules of pairing keep, and what they may ask about a coefficient.

The moves and what is left always add up to the equations: a rule that adds a move also calls
`Ledger.take` at each of its ends. The rules share a few words:

- A shape *holds* the compartments above its line. One that is a compartment alone is *linear*, and
  that compartment is its *owner*. Its coefficient is then a rate per head.
- A term of a coefficient is *named* if it has a parameter, and is otherwise a *plain* number. That
  γ stands in two equations is evidence of a flow. That 0.1 does may be chance.
- A *part* of a coefficient is one rate in it, as `Ledger.parts` cuts them.
- The *passive* compartments are the uninfected accumulators, on which nothing else depends.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from ...expressions.polynomials import (
    ROUNDING,
    Monomial,
    Polynomial,
    agree,
    common_factor,
    contains,
    divides,
    minus,
    plus,
    scaled,
    times,
)
from ...model.spec import Spec
from ..terms import Terms
from ..valuation import Questions

_LARGEST_FRACTION = 1.01
"""The greatest initial value of a model in fractions, with a margin for rounded values."""


class Doubt(NamedTuple):
    """A guess about what one compartment gains. `about` is "transfer" or "infection"."""

    about: str
    compartment: str
    is_remote: bool = False
    """The equations allow the other reading, but nothing in them suggests it. So it is worth no
    warning, and is only tried before a claim is said to fail."""


class Whole(NamedTuple):
    """A population whose susceptibles have no equation, and are its total less the `members`."""

    members: frozenset[str]
    total: str | None
    """The compartment that holds the total, unless that is a constant."""


@dataclass(eq=False)
class Move:
    """A `Flow` whose rate is still in canonical form."""

    source: str | None
    target: str | None
    rate: Polynomial
    shape: Monomial | None = None
    """That of all its terms, if they have one."""
    conversion: Polynomial | None = None
    counters: tuple[str, ...] = ()
    consumed: list[str] = field(default_factory=list)
    """Other compartments that lose one each time, as the virus does that enters a cell."""


class Ledger:
    """The `moves` that have been found in some equations, and the terms that are left.

    Args:
        spec: The model.
        terms: Its equations.
        values: The only way by which its values may be consulted.
        reversed_doubts: The guesses that are to go the other way.
    """

    def __init__(
        self, spec: Spec, terms: Terms, values: Questions, reversed_doubts: Collection[Doubt]
    ) -> None:
        self.terms, self.values, self.passive = terms, values, terms.accumulators
        self.infected, self.reversed = set(spec.infected), reversed_doubts
        self.homes = {name: x for x in (spec.populations or {}).values() for name in x.names}
        """The population of each compartment that ``[populations]`` lists."""
        self.holds = functools.cache(terms.expander.holds)
        self.whole = terms.by_shape
        """Each coefficient as the equations have it, by its shape and its compartment."""
        self.rest = {shape: dict(table) for shape, table in self.whole.items()}
        """What is left of each coefficient."""
        self.owners = {terms.shape_of(name): name for name in spec.compartments}
        self.shapes: dict[str, list[Monomial]] = {name: [] for name in spec.compartments}
        for shape, table in self.whole.items():
            for name in table:
                self.shapes[name].append(shape)
        constants = [x for table in self.whole.values() for a in table.values() for x in a]
        self.unit = common_factor(constants)
        """A factor of every term, such as a unit of time, which says nothing about any of them."""
        self.moves: list[Move] = []
        self.doubts: dict[Doubt, None] = {}
        self.drawn: dict[tuple[Monomial, str], Polynomial] = {}
        """What transfers have drawn from the losses of a compartment, under other names."""
        self.left_out: dict[str, Polynomial] = {}
        """For a compartment whose susceptibles are left out, the size of its population."""
        self.wholes: dict[Whole, None] = {}

    def original(self, shape: Monomial, name: str) -> Polynomial:
        """The coefficient of a shape in the equation of `name`."""
        return self.whole.get(shape, {}).get(name, {})

    def left(self, shape: Monomial, name: str) -> Polynomial:
        """What is left of that coefficient."""
        return self.rest.get(shape, {}).get(name, {})

    def losses(self, shape: Monomial, name: str) -> Polynomial:
        """The losses that are left in that coefficient, less what has been `drawn` from them."""
        drawn = self.drawn.get((shape, name), {})
        return plus(*self.signed(minus(self.left(shape, name), drawn), -1), drawn)

    def per_head(self, move: Move) -> Polynomial:
        """The coefficient of a move that has one shape."""
        return {times(x, move.shape or (), -1): value for x, value in move.rate.items()}

    def take(self, shape: Monomial, name: str, part: Polynomial) -> None:
        """Subtract from a coefficient a `part` that a move accounts for."""
        whole = self.original(shape, name)
        if name not in self.rest.setdefault(shape, {}):
            self.shapes[name].append(shape)
        left = minus(self.left(shape, name), part).items()
        self.rest[shape][name] = {x: c for x, c in left if abs(c) > ROUNDING * abs(whole.get(x, 0))}

    def guess(self, doubt: Doubt, usual: bool) -> bool:
        """Record a doubt. The answer is the `usual` one, unless that doubt is reversed."""
        self.doubts[doubt] = None
        return usual != (doubt in self.reversed)

    def is_named(self, monomial: Monomial) -> bool:
        """Whether it has a parameter by which it can be recognised in another equation."""
        return not divides(monomial, self.unit)

    def parts(self, a: Polynomial) -> list[Polynomial]:
        """A coefficient cut into rates: ``g - p*g`` is one, and ``b - m`` is two."""
        groups = {x: [x] for x in a}
        signs = {x: self.values.sign_of_term(x, value) for x, value in a.items()}
        for x, y in itertools.permutations(a, 2) if len(set(signs.values())) > 1 else ():
            if signs[x] != signs[y] and groups[x] is not groups[y] and self.is_multiple(a, x, a, y):
                groups |= dict.fromkeys(joined := groups[x] + groups[y], joined)
        distinct = {id(group): group for group in groups.values()}
        return [{x: a[x] for x in group} for group in distinct.values()]

    def is_multiple(self, a: Polynomial, x: Monomial, b: Polynomial, y: Monomial) -> bool:
        """Whether the term y of `b` is visibly the term x of `a` times something."""
        return divides(x, y) and (self.is_named(x) or agree(abs(a[x]), abs(b[y])))

    def signed(self, a: Polynomial, sign: int) -> list[Polynomial]:
        """The `parts` that are gains, with the `sign` 1, or losses, with -1."""
        return [part for part in self.parts(a) if self.values.sign(part) == sign]

    def gains_otherwise(self, name: str, shape: Monomial) -> bool:
        """Whether the equation of `name` has a gain of any other shape."""
        return any(self.signed(self.original(x, name), 1) for x in self.shapes[name] if x != shape)

    def loses(self, name: str, rate: Polynomial) -> bool:
        """Whether every term of `rate` is a loss in the equation of `name`."""
        return contains(self.terms.equations[name], scaled(rate, -1))

    def lessens_a_gain(self, a: Polynomial, loss: Polynomial) -> bool:
        """Whether a `loss` in a coefficient only seems one, as -p*β does in a gain of (1 - p)*β."""
        return any(contains(x, loss) for x in self.signed(a, 1))

    def birth(self, shape: Monomial, name: str, part: Polynomial) -> None:
        """Make a move from outside of part of a coefficient."""
        self.take(shape, name, part)
        self.moves.append(Move(None, name, scaled(part, 1, shape), shape))

    def is_turnover(self, loss: Polynomial, besides: str = "") -> bool:
        """Whether the uninfected, `besides` one, are born or die at this rate per head too."""
        uninfected = (
            x for x in self.owners.items() if x[1] not in self.infected and x[1] != besides
        )
        return any(contains(self.original(shape, x), loss) for shape, x in uninfected)

    @functools.cached_property
    def in_fractions(self) -> bool:
        """Whether the compartments seem to be fractions of a whole."""
        return self.values.ask(lambda x: max(x.initial.values()) <= _LARGEST_FRACTION)
