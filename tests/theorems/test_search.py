"""The search alone, without a prover, on claims that tempt it to the wrong verdict.

Each is false at the values that its comment gives, or true for the reason given there.
"""

import json

import pytest

import epimodels as em
from epimodels.audit.claims import Judge
from epimodels.certificates.refutations.check import check_refutation
from epimodels.certificates.statement import reading_in, statement_of
from epimodels.core.model import spec_of
from tests.theorems.classics import CLASSICS, model

SEIR, SIS = CLASSICS["seir"][0], CLASSICS["sis"][0]
# The leaky vaccine's equilibria are irrational, and all lie on the face S + V + I = 1.
LEAKY = (
    CLASSICS["leaky-vaccine"][0]
    .with_parameters({"mu": 0.001, "beta": 6, "phi": 0.1, "gamma": 1, "theta": 0.001, "sigma": 0.1})
    .with_initial({"S": 5})
)
ROSS = model(
    {"x": "a*y*(1 - x) - r*x", "y": "c*x*(1 - y) - g*y"},
    {"a": 2, "c": 1, "r": 1, "g": 0.3},
    ["x", "y"],
)
RISKS = model(
    {"x": "(a*x + b*y)*(1 - x) - x", "y": "(b*x + c*y)*(1 - y) - y"},
    {"a": 2, "b": 0.5, "c": 1.5},
    ["x", "y"],
)
CAPPED = model({"I": "b*I*(1 - I) - min(g, cap)*I"}, {"b": 3, "g": 1, "cap": 1e6}, ["I"])
DRAIN = model({"x": "-k*x^0.9", "y": "k*x^0.9"}, {"k": 1}, [])
GOMPERTZ = model({"x": "-k*x*log(x + 1e-300)"}, {"k": 1}, [])
CIRCLE = model({"x": "y*(1 + e - x)", "y": "x*(x - 1)"}, {"e": 1e-25}, [])
TINY = model({"x": "-x"}, {"p": 0.5, "n": 900}, [])


@pytest.fixture(autouse=True)
def without_a_prover(monkeypatch):
    monkeypatch.setattr("epimodels.theorems.decision._Search._proof", lambda _: None)
    monkeypatch.setattr("epimodels.theorems.decision._Search._candidates", lambda _: [])


def attempted(base, claim):
    spec = spec_of(base := base.replace(claims=[claim]))
    return Judge(base).attempt(spec.claims[0], None), spec


@pytest.mark.parametrize(
    ("base", "claim"),
    [
        # R0 = Aβσ/(μ(σ + μ)(γ + μ)) has an elasticity below -1 in μ, however A is tied to it.
        *(
            (SEIR, {"quantity": "elasticity(R0, mu) > -1", "given": [x]})
            for x in ("A == mu", "mu == A", "A - mu == 0")
        ),
        (SEIR, {"quantity": "beta < gamma", "given": ["R0 == 1"]}),
        (SIS, {"quantity": "stable(disease_free)", "given": ["R0 < 1.000001"]}),
        (SIS, {"quantity": "R0 < 1", "given": ["beta <= gamma"]}),
        (ROSS, {"quantity": "elasticity(R0, g) > -1/2", "given": []}),  # R0² = ac/(rg)
        (RISKS, {"quantity": "derivative(R0, b) < 0", "given": []}),
        (RISKS, {"quantity": "(a - c)^2 > 0", "given": []}),
        (CAPPED, {"quantity": "R0", "formula": "b/g"}),  # at g > cap
        (CIRCLE, {"invariant": ["x^2 + y^2 == 0.5"]}),  # (x² + y²)' = 2exy
        (CIRCLE, {"invariant": ["x^2 + y^2 <= 0.5"]}),
        (SIS, {"invariant": ["I < 0.2"]}),
        (SIS, {"invariant": ["ifelse(I >= 0.2, 1, 0) < 1"]}),
        (SEIR, {"quantity": "attracts(disease_free)", "region": ["I <= 0.001"]}),
        (LEAKY, {"quantity": "attracts(disease_free)", "region": ["S + V + I <= 1"]}),
    ],
)
def test_a_false_claim_ends_in_a_certificate_that_can_be_replayed(base, claim):
    found, spec = attempted(base, claim)
    assert (found.holds, found.method) == (False, "counter-example")
    part, statement = json.loads(json.dumps(found.certificate)), statement_of(spec, spec.claims[0])
    steps = check_refutation(statement, reading_in(spec, part["reading"]), part["counter_example"])
    assert tuple(steps) == found.steps


@pytest.mark.parametrize(
    ("base", "claim"),
    [
        (TINY, {"quantity": "1 + p^n > 1", "given": []}),
        (SIS, {"quantity": "R0 + 1e-30 > R0", "given": []}),
        (SIS, {"quantity": "gamma > 0", "given": ["gamma == 1 - beta"]}),
        (SIS, {"quantity": "elasticity(R0, gamma) == -1", "given": ["beta == 2*gamma"]}),
        (SIS, {"invariant": ["0.333333 <= I <= 0.333334"]}),
        (SIS, {"invariant": ["0 < I < 1"], "given": []}),
        (GOMPERTZ, {"invariant": ["x > 0"]}),
        (DRAIN, {"invariant": ["x >= 0", "y > 0"]}),
    ],
)
def test_a_true_claim_is_not_refuted(base, claim):
    assert attempted(base, claim)[0].holds


def test_a_face_that_a_root_lets_solutions_reach_does_not_pass_as_a_test():
    """x^0.1 falls at a constant rate, so x reaches 0."""
    found = attempted(DRAIN, {"invariant": ["x > 0"], "given": []})[0]
    assert (found.holds, found.method, found.certificate) == (False, "calculation", None)


def test_what_the_checker_has_no_rule_for_is_called_a_calculation():
    found = attempted(SIS, {"quantity": "at(I, 1) < 0.1", "given": []})[0]
    assert (found.holds, found.method, found.certificate) == (False, "calculation", None)
    assert "not verified" in found.reason


def test_a_stated_number_is_held_to_exact_digits():
    rows = [
        attempted(ROSS, {"quantity": "elasticity(R0, a)", "stated": x, "given": []})[0]
        for x in ("0.50", "0.49")
    ]
    assert [x.method for x in rows] == ["samples", "counter-example"]


def test_other_claims_do_not_change_a_row():
    claim, filler = {"quantity": "R0 < 50", "given": []}, {"quantity": "beta > 0", "given": []}
    alone, among = (em.check(SIS.replace(claims=x)).claims[0] for x in ([claim], [claim, filler]))
    assert alone == among and alone.method == "counter-example"


def test_runs_that_circle_for_ever_do_not_pass_as_a_test():
    """The equilibrium of Lotka and Volterra is a centre."""
    equations = {"S": "r*S - b*S*I", "I": "b*S*I - g*I"}
    claims = [{"quantity": "attracts(endemic)", "given": []}]
    model = em.Model({"S": 1, "I": 1}, {"r": 1, "b": 0.5, "g": 1}, equations, ["I"], claims=claims)
    assert em.check(model).claims[0].verdict in ("undecided", "not-reproduced")
