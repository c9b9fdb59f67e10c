"""``incidence(X)`` and ``infections(X)``, written out as rates from the model's flows."""

from __future__ import annotations

from ..errors import ModelError, quoted
from ..expressions.parser import parse
from ..expressions.tree import FUNCTIONS, Call, Node, map_children, to_text, total
from ..model import validation
from ..model.extent import measure
from ..model.model import Model, spec_of
from ..model.quantities import RATES
from .structure import require_infected, structure_of


def read_output(model: Model, text: str) -> Node:
    """An output, with the rate in place of each ``incidence(X)`` and ``infections(X)``."""
    return with_inflows(model, parse_output(model, text))


def parse_output(model: Model, text: str, doubts: list[str] | None = None) -> Node:
    """An expression in the model's names, the time, ``incidence(X)`` and ``infections(X)``.

    `doubts` is as in `parse`.
    """
    spec, functions = spec_of(model), {**FUNCTIONS, **dict.fromkeys(RATES, (1, 1))}
    text = validation.text(text)
    node = parse(text, spec.declared, functions=functions, decimal=spec.decimal, doubts=doubts)
    measure(node, {})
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
            remedy = f"Write incidence({name}) for all that enters it"
            remedy += f", or {entered}." if entered else "."
            raise ModelError(f"no new infections enter {name}. {remedy}")
    if not flows:
        raise ModelError(
            f"nothing flows into {name}. Name the compartment that the new cases enter."
        )
    return total(x.rate for x in flows)
