"""The equations of a steady state at many vectors of parameters, solved side by side.

States and parameters have a column for each vector, and matrices lie along the last two axes.
Unlike `newton`, this needs a regular Jacobian, and gives NaN for a column that has none. Each
column leaves the iteration as soon as it has converged, so its root does not depend on the others.

>>> solve_each(np.array([[[2.0]], [[0.0]]]), np.ones((2, 1))).tolist()
[[0.5], [nan]]
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..expressions.codegen import Array, Program
from .newton import SteadyState


def solve_each(matrices: Array, vectors: Array) -> Array:
    """The solution of each linear system in a stack, with NaN where its matrix is singular.

    In place of each vector there may be a matrix, whose columns are several right-hand sides.
    """
    if vectors.ndim < matrices.ndim:
        return solve_each(matrices, vectors[..., None])[..., 0]
    try:
        return np.linalg.solve(matrices, vectors)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        solutions = np.full(vectors.shape, np.nan)
        solutions[regular] = solve_each(matrices[regular], vectors[regular])
        return solutions


def eigenvalues_of_each(matrices: Array) -> Array:
    """Those of each matrix in a stack, the largest real part first; NaN if it is not finite."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(matrices.shape[:2], np.nan, complex)
    found[finite] = np.sort_complex(np.linalg.eigvals(matrices[finite]))[:, ::-1]
    return found


@dataclass(frozen=True)
class SteadyStates:
    """A `SteadyState` with other values, which have to conserve the same totals."""

    problem: SteadyState
    p: Array
    origin: Array
    """Whole states, which set the totals and the compartments that the problem does not keep."""

    def columns(self, chosen: Array) -> SteadyStates:
        return replace(self, p=self.p[:, chosen], origin=self.origin[:, chosen])

    def whole(self, x: Array) -> Array:
        y = self.origin.copy()
        y[self.problem.kept] = x
        return y

    @functools.cached_property
    def _only(self) -> list[float] | None:
        """The parameters of a stack of one, for which Python's floats are quicker than arrays."""
        return self.p[:, 0].tolist() if self.p.shape[1] == 1 else None

    def _of(self, program: Program, x: Array) -> Array:
        """The outputs of a program that belong to the compartments of the problem."""
        y, p = self.whole(x), self._only
        outputs = program(0, y[:, 0], p)[:, None] if p else program.over(0, y, self.p)
        return outputs.take(self.problem.kept, axis=0)

    def rates(self, x: Array) -> Array:
        return self._of(self.problem.ode.system.rhs, x)

    def jacobian(self, x: Array) -> Array:
        kept, jacobian = self.problem.kept, self.problem.ode.system.jacobian
        y = self.whole(x)
        whole = (
            jacobian(0, y[:, 0], self._only)[None] if self._only else jacobian.over(0, y, self.p)
        )
        return whole if len(kept) == len(self.origin) else whole[:, kept[:, None], kept]

    def step(self, x: Array, sizes: Array) -> Array:
        """Newton's step from x. The `sizes` of the compartments serve to balance the equations."""
        laws, pivots = self.problem.laws, self.problem.pivots
        residual, jacobian = self.rates(x), self.jacobian(x)
        residual[pivots], jacobian[:, pivots] = laws @ (x - self.origin[self.problem.kept]), laws
        turnover = np.abs(jacobian) @ sizes.T[..., None]
        return solve_each(jacobian / turnover, -residual.T / turnover[..., 0]).T

    def root(self, x: Array, sizes: Array, rtol: float, most_steps: int) -> Array:
        """Where Newton's method leads from x, to within `rtol` of the `sizes` or of itself."""
        x, roots, going = x.copy(), np.full(x.shape, np.nan), np.arange(x.shape[1])
        for _ in range(most_steps):
            change = self.columns(going).step(x, sizes[:, going])
            x += change
            shares = np.abs(change) / np.maximum(np.abs(x), sizes[:, going])
            length = shares.max(axis=0, initial=0)
            roots[:, going[length <= rtol]] = x[:, length <= rtol]
            x, going = x[:, length > rtol], going[length > rtol]
            if not len(going):
                break
        return roots

    def is_at_rest(self, x: Array, tolerance: float, jacobian: Array | None = None) -> Array:
        """Whether each rate is small beside its terms, as `newton.negligible` has it."""
        system, rates = self.problem.ode.system, np.abs(self.rates(x))
        at_rest = rates == 0
        if not at_rest.all():
            slopes = np.abs(self.jacobian(x) if jacobian is None else jacobian)
            slopes[~np.isfinite(slopes)] = 0
            at_rest = rates <= tolerance * np.einsum("cij,jc->ic", slopes, np.abs(x))
        if not at_rest.all():
            at_rest |= rates <= self._of(system.rounding, x)
        return np.asarray(at_rest.all(axis=0))

    def eigenvalues(self, x: Array) -> Array:
        """A row for each column of x, with the conserved totals held."""
        jacobian = self.jacobian(x)
        has_totals = len(self.problem.laws)
        return eigenvalues_of_each(self.problem.restricted(jacobian) if has_totals else jacobian)
