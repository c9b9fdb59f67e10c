"""What a computation may use of its process: time, cores, memory, and the user's attention.

SymPy cannot say beforehand how long it will take, so `within_budget` stops it. `threads` and
`completed` share out batches of work, and stop them all on Ctrl-C. `progress_bar` leaves nothing
behind in a log or a notebook, and `display` is how a result shows itself.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import itertools
import math
import os
import re
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

SECONDS = 4.0
"""Processor time for one symbolic task, so that a busy machine gives the same result."""


class OverBudget(Exception):
    """The work was stopped, or is too large to start."""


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
        if spent > 0.95 * budget:
            raise OverBudget
        allowed *= min(1.2 * budget / max(spent, 1e-3), 8)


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


def cores() -> int:
    """The number of processor cores that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def free_memory() -> float:
    """The memory that is free, in bytes, within any limit of a container.

    It is infinite on Windows, which itself refuses an array that it cannot hold.
    """
    bounds = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        bounds.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path, pattern, unit in (
        ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ):
        with suppress(OSError):
            bounds += [int(size) * unit for size in re.findall(pattern, Path(path).read_text())]
    return min(bounds)


_REUSED = range(30_000_000, 130_000_000)  # bytes; the C library reuses smaller blocks itself
SPARE: deque[NDArray[np.float64]] = deque(maxlen=1)
"""The memory of the last such array that nobody holds any longer."""


def empty_array(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """``numpy.empty``, in the memory of an earlier array of this size if that has been dropped.

    The system can take as long to hand out fresh memory as a sweep takes to fill it.
    """
    size = math.prod(shape)
    if 8 * size not in _REUSED:
        return np.empty(shape)
    block = None
    with suppress(IndexError):
        block = SPARE.pop()
    if block is None or len(block) != size:
        block = np.empty(size)
    # Every view of the array holds this owner, so it is finalised only after the last of them.
    owner = np.frombuffer(block.data)
    weakref.finalize(owner, SPARE.append, block).atexit = False
    return owner.reshape(shape)


Halt = NDArray[np.int64]
"""One number, which long loops watch. It is set when their result is no longer wanted."""


def new_halt() -> Halt:
    return np.zeros(1, dtype=np.int64)


@contextmanager
def threads(count: int) -> Iterator[tuple[Executor, Halt]]:
    """A pool of threads, and the flag that tells their loops to stop when the pool is left.

    Compiled code hears no signal, so even a single worker is a thread beside the main one.
    """
    halt = new_halt()
    with ThreadPoolExecutor(count, "epimodels") as executor:
        try:
            yield executor, halt
        finally:
            halt[0] = 1


def completed(
    executor: Executor, calls: Iterable[Callable[[], T]], ahead: int, tick: Callable[[], Any]
) -> Generator[T, None, None]:
    """The results as they come, with at most `ahead` calls submitted and unfinished."""
    waiting = iter(calls)
    pending: set[Future[T]] = set()
    try:
        while True:
            for call in itertools.islice(waiting, ahead - len(pending)):
                pending.add(executor.submit(call))
            if not pending:
                return
            # Without a timeout, Windows would not deliver Ctrl-C.
            done, pending = wait(pending, 0.2, FIRST_COMPLETED)
            tick()
            while done:
                yield done.pop().result()
    finally:
        for future in pending:
            future.cancel()


DELAY = 2.0
"""Seconds of work before a bar appears unasked."""


@contextmanager
def progress_bar(
    total: int | None, label: str, show: bool | None = None, unit: str = "run"
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of units just finished.

    With `show` left as None, the bar appears after a delay, and only if somebody is watching:
    in a terminal, or in a notebook that is open in an editor.
    """
    kernel = _kernel()
    if not (_is_watched(kernel) if show is None else show):
        yield lambda count: None
        return
    from tqdm import tqdm

    cell = _Cell() if kernel else None
    options = {"leave": False, "delay": 0 if show else DELAY, "miniters": 0}
    try:
        with tqdm(total=total, desc=label, unit=unit, file=cell or sys.stderr, **options) as bar:
            yield bar.update
    finally:
        if cell:
            cell.clear()


def _kernel() -> Any:
    ipython = sys.modules.get("IPython")
    return getattr(ipython and ipython.get_ipython(), "kernel", None)


def _is_watched(kernel: Any) -> bool:
    if hasattr(kernel, "get_parent"):
        # An editor offers to answer input(); tools that only execute a notebook do not.
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


class _Cell:
    """A stream that shows its last line in one output of a notebook's cell."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: Any = None

    def write(self, text: str) -> None:
        if not text.strip():
            return
        content = {"text/plain": text.strip()}
        if self.handle is None:
            self.handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)

    def clear(self) -> None:
        if self.handle is not None:
            self.handle.update({}, raw=True)


def display(name: str) -> Callable[..., Any]:
    """The function of `epimodels.display` with this name, by which a result shows itself.

    This is the only way from a result to its tables and figures. Nothing is imported until a
    result is shown, so everything below `display` works without it.
    """
    return getattr(importlib.import_module("epimodels.display"), name)
