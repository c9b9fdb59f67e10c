"""Work is counted and not timed, and a clock only ends a runaway."""

import contextlib
import json
import os
import subprocess
import sys

import pytest
import sympy
from sympy.polys.rings import PolyRing

import epimodels as em
from epimodels.core.budget import (
    OverBudget,
    Stopped,
    budgeted,
    counted,
    counted_cache,
    guarded,
    spend,
)
from epimodels.core.expressions.counted_algebra import inverse_of
from epimodels.equilibrium.elimination.cases import _resultant
from tests.core.clocks import speed_up
from tests.core.structure.large import patches


def units_left():
    """How many more units can be spent."""
    for count in range(10**4):
        try:
            spend(1)
        except OverBudget:
            return count
    return None


def test_work_counts_towards_every_limit_but_a_budget_of_its_own():
    with counted(100):
        with counted(50):
            spend(30)
            assert budgeted(units_left, 500) == 500
        assert units_left() == 70


@pytest.mark.parametrize(("inner", "left"), [(50, 60), (25, 74)])
def test_a_kept_result_costs_what_a_new_one_does(inner, left):
    @counted_cache
    def work():
        for _ in range(4):
            spend(10)

    def cost():
        with counted(100):
            with contextlib.suppress(OverBudget), counted(inner):
                work()
            return units_left()

    assert cost() == left
    work()
    assert cost() == left


def test_what_was_made_do_with_is_not_kept():
    @counted_cache
    def work():
        with contextlib.suppress(OverBudget):
            spend(10)
            return "whole"
        return "makeshift"

    with pytest.raises(OverBudget), counted(5):
        work()
    assert work() == "whole"


def run_away(*_):
    while True:
        pass


def test_nothing_inside_a_guard_swallows_its_stop(monkeypatch):
    def work():
        with contextlib.suppress(Exception):
            budgeted(run_away, 1)
        return "another method"

    speed_up(10**6, monkeypatch.setattr)
    with pytest.raises(Stopped):
        guarded(work)()


def sis(beta, **more):
    equations = {"I": "beta*(1 - I)*I - gamma*I"}
    return em.Model({"I": 0.1}, {"beta": beta, "gamma": 1}, equations, ["I"], **more)


def test_a_runaway_is_undecided_and_is_not_kept(monkeypatch):
    model = sis(4.0625, claims=[{"quantity": "endemic(I)", "stated": "0.754"}])
    with monkeypatch.context() as patch:
        speed_up(10**3, patch.setattr)
        patch.setattr(sys.modules[em.equilibria.__module__], "solve_exactly", run_away)
        report = em.check(model)
    [row] = report.claims
    assert row.verdict == "undecided" and "was stopped" in row.reason
    assert "was stopped" in report.equilibria.note and not report.equilibria.complete
    assert [x.code for x in report.warnings] == ["stopped"]
    again = em.check(model)
    assert again.ok and again.equilibria.complete


def test_a_formula_that_runs_away_says_so(monkeypatch):
    speed_up(10**3, monkeypatch.setattr)
    monkeypatch.setattr("epimodels.core.reproduction.closed_form.inverse_of", run_away)
    report = em.check(sis(3.0625))
    assert report.r0 == pytest.approx(3.0625) and report.r0_formula is None
    assert "was stopped" in report.r0_note


def json_of(source, factor):
    """What a new process prints with its clocks so much faster, and with its own order of sets."""
    code = (
        f"from tests.core.clocks import speed_up; speed_up({factor}); "
        f"from epimodels.cli import main; main(['check', {str(source)!r}, '--json'])"
    )
    environment = os.environ | {"PYTHONHASHSEED": str(factor)}
    root = os.path.join(os.path.dirname(__file__), "..", "..")
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True)
    return json.loads(done.stdout)


def test_the_report_is_the_same_with_clocks_ten_times_faster(tmp_path, cli):
    """Its elimination is one of the longer ones that succeed."""
    em.save(em.Model(**patches(12, coupling="contact")), file := tmp_path / "ring.toml")
    report = json_of(file, 10)
    assert report["equilibria_complete"] and report == json.loads(cli("check", file, "--json")[1])


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["eia-needles", "zika"])
def test_so_is_that_on_a_paper(paper):
    assert json_of(paper, 10) == json_of(paper, 1)


def test_many_groups_with_their_own_rates_are_not_multiplied_out():
    """Over one denominator, the last group's size would have 2^24 terms."""
    count = 24
    gains = ["1", *(f"a{i}*S{i}" for i in range(count - 1))]
    equations = {f"S{i}": f"{gain} - (a{i} + m{i})*S{i}" for i, gain in enumerate(gains)}
    equations[f"S{count - 1}"] += f" - b*S{count - 1}*I"
    equations["I"] = f"b*S{count - 1}*I - I"
    values = {f"{x}{i}": y for i in range(count) for x, y in (("a", 0.9), ("m", 0.1))}
    model = em.Model(dict.fromkeys(equations, 1), values | {"b": 2}, equations, ["I"])
    symbols = model.symbols
    shares = (symbols[f"a{i}"] / (symbols[f"a{i}"] + symbols[f"m{i}"]) for i in range(count))
    expected = symbols["b"] * sympy.Mul(*shares) / symbols[f"a{count - 1}"]
    assert expected == em.next_generation(model).R0


@pytest.mark.parametrize(
    ("loss", "size"),
    [
        ("r*S*log(S/K)", "K"),
        ("d*S - r*S*exp(-S/K)", "K*log(r/d)"),
        ("r*S*((S/K)^3 - 1)", "K"),
        ("r*S*((S/K)^d - 1)", "K"),
        ("d*S - r*S/(1 + S/K)", "K*(r/d - 1)"),
        ("d*S^2 - r", "sqrt(r/d)"),
        ("ifelse(r > d, d, r)*S - K", "K/d"),
    ],
)
def test_the_disease_free_state_has_its_formula(loss, size):
    equations = {"S": f"-({loss}) - S*I", "I": "S*I - I"}
    model = em.Model({"S": 9, "I": 1}, {"r": 2, "d": 0.7, "K": 5}, equations, ["I"])
    formula = em.next_generation(model).disease_free_formulas["S"]
    other = model.with_parameters({"r": 3.1, "d": 0.4, "K": 7})
    assert em.evaluate(other, formula) == pytest.approx(em.evaluate(other, size))


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("x**5 + y*x**2 - 3", "y*x**2 + z*x + 1"),
        ("x**4 + y", "z*x**4 + x + y**2"),
        ("x**6 + y*x**3 + z", "x**4 + y*x"),
        ("x**3 - 2", "3*x - 1"),
        ("(x + y)*(x**2 + 1)", "(x + y)*(x - z)"),
    ],
)
def test_the_counted_resultant_is_sympys(a, b):
    ring, expected = PolyRing("x, y, z", sympy.QQ), sympy.resultant(a, b, sympy.Symbol("x"))
    found = _resultant(*(ring(sympy.sympify(x)) for x in (a, b)))
    assert found in (ring(expected), -ring(expected))


def test_the_counted_inverse_is_one():
    a, b, c = sympy.symbols("a b c")
    matrix = sympy.Matrix([[a, -b, 0], [-c, a, -b / c], [-2 * b, 0, c]])
    assert (matrix * inverse_of(matrix)).applyfunc(sympy.cancel) == sympy.eye(3)
