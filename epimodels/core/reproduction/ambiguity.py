"""Warnings for equations that can be read in two ways, with a different R0 in each.

Each other reading is put into the tables ``[populations]`` and ``[new_infections]``, and R0 is
computed from those. So the lines that a warning quotes do give the value that it states.
"""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, Notice, SolverError
from ..expressions.codegen import Array
from ..expressions.tree import ZERO, Node, to_text
from ..model import Model, spec_of, with_reading
from ..model.spec import Members
from ..structure.structure import Structure, structure_of, structure_with

_MOST_SINGLY = 4  # doubts; more are only reversed all together


class Outcome(NamedTuple):
    """R0 in one reading, and the disease-free state at which it is taken."""

    r0: float
    state: Array


class Other(NamedTuple):
    """Another reading of a model, as the same model with both tables filled in."""

    model: Model
    outcome: Outcome


def other_readings(model: Model, compute: Callable[[Model], Outcome]) -> Iterator[Other]:
    """The readings that the file leaves open, and that have an R0."""
    for other in open_readings(model):
        with contextlib.suppress(ModelError, SolverError):
            yield Other(other, compute(other))


def open_readings(model: Model) -> Iterator[Model]:
    """The model with both tables filled in, in each other way that its file leaves open."""
    spec, ours = spec_of(model), structure_of(model)
    doubts = ours.network.decomposition.doubts
    if spec.populations and spec.new_infections:
        return
    choices = [frozenset([x]) for x in doubts if len(doubts) <= _MOST_SINGLY]
    choices += [frozenset(doubts)] * (len(doubts) > 1)
    tables = [(x.hosts, x.new_infections) for x in (structure_with(model, y) for y in choices)]
    if joined := _with_shared_sinks(ours):
        tables.append((joined, ours.new_infections))
    for hosts, new in tables:
        if new != ours.new_infections or (not spec.populations and hosts != ours.hosts):
            populations = spec.populations or {x: Members(names) for x, names in hosts.items()}
            yield with_reading(model, populations, new or {model.infected[0]: ZERO})


def _with_shared_sinks(structure: Structure) -> dict[str, tuple[str, ...]]:
    """The populations if those who start in a sink that several of them share are hosts too."""
    graph, names = structure.network.whole_graph, structure.ode.system.states
    sinks = [i for i in graph.shared_sinks if structure.ode.y0[i]]
    if not sinks:
        return {}
    feeding = {names[i] for i in np.flatnonzero(graph.reaches[:, sinks].any(axis=1))}
    apart = {x: members for x, members in structure.hosts.items() if feeding.isdisjoint(members)}
    feeding.update(*(members for x, members in structure.hosts.items() if x not in apart))
    return {"hosts": tuple(name for name in names if name in feeding), **apart}


def ambiguities(model: Model, ours: Outcome, compute: Callable[[Model], Outcome]) -> list[Notice]:
    """A warning for the other reading of each kind whose R0 is furthest from `ours`."""
    found: dict[str, Notice] = {}
    others = [x for x in other_readings(model, compute) if not _agree(x.outcome.r0, ours.r0)]
    for other in sorted(others, key=lambda x: -abs(x.outcome.r0 - ours.r0)):
        same_hosts = np.allclose(other.outcome.state, ours.state, rtol=1e-8, atol=0)
        code = "ambiguous-split" if same_hosts else "ambiguous-population"
        found.setdefault(code, Notice(code, _message(model, ours, other, same_hosts)))
    return list(found.values())


def _agree(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-7)


def _message(model: Model, ours: Outcome, other: Other, same_hosts: bool) -> str:
    structure, theirs = structure_of(model), structure_of(other.model)
    is_split = structure.new_infections != theirs.new_infections
    if same_hosts:
        new = [x.new_infections for x in (structure, theirs)]
        names = [x for x in model.infected if new[0].get(x) != new[1].get(x)]
        question = f"what is a new infection into {_some(names)}"
    else:
        homes = [{x: y for y in z.hosts.values() for x in y} for z in (structure, theirs)]
        names = [x for x in model.compartments if (x in homes[0]) != (x in homes[1])]
        names = names or [x for x in model.compartments if homes[0].get(x) != homes[1].get(x)]
        question = f"who is a host, and whether that takes in {_some(names or model.infected)}"
    values = (ours.r0, other.outcome.r0)
    digits = next(n for n in range(4, 10) if len({f"{x:.{n}g}" for x in values}) > 1)
    taken, left = (f"{value:.{digits}g}" for value in values)
    kept, changed = (settling_lines(x, not same_hosts, is_split) for x in (structure, theirs))
    return (
        f"the equations allow two readings of {question}. R0 is {taken} in the one that was "
        f"taken, and {left} in the other. To keep {taken}, add these lines to the model file:\n"
        f"{kept}\nFor {left}, add these instead:\n{changed}"
    )


def _some(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def settling_lines(structure: Structure, populations: bool, new_infections: bool) -> str:
    """The lines of a model file that state a reading, each indented."""
    lines = []
    if populations:
        hosts = {label: list(names) for label, names in structure.hosts.items()}
        lines += _table("populations", hosts)
    if new_infections:
        new: Mapping[str, Node] = structure.new_infections or {structure.model.infected[0]: ZERO}
        lines += _table("new_infections", {name: to_text(node) for name, node in new.items()})
    return "\n".join(f"    {line}" for line in lines)


def _table(title: str, entries: Mapping[str, object]) -> list[str]:
    def written(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    keys = [x if re.fullmatch(r"[\w-]+", x, re.ASCII) else written(x) for x in entries]
    lines = [f"{key} = {written(value)}" for key, value in zip(keys, entries.values(), strict=True)]
    return [f"[{title}]", *lines]
