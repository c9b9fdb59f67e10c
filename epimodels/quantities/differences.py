"""The derivative of any quantity with respect to a parameter, by finite differences."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import ModelError, SolverError
from ..core.model.quantities import Value

_STEP = 1e-4  # of the parameter. The rounding of twelve digits then leaves about eight in a slope.
_TRUNCATION = _STEP**2  # of a slope, if it is taken from one side
_DIGITS = 9  # of an elasticity; what follows them is rounding
_SMALL = 1e-3  # An elasticity below this keeps three more decimals, and shows no kink.
_KINK = 1e-2  # One-sided slopes that differ by this share are a margin apart from their own errors.
#: At 0, two successive slopes agree to the first share, or to the second once rounding takes over.
_SETTLED, _ROUGHLY = 1e-6, 1e-3
#: A rise below the first share of a value is rounding, as is a slope below the second at 0.
_NOISE, _VANISHING = 1e-11, 1e-20


def beside(at: Value, step: float = _STEP) -> list[Value]:
    """The other values at which a function is needed for its slope: two above, and two below."""
    return [at * (1 + k * step) for k in (1, 2, -1, -2)]


def error_of_slope(slope: Value, value: Value, error: Value, at: Value, relative: bool) -> Value:
    """The error of a derivative, or if `relative` of an elasticity, from that of the `value`.

    Neighbouring values share most of their error, and a tenth is taken to remain in a rise.
    """
    with np.errstate(all="ignore"):
        noise = error / (10 * _STEP * np.abs(value if relative else at))
    cut = 10.0**-_DIGITS * (relative & (abs(slope) >= _SMALL))
    return np.where(at == 0, _SETTLED * abs(slope), _TRUNCATION * abs(slope) + noise + cut)


def derivative(
    function: Callable[[float], float], label: str, name: str, at: float, coarseness: int = 1
) -> float:
    """The slope of `function` at a value of the parameter `name`. `label` is for messages.

    Second-order differences from either side have to agree, and are then joined into one of the
    fourth order. At the end of a range, as a share of 1 is, one side will do. With a step h and the
    rises d(k) = f(x + kh) − f(x), these are::

        from above   (4 d(1) − d(2)) / 2h
        from both    (8 (d(1) − d(−1)) − (d(2) − d(−2))) / 12h

    >>> round(derivative(math.log, "log(x)", "x", 4.0), 9)
    0.25
    """
    value = function(at)
    if at == 0:
        return _at_zero(function, label, name, value)
    rises, failure, step = {}, None, coarseness * _STEP
    for side, places in {1: beside(at, step)[:2], -1: beside(at, step)[2:]}.items():
        try:
            rises[side] = [function(x) - value for x in places]
        except (ModelError, SolverError) as error:
            failure = error
    if failure is not None and not rises:
        raise failure
    size = abs(value) or max(abs(x) for pair in rises.values() for x in pair) / step or 1.0
    slopes = [side * (4 * near - far) / (2 * step * size) for side, (near, far) in rises.items()]
    if not math.isclose(slopes[0], slopes[-1], rel_tol=_KINK, abs_tol=_SMALL):
        raise SolverError(
            f"{label} has no elasticity to {name} here: it is {slopes[0] + 0.0:.3g} for a rise "
            f"and {slopes[1] + 0.0:.3g} for a fall. Move {name} a little to the side that you "
            "want."
        )
    slope = slopes[0]
    if len(rises) == 2:
        near, far = (up - down for up, down in zip(rises[1], rises[-1], strict=True))
        slope = (8 * near - far) / (12 * step * size)
    return slope * size / at if round(slope, _DIGITS + 1) else 0.0


def elasticity(
    function: Callable[[float], float], label: str, name: str, at: float, coarseness: int = 1
) -> float:
    """The relative change of `function` for a relative change of the parameter."""
    value = function(at)
    if value == 0:
        raise SolverError(f"{label} is 0, so it has no relative change. Ask for its derivative.")
    slope = derivative(function, label, name, at, coarseness) * at / value if at else 0.0
    return round(slope, _DIGITS if abs(slope) > _SMALL else _DIGITS + 3) + 0.0


def _at_zero(function: Callable[[float], float], label: str, name: str, value: float) -> float:
    """The slope to the right of 0. Nothing gives a scale there, so ever smaller steps are tried."""
    last = math.nan
    for power in range(0, -25, -1):
        step = 10.0**power
        try:
            near, far = (function(k * step) - value for k in (1, 2))
        except (ModelError, SolverError):
            continue
        slope = (4 * near - far) / (2 * step)
        if abs(slope - last) <= _SETTLED * abs(slope):
            return slope
        if max(abs(near), abs(far)) <= _NOISE * abs(value):
            if not abs(slope) > 0.2 * abs(last):
                return 0.0
            if abs(slope - last) <= _ROUGHLY * abs(slope):
                return last
            break
        last = slope
    if abs(last) < _VANISHING and value == 0:
        return 0.0
    raise SolverError(f"{label} has no derivative at {name} = 0. Set {name} a little above it.")
