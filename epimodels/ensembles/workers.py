"""Threads, or a user's executor, that take batches of work and all stop on Ctrl-C."""

from __future__ import annotations

import itertools
import numbers
import os
import pickle
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, closing, contextmanager
from typing import Any, Self, TypeVar

from ..core.errors import ModelError, quoted
from ..core.solvers.halt import Halt, new_halt

T = TypeVar("T")


def as_count(value: Any, name: str, least: int = 1) -> int:
    whole = isinstance(value, numbers.Real) and value >= least and value % 1 == 0  # type: ignore[operator]
    if isinstance(value, bool) or not whole:
        raise ModelError(f"{name}: {quoted(value)} will not do. Give a whole number from {least}.")
    return int(value)


def cores() -> int:
    """The number of processor cores that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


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


class Workers(ExitStack):
    """The threads or the executor that a user has asked for. They work within a ``with``.

    Args:
        workers: The number of threads, if it was given.
        executor: The executor, if one was given.
        compiled: Whether the work is. If not, threads would only take turns at Python code.
        summary: A function of the user's that the work holds.
    """

    def __init__(
        self,
        workers: Any,
        executor: Executor | None,
        compiled: bool,
        summary: object = None,
    ) -> None:
        super().__init__()
        if executor is not None and (workers is not None or not hasattr(executor, "submit")):
            raise ModelError(
                f"executor: {quoted(executor)} has to be a concurrent.futures.Executor, such as a "
                "Dask client's get_executor(), and given without workers."
            )
        if workers is None:
            workers = cores() if compiled or executor else 1
        self.count, self.executor, self.summary = as_count(workers, "workers"), executor, summary
        self.halt: Halt | None = None
        """For threads, the flag that tells their loops to stop."""

    def __enter__(self) -> Self:
        if self.executor:
            self.enter_context(_executor_failures(self.summary))
            self._pool = self.executor
        else:
            self._pool, self.halt = self.enter_context(threads(self.count))
        return self

    def completed(self, calls: Iterable[Callable[[], T]], tick: Callable[[], Any]) -> Iterator[T]:
        """The results as they come. `tick` is called now and then while they are awaited."""
        ahead = 256 if self.executor else 4 * self.count
        return self.enter_context(closing(completed(self._pool, calls, ahead, tick)))


@contextmanager
def _executor_failures(summary: object) -> Iterator[None]:
    """Add the cause and the remedy to an executor's own errors, which keep their types."""
    try:
        yield
    except Exception as error:
        # Dask has a class of its own, and need not be installed.
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            advice = (
                "A worker of the executor died before its runs were done. It may have run out of "
                'memory, so keep less of each run with outputs=["I"]. Or it could not import '
                "epimodels or the summary, so install them where the workers run, and put a "
                'script\'s own work under if __name__ == "__main__". Then make a new executor.'
            )
        elif summary and re.search("pickl|serializ", repr(error), re.I) and not _pickles(summary):
            advice = (
                f"The summary, {quoted(summary)}, cannot be pickled, so it cannot be sent to "
                "another process. Define it with def at the top level of a module, holding no "
                "open file or lock, or leave the executor out."
            )
        else:
            raise
        if len(error.args) == 1 and advice not in str(error):
            error.args = (f"{str(error).rstrip('.')}. {advice}",)
        if advice not in str(error):  # Its message is not made from its arguments.
            error.add_note(advice)
        raise


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True
