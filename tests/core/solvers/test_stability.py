"""Stability from eigenvalues, and Floquet exponents."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from epimodels.core.solvers.floquet import floquet_exponent
from epimodels.core.solvers.stability import is_stable, is_unstable, spectrum


@pytest.mark.parametrize(
    ("eigenvalues", "expected"),
    [
        ([-1, -1e-9], True),
        ([-1, 1e-9], False),
        ([-1, 1e-14], None),
        ([1j, -1j], None),
        ([np.nan], None),
        ([], None),
    ],
)
def test_a_real_part_within_rounding_decides_nothing(eigenvalues, expected):
    assert is_stable(np.array(eigenvalues, dtype=complex)) is expected


def test_each_matrix_of_a_stack_is_judged_by_its_own_size():
    stack = np.array([np.diag([-1e9, -1]), np.diag([-1e-9, 1e-10]), np.diag([-1, 0])])
    assert is_unstable(stack).tolist() == [False, True, False]


def test_a_periodic_system_can_grow_though_every_frozen_matrix_is_stable():
    """A(t) has the eigenvalues (-1 ± i√7)/4, and exp(t/2) (-cos t, sin t) solves x' = A x."""

    def matrices(t):
        c, s = np.cos(t), np.sin(t)
        rows = [[1.5 * c * c - 1, 1 - 1.5 * c * s], [-1 - 1.5 * c * s, 1.5 * s * s - 1]]
        return np.moveaxis(rows, -1, 0)

    assert floquet_exponent(np.array([0, 2 * np.pi]), matrices) == pytest.approx(0.5, rel=1e-8)


def test_a_large_matrix_has_the_eigenvalues_of_its_blocks_in_any_order_of_its_rows():
    """A cycle of n compartments has the n-th roots of 1, whatever it feeds."""
    sizes, random = [1, 1, 2, 3, 3, 160], np.random.default_rng(0)
    matrix = block_diag(*(np.roll(np.eye(n), 1, axis=0) for n in sizes))
    matrix[10:, :10] = random.random((160, 10))
    order = random.permutation(len(matrix))
    found = spectrum(matrix[order][:, order])
    expected = np.concatenate([np.exp(2j * np.pi * np.arange(n) / n) for n in sizes])
    for part in (np.real, np.imag):
        assert np.sort(part(found)) == pytest.approx(np.sort(part(expected)), abs=1e-12)
