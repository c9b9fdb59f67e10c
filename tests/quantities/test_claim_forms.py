"""Each quantity of a claim against a closed form, from scratch and as a search follows it."""

import math

import pytest

import epimodels as em
from epimodels.core.model import Parametrisation, scope_of
from epimodels.core.model.statements import read_quantity
from epimodels.quantities.checked import CheckedEvaluator
from epimodels.quantities.warm_start.evaluator import Tracker
from epimodels.quantities.warm_start.work import Work

SIR = em.Model(
    {"S": 0.99, "I": 0.01, "C": 0},
    {"beta": 3, "gamma": 0.9, "mu": 0.1, "a": 0},
    {
        "S": "mu - beta*S*I/(1 + a*I) - mu*S",
        "I": "beta*S*I/(1 + a*I) - (gamma + mu)*I",
        "C": "beta*S*I/(1 + a*I)",
    },
    ["I"],
)
# A resident X, and an invader Y that also takes over its hosts.
STRAINS = em.Model(
    {"X": 0.1, "Y": 0.1},
    {"beta": 4, "c": 1.5, "s": 0.5},
    {"X": "beta*(1 - X - Y)*X - X - s*X*Y", "Y": "c*(1 - X - Y)*Y + s*X*Y - Y"},
    ["X", "Y"],
    equilibria={"X": {"zero": ["Y"]}, "both": {"zero": []}},
)
# The endemic states solve beta*I*(1 - I) = 1, so they are born at beta = 4.
FOLD = em.Model(
    {"I": 0.5},
    {"beta": 4.5},
    {"I": "beta*I^2*(1 - I) - I"},
    ["I"],
    equilibria={"up": {"largest": "I"}, "down": {"smallest": "I"}, "any": {"zero": []}},
)
# The Brusselator, whose Hopf point is at beta = 1 + a².
HOPF = em.Model(
    {"x": 1, "y": 1},
    {"beta": 3, "a": 2},
    {"x": "a - (beta + 1)*x + x^2*y", "y": "beta*x - x^2*y"},
    equilibria={"E": {"zero": []}},
)
# B = beta*t*exp(-t)
CHAIN = em.Model({"A": "beta", "B": 0}, {"beta": 2}, {"A": "-A", "B": "A - B"}, ["A", "B"])

CASES = [
    (SIR, "equilibrium(endemic, S)", lambda b: 1 / b),
    (SIR, "equilibrium(disease_free, S + 1)", lambda b: 2),
    (SIR, "endemic(incidence(I))", lambda b: 0.1 * (1 - 1 / b)),
    (SIR, "endemic(infections(C) + incidence(S))", lambda b: 0.1 * (2 - 1 / b)),
    (SIR, "eigenvalue(disease_free, 1)", lambda b: b - 1),
    (SIR, "eigenvalue(disease_free, 2)", lambda b: -0.1),
    (SIR, "eigenvalue(endemic, 2)", lambda b: -0.05 * b),
    (SIR, "frequency(endemic, 2)", lambda b: math.sqrt(0.1 * (b - 1) - (0.05 * b) ** 2)),
    (SIR, "frequency(disease_free, 1)", lambda b: 0),
    (SIR, "invasion(disease_free)", lambda b: b),
    (SIR, "elasticity(R0, gamma)", lambda b: -0.9),
    (SIR, "elasticity(endemic(I), beta)", lambda b: 1 / (b - 1)),
    (SIR, "derivative(R0, mu)", lambda b: -b),
    (SIR, "derivative(endemic(I), a)", lambda b: -0.01 * (b - 1) / b**2),
    (SIR, "derivative(disease_free(S), beta)", lambda b: 0),
    (SIR, "threshold(gamma, 0, 10)", lambda b: b - 0.1),
    (SIR, "threshold(gamma, 0.1, 2, endemic(S) > 0.5)", lambda b: b / 2 - 0.1),
    (SIR, "threshold(gamma, 1, 9, stable(disease_free))", lambda b: b - 0.1),
    (SIR, "total(infections(I), 20) - at(C, 20) + beta", lambda b: b),
    (STRAINS, "invasion(X)", lambda b: 1.5 / b + 0.5 * (1 - 1 / b)),
    (STRAINS, "equilibrium(X, X)", lambda b: 1 - 1 / b),
    (FOLD, "equilibrium(up, I)", lambda b: (1 + math.sqrt(1 - 4 / b)) / 2),
    (FOLD, "equilibrium(down, I)", lambda b: (1 - math.sqrt(1 - 4 / b)) / 2),
    (FOLD, "count(up) + 10*count(disease_free)", lambda b: 12),
    (FOLD, "fold(beta, 1, 9)", lambda b: 4),
    (HOPF, "hopf(a, 0.5, 3)", lambda b: math.sqrt(b - 1)),
    (CHAIN, "total(B, 3)", lambda b: b * (1 - 4 * math.exp(-3))),
    (CHAIN, "total(incidence(B), 3)", lambda b: b * (1 - math.exp(-3))),
    (CHAIN, "first_time(A < 0.5, 9)", lambda b: math.log(2 * b)),
    (CHAIN, "last_time(A >= 0.5, 9)", lambda b: math.log(2 * b)),
    (CHAIN, "first_time(B > A, 9)", lambda b: 1),
    (CHAIN, "first_time(A > 0.5, 9) + last_time(A < 0.5, 9)", lambda b: 9),
]


@pytest.mark.parametrize(("model", "quantity", "closed_form"), CASES, ids=[x[1] for x in CASES])
def test_a_quantity(model, quantity, closed_form):
    beta = model.parameters["beta"]
    assert em.evaluate(model, quantity) == pytest.approx(closed_form(beta), rel=2e-6, abs=1e-12)
    node = read_quantity(quantity, scope_of(model))
    tracker = Tracker(Parametrisation(model, ["beta"]), [node], Work())
    for value in (beta, 1.02 * beta, 1.1 * beta):
        assert tracker([value])[0] == pytest.approx(closed_form(value), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("quantity", "value"),
    [
        ("total(pulse(1, 1.001)*A, 3)", 2 * (math.exp(-1) - math.exp(-1.001))),
        ("total(ifelse(A > 1, 1, 0), 3)", math.log(2)),
        ("total(cos(40*t), 3)", math.sin(120) / 40),
        ("total(A, 0)", 0),
        # B is within 1e-10 of its peak, 2/e, for only 3e-5 of a unit of time.
        ("last_time(B > 2/exp(1)*(1 - 1e-10), 9)", 1 + math.sqrt(2e-10)),
        ("first_time(step(2)*A > 0.1, 9)", 2),
    ],
)
def test_nothing_brief_is_stepped_over(quantity, value):
    assert em.evaluate(CHAIN, quantity) == pytest.approx(value, rel=1e-6)


def test_an_event_can_be_the_first_time():
    dosed = CHAIN.replace(events=[{"time": 4, "set": {"A": 5}}])
    assert em.evaluate(dosed, "first_time(A > 3, 9)") == pytest.approx(4)
    assert em.evaluate(dosed, "last_time(A > 3, 9)") == pytest.approx(4 + math.log(5 / 3))


def test_a_count_may_change_at_a_threshold():
    assert em.evaluate(FOLD, "threshold(beta, 1, 9, count(endemic) == 2)") == pytest.approx(4)


def test_conditions_are_true_or_false():
    texts = ["stable(up)", "unstable(down)", "stable(down)", "attracts(up)", "count(any) == 2"]
    assert [em.evaluate(FOLD, x) for x in texts] == [True, True, False, False, True]
    with pytest.warns(em.ModelWarning, match="a test and not a proof"):
        assert em.evaluate(SIR, "attracts(endemic)") is True


@pytest.mark.parametrize(
    ("model", "quantity", "remedy"),
    [
        (FOLD, "equilibrium(endemic, I)", "Name the one that is meant"),
        (FOLD, "stable(any)", 'Add largest = "X"'),
        (FOLD, "invasion(up)", "Name an equilibrium without the invader"),
        (FOLD, "hopf(beta, 1, 9)", "only these points: fold at 4. Give a wider"),
        (FOLD, "eigenvalue(up, 2)", "Ask for one from 1 to 1"),
        (STRAINS, "equilibrium(both, X)", "Give values at which it exists"),
        (SIR, "equilibrium(endemic, C)", "Ask for at(C, time)"),
        (SIR, "threshold(gamma, 0.1, 1)", "Give a wider low and high"),
        (SIR, "threshold(gamma, 0.1, 1, R0 > 1)", "is true at every value"),
        (SIR, "threshold(gamma, 2, 1)", "Give a low that is below high"),
        (SIR, "first_time(I > 2, 9)", "Give a later end"),
        (SIR, "elasticity(disease_free(I), beta)", "Ask for its derivative"),
        (SIR, "peak(infections(S), 9)", "Write incidence(S)"),
        (SIR.with_parameters(beta=1), "stable(disease_free)", "A centre manifold"),
        (SIR.with_parameters(mu=0), "count(disease_free)", "Write disease_free(X)"),
    ],
)
def test_what_has_no_value_says_what_would_give_it_one(model, quantity, remedy):
    with pytest.raises((em.SolverError, em.ModelError)) as caught:
        CheckedEvaluator(model).holds(read_quantity(quantity, scope_of(model)))
    assert remedy in str(caught.value)


def test_explain_finds_a_misprint_from_the_new_quantities():
    claims = [
        {"quantity": "threshold(beta, 0.1, 20)", "stated": "0.190"},
        {"quantity": "elasticity(R0, gamma)", "stated": "-0.4737"},
        {"quantity": "eigenvalue(disease_free, 1)", "stated": "2.810"},
        {"quantity": "stable(endemic)"},
        {"quantity": "count(endemic) == 1"},
        {"quantity": "stable(disease_free)", "given": []},
    ]
    found = em.explain(SIR.replace(claims=claims))
    assert found[0].changes == {"gamma": 0.09} and [*found.left_out] == ["claim-6"]


def test_rates_are_outputs_of_runs_and_of_the_command(cli, tmp_path):
    assert em.simulate(SIR, [0])["infections(I)"] == pytest.approx(3 * 0.99 * 0.01)
    em.save(CHAIN.replace(scenarios={"big": {"beta": 5}}), path := tmp_path / "chain.toml")
    options = ["--until", 1, "--points", 2, "--scenario", "big", "--output", "A,incidence(B)"]
    status, out, _ = cli("simulate", path, *options)
    header, _, last = out.splitlines()
    assert (status, header) == (0, "time,A,incidence(B)")
    assert float(last.split(",")[2]) == pytest.approx(5 / math.e)
