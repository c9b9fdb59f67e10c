"""Certificates from `check` to `verify`: they hold for their mathematics, and for nothing else."""

import json
import random

import numpy as np
import pytest

import epimodels as em
from epimodels.audit import claims
from epimodels.certificates import check as checker
from tests.core.structure import spellings
from tests.release.surface import CERTIFIED

SIR, SIS = CERTIFIED / "sir.toml", CERTIFIED / "sis.toml"
OUTCOMES = {
    SIS: [("fades", None, "proved"), ("R0", None, "proved"), ("always-fades", None, "refuted")],
    SIR: [
        *(("total", None, "refuted"), ("total", "deaths", "proved")),
        *((x, None, "proved") for x in ("non-negative", "dies-out", "persists", "susceptible")),
    ],
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folders = {path: tmp_path_factory.mktemp(path.stem) for path in OUTCOMES}
    for path, folder in folders.items():
        em.check(em.load(path), certificates=folder)
    return folders


@pytest.fixture
def edited(written, tmp_path):
    """``edited(SIS, "fades", change)`` is a folder with that one certificate, changed in place."""

    def edit(path, name, change):
        document = json.loads((written[path] / f"{name}.json").read_text())
        change(document)
        (tmp_path / f"{name}.json").write_text(json.dumps(document))
        return tmp_path

    return edit


def outcomes(model, folder):
    return [(x.id, x.correction, x.outcome) for x in em.verify(model, folder).claims]


@pytest.mark.parametrize("path", OUTCOMES, ids=lambda path: path.stem)
def test_what_check_writes_verifies_without_a_search(written, path, monkeypatch):
    monkeypatch.delattr(claims, "_attempt")
    assert outcomes(em.load(path), written[path]) == OUTCOMES[path]


def test_only_proofs_and_counter_examples_get_a_file_and_the_report_is_the_same(cli, tmp_path):
    source = SIS.read_text() + '\n[[claims]]\nid = "number"\nquantity = "R0"\nstated = "3"\n'
    (model := tmp_path / "model.toml").write_text(source)
    folder = tmp_path / "proofs"
    assert cli("check", model, "--json", "--certificates", folder) == cli("check", model, "--json")
    ids = [json.loads(x.read_text())["claim"] for x in folder.iterdir()]
    assert sorted(ids) == ["R0", "always-fades", "fades"]


def test_equal_runs_write_equal_bytes(written, tmp_path):
    em.check(em.load(SIS), certificates=tmp_path)
    first, second = (
        {x.name: x.read_bytes() for x in y.iterdir()} for y in (written[SIS], tmp_path)
    )
    assert first == second


@pytest.mark.parametrize("path", OUTCOMES, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    "spelling", ["expanded", "factored", "reordered", "with_a_definition", "collected"]
)
def test_a_certificate_holds_for_an_equal_spelling(written, path, spelling):
    model = em.load(path)
    respelt = getattr(spellings, spelling)(model, np.random.default_rng(1)).model
    assert outcomes(respelt, written[path]) == OUTCOMES[path]


@pytest.mark.parametrize(
    ("path", "old", "new", "refused"),
    [
        (SIS, "R0 < 1", "R0 < 2", "fades"),
        (SIS, '"beta/gamma"', '"gamma/beta"', "R0"),
        (SIS, "given = []", 'given = ["R0 < 1"]', "always-fades"),
        (SIR, "R0 > 1", "R0 > 0.5", "persists"),
        (SIR, "gamma*I - mu*R", "gamma*I - mu*R - Lambda", "non-negative"),
        (SIR, "(gamma + mu)*I", "(gamma + 2*mu)*I", "total"),
    ],
)
def test_a_certificate_is_refused_where_it_is_not_true(
    cli, written, tmp_path, path, old, new, refused
):
    (other := tmp_path / "other.toml").write_text(path.read_text().replace(old, new))
    status, out, err = cli("verify", other, written[path])
    assert (status, err) == (1, "")
    assert f"refused: {refused}, " in out and "it is not shown that" in " ".join(out.split())


@pytest.mark.parametrize(
    ("key", "value", "holds"),
    [
        ("totals", [{"I": [3, 2], "S": [3, 2]}], True),
        ("new_infections", {"I": "I*(S*beta + 1) - I"}, True),
        ("totals", [], False),
        ("totals", [{"I": [2, 1], "S": [1, 1]}], False),
        ("counters", ["S"], False),
        ("initial", {"S": "0.98", "I": "0.02"}, False),
        ("new_infections", {"I": "beta*S*I + gamma*I"}, False),
        ("new_infections", {"I": "beta*S*I + I^2/10^20"}, False),
    ],
)
def test_the_reading_has_to_be_the_models_own(edited, monkeypatch, key, value, holds):
    """The checker takes a reading on trust, so here it passes everything."""
    folder = edited(SIS, "fades", lambda x: x["parts"][0]["reading"].update({key: value}))
    monkeypatch.setattr(checker, "check_proof", lambda *_: [])
    assert em.verify(em.load(SIS), folder).ok is holds


def test_the_command_lists_outcomes_provisos_and_what_is_left(cli, edited):
    folder = edited(SIR, "total", dict)
    edited(SIR, "dies-out", dict)
    (folder / "total.json").rename(folder / "renamed.JSON")
    (folder / "._total.json").write_bytes(b"\0\5")
    status, out, _ = cli("verify", SIR, folder)
    assert status == 0 and "Certificates that hold: 2 of 2" in out
    assert (
        "refuted: total, as printed" in out and "proved: total, with the correction deaths" in out
    )
    assert "proviso: " in out and out.endswith("non-negative, persists, susceptible\n")
    document = json.loads(cli("verify", SIR, folder, "--json")[1])
    assert document["ok"] and document["uncertified"] == ["non-negative", "persists", "susceptible"]
    assert all(row["steps"] for row in document["claims"])
    assert "- proved: dies-out" in em.verify(em.load(SIR), folder)._repr_markdown_()


def test_the_options_of_check_apply(cli, tmp_path):
    cli("check", SIR, "--correction", "deaths", "--certificates", tmp_path)
    assert cli("verify", SIR, tmp_path, "--correction", "deaths")[0] == 0
    assert cli("verify", SIR, tmp_path)[0] == 1


def test_a_folder_without_certificates_is_bad_input(cli, tmp_path):
    cases = {tmp_path: "no certificate", tmp_path / "x": "cannot be read", SIS: "not a folder"}
    for folder, message in (cases | {"": "not a path"}).items():
        status, out, err = cli("verify", SIS, folder)
        assert (status, out) == (2, "") and message in err and str(folder) in err
    assert "not a folder" in cli("check", SIS, "--certificates", SIS)[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.update(claim="fade"), "no claim 'fade'. Did you mean 'fades'"),
        (lambda x: x["parts"][0].update(correction="c"), "no correction 'c'"),
        (lambda x: x["parts"][0].pop("proof"), "either"),
        (lambda x: x["parts"][0].update(counter_example={}), "either"),
        (lambda x: x["parts"][0].update(proof=[]), "has to be a table"),
        (lambda x: x["parts"][0]["reading"].update(totals=[{"S": [1, 0]}]), "damaged|weight"),
        (lambda x: x["parts"][0]["reading"].update(initial={"S": "__import__('os')"}), "import"),
    ],
)
def test_a_damaged_certificate_is_bad_input(edited, change, message):
    with pytest.raises(em.ModelError, match=rf"fades\.json: .*({message}).*write it again"):
        em.verify(em.load(SIS), edited(SIS, "fades", change))


def test_an_oversized_certificate_is_bad_input(edited):
    def enlarge(document):
        document["parts"][0]["reading"]["new_infections"]["I"] += (
            "*(1 + S + I + beta + gamma)^9" * 40
        )

    with pytest.raises(em.ModelError, match="too large"):
        em.verify(em.load(SIS), edited(SIS, "fades", enlarge))


def places(value):
    keys = value if type(value) is dict else range(len(value)) if type(value) is list else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize("name", ["total", "persists", "susceptible"])
def test_no_damage_ends_in_another_error(edited, name):
    scraps = [None, True, 0, -1, 10**30, "", "S", "1/0", "log(-1)", "(", [], [[]], [0, 0], {}]
    chance, model = random.Random(name), em.load(SIR)

    def damage(document):
        holder, key = chance.choice([*places(document["parts"])])
        holder[key] = chance.choice(scraps)

    noticed = 0
    for _ in range(25):
        try:
            noticed += not em.verify(model, edited(SIR, name, damage)).ok
        except em.ModelError:
            noticed += 1
    assert noticed > 10


EPIDEMIC = {
    "compartments": {"S": 90, "I": 0},
    "parameters": {"b": 0.01, "g": 0.2},
    "equations": {"S": "-b*S*I", "I": "b*S*I - g*I"},
    "infected": ["I"],
}
"""It rests at any S, so that its R0 is that of the initial 90."""


@pytest.mark.parametrize("start", [90, 50])
def test_a_state_that_rests_at_any_size_has_to_be_the_models_own(tmp_path, start):
    """At S = 90 the formula is proved, and at 50 refuted. Neither says anything of the other."""
    claims = [{"id": "r0", "quantity": "R0", "formula": "90*b/g", "given": ["b > 1"]}]
    first, other = (
        em.Model(**EPIDEMIC, claims=claims).with_initial(S=x) for x in (start, 140 - start)
    )
    em.check(first, certificates=tmp_path)
    assert outcomes(first, tmp_path) == [("r0", None, "proved" if start == 90 else "refuted")]
    [row] = em.verify(other, tmp_path).claims
    assert row.outcome == "refused" and "its disease-free" in row.reason


def test_a_formula_is_about_the_files_own_endemic_state(tmp_path):
    """The strain with the greater R0 is the one that stays, and S is 1 over that."""

    def strains(b, c):
        equations = {"S": "1 - S - b*S*I - c*S*J", "I": "b*S*I - I", "J": "c*S*J - J"}
        claims = [{"id": "s", "quantity": "endemic(S)", "formula": "1/b"}]
        starts = {"S": 0.8, "I": 0.1, "J": 0.1}
        return em.Model(starts, {"b": b, "c": c}, equations, ["I", "J"], claims=claims)

    em.check(strains(3, 2), certificates=tmp_path)
    assert outcomes(strains(4, 3), tmp_path) == [("s", None, "proved")]
    assert "same zeros" in em.verify(strains(2, 3), tmp_path).claims[0].reason


def test_a_proof_for_all_values_stands_in_for_placeholders(tmp_path):
    source = SIS.read_text().replace("= 0.3", '= { value = 1, origin = "placeholder" }')
    (path := tmp_path / "model.toml").write_text(source)
    model = em.load(path).replace(claims=[{"id": "x", "quantity": "R0*gamma < 2*beta"}])
    em.check(model, certificates=tmp_path)
    assert outcomes(model, tmp_path) == [("x", None, "proved")]


def test_the_invaders_of_a_counter_example_have_to_be_the_models_own(tmp_path):
    """J invades with the number c/b. Were J*S a new infection too, it would have another."""
    model = em.Model(
        {"S": 0.8, "I": 0.1, "J": 0.1},
        {"b": 2, "c": 3},
        {"S": "1 - S - b*S*I - c*S*J", "I": "b*S*I - I", "J": "c*S*J - J"},
        ["I", "J"],
        equilibria={"first": {"zero": ["J"]}},
        claims=[{"id": "x", "quantity": "invasion(first) < 1", "given": ["b > 1"]}],
    )
    em.check(model, certificates=tmp_path)
    assert outcomes(model, tmp_path) == [("x", None, "refuted")]
    document = json.loads((tmp_path / "x.json").read_text())
    document["parts"][0]["counter_example"]["invaders"]["first"]["J"] += " + J*S/10^12"
    (tmp_path / "x.json").write_text(json.dumps(document))
    assert "its new infections at first" in em.verify(model, tmp_path).claims[0].reason
