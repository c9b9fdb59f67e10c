"""What the rules ask of matrices: M-matrices, irreducibility, and the criteria of stability."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

from sympy.utilities.iterables import strongly_connected_components

from ...core.budget import OverBudget
from ...core.expressions.rational import Minors, Quotient, add_up
from ..steps import Signs
from .algebra import AT_MOST_0, POSITIVE, Algebra
from .system import Matrix

Demand = Callable[[str, Quotient, Signs], None]
"""What shows a sign, as `Context.show` does."""

_MOST_ROWS = 8  # of a matrix whose principal minors are all added up


def off_diagonal(matrix: Matrix) -> Iterator[tuple[int, int, Quotient]]:
    """The entries that are not 0, each after its row and its column."""
    places = itertools.permutations(range(len(matrix)), 2)
    return ((i, j, matrix[i][j]) for i, j in places if matrix[i][j])


def negated(matrix: Matrix) -> Matrix:
    return [[-x for x in row] for row in matrix]


def times_vector(matrix: Matrix, vector: Sequence[Quotient]) -> list[Quotient]:
    return [add_up([a * x for a, x in zip(row, vector, strict=True)]) for row in matrix]


def blocks_of(matrix: Matrix) -> list[list[int]]:
    """The rows of each irreducible block, the smallest first. They share the eigenvalues."""
    edges = [(i, j) for i, j, _ in off_diagonal(matrix)]
    blocks = map(sorted, strongly_connected_components((range(len(matrix)), edges)))
    return sorted(blocks, key=lambda block: (len(block), block))


def divided_by_m_matrix(
    algebra: Algebra, rows: Matrix, matrix: Matrix, name: str, demand: Demand
) -> Matrix:
    """`rows` times the inverse of a matrix, which has to be a non-singular M-matrix.

    It is one if no entry off its diagonal is positive, and Gaussian elimination has only positive
    pivots. Its eigenvalues then have positive real parts, and its inverse has no negative entry.
    """
    for _, _, x in off_diagonal(matrix):
        demand(f"an entry off the diagonal of {name} is not positive", x, AT_MOST_0)
    size, whole = len(matrix), [*matrix, *rows]
    for k in range(size):  # Operations on the columns turn the matrix into the identity.
        pivots = whole[k]
        demand(f"a pivot of {name} is positive", pivots[k], POSITIVE)
        scale = algebra.inverse(pivots[k])
        for i in (i for i in range(k + 1, len(whole)) if whole[i][k]):
            share = whole[i][k] * scale
            whole[i] = [x - share * y if y else x for x, y in zip(whole[i], pivots, strict=True)]
            whole[i][k] = share
    return whole[size:]


def characteristic(matrix: Matrix) -> list[Quotient]:
    """The coefficients of det(x I - A), from that of the highest power down."""
    if len(matrix) > _MOST_ROWS:
        raise OverBudget
    minors, rows = Minors(negated(matrix)), range(len(matrix))
    return [add_up([*map(minors, itertools.combinations(rows, k))]) for k in range(len(rows) + 1)]


def stability_criteria(matrix: Matrix) -> Iterator[Quotient]:
    """The criteria of Liénard and Chipart: the coefficients, and every second Hurwitz determinant.

    All are positive exactly if every eigenvalue has a negative real part. By continuity, none is
    negative unless an eigenvalue has a positive real part.
    """
    coefficients, size = characteristic(matrix), len(matrix)
    yield from reversed(coefficients[1:])
    padding = [coefficients[0] - coefficients[0]] * size
    padded = [*padding, *coefficients, *padding]
    hurwitz = Minors([padded[size + 1 - i :: 2][:size] for i in range(size)])
    yield from (hurwitz(range(k)) for k in reversed(range(size - 1, 1, -2)))
