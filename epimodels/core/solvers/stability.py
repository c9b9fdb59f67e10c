"""Whether a steady state is stable, from the eigenvalues of its Jacobian.

A small disturbance of a steady state obeys x' = J x. It dies out if every eigenvalue of J has a
negative real part, and some disturbance grows if one has a positive real part. If the largest real
part is 0, the linear terms do not decide. Rounding moves an eigenvalue by a share of the largest
one, so a real part within `MARGIN` of that counts as 0.

>>> [is_stable(np.array(x)) for x in ([-1, -1e-9], [-1, 1e-9], [-1, 1e-14])]
[True, False, None]

A cycle has `floquet` in place of this.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..expressions.codegen import Array
from ..expressions.derivative import LARGE

MARGIN = 1e-11
"""A real part smaller than this share of the largest eigenvalue is lost in rounding. It leaves a
factor of about 1e5 for the rounding in the state and for a Jacobian that is badly conditioned."""


def irreducible_blocks(matrix: Array) -> list[Array]:
    """The groups of indices within which entries that are not 0 lead from each to every other.

    >>> sorted(x.tolist() for x in irreducible_blocks(np.array([[0, 1, 0], [1, 0, 0], [1, 1, 1]])))
    [[0, 1], [2]]
    """
    count, labels = connected_components(matrix != 0, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def spectrum(matrix: Array) -> Array:
    """The eigenvalues, in no particular order, of one matrix or of each of a stack."""
    if matrix.ndim > 2 or len(matrix) <= LARGE:
        return np.linalg.eigvals(matrix)
    return np.concatenate([*spectra(matrix)])


def spectra(matrix: Array) -> Iterator[Array]:
    """The eigenvalues of a matrix in parts, those that take the least work first.

    Those of a large one are the eigenvalues of its `irreducible_blocks`, since an order of the rows
    and columns makes it block triangular.
    """
    if len(matrix) <= LARGE or not np.isfinite(matrix).all():
        yield np.linalg.eigvals(matrix)
        return
    groups = sorted(irreducible_blocks(matrix), key=len)
    for size, alike in itertools.groupby(groups, len):
        members = np.array([*alike])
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
