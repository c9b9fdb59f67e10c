"""Single runs against closed forms, with and without the compiler."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epimodels as em
from epimodels.core.model import ode_of
from epimodels.core.solvers.breakpoints import breakpoints

pytestmark = pytest.mark.usefixtures("path")


def run(equations, initial, times, **tables):
    return em.simulate(em.Model(initial, equations=equations, **tables), times)


def test_logistic_growth_from_time_0_whatever_times_are_asked_for():
    times = np.array([2, 2, 5, 30])
    result = run({"x": "x*(1 - x)"}, {"x": 1e-6}, times)
    assert result["x"] == pytest.approx(1 / (1 + (1e6 - 1) * np.exp(-times)), rel=1e-7)


def test_definitions_parameters_and_expressions():
    result = run({"x": "k"}, {"x": 0}, [0, 1, 2], parameters={"k": 2}, definitions={"d": "x + t"})
    assert result["d"] == pytest.approx([0, 3, 6])
    assert result["k"].tolist() == [2, 2, 2]
    assert result["x/k"] == pytest.approx([0, 1, 2])
    with pytest.raises(em.ModelError, match="Did you mean 'x'"):
        result["X"]


def test_a_run_as_a_data_frame():
    pytest.importorskip("pandas")
    frame = run({"x": "2", "y": "0"}, {"x": 0, "y": 7}, [0, 1.5]).to_pandas()
    assert frame.loc[1.5].to_dict() == pytest.approx({"x": 3, "y": 7})


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("pulse(500, 500.001)", 0.001),
        ("pulse(3, 3.1, 7)", 14.3),
        ("step(999.5)", 0.5),
        ("ifelse(abs(t - 300) < 0.5, 1, 0)", 1),
        ("exp(-(t - 700)^2)", math.sqrt(math.pi)),
        ("max(0, 1 - abs(t - 400))", 1),
        ("floor(t/400)", 800),
    ],
)
def test_nothing_is_stepped_over(rate, total):
    assert run({"x": rate}, {"x": 0}, [1000])["x"][0] == pytest.approx(total, rel=1e-7)


def test_a_trough_below_the_smallest_float_is_come_back_from():
    result = run({"x": "(t - 50)*x"}, {"x": 1}, [20, 100])
    assert result["x"] == pytest.approx([0, 1], rel=1e-5, abs=1e-300)


def test_the_troughs_of_an_epidemic_agree_with_a_run_in_logarithms():
    def slopes(t, z):
        S, I = np.exp(z)
        return [5e-5 / S - 0.4 * I - 5e-5, 0.4 * S - 0.1]

    times = np.linspace(0, 40_000, 41)
    logs = solve_ivp(slopes, [0, 40_000], [0, -9], "LSODA", times, rtol=1e-12, atol=1e-12).y
    equations = {"S": "5e-5*(1 - S) - 0.4*S*I", "I": "0.4*S*I - 0.1*I"}
    result = run(equations, {"S": 1, "I": math.exp(-9)}, times)
    assert logs[1].min() < -200
    assert np.log(result["I"]) == pytest.approx(logs[1], abs=1e-4)


def test_a_stiff_chain():
    times = np.array([1e-7, 1, 100])
    result = run({"a": "-1e6*a", "b": "1e6*a - 0.1*b"}, {"a": 1, "b": 0}, times)
    exact = (np.exp(-0.1 * times) - np.exp(-1e6 * times)) / (1 - 1e-7)
    assert result["b"] == pytest.approx(exact, rel=1e-7)


def test_a_switch_on_a_compartment():
    assert run({"x": "ifelse(x < 2, x, 1)"}, {"x": 1}, [5])["x"] == pytest.approx(7 - math.log(2))


def test_an_event_sets_all_its_compartments_at_once():
    events = [{"time": 1, "set": {"a": "b", "b": "a"}}]
    result = run({"a": "1", "b": "0"}, {"a": 0, "b": 5}, [0.5, 1, 2], events=events)
    assert result.values == pytest.approx(np.array([[0.5, 5, 6], [5, 1, 1]]))


def test_a_negative_state_is_reported_and_not_clipped():
    with pytest.warns(em.ModelWarning, match="S goes below zero"):
        result = run({"S": "-10"}, {"S": 100}, [20])
    assert result["S"][0] == pytest.approx(-100)
    assert [notice.code for notice in result.warnings] == ["negative-state"]


def test_a_dip_below_zero_between_the_times_asked_for_is_reported():
    with pytest.warns(em.ModelWarning, match="x goes below zero"):
        result = run({"x": "2 - y", "y": "x - 0.5"}, {"x": 1.5, "y": 2}, [0, 6])
    assert result["x"] == pytest.approx(0.5 + np.cos([0, 6]))


@pytest.mark.parametrize("half", [12, 16, 50])
def test_a_trough_between_the_times_asked_for_keeps_its_digits(half):
    result = run({"x": f"(y - {half})*x", "y": "1"}, {"x": 1, "y": 0}, [2 * half])
    assert result["x"] == pytest.approx([1], rel=1e-5)


def test_a_run_of_many_thousand_steps():
    times = np.linspace(0, 600, 7)
    result = run({"x": "y - 2", "y": "2 - x"}, {"x": 2, "y": 3}, times)
    assert result["x"] == pytest.approx(2 + np.sin(times), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("x^2", "blows up: x .* t = 1"), ("1000*x", "blows up"), ("sqrt(2 - t)", "no value at t = 2")],
)
def test_a_run_that_fails_says_where(rate, message):
    with pytest.raises(em.SolverError, match=message):
        run({"x": rate}, {"x": 1}, [5])


@pytest.mark.parametrize("times", [[], [2, 1], [-1, 0], [0, math.nan], 5, "soon", [[0, 1]]])
def test_bad_times(times):
    with pytest.raises(em.ModelError, match="times"):
        run({"x": "0"}, {"x": 1}, times)


@pytest.mark.parametrize(
    ("rate", "until", "switches"),
    [
        ("pulse(0.25, 0.75, 1)", 100_000, 200_000),
        ("pulse(0.25, 0.75, 1)", 100_001, None),
        ("pulse(0.25, 0.75, 1) + pulse(0.3, 0.7, 1)", 60_000, None),
        ("pulse(0.25, 0.75, 1) + pulse(0.25, 0.75, 1)*I", 60_000, 120_000),
        ("pulse(999990.25, 999990.75, 1)", 1_000_000, 20),
        ("pulse(1, 3, 1)", 1_000_000, 1),
    ],
)
def test_the_limit_on_switches_counts_switches(rate, until, switches):
    system, p, _ = ode_of(em.Model({"I": 1}, equations={"I": rate}))
    if switches is None:
        with pytest.raises(em.ModelError, match="limit of 200,000 switches"):
            breakpoints(system, p, until)
    else:
        assert len(breakpoints(system, p, until)) == switches + 2
