"""Coordinates in which a compartment is followed by its logarithm."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..expressions.codegen import Array
from ..expressions.tree import SCALAR_FUNCTIONS
from ..model.spec import System

TINY = 1e-40
"""A compartment that falls below this is followed by its logarithm."""
LOG_RECOVERED = math.log(1e-20)
"""Above this it is followed directly again."""
_LOG_FLOATS_SUFFICE = -200.0
_REJECT = 1e150  # a slope that makes the integrator take the step back


@functools.lru_cache(maxsize=16)
def _unbounded_rhs(system: System) -> Callable[..., Any]:
    """The right-hand sides over mpmath's numbers, whose exponents have no bound."""
    import mpmath

    functions = {name: getattr(mpmath, name, plain) for name, plain in SCALAR_FUNCTIONS.items()}
    return system.rhs.function({**functions, "pow": mpmath.power})


class LogCoordinates:
    """`z` holds each compartment, or its logarithm where `logs` is true."""

    def __init__(self, system: System, p: Sequence[float]) -> None:
        self.system, self.p = system, p
        self.logs = np.zeros(len(system.states), dtype=bool)
        self.has_logs = False
        self.refusals = 0
        self.undefined: str | None = None
        """The last compartment whose equation had no value."""

    def values(self, z: Array, logs: NDArray[np.bool_] | None = None) -> Array:
        logs = self.logs if logs is None else logs
        y = z.copy()
        y[logs] = np.exp(np.minimum(z[logs], 700))
        return y

    def switch(self, z: Array, logs: NDArray[np.bool_]) -> Array:
        """Change which compartments are logarithms, and return `z` in the new coordinates."""
        z = self.values(z, self.logs & ~logs)
        entering = logs & ~self.logs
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
            exact = zip(*self._unbounded(t, z), self.logs, strict=True)
            rates = np.array(
                [float(rate / (y or math.nan) if log else rate) for y, rate, log in exact]
            )
        if math.isfinite(sum(rates.tolist())):
            return rates
        below = (z < 0) & (z > -1e-9 * np.abs(z).max()) & ~self.logs
        if below.any():  # sqrt(I) with I a rounding error under zero
            return self.rhs(t, np.where(below, 0.0, z))
        self.refusals += 1
        self.undefined = self.system.states[int(np.argmin(np.isfinite(rates)))]
        return np.where(np.isfinite(rates), rates, _REJECT)

    def jacobian(self, t: float, z: Array) -> Array:
        """The Jacobian of the equations, for use while no compartment is a logarithm."""
        return np.nan_to_num(self.system.jacobian(t, z, self.p), nan=0.0, posinf=0.0, neginf=0.0)

    def after_stop(self, t: float, z: Array, instant: float) -> Array:
        """Let a flow that has just been switched on fill a far smaller compartment for `instant`.

        Its logarithm would otherwise have to rise infinitely fast.
        """
        z, logs = z.copy(), self.logs.copy()
        for _ in range(len(z) if self.has_logs else 0):
            import mpmath

            sizes, rates = self._unbounded(t, z)
            swamped = [
                i
                for i, (y, rate) in enumerate(zip(sizes, rates, strict=True))
                if (logs[i] or y == 0) and abs(rate) * instant > 2 * y
            ]
            changed = False
            for i in swamped:
                as_log = bool(0 < rates[i] * instant < TINY)
                changed |= as_log
                z[i] = float(mpmath.log(rates[i] * instant)) if as_log else float(sizes[i])
                logs[i] = as_log
            self.logs, self.has_logs = logs, bool(logs.any())
            if not changed:
                break
        return z

    def _unbounded(self, t: float, z: Array) -> tuple[list[Any], list[Any]]:
        """The state and its derivative in mpmath's numbers, which cannot underflow."""
        import mpmath

        y = [
            mpmath.exp(min(x, 700)) if log else x
            for x, log in zip(z.tolist(), self.logs, strict=True)
        ]
        try:
            rates = _unbounded_rhs(self.system)(t, y, self.p)
        except (ArithmeticError, TypeError, ValueError):
            return y, [math.nan] * len(y)
        return y, [math.nan if isinstance(rate, mpmath.mpc) else rate for rate in rates]
