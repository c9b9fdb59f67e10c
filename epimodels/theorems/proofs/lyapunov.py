"""Lyapunov functions, as combinations of the forms that the literature uses.

With u = x/x*, the forms are Volterra's x - x* log x, x itself where x* = 0, the squares (x - x*)²
of compartments and of populations, the further terms of Korobeinikov's integrals for an incidence
that saturates, and a square over a population's size. What -V' may consist of is listed too: terms
w - 1 for products w of the ratios u, multiples of squares, and terms in what is absent.

Both lists are linear, so V' + (what it consists of) = 0 is a linear equation for weights that may
not be negative. Least squares solves it at one set of values, which says what to use. Those
weights are then found exactly, for all values. For several groups they are the matrix-tree weights.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...certificates.proofs.algebra import POSITIVE, Needs
from ...certificates.proofs.limit_sets import LimitSet
from ...certificates.proofs.setting import Setting
from ...certificates.steps import Refused
from ...core.budget import spend
from ...core.expressions.codegen import Array
from ...core.model import Model, spec_of
from ...core.structure.terms import terms_of
from ...rational import Quotient, add_up, all_factors, parts_by, times
from . import floats
from .equilibria import Table, population_totals
from .signs import radii, without

_SETS_OF_VALUES, _TRIES, _MOST_COLUMNS = 24, 12, 700
_NOISE, _LEAST_WEIGHT = 1e-10, 1e-7
"""Columns of length 1 cancel if less than the first is left, and a weight below the second is 0."""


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
        """The factors of the shapes' denominators that hold compartments."""
        needs = (x.argument for x in self.system.needs(self.system.kept) if x.function == "divisor")
        factors = (Quotient(y) for x in needs for y in all_factors(x.top))
        return [x for x in dict.fromkeys(factors) if self.system.reads(x)]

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


class _Dictionary:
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
        self.divisors = [
            x for x in shapes.divisors if self.moves(x) and x not in alone and self.star(x)
        ]
        self.partial = [
            (
                x,
                y,
                self.algebra.at(
                    y, {i: z for i, z in self.target.items() if i not in self.algebra.direct(x)}
                ),
            )
            for x, y in itertools.product(self.present, self.divisors)
            if y not in self.linear_divisors
            and self.algebra.direct(x) < self.algebra.direct(y) & self.system.varying
        ]
        """A compartment, a divisor with others in it, and that with those at the target."""
        self.bases = [*self.present, *self.divisors, *(x for _, _, x in self.partial)]
        totals = population_totals(shapes.setting, shapes.model)
        self.totals = [x for x in dict.fromkeys([*totals, *self.linear_divisors]) if self.moves(x)]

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
            for divisor in (y for y in self.linear_divisors if y != x):
                yield form(f"{gap}^2/({text(divisor)})", False)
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
            usual = [
                none,
                self.unit(x, -1),
                *(_plus(m, self.unit(x, -2)) for m, y in own if y == one),
            ]
            for m in usual if x in self.present else [none]:
                squares |= {(x, _plus(m, d)): x not in self.totals for d in below}
            extra = [self.unit(x)] if self.divisors else []
            for divisor in self.linear_divisors:
                members = [
                    y for y in self.present if self.system.reads(y)[0] in self.system.reads(divisor)
                ]
                extra += [_plus(self.unit(y), self.unit(divisor, -2)) for y in [None, *members]]
            squares |= {(x, m): False for m in extra if (x, m) not in squares}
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
        return floats.Balances(facts).points(positions, _SETS_OF_VALUES, 30, wanted=_SETS_OF_VALUES)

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


def _cancelling(table: Array, leading: Sequence[bool], preference: Array | float = 1.0) -> Array:
    """Weights that are not negative, under which the columns cancel and the leading ones do not
    vanish. All are 0 if there are none. A column with a greater `preference` is tried sooner."""
    table = table / np.linalg.norm(table, axis=0) * preference
    if np.isfinite(table).all():
        with contextlib.suppress(RuntimeError):
            weights, misfit = nnls(np.vstack([table, leading]), np.eye(len(table) + 1)[-1])
            return weights * (misfit < _NOISE) * (weights > _LEAST_WEIGHT)
    return np.zeros(len(leading))


def _supports(
    book: _Dictionary, columns: list[Column], leading: list[Column]
) -> Iterator[list[Column]]:
    """Sets of columns that cancel with positive weights at all the values tried.

    A column whose weight is negative at other values is left out of the next try.
    """
    values, random, start = book.sets_of_values().T, np.random.default_rng(0), 0
    seen: list[list[Column]] = []

    def support_among(some: list[Column], at: Array, preference: Array | float) -> list[Column]:
        with np.errstate(all="ignore"):
            weights = _cancelling(book.table(some, at), [x in leading for x in some], preference)
        return [x for x, w in zip(some, weights, strict=True) if w]

    def negative_among(some: list[Column], at: Array) -> list[Column]:
        with np.errstate(all="ignore"):
            table = book.table(some, at)
            table = np.nan_to_num(table / np.linalg.norm(table, axis=0))
        null = np.linalg.svd(table, full_matrices=False)[2][-1]
        null *= np.sign(null @ [x in leading for x in some])
        return [x for x, w in zip(some, null, strict=True) if w < -_LEAST_WEIGHT]

    banned: list[Column] = []
    for _ in range(_TRIES if len(values) and len(columns) <= _MOST_COLUMNS else 0):
        allowed = [x for x in columns if x not in banned]
        support = support_among(allowed, values[start], random.uniform(1, 3, len(allowed)))
        if not support and not banned:
            return
        banned = banned if support else banned[:-1]
        for index, at in enumerate(values if support else ()):
            if negative := negative_among(support, at):
                start, banned = index, [*banned, negative[random.integers(len(negative))]]
                break
        else:
            if support and support not in seen:
                seen.append(support)
                yield support


def _weights(book: _Dictionary, support: Sequence[Column]) -> list[Quotient] | None:
    """The exact weights, from the coefficient of each product of compartments."""
    algebra, system = book.algebra, book.system
    values = [book.exact(x) for x in support]
    moving = [Counter({x: n for x, n in y.bottom if system.reads(Quotient(x))}) for y in values]
    common = functools.reduce(operator.or_, moving)
    varying = sorted(
        i for y in values for i in algebra.direct(y) if system.reads(Quotient(algebra.ring.gens[i]))
    )
    rows: dict[object, dict[int, Quotient]] = {}
    for k, (value, own) in enumerate(zip(values, moving, strict=True)):
        top = functools.reduce(times, (common - own).elements(), value.top)
        for powers, part in parts_by(
            top, lambda m: tuple(n * (i in varying) for i, n in enumerate(m))
        ).items():
            rows.setdefault(powers, {})[k] = Quotient.reduced(
                part.quo_term((powers, 1)), value.divisors - own
            )
        for i, n in enumerate(support[k].powers if support[k].kind == "mean" else ()):
            rows.setdefault(i, {}).update({k: algebra.number(n)} if n else {})
    waiting, solved = [x for x in rows.values() if x], list[tuple[int, dict[int, Quotient]]]()
    while waiting and len(solved) < len(support) - 1:
        row = min(waiting, key=lambda x: (len(x), sum(len(y.top) for y in x.values())))
        k = min(row, key=lambda j: (j == 0, len(row[j].top), -j))
        scale = -algebra.inverse(row[k])
        solved.append((k, {j: x * scale for j, x in row.items() if j != k}))
        for other in (x for x in waiting if k in x and x is not row):
            factor = other.pop(k)
            for j, x in solved[-1][1].items():
                other[j] = other.get(j, algebra.zero) + factor * x
        waiting = [y for x in waiting if x is not row and (y := {j: z for j, z in x.items() if z})]
    weights = dict.fromkeys({*range(len(support))} - {k for k, _ in solved}, algebra.one)
    for k, row in reversed(solved):
        weights[k] = add_up([algebra.zero, *(x * weights[j] for j, x in row.items())])
    return [weights[k] for k in range(len(support))] if weights[0] == algebra.one else None


def _step(book: _Dictionary, support: Sequence[Column], weights: Sequence[Quotient]) -> Table:
    text, pairs = book.algebra.text, list(zip(support, weights, strict=True))
    used = [
        i for i in range(len(book.bases)) if any(x.kind == "mean" and x.powers[i] for x in support)
    ]
    forms = (
        x.text if w == book.algebra.one else f"({text(w)})*({x.text})"
        for x, w in pairs
        if x.kind == "form"
    )
    return {
        "lyapunov": " + ".join(forms),
        "ratios": [text(book.ratios[i]) for i in used],
        "means": [
            {"weight": text(w), "powers": [x.powers[i] for i in used]}
            for x, w in pairs
            if x.kind == "mean"
        ],
        "squares": [
            {"weight": text(w * book.monomial(x.powers)), "of": x.text}
            for x, w in pairs
            if x.kind == "square"
        ],
    }


def lyapunov_steps(
    shapes: Shapes, limit: LimitSet, names: Sequence[str]
) -> Iterator[tuple[Table, list[Quotient]]]:
    """Steps with a function of some compartments, each with the arguments of its logarithms.

    Where the claim has a function of its own, only its rate is taken apart.
    """
    setting, system, algebra = shapes.setting, shapes.system, shapes.algebra
    book, paper = _Dictionary(shapes, limit, names), setting.statement.lyapunov
    if paper is None:
        forms = sorted(book.forms(), key=lambda x: not x.is_plain)
        leading = [x for x in forms if x.is_plain and x.text.split()[0] in system.infected]
        leading = leading or [x for x in forms if x.is_plain]
    else:
        function = setting.read(limit.context.given(), paper, Needs(), limit.focus)
        forms = leading = [Column("form", book.reduced(system.rate_of(function, Needs())))]
        if system.is_rational(function):
            yield {"lyapunov": None}, []
    every = [*forms, *book.parts()] if leading else []
    for columns in ([x for x in every if x.is_plain], every) if every else ():
        for support in _supports(book, columns, leading):
            with contextlib.suppress(Refused):
                if weights := _weights(book, support):
                    step = _step(book, support, weights)
                    algebra.parsed(step["lyapunov"] or "0", needs := Needs())
                    logs = [
                        x.argument
                        for x in needs
                        if x.function == "log" and system.reads(x.argument)
                    ]
                    singular = [x for x in logs if not limit.context.is_plainly(x, POSITIVE)]
                    yield step | ({} if paper is None else {"lyapunov": None}), singular
