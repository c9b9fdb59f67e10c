"""Names in the sentences of a page, as a Markdown parser reads them."""

import html

import pytest

import epimodels as em
from epimodels.display.prose import Prose
from tests.display.test_verdict_tables import page, tables

MODEL = em.Model(
    {"S_h": 0.99, "I": 0.01},
    {"beta": 0.2, "a": 0.1, "K2": 1, "wbar": 1, "what": 1, "contact_rate": 1, "N1": 1, "N_1": 1},
    {"S_h": "-beta*S_h*I + a*I", "I": "beta*S_h*I - a*I"},
    ["I"],
    equilibria={"E4_1": {"zero": ["I"]}},
    corrections={"half-beta": {"parameters": {"beta": 0.1}}},
    claims=[
        {"id": "eq-8-R0", "quantity": "stable(disease_free)", "given": ["R0 < 1"]},
        {"id": "T_2", "quantity": "endemic(I) > endemic(S_h)", "given": ["R0 > 1"]},
    ],
)


def shown(markdown):
    return page(markdown).p.decode_contents()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("beta*S_h at E4_1.", "β*S<sub>h</sub> at E<sub>4,1</sub>."),
        ("(R0, K2 and wbar)", "(R₀, K₂ and w\u0304)"),
        ("R0-based, R0's, 1/R0", "R₀-based, R₀'s, 1/R₀"),
        ("I_fm + lambda_s + β_v at P0", "I<sub>fm</sub> + λ<sub>s</sub> + β<sub>v</sub> at P₀"),
        ("\ue000 R0 `\ue000` S_h", "\ue000 R₀ `\ue000` S<sub>h</sub>"),
    ],
)
def test_a_declared_name_and_a_plain_symbol_are_typeset(text, expected):
    assert shown(Prose(MODEL)(text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "I think a gamma distribution is what H5N1, B12 and Table S1 need",
        "my_file.toml, beta.csv, https://x.org/beta/R0 and S_h@x.org",
        "`beta` and `S_h`, part_of, contact_rate, t_final, 1_000",
        "the claims eq-8-R0 and T_2, and the correction half-beta",
        "N1 and N_1, which would look alike",
        "the state E*(S*, I*), or S*(1 - p), and the limit(s)",
    ],
)
def test_other_words_stay_as_they_are(text):
    assert shown(Prose(MODEL)(text)) == html.escape(text, quote=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("invasion(E4_1) = 12.74.", "The invasion number at E<sub>4,1</sub> is 12.74."),
        ("There, endemic(S_h) = 3.", "There, the endemic S<sub>h</sub> is 3."),
        ("stable(disease_free), if R0() <= 1", "The disease-free state is stable, if R₀ ≤ 1"),
        ("so stable(E4_1) is false", "so the statement that E<sub>4,1</sub> is stable is false"),
        ("so 2*endemic(I) = 3", "so 2·<code>endemic(I)</code> = 3"),
        ("so endemic(I)/2 = 3", "so <code>endemic(I)</code>/2 = 3"),
        ("peak(S_h*I, 10) == 1", "<code>peak(S_h*I, 10)</code> = 1"),
        ("exp(beta^2) is 12*365, not a^2.5", "exp(β<sup>2</sup>) is 12×365, not a^2.5"),
        ('Write quantity = "beta*S_h" or set = {beta = 1}.', None),
        ("Write R0() for 'beta'.", None),
        (
            'It needs S_h = "beta", so add beta = 1. R0 grows.',
            'It needs S_h = "beta", so add beta = 1. R₀ grows.',
        ),
    ],
)
def test_the_packages_sentences_say_a_quantity_in_words_and_keep_their_advice(text, expected):
    assert shown(Prose(MODEL).computed(text)) == (expected or text)


def test_markup_around_a_name_stays_text():
    text = "<b>R0</b> _S_h_ *beta* [K2](R0) $R0$ &R0; peak(<i>|$x$) \\S_h"
    for prose in (Prose(MODEL), Prose(MODEL).computed):
        assert {x.name for x in page(prose(text)).p.select("*")} <= {"sub", "span", "code"}
        assert not page(prose(text)).select(".math")
    assert Prose(MODEL, html.escape)("<b>S_h</b>") == "&lt;b&gt;S<sub>h</sub>&lt;/b&gt;"


def test_a_page_has_symbols_where_the_terminal_and_the_json_keep_the_names():
    report = em.check(MODEL)
    findings = em.Findings.of(report)
    text = tables(findings).text
    assert "The disease-free state is stable, if R₀ < 1" in text and "the endemic Sh is 0.5" in text
    assert "stable(disease_free), if R0 < 1" in str(report)
    assert "endemic(S_h) = 0.5" in findings["T_2"].reason
