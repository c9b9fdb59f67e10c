"""The equations as a solver should follow them, where rounding would ruin an invariant total.

In a model in proportions, s + i = 1 holds for ever, but a state that is off by one rounding error
may move away exponentially. So where the total's rate is no more than rounding beside the flows,
that rate is taken off the members in proportion to their sizes. This changes no equation by more
than a part in 10^11, and leaves the total conserved, which every solver here respects.
"""

from __future__ import annotations

import dataclasses
import functools

from ..expressions.tree import (
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    add,
    multiply,
    number,
    product,
    total,
)
from ..model import Model, spec_of
from ..model.spec import Flow, System
from ..structure.structure import structure_of

_BAND = number(1e-11)


def system_to_solve(model: Model) -> System:
    """The model's system, with its invariant totals held. Nearly always it has none."""
    system = spec_of(model).system
    verdict = _verdicts(system)
    if not verdict:
        verdict.append(bool(structure_of(model).network.possible_invariants))
    if not verdict[0] or not (structure := structure_of(model)).invariant_totals:
        return system
    totals = [
        tuple(zip([system.states[i] for i in x.members], x.weights.tolist(), strict=True))
        for x in structure.invariant_totals
    ]
    return _held(system, structure.flows, tuple(totals))


@functools.lru_cache(maxsize=256)
def _verdicts(system: System) -> list[bool]:
    """Whether it is worth looking at each model with these equations. The caller fills it in."""
    return []


@functools.lru_cache(maxsize=16)
def _held(
    system: System, flows: tuple[Flow, ...], totals: tuple[tuple[tuple[str, float], ...], ...]
) -> System:
    definitions, equations = dict(system.definitions), dict(system.equations)

    def named(node: Node) -> Node:
        definitions[name := f"#held{len(definitions)}"] = node
        return Name(name)

    for weights in map(dict, totals):
        rates = {name: named(equations[name]) for name in weights}
        drift = named(total(product(number(w), rates[name]) for name, w in weights.items()))
        size = total(product(number(w), Name(name)) for name, w in weights.items())
        gross = total(
            Call("abs", (x.rate,)) for x in flows if {x.source, x.target} & weights.keys()
        )
        is_rounding = Compare("<", Call("abs", (drift,)), product(_BAND, gross))
        share = named(Call("ifelse", (is_rounding, multiply([(1, drift), (-1, size)]), ZERO)))
        for name in weights:
            equations[name] = add([(1, rates[name]), (-1, product(share, Name(name)))])
    return dataclasses.replace(system, definitions=definitions, equations=equations, flows=None)
