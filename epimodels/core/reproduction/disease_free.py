"""The disease-free state, at which R0 is taken, and the checks that it has to pass.

`settling` finds it as the limit of the system without infection. The compartments that the file
gives in ``[disease_free]`` are held at their values meanwhile. A state that was found is refused if
it is negative, or if it has more hosts than the start in a population where nobody is born. A state
that the file gives is the author's choice, so it is used with a warning if it has too many hosts,
is not at rest or is unstable.

A seasonal model has a `cycle` in its place. `disease_free_start` takes a model of any kind.

>>> sir = Model({"S": 70, "I": 10, "R": 20}, equations={"S": "-S*I", "I": "S*I - I", "R": "I"},
...             infected=["I"])
>>> disease_free_start(sir).state.tolist()
[100.0, 0.0, 0.0]
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from ..errors import Notice
from ..expressions.codegen import Array
from ..model import Model, ode_of, spec_of
from ..model.kinds import Kind, kind_of
from ..structure.populations import Population
from ..structure.structure import structure_of
from .cycle import disease_free_cycle
from .linearisation import NoR0, no_disease_free_state
from .settling import DiseaseFree, Settling, nonstationary, repels

_GAIN = 1.01
"""Hosts have gained if their total has grown by this factor. It leaves room for a state that was
typed to three digits."""


def disease_free_start(model: Model) -> DiseaseFree:
    """The state at which R0 is taken: if the model is seasonal, that at the start of its cycle."""
    if kind_of(model) is not Kind.SEASONAL:
        return disease_free(model)
    cycle = disease_free_cycle(model)
    return DiseaseFree(cycle.start, cycle.oscillating, time=float(cycle.edges[0]))


@functools.lru_cache(maxsize=256)
def disease_free(model: Model) -> DiseaseFree:
    """The disease-free state with time frozen at 0, or a `NoR0` if there is none."""
    result = Settling.starting(model).run()
    if (result.state < 0).any():
        name = spec_of(model).system.states[int(result.state.argmin())]
        raise no_disease_free_state(
            f"without infection {name} would be negative ({result.state.min():.6g}). Check its "
            "equation and the values in it."
        )
    excess = _out_of_reach(model, result.state)
    if spec_of(model).disease_free is None:
        if excess:
            message = f"the disease-free state that was found {excess}. Give it in [disease_free]."
            raise NoR0(message, "no-disease-free-state")
        return result
    notices = _given_state_warnings(model, result)
    if excess:
        message = f"the state in [disease_free] {excess}. R0 is taken at it all the same."
        notices.append(Notice("unreachable-disease-free-state", message))
    return dataclasses.replace(result, warnings=tuple(notices))


def hosts_without_births(model: Model) -> Iterator[Population]:
    """The populations of hosts that nobody enters."""
    structure = structure_of(model)
    graph = structure.network.whole_graph
    for group in (x for x in structure.populations if x.are_hosts):
        inflows = np.any(graph.links[:, group.members], axis=1)
        inflows[group.members] = False
        if not inflows.any() and {*graph.births}.isdisjoint(group.members):
            yield group


def has_gained(before: Array | float, after: Array | float) -> Array:
    """Whether a total of hosts has grown by more than 1 %, or which of an array of them have."""
    return np.asarray((after > _GAIN * before) & (before > 0))


def _out_of_reach(model: Model, state: Array) -> str | None:
    """Why the initial hosts cannot get to `state`, if it holds more of them and none are born."""
    names = spec_of(model).system.states
    for group in hosts_without_births(model):
        before, after = group.total(ode_of(model).y0), group.total(state)
        if has_gained(before, after):
            shown = [names[i] for i in group.members]
            members = " + ".join(shown if len(shown) <= 8 else [*shown[:8], "..."])
            return f"has {members} = {after:.6g}, but they start at {before:.6g} and nobody is born"
    return None


def _given_state_warnings(model: Model, found: DiseaseFree) -> list[Notice]:
    """Warnings if the state in [disease_free] is not at rest, or is unstable."""
    state, structure = found.state, structure_of(model)
    unsteady = nonstationary(model, state)
    if moving := [x for x in unsteady if structure.index[x] not in found.unbounded]:
        message = (
            f"the state in [disease_free] is not an equilibrium: {', '.join(moving)} changes "
            "there. R0 is taken at it all the same, and need not be a threshold."
        )
        return [Notice("no-disease-free-state", message)]
    apart = {*structure.accumulators, *found.unbounded}
    present = [i for i in np.flatnonzero(state).tolist() if i not in apart]
    if repels(structure.ode, state, present, structure.scale):
        message = (
            "the state in [disease_free] is unstable even without infection, which breaks "
            "condition A5 of van den Driessche and Watmough. R0 below 1 does not make it stable."
        )
        return [Notice("unstable-disease-free-state", message)]
    return []
