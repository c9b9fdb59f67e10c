"""Conservation laws, found by elimination on the coefficients of the canonical equations.

A total w·y is conserved if w·f(t, y) = 0 at every state. Different shapes are independent
functions, so that holds exactly when w·c = 0 for the vector c of each shape's coefficients.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..expressions.canonical import ROUNDING, Monomial, collected
from ..expressions.codegen import Array
from .terms import Terms, Valuation

K = TypeVar("K", bound=Hashable)
_FEW = 30


class Coefficients:
    """The equations as a sparse matrix, with a row for each and a column for each shape.

    Args:
        terms: The equations.
        frozen: Whether the time is held at 0. If not, it is part of a shape.
    """

    def __init__(self, terms: Terms, frozen: bool) -> None:
        self.terms, atoms = terms, terms.expander.atoms

        def entry(monomial: Monomial, value: float) -> tuple[Monomial, Monomial, float]:
            varying = [atoms[x].states or (atoms[x].timed and not frozen) for x, _ in monomial]
            shape = tuple(x for x, varies in zip(monomial, varying, strict=True) if varies)
            constant = tuple(x for x in monomial if x not in shape)
            return shape, constant, value

        self.rows = [[entry(*term) for term in a.items()] for a in terms.equations.values()]

    def laws(self, among: Sequence[int], values: Valuation) -> Array:
        """The laws among some compartments at these values, as rows in reduced echelon form."""
        known: dict[Monomial, float] = {}

        def value_of(constant: Monomial) -> float:
            if constant not in known:
                known[constant] = float(np.nan_to_num(values.monomial(constant), nan=np.pi))
            return known[constant]

        rows = (((shape, c * value_of(x)) for shape, x, c in self.rows[i]) for i in among)
        return left_null_space([collected(row) for row in rows])


def left_null_space(rows: Sequence[Mapping[K, float]]) -> Array:
    """A basis of the w with Σ w[i]·rows[i] = 0, in reduced echelon form.

    The rows are reduced from the last to the first, so one that vanishes gives the law that starts
    with it. An entry is 0 if it is rounding beside the numbers that were added up in it.
    """
    counts = Counter(key for row in rows for key in row)
    basis: list[tuple[K, dict[K, float], dict[int, float]]] = []
    laws = []
    for index in reversed(range(len(rows))):
        row, weights = dict(rows[index]), {index: 1.0}
        gross, gross_weights = dict[K, float](), dict[int, float]()
        for pivot, other, theirs in basis:
            if pivot in row:
                factor = row[pivot] / other[pivot]
                _subtract(row, factor, other, gross)
                _subtract(weights, factor, theirs, gross_weights)
        if row and not _is_rounding(row, weights, rows):
            # A pivot that few other rows have keeps the rows short.
            pivot = max(row, key=lambda x: (counts[x] == 1, counts[x] <= _FEW, abs(row[x])))
            basis.append((pivot, row, weights))
        else:
            laws.append(np.bincount([*weights], [*weights.values()], len(rows)))
    found = np.reshape(laws[::-1], (len(laws), len(rows)))
    return np.where(np.isclose(found, found.round(), rtol=1e-11, atol=0), found.round(), found)


def _is_rounding(
    row: Mapping[K, float], weights: Mapping[int, float], rows: Sequence[Mapping[K, float]]
) -> bool:
    """Whether what is left of a row is rounding from earlier rows: the weights cancel it all."""
    if max(map(abs, row.values())) > 1e-6 * max(map(abs, rows[min(weights)].values())):
        return False
    return not collected((x, w * c) for i, w in weights.items() for x, c in rows[i].items())


def _subtract(
    row: dict[K, float], factor: float, other: Mapping[K, float], gross: dict[K, float]
) -> None:
    for key, value in other.items():
        gross[key] = gross.get(key, abs(row.get(key, 0))) + abs(factor * value)
        row[key] = row.get(key, 0) - factor * value
        if abs(row[key]) <= 5 * ROUNDING * gross[key]:
            del row[key]
