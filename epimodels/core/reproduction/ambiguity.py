"""Warnings for equations that can be read in two ways, with a different R0 in each.

Take I' = ... - 0.3 I and W' = 0.2 I - .... Two thirds of the cases may move on to a stage W, or all
of them may shed a virus W. In the second reading 0.2 I is a new infection, and R0 is another
number. Wherever the structure had to guess, it has recorded a doubt. Here each is decided the other
way.

Each other reading is put into the tables ``[populations]`` and ``[new_infections]``, and R0 is
computed from those. So the lines that a warning quotes do give the value that it states.
"""

import contextlib
import functools
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, Notice
from ..expressions.codegen import Array
from ..expressions.polynomials import same
from ..expressions.tree import (
    ZERO,
    Name,
    Node,
    Number,
    Power,
    map_children,
    number,
    substitute,
    to_text,
)
from ..model import Model, spec_of, with_reading, with_tables
from ..model.spec import Members
from ..structure.pairing import Doubt
from ..structure.structure import Structure, structure_of, structure_with

_MOST_SINGLY = 4
"""If there are more doubts than this, they are only reversed all together."""
_MOST_REMOTE = 12
"""Before a claim is said to fail, as many as this are reversed singly."""
SAME_R0, _SAME_STATE = 1e-7, 1e-8
"""Two readings agree within these shares, which are above the errors of finding R0 and its
state."""

Tables = Mapping[str, Mapping[str, object]]
"""Some entries of a model file, by the titles of their tables."""


class Outcome(NamedTuple):
    """A model in one reading, its R0, and the disease-free state at which that is taken."""

    model: Model
    r0: float
    state: Array


def open_readings(model: Model, remote: bool = False) -> Iterator[Model]:
    """The model with both tables filled in, in each other way that its file leaves open.

    With `remote`, also in the ways that nothing in it suggests, and with doubts reversed in pairs.
    """
    spec, ours = spec_of(model), structure_of(model)
    if spec.populations and spec.new_infections:
        return
    near = [x for x in ours.network.decomposition.doubts if not x.is_remote]
    doubts = ours.network.decomposition.doubts if remote else near
    is_few = len(doubts) <= _MOST_SINGLY
    groups: list[Iterable[Doubt]] = [[x] for x in doubts[:_MOST_REMOTE] if is_few or remote]
    groups += itertools.combinations(doubts, 2) if is_few and remote else ()
    groups += [near, {*doubts} - {*near}, doubts]
    choices = dict.fromkeys(frozenset(x) for x in groups if x)
    tables = [(x.hosts, x.new_infections) for x in (structure_with(model, y) for y in choices)]
    if joined := _with_shared_sinks(ours):
        tables.append((joined, ours.new_infections))
    if (typed := ours.network.typed_infections) and typed.is_suggested:
        tables.append((ours.hosts, typed.terms))
    # With the susceptibles left out, one number may hold both an infection and a move.
    inflows = (x.rate for x in ours.flows if x.source is None and x.target in model.infected)
    is_left_out = any(c < 0 for x in inflows for c in ours.network.terms.of(x).values())
    if is_left_out and len(model.infected) > 1 and (named := with_numbers_named(model)):
        tables.append((ours.hosts, named))
    for hosts, new in tables:
        if new != ours.new_infections or (not spec.populations and hosts != ours.hosts):
            populations = spec.populations or {x: Members(names) for x, names in hosts.items()}
            yield with_reading(model, populations, new or {model.infected[0]: ZERO})


@functools.lru_cache(maxsize=64)
def with_numbers_named(model: Model) -> Mapping[str, Node]:
    """The new infections if each number in the equations had a name, and so joined no sum.

    There are none if they would be ours, or if the file leaves nothing to be read.
    """
    spec, system, names = spec_of(model), spec_of(model).system, dict[Node, str]()
    fresh = spec.unused_names("k")

    def named(node: Node) -> Node:
        if isinstance(node, Number) and node.value not in (0, 1):
            return Name(names.setdefault(number(node.value), next(fresh)))
        if isinstance(node, Power):
            return Power(named(node.base), node.exponent)
        return map_children(node, named)

    if spec.new_infections is not None or system.flows is not None:
        return {}
    tables = {
        title: {name: to_text(named(node)) for name, node in table.items()}
        for title, table in (("equations", system.equations), ("definitions", system.definitions))
    }
    if not (numbers := {name: node for node, name in names.items()}):
        return {}
    tables["parameters"] = {name: to_text(node) for name, node in numbers.items()}
    with contextlib.suppress(ModelError):
        found = structure_of(with_tables(model, tables)).new_infections
        new = {name: substitute(node, numbers) for name, node in found.items()}
        ours, of = structure_of(model).new_infections, structure_of(model).network.terms.of
        if not all(same(of(new.get(x, ZERO)), of(ours.get(x, ZERO))) for x in model.infected):
            return new
    return {}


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


def ambiguities(ours: Outcome, others: Iterable[Outcome]) -> list[Notice]:
    """A warning for the other reading of each kind whose R0 is furthest from `ours`."""
    found: dict[str, Notice] = {}
    differing = [x for x in others if not math.isclose(x.r0, ours.r0, rel_tol=SAME_R0)]
    for other in sorted(differing, key=lambda x: -abs(x.r0 - ours.r0)):
        same_hosts = np.allclose(other.state, ours.state, rtol=_SAME_STATE, atol=0)
        code = "ambiguous-split" if same_hosts else "ambiguous-population"
        found.setdefault(code, Notice(code, _message(ours, other, same_hosts)))
    return list(found.values())


def question(ours: Structure, theirs: Structure, same_hosts: bool) -> str:
    """What two readings disagree on."""
    model = ours.model
    if same_hosts:
        new = [x.new_infections for x in (ours, theirs)]
        names = [x for x in model.infected if new[0].get(x) != new[1].get(x)]
        return f"what is a new infection into {_some(names)}"
    homes = [{x: y for y in z.hosts.values() for x in y} for z in (ours, theirs)]
    names = [x for x in model.compartments if (x in homes[0]) != (x in homes[1])]
    names = names or [x for x in model.compartments if homes[0].get(x) != homes[1].get(x)]
    return f"who is a host, and whether that takes in {_some(names or model.infected)}"


def _message(ours: Outcome, other: Outcome, same_hosts: bool) -> str:
    both = structure, theirs = structure_of(ours.model), structure_of(other.model)
    is_split = structure.new_infections != theirs.new_infections
    values = (ours.r0, other.r0)
    digits = next(n for n in range(4, 10) if len({f"{x:.{n}g}" for x in values}) > 1)
    taken, left = (f"{value:.{digits}g}" for value in values)
    kept, changed = (lines_of(tables_of(x, not same_hosts, is_split)) for x in both)
    return (
        f"the equations allow two readings of {question(structure, theirs, same_hosts)}. R0 is "
        f"{taken} in the one that was taken, and {left} in the other. To keep {taken}, add these "
        f"lines to the model file:\n{kept}\nFor {left}, add these instead:\n{changed}"
    )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def tables_of(structure: Structure, populations: bool, new_infections: bool) -> Tables:
    """The tables of a model file that state a reading."""
    tables: dict[str, Mapping[str, object]] = {}
    if populations:
        tables["populations"] = {label: list(names) for label, names in structure.hosts.items()}
    if new_infections:
        new: Mapping[str, Node] = structure.new_infections or {structure.model.infected[0]: ZERO}
        tables["new_infections"] = {name: to_text(node) for name, node in new.items()}
    return tables


def lines_of(tables: Tables) -> str:
    """The tables as lines of a model file, each indented."""

    def written(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = []
    for title, entries in tables.items():
        lines.append(f"[{title}]")
        for name, value in entries.items():
            key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else written(name)
            lines.append(f"{key} = {written(value)}")
    return "\n".join(f"    {line}" for line in lines)
