"""Many vectors of parameter values, sorted into those at which a model has the same structure.

A parameter at 0 stops a flow, and births that equal deaths conserve a total. So the structure is
found for one member of each `StructureGroup`, and every other member is tested for what that rests
on: the signs of the values, the answers to the network's questions, which flows run, and which
totals stay.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from ...core.errors import ModelError, SolverError
from ...core.expressions.codegen import Array
from ...core.expressions.rounding import rounding_of
from ...core.model import Model, Parametrisation, check_start, ode_of, spec_of, with_values
from ...core.reproduction.ambiguity import open_readings
from ...core.reproduction.settling import Settling
from ...core.structure.structure import structure_of
from ...core.structure.terms import terms_of
from ...core.structure.valuation import TIMES, Valuation
from ...equilibrium.equilibria import (
    FULL_EFFORT,
    MOST_FOR_ALGEBRA,
    Effort,
    find_equilibria,
    listing_of,
)
from ...equilibrium.parametric import ParametricEquilibria, parametric_equilibria
from ...equilibrium.search import EquilibriumProblem

T = TypeVar("T")

SYMBOLIC = threading.RLock()
"""Held by the thread that works on a whole model, since SymPy, mpmath and our caches are shared."""

_MOST_ALIKE = 8  # groups with the same signs
_MOST_KEPT = 256  # groups, of which the oldest makes room for a new one


def _once(find: Callable[[StructureGroup], T]) -> Callable[[StructureGroup], T]:
    """Keep a method's result. A cached property has a lock of its own, and so could deadlock."""

    @functools.wraps(find)
    def kept(group: StructureGroup) -> T:
        with SYMBOLIC:
            if find not in group.found:
                group.found[find] = find(group)
            return group.found[find]

    return kept


class StructureGroup:
    """The vectors of values at which the structure is that of `model`.

    A *table* has rows for the parameters and then the initial values, and a column for each vector.
    """

    def __init__(self, model: Model, varied: tuple[str, ...]) -> None:
        check_start(model)
        self.model, self.varied, self.structure = model, varied, structure_of(model)
        self.system, p, y0 = ode_of(model)
        self.found: dict[object, Any] = {}
        network = self.structure.network
        components = network.whole_graph.components
        self.linked = np.unique(components)[:, None] == components
        self.samples = np.hstack([self.structure.samples(x)[:, :2] for x in (True, False)])
        signed = map(network.terms.expander.node, network.questions.signed)
        self.signed = self.system.program(signed)
        self.noise = rounding_of(self.signed)
        self.own = np.array([*p, *y0])[:, None]
        self.marks = self._marks(self.own)
        values = Valuation(network.terms, model.parameters, model.compartments)
        for question, _ in network.questions.others:
            question(values)
        needed = self.system.program(values.consulted()).needed
        self.asked_about = [x in needed for x in self.system.parameters] + [True] * len(y0)
        """The rows of a table on which the answers to those other questions rest."""

    def split(self, table: Array) -> list[Array]:
        """The parameters and the initial values."""
        return np.split(table, [len(self.system.parameters)])

    def conserves(self, totals: Array, states: Array, p: Array) -> Array:
        """Whether each of some weighted totals is at rest, at states that broadcast with `p`."""
        rates, noise = (x.over(0, states, p) for x in (self.system.rhs, self.system.rounding))
        drift, allowed = np.tensordot(totals, rates, 1), np.tensordot(np.abs(totals), noise, 1)
        return np.asarray(np.abs(drift) <= 10 * allowed)

    def _marks(self, table: Array) -> Array:
        """For each column, which flows run, and which compartments and populations are at rest."""
        (p, y0), structure, states = self.split(table), self.structure, self.samples[..., None]
        size = len(y0)
        active = ~np.isin(np.arange(size), structure.accumulators)
        totals = np.vstack([np.eye(size), self.linked, self.linked * active]) * structure.heads
        signed, noise = self.signed.over(0, y0, p), 100 * self.noise.over(0, y0, p)
        marks: list[Any] = [
            structure.network.rates.over(0, states, p) == 0,
            self.conserves(totals, states, p),
            structure.network.conversions.over(0, y0, p) == 1,
            [signed > noise, signed < -noise, np.isfinite(signed)],
        ]
        for members in structure.network.possible_invariants:
            total = np.isin(np.arange(size), members) * structure.heads
            factors = np.where(total[:, None], total @ y0 / (total @ states[:, 0]), 1)
            marks.append(self.conserves(total[None], factors * states[:, 0], p))
        return np.vstack([np.reshape(x, (-1, table.shape[1])) for x in marks])

    def admits(self, table: Array) -> Array:
        """Which columns belong to it, given that they have its signs."""
        is_member = np.asarray((self._marks(table) == self.marks).all(axis=0))
        network = self.structure.network
        if others := network.questions.others:
            differs = (table != self.own)[self.asked_about].any(axis=0)
            places = np.flatnonzero(is_member & differs)
            p, y0 = (x.T.tolist() for x in self.split(table[:, places]))
            for i, own_p, own_y0 in zip(places.tolist(), p, y0, strict=True):
                values = network.valuation(own_p, own_y0)
                is_member[i] = all(question(values) == answer for question, answer in others)
        return is_member

    @_once
    def settling(self) -> Settling:
        """The uninfected system."""
        return Settling(self.model)

    @_once
    def other_readings(self) -> list[Model]:
        return [*open_readings(self.model)]

    @_once
    def problem(self) -> EquilibriumProblem:
        return EquilibriumProblem(self.model)

    @_once
    def family(self) -> ParametricEquilibria | None:
        is_small = len(self.problem().kept) <= MOST_FOR_ALGEBRA
        return parametric_equilibria(self.problem(), self.varied) if is_small else None

    @_once
    def effort(self) -> Effort:
        """With which to find a member's equilibria. Elimination that is too long is tried once."""
        is_too_long = not self.family() and listing_of(find_equilibria(self.model)).is_over_budget
        return FULL_EFFORT._replace(algebra=0) if is_too_long else FULL_EFFORT


class StructureGroups:
    """The groups that have been met while some parameters of a model were varied."""

    def __init__(self, model: Model, varied: tuple[str, ...]) -> None:
        self.model, self.varied = model, varied
        self.parametrisation = Parametrisation(model, varied)
        self.known: dict[tuple[bytes, int], StructureGroup] = {}
        # A derived parameter that is varied is no longer written out.
        spec = spec_of(with_values(model, {name: model.parameters[name] for name in varied}))
        atoms = terms_of(spec).expander.atoms
        self.factors = spec.system.program(x.node for x in atoms if not x.states)
        self.times = np.array(TIMES if spec.system.time_dependent else TIMES[:1])[:, None]

    def __call__(
        self, columns: Mapping[str, Array]
    ) -> Iterator[tuple[StructureGroup, Array, Array]]:
        """Each group, with the places and the table of its members. Some rows may be in none."""
        table, count = self.parametrisation.table(columns.values()), len(self.model.parameters)
        factors = self.factors.over(self.times, table[count:], table[:count])
        values = np.vstack([table, factors.reshape(-1, table.shape[1])])
        signs = np.packbits(np.vstack([values > 0, values < 0]), axis=0).T.copy()
        kinds = np.unique(signs.view(f"V{signs.shape[1]}")[:, 0], return_inverse=True)[1]
        kinds[~np.isfinite(table).all(axis=0)] = -1
        for kind in range(kinds.max() + 1):
            rows = np.flatnonzero(kinds == kind)
            for number in range(_MOST_ALIKE):
                if not len(rows):
                    break
                first = {name: float(column[rows[0]]) for name, column in columns.items()}
                if group := self._group((signs[rows[0]].tobytes(), number), first):
                    is_member = group.admits(table[:, rows])
                    if is_member.any():
                        yield group, rows[is_member], table[:, rows[is_member]]
                    rows = rows[~is_member]
                else:
                    rows = rows[1:]

    def _group(self, key: tuple[bytes, int], values: Mapping[str, float]) -> StructureGroup | None:
        """The group with these signs and this number. If there is none yet, `values` found it."""
        with SYMBOLIC, contextlib.suppress(ModelError, SolverError):
            if key not in self.known:
                self.known[key] = StructureGroup(with_values(self.model, values), self.varied)
                if len(self.known) > _MOST_KEPT:
                    del self.known[next(iter(self.known))]
            return self.known[key]
        return None


groups_of = functools.lru_cache(maxsize=64)(StructureGroups)
