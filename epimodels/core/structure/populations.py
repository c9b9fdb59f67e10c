"""Populations: the groups of compartments whose individuals can become one another.

The flows make a directed graph on the compartments, and a population is one of its components when
directions are ignored. Hosts and vectors infect each other, but no flow joins them, so they are
two. The conservation laws then say which totals are constant, in this order:

1. A component whose total is conserved is a *closed* population.
2. So are the compartments of a law with no negative weight, if none of them is in one yet. That can
   join components or part one.
3. What is left of each component is an open population.

Here the people are closed, and the mosquitoes, which are born at a fixed rate, are open:

>>> from epimodels.core.model import Model
>>> from epimodels.core.structure.structure import structure_of
>>> people = {"S": "-b*S*V + g*I", "I": "b*S*V - g*I"}
>>> mosquitoes = {"U": "A - b*U*I - m*U", "V": "b*U*I - m*V"}
>>> start, values = {"S": 9, "I": 1, "U": 50, "V": 0}, {"b": 0.1, "g": 1, "A": 100, "m": 2}
>>> model = Model(start, values, people | mosquitoes, ["I", "V"])
>>> [(x.members, x.closed) for x in structure_of(model).populations]
[([0, 1], True), ([2, 3], False)]
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path

from ..expressions.codegen import Array
from ..model.spec import Flow

SAME_UNITS = 1e-9
"""Weights and sizes agree if they differ by less than this share. It is a margin between the
rounding of a chain of conversions and any difference that a model means."""


@dataclass(frozen=True)
class Population:
    """Compartments whose individuals can become one another, by their positions in the state."""

    members: list[int]
    weights: Array
    """What one unit of each member adds to the total; nearly always 1."""
    closed: bool
    """Whether the total is conserved."""
    are_hosts: bool = False
    """False for a free pathogen, such as virus in water, and for a counter."""
    size: float | None = None
    """The number of individuals that 1 stands for, if the file gives it."""

    def total(self, state: Sequence[float] | Array) -> float:
        """The weighted sum of its members in a whole state."""
        return float(self.weights @ np.take(state, self.members))

    def as_sum(self, names: Sequence[str]) -> str:
        """Its members for a message, as in "S + I + R", from the names of the whole state."""
        shown = [names[i] for i in self.members]
        return " + ".join(shown if len(shown) <= 8 else [*shown[:8], "..."])


class FlowGraph:
    """Some flows as a directed graph, with a vertex for each compartment.

    Args:
        flows: The flows.
        index: The position of each compartment.
        accumulators: The positions of those that nothing depends on.
    """

    def __init__(
        self, flows: Sequence[Flow], index: Mapping[str, int], accumulators: Collection[int]
    ) -> None:
        self.links = np.zeros((len(index), len(index)), dtype=bool)
        self.accumulators = list(accumulators)
        for flow in flows:
            if flow.source and flow.target:
                self.links[index[flow.source], index[flow.target]] = True
        self.births = [index[flow.target] for flow in flows if flow.target and not flow.source]
        """The compartments that are filled from outside."""

    @functools.cached_property
    def shared_sinks(self) -> list[int]:
        """The accumulators that are filled from populations with no other link between them."""
        groups = connected_components(self._not_into(self.accumulators), directed=False)[1]
        groups[self.accumulators] = -1
        return [
            i for i in self.accumulators if len({*groups[self.reaches[:, i]].tolist()} - {-1}) > 1
        ]

    @functools.cached_property
    def components(self) -> Array:
        """For each compartment, the number of its weakly connected component.

        A shared sink joins nobody: that two towns bury their dead together does not mix the living.
        """
        return connected_components(self._not_into(self.shared_sinks), directed=False)[1]

    @functools.cached_property
    def reaches(self) -> Array:
        """Entry (i, j) says whether an individual in compartment i can get to j."""
        return reachable(self.links)

    def origins(self, among: Sequence[int]) -> Array:
        """Entry (i, j), for i `among` them, says whether it can be the last of them before j."""
        return reachable(self._not_into(among))

    def _not_into(self, targets: Sequence[int]) -> Array:
        """The links without those into some compartments."""
        links = self.links.copy()
        links[:, targets] = False
        return links

    def weights(self, conversions: Mapping[tuple[int, int], float]) -> Array:
        """What one unit of each compartment counts for, beside the first of its component.

        `conversions` has what a source loses for each unit that its target gains, where not 1.
        """
        weights = np.ones(len(self.links))
        for group in {self.components[source] for source, _ in conversions}:
            first = int(np.argmax(self.components == group))
            order, before = breadth_first_order(self.links, first, directed=False)
            for i in order[1:].tolist():
                step = conversions.get((before[i], i)) or 1 / (conversions.get((i, before[i])) or 1)
                weights[i] = weights[before[i]] * step
        return weights


def reachable(links: Array) -> Array:
    """Entry (i, j) says whether j is i, or some of the directed `links` lead from i to j."""
    return np.isfinite(shortest_path(csr_array(links), "D", unweighted=True))


def is_law(total: Array, laws: Array) -> bool:
    """Whether the weights `total` are a combination of `laws` in reduced echelon form.

    In that form, the multiple of each law can only be the total's weight at the law's pivot.
    """
    pivots = (laws != 0).argmax(axis=1)
    smallest = np.abs(total).min(where=total != 0, initial=1)
    return np.allclose(total[pivots] @ laws, total, rtol=0, atol=SAME_UNITS * smallest)


def inferred_populations(groups: Array, heads: Array, laws: Array) -> list[Population]:
    """The components of a `FlowGraph`, joined or parted where a conserved total says so.

    Args:
        groups: The component of each compartment.
        heads: What one unit of each counts for in its component.
        laws: The conservation laws, in reduced echelon form.
    """
    totals = [(groups == group) * heads for group in range(int(groups.max()) + 1)]
    populations, free = [], np.ones(len(groups), dtype=bool)
    for weights in [w for w in totals if is_law(w, laws)] + [w for w in laws if w.min() >= 0]:
        members = np.flatnonzero(weights)
        if free[members].all():
            # With deaths from disease, S + I + R(γ + m)/γ is conserved, but counts nobody.
            counted = heads if np.ptp(groups[members]) == 0 else weights
            populations.append(Population(members.tolist(), counted[members], True))
            free[members] = False
    for weights in totals:
        members = np.flatnonzero(weights * free)
        if len(members):
            populations.append(Population(members.tolist(), weights[members], False))
    return sorted(populations, key=lambda population: population.members)
