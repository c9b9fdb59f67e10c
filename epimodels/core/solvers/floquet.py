"""Linear stability: of a steady state from eigenvalues, and of a cycle from Floquet's theory.

A solution of x' = A(t) x with periodic A grows in the long run at the rate log ρ(Φ)/T, where Φ is
the monodromy matrix over the period T and ρ its spectral radius. Φ is taken as a product of matrix
exponentials, by a commutator-free Magnus method of order 4. Unlike a Runge-Kutta method, that needs
no shorter steps for stiff rates, and its factors can be rescaled as they are multiplied.

References:
    Alvermann and Fehske. High-order commutator-free exponential time-propagation of driven quantum
    systems.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..expressions.codegen import Array

# The fourth-order Magnus method without commutators: two exponentials for two Gauss points.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIX = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


def floquet_exponent(edges: Array, jacobian: Callable[[Array], Array]) -> float:
    """The long-run growth rate of x' = jacobian(t) x, over the period that `edges` divide."""
    times, widths = magnus_mesh(edges, 1024)
    matrices = jacobian(np.concatenate(times))
    if not matrices.size or not np.isfinite(matrices).all():
        return math.nan
    return log_growth(magnus_exponents(matrices, widths)) / float(edges[-1] - edges[0])


def magnus_mesh(edges: Array, cells: int) -> tuple[list[Array], list[float]]:
    """The Gauss points of each part of the period, and the width of every cell."""
    times, widths = [], []
    for start, end in itertools.pairwise(edges):
        count = cells // 32 * math.ceil(32 * (end - start) / (edges[-1] - edges[0]))
        width = (end - start) / count
        times.append((start + width * (np.arange(count)[:, None] + _GAUSS_POINTS)).ravel())
        widths += [width] * count
    return times, widths


def magnus_exponents(matrices: Array, widths: list[float]) -> Array:
    """From matrices at the Gauss points to those whose exponentials multiply to one period."""
    pairs = matrices.reshape(-1, 2, *matrices.shape[1:])
    return np.einsum("c,ab,cbij->caij", widths, _MIX, pairs).reshape(matrices.shape)


def log_growth(generators: Array) -> float:
    """The logarithm of the spectral radius of the product of the exponentials, last first."""
    count, groups = connected_components(np.abs(generators).sum(axis=0) > 0, connection="strong")
    blocks = (np.flatnonzero(groups == group) for group in range(count))
    return max(_block_growth(generators[:, block][:, :, block]) for block in blocks)


def _exponentials(matrices: Array) -> Array:
    """Scaling and squaring on a whole stack at once; SciPy's expm takes them one by one."""
    squarings = max(0, math.ceil(math.log2(8 * np.abs(matrices).sum(axis=1).max() + 1e-300)))
    small, result = matrices / 2**squarings, np.eye(matrices.shape[-1])
    for order in range(10, 0, -1):
        result = np.eye(matrices.shape[-1]) + small @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def _block_growth(generators: Array) -> float:
    """`log_growth` for an irreducible block, multiplying the factors in pairs."""
    size = generators.shape[-1]
    if size == 1:
        return float(generators.sum())
    # Taking out each factor's own growth keeps the exponentials within the range of floats.
    shifts = np.linalg.eigvals(generators).real.max(axis=1)
    factors, logarithm = (
        _exponentials(generators - shifts[:, None, None] * np.eye(size)),
        shifts.sum(),
    )
    while len(factors) > 1:
        odd = factors[len(factors) // 2 * 2 :]
        factors = np.concatenate([factors[1::2] @ factors[:-1:2], odd])
        norms = np.maximum(np.abs(factors).max(axis=(1, 2)), 1e-300)
        factors, logarithm = factors / norms[:, None, None], logarithm + np.log(norms).sum()
    return float(logarithm + math.log(max(np.abs(np.linalg.eigvals(factors[0])).max(), 1e-300)))
