"""Newton's method, and the equations that a steady state solves.

To solve f(x) = 0, Newton's method replaces f by its tangent at x, and goes to the zero of that:

    J(x) d = -f(x),    x ← x + d.

`newton` is the loop and `newton_step` the linear solve. Every iteration on one set of values runs
through them, outside the compiled solvers, and `stacked_newton` is for many sets at once. The
callers differ in their coordinates, which they choose to keep a compartment positive or to resolve
a small one, and so each passes its own step.

>>> found = newton(lambda x: x - (x**2 - 2) / (2 * x), np.ones(1), lambda x: 1e-12 * x, 20)
>>> found.converged, found.x.round(12).tolist()
(True, [1.414213562373])
"""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, diags_array, vstack

from ..expressions.codegen import Array
from ..expressions.derivative import LARGE
from ..model import ODE
from .sparse import Matrix, least_squares, rescaled
from .stability import spectrum

RCOND = 1e-14
"""A singular value below this share of the largest is rounding, and Newton's step ignores it."""
SOLVED = 1e-9
"""An equation is solved if its residual is below this share of its terms. It is a margin between
what a converged iteration leaves and what a state that is merely slow does."""
_REGULAR = 1e-10
"""Above this reciprocal condition number a matrix is far from `RCOND`, and LU gives the same
step."""
_LARGEST_NORM = 1e100
"""Beyond this norm an iteration has run away, and products of the entries would soon overflow."""
_LOWEST, _HIGHEST = 1e-30, 1e20
"""If the smallest compartment leaves this range around its scale, it is heading for 0 or
infinity."""


class Iteration(NamedTuple):
    """Where Newton's method stopped, whether it had converged, and after how many steps."""

    x: Array
    converged: bool
    steps: int


def newton(
    step: Callable[[Array], Array | None],
    x: Array,
    tolerance: Callable[[Array], Array | float],
    most_steps: int,
    radius: float | None = None,
) -> Iteration:
    """Iterate from `x` until no entry changes by more than its tolerance.

    Args:
        step: From one iterate to the next, or to None if there is none.
        x: The first guess.
        tolerance: The change that counts as none, for each entry of an iterate.
        most_steps: The number of steps after which to give up.
        radius: If given, the first step may be no longer than this, and each later one no longer
            than the one before, so that the root found is the one nearby. Steps that stop
            shrinking within 1,000 tolerances are then put down to rounding, and accepted.
    """
    with np.errstate(all="ignore"):
        for count in range(1, most_steps + 1):
            following = step(x)
            if following is None:
                return Iteration(x, False, count)
            change, x = np.abs(following - x), following
            allowed = tolerance(x)
            if (change <= allowed).all():
                return Iteration(x, True, count)
            if radius is not None:
                length = float(change.max())
                if length > radius / 2 and (change < 1000 * allowed).all():
                    return Iteration(x, True, count)
                if length > radius:
                    return Iteration(x, False, count)
                radius = length
    return Iteration(x, False, most_steps)


def newton_step(
    residual: Array, jacobian: Matrix, rcond: float | None, equilibrate: bool = True
) -> Array | None:
    """The least-squares solution d of ``jacobian @ d = -residual``; None if either is not finite.

    Directions with a singular value below `rcond` times the largest are left alone, so a continuum
    of roots does no harm. With `equilibrate`, each row is first divided by its largest entry.
    A large Jacobian in compressed rows is left to `sparse.least_squares`, which has its own cut.
    """
    if not isinstance(jacobian, np.ndarray) and jacobian.shape[1] <= LARGE:
        jacobian = jacobian.toarray()
    if equilibrate:
        is_dense, entries = isinstance(jacobian, np.ndarray), abs(jacobian)
        sizes = entries.max(axis=1, initial=0) if is_dense else entries.max(axis=1).toarray()
        sizes[sizes == 0] = 1
        residual, jacobian = residual / sizes, rescaled(jacobian, sizes)
    if not isinstance(jacobian, np.ndarray):
        is_finite = np.abs(jacobian.data).sum() + np.abs(residual).sum() < _LARGEST_NORM
        return least_squares(jacobian, -residual) if is_finite else None
    if not jacobian.size:
        return np.zeros(jacobian.shape[1])
    norm = lapack.dlange("1", jacobian)
    if not norm + lapack.dlange("1", residual) < _LARGEST_NORM:
        return None
    if len(jacobian) == jacobian.shape[1]:  # If it is regular too, LU is ten times as quick.
        factors, _, step, singular = lapack.dgesv(jacobian, -residual)
        if not singular and lapack.dgecon(factors, norm)[0] > _REGULAR:
            return step
    return np.linalg.lstsq(jacobian, -residual, rcond=rcond)[0]


class SteadyState:
    """The equations f(x) = 0 of some compartments x, with time frozen at 0.

    Where a total w·x is conserved, one equation follows from the others. It gives way to
    w·x = w·start, which picks one state out of the continuum.

    Args:
        ode: The model's equations and values.
        kept: The positions of x in the whole state.
        laws: The rows w, in reduced echelon form.
        origin: A whole state, which sets the totals and the compartments outside x.
        scale: The natural size of each compartment of the whole state.
    """

    def __init__(self, ode: ODE, kept: list[int], laws: Array, origin: Array, scale: Array) -> None:
        self.ode, self.kept, self.laws, self.origin = ode, np.array(kept, dtype=int), laws, origin
        self.start, self.scale = origin[kept], scale[kept]
        self.pivots = np.array([np.flatnonzero(law)[0] for law in laws], dtype=int)
        """The equations that give way to the conserved totals."""
        self._block = len(origin) * self.kept[:, None] + self.kept
        self.is_sparse = len(kept) > LARGE and ode.system.jacobian.is_sparse
        """Whether Newton's method works with matrices in compressed rows."""
        self.totals: Matrix = csr_array(laws) if self.is_sparse else laws
        """The `laws`, in compressed rows if the problem is sparse."""

    def moved(self, ode: ODE, origin: Array | None = None) -> Self:
        """The same equations at other values, which have to conserve the same totals."""
        other = copy.copy(self)
        other.ode, other.origin = ode, np.array(ode.y0) if origin is None else origin
        other.start = other.origin[self.kept]
        return other

    def whole(self, x: Array) -> Array:
        """The whole state that has these values of x."""
        y = self.origin.copy()
        y[self.kept] = x
        return y

    def rates(self, x: Array) -> Array:
        return self.ode.rhs(0, self.whole(x))[self.kept]

    def jacobian(self, x: Array) -> Array:
        return self.ode.jacobian(0, self.whole(x)).take(self._block)

    def working_jacobian(self, x: Array) -> Matrix:
        """The `jacobian`, in compressed rows if the problem is sparse."""
        if not self.is_sparse:
            return self.jacobian(x)
        whole = self.ode.system.jacobian.compressed(0, self.whole(x), self.ode.p)
        return whole if len(x) == len(self.origin) else whole[self.kept][:, self.kept]

    def with_totals(self, matrix: Matrix, rows: Matrix) -> Matrix:
        """`matrix`, which may be overwritten, with `rows` for the equations that give way."""
        if not self.is_sparse:
            matrix[self.pivots] = rows
        elif len(self.pivots):
            order = np.arange(len(self.kept))
            order[self.pivots] = len(order) + np.arange(len(self.pivots))
            matrix = vstack([matrix, rows], "csr")[order]
        return matrix

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The residuals of the equations, with the totals in their places, and their Jacobian."""
        residual, jacobian = self.rates(x), self.jacobian(x)
        if len(self.pivots):
            residual[self.pivots], jacobian[self.pivots] = self.laws @ (x - self.start), self.laws
        return residual, jacobian

    def solves(self, x: Array) -> bool:
        """Whether each residual is negligible beside the terms that make it up."""
        with np.errstate(all="ignore"):
            return self._is_negligible(*self.linearised(x), x, SOLVED)

    def _is_negligible(self, residual: Array, jacobian: Matrix, x: Array, share: float) -> bool:
        def rounding() -> Array:
            return self.ode.rounding(0, self.whole(x))[self.kept]

        return bool(negligible(residual, jacobian, x, share, rounding).all())

    def on_face(
        self, x: Array, rtol: float, most_steps: int, abort_on_divergence: bool = False
    ) -> Iteration:
        """Newton's method from `x`, among the states in which the same compartments are 0.

        It solves for the rates per head, f_i/x_i, in relative changes of x. Dividing by x_i takes
        away the root at x_i = 0, so the iteration cannot slide to a state with more zeros. A step
        is

            (J diag(x) - diag(f)) δ = -f,    x ← x (1 + δ),

        with no compartment changed more than twentyfold, so that each stays positive. It has
        converged only if every compartment is at rest, also those that are 0 or stand for a total.

        Where the root lies at a negative x_i, the relative step towards it grows as x_i shrinks.
        With `abort_on_divergence`, it gives up once that has grown fivefold three times in a row.
        """
        present = x > 0
        rows, everybody, has_totals = present.copy(), present.all(), len(self.pivots)
        rows[self.pivots] = True
        falls = [np.inf] * 3

        def step(x: Array) -> Array | None:
            rates, jacobian = self.rates(x), self.working_jacobian(x)
            residual, matrix = rates.copy(), rescaled(jacobian, columns=x)
            if self.is_sparse:
                matrix -= diags_array(rates, format="csr")
            else:
                matrix.reshape(-1)[:: len(x) + 1] -= rates
            if has_totals:
                residual[self.pivots] = self.totals @ (x - self.start)
                matrix = self.with_totals(matrix, rescaled(self.totals, columns=x))
            if not everybody:
                residual, matrix = residual[rows], matrix[rows][:, present]
            change = newton_step(residual, matrix, RCOND)
            if change is None:
                return None
            falls.append(-float(change.min(initial=0)))
            diverges = 1 < falls[-4] < falls[-3] / 5 < falls[-2] / 25 < falls[-1] / 125
            if abort_on_divergence and diverges:
                return None
            following = x.copy()
            following[present] *= np.minimum(np.maximum(1 + change, 0.05), 20)
            if np.abs(change).max(initial=0) < rtol:
                is_at_rest = self._is_negligible(rates, jacobian, x, max(2 * rtol, SOLVED))
                return following if is_at_rest else None
            smallest = (following / self.scale)[present].min()
            return following if _LOWEST < smallest < _HIGHEST else None

        return newton(step, x, lambda x: rtol * x, most_steps)

    def restricted(self, jacobian: Array) -> Array:
        """A Jacobian, or a stack of them, for disturbances that keep every conserved total.

        Each total would add an eigenvalue 0, which says nothing of stability. So the compartment at
        its pivot is written in terms of the others, and its row and column are dropped.
        """
        free = np.delete(np.arange(len(self.kept)), self.pivots)
        rows = jacobian[..., free, :]
        return rows[..., free] - rows[..., self.pivots] @ self.laws[:, free]

    def eigenvalues(self, x: Array) -> Array:
        """Those of the `restricted` Jacobian, the largest real part first; NaN if it has none."""
        reduced = self.restricted(self.jacobian(x))
        if not np.isfinite(reduced).all():
            return np.full(len(reduced), np.nan)
        return np.sort_complex(spectrum(reduced))[::-1]


def negligible(
    residual: Array, jacobian: Matrix, x: Array, share: float, rounding: Callable[[], Array]
) -> Array:
    """Which residuals are small beside their terms, as |J| x measures them, or are only rounding.

    A term such as β S I adds its own size to |J| x once for each compartment in it. So the test is
    the same in any units, and as strict for a rare compartment as for a common one.

    `rounding` is called only if some are not small, since its first call compiles a program.
    """
    sizes = abs(jacobian)
    entries = sizes if isinstance(sizes, np.ndarray) else sizes.data
    entries[~np.isfinite(entries)] = 0
    small = np.abs(residual) <= share * (sizes @ np.abs(x))
    return small if small.all() else small | (np.abs(residual) <= rounding())
