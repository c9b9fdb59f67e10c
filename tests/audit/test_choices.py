"""A claim is not said to fail where it holds in another reading that its file leaves open."""

import re
import tomllib
from pathlib import Path

import pytest

import epimodels as em
from epimodels.audit.claims import Judge
from epimodels.core.model import spec_of
from tests.audit.judging import judged

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")

ORDINARY = Path(__file__).parents[1] / "models" / "ordinary"


def model(start, values, infected, **equations):
    return em.Model(start, values, equations, infected.split())


def sir(start, incidence="b*S*I/N", **values):
    equations = {"S": f"-{incidence}", "I": f"{incidence} - g*I", "R": "g*I"}
    return model(
        dict(zip("SIR", start, strict=True)), {"b": 0.6, "g": 0.2} | values, "I", **equations
    )


def cells(virus, production, **values):
    values = {"k": 1e-4, "a": 1, "c": 0.1} | values
    equations = {"T": "-k*T*V", "I": "k*T*V - a*I", "V": f"{production} - c*V"}
    return model({"T": 1000, "I": 0, "V": virus}, values, "I V", **equations)


def sei(leaving, arriving, **values):
    equations = {"S": "-b*S*I", "E": f"b*S*I - {leaving}", "I": f"{arriving} - g*I"}
    return model({"S": 0.99, "E": 0, "I": 0.01}, {"b": 0.6, "g": 0.2} | values, "E I", **equations)


CHOLERA = em.load(ORDINARY / "dose-equals-population.toml").replace(claims=None)
WATER = "sqrt(a*xi*N/(K*g*d))"
MALARIA = model(
    {"S": 999, "I": 1, "U": 5000, "V": 0},
    {"b": 0.2, "g": 0.1, "m": 0.1, "Nh": 1000, "Nv": 5000},
    "I V",
    S="-b*S*V/Nh + g*I",
    I="b*S*V/Nh - g*I",
    U="m*V - b*U*I/Nh",
    V="b*U*I/Nh - m*V",
)
RECRUITED = model(
    {"S": 900, "I": 5},
    {"A": 20, "mu": 0.02, "N": 1000, "b": 0.6, "g": 0.2},
    "I",
    S="A - b*S*I/N - mu*S",
    I="b*S*I/N - (g + mu)*I",
)
SATURATED = sir((999, 1, 0), "b*S*I/K", K=1000)

# Each has a claim that is true as its author meant the model, and the words for what is open.
OPEN = {
    "a small burst": (
        cells(500, "n*a*I", n=0.5),
        {"quantity": "disease_free(T)", "stated": "1000.0"},
        "who is a host",
    ),
    "the formula for a small burst": (
        cells(500, "n*a*I", n=0.5),
        {"quantity": "R0", "formula": "sqrt(1000*k*n/c)"},
        "who is a host",
    ),
    "a burst that may become small": (
        cells(500, "n*a*I", n=5),
        {"quantity": "disease_free(T) <= 1000", "given": ["n < 1"]},
        "who is a host at other values",
    ),
    "the threshold of a burst": (
        cells(500, "n*a*I", n=5, c=0.05),
        {"quantity": "threshold(n, 0.1, 10)", "stated": "0.500"},
        "who is a host at other values",
    ),
    "a burst of one": (
        cells(500, "a*I"),
        {"quantity": "disease_free(T)", "stated": "1000.0"},
        "who counts as susceptible",
    ),
    "a stage that nothing marks as one": (
        sei("k*E", "s*E", k=0.3, s=0.2),
        {"quantity": "R0", "stated": "2.000"},
        "who is a host",
    ),
    "a period and its rate": (
        sei("E/L", "s*E", L=4, s=0.25),
        {"quantity": "R0", "formula": "b/g"},
        "whether s is 1/L",
    ),
    "a period with another value": (
        sei("E/L", "s*E", L=4, s=0.25),
        {"quantity": "R0", "stated": "3.000", "set": {"L": 10}},
        "whether s is 1/L",
    ),
    "a rate with another value": (
        sei("E/L", "s*E", L=4, s=0.25),
        {"quantity": "R0", "stated": "3.000", "set": {"s": 0.1}},
        "whether L is 1/s",
    ),
    "the elasticity of a total that births keep up": (
        RECRUITED,
        {"quantity": "elasticity(R0, mu)", "stated": "-0.0909"},
        "whether N is the total",
    ),
    "other births": (
        RECRUITED,
        {"quantity": "R0", "stated": "2.727", "set": {"A": 50}},
        "whether N is the total",
    ),
    "two names for a rate": (
        sei("k*E", "s*E", k=0.25, s=0.25),
        {"quantity": "R0", "formula": "b/g"},
        "takes in I and whether s is k",
    ),
    "a dose that equals the population": (
        CHOLERA.with_initial(S=999999),
        {"quantity": "R0", "formula": WATER},
        "total of S + I + R",
    ),
    "a total that divides nothing": (
        MALARIA,
        {"quantity": "R0", "formula": "sqrt(b^2*Nv/(Nh*g*m))"},
        "total of U + V",
    ),
    "a total with another value": (
        sir((999, 1, 0), N=1000),
        {"quantity": "R0", "stated": "3.00", "set": {"N": 5000}},
        "total of S + I + R",
    ),
    "a first case on top of the total": (
        sir((1000, 1, 0), N=1000),
        {"quantity": "R0", "formula": "b/g"},
        "total of S + I + R",
    ),
    "a whole of one": (
        sir((0.99, 0.01, 0), N=1),
        {"quantity": "R0", "formula": "b/g"},
        "total of S + I + R",
    ),
    "a name for an initial value": (
        sir(("S0", 0, 0), N=1000, S0=1000),
        {"quantity": "R0", "formula": "b/g"},
        "total of S + I + R",
    ),
    "a divisor that is no total": (
        SATURATED,
        {"quantity": "R0", "formula": "1000*b/(K*g)"},
        "total of S + I + R",
    ),
    "a total that births keep up": (
        RECRUITED,
        {"quantity": "R0", "formula": "b/(g + mu)"},
        "whether N is the total",
    ),
    "the susceptibles at the start": (
        sir(("S0", 10, 0), "b*S*I", S0=990),
        {"quantity": "R0", "formula": "b*S0/g"},
        "who counts as susceptible",
    ),
    "the immune at the start": (
        sir((590, 10, 400), N=1000),
        {"quantity": "R0", "stated": "1.800"},
        "who counts as susceptible",
    ),
    "a theorem": (
        sir((999, 1, 0), "b*S*I/K", K=1000, N=1000),
        {"quantity": "R0 < 1", "given": ["b*N < g*K"]},
        "total of S + I + R",
    ),
}


def with_lines(model, lines):
    tables = model.to_dict()
    return model.replace(**{x: tables.get(x, {}) | y for x, y in tomllib.loads(lines).items()})


@pytest.mark.parametrize("name", OPEN)
def test_a_true_claim_is_undecided_and_its_lines_settle_it(name):
    model, claim, words = OPEN[name]
    row = judged(model, **claim)
    assert row.verdict == "undecided" and words in row.reason
    assert (row.method, row.counter_example) == ("calculation", None)
    theirs, *ours = re.findall(r"(?:\n    .*)+", row.reason)
    held = tomllib.loads(found[0]) if (found := re.search(r"set = {.*?}", row.reason)) else {}
    assert judged(with_lines(model, theirs), **claim | held).verdict == "reproduced"
    for lines in ours:
        assert words not in (judged(with_lines(model, lines), **claim).reason or "")


@pytest.mark.parametrize("name", OPEN)
def test_a_claim_that_is_false_in_every_reading_still_fails(name):
    model, claim, _ = OPEN[name]
    quantity = "R0 < 0.5" if "given" in claim else f"1.37*{claim['quantity']}"
    assert judged(model, **claim | {"quantity": quantity}).verdict == "not-reproduced"


@pytest.mark.parametrize(
    ("stated", "claim"),
    [
        (CHOLERA, {"formula": "sqrt(a*xi/(g*d))"}),
        (sir(("N - 1", 1, 0), "b*S*I/K", K=1000, N=1000), {"formula": "b/g"}),
        (sir((590, 10, 400), N=1000).replace(disease_free={"S": "N", "R": 0}), {"stated": "1.800"}),
        (
            sei("k*E", "s*E", k=0.3, s=0.2).replace(populations={"hosts": ["S", "E"]}),
            {"stated": "2.000"},
        ),
        # That a rate is 1 does not make it the total of fractions.
        (sir((0.99, 0.01, 0), "b*c*S*I", c=1), {"formula": "b*c^2/g"}),
        # The infected shed more than they lose, so the virus cannot be a stage of theirs.
        (cells(0, "p*I", p=20), {"formula": "1000*k*p/(a*c)"}),
    ],
)
def test_what_the_file_settles_is_not_varied(stated, claim):
    assert judged(stated, quantity="R0", **claim).verdict == "not-reproduced"


def test_a_correction_is_not_asked_for_where_another_reading_needs_none():
    model = sir((590, 10, 400), N=1000).replace(
        corrections={"slower": {"why": "A slip.", "parameters": {"b": 0.36}}}
    )
    row = judged(model, quantity="R0", stated="1.800", correction="slower")
    assert row.verdict == "undecided" and "[disease_free]" in row.reason


@pytest.mark.parametrize(
    "name", ["dose-equals-population", "small-burst", "period-and-rate", "many-contacts"]
)
def test_every_claim_of_a_textbook_model_holds(name):
    model = em.load(ORDINARY / f"{name}.toml")
    rows = [*map(Judge(model).finding, spec_of(model).claims)]
    assert {x.verdict for x in rows} == {"reproduced"}
    assert all(x.method == "proof" for x in rows if x.formula)


def test_a_dose_stays_in_the_formula_although_it_equals_the_population():
    formula = em.next_generation(CHOLERA.with_initial(S=999999)).formula
    assert em.evaluate(CHOLERA.with_parameters(K=4e6), formula) == pytest.approx((5 / 0.264) ** 0.5)


@pytest.mark.parametrize(
    "claim",
    [
        {"formula": "sqrt(beta*k/((k + mu)*(gamma + mu)))", "given": ["k < 1"]},
        {"formula": "sqrt(beta*k/((k + mu)*(gamma + mu)))", "given": ["k > 1"]},
        {"quantity": "R0 < sqrt(beta/gamma)", "given": []},
    ],
)
def test_conditions_do_not_hide_that_the_paper_means_another_r0(claim):
    row = judged(em.load(ORDINARY / "other-r0-with-given.toml"), **{"quantity": "R0"} | claim)
    assert row.verdict == "not-reproduced" and 'I = "k*E" under [new_infections]' in row.reason


def test_a_report_shows_the_lines_whole():
    model, claim, _ = OPEN["a dose that equals the population"]
    report = em.check(model.replace(claims=[claim]))
    assert '\n          [compartments]\n          S = "N - 1"' in repr(report)
    assert '<br><code>S = "N - 1"</code>' in report._repr_markdown_()


def test_a_negative_rate_in_a_claim_gives_no_r0_of_zero():
    row = judged(sir((999, 1, 0), N=1000), quantity="R0 < 1", set={"b": -0.3})
    assert row.verdict == "undecided" and "is negative at b = -0.3" in row.reason


def test_the_papers_formula_is_not_put_in_for_the_parameter_that_a_quantity_varies():
    claims = [
        {"quantity": "R0", "formula": "b/g"},
        {"quantity": "threshold(R0, 0.1, 5)", "stated": "1.00"},
    ]
    assert em.check(sir((999, 1, 0), N=1000, R0=2.5, b="R0*g").replace(claims=claims)).ok


def test_a_formula_is_tested_although_it_has_no_value_at_a_share_above_one():
    model = sir((0.99, 0.01, 0), "S*(1 - (1 - p)^(b*I))", p=0.03)
    assert judged(model, quantity="R0", formula="-b*log(1 - p)/g").holds
    assert not judged(model, quantity="R0", formula="b*p/g").holds


def test_no_misprint_is_sought_for_a_number_that_holds_in_another_reading():
    model, claim, _ = OPEN["the immune at the start"]
    found = em.explain(model.replace(claims=[{"id": "r0", **claim}]))
    assert not found and "another reading" in found.left_out["r0"]
