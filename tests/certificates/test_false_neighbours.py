"""True theorems, made false by a small change. Neither their proofs nor any other may pass."""

import random
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epimodels.certificates.steps import Malformed, Refused
from epimodels.core.budget import OverBudget
from tests.audit.judging import slow_except
from tests.theorems.corpus import case_of, ids_in, loaded, proved, written

# In each of these, R0 takes every positive value, the infection dies out at R0 ≤ 1, no total is
# conserved, and the losses of an infected compartment are linear in it.
FILES = ["sis-recruitment", "logistic-si", "seir", "sirs", "virus", "ross-macdonald"]
OPPOSITES = {" < ": " >= ", " > ": " <= ", " == ": " < "}


def neighbours(model, claim, chance):
    """False claims near a true one, each with its model. The comments say why they are false."""
    quantity = claim.get("quantity", "")
    small = f"{chance.randint(1, 9)}e-{chance.randint(1, 30)}"
    infected = chance.choice(model.infected)

    def with_term(term):
        changed = {infected: f"{model.equations[infected]} {term}"}
        return model.replace(equations={**model.equations, **changed}), claim

    if quantity == "attracts(disease_free)":
        # The state is unstable where R0 > 1, and has the eigenvalue 0 where R0 = 1.
        yield model, claim | {"given": [f"R0 < 1 + {small}"]}
        yield model, claim | {"given": ["R0 >= 1"]}
        yield model, {"quantity": "stable(disease_free)", "given": ["R0 <= 1"]}
        yield with_term(f"+ {small}")  # The infection is brought in for ever.
    if quantity in ("attracts(endemic)", "stable(endemic)", "count(endemic) == 1"):
        # There is no endemic equilibrium where R0 ≤ 1.
        yield model, claim | {"given": [f"R0 > 1 - {small}"]}
        yield model, claim | {"given": ["R0 >= 1"]}
    if quantity.startswith("attracts") and "region" not in claim:
        yield with_term(f"+ {small}*{infected}^3")  # From a large start, this grows without bound.
    if quantity.startswith("stable"):
        yield model, claim | {"quantity": f"un{quantity}"}
    # What is true at values that exist is false when it is turned round.
    for relation in (x for x in OPPOSITES if x in quantity):
        yield model, claim | {"quantity": quantity.replace(relation, OPPOSITES[relation])}
    if " == " in quantity:
        yield model, claim | {"quantity": f"{quantity} + {small}"}
    if "invariant" in claim:
        yield with_term(f"- {small}")  # Without infection, this compartment falls below 0.
        # For some parameters the disease-free state is on the first side, and attracts.
        first, *others = claim["invariant"]
        if re.search(r"<= (A/mu|lam/min\(a, d\))$", first):
            yield model, claim | {"invariant": [f"{first}*(1 - {small})", *others]}


def assert_refused(case, proof):
    with pytest.raises((Refused, Malformed, OverBudget)):
        case.steps(proof)


def near(name):
    """The false neighbours of a file's theorems, each with the proof of its theorem."""
    chance = random.Random(name)
    for id in ids_in(name, True):
        proof = proved(name, id)[1]
        assert proof, id
        for model, claim in neighbours(loaded(name), written(name, id), chance):
            yield case_of(model, **claim), proof, claim


@pytest.mark.parametrize("name", slow_except(FILES, "logistic-si"))
def test_a_false_neighbour_has_no_proof(name):
    cases = list(near(name))
    assert len(cases) >= 8
    for case, proof, claim in cases:
        assert_refused(case, proof)
        assert case.proof() is None, claim


@pytest.mark.parametrize(
    ("claim", "formula"),
    [
        ({"quantity": "R0"}, "beta*A*sigma/(mu*(sigma + mu)*(gamma + mu))"),
        ({"quantity": "endemic(S)"}, "(sigma + mu)*(gamma + mu)/(beta*sigma)"),
        ({"rate_of": "S + E + I"}, "A - mu*(S + E + I) - gamma*I"),
    ],
)
def test_a_formula_with_any_one_parameter_changed_has_no_proof(claim, formula):
    """Each formula changes with each place at which it has a parameter."""
    seir, chance = loaded("seir"), random.Random(formula)
    proof = case_of(seir, **claim, formula=formula).proof()
    assert proof is not None
    for found in re.finditer(r"A|[a-z]+", formula):
        changed = f"({found[0]}*(1 + 1e-{chance.randint(1, 30)}))"
        wrong = formula[: found.start()] + changed + formula[found.end() :]
        assert_refused(case := case_of(seir, **claim, formula=wrong), proof)
        assert case.proof() is None, wrong


def test_a_small_term_that_bends_the_branch_back_leaves_no_proof():
    """With the incidence β S I (1 + ε I), a large population keeps the infection at R0 < 1."""
    size, A, mu, gamma, d, w = 1e-3, 1e5, 1, 1, 1, 1
    beta = 0.5 * (gamma + mu + d) * mu / A

    def rates(t, y):
        S, I, R = y
        new = beta * S * I * (1 + size * I)
        return [A - new - mu * S + w * R, new - (gamma + mu + d) * I, gamma * I - (mu + w) * R]

    assert np.all(solve_ivp(rates, (0, 200), [A, A, 1], "LSODA", rtol=1e-9).y[1] > A / 10)
    sirs = loaded("sirs")
    bent = {x: y.replace("S*I", f"S*I*(1 + {size}*I)") for x, y in sirs.equations.items()}
    case = case_of(sirs.replace(equations=bent), **written("sirs", "T-dfe"))
    assert_refused(case, proved("sirs", "T-dfe")[1])
    assert case.proof() is None


VOLTERRA = written("seir", "T-end")["lyapunov"]


@pytest.mark.parametrize(
    ("id", "function"),
    [
        *(("T-end", x) for x in ("0", "1", "beta", "S - S", "0*log(I)")),
        ("T-end", f"-({VOLTERRA})"),
        ("T-end", VOLTERRA.replace("/sigma*", "/sigma*1.000001*")),
        ("T-end", VOLTERRA.replace("log(S)", "log(S)*1.000001")),
        # The rate of the third is positive at E = 0 if S is large, and that of the last at I = 0.
        *(("T-dfe", x) for x in ("0", "-I", "sigma*E + (sigma + mu)*I", "I")),
    ],
)
def test_what_is_no_lyapunov_function_earns_no_proof_of_a_true_theorem(id, function):
    case = case_of(loaded("seir"), **written("seir", id) | {"lyapunov": function})
    assert_refused(case, proved("seir", id)[1])
    assert case.proof() is None
