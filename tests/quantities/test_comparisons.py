"""Sides that are equal in theory are equal in every spelling, and real differences still count."""

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import scope_of
from epimodels.core.model.statements import read_quantity
from epimodels.quantities.checked import CheckedEvaluator
from tests.audit.judging import judged

#: R0 = 0.3/(0.1 + 0.2) is 1, and 1 - 2e-16 in floats.
AT_ONE = em.Model(
    {"S": 0.9, "I": 0.1},
    {"beta": 0.3, "gamma": 0.1, "mu": 0.2, "r": "beta - gamma - mu", "p": 0.3, "n": 1000},
    {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
    ["I"],
)
ENDEMIC = AT_ONE.with_parameters(beta=0.7)
SIS = em.Model(
    {"I": 0.1}, {"beta": 0.3, "g": 0.1, "m": 0.2}, {"I": "beta*(1 - I)*I - g*I - m*I"}, ["I"]
)
LEAKY = em.Model(  # R0 = 1e6 (1 - 0.999999) is 1, but the bracket keeps only ten digits.
    {"I": 0.1}, {"b": 1e6, "e": 0.999999, "g": 1}, {"I": "b*(1 - e)*(1 - I)*I - g*I"}, ["I"]
)
SIR = em.Model(
    {"S": 999, "I": 1, "R": 0},
    {"beta": 0.5, "gamma": 0.1},
    {"S": "-beta*S*I/1000", "I": "beta*S*I/1000 - gamma*I", "R": "gamma*I"},
    ["I"],
)
CHAIN = em.Model({"x": 1, "y": 0}, {"k": 0.3}, {"x": "-k*x", "y": "k*x - k*y"})
SEASONAL = em.Model(  # With one infected compartment, R0 is the mean of beta, over g.
    {"I": 0.1},
    {"b": 0.3, "g": 0.3},
    {"I": "b*(1 + 0.5*cos(2*pi*t/10))*(1 - I)*I - g*I"},
    ["I"],
    period=10,
)
#: x = 1 + exp(-t) exactly, but every error grows as exp(t).
SADDLE = em.Model({"x": 2}, {}, {"x": "x - 1 - 2*exp(-t)"})

SPELLINGS = [
    "({a}) {op} ({b})",
    "({a}) - ({b}) {op} 0",
    "({a})/({b}) {op} 1",
    "log(({a})/({b})) {op} 0",
]


def orders(model, a, b):
    """The signs of a - b that the spellings give."""
    here = CheckedEvaluator(model)
    texts = [x.format(a=a, b=b, op="<") for x in SPELLINGS]
    return {here.order(read_quantity(x, scope_of(model))) for x in texts}


@pytest.mark.parametrize(
    ("model", "a", "b"),
    [
        (AT_ONE, "R0", "1"),
        (AT_ONE, "beta", "gamma + mu"),
        (AT_ONE, "sqrt(mu)^2", "mu"),
        (LEAKY, "R0", "1"),
        (SEASONAL, "R0", "1"),
        (ENDEMIC, "endemic(S)", "1/R0"),
        (ENDEMIC, "-eigenvalue(endemic, 1) - eigenvalue(endemic, 2)", "mu*R0"),
        (ENDEMIC, "-elasticity(R0, gamma)", "gamma/(gamma + mu)"),
        (ENDEMIC, "derivative(endemic(S), gamma)", "1/beta"),
        (ENDEMIC, "threshold(beta, 0.1, 1)", "gamma + mu"),
        (SIR, "at(S, peak_time(I, 100))", "200"),
        (SIR, "at(S, 50)", "999*exp(-5*at(R, 50)/1000)"),
        (SIR, "peak(I, 100)", "800 - 200*log(999/200)"),
        (SIR, "first_time(S < 200, 100)", "peak_time(I, 100)"),
        (SIR, "total(gamma*I, 80)", "at(R, 80)"),
        (CHAIN, "at(x, 500)", "exp(-150)"),
        (CHAIN, "peak_time(y, 20)", "1/k"),
        (CHAIN, "derivative(at(x, 5), k)^2", "(5*exp(-5*k))^2"),
        (SADDLE, "at(x, 18)", "1 + exp(-18)"),
    ],
)
def test_equal_sides_are_equal_in_every_spelling(model, a, b):
    assert orders(model, a, b) == {0}


@pytest.mark.parametrize(
    ("model", "a", "b"),
    [
        (AT_ONE.with_parameters(beta=0.3000000003), "R0", "1"),
        (AT_ONE, "1", "1 - (1 - p)^n"),
        (AT_ONE.with_parameters(p=np.pi / 10, mu=1 / 3), "mu", "mu*(1 - (1 - p)^n)"),
        (AT_ONE, "2e-20", "1e-20"),
        (AT_ONE, "exp(1e-30)", "1 + 1e-30"),
        (ENDEMIC, "endemic(S)", "(1 - 1e-10)/R0"),
        (ENDEMIC, "elasticity(R0, beta)", "1 - 1e-7"),
        (ENDEMIC, "threshold(beta, 0.1, 1)", "0.3 - 1e-10"),
        (SIR, "at(S, 50)*(1 + 1e-8)", "999*exp(-5*at(R, 50)/1000)"),
        (SIR, "at(S, peak_time(I, 100))", "199.99"),
        (CHAIN, "at(x, 500)", "at(x, 500.001)"),
    ],
)
def test_a_small_difference_counts_in_every_spelling(model, a, b):
    assert (orders(model, a, b), orders(model, b, a)) == ({1}, {-1})


@pytest.mark.parametrize(
    ("model", "zero"),
    [
        (AT_ONE, "r"),
        (AT_ONE, "r*R0"),
        (AT_ONE, "floor(beta/gamma) - 3"),
        (AT_ONE, "ifelse(R0 < 1, 1, 0)"),
        (SIS, "eigenvalue(disease_free, 1)"),
        (ENDEMIC, "endemic(beta*S - gamma - mu)"),
        (ENDEMIC, "derivative(R0*(gamma + mu), mu)"),
        (SIR, "at(S + I + R - 1000, 30)"),
        (SIR, "peak(S + I + R - 1000, 30)"),
        (SIR, "derivative(at(S + I + R, 30), beta)"),
        (CHAIN, "total(k*x - k*y, 9) - at(y, 9)"),
    ],
)
def test_what_cancels_is_zero(model, zero):
    found = [em.evaluate(model, f"{zero} {x} 0") for x in ("<", "<=", "==", ">=", ">")]
    assert found == [False, True, True, True, False]


@pytest.mark.parametrize("tiny", ["1e-20", "exp(-5000)", "at(x, 500)", "at(x*y, 100)"])
def test_what_is_tiny_is_not_zero(tiny):
    assert em.evaluate(CHAIN, f"{tiny} > 0") and not em.evaluate(CHAIN, f"{tiny} <= 0")
    assert not em.evaluate(CHAIN, f"1e-3*{tiny} == 0")


def test_the_row_says_when_the_sides_were_taken_as_equal():
    tie, clear = (judged(AT_ONE, quantity=x) for x in ("R0 - 1 < 0", "R0 < 2"))
    assert tie.verdict == "not-reproduced" and "taken as equal" in tie.reason
    assert clear.verdict == "reproduced" and not clear.reason


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (SIS, "stable(disease_free)"),
        (SIS, "unstable(disease_free)"),
        (LEAKY, "unstable(disease_free)"),
        (SEASONAL, "stable(disease_free)"),
        (AT_ONE, "1/(R0 - 1) < 0"),
        (AT_ONE, "1 - (1 - p)^(100*n) < 1"),
    ],
)
def test_what_only_rounding_could_decide_is_undecided(model, quantity):
    assert judged(model, quantity=quantity).verdict == "undecided"


def test_a_small_eigenvalue_decides_stability():
    assert em.evaluate(SIS.with_parameters(beta=0.3 - 1e-10), "stable(disease_free)")
    assert em.evaluate(SIS.with_parameters(beta=0.3 + 1e-10), "unstable(disease_free)")


@pytest.mark.parametrize("quantity", ["R0 - 1 < 0", "log(R0) < 0", "r < 0", "r*R0 < 0"])
def test_many_rows_are_compared_as_one_is(quantity):
    betas = [*np.linspace(0.1, 0.29, 40), 0.2999999997, 0.3, 0.3000000003, 0.5]
    found = em.evaluate(AT_ONE, quantity, {"beta": betas})
    assert list(found) == [True] * 41 + [False] * 3
