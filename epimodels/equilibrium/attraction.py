"""Whether an equilibrium attracts every run from a region, as far as numbers can tell.

It does not if it is unstable, or if another equilibrium holds some of those runs. Otherwise runs
from starts near and far are followed until they arrive, settle elsewhere, cycle or grow without
bound. A run that does none of these within its limit of work counts for nothing.

Where the states without infection form a continuum or a seasonal cycle, or grow for ever, no single
one can attract. A run then arrives at ``disease_free`` when the infection has died out.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.model import Model, ode_of
from ..core.model.kinds import Kind, kind_of
from ..core.reproduction.disease_free import disease_free
from ..core.reproduction.next_generation import find_next_generation
from ..core.solvers.breakpoints import breakpoints
from ..core.solvers.integrate import integrate
from ..core.solvers.invariants import system_to_solve
from ..core.solvers.stability import MARGIN, is_stable
from ..core.structure.structure import structure_of
from . import selection
from .equilibria import Effort, find_equilibria, listing_of
from .regions import Bound, draw_states, inside, total_bounds
from .search import EquilibriumProblem

_MOST_CALLS = 40_000  # of the right-hand side, in one run
_FLOOR = 1e-30  # A trickle keeps each compartment above this share, where it is still resolved.
_ATOL, _CLEAR = 1e-3 * _FLOOR, 1e4 * _FLOOR  # so far below the trickle, and so far above its reach
_ROUGH, _FINE = 1e-7, 1e-10  # A run is followed roughly, and again finely if it seems to escape.
_BEYOND = 1e-9  # R0 above 1, or a state inside a bound, by more than this is clear of rounding
_SEED = 1e-3  # of its population, around which a compartment is drawn that is 0 at the target
# A run has arrived within these shares of the target or, where that is 0, of the population. It is
# at rest if it varies by less than the next pair, and swings if by more than `_SWING`. They are
# margins above the error of a rough run.
_NEAR, _EMPTY = 1e-4, 1e-9
_STILL, _STILL_AT_ZERO = 1e-6, 1e-20
_SWING, _HUGE = 1e-3, 1e15  # A run that passes the second multiple of its population grows.


class Escape(NamedTuple):
    """Why the equilibrium does not attract."""

    kind: str
    """ "unstable" or "rival", from the equilibria; "settles", "cycles" or "grows", from a run."""
    state: Array
    """The rival equilibrium, or where the run went."""
    start: Array | None = None


class Attraction:
    """The test of one equilibrium at one set of parameter values.

    Args:
        model: The model.
        label: The equilibrium's name.
        target: Its whole state.
        effort: How hard to look for the other equilibria.
        region: Bounds on the starts, which also keep the conserved totals of the initial state.
    """

    def __init__(
        self, model: Model, label: str, target: Array, effort: Effort, region: Sequence[Bound] = ()
    ) -> None:
        self.model, self.target, self.region = model, target, list(region)
        self.is_disease_free = selection.is_standard(model, label, "disease_free")
        self.is_seasonal = kind_of(model) is Kind.SEASONAL and not ode_of(model).system.events
        if not self.is_seasonal:
            selection.require_autonomous(model, "equilibrium that could attract")
        self.problem = EquilibriumProblem(model)
        self.effort, self.arrivals = effort, 0
        groups = structure_of(model).network.whole_graph.components
        totals = np.bincount(groups, np.abs(target))[groups]
        self.sizes = np.where(totals > 0, totals, structure_of(model).scale)
        self.references = [self.sizes, np.where(target > 0, target, _SEED * self.sizes)]

    @functools.cached_property
    def only_dies_out(self) -> bool:
        """Whether a run has arrived as soon as the infection is gone."""
        if not self.is_disease_free:
            return False
        if self.is_seasonal or disease_free(self.model).unbounded:
            return True
        listing = listing_of(find_equilibria(self.model, self.effort))
        return any(not x.endemic for x in listing.representatives)

    @functools.cached_property
    def eigenvalues(self) -> Array:
        return self.problem.eigenvalues(self.target[self.problem.kept])

    @property
    def is_unstable(self) -> bool:
        if self.only_dies_out:
            return find_next_generation(self.model).r0 > 1 + _BEYOND
        return is_stable(self.eigenvalues) is False

    def obstacle(self) -> Escape | None:
        """What the equilibria alone show to stand in the way."""
        if self.is_unstable and not self.region:
            return Escape("unstable", self.target)
        for point in () if self.is_seasonal else find_equilibria(self.model, self.effort):
            state = selection.whole_state(self.model, point)
            if self._has_arrived(state[:, None]) or not inside(self.region, state[:, None])[0]:
                continue
            has_room = all(x.margin(state[:, None])[0] > _BEYOND for x in self.region)
            if min(point.state.values()) > 0 or (point.stable and has_room):
                return Escape("rival", state)
        return None

    def starts(self, count: int, random: np.random.Generator) -> Array:
        """States of the region, as columns."""
        bounds = [*self.region, *total_bounds(self.model)]
        states = draw_states(bounds, self.references, 2 * count + 8, random)[:, :count]
        if not states.size:
            raise SolverError(
                "no state was found that lies in the region and has the conserved totals of the "
                "initial state. Widen the region, or change the initial values."
            )
        return states

    def runs(self, count: int = 24) -> Escape | None:
        """The first of some runs that does not arrive. `arrivals` counts those that do."""
        for start in self.starts(count, np.random.default_rng(0)).T if count else ():
            if self.follow(start, _ROUGH) and (escape := self.follow(start, _FINE)):
                bounds = [*self.region, *total_bounds(self.model)]
                shorter = (np.array([float(f"{x:.{n}g}") for x in start]) for n in (1, 2, 3, 6))
                found = (self.follow(x, _FINE) for x in shorter if inside(bounds, x[:, None])[0])
                return next(filter(None, found), escape)
        return None

    def _has_arrived(self, states: Array) -> bool:
        among = self.problem.kept[self.problem.infected if self.only_dies_out else slice(None)]
        allowed = np.where(self.target > 0, _NEAR * self.target, _EMPTY * self.sizes)
        return bool((np.abs(states.T - self.target) <= allowed)[:, among].all())

    def follow(self, start: Array, rtol: float) -> Escape | None:
        """Follow one run in stages, each four times as long as the last."""
        system, p, calls = system_to_solve(self.model), ode_of(self.model).p, itertools.count()
        fastest = np.abs(np.nan_to_num(system.jacobian(0, start, p).diagonal())).max() or 1.0
        rates = np.abs(self.eigenvalues.real)
        slowest = rates[rates > MARGIN * rates.max(initial=0)].min(initial=fastest)
        trickle = _FLOOR * slowest * self.sizes * (start > 0)
        limit = _MOST_CALLS * (_ROUGH / rtol) ** 0.3

        def rhs(t: float, y: Array) -> Array:
            return system.rhs(t, y, p) + trickle if next(calls) < limit else y * math.nan

        period = self.model.period if self.is_seasonal else None
        state, span, kept = start, period or 0.3 / slowest, self.problem.kept
        before, was_there = None, False
        for _ in range(16):
            path = integrate(
                rhs,
                state,
                np.append(0, np.linspace(span / 2, span, 500)),
                rtol,
                _ATOL * self.sizes,
                jacobian=lambda t, y: np.nan_to_num(system.jacobian(t, y, p)),
                stops=breakpoints(system, p, span) if period else (),
            )[1:]
            if not np.isfinite(path).all():
                return None
            is_there = self._has_arrived(path.T)
            if is_there and (was_there or not self.is_unstable):
                self.arrivals += rtol == _ROUGH
                return None
            state, extent = path[-1], np.array([path.min(axis=0), path.max(axis=0)])[:, kept]
            kind = None if is_there or before is None else self._fate(before, extent, state)
            # A weakly damped spiral repeats itself too, as does a run that the trickle holds up.
            is_resolved = (extent[0] > _CLEAR * self.sizes[kept])[self.target[kept] > 0].all()
            damping = slowest if self.only_dies_out else rates.min()
            if kind and (kind != "cycles" or (span * damping > 25 and is_resolved)):
                return Escape(kind, state, start)
            before, was_there, span = extent, is_there, 4 * span
        return None

    def _fate(self, before: Array, now: Array, state: Array) -> str | None:
        """What a run does, from its least and greatest values in two stages, if that is plain."""
        sizes, x = self.sizes[self.problem.kept], state[self.problem.kept]
        among = self.problem.infected if self.only_dies_out else np.ones(len(x), bool)
        if ((now[0] > _HUGE * sizes) & (now[0] > 2 * before[1]))[among].any():
            return "grows"
        width, noise = now[1] - now[0], _STILL * np.abs(now[1]) + _STILL_AT_ZERO * sizes
        if (np.abs(now - before) <= noise).all() and (width <= noise).all():
            is_held = self.is_seasonal or is_stable(self.problem.eigenvalues(x)) is not False
            return "settles" if is_held else None
        repeats = (np.abs(now - before) <= 0.02 * width + noise).all()
        swings = (width > _SWING * now[1] + _EMPTY * sizes)[among].any()
        return "cycles" if repeats and swings else None
