"""The values of the steps, against closed forms that were derived by hand."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import epimodels as em
from epimodels.core import budget
from epimodels.core.expressions.counted_algebra import factorise

STEPS = ("disease_free", "linearisation", "next_generation_matrix", "r0", "equilibrium")


def seir(**values):
    return em.Model(
        {"S": 0.9, "E": 0, "I": 0.05},
        {"beta": 0.9, "sigma": 0.2, "gamma": 0.1, "mu": 0.01} | values,
        {
            "S": "mu - beta*S*I - mu*S",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
        },
        ["E", "I"],
    )


def same(found, expected):
    difference = sp.Matrix([found]) - sp.Matrix([expected])
    return difference.applyfunc(sp.simplify).is_zero_matrix


def test_the_threshold_of_an_seir_model():
    model = seir()
    *_, beta, sigma, gamma, mu = model.symbols.values()
    steps, latent, ill = em.derivation(model), sigma + mu, gamma + mu
    assert steps.disease_free().value == {"S": 1, "E": 0, "I": 0}
    F, V = steps.linearisation().value
    assert same(F, sp.Matrix([[0, beta], [0, 0]]))
    assert same(V, sp.Matrix([[latent, 0], [-sigma, ill]]))
    R0 = beta * sigma / (latent * ill)
    assert same(steps.next_generation_matrix().value, sp.Matrix([[R0, beta / ill], [0, 0]]))
    assert same(steps.r0().value, R0)
    x = steps.variable
    expected = (x + mu) * ((x + latent) * (x + ill) - beta * sigma)
    assert same(steps.characteristic_polynomial("disease_free").value, expected)


@pytest.mark.parametrize(
    ("matrix", "entry"),
    [
        (lambda steps: steps.linearisation().value.F, "beta"),
        (lambda steps: steps.linearisation().value.V, "0"),
        (lambda steps: steps.next_generation_matrix().value, "beta/(gamma + mu)"),
        (lambda steps: steps.jacobian("disease_free").value, "0"),
    ],
    ids=list("FVKJ"),
)
def test_editing_a_matrix_does_not_change_a_later_step(matrix, entry):
    model = seir(beta=0.6)
    matrix(em.derivation(model))[0, 1] = 77
    assert same(matrix(em.derivation(model))[0, 1], model.symbolic(entry))


@pytest.mark.parametrize("rate", [0.9, 0.05])
def test_the_endemic_equilibrium_has_one_formula_on_both_sides_of_the_threshold(rate):
    model = seir(beta=rate)
    step = em.derivation(model).equilibrium("endemic")
    R0 = model.symbolic("beta*sigma/((sigma + mu)*(gamma + mu))")
    assert same(step.value["S"], 1 / R0)
    assert same(step.value["I"], model.symbolic("mu/beta") * (R0 - 1))
    assert ("is negative" in step._repr_markdown_()) == (rate == 0.05)


def test_the_type_reproduction_number_of_a_vector_is_the_square_of_r0():
    model = em.Model(
        {"x": 0.01, "y": 0},
        {"a": 0.3, "m": 4, "r": 0.05, "g": 0.1},
        {"x": "m*a*y*(1 - x) - r*x", "y": "a*x*(1 - y) - g*y"},
        ["x", "y"],
    )
    steps, product = em.derivation(model), model.symbolic("m*a^2/(r*g)")
    assert same(steps.type_reproduction_number("y").value, product)
    assert same(steps.r0().value ** 2, product)


def test_named_equilibria_and_a_state_with_symbols():
    named = {"upper": {"zero": ["I"], "largest": "S"}, "lower": {"zero": ["I"], "smallest": "S"}}
    model = em.Model(
        {"S": 0.6, "I": 0.05, "P": 1.5},
        {"beta": 2, "gamma": 1, "w": 1, "m": 10, "rho": 1, "K": 1.5},
        {
            "S": "S*(1 - S - I) - beta*S*I - w*P*S/(1 + m*S)",
            "I": "beta*S*I - gamma*I",
            "P": "rho*P*(1 - P/(K + S))",
        },
        ["I"],
        equilibria=named,
    )
    steps, (S, I, P, *_, K) = em.derivation(model), model.symbols.values()
    upper, lower = (steps.equilibrium(x).value for x in named)
    assert same(upper["S"] * lower["S"], model.symbolic("(w*K - 1)/m"))
    assert same(upper["P"], K + upper["S"])
    s, i = sp.symbols("S_5 I_5")
    at = {"S": s, I: i, "P": sp.Symbol("K") + s}
    J = sp.Matrix(list(model.rhs.values())).jacobian([S, I, P]).subs({P: K + s, S: s, I: i})
    assert same(steps.jacobian(at).value, J)
    found = steps.characteristic_polynomial(at).value
    assert sp.cancel(found - (steps.variable * sp.eye(3) - J).det(method="berkowitz")) == 0


def test_a_conserved_total_gives_a_zero_root_and_a_counter_is_left_out():
    model = em.Model(
        {"S": "N - 1", "I": 1, "C": 0},
        {"N": 100, "beta": 3, "lambda": 2},
        {"S": "-beta*S*I/N + lambda*I", "I": "beta*S*I/N - lambda*I", "C": "beta*S*I/N"},
        ["I"],
    )
    steps = em.derivation(model)
    assert steps.variable.name not in model.symbols
    assert same(steps.equilibrium().value["I"], model.symbolic("N*(1 - lambda/beta)"))
    assert steps.jacobian().value.shape == (2, 2)
    step, x = steps.characteristic_polynomial("endemic"), steps.variable
    assert same(step.value, x * (x + model.symbolic("beta - lambda")))
    assert "stays constant" in step._repr_markdown_()
    assert "is locally stable" in step._repr_markdown_()


def test_a_cubic_is_shown_for_an_equilibrium_without_a_short_formula():
    model = em.Model({"x": 1}, {"a": 10}, {"x": "a - x - x^3"}, equilibria={"E": {"zero": []}})
    text = em.derivation(model).equilibrium("E")._repr_markdown_()
    assert "(x^{*})^{3}" in text and "x^{*} &= 2" in text


def test_a_formula_that_disagrees_with_the_numbers_is_not_shown(monkeypatch):
    for module in ("threshold", "jacobian"):
        monkeypatch.setattr(f"epimodels.derivations.{module}.shortest", lambda x, model: 2 * x)
    steps = em.derivation(seir(beta=0.7))
    assert steps.disease_free().value["S"] == 1
    for step, entry in [
        (steps.linearisation().value.F[0, 1], 0.7),
        (steps.next_generation_matrix().value[0, 1], 0.7 / 0.11),
        (steps.jacobian("disease_free").value[0, 2], -0.7),
    ]:
        assert math.isclose(step, entry)


def test_over_the_budget_the_steps_are_numbers(monkeypatch):
    def refuse(work, units):
        raise budget.OverBudget

    monkeypatch.setattr("epimodels.derivations.steps.budgeted", refuse)
    steps = em.derivation(seir(beta=0.8))
    assert math.isclose(steps.equilibrium().value["S"], 0.21 * 0.11 / (0.8 * 0.2))
    constant = steps.characteristic_polynomial("disease_free").value.subs(steps.variable, 0)
    assert math.isclose(constant, 0.01 * (0.21 * 0.11 - 0.8 * 0.2))
    assert "No short formula" in steps._repr_markdown_()


def test_a_seasonal_model_has_f_and_v_but_no_k(models):
    model = em.load(models / "cases" / "seasonal-seir.toml")
    steps = em.derivation(model)
    assert steps.linearisation().value.F.has(sp.cos, sp.sin)
    assert math.isclose(steps.r0().value, em.r0(model))
    for step in (steps.next_generation_matrix(), steps.jacobian("disease_free")):
        assert step.value is None and "seasonal" in step._repr_markdown_()


def test_without_infected_compartments_only_the_jacobian_remains():
    model = em.Model({"N": 1}, {"K": 50}, {"N": "N*(1 - N/K)"})
    steps = em.derivation(model)
    for name in STEPS:
        step = getattr(steps, name)()
        assert step.value is None and "marked as infected" in step._repr_markdown_()
    assert steps.characteristic_polynomial({"N": "K"}).value == steps.variable + 1


def test_hundreds_of_compartments_give_numbers():
    count = 200
    stages = [f"I{i}" for i in range(count)]
    equations = {"S": f"1 - S - beta*S*({' + '.join(stages)})"}
    equations["I0"] = f"beta*S*({' + '.join(stages)}) - g*I0"
    equations |= {f"I{i}": f"g*I{i - 1} - g*I{i}" for i in range(1, count)}
    model = em.Model(dict.fromkeys(equations, 0.001), {"beta": 3, "g": 200}, equations, stages)
    steps = em.derivation(model)
    assert math.isclose(steps.r0().value, 3)
    text = steps._repr_markdown_()
    assert "too large to print" in text and len(text) < 4000


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("equilibrium", "endemc", "Did you mean 'endemic'"),
        ("jacobian", 3, "a mapping such as"),
        ("jacobian", {"Z": 0}, "no compartment 'Z'"),
        ("jacobian", {"S": None}, "Give a number"),
        ("jacobian", {"S": np.nan}, "finite"),
        ("characteristic_polynomial", {"S": sp.Symbol("lambda")}, "another name"),
        ("type_reproduction_number", "I", "Name a compartment that they do enter: E"),
        ("show", [1], "Give one such as"),
        ("show", {1: 1}, "in LaTeX"),
        ("show", {"x": object()}, "Give a number"),
    ],
)
def test_a_bad_argument_is_told_its_remedy(method, argument, message):
    with pytest.raises(em.ModelError, match=message):
        getattr(em.derivation(seir()), method)(argument)


def test_it_takes_a_model():
    with pytest.raises(em.ModelError, match="not a Model"):
        em.derivation("fiv")


@pytest.mark.parametrize(
    "text",
    [
        "(a + b)*(a*c - 2*d)*(c + 1)^2*d",
        "(a^2 + b^2)*(a^2 - c^2)/(3*(a + d))",
        "a/(a + b) + b/(a + b) - c/(c + d)^2",
        "(a - b)*(exp(c) + d)/2",
        "(a^2*b^2 + c^2)*(b^2 + c^2)*(b - c)^2",
    ],
)
def test_factorise_finds_as_many_factors_as_sympy(text):
    expression = sp.expand(sp.sympify(text))
    found = factorise(expression)
    assert sp.cancel(found - expression) == 0
    counts = (sum(x.has(sp.Add) for x in y.args) for y in (found, sp.factor(expression)))
    assert len(set(counts)) == 1


@pytest.mark.slow
def test_the_text_does_not_depend_on_the_hash_seed():
    code = "import epimodels as em; print(ascii(em.derivation(em.load('fiv'))._repr_markdown_()))"
    texts = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": x}
        )
        for x in "12"
    }
    assert len(texts) == 1
