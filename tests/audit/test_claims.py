import math

import pytest
import sympy
from scipy.special import lambertw

import epimodels as em
from tests.audit.judging import judged

SIS = {
    "compartments": {"S": 0.99, "I": 0.01},
    "parameters": {"beta": 0.7, "gamma": 0.3, "k": 1},
    "equations": {"S": "-k*beta*S*I + gamma*I", "I": "k*beta*S*I - gamma*I"},
    "infected": ["I"],
    "corrections": {"slower": {"parameters": {"gamma": 0.1, "beta": 0.9}}},
}


def judge(quantity, **keys):
    return judged(em.Model(**SIS), quantity=quantity, **keys)


@pytest.mark.parametrize(
    ("stated", "holds"),
    [
        *((x, True) for x in ["2.33", "2,333", "2", "233%", "0.233e1", "23.3×10^-1"]),
        *((x, False) for x in ["2.32", "2.34", "2.330", "2.3300", "3", "234 %", "-2.33"]),
    ],
)
def test_a_stated_number_holds_if_the_computed_one_rounds_to_it(stated, holds):
    assert judge("R0", stated=stated).verdict == ("reproduced" if holds else "not-reproduced")


@pytest.mark.parametrize(
    ("value", "stated", "verdict", "is_cut_short"),
    [
        ("2/3", "0.67", "reproduced", False),
        ("2/3", "0.66", "reproduced", True),
        ("-2/3", "-0.66", "reproduced", True),
        ("2/3", "0.6", "not-reproduced", False),
        ("2/30", "0.06", "not-reproduced", False),
        ("2/3", "0.68", "not-reproduced", False),
        ("10.9", "10", "reproduced", True),
        ("11", "10", "not-reproduced", False),
        ("0.1 + 0.7 + 1.7", "2.4", "not-reproduced", False),
        ("12.5", "12", "reproduced", False),
        ("12.5", "13", "reproduced", False),
        ("2", "1", "not-reproduced", False),
        ("4", "5", "not-reproduced", False),
        ("0.4", "0", "reproduced", False),
        ("0.6", "0", "not-reproduced", False),
    ],
)
def test_from_two_digits_on_a_number_may_be_cut_short(value, stated, verdict, is_cut_short):
    found = judge(value, stated=stated)
    assert (found.verdict, "cut short" in (found.reason or "")) == (verdict, is_cut_short)


@pytest.mark.parametrize(
    ("value", "stated", "decimal", "holds", "warns"),
    [
        (15652, "15,652", None, True, True),
        (15.652, "15,652", None, True, True),
        (15000, "15,652", None, False, True),
        (15652, "15,652", "point", True, False),
        (15.652, "15,652", "point", False, False),
        (15652, "15,652", "comma", False, False),
        (15652, "15.652", "comma", True, False),
        (15652, "15.652", None, False, False),
        (0.652, "0,652", None, True, False),
        (2.28, "2,28", "point", True, False),
        (1234567, "1,234,567", None, True, False),
        (1234.5, "1.234,5", None, True, False),
        (1234.5, "1,234.5", None, True, False),
        (1234567, "1\u202f234\u202f567", None, True, False),
    ],
)
def test_a_mark_may_separate_thousands(value, stated, decimal, holds, warns):
    claims = [{"quantity": repr(value), "stated": stated}]
    report = em.check(em.Model(**SIS, claims=claims, decimal=decimal))
    assert (report.ok, "ambiguous-number" in {x.code for x in report.warnings}) == (holds, warns)


def test_a_point_between_thousands_is_suggested_and_not_assumed():
    assert 'decimal = "comma"' in judge("15652", stated="15.652").reason


def test_a_tolerance_replaces_that_rule_both_ways():
    assert judge("R0", stated="2.40", tolerance=0.05).verdict == "reproduced"
    assert judge("R0", stated="2", tolerance=0.05).verdict == "not-reproduced"


def test_a_correction_is_tried_only_on_failure_and_set_goes_on_top():
    assert judge("R0", stated="2.33", correction="slower").correction is None
    found = judge("R0", stated="5.00", correction="slower", set={"beta": 0.5})
    assert found.verdict == "reproduced-with-correction"
    assert (found.computed, found.corrected) == pytest.approx((5 / 3, 5))
    assert judge("R0", stated="6.00", correction="slower").verdict == "not-reproduced"


@pytest.mark.exact_arithmetic
@pytest.mark.parametrize(
    ("quantity", "formula", "verdict", "method"),
    [
        ("R0", "k*beta/gamma", "reproduced", "proof"),
        ("R0", "beta/gamma", "not-reproduced", "counter-example"),
        ("R0", "k*beta/(1 - beta)", "not-reproduced", "counter-example"),
        ("R0", "k*beta*gamma", "not-reproduced", "calculation"),
        ("endemic(I)", "1 - 1/R0", "reproduced", "proof"),
        ("elasticity(R0 + 1, beta)", "R0/(R0 + 1)", "reproduced", "proof"),
        ("eigenvalue(endemic, 1)", "gamma - k*beta", "reproduced", "samples"),
    ],
)
def test_a_formula_has_to_hold_for_all_values(quantity, formula, verdict, method):
    found = judge(quantity, formula=formula)
    assert (found.verdict, found.method) == (verdict, method)


def test_comparisons():
    verdicts = [judge(text).verdict for text in ["R0 > 1", "R0 <= 2", "3*0.1 > gamma"]]
    assert verdicts == ["reproduced", "not-reproduced", "not-reproduced"]


@pytest.mark.exact_arithmetic
def test_an_equation_allows_for_rounding_and_for_terms_that_cancel():
    texts = [
        "3*0.1 == gamma",
        "R0 == 2.3333",
        "beta*endemic(S) - gamma == 0",
        "count(endemic) == 1",
    ]
    assert [judge(text).holds for text in texts] == [True, False, True, True]


@pytest.mark.exact_arithmetic
def test_a_scenario_sets_values_and_set_goes_on_top():
    claims = [
        {"quantity": "R0", "stated": "9.0", "scenario": "winter"},
        {"quantity": "R0", "stated": "4.5", "scenario": "winter", "set": {"gamma": 0.2}},
    ]
    model = em.Model(**SIS, claims=claims, scenarios={"winter": {"beta": 0.9, "gamma": 0.1}})
    assert em.check(model).ok
    assert em.r0(model.with_scenario("winter")) == pytest.approx(9)


@pytest.mark.exact_arithmetic
def test_what_cannot_be_computed_is_undecided_with_the_reason():
    found = judge("endemic(I)", stated="0.5", set={"beta": 0.1})
    assert (found.verdict, found.computed) == ("undecided", None)
    assert "no endemic equilibrium" in found.reason


@pytest.mark.exact_arithmetic
def test_two_stable_endemic_states_leave_it_undecided():
    model = em.Model({"I": 1}, equations={"I": "-I*(I - 1)*(I - 2)*(I - 3)"}, infected=["I"])
    with pytest.raises(em.SolverError, match="2 stable endemic"):
        em.evaluate(model, "endemic(I)")


def test_a_file_may_declare_its_own_r0():
    model = em.Model(**SIS | {"parameters": {"beta": "R0*gamma", "gamma": 1, "k": 2, "R0": 3}})
    assert (em.evaluate(model, "R0"), em.evaluate(model, "R0()")) == pytest.approx((3, 6))


def test_quantities_of_a_run_agree_with_the_closed_forms_of_sir():
    model = em.Model({"S": 0.99, "I": 0.01}, {}, {"S": "-3*S*I", "I": "3*S*I - I"}, ["I"])
    left = -lambertw(-3 * 0.99 * math.exp(-3)).real / 3
    assert em.evaluate(model, "peak(I, 50)") == pytest.approx(1 - (1 + math.log(2.97)) / 3, 1e-9)
    assert em.evaluate(model, "at(S, peak_time(I, 50))") == pytest.approx(1 / 3, 1e-6)
    assert em.evaluate(model, "at(1 - S, 200)") == pytest.approx(1 - left, 1e-9)
    assert em.evaluate(model, "peak_time(S, 50)") == 0


@pytest.mark.exact_arithmetic
def test_a_notebook_cannot_pass_off_an_open_question_as_a_verdict():
    findings = em.Findings("x")
    with pytest.raises(em.ModelError, match="True, False or None"):
        findings.add("a", "", "", sympy.Symbol("x") > 0, method="proof")
    with pytest.raises(em.ModelError, match="reason"):
        findings.add("a", "", "", None, method="proof")
    findings.add("a", "", "", False, method="proof", holds_corrected=True, correction="sign")
    assert findings["a"].verdict == "reproduced-with-correction"
