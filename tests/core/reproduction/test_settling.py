"""One call, many rows and a search have to find the state that the start leads to."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw

import epimodels as em
from epimodels.core.model import Parametrisation, scope_of
from epimodels.core.model.statements import read_quantity
from epimodels.core.solvers.scipy_solvers import stiff_run
from epimodels.quantities.batch.evaluator import evaluate_batch
from epimodels.quantities.warm_start.evaluator import Tracker
from epimodels.quantities.warm_start.work import Work

ORDINARY = Path(__file__).parents[2] / "models" / "ordinary"
ROWS = 5
HOSTS = {"a": (0.05, 2), "m": (0.05, 1), "K": (10, 1e6), "S0": (1e-3, 1e8)}
VECTORS = {"f": (0.05, 10), "K": (10, 1e6), "e": (0.03, 0.3), "m": (0.03, 0.3), "U0": (1, 1e5)}
PEOPLE = {"mu": (1e-6, 1e-4)}


def logistic(p):
    return max(p["K"] * (1 - p["m"] / p["a"]), 0)


def adults(p, share=1.0):
    """With eggs laid at f*(1 - A/K), of which `share` come through any further stages."""
    offspring = p["f"] * share * p["e"] / ((p["e"] + 0.1) * p["m"])
    return max(p["K"] * (1 - 1 / offspring), 0) * share * p["e"] / p["m"]


def allee(p):
    return p["K"] if p["S0"] > p["A"] else 0


def ricker(p):
    """S' = S*(a*S*exp(-S) - 1) has its roots on either side of 1."""
    low, high = (-lambertw(-1 / p["a"], branch).real for branch in (0, -1))
    return high if p["S0"] > low else 0


def prey(p):
    return min(p["K"], p["d"] / p["c"])


def competitor(p):
    one, two = p["K"] - 0.5 * p["L"], p["L"] - 0.8 * p["K"]
    return 0 if one < 0 else p["K"] if two < 0 else one / 0.6


def spelt(births):
    return {"S": "S0"}, {"S": births}, HOSTS, "S", logistic


AQUATIC = {"A": "f*(1 - A/K)*U - (e + 0.1)*A", "U": "e*A - m*U"}
#: The initial values and equations without infection, the ranges, a compartment and its limit.
FAMILIES = {
    "crowded births": spelt("a*S*(1 - S/K) - m*S"),
    "crowded deaths": spelt("a*(S + I) - (m + a*(S + I)/K)*S"),
    "multiplied out": spelt("(a - m)*S - a*S^2/K"),
    "Beverton and Holt": (
        *spelt("a*S/(1 + S/K) - m*S")[:4],
        lambda p: logistic(p) * p["a"] / p["m"],
    ),
    "a fractional power": (
        *spelt("a*S*(1 - (S/K)^0.5) - m*S")[:4],
        lambda p: logistic(p) ** 2 / p["K"],
    ),
    "larvae": (
        {"S": 10_001, "A": 0, "U": "U0"},
        {"S": "mu*(10000 - S)", **AQUATIC},
        VECTORS | PEOPLE,
        "U",
        adults,
    ),
    "larvae beside slow logistic people": (
        {"S": 100, "A": "U0", "U": 0},
        {"S": "mu*S*(1 - S/10000)", **AQUATIC},
        VECTORS | PEOPLE,
        "U + S",
        lambda p: adults(p) + 10_000,
    ),
    "eggs, larvae and pupae": (
        {"S": 100, "A": 0, "L": 0, "P": 0, "U": "U0"},
        {"S": "mu*(90 - S)", **AQUATIC, "L": "e*A - L/4", "P": "L/5 - P", "U": "P/2 - m*U"},
        VECTORS | PEOPLE,
        "U",
        lambda p: adults(p, 0.4),
    ),
    "Allee effect": (
        {"S": "S0"},
        {"S": "a*S*(S/A - 1)*(1 - S/K)"},
        {"a": (1e-3, 1), "A": (5, 90), "K": (100, 1000), "S0": (1, 3000)},
        "S",
        allee,
    ),
    "Allee effect with overcrowding": (
        {"S": "S0"},
        {"S": "S*(a*S*exp(-S) - 1)"},
        {"a": (3, 30), "S0": (0.01, 1000)},
        "S",
        ricker,
    ),
    "predators": (
        {"S": 50, "P": 5},
        {"S": "S*(1 - S/K) - 0.1*S*P", "P": "c*S*P - d*P"},
        {"K": (10, 300), "c": (0.005, 0.05), "d": (0.2, 2)},
        "S",
        prey,
    ),
    "competitors": (
        {"S": 50, "C": 1},
        {"S": "a*S*(1 - (S + 0.5*C)/K)", "C": "C*(1 - (C + 0.8*S)/L)"},
        {"a": (1e-3, 1), "K": (30, 300), "L": (30, 300)},
        "S",
        competitor,
    ),
    "patches with fast migration": (
        {"S": "S0", "T": 0},
        {"S": "a*S*(1 - S/K) - m*S + w*(T - S)", "T": "a*T*(1 - T/K) - m*T + w*(S - T)"},
        HOSTS | {"w": (1e-3, 1e4)},
        "T",
        logistic,
    ),
    "vaccination with waning": (
        {"S": "S0", "V": 0},
        {"S": "a*(S + V)*(1 - (S + V)/K) - (m + v)*S + w*V", "V": "v*S - (m + w)*V"},
        HOSTS | {"v": (0.01, 100), "w": (0.01, 10)},
        "V",
        lambda p: logistic(p) * p["v"] / (p["v"] + p["w"] + p["m"]),
    ),
    "a campaign that runs out": (
        {"S": 100, "D": "D0"},
        {"S": "-v*S*D", "D": "-w*D"},
        {"v": (0.01, 0.1), "w": (0.5, 2), "D0": (1, 10)},
        "S",
        lambda p: 100 * math.exp(-p["v"] * p["D0"] / p["w"]),
    ),
    "doses that are counted": (
        {"S": 100, "D": 0},
        {"S": "-v*S - w*S", "D": "v*S"},
        {"v": (0.01, 10), "w": (0.01, 10)},
        "D",
        lambda p: 100 * p["v"] / (p["v"] + p["w"]),
    ),
}


def model(initial, equations, values, **keys):
    equations = equations | {"S": f"{equations['S']} - b*S*I", "I": "b*S*I - I"}
    return em.Model(initial | {"I": 0}, values | {"b": 0.01}, equations, ["I"], **keys)


def by_every_caller(given, quantity, rows):
    columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    node = read_quantity(quantity, scope_of(given))
    tracker = Tracker(Parametrisation(given, columns), [node], Work())
    yield [em.evaluate(given.with_parameters(row), quantity) for row in rows]
    yield evaluate_batch(given, node, columns).values.tolist()
    yield [tracker([*row.values()])[0] for row in rows]


@pytest.mark.parametrize("name", FAMILIES)
def test_every_caller_finds_the_closed_form(name):
    initial, equations, ranges, quantity, limit = FAMILIES[name]
    random = np.random.default_rng(0)
    rows = [
        {x: a * (b / a) ** random.random() for x, (a, b) in ranges.items()} for _ in range(ROWS)
    ]
    given = model(initial, equations, rows[0])
    for found in by_every_caller(given, f"disease_free({quantity})", rows):
        assert found == pytest.approx([limit(row) for row in rows], rel=1e-8, abs=0)


def test_hosts_at_the_very_edge_of_extinction_die_out():
    rows = [{"a": a, "m": 0.3, "K": 1000, "S0": 400} for a in (0.2, 0.3, 0.1 + 0.2, 0.3003, 0.6)]
    given = model({"S": "S0"}, {"S": "a*S*(1 - S/K) - m*S"}, rows[0])
    for found in by_every_caller(given, "disease_free(S)", rows):
        assert found == pytest.approx([0, 0, 0, 1000 / 1001, 500], rel=1e-9, abs=0)


@pytest.mark.parametrize("capacity", [30_000])
def test_prey_that_are_hardly_crowded_spiral_in_while_a_weaker_predator_dies_out(capacity):
    equations = {"S": "S*(1 - S/K) - S*(P + Q)/50", "P": "P*(S/50 - 0.07)", "Q": "Q*(S/50 - 0.14)"}
    given = model({"S": 500, "P": 5, "Q": 3}, equations, {"K": capacity})
    limit = {"S": 3.5, "P": 50 * (1 - 3.5 / capacity), "Q": 0, "I": 0}
    assert em.next_generation(given).disease_free == pytest.approx(limit, rel=1e-9, abs=0)


@pytest.mark.parametrize("start", [0.3, 3])
def test_a_cycle_around_a_state_that_attracts_is_not_skipped(start):
    """The radius r of the logarithms obeys r' = -r*(r^2 - 1/4)*(r^2 - 4)/100000."""
    damping = "(log(S)^2 + log(P)^2 - 0.25)*(log(S)^2 + log(P)^2 - 4)/100000"
    equations = {"S": f"S*(-log(P) - log(S)*{damping})", "P": f"P*(log(S) - log(P)*{damping})"}
    given = model({"S": math.exp(start), "P": 1}, equations, {})
    if start < 0.5:
        assert em.evaluate(given, "disease_free(S)") == pytest.approx(1)
    else:
        with pytest.raises(em.SolverError, match="does not settle"):
            em.r0(given)


def test_a_start_on_the_allee_threshold_leads_to_neither_side():
    given = model({"S": 20}, {"S": "S*(S/20 - 1)*(1 - S/100)"}, {})
    with pytest.raises(em.SolverError, match="S does not settle"):
        em.r0(given)


def test_eggs_carry_a_population_over_its_allee_threshold():
    equations = {"E": "4*S^2/(1 + S^2) - E", "L": "E - L", "S": "L - S"}
    given = model({"E": 1000, "L": 0, "S": 0}, equations, {})
    assert em.evaluate(given, "disease_free(S)") == pytest.approx(2 + math.sqrt(3))


def test_vectors_with_larvae_have_an_r0_at_every_capacity():
    given = em.load(ORDINARY / "aquatic-stage.toml")
    capacities = np.geomspace(10, 1e5, 8)
    squares = 0.09 * capacities * (1 - 0.14 * 0.07 / 0.32) * 0.08 / 0.07**2 / 1e4
    expected = np.sqrt(squares / (0.14 + 1 / (70 * 365)))
    assert [em.r0(given.with_parameters(K=x)) for x in capacities] == pytest.approx(expected)
    assert em.threshold(given, "K", 10, 1e5) == pytest.approx(10 / expected[0] ** 2)


def test_seasonal_births_that_balance_deaths_keep_the_cycle_through_the_start():
    mean = quad(lambda t: 101 * math.exp((1 - math.cos(2 * math.pi * t)) / (2 * math.pi)), 0, 1)[0]
    assert em.r0(em.load(ORDINARY / "seasonal-births.toml")) == pytest.approx(mean / 80, rel=1e-8)


@pytest.mark.parametrize("mu", [0.01, 1])
def test_the_size_of_such_a_cycle_is_kept_while_the_vaccinated_settle(mu):
    """The total comes back each year, and the share V/N obeys an equation of its own."""
    births = "mu*(1 + sin(2*pi*t))"
    equations = {"S": f"{births}*(S + V) - (mu + v)*S", "V": "v*S - mu*V"}
    given = model({"S": 100, "V": 0}, equations, {"mu": mu, "v": 0.02}, period=1)
    state = em.next_generation(given).disease_free

    def share(t, x):
        return 0.02 * (1 - x) - mu * (1 + math.sin(2 * math.pi * t)) * x

    after = solve_ivp(share, (0, 1), [state["V"] / 100], rtol=1e-12, atol=1e-14).y[0, -1]
    assert state["S"] + state["V"] == pytest.approx(100, rel=1e-7)
    assert after == pytest.approx(state["V"] / 100, rel=1e-8)


def growing(births, b, vaccination="0"):
    """Measles under seasonal contact, in a population whose size has no bearing on it."""
    infection = "3*(1 + cos(2*pi*t)/3)*S*I/(S + I + R)"
    equations = {
        "S": f"{births}*(S + I + R) - {infection} - ({vaccination} + d)*S",
        "I": f"{infection} - (1 + d)*I",
        "R": f"I + {vaccination}*S - d*R",
    }
    return em.Model({"S": 990, "I": 10, "R": 0}, {"b": b, "d": 0.02}, equations, ["I"], period=1)


@pytest.mark.parametrize("b", [0.01, 0.02, 0.03])
@pytest.mark.parametrize("births", ["b", "b*(1 + sin(2*pi*t))", "10*b*pulse(0.3, 0.4, 1)"])
def test_a_seasonal_population_with_no_steady_size_is_taken_in_proportions(births, b):
    report = em.check(growing(births, b))
    assert report.r0 == pytest.approx(3 / 1.02, rel=1e-8)
    assert [x.code for x in report.warnings] == ["no-steady-population"] * (b != 0.02)


@pytest.mark.parametrize("b", [0.005, 0.4])
def test_the_proportions_of_such_a_population_may_follow_the_seasons(b):
    """The susceptible share obeys s' = b - (b + v(t))*s, and R0 is the mean of F over that of V."""

    def rates(t, x):
        change = b - (b + 0.1 * (1 + math.sin(2 * math.pi * t))) * x[0]
        return [change, 3 * (1 + math.cos(2 * math.pi * t) / 3) * x[0]]

    empty, full = (
        solve_ivp(rates, (0, 1), [s, 0], rtol=1e-12, atol=1e-14).y[:, -1] for s in (0, 1)
    )
    share = empty[0] / (1 - full[0] + empty[0])
    expected = (empty[1] + share * (full[1] - empty[1])) / 1.02
    assert em.r0(growing("b", b, "0.1*(1 + sin(2*pi*t))")) == pytest.approx(expected, rel=1e-7)


def test_a_brief_intake_gives_a_population_a_steady_size():
    """Between the intakes the population shrinks at the same rate whatever its size."""
    equations = {"S": "1e4*pulse(0.5, 0.501, 1) - S/10 - 3*S*I/(S + I)", "I": "3*S*I/(S + I) - I"}
    report = em.check(em.Model({"S": 9, "I": 1}, {}, equations, ["I"], period=1))
    size = 1e5 * -math.expm1(-1e-4) * math.exp(-0.0499) / -math.expm1(-0.1)
    assert not report.warnings and report.disease_free["S"] == pytest.approx(size, rel=1e-7)


@pytest.mark.parametrize("capacity", ["700", "S/90"])
def test_that_size_is_kept_while_vectors_settle(capacity):
    larvae = f"0.22*(1 + 0.8*cos(2*pi*t/365))*(1 - A/({capacity}))*U - A/5"
    equations = {"S": "5e-5*sin(2*pi*t/365)*S", "A": larvae, "U": "(A - U)/10"}
    given = model({"S": 63_000, "A": 0, "U": 10}, equations, {}, period=365)
    assert em.next_generation(given).disease_free["S"] == pytest.approx(63_000, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "start"), [(3, 1e-4), (3, 1e7), (0.002, 10), (0.002, 1e5), (-0.02, 500), (-3, 500)]
)
def test_a_seasonal_capacity_from_far_off(rate, start):
    """1/S obeys a linear equation, u' = |r|*(1 + cos(2*pi*t)/2)/1000 - r*u."""
    equation = f"{rate}*S - {abs(rate)}*S^2*(1 + cos(2*pi*t)/2)/1000"
    found = em.next_generation(model({"S": start}, {"S": equation}, {}, period=1)).disease_free
    limit = 1000 / (1 + rate**2 / (rate**2 + 4 * math.pi**2) / 2) if rate > 0 else 0
    assert found["S"] == pytest.approx(limit, rel=1e-7, abs=0)


@pytest.mark.parametrize(("start", "limit"), [(19, 0), (21, 100), (900, 100)])
def test_a_seasonal_allee_effect_keeps_the_side_of_the_start(start, limit):
    equation = "0.02*(1 + sin(2*pi*t))*S*(S/20 - 1)*(1 - S/100)"
    found = em.next_generation(model({"S": start}, {"S": equation}, {}, period=1)).disease_free
    assert found["S"] == pytest.approx(limit, rel=1e-7, abs=0)


@pytest.mark.parametrize("eggs", ["4*(1 + 0.9*sin(2*pi*t/365))", "4*pulse(0, 100, 365)", "0.05"])
def test_seasonal_larvae_beside_slow_people_come_to_where_a_long_run_does(eggs):
    equations = {"S": "(1000 - S)/25000", **AQUATIC, "A": AQUATIC["A"].replace("f", eggs)}
    values = {"K": 5000, "e": 0.08, "m": 0.15}
    given = model({"S": 500, "A": 0, "U": 10}, equations, values, period=365)
    found, late = em.next_generation(given).disease_free, em.simulate(given, [0, 3650])
    assert found["S"] == pytest.approx(1000, rel=1e-7)
    assert found["U"] == pytest.approx(late["U"][-1], rel=1e-5, abs=1e-30)


def test_an_interrupt_in_a_stiff_run_stays_an_interrupt():
    def interrupted(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stiff_run(np.negative, interrupted, np.ones((1, 1)), 1e-6, np.ones((1, 1)), 100)
