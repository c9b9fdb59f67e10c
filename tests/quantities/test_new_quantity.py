"""A quantity that is added by one entry works everywhere. The model is SIS, with R0 = β/γ."""

import math

import nbformat
import numpy as np
import pytest

import epimodels as em
from epimodels.core.model.quantities import QUANTITIES, Argument, Quantity, Trait

FILE = """
infected = ["I"]
compartments = { S = 0.99, I = 0.01 }
parameters = { beta = 0.5, gamma = 0.125 }
equations = { S = "gamma*I - beta*S*I", I = "beta*S*I - gamma*I" }
claims = [
  { id = "number", quantity = "herd()", stated = "75%" },
  { id = "wrong", quantity = "herd()", stated = "65%" },
]
"""
HERD = Quantity("herd", (), lambda here: 1 - 1 / here.reproduction_number())
# `math` and `max` would fail on arrays, or silently mix up their rows.
OTHERS = [
    Quantity("log_r0", (), lambda here: math.log(here.reproduction_number())),
    Quantity("largest", (), lambda here: np.max(here.endemic(set()))),
    Quantity("doubling_time", (), lambda here: np.log(2) / here.eigenvalue("disease_free", 1).real),
    Quantity(
        "mean",
        (Argument.STATE, Argument.TIME),
        lambda here, x, until: here.integral(x, until) / until,
        Trait.RUN,
    ),
    Quantity("spreads", (), lambda here: here.reproduction_number() > 1, Trait.CONDITION),
    Quantity(
        "is_absent",
        (Argument.EQUILIBRIUM,),
        lambda here, label: here.count(label) == 0,
        Trait.CONDITION,
    ),
]


@pytest.fixture(autouse=True)
def _entries(monkeypatch):
    for quantity in (HERD, *OTHERS):
        monkeypatch.setitem(QUANTITIES, quantity.name, quantity)


@pytest.fixture
def sis(tmp_path):
    (path := tmp_path / "sis.toml").write_text(FILE)
    return em.load(path)


def findings(model, *claims):
    return em.check(model.replace(claims=claims)).claims


def test_a_file_states_it_and_is_written_again(sis, tmp_path):
    em.save(sis, tmp_path / "copy.toml")
    rows = em.check(em.load(tmp_path / "copy.toml")).claims
    assert [row.verdict for row in rows] == ["reproduced", "not-reproduced"]
    assert rows[0].computed == pytest.approx(0.75)


def test_its_name_is_not_reserved(sis):
    model = sis.replace(parameters={**sis.parameters, "herd": 2})
    assert em.evaluate(model, "herd*herd()") == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [("herd(I)", "Give it 0"), ("1 + spreads()", "true or false"), ("is_absent(E)", "equilibrium")],
)
def test_its_arguments_are_checked(sis, quantity, message):
    with pytest.raises(em.ModelError, match=message):
        em.evaluate(sis, quantity)


def test_where_it_has_no_value_that_is_said(sis):
    with pytest.raises(em.SolverError, match=r"'herd\(\)' has no finite value"):
        em.evaluate(sis.with_parameters(beta=0), "herd()")
    with pytest.raises(em.SolverError, match="a time before 0"):
        em.evaluate(sis, "mean(I, -1)")


def mean_prevalence(beta, until):
    """From the logistic solution."""
    rate = beta - 0.125
    return np.log(1 + 0.01 * beta / rate * np.expm1(rate * until)) / (beta * until)


@pytest.mark.parametrize(
    ("quantity", "closed_form"),
    [
        ("herd()", lambda beta: 1 - 0.125 / beta),
        ("log_r0()", lambda beta: np.log(8 * beta)),
        ("largest()", lambda beta: np.maximum(0.125 / beta, 1 - 0.125 / beta)),
        ("doubling_time()", lambda beta: np.log(2) / (beta - 0.125)),
        ("mean(I, 10)", lambda beta: mean_prevalence(beta, 10)),
        ("endemic(I - herd()) + elasticity(herd(), beta)", lambda beta: 1 / (8 * beta - 1)),
        ("threshold(gamma, 0.01, 2, spreads())", lambda beta: beta),
        ("herd() > 0.6", lambda beta: beta > 0.3125),
    ],
)
def test_evaluate(sis, quantity, closed_form):
    assert em.evaluate(sis, quantity) == pytest.approx(closed_form(0.5), rel=1e-7)
    beta = np.array([0.2, 0.7])
    found = em.evaluate(sis, quantity, values={"beta": beta})
    np.testing.assert_allclose(found, closed_form(beta), rtol=1e-7)


def test_a_theorem_about_it_is_tested_or_refuted(sis):
    true, false, formula, as_given = findings(
        sis,
        {"quantity": "herd() > 0", "given": ["R0 > 1"]},
        {"quantity": "herd() > 0.5", "given": ["R0 > 1"]},
        {"quantity": "herd()", "formula": "1 - gamma/beta"},
        {"quantity": "beta > gamma", "given": ["herd() > 0"]},
    )
    assert true.holds and formula.holds and as_given.holds
    assert "proof" not in (true.method, formula.method, as_given.method)
    values = {**sis.parameters, **false.counter_example}
    assert false.verdict == "not-reproduced" and 1 < values["beta"] / values["gamma"] <= 2


def test_a_new_condition_is_not_taken_for_stability(sis):
    """Above the threshold the disease-free state is unstable, but it is not absent."""
    plain, absent, true, false = findings(
        sis,
        {"quantity": "spreads()"},
        {"quantity": "is_absent(endemic)"},
        {"quantity": "spreads()", "given": ["beta > gamma"]},
        {"quantity": "is_absent(disease_free)", "given": ["R0 > 1"]},
    )
    assert (plain.verdict, plain.reason, absent.verdict) == ("reproduced", None, "not-reproduced")
    assert true.holds and true.method != "proof"
    assert false.verdict == "not-reproduced" and "is_absent(disease_free) is false" in false.reason


def test_explain(sis):
    claims = [{"quantity": "herd()", "stated": "75.0%"}, {"quantity": "spreads()"}]
    claims += [{"quantity": "doubling_time()", "stated": "1.848"}]
    model = sis.with_parameters(beta=5).replace(claims=claims)
    assert em.explain(model)[0].changes == {"beta": 0.5}


def test_threshold_and_sensitivity(sis):
    assert em.threshold(sis, "beta", 0.2, 1, quantity="herd()", level=0.5) == pytest.approx(0.25)
    assert dict(em.elasticities(sis, "herd()")) == pytest.approx({"beta": 1 / 3, "gamma": -1 / 3})
    ranges = {"beta": (0.3, 0.6), "gamma": (0.1, 0.2)}
    for analysis in (em.prcc, em.sobol):
        found = analysis(sis, "herd()", parameters=ranges, samples=16)
        assert found.outputs == pytest.approx(1 - found.samples["gamma"] / found.samples["beta"])


def test_typeset_rows_and_a_chapter(sis, tmp_path):
    model = sis.replace(claims=[{"quantity": "endemic(I)", "formula": "herd()"}])
    assert r"\operatorname{herd}()" in em.check(model)._repr_markdown_()
    em.chapter(sis, path := tmp_path / "sis.ipynb", until=10)
    namespace = {}
    for cell in nbformat.read(path, 4).cells:
        if "em.Model(" in cell.source or "em.check(" in cell.source:
            exec(cell.source.replace("plt.style.use", "str"), namespace)
    assert namespace["report"].claims[0].computed == pytest.approx(0.75)


@pytest.mark.parametrize("traits", [Trait.STEADY, Trait.STEADY | Trait.CLOSED_FORM | Trait.ARRAYS])
def test_traits_change_the_way_and_not_the_result(sis, monkeypatch, traits):
    monkeypatch.setitem(QUANTITIES, "quick", HERD._replace(name="quick", traits=traits))
    assert em.evaluate(sis, "quick()", {"beta": [0.25, 1]}) == pytest.approx([0.5, 0.875])
    claims = [{"quantity": "quick()", "stated": "75.0%"}, {"quantity": "beta", "stated": "0.50"}]
    model = sis.with_parameters(gamma=1.25).replace(claims=claims)
    assert em.explain(model)[0].changes == {"gamma": 0.125}
