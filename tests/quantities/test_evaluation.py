"""`evaluate` with ``values=``: closed forms, and the numbers of one call for each row."""

import multiprocessing
import tomllib
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import scope_of, spec_of
from epimodels.core.model.statements import read_quantity
from epimodels.quantities.batch.evaluator import evaluate_batch
from tests.core.structure.spellings import as_flows, expanded, factored, over_one_line, reordered

MODELS = Path(__file__).parents[1] / "models"

SIR = em.Model(
    {"S": "N - 1", "I": 1, "R": 0},
    {"beta": 0.5, "gamma": 0.2, "mu": 0.01, "omega": 0.02, "N": 1000},
    {
        "S": "mu*N - beta*S*I/N - mu*S + omega*R",
        "I": "beta*S*I/N - (gamma + mu)*I",
        "R": "gamma*I - (mu + omega)*R",
    },
    ["I"],
)
# The cases rest at 0, 1, 2, 3 and 4 when a = 0. Those at 1 and 3 are stable.
BISTABLE = em.Model(
    {"I": 0.5},
    {"a": 0},
    {"I": "I*(a - (I - 1)*(I - 2)*(I - 3))"},
    ["I"],
    equilibria={"upper": {"zero": [], "largest": "I"}},
)
# Without infection the hosts go to K from above A, and die out from below it.
ALLEE = em.Model(
    {"S": "S0", "I": 0},
    {"S0": 50, "A": 20, "K": 100, "beta": 0.01, "gamma": 0.5},
    {"S": "S*(S/A - 1)*(1 - S/K) - beta*S*I", "I": "beta*S*I - gamma*I"},
    ["I"],
)


def quietly(model, quantity, values, **options):
    with warnings.catch_warnings(action="ignore", category=em.ModelWarning):
        return em.evaluate(model, quantity, values, **options)


def one_by_one(model, quantity, values):
    found = []
    for row in zip(*values.values(), strict=True):
        try:
            changed = model.with_parameters(dict(zip(values, row, strict=True)))
            found.append(float(quietly(changed, quantity, None)))
        except (em.ModelError, em.SolverError):
            found.append(np.nan)
    return np.array(found)


def assert_same(model, quantity, values, rtol=1e-9):
    expected = one_by_one(model, quantity, values)
    np.testing.assert_allclose(quietly(model, quantity, values), expected, rtol=rtol, atol=0)
    return expected


def undecided(model, quantity, values):
    columns = {name: np.array(x, dtype=float) for name, x in values.items()}
    return evaluate_batch(
        model, read_quantity(quantity, scope_of(model)), columns
    ).undecided.tolist()


def test_closed_forms_over_several_chunks():
    random = np.random.default_rng(0)
    beta, gamma, omega = (random.uniform(0.05, 1, 2500) for _ in range(3))
    values, r0 = {"beta": beta, "gamma": gamma, "omega": omega}, beta / (gamma + 0.01)
    cases = 1000 * (1 - 1 / r0) / (1 + gamma / (0.01 + omega))
    np.testing.assert_allclose(em.evaluate(SIR, "R0", values=values), r0, rtol=1e-13)
    found = quietly(SIR, "endemic(I)", values)
    np.testing.assert_allclose(found, np.where(r0 > 1, cases, np.nan), rtol=1e-10)
    assert (em.evaluate(SIR, "R0 > 1", values) == (r0 > 1)).all()
    assert (em.evaluate(SIR, "stable(disease_free)", values) == (r0 < 1)).all()
    assert (em.evaluate(SIR, "count(endemic)", values) == (r0 > 1)).all()
    elasticity = em.evaluate(SIR, "elasticity(R0, gamma)", values)
    np.testing.assert_allclose(elasticity, -gamma / (gamma + 0.01), rtol=1e-8)
    assert undecided(SIR, "R0 + endemic(I)", values) == []


def test_one_warning_counts_the_rows_without_a_value_by_reason():
    values = {"beta": [0.5, 0.1, 0.05, 0.5, 0.6], "N": [1000, 1000, 1000, 0, 1000]}
    with pytest.warns(em.ModelWarning) as caught:
        found = em.evaluate(SIR, "endemic(I)", values=values)
    assert np.isnan(found).tolist() == [False, True, True, True, False]
    [warning] = caught
    opening, first, second = str(warning.message).splitlines()
    assert opening == "3 of 5 rows have no 'endemic(I)', and are NaN."
    assert first.startswith("In 2, as in row 1 (beta = 0.1, N = 1000): there is no endemic equil")
    assert second.startswith("In 1, as in row 3 (beta = 0.5, N = 0): ")
    assert warning.filename == __file__


def test_no_row_has_a_value():
    with pytest.warns(em.ModelWarning, match="2 of 2 rows have no"):
        assert np.isnan(em.evaluate(SIR, "endemic(I)", {"beta": [0.01, 0.02]})).all()


def test_two_stable_states_give_no_endemic_value():
    a = np.linspace(-7, 3, 41) + 0.01
    roots = [np.roots([-1, 6, -11, 6 + x]) for x in a]
    roots = [np.sort(x[(x.imag == 0) & (x.real > 0)].real) for x in roots]
    with pytest.warns(em.ModelWarning, match="there are 2 stable endemic equilibria"):
        found = em.evaluate(BISTABLE, "endemic(I)", {"a": a})
    np.testing.assert_allclose(found, [x[0] if len(x) == 1 else np.nan for x in roots], rtol=1e-10)
    assert em.evaluate(BISTABLE, "count(endemic)", {"a": a}).tolist() == [*map(len, roots)]
    upper = quietly(BISTABLE, "equilibrium(upper, I)", {"a": a})
    np.testing.assert_allclose(upper, [max(x, default=np.nan) for x in roots], rtol=1e-10)
    assert {*map(len, roots)} == {0, 1, 3} and undecided(BISTABLE, "endemic(I)", {"a": a}) == []


@pytest.mark.parametrize("quantity", ["endemic(I)", "count(endemic)", "stable(upper)"])
def test_rows_at_and_beside_a_fold_and_a_threshold(quantity):
    places = (2 / 27**0.5, -2 / 27**0.5, -6)
    nudges = [0, *(side * 10.0**-n for n in (3, 7, 11, 14) for side in (1, -1))]
    assert_same(BISTABLE, quantity, {"a": [x + y for x in places for y in nudges]}, 1e-6)


def test_the_start_chooses_between_two_disease_free_states():
    values = {"S0": [5, 19.99, 20.01, 50, 100, 400, 30, 30], "A": [20] * 6 + [29, 31]}
    expected = np.where(np.greater(values["S0"], values["A"]), 2.0, 0.0)
    np.testing.assert_allclose(em.evaluate(ALLEE, "R0", values), expected, rtol=1e-12)
    assert undecided(ALLEE, "R0", values) == []


def test_a_population_that_grows_is_constant_or_dies_out():
    model = em.Model(
        {"S": 90, "I": 10},
        {"b": 1, "mu": 1, "beta": 0.05, "gamma": 1},
        {"S": "b*(S + I) - beta*S*I + gamma*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        ["I"],
    )
    for b in ([1, 2, 0.5, 1, 0], [2, 1, 0.5, 0, 1]):
        for quantity in ("R0", "endemic(I)", "disease_free(S)", "count(endemic)"):
            assert_same(model, quantity, {"b": b})
    assert quietly(model, "endemic(I)", {"b": [2, 1]})[1] == pytest.approx(100 - 2 / 0.05)


def test_the_only_varied_parameter_is_0_and_a_compartment_stays_empty():
    model = em.Model(
        {"I": 0.1, "J": 0.1},
        {"q": 0.5},
        {"I": "4*(1 - I - J)*I - I", "J": "q*I - 2*J"},
        ["I", "J"],
    )
    np.testing.assert_allclose(em.evaluate(model, "endemic(I)", {"q": [0, 1]}), [0.75, 0.5])
    assert em.evaluate(model, "count(disease_free)", {"q": [0, 1]}).tolist() == [1, 1]


def test_a_derived_parameter_follows_unless_it_is_given():
    model = SIR.with_parameters(beta="3*(gamma + mu)")
    np.testing.assert_allclose(em.evaluate(model, "R0", {"gamma": [1, 2]}), 3)
    np.testing.assert_allclose(em.evaluate(model, "R0", {"beta": [0.21, 0.42]}), [1, 2])


def test_a_function_of_the_varied_parameters_that_is_not_rational():
    model = SIR.replace(equations={**SIR.equations, "I": "beta*exp(-omega)*S*I/N - (gamma + mu)*I"})
    values = {"omega": [0.1, 0.5, 2]}
    expected = np.where([True, True, False], 1000 * 0.21 / 0.5 * np.exp(values["omega"]), np.nan)
    np.testing.assert_allclose(quietly(model, "endemic(S)", values), expected)
    assert undecided(model, "endemic(S)", values) == []


def test_equations_that_are_not_rational():
    model = em.Model({"I": 0.1}, {"beta": 3}, {"I": "beta*exp(-I)*I - I"}, ["I"])
    found = quietly(model, "endemic(I)", {"beta": [0.5, 2, 3]})
    np.testing.assert_allclose(found, [np.nan, np.log(2), np.log(3)])


@pytest.mark.parametrize(
    "quantity", ["1/(1 + 1/omega)", "sqrt(omega - 0.5)", "ifelse(omega > 0, 1/omega, 7)"]
)
def test_a_formula_has_a_value_just_where_it_has_for_one_row(quantity):
    assert np.isfinite(assert_same(SIR, quantity, {"omega": [0, 0.25, 1]})[2])


@pytest.mark.parametrize("quantity", ["R0 > 1", "R0 >= 1", "R0 == 1", "beta == 0.21"])
def test_a_comparison_at_its_edge(quantity):
    assert_same(
        SIR, quantity, {"beta": 0.21 * (1 + np.array([0, 1e-15, -1e-12, 1e-9, -1e-7, 0.1]))}
    )


def test_quantities_of_a_run_against_closed_forms():
    model, beta = SIR.with_parameters(mu=0, omega=0), np.linspace(0.3, 1, 30)
    level = 1000 * 0.2 / beta
    highest = 1000 - level * (1 + np.log(999 / level))
    found = em.evaluate(model, "peak(I, 300)", {"beta": beta})
    np.testing.assert_allclose(found, highest, rtol=1e-8)
    balance = em.evaluate(model, "total(gamma*I, 40)/at(R, 40)", {"beta": beta})
    np.testing.assert_allclose(balance, 1, rtol=1e-8)
    with pytest.warns(em.ModelWarning, match="never holds"):
        times = em.evaluate(model, "first_time(I > 200, 300)", {"beta": beta})
    assert (np.isnan(times) == (highest < 200)).all()


def test_what_no_batch_can_do_is_done_for_each_row():
    found = em.evaluate(SIR, "threshold(beta, 0.01, 2)", {"gamma": [0.1, 0.3]})
    np.testing.assert_allclose(found, [0.11, 0.31])
    assert_same(em.load(MODELS / "cases/seasonal-seir.toml"), "R0", {"gamma": [0.1, 0.3]})


def test_the_warnings_of_one_row_are_passed_on():
    given = SIR.replace(disease_free={"S": 1000, "R": 0})
    assert em.evaluate(given, "R0", {"N": [1000, 1000]}) == pytest.approx(0.5 / 0.21)
    with pytest.warns(em.ModelWarning, match=r"as in row 1 \(N = 2000\).*not an equilibrium"):
        em.evaluate(given, "R0", {"N": [1000, 2000, 3000]})
    with pytest.warns(em.ModelWarning, match="taken at time 0"):
        lifted = SIR.replace(equations={**SIR.equations, "R": "gamma*I - (mu + omega*step(9))*R"})
        em.evaluate(lifted, "R0", {"beta": [1, 2]})


def test_a_warning_does_not_depend_on_the_order_of_the_rows():
    equations = {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"}
    closed = SIR.replace(equations=equations, disease_free={"S": 1000, "R": 0})
    with pytest.warns(em.ModelWarning, match="nobody is born"):
        em.evaluate(closed, "R0", {"N": np.linspace(1000, 500, 1000)})
    with pytest.warns(em.ModelWarning) as caught:
        em.evaluate(ALLEE.replace(disease_free={"S": 20}), "R0", {"A": [19, 20]})
    assert sorted("unstable even" in str(x.message) for x in caught) == [False, True]
    strains = em.Model(
        {"S": 1, "I": 0.01, "J": 0.01},
        {"a": 2, "b": 1},
        {"S": "1 - S - a*S*I - b*S*J", "I": "a*S*I + 0.2*I - I", "J": "b*S*J - J"},
        ["I", "J"],
    )
    with pytest.warns(em.ModelWarning, match=r"row 1 .* R0 is 2.5 .* and 2.2 in the other"):
        em.evaluate(strains, "R0", {"a": [0.1, 2, 0.1], "b": [1, 1, 5]})


@pytest.mark.parametrize("rate", ["max(T - 15, 0)", "1 + 0.5*sin(T)"])
def test_a_function_of_a_parameter_that_vanishes_or_changes_sign(rate):
    model = em.Model({"I": 0.1}, {"T": 20}, {"I": f"3*({rate})*(1 - I)*I - I"}, ["I"])
    values = {"T": np.linspace(0.1, 30, 50)}
    r0 = 3 * (np.maximum(values["T"] - 15, 0) if "max" in rate else 1 + np.sin(values["T"]) / 2)
    expected = 1 - 1 / np.where(r0 > 1, r0, np.nan)
    np.testing.assert_allclose(quietly(model, "endemic(I)", values), expected)
    assert undecided(model, "endemic(I)", values) == []


def test_a_competitor_that_starts_very_small_still_arrives():
    """The hosts and their competitor settle at 2/3 each."""
    model = em.Model(
        {"S": 0.5, "X": "X0", "I": 1},
        {"X0": 1e-12},
        {"S": "S*(1 - S - X/2) - 2*S*I", "X": "X*(1 - X - S/2)", "I": "2*S*I - I"},
        ["I"],
    )
    assert em.r0(model) == pytest.approx(4 / 3)
    found = em.evaluate(model, "R0", {"X0": [1e-12, 1e-9, 0.5, 0]})
    np.testing.assert_allclose(found, [4 / 3, 4 / 3, 4 / 3, 2])


def shared_models():
    """Those with parameters and an R0, but for the ones that take seconds for each row."""
    slow, paths = ("chitnis", "giordano", "seasonal", "period"), sorted(MODELS.glob("*/*.toml"))
    paths = [x for x in paths if not x.name.startswith(slow)]
    paths = [x for x in paths if {"infected", "parameters"} <= tomllib.loads(x.read_text()).keys()]
    others = ["h5n1", "predation", "zika", *paths]
    return ["fiv", *(pytest.param(x, marks=pytest.mark.slow) for x in others)]


@pytest.mark.parametrize("source", shared_models(), ids=lambda x: Path(x).stem)
def test_the_same_numbers_as_one_call_for_each_row(source):
    """Three parameters move by up to a factor of 5 either way, and each is 0 in one row."""
    with warnings.catch_warnings(action="ignore", category=em.ModelWarning):
        model, random = em.load(source), np.random.default_rng(1)
    names = random.permutation([x for x in model.parameters if x not in spec_of(model).derived])[:3]
    values = {str(x): (model.parameters[x] or 0.01) * 5 ** random.uniform(-1, 1, 8) for x in names}
    for row, (name, column) in enumerate(values.items()):
        column[row + 1], column[-1] = 0, model.parameters[name]
    infected, first = model.infected[0], next(iter(model.compartments))
    assert_same(model, "R0", values)
    for quantity in (f"endemic({infected})", f"disease_free({first})", "eigenvalue(endemic, 1)"):
        assert_same(model, quantity, values, 1e-7)


@pytest.mark.parametrize(
    "quantity", ["count(E4)", "equilibrium(E4_2, S)", "invasion(E4_1)", "frequency(E5, 1)"]
)
def test_named_equilibria_across_their_bifurcations(quantity):
    w, food = np.meshgrid([0.7, 2, 6, 12], [0.05, 0.45, 2.4])
    values = {"w": w.ravel(), "K_2": food.ravel()}
    assert np.isfinite(assert_same(em.load("predation"), quantity, values)).any()
    assert undecided(em.load("predation"), quantity, values) == []


@pytest.mark.slow
def test_zika_needs_no_row_from_scratch_when_every_parameter_varies():
    model, random = em.load("zika"), np.random.default_rng(0)
    values = {name: x * random.uniform(0.6, 1.4, 300) for name, x in model.parameters.items()}
    assert undecided(model, "type_R(E_v)*endemic(I_f)", values) == []
    assert_same(model, "type_R(E_v)*endemic(I_f)", {name: x[:4] for name, x in values.items()})


@pytest.mark.parametrize("spelling", [expanded, factored, over_one_line, reordered, as_flows])
def test_the_typing_of_the_equations_does_not_matter(spelling):
    values = {"beta": [0.1, 0.42, 0.84], "omega": [0, 0.01, 0]}
    model = spelling(SIR, np.random.default_rng(0)).model
    np.testing.assert_allclose(quietly(model, "R0", values), [0.1 / 0.21, 2, 4])
    np.testing.assert_allclose(quietly(model, "endemic(S)", values), [np.nan, 500, 250])


@pytest.fixture(scope="module")
def many_rows():
    """More rows than one batch takes, and their values without any workers."""
    values = {"beta": np.linspace(0, 1, 2101), "omega": np.arange(2101) % 3 / 100}
    return values, quietly(SIR, "endemic(I)", values)


def test_threads_give_the_same(many_rows):
    values, expected = many_rows
    with pytest.warns(em.ModelWarning, match="442 of 2,101 rows"):
        np.testing.assert_allclose(em.evaluate(SIR, "endemic(I)", values, workers=3), expected)


@pytest.mark.slow
def test_processes_give_the_same(many_rows):
    values, expected = many_rows
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        np.testing.assert_allclose(quietly(SIR, "endemic(I)", values, executor=executor), expected)


def test_progress_is_shown_on_request(capsys):
    em.evaluate(SIR, "R0", {"beta": [1, 2]})
    assert capsys.readouterr().err == ""
    em.evaluate(SIR, "R0", {"beta": [1, 2]}, progress=True)
    assert "row" in capsys.readouterr().err


@pytest.mark.slow
def test_memory_grows_by_little_more_than_the_result():
    def peak(count):
        values = {"beta": np.linspace(0.05, 1, count) + 1e-4}
        tracemalloc.start()
        quietly(SIR, "endemic(I)", values)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    _, small, large = map(peak, (10, 10_000, 60_000))
    assert large - small < 30 * 50_000


@pytest.mark.parametrize(
    ("quantity", "options", "message"),
    [
        ("R0", {"values": {"bta": [1]}}, "Did you mean 'beta'"),
        ("R0", {"values": {"beta": [1, 2], "mu": [1]}}, "equal length"),
        ("R0", {"values": {"beta": [1, np.nan]}}, "finite numbers"),
        ("R0", {"values": {}}, "there are none"),
        ("R0", {"values": {"beta": [1]}, "workers": 0}, "workers"),
        ("R0", {"values": {"beta": [1]}, "executor": 3}, "Executor"),
        ("R0", {"workers": 2}, "share out rows"),
        ("type_R(S)", {"values": {"beta": [1]}}, "infected compartment"),
    ],
)
def test_bad_arguments_are_refused(quantity, options, message):
    with pytest.raises(em.ModelError, match=message):
        em.evaluate(SIR, quantity, **options)
