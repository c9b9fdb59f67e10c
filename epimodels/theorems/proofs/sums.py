"""Sums of multiples of facts and of squares that are evidently false.

Take a fact p ≥ 0. Each of its positive terms m has to be cancelled, by a multiple of another fact
that has a negative term there, or by a square: if p has negative terms a and b with a b = m², then
a + b - 2 m is one. Linear programming finds how much of each is needed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import dok_array
from sympy.polys.rings import PolyElement

from ...certificates.proofs.algebra import NOT_0, NOUGHT
from ...certificates.proofs.signs import Facts
from ...core.budget import spend
from ...core.expressions.rational import Quotient
from .floats import variables_in

_MOST_PAIRS, _MOST_MULTIPLES = 40_000, 3000  # of terms, and columns of the linear program
_MOST_FACTS, _MOST_LOSSES = 4, 40  # that are tried as p, and of another fact's terms
_LARGEST_DENOMINATOR = 10_000  # of a size, which the program gives in floating point

Part = tuple[PolyElement, int | PolyElement]
"""A multiplier, and the position of a fact or the root of a square."""


def sums(facts: Facts) -> Iterator[list[Any]]:
    """Steps ``add`` that give a contradiction, or a new equation."""
    signed = []
    for i, (polynomial, signs) in enumerate(facts.items):
        if signs != NOT_0 and all(-1 not in facts.of_variable(j) for j in variables_in(polynomial)):
            signed += [(i, x) for x in (1, -1) if x in signs or signs == NOUGHT]
    for position, sign in sorted(signed, key=lambda x: -len(facts.items[x[0]][0]))[:_MOST_FACTS]:
        main = facts.items[position][0] * sign
        parts = _parts(facts, main, [x for x in signed if x[0] != position])
        sizes = _sizes(main, [x * y for (x, _), y in parts.items()]) if parts else None
        if sizes is None:
            continue
        whole, text = math.lcm(*(x.denominator for x in sizes)), facts.algebra.text
        terms: list[Any] = [[str(sign * whole), position]]
        for (multiplier, of), size in zip(parts, sizes, strict=True):
            if size:
                name = of if isinstance(of, int) else text(Quotient(of))
                terms.append([text(Quotient(multiplier * int(size * whole))), name])
        after = facts.after(["add", terms])
        if after.is_contradictory or NOUGHT in (y for _, y in {*after.items} - {*facts.items}):
            yield ["add", terms]


def _parts(
    facts: Facts, main: PolyElement, others: list[tuple[int, int]]
) -> dict[Part, PolyElement]:
    """What could cancel a positive term of `main`. The `others` are positions with signs."""
    ring, parts = main.ring, dict[Part, PolyElement]()
    gains, losses = ([m for m, c in main.items() if c * sign > 0] for sign in (1, -1))
    if len(gains) * len(losses) > _MOST_PAIRS:
        return {}
    spend(len(gains) * len(losses))
    for m, a in itertools.product(gains, losses):
        b = tuple(2 * i - j for i, j in zip(m, a, strict=True))
        if a < b and main.get(b, 0) < 0:
            common = tuple(map(min, a, b))
            root = ring({ring.monomial_div(m, common): 1}) - ring({ring.monomial_div(a, common): 1})
            root = root.quo_term((root.tail_degrees(), 1))
            parts[ring({common: 1}), root] = root**2
    for position, sign in others:
        other = facts.items[position][0]
        its_losses = [m for m, c in other.items() if c * sign < 0][:_MOST_LOSSES]
        spend(len(gains) * len(its_losses))
        for shift in itertools.starmap(ring.monomial_div, itertools.product(gains, its_losses)):
            if shift is not None:
                parts[ring({shift: sign}), position] = other
    return parts if len(parts) <= _MOST_MULTIPLES else {}


def _sizes(main: PolyElement, parts: list[PolyElement]) -> list[Fraction] | None:
    """Non-negative multiples of the `parts` that leave no term of `main` positive."""
    rows = {m: i for i, m in enumerate(dict.fromkeys(itertools.chain(main, *parts)))}
    spend(1000 + 3 * sum(map(len, parts)))
    matrix, room = dok_array((len(rows), len(parts))), np.zeros(len(rows))
    try:
        for column, part in enumerate(parts):
            for m, c in part.items():
                matrix[rows[m], column] = float(c)
        room[: len(main)] = [-float(c) for c in main.values()]
    except OverflowError:
        return None
    found = linprog(np.linspace(1, 2, len(parts)), matrix, room, method="highs-ds")
    return (
        [Fraction(x).limit_denominator(_LARGEST_DENOMINATOR) for x in found.x]
        if found.success
        else None
    )
