"""What `sweep` and `gillespie` share: many runs, solved in batches and gathered into one `Runs`.

The runs go out to the workers in batches. Each batch keeps only what its `Recording` asks for, so
that memory is needed for the result alone.
"""

from __future__ import annotations

import abc
import functools
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import ModelError, ModelWarning, Notice, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.expressions.lookalikes import Names
from ..core.expressions.tree import Node
from ..core.model import Model, ode_of, spec_of, validation
from ..core.solvers.halt import Halt, new_halt
from ..core.solvers.runs import Failure, Run, Runs, outputs_over
from ..core.structure.inflows import read_output
from ..progress import progress_bar
from .workers import Workers

Summary = Callable[[Run], Any]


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


def as_texts(value: Any, name: str) -> tuple[str, ...]:
    """One expression, or a list of them."""
    with located(name):
        items = [value] if isinstance(value, str) else validation.sequence(value, f'{name}=["I"]')
        return tuple(dict.fromkeys(map(validation.text, items)))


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
    def solve(self, inputs: Array, out: Array, halt: Halt) -> BatchReport:
        """Record ``recording.states`` in `out`, of shape (runs, states, times)."""

    @functools.cached_property
    def kept(self) -> list[int]:
        """The places of ``recording.states`` among the compartments."""
        return [spec_of(self.model).system.states.index(name) for name in self.recording.states]

    def parameters(self, inputs: Array) -> Array:
        """A row for each run."""
        return np.broadcast_to(ode_of(self.model).p, (len(inputs), len(self.model.parameters)))

    def run_for(self, row: Array, values: Array, notices: tuple[Notice, ...]) -> Run:
        """The run that a summary is given."""
        return Run(self.model, self.times, values, notices)

    def varied(self, row: Array) -> Mapping[str, float]:
        """The values by which a message names a run."""
        return {}

    def batch(
        self, first: int, inputs: Array, out: Array | None, halt: Halt | None
    ) -> tuple[int, Array, BatchReport]:
        """Solve some runs, which start at row `first`, and return what is kept of them."""
        recording, halt = self.recording, new_halt() if halt is None else halt
        if out is None:
            out = np.empty((len(inputs), len(recording.outputs), len(self.times)))
        direct = recording.direct
        recorded = out if direct else np.empty((len(out), len(recording.states), len(self.times)))
        report = self.solve(inputs, recorded, halt)
        if not direct and recording.outputs:
            system, p = spec_of(self.model).system, self.parameters(inputs).T
            found = outputs_over(system, recording.nodes, self.times, recording.states, recorded, p)
            out[:] = found.swapaxes(0, 1)
        out[list(report.failures)] = np.nan
        for row in range(len(inputs) if recording.summary else 0):
            if recording.summary and row not in report.failures and not halt[0]:
                notices = report.notices.get(row, ())
                run = self.run_for(inputs[row], recorded[row], notices)
                report.summaries[row] = as_summary(recording.summary(run))
        return first, out, report


def run_all(
    ensemble: Ensemble,
    inputs: Array,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> Runs:
    """Solve a run for each row of `inputs`, on threads or on the `executor`."""
    count = len(inputs)
    pool = Workers(workers, executor, ensemble.compiled, ensemble.recording.summary)
    values = allocate(count, len(ensemble.recording.outputs), len(ensemble.times))
    size = _batch_size(ensemble, count, pool.count, remote=executor is not None)
    collected = _Collected(ensemble, inputs, values)
    with progress_bar(count, ensemble.model.name, progress) as advance, pool:

        def call(first: int) -> Callable[[], tuple[int, Array, BatchReport]]:
            rows = slice(first, first + size)
            out = None if executor else values[rows]  # Threads write straight into the result.
            return functools.partial(ensemble.batch, first, inputs[rows], out, pool.halt)

        calls = map(call, range(0, count, size))
        for first, batch, report in pool.completed(calls, lambda: advance(0)):
            if executor:
                values[first : first + len(batch)] = batch
            collected.add(first, len(batch), report)
            advance(len(batch))
    runs = collected.result()
    for notice in runs.warnings:
        warnings.warn(notice.message, ModelWarning, stacklevel=3)
    return runs


def _batch_size(ensemble: Ensemble, count: int, workers: int, remote: bool) -> int:
    """Large enough to pay for its handling, small enough to share out evenly and show progress.

    That is four batches for each thread, or at least 32 for an executor, whose size is unknown. A
    compiled batch fills whole vectors of eight runs.
    """
    share = math.ceil(count / max(4 * workers, 32 * remote))
    wanted = min(8 * math.ceil(share / 8), 256) if ensemble.compiled else min(share, 8)
    recorded = max(1, len(ensemble.recording.states), len(ensemble.recording.outputs))
    if remote or not ensemble.recording.direct:
        wanted = min(wanted, _BATCH_VALUES // (recorded * len(ensemble.times)))
    return max(1, wanted)


class _Collected:
    """Gathers the batches' reports, in whatever order they come, into one `Runs`."""

    def __init__(self, ensemble: Ensemble, inputs: Array, values: Array) -> None:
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


_SURELY_FITS = 1e7  # bytes; for less, asking the system would cost more than the array
_USABLE = 0.9  # of the free memory; the rest is a margin for the workers


def allocate(*shape: int) -> Array:
    """An empty array with a row for each run, or a refusal if it cannot fit."""
    size = 8 * math.prod(shape)
    if size < _SURELY_FITS or size < _USABLE * free_memory():
        with suppress(MemoryError, ValueError):
            return np.empty(shape)
    raise ModelError(
        f"{shape[0]:,} runs need {size / 1e9:,.1f} GB, which is more memory than is free. Ask for "
        'fewer runs or times, or keep less of each run with outputs=["I"] or summary=.'
    )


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
