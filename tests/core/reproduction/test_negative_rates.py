"""A rate that is negative gets a warning, and a parameter that may be negative gets none."""

from pathlib import Path

import pytest

import epimodels as em
from epimodels.core.reproduction.negative_rates import negative_rates

VALUES = {"beta": 0.5, "gamma": 0.2, "mu": 0.01, "p": 0.5, "a": 0.1, "r": 0.1}
FILES = [*(Path(__file__).parents[2] / "models" / "published").glob("*.toml"), *em.book_models()]


def sir(force="beta*S*I", births="mu", **values):
    equations = {
        "S": f"{births} - {force} - mu*S",
        "I": f"{force} - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    return em.Model({"S": 0.99, "I": 0.01, "R": 0}, VALUES | values, equations, ["I"])


def test_there_is_a_warning_in_place_of_an_r0_of_0():
    report = em.check(model := sir(beta=-0.5))
    assert report.to_dict()["r0"] is None
    assert "R0 = 0" not in repr(report)
    assert [x.code for x in report.warnings].count("negative-rate") == 1
    with pytest.warns(em.ModelWarning, match="negative at beta = -0.5"):
        em.r0(model)
    with pytest.warns(em.ModelWarning, match="negative at beta = -0.5"):
        em.evaluate(sir(), "R0", values={"beta": [0.5, -0.5, 1]})


@pytest.mark.parametrize(
    ("force", "values"),
    [
        ("beta*S*I", {"gamma": -0.005}),
        ("beta*S*I", {"mu": -0.01}),
        ("beta*S*I/(S + I + R)", {"beta": -1}),
        ("beta*I*(1 - I - R)", {"beta": -1}),
        ("S*I/a", {"a": -2}),
        ("(1 - p)*beta*S*I", {"p": 1.2}),
        ("beta*(1 + a*cos(t))*S*I", {"beta": -1}),
    ],
)
def test_slips(force, values):
    (notice,) = negative_rates(sir(force, **values))
    assert all(f"{name} = {value}" in notice.message for name, value in values.items())


@pytest.mark.parametrize(
    ("force", "births", "values"),
    [
        ("beta*(1 + p*cos(t + a))*S*I", "mu", {"a": -1, "p": -0.5}),
        ("beta*exp(a)*I*S^a", "mu", {"a": -0.5}),
        ("beta*(1 + a*I)*S*I", "mu", {"a": -0.5}),
        ("(beta + a*p)*S*I", "mu", {"a": -0.5}),
        ("(beta + a)*S*I", "mu", {"a": -0.1}),
        ("(1 - a)*beta*S*I", "mu", {"a": -2}),
        ("(a - 1)*beta*S*I", "mu", {"a": 3}),
        ("-log(1 - p)*S*I", "mu", {}),
        ("beta*S*I", "mu + r*S*(1 - S)", {"r": -0.1}),
    ],
)
def test_what_may_be_negative(force, births, values):
    assert not negative_rates(sir(force, births, **values))


def test_no_published_model_has_a_negative_rate():
    assert not [x for x in FILES if negative_rates(em.load(x))]
