"""How the package reads a model, written as the table that a certificate states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.expressions.symbolic import exact
from ..core.expressions.tree import Node, substitute, to_text
from ..core.model import Model, spec_of
from ..core.structure.structure import structure_of


def reading_of(printed: Model, varied: Model) -> dict[str, Any]:
    """The reading of a model. `varied` is the same one, as `theorem_of` readies it."""
    structure, spec = structure_of(varied), spec_of(varied)
    names = spec.system.states
    kept = [i for i in range(len(names)) if i not in structure.counters]
    totals = [
        {
            names[i]: [int(x) for x in exact(w).as_numer_denom()]
            for i, w in zip(kept, law, strict=True)
            if w
        }
        for law in structure.held_totals(kept)
    ]
    starts = {x: y.value for x, y in spec.compartments.items()}
    declared = spec_of(printed).compartments
    return {
        "new_infections": texts_of(varied, structure.new_infections if spec.infected else {}),
        "totals": totals,
        "counters": sorted(names[i] for i in structure.counters),
        "initial": texts_of(varied, {x: y for x, y in starts.items() if y != declared[x].value}),
    }


def texts_of(model: Model, nodes: Mapping[str, Node]) -> dict[str, str]:
    """Trees as text without definitions or derived parameters, which another spelling may lack."""
    spec, written = spec_of(model), dict[str, Node]()
    for name, node in (spec.derived | dict(spec.system.definitions)).items():
        written[name] = substitute(node, written)
    return {name: to_text(substitute(node, written)) for name, node in sorted(nodes.items())}
