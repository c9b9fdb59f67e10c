"""States drawn from a region that inequalities describe, or from one of its faces.

A state is first drawn over many orders of magnitude. Each bound that it breaks is then met by
multiplying the compartments that help by a factor t, and dividing those that harm by t. That keeps
them positive, reaches the corners, and also serves a region without volume, such as S + I = N.
"""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..core.expressions.codegen import Array, Program
from ..core.expressions.derivative import Jacobian, jacobian
from ..core.expressions.rounding import NOT_ZERO
from ..core.expressions.tree import Name, Node, add, number, product
from ..core.model import Model, ode_of, spec_of
from ..core.model.spec import System
from .search import EquilibriumProblem

_SWEEPS = 40
_ROUNDING = 1e-12  # of its terms, by which a bound may fail through the rounding of many sweeps
_CANCELLED = 1e-14  # of its terms, for what rounding leaves of a sum that is 0


@functools.lru_cache(maxsize=256)
def gradient_of(program: Program) -> Jacobian:
    return jacobian(program, program.states)


class Bound(NamedTuple):
    """The condition that the one output of `program` is at least 0, or is 0."""

    program: Program
    inputs: Sequence[float]
    is_equality: bool = False

    def linearised(self, states: Array) -> tuple[Array, Array]:
        """The output at some states, as columns, and its derivatives in their logarithms."""
        times = np.zeros(states.shape[1])
        slopes = gradient_of(self.program).over(times, states, self.inputs)[:, 0].T
        return self.program.over(times, states, self.inputs)[0], np.nan_to_num(slopes * states)

    def margin(self, states: Array) -> Array:
        """The output as a share of the terms that make it up."""
        values, slopes = self.linearised(states)
        return values / (np.abs(slopes).sum(axis=0) + np.abs(values) + NOT_ZERO)

    def holds(self, states: Array) -> Array:
        margin = self.margin(states)
        return (-np.abs(margin) if self.is_equality else margin) >= -_ROUNDING


def held_totals(model: Model) -> list[Node]:
    """For each conserved total, its difference from its initial value."""
    problem, entries = EquilibriumProblem(model), spec_of(model).compartments
    return [
        add(
            (1, product(number(float(f"{w:.15g}")), add([(1, Name(x)), (-1, entries[x].value)])))
            for x, w in zip(problem.names, law, strict=True)
            if w
        )
        for law in problem.laws
    ]


@functools.lru_cache(maxsize=256)
def _program(system: System, node: Node) -> Program:
    return system.program([node])


def total_bounds(model: Model) -> list[Bound]:
    """That each conserved total has its initial value."""
    system, p, _ = ode_of(model)
    return [Bound(_program(system, node), p, True) for node in held_totals(model)]


def draw_states(
    bounds: Sequence[Bound],
    references: Sequence[Array],
    count: int,
    random: np.random.Generator,
    zero: Collection[int] = (),
    decades: tuple[float, float] = (-4, 1.5),
) -> Array:
    """Up to `count` states that meet the bounds, as columns.

    Args:
        bounds: The region.
        references: Positive states, around which the draws are spread.
        count: How many to draw. Those that cannot be brought into the region are left out.
        random: The generator.
        zero: The compartments that are to be 0. The others are positive, unless a bound says no.
        decades: How far below and above a reference a compartment may be drawn.
    """
    centres = np.array(references).T[:, random.integers(len(references), size=count)]
    spread = random.choice([0.01, 0.2, 1.0, 1.0], count)
    states = centres * 10 ** (spread * random.uniform(*decades, centres.shape))
    states[list(zero)] = 0
    with np.errstate(all="ignore"):
        for sweep in range(_SWEEPS):
            is_done = True
            for bound in bounds:
                if (broken := ~bound.holds(states)).any():
                    is_done = False
                    beyond = 0 if bound.is_equality or sweep > 5 else 4.0**-sweep
                    extra = 1 + beyond * 10 ** random.uniform(-4, 0.7, broken.sum())
                    states[:, broken] = _moved(bound, states[:, broken], extra)
            if is_done:
                break
        return states[:, inside(bounds, states)]


def inside(bounds: Sequence[Bound], states: Array) -> Array:
    """Which of the states, as columns, meet all the bounds."""
    with np.errstate(all="ignore"):
        return np.all([np.isfinite(states).all(axis=0), *(x.holds(states) for x in bounds)], axis=0)


def _moved(bound: Bound, states: Array, extra: Array) -> Array:
    """The states moved to where the bound would be 0 if it were linear, and on by `extra`."""
    values, slopes = bound.linearised(states)
    up, down = np.maximum(slopes, 0).sum(axis=0), np.maximum(-slopes, 0).sum(axis=0)
    rest = values - up + down  # The output is rest + up*t - down/t.
    rest = np.where(np.abs(rest) < _CANCELLED * (up + down), 0, rest)
    root = np.sqrt(rest**2 + 4 * up * down)
    factor = np.where(rest > 0, 2 * down / (root + rest), (root - rest) / (2 * up))
    is_empty = (rest == 0) & (up * down == 0)  # as in z <= 0
    factor = np.where(np.isfinite(factor) & (factor > 0), factor, np.where(values < 0, 10, 0.1))
    return np.where(is_empty & (slopes != 0), 0, states * (factor * extra) ** np.sign(slopes))
