"""The quantities of a run, for many runs at once, from the steps of the compiled solvers.

A tolerance bounds the error of a step, and not that of a quantity, which an unstable state, a
difference of large terms or a shallow crossing can magnify. So each quantity is found at a loose
tolerance and at a tight one. Errors are in proportion to the tolerance, so the difference between
the two gives the error of the second. Where that is too large, a still tighter run is compared with
the second in the same way. A run that is left in doubt gets NaN.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...compiled import can_compile, trace_runs
from ...core.errors import ModelError, Notice
from ...core.expressions.codegen import Array, Program
from ...core.model import Model, ode_of, spec_of
from ...core.reproduction.linearisation import ROUNDING
from ...core.solvers.breakpoints import as_system, breakpoints, timing_parameters
from ...core.solvers.halt import Halt
from ...core.structure.structure import LARGER_TOTALS, structure_of
from ..base import Peak
from .curves import Curves

if TYPE_CHECKING:
    from ...compiled.driver import Stops, Trace

_LOOSE = 3e-5  # A run at this tolerance is cheap, and only serves to estimate an error.
#: Each tighter tolerance, and the share by which its result may differ from the one before.
_TIGHTER = ((1e-9, 1e-4), (1e-12, 3e-8))
#: `Structure.invariant_totals` takes a total to be at rest within rounding. These are wider, and a
#: conversion is the model's own only within a few units of rounding, so that no run slips through.
_MAY_REST, _SAME_CONVERSION = 100 * ROUNDING, 1e-14


class BatchRuns:
    """The `Runs` of a batch, with an entry for each run.

    A time, and each of a program's parameters, is an array with an entry for each run. A result is
    NaN where it does not exist, or might differ from that of `CheckedEvaluator`. A peak may have a
    value and no time, and a state may have only some of its compartments.

    Args:
        model: The model.
        table: A row for each parameter and then each initial value, with a column for each run.
        halt: Once it is set, the runs that are left get NaN.
    """

    def __init__(self, model: Model, table: Array, halt: Halt) -> None:
        self.model, self.table, self.halt = model, table, halt
        self.notices: dict[int, tuple[Notice, ...]] = {}
        """What there is to say about the runs so far, by column."""

    def state_at(self, time: Array) -> Array:
        """The states, with a row for each compartment."""
        count = len(self.model.compartments)
        return self._checked(lambda trace, *_: trace.finals.T, count, None, self._ends(time))

    def peak(self, program: Program, p: Sequence[Array], until: Array) -> Peak:
        """The greatest value of the program's output, and when it is reached."""
        return Peak(*self._along(Curves.peak, 2, program, p, until))

    def integral(self, program: Program, p: Sequence[Array], until: Array) -> Array:
        """The integral of the program's output from time 0."""
        return self._along(Curves.integral, 1, program, p, until)[0]

    def times_above(
        self, program: Program, p: Sequence[Array], until: Array, strict: bool
    ) -> tuple[Array, Array]:
        """The first and last time at which the output is above 0, or unless `strict` at least 0."""
        at_stops = bool(spec_of(self.model).system.events)
        found = self._along(lambda x: x.times_above(strict, at_stops), 2, program, p, until)
        return found[0], found[1]

    def _along(
        self,
        find: Callable[[Curves], Array],
        count: int,
        program: Program,
        inputs: Sequence[Array],
        until: Array,
    ) -> Array:
        """The `count` numbers that `find` takes from the program's output along each run."""
        p = np.array(np.broadcast_arrays(self.table[0], *inputs), dtype=float)[1:]
        stops = self._ends(until)
        if (own := as_system(program)).time_dependent:
            known: dict[object, Stops] = {}
            for run, timing in enumerate(p[list(timing_parameters(own))].T.tolist()):
                if (key := (stops[run], *timing)) not in known:
                    known[key] = ()
                    if stops[run] and np.isfinite(timing).all():
                        with contextlib.suppress(ModelError):
                            times = breakpoints(own, p[:, run].tolist(), stops[run][-1])
                            known[key] = tuple(times.tolist())
                stops[run] = known[key]
        kept = [i for i, name in enumerate(program.states) if name in program.needed]

        def measure(trace: Trace, runs: Array, rtol: float) -> Array:
            with np.errstate(all="ignore"):
                return find(Curves(program, p[:, runs], trace.steps, rtol))

        return self._checked(measure, count, kept, stops)

    def _ends(self, until: Array) -> list[Stops]:
        """Each run's end as its only stop. A run that cannot be made has none."""
        ends = np.broadcast_to(until, self.table.shape[1]).astype(float).tolist()
        return [(end,) if 0 <= end < np.inf else () for end in ends]

    def _checked(
        self,
        measure: Callable[[Trace, Array, float], Array],
        count: int,
        kept: list[int] | None,
        stops: list[Stops],
    ) -> Array:
        """The `count` numbers that `measure` gives for each run, where two tolerances agree."""
        result = np.full((count, len(stops)), np.nan)
        if not can_compile():
            return result
        runs = np.flatnonzero([bool(x) for x in stops] & ~_has_other_totals(self.model, self.table))

        def solved(rtol: float) -> tuple[Array, dict[int, tuple[Notice, ...]]]:
            values = np.full(result.shape, np.nan)
            notices: dict[int, tuple[Notice, ...]] = {}
            own = [stops[run] for run in runs.tolist()]
            own = own[:1] if len(set(own)) == 1 else own
            for trace in trace_runs(self.model, self.table.T[runs], own, kept, rtol, self.halt):
                if isinstance(trace, Notice):
                    self.notices[0] = (*self.notices.get(0, ()), trace)
                    break
                values[:, runs[trace.rows]] = measure(trace, runs[trace.rows], rtol)
                notices |= {int(runs[row]): said for row, said in trace.notices.items()}
            return values, notices

        before, _ = solved(_LOOSE)
        runs = np.flatnonzero(np.isfinite(before).any(axis=0))
        notices: dict[int, tuple[Notice, ...]] = {}
        for rtol, allowed in _TIGHTER:
            values, said = solved(rtol)
            agree = np.abs(values - before) <= allowed * np.abs(values)
            result[agree] = values[agree]
            notices |= said
            runs, before = np.flatnonzero((np.isfinite(values) & ~agree).any(axis=0)), values
        for run, found in notices.items():
            if np.isfinite(result[:, run]).any():
                self.notices[run] = tuple(dict.fromkeys((*self.notices.get(run, ()), *found)))
        return result


def _has_other_totals(model: Model, table: Array) -> Array:
    """Whether each run may have an invariant total that the model itself has not.

    The solver would not hold that total, and rounding could carry it away. Holding a total that is
    not invariant does no harm.
    """
    structure, system = structure_of(model), spec_of(model).system
    p, starts = np.split(table[:, :, None], [len(system.parameters)])
    held = {i for group in structure.invariant_totals for i in group.members}
    found = np.zeros(table.shape[1], dtype=bool)
    if structure.network.possible_invariants:  # The weights in a total follow the conversions.
        conversions = structure.network.conversions
        own = conversions(0.0, ode_of(model).y0, ode_of(model).p)
        theirs = conversions.over(0.0, starts, p)[..., 0].T
        found |= ~np.isclose(theirs, own, _SAME_CONVERSION, 0).all(axis=1)
    for members in filter(held.isdisjoint, structure.network.possible_invariants):
        weights, changes = structure.heads[members], []
        for factor in (1, *LARGER_TOTALS):
            states = np.repeat(structure.samples()[:, None], len(found), axis=1)
            totals = [np.tensordot(weights, y[members], 1) for y in (starts, states)]
            with np.errstate(all="ignore"):
                states[members] *= factor * totals[0] / totals[1]
                rates = system.rhs.over(structure.times, states, p)[members]
                gross = np.abs(structure.network.rates.over(structure.times, states, p)).sum(axis=0)
                changes.append(np.tensordot(weights, rates, 1) / gross)
        stays = (np.abs(changes[0]) < _MAY_REST).all(axis=1)
        found |= stays & (np.array(changes[1:]) > ROUNDING).any(axis=(0, 2))
    return found
