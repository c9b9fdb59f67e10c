"""An executor's own errors come with their cause and remedy, and keep their types."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

import epimodels as em

DECAY = em.Model({"I": 5}, {"gamma": 1}, {"I": "-gamma*I"})
CALLS = {
    "sweep": lambda **options: em.sweep(DECAY, {"gamma": [1, 2]}, [0, 1], **options),
    "gillespie": lambda **options: em.gillespie(DECAY, [0, 1], runs=2, seed=1, **options),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


@pytest.fixture
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, run):
        return 0


class Fatal:
    """A summary that ends the worker which unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)

    def __call__(self, run):
        return 0


@pytest.mark.parametrize("kind", ["lambda", "lock"])
def test_a_summary_that_cannot_be_pickled(call, pool, kind):
    summary = Locked() if kind == "lock" else lambda run: 0
    with pytest.raises((AttributeError, TypeError, pickle.PicklingError)) as raw:
        pickle.dumps(summary)
    with pytest.raises(raw.type) as ours:
        call(executor=pool, summary=summary)
    assert ours.type is raw.type
    assert "cannot be pickled" in str(ours.value) and "top level of a module" in str(ours.value)


def test_another_process_gives_what_threads_give(pool):
    for call in CALLS.values():
        assert np.array_equal(call(executor=pool).values, call().values)


def test_a_worker_that_dies(call, pool):
    for _ in range(2):  # The second time, the pool refuses to take the work at all.
        with pytest.raises(BrokenProcessPool) as error:
            call(executor=pool, summary=Fatal())
        assert str(error.value).count("A worker of the executor died") == 1
        assert "make a new executor" in str(error.value)


def test_a_summarys_own_error_is_left_alone(call):
    with ThreadPoolExecutor(1) as executor, pytest.raises(TypeError) as error:
        call(executor=executor, summary=lambda run: len(1))
    assert str(error.value) == "object of type 'int' has no len()"
