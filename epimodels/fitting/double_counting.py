"""Whether ``incidence(X)`` adds people who were cases already to the new ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..core.errors import Notice, listed
from ..core.expressions.tree import Call, to_text
from ..core.model import Model
from ..core.structure.structure import structure_of


def double_counting_warnings(model: Model, calls: Iterable[Call]) -> Iterator[Notice]:
    """A warning for each ``incidence(X)`` that counts travellers, or those who age, as cases."""
    counted = (to_text(x.arguments[0]) for x in calls if x.function == "incidence")
    for name in dict.fromkeys(counted):
        if sources := _counted_before(model, name):
            if model.infected and name not in structure_of(model).new_infections:
                remedy = (
                    "add a compartment C whose equation is their rate, and observe incidence(C)"
                )
            else:
                remedy = f"observe infections({name})"
            yield Notice(
                "mixed-inflow",
                f"incidence({name}) counts those who move in from {listed(sources)} as well as the "
                f"new cases. To count the new cases alone, {remedy}.",
            )


def _counted_before(model: Model, name: str) -> list[str]:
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
