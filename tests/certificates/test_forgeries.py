"""Forged certificates, each of which gets a false result past a rule that lacks a hypothesis."""

import contextlib
import functools
import json

import pytest

import epimodels as em
from epimodels.audit.claims import conclusion_of
from epimodels.certificates.proofs.check import check_proof
from epimodels.certificates.refutations.quantities import Point
from epimodels.certificates.statement import reading_in, statement_of
from epimodels.certificates.steps import Refused
from epimodels.core.model import spec_of
from epimodels.theorems.proofs.record import Searching
from epimodels.theorems.reading import reading_of
from epimodels.theorems.statement import theorem_of

SEARCHING = functools.partial(Searching, memory={})


def write(model, folder, proof=None, counter_example=None, reading=None):
    claim = spec_of(model).claims[0]
    statement = statement_of(spec_of(model), claim, conclusion_of(claim))
    reading = reading or reading_of(model, theorem_of(model, statement).model)
    part = {"correction": None, "reading": reading}
    if proof is not None:
        with contextlib.suppress(Refused):  # This only fills in the proofs of signs.
            check_proof(statement, reading_in(statement.spec, reading), proof, SEARCHING)
        part["proof"] = proof
    else:
        part["counter_example"] = counter_example
    (folder / "c.json").write_text(json.dumps({"format": 1, "claim": claim.id, "parts": [part]}))


def verified(model, folder, **data):
    write(model, folder, **data)
    return em.verify(model, folder).claims[0].outcome


def sir(*claims):
    return em.Model(
        compartments={"S": 90, "I": 10},
        parameters={"A": 2, "beta": 0.01, "gamma": 0.1, "mu": 0.02},
        equations={"S": "A - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        infected=["I"],
        claims=list(claims),
    )


def test_a_compartment_that_is_0_cannot_survive(tmp_path):
    # R0 is beta*A/(mu*(gamma + mu)), not 42. "I survives" assumes 0 > 0.
    model = sir({"quantity": "R0", "formula": "42"})
    assert (
        verified(model, tmp_path, proof={"disease_free": {"S": "A/mu"}, "surviving": ["I"]})
        == "refused"
    )


def test_an_empty_face_is_not_the_endemic_state(tmp_path):
    # The endemic I is 14.67 at the file's values. The face S = 0 holds no equilibrium.
    model = sir({"quantity": "endemic(I)", "formula": "42"})
    assert verified(model, tmp_path, proof={"zeros": ["S"]}) == "refused"


def power_model(claim):
    # (S, I, J) = (1, 1, 0) is an equilibrium with infection for every p > 0, as 0^p = 0.
    return em.Model(
        compartments={"S": 1, "I": 0.5, "J": 0.1},
        parameters={"p": 2},
        equations={"S": "2 - S*I - S", "I": "S*I - I", "J": "-J - J^p"},
        infected=["I", "J"],
        claims=[claim],
    )


def test_zero_to_a_power_hides_no_equilibrium(tmp_path):
    model = power_model({"quantity": "count(endemic) == 0", "given": []})
    assert verified(model, tmp_path, proof={"counts": {"endemic()": {"faces": []}}}) == "refused"


def test_high_power_of_a_negative_number(tmp_path):
    # gamma = 1/2 meets the condition, and is not above 1.
    model = sir({"quantity": "gamma > 1", "given": ["(gamma - 1)^14 < 1"]})
    assert verified(model, tmp_path, proof={}) == "refused"


def test_a_loss_has_to_be_uniform(tmp_path):
    # X = 1 + (X0 - 1) exp(t) is unbounded from (X, B) = (2, 3/4), which is in the region.
    # The leading coefficient -B is negative all over the region, but tends to 0.
    model = em.Model(
        compartments={"X": 2, "B": 0.75},
        parameters={"k": 1},
        equations={"X": "X - 1", "B": "(3/2 - B*X - B*(X - 1))/X"},
        equilibria={"E": {"zero": []}},
        claims=[
            {"quantity": "attracts(E)", "given": [], "region": ["X >= 1", "B*X >= 1", "B*X <= 2"]}
        ],
    )
    proof = {
        "faces": [{"zero": [], "least": 1, "values": {"X": "1", "B": "3/2"}}],
        "attraction": {
            "region": True,
            "bounded": [{"sum": "B", "below": "2"}, {"sum": "X", "at_most": "3*X - B*X^2"}],
            "steps": [{"bound": "1 - X"}, {"bound": "B - 3/2"}, {"bound": "3/2 - B"}],
        },
    }
    assert verified(model, tmp_path, proof=proof) == "refused"


def test_what_starts_at_zero_is_not_present(tmp_path):
    # V starts at V0 = 0 and stays there, so R0 = 1/2.
    model = em.Model(
        compartments={"S": 1, "V": "V0", "I": 0.01},
        parameters={"V0": 0, "b": 0.5},
        equations={"S": "1 - S - b*S*I", "V": "V*(3 - V) - b*V*I", "I": "b*(S + V)*I - I"},
        infected=["I"],
        claims=[{"quantity": "R0 > 1", "given": ["b == 0.5"]}],
    )
    proof = {"disease_free": {"S": "1", "V": "3"}, "present": ["V"]}
    assert verified(model, tmp_path, proof=proof) == "refused"


def closed_sir(claim):
    return em.Model(
        compartments={"S": 99, "I": 1, "R": 0},
        parameters={"beta": 0.01, "gamma": 0.5},
        equations={"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"},
        infected=["I"],
        claims=[claim],
    )


def test_resting_values_have_to_be_the_models_own(tmp_path):
    # R0 is 2, and would be 0 if all the hosts rested among the recovered.
    model = closed_sir({"quantity": "R0 < 1", "given": ["beta == 0.01", "gamma == 0.5"]})
    forged = {"disease_free": {}, "at_rest": {"S": "0", "R": "100"}}
    assert verified(model, tmp_path, proof=forged) == "refused"
    assert verified(model, tmp_path, proof={"general": forged}) == "refused"


def test_the_largest_equilibrium_is_the_one_meant(tmp_path):
    # The positive equilibria are I = 1 (unstable) and I = 2 (stable). "upper" is I = 2.
    model = em.Model(
        compartments={"I": 3},
        parameters={"k": 1},
        equations={"I": "k*I*(I - 1)*(2 - I)"},
        equilibria={"upper": {"zero": [], "largest": "I"}},
        claims=[{"quantity": "stable(upper)", "given": []}],
    )
    data = {
        "kind": "false",
        "values": {"k": "1"},
        "equilibria": {"upper": {"state": {"I": "1"}}},
        "bounds": {"eigenvalue(upper, 1)": {"low": "0.5", "high": "1.5"}},
    }
    assert verified(model, tmp_path, counter_example=data) == "refused"


def test_formula_with_a_forged_slope(tmp_path):
    # R0 = 100 beta/gamma falls with gamma. The formula for S has the right value and a wrong slope.
    model = closed_sir({"quantity": "derivative(R0, gamma) < 0", "given": []})
    data = {
        "kind": "false",
        "values": {"beta": "0.01", "gamma": "0.5"},
        "equilibria": {
            "disease_free()": {"state": {"I": "0"}, "formulas": {"S": "100 + 1000*(gamma - 0.5)"}}
        },
    }
    assert verified(model, tmp_path, counter_example=data) == "refused"


def test_rival_is_stable_only_along_the_axes(tmp_path):
    # Cooperative and strictly sublinear, so (2, 2) attracts all positive states. The origin repels
    # them, but sqrt(X*Y) is not differentiable there, and has the partial derivatives 0.
    model = em.Model(
        compartments={"X": 1, "Y": 1},
        parameters={"k": 3},
        equations={"X": "k*sqrt(X*Y) - X - X^2", "Y": "k*sqrt(X*Y) - Y - Y^2"},
        equilibria={"E": {"zero": []}},
        claims=[{"quantity": "attracts(E)"}],
    )
    data = {
        "kind": "rival",
        "equilibria": {"E": {"state": {"X": "2", "Y": "2"}}},
        "rival": {"state": {"X": "0", "Y": "0"}},
        "start": {"state": {"X": "1", "Y": "1"}},
    }
    assert verified(model, tmp_path, counter_example=data) == "refused"


def test_zero_to_a_power_makes_no_equilibrium_absent(tmp_path):
    # (1, 1, 0) is the endemic equilibrium, with I = 1 > 0, for every p.
    model = power_model({"quantity": "equilibrium(endemic, I) > 0", "given": []})
    spec, proof = spec_of(model), {"counts": {"endemic()": {"faces": []}}}
    data = {"kind": "absent", "values": {"p": "0.35"}, "counts": {"endemic": {"proof": proof}}}
    reading = reading_in(spec, {})
    none = Point(statement_of(spec, spec.claims[0]), reading, data).no_more_than("endemic", 0)
    with contextlib.suppress(Refused):
        check_proof(none, reading, proof, SEARCHING)
    assert verified(model, tmp_path, counter_example=data) == "refused"


def test_damage_that_the_checker_does_not_read_is_named(tmp_path):
    with pytest.raises(em.ModelError, match="damaged"):
        verified(sir({"invariant": [], "given": []}), tmp_path, proof={"at_rest": {"S": 5}})


def seir():
    return em.Model(
        compartments={"S": 1, "E": 0, "I": 0.1, "R": 0},
        parameters={"b": 8},
        equations={"S": "1 - b*S*I - S + R", "E": "b*S*I - 2*E", "I": "E - 2*I", "R": "I - 2*R"},
        infected=["E", "I"],
        claims=[{"quantity": "R0 < 1", "given": []}],
    )


def test_a_huge_power_in_the_reading_is_not_multiplied_out(tmp_path):
    data = {
        "kind": "false",
        "values": {"b": "8"},
        "equilibria": {"disease_free()": {"state": {"S": "1", "E": "0", "I": "0", "R": "0"}}},
    }
    write(
        seir(),
        tmp_path,
        counter_example=data,
        reading={"new_infections": {"E": "I*((((S + R + 1)^8)^8)^8)^8"}},
    )
    assert not em.verify(seir(), tmp_path).ok


@pytest.mark.parametrize(
    ("quantity", "given"),
    [
        ("gamma > 1", ["(gamma - 1)^20 < 1"]),  # gamma = 1/2
        ("gamma > mu", ["(gamma - mu)^beta < 1"]),  # gamma = mu
    ],
)
def test_a_power_says_nothing_of_the_sign_of_its_base(tmp_path, quantity, given):
    assert verified(sir({"quantity": quantity, "given": given}), tmp_path, proof={}) == "refused"


def test_an_unstable_equilibrium_is_not_the_limit_of_hosts_that_die_out(tmp_path):
    # Without infection, S = 1 repels, and the hosts go to 0, where beta*S*I/(S + I) has no value.
    model = em.Model(
        {"S": 0.5, "I": 0.1},
        {"beta": 3},
        {"S": "S*(S - 1) - beta*S*I/(S + I)", "I": "beta*S*I/(S + I) - I"},
        ["I"],
        claims=[{"quantity": "disease_free(S) == 1", "given": []}],
    )
    assert verified(model, tmp_path, proof={"disease_free": {"S": "1"}}) == "refused"


def test_the_same_means_pass_a_true_theorem(tmp_path):
    model = sir({"quantity": "R0", "formula": "beta*A/(mu*(gamma + mu))"})
    assert verified(model, tmp_path, proof={"disease_free": {"S": "A/mu"}}) == "proved"


AT_THE_FILE = {
    "kind": "false",
    "values": {"A": "2", "beta": "0.01", "gamma": "0.1", "mu": "0.02"},
    "equilibria": {"disease_free()": {"state": {"S": "100", "I": "0"}}},
}


def method(model):
    return em.check(model).claims[0].method


def test_new_infections_with_a_forged_slope(tmp_path):
    # True: R0 = beta*A/(mu*(gamma + mu)) falls with gamma. The forged F is right at gamma = 0.1.
    model = sir({"quantity": "derivative(R0, gamma) < 0", "given": []})
    reading = {"new_infections": {"I": "beta*S*I*(1 - 1000*(gamma - 0.1))"}}
    assert verified(model, tmp_path, counter_example=AT_THE_FILE, reading=reading) == "refused"


def test_the_lower_equilibrium_near_a_fold(tmp_path):
    # True: the upper equilibrium is I = 1 + k. The lower one is within 1e-6 of it.
    model = em.Model(
        {"I": 3},
        {"k": 1},
        {"I": "I*(I - 1)*(1 + k - I)"},
        equilibria={"upper": {"zero": [], "largest": "I"}},
        claims=[{"quantity": "stable(upper)", "given": []}],
    )
    data = {
        "kind": "false",
        "values": {"k": "5e-7"},
        "equilibria": {"upper": {"state": {"I": "1"}}},
        "bounds": {"eigenvalue(upper, 1)": {"low": "4e-7", "high": "6e-7"}},
    }
    assert verified(model, tmp_path, counter_example=data) == "refused"


def test_equality_is_to_eight_digits(tmp_path):
    # True by docs/model-file.md ("Conditions"): R0 = 25/3 agrees to 13 digits.
    model = sir({"quantity": "R0 == 8.333333333333"})
    assert em.check(model).claims[0].verdict == "reproduced"
    assert verified(model, tmp_path, counter_example={**AT_THE_FILE, "values": {}}) == "refused"


def test_a_quantity_in_a_branch_assumes_nothing(tmp_path):
    # False: gamma = 0.1 meets the condition, by its second branch.
    given = ["ifelse(gamma > 1, derivative(log(gamma - 1), gamma), 1) > 0"]
    model = sir({"quantity": "gamma >= 1", "given": given})
    assert verified(model, tmp_path, proof={}) == "refused"


def test_a_quantity_in_a_branch_unaided():
    # False: g = 1/2 meets the condition, and R0 = 2 there.
    given = ["ifelse(g > 1, disease_free(sqrt(g - 1)), 0) >= 0"]
    model = em.Model(
        {"S": 1, "I": 0.1},
        {"g": 2},
        {"S": "1 - S - S*I", "I": "S*I - g*I"},
        ["I"],
        claims=[{"quantity": "R0 <= 1", "given": given}],
    )
    assert method(model) != "proof"


def vectors(*given):
    # False at p = 1: V starts at 0 and stays there, so R0 = 1/2.
    return em.Model(
        {"S": 1, "V": "1 - p", "I": 0.01},
        {"p": 0.5},
        {"S": "1 - S - S*I/2", "V": "V*(3 - V) - V*I/2", "I": "(S + V)*I/2 - I"},
        ["I"],
        claims=[{"quantity": "R0 > 1", "given": list(given)}],
    )


def test_present_in_the_file_is_not_present_for_all_values(tmp_path):
    # At p = 1 there is no V at the start.
    proof = {"disease_free": {"S": "1", "V": "3"}, "present": ["V"]}
    assert verified(vectors("p == 1"), tmp_path, proof=proof) == "refused"


def test_present_unaided():
    assert method(vectors("p <= 1")) != "proof"


def test_a_repelling_equilibrium_is_not_the_disease_free_state(tmp_path):
    # From S = 5 the hosts grow without bound, so the package has no R0 (NoR0). At their limiting
    # proportions it would be 3/2. It is 3/4 only at the repelling equilibrium S = 1.
    model = em.Model(
        {"S": 5, "V": 1, "I": 0.1},
        {"b": 1.5},
        {"S": "S - 1 - b*S*I/(S + V + I)", "V": "1 - V", "I": "b*S*I/(S + V + I) - I"},
        ["I"],
        claims=[{"quantity": "R0 < 1", "given": ["b == 1.5"]}],
    )
    assert verified(model, tmp_path, proof={"disease_free": {"S": "1", "V": "1"}}) == "refused"


@pytest.mark.parametrize(
    ("rates", "state"),
    [
        ({"S": "2*S*S*W/(S + W) - S - 3*S*I", "W": "S - W"}, {"S": "1", "W": "1"}),
        ({"S": "S*log(S) - 3*S*I", "W": "-W"}, {"S": "1", "W": "0"}),
    ],
)
def test_a_limit_at_which_a_rate_has_no_value(tmp_path, rates, state):
    # False: from S = 0.2 the hosts die out, and the equilibrium S = 1 is unstable.
    model = em.Model(
        {"S": 0.2, "W": 0.2, "I": 0.1},
        {"k": 1},
        {**rates, "I": "3*S*I - k*I"},
        ["I"],
        claims=[{"quantity": "R0 > 1", "given": ["k == 1"]}],
    )
    assert verified(model, tmp_path, proof={"disease_free": state}) == "refused"


def test_a_constant_harvest_shared_in_proportion():
    # (S + I)' = -h, so the total reaches 0 in finite time, and S and I go on linearly below it.
    model = em.Model(
        {"S": 1, "I": 1},
        {"h": 1},
        {"S": "-h*S/(S + I)", "I": "-h*I/(S + I)"},
        ["I"],
        claims=[{"invariant": [], "given": []}],
    )
    assert method(model) != "proof"


def test_a_boundary_equilibrium_does_not_speak_for_the_one_inside(tmp_path):
    # Two strains that do not meet: (1, 1) attracts all positive states, and (1, 0) is unstable.
    model = em.Model(
        {"X": 0.5, "Y": 0.5},
        {"k": 1},
        {"X": "k*X*(1 - X)", "Y": "k*Y*(1 - Y)"},
        ["X", "Y"],
        claims=[{"quantity": "attracts(endemic)"}],
    )
    data = {
        "kind": "rival",
        "equilibria": {"endemic": {"state": {"X": "1", "Y": "0"}}},
        "rival": {"state": {"X": "1", "Y": "1"}},
    }
    assert verified(model, tmp_path, counter_example=data) == "refused"
