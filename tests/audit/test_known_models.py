"""Models whose answers were worked out apart from this package."""

import json
from pathlib import Path

import pytest

import epimodels as em
from tests.audit.judging import slow_except

pytestmark = pytest.mark.exact_arithmetic

MODELS = Path(__file__).parent.parent / "models"
EXPECTED = json.loads((MODELS / "published" / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("path", sorted(MODELS.glob("cases/*.toml")), ids=lambda path: path.stem)
def test_every_claim_of_a_case_is_reproduced(path):
    report = em.check(em.load(path))
    assert {claim.verdict for claim in report.claims} == {"reproduced"}
    negative = "negative-state" in {notice.code for notice in report.warnings}
    assert negative == (path.stem == "fixed-doses")


@pytest.mark.parametrize(
    "name", slow_except(EXPECTED, "arino2004_leaky_vaccine", "sun2017_cholera")
)
def test_a_published_model(name):
    model, expected = em.load(MODELS / "published" / f"{name}.toml"), EXPECTED[name]
    report = em.check(model)
    assert report.r0 == pytest.approx(expected["r0"], rel=1e-8)
    assert em.evaluate(model, report.r0_formula) == pytest.approx(expected["r0"], rel=1e-8)
    assert {claim.id: claim.verdict for claim in report.claims} == expected["verdicts"]
    endemic = [point for point in report.equilibria if point.endemic]
    assert len(endemic) == len(expected["endemic"])
    for wanted in expected["endemic"]:
        state = pytest.approx(wanted["state"], rel=1e-7)
        [point] = (x for x in endemic if {key: x.state[key] for key in wanted["state"]} == state)
        assert point.stable == wanted["stable"]
    backward = "backward-bifurcation" in {notice.code for notice in report.warnings}
    assert backward == (expected["r0"] < 1 and bool(expected["endemic"]))


# A model transcribed these files, and their verdicts are model-labelled, from SciPy and SymPy.
AUDITS = json.loads((MODELS / "audits" / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", slow_except(AUDITS, "last-digit", "arino2003_pertussis"))
def test_an_audit_with_every_form_of_claim(name, tmp_path):
    model = em.load(MODELS / "audits" / f"{name}.toml")
    rows = {claim.id: claim for claim in em.check(model).claims}
    assert {label: row.verdict for label, row in rows.items()} == AUDITS[name]["verdicts"]
    for label, words in AUDITS[name].get("reason_names", {}).items():
        assert all(word in rows[label].reason for word in words)
    em.save(model, tmp_path / "copy.toml")
    assert em.load(tmp_path / "copy.toml").to_dict() == model.to_dict()
