"""Coordinates in which a very small compartment is followed by its logarithm.

Between outbreaks the infected can fall below the smallest float, about 1e-308, and how far they
fall decides when the next outbreak comes. Such a compartment is followed by

    z = log y,    z' = f(t, y)/y.

The rate per head f/y is of ordinary size however small y is, and an absolute error in z is a
relative error in y. The quotient is taken in floats while y is well within their range, and below
that in mpmath's numbers, which have the same 53 bits but no bound on their exponent.

>>> from ..model import Model, ode_of
>>> system, p, _ = ode_of(Model({"I": 1}, equations={"I": "-3*I"}))
>>> coordinates = LogCoordinates(system, p)
>>> coordinates.switch(np.array([1e-50]), np.array([True])).round(3).tolist()
[-115.129]
>>> coordinates.rhs(0, np.array([-5000.0])).round(12).tolist()
[-3.0]
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..expressions.codegen import Array
from ..expressions.tree import SCALAR_FUNCTIONS
from ..model.spec import System

TINY = 1e-40
"""A compartment that falls below this is followed by its logarithm. The absolute tolerance of a run
is still 1e20 times smaller, so no digit has been lost by then."""
LOG_RECOVERED = math.log(1e-20)
"""Above this it is followed directly again. The gap keeps a run from changing back and forth."""
_LOG_FLOATS_SUFFICE = -200.0
"""Above this logarithm, a product of three such compartments is still within the range of
floats."""
_LOG_LARGEST = 700
"""A trial step's logarithm is cut off here, just before its exponential would overflow."""
_UNDERSHOOT = 1e-9
"""A value that is below 0 by less than this share of the largest one is put down to the solver."""
_REJECT = 1e150
"""A slope that makes the solver take its step back, and whose square is still a float."""


@functools.lru_cache(maxsize=16)
def _unbounded(system: System) -> tuple[Any, Callable[..., list[Any]]]:
    """A context of mpmath's, and the right-hand sides over its numbers.

    The context is private and keeps its 53 bits, so no other code or thread can change a result.
    """
    import mpmath

    context = mpmath.MPContext()
    functions = {name: getattr(context, name, plain) for name, plain in SCALAR_FUNCTIONS.items()}
    return context, system.rhs.function({**functions, "pow": context.power})


class LogCoordinates:
    """`z` holds each compartment, or its logarithm where `logs` is true."""

    def __init__(self, system: System, p: Sequence[float]) -> None:
        self.system, self.p = system, p
        self.logs, self.has_logs = np.zeros(len(system.states), dtype=bool), False
        self.refusals = 0
        """How often `rhs` was asked for a point at which it has no value."""
        self.undefined: str | None = None
        """The last compartment whose equation had no value."""

    def values(self, z: Array, logs: Array | None = None) -> Array:
        """The state y, if `logs`, or by default the present ones, are the logarithms in `z`."""
        logs, y = self.logs if logs is None else logs, z.copy()
        y[logs] = np.exp(np.minimum(z[logs], _LOG_LARGEST))
        return y

    def switch(self, z: Array, logs: Array) -> Array:
        """Change which compartments are logarithms, and return `z` in the new coordinates."""
        z, entering = self.values(z, self.logs & ~logs), logs & ~self.logs
        z[entering] = np.log(z[entering])
        self.logs, self.has_logs = logs, bool(logs.any())
        return z

    def rhs(self, t: float, z: Array) -> Array:
        """The derivative of `z`, or where it has no value, one that has the step rejected."""
        if not self.has_logs:
            rates = self.system.rhs(t, z, self.p)
        elif z[self.logs].min() > _LOG_FLOATS_SUFFICE:
            y = self.values(z)
            rates = self.system.rhs(t, y, self.p) / np.where(self.logs, y, 1.0)
        else:
            exact = zip(*self._without_underflow(t, z), self.logs, strict=True)
            rates = np.array([float(f / (y or math.nan) if log else f) for y, f, log in exact])
        if math.isfinite(sum(rates.tolist())):
            return rates
        below = (z < 0) & (z > -_UNDERSHOOT * np.abs(z).max()) & ~self.logs
        if below.any():  # sqrt(I) with I a rounding error under zero
            return self.rhs(t, np.where(below, 0.0, z))
        self.refusals += 1
        self.undefined = self.system.states[int(np.argmin(np.isfinite(rates)))]
        return np.where(np.isfinite(rates), rates, _REJECT)

    def jacobian(self, t: float, y: Array) -> Array:
        """The Jacobian of the equations at a state without logarithms, with 0 where it has none."""
        return np.nan_to_num(self.system.jacobian(t, y, self.p), nan=0.0, posinf=0.0, neginf=0.0)

    def after_stop(self, t: float, z: Array, instant: float) -> Array:
        """Let a flow that has just been switched on fill a far smaller compartment for `instant`.

        Its logarithm would otherwise have to rise infinitely fast. What it then holds may swamp the
        next compartment of a chain, so this is repeated until nothing changes.
        """
        z = z.copy()
        for _ in range(len(z) if self.has_logs else 0):
            log, logs, is_filled = _unbounded(self.system)[0].log, self.logs.copy(), False
            for i, (y, rate) in enumerate(zip(*self._without_underflow(t, z), strict=True)):
                if (logs[i] or y == 0) and abs(rate) * instant > 2 * y:
                    logs[i] = 0 < rate * instant < TINY
                    z[i] = float(log(rate * instant) if logs[i] else y)
                    is_filled |= logs[i]
            self.logs, self.has_logs = logs, bool(logs.any())
            if not is_filled:
                break
        return z

    def _without_underflow(self, t: float, z: Array) -> tuple[list[Any], list[Any]]:
        """The state and its derivative in mpmath's numbers, with NaN where there is no real one."""
        (context, rhs), pairs = _unbounded(self.system), zip(z.tolist(), self.logs, strict=True)
        y = [context.exp(min(x, _LOG_LARGEST)) if log else x for x, log in pairs]
        try:
            return y, [math.nan if isinstance(x, context.mpc) else x for x in rhs(t, y, self.p)]
        except (ArithmeticError, TypeError, ValueError):
            return y, [math.nan] * len(y)
