import re

import pytest

import epimodels as em
from epimodels.core.expressions.parser import parse
from epimodels.display.typeset import aligned, name_latex, to_latex


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("beta_s1", r"\beta_{s1}"),
        ("β_s1", r"\beta_{s1}"),
        ("I_ms", "I_{ms}"),
        ("mu_1h", r"\mu_{1h}"),
        ("R0", "R_{0}"),
        ("Lambda", r"\Lambda"),
        ("k_alpha_max", r"k_{\alpha,\mathrm{max}}"),
        ("r_bar", r"\bar{r}"),
        ("gammatilde_h", r"\tilde{\gamma}_{h}"),
        ("contact_rate", r"\mathrm{contact\_rate}"),
        ("_x", r"\mathrm{\_x}"),
        ("x__y_", r"\mathrm{x\_\_y\_}"),
        ("input", r"\mathrm{input}"),
        ("população", r"\mathrm{popula\text{ç}\text{ã}o}"),
    ],
)
def test_names(name, latex):
    assert name_latex(name) == latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("b - (a - c)", "b - (a - c)"),
        ("a/b*S", r"\frac{a}{b}\,S"),
        ("a/b/(c + d)", r"\frac{a}{b\,(c + d)}"),
        ("75*365", r"75 \cdot 365"),
        ("2*(1/2)", r"2 \cdot \frac{1}{2}"),
        ("a*(-b)", r"a\,(-b)"),
        ("(a^b)^c", "(a^{b})^{c}"),
        ("(a/b)^2", r"\left(\frac{a}{b}\right)^{2}"),
        ("2e-5^2", r"(2 \times 10^{-5})^{2}"),
        ("cos(2*pi*t)", r"\cos(2\,\pi\,t)"),
    ],
)
def test_expressions_keep_their_meaning(text, latex):
    assert to_latex(parse(text)) == latex


def test_a_formula_can_stand_in_a_table():
    assert not set(to_latex(parse("abs(a) + ifelse(a <= 1, floor(a), 2)"))) & set("|$\n")


def test_a_long_equation_is_broken_and_loses_nothing():
    terms = [f"b_{i}*I_{i}" for i in range(30)]
    text = aligned([("x", parse(f"S*({' + '.join(terms)})/N - g*x"))])
    lines = text.splitlines()[2:-2]
    assert len(lines) >= 4 and max(line.count("I_") for line in lines) <= 9
    assert re.findall(r"I_\{(\d+)\}", text) == [str(i) for i in range(30)]
    assert text.count(r"\bigl(") == text.count(r"\bigr)") == 1
    assert r"\big/ N" in text


def test_a_model_shows_only_the_columns_in_use():
    model = em.Model(
        {"S": "N0 - 1", "I": 1},
        {"N0": 100, "N_0": {"value": "1/3", "meaning": "a | *b*", "range": [0, 1]}},
        {"S": "-f*S", "I": "f*S"},
        ["I"],
        definitions={"f": "N_0*I"},
        events=[{"time": 5, "set": {"S": "S/2"}}],
    )
    text = model._repr_markdown_()
    assert "| Compartment | Initial value | Infected |" in text
    assert "| Parameter | Meaning | Value | Range |" in text
    assert r"| $\mathtt{N\_0}$ | a \| \*b\* | $\frac{1}{3} \approx 0.3333$ | $0$ to $1$ |" in text
    assert r"$\mathtt{N0} - 1 = 99$" in text
    assert r"f &= \mathtt{N\_0}\,I" in text
    assert r"At time $5$, $S$ becomes $\frac{S}{2}$." in text
    assert text.count("<img alt=") == 1
