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

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..expressions.codegen import Array
from ..expressions.derivative import LARGE

MARGIN = 1e-11
"""A real part smaller than this share of the largest eigenvalue is lost in rounding."""


def spectrum(matrix: Array) -> Array:
    """The eigenvalues, in no particular order, of one matrix or of each of a stack."""
    if matrix.ndim > 2 or len(matrix) <= LARGE:
        return np.linalg.eigvals(matrix)
    return np.concatenate([*spectra(matrix)])


def spectra(matrix: Array) -> Iterator[Array]:
    """The eigenvalues of a matrix in parts, those that take the least work first.

    Those of a large one are the eigenvalues of its irreducible blocks, since an order of the rows
    and columns makes it block triangular.
    """
    if len(matrix) <= LARGE or not np.isfinite(matrix).all():
        yield np.linalg.eigvals(matrix)
        return
    groups = connected_components(matrix != 0, connection="strong")[1]
    sizes = np.bincount(groups)[groups]
    order = np.argsort(groups, kind="stable")
    for size in np.unique(sizes).tolist():
        members = order[sizes[order] == size].reshape(-1, size)
        blocks = np.asarray(matrix[members[:, :, None], members[:, None, :]], dtype=float)
        if size <= LARGE:
            yield np.linalg.eigvals(blocks).ravel()
        else:
            yield from (_large_block((block + 0.0).tobytes()).copy() for block in blocks)


@functools.lru_cache(maxsize=4)
def _large_block(entries: bytes) -> Array:
    """The eigenvalues are kept, since R0 and the states without infection share their blocks."""
    values = np.frombuffer(entries)
    return np.linalg.eigvals(values.reshape(math.isqrt(len(values)), -1))


def inertia(eigenvalues: Array, margin: float = MARGIN) -> tuple[Any, Any]:
    """How many real parts are above 0, and how many below, beyond rounding.

    The eigenvalues of one matrix lie along the last axis, so a stack gives arrays of counts.
    """
    noise = margin * np.abs(eigenvalues).max(axis=-1, keepdims=True, initial=0)
    return (eigenvalues.real > noise).sum(axis=-1), (eigenvalues.real < -noise).sum(axis=-1)


def is_stable(eigenvalues: Array) -> bool | None:
    """Whether a steady state with these eigenvalues attracts; None if they cannot tell."""
    above, below = inertia(eigenvalues)
    return False if above else True if 0 < below == len(eigenvalues) else None


def is_unstable(jacobian: Array) -> Any:
    """Whether some disturbance grows, for one Jacobian or for each of a stack."""
    return inertia(spectrum(np.nan_to_num(jacobian)))[0] > 0


def spectral_radius(matrix: Array) -> Any:
    """The largest modulus of the eigenvalues, for one matrix or for each of a stack."""
    if matrix.shape[-1] == 1:
        return np.abs(matrix[..., 0, 0])
    return np.abs(spectrum(matrix)).max(axis=-1, initial=0)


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
