"""The checker of counter-examples, on certificates that are written by hand.

In the SIR model R0 is Aβ/(μ(γ + μ)), and the endemic state has S = (γ + μ)/β and I = μ(R0 - 1)/β.
"""

import copy
import json
import random

import pytest

import epimodels as em
from epimodels.certificates.refutations.check import check_refutation
from epimodels.certificates.statement import reading_in, statement_of
from epimodels.certificates.steps import Malformed, Refused
from epimodels.core.model import spec_of

SIR = em.Model(
    {"S": 90, "I": 10},
    {"A": 2, "beta": 0.01, "gamma": 0.08, "mu": 0.02},
    {"S": "A - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
    ["I"],
)
VALUES = {"A": "2", "beta": "0.01", "gamma": "0.08", "mu": "0.02"}
STATES = {
    "disease_free()": {"state": {"S": "100", "I": "0"}},
    "endemic": {"state": {"S": "10.0001", "I": "18"}, "radius": "0.001"},
}
AT_THE_FILE = {"kind": "false", "values": VALUES, "equilibria": STATES}
READING = {"new_infections": {"I": "beta*S*I"}}
# The equilibria are 0 and 3, which are stable, and 1.
ALLEE = em.Model({"I": 1}, equations={"I": "-I*(I - 1)*(I - 3)"}, infected=["I"])
SIS = em.Model({"S": 9, "I": 1}, equations={"S": "I - S*I", "I": "S*I - I"}, infected=["I"])


def checked(model, claim, data, reading=READING):
    spec = spec_of(model.replace(claims=[claim]))
    statement = statement_of(spec, spec.claims[0])
    return check_refutation(statement, reading_in(spec, reading), json.loads(json.dumps(data)))


def refutes(*arguments):
    try:
        return bool(checked(*arguments))
    except Refused:
        return False


def rival(at, **others):
    empty = {"disease_free()": {"state": {"I": "0"}}}
    return {"kind": "rival", "equilibria": empty, "rival": {"state": {"I": at}}, **others}


def leaving(**state):
    return {"kind": "leaves", "start": {"state": state}}


@pytest.mark.parametrize(
    ("false", "true"),
    [
        ("R0 < 10", "R0 <= 10"),
        ("R0 == 10 + 1e-60", "R0 == 10"),
        ("equilibrium(endemic, I) > 18.01", "equilibrium(endemic, I) > 17.99"),
        ("elasticity(R0, gamma) > -0.8", "elasticity(R0, gamma) >= -0.8"),
        (
            "derivative(equilibrium(endemic, S), beta) > -999",
            "derivative(equilibrium(endemic, S), beta) > -1001",
        ),
        ("next_generation(I, I) < 10", "type_R(I) > 9"),
    ],
)
def test_a_comparison_is_refuted_and_its_true_neighbour_is_not(false, true):
    data = AT_THE_FILE | {"bounds": {"type_R(I)": {"low": "9.5", "high": "10"}}}
    assert refutes(SIR, {"quantity": false, "given": []}, data)
    assert not refutes(SIR, {"quantity": true, "given": []}, data)


@pytest.mark.parametrize(
    ("given", "change", "is_admitted"),
    [
        (["gamma == 4*mu", "R0 >= 10"], {}, True),
        (["gamma == 4*mu"], {"gamma": "0.08000000000000000000000001"}, False),
        (["R0 > 10"], {}, False),
        ([], {"gamma": "-0.01"}, False),
        ([], {"gamma": "0"}, False),
    ],
)
def test_the_values_have_to_meet_every_condition_exactly(given, change, is_admitted):
    data = AT_THE_FILE | {"values": VALUES | change}
    assert refutes(SIR, {"quantity": "R0 < 1", "given": given}, data) == is_admitted


def test_a_value_that_the_claim_sets_cannot_be_changed():
    assert not refutes(SIR, {"quantity": "A < 1", "given": [], "set": {"A": 0.5}}, AT_THE_FILE)


def test_an_equation_among_the_conditions_does_not_change_a_derivative():
    claim = {"quantity": "elasticity(R0, mu) < -1", "given": ["A == 100*mu"]}
    assert not refutes(SIR, claim, AT_THE_FILE)


def test_a_bare_formula_is_not_refuted_where_a_share_is_above_one():
    model = em.Model({"x": 1}, {"p": 0.5}, {"x": "1 - p - x"})
    claim, data = (
        {"quantity": "abs(1 - p)", "formula": "1 - p"},
        {"kind": "false", "values": {"p": "2"}},
    )
    assert not refutes(model, claim, data, {})
    assert refutes(model, claim | {"given": []}, data, {})


def test_the_disease_free_state_is_not_one_that_runs_leave():
    hosts = em.Model(
        {"S": 1, "I": 1}, equations={"S": "S*(2 - S) - S*I", "I": "S*I - I"}, infected=["I"]
    )
    for S, holds in (("2", True), ("0", False)):
        data = {"kind": "false", "equilibria": {"disease_free()": {"state": {"S": S, "I": "0"}}}}
        assert refutes(hosts, {"quantity": "disease_free(S) > 5"}, data, {}) == holds


def test_a_total_is_held_only_if_the_equations_keep_it():
    reading = {"totals": [{"S": [1, 1], "I": [1, 1]}]}
    data = {"kind": "false", "equilibria": {"endemic": {"state": {"S": "1"}}}}
    claim = {"quantity": "equilibrium(endemic, I) < 9"}
    assert refutes(SIS, claim, data, reading)
    assert not refutes(
        SIS.replace(equations={"S": "1 - S", "I": "S*I - I/2"}), claim, data, reading
    )
    assert not refutes(
        SIS, claim, data | {"equilibria": {"endemic": {"state": {"S": "1", "I": "20"}}}}, {}
    )


@pytest.mark.parametrize(
    ("region", "data", "holds"),
    [
        (["I <= 1"], rival("1"), True),
        (["I < 1"], rival("1"), False),
        (["I < 1"], rival("3"), False),
        (["I < 1"], rival("0.5"), False),
        (["I < 1"], rival("0", start={"state": {"I": "0.5"}}), False),
    ],
)
def test_a_rival_is_another_equilibrium_of_the_region(region, data, holds):
    assert (
        refutes(ALLEE, {"quantity": "attracts(disease_free)", "region": region}, data, {}) == holds
    )


@pytest.mark.parametrize(
    ("region", "holds"), [([], True), (["I == 1"], False), (["1 <= I <= 1"], False)]
)
def test_an_unstable_equilibrium_attracts_no_region_that_has_an_interior(region, holds):
    data = {
        "kind": "unstable",
        "start": {"state": {"I": "1"}},
        "equilibria": {"low": {"state": {"I": "1"}}},
        "bounds": {"eigenvalue(low, 1)": {"low": "1.9", "high": "2.1"}},
    }
    model = ALLEE.replace(equilibria={"low": {"zero": [], "smallest": "I"}})
    assert refutes(model, {"quantity": "attracts(low)", "region": region}, data, {}) == holds


@pytest.mark.parametrize(
    ("region", "at", "holds"),
    [
        (["I <= 2"], "2", True),
        (["I < 2"], "2", True),
        (["I <= 2"], "1.9", False),
        (["I <= 0.5"], "2", False),
        (["I >= 2"], "2", False),
        (["I > 2"], "2", False),
        (["I < 1"], "1", False),
        (["2 <= I < 2"], "2", False),
        (["ifelse(I > 2, 1, 0) <= 0"], "2", True),
        (["ifelse(I > 0.5, 1, 0) <= 0"], "0.5", False),
    ],
)
def test_a_solution_leaves_a_region_only_through_its_edge(region, at, holds):
    assert refutes(ALLEE, {"invariant": region}, leaving(I=at), {}) == holds


@pytest.mark.parametrize(("beyond", "holds"), [("-1", False), ("2", True)])
def test_a_solution_that_a_switch_turns_back_does_not_leave(beyond, holds):
    model = em.Model({"x": 0}, equations={"x": f"ifelse(x > 1, {beyond}, 1)"})
    assert refutes(model, {"invariant": ["x <= 1"]}, leaving(x="1"), {}) == holds


def test_the_same_equilibrium_is_not_counted_twice():
    def counting(*centres):
        states = [{"state": {"I": x}, "radius": "0.01"} for x in centres]
        return {"kind": "false", "counts": {"endemic": {"states": states}}}

    assert refutes(ALLEE, {"quantity": "count(endemic) <= 1"}, counting("1", "3"), {})
    assert not refutes(ALLEE, {"quantity": "count(endemic) <= 2"}, counting("1", "3", "3.001"), {})
    assert not refutes(ALLEE, {"quantity": "count(endemic) == 2"}, counting("1"), {})


def test_absence_needs_a_proof():
    data = AT_THE_FILE | {"kind": "absent", "counts": {"endemic": {"states": []}}}
    assert not refutes(SIR, {"quantity": "stable(endemic)", "given": []}, data)


def test_a_certificate_holds_for_an_equal_spelling():
    equations = {"I": "I*(S*beta - mu) - gamma*I", "S": "A - S*force - S*mu"}
    values = dict(reversed(SIR.parameters.items()))
    model = em.Model({"I": 10, "S": 90}, values, equations, ["I"], definitions={"force": "I*beta"})
    claim = {"quantity": "equilibrium(endemic, I) < R0", "given": []}
    assert checked(model, claim, AT_THE_FILE) == checked(SIR, claim, AT_THE_FILE)


def places(table):
    for key, item in table.items():
        yield table, key
        if isinstance(item, dict):
            yield from places(item)


TRUE = [
    ({"quantity": "equilibrium(endemic, S) < disease_free(S)", "given": []}, "false"),
    ({"quantity": "stable(endemic)", "given": ["R0 > 1"]}, "false"),
    ({"quantity": "attracts(endemic)", "given": ["R0 > 1"]}, "unstable"),
    ({"quantity": "attracts(endemic)", "given": ["R0 > 1"]}, "rival"),
    (
        {
            "quantity": "attracts(disease_free)",
            "given": [],
            "lyapunov": "I",
            "region": ["beta*S <= gamma"],
        },
        "grows",
    ),
    ({"invariant": ["S + I <= A/mu"], "given": []}, "leaves"),
    ({"rate_of": "S + I", "formula": "A - mu*(S + I) - gamma*I"}, "false"),
]
FALSE = [
    {"quantity": "equilibrium(endemic, S) > disease_free(S)"},
    {"quantity": "unstable(endemic)"},
    None,
    {"quantity": "attracts(disease_free)", "given": []},
    {"region": []},
    {"invariant": ["I <= 10"]},
    {"formula": "A - mu*(S + I)"},
]


@pytest.mark.parametrize(("true", "false"), [*zip(TRUE, FALSE, strict=True)])
def test_no_damage_to_a_counter_example_makes_it_refute_a_true_claim(true, false):
    claim, kind = true
    whole = AT_THE_FILE | {
        "kind": kind,
        "start": {"state": {"S": "90", "I": "10"}},
        "rival": {"state": {"S": "10", "I": "18"}},
        "bounds": {"eigenvalue(endemic, 1)": {"low": "-0.11", "high": "-0.08"}},
    }
    assert false is None or refutes(SIR, claim | false, whole)
    rng, others = (
        random.Random(0),
        ["0", "-1", "0.09", "10", "18", "100", "1/3", "1e-99", "S", 1, [], {}],
    )
    for _ in range(60):
        data, reading = copy.deepcopy((whole, READING))
        for table, key in rng.sample([*places(data), *places(reading)], rng.randint(0, 3)):
            table[key] = rng.choice(others)
            if rng.random() < 0.2:
                del table[key]
        with pytest.raises((Refused, Malformed, em.ModelError)):
            checked(SIR, claim, data, reading)


@pytest.mark.parametrize("weight", [[1, 0], [0, 1], [1], [1, 1, 1], [0.5, 1], 1])
def test_a_weight_is_a_fraction(weight):
    with pytest.raises(Malformed, match="weight"):
        checked(SIS, {"quantity": "1 < 0"}, {"kind": "false"}, {"totals": [{"S": weight}]})
