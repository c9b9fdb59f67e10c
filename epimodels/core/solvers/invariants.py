"""The equations as a solver should follow them, where rounding would ruin an invariant total.

In a model in proportions, the total n = s + i may obey n' = (n - 1) α i. Then n = 1 holds for ever,
but a state that is off by one rounding error moves away exponentially. So where n' is no more than
rounding beside the flows, it is taken off the members in proportion to their sizes:

    y' = f(y) - y n'/n.

This changes no equation by more than a part in 10^11 of the flows, and leaves the total conserved,
which every solver here respects. A state that is really off the total keeps its own equations.
"""

import dataclasses
import functools
import weakref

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
"""The share of the flows below which a total's rate is rounding. It is a margin between the
precision of floats and the tolerance of a run."""

_has_candidates = weakref.WeakKeyDictionary[System, bool]()
"""Whether equations may have an invariant total. If not, new values need no new structure."""

Total = tuple[tuple[str, float], ...]
"""The members of a total, each with its weight."""


def system_to_solve(model: Model) -> System:
    """The model's system, with its invariant totals held. Nearly always it has none."""
    system = spec_of(model).system
    if system not in _has_candidates:
        _has_candidates[system] = bool(structure_of(model).network.possible_invariants)
    if not _has_candidates[system] or not (structure := structure_of(model)).invariant_totals:
        return system
    totals = [
        tuple(zip([system.states[i] for i in x.members], x.weights.tolist(), strict=True))
        for x in structure.invariant_totals
    ]
    return holding(system, tuple(totals), structure.flows)


@functools.lru_cache(maxsize=16)
def holding(system: System, totals: tuple[Total, ...], flows: tuple[Flow, ...] | None) -> System:
    """The system with the growth of each total taken off its members, so that it is conserved.

    With `flows`, that is done only where the growth is rounding beside them. Without, it is done
    everywhere, and what is left are the equations of the proportions within each total.
    """
    definitions, equations = dict(system.definitions), dict(system.equations)

    def named(node: Node) -> Node:
        definitions[name := f"#held{len(definitions)}"] = node
        return Name(name)

    for weights in map(dict, totals):
        rates = {name: named(equations[name]) for name in weights}
        drift = named(total(product(number(w), rates[name]) for name, w in weights.items()))
        size = total(product(number(w), Name(name)) for name, w in weights.items())
        growth = multiply([(1, drift), (-1, size)])
        if flows is not None:
            own = (x.rate for x in flows if {x.source, x.target} & weights.keys())
            rounding = product(_BAND, total(Call("abs", (rate,)) for rate in own))
            growth = Call("ifelse", (Compare("<", Call("abs", (drift,)), rounding), growth, ZERO))
        share, is_whole = named(growth), flows is None and len(weights) == 1
        for x in weights:
            equations[x] = ZERO if is_whole else add([(1, rates[x]), (-1, product(share, Name(x)))])
    return dataclasses.replace(system, definitions=definitions, equations=equations, flows=None)
