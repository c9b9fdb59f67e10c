"""A limit on the processor time of symbolic work.

SymPy cannot say beforehand how long it will take, and has no way to be told to stop. So
`within_budget` starts a thread that watches the clock and, when the time is up, raises an exception
inside the working thread. That takes effect between two Python instructions, so one long call into
C is not cut short. The caller catches `OverBudget` and goes on without the formula.

>>> within_budget(lambda: 6 * 7)
42
"""

import contextlib
import contextvars
import ctypes
import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


SECONDS = 4.0
"""Processor time for one symbolic task, so that a busy machine gives the same result."""
_ALL_SPENT = 0.95  # of a budget; another attempt would gain too little to be worth its time


class OverBudget(Exception):
    """The work was stopped, or is too large to start."""


class _Account:
    def __init__(self, units: float) -> None:
        self.left = units


_ACCOUNTS: contextvars.ContextVar[tuple[_Account, ...]] = contextvars.ContextVar("work", default=())


@contextlib.contextmanager
def counted(units: float) -> Iterator[None]:
    """Allow so many units of work. What is spent counts towards the limits around this one too.

    A unit is about one product of two terms of polynomials.
    """
    token = _ACCOUNTS.set((*_ACCOUNTS.get(), _Account(units)))
    try:
        yield
    finally:
        _ACCOUNTS.reset(token)


def spend(units: float) -> None:
    """Count some work before it is done, and raise `OverBudget` if it is more than is left."""
    accounts = _ACCOUNTS.get()
    for account in accounts:
        account.left -= units
    if any(account.left < 0 for account in accounts):
        raise OverBudget


class _Stopped(Exception):
    """The clock of one attempt ran out."""


def within_budget(work: Callable[[], T], share: float = 1.0) -> T:
    """The result of `work`, or `OverBudget` if it takes more than this `share` of `SECONDS`.

    Only the processor time of the calling thread counts. On Linux a watching thread can read that
    clock. On macOS and Windows a thread can read only its own, so the watcher goes by the time of
    the whole process, which is never less. If other threads turn out to have used that up, `work`
    is started again with more. It therefore has to be safe to repeat.
    """
    budget = share * SECONDS
    if hasattr(time, "pthread_getcpuclockid"):
        clock = time.pthread_getcpuclockid(threading.get_ident())
        with suppress(_Stopped):
            return _until(work, functools.partial(time.clock_gettime, clock), budget)
        raise OverBudget
    allowed = budget
    while True:
        start = time.thread_time()
        with suppress(_Stopped):
            result = _until(work, time.process_time, allowed)
            if allowed == budget or time.thread_time() - start <= budget:
                return result
        spent = time.thread_time() - start
        if spent > _ALL_SPENT * budget:
            raise OverBudget
        # Other threads will take the same share again. Allow a fifth more, and grow by at most 8.
        allowed *= min(1.2 * budget / spent, 8) if spent else 8


def _until(work: Callable[[], T], clock: Callable[[], float], seconds: float) -> T:
    """Run `work` until `clock` has gone on by `seconds`. Unlike a signal, it suits any thread."""

    class Stop(BaseException):
        """No handler inside SymPy swallows this, and nor does a budget within this one."""

    worker = ctypes.c_ulong(threading.get_ident())
    deadline, finished = clock() + seconds, threading.Event()

    def watch() -> None:
        while not finished.wait(0.05):
            if clock() > deadline and not finished.is_set():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(Stop))
                return

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            return work()
        finally:
            finished.set()
            watcher.join()  # A stop that is already on its way arrives here at the latest.
    except Stop:
        raise _Stopped from None
    except RecursionError:
        raise OverBudget from None
