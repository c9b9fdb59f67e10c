"""How the steps of a derivation are typeset."""

import re
from pathlib import Path

import pytest
import sympy as sp

import epimodels as em
from epimodels.display.steps import length
from tests.audit.judging import slow_except

FILES = {x.stem: x for x in sorted((Path(__file__).parents[1] / "models").glob("*/*.toml"))}
TOO_LARGE = ("chitnis", "levy", "giordano", "driessche", "arino2003", "plain-names")
NAMES = [name for name in FILES if not name.startswith(TOO_LARGE)]


def shown(step):
    return step._repr_markdown_()


@pytest.fixture(scope="module")
def zika():
    return em.derivation(em.load("zika"))


@pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")
@pytest.mark.parametrize(
    "name", slow_except(NAMES, "closed-sirs", "leaky-vaccine", "seasonal-seir")
)
def test_any_model_is_set_in_balanced_lines_that_fit(name):
    text = shown(em.derivation(em.load(FILES[name])))
    assert "#" not in text and "°" not in text
    for block in text.split("$$")[1::2]:
        assert block.count("{") == block.count("}") and "\n\n" not in block
        for line in block.splitlines():
            assert line.count(r"\left") == line.count(r"\right")
            if "{array}" not in line:  # whose cases stand one below another
                assert length(re.sub(r"\\displaystyle|\\\\\[\w+\]|\\quad|&", "", line)) <= 66, line


def test_a_wide_matrix_is_abbreviated_or_listed_by_entry(zika):
    text = shown(zika.linearisation())
    assert r"\mathbf{F}[E_{v}, I_{y}] &= b\,\beta_{v}" in text
    assert "\\mathbf{V} = \\begin{pmatrix}\nk_{2} & 0" in text
    for step in (zika.linearisation(), zika.next_generation_matrix()):
        assert r"k_{2} &= \gamma_{h} + \mu_{h}" in shown(step)


def test_the_type_reproduction_number_is_a_sum_over_routes(zika):
    text = shown(zika.type_reproduction_number("E_v"))
    assert r"\mathbf{K}[E_{f}, E_{m}]\,\mathbf{K}[E_{m}, E_{v}]\,\mathbf{K}[E_{v}, E_{f}]" in text


def test_a_small_model_has_its_vectors_its_inverse_and_its_coefficients():
    model = em.Model(
        {"S": 0.9, "I": 0.05},
        {"beta": 0.5, "gamma": 0.1, "mu": 0.1},
        {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        ["I"],
        name="sir",
    )
    steps = em.derivation(model)
    assert r"\mathcal{F} = \beta\,S\,I" in shown(steps.linearisation())
    assert r"\mathbf{V}^{-1} = \frac{1}{\gamma + \mu}" in shown(steps.next_generation_matrix())
    assert r"R_{0} &= \frac{\beta}{\gamma + \mu} = 2.5" in shown(steps.r0())
    assert "belong to $S$ and $I$, in that order" in shown(steps.jacobian())
    # The polynomial is λ² + μ R0 λ + μ (β - γ - μ), with the roots -1/8 ± i √0.014375.
    text = shown(steps.characteristic_polynomial("endemic"))
    assert r"\lambda^{2} + a_{1}\,\lambda + a_{2}" in text and r"-0.125 \pm 0.1199" in text
    assert (repr(steps), repr(steps.r0())) == ("<Derivation of 'sir'>", "<Step of 'sir': R0>")


def test_introduced_names_differ_from_the_models():
    model = em.Model(
        {"S": 0.9, "V": 0.05},
        {"R0": 3, "a_1": 0.1, "λ": 0.2, "K": 1},
        {"S": "λ*(K - S) - R0*S*V", "V": "R0*S*V - (a_1 + λ)*V"},
        ["V"],
    )
    text = shown(em.derivation(model))
    assert r"\mathcal{R}_{0} &=" in text and r"z^{2} + c_{1}\,z + c_{2}" in text
    assert "is not the model's $V$" in text and "is not the model's $K$" in text


def test_own_results_are_broken_over_lines(zika):
    xs = sp.symbols("x:40")
    results = {
        "y^*": sp.sqrt(sum(xs)) / 2,
        "M": sp.eye(12),
        "u": sp.Symbol(r"\bar{w}") ** 2,
        "v": 1 / 3,
        "c": 1 + sp.I,
    }
    step = zika.show(results)
    text = shown(step)
    assert step.value == results
    assert max(map(length, text.splitlines())) < 80
    assert all(x in text for x in ["M[12, 12] &= 1", r"\bar{w}^{2}", "0.3333", "1 + i"])
