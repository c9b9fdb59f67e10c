import numpy as np
import pytest

from epimodels.core.expressions.canonical import Expander
from epimodels.core.expressions.parser import parse
from epimodels.core.expressions.polynomials import same
from epimodels.core.expressions.tree import evaluate

STATES, NAMES = ("S", "I", "R"), ("S", "I", "R", "a", "b", "g", "q")


def forms(*texts):
    expander = Expander(STATES, {}, ["I"])
    return expander, [expander(parse(text, NAMES)) for text in texts]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("(1 - q)*b*S*I", "b*S*I - q*b*I*S"),
        ("b*S*I/(S + I) - g*I", "(b*S*I - g*I*(S + I))/(S + I)"),
        ("b*I*(1 - (I + R)/(S + I + R))", "b*S*I/(S + I + R)"),
        ("0.5*S*I/(S + I) - 0.2*I", "(3*S*I - 2*I^2)/(10*S + 10*I)"),
        ("b*I/(1 + a*I) - g*I/(1 + q*I)", "I*(b + b*q*I - g - g*a*I)/(1 + a*I + q*I + a*q*I^2)"),
        ("(S^2 - I^2)/(S + I)*a", "a*S - a*I"),
        ("exp(-a*I)*exp(-b*I)", "1/exp((a + b)*I)"),
        ("(S*I)^q*S", "S^(q + 1)*I^q"),
        ("min(S, I + R)", "min(R + I, S)"),
        ("0.1*I + 0.2*I - 0.3*I", "0"),
        ("ifelse(I > a, b*I - g*I, -g*I)", "ifelse(I > a, b*I, 0) - g*I"),
    ],
)
def test_equal_expressions_have_one_form_with_their_value(first, second):
    expander, (a, b) = forms(first, second)
    assert same(a, b)
    for row in np.random.default_rng(0).uniform(0.1, 2, (5, len(NAMES))):
        values = dict(zip(NAMES, row, strict=True))
        expected = evaluate(parse(first, NAMES), values)
        assert evaluate(expander.node(a), values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("first", "second"), [("a*I", "b*I"), ("I", "1.000000001*I"), ("I/(S + I)", "I/(S + 2*I)")]
)
def test_different_expressions_have_different_forms(first, second):
    assert not same(*forms(first, second)[1])


def test_a_loss_by_contact_among_the_infected_stays_one_term():
    assert len(forms("-q*I*I/(S + I + R)")[1][0]) == 1
