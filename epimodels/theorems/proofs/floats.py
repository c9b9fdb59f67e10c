"""Polynomials in floating point, at many points at once. The values only guide a search."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from sympy.polys.rings import PolyElement

from ...certificates.proofs.algebra import NOT_0, NOUGHT
from ...certificates.proofs.signs import Facts
from ...certificates.steps import Fact
from ...core.budget import spend
from ...core.expressions.codegen import Array
from ...core.expressions.rational import Quotient

_LOG_OF_0 = -1e4  # A term that holds a 0 is then lost beside any that does not.
_CLEAR = 1e-9  # A sum has a sign if it is above this share of its largest term.
_SOLVED, _APART = 1e-12, 1e-3  # of log(P/N), for an equation P = N and for an inequality
_LEAD, _SHRINKING = 0.4, 0.8  # The log(P/N) that is aimed at, and its factor from step to step.
_LONGEST_STEP, _DAMPING = 2.0, 1e-10


def variables_in(polynomial: PolyElement) -> list[int]:
    return [i for i, n in enumerate(polynomial.degrees()) if n > 0]


def terms_of(polynomial: PolyElement) -> tuple[Array, Array, Array]:
    """The exponents of each term, the logarithm of its coefficient's size, and its sign."""
    spend(len(polynomial))
    powers = np.array(list(polynomial), dtype=float).reshape(-1, polynomial.ring.ngens)
    sizes = np.array([math.log(abs(int(c))) for c in polynomial.values()])
    return powers, sizes, np.array([1.0 if c > 0 else -1.0 for c in polynomial.values()])


def _scaled(polynomial: PolyElement, points: Array) -> tuple[Array, Array]:
    """The value at each column over that of its largest term, and the logarithm of that term."""
    powers, sizes, signs = terms_of(polynomial)
    logs = powers @ np.log(np.abs(points), where=points != 0, out=np.full(points.shape, _LOG_OF_0))
    logs += sizes[:, None]
    largest = logs.max(axis=0, initial=_LOG_OF_0 / 2)
    return signs @ (np.exp(logs - largest) * (1 - 2 * (powers @ (points < 0) % 2))), largest


def values_of(value: Quotient, points: Array) -> Array:
    """The value at each column of `points`, which has a row for each variable."""
    result, size = _scaled(value.top, points)
    with np.errstate(all="ignore"):
        for factor, power in value.bottom:
            part, part_size = _scaled(factor, points)
            result, size = result / part**power, size - power * part_size
        return result * np.exp(size)


def drawn(facts: Facts, count: int, spread: float, zeros: float = 0.0) -> Array:
    """Points with the signs that the facts allow. A share of `zeros` is 0 where that can be."""
    random, rows = np.random.default_rng(0), range(len(facts.algebra.variables))
    points = np.exp(random.normal(0, spread, (facts.algebra.ring.ngens, count)))
    chances = random.random((2, *points.shape))
    for i, signs in ((i, facts.of_variable(i)) for i in rows):
        if -1 in signs:
            points[i] *= np.where(chances[0, i] < 0.5, -1, 1) if 1 in signs else -1
        if 0 in signs:
            points[i] *= (chances[1, i] >= zeros) & (len(signs) > 1)
    return points


def meeting(items: Iterable[Fact], points: Array) -> Array:
    """The points at which some facts clearly hold."""
    for polynomial, signs in items:
        value, _ = _scaled(polynomial, points)
        is_clear = (np.abs(value) > _CLEAR) | (value == 0)
        if not (points := points[:, is_clear & np.isin(np.sign(value), [*signs])]).size:
            break
    return points


class Balances:
    """Facts P - N ≷ 0 as log(P/N) ≷ 0, which is smooth in the logarithms of the variables' sizes.

    Each variable takes the greatest sign that it may have, apart from 0.
    """

    def __init__(self, facts: Facts) -> None:
        self.items, size = facts.items, facts.algebra.ring.ngens
        allowed = (facts.of_variable(i) for i in range(size))
        self.signs = np.array([max(x) or min(x) for x in allowed], dtype=float)
        self.sides = []
        for polynomial, signs in facts.items:
            powers, sizes, of_terms = terms_of(polynomial)
            of_terms *= (1 - 2 * (powers @ (self.signs < 0) % 2)) * (1 if 1 in signs else -1)
            self.sides.append([(powers[of_terms == x], sizes[of_terms == x]) for x in (1, -1)])

    def points(
        self, positions: Sequence[int], starts: int = 3, steps: int = 16, wanted: int = 1
    ) -> Array:
        """Points at which some of the facts hold, as columns, by the method of Gauss and Newton."""
        none, plain = np.zeros((len(self.signs), 0)), [i for i in positions if self._is_plain(i)]
        for signs, gains in ((self.items[i][1], self.sides[i][0][1]) for i in plain):
            if signs == NOUGHT or (signs != NOT_0 and not len(gains)):
                return none
        spread = np.linspace(0.5, max(2, steps / 12), starts)[:, None]
        z = np.random.default_rng(0).normal(0, spread, (starts, len(self.signs)))
        kinds = [self.items[i][1] for i in positions if i not in plain]
        if not (sides := [side for i in positions if i not in plain for side in self.sides[i]]):
            return (self.signs * np.exp(z)).T
        powers, sizes = (np.concatenate(x) for x in zip(*sides, strict=True))
        used, lengths = np.flatnonzero(powers.any(axis=0)), [len(x) for _, x in sides]
        powers, edges = powers[:, used], np.cumsum([0, *lengths[:-1]])
        is_equation, is_apart = (np.array([x == y for x in kinds]) for y in (NOUGHT, NOT_0))
        for step in range(steps):
            spend(60 + len(sizes) * starts // 20)
            logs = z[:, used] @ powers.T + sizes
            largest = np.maximum.reduceat(logs, edges, axis=1)
            terms = np.exp(logs - np.repeat(largest, lengths, axis=1))
            sums = np.add.reduceat(terms, edges, axis=1)
            values = (largest + np.log(sums)).reshape(starts, -1, 2) @ [1, -1]
            room = np.where(is_apart, np.abs(values), values)
            is_met = np.where(is_equation, np.abs(room) < _SOLVED, room > _APART).all(axis=1)
            if is_met.sum() >= wanted or step == steps - 1:
                break
            slopes = np.add.reduceat(terms[..., None] * powers, edges, axis=1) / sums[..., None]
            lead = max(_LEAD * _SHRINKING**step, 4 * _APART)
            is_active = is_equation | (~is_apart & (values < lead / 2))
            jacobian = (slopes[:, ::2] - slopes[:, 1::2]) * is_active[..., None]
            gaps = (np.where(is_equation, 0, lead) - values) * is_active
            transposed = jacobian.swapaxes(1, 2)
            gram = jacobian @ transposed + _DAMPING * np.eye(len(kinds))
            move = (transposed @ np.linalg.solve(gram, gaps[..., None]))[..., 0]
            z[:, used] += move / np.maximum(
                np.abs(move).max(axis=1, keepdims=True) / _LONGEST_STEP, 1
            )
        return (self.signs * np.exp(z[is_met])).T

    def _is_plain(self, position: int) -> bool:
        """Whether all the terms of a fact have one sign."""
        return not all(len(sizes) for _, sizes in self.sides[position])
