"""Sparse solves and runs, against dense methods and closed forms."""

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array
from scipy.stats import poisson

from epimodels.core.solvers.newton import newton_step
from epimodels.core.solvers.sparse import least_squares, rough_run

SIZE = 200
RING = np.roll(np.eye(SIZE), 1, axis=0) - np.eye(SIZE)


def bordered():
    """A regular matrix with a full row and a full column."""
    matrix = RING - np.eye(SIZE)
    matrix[0], matrix[:, 5] = 1, np.linspace(1, 2, SIZE)
    return matrix


@pytest.mark.parametrize(
    "matrix",
    [bordered(), bordered()[:, 1:], bordered()[:-3], bordered() * (np.arange(SIZE) != 7), 0 * RING],
    ids=["regular", "tall", "wide", "empty column", "zero"],
)
def test_the_solution_is_the_shortest_of_least_squares(matrix):
    target = np.sin(np.arange(len(matrix)))
    expected = np.linalg.pinv(matrix) @ target
    assert least_squares(csr_array(matrix), target) == pytest.approx(expected, abs=1e-6)


def test_a_direction_that_is_singular_but_for_rounding_is_left_alone():
    matrix = RING * np.linspace(0.1, 0.7, SIZE) + RING.T / 3
    target = matrix @ np.sin(np.arange(SIZE))
    expected = np.linalg.pinv(matrix, 1e-12) @ target
    assert least_squares(csr_array(matrix), target) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_there_is_no_step_where_an_entry_is_not_finite(bad):
    matrix = bordered()
    matrix[3, 3] = bad
    assert newton_step(np.ones(SIZE), csr_array(matrix), 1e-14, equilibrate=False) is None


def run(rhs, most_steps=1000):
    stages = diags_array([-1.0, 1.0], offsets=[0, -1], shape=(SIZE, SIZE), format="csr")
    start, times, atol = np.eye(SIZE)[0], np.array([2.0, 30.0]), np.full(SIZE, 1e-12)
    return rough_run(
        lambda y: rhs(stages @ y), lambda y: stages, start, times, 1e-7, atol, most_steps
    )


def test_a_cohort_spreads_over_equal_stages_as_poisson_says():
    expected = poisson.pmf(np.arange(SIZE), [[2], [30]])
    assert run(lambda rates: rates) == pytest.approx(expected, abs=1e-6)


def test_a_run_that_fails_gives_no_states():
    assert run(lambda rates: rates, most_steps=3).shape == (0, SIZE)
    assert run(lambda rates: rates * np.nan).shape == (0, SIZE)
