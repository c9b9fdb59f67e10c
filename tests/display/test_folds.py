"""The steps of a proof in its row of verdicts, as a Markdown parser reads them."""

import copy
import pickle

import epimodels as em
from epimodels.audit.findings import Evidence, evidence_of, with_evidence
from epimodels.certificates.steps import Step
from tests.display.test_verdict_tables import MARKUP, tables

FIELDS = {"id": "x", "verdict": "reproduced", "says": "It holds", "method": "proof"}


def proved(*steps):
    return with_evidence([Evidence({"correction": None, "proof": {}}, steps)], FIELDS)


def folds(finding):
    findings = em.Findings("example")
    findings.include([finding], prefix="first-")
    [row] = tables(findings).select("tbody tr")
    assert len(row.select("td")) == 5
    return row.select("details.steps")


def formulas(element):
    return "".join(x.text for x in element.select(".math"))


def test_steps_are_typeset_in_a_papers_symbols_and_provisos_stand_apart():
    [fold] = folds(
        proved(
            Step("the function is", "S - star(S)*log(S/star(S))"),
            Step("new infections are as stated", "beta*S*I", is_proviso=True),
            Step("it falls", "R0()*disease_free(S_h)^2 <= abs(sqrt(mu))"),
            Step("it has a root", "unknown()^2 == 2"),
            *[Step("that is all", "0 == 0")] * 2,
        )
    )
    function, falls, root, last = fold.select("ol li")
    assert r"S - {S}^{*}\,\log\left(\dfrac{S}{{S}^{*}}\right)" in formulas(function)
    assert r"R_{0}\,({S_{h}}^{0})^{2} \le \left\lvert \sqrt{\mu}" in formulas(falls)
    assert r"\mathsf{z}^{2} = 2" in formulas(root)
    assert last.text == "that is all"
    assert r"\beta\,S\,I" in formulas(fold.select_one("ul li"))


def test_the_text_of_a_step_stays_text():
    [fold] = folds(proved(Step(MARKUP, MARKUP + "</details>`")))
    assert fold.li.text == f"{MARKUP}{MARKUP}</details>`"
    assert not fold.select("b, a, em, .math")


def test_a_long_proof_is_cut_with_a_count_and_keeps_its_provisos():
    steps = [*(Step("a step", f"x > {i}") for i in range(99)), Step("long", "+".join("x" * 300))]
    [fold] = folds(proved(*steps, Step("a proviso", is_proviso=True)))
    assert len(fold.select("ol li")) == 60 and "40 more steps" in fold.text
    assert "599 characters" in fold.select("ol li")[-1].text and fold.ul.text == "a proviso"


def test_a_long_inequality_can_break_at_its_sign():
    [fold] = folds(
        proved(Step("it holds", "a*x + b*y + c*z + d*w + u + v < a*b + c*d + e*f + g + h"))
    )
    assert any(x.text.startswith(r"\displaystyle {} < ") for x in fold.select(".math"))


def test_each_fold_says_which_model_it_is_about():
    parts = [{"correction": None, "counter_example": {}}, {"correction": "c", "proof": {}}]
    row = with_evidence([Evidence(x, (Step("so"),)) for x in parts], FIELDS | {"correction": "c"})
    assert [x.summary.text for x in folds(row)] == [
        "The steps of the counter-example, as printed",
        "The steps of the proof, with the correction",
    ]


def test_the_evidence_is_no_part_of_a_findings_public_side_and_survives_a_copy():
    row, plain = proved(Step("so")), em.Finding(**FIELDS)
    assert (row, hash(row), repr(row), vars(row)) == (plain, hash(plain), repr(plain), vars(plain))
    assert folds(plain) == []
    for other in (pickle.loads(pickle.dumps(row)), copy.deepcopy(row)):
        assert other == row and evidence_of(other) == evidence_of(row) != ()
