"""Polynomials in floating point, at many points at once. The values only guide a search."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from sympy.polys.rings import PolyElement

from ...certificates.proofs.signs import Facts
from ...certificates.steps import Fact
from ...core.budget import spend
from ...core.expressions.codegen import Array
from ...rational import Quotient

_LOG_OF_0 = -1e4  # A term that holds a 0 is then lost beside any that does not.
_CLEAR = 1e-9  # A sum has a sign if it is above this share of its largest term.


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
