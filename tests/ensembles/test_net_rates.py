"""A flow whose rate is forward minus backward is two jumps, or is refused."""

from pathlib import Path

import pytest

import epimodels as em

NET_RATE = Path(__file__).parents[1] / "models" / "ordinary" / "net-rate.toml"
pytestmark = pytest.mark.filterwarnings("error::epimodels.ModelWarning")


def flows(initial, *given, infected=(), **parameters):
    tables = [{k: x for k, x in zip(("from", "to", "rate"), y, strict=True) if x} for y in given]
    return em.Model(initial, parameters, flows=tables, infected=list(infected))


def assert_binomial(model, p):
    """Each of 20 is in A with the chance p."""
    found = em.gillespie(model, [10], runs=1500, seed=1)["A"]
    assert found.mean() == pytest.approx(20 * p, abs=0.25)
    assert found.var() == pytest.approx(20 * p * (1 - p), rel=0.15)


def test_forward_minus_backward():
    assert_binomial(em.load(NET_RATE), 0.75)


@pytest.mark.parametrize(
    ("rate", "p"),
    [("k*(A - B)", 0.5), ("(A - 3*B)/k", 0.75), ("k*(A - B)/(1 + A/20 + B/20)", 0.5)],
)
def test_other_spellings(rate, p):
    assert_binomial(flows({"A": 10, "B": 10}, ("A", "B", rate), k=2), p)


def test_a_reversible_reaction_of_sbml(tmp_path):
    pytest.importorskip("libsbml")
    em.save(em.load(NET_RATE), path := tmp_path / "net.xml")
    text = path.read_text().replace('reversible="false"', 'reversible="true"')
    path.write_text(text[: text.index("<annotation")] + text.split("</annotation>")[-1])
    assert_binomial(em.load(path), 0.75)


@pytest.mark.parametrize(
    "flow",
    [
        ("A", "B", "A - 3*(20 - A)"),
        ("A", None, "2*(A - 5)"),
        ("A", "B", "tanh(A - B)"),
        ("A", "B", "(A - B)^3"),
    ],
)
def test_what_cannot_be_parted_is_refused(flow):
    with pytest.raises(em.ModelError, match="Write them as two flows"):
        em.gillespie(flows({"A": 10, "B": 10}, flow), [1], seed=1)


def test_an_inflow_that_may_be_one_flow_or_two_is_run_with_a_warning():
    with pytest.warns(em.ModelWarning, match="taken as one"):
        runs = em.gillespie(flows({"A": 10}, (None, "A", "2*(15 - A)")), [50], runs=3, seed=1)
    assert runs["A"].tolist() == [[15]] * 3


@pytest.mark.parametrize(
    "equations",
    [
        {"I": "k*(20 - I) - I"},
        {"I": "(k + 2*I/20)*(20 - I) - I"},
        {"I": "-I - (I - 20)*0.5"},
        {"I": "k*(1 + sin(t)/2)*(20 - I) - I"},
        {"N": "0", "I": "(k + I/10)*(N - I) - I"},
        {"I": "2*I*(20 - I)/20 - I", "V": "k*(20 - V) - V/5"},
    ],
)
def test_an_equation_that_may_hold_one_flow_or_two_is_run_with_a_warning(equations):
    model = em.Model(dict.fromkeys(equations, 5), {"k": 0.5}, equations=equations, infected=["I"])
    with pytest.warns(em.ModelWarning, match=rf"\] {[*equations][-1]}: .* as births and deaths"):
        em.gillespie(model, [0.01], seed=1)


@pytest.mark.parametrize(
    ("equations", "infected"),
    [
        ({"S": "k*(20 - S) - S*I/10", "I": "S*I/10 - I"}, ["I"]),
        ({"S": "k*(20 - S) - S*I/10", "I": "S*I/10 - (1 + k)*I"}, []),
        ({"I": "k*(20 - I - R) - I", "R": "I"}, ["I"]),
        ({"A": "10 - k*A"}, []),
    ],
)
def test_births_and_deaths_that_are_plain_get_no_warning(equations, infected):
    start = dict.fromkeys(equations, 5)
    model = em.Model(start, {"k": 0.5}, equations=equations, infected=infected)
    runs = em.gillespie(model, [0], seed=1)
    assert {x: runs[x].item() for x in start} == start


@pytest.mark.parametrize(
    "flow",
    [(None, "A", "A*(1 - A/20)"), (None, "A", "A*(20 - A)"), ("B", "A", "A*(20 - A)")],
)
def test_a_rate_that_slows_down_is_one_jump(flow):
    assert (em.gillespie(flows({"A": 10, "B": 10}, flow), [99], 20, seed=1)["A"] == 20).all()


@pytest.mark.parametrize("engine", ["0", "1"])
def test_a_rate_that_turns_negative_is_reported(engine, monkeypatch):
    monkeypatch.setenv("EPIMODELS_FAST", engine)
    model = flows({"A": 10}, (None, "A", "A*(1 - A/20)"), (None, "A", "3"))
    with pytest.warns(em.ModelWarning, match="turns negative"):
        em.gillespie(model, [20], runs=3, seed=1)


def test_a_net_flow_between_infected_compartments():
    common = [("S", "A", "3*S*A/1000"), ("A", None, "A"), ("B", None, "B")]
    net, apart = (
        flows({"S": 1000, "A": 1, "B": 0}, *common, *moves, infected="AB")
        for moves in ([("A", "B", "2*(A - B)")], [("A", "B", "2*A"), ("B", "A", "2*B")])
    )
    # A case leaves A for good at the rate 1 + 2/3, and infects at the rate 3 while it is there.
    assert em.r0(net) == pytest.approx(em.r0(apart)) == pytest.approx(3 / (5 / 3), rel=2e-3)
    assert em.outbreak_probability(net) == pytest.approx(1 - 1 / em.r0(apart))


def test_infection_less_recovery_as_one_flow():
    model = flows({"S": 999, "I": 1}, ("S", "I", "2*S*I/1000 - I"), infected="I")
    with pytest.raises(em.SolverError, match="would give R0 = 2"):
        em.r0(model)


@pytest.mark.parametrize("rate", ["b - d*A", "d*(B - A)", "b*B/20 - d*A"])
def test_an_inflow_of_births_less_deaths_is_two_jumps(rate):
    """Arrivals at the rate 20 who each leave at the rate 1 have a Poisson distribution."""
    model = flows({"A": 20, "B": 20}, (None, "A", rate), b=20, d=1)
    ends = em.gillespie(model, [8], runs=600, seed=1)["A"]
    assert (ends.mean(), ends.var()) == pytest.approx((20, 20), rel=0.2)
