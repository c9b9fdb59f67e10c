"""From the matrices F and V to a reproduction number, and the conditions that they must meet.

Near a state without infection, the infected compartments obey x' = (F - V) x. The conditions A1, A2
and A5 of van den Driessche and Watmough then say that F has no negative entry, and that V is a
non-singular M-matrix: it has no positive entry off its diagonal, and every eigenvalue has a
positive real part. Under them, ρ(F V⁻¹) - 1 has the sign of the leading eigenvalue of F - V.

Entry (j, k) of V⁻¹ is the time that a case which starts in compartment k spends in j, so entry
(i, k) of K = F V⁻¹ is the number of new infections into i that it causes. If a host infects 6
vectors and a vector 1.5 hosts, generations grow threefold, and one host leads to 9 others:

>>> F, V = np.array([[0, 3.0], [6, 0]]), np.diag([1.0, 2])
>>> [round(float(reproduction_number(F, V, rows)), 10) for rows in ([0, 1], [0])]
[3.0, 9.0]

References:
    Van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission. Mathematical Biosciences 180, 29–48.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import SolverError
from ..expressions.codegen import Array
from ..solvers.stability import inertia, spectral_radius, spectrum
from ..solvers.stacked_newton import solve_each

ROUNDING = 1e-13
"""What is below this share of the rates that it was summed from is rounding: some hundred times
the precision of a float."""
_SLOWEST_DECAY = 1e-14
"""An eigenvalue of V below this share of the largest is 0. It is far less than the margin for
stability, since an infection may last for years and have a stage of seconds."""
_SURE_DECAY = 1e-12
"""A bound on the slowest decay that leaves no doubt about `_SLOWEST_DECAY`."""
AT_THRESHOLD, _NO_GROWTH = 1e-6, 1e-7
"""R0 this near to 1, or a growth rate this small beside the rates, is on neither side. They are
near the square root of a float's precision, which is how far rounding moves a double eigenvalue."""


class NoR0(SolverError):
    """The model has no reproduction number; `code` says why, as a warning code."""

    def __init__(self, message: str, code: str = "invalid-split") -> None:
        super().__init__(message)
        self.code = code


def no_disease_free_state(reason: str) -> NoR0:
    """The error for a model that has no state at which R0 could be taken."""
    return NoR0(f"there is no disease-free state: {reason}", "no-disease-free-state")


def checked_signs(names: tuple[str, ...], F: Array, V: Array) -> tuple[Array, Array]:
    """F and V, cleaned of rounding, if they have the signs of van den Driessche and Watmough."""
    if not (np.isfinite(F).all() and np.isfinite(V).all()):
        raise NoR0(
            "the infected equations have no derivative at the disease-free state. Look for a "
            "population of size 0 or a fractional power, or give the state in [disease_free]."
        )
    # V is the difference of F and the whole equation, so it inherits F's rounding.
    V = np.where(np.abs(V) <= ROUNDING * np.abs(F), 0.0, V)
    F = np.where((F < 0) & (-ROUNDING * np.abs(V).max() < F), 0.0, F)
    remedy = "Check the signs, or say in [new_infections] which terms are new cases."
    for *_, row, column in np.argwhere(F < 0)[:1]:
        raise NoR0(
            f"the new infections into {names[row]} are negative in {names[column]}, which breaks "
            f"condition A1 of van den Driessche and Watmough. {remedy}"
        )
    for *_, row, column in np.argwhere(V * (1 - np.eye(len(names))) > 0)[:1]:
        raise NoR0(
            f"beside its new infections, {names[row]} loses in proportion to {names[column]}, "
            f"which breaks conditions A1 and A2 of van den Driessche and Watmough. {remedy}"
        )
    return F, V


def infections_never_end(name: str) -> NoR0:
    """The error for an infected compartment that would not empty without new infections."""
    return NoR0(
        f"without new infections {name} does not die out, which breaks condition A5 of van den "
        "Driessche and Watmough: R0 would be infinite. Give it an outflow, take it out of "
        "infected, or count what it gains in [new_infections]."
    )


def checked_matrices(names: tuple[str, ...], F: Array, V: Array) -> tuple[Array, Array]:
    """`checked_signs`, and condition A5 too: without new infections, the infected die out."""
    F, V = checked_signs(names, F, V)
    if inertia(spectrum(V), _SLOWEST_DECAY)[0] < len(V):
        rates, modes = np.linalg.eig(V)
        raise infections_never_end(names[int(np.abs(modes[:, rates.real.argmin()]).argmax())])
    return F, V


def check_threshold(r0: float, jacobian: Array, rates: Array) -> None:
    """Refuse an R0 on the other side of 1 than the growth of the infected says.

    Args:
        r0: The spectral radius of F V⁻¹.
        jacobian: That of the infected equations, taken from the model without any split.
        rates: The sizes of the rates that were added up in it, which bound its rounding.
    """
    growth = spectrum(np.nan_to_num(jacobian)).real.max()
    disagrees = abs(growth) > _NO_GROWTH * rates.max() and (growth > 0) != (r0 > 1)
    if abs(r0 - 1) > AT_THRESHOLD and disagrees:
        raise NoR0(
            f"R0 comes to {r0:.6g}, but a few cases {'grow' if growth > 0 else 'die out'} at the "
            f"rate {abs(growth):.3g}, so it cannot be right. F and V may be too badly scaled for "
            "floating point: give the infected compartments in units of similar size.",
            "no-r0",
        )


def meets_conditions(F: Array, V: Array) -> Array:
    """For stacks of F and V, whether each pair would surely pass `checked_matrices`."""
    unit = np.eye(F.shape[-1])
    signs = np.isfinite(F + V) & (F >= 0) & (V * (1 - unit) <= ROUNDING * F)
    valid = signs.all(axis=(-2, -1))
    # If V x = 1 has a positive solution, no eigenvalue of V has a real part below 1/max(x).
    stays = solve_each(V, np.ones(V.shape[:-1]))
    is_brief = stays.max(axis=-1) * np.abs(V).sum(axis=-1).max(axis=-1) < 1 / _SURE_DECAY
    return valid & (stays > 0).all(axis=-1) & is_brief


def next_generation_matrix(F: Array, V: Array) -> Array:
    """K = F V⁻¹, for one pair of matrices or for stacks of them."""
    return np.linalg.solve(V.mT, F.mT).mT


def rows_of(infected: Sequence[str], compartments: Sequence[str]) -> list[int]:
    """The rows of F and V that belong to `compartments`, or all of them if none is named."""
    return [i for i, name in enumerate(infected) if name in compartments or not compartments]


def reproduction_number(F: Array, V: Array, rows: Sequence[int]) -> Any:
    """The type-reproduction number of the infected compartments `rows`, which is R0 if all.

    With a for those compartments, b for the others and ρ for the spectral radius, it is

        T = ρ(K_aa + K_ab (I - K_bb)⁻¹ K_ba).

    It is infinite if ρ(K_bb) ≥ 1, since the others then sustain the infection by themselves.
    Stacks of F and V give an array.
    """
    others = [i for i in range(F.shape[-1]) if i not in rows]
    if not others:
        return spectral_radius(np.linalg.solve(V, F))
    order, a = [*rows, *others], len(rows)
    K = next_generation_matrix(F, V).take(order, axis=-2).take(order, axis=-1)
    reservoir = spectral_radius(K[..., a:, a:]) >= 1
    around = np.where(reservoir[..., None, None], 0, K[..., a:, a:])
    back = np.linalg.solve(np.eye(len(others)) - around, K[..., a:, :a])
    number = spectral_radius(K[..., :a, :a] + K[..., :a, a:] @ back)
    return np.where(reservoir, np.inf, number)
