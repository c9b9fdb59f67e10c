"""Each rule of the pairing, on the example by which its docstring explains it."""

import math

import pytest

import epimodels as em
from epimodels.core.expressions.tree import evaluate
from epimodels.core.structure.structure import structure_of

VALUES = {"b": 2, "sigma": 0.25, "mu": 0.05, "p": 0.6, "g": 0.3, "n": 50, "m": 0.1}
STATE = {"S": 7, "E": 3, "I": 2, "R": 5, "C": 0}


def read(equations, infected):
    """The rate of each flow at `STATE`, by its ends, and the model's structure."""
    model = em.Model({name: STATE[name] for name in equations}, VALUES, equations, infected)
    structure = structure_of(model)
    rates = {(x.source, x.target): evaluate(x.rate, VALUES | STATE) for x in structure.flows}
    return rates, structure


@pytest.mark.parametrize(
    ("loss", "gain", "deaths", "rate", "is_guess"),
    [
        ("(sigma + mu)", "sigma", "mu", 0.25, False),
        ("sigma", "p*sigma", "mu", 0.15, False),
        ("0.25", "0.2", "0.05", 0.2, False),
        ("0.25", "0.2", "0.01", 0.2, True),
    ],
    ids=["equal", "share", "balanced number", "smaller number"],
)
def test_a_gain_is_part_of_a_loss(loss, gain, deaths, rate, is_guess):
    equations = {"S": f"1 - b*S*I - {deaths}*S", "E": f"b*S*I - {loss}*E"}
    rates, structure = read(equations | {"I": f"{gain}*E - g*I", "R": "g*I"}, ["E", "I"])
    assert rates["E", "I"] == pytest.approx(rate * 3)
    assert any(not x.is_remote for x in structure.network.decomposition.doubts) == is_guess


def test_a_gain_and_its_reductions_are_one_flow():
    rates, structure = read({"I": "b*I - b*I^2/n - b*I*R/n - g*I", "R": "g*I"}, ["I"])
    assert rates == pytest.approx({(None, "I"): 4 * (1 - 7 / 50), ("I", "R"): 0.6})
    assert structure.values(structure.network.decomposition.left_out["I"]) == 50


def test_a_gain_that_the_uninfected_lose_is_an_infected_birth():
    rates, _ = read({"S": "1 - p*mu*I - b*S*I - mu*S", "I": "b*S*I + p*mu*I - mu*I"}, ["I"])
    assert (rates[None, "I"], rates["I", None]) == pytest.approx((0.06, 0.1))


def test_a_share_of_deaths_that_is_spared_is_no_birth():
    rates, _ = read({"S": "1 - b*S*I - mu*S", "I": "b*S*I + p*g*I - g*I"}, ["I"])
    assert (None, "I") not in rates
    assert rates["I", None] == pytest.approx(0.4 * 0.6)


def test_an_accumulator_whose_gain_is_claimed_only_counts():
    _, structure = read({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I", "C": "b*S*I"}, ["I"])
    routes = [(x.source, x.target, x.counters) for x in structure.flows]
    assert routes == [("S", "I", ("C",)), ("I", "R", ())]


def _sei(leaving, arriving, recovered=False, mu=0.05, **values):
    equations = {
        "S": "mu - b*S*I - mu*S",
        "E": f"b*S*I - {leaving} - mu*E",
        "I": f"{arriving} - (g + mu)*I",
    } | ({"R": "g*I - mu*R"} if recovered else {})
    start = dict.fromkeys(equations, 0) | {"S": 0.99, "I": 0.01}
    return em.Model(start, {"b": 0.6, "g": 0.2, "mu": mu} | values, equations, ["E", "I"])


@pytest.mark.parametrize("recovered", [False, True])
@pytest.mark.parametrize(
    ("leaving", "arriving", "values", "share"),
    [
        ("E/L", "s*E", {"L": 4, "s": 0.25}, 0.25 / 0.3),
        ("s*E", "E/L", {"L": 4, "s": 0.25}, 0.25 / 0.3),
        ("E/L", "s*E", {"L": 7, "s": 0.143}, 0.143 / (1 / 7 + 0.05)),
        ("k*E", "s*E", {"k": 0.45, "s": 0.25}, 0.25 / 0.5),
    ],
)
def test_a_stage_that_is_entered_under_another_name(leaving, arriving, values, share, recovered):
    with pytest.warns(em.ModelWarning, match="two readings"):
        found = em.next_generation(_sei(leaving, arriving, recovered, **values))
    assert found.r0 == pytest.approx(share * 0.6 / 0.25)
    assert found.new_infections == {"E": "b*S*I"}


@pytest.mark.parametrize("virus", [10, 10_000])
@pytest.mark.parametrize("absorbed", ["", " - k*T*V"])
def test_a_burst_below_one_is_not_silently_taken_for_a_share_of_the_cells(virus, absorbed):
    equations = {"T": "-k*T*V", "I": "k*T*V - a*I", "V": "n*a*I - c*V" + absorbed}
    values = {"k": 1e-4, "a": 1, "n": 0.5, "c": 0.1}
    model = em.Model({"T": 1000, "I": 0, "V": virus}, values, equations, ["I", "V"])
    with pytest.warns(em.ModelWarning, match="whether that takes in V"):
        assert em.r0(model) < 1


@pytest.mark.parametrize(
    ("force", "slope"),
    [
        ("c*(1 - exp(-I/K))", 2 / 50),
        ("c - c/exp(I/K)", 2 / 50),
        ("c*(1 - exp(-(I + p*E)/N))", None),
        ("c*(1 - (1 - p)^I)", -2 * math.log(0.9)),
        ("c*(1 - (1 - p*I/N)^K)", 2 * 0.1 * 50 / 100),
        ("c*(1 - (1 + p*I/K)^(-K))", 2 * 0.1),
        ("c*(sqrt(1 + I/K) - 1)", 1 / 50),
        ("c*(log(K + I) - log(K))", 2 / 50),
        ("c*(2 - exp(-I/K) - exp(-p*I))", 2 / 50 + 2 * 0.1),
        ("c*I*exp(-p*I)", 2),
    ],
)
def test_a_chance_of_infection_is_one_flow(force, slope):
    """A share q skips the latent stage. Without infection S = 100."""
    model = em.Model(
        {"S": 99, "E": 0, "I": 1},
        {"c": 2, "K": 50, "p": 0.1, "q": 0.3, "s": 0.4, "g": 0.5, "mu": 0.1},
        {
            "S": "100*mu - force*S - mu*S",
            "E": "(1 - q)*force*S - (s + mu)*E",
            "I": "q*force*S + s*E - (g + mu)*I",
        },
        ["E", "I"],
        definitions={"N": "S + E + I", "force": force},
    )
    ill, latent = (0.3 + 0.7 * 0.4 / 0.5) / 0.6, 0.7 / 0.5
    expected = 100 * slope * ill if slope else 2 * (ill + 0.1 * latent)
    assert em.r0(model) == pytest.approx(expected)
    contacts = [x.target for x in structure_of(model).flows if x.source == "S" and x.target]
    assert contacts == ["E", "I"]
