"""`fit` and its result: from a model and counts to estimates, intervals and warnings."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import ModelError, ModelWarning, Notice, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.expressions.lookalikes import Names
from ..core.hooks import display
from ..core.model import Model, check_model, spec_of, validation, with_values
from ..progress import progress_bar
from ..quantities.checked import CheckedEvaluator
from .counts import as_counts, series_of
from .diagnostics import fit_warnings, interval_warnings
from .double_counting import double_counting_warnings
from .likelihood import FLOOR, LOSSES, Prediction, reported
from .observations import Counting, Observations, TableInterpretation, observations
from .optimise import Objective, ParameterSpace, minima_of
from .profile import Profiler, profiled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates with their profile-likelihood intervals.

    An end that the data leave open is the end of the parameter's range, or else 0 or infinity.
    """

    model: Model
    """The model with the estimates in place."""
    estimates: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    level: float
    method: str
    """The name of the loss."""
    loss: float
    """The sum of squares, or else minus the log-likelihood."""
    r0: float | None
    r0_interval: tuple[float, float] | None
    dispersion: float | None
    """The negative binomial's k, in ``variance = mean + mean^2/k``."""
    converged: bool
    observe: Mapping[str, str]
    start: datetime | None
    """The date of time 0, if the counts have dates."""
    times: Array
    observed: Mapping[str, Array]
    """Each column at `times`, with NaN where there is no count."""
    fitted: Mapping[str, Array]
    warnings: tuple[Notice, ...]
    since: Mapping[str, Array] | None = None
    """For each column of new cases, when the period of each count begins. It ends at `times`."""
    reading: TableInterpretation | None = None
    """How the table was read: its times, what each count covers, and the rows left out."""

    @property
    def observations(self) -> int:
        """How many counts were fitted."""
        return sum(int((column == column).sum()) for column in self.observed.values())

    def plot(self) -> Figure:
        """Draw the counts and the fitted model, with a panel for each column."""
        return display("plot_fit")(self)

    def __repr__(self) -> str:
        return display("fit_text")(self)

    def _repr_markdown_(self) -> str:
        return display("fit_markdown")(self)


_MOST_PARAMETERS = 30


def fit(
    model: Model,
    data: Any,
    estimate: Iterable[str] | str,
    observe: Mapping[str, str],
    *,
    loss: str = "least-squares",
    start: Any = None,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    weeks: str | None = None,
    time_unit: str | None = None,
    unknown: Iterable[str] | str | None = None,
    cumulative: Iterable[str] | str = (),
    accumulate: bool = False,
    first_period: float | str | None = None,
    absent_as_zero: bool = False,
    level: float = 0.95,
    progress: bool | None = None,
) -> Fit:
    """Estimate parameters from counts by maximum likelihood, with profile-likelihood intervals.

    The search starts from many points, and keeps each parameter within its ``range``. What needs a
    second look is in the result's ``warnings``.

    The warnings about what the counts cover have these codes, and `read_counts` has more:

    - ``running-total``: a column of new cases hardly ever falls, so it may be a running total.
    - ``downward-revision``, ``not-counts``: a running total falls, or a count is negative or a
      fraction.
    - ``blank-cells``, ``absent-rows``: a count follows blank cells, or times that have no row.
    - ``long-first-period``, ``short-first-period``, ``empty-period``: the model's cases for the
      first count are added up over much longer than it seems to cover, over less, or over no time.
    - ``assumed-start``, ``late-data``: check where time 0 lies.
    - ``assumed-time-unit``, ``converted-times``: the model or the heading has no unit of time,
      or they have different ones.
    - ``assumed-periods``: check on which day each period begins, or on which of its days a count
      such as the number in hospital was made.

    Args:
        model: The model.
        data: A path, the result of `read_counts`, or columns by name, as in a DataFrame.
        estimate: The names of the parameters to estimate.
        observe: What each column counts, as an expression. In it, ``incidence(X)`` is all that
            entered X in the period that the count covers, and ``infections(X)`` is the new
            infections alone. That period is the row's week or month, or else the time since the
            row before.
        loss: ``"least-squares"``, ``"poisson"`` or ``"negative-binomial"``.
        start: The date of time 0, or its number if the times are numbers. A week or a month means
            its beginning. For new cases a bare number means the end of that period, unless it is
            the first row's, so 0 is the new year in a table with columns of years and weeks.
        time: The name of the column of times. By default it is the first that holds times.
        where: The rows to keep of a long table, as in ``{"state": "PE"}``.
        weeks: ``"iso"`` if weeks start on Monday, or ``"cdc"`` if they start on Sunday.
        time_unit: What the numbers in the column of times count, whatever its heading: ``"day"``,
            ``"week"``, ``"month"`` or ``"year"``.
        unknown: The texts that stand for an unknown count, such as ``["X", "<5"]``.
        cumulative: The columns that are running totals. Their differences are fitted, and one that
            follows blank cells covers their time too.
        accumulate: Whether a count after blank cells covers the time since its column's last count.
        first_period: How long the first count covers, in the model's unit of time or as in
            ``"1 week"``. By default it covers its week or month, or else all the time since 0.
        absent_as_zero: Whether a time with no row had no new cases.
        level: The confidence level of the intervals.
        progress: Whether to show a progress bar. By default it shows if somebody is watching.

    >>> decay = Model({"I": 100}, {"gamma": 1}, {"I": "-gamma*I"})
    >>> counts = {"day": [1, 2, 3, 4], "ill": [50, 25, 12.5, 6.25]}
    >>> round(fit(decay, counts, ["gamma"], {"ill": "I"}).estimates["gamma"], 5)  # log 2
    0.69315

    References:
        Raue and others (2009). Structural and practical identifiability analysis of partially
        observed dynamical models by exploiting the profile likelihood. Bioinformatics 25,
        1923–1929.
    """
    check_model(model)
    with located("--loss"):
        validation.one_of(loss, LOSSES, "loss")
    if not (isinstance(level, float) and 0.5 <= level < 1):
        raise ModelError(f"--level: {quoted(level)} is out of range. Give 0.5 up to 1, as in 0.95.")
    with located("--estimate"):
        space = ParameterSpace(model, _names(model, estimate))
    with located("--observe"):
        observe = validation.table(observe)
        if not observe:
            raise ModelError("say what a column counts, as in cases=incidence(I).")
    prediction = Prediction(model, observe)
    counted = loss != "least-squares"
    counts = as_counts(
        data, time=time, where=where, weeks=weeks, time_unit=time_unit, unknown=unknown
    )
    with located("--cumulative"):
        totals = [cumulative] if isinstance(cumulative, str) else cumulative or ()
        totals = [validation.text(x) for x in validation.sequence(totals, '["cases"]')]
    counting = Counting(counted, totals, bool(accumulate), first_period, bool(absent_as_zero))
    seen = observations(
        series_of(counts), prediction.is_incidence, model.time_unit, start, counting
    )
    y = seen.values[np.isfinite(seen.values)]
    if len(y) <= len(space.names) + (loss == "negative-binomial") or seen.times[-1] == 0:
        raise ModelError(
            f"{counts.source}: {len(y)} count(s) are too few to estimate {len(space.names)} "
            "parameter(s) and their error. Add rows, or estimate fewer."
        )
    with progress_bar(None, "Fitting", progress) as tick:
        problem = Objective(prediction, seen, LOSSES[loss](y), space, tick)
        profiler = profiled(*minima_of(problem, model), counted, level)
        result = _result(model, observe, loss, level, profiler)
    for notice in prediction.fallbacks:
        warnings.warn(notice.message, ModelWarning, stacklevel=2)
    return result


def _names(model: Model, estimate: Iterable[str] | str) -> list[str]:
    """The names of the parameters to estimate, once they are checked."""
    given = estimate.split(",") if isinstance(estimate, str) else estimate
    names = [validation.text(x).strip() for x in validation.sequence(given, '["beta", "gamma"]')]
    for name in names:
        if name in model.compartments:
            raise ModelError(
                f"{name} is a compartment. To estimate its initial value, make that a parameter "
                f'in the model file, as in {name} = "{name}0".'
            )
    names = list(dict.fromkeys(validation.one_of(x, model.parameters, "parameter") for x in names))
    if not 0 < len(names) <= _MOST_PARAMETERS:
        raise ModelError(f"name from 1 to {_MOST_PARAMETERS} parameters, as in beta,gamma.")
    return names


def _result(
    model: Model, observe: Mapping[str, str], loss: str, level: float, profiler: Profiler
) -> Fit:
    """The `Fit` at the profiler's best point, with every warning that it calls for."""
    problem, best = profiler.problem, profiler.best
    prediction, seen, estimates = problem.prediction, problem.data, problem.space.values(best.x)
    table = prediction(estimates, seen.times, problem.rtol, since=seen.since)
    means = table[problem.seen]
    if loss != "least-squares":
        _check_possible(observe, seen, table)
    fitted, k = model.with_parameters(estimates), reported(problem.loss.dispersion(means))
    notices = [*spec_of(model).notices, *prediction.doubts, *seen.notices]
    notices += [*double_counting_warnings(fitted, prediction.calls), *prediction.notices]
    notices += fit_warnings(profiler, means, k)
    r0, r0_interval = _r0_with_interval(model, profiler, notices)
    beginnings = zip(observe, seen.beginnings, strict=True)
    return Fit(
        model=fitted,
        estimates=Names(estimates),
        intervals=Names((name, profiler.interval(i)) for i, name in enumerate(estimates)),
        level=level,
        method=loss,
        loss=problem.loss.value(means),
        r0=r0,
        r0_interval=r0_interval,
        dispersion=k,
        converged=best.converged,
        observe=observe,
        start=seen.start,
        times=seen.times,
        observed=dict(zip(observe, seen.values, strict=True)),
        fitted=dict(zip(observe, table, strict=True)),
        warnings=tuple(notices),
        since={x: since for x, since in beginnings if prediction.is_incidence[x]},
        reading=seen.interpretation,
    )


def _check_possible(columns: Iterable[str], seen: Observations, table: Array) -> None:
    for name, counts, means in zip(columns, seen.values, table, strict=True):
        for row in np.flatnonzero((counts > 0) & (means <= FLOOR)):
            raise SolverError(
                f"the count of {counts[row]:g} in {quoted(name)} at time {seen.times[row]:g} is "
                f"impossible: at best the model expects {means[row]:.3g}. Give an earlier --start, "
                "check the initial values and --observe, or use --loss least-squares."
            )


def _r0_with_interval(
    model: Model, profiler: Profiler, notices: list[Notice]
) -> tuple[float | None, tuple[float, float] | None]:
    """R0 at the estimates and its profile interval, or None for both if there is no R0.

    Any warnings are added to `notices`.
    """
    space = profiler.problem.space

    @functools.cache
    def at(values: tuple[float, ...]) -> tuple[float, list[Notice]]:
        quantities = CheckedEvaluator(
            with_values(model, dict(zip(space.names, values, strict=True)))
        )
        return quantities.reproduction_number([]), list(quantities.warnings)

    def log_r0(x: Array) -> float:
        try:
            return math.log(at(tuple(space.values(x).values()))[0])
        except (ValueError, SolverError):
            return math.nan

    try:
        value, said = at(tuple(space.values(profiler.best.x).values()))
    except (ModelError, SolverError) as error:
        notices.append(Notice("no-r0", f"there is no R0: {error}"))
        return None, None
    notices += said
    if value == 0:
        return value, None
    ends = [profiler.quantity(log_r0, side) for side in (-1, 1)]
    notices += interval_warnings(profiler, "R0", ends)
    low, high = (
        math.exp(end.value) if end.cause in ("data", "range") else limit
        for end, limit in zip(ends, (0.0, math.inf), strict=True)
    )
    return value, (min(low, value), max(high, value))
