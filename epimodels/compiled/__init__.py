"""The compiled solvers, and the three ways into them. Each does its work within `fallback`.

The loops in `dop853`, `radau` and `ssa` know no model, so numba compiles them once for an
installation. A model's own functions go straight to LLVM, in a fraction of a second, and reach
the loops as addresses. Nothing loads the compiler until it is needed.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..core.errors import Notice
from ..core.expressions.codegen import Array
from ..core.model import Model
from ..core.solvers import direct_method
from ..core.solvers.invariants import system_to_solve
from .fallback import can_compile as can_compile
from .fallback import fallback, once

if TYPE_CHECKING:
    from .driver import Trace

_module = once(lambda name: importlib.import_module(f"{__name__}.{name}"))


def solve_runs(
    model: Model, inputs: Array, *arguments: Any, alone: bool = False
) -> tuple[Sequence[int], dict[int, tuple[Notice, ...]]]:
    """`driver.Solver.solve`, which leaves every run for SciPy if it cannot be had."""
    rows = range(len(inputs))
    if not can_compile():
        return rows, {}
    with fallback() as notices:
        return _module("driver").solver(system_to_solve(model), alone).solve(inputs, *arguments)
    return rows, dict.fromkeys(rows, tuple(notices))


def trace_runs(model: Model, *arguments: Any) -> Iterator[Trace | Notice]:
    """`driver.Solver.trace`, which ends with a notice if it fails. Ask `can_compile` first."""
    with fallback() as notices:
        yield from _module("driver").solver(system_to_solve(model), False).trace(*arguments)
    yield from notices


def run_jumps(run: Callable[[ModuleType], None], compiled: bool) -> tuple[Notice, ...]:
    """Call `run` with the module `ssa`, or else with `direct_method`, which does the same."""
    notices: list[Notice] = []
    if compiled and can_compile():
        with fallback() as notices:
            run(_module("ssa"))
            return ()
    run(direct_method)
    return tuple(notices)
