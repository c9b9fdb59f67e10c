"""Runs with SciPy's LSODA, which changes between Adams and BDF methods as a run turns stiff.

`Integration` gives a user's run, with each compartment accurate relative to its own size. A fixed
absolute tolerance loses a compartment that falls below it, and the solver still reports success. So
by default there is next to none. It is raised for a compartment only when rounding or a switch
makes that unattainable, and then the run says so.

Between outbreaks a compartment can fall below the smallest float and still decide when the next one
comes. Such a compartment is followed by z = log y, with z' = f(t, y)/y.

Most stretches between breakpoints need none of this care. Where only the states at given times are
wanted, ``odeint`` takes such a stretch in one call, at the same tolerances. A `_Watch` looks over
its steps, and at any doubt the stretch is taken again, step by step.

`integrate` is the plain driver for runs inside other methods.

References:
    The documentation of ``scipy.integrate.LSODA`` and ``scipy.integrate.odeint``.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA, ODEintWarning, Radau, odeint

from ..errors import Notice, SolverError
from ..expressions.codegen import Array
from ..expressions.tree import evaluate
from ..model import Model, check_start, ode_of
from .breakpoints import breakpoints, interior
from .invariants import system_to_solve
from .log_coordinates import LOG_RECOVERED, TINY, LogCoordinates

RTOL = 1e-10
_ATOL = 1e-60
_WINDOW = 500  # steps between checks on progress
_SHORT_STEP = 1e-5  # as a share of the time between two stops
_MOST_STEPS = 2_000_000  # between two stops
_HUGE = 1e290

# A failed step is dealt with here, or becomes a SolverError.
warnings.filterwarnings("ignore", message="lsoda: ", category=UserWarning)
warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)

Interpolant = Callable[[Any], Array]


class Step(NamedTuple):
    """The run on (start, end]. The start and each event are steps of length 0."""

    start: float
    end: float
    state: Array
    interpolant: Callable[[], Interpolant]
    """Call it before asking for the next step. Its result maps times to columns of states."""


class _Doubtful(ArithmeticError):
    """A stretch has to be taken step by step."""


class _Watch:
    """The equations for ``odeint`` between two stops, in the time since the first.

    ``odeint`` does not report its steps, and a trough may lie between its outputs. But it evaluates
    the equations at the end of each step, so the points at which it does are kept and looked over.
    """

    _BATCH = 4096  # evaluations between two looks

    def __init__(self, run: Integration, origin: float, end: float) -> None:
        self.system, self.p, self.origin, self.span = run.system, run.ode.p, origin, end - origin
        self.first, self.last = interior(origin, end)
        self.floor, self.follows_troughs = -run.atol, run.automatic
        self.highest = run.z.copy()
        self.times: list[float] = []
        self.states = bytearray()

    def rhs(self) -> Callable[[float, Array], list[float]]:
        """The right-hand side, as a closure since every attribute looked up adds to its time."""
        slopes, p, times, keep = self.system.rhs.on_scalars, self.p, self.times, self.states.extend
        origin, first, last, batch = self.origin, self.first, self.last, self._BATCH

        def rhs(s: float, y: Array) -> list[float]:
            times.append(s)
            keep(y.tobytes())
            if len(times) == batch:
                self.look()
            t = origin + s
            return slopes(first if t < first else last if t > last else t, y.tolist(), p)

        return rhs

    def jacobian(self, s: float, y: Array) -> Array:
        jacobian = self.system.jacobian(min(max(self.origin + s, self.first), self.last), y, self.p)
        if not math.isfinite(jacobian.sum()):
            raise _Doubtful
        return jacobian

    def look(self, final: Array | None = None) -> None:
        """Raise if a step went below zero, into a trough or out of range, or if the steps crawl."""
        times = np.array(self.times)
        states = np.frombuffer(bytes(self.states)).reshape(len(times), len(self.floor))
        self.times.clear()
        self.states.clear()
        if not np.abs(states).max(initial=0) < _HUGE:
            raise _Doubtful
        # A step was accepted if the solver never came back to its time, or to an earlier one.
        accepted = times < np.minimum.accumulate(np.append(times, np.inf)[::-1])[-2::-1]
        if final is not None:
            states = np.vstack([states[accepted], final])
        elif times[-1] - times[0] > _SHORT_STEP * self.span * accepted.sum():
            states = states[accepted]
        else:
            raise _Doubtful
        highest = np.maximum(np.maximum.accumulate(states), self.highest)
        self.highest = highest[-1]
        sinks = (states < TINY) & (states < highest) & (highest > 1e9 * _ATOL)
        in_range = (self.floor <= states) & (states < _HUGE)
        if not in_range.all() or (self.follows_troughs and sinks.any()):
            raise _Doubtful


class Integration:
    """One run of a model from time 0, as a sequence of steps that can be interpolated.

    Args:
        model: The model.
        rtol: The relative tolerance.
        atol: The absolute tolerance. Without one, each compartment's is kept as low as it can be.
    """

    def __init__(self, model: Model, rtol: float = RTOL, atol: float | Array | None = None) -> None:
        check_start(model)
        self.model, self.ode, self.rtol = model, ode_of(model), rtol
        self.system = system_to_solve(model)
        self.coordinates = LogCoordinates(self.system, self.ode.p)
        self.z = np.array(self.ode.y0)
        self.automatic = atol is None
        self.atol = np.broadcast_to(_ATOL if atol is None else atol, self.z.shape).astype(float)
        self.highest, self.lowest = self.z.copy(), self.z.copy()

    def steps(
        self, until: float, stops: ArrayLike = (), outputs: Array | None = None
    ) -> Iterator[Step]:
        """The steps up to `until`, none of which passes a breakpoint or one of the `stops`.

        If the states are wanted only at the increasing times `outputs`, a step may be a whole
        stretch between stops, and its interpolant then takes no other times.
        """
        times = np.union1d(breakpoints(self.system, self.ode.p, until), stops).tolist()
        yield self._arrive(0.0)
        for start, end in itertools.pairwise(times):
            yield from self._segment(start, end, outputs)
            if self.system.events:
                yield self._arrive(end)

    def _arrive(self, t: float) -> Step:
        """Apply the events of time `t`."""
        frame = self.coordinates
        for event in self.system.events:
            if evaluate(event.time, self.model.parameters) == t:
                where = [self.system.states.index(name) for name in event.changes]
                program = self.system.program(event.changes.values())
                values = program(t, frame.values(self.z), self.ode.p)
                if not np.isfinite(values).all():
                    raise SolverError(f"[[events]]: the event at t = {t:g} has no finite value.")
                changed = np.isin(np.arange(len(self.z)), where)
                self.z = frame.switch(self.z, frame.logs & ~changed)
                self.z[where] = values
        y = frame.values(self.z)
        self._record(y)
        return Step(t, t, y, lambda: lambda times: np.multiply.outer(y, np.ones_like(times)))

    def _record(self, y: Array) -> None:
        np.maximum(self.highest, y, out=self.highest)
        np.minimum(self.lowest, y, out=self.lowest)

    def _segment(self, t: float, end: float, outputs: Array | None) -> Iterator[Step]:
        """The steps from `t` to the next breakpoint, `end`.

        The solver starts afresh when the coordinates or a tolerance change, when it has missed that
        the run is stiff, and when it stalls.
        """
        frame = self.coordinates
        first, last = interior(t, end)
        span, count, failed_at, implicit = end - t, 0, None, False
        if self.automatic:
            self.z = frame.switch(self.z, frame.logs | self._tiny(self.z))
            self.z = frame.after_stop(first, self.z, 1e-13 * span)
        if (
            outputs is not None
            and not frame.has_logs
            and (whole := self._odeint_stretch(t, end, outputs))
        ):
            yield whole
            return
        while t < end:
            origin = t
            with np.errstate(all="ignore"):
                solver = self._solver(origin, end, first, last, implicit)
            mark, stalled = 0.0, False
            while solver.status == "running":
                if stalled := not self._advances(solver):
                    break
                before, self.z = self.z, solver.y
                start, t = t, end if solver.status == "finished" else min(origin + solver.t, end)
                y = frame.values(self.z) if frame.has_logs else self.z
                self._record(y)
                if t > start:
                    yield Step(start, t, y, self._interpolant(solver, origin))
                if self.automatic and self._changes_coordinates(before):
                    implicit = False
                    break
                count += 1
                if count % _WINDOW == 0:
                    now, step = min(max(t, first), last), (solver.t - mark) / _WINDOW
                    if not solver.njev and step < _SHORT_STEP * span and self._is_stiff(now, step):
                        implicit = True
                        break
                    nearby = min(now * (1 + 1e-10), last)
                    if self._loosens_for_rounding(now, nearby, step, span):
                        break
                    if count > _MOST_STEPS:
                        raise self._failure(t)
                    if stalled := solver.t - mark < min(1e-7 * span, 0.02 * solver.t):
                        break
                    mark = solver.t
            # A fresh start often gets past a kink; a second failure at the same time will not.
            if stalled and failed_at is not None and t - failed_at < 1e-5 * span:
                self._loosen_for_switch(min(max(t, first), last), span)
            implicit &= not stalled
            failed_at = t if stalled else failed_at

    def _odeint_stretch(self, t: float, end: float, outputs: Array) -> Step | None:
        """The stretch from `t` to `end` in one call of ``odeint``, if nothing in it needs care."""
        first, last = outputs.searchsorted([t, end], side="right")
        times, watch = np.concatenate([[t], outputs[first:last], [end]]), _Watch(self, t, end)
        try:
            with np.errstate(all="ignore"):
                path, report = odeint(
                    watch.rhs(),
                    self.z,
                    times - t,
                    Dfun=watch.jacobian,
                    full_output=True,
                    rtol=self.rtol,
                    atol=self.atol,
                    tcrit=[end - t],
                    h0=self._first_step(end - t) or 0.0,
                    mxstep=_MOST_STEPS,
                    tfirst=True,
                )
            if not report["message"].endswith("successful."):
                return None
            watch.look(path[-1])
        except (ArithmeticError, ValueError, ODEintWarning):
            return None
        self.z = path[-1].copy()
        self._record(watch.highest)
        return Step(t, end, self.z, lambda: lambda wanted: path[times.searchsorted(wanted)].T)

    def _first_step(self, span: float) -> float | None:
        """A compartment that starts from 0 needs a far shorter one than the solver would choose."""
        from_zero = np.abs(self.z[self.atol < TINY]).min(initial=1) < TINY
        return 1e-35 * min(1.0, span) if from_zero else None

    def _solver(self, origin: float, end: float, first: float, last: float, implicit: bool) -> Any:
        """A solver in the time since `origin`, in which even the shortest step is resolved."""
        frame = self.coordinates

        def rhs(s: float, z: Array) -> Array:
            return frame.rhs(min(max(origin + s, first), last), z)

        def jacobian(s: float, z: Array) -> Array:
            return frame.jacobian(min(max(origin + s, first), last), z)

        return (Radau if implicit else LSODA)(
            rhs,
            0.0,
            self.z,
            end - origin,
            first_step=self._first_step(end - origin),
            rtol=self.rtol if implicit else np.where(frame.logs, 1e-13, self.rtol),
            atol=np.where(frame.logs, self.rtol, self.atol),
            jac=None if frame.has_logs else jacobian,
        )

    def _advances(self, solver: Any) -> bool:
        """Take one step. False if it fails, or ends where the equations have no value."""
        frame = self.coordinates
        refusals = frame.refusals
        with np.errstate(all="ignore"):
            try:
                solver.step()
            except ValueError:  # Radau's matrices have overflowed
                return False
            if frame.refusals > refusals:
                refusals = frame.refusals
                solver.fun(solver.t, solver.y)
        finite = frame.refusals == refusals and np.abs(solver.y).max() < _HUGE
        return bool(finite and solver.status != "failed")

    def _interpolant(self, solver: Any, origin: float) -> Callable[[], Interpolant]:
        def build() -> Interpolant:
            dense, logs = solver.dense_output(), self.coordinates.logs.copy()
            return lambda times: self.coordinates.values(dense(times - origin), logs)

        return build

    def _tiny(self, z: Array) -> Any:
        return (z > 0) & (z < TINY) & (self.atol <= _ATOL) & ~self.coordinates.logs

    def _changes_coordinates(self, before: Array) -> bool:
        """Move compartments into or out of logarithms, and say whether any moved."""
        frame, z = self.coordinates, self.z
        if z.min() >= TINY and not frame.has_logs:
            return False
        entering = self._tiny(z) & (z < before) & (z > 1e9 * _ATOL)
        leaving = frame.logs & (z > LOG_RECOVERED)
        if not (entering.any() or leaving.any()):
            return False
        self.z = frame.switch(z, (frame.logs | entering) & ~leaving)
        return True

    def _is_stiff(self, t: float, step: float) -> bool:
        """LSODA misses stiffness when it starts on a solution too smooth to show any error."""
        frame = self.coordinates
        fastest = -np.linalg.eigvals(frame.jacobian(t, frame.values(self.z))).real.min()
        with np.errstate(all="ignore"):
            rates = np.abs(frame.rhs(t, self.z)) / (np.abs(self.z) + self.atol / self.rtol)
        return bool(fastest * step > 0.2 and fastest > 100 * rates[~frame.logs].max(initial=0))

    def _loosens_for_rounding(self, t: float, nearby: float, step: float, span: float) -> bool:
        """Allow for a right-hand side that is a small difference of large terms or times."""
        if not self.automatic or step > _SHORT_STEP * span:
            return False
        y = self.coordinates.values(self.z)
        with np.errstate(all="ignore"):
            jacobian = np.abs(self.coordinates.jacobian(t, y))
            rates = [self.system.rhs(when, y, self.ode.p) for when in (t, nearby)]
            by_time = np.abs(rates[1] - rates[0]) * t / (abs(nearby - t) or np.inf)
            noise = np.finfo(float).eps * (jacobian @ np.abs(y) + by_time)
            memory = np.minimum(1 / jacobian.diagonal(), span)
        limited = noise * step > 1e-3 * (self.rtol * np.abs(y) + self.atol)
        limited &= (noise * memory > 10 * self.atol) & (noise * memory > self.rtol * np.abs(y))
        limited &= np.isfinite(noise * memory)
        self.atol[limited] = (noise * memory)[limited]
        return bool(limited.any())

    def _loosen_for_switch(self, t: float, span: float) -> None:
        """Allow for a compartment that meets a jump in its equation while it is near zero."""
        frame = self.coordinates
        y = frame.values(self.z)
        with np.errstate(all="ignore"):
            rates = self.system.rhs(t, y, self.ode.p)
            ahead = self.system.rhs(t, y + 1e-7 * span * rates, self.ode.p)
            strain = np.abs(ahead - rates) / (self.rtol * np.abs(y) + self.atol)
        index = int(np.argmax(np.nan_to_num(strain, nan=np.inf)))
        sizes = np.maximum(self.highest, -self.lowest)
        scale = sizes[index] if sizes[index] > 1e-30 else sizes.max() or 1.0
        near_zero = abs(y[index]) < 1e-6 * scale
        if not (self.automatic and near_zero and self.atol[index] < 1e-10 * scale):
            raise self._failure(t)
        self.atol[index] = max(1e3 * self.atol[index], 1e-15 * scale)
        self.z = frame.switch(self.z, frame.logs & (np.arange(len(y)) != index))

    def _failure(self, t: float) -> SolverError:
        """The error for a run that cannot get past `t`, with its likeliest cause."""
        y = np.abs(self.coordinates.values(self.z))
        name, undefined = self.system.states[int(y.argmax())], self.coordinates.undefined
        if y.max() > 1e5 * max(1.0, *map(abs, self.ode.y0)):
            return SolverError(
                f"the solution blows up: {name} reaches {y.max():.3g} at t = {t:.6g}. "
                f"Check the signs in the equation for {name}, or stop earlier."
            )
        if undefined:
            return SolverError(
                f"the equation for {undefined} has no value at t = {t:.6g}. Look in it for a "
                "division by zero, or a root or logarithm of a negative number."
            )
        return SolverError(
            f"the solver cannot get past t = {t:.6g}. Look for a divisor that reaches zero, or an "
            "ifelse on a compartment that switches back and forth, and smooth it; or loosen rtol."
        )

    def notices(self, values: Array) -> list[Notice]:
        """What to say about `values`, which has a row of outputs for each compartment."""
        found = []
        for name, row, lowest, atol in zip(
            self.system.states, values, self.lowest, self.atol, strict=True
        ):
            if lowest < -10 * atol:
                found.append(negative_state(name, lowest))
            elif self.automatic and atol > _ATOL and ((row != 0) & (abs(row) < 1e5 * atol)).any():
                message = (
                    f"{name} is accurate to about {10 * atol:.0e}, not relative to its own size, "
                    "because its equation switches or cancels near zero."
                )
                found.append(Notice("absolute-accuracy", message))
        return found


def negative_state(name: str, lowest: float) -> Notice:
    message = f"{name} goes below zero, to {lowest:.6g}: an outflow goes on when it is empty."
    return Notice("negative-state", message)
