"""The symbolic budget counts the calling thread's work anywhere."""

import contextlib
import threading
import time

import pytest

from epimodels.core.budget import SECONDS, OverBudget, within_budget


@pytest.fixture(params=["as it is", "as on macOS and Windows"], autouse=True)
def system(request, monkeypatch):
    if request.param != "as it is":
        monkeypatch.delattr(time, "pthread_getcpuclockid", raising=False)


def spin(seconds):
    """Use this much of the thread's own processor time."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass
    return "done"


@contextlib.contextmanager
def busy_threads(count):
    over = threading.Event()

    def work():
        while not over.is_set():
            pass

    threads = [threading.Thread(target=work) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        over.set()
        for thread in threads:
            thread.join()


@pytest.mark.parametrize("others", [0, 1, pytest.param(4, marks=pytest.mark.slow)])
def test_other_threads_change_neither_outcome(others):
    with busy_threads(others):
        assert within_budget(lambda: spin(0.2), 0.4 / SECONDS) == "done"
        with pytest.raises(OverBudget):
            within_budget(lambda: spin(60), 0.1 / SECONDS)


def test_a_budget_inside_another_does_not_swallow_its_end():
    def work():
        with contextlib.suppress(OverBudget):
            within_budget(lambda: spin(60), 100)
        return "done"

    with pytest.raises(OverBudget):
        within_budget(work, 0.1 / SECONDS)
