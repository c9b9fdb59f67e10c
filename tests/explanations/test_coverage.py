"""What the search covers, and what it says of the rest. Stated numbers come from closed forms."""

import json
import math
from pathlib import Path

import pytest

import epimodels as em
from epimodels.explanations import scan
from tests.catalogue import FAMILIES, planted

ORDINARY = Path(__file__).parents[1] / "models" / "ordinary"
SIR = {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I", "R": "gamma*I - mu*R"}


def claims_of(stated, **keys):
    return [{"id": key, "quantity": key, "stated": text} | keys for key, text in stated.items()]


def sir(claims, equations=(), corrections=None, **printed):
    """Unless a value is misprinted, R0 = 3, S* = 1/3, I* = 1/6 and R* = 1/2."""
    parameters = {"beta": 1.2, "gamma": 0.3, "mu": 0.1} | printed
    initial, equations = {"S": 0.99, "I": 0.01, "R": 0}, SIR | dict(equations)
    return em.Model(initial, parameters, equations, ["I"], claims=claims, corrections=corrections)


TRUE = {"R0": "3.000", "endemic(I)": "0.1667", "endemic(R)": "0.5000"}


@pytest.mark.parametrize(
    ("name", "parameters", "slip"),
    [
        ("logistic", {"g": "0.14"}, "a slipped decimal point"),
        ("aquatic", {"g": "0.14"}, "two digits transposed"),
        ("decimal-point", {"b": "0.3"}, "a slipped decimal point"),
    ],
)
def test_a_misprint_is_found_where_a_population_can_die_out(name, parameters, slip):
    found = em.explain(em.load(ORDINARY / f"explain-{name}.toml"))
    assert (found[0].parameters, [*found[0].misprints.values()]) == (parameters, [slip])
    assert found.complete
    assert all(len(text) < 12 for x in found for text in x.parameters.values())


@pytest.mark.parametrize(("family", "seed"), [("CompetingStrains", 0), ("CompetingStrains", 1)])
def test_a_misprint_that_changes_the_winning_strain_or_its_sign(family, seed):
    paper = planted(FAMILIES[family], seed)
    found = em.explain(paper.model)
    assert (paper.rank(found), found.left_out) == (1, {})


def test_both_sides_of_a_hump_are_found():
    """I* = mu/(gamma + mu) - mu/beta is 1/6 at mu = 0.1 and at mu = 0.6."""
    found = em.explain(sir(claims_of({"endemic(I)": "0.16667"}), beta="6/5", mu=0.004))
    assert {x.changes["mu"] for x in found if "mu" in x.changes} == {0.1, 0.6}


def test_a_value_is_found_far_along_a_plateau():
    paper = planted(FAMILIES["Absorption"], 5)
    assert paper.printed / paper.values[paper.parameter] > 1e7
    assert paper.rank(em.explain(paper.model)) == 1


def test_a_share_that_is_printed_in_per_cent():
    """With a share p vaccinated at birth, R0 = 3 (1 - p) and I* = (R0 - 1)/12."""
    claims = claims_of({"R0": "1.950", "endemic(I)": "0.07917"})
    vaccinated = {"S": "(1 - p)*mu - beta*S*I - mu*S", "R": "p*mu + gamma*I - mu*R"}
    assert em.explain(sir(claims, vaccinated, p=35))[0].changes == {"p": 0.35}


@pytest.mark.parametrize("printed", [0.1 * 3 * 10, 0.1 * 3 / 100, 1 / 0.3, 0.3 / 7, "3/70"])
def test_no_value_has_the_noise_of_floating_point(printed):
    best = em.explain(sir(claims_of(TRUE), gamma=printed))[0]
    assert (best.changes, [*best.misprints]) == ({"gamma": 0.3}, ["gamma"])
    assert len(best.parameters["gamma"]) < 8


def test_a_number_that_a_change_does_not_move_does_not_test_it():
    found = em.explain(sir(claims_of({"R0": "3.000", "1/mu": "10.00"}), beta=0.77))
    assert found.status == "too-few-to-tell"


STRAY = claims_of({"disease_free(S)": "0.90", "disease_free(S + R)": "0.80"})
"""No value moves either of these from 1."""


def test_a_partial_fit_names_the_rest_and_is_no_explanation():
    found = em.explain(sir(claims_of(TRUE) + STRAY, gamma=3))
    [fit] = json.loads(json.dumps(found.to_dict()))["partial"]
    assert (found.status, list(found), found.to_dict()["explanations"]) == ("nothing-fits", [], [])
    assert (fit["changes"], fit["fitted"], fit["tested"]) == ({"gamma": 0.3}, [*TRUE], True)
    assert fit["set_aside"] == [x["id"] for x in STRAY]
    for text in (" ".join(repr(found).split()), found._repr_markdown_()):
        assert "only a partial fit" in text
        assert "does not fit: disease_free(S) and disease_free(S + R)" in text
        assert "To adopt" not in text


def test_a_partial_fit_of_one_number_is_no_evidence():
    found = em.explain(sir(claims_of({"R0": "3.000", "endemic(S)": "0.3333"}) + STRAY, beta=5))
    assert {x.tested for x in found.partial} == {False}
    assert "no evidence" in repr(found)


@pytest.mark.slow
def test_one_table_fits_the_equilibrium_and_not_the_indices():
    """S* = (b_2 + alpha + sigma + d)/(beta (1 - rho_1) (1 - rho_2)) is 48.16 at alpha = 1/14."""
    found = em.explain(em.load(ORDINARY / "explain-one-table.toml"))
    [fit] = found.partial
    assert (found.status, fit.parameters, fit.tested) == ("nothing-fits", {"alpha": "1/14"}, True)
    assert fit.mended == tuple(f"ee-{x}" for x in "SEQIR")
    rest = ("rho_2", "alpha", "d", "b_2", "sigma", "d-text")
    assert fit.set_aside == tuple(f"index-{x}" for x in rest)


def test_a_scan_that_runs_out_of_work_is_not_complete(monkeypatch):
    monkeypatch.setattr(scan, "_MOST_WORK", 1)
    found = em.explain(sir(claims_of({"R0": "3.000"}), beta=1200))
    assert not found.complete
    assert "could not compute R0 at some values of beta" in " ".join(found.gaps)
    assert "The search was not complete." in repr(found)


def test_a_claim_that_never_has_a_value_is_a_gap():
    claims = claims_of(TRUE | {"first_time(I > 2, 10)": "5.0"})
    found = em.explain(sir(claims, gamma=3))
    assert (found[0].changes, found.complete) == ({"gamma": 0.3}, False)
    assert found.gaps == ("It could not compute first_time(I > 2, 10).",)


DEATHS = {"deaths": {"equations": {"S": SIR["S"]}}}
IMMORTAL = {"S": "mu - beta*S*I"}


def test_a_claim_is_taken_with_its_corrected_equations():
    claims = claims_of(TRUE, correction="deaths")
    claims.append({"quantity": "R0", "formula": "beta/(gamma + mu)", "correction": "deaths"})
    found = em.explain(sir(claims, IMMORTAL, DEATHS, gamma=3))
    assert (found.status, found[0].changes, found.left_out) == ("explained", {"gamma": 0.3}, {})
    assert found.corrected == dict.fromkeys(found.failing, "deaths")
    assert len(found.failing) == 4


def test_a_correction_that_is_already_applied_is_not_named():
    model = sir(claims_of(TRUE, correction="deaths"), IMMORTAL, DEATHS, gamma=3)
    assert em.explain(model.with_correction("deaths")).corrected == {}


def test_a_correction_may_be_all_that_is_needed():
    found = em.explain(sir(claims_of(TRUE, correction="deaths"), IMMORTAL, DEATHS))
    assert (found.status, found[0].parameters) == ("explained", {})
    assert "Nothing more is needed." in " ".join(repr(found).split())


def test_corrected_values_are_applied_where_the_search_needs_them():
    """One figure was drawn with another beta, and the file says so."""
    figure = {"quantity": "log(R0)", "stated": f"{math.log(2):.4f}", "correction": "figure"}
    corrections = {"figure": {"parameters": {"beta": 0.8}}}
    found = em.explain(sir([*claims_of(TRUE), figure], (), corrections, beta=12))
    assert (found[0].changes, found[0].set_aside) == ({"beta": 1.2}, ())
    assert [*found.corrected.values()] == ["figure"]


@pytest.mark.parametrize(
    ("printed", "meant"), [({"mu": 10}, "1/10"), ({"mu": 100}, "0.1"), ({"beta": 0.0012}, "1.2")]
)
@pytest.mark.parametrize(
    "threshold",
    ["threshold(gamma, 0.01, 5)", "threshold(gamma, 0, 5)", "threshold(gamma, 0.01, 5, R0 < 1)"],
)
def test_a_threshold_that_the_misprint_takes_out_of_its_range_is_kept(threshold, printed, meant):
    """R0 is 1 where gamma is beta - mu."""
    found = em.explain(sir(claims_of({"R0": "3.000", threshold: "1.100"}), **printed))
    assert found[0].parameters == dict.fromkeys(printed, meant)
    assert found.complete and not found.left_out


@pytest.mark.parametrize(
    ("printed", "meant", "slip"),
    [(0.0712, 26, "days and years mixed up"), (7, 0.143, "a period given for a rate")],
)
def test_a_slip_is_named_although_one_of_its_two_values_was_rounded(printed, meant, slip):
    r0 = 60 / (meant + 0.1)
    stated = {"R0": f"{r0:#.6g}", "endemic(I)": f"{0.1 * (r0 - 1) / 60:#.6g}"}
    stated["endemic(R)"] = f"{meant * (r0 - 1) / 60:#.6g}"
    found = em.explain(sir(claims_of(stated), beta=60, gamma=printed))[0]
    assert (found.parameters, found.misprints) == ({"gamma": str(meant)}, {"gamma": slip})
