"""The fate of an outbreak: the chance that it takes off, and its final size if it does.

Near the disease-free state the infected act independently, as a multitype branching process. One in
compartment j causes the event e at the rate r[e], after which n[e, k] individuals are left in each
compartment k in its place. The chance u[j] that its line of infection never ends obeys the backward
equation

    -u[j]' = Σ r[e] (1 - ∏ (1 - u[k])^n[e, k] - u[j]),

and is its largest constant, or periodic, solution in [0, 1].
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from ..errors import ModelError, SolverError, located
from ..expressions.codegen import Array
from ..expressions.derivative import jacobian
from ..model import Model, check_model, validation
from ..model.kinds import Kind, kind_of, require_kind
from ..solvers.breakpoints import interior
from ..solvers.floquet import floquet_exponent
from ..solvers.integrate import integrate
from ..solvers.newton import newton
from ..structure.sizes import ask_for_sizes, relative_sizes, unit_of
from ..structure.structure import require_infected, structure_of
from .cycle import Cycle, disease_free_cycle
from .next_generation import next_generation

_SMALLEST = 1e-140  # LSODA squares a slope divided by its absolute tolerance.


def outbreak_probability(
    model: Model, infected: Mapping[str, int] | None = None, *, start: float = 0.0
) -> float:
    """The chance that the infection does not die out while it is still rare.

    While they are few, the infected form a multitype branching process. If the line of one
    individual in compartment j dies out with probability q_j, then n_j of each start an outbreak
    with probability 1 - ∏ q_j^n_j. Everybody else is at the disease-free state. Where the
    infection passes between populations that are written as fractions, ``[populations]`` has to
    give their sizes.

    Args:
        model: The model, with its infected compartments marked.
        infected: The number of individuals in each infected compartment. By default these are the
            initial values.
        start: The time at which they are introduced, which matters in a seasonal model.

    >>> sir = Model({"S": 999, "I": 1}, equations={"S": "-2*S*I/1000", "I": "2*S*I/1000 - I"},
    ...             infected=["I"])
    >>> round(outbreak_probability(sir, {"I": 3}), 6)
    0.875

    References:
        Allen and Lahodny (2012). Extinction thresholds in deterministic and stochastic epidemic
        models. Journal of Biological Dynamics 6. doi:10.1080/17513758.2012.665502.

        Nipa and Allen (2020). Disease emergence in multi-patch stochastic epidemic models with
        demographic and seasonal variability. Bulletin of Mathematical Biology 82, 152.
    """
    check_model(model)
    counts = _counts(model, infected)
    with located("start"):
        start = validation.finite(start)
    remedy = "Give the period if they repeat; if not, count the outbreaks in runs of gillespie."
    kinds = Kind.AUTONOMOUS | Kind.SEASONAL
    require_kind(model, kinds, "branching process to solve", remedy, ModelError)
    state = np.array(list(next_generation(model).disease_free.values()))
    survival = (
        _seasonal_survival(model, start)
        if kind_of(model) is Kind.SEASONAL
        else _survival(model, state)
    )
    pairs = zip(counts, np.clip(survival, 0, 1 - 2**-53), strict=True)
    return abs(math.expm1(sum(count * math.log1p(-u) for count, u in pairs)))


def _counts(model: Model, infected: Mapping[str, int] | None) -> list[int]:
    """The number of individuals in each infected compartment, once it is checked."""
    names = require_infected(model)
    counts = []
    with located("infected"):
        given = model.compartments if infected is None else validation.table(infected, names)
        for name in names:
            count = validation.finite(given.get(name, 0))
            if count < 0 or not math.isclose(count, round(count), rel_tol=1e-9):
                raise ModelError(
                    f"{name} is {count:g}. Give whole numbers of individuals, as in "
                    f'outbreak_probability(model, {{"{name}": 1}}).'
                )
            counts.append(round(count))
    return counts


class Branching:
    """The events that one infected individual can cause, from the reactions' derivatives.

    There is an event for each reaction and each infected compartment that its rate depends on.
    """

    def __init__(self, model: Model, state: Array) -> None:
        self.structure = structure = structure_of(model)
        self.names = names = model.infected
        self.reactions = [x for x in structure.reactions if x.changes.keys() & names]
        self.slopes = jacobian(structure.ode.system.program(x.rate for x in self.reactions), names)
        self.parents = np.eye(len(names))[self.slopes.columns]
        changes = [[x.changes.get(name, 0) for name in names] for x in self.reactions]
        self.changes = np.reshape(changes, (-1, len(names)))[self.slopes.rows]
        sizes, labels = relative_sizes(structure, state)
        self.labels = labels[structure.infected]
        units = sizes[
            [unit_of(x, structure, sizes, structure.accumulators) for x in self.reactions]
        ]
        self.per_head = units[self.slopes.rows] / sizes[structure.infected][self.slopes.columns]

    def __call__(self, t: float, state: Array) -> Events:
        """The events at a time and a state without infection."""
        rates = self.slopes.entries(t, state, self.structure.ode.p) * self.per_head
        rates[np.abs(rates) < 1e-15 * np.abs(rates).max(initial=0)] = 0
        # A reaction whose rate is negative runs backwards, as it does in gillespie.
        backwards = np.bincount(self.slopes.rows, rates < 0)[self.slopes.rows] > 0
        signs = np.where(backwards, -1, 1)
        rates, offspring = signs * rates, self.parents + signs[:, None] * self.changes
        for event in np.flatnonzero((rates < 0) | ((rates > 0) & (offspring < 0).any(axis=1))):
            reaction = self.reactions[self.slopes.rows[event]]
            source, target = (
                " and ".join(dict(x)) or "outside" for x in (reaction.reactants, reaction.products)
            )
            raise SolverError(
                f"the flow from {source} to {target} is not something that one individual in "
                f"{self.names[self.slopes.columns[event]]} does, so the infected do not act "
                "independently. Write it as separate [[flows]], or use gillespie."
            )
        return Events(self.parents.T * rates, np.maximum(offspring, 0), self.parents)

    def require_sizes(self, links: Array, kept: Array) -> None:
        """Refuse if the lasting lines of infection pass between populations of unknown sizes."""
        crossing = (links != 0) & (self.labels[:, None] != self.labels)
        for ends in kept[np.argwhere(crossing[np.ix_(kept, kept)])][:1]:
            first, second = sorted(ends, key=lambda end: self.labels[end] == 0)
            raise ask_for_sizes(
                self.structure,
                [self.structure.infected[end] for end in (first, second)],
                f"{self.names[first]} is a fraction of its population, and the chance of an "
                f"outbreak depends on how large that is beside the population of "
                f"{self.names[second]}",
            )


class Events(NamedTuple):
    """A branching process at one time."""

    rates: Array
    """The rate of each event, in its column and in the row of the individual that causes it."""
    offspring: Array
    """For each event, the individuals that are left in each compartment."""
    parents: Array

    @property
    def mean(self) -> Array:
        """The matrix by which the expected numbers grow."""
        return self.rates @ (self.offspring - self.parents)

    @property
    def links(self) -> Array:
        """The size of the rates that were added up in each entry of `mean`."""
        return self.rates @ np.abs(self.offspring - self.parents)

    def drift(self, u: Array) -> Array:
        """The right-hand side of the backward equation."""
        return self.rates @ (-np.expm1(self.offspring @ _log_failure(u)) - self.parents @ u)

    def jacobian(self, u: Array) -> Array:
        logs = _log_failure(u)
        return self.rates @ (
            self.offspring * np.exp((self.offspring @ logs)[:, None] - logs) - self.parents
        )


def _log_failure(u: Array) -> Array:
    return np.log1p(-np.minimum(u, 1 - 2**-53))


def _supercritical(links: Array, growth: Callable[[Array], float]) -> tuple[list[Array], Array]:
    """The groups of compartments in which the infection grows, and all that lead to them."""
    count, labels = connected_components(links != 0, connection="strong")
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    groups = [group for group in groups if growth(group) > 1e-13 * np.abs(links[group]).max()]
    distances = shortest_path(links != 0, unweighted=True)
    return groups, np.flatnonzero(np.isfinite(distances[:, [*itertools.chain(*groups)]]).any(1))


def _largest_solution(step: Callable[[Array], Array], u: Array, rtol: float) -> Array:
    """Newton's method from above. The equations are concave, so it descends to the largest root."""
    found = newton(step, u, lambda u: rtol * u + 1e-14 * (u > 1e-14) + _SMALLEST, 100)
    if not found.converged:
        raise SolverError("the chance of an outbreak does not converge: R0 is too close to 1.")
    return found.x


def _survival(model: Model, state: Array) -> Array:
    """The largest constant solution u of the backward equation."""
    branching = Branching(model, state)
    events = branching(0.0, state)
    mean, links = events.mean, events.links
    _, kept = _supercritical(links, lambda x: np.linalg.eigvals(mean[np.ix_(x, x)]).real.max())
    branching.require_sizes(links, kept)

    def step(u: Array) -> Array:
        following = u.copy()
        following[kept] -= np.linalg.solve(
            events.jacobian(u)[np.ix_(kept, kept)], events.drift(u)[kept]
        )
        return np.maximum(following, 0)

    return _largest_solution(step, np.isin(np.arange(len(mean)), kept) * 1.0, 1e-9)


def _seasonal_survival(model: Model, start: float) -> Array:
    """The largest periodic solution u of the backward equation, at the time `start`.

    It is a fixed point of the map that integrates the equation backwards over one period.
    """
    cycle = disease_free_cycle(model)
    rates = Branching(model, cycle.samples().max(axis=1))
    first, last = cycle.edges[[0, -1]]
    if start < first:
        raise ModelError(
            f"start: the equations repeat only from time {first:g} on. Give that or a later time."
        )

    @functools.cache
    def at(t: float) -> Events:
        piece = cycle.pieces[int(cycle.edges[1:-1].searchsorted(t))]
        return rates(t, np.maximum(piece(np.array([t]))[:, 0], 0))

    def growth(group: Array) -> float:
        def mean(times: Array) -> Array:
            return np.array([at(t).mean for t in times])[:, group][:, :, group]

        return floquet_exponent(cycle.edges, mean)

    spans = itertools.pairwise(cycle.edges)
    times = np.concatenate([np.linspace(*interior(*span), 64) for span in spans])
    links = np.max([at(t).links for t in times], axis=0)
    groups, kept = _supercritical(links, growth)
    rates.require_sizes(links, kept)
    survival = np.zeros(len(model.infected))
    if not groups:
        return survival
    survival[kept] = 1

    def period_map(u: Array, until: float = first) -> Array:
        return _backward_equation(cycle, rates, u, until, groups)

    def step(u: Array) -> Array:
        once = period_map(u)
        twice = period_map(once)
        if (np.abs(twice - once) <= 1e-3 * np.abs(once - u) + 1e-10 * once).all():
            return twice
        live = np.flatnonzero(once > _SMALLEST)
        nudged = once * (1 - 1e-5 * np.eye(len(u))[live])
        matrix = np.transpose([(twice - period_map(x))[live] for x in nudged]) / (
            1e-5 * once[live, None]
        )
        once[live] *= 1 + np.linalg.solve(np.eye(len(live)) - matrix, twice[live] / once[live] - 1)
        return np.clip(once, 0, 1)

    return period_map(
        _largest_solution(step, survival, 1e-6), first + (start - first) % (last - first)
    )


def _backward_equation(
    cycle: Cycle,
    rates: Branching,
    u: Array,
    until: float,
    groups: list[Array],
) -> Array:
    """From the end of the period back to `until`, accurate relative to the size of each chance."""

    def rhs(part: int, start: float, end: float, s: float, u: Array) -> Array:
        t = max(end - s, start)
        return rates(t, np.maximum(cycle.pieces[part](np.array([t]))[:, 0], 0)).drift(u)

    for part, (start, end) in reversed(list(enumerate(itertools.pairwise(cycle.edges)))):
        if end <= until:
            break
        piece = functools.partial(rhs, part, *interior(start, end))
        run = integrate(piece, u, [0, end - max(start, until)], 1e-10, _SMALLEST, dense=True)
        u, (path,) = run.states[-1], run.pieces
        lost = not np.isfinite(u).all()
        if lost or any(path(path.ts)[x].max(axis=0).min() < 1e10 * _SMALLEST for x in groups):
            raise SolverError(
                "in part of the period the chance of an outbreak is too small to follow. Count "
                "the outbreaks of one season among the runs of gillespie."
            )
    return u
