"""Plain runs, for use inside other methods."""

import numpy as np
import pytest

from epimodels.core.solvers.integrate import dense_run, integrate


def pulse(t, y):
    return np.array([1000.0 * (5 <= t < 5.001)])


def test_it_steps_over_nothing_between_stops():
    run = integrate(pulse, np.zeros(1), [0, 5, 9], 1e-10, 1e-12, stops=[5, 5.001])
    assert run[:, 0] == pytest.approx([0, 0, 1], abs=1e-9)


def test_a_dense_run_steps_over_nothing_either():
    path = dense_run(pulse, np.zeros(1), np.array([0, 5, 5.001, 9]), 1e-10, 1e-12)
    assert path([0, 5, 5.0005, 9])[0] == pytest.approx([0, 0, 0.5, 1], abs=1e-9)
    assert {5, 5.001, 9} <= {*path.ts}


def test_a_dense_run_interpolates():
    path = dense_run(lambda t, y: -y, np.ones(1), np.array([0, 3]), 1e-10, 1e-14)
    assert path(np.array([1, 2.5]))[0] == pytest.approx(np.exp([-1, -2.5]), rel=1e-8)


@pytest.mark.filterwarnings("error")
def test_the_rows_before_a_failure_are_kept_and_the_rest_are_nan():
    run = integrate(lambda t, y: y**2, np.ones(1), [0, 0.5, 2, 3], 1e-10, 1e-12, most_steps=500)
    assert run[:2, 0] == pytest.approx([1, 2], rel=1e-7)
    assert np.isnan(run[2:]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("start", "rate", "atol"), [(0.0, 1.0, 0.0), (1.0, np.nan, 1e-12)])
def test_a_dense_run_that_fails_gives_none(start, rate, atol):
    stops = np.array([0, 1])
    assert dense_run(lambda t, y: rate + y, np.array([start]), stops, 1e-10, atol) is None
