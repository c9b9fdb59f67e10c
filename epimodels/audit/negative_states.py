"""The warning that a compartment can be driven below zero.

No compartment goes negative if each has a rate of at least 0 wherever it is empty and no other is
negative. That is tried at random states, so the lack of a warning proves nothing. It catches a slip
such as S' = A - β S I - γ I, where S still loses γ I at S = 0.
"""

import contextlib

import numpy as np

from ..core.errors import ModelError, Notice, SolverError
from ..core.expressions.codegen import Array
from ..core.model import Model, ode_of, spec_of
from ..core.reproduction.disease_free import disease_free
from ..core.solvers.breakpoints import breakpoints
from ..core.structure.structure import structure_of
from ..theorems.tolerances import ROUNDING

_SAMPLES = 200
_HORIZON = 3650.0  # pulses are looked for up to this time
_FULL = 1 - 1e-9  # of a conserved total, so that rounding does not make N - S - I negative
_SOME = 1e-3  # the size at which a population is tried if it has none of its own


def negative_states(model: Model) -> list[Notice]:
    """A warning for each compartment that still loses when it is empty.

    States are sampled with no population above its initial or disease-free total, since a
    term such as ``omega*(N - S - I)`` means nothing beyond that. Nor does a state in which new
    infections are negative, as ``beta*(N - I)*I`` is with more infected than there are in all.
    """
    structure, random = structure_of(model), np.random.default_rng(0)
    states, times = _sample_states(model, random), _sample_times(model, random)
    (system, p, y0), found = structure.ode, []
    incidence = system.program(structure.new_infections.values())
    weights = np.zeros((len(structure.populations), len(states)))
    for row, group in zip(weights, structure.populations, strict=True):
        row[group.members] = group.weights if group.closed and len(group.members) > 1 else 0
    totals = weights @ states

    def emptied(i: int, wanted: list[int]) -> Array:
        """Some rows of the states, with compartment i empty and each conserved total kept."""
        rows = states[wanted] * np.not_equal(wanted, i)[:, None]
        for group in np.flatnonzero(weights[:, i]):
            others = np.where(np.arange(len(states)) == i, 0, weights[group])
            rows[others[wanted] != 0] *= totals[group] / (others @ states)
        return rows

    for name, i in structure.index.items():
        equation, read, used = system.program([system.equations[name]]).narrowed()
        rates = equation.over(times, emptied(i, read), [p[k] for k in used])[0]
        if incidence.outputs and (rates < 0).any():
            new = incidence.over(times, emptied(i, [*range(len(states))]), p)
            rates = np.where((new < 0).any(axis=0), 0, rates)
        if y0[i] < 0:
            found.append(f"{name} starts below zero, at {y0[i]:.6g}.")
        elif (rates < -ROUNDING * np.nanmax(np.abs(rates), initial=0)).any():
            found.append(f"{name} can be driven below zero: it still loses when it is empty.")
    return [Notice("negative-state", message) for message in found]


def _sample_states(model: Model, random: np.random.Generator) -> Array:
    """Random states, as columns, in which no population is above its natural total."""
    structure, sizes = structure_of(model), [np.abs(ode_of(model).y0)]
    with contextlib.suppress(ModelError, SolverError):
        sizes.append(disease_free(model).state)
    states = np.zeros((len(structure.index), _SAMPLES))
    for group in structure.populations:
        natural = sizes[:1] if group.closed else sizes
        total = max(group.weights @ size[group.members] for size in natural)
        shares = 10 ** random.uniform(-6, 0, (len(group.members), _SAMPLES))
        filled = _FULL if group.closed else random.random(_SAMPLES) ** 3
        states[group.members] = (total or _SOME) * filled * shares / (group.weights @ shares)
    return states


def _sample_times(model: Model, random: np.random.Generator) -> Array:
    """A time for each sample state, spread over the stretches between breakpoints."""
    system, horizon = spec_of(model).system, model.period or _HORIZON
    edges = np.zeros(2)
    with contextlib.suppress(ModelError):
        edges = breakpoints(system, ode_of(model).p, horizon)
    # Without a switch or a period, nothing says that the equations are meant far from time 0.
    if len(edges) == 2 and model.period is None:
        return np.zeros(_SAMPLES)
    cells = random.integers(min(len(edges) - 1, 40), size=_SAMPLES)
    return edges[cells] + random.random(_SAMPLES) * np.diff(edges)[cells]
