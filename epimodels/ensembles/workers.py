"""Threads, or a user's executor, that take batches of work and all stop on Ctrl-C.

Only the main thread hears Ctrl-C, and compiled code never does. So even a single worker is a thread
beside the main one, which waits. When that leaves the ``with``, for whatever reason, it cancels the
calls that have not started and sets the flag that the running ones watch.

>>> with Workers(2, None, compiled=False) as workers:
...     sorted(workers.completed([lambda: 1, lambda: 2], tick=lambda: None))
[1, 2]
"""

import itertools
import numbers
import os
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager
from typing import Any, Self, TypeVar

from ..core.errors import ModelError, quoted
from ..core.solvers.halt import new_halt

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
        workers: int | None,
        executor: futures.Executor | None,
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
        self.halt = None if executor else new_halt()
        """For threads, the flag that tells their loops to stop."""
        self._pending: set[futures.Future[Any]] = set()

    def __enter__(self) -> Self:
        self._pool = self.executor or self.enter_context(
            futures.ThreadPoolExecutor(self.count, "epimodels")
        )
        if self.executor:
            self.enter_context(_executor_failures(self.summary))
        self.callback(self._stop)
        return self

    def _stop(self) -> None:
        for future in self._pending:
            future.cancel()
        if self.halt is not None:
            self.halt[0] = 1

    def completed(
        self, calls: Iterable[Callable[[], T]], tick: Callable[[], object]
    ) -> Iterator[T]:
        """The results as they come. `tick` is called now and then while they are awaited.

        Calls are submitted only a little ahead, so that the waiting ones take little memory.
        """
        waiting, ahead = iter(calls), 256 if self.executor else 4 * self.count
        while True:
            for call in itertools.islice(waiting, ahead - len(self._pending)):
                self._pending.add(self._pool.submit(call))
            if not self._pending:
                return
            # Without a timeout, Windows would not deliver Ctrl-C.
            done, self._pending = futures.wait(self._pending, 0.2, futures.FIRST_COMPLETED)
            tick()
            while done:
                yield done.pop().result()


@contextmanager
def _executor_failures(summary: object) -> Iterator[None]:
    """Add the cause and the remedy to an executor's own errors, which keep their types."""
    try:
        yield
    except Exception as error:
        # Dask has a class of its own, and need not be installed.
        if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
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
