"""Linear algebra in intervals, and the zeros of equations that it encloses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..arithmetic import (
    ONE,
    PARAMETER,
    STATE,
    ZERO,
    Undecided,
    Value,
    base,
    between,
    dual,
    exactly,
    sign,
    slope,
    total,
)

Vector: TypeAlias = Sequence[Value]
Matrix: TypeAlias = Sequence[Vector]
Equations: TypeAlias = Callable[[Vector], Vector]


def jacobian(f: Equations, x: Vector) -> Matrix:
    f([dual(STATE, y, ONE) for y in x])  # At 0, √(x y) has partial derivatives and no derivative.
    moved = (f([*x[:j], dual(STATE, x[j], ONE), *x[j + 1 :]]) for j in range(len(x)))
    return list(zip(*([slope(y, STATE) for y in column] for column in moved), strict=True))


def solve(matrix: Matrix, right: Vector) -> Vector:
    """The x with matrix·x = right, by Gaussian elimination, which shows the matrix regular."""
    if not matrix:
        return []
    rows = [[*row, y] for row, y in zip(matrix, right, strict=True)]
    (pivot, *top), *rest = sorted(rows, key=lambda x: -base(x[0]).low * base(x[0]).high)
    top = [y / pivot for y in top]
    rest = [[x - first * y for x, y in zip(row, top, strict=True)] for first, *row in rest]
    found = solve([row[:-1] for row in rest], [row[-1] for row in rest])
    return [top[-1] - total(a * x for a, x in zip(top, found, strict=False)), *found]


def zero_near(f: Equations, centre: Vector, radius: Value) -> Vector:
    """The one zero of f in the box X = c (1 ± radius), by the interval Newton test.

    If every matrix in f'(X) is regular and N = c - f'(X)⁻¹ f(c) lies in X, then x ↦ c - A(x)⁻¹ f(c)
    maps X into itself, where A(x) is the mean of f' from c to x. Brouwer's fixed point is a zero of
    f in N, and there is no other in X. If f(c) is exactly 0, then N is the single point c.
    """
    box = [x * between(1 - abs(base(radius).low), 1 + abs(base(radius).low)) for x in centre]
    shift = solve(_slopes(f, box), [*map(base, f(centre))])
    found = [x - y for x, y in zip(centre, shift, strict=True)]
    for inner, outer in zip(map(base, found), map(base, box), strict=True):
        if inner.low < outer.low or inner.high > outer.high:
            raise Undecided("it is not shown that the box holds a solution of its equations")
    return following(f, found)


def following(f: Equations, x: Vector) -> Vector:
    """A zero of f with its derivative -f_x⁻¹ f_p, if a parameter p is being varied."""
    values = f(x)
    if not any(y.level for y in values):
        return x
    slopes = solve(_slopes(f, x), [-slope(y, PARAMETER) for y in values])
    return [dual(PARAMETER, y, dy) for y, dy in zip(x, slopes, strict=True)]


def _slopes(f: Equations, x: Vector) -> Matrix:
    return [[*map(base, row)] for row in jacobian(f, x)]


def characteristic(matrix: Matrix, shift: Value = ZERO) -> list[Value]:
    """The coefficients of det((z + shift) I - matrix), from zⁿ down, by Faddeev and LeVerrier."""
    span = range(len(matrix))
    a = [[matrix[i][j] - shift if i == j else matrix[i][j] for j in span] for i in span]
    coefficients: list[Value] = [ONE]
    m: list[list[Value]] = [[ZERO for _ in span] for _ in span]
    for k in span:
        for i in span:
            m[i][i] += coefficients[-1]
        m = [
            [total(x * row[j] for x, row in zip(a[i], m, strict=True)) for j in span] for i in span
        ]
        coefficients.append(total(m[i][i] for i in span) / exactly(-1 - k))
    return coefficients


def roots_beyond(matrix: Matrix, line: Value) -> int:
    """How many eigenvalues have a real part above `line`, by Routh's array. None is on it."""
    coefficients = characteristic(matrix, line)
    upper, lower, changes = coefficients[::2], coefficients[1::2], 0
    while lower:
        ratio = upper[0] / lower[0]
        changes += sign(ratio) < 0
        upper, lower = (
            lower,
            [x - ratio * y for x, y in zip(upper[1:], [*lower[1:], ZERO], strict=False)],
        )
    return changes
