"""`simulate`, the choice between SciPy's solver and the compiled ones, and a run's arguments.

Nothing here loads the compiler until it is needed, so a single run starts quickly.
"""

from __future__ import annotations

import functools
import importlib.util
import numbers
import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import ModelError, ModelWarning, located, quoted
from ..expressions.codegen import Array
from ..model import Model, check_model, ode_of, validation
from ..model.spec import System
from ..runtime import new_halt
from .checked_run import RTOL, Integration
from .invariants import system_to_solve
from .runs import Run


def simulate(
    model: Model, times: ArrayLike, *, rtol: float | None = None, atol: float | None = None
) -> Run:
    """Solve the model's equations, from its initial values at time 0.

    By default each compartment is accurate relative to its own size, however small it gets. One
    that goes negative is left so, with a `ModelWarning`. With the extra ``fast``, the second and
    later calls on the same equations run compiled.

    Args:
        model: The model.
        times: The times at which the solution is wanted, from 0 on and in order.
        rtol: The relative tolerance of a step.
        atol: An absolute tolerance. It saves time, but what falls below it is no longer followed.

    >>> decay = Model({"I": 1}, equations={"I": "-I"})
    >>> f"{simulate(decay, [500])['I'][0]:.4e}"
    '7.1246e-218'
    """
    check_model(model)
    check_tolerances(rtol, atol)
    run = solve_quickly(model, as_times(times), rtol, atol)
    for notice in run.warnings:
        warnings.warn(notice.message, ModelWarning, stacklevel=2)
    return run


def solve_quickly(
    model: Model, times: Array, rtol: float | None = None, atol: float | None = None
) -> Run:
    """`solve`, compiled once the same equations have been asked for before."""
    system, p, y0 = ode_of(model)
    if compiling_pays(system):
        solver = importlib.import_module("epimodels.compiled.driver").solver
        count, inputs = len(system.states), np.array([p + y0])
        values = np.empty((1, count, len(times)))
        unsolved, notices = solver(system_to_solve(model), 1).solve(
            inputs, times, range(count), (rtol, atol), values, new_halt()
        )
        if not unsolved:
            values.flags.writeable = False
            return Run(model, times, values[0], notices.get(0, ()))
    return solve(model, times, rtol, atol)


def solve(model: Model, times: Array, rtol: float | None = None, atol: float | None = None) -> Run:
    """`simulate` with SciPy, for checked arguments. Its warnings are only in the result."""
    integration = Integration(model, rtol or RTOL, atol or None)
    values = np.empty((len(model.compartments), len(times)))
    done = 0
    for step in integration.steps(float(times[-1]), outputs=times):
        if step.start == step.end:
            done = int(times.searchsorted(step.start))
        if done < len(times) and times[done] <= step.end:
            upto = int(times.searchsorted(step.end, side="right"))
            values[:, done:upto] = step.interpolant()(times[done:upto])
            done = upto
    values.flags.writeable = False
    return Run(model, times, values, tuple(integration.notices(values)))


def as_times(times: Any) -> Array:
    """The times of a run as a read-only array, once they are checked."""
    remedy = "Give a list of times from 0 on, in order, such as numpy.linspace(0, 100, 101)."
    try:
        array = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"times: {quoted(times)} is not a list of numbers. {remedy}") from None
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ModelError(f"times: {quoted(times)} is not a list of finite numbers. {remedy}")
    if array[0] < 0 or np.count_nonzero(array[1:] < array[:-1]):
        raise ModelError(f"times: they are negative or out of order. {remedy}")
    if array.size > limits.OUTPUT_POINTS:
        raise ModelError(f"times: past the limit of {limits.OUTPUT_POINTS:,}. Ask for fewer.")
    array.flags.writeable = False
    return array


def check_tolerances(rtol: Any, atol: Any) -> None:
    if rtol is not None and not (isinstance(rtol, float) and 5e-14 <= rtol < 1):
        raise ModelError(
            f"rtol: {quoted(rtol)} is out of range. Give 5e-14 to 0.1, or leave it out."
        )
    if atol is not None and not (isinstance(atol, int | float) and 0 <= atol < np.inf):
        raise ModelError(f"atol: {quoted(atol)} is out of range. Give 0 or more, or leave it out.")


def as_count(value: Any, name: str, least: int = 1) -> int:
    whole = isinstance(value, numbers.Real) and value >= least and value % 1 == 0  # type: ignore[operator]
    if isinstance(value, bool) or not whole:
        raise ModelError(f"{name}: {quoted(value)} will not do. Give a whole number from {least}.")
    return int(value)


def as_texts(value: Any, name: str) -> tuple[str, ...]:
    """One expression, or a list of them."""
    with located(name):
        items = [value] if isinstance(value, str) else validation.sequence(value, f'{name}=["I"]')
        return tuple(dict.fromkeys(map(validation.text, items)))


PLAIN_CALLS = 1
"""Calls of `simulate` on the same equations before they are compiled."""


def can_compile() -> bool:
    """Whether the extra ``fast`` is installed and not turned off by ``EPIMODELS_FAST=0``."""
    if os.environ.get("EPIMODELS_FAST", "").strip().lower() in ("0", "false", "no", "off"):
        return False
    return _has_numba() and importlib.util.find_spec("epimodels.compiled") is not None


@functools.cache
def _has_numba() -> bool:
    try:
        import numba
    except (ImportError, OSError):
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


def expect_many_runs(system: System) -> bool:
    """Skip the warm-up of `simulate` for these equations. Returns `available()`."""
    _usage(system).calls = PLAIN_CALLS
    return can_compile()


def compiling_pays(system: System) -> bool:
    """Count one run, and say whether it should be a compiled one."""
    usage = _usage(system)
    usage.calls += 1
    return usage.calls > PLAIN_CALLS and can_compile()


@dataclass
class _Usage:
    calls: int = 0


@functools.lru_cache(maxsize=256)
def _usage(system: System) -> _Usage:
    """A file that is loaded again has the same equations in another `System`."""
    return _usage_of(tuple(system.equations.items()), tuple(system.definitions.items()))


@functools.lru_cache(maxsize=256)
def _usage_of(*structure: Any) -> _Usage:
    return _Usage()
