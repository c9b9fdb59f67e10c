"""Who is a host and what one event is: the inputs in models/structure, and ``[populations]``."""

import re
import textwrap
import tomllib

import numpy as np
import pytest

import epimodels as em

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")

BY_TWOS = (3 - 5**0.5) / 2  # 1 - q, where q = (1 + q^3)/2


@pytest.fixture
def load(models):
    return lambda name: em.load(models / "structure" / (name if "." in name else f"{name}.toml"))


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize(
    ("name", "warnings"),
    {
        **dict.fromkeys(["expanded-minus", "refused-form", "migration-fractions"], ()),
        **dict.fromkeys(["shared-sink", "equal-totals", "proportions", "peak-window"], ()),
        **dict.fromkeys(["outbreak-fractions", "gillespie-total"], ()),
        "refused-growth": ("no-steady-population",),
        "pathogen-as-host": ("ambiguous-population",),
    }.items(),
)
def test_every_claim_is_reproduced(load, name, warnings):
    report = em.check(load(name))
    assert {claim.verdict for claim in report.claims} == {"reproduced"}
    assert tuple(codes(report)) == warnings


def test_no_published_model_and_none_of_the_books_is_ambiguous(models):
    book = ["fiv", "fiv-vertical", "h5n1", "h5n1-industrial", "predation", "zika"]
    for source in [*models.glob("published/*.toml"), *book]:
        assert not any("ambiguous" in code for code in codes(em.next_generation(em.load(source))))


def test_a_term_that_is_multiplied_out_is_one_event(load):
    assert em.outbreak_probability(load("expanded-minus"), {"I": 1}) == pytest.approx(1 / 3)


def test_totals_that_happen_to_be_equal_stay_apart(load):
    found = em.elasticities(load("equal-totals"))
    assert (found["Nh"], found["Nv"]) == pytest.approx((-0.5, 0.5))


def test_an_invariant_total_is_kept_in_every_kind_of_run(load):
    model = load("proportions")
    runs = em.sweep(model, {"beta": [0.5, 0.7]}, [0, 3000])
    assert runs["i"][:, -1] == pytest.approx([1 - 0.03 / 0.4, 1 - 0.03 / 0.6], rel=1e-5)
    run = em.simulate(model, [3000])
    assert run["s"] + run["i"] == pytest.approx(1, abs=1e-9)


def test_a_total_that_starts_off_the_invariant_set_is_left_alone(load):
    """Then s + i - 1 changes at the rate (alpha*i - b)*(s + i - 1)."""
    run = em.simulate(load("proportions").with_initial(s=0.5, i=0), [10])
    assert run["s"] == pytest.approx(1 - 0.5 * np.exp(-0.3))


def test_fractions_need_sizes_for_the_chance_of_an_outbreak(load):
    model = load("outbreak-fractions")
    with pytest.raises(em.ModelError, match=r"\[populations\] with its size"):
        em.outbreak_probability(model, {"x": 1})
    sizes = {"people": {"members": ["x"], "size": 1000}}
    sizes["flies"] = {"members": ["y"], "size": "1000*m"}
    model = model.replace(populations=sizes)
    assert em.outbreak_probability(model, {"x": 1}) == pytest.approx(16 / 21)
    runs = em.gillespie(model, [1000], runs=3000, seed=1, stop="x >= 0.03")
    assert (runs["x"] > 0).mean() == pytest.approx(16 / 21, abs=0.03)


def test_a_stochastic_run_keeps_what_the_equations_conserve(load):
    runs = em.gillespie(load("gillespie-total"), [30], runs=400, seed=1)
    assert set(np.ravel(runs["S"] + runs["I"])) == {50}
    assert (runs["I"] == 0).mean() == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize("suffix", [None, ".toml", ".xml"])
def test_a_reaction_keeps_its_stoichiometry(load, tmp_path, suffix):
    pytest.importorskip("libsbml")
    model = load("births-of-two.xml")
    if suffix:
        em.save(model, path := tmp_path / f"saved{suffix}")
        path.write_text(re.sub("(?s)<annotation>.*?</annotation>", "", path.read_text()))
        model = em.load(path)
    model = model.replace(infected=["I"])
    assert em.outbreak_probability(model) == pytest.approx(BY_TWOS)
    runs = em.gillespie(model, [100], runs=4000, seed=1, stop="I >= 40")
    assert (runs["I"] > 0).mean() == pytest.approx(BY_TWOS, abs=0.025)


def test_rates_that_do_not_repeat_are_refused(load):
    for ask in (em.r0, lambda model: em.outbreak_probability(model, start=35)):
        with pytest.raises(em.ModelError, match="do not repeat every 7"):
            ask(load("period-lockdown"))


TYPED = em.Model({"S": 1, "I": 0.01}, {}, {"S": "1 - S - 2*S*I", "I": "2*S*I + 0.2*I - I"}, ["I"])


@pytest.mark.parametrize(
    ("name", "code", "values"),
    [
        ("pathogen-as-host", "ambiguous-population", (0.8**0.5, 4.8)),
        (TYPED, "ambiguous-split", (2 / 0.8, 2.2)),
    ],
    ids=["population", "split"],
)
def test_a_warning_has_both_values_and_the_lines_that_settle_it(load, name, code, values):
    model = load(name) if isinstance(name, str) else name
    (notice,) = em.next_generation(model).warnings
    assert notice.code == code
    assert em.r0(model) == pytest.approx(values[0])
    blocks = re.findall(r"(?m)(?:^    .*\n?)+", notice.message)
    for block, value in zip(blocks, values, strict=True):
        settled = em.next_generation(model.replace(**tomllib.loads(textwrap.dedent(block))))
        assert (settled.r0, settled.warnings) == (pytest.approx(value), ())
        assert f"{value:.4g}" in notice.message


@pytest.mark.parametrize("b", [0.5, 1, 3])
def test_a_gain_beside_a_loss_of_1_is_a_new_infection_at_every_value(b):
    assert em.r0(em.Model({"I": 1}, {"b": b}, {"I": "b*I - I"}, ["I"])) == pytest.approx(b)


def test_tracing_contacts_does_not_change_r0():
    """Cases are traced at a rate in proportion to I/N, which is 0 at the disease-free state."""
    equations = {"S": "-b*S*I/N", "I": "b*S*I/N - g*I - q*I*I/N", "R": "g*I + q*I*I/N"}
    values, total = {"b": 0.5, "g": 0.2, "q": 3}, {"N": "S + I + R"}
    model = em.Model({"S": 99, "I": 1, "R": 0}, values, equations, ["I"], definitions=total)
    assert em.r0(model) == pytest.approx(2.5)


def test_reports_show_the_populations(load, cli, models):
    report = em.check(load("shared-sink"))
    towns = [["S1", "I1", "R1"], ["S2", "I2", "R2"]]
    assert list(report.to_dict()["populations"].values()) == towns
    assert "Not hosts: $D$" in report._repr_markdown_()
    assert "S1, I1, R1; S2, I2, R2" in cli("check", models / "structure/shared-sink.toml")[1]


def test_the_table_survives_saving(load, tmp_path):
    table = {"cães <b>": {"members": ["x"], "size": 1000}, "flies": {"members": ["y"], "size": "m"}}
    em.save(load("outbreak-fractions").replace(populations=table), tmp_path / "saved.toml")
    model = em.load(tmp_path / "saved.toml")
    assert model.to_dict()["populations"] == table
    assert "<b>" not in em.check(model)._repr_markdown_()


def test_a_given_state_that_the_hosts_cannot_reach_is_warned_of(load):
    model = load("gillespie-total").replace(disease_free={"S": 500})
    assert codes(em.next_generation(model)) == ["unreachable-disease-free-state"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"town": ["S", "X"]}, r"\[populations\] town: .*X"),
        ({"a": ["S", "I"], "b": ["I"]}, "I is in .a. too"),
        ({"town": []}, "no members"),
        ({"town": {"members": ["S"], "sise": 3}}, "sise"),
        ({"town": {"members": ["S", "I"], "size": "S"}}, "size"),
        ({"town": {"members": ["S", "I"], "size": -5}}, "size"),
        ({"town": {"members": ["S", "I"], "size": 0}}, "size"),
        (["S", "I"], r"\[populations\]"),
    ],
)
def test_a_bad_table_is_refused(load, table, message):
    with pytest.raises(em.ModelError, match=message):
        load("gillespie-total").replace(populations=table)


@pytest.mark.parametrize("count", [0, -1, 1.5, "2", True, 10**12])
def test_a_bad_count_in_a_flow_is_refused(count):
    with pytest.raises(em.ModelError, match="whole number of individuals"):
        em.Model({"I": 1}, flows=[{"from": "I", "to": {"I": count}, "rate": "I"}])
