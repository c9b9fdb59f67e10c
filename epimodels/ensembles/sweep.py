"""Many runs of one model: `sweep`, and the batching that it shares with `gillespie`.

The runs go out to the workers in batches. Each batch keeps only what its `Recording` asks for, so
that memory is needed for the result alone.
"""

from __future__ import annotations

import abc
import functools
import math
import pickle
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.errors import ModelError, ModelWarning, Notice, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.expressions.lookalikes import Names
from ..core.expressions.tree import Node
from ..core.model import (
    Model,
    Parametrisation,
    check_model,
    ode_of,
    spec_of,
    validation,
    with_values,
)
from ..core.runtime import (
    Halt,
    completed,
    cores,
    empty_array,
    free_memory,
    new_halt,
    progress_bar,
    threads,
)
from ..core.solvers.invariants import system_to_solve
from ..core.solvers.runs import Failure, Run, Runs, SweptRun
from ..core.solvers.simulate import (
    as_count,
    as_texts,
    as_times,
    can_compile,
    check_tolerances,
    expect_many_runs,
    solve,
)
from ..core.structure.inflows import read_output

Summary = Callable[[Run], Any]
T = TypeVar("T")


@dataclass(frozen=True)
class Recording:
    """What is kept of each run: every compartment, chosen outputs, or a summary."""

    outputs: tuple[str, ...]
    nodes: tuple[Node, ...]
    states: tuple[str, ...]
    """The compartments that the solver has to record."""
    summary: Summary | None

    @classmethod
    def of(cls, model: Model, outputs: Any, summary: Summary | None) -> Recording:
        """The recording for a user's `outputs` and `summary`, once they are checked."""
        system = spec_of(model).system
        if summary is not None and not callable(summary):
            raise ModelError(
                f"summary: {quoted(summary)} is not a function. Give one that takes a run, as in "
                'summary=lambda run: run["I"].max().'
            )
        if outputs is None and summary is None:
            return cls(system.states, (), system.states, None)
        texts = as_texts(() if outputs is None else outputs, "outputs")
        with located("outputs"):
            nodes = tuple(read_output(model, text) for text in texts)
        if summary is not None:
            return cls(texts, nodes, system.states, summary)
        if set(texts) <= set(system.states):
            return cls(texts, nodes, texts, None)
        needed = set().union(*map(system.states_in, nodes))
        return cls(texts, nodes, tuple(x for x in system.states if x in needed), None)

    @property
    def direct(self) -> bool:
        """Whether the solver can record straight into the result."""
        return self.outputs == self.states and not self.summary

    def reduce(self, model: Model, times: Array, recorded: Array, p: Array, out: Array) -> None:
        """Fill `out` from the `recorded` compartments and the parameters, each a row a run."""
        system = spec_of(model).system
        found = dict(zip(self.states, recorded.swapaxes(0, 1), strict=True))
        nothing = np.broadcast_to(np.nan, (len(out), len(times)))
        states = [found.get(name, nothing) for name in system.states]
        out[:] = system.program(self.nodes).over(times, states, p.T[..., None]).swapaxes(0, 1)


def as_summary(value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Check what a summary function returned."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or shape not in (None, array.shape):
        raise ModelError(
            f"summary: it returned {quoted(value)}. Return a number, or equally many numbers "
            "for every run."
        )
    return array.astype(float)


_BATCH_VALUES = 1_000_000  # recorded at once by one worker


@dataclass
class BatchReport:
    """What a batch has to say besides its values. The keys are rows of the batch."""

    failures: dict[int, str] = field(default_factory=dict)
    notices: dict[int, tuple[Notice, ...]] = field(default_factory=dict)
    summaries: dict[int, Array] = field(default_factory=dict)
    stop_times: Array | float = math.inf


@dataclass(frozen=True)
class Ensemble(abc.ABC):
    """Runs that differ only in one row of inputs each. It is pickled for other processes."""

    model: Model
    times: Array
    recording: Recording
    compiled: bool

    @abc.abstractmethod
    def solve(self, inputs: NDArray[Any], out: Array, halt: Halt) -> BatchReport:
        """Record ``recording.states`` in `out`, of shape (runs, states, times)."""

    def parameters(self, inputs: NDArray[Any]) -> Array:
        return np.broadcast_to(ode_of(self.model).p, (len(inputs), len(self.model.parameters)))

    def run_for(self, row: NDArray[Any], values: Array, notices: tuple[Notice, ...]) -> Run:
        return Run(self.model, self.times, values, notices)

    def varied(self, row: NDArray[Any]) -> Mapping[str, float]:
        return {}

    def batch(
        self, first: int, inputs: NDArray[Any], out: Array | None = None, halt: Halt | None = None
    ) -> tuple[int, Array, BatchReport]:
        """Solve some runs, which start at row `first`, and return what is kept of them."""
        recording, halt = self.recording, new_halt() if halt is None else halt
        if out is None:
            out = np.empty((len(inputs), len(recording.outputs), len(self.times)))
        direct = recording.direct
        recorded = out if direct else np.empty((len(out), len(recording.states), len(self.times)))
        report = self.solve(inputs, recorded, halt)
        if not direct and recording.outputs:
            recording.reduce(self.model, self.times, recorded, self.parameters(inputs), out)
        out[list(report.failures)] = np.nan
        for row in range(len(inputs) if recording.summary else 0):
            if recording.summary and row not in report.failures and not halt[0]:
                notices = report.notices.get(row, ())
                run = self.run_for(inputs[row], recorded[row], notices)
                report.summaries[row] = as_summary(recording.summary(run))
        return first, out, report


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
        summary: Summary | None = None,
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


def run_all(
    ensemble: Ensemble,
    inputs: NDArray[Any],
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> Runs:
    """Solve a run for each row of `inputs`, on threads or on the `executor`."""
    pool, count = (
        Workers(workers, executor, ensemble.compiled, ensemble.recording.summary),
        len(inputs),
    )
    values = allocate(count, len(ensemble.recording.outputs), len(ensemble.times))
    size = _batch_size(ensemble, count, pool.count, remote=executor is not None)
    collected = _Collected(ensemble, inputs, values)
    with progress_bar(count, ensemble.model.name, progress) as advance, pool:
        calls = (
            functools.partial(
                ensemble.batch,
                first,
                inputs[first : first + size],
                None if executor else values[first : first + size],
                pool.halt,
            )
            for first in range(0, count, size)
        )
        for first, batch, report in pool.completed(calls, lambda: advance(0)):
            if executor:
                values[first : first + len(batch)] = batch
            collected.add(first, len(batch), report)
            advance(len(batch))
    runs = collected.result()
    for notice in runs.warnings:
        warnings.warn(notice.message, ModelWarning, stacklevel=3)
    return runs


@contextmanager
def _executor_failures(summary: Summary | None) -> Iterator[None]:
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


def _batch_size(ensemble: Ensemble, count: int, workers: int, remote: bool) -> int:
    """Large enough to pay for its handling, small enough to share out evenly and show progress."""
    share = math.ceil(count / max(4 * workers, 32 * remote))
    wanted = min(8 * math.ceil(share / 8), 256) if ensemble.compiled else min(share, 8)
    recorded = max(1, len(ensemble.recording.states), len(ensemble.recording.outputs))
    if remote or not ensemble.recording.direct:
        wanted = min(wanted, _BATCH_VALUES // (recorded * len(ensemble.times)))
    return max(1, wanted)


class _Collected:
    """Gathers the batches' reports, in whatever order they come, into one `Runs`."""

    def __init__(self, ensemble: Ensemble, inputs: NDArray[Any], values: Array) -> None:
        self.ensemble, self.inputs, self.values = ensemble, inputs, values
        self.failures: dict[int, str] = {}
        self.notices: dict[str, dict[int, str]] = {}
        self.summary: Array | None = None
        self.stop_times = np.empty(len(inputs))

    def add(self, first: int, count: int, report: BatchReport) -> None:
        self.stop_times[first : first + count] = report.stop_times
        self.failures |= {first + row: reason for row, reason in report.failures.items()}
        for row, notices in report.notices.items():
            for notice in notices:
                self.notices.setdefault(notice.code, {}).setdefault(first + row, notice.message)
        for row, value in report.summaries.items():
            if self.summary is None:
                self.summary = allocate(len(self.inputs), *value.shape)
                self.summary.fill(np.nan)
            self.summary[first + row] = as_summary(value, self.summary.shape[1:])

    def about(self, index: int, text: str) -> Failure:
        return Failure(index, self.ensemble.varied(self.inputs[index]), text)

    def result(self) -> Runs:
        model, count = self.ensemble.model, len(self.inputs)
        failures = tuple(self.about(*item) for item in sorted(self.failures.items()))
        if len(failures) == count:
            raise SolverError(f"every run failed. The first is {failures[0]}")
        notices = [
            Notice(
                code, f"in {len(rows):,} of {count:,} runs, as in {self.about(*min(rows.items()))}"
            )
            for code, rows in sorted(self.notices.items())
        ]
        if failures:
            message = (
                f"{len(failures):,} of {count:,} runs failed, and their rows are NaN; see "
                f".failures. The first is {failures[0]}"
            )
            notices.insert(0, Notice("failed-runs", message))
        self.values.flags.writeable = False
        columns = self.ensemble.parameters(self.inputs).T
        return Runs(
            model,
            self.ensemble.times,
            self.ensemble.recording.outputs,
            self.values,
            Names(zip(model.parameters, columns, strict=True)),
            self.stop_times,
            failures,
            tuple(notices),
            self.summary,
        )


def sweep(
    model: Model,
    values: Mapping[str, ArrayLike],
    times: ArrayLike,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    outputs: Sequence[str] | str | None = None,
    summary: Summary | None = None,
    progress: bool | None = None,
) -> Runs:
    """Solve the model's equations once for each of many sets of parameter values.

    Derived parameters, initial values and the times of pulses follow the swept values. A run that
    fails is listed in ``failures``, with a `ModelWarning`, and the others are kept.

    Args:
        model: The model.
        values: Equally long lists of values by parameter, with an entry for each run.
        times: The times at which each run is wanted.
        rtol: The relative tolerance, as in `simulate`.
        atol: The absolute tolerance, as in `simulate`.
        workers: The number of threads. With the extra ``fast`` it is otherwise one for each core.
        executor: A ``concurrent.futures.Executor`` to do the work, in place of threads.
        outputs: The names or expressions to keep, in place of all the compartments.
        summary: A function of a `Run`, whose results are kept in place of the compartments.
        progress: Whether to show a progress bar. By default it shows if somebody is watching.

    >>> decay = Model({"I": 1}, {"gamma": 1}, {"I": "-gamma*I"})
    >>> sweep(decay, {"gamma": [1, 2]}, [0, 1])["I"].round(4)
    array([[1.    , 0.3679],
           [1.    , 0.1353]])
    """
    check_model(model)
    check_tolerances(rtol, atol)
    columns = as_columns(model, values)
    grid, recording = as_times(times), Recording.of(model, outputs, summary)
    compiled = expect_many_runs(spec_of(model).system)
    ensemble = _Sweep(model, grid, recording, compiled, tuple(columns), rtol, atol)
    return run_all(ensemble, _inputs(model, columns), workers, executor, progress)


def as_columns(model: Model, values: Any) -> dict[str, Array]:
    """The swept values as arrays of one length, once they are checked."""
    example = 'as in {"beta": [0.2, 0.3], "gamma": [0.1, 0.1]}'
    columns = {}
    with located("values"):
        for name, given in validation.by_name(values, model.parameters).items():
            validation.one_of(name, model.parameters, "parameter")
            try:
                column = np.asarray(given)
                column = (
                    column.astype(float, copy=False)
                    if column.dtype.kind in "biufO"
                    else np.empty(0)
                )
            except (TypeError, ValueError, OverflowError):
                column = np.empty(0)
            if column.ndim != 1 or not column.size or not np.isfinite(column).all():
                raise ModelError(
                    f"{name} is {quoted(given)}. Give a list of finite numbers, {example}."
                )
            columns[name] = column
        if len({len(column) for column in columns.values()}) != 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise ModelError(
                f"{lengths or 'there are none'}. Give lists of equal length, with one value for "
                f"each run, {example}. For a grid, flatten numpy.meshgrid's arrays."
            )
    return columns


def _inputs(model: Model, columns: Mapping[str, Array]) -> Array:
    """A row for each run: all its parameters, then its initial values."""
    table = Parametrisation(model, columns).table(columns.values())
    table.flags.writeable = False
    return table.T


@dataclass(frozen=True)
class _Sweep(Ensemble):
    """Deterministic runs, whose inputs are the parameters and then the initial values."""

    swept: tuple[str, ...]
    rtol: float | None
    atol: float | None

    def parameters(self, inputs: Array) -> Array:
        return inputs[:, : len(ode_of(self.model).p)]

    def varied(self, row: Array) -> dict[str, float]:
        values = dict(zip(spec_of(self.model).system.parameters, row.tolist(), strict=False))
        return {name: values[name] for name in self.swept}

    def model_for(self, row: Array) -> Model:
        return with_values(self.model, self.varied(row))

    def run_for(self, row: Array, values: Array, notices: tuple[Notice, ...]) -> Run:
        p = row[: len(ode_of(self.model).p)]
        return SweptRun.of(
            self.model, self.varied(row), p, times=self.times, values=values, warnings=notices
        )

    def solve(self, inputs: Array, out: Array, halt: Halt) -> BatchReport:
        """Try the compiled solvers first, and give SciPy the runs that they leave."""
        report = BatchReport()
        kept = [spec_of(self.model).system.states.index(name) for name in self.recording.states]
        unsolved: Sequence[int] = range(len(inputs))
        if self.compiled and can_compile():
            from ..compiled.driver import solver

            unsolved, report.notices = solver(system_to_solve(self.model)).solve(
                inputs, self.times, kept, (self.rtol, self.atol), out, halt
            )
        for row in unsolved:
            if halt[0]:
                break
            try:
                run = solve(self.model_for(inputs[row]), self.times, self.rtol, self.atol)
            except (ModelError, SolverError) as error:
                report.failures[row] = str(error)
            else:
                out[row], report.notices[row] = run.values[kept], run.warnings
        return report


def allocate(*shape: int) -> Array:
    """An empty array with a row for each run, or a refusal if it cannot fit."""
    size = 8 * math.prod(shape)
    if size < 1e7 or size < 0.9 * free_memory():
        with suppress(MemoryError, ValueError):
            return empty_array(shape)
    raise ModelError(
        f"{shape[0]:,} runs need {size / 1e9:,.1f} GB, which is more memory than is free. Ask for "
        'fewer runs or times, or keep less of each run with outputs=["I"] or summary=.'
    )
