"""Long loops keep their memory flat, and neither threads nor settings change a result."""

import contextlib
import gc
import itertools
import math
import sys
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy.integrate import LSODA, Radau, solve_ivp
from scipy.sparse import csr_array

import epimodels as em
from epimodels.core.solvers.checked_run import Integration
from epimodels.core.solvers.integrate import dense_run, integrate
from epimodels.core.solvers.scipy_solvers import step_by_step
from epimodels.core.solvers.sparse import rough_run

pytestmark = pytest.mark.filterwarnings("error")

SIZE = 40
WORK_ARRAY = 8 * SIZE**2
"""The bytes of a Jacobian, for which LSODA's work array has room."""


@pytest.fixture(autouse=True)
def without_the_compiler(monkeypatch):
    monkeypatch.setenv("EPIMODELS_FAST", "0")


def padded(first, equation, **keys):
    """One compartment I, beside idle ones that only make the work arrays large."""
    idle = [f"X{i}" for i in range(SIZE - 1)]
    equations = {"I": equation, **{x: f"1 - {x}" for x in idle}}
    return em.Model({"I": first, **dict.fromkeys(idle, 1)}, {"k": 1}, equations, **keys)


def seasonal(beta):
    """S follows 1 + 0.3 (cos t + sin t)/2, whose mean is 1, so R0 is beta/2."""
    equations = {"S": "1 + 0.3*cos(t) - S - beta*S*I", "I": "beta*S*I - 2*I"}
    return em.Model({"S": 1, "I": 0.1}, {"beta": beta}, equations, ["I"], period=2 * math.pi)


DECAY, TINY = padded(1, "-k*I"), padded(1e-50, "-k*I")
UNDEFINED = padded(1, "sqrt(-k*I*step(0.01))")


def failing():
    with pytest.raises(em.SolverError, match="no value"):
        em.simulate(UNDEFINED, [1])


def interrupted():
    def rhs(t, y):
        if t > 0.1:
            raise KeyError
        return -y

    with contextlib.suppress(KeyError):
        dense_run(rhs, np.ones(SIZE), np.array([0, 1]), 1e-3, 1e-6)


def in_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(em.simulate, TINY, [1]).result()


USES = {
    "simulate": lambda: em.simulate(TINY, [1]),
    "peak": lambda: em.evaluate(DECAY, "peak(I, 0.01)"),
    "odeint": lambda: integrate(lambda t, y: -y, np.ones(SIZE), [0, 1], 1e-3, 1e-6),
    "dense": lambda: dense_run(lambda t, y: -y, np.ones(SIZE), np.array([0, 1]), 1e-3, 1e-6),
    "abandoned": lambda: [*itertools.islice(Integration(DECAY).steps(9), 3)],
    "failing": failing,
    "interrupted": interrupted,
    "threads": in_a_new_thread,
}


def kept_in_arrays(use, times, above=0):
    """The bytes of NumPy's arrays, above some size, that that many more uses leave behind."""
    use()
    tracemalloc.start()
    try:
        for _ in range(times):
            use()
        gc.collect(1)
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        traces = tracemalloc.take_snapshot().filter_traces([arrays]).traces
        return sum(x.size for x in traces if x.size > above)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("use", USES)
def test_a_loop_of_runs_keeps_not_one_work_array(use):
    assert kept_in_arrays(USES[use], 3) < WORK_ARRAY


def test_a_loop_of_seasonal_numbers_keeps_no_work_array():
    """The caches hold on to each model's cycle, but that has only small arrays."""
    model = padded(0.1, "k*(2 + cos(t))*I*(1 - I) - I", infected=["I"], period=2 * math.pi)
    values = itertools.count(1)
    assert kept_in_arrays(lambda: em.r0(model.with_parameters(k=next(values))), 2, WORK_ARRAY) == 0


def test_a_loop_over_sizes_keeps_only_a_few():
    sizes = itertools.count(SIZE)

    def use():
        dense_run(lambda t, y: -y, np.ones(next(sizes)), np.array([0, 1]), 1e-3, 1e-6)

    assert kept_in_arrays(use, 30) < 10 * WORK_ARRAY


def stiff(rate):
    return lambda t, y: np.array([-rate * (y[0] - np.cos(t)), y[0] - y[1]])


def test_solvers_that_take_turns_on_used_arrays_give_scipys_own_digits():
    for rates in ([1e5, 1.0], [2.0, 1e4]):
        with contextlib.ExitStack() as stack:
            runs = [step_by_step(LSODA, stiff(rate), 0, np.ones(2), 3) for rate in rates]
            solvers = [stack.enter_context(run) for run in runs]
            while running := [x for x in solvers if x.status == "running"]:
                for solver in running:
                    solver.step()
            for rate, solver in zip(rates, solvers, strict=True):
                expected = solve_ivp(stiff(rate), (0, 3), np.ones(2), "LSODA").y[:, -1]
                assert solver.y.tolist() == expected.tolist()


def test_a_solver_cannot_be_used_once_its_arrays_are_returned():
    with step_by_step(LSODA, stiff(1), 0, np.ones(2), 3) as solver:
        solver.step()
    with pytest.raises(AttributeError):
        solver.step()


@pytest.mark.parametrize("renamed", ["_lsoda_solver", "rwork", "call_args"])
def test_a_solver_whose_private_parts_have_changed_still_runs(renamed):
    class Later(LSODA):
        """Has the attribute only while it takes a step."""

        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            owner = self if renamed in vars(self) else vars(self)["_lsoda_solver"]
            self.parts = vars(owner if owner is self else vars(owner)["_integrator"])
            self.hidden = self.parts.pop(renamed)

        def step(self):
            self.parts[renamed] = self.hidden
            super().step()

    with step_by_step(Later, lambda t, y: -y, 0, np.ones(1), 1, rtol=1e-9, atol=1e-12) as solver:
        while solver.status == "running":
            solver.step()
        assert solver.y[0] == pytest.approx(math.exp(-1), rel=1e-7)


def test_a_singular_matrix_in_radaus_method_gives_no_warning():
    """The identity is lost in rounding beside this Jacobian, which has a conserved total."""
    jacobian = 2.0**80 * np.array([[-1, 1], [1, -1]])
    options = {"jac": lambda t, y: jacobian, "first_step": 1}
    run = step_by_step(Radau, lambda t, y: jacobian @ y, 0, np.ones(2), 1, **options)
    with run as solver, np.errstate(all="ignore"), contextlib.suppress(ValueError):
        solver.step()


def test_others_still_get_scipys_warnings():
    assert dense_run(lambda t, y: 1 + y, np.zeros(1), np.array([0, 1]), 1e-10, 0) is None
    with pytest.warns(UserWarning, match="lsoda"):
        solve_ivp(lambda t, y: 1 + y, (0, 1), np.zeros(1), "LSODA", atol=0)


RUNS = {
    "odeint": lambda f: integrate(lambda t, y: f(y), np.ones(1), [0, 1], 1e-3, 1e-6),
    "dense": lambda f: dense_run(lambda t, y: f(y), np.ones(1), np.array([0, 1]), 1e-3, 1e-6),
    "sparse": lambda f: rough_run(
        f, lambda y: csr_array([[-1.0]]), np.ones(1), np.ones(1), 1e-3, np.full(1, 1e-6), 99
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_the_warnings_of_other_threads_stay_on_during_a_run(kind):
    before, seen = list(warnings.filters), []

    def rhs(y):
        seen.append(warnings.filters == before)
        return -y

    RUNS[kind](rhs)
    assert seen and all(seen)


def test_threads_give_the_results_of_one_and_leave_the_filters_alone():
    def results(beta, wait=lambda: None):
        wait()
        model = seasonal(beta)
        return em.r0(model), em.simulate(model.with_initial(I=1e-100), [3])["I"][0]

    betas, together = [3, 4, 5, 6], threading.Barrier(4)
    expected = [*map(results, betas)]
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = [*pool.map(results, betas, [together.wait] * 4)]
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
    assert found == expected
    assert [r0 for r0, _ in found] == pytest.approx([1.5, 2, 2.5, 3], rel=1e-7)


def test_the_precision_of_mpmath_changes_no_run(monkeypatch):
    """log I falls to -2,500 and is back at 0 when t = 100."""

    def run():
        return em.simulate(em.Model({"I": 1}, equations={"I": "2*(t - 50)*I"}), [100])["I"][0]

    expected = run()
    monkeypatch.setattr(mpmath.mp, "dps", 9)
    assert run() == expected == pytest.approx(1, rel=1e-6)
