"""What a model file may claim, and what it is told if it cannot."""

import pytest

import epimodels as em

SIS = {
    "compartments": {"S": 0.99, "I": 0.01},
    "parameters": {"beta": 3, "total": 1, "stable": 2},
    "equations": {"S": "stable*I - beta*S*I/total", "I": "beta*S*I/total - stable*I"},
    "infected": ["I"],
}


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"quantity": "stable(E1)"}, "no equilibrium 'E1'.*equilibria.NAME"),
        ({"quantity": "stable(endemic)", "stated": "1"}, "exactly one of"),
        ({"quantity": "1 + stable(endemic) > 1"}, "true or false"),
        ({"quantity": "count(endemic) = 1"}, "in a claim =="),
        ({"quantity": "ifelse(R0 == 1, 1, 2) > 1"}, "Compare with <"),
        ({"quantity": "elasticity(R0, I) > 0"}, "no parameter 'I'"),
        ({"quantity": "elasticity(I, beta) > 0"}, "no single value"),
        ({"quantity": "incidence(I) > 0"}, "no single value"),
        ({"quantity": "peak(incidence(beta), 1) > 0"}, "no compartment 'beta'"),
        ({"quantity": "first_time(I, 9) > 0"}, "is no comparison"),
        ({"quantity": "first_time(I == 1, 9) > 0"}, "compares with < or >"),
        ({"quantity": "R0 > 1", "given": "beta > 2"}, "given: expected a list"),
        ({"quantity": "R0 > 1", "given": ["beta"]}, "given: 'beta' is no comparison"),
        ({"quantity": "R0 > 1", "given": ["I > 0"]}, "given: 'I' has no single value"),
        ({"quantity": "R0 > 1", "region": ["I > 0"]}, "region goes with"),
        ({"quantity": "stable(endemic)", "lyapunov": "I"}, "lyapunov goes with"),
        ({"quantity": "R0 > 1", "invariant": ["I < 1"]}, "takes the place of quantity"),
        ({"invariant": ["stable(endemic)"]}, "is no comparison"),
        ({"quantity": "R0 > 1", "scenario": "x"}, "no scenario 'x'"),
        ({"quantity": "R0 > 1", "set": {"I": 3}}, "I is a compartment"),
        ({"quantity": "R0", "stated": "1,23,4"}, "not a printed number"),
    ],
)
def test_a_claim_that_makes_no_sense_is_refused_with_its_place(claim, message):
    with pytest.raises(em.ModelError, match=f"claims.* 'claim-1': .*{message}"):
        em.Model(**SIS, claims=[claim])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equilibria": {"E": {"zero": ["X"]}}}, r"equilibria.E\]: there is no compartment"),
        ({"equilibria": {"E*": {"zero": []}}}, "is not a name"),
        ({"equilibria": {"E": {"largest": "I", "smallest": "S"}}}, "Keep one"),
        ({"scenarios": {"a": {"bta": 1}}}, r"scenarios.a\]: .*Did you mean 'beta'"),
        ({"decimal": "dot"}, "decimal: .*point, comma"),
    ],
)
def test_so_is_a_table(tables, message):
    with pytest.raises(em.ModelError, match=message):
        em.Model(**SIS, **tables)


def test_no_word_is_reserved():
    named = {"I": {"zero": ["I"]}, "endemic": {"zero": ["I"]}}
    model = em.Model(**SIS, equilibria=named)
    assert em.evaluate(model, "total(total, stable)") == pytest.approx(2)
    assert em.evaluate(model, "equilibrium(I, S) + equilibrium(endemic, S)") == pytest.approx(2)
    assert em.evaluate(model, "endemic(I)") == pytest.approx(1 / 3)


@pytest.mark.parametrize("extension", ["toml", "xml"])
def test_every_key_survives_saving(extension, tmp_path):
    if extension == "xml":
        pytest.importorskip("libsbml")
    claims = [
        {"id": "a", "invariant": [], "given": []},
        {"id": "b", "quantity": "attracts(E)", "given": ["1 < beta ≤ 2"], "region": ["I <= 1"]},
        {"id": "c", "quantity": "attracts(E)", "lyapunov": "I", "scenario": "case 1"},
    ]
    tables = {
        "decimal": "comma",
        "equilibria": {"E": {"zero": [], "largest": "I"}},
        "scenarios": {"case 1": {"beta": "2*stable"}},
    }
    em.save(em.Model(**SIS, **tables, claims=claims), path := tmp_path / f"model.{extension}")
    claims[1]["given"] = ["1 < beta", "beta <= 2"]
    found = em.load(path).to_dict()
    assert {key: found[key] for key in (*tables, "claims")} == tables | {"claims": claims}


def test_the_advice_for_a_name_r0_is_to_call_it():
    equations = {"S": "-3*S*I", "I": "3*S*I - I", "R0": "I"}
    model = em.Model({"S": 0.99, "I": 0.01, "R0": 0}, {}, equations, ["I"])
    for quantity in ("R0", "R0 > 1"):
        with pytest.raises(em.ModelError, match=r"Write R0\(\) for the reproduction number"):
            em.evaluate(model, quantity)
    with pytest.raises(em.ModelError, match=r"R0\(\) > 1"):
        model.replace(claims=[{"quantity": "R0()"}])
    assert em.evaluate(model, "R0()") == pytest.approx(3)
    claims = [{"quantity": "R0", "stated": "3.0"}]
    model = em.Model({"I": 0.1}, {"R0": 6}, {"I": "R0*I*(1 - I) - 2*I"}, ["I"], claims=claims)
    assert "Write R0()" in em.check(model).claims[0].reason
