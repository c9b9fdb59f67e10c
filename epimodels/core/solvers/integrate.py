"""The plain driver, for runs inside other methods."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import odeint, solve_ivp

from ..expressions.codegen import Array
from .breakpoints import interior


class Trajectory(NamedTuple):
    """What `integrate` returns."""

    states: Array
    """A row for each time. From the point at which the solver failed, the rows are NaN."""
    pieces: list[Any]
    """If asked for, SciPy's dense output for each stretch between breakpoints."""


def integrate(
    rhs: Callable[[float, Array], Array],
    start: Array,
    times: ArrayLike,
    rtol: float,
    atol: Array | float,
    *,
    jacobian: Callable[[float, Array], Array] | None = None,
    band: int | None = None,
    stops: Iterable[float] = (),
    most_steps: int = 500_000,
    dense: bool = False,
) -> Trajectory:
    """Solve y' = rhs(t, y) with LSODA at fixed tolerances, for a step inside another method.

    Unlike `Integration`, it takes any function, gives no warnings, and does not raise if it fails.

    Args:
        rhs: The right-hand side. It is only called at times inside one stretch between `stops`.
        start: The state at the first of `times`.
        times: The increasing times at which the state is wanted.
        rtol: The relative tolerance.
        atol: The absolute tolerance, or one for each entry of the state.
        jacobian: The Jacobian of `rhs`, if finite differences are not to stand in for it.
        band: How far from its diagonal the Jacobian has entries, if that is known, without `dense`.
        stops: Increasing times at which `rhs` may jump, and at which the solver starts afresh.
        most_steps: The limit on the steps from one of `times` to the next, without `dense`.
        dense: Whether to keep the interpolants too, which takes several times as long.
    """
    times = np.asarray(times, dtype=float)
    edges = [times[0], *(t for t in stops if times[0] < t < times[-1]), times[-1]]
    result = Trajectory(np.full((len(times), len(start)), np.nan), [])
    result.states[times == times[0]] = start

    def confined(function: Any, first: float, last: float) -> Any:
        return function and (lambda t, y: function(min(max(t, first), last), y))

    for span in itertools.pairwise(edges) if times[0] < times[-1] else ():
        f, jac = (confined(function, *interior(*span)) for function in (rhs, jacobian))
        wanted = (span[0] < times) & (times <= span[1])
        grid = np.array([span[0], *times[wanted], span[1]])
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if dense:
                options = {"rtol": rtol, "atol": atol, "jac": jac, "dense_output": True}
                run = solve_ivp(f, span, start, "LSODA", **options)
                path = run.sol(grid).T if run.success else np.full((len(grid), len(start)), np.nan)
                result.pieces.append(run.sol)
            else:
                options = {"rtol": rtol, "atol": atol, "mxstep": most_steps, "tfirst": True}
                path, report = odeint(
                    f, start, grid, Dfun=jac, full_output=True, ml=band, mu=band, **options
                )
                if not report["message"].endswith("successful."):
                    # Past the first time that was not reached, odeint leaves its arrays unset.
                    path[1 + np.argmin(report["tcur"] >= grid[1:]) :] = np.nan
        result.states[wanted], start = path[1:-1], path[-1]
        if not np.isfinite(start).all():
            break
    return result
