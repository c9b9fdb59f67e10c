"""Stochastic runs against exact distributions, with and without the compiler."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import epimodels as em

pytestmark = pytest.mark.usefixtures("path")
UNLIKELY = 1e-3
slow_in_python = pytest.mark.parametrize(
    "path", [pytest.param("scipy", marks=pytest.mark.slow), "compiled"], indirect=True
)


def sir(size, cases, R0):
    return em.Model(
        {"S": size - cases, "I": cases, "R": 0},
        {"beta": R0, "N": size},
        {"S": "-beta*S*I/N", "I": "beta*S*I/N - I", "R": "I"},
    )


def follows(counts, chances):
    """A chi-squared test of whole numbers, with the rare ones pooled."""
    expected = len(counts) * np.asarray(chances)
    seen = np.bincount(counts.astype(int), minlength=len(expected))[: len(expected)]
    common = expected >= 5
    seen, expected = (np.append(x[common], len(counts) - x[common].sum()) for x in (seen, expected))
    used = (expected > 1e-6) | (seen > 0)
    return stats.chisquare(seen[used], expected[used]).pvalue > UNLIKELY


@slow_in_python
@pytest.mark.parametrize(("R0", "cases"), [(2, 1), (2, 3), (4, 1)])
def test_the_chance_of_extinction(R0, cases):
    many = em.gillespie(sir(10**7, cases, R0), [1000], runs=2000, seed=1, stop="I >= 30")
    extinct = int((many["I"] == 0).sum())
    assert extinct == np.isinf(many.stop_times).sum()
    assert stats.binomtest(extinct, 2000, R0**-cases).pvalue > UNLIKELY


def final_sizes(size, R0):
    """Their exact chances, by following every path of the jump chain."""
    chances, states = np.zeros(size + 1), {(size - 1, 1): 1.0}
    while states:
        before, states = states, defaultdict(float)
        for (s, i), chance in before.items():
            if i == 0:
                chances[size - s] += chance
                continue
            infection = R0 * s / (R0 * s + size)
            states[s, i - 1] += chance * (1 - infection)
            if s:
                states[s - 1, i + 1] += chance * infection
    return chances


@slow_in_python
def test_the_final_size_in_a_small_population():
    sizes = em.gillespie(sir(10, 1, 2), [1000], runs=5000, seed=2)["R"][:, 0]
    assert follows(sizes, final_sizes(10, 2))
    assert not follows(sizes, final_sizes(10, 2.3))


@slow_in_python
@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2*t", 9),
        ("3*(1 + sin(5*t))", 9 + 0.6 * (1 - math.cos(15))),
        ("4000*pulse(2, 2.001)", 4),
        ("300*exp(-10000*(t - 1)^2)", 3 * math.sqrt(math.pi)),
        ("ifelse(t < 1, 0, 6/t)", 6 * math.log(3)),
    ],
)
def test_arrivals_at_a_rate_that_changes_with_time_are_poisson(rate, mean):
    model = em.Model({"x": 0}, flows=[{"to": "x", "rate": rate}])
    counts = em.gillespie(model, [3], runs=1500, seed=3)["x"][:, 0]
    assert follows(counts, stats.poisson.pmf(np.arange(40), mean))


def test_survivors_of_a_rising_hazard_are_binomial_at_every_time():
    times = np.array([0.5, 1, 2])
    many = em.gillespie(em.Model({"x": 20}, equations={"x": "-t*x"}), times, runs=1500, seed=4)
    for counts, t in zip(many["x"].T, times, strict=True):
        assert follows(counts, stats.binom.pmf(np.arange(21), 20, math.exp(-(t**2) / 2)))


def test_flows_and_equations_give_the_same_runs():
    flows = [{"from": "S", "to": "I", "rate": "2*S*I/50"}, {"from": "I", "to": "R", "rate": "I"}]
    models = sir(50, 2, 2), em.Model({"S": 48, "I": 2, "R": 0}, flows=flows)
    first, second = (em.gillespie(model, [1, 3], runs=30, seed=5).values for model in models)
    assert np.array_equal(first, second)
    assert (first.sum(axis=1) == 50).all()


def test_a_seed_gives_the_same_runs_however_they_are_made(monkeypatch):
    def runs(count=70, seed=6, **options):
        return em.gillespie(sir(100, 3, 2), [1, 2, 5], count, seed, **options).values

    first = runs(workers=1)
    assert np.array_equal(first, runs(workers=3))
    assert np.array_equal(first[:9], runs(9))
    assert not np.array_equal(first, runs(seed=7))
    monkeypatch.setenv("EPIMODELS_FAST", "0")
    assert np.array_equal(first, runs())


def test_a_model_in_fractions_needs_a_population():
    model = em.Model(
        {"S": 0.98, "I": 0.02, "R": 0}, equations={"S": "-2*S*I", "I": "2*S*I - I", "R": "I"}
    )
    with pytest.raises(em.ModelError, match="population=10000"):
        em.gillespie(model, [1])
    shares = em.gillespie(model, [1, 4], runs=20, seed=8, population=50).values
    assert 50 * shares == pytest.approx(em.gillespie(sir(50, 1, 2), [1, 4], runs=20, seed=8).values)


def test_an_event_moves_whole_individuals_and_keeps_the_mean():
    events = [{"time": 1, "set": {"S": "0.75*S", "V": "V + 0.25*S"}}]
    model = em.Model({"S": 5, "V": 0}, equations={"S": "0", "V": "0"}, events=events)
    many = em.gillespie(model, [2], runs=1000, seed=9)
    assert (many["S + V"] == 5).all()
    assert follows(many["V"][:, 0], [0, 0.75, 0.25])


def test_a_flow_out_of_an_empty_compartment_is_reported():
    model = em.Model({"S": 3, "V": 0}, equations={"S": "-10", "V": "10"})
    with pytest.warns(em.ModelWarning, match="a flow out of S goes on when it is empty"):
        assert em.gillespie(model, [50], runs=2, seed=1)["V"].tolist() == [[3], [3]]


def test_a_rate_without_a_value_fails_the_run():
    model = em.Model({"x": 0}, flows=[{"to": "x", "rate": "1/(2 - x)"}])
    with pytest.raises(em.SolverError, match="no finite value"):
        em.gillespie(model, [1000], runs=2, seed=1)


@pytest.mark.parametrize(
    "options", [{"runs": 0}, {"runs": 2.5}, {"seed": -1}, {"stop": "I"}, {"population": -5}]
)
def test_bad_options_are_named(options):
    with pytest.raises(em.ModelError, match=next(iter(options))):
        em.gillespie(sir(10, 1, 2), [1], **options)
