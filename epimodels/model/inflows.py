"""``incidence(X)`` and ``infections(X)``, written out as rates from the model's flows."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..errors import ModelError, quoted
from ..expressions.parser import parse
from ..expressions.tree import FUNCTIONS, Call, Node, map_children, to_text, total
from . import validation
from .model import Model, spec_of
from .statements import RATES
from .structure import require_infected, structure_of


def read_output(model: Model, text: str) -> Node:
    """An output, with the rate in place of each ``incidence(X)`` and ``infections(X)``."""
    return with_inflows(model, parse_output(model, text))


def parse_output(model: Model, text: str, doubts: list[str] | None = None) -> Node:
    """An expression in the model's names, the time, ``incidence(X)`` and ``infections(X)``.

    `doubts` is as in `parse`.
    """
    spec, functions = spec_of(model), {**FUNCTIONS, **dict.fromkeys(RATES, (1, 1))}
    node = parse(
        validation.text(text),
        spec.declared,
        functions=functions,
        decimal=spec.decimal,
        doubts=doubts,
    )
    validation.measure(node, {})
    return node


def with_inflows(model: Model, node: Node) -> Node:
    """The tree with the rate in place of each ``incidence(X)`` and ``infections(X)``."""
    if isinstance(node, Call) and node.function in RATES:
        return inflow(model, node)
    return map_children(node, lambda child: with_inflows(model, child))


def inflow(model: Model, call: Call) -> Node:
    """The rate of all inflow to a compartment, or that of its new infections alone."""
    name, function = to_text(call.arguments[0]), call.function
    if name not in model.compartments:
        raise ModelError(
            f"{function} takes one compartment, and {quoted(name)} is none. Write, for "
            f"instance, rho*{function}(I) or {function}(A) + {function}(I)."
        )
    structure = structure_of(model)
    flows = [x for x in structure.flows if name == x.target or name in x.counters]
    if function == "infections":
        infected = require_infected(model)
        if name in structure.new_infections:
            return structure.new_infections[name]
        flows = [x for x in flows if x.target in infected and x.source not in infected]
        if name in infected or not flows:
            entered = " or ".join(f"infections({x})" for x in structure.new_infections)
            raise ModelError(
                f"no new infections enter {name}. Write incidence({name}) for all that enters it"
                f"{f', or {entered}' * bool(entered)}."
            )
    if not flows:
        raise ModelError(
            f"nothing flows into {name}. Name the compartment that the new cases enter."
        )
    return total(x.rate for x in flows)


def movers(model: Model, name: str) -> list[str]:
    """The compartments from which people enter `name` who are cases already, beside new ones.

    If new infections enter `name`, these are all its infected sources. Otherwise they are the
    sources at the same stage, as is I2 for I1 in two towns with E1 → I1 and E2 → I2. Such a source
    is as many steps from infection as `name` is, and is not fed by what feeds `name`.
    """
    structure, names = structure_of(model), list(model.compartments)
    links, target = structure.running(True).links, structure.index[name]
    sources = np.flatnonzero(links[:, target])
    if not model.infected:  # Then only a flow both ways shows that people move.
        return [names[i] for i in sources if links[target, i] and len(sources) > 1]
    sources = sources[np.isin(sources, structure.infected) == (name in model.infected)]
    if name not in structure.new_infections:
        entries = [structure.index[x] for x in structure.new_infections]
        steps = dijkstra(links, indices=entries, unweighted=True, min_only=True)
        feeders = links[:, target] & (steps < steps[target])
        is_peer = (steps == steps[target]) & ~links[feeders].any(axis=0) & feeders.any()
        sources = sources[is_peer[sources]]
    return [names[i] for i in sources]
