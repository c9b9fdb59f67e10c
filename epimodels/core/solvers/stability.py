"""Linear stability of a steady state, from eigenvalues."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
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
