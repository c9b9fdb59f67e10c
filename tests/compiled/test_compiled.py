"""The compiled methods on their own, with SciPy's path shut so that it cannot stand in."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epimodels as em
from epimodels.core.expressions.tree import SCALAR_FUNCTIONS
from epimodels.core.model import ode_of, spec_of
from epimodels.core.solvers import simulate
from epimodels.ensembles import sweep as ensemble

pytestmark = pytest.mark.usefixtures("compiled")
CASES = sorted((Path(__file__).parent.parent / "models" / "cases").glob("*.toml"))


@pytest.fixture
def alone(monkeypatch):
    def shut(*arguments):
        pytest.fail("the compiled methods left the run to SciPy")

    monkeypatch.setattr(simulate, "solve", shut)
    monkeypatch.setattr(ensemble, "solve", shut)


@pytest.fixture(params=["explicit", "implicit"])
def method(request, monkeypatch):
    """The implicit method gets every run if the explicit one calls them all stiff."""
    from epimodels.compiled import driver, stepping

    if request.param == "implicit":
        monkeypatch.setattr(
            driver.Solver, "explicit", lambda _, job, effort: job.status.fill(stepping.STIFF)
        )
    return request.param


@pytest.mark.filterwarnings("ignore:.*goes below zero")
@pytest.mark.parametrize("file", CASES, ids=lambda file: file.stem)
def test_every_case_agrees_with_scipy_relative_to_each_value(file, method, request):
    model = em.load(file)
    times = np.linspace(0, 7300 if file.stem == "deep-trough" else 365, 74)
    plain = simulate.solve(model, times).values
    request.getfixturevalue("alone")
    name, value = next(iter(model.parameters.items()))
    close = pytest.approx(plain, rel=2e-5, abs=1e-9 if file.stem == "fixed-doses" else 1e-280)
    assert em.simulate(model, times).values == close
    assert em.sweep(model, {name: [value] * 3}, times).values[2] == close


@pytest.mark.usefixtures("alone")
def test_the_troughs_of_three_centuries_of_zika(method):
    model = em.load("zika").with_correction("round-values")
    times = np.linspace(0, 300 * 365, 301)
    slope = spec_of(model).system.rhs.function(SCALAR_FUNCTIONS)
    first_day = solve_ivp(
        lambda t, y: slope(t, y, ode_of(model).p),
        (0, 1),
        ode_of(model).y0,
        "DOP853",
        rtol=1e-13,
        atol=1e-30,
    )
    logs = solve_ivp(
        lambda t, z: np.array(slope(t, np.exp(z), ode_of(model).p)) / np.exp(z),
        (1, times[-1]),
        np.log(first_day.y[:, -1]),
        "LSODA",
        times[1:],
        rtol=1e-12,
        atol=1e-12,
    ).y
    assert logs.min() < math.log(1e-30)
    assert np.log(em.simulate(model, times).values[:, 1:]) == pytest.approx(logs, abs=2e-3)


@pytest.mark.usefixtures("alone")
def test_pulses_that_move_with_the_swept_values(method):
    model = em.Model({"S": 1}, {"a": 1, "w": 1}, {"S": "-2*pulse(a, a + w, 100)*S"})
    starts, widths = np.linspace(1, 90, 19), np.geomspace(1e-4, 1, 19)
    many = em.sweep(model, {"a": starts, "w": widths}, [300])
    assert many["S"][:, 0] == pytest.approx(np.exp(-6 * widths), rel=1e-7)


@pytest.mark.usefixtures("alone")
def test_stiff_and_mild_runs_in_one_sweep():
    model = em.Model({"a": 1, "b": 0}, {"k": 1}, {"a": "k*(cos(t) + 2 - a)", "b": "a"})
    k, t = np.geomspace(0.1, 1e9, 21)[:, None], np.linspace(0, 50, 26)
    steady = 2 + k * (k * np.cos(t) + np.sin(t)) / (1 + k**2)
    exact = steady + (1 - steady[:, :1]) * np.exp(-k * t)
    assert em.sweep(model, {"k": k[:, 0]}, t)["a"] == pytest.approx(exact, rel=3e-7)


@pytest.mark.usefixtures("alone")
def test_the_order_of_convergence(method):
    """A solver stops at each edge of a pulse, so with a loose tolerance the pulse sets its step."""
    order, rate = {"explicit": (8, 2), "implicit": (13, 12)}[method]
    turning = em.Model(
        {"x": 3, "y": 2, "clock": 0},
        {"h": 1, "w": rate},
        {"x": "w*(2 - y)", "y": "w*(x - 2)", "clock": "pulse(0, h, 2*h)"},
    )
    errors = []
    for step in (1 / 4, 1 / 8):
        run = em.simulate(turning.with_parameters(h=step), [2], rtol=0.01, atol=1)
        errors.append(abs(complex(run["x"][0] - 2, run["y"][0] - 2) - np.exp(2j * rate)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.5)


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_between_steps_follows_the_tolerance(method, rtol):
    times = np.linspace(0, 30, 601)
    run = em.simulate(em.Model({"x": 1e-6}, equations={"x": "x*(1 - x)"}), times, rtol=rtol)
    assert run["x"] == pytest.approx(1 / (1 + (1e6 - 1) * np.exp(-times)), rel=10 * rtol)


def python(code, cache):
    environment = os.environ | {"EPIMODELS_CACHE": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_check_and_the_command_simulate_compile_nothing(tmp_path):
    file, cache = tmp_path / "sir.toml", tmp_path / "cache"
    quantities = ("R0", "at(I, 5)", "peak(I, 5)", "total(I, 5)", "endemic(I)")
    claims = [{"quantity": x, "stated": "1"} for x in quantities]
    equations = {"S": "0.1 - 3*S*I - 0.1*S", "I": "3*S*I - I"}
    em.save(em.Model({"S": 0.9, "I": 0.1}, {}, equations, ["I"], claims=claims), file)
    commands = [["check", str(file)], ["simulate", str(file), "--until", "5"]] * 2
    code = (
        f"import sys, epimodels.cli as x; print(*map(x.main, {commands}), 'numba' in sys.modules)"
    )
    assert python(code, cache).endswith("1 0 1 0 False\n")
    assert not cache.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_the_cache_is_the_users_own_and_a_damaged_entry_is_not_read(tmp_path, monkeypatch):
    from epimodels.compiled.jit import read_cache, write_cache

    monkeypatch.delenv("EPIMODELS_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    write_cache("key", b"code")
    assert read_cache("key") == b"code"
    (file,) = tmp_path.glob("epimodels/*/key")
    with monkeypatch.context() as other_user:
        other_user.setattr(os, "getuid", lambda: file.stat().st_uid + 1)
        assert read_cache("key") is None
    file.write_bytes(file.read_bytes()[:-1])
    assert read_cache("key") is None


@pytest.mark.slow
def test_a_second_process_uses_the_cache_and_survives_its_damage(tmp_path):
    code = (
        "import epimodels as em; m = em.Model({'x': 1}, {'k': 1}, {'x': '-k*x'});"
        "print(em.sweep(m, {'k': [2]}, [1])['x'][0, 0])"
    )

    def run():
        assert float(python(code, tmp_path)) == pytest.approx(math.exp(-2), rel=1e-7)
        return {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*") if file.is_file()}

    written = run()
    assert written
    assert run() == written  # whatever is compiled is written again
    for file in written:
        file.write_bytes(file.read_bytes()[:-40])
    assert run().keys() == written.keys()
