"""Quantities of many runs at once, against closed forms and against one run at a time."""

from pathlib import Path

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import Parametrisation, spec_of, with_values
from epimodels.core.solvers.halt import new_halt
from epimodels.core.structure.inflows import read_output
from epimodels.quantities.batch.runs import BatchRuns
from epimodels.quantities.checked import CheckedEvaluator

pytest.importorskip("numba")
CASES = sorted((Path(__file__).parent.parent / "models" / "cases").glob("*.toml"))
ALL_BUT_ONE_SLOW = [
    x if x.stem == "closed-sir" else pytest.param(x, marks=pytest.mark.slow) for x in CASES
]
DECAY = em.Model({"I": 1}, {"k": 1, "c": 0.5}, {"I": "-k*I"})
SIR = em.Model(
    {"S": 0.999, "I": 0.001, "R": 0},
    {"beta": 0.3, "gamma": 0.1, "c": 0.1},
    {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"},
    ["I"],
)
RATES = np.linspace(0.5, 2, 11)


@pytest.fixture(autouse=True)
def _compiled(monkeypatch):
    monkeypatch.delenv("EPIMODELS_FAST", raising=False)


class Batch:
    """`BatchRuns`, asked in text."""

    def __init__(self, model, **columns):
        self.model, self.table = model, Parametrisation(model, columns).table(columns.values())
        self.runs = BatchRuns(model, self.table, new_halt())

    def program(self, text):
        return spec_of(self.model).system.program([read_output(self.model, text)])

    def ask(self, method, text, until, *more):
        inputs, until = self.table[: len(self.model.parameters)], until + 0 * self.table[0]
        return getattr(self.runs, method)(self.program(text), list(inputs), until, *more)


def close(expected, rel=1e-9):
    return pytest.approx(np.asarray(expected), rel=rel, abs=0, nan_ok=True)


def sir_peak(beta):
    return 1 - 0.1 / beta * (1 + np.log(0.999 * beta / 0.1))


def test_the_peak_of_sir_is_that_of_the_continuous_solution():
    beta = np.linspace(0.15, 1, 50)
    batch = Batch(SIR, beta=beta)
    value, time = batch.ask("peak", "I", 400)
    assert value == close(sir_peak(beta))
    assert batch.runs.state_at(time)[0] == close(0.1 / beta, 1e-7)


def test_decay_up_to_a_time_of_each_runs_own():
    batch, until = Batch(DECAY, k=RATES), np.linspace(3, 40, 11)
    assert batch.runs.state_at(until)[0] == close(np.exp(-RATES * until), 1e-8)
    assert batch.ask("integral", "I", until) == close(-np.expm1(-RATES * until) / RATES)
    assert np.array(batch.ask("peak", "I", until)) == close([1 + 0 * RATES, 0 * RATES])
    assert np.array(batch.ask("peak", "t*I", until)) == close([1 / np.e / RATES, 1 / RATES], 1e-7)
    half = np.log(2) / RATES
    assert np.array(batch.ask("times_above", "I - c", until, True)) == close([0 * half, half])
    assert np.array(batch.ask("times_above", "c - I", until, True)) == close([half, until])


def test_a_run_without_a_time_or_without_values_is_nan():
    batch = Batch(DECAY, k=np.array([1, 1, 1, 1, np.nan, 1]))
    until = np.array([np.nan, -1, np.inf, 0, 1, 1])
    assert batch.runs.state_at(until)[0] == close([np.nan] * 3 + [1, np.nan, np.exp(-1)])
    found = batch.runs.peak(batch.program("I*step(0)"), [1, 1], until)
    assert found.value == close([np.nan] * 3 + [1, np.nan, 1])


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("min(I, c)", 0.5 * np.log(2) + 0.5),
        ("ifelse(I > c, 1, 0)", np.log(2)),
        ("ifelse(abs(I - c) < 1e-3, 1, 0)", np.log(0.501 / 0.499)),
        ("floor(2.5*I)", np.log(2.5) + np.log(1.25)),
        ("sqrt(I)", 2),
    ],
)
def test_the_integral_of_a_kink_or_a_jump(text, area):
    assert Batch(DECAY, k=RATES).ask("integral", text, 100) == close(area / RATES, 1e-8)


def test_an_expression_that_switches_in_time():
    start = np.linspace(1, 3, 11)
    batch = Batch(DECAY, c=start)
    text = "I*pulse(c, c + 0.001)"
    assert batch.ask("integral", text, 9) == close(-np.exp(-start) * np.expm1(-0.001))
    assert np.array(batch.ask("peak", text, 9)) == close([np.exp(-start), start])
    assert np.array(batch.ask("times_above", text, 9, True)) == close([start, start + 0.001])
    assert batch.ask("integral", "cos(40*t)^2", 9) == close([4.5 + np.sin(720) / 160] * 11)


def test_a_peak_at_a_kink():
    found = Batch(DECAY, k=RATES).ask("peak", "min(I, 1 - I)", 9)
    assert found.value == close([0.5] * 11)


def test_the_higher_of_two_crests_in_one_long_step():
    """The solver takes x = t in very few steps."""
    tilt = np.array([-1e-3, 1e-3])
    batch = Batch(em.Model({"x": 0}, {"a": 0}, {"x": "1"}), a=tilt)
    found = batch.ask("peak", "a*x - ((x - 6)*(x - 8))^2", 9)
    assert found.time == close(np.array([6, 8]) + tilt / 8, 1e-7)


def test_both_sides_of_an_event_count():
    model = DECAY.replace(events=[{"time": "c", "set": {"I": "I + 1"}}])
    when = np.linspace(0.5, 2, 7)
    batch = Batch(model, c=when)
    assert np.array(batch.ask("peak", "I", 2)) == close([1 + np.exp(-when), when])
    assert batch.ask("peak", "-I", when).value == close(-np.exp(-when))
    assert batch.ask("times_above", "I - 1.1", 2, True)[0] == close(when)
    assert batch.runs.state_at(when)[0] == close(1 + np.exp(-when))


@pytest.mark.parametrize(("text", "value"), [("min(I, c)", 0.1), ("S + I + R", 1), ("sin(t)", 1)])
def test_a_plateau_or_a_tie_has_a_value_and_no_time(text, value):
    found = Batch(SIR, beta=np.array([0.3, 0.4])).ask("peak", text, 200)
    assert found.value == close([value] * 2)
    assert np.isnan(found.time).all()


def test_a_level_that_is_only_grazed_has_no_time():
    levels = sir_peak(0.3) * np.array([1 - 1e-4, 1 - 1e-11, 1 + 1e-11, 1.1])
    first, last = Batch(SIR, c=levels).ask("times_above", "I - c", 200, True)
    assert np.isnan([first[1:], last[1:]]).all()
    model = SIR.with_parameters(c=levels[0])
    assert first[0] == close(em.evaluate(model, "first_time(I > c, 200)"), 1e-8)
    assert last[0] == close(em.evaluate(model, "last_time(I > c, 200)"), 1e-8)


@pytest.mark.parametrize("text", ["1/(I - c)", "log(I - c)", "1/(k - 1)", "1/abs(I - c)"])
def test_an_expression_without_a_value_is_nan(text):
    batch = Batch(DECAY, c=np.array([0.3, 0.5]))
    assert np.isnan([batch.ask("integral", text, 5), *batch.ask("peak", text, 5)]).all()


def test_an_error_that_the_equations_magnify_is_not_passed_on():
    model = em.Model({"x": "1 - gap"}, {"gap": 0.1}, {"x": "x*(x - 1)"})
    gap = 0.5 ** np.arange(2, 40, 2)
    until = np.log((1 - gap) / gap)
    found = Batch(model, gap=gap).runs.state_at(until)[0]
    assert np.isfinite(found[:5]).all()
    assert np.nanmax(np.abs(found - 0.5)) < 3e-8


def test_a_compartment_below_the_smallest_float_is_not_made_up():
    batch = Batch(DECAY, k=np.array([1, 10]))
    assert batch.ask("peak", "-log(I)", 100).value == close([100, np.nan])
    assert batch.runs.state_at(np.full(2, 100))[0] == close([np.exp(-100), np.nan], 1e-7)


@pytest.mark.parametrize("start", [0.9, 0.5])
def test_an_invariant_total_is_held_or_else_the_run_is_left(start):
    """The total s + i stays at 1 if it starts there, and moves away from any rounding error."""
    equations = {"s": "-2*s*i + i + 0.5*s*i", "i": "2*s*i - 1.5*i + 0.5*i^2"}
    model = em.Model({"s": "start", "i": 0.1}, {"start": start}, equations, ["i"])
    found = Batch(model, start=np.array([0.9])).runs.state_at(np.array([500]))[:, 0]
    assert found == close([2 / 3, 1 / 3] if start == 0.9 else [np.nan] * 2)


def test_a_negative_compartment_is_noticed():
    model = em.Model({"S": 10}, {"doses": 1}, {"S": "-doses"})
    batch = Batch(model, doses=np.array([1, 3]))
    assert batch.ask("integral", "S", 5) == close([37.5, 12.5])
    assert {run: [x.code for x in found] for run, found in batch.runs.notices.items()} == {
        1: ["negative-state"]
    }


def test_a_dip_below_zero_within_one_step_is_noticed():
    """The least value of x is c - 2."""
    model = em.Model({"x": "c", "y": 0}, {"c": 1}, {"x": "y - 2", "y": "1"})
    batch = Batch(model, c=np.array([1, 1.9, 2.1, 3]))
    assert batch.runs.state_at(np.full(4, 10))[0] == close([31, 31.9, 32.1, 33])
    assert list(batch.runs.notices) == [0, 1]


@pytest.mark.slow
def test_stiff_and_mild_runs_that_do_not_fit_in_memory_at_once(monkeypatch):
    monkeypatch.setattr("epimodels.compiled.driver._TAPE", 200_000)
    model = em.Model({"E": 1, "I": 0}, {"k": 2}, {"E": "k*(exp(-t) - E)", "I": "E"})
    k = np.random.default_rng(0).permutation(np.geomspace(2, 1e7, 100))
    assert Batch(model, k=k).ask("integral", "E", 60) == close(1 + 1 / k)


def test_without_the_compiler_every_run_is_left(monkeypatch):
    monkeypatch.setenv("EPIMODELS_FAST", "0")
    assert np.isnan(Batch(DECAY, k=RATES).ask("peak", "I", 1)).all()


@pytest.mark.parametrize("file", ALL_BUT_ONE_SLOW, ids=lambda file: file.stem)
def test_every_case_agrees_with_one_run_at_a_time(file):
    model = em.load(file)
    name, value = next(iter(model.parameters.items()))
    column, until = value * np.array([0.9, 1.2]), 365.0
    batch = Batch(model, **{name: column})
    singles = [CheckedEvaluator(with_values(model, {name: x})) for x in column]
    share = f"I/({' + '.join(model.compartments)})"
    for text in ("I", share, "incidence(I)") if "I" in model.compartments else ("t*V*S",):
        peaks = np.array([x.runs.peak(batch.program(text), x.ode.p, until) for x in singles]).T
        found = batch.ask("peak", text, until)
        assert found.value == close(peaks[0], 3e-9)
        assert found.time == close(peaks[1], 1e-6)
        totals = [x.runs.integral(batch.program(text), x.ode.p, until) for x in singles]
        assert batch.ask("integral", text, until) == close(totals, 3e-9)
        gap = f"{text} - {peaks[0].min() / 2}"
        times = [x.runs.times_above(batch.program(gap), x.ode.p, until, True) for x in singles]
        assert np.transpose(batch.ask("times_above", gap, until, True)) == close(times, 3e-9)
    states = [x.state_at(until) for x in singles]
    assert batch.runs.state_at(np.full(2, until)) == close(np.transpose(states), 1e-8)
