import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import epimodels as em

VALUES = {"beta": 0.9, "gamma": 0.2, "mu": 0.05, "sigma": 0.4, "p": 0.3, "b": 0.5, "K": 40}
HOST_VECTOR = em.Model(
    {"H": 0.01, "V": 0},
    {"a": 0.6, "c": 0.5, "r": 0.1, "g": 0.3},
    {"H": "a*V*(1 - H) - r*H", "V": "c*H*(1 - V) - g*V"},
    ["H", "V"],
)


def model(infected, initial=None, **keys):
    tables = {key: keys.pop(key) for key in ["new_infections", "disease_free"] if key in keys}
    compartments = dict.fromkeys(keys, 0.01) | {"S": 0.9} | (initial or {})
    return em.Model({x: compartments[x] for x in keys}, VALUES, keys, list(infected), **tables)


S = "mu - beta*S*I - mu*S"


@pytest.mark.exact_arithmetic
@pytest.mark.parametrize(
    ("given", "formula"),
    [
        (model("I", S=S, I="(beta*S - gamma - mu)*I"), "beta/(gamma + mu)"),
        (model("I", I="beta*(1 - I - V)*I - gamma*I", V="p - V"), "beta*(1 - p)/gamma"),
        (
            model("EI", S=S, E="beta*S*I - (sigma + mu)*E", I="sigma*E - gamma*I"),
            "beta*sigma/(gamma*(sigma + mu))",
        ),
        (
            model(
                "EIA",
                S="mu - beta*S*(I + A) - mu*S",
                E="beta*S*(I + A) - sigma*E",
                I="p*sigma*E - gamma*I",
                A="(1 - p)*sigma*E - b*A",
            ),
            "beta*(p/gamma + (1 - p)/b)",
        ),
        (
            model(
                "I",
                S="b*(S + I) - mu*S - (b - mu)*(S + I)*S/K - beta*S*I/(S + I)",
                I="beta*S*I/(S + I) - mu*I - (b - mu)*(S + I)*I/K - gamma*I",
            ),
            "beta/(b + gamma)",
        ),
        (
            model("I", S="b*S*(1 - S/K) - beta*S*I", I="beta*S*I/(1 + p*I) - gamma*I"),
            "beta*K/gamma",
        ),
        (HOST_VECTOR, "sqrt(a*c/(r*g))"),
    ],
)
def test_the_formula_and_the_number(given, formula):
    found = em.next_generation(given)
    assert sympy.simplify(given.symbolic(found.formula) ** 2 - given.symbolic(formula) ** 2) == 0
    assert len(found.formula) <= 1.6 * len(formula)
    assert found.r0 == pytest.approx(em.evaluate(given, formula), rel=1e-10)
    values = {given.symbols[name]: value for name, value in given.parameters.items()}
    assert np.array(found.K.subs(values), dtype=float) == pytest.approx(found.K_values)


def test_a_closed_population_returns_to_where_infections_draw_from():
    closed = model(
        "I",
        {"S": 60, "V": 20, "I": 5, "R": 15},
        S="-beta*S*I",
        V="-p*beta*V*I",
        I="beta*(S + p*V)*I - gamma*I",
        R="gamma*I",
    )
    state = em.next_generation(closed).disease_free
    assert state == pytest.approx({"S": 75, "V": 25, "I": 0, "R": 0})


@pytest.mark.parametrize(
    ("prey", "predator", "state"),
    [
        ("- b*S*P", "p*b*S*P + p*sigma*I*P - 3*P", {"S": 20, "P": 1}),
        ("", "P*(1 - P/7) + p*sigma*I*P", {"S": 40, "P": 7}),
    ],
)
def test_a_predator_is_not_taken_for_a_recovered_prey(prey, predator, state):
    given = model("I", S=f"S*(1 - S/K) - beta*S*I {prey}", I="beta*S*I - I - sigma*I*P", P=predator)
    assert em.next_generation(given).disease_free == pytest.approx({"I": 0, **state})
    assert em.r0(given) == pytest.approx(0.9 * state["S"] / (1 + 0.4 * state["P"]))


def test_the_recovered_count_as_one_each_although_the_disease_kills():
    deadly = model("I", {"S": 6, "I": 1, "R": 3}, S="-beta*S*I", I="beta*S*I - I", R="gamma*I")
    assert em.next_generation(deadly).disease_free == pytest.approx({"S": 10, "I": 0, "R": 0})


@pytest.mark.exact_arithmetic
@pytest.mark.parametrize(
    ("susceptible", "formula"), [(39, "beta/gamma"), (19, "20*beta/(K*gamma)")]
)
def test_a_divisor_that_equals_the_initial_total_stands_for_it(susceptible, formula):
    sir = model("I", {"S": susceptible, "I": 1}, S="-beta*S*I/K", I="beta*S*I/K - gamma*I")
    report = em.check(sir.replace(claims=[{"quantity": "R0", "formula": "beta/gamma"}]))
    assert (report.r0_formula, report.ok) == (formula, susceptible == 39)
    assert len(report.equilibria) == 1


def test_the_files_own_choices_win():
    equations = {"S": S, "I": "beta*S*I + p*mu*I - gamma*I"}
    assert em.r0(model("I", **equations)) == pytest.approx(0.915 / 0.2)
    own = model("I", **equations, new_infections={"I": "beta*S*I"})
    assert em.r0(own) == pytest.approx(0.9 / 0.185)
    with pytest.warns(em.ModelWarning, match="not an equilibrium"):
        assert em.r0(own.replace(disease_free={"S": 2})) == pytest.approx(1.8 / 0.185)


@pytest.mark.parametrize(
    ("given", "condition"),
    [
        (model("I", S=S, I="beta*S*I - gamma*I", new_infections={"I": "-gamma*I"}), "A1"),
        (model("EI", S=S, E="beta*S*I - E", I="E - I", new_infections={"E": "2*S*I"}), "A2"),
        (model("I", S=S, I="beta*S*I - gamma*I + p"), "A4"),
        (model("I", S=S, I="beta*S*I"), "A5"),
    ],
)
def test_a_broken_condition_is_named_and_gives_no_number(given, condition):
    with pytest.raises(em.SolverError, match=f"{condition} of van den Driessche"):
        em.r0(given)
    assert em.check(given).r0 is None


def test_type_reproduction_numbers():
    assert em.type_reproduction_number(HOST_VECTOR, "H") == pytest.approx(10)
    assert em.type_reproduction_number(HOST_VECTOR, "H", "V") == pytest.approx(math.sqrt(10))

    def direct(rate):
        equations = {**HOST_VECTOR.equations, "V": f"(c*H + {rate}*V)*(1 - V) - g*V"}
        return em.type_reproduction_number(HOST_VECTOR.replace(equations=equations), "H")

    assert direct(0.15) == pytest.approx(20)
    with pytest.raises(em.SolverError, match="by themselves"):
        direct(0.4)


def test_the_invasion_number_at_each_state_without_infection():
    allee = model("I", {"S": 30}, S="S*(S - 5)*(1 - S/K) - beta*S*I", I="beta*S*I - gamma*I")
    numbers = [em.invasion_number(allee, x) for x in em.equilibria(allee) if not x.endemic]
    assert numbers == pytest.approx([0, 22.5, 180])
    with pytest.raises(em.ModelError, match="not an equilibrium"):
        em.invasion_number(allee, {"S": 7})


def test_a_seasonal_r0_with_one_infected_compartment_is_the_ratio_of_the_means():
    seasonal = model("I", S=S, I="beta*pulse(90, 300, 365)*S*I - gamma*I").replace(period=365)
    assert em.r0(seasonal) == pytest.approx(4.5 * 210 / 365, rel=1e-7)


def test_dividing_transmission_by_the_seasonal_r0_stops_growth_over_a_period():
    forced = "beta*(1 + 0.8*cos(2*pi*t/20))*S*I - sigma*E"
    number = em.r0(model("EI", S=S, E=forced, I="sigma*E - gamma*I").replace(period=20))

    def slopes(t, x):
        matrix = [[-0.4, 0.9 * (1 + 0.8 * math.cos(math.pi * t / 10)) / number], [0.4, -0.2]]
        return (matrix @ x.reshape(2, 2)).ravel()

    after = solve_ivp(slopes, [0, 20], np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1]
    assert abs(np.linalg.eigvals(after.reshape(2, 2))).max() == pytest.approx(1, rel=1e-6)
    assert number != pytest.approx(4.5, rel=1e-3)


@pytest.fixture(scope="module")
def age_groups():
    """A model with a hundred compartments, and the contacts between its 25 groups."""
    groups = range(25)
    contacts = np.random.default_rng(0).uniform(0, 0.03, (25, 25)).round(5)
    flows = [
        {"from": f"{source}{i}", "to": f"{target}{i}", "rate": f"{rate}*{source}{i}"}
        for i in groups
        for source, target, rate in [("S", "E", f"force{i}"), ("E", "I", 0.3), ("I", "R", "g")]
    ]
    ages = em.Model(
        {f"{x}{i}": {"S": 999, "I": 1}.get(x, 0) for x in "SEIR" for i in groups},
        {"g": 0.2},
        definitions={
            f"force{i}": " + ".join(f"{contacts[i, j]}*I{j}/1000" for j in groups) for i in groups
        },
        flows=flows,
        infected=[f"{x}{i}" for x in "EI" for i in groups],
    )
    return ages, contacts


@pytest.mark.slow
@pytest.mark.exact_arithmetic
def test_the_report_on_a_hundred_compartments_has_no_formula(age_groups):
    ages, contacts = age_groups
    report = em.check(ages)
    assert report.r0 == pytest.approx(abs(np.linalg.eigvals(contacts)).max() / 0.2)
    assert report.r0_formula is None and "budget" in report.r0_note


def test_a_hundred_compartments(age_groups):
    ages, contacts = age_groups
    assert em.r0(ages) == pytest.approx(abs(np.linalg.eigvals(contacts)).max() / 0.2)
    left = em.simulate(ages, [3000]).values[:25, 0]
    assert np.log(999 / left) == pytest.approx(contacts @ (1 - left / 1000) / 0.2, rel=1e-7)


def test_a_deep_trough_on_the_way_does_not_leave_the_disease_free_state_empty():
    model = em.Model(
        {"S": 30, "I": 5, "P": 5},
        equations={
            "S": "0.16*S*(1 - S/100) - 0.02*S*I - 5*S*P",
            "I": "0.02*S*I - 0.3*I",
            "P": "1.85*S*P - 1.1*P",
        },
        infected=["I"],
    )
    assert em.next_generation(model).disease_free["S"] == pytest.approx(1.1 / 1.85)


@pytest.mark.parametrize(
    ("births", "size"),
    [("min(3*M, 1e9)", 1e9), ("3*M/(1 + M/1e9)", 2e9), ("3*M", None)],
)
def test_vectors_that_multiply_are_followed_to_a_limit_however_far_off(births, size):
    equations = {"I": "W*(1 - I) - I", "M": f"{births} - M - M*I", "W": "M*I - W"}
    model = em.Model({"I": 0.1, "M": 1, "W": 0}, {}, equations, ["I", "W"])
    if size is None:
        with pytest.raises(em.SolverError, match="M grows without bound"):
            em.r0(model)
    else:
        assert em.next_generation(model).disease_free["M"] == pytest.approx(size)
