"""The plain driver for runs inside other methods."""

import numpy as np
import pytest

from epimodels.core.solvers.integrate import integrate

both = pytest.mark.parametrize("dense", [False, True])


@both
def test_it_steps_over_nothing_between_stops(dense):
    def pulse(t, y):
        return np.array([1000.0 * (5 <= t < 5.001)])

    run = integrate(pulse, np.zeros(1), [0, 5, 9], 1e-10, 1e-12, stops=[5, 5.001], dense=dense)
    assert run.states[:, 0] == pytest.approx([0, 0, 1], abs=1e-9)
    assert len(run.pieces) == 3 * dense


def test_the_pieces_interpolate():
    (piece,) = integrate(lambda t, y: -y, np.ones(1), [0, 3], 1e-10, 1e-14, dense=True).pieces
    assert piece(np.array([1, 2.5]))[0] == pytest.approx(np.exp([-1, -2.5]), rel=1e-8)


def test_the_rows_before_a_failure_are_kept_and_the_rest_are_nan():
    run = integrate(lambda t, y: y**2, np.ones(1), [0, 0.5, 2, 3], 1e-10, 1e-12, most_steps=500)
    assert run.states[:2, 0] == pytest.approx([1, 2], rel=1e-7)
    assert np.isnan(run.states[2:]).all()
