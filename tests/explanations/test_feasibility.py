"""The steps of the search for misprints, against closed forms and SciPy's own methods."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import epimodels as em
from epimodels.audit.claims import Judge
from epimodels.core.model import spec_of
from epimodels.explanations.feasibility import Misfit, Relaxation, _solve

OPEN = {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"}
CLOSED = {"S": "gamma*I - beta*S*I", "I": "beta*S*I - gamma*I"}


def misfit_of(initial, parameters, equations, stated):
    claims = [{"quantity": key, "stated": text} for key, text in stated.items()]
    model = em.Model(initial, parameters, equations, ["I"], claims=claims)
    return Misfit(Judge(model), spec_of(model).claims)


def slopes(misfit):
    """The derivatives of the quantities themselves by the logarithm of each printed value."""
    jacobian = misfit.jacobian(misfit.printed, range(len(misfit.printed)))
    sizes = np.hypot(misfit.scale, misfit.sides(misfit.printed)[:, 0])
    return jacobian * (misfit.width * sizes)[:, None]


def test_the_slopes_of_steady_states_and_of_r0():
    stated = {"R0": "2.00", "endemic(S)": "0.500", "endemic(I)": "0.100", "disease_free(S)": "1.00"}
    misfit = misfit_of({"S": 0.9, "I": 0.1}, {"beta": 2, "gamma": 0.8, "mu": 0.2}, OPEN, stated)
    exact = [[2, -1.6, -0.4], [-0.5, 0.4, 0.1], [0.1, -0.16, 0.06], [0, 0, 0]]
    assert slopes(misfit) == pytest.approx(np.array(exact), abs=1e-5)


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [("endemic(I)", [2, -2, 10]), ("R0", [5, -5, 5]), ("at(S + I, 1)", [0, 0, 10])],
)
def test_a_slope_follows_a_conserved_total(quantity, exact):
    parameters = {"beta": 0.5, "gamma": 1, "N": 10}
    misfit = misfit_of({"S": "N - 1", "I": 1}, parameters, CLOSED, {quantity: "5.00"})
    assert slopes(misfit)[0] == pytest.approx(exact, rel=1e-3, abs=1e-4)


def test_a_claim_without_a_value_has_no_slope_and_spoils_no_other():
    stated = {"R0": "2.00", "endemic(I)": "0.100"}
    misfit = misfit_of({"S": 0.9, "I": 0.1}, {"beta": 0.5, "gamma": 0.8, "mu": 0.2}, OPEN, stated)
    assert not misfit.jacobian(misfit.printed, [0, 1, 2])[1].any()
    assert slopes(misfit)[0] == pytest.approx([0.5, -0.4, -0.1], rel=1e-5)


@pytest.mark.parametrize("last", ["0.100", "0.200"])
def test_a_point_is_within_a_distance_only_if_its_last_claim_is(last):
    stated = {"R0": "2.00", "endemic(S)": "0.500", "endemic(I)": last}
    misfit = misfit_of({"S": 0.9, "I": 0.1}, {"beta": 2, "gamma": 0.8, "mu": 0.2}, OPEN, stated)
    assert Relaxation(misfit, ()).is_within(misfit.printed, (0, 1)) == (last == "0.100")


@pytest.mark.parametrize(
    ("contact", "beta"),
    [
        ("a*b*c", 1.3 * 2.1 * 1.7),
        ("(a + b)*c", (1.3 + 2.1) * 1.7),
        ("c*a/(a + b)*9", 1.7 * 1.3 / (1.3 + 2.1) * 9),
    ],
)
def test_a_step_leaves_alone_the_combinations_that_no_claim_sees(contact, beta):
    """The claims see only the rate of contact, and need it to be larger by one part in 10,000."""
    R0 = beta * 1.0001
    exact = {"R0": R0, "endemic(S)": 1 / R0, "endemic(I)": 0.2 * (1 - 1 / R0)}
    equations = {"S": f"0.2 - {contact}*S*I - 0.2*S", "I": f"{contact}*S*I - I"}
    stated = {key: f"{x:#.7g}" for key, x in exact.items()}
    misfit = misfit_of({"S": 0.9, "I": 0.1}, {"a": 1.3, "b": 2.1, "c": 1.7}, equations, stated)
    task = Relaxation(misfit, (), (0, 1, 2))
    step, _ = task.step(misfit.printed, 0.3)
    assert np.abs(step).max() < 1e-4
    assert task.fits(task.moved(misfit.printed, step))


@pytest.mark.parametrize("seed", range(20))
def test_a_bounded_step_is_as_good_as_scipys(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 12)
    jacobian = random.normal(size=(6, count)) * 10 ** random.uniform(0, 6, (6, 1))
    matrix = np.vstack([jacobian, 0.02 * np.eye(count)])
    target = np.r_[jacobian @ random.normal(0, 0.1, count), np.zeros(count)]
    low, high = 10 ** random.uniform(-4, 0, (2, count)) * [[-1], [1]]
    low[seed % 3 :: 4] = -np.inf
    found = _solve(matrix, target, low, high)
    best = lsq_linear(matrix, target, (low, high), method="bvls", tol=1e-14, max_iter=500).x
    assert ((low <= found) & (found <= high)).all()
    misses = [np.linalg.norm(matrix @ x - target) for x in (found, best)]
    assert misses[0] <= misses[1] * (1 + 1e-6)
