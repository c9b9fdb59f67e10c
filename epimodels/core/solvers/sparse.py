"""Linear solves and runs for a large system in which each equation reads only a few compartments.

Factoring its Jacobian as a dense matrix takes a time that grows as the cube of its size. SuperLU
takes one that grows about as the number of entries that are not 0.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import BDF
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ..expressions.codegen import Array
from ..expressions.derivative import LARGE
from .scipy_solvers import step_by_step

Matrix = Any
"""An `Array`, or a ``csr_array`` in compressed rows, for which SciPy declares no types."""
_WORST_CONDITION = 1e12
"""Beyond this condition number fewer than four digits are left, and a matrix counts as singular."""
_DAMPING = 1e-10
"""The δ of `least_squares`, as a share of the largest entry: well above that entry's rounding."""


def rescaled(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """A dense or sparse matrix, with its rows divided by `rows` or its columns times `columns`."""
    if isinstance(matrix, np.ndarray):
        return matrix * columns if rows is None else matrix / rows[:, None]
    result = matrix.copy()
    if rows is not None:
        result.data /= np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        result.data *= columns[matrix.indices]
    return result


def least_squares(matrix: csr_array, target: Array) -> Array:
    """The shortest d that brings ``matrix @ d`` closest to `target`.

    Unless the matrix A is square and regular, d minimises |A d - target|² + δ²|d|² for a small δ,
    which leaves alone the directions with a singular value below δ. It is taken from an augmented
    system, since the normal equations would square the condition number:

        [ δ I    A  ] [ r ]   [ target ]
        [ Aᵀ   -δ I ] [ d ] = [   0    ].

    >>> least_squares(csr_array([[1.0, 1.0]]), np.array([2.0])).round(6).tolist()
    [1.0, 1.0]
    """
    (height, width), size = matrix.shape, np.abs(matrix.data).max(initial=0)
    if not size:
        return np.zeros(width)
    with contextlib.suppress(RuntimeError):
        if height == width:
            # The solution for a random vector is about as long as 1 over the least singular value.
            solve, probe = _solver(matrix), np.random.default_rng(0).standard_normal(width)
            if size * np.linalg.norm(solve(probe)) < _WORST_CONDITION:
                return solve(target)
    damping = _DAMPING * size
    blocks = [[damping * eye_array(height), matrix], [matrix.T, -damping * eye_array(width)]]
    with contextlib.suppress(RuntimeError):
        return _solver(block_array(blocks))(np.append(target, np.zeros(width)))[height:]
    return np.linalg.lstsq(matrix.toarray(), target, rcond=_DAMPING)[0]


def _solver(matrix: Matrix) -> Callable[[Array], Array]:
    """The function from b to the x with ``matrix @ x = b``, or a `RuntimeError` if it is singular.

    A total or a force of infection makes a long row, which fills the factors if SuperLU takes it as
    a pivot row early on. So it is given the transpose. Long columns are scaled down to be taken
    last, and one step of iterative refinement makes up for the smaller pivots.
    """
    rows = csr_array(matrix, copy=True)
    rows.eliminate_zeros()
    if structural_rank(rows) < rows.shape[0]:
        raise RuntimeError("the matrix is singular.")
    is_long = np.bincount(rows.indices) > LARGE
    weights = np.where(is_long, 2.0**-30, 1.0)
    factors = splu(rescaled(rows, columns=weights).T, relax=1, panel_size=1)

    def solve(b: Array) -> Array:
        x = weights * factors.solve(b, "T")
        return x + weights * factors.solve(b - rows @ x, "T") if is_long.any() else x

    return solve


def rough_run(
    rhs: Callable[[Array], Array],
    jacobian: Callable[[Array], csr_array],
    start: Array,
    times: Array,
    rtol: float,
    atol: Array,
    most_steps: int,
) -> Array:
    """A row for each of `times` that y' = rhs(y) reaches, from `start` at time 0.

    It gives up after `most_steps` from one time to the next. The method is BDF, since LSODA takes
    no sparse Jacobian.
    """
    states, steps = list[Array](), 0
    options = {"rtol": rtol, "atol": atol, "jac": lambda t, y: jacobian(y)}
    run = step_by_step(BDF, lambda t, y: rhs(y), 0, start, times[-1], **options)
    with run as solver, np.errstate(all="ignore"), contextlib.suppress(RuntimeError):
        solver.lu, solver.solve_lu = _solver, operator.call
        while solver.status == "running" and steps < most_steps and solver.h_abs > 0:
            solver.step()
            steps += 1
            while len(states) < len(times) and times[len(states)] <= solver.t:
                states.append(solver.dense_output()(times[len(states)]))
                steps = 0
    return np.reshape(states, (len(states), len(start)))
