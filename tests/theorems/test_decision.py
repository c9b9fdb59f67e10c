"""How theorems end, on models whose theory is known."""

import functools
import random
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epimodels as em
from tests.audit.judging import judged
from tests.theorems.classics import ABOVE, BELOW, CLASSICS, model
from tests.theorems.corpus import case_of

SEIR = CLASSICS["seir"][0]
QUICK = ("sis", "seir")
THEOREMS = [
    pytest.param(
        name,
        *theorem,
        id=f"{name}: {theorem[0]} if {', '.join(theorem[1])}",
        marks=() if name in QUICK else pytest.mark.slow,
    )
    for name, (_, theorems) in CLASSICS.items()
    for theorem in theorems
]


def judge(base, quantity=None, **keys):
    return judged(base, **({"quantity": quantity} if quantity else {}), **keys)


@functools.cache
def classic(name, quantity, *given):
    """The row of a theorem about a classic. Each is judged once."""
    return judge(CLASSICS[name][0], quantity, given=list(given))


def numbers(text):
    return {name: float(x) for name, x in re.findall(r"(\w+) [=≈] (-?[\d.]*\d(?:e[-+]\d+)?)", text)}


def counter_example(base, row):
    """The values that a row gives, on top of the file's."""
    assert row.counter_example == numbers(row.reason.partition(". There")[0])
    return {**base.parameters, **row.counter_example}


@pytest.mark.parametrize(("name", "quantity", "given", "truth"), THEOREMS)
def test_a_textbook_theorem(name, quantity, given, truth):
    row = classic(name, quantity, *given)
    assert row.verdict == ("reproduced" if truth else "not-reproduced")
    assert row.method in (("proof", "samples") if truth else ("counter-example",))
    assert row.reason.startswith({"proof": "Proved by", "samples": "It held"}.get(row.method, "It"))


@pytest.mark.parametrize(
    ("name", "quantity", "given"),
    [pytest.param(*x.values[:3], id=x.id, marks=x.marks) for x in THEOREMS if not x.values[3]],
)
def test_no_false_theorem_is_proved_even_without_the_search(name, quantity, given):
    assert case_of(CLASSICS[name][0], quantity=quantity, given=given).proof() is None


def test_a_proof_beyond_the_budget_gives_way_to_a_test_that_says_so(monkeypatch):
    monkeypatch.setattr("epimodels.theorems.proofs.arguments._WORK", 0)
    row = judge(SEIR, "stable(endemic)", given=ABOVE)
    assert (row.verdict, row.method) == ("reproduced", "samples")
    assert re.match(r"It held at all \d\d+ sets .* a test and not a proof", row.reason)


def test_the_numbers_of_a_hopf_counter_example_break_hurwitzs_inequality():
    base = CLASSICS["logistic-sei"][0]
    p = counter_example(base, classic("logistic-sei", "stable(endemic)", *ABOVE))
    k = p["c"] + p["d"]
    S = k * p["gamma"] / (p["beta"] * p["c"])
    force, crowding = p["r"] * (1 - S / p["K"]), p["r"] * S / p["K"]
    assert force > 0
    assert (crowding + k + p["gamma"]) * crowding * (k + p["gamma"]) < force * k * p["gamma"]


def test_infection_persists_at_the_numbers_of_a_backward_counter_example():
    base = CLASSICS["reinfection"][0]
    row = classic("reinfection", "attracts(disease_free)", "R0 < 1", "p < 1")
    A, beta, p, k, r, mu = counter_example(base, row).values()
    assert A / mu * beta * k / ((k + mu) * (r + mu)) < 1 and p < 1

    def rates(t, y):
        S, E, I = y
        onset = p * beta * E * I + k * E
        return [A - beta * S * I - mu * S, beta * S * I - onset - mu * E, onset - (r + mu) * I]

    run = solve_ivp(rates, (0, 200 / mu), [0, 0, A / mu], "LSODA", rtol=1e-9, atol=1e-14)
    assert run.y[2, -1] >= 0.99 * numbers(row.reason.partition("equilibrium")[2])["I"] > 0


def test_values_in_set_stay_fixed_and_the_row_says_so():
    base = CLASSICS["reinfection"][0]
    row = judge(base, "count(endemic) == 0", given=BELOW, set={"p": 0})
    assert row.verdict == "reproduced" and "Held fixed: p = 0." in row.reason


def test_a_condition_may_tie_two_parameters():
    assert judge(SEIR, "disease_free(S) == 1", given=["A == mu"]).method == "proof"
    assert judge(SEIR, "disease_free(S) == 1", given=["A == 2*mu"]).verdict == "not-reproduced"


def test_a_stated_number_may_be_claimed_for_all_values():
    assert judge(SEIR, "elasticity(R0, beta)", stated="1.00", given=[]).method == "proof"
    assert not judge(SEIR, "elasticity(R0, gamma)", stated="-0.83", given=[]).holds


def test_conditions_that_cannot_hold_decide_nothing():
    row = judge(SEIR, "R0 > 5", given=["beta < gamma", "beta > 2*gamma"])
    assert row.verdict == "undecided" and "Check that they can hold together" in row.reason


VACCINE = model(
    {"S": "(1 - p)*A - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I", "V": "p*A - mu*V"},
    {"A": 2, "p": 0.3, "beta": 0.01, "gamma": 0.1, "mu": 0.02},
    ["I"],
)


def test_a_region_is_invariant_only_if_no_compartment_can_go_negative():
    region = ["S + I + V <= A/mu"]
    assert judge(VACCINE, invariant=region, given=["p <= 1"]).method == "proof"
    assert judge(VACCINE, invariant=region).method == "proof"
    row = judge(VACCINE, invariant=region, given=[])
    assert row.method == "counter-example" and counter_example(VACCINE, row)["p"] > 1
    assert "on the face S = 0" in row.reason and 'add "p < 1" to given' in row.reason


def test_the_flow_points_outwards_at_the_state_that_a_row_gives():
    row = judge(VACCINE, invariant=["S + I + V <= 50"])
    state = numbers(row.reason.partition(", on the face")[0])
    assert sum(state.values()) == pytest.approx(50, rel=1e-5)
    assert 2 - 0.02 * 50 - 0.1 * state["I"] > 0


@pytest.mark.parametrize(
    ("region", "holds"),
    [
        (["S + I + R == N"], True),
        (["S + I + R <= N", "S + I + R >= N"], True),
        (["S + I == N"], False),
        (["I <= 0"], True),
        (["R <= 0"], False),
        (["S^2 + I^2 + R^2 <= N^2"], False),
    ],
)
def test_regions_without_volume_or_with_curved_faces(region, holds):
    assert judge(CLASSICS["sirs"][0], invariant=region, given=[]).holds == holds


def test_seasons_and_events_can_take_a_run_out_of_a_region():
    forced = em.Model({"N": 1}, {"a": 1, "e": 0.5}, {"N": "a*(1 + e*cos(2*pi*t)) - N"}, period=1)
    assert judge(forced, invariant=["N <= 2*a"], given=["e < 1"]).method == "proof"
    assert judge(forced, invariant=["N <= a"], given=["e < 1"]).method == "counter-example"
    fed = em.Model({"N": 1}, equations={"N": "-N"}, events=[{"time": 1, "set": {"N": "N + 1"}}])
    assert "the event at t = 1" in judge(fed, invariant=["N <= 5"]).reason.lower()


@pytest.mark.parametrize(
    ("quantity", "given", "function", "region", "holds"),
    [
        ("attracts(disease_free)", BELOW, "sigma*E + (sigma + mu)*I", ["S <= A/mu"], True),
        ("attracts(disease_free)", BELOW, "sigma*E + (sigma + mu)*I", [], False),
        ("attracts(disease_free)", BELOW, "E + I", ["S <= A/mu"], False),
        ("attracts(endemic)", ABOVE, "v(S) + v(E) + (sigma + mu)/sigma*v(I)", [], True),
        ("attracts(endemic)", ABOVE, "v(S) + v(E) + v(I)", [], False),
    ],
)
def test_a_lyapunov_function_may_grow_nowhere(quantity, given, function, region, holds):
    function = re.sub(r"v\((\w)\)", r"(\1 - equilibrium(endemic, \1)*log(\1))", function)
    row = judge(SEIR, quantity, given=given, lyapunov=function, region=region)
    assert (row.holds, row.method) == (holds, "proof" if holds else "counter-example")


ALLEE = em.Model(
    {"I": 1},
    equations={"I": "-I*(I - 1)*(I - 3)"},
    infected=["I"],
    equilibria={"high": {"zero": [], "largest": "I"}},
)


@pytest.mark.parametrize(
    ("quantity", "region", "holds"),
    [
        ("attracts(high)", [], False),
        ("attracts(high)", ["I >= 1.01"], True),
        ("attracts(high)", ["I >= 0.99"], False),
        ("attracts(disease_free)", ["I <= 0.99"], True),
        ("attracts(endemic)", [], False),
    ],
)
def test_a_basin_ends_at_the_unstable_equilibrium(quantity, region, holds):
    row = judge(ALLEE, quantity, region=region)
    assert row.verdict == ("reproduced" if holds else "not-reproduced")


def test_a_cycle_around_a_stable_equilibrium_is_found_by_a_run_and_called_unverified():
    """In polar form about (5, 5), r' = -r (r² - 0.01)(r² - 1): the circle r = 1 attracts."""
    ring = em.Model(
        {"x": 5, "y": 5},
        equations={"x": "g*(x - 5) - (y - 5)", "y": "g*(y - 5) + (x - 5)"},
        definitions={"q": "(x - 5)^2 + (y - 5)^2", "g": "-30*(q - 0.01)*(q - 1)/(1 + q)^2"},
        equilibria={"centre": {"zero": []}},
    )
    row = judge(ring, "attracts(centre)")
    assert (row.verdict, row.method) == ("not-reproduced", "calculation")
    assert "keeps oscillating" in row.reason and "not verified" in row.reason


def test_in_a_closed_epidemic_attraction_means_that_the_infection_dies_out():
    sir = model({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, {"b": 1, "g": 2}, ["I"])
    assert "dies out" in judge(sir, "attracts(disease_free)").reason
    assert judge(sir, "attracts(disease_free)", set={"b": 20}).verdict == "not-reproduced"


def test_a_seasonal_disease_free_state_is_judged_by_the_periodic_r0():
    sis = em.Model(
        {"I": 0.1}, {"b": 1}, {"I": "b*(1 + cos(2*pi*t))*(1 - I)*I - 2*I"}, ["I"], period=1
    )
    for quantity in ("stable(disease_free)", "attracts(disease_free)"):
        verdicts = [judge(sis, quantity, set={"b": b}).verdict for b in (1.5, 2.5)]
        assert verdicts == ["reproduced", "not-reproduced"]
        row = judge(sis, quantity, given=["R0 < 2"])
        assert row.verdict == "not-reproduced" and 2 < row.counter_example["b"] < 4


@pytest.mark.parametrize(
    "equations",
    [
        {"E": "I*beta*S - sigma*E - mu*E", "S": "A - S*(mu + I*beta)"},
        {"E": "(beta*S*I/(sigma + mu) - E)*(mu + sigma)", "I": "-(gamma*I + mu*I - E*sigma)"},
    ],
)
def test_a_proof_does_not_depend_on_the_spelling(equations):
    respelt = SEIR.replace(equations={**SEIR.equations, **equations})
    true = [x[:2] for x in CLASSICS["seir"][1] if x[2]]
    assert {judge(respelt, x, given=given).method for x, given in true} == {"proof"}


def test_the_search_leaves_the_global_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first, second = (judge(SEIR, "R0 < 3", given=["beta < gamma"]) for _ in range(2))
    assert first == second and first.method == "counter-example"
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


HUNTED = model(
    {
        "S": "r*S*(1 - (S + I)/K) - beta*S*I - a*S*P",
        "I": "beta*S*I - c*I - b*I*P",
        "P": "e*a*S*P + e*b*I*P - m*P",
    },
    {"r": 1, "K": 100, "beta": 0.02, "b": 0.05, "c": 0.3, "a": 1e-5, "e": 0.01, "m": 0.5},
    ["I"],
    {"S": 30, "I": 5, "P": 5},
)


@pytest.mark.parametrize(
    ("quantity", "given"),
    [("disease_free(P) == 0", []), pytest.param("R0 > 1", ["beta*K > c"], marks=pytest.mark.slow)],
)
def test_a_proof_does_not_assume_that_a_predator_stays_absent(quantity, given):
    row = judge(HUNTED, quantity, given=given)
    p = counter_example(HUNTED, row)
    assert row.verdict == "not-reproduced" and p["e"] * p["a"] * p["K"] > p["m"]
    assert judge(HUNTED, quantity, given=[*given, "e*a*K < m"]).method == "proof"


def test_nor_that_a_population_survives():
    fished = model({"S": "r*S*(1 - S) - h*S - S*I", "I": "S*I - I"}, {"r": 50, "h": 0.01}, ["I"])
    p = counter_example(fished, judge(fished, "disease_free(S) > 0", given=[]))
    assert p["h"] > p["r"]


@pytest.mark.parametrize("quantity", ["stable(endemic)", "attracts(endemic)"])
def test_a_wrong_threshold_is_refuted_where_the_equilibrium_does_not_exist(quantity):
    assert "exists" not in classic("seir", quantity, *ABOVE).reason
    row = judge(SEIR, quantity, given=["R0 > 0.5"])
    assert row.method == "counter-example" and "does not exist" in row.reason
    assert 0.5 < em.r0(SEIR.with_parameters(counter_example(SEIR, row))) <= 1
    remedy = re.search('add "(.*)" to given', row.reason)[1]
    assert judge(SEIR, quantity, given=["R0 > 0.5", remedy]).method == "proof"


def test_to_say_that_an_equilibrium_is_positive_is_to_say_that_it_exists():
    assert judge(SEIR, "equilibrium(endemic, I) > 0", given=ABOVE).method == "proof"
    assert (
        judge(SEIR, "0 < equilibrium(endemic, I)", given=["R0 > 0.5"]).method == "counter-example"
    )


def test_a_weakly_damped_spiral_is_not_taken_for_a_cycle():
    """Volterra's function shows that the endemic state attracts at all values."""
    values = {"A": 1e-9, "mu": 1e-9, "beta": 3, "gamma": 1, "sigma": 1e3}
    assert judge(SEIR, "attracts(endemic)", set=values).verdict != "not-reproduced"


@pytest.mark.parametrize("with_runs", [0, pytest.param(4, marks=pytest.mark.slow)])
def test_rounding_does_not_break_an_equation_among_the_conditions(monkeypatch, with_runs):
    """At R0 = 1 a run takes seconds to arrive, so few of the points get any."""
    monkeypatch.setattr("epimodels.theorems.decision._WITH_RUNS", with_runs)
    assert judge(CLASSICS["sis"][0], "attracts(disease_free)", given=["R0 == 1"]).holds
