"""The disease-free state, at which R0 is taken.

Unless the file gives it, it is the limit of the run that starts from the initial values with nobody
infected. That run keeps every conserved total, and picks one state where there are several.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import Notice
from ..expressions.codegen import Array
from ..model import Model, ode_of, spec_of
from ..model.kinds import Kind, kind_of
from ..structure.populations import Population
from ..structure.structure import structure_of
from .cycle import disease_free_cycle
from .linearisation import NoR0
from .settling import DiseaseFree, Settling, nonstationary, repels, starting_point


def disease_free_start(model: Model) -> DiseaseFree:
    """The state at which R0 is taken: if the model is seasonal, that at the start of its cycle."""
    if kind_of(model) is not Kind.SEASONAL:
        return disease_free(model)
    cycle = disease_free_cycle(model)
    return DiseaseFree(cycle.start, oscillating=cycle.oscillating, time=float(cycle.edges[0]))


def settling_of(model: Model) -> Settling:
    """The problem whose solution is the model's disease-free state."""
    return Settling(model, *starting_point(model), disease_free(model).unbounded)


@functools.lru_cache(maxsize=256)
def disease_free(model: Model) -> DiseaseFree:
    """The disease-free state with time frozen at 0, or a `NoR0` if there is none.

    A seasonal model has a cycle in its place, which `periodic.disease_free_cycle` finds.
    """
    settling = Settling.starting(model)
    result = dataclasses.replace(settling.run(), unbounded=tuple(settling.unbounded))
    if (result.state < 0).any():
        name = spec_of(model).system.states[int(result.state.argmin())]
        raise NoR0(
            f"there is no disease-free state: without infection {name} would be negative "
            f"({result.state.min():.6g}). Check its equation and the values in it.",
            "no-disease-free-state",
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
        inflows: Any = graph.links[:, group.members].any(axis=1)
        inflows[group.members] = False
        if not inflows.any() and {*graph.births}.isdisjoint(group.members):
            yield group


def has_gained(before: Any, after: Any) -> Any:
    """Whether a total of hosts has grown by more than 1 %, or which of an array of them have."""
    return (after > 1.01 * before) & (before > 0)


def _out_of_reach(model: Model, state: Array) -> str | None:
    """Why the initial hosts cannot get to `state`, if it holds more of them and none are born."""
    names = spec_of(model).system.states
    for group in hosts_without_births(model):
        before, after = group.total(ode_of(model).y0), group.total(state)
        if has_gained(before, after):
            members = " + ".join(names[i] for i in group.members[:8])
            members += " + ..." * (len(group.members) > 8)
            return f"has {members} = {after:.6g}, but they start at {before:.6g} and nobody is born"
    return None


def _given_state_warnings(model: Model, found: DiseaseFree) -> list[Notice]:
    """Warnings if the state in [disease_free] is not at rest, or is unstable."""
    state, structure = found.state, structure_of(model)
    if moving := [
        x for x in nonstationary(model, state) if structure.index[x] not in found.unbounded
    ]:
        message = (
            f"the state in [disease_free] is not an equilibrium: {', '.join(moving)} changes "
            "there. R0 is taken at it all the same, and need not be a threshold."
        )
        return [Notice("no-disease-free-state", message)]
    present = [
        i
        for i in np.flatnonzero(state).tolist()
        if i not in (*structure.accumulators, *found.unbounded)
    ]
    if repels(structure.ode, state, present, structure.scale):
        message = (
            "the state in [disease_free] is unstable even without infection, which breaks "
            "condition A5 of van den Driessche and Watmough. R0 below 1 does not make it stable."
        )
        return [Notice("unstable-disease-free-state", message)]
    return []
