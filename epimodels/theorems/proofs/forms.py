"""The forms of which a Lyapunov function may consist, and the parts of which its loss may.

With u = x/x*, the forms are Volterra's x - x* log x, x itself where x* = 0, the squares (x - x*)²
of compartments and populations, and the further terms of Korobeinikov's integrals for an incidence
that saturates. The parts of -V' are terms w - 1 for products w of the ratios u, multiples of
squares, and terms in what is absent. The terms of the equations say which products to list.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...certificates.proofs.algebra import Needs
from ...certificates.proofs.limit_sets import LimitSet
from ...certificates.proofs.setting import Setting
from ...core.budget import spend
from ...core.expressions.codegen import Array
from ...core.expressions.rational import Quotient, add_up, all_factors
from ...core.model import Model, spec_of
from ...core.structure.terms import terms_of
from . import floats
from .equilibria import population_totals
from .signs import radii, without

_SETS_OF_VALUES, _STEPS = 24, 30


class Shapes:
    """The equations as sums of a constant coefficient times a shape in the compartments."""

    def __init__(self, setting: Setting, model: Model) -> None:
        self.setting, self.system, self.algebra, self.model = (
            setting,
            setting.system,
            setting.algebra,
            model,
        )

    @functools.cached_property
    def columns(self) -> dict[Quotient, dict[str, Quotient]]:
        """For each shape, its coefficient in the equation of each compartment that has it."""
        terms, found = terms_of(spec_of(self.model)), dict[Quotient, dict[str, Quotient]]()

        def read(polynomial: object) -> Quotient:
            return self.algebra.read(terms.expander.node(polynomial), Needs())  # type: ignore[arg-type]

        for shape, column in terms.by_shape.items():
            values = {x: read(column[x]) for x in self.system.kept if x in column}
            if values := {x: y for x, y in values.items() if y}:
                found[read({shape: 1})] = values
        return found

    @functools.cached_property
    def divisors(self) -> list[Quotient]:
        return self.system.divisors(self.system.kept)

    def terms_of(self, total: Quotient) -> dict[Quotient, Quotient]:
        """The coefficient of each shape in the rate of a weighted sum."""
        weights = {x: self.system.slope(total, x, Needs()) for x in self.system.reads(total)}
        parts = {
            s: [y * weights[x] for x, y in c.items() if x in weights]
            for s, c in self.columns.items()
        }
        return {shape: x for shape, y in parts.items() if y and (x := add_up(y))}


Powers = tuple[int, ...]


class Column(NamedTuple):
    """A form in V, or a part of -V', which holds the ratios to some `powers`."""

    kind: str
    """ "form", "mean", "square" or "rest"."""
    factor: Quotient
    """The rate of a form, the root of a square, or a product of what is absent."""
    powers: Powers = ()
    text: str = ""
    is_plain: bool = True


class Dictionary:
    """The columns for one limit set."""

    def __init__(self, shapes: Shapes, limit: LimitSet, names: Sequence[str]) -> None:
        assert limit.focus is not None
        self.shapes, self.system, self.algebra = shapes, shapes.system, shapes.algebra
        self.limit, self.target, self.names = limit, limit.focus.state, names
        self.context = limit.context.given()
        self.context.eliminate("")
        self.reduced = functools.cache(self.context.reduced)
        alone = [x for x in (self.algebra[x] for x in names) if self.moves(x)]
        self.absent = [x for x in alone if not self.star(x)]
        self.present = [x for x in alone if self.star(x)]
        divisors = (x for x in shapes.divisors if x not in alone)
        self.divisors = [x for x in divisors if self.moves(x) and self.star(x)]
        self.partial = [*self._partial_divisors()]
        self.bases = [*self.present, *self.divisors, *(x for _, _, x in self.partial)]
        totals = population_totals(shapes.setting, shapes.model)
        self.totals = [x for x in dict.fromkeys([*totals, *self.linear_divisors]) if self.moves(x)]

    def _partial_divisors(self) -> Iterator[tuple[Quotient, Quotient, Quotient]]:
        """A compartment, a divisor with others in it, and that with those at the target."""
        for x, divisor in itertools.product(self.present, self.divisors):
            own, held = self.algebra.direct(x), self.algebra.direct(divisor) & self.system.varying
            if own < held and divisor not in self.linear_divisors:
                yield x, divisor, self.algebra.at(divisor, {i: self.target[i] for i in held - own})

    @property
    def linear_divisors(self) -> list[Quotient]:
        origin = self.system.state((x, self.algebra.zero) for x in self.system.kept)
        return [x for x in self.divisors if x.top.is_linear and not self.algebra.at(x, origin)]

    def moves(self, value: Quotient) -> bool:
        return not self.system.is_constant(self.reduced(value))

    def star(self, value: Quotient) -> Quotient:
        return self.algebra.at(value, self.target)

    def unit(self, base: Quotient | None, power: int = 1) -> Powers:
        return tuple(power * (x == base) for x in self.bases)

    def powers_of(self, shape: Quotient) -> tuple[Powers, Quotient]:
        """A shape as ratios to some powers, times what is absent."""
        counts, rest = dict.fromkeys(self.bases, 0), self.algebra.one
        pairs = [*((x, 1) for x in all_factors(shape.top)), *((x, -n) for x, n in shape.bottom)]
        for factor, n in ((Quotient(x), n) for x, n in pairs):
            if factor in counts:
                counts[factor] += n
            elif factor in self.absent and n > 0:
                rest *= factor
        return tuple(counts.values()), rest

    def forms(self) -> Iterator[Column]:
        text = self.algebra.text

        def form(written: str, is_plain: bool) -> Column:
            rate = self.system.rate_of(self.algebra.parsed(written, Needs()), Needs())
            return Column("form", self.reduced(rate), text=written, is_plain=is_plain)

        for x in [*self.present, *self.absent, *self.linear_divisors]:
            logarithm = f" - ({text(self.star(x))})*log({text(x)})" if self.star(x) else ""
            yield form(text(x) + logarithm, x not in self.divisors)
        for x in [*self.present, *self.absent, *self.totals]:
            gap = f"({text(x - self.star(x))})"
            yield form(f"{gap}^2", False)
            if any(y.top.degree(x.top) > 1 for y in self.divisors if x in self.present):
                yield form(f"{gap}^2*(2*{text(x)} + {text(self.star(x))})", False)

    def parts(self) -> Iterator[Column]:
        one, none = self.algebra.one, self.unit(None)
        below = [none, *(self.unit(x, -1) for x in self.divisors)]
        monomials = {(self.unit(x, n), one) for x in self.bases for n in (1, -1)}
        squares = dict[tuple[Quotient, Powers], bool]()
        for x in [*self.present, *self.absent, *self.totals]:
            own = [self.powers_of(shape) for shape in self.shapes.terms_of(x)]
            monomials |= {(_plus(m, self.unit(x, n)), rest) for m, rest in own for n in (0, -1)}
            usual = [none, self.unit(x, -1)]
            usual += [_plus(m, self.unit(x, -2)) for m, rest in own if rest == one]
            for m in usual if x in self.present else [none]:
                squares |= {(x, _plus(m, d)): x not in self.totals for d in below}
            if self.divisors:
                squares.setdefault((x, self.unit(x)), False)
        for x, whole, part in self.partial:
            over = _plus(self.unit(whole, -1), self.unit(part, -1))
            monomials |= {(_plus(self.unit(part), self.unit(x, -1)), one)}
            monomials |= {(_plus(self.unit(whole), self.unit(part, -1)), one)}
            others = (y for y in self.present if y != x)
            squares |= {(y, m): False for y in others for m in (over, _plus(over, self.unit(x)))}
        for m, rest in sorted(monomials, key=lambda x: (x[0], self.algebra.text(x[1]))):
            if rest != one:
                yield Column("rest", self.reduced(rest), m)
            elif any(m):
                yield Column("mean", one, m)
        for (x, m), is_plain in squares.items():
            gap = x - self.star(x)
            yield Column("square", self.reduced(gap), m, self.algebra.text(gap), is_plain)

    @functools.cached_property
    def ratios(self) -> list[Quotient]:
        return [x * self.algebra.inverse(self.star(x)) for x in self.bases]

    def monomial(self, powers: Powers) -> Quotient:
        pairs = zip(self.ratios, powers, strict=True)
        factors = (x**n if n > 0 else self.algebra.inverse(x) ** -n for x, n in pairs if n)
        return math.prod(factors, start=self.algebra.one)

    def exact(self, column: Column) -> Quotient:
        if column.kind == "form":
            return column.factor
        monomial = self.reduced(self.monomial(column.powers))
        if column.kind == "mean":
            return monomial - self.algebra.one
        return monomial * column.factor ** (2 if column.kind == "square" else 1)

    def sets_of_values(self) -> Array:
        """Values of the constants that meet their conditions, as columns."""
        facts, states = self.context.facts, self.system.varying
        positions = without(facts, [*states, *radii(self.algebra)])
        return floats.Balances(facts).points(
            positions, _SETS_OF_VALUES, _STEPS, wanted=_SETS_OF_VALUES
        )

    def table(self, columns: Sequence[Column], values: Array) -> Array:
        """The columns at states around the target, above the rows that balance the logarithms."""
        count, places = len(columns) + 20, self.algebra.places
        spend(20 * count * len(columns) // 100)
        points = np.repeat(values[:, None], count, axis=1)
        factors = np.exp(np.random.default_rng(0).uniform(-1.5, 1.5, points.shape))
        for name in self.system.kept:
            star = self.reduced(self.target[places[name]])
            centre = floats.values_of(star, values[:, None]) if star else 1.0
            points[places[name]] = centre * factors[places[name]]
        at = functools.cache(lambda x: floats.values_of(x, points))
        ratios, found = np.array([at(self.reduced(x)) for x in self.ratios]).reshape(-1, count), []
        for kind, factor, powers, *_ in columns:
            size = 1.0 if kind == "form" else (ratios.T ** np.array(powers)).prod(axis=1)
            found.append(size * at(factor) ** (2 if kind == "square" else 1) - (kind == "mean"))
        table = np.array(found).T
        table /= np.linalg.norm(table, axis=1, keepdims=True)
        balance = [x.powers if x.kind == "mean" else self.unit(None) for x in columns]
        return np.vstack([table, np.array(balance, float).reshape(len(columns), -1).T])


def _plus(a: Powers, b: Powers) -> Powers:
    return tuple(map(sum, zip(a, b, strict=True)))
