"""How the system without infection is followed to its limit, the disease-free state.

Setting the rates to 0 is not enough. Logistic hosts are at rest both at 0 and at their capacity,
prey both with and without their predator, and a closed population at any size. The state that
counts is the one which the model approaches from its own initial values, with the infected put back
among the susceptible. That run keeps every conserved total, and picks one state out of several.

A run alone never quite arrives, and Newton's method alone may find another steady state than the
one that the system goes to. So `Settling` does both in turn:

1. From where the run has got to, Newton's method looks for a state that is at rest (`is_moving`),
   and that does not repel the compartments which are present (`repels`).
2. If the run is close to that state, it is the limit. A linear system has no other limit to go to,
   so it needs no run at all.
3. If not, the run goes on for ten times as long as before.

>>> hosts = Model({"S": 1, "I": 1}, equations={"S": "S*(1 - S/40) - S*I", "I": "S*I - I"},
...               infected=["I"])
>>> Settling.starting(hosts).run().state.round(9).tolist()
[40.0, 0.0]

The methods that find this state for many sets of values share the public criteria of this file.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, Notice, located, quoted
from ..expressions.codegen import Array
from ..expressions.tree import ZERO, evaluate
from ..model import ODE, Model, ode_of, spec_of
from ..solvers.integrate import integrate
from ..solvers.invariants import holding
from ..solvers.newton import SOLVED, SteadyState, negligible, newton, newton_step
from ..solvers.stability import is_stable, is_unstable
from ..structure.structure import require_infected, structure_of
from ..structure.terms import terms_of
from .linearisation import ROUNDING, NoR0, no_disease_free_state

AT_REST = 1e-6
"""A rate is at rest below this share of the terms in it. A state typed to seven digits passes."""
EMPTY = 1e-11
"""Below this share of its scale, a compartment of a limit is tried at exactly 0."""
SMALL = 1e-3
"""Below this share of its scale, a compartment's error is measured against that and not itself."""
RUN_ATOL = 1e-24
"""The absolute tolerance of a run towards the limit, as a share of each compartment's scale."""
_FLOOR = 1e-22
"""The least share that such a run can still tell from 0: a hundred times `RUN_ATOL`."""
RUN_STEPS = 30_000
"""The steps after which such a run is given up."""
ROUNDS = 16
"""How often the run is lengthened before the system is said not to settle. The last
run is 1e16 times as long as the fastest rate's time, and floats resolve no slower rate beside
it."""
_RUN_RTOL = 1e-10
"""The relative tolerance of that run, and of Newton's method where it has to do without one."""
_ARRIVED, _NEARLY_ARRIVED = 1e-8, 1e-5
"""The run has arrived within the first share of the limit, which leaves a margin for its own error.
The second will do if it can go no further."""
_NOBODY, _EXTINCT = 1e-12, 1e-9
"""A difference below the first share of a population, or of its rates, counts as none. Below the
second, a system that does not settle is said to die out, which only chooses the words."""
_FAR = 2.0**80
"""A population that starts very small meets its limits only at a far greater size."""
_CONVERGED, _RCOND = 1e-13, 1e-15
"""Newton's method goes on almost to the last digit, and ignores only what is singular to the last
digit, since births and deaths can be very slow beside the other rates."""


@dataclasses.dataclass(frozen=True)
class DiseaseFree:
    """A disease-free state, with what there is to say about it."""

    state: Array
    changing: tuple[int, ...] = ()
    """The compartments that have no one value without infection: the `unbounded`, those that follow
    the seasons, and counters that go on rising. The counters are given at their initial values."""
    unbounded: tuple[int, ...] = ()
    """The members of populations that have no steady size. Their proportions are at rest."""
    time: float = 0.0
    """The time at which a seasonal model is in this state."""
    warnings: tuple[Notice, ...] = ()


def nonstationary(model: Model, state: Array, time: float = 0.0) -> list[str]:
    """The compartments, counters apart, that are not at rest at `state`."""
    structure, moving = structure_of(model), is_moving(ode_of(model), state, time)
    return [x for x, i in structure.index.items() if moving[i] and i not in structure.accumulators]


def is_moving(ode: ODE, state: Array, time: float = 0.0) -> Array:
    """Which compartments are not `AT_REST`."""
    rates, jacobian = ode.rhs(time, state), np.nan_to_num(ode.jacobian(time, state))
    return ~negligible(rates, jacobian, state, AT_REST, lambda: ode.rounding(time, state))


def repels(ode: ODE, state: Array, among: list[int], scale: Array) -> bool:
    """Whether a disturbance of some compartments grows, by more than rounding could make it."""
    jacobian = ode.jacobian(0, state)[np.ix_(among, among)]
    if not is_unstable(jacobian):
        return False
    noise = (ode.rounding(0, state) / np.maximum(np.abs(state), scale))[among].max()
    return bool(is_unstable(jacobian - noise * np.eye(len(among))))


def _unbounded(model: Model, start: Array, free: list[int]) -> list[int]:
    """The members of the populations that grow or shrink at the same rate whatever their size.

    R0 can then still be taken, if neither it nor anybody else depends on that size. The test is
    that multiplying the members by a factor multiplies their rates by the same, and leaves F, V and
    the other rates as they are.
    """
    structure = structure_of(model)
    (system, p, _), found = structure.ode, list[int]()
    core = [i for i in free if i not in structure.accumulators]
    state = structure.samples_around(start, free)[:, 0]
    rates = system.rhs(0, state, p)

    def is_homogeneous(members: list[int], factor: float) -> bool:
        factors = np.where(np.isin(np.arange(len(state)), members), factor, 1.0)
        matrices = (structure.linearisation(0.0, y, p) for y in (state, factors * state))
        scaled = system.rhs(0, factors * state, p)
        return _close(scaled[core], (factors * rates)[core]) and _close(*matrices)

    for group in (x for x in structure.populations if not x.closed):
        members = [i for i in group.members if i in core]
        changes = abs(rates[members].sum()) > _NOBODY * np.abs(rates[members]).sum()
        factors = (2.0**10, _FAR)
        if changes and start[members].any() and all(is_homogeneous(members, x) for x in factors):
            found += members
    return found


def _close(a: ArrayLike, b: ArrayLike) -> bool:
    size = np.abs(b).max(initial=0)
    return bool(np.isfinite(size)) and np.allclose(a, b, rtol=SOLVED, atol=ROUNDING * size)


class Settling:
    """Follow the uninfected system until Newton's method finds its limit close by.

    Args:
        model: The model.
        start: The whole state from which the run starts.
        free: The compartments that move. The others keep their values from `start`.
        unbounded: Those whose populations are held at their initial sizes, so that only their
            proportions move: y' = f(y) - y·Σf/Σy.
    """

    def __init__(
        self, model: Model, start: Array, free: list[int], unbounded: Collection[int] = ()
    ) -> None:
        self.structure = structure = structure_of(model)
        self.ode, self.start, self.free, self.unbounded = structure.ode, start, free, [*unbounded]
        self.core = [i for i in free if i not in structure.accumulators]
        self.accumulators = [i for i in free if i in structure.accumulators]
        laws = structure.laws(self.core, infection=False)
        groups = [[i for i in x.members if i in unbounded] for x in structure.populations]
        if groups := [group for group in groups if group]:
            totals = tuple(tuple((self.ode.system.states[i], 1.0) for i in x) for x in groups)
            self.ode = self.ode._replace(system=holding(self.ode.system, totals, None))
            apart = laws[~laws[:, np.isin(self.core, list(unbounded))].any(axis=1)]
            laws = np.vstack([apart, *(np.isin(self.core, group) for group in groups)])
        self.problem = SteadyState(self.ode, self.core, laws, start, structure.scale)

    @classmethod
    def starting(cls, model: Model) -> Settling:
        """The one that has to lead to the model's disease-free state, if there is one."""
        start, free = starting_point(model)
        return cls(model, start, free, _unbounded(model, start, free))

    def run(self) -> DiseaseFree:
        """The limit, or a `NoR0` that says what the system does instead."""
        y, free, scale, unbounded = self.start, self.free, self.structure.scale, (*self.unbounded,)
        moving = SteadyState(self.ode, free, np.empty((0, len(free))), y, scale)
        elsewhere = self.structure.samples_around(y, free)[:, 0]
        here, there = (np.nan_to_num(moving.jacobian(x[free])) for x in (y, elsewhere))
        span, has_sunk = 1 / (np.abs(here.diagonal()).max(initial=0) or 1.0), False
        for _ in range(ROUNDS):
            close_by = None
            if (limit := self.limit(y)) is not None:
                rising, rates = np.abs(self.ode.rhs(0, limit)) > 0, self.ode.rhs(0, elsewhere)
                growing = [i for i in self.accumulators if rising[i]]
                # An accumulator that comes to rest has a value that only the path there can give.
                pathless = all(rising[i] or not rates[i] for i in self.accumulators)
                gap = np.abs(y - limit) - _NOBODY * scale
                limit[growing] = self.start[growing]
                found = DiseaseFree(limit, (*growing, *unbounded), unbounded)
                if (pathless and (here == there).all()) or (gap <= _ARRIVED * np.abs(limit)).all():
                    return found
                if pathless and (gap <= _NEARLY_ARRIVED * np.abs(limit)).all():
                    close_by = found
            elif self._fate(y)[1].endswith("without bound"):
                # A linear system has no limit further out, and need not run until it overflows.
                far = np.nan_to_num(moving.jacobian(_FAR * y[free]))
                if (here == there).all() and (here == far).all():
                    raise self.failure(y)
            if not np.isfinite(later := _advanced(moving, y, span := 10 * span)).all():
                # Close to a limit, LSODA can miss that the run is stiff, and use up its steps.
                if close_by:
                    return close_by
                break
            # A deep trough can take a compartment below the solver's tolerance, but never to 0.
            y, floor = later, _FLOOR * scale
            sunk = [i for i in self.core if self.start[i] > 0 and abs(y[i]) < floor[i]]
            y[sunk], has_sunk = floor[sunk], has_sunk or bool(sunk)
        if has_sunk and not self.accumulators:  # The run is lost, so only Newton's method is left.
            x, converged, _ = self.problem.on_face(self.start[self.core], _RUN_RTOL, 60)
            if converged and is_stable(self.problem.eigenvalues(x)):
                return DiseaseFree(self.problem.whole(x), unbounded, unbounded)
        raise self.failure(y)

    def limit(self, near: Array) -> Array | None:
        """The steady state that Newton's method reaches, if there is one and it is not unstable."""
        y, core, scale = near.copy(), self.core, self.problem.scale

        def step(x: Array) -> Array | None:
            residual, jacobian = self.problem.linearised(x)
            change = newton_step(residual, np.nan_to_num(jacobian) * scale, _RCOND)
            return None if change is None else x + change * scale

        if core:
            y[core] = newton(
                step, y[core], lambda x: _CONVERGED * (np.abs(x) + SMALL * scale), 30
            ).x
        emptied = np.where(np.abs(y) < EMPTY * self.structure.scale, 0.0, y)
        for candidate in (emptied, y):
            if not is_moving(self.ode, candidate)[core].any():
                alive = [i for i in core if candidate[i] or near[i]]
                is_repelled = repels(self.ode, candidate, alive, self.structure.scale)
                return None if is_repelled else candidate
        return None

    def failure(self, y: Array) -> NoR0:
        """The error for a system that has come as far as `y` without settling."""
        name, fate = self._fate(y)
        return no_disease_free_state(
            f"with nobody infected, {name} {fate}. Check the births and deaths in its equation, "
            "or give the state in [disease_free]."
        )

    def _fate(self, y: Array) -> tuple[str, str]:
        """The compartment that moves most at `y`, and what it does."""
        growth = np.abs(y[self.core]) / self.problem.scale
        rate = np.nan_to_num(self.ode.rhs(0, y)[self.core]) / self.problem.scale
        worst = int(np.abs(rate).argmax())
        fate = "does not settle"
        if growth[worst] > 100 and rate[worst] * y[self.core][worst] > 0:
            fate = "grows without bound" if rate[worst] > 0 else "falls without bound"
        elif growth.max() < _EXTINCT:
            fate = "dies out"
        return self.ode.system.states[self.core[worst]], fate


def _advanced(moving: SteadyState, y: Array, span: float) -> Array:
    """The state that follows `y` after a time `span`, with NaN in it if the run fails."""
    run = integrate(
        lambda t, x: moving.rates(x),
        y[moving.kept],
        [0, span],
        _RUN_RTOL,
        RUN_ATOL * moving.scale,
        jacobian=lambda t, x: np.nan_to_num(moving.jacobian(x)),
        most_steps=RUN_STEPS,
    )
    return moving.whole(run[-1])


def starting_point(model: Model) -> tuple[Array, list[int]]:
    """Where the uninfected system starts, and the compartments that are free to move from there."""
    require_infected(model)
    structure = structure_of(model)
    _require_no_imports(model)
    _require_hosts(model)
    state = np.array(structure.uninfected_initial_state(structure.ode.y0), dtype=float)
    given = spec_of(model).disease_free or {}
    for name, node in given.items():
        with located(f"[disease_free] {name}"):
            state[structure.index[name]] = evaluate(node, model.parameters)
    fixed = {*given, *model.infected}
    return state, [i for x, i in structure.index.items() if x not in fixed]


def _require_hosts(model: Model) -> None:
    """Refuse a ``[populations]`` that counts as hosts what they only give off."""
    structure, given = structure_of(model), spec_of(model).populations or {}
    graph = structure.network.whole_graph
    for label, members in given.items():
        places = [structure.index[name] for name in members.names]
        sources = [i for i in places if i in structure.susceptible]
        for name, i in zip(members.names, places, strict=True):
            is_apart = not (graph.links[i].any() or graph.links[:, i].any())
            if is_apart and name in model.infected and structure.is_given_off({name}) and sources:
                raise ModelError(
                    f"[populations] {quoted(label)[1:-1]}: nobody can become {name}, since it "
                    "gains more than the others lose. Take it out of the population."
                )


def _require_no_imports(model: Model) -> None:
    """Test condition A4: with nobody infected, nobody becomes infected."""
    structure = structure_of(model)
    system, states = structure.ode.system, structure.samples(infection=False)
    rates = np.nan_to_num(system.rhs.over(structure.times, states, ode_of(model).p))
    for name in (x for x in model.infected if rates[structure.index[x]].any()):
        # What cancels in the canonical form is only rounding in the equation as it was typed.
        if terms_of(spec_of(model), dict.fromkeys(model.infected, ZERO)).equations[name]:
            jacobian = structure.ode.jacobian(0, states[:, 0])[structure.index[name]]
            others = (x for x in model.compartments if x not in model.infected)
            feeding = " or ".join([x for x in others if jacobian[structure.index[x]]][-3:])
            hint = f" If {feeding} carries the infection, add it to infected." if feeding else ""
            raise no_disease_free_state(
                f"{name} changes even when nobody is infected (condition A4 of van den Driessche "
                f"and Watmough).{hint} Imported cases have to be set to 0 for R0."
            )
