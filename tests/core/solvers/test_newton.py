"""Newton's method and steady states, against closed forms."""

import math

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import ode_of
from epimodels.core.solvers.newton import newton, newton_step
from epimodels.equilibrium.search import EquilibriumProblem

SIS = em.Model(
    {"S": 90, "I": 10},
    {"beta": 0.03, "gamma": 1, "death": 0},
    {"S": "gamma*I - beta*S*I - death*S", "I": "beta*S*I - gamma*I"},
    ["I"],
)


def test_it_finds_a_root_and_says_when_it_has_not():
    found = newton(lambda x: (x + 2 / x) / 2, np.ones(1), lambda x: 1e-12 * x, 20)
    assert found.converged and found.x[0] == pytest.approx(math.sqrt(2), rel=1e-15)
    assert not newton(lambda x: (x - 2 / x) / 2, np.ones(1), lambda x: 1e-12, 20).converged
    assert not newton(lambda x: None, np.ones(1), lambda x: 1e-12, 20).converged


def test_a_radius_keeps_it_from_a_distant_root():
    def step(x):
        return x - np.tan(x)

    assert newton(step, np.array([1.4]), lambda x: 1e-12, 20).x[0] == pytest.approx(math.pi)
    assert not newton(step, np.array([1.4]), lambda x: 1e-12, 20, radius=2).converged


@pytest.mark.parametrize(
    ("jacobian", "expected"),
    [([[2, 0], [0, 1e-30]], [-1, -2e30]), ([[1, 1], [1, 1]], [-1, -1])],
    ids=["badly scaled", "singular"],
)
def test_a_step_is_the_shortest_solution(jacobian, expected):
    step = newton_step(np.array([2.0, 2.0]), np.array(jacobian, dtype=float), 1e-14)
    assert step == pytest.approx(expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_there_is_no_step_without_values(bad):
    assert newton_step(np.array([bad, 1.0]), np.eye(2), 1e-14, equilibrate=False) is None
    assert newton_step(np.ones(2), np.diag([1, bad]), 1e-14, equilibrate=False) is None


@pytest.mark.parametrize(
    ("guess", "expected"), [([99, 1e-9], [100 / 3, 200 / 3]), ([5, 0], [100, 0])]
)
def test_a_steady_state_keeps_its_zeros_and_its_total(guess, expected):
    found = EquilibriumProblem(SIS).on_face(np.array(guess, dtype=float), 1e-10, 60)
    assert found.converged and found.x == pytest.approx(expected, rel=1e-12)


def test_a_total_that_is_no_longer_conserved_gives_no_steady_state():
    moved = EquilibriumProblem(SIS).moved(ode_of(SIS.with_parameters(death=0.1)))
    assert not moved.on_face(np.array([30.0, 70.0]), 1e-10, 60).converged
