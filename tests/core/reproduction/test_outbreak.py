import math

import numpy as np
import pytest
from scipy.integrate import quad

import epimodels as em

slow = pytest.mark.slow


def sir(beta="3", infected=1, **tables):
    equations = {"S": f"-({beta})*S*I/N", "I": f"({beta})*S*I/N - I", "R": "I"}
    return em.Model({"S": "N", "I": infected, "R": 0}, {"N": 1e5}, equations, ["I"], **tables)


@pytest.mark.parametrize("r0", [1 + 1e-6, 1.01, 3, 1e4])
@pytest.mark.parametrize("n", [0, 1, 4])
def test_sir_dies_out_with_chance_one_over_r0_to_the_n(r0, n):
    model = sir(repr(r0), 0)
    assert em.outbreak_probability(model, {"I": n}) == pytest.approx(1 - r0**-n, rel=1e-7)


@pytest.mark.parametrize("r0", [0, 0.5, 1])
def test_no_outbreak_at_or_below_the_threshold(r0):
    assert em.outbreak_probability(sir(repr(r0), 0), {"I": 5}) == 0


def test_the_initial_values_are_the_default():
    assert em.outbreak_probability(sir(infected=2)) == pytest.approx(1 - 1 / 9, rel=1e-4)


def test_seir_with_deaths():
    model = em.Model(
        {"S": 0.999, "E": 0, "I": 0.001},
        {"beta": 4, "sigma": 2, "gamma": 1, "mu": 0.5},
        {
            "S": "mu - beta*S*I - mu*S",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
        },
        ["E", "I"],
    )
    survives = 2 / 2.5
    infectious = 1 - 1 / (survives * 4 / 1.5)
    assert em.outbreak_probability(model, {"I": 1}) == pytest.approx(infectious)
    assert em.outbreak_probability(model, {"E": 1}) == pytest.approx(survives * infectious)
    split_otherwise = model.replace(new_infections={"I": "sigma*E"})
    assert em.outbreak_probability(split_otherwise, {"I": 1}) == pytest.approx(infectious)


def test_host_and_vector():
    a, b = 6, 0.5  # vectors infected by a host, and hosts by a vector
    equations = {"H": f"{2 * b}*(1 - H)*V - H", "V": f"{a}*(1 - V)*H - 2*V"}
    sizes = {name: {"members": [name], "size": 1000} for name in "HV"}
    model = em.Model({"H": 0, "V": 0}, equations=equations, infected=["H", "V"], populations=sizes)
    host, vector = (b + 1) / (b * (a + 1)), (a + 1) / (a * (b + 1))
    found = em.outbreak_probability(model, {"H": 2, "V": 3})
    assert found == pytest.approx(1 - host**2 * vector**3)


def test_only_lines_that_reach_a_growing_group_last():
    equations = {"A": "-A", "B": "2*A + 2*B*(1 - B) - B", "C": "B + C*(1 - C) - C"}
    model = em.Model(dict.fromkeys("ABC", 0), equations=equations, infected=list("ABC"))
    found = [em.outbreak_probability(model, {name: 1}) for name in "ABC"]
    assert found == pytest.approx([0.5, 0.5, 0], abs=1e-12)


def test_a_flow_with_a_negative_rate_runs_backwards():
    flows = [{"to": "I", "rate": "g*I"}, {"from": "I", "rate": "I"}]
    flows.append({"from": "S", "to": "I", "rate": "4*S*I"})
    model = em.Model(
        {"S": 1, "I": 0}, {"g": -1}, flows=flows, infected=["I"], new_infections={"I": "4*S*I"}
    )
    assert em.outbreak_probability(model, {"I": 1}) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("mean", "period", "phase"),
    [
        pytest.param(*rates, phase, marks=() if (*rates, phase) == (1.5, 10, 7.6) else slow)
        for rates in [(1.5, 10), (1.01, 1), (2, 100)]
        for phase in [0, 0.3, 7.6]
    ],
)
def test_seasonal_sir_against_the_birth_and_death_formula(mean, period, phase):
    """With removal at rate 1, 1/u = 1 + the integral of exp(-growth since the start)."""
    w, start = 2 * math.pi / period, phase * period

    def growth(t):
        return (mean - 1) * (t - start) + 0.9 * mean / w * (math.sin(w * t) - math.sin(w * start))

    lap = quad(lambda t: math.exp(-growth(t)), start, start + period, epsabs=0, limit=200)[0]
    expected = 1 / (1 + lap / -math.expm1(-(mean - 1) * period))
    model = sir(f"{mean}*(1 + 0.9*cos(2*pi*t/{period}))", 0, period=period)
    found = em.outbreak_probability(model, {"I": 1}, start=start)
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("length", "start"), [(20, 0), *(pytest.param(100, t, marks=slow) for t in (0, 100))]
)
def test_a_deep_trough_between_seasons(length, start):
    model = sir(f"5*pulse({length}, {2 * length}, {2 * length})", 0, period=2 * length)
    found = em.outbreak_probability(model, {"I": 1}, start=start)
    assert found == pytest.approx(0.8 * math.exp(start - length), rel=1e-6, abs=0)


def test_a_trough_too_deep_to_follow_is_refused():
    with pytest.raises(em.SolverError, match="too small to follow"):
        em.outbreak_probability(sir("5*pulse(400, 800, 800)", period=800))


def test_a_season_that_does_not_make_up_for_the_rest():
    assert em.outbreak_probability(sir("3*pulse(0, 3, 10)", period=10)) == 0


@slow
def test_two_seasonal_types_against_stochastic_runs():
    equations = {
        "H": "V*(1 - H/1e6) - H",
        "V": "8*pulse(0, 1, 2)*H*(1 - V/1e6) - V",
    }
    model = em.Model({"H": 1, "V": 0}, equations=equations, infected=["H", "V"], period=2)
    runs = em.gillespie(model, [100], runs=2000, seed=1, stop="H >= 30")
    chance = em.outbreak_probability(model)
    error = math.sqrt(chance * (1 - chance) / 2000)
    assert np.isfinite(runs.stop_times).mean() == pytest.approx(chance, abs=3 * error)
    assert em.outbreak_probability(model, start=1) < chance - 10 * error


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sir(infected=0.001), {}, "whole numbers"),
        (sir(), {"infected": {"I": -1}}, "whole numbers"),
        (sir(), {"infected": {"S": 1}}, "infected"),
        (sir(), {"infected": 1}, "infected"),
        (sir(), {"start": math.nan}, "start"),
        (sir("3*step(5)"), {}, "no period"),
        (sir("3*pulse(5, 12, 10)", period=10), {}, "from time 10 on"),
        (em.Model({"I": 1}, equations={"I": "-I"}), {}, "marked as infected"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(em.ModelError, match=message):
        em.outbreak_probability(model, **options)


def test_a_flow_that_no_individual_makes_is_refused():
    flows = [
        {"to": "A", "rate": "3*B"},
        {"from": "A", "to": "B", "rate": "A + B"},
        {"from": "B", "rate": "2*B"},
    ]
    model = em.Model(
        {"A": 1, "B": 0}, flows=flows, infected=["A", "B"], new_infections={"A": "2*B"}
    )
    with pytest.raises(em.SolverError, match="from A to B"):
        em.outbreak_probability(model)
