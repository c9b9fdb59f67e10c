"""SciPy's ODE solvers, made fit for long loops and for threads. Every use of LSODA starts here.

LSODA takes Adams steps while a run is smooth and BDF steps while it is stiff. SciPy offers it as
``odeint``, which makes a whole run in one call, and as the class ``LSODA``, which takes a step at a
time and can interpolate within it. Since SciPy 1.17 both keep their state with the caller and their
callback with the thread. So threads need no lock, but a right-hand side must not itself start a
run. Two faults are left, and both are mended without any change to what other users of SciPy see.

**The class leaks.** In SciPy 1.17 and 1.18, each step takes a reference to the two work arrays and
never gives it back, so they outlive the solver. That is about 8 n² bytes for n equations, in every
run. ``odeint`` has no such leak. An array that cannot be freed can still be used again, so each
solver borrows its work arrays and returns them when it is done. Only as many are ever made as there
are solvers at work at one time. This does no harm if SciPy mends the leak, and if SciPy keeps its
arrays elsewhere, the solver is left as it is.

**A failure is also a warning.** The callers here read the solver's status, and then try something
else or raise an error of their own. No filter can keep the warning from users: a temporary one is
not safe in threads, and a permanent one is overridden by ``simplefilter("error")``, which would
also throw away the part of the run that succeeded. So the warning is never issued.

LSODA starts every run with Adams steps, and may never find out that it is stiff. A run that is
known to be so is left to VODE's BDF steps. VODE keeps its state with the caller, and does not leak.
It is always given a banded Jacobian, since in SciPy 1.17 its steps do not converge with a full one.

References:
    ``odepack_lsoda_step``, in ``scipy/integrate/_odepackmodule.c``.
"""

import collections
import contextlib
import functools
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import OdeSolver, Radau, ode, odeint
from scipy.linalg import get_lapack_funcs

from ..expressions.codegen import Array

Function = Callable[[float, Array], Any]
"""A right-hand side or its Jacobian, as a function of the time and the state."""

_spare_arrays = collections.defaultdict[tuple[str, int], list[Array]](list)
"""The work arrays that no solver has, by type and length. One pop or append needs no lock."""


def in_one_call(rhs: Function, start: Array, times: Array, **options: Any) -> Array:
    """The rows that ``odeint`` gives with these options, or NaN from the time at which it failed.

    >>> in_one_call(lambda t, y: y**2, np.ones(1), np.array([0, 0.5, 2])).round(5).tolist()
    [[1.0], [2.0], [nan]]
    """
    with np.errstate(all="ignore"):
        path, report = _silent(odeint)(rhs, start, times, full_output=True, tfirst=True, **options)
    if not report["message"].endswith("successful."):
        # Past the first time that was not reached, odeint leaves its arrays unset.
        path[1 + np.argmin(report["tcur"] >= times[1:]) :] = np.nan
    return path


def stiff_run(
    rhs: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    rtol: float,
    atol: Array,
    most_steps: int,
) -> Array:
    """Where y' = rhs(y) leads each column of `start` by time 1. All are NaN if one run fails.

    The columns do not act on each other, so `jacobian` gives a stack with a matrix for each.

    >>> decay, slopes = lambda y: 1e9 * (2 - y), lambda y: np.full((2, 1, 1), -1e9)
    >>> stiff_run(decay, slopes, np.array([[1.0, 5]]), 1e-8, np.full((1, 2), 1e-9), 999).round(6)
    array([[2., 2.]])
    """
    size, count = start.shape
    band, (rows, columns) = size - 1, np.indices((size, size))
    errors: list[BaseException] = []

    def packed(y: Array) -> Array:
        diagonals = np.zeros((2 * band + 1, count, size))
        diagonals[rows - columns + band, :, columns] = np.moveaxis(jacobian(y), 0, -1)
        return diagonals.reshape(2 * band + 1, -1)

    def guarded(function: Callable[[Array], Array], shape: tuple[int, ...]) -> Function:
        """VODE garbles an exception, even an interrupt. So one is kept, and NaN ends the run."""

        def call(_: float, flat: Array) -> Array:
            try:
                if not errors:
                    return function(flat.reshape(count, size).T)
            except BaseException as error:
                errors.append(error)
            return np.full(shape, np.nan)

        return call

    rates = guarded(lambda y: rhs(y).T.ravel(), (start.size,))
    solver = ode(rates, guarded(packed, (2 * band + 1, start.size)))
    options = {"rtol": rtol, "atol": atol.T.ravel(), "nsteps": most_steps}
    solver.set_integrator("vode", method="bdf", lband=band, uband=band, **options)
    solver.set_initial_value(start.T.ravel())
    integrator = solver._integrator  # noqa: SLF001
    with np.errstate(all="ignore"):
        run = _silent(type(integrator).run)
        end, _ = run(integrator, solver.f, solver.jac, solver.y, 0.0, 1.0, (), ())
    if errors:
        raise errors[0]
    return end.reshape(count, size).T if integrator.success else np.full(start.shape, np.nan)


@contextlib.contextmanager
def step_by_step(method: type[OdeSolver], *arguments: Any, **options: Any) -> Iterator[OdeSolver]:
    """The solver ``method(*arguments, **options)``, which can be used only inside the block.

    The interpolants that it has given stay valid afterwards.
    """
    with np.errstate(all="ignore"):
        solver, borrowed = method(*arguments, **options), []
    if method is Radau:
        solver.lu = _lu_factor
    with contextlib.suppress(AttributeError, TypeError, ValueError):  # Only LSODA has these parts.
        integrator = solver._lsoda_solver._integrator  # noqa: SLF001
        integrator.run = types.MethodType(_silent(type(integrator).run), integrator)
        for name in ("rwork", "iwork"):
            borrowed.append(_lend(integrator, name))
    try:
        yield solver
    finally:
        # It can now neither write to another solver's arrays, nor keep its own alive in a cycle.
        vars(solver).clear()
        for array in borrowed:
            _spare_arrays[array.dtype.char, len(array)].append(array)


def _lend(integrator: Any, name: str) -> Array:
    """Put a spare array with the same entries in the place of one of LSODA's, and return it.

    LSODA takes any array that is long enough. Spare ones come in powers of two, so that a loop over
    models of many sizes leaves only a few behind.
    """
    own = getattr(integrator, name)
    place, length = [x is own for x in integrator.call_args].index(True), 1 << len(own).bit_length()
    try:
        spare = _spare_arrays[own.dtype.char, length].pop()
    except IndexError:
        spare = np.zeros(length, own.dtype)
    spare[: len(own)] = own
    integrator.call_args[place] = vars(integrator)[name] = spare
    return spare


@functools.cache
def _silent(function: Callable[..., Any]) -> Callable[..., Any]:
    """A private copy of a function, in whose own code ``warnings.warn`` does nothing."""
    muted = types.SimpleNamespace(**vars(warnings) | {"warn": lambda *_, **__: None})
    names, defaults = function.__globals__ | {"warnings": muted}, function.__defaults__
    copy = types.FunctionType(function.__code__, names, None, defaults, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _lu_factor(matrix: Array) -> tuple[Array, ...]:
    """SciPy's ``lu_factor``, without its warning for a singular matrix. The step then fails."""
    return tuple(get_lapack_funcs("getrf", [matrix])(np.asarray_chkfinite(matrix))[:2])
