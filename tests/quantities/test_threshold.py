import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epimodels as em


def sir(rate="beta", **parameters):
    return em.Model(
        {"S": 0.99, "I": 0.01},
        {"beta": 0.6, "days": 5, "gamma": "1/days", "mu": 0.01, "p": 0.2} | parameters,
        {
            "S": f"mu*(1 - p) - ({rate})*S*I - mu*S",
            "I": f"({rate})*S*I - (gamma + mu)*I",
        },
        ["I"],
    )


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [("beta", 0.21 / 0.8), ("gamma", 0.47), ("days", 1 / 0.47), ("p", 1 - 0.21 / 0.6)],
)
def test_the_automatic_search_finds_the_closed_form(parameter, expected):
    assert em.threshold(sir(), parameter) == pytest.approx(expected, rel=1e-10)


def test_a_crossing_far_from_the_value_or_from_zero():
    assert em.threshold(sir(beta=1e-8), "beta") == pytest.approx(0.21 / 0.8)
    assert em.threshold(sir(p=0), "p") == pytest.approx(0.65)


def test_a_crossing_just_short_of_where_r0_ceases_to_exist():
    assert em.threshold(sir(beta=500), "p") == pytest.approx(1 - 0.21 / 500, rel=1e-10)


def test_the_range_bounds_the_search_and_bounds_override_it():
    model = sir(beta={"value": 0.6, "range": [0.5, 1]})
    with pytest.raises(em.SolverError, match=r"does not cross 1 .* 0.5 to 1: .* 1.90476 and 3.8"):
        em.threshold(model, "beta")
    assert em.threshold(model, "beta", low=0) == pytest.approx(0.2625)


def test_other_quantities_and_levels():
    assert em.threshold(sir(), "beta", level=2) == pytest.approx(0.525)
    found = em.threshold(sir(), "beta", 0.3, 2, quantity="endemic(S)", level=0.25)
    assert found == pytest.approx(0.84)
    found = em.threshold(sir(), "days", quantity=lambda m: m.parameters["gamma"] ** 2, level=2)
    assert found == pytest.approx(1 / math.sqrt(2))


def test_two_crossings_between_neighbouring_values_are_both_named():
    model = sir("0.2625*(1.0001 - (x - 0.33)^2)", x=0.5)
    with pytest.raises(em.SolverError, match=r"more than once .* at 0.32, 0.34"):
        em.threshold(model, "x", 0, 1)
    assert em.threshold(model, "x", 0.33, 1) == pytest.approx(0.34)


def test_a_jump_is_not_a_crossing():
    with pytest.raises(em.SolverError, match=r"jumps across 1 at x = 0\.3"):
        em.threshold(sir("ifelse(x < 0.3, 0.1, 0.9)", x=0.5), "x", 0, 1)


def test_at_the_seasonal_threshold_a_year_brings_no_growth(models):
    model = em.load(models / "cases/seasonal-seir.toml")
    model = model.with_parameters(beta=em.threshold(model, "beta"))
    p = model.parameters

    def linear(t, x):
        beta = p["beta"] * (1 + p["amplitude"] * math.cos(2 * math.pi * t / 365))
        matrix = [[-p["sigma"] - p["mu"], beta], [p["sigma"], -p["gamma"] - p["mu"]]]
        return (matrix @ x.reshape(2, 2)).ravel()

    year = solve_ivp(linear, (0, 365), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    assert np.linalg.eigvals(year.reshape(2, 2)).max() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": "betta"}, "Did you mean 'beta'"),
        ({"low": 1}, "both low and high"),
        ({"low": 2, "high": 1}, "below high"),
        ({"low": 0, "high": math.inf}, "high: expected a finite"),
        ({"quantity": "I"}, "no single value"),
        ({"quantity": lambda model: None}, "Return one number"),
        ({"level": "one"}, "level"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(em.ModelError, match=message):
        em.threshold(sir(), **{"parameter": "beta"} | arguments)
