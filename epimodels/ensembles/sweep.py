"""`sweep`: the equations of one model, solved at each of many sets of values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import can_compile, solve_runs
from ..core.errors import ModelError, Notice, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.model import (
    Model,
    Parametrisation,
    check_model,
    ode_of,
    spec_of,
    validation,
    with_values,
)
from ..core.solvers.halt import Halt
from ..core.solvers.runs import Run, Runs, SweptRun
from ..core.solvers.simulate import as_times, check_tolerances, solve
from .batches import BatchReport, Ensemble, Recording, Summary, run_all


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
    ensemble = _Sweep(model, grid, recording, can_compile(), tuple(columns), rtol, atol)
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
        unsolved: Sequence[int] = range(len(inputs))
        if self.compiled:
            unsolved, report.notices = solve_runs(
                self.model, inputs, self.times, self.kept, (self.rtol, self.atol), out, halt
            )
        for row in unsolved:
            if halt[0]:
                break
            try:
                run = solve(self.model_for(inputs[row]), self.times, self.rtol, self.atol)
            except (ModelError, SolverError) as error:
                report.failures[row] = str(error)
            else:
                out[row] = run.values[self.kept]
                report.notices[row] = report.notices.get(row, ()) + run.warnings
        return report
