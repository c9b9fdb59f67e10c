"""Sweeps against closed forms, with and without the compiler."""

import _thread
import dataclasses
import gc
import pickle
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import epimodels as em

LOGISTIC = em.Model(
    {"x": "K/100", "y": 0},
    {"r": 1, "K": 10, "crowding": "r/K"},
    {"x": "r*x - crowding*x^2", "y": "1"},
    definitions={"share": "x/K"},
)
TIMES = np.linspace(0, 8, 9)
VALUES = {"r": np.linspace(0.2, 2, 19), "K": np.geomspace(1, 1e6, 19)}
SHARES = 1 / (1 + 99 * np.exp(-np.outer(VALUES["r"], TIMES)))

both = pytest.mark.usefixtures("path")


@both
def test_initial_values_and_derived_parameters_follow_the_swept_ones():
    many = em.sweep(LOGISTIC, VALUES, TIMES)
    assert many["x"] == pytest.approx(SHARES * VALUES["K"][:, None], rel=1e-6)
    assert many["share"] == pytest.approx(SHARES, rel=1e-6)
    assert many["crowding"][:, 0] == pytest.approx(VALUES["r"] / VALUES["K"])
    assert not many.failures


@both
def test_the_number_of_workers_changes_nothing():
    one, three = (em.sweep(LOGISTIC, VALUES, TIMES, workers=n).values for n in (1, 3))
    assert np.array_equal(one, three)


@both
def test_only_chosen_outputs_are_kept():
    many = em.sweep(LOGISTIC, VALUES, TIMES, outputs=["share"])
    assert many.values.shape == (19, 1, 9)
    assert many["share"] == pytest.approx(SHARES, rel=1e-6)
    with pytest.raises(em.ModelError, match="'y' was not kept"):
        many["y"]


@both
def test_a_summary_is_kept_in_place_of_the_runs():
    many = em.sweep(LOGISTIC, VALUES, TIMES, summary=lambda run: run["share"][[1, -1]])
    assert many.values.size == 0
    assert many.summary == pytest.approx(SHARES[:, [1, -1]], rel=1e-6)


@both
def test_the_run_that_a_summary_gets_has_its_own_model():
    model = em.Model(
        {"S": "2*k", "I": 0}, {"k": 1, "rate": "k/2"}, {"S": "-rate*S", "I": "rate*S"}, name="own"
    )
    runs = []

    def summary(run):
        runs.append(run)
        return [run["rate*S"][0], run["incidence(I)"][0], run.model.compartments["S"]]

    many = em.sweep(model, {"k": [3, 4]}, [0, 1], summary=summary, workers=1)
    assert many.summary.tolist() == [[9, 9, 6], [16, 16, 8]]
    for run in (runs[0], pickle.loads(pickle.dumps(runs[0])), dataclasses.replace(runs[0])):
        assert isinstance(run, em.Run)
        assert run.model.to_dict() == model.with_parameters(k=3).to_dict()
        assert run["rate*S"] == pytest.approx(9 * np.exp([0, -1.5]), rel=1e-6)


@both
def test_a_failed_run_is_reported_with_its_values_and_the_others_are_kept():
    model = em.Model({"x": 1}, {"k": 1}, {"x": "k*x^2"})
    with pytest.warns(em.ModelWarning, match=r"1 of 3 runs failed.*run 1 \(k = 2\).*blows up"):
        many = em.sweep(model, {"k": [0.5, 2, -1]}, [0, 1])
    assert [(x.index, x.parameters) for x in many.failures] == [(1, {"k": 2})]
    assert many["x"][:, 1] == pytest.approx([2, np.nan, 0.5], rel=1e-6, nan_ok=True)
    with pytest.raises(em.SolverError, match="every run failed"):
        em.sweep(model, {"k": [2, 3]}, [0, 1])


@both
def test_a_value_that_divides_by_zero_fails_only_its_own_run():
    model = em.Model({"x": 1}, {"K": 1}, {"x": "-x/(1 + 1/K)"})
    with pytest.warns(em.ModelWarning, match=r"1 of 200 runs.*run 70 \(K = 0\)"):
        many = em.sweep(model, {"K": np.arange(200) != 70}, [2], workers=1)
    assert np.delete(many["x"], 70) == pytest.approx(np.exp(-1), rel=1e-6)


@both
def test_negative_states_are_reported_and_not_clipped():
    model = em.Model({"S": 10}, {"doses": 1}, {"S": "-doses"})
    with pytest.warns(em.ModelWarning, match=r"1 of 2 runs.*doses = 3.*S goes below zero"):
        many = em.sweep(model, {"doses": [1, 3]}, [5])
    assert many["S"][:, 0] == pytest.approx([5, -5])


@pytest.mark.usefixtures("compiled")
def test_no_large_memory_is_held_once_a_result_is_dropped():
    """The result takes 40 MB, and the steps of the runs 32 MB in a thread that lives on."""

    def work(times):
        em.sweep(LOGISTIC, VALUES, np.linspace(0, 8, times))
        em.evaluate(LOGISTIC, "peak(x, 8)", values=VALUES, executor=executor)

    with ThreadPoolExecutor(1) as executor:
        work(2)  # Load the compiled code first.
    with ThreadPoolExecutor(1) as executor:
        tracemalloc.start()
        try:
            work(131_000)
            gc.collect()
            held, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert held < 2e6 < 3e7 < peak


def test_a_sweep_too_large_for_memory_is_refused_before_it_starts():
    with pytest.raises(em.ModelError, match=r"16,000.0 GB.*outputs="):
        em.sweep(LOGISTIC, {"r": np.ones(10**6)}, np.arange(10**6))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"R": [1]}, "Did you mean 'r'"),
        ({"r": [1, 2], "K": [1]}, "r has 2, K has 1"),
        ({}, "there are none"),
        ({"r": 1}, "list of finite numbers"),
        ({"r": [1, np.nan]}, "list of finite numbers"),
        ({"r": ["1"]}, "list of finite numbers"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(em.ModelError, match=message):
        em.sweep(LOGISTIC, values, TIMES)


def test_the_progress_bar_goes_to_standard_error(capsys):
    em.sweep(LOGISTIC, VALUES, TIMES, progress=True)
    printed = capsys.readouterr()
    assert "/19" in printed.err
    assert not printed.out


@both
def test_ctrl_c_stops_the_work(request):
    # A job in the background starts with Ctrl-C turned off.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    done = []

    def summary(run):
        done.append(1)
        if len(done) == 1:
            _thread.interrupt_main()
        time.sleep(0.01)
        return 0

    with pytest.raises(KeyboardInterrupt):
        em.sweep(LOGISTIC, {"r": np.ones(20_000)}, TIMES, summary=summary, workers=1)
    for thread in threading.enumerate():
        if thread.name.startswith("epimodels"):
            thread.join()
    assert len(done) < 20_000


@pytest.mark.slow
def test_a_dask_cluster_gives_what_threads_give():
    distributed = pytest.importorskip("distributed")
    deaths = em.Model({"I": 50}, equations={"I": "-0.3*I"})
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        many = em.sweep(LOGISTIC, VALUES, TIMES, executor=executor)
        last = em.sweep(
            LOGISTIC, VALUES, TIMES, executor=executor, summary=lambda x: x["share"][-1]
        )
        chance = em.gillespie(deaths, TIMES, runs=100, seed=1, executor=executor)
    assert many["share"] == pytest.approx(SHARES, rel=1e-6)
    assert last.summary == pytest.approx(SHARES[:, -1], rel=1e-6)
    assert np.array_equal(chance.values, em.gillespie(deaths, TIMES, runs=100, seed=1).values)
