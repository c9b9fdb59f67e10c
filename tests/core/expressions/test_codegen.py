"""The generated right-hand side, its Jacobian and the SymPy form say what the text says."""

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import spec_of

STATE = {"x": 0.7, "y": 0.4}
TEXTS = [
    "k*x*y/(x + y) - x^k + y^x",
    "exp(-k*x)*log(y) + sqrt(x)/tanh(y)",
    "sin(x*y)*cos(x) + tan(y) + asin(x)*acos(y) - atan(k*x)",
    "abs(y - x)*min(x, y, k) + max(x*y, y^2)",
    "ifelse(x > y, total^2, 0) + ifelse(x <= y, 1/y, -x)",
    "floor(k)*x/total/y",
]


@pytest.mark.parametrize("text", TEXTS)
def test_the_jacobian_agrees_with_differences_and_the_value_with_sympy(text):
    model = em.Model(STATE, {"k": 2.5}, {"x": text, "y": "0"}, definitions={"total": "x + k*y"})
    system, state = spec_of(model).system, np.array([*STATE.values()])
    nudged = [
        system.rhs(0, state + step, [2.5]) - system.rhs(0, state - step, [2.5])
        for step in 1e-6 * np.eye(2)
    ]
    assert system.jacobian(0, state, [2.5]) == pytest.approx(np.array(nudged).T / 2e-6, abs=1e-7)
    values = {model.symbols[name]: value for name, value in {**STATE, "k": 2.5}.items()}
    assert system.rhs(0, state, [2.5])[0] == pytest.approx(float(model.rhs["x"].subs(values)))


@pytest.mark.parametrize(
    "name", ["lambda", "if", "None", "y", "p", "np", "exp", "N", "O", "Q", "zeta", "oo", "__x__"]
)
def test_no_name_means_anything_to_python_or_sympy(name):
    model = em.Model(
        {"S": 1, "I": 1}, {name: 2}, {"S": "1 - S", "I": f"S*I - {name}*I"}, infected=["I"]
    )
    assert em.next_generation(model).formula == f"1/{name}"
    assert em.simulate(model, [3])["I"][0] == pytest.approx(np.exp(-3))


def test_many_switches_inside_a_condition():
    count = " + ".join(f"ifelse(k > {n}, 1, 0) + step({n})" for n in range(25))
    rate = f"ifelse({count} > 4, 6, 3)*(1 - I)*I - I"
    model = em.Model({"I": 0.1}, {"k": 3.5}, {"I": rate}, ["I"])
    with pytest.warns(em.ModelWarning, match="time 0"):
        formula = em.next_generation(model).formula
    assert [em.evaluate(model.with_parameters(k=k), formula) for k in (3, 3.5)] == [3, 6]
