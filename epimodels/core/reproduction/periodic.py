"""The disease-free cycle and the reproduction numbers of a seasonal model.

R0 is the number by which all new infections have to be divided for the linearised infection

    x' = (F(t)/R0 - V(t)) x

to neither grow nor shrink over a period. F and V are taken along the disease-free cycle. Dividing
only the new infections of some compartments gives their type-reproduction number.

References:
    Wang and Zhao (2008). Threshold dynamics for compartmental epidemic models in periodic
    environments. Journal of Dynamics and Differential Equations 20, 699–717.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ..errors import SolverError
from ..expressions.codegen import Array
from ..model import Model, ode_of
from ..solvers.floquet import log_growth, magnus_exponents, magnus_mesh
from ..structure.structure import structure_of
from .cycle import disease_free_cycle
from .linearisation import checked_signs, infections_never_end


def periodic_number(model: Model, rows: Sequence[int]) -> float:
    """The type-reproduction number of the infected compartments `rows`, which is R0 if all.

    It is infinite if the other rows sustain the infection. The mesh is halved until two results
    agree.
    """
    chosen = np.isin(np.arange(len(model.infected)), rows)[:, None]
    previous = None
    for cells in (2**n for n in range(5, 15)):
        F, V = _generators(model, cells)
        if previous is None and log_growth(-V) > -1e-12:
            raise infections_never_end(model.infected[int(V.sum(axis=0).diagonal().argmin())])
        number = _critical_divisor(F * chosen, F * ~chosen - V, previous)
        if previous is not None and math.isclose(number, previous, rel_tol=2e-8):
            return number
        previous = number
    raise SolverError("the seasonal R0 does not converge: the rates change too abruptly.")


def _generators(model: Model, cells: int) -> tuple[Array, Array]:
    """F and V along the cycle, as the exponents of the Magnus method on that many cells."""
    cycle = disease_free_cycle(model)
    times, widths = magnus_mesh(cycle.edges, cells)
    states = [np.maximum(piece(t), 0) for piece, t in zip(cycle.pieces, times, strict=True)]
    matrices = structure_of(model).linearisation(
        np.concatenate(times), np.hstack(states), ode_of(model).p
    )
    F, V = checked_signs(model.infected, *matrices)
    return magnus_exponents(F, widths), magnus_exponents(V, widths)


def _critical_divisor(F: Array, others: Array, guess: float | None) -> float:
    """The number λ at which x' = (F/λ + others) x neither grows nor shrinks over a period."""
    if log_growth(others) >= 0:
        return math.inf
    groups = connected_components(
        np.abs(F).sum(0) + np.abs(others).sum(0) > 0, connection="strong"
    )[1]
    if not F[:, groups[:, None] == groups].any():
        return 0.0

    def excess(x: float) -> float:
        return log_growth(F * math.exp(-x) + others)

    centre, reach = (math.log(guess), 1e-3) if guess and math.isfinite(guess) else (0.0, 1.0)
    return _root(excess, centre, reach)


def _root(excess: Callable[[float], float], centre: float, reach: float) -> float:
    """The exponential of the zero of a falling function, bracketed outwards from `centre`."""
    direction = 1 if excess(centre) > 0 else -1
    while abs(centre) < 200:
        other = centre + direction * reach
        if (excess(other) > 0) != (direction > 0):
            return math.exp(brentq(excess, centre, other, xtol=1e-12))
        centre, reach = other, min(4 * reach, 2.0)
    return 0.0 if direction < 0 else math.inf
