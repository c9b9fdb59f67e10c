"""The tables of verdicts, the conclusions and the erratum, as a Markdown parser reads them."""

import re

import pytest
import sympy
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

import epimodels as em
from epimodels.core.expressions.parser import parse
from epimodels.core.expressions.tree import evaluate
from epimodels.display.typeset import _narrow, length

PARSER = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin)
MARKUP = "<b>table 1</b> | [eq. 2](x) 1e-3.org www.a 1e-3_b_ $x$ *y*"


def page(markdown):
    return BeautifulSoup(PARSER.render(markdown), "html.parser")


def tables(findings):
    return page(findings._repr_mimebundle_()[0]["text/markdown"])


def cells(**details):
    findings = em.Findings("example")
    findings.include(
        [em.Finding(**{"id": "x", "verdict": "reproduced", "says": "It holds"} | details)]
    )
    return tables(findings).select("td")


def paper(**tables):
    """An SIS model whose R0 is beta/gamma = 2, or 3 with the correction."""
    return em.Model(
        {"S": 0.99, "I": 0.01},
        {"beta": 0.2, "gamma": 0.1},
        {"S": "-beta*S*I + gamma*I", "I": "beta*S*I - gamma*I"},
        ["I"],
        **{
            "corrections": {"faster": {"parameters": {"beta": 0.3}}},
            "causes": {
                "table": {"title": "A value in the table", "remedy": "Print 0.3."},
                "unused": {"title": "No row fails for this"},
                "slip": {"title": "A subscript"},
                "formula": {"title": "A formula upside down", "where": "eq. 2"},
            },
            "claims": [
                {"id": "a", "quantity": "R0", "formula": "gamma/beta", "cause": "formula"},
                {"id": "b", "quantity": "R0 > 1", "cause": "unused"},
                {"id": "c", "quantity": "R0", "stated": "3.0"}
                | {"correction": "faster", "cause": "table"},
                {"id": "d", "quantity": "endemic(S)", "stated": "0.333"}
                | {"correction": "faster", "cause": "table"},
            ],
            "remarks": [{"says": "It writes x for y.", "cause": "slip"}],
            "conclusions": [
                {"says": "It spreads.", "claims": ["b"]},
                {"says": "It spreads fast.", "claims": ["b", "c"]},
                {"says": "We know why.", "claims": ["c", "a", "b"]},
                {"says": "More data would help."},
            ],
        }
        | tables,
    )


def test_a_number_or_a_place_is_never_broken_and_keeps_its_text():
    where, says, stated, computed, _ = cells(
        where="section 3, eq. 12",
        says="Up by 1.4 % *or* 2e-3 4e-3",
        stated="3.87e-5",
        computed=4e-5,
    )
    assert where.text == "section 3, eq. 12" and says.text == "Up by 1.4 % *or* 2e-3 4e-3"
    whole = [x.text for cell in (where, says, stated, computed) for x in cell.select("[style]")]
    assert whole == ["section 3", "eq. 12", "1.4 %", "2e-3", "4e-3", "3.87e-5", "4.000e-5"]


def test_a_formula_is_mathematics_in_the_cell_of_its_statement():
    [formula] = cells(formula="beta/gamma")[1].select(".math")
    assert formula.text.endswith(r"\dfrac{\beta}{\gamma}")
    [formula] = cells(formula="equilibrium(E5, S) + disease_free(I)")[1].select(".math")
    assert "E_{5}" in formula.text and "disease-free" in formula.text


@pytest.mark.parametrize(
    ("quantity", "left"),
    [
        ("R0", "R_{0}"),
        ("disease_free(S_y)", "S_{y}^{0}"),
        ("endemic(I)", "I^{*}"),
        ("equilibrium(E5, P)", "P^{*}"),
        ("type_R(E_v, I)", "T(E_{v}, I)"),
        ("next_generation(E, I)", r"\mathbf{K}[E, I]"),
        ("endemic(I/N)", None),
        ("2*R0", None),
    ],
)
def test_a_formula_has_the_left_side_that_a_derivation_gives_it(quantity, left):
    *before, _ = cells(formula="beta/gamma", quantity=quantity)[1].select(".math")
    assert [x.text for x in before] == [f"{left} ="] * bool(left)


@pytest.mark.parametrize("form", ["{}", "sqrt({})/2", "x*({})^2", "1/({})"])
def test_a_long_formula_comes_whole_in_pieces_that_fit_a_phone(form):
    names = sympy.symbols("a1:25")
    formula = form.format(" + ".join(f"{x}*k/(u + v)" for x in names))
    pieces = [x.text.replace("dfrac", "frac") for x in cells(formula=formula)[1].select(".math")]
    assert re.findall(r"a_\{(\d+)\}", "".join(pieces)) == [str(i) for i in range(1, 25)]
    assert max(map(length, pieces)) < 36


@pytest.mark.parametrize(
    "formula",
    [
        "a*b/((a + b)*(b + c)*(c + d)*(d + e)*(e + a))*(1 + a/((a + c)*(b + d)*(c + e)*(a + d)*e))",
        "1/((a + b + c + d + e + a*b + b*c + c*d + d*e + a*c)*(a + b)/c)/d",
        "sqrt(a/(b + c)/(c + d)/(d + e)/(e + a)/(a + c) + a*b*c*d*e + 1)/2",
    ],
)
def test_a_formula_keeps_its_value_when_it_is_made_narrow(formula):
    values = {"a": 0.3, "b": 1.7, "c": 2.9, "d": 0.11, "e": 5.3}
    narrow = _narrow(parse(formula))
    assert narrow != parse(formula)
    assert evaluate(narrow, values) == pytest.approx(float(sympy.sympify(formula).subs(values)))


def ids_in(element):
    return [x["id"].rpartition("-")[2] for x in element.select("td [id]")]


def test_mismatches_are_grouped_by_cause_and_what_holds_is_folded_after_them():
    findings = em.Findings.of(paper())
    shown = tables(findings)
    assert [x.text for x in shown.select(".verdict-group")] == [
        "Cause 1: A value in the table",
        "Cause 2: A formula upside down",
    ]
    assert [*map(ids_in, shown.select("table"))] == [["c", "d"], ["a"], ["b"]]
    holding, remarks = shown.select("details.fold")
    assert (holding.summary.text, ids_in(holding)) == ("✓ What holds as printed (1 row)", ["b"])
    assert [x.text for x in remarks.select("li")] == ["It writes x for y.Cause 3: A subscript"]
    assert len(findings) == 4
    assert findings["a"].computed_formula == "beta/gamma" and findings["b"].cause is None


@pytest.mark.parametrize("failing", [[], ["x"]])
def test_many_rows_that_one_correction_mends_are_folded_but_never_one_that_fails(failing):
    claim = {"quantity": "R0", "correction": "faster", "cause": "table"}
    claims = [claim | {"id": id, "stated": "3.0"} for id in "abcd"]
    claims += [claim | {"id": id, "stated": "7.0"} for id in failing]
    shown = tables(em.Findings.of(paper(claims=claims, conclusions=None, remarks=None)))
    [fold] = shown.select("details.fold")
    assert shown.text.count("faster") == 1
    assert shown.text.count("Even with the correction.") == len(failing)
    assert ids_in(fold) == [*"abcd"] and ids_in(shown) == [*failing, *"abcd"]
    assert [x.text for x in shown.select(".verdict-group")] == ["Cause 1: A value in the table"]


def test_a_row_that_is_only_tested_can_say_that_the_chapter_proves_it():
    tested = {"quantity": "peak(I, 10) < 1.5", "given": []}
    claims = [tested | {"id": "a"}, tested | {"id": "b"}, {"id": "c", "quantity": "R0 < 1"}]
    report = em.check(paper(claims=claims, conclusions=None))
    findings = em.Findings.of(report, proved=["a"])
    labels = {ids_in(x)[0]: x.select("td")[-1].text for x in tables(findings).select("tbody tr")}
    assert labels["a"] == "✓ reproducedProved in the chapter." and "not a proof" in labels["b"]
    assert findings["a"].method == "samples"
    with pytest.raises(em.ModelError, match="'c' is not reproduced"):
        em.Findings.of(report, proved=["c"])
    with pytest.raises(em.ModelError, match="no finding 'd'"):
        em.Findings.of(report, proved=["d"])


def test_a_conclusion_has_the_worst_verdict_of_its_claims():
    shown = page(str(em.Findings.of(paper()).conclusions()))
    assert [x.text[2:] for x in shown.select(".verdict")] == [
        "stands",
        "stands after a correction",
        "does not follow as stated",
        "open",
    ]
    assert shown.select("p")[-1].text == (
        "We checked 4 statements, of which 1 holds as printed, 2 hold after a correction and "
        "1 does not hold as stated. The mismatches go back to 2 causes."
    )


def test_the_erratum_lists_only_what_is_wrong():
    shown = page(str(em.Findings.of(paper()).erratum()))
    titles = [x.text for x in shown.select("ol > li strong")]
    assert titles == ["A value in the table", "A formula upside down", "A subscript"]
    assert [x.text for x in shown.select("ul li")] == [
        "What would make it hold: Print 0.3.",
        "Where: Eq. 2",
    ]
    mended = em.Findings.of(paper().with_correction("faster"))
    assert "A value in the table" not in str(mended.erratum())


def test_a_mismatch_without_a_cause_is_not_passed_over():
    findings = em.Findings.of(paper())
    findings.add("e", "eq. 9", "One is two", False, method="proof")
    assert "Mismatches with no cause named" in tables(findings).text
    assert "eq. 9" in page(str(findings.erratum())).text
    assert "Of the mismatches, 3 go back to 2 causes." in str(findings.conclusions())
    with pytest.raises(em.ModelError, match="no cause 'tabel'"):
        findings.add("e", "eq. 9", "One is two", False, method="proof", cause="tabel")


def test_why_the_printed_model_has_no_value_is_said_once_and_without_advice():
    claim = {"quantity": "R0", "stated": "2.0", "correction": "no-births"}
    model = paper(
        corrections={"no-births": {"equations": {"S": "-beta*S*I + gamma*I"}}},
        claims=[claim, claim],
        conclusions=None,
    ).replace(equations={"S": "S - beta*S*I + gamma*I", "I": "beta*S*I - gamma*I"})
    shown = tables(em.Findings.of(model))
    assert shown.text.count("grows without bound") == 1 and "[disease_free]" not in shown.text
    assert [row.select("td")[3].text for row in shown.select("tbody tr")] == ["2once corrected"] * 2


def test_a_page_says_that_a_claim_was_sampled_whatever_the_speed_of_the_machine():
    claim = {"rate_of": "S + I", "formula": "sin(S)^2 + cos(S)^2 - 1"}
    theorem = {"quantity": "peak(I, 10) < 1.5", "given": []}
    findings = em.Findings.of(paper().replace(claims=[claim, theorem]))
    assert all(re.search(r"all \d+", row.reason) for row in findings)
    text = tables(findings).text
    assert text.count("not a proof") == 2 and not re.search(r"all \d+", text)


def test_users_text_stays_text():
    shown = cells(where=MARKUP, says=MARKUP, stated=MARKUP)[:3]
    assert [cell.text for cell in shown] == [MARKUP] * 3
    keys = ("title", "where", "printed", "remedy", "effect", "certainty")
    texts = dict.fromkeys(("where", "says", "note"), MARKUP)
    model = paper(
        causes={"x": dict.fromkeys(keys, MARKUP)},
        claims=[{"id": "a", "quantity": "R0 < 1", "cause": "x", **texts}],
        remarks=[texts],
        conclusions=[{"says": MARKUP, "note": MARKUP}],
    )
    findings = em.Findings.of(model)
    pages = [tables(findings), page(str(findings.conclusions())), page(str(findings.erratum()))]
    assert [x.text.count(MARKUP) for x in pages] == [8, 2, 6]
    assert not any(x.select("a:not([href^='#erratum-']), b, .math") for x in pages)


def whole(findings):
    """The conclusions, the tables and the erratum, as a notebook shows them."""
    before, after = (x._repr_markdown_() for x in (findings.conclusions(), findings.erratum()))
    return page("\n\n".join([before, findings._repr_mimebundle_()[0]["text/markdown"], after]))


def leads_to(element):
    return [x["href"].removeprefix("#") for x in element.select("a")]


def test_rows_remarks_and_headings_lead_to_their_erratum_and_it_leads_back():
    shown = whole(em.Findings.of(paper(name="P")))

    def around(id, tag):
        return leads_to(shown.find(id=id).find_parent(tag))

    assert [around(f"finding-p-{x}", "tr") for x in "abcd"] == [
        ["erratum-p-formula"],
        [],
        ["erratum-p-table"],
        ["erratum-p-table"],
    ]
    assert around("cause-p-table", "strong") == ["erratum-p-table"]
    assert around("erratum-p-table", "li") == ["cause-p-table", "finding-p-c", "finding-p-d"]
    [remark] = around("erratum-p-slip", "li")
    assert around(remark, "li") == ["erratum-p-slip"]
    assert [*map(leads_to, shown.table.select("tbody tr"))] == [
        [f"finding-p-{x}" for x in claims] for claims in ("b", "bc", "abc", "")
    ]


def test_two_papers_on_a_page_and_causes_with_like_names_have_their_own_anchors():
    causes = {"a b": {"title": "One"}, "a-b": {"title": "Other"}}
    claims = [{"quantity": "R0 < 1", "cause": x, "where": '"><b>|$x$'} for x in causes]
    like = paper(name="Q", causes=causes, claims=claims, remarks=None, conclusions=None)
    pages = [whole(em.Findings.of(x)) for x in (paper(name="P"), like)]
    ids = [x["id"] for shown in pages for x in shown.select("[id]")]
    assert len(set(ids)) == len(ids)
    assert all(shown.find(id=x) for shown in pages for x in leads_to(shown))
    assert pages[1].select_one(".verdict-mark")["title"] == '"><b>|$x$: not reproduced'


def test_a_report_and_the_text_of_an_erratum_have_no_links():
    report = em.check(paper())
    findings = em.Findings.of(report)
    for markdown in (report._repr_markdown_(), findings.erratum(), findings.conclusions()):
        assert not page(str(markdown)).select("a, [id]")
