"""The warnings that a fit calls for: open intervals, parameters that the data cannot tell apart,
and counts that scatter more or less than the loss assumes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from ..core.errors import Notice, listed
from ..core.expressions.codegen import Array
from .likelihood import Poisson
from .profile import SPENT, End, Profiler

_ON_BOUND = 1e-3  # in a logarithm: ten times as far as a descent starts from its bounds
_NO_EFFECT = 1e-3  # in standard errors, when a parameter changes by a factor of e
_RIDGE, _COPIED = 1e-9, 1e7
"""The first keeps a singular matrix invertible, and so caps the inflation of a variance at 1e9.

An inflation above the second is near enough to that cap to be infinite but for the solver's error.
"""


def fit_warnings(profiler: Profiler, means: Array, k: float | None) -> Iterator[Notice]:
    """All that needs a second look at the best point, where the model expects these `means`."""
    problem, best = profiler.problem, profiler.best
    if not best.converged:
        yield Notice(
            "not-converged",
            "the fit did not converge, so better values may exist. Start from these estimates "
            "with --set, give the parameters ranges, or estimate fewer.",
        )
    yield from _identifiability_warnings(profiler)
    for index, name in enumerate(problem.space.names):
        yield from interval_warnings(profiler, name, profiler.ends[index], index)
    if problem.unexplained(best.x) > 1.01:
        yield Notice(
            "poor-fit",
            "the fitted model is further from the counts than their mean is. Plot it, and check "
            "--observe, --start, the initial values and the time unit.",
        )
    if isinstance(problem.loss, Poisson):
        residuals, freedom = problem.loss.residuals(means, k), len(means) - len(best.x)
        deviance = float(residuals @ residuals)
        if deviance > 1.5 * freedom and chdtrc(freedom, deviance) < 0.01:
            yield Notice(
                "overdispersed",
                f"the counts scatter {deviance / freedom:.1f} times as much as Poisson counts do, "
                "so the intervals are too narrow. Use --loss negative-binomial.",
            )
    if k == math.inf:
        message = "the counts scatter no more than Poisson counts do, so this is the Poisson fit."
        yield Notice("no-overdispersion", message)


def interval_warnings(
    profiler: Profiler, name: str, ends: Sequence[End], index: int | None = None
) -> Iterator[Notice]:
    """A warning for each end that the data leave open. A parameter also has an `index`."""
    if all(end.cause == "nothing" for end in ends):
        yield Notice("open-interval", f"no limits were found for {name}: its interval is open.")
        return
    for side, (word, end) in enumerate(zip(("lower", "upper"), ends, strict=True)):
        if end.closed:
            yield from _search_limit_warnings(profiler, name, word, end)
        elif index is None or end.cause == "failure" or not _is_on_bound(profiler, index, side):
            yield Notice("open-interval", _OPEN_ENDS[end.cause].format(name=name, word=word))
        elif (space := profiler.problem.space).has_range[index]:
            yield Notice(
                "on-bound",
                f"{name} sits on the {word} bound of its range, {space.ranges[index, side]:g}, and "
                "the best fit may lie beyond. Widen the range if that makes sense.",
            )
        else:
            where = "infinity" if side or space.signed[index] else "its bound, 0"
            yield Notice(
                "on-bound",
                f"{name} runs off towards {where}, so its interval has no {word} end and its "
                "value is only where the search stopped. Give it a range, or fix it.",
            )


_OPEN_ENDS = {
    "failure": "the profile of {name} could not be followed to its {word} end, which is left open. "
    "Ranges that keep the parameters plausible usually help.",
    "range": "the data set no {word} limit on {name}: its interval ends where a range does.",
    "nothing": "no {word} limit was found for {name}: that end of its interval is open.",
}


def _is_on_bound(profiler: Profiler, index: int, side: int) -> bool:
    """Whether an estimate is at its lower (0) or upper (1) bound, or as good as there."""
    walls = profiler.problem.space.lower[index], profiler.problem.space.upper[index]
    if (
        np.linalg.norm(profiler.jacobian[:, index]) < SPENT
        and profiler.ends[index][1 - side].closed
    ):
        return True
    return abs(profiler.best.x[index] - walls[side]) < _ON_BOUND * min(walls[1] - walls[0], 1)


def _search_limit_warnings(profiler: Profiler, name: str, word: str, end: End) -> Iterator[Notice]:
    """An end at which another parameter would have gone on, had the search let it."""
    space = profiler.problem.space
    if end.x is not None and (stuck := space.at_search_limit(end.x)).any():
        stuck &= np.linalg.norm(profiler.jacobian_at(end.x), axis=0) > SPENT
        for other in np.array(space.names)[stuck].tolist():
            yield Notice(
                "open-interval",
                f"the {word} end for {name} may lie further out: there {other} is "
                f"{space.values(end.x)[other]:.2g}, as far as the search goes. Give {other} a "
                "range of plausible values.",
            )


def _identifiability_warnings(profiler: Profiler) -> Iterator[Notice]:
    """Parameters whose effects on the counts are so alike that one of them is left loose.

    Let U be the Jacobian with columns of length 1. The diagonal of (UᵀU)⁻¹ says by what factor the
    other parameters inflate each one's variance, and the rest of it which ones do so. Loose is an
    interval that is open or spans a factor of ten, with an inflation above 25, or an effect that
    the others can copy to within rounding.
    """
    names, ends, jacobian = np.array(profiler.problem.space.names), profiler.ends, profiler.jacobian
    widths = np.array([b.value - a.value if a.closed and b.closed else np.inf for a, b in ends])
    sizes = np.linalg.norm(jacobian, axis=0)
    idle = (sizes < _NO_EFFECT) & np.array([not (a.closed or b.closed) for a, b in ends])
    for name in names[idle]:
        message = f"{name} has no effect on what is observed, so its value is not an estimate."
        yield Notice("not-identifiable", message)
    # One that has run off to 0 or infinity has an effect only at the other end of its interval.
    spent = [pair for pair, size in zip(ends, sizes, strict=True) if size < SPENT]
    for x in [end.x for pair in spent for end in pair if end.x is not None][:1]:
        jacobian = profiler.jacobian_at(x)
        sizes = np.linalg.norm(jacobian, axis=0)
    active = sizes > _NO_EFFECT
    if active.sum() < 2:
        return
    unit = jacobian[:, active] / sizes[active]
    covariance = np.linalg.inv(unit.T @ unit + _RIDGE * np.eye(active.sum()))
    inflation = covariance.diagonal()
    correlation = np.abs(covariance) / np.sqrt(np.outer(inflation, inflation))
    exact, loose = inflation > _COPIED, (widths[active] > math.log(10)) & (inflation > 25)
    wide = widths[active] > math.log(2)
    linked = (correlation > 0.02) & np.outer(exact, exact)
    linked |= (correlation > 0.9) & np.outer(loose, loose)
    linked |= (correlation > 0.99) & np.outer(loose & ~exact, wide)
    count, labels = connected_components(linked, directed=False)
    for group in (names[active][labels == label].tolist() for label in range(count)):
        if len(group) > 1:
            yield Notice(
                "not-identifiable",
                f"the data cannot tell {listed(group)} apart: a change in one is made up for by "
                f"the other{'s' if group[2:] else ''}, so they are not identifiable. Fix one at a "
                "known value, or observe another column.",
            )
