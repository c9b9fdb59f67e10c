"""Quantities at thousands of nearby parameter values, for `explain` and for counter-examples.

A verdict needs a proof that an equilibrium is the only one, and runs to twelve digits. A search
cannot afford that. It follows each steady state by Newton's method from where it last saw it,
which is natural-parameter continuation, and turns to the exact `Quantities` only when that fails.
The points of a finite difference are so near each other that one Newton step serves them all.
Nothing here decides a verdict: whatever the search finds is judged again from scratch.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.optimize import root

from ..core.errors import ModelError, SolverError
from ..core.expressions.codegen import Array, Program
from ..core.expressions.tree import ONE, ZERO, Call, Compare, Name, Node, Number
from ..core.model import ODE, VALUE, Parametrisation, ode_of, spec_of
from ..core.model.kinds import Kind, kind_of
from ..core.model.statements import quantities_in
from ..core.reproduction.disease_free import disease_free
from ..core.reproduction.linearisation import reproduction_number, rows_of
from ..core.reproduction.settling import Settling, starting_point
from ..core.solvers.breakpoints import as_system, breakpoints
from ..core.solvers.integrate import integrate
from ..core.solvers.invariants import system_to_solve
from ..core.solvers.newton import SteadyState, newton_step
from ..core.solvers.peak import Peak
from ..core.solvers.stability import is_stable, is_unstable
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import Linearisation, structure_of
from ..equilibrium import selection
from ..equilibrium.bifurcations import critical_point
from ..equilibrium.equilibria import FULL_EFFORT
from ..equilibrium.search import EquilibriumProblem, FluxBalance
from .base import (
    CLOSED_FORMS,
    CRITICAL_VALUES,
    NO_VALUE,
    OF_A_RUN,
    SLOPES,
    Evaluator,
    Quantity,
    Term,
    excess_of,
    prepared,
)
from .checked import Quantities

_FROM_SCRATCH = ("count", "attracts")
_STACKED = CLOSED_FORMS | {"endemic", "equilibrium"}
_FAMILIAR = 1e-4
"""The relative change of a state within which its stability needs no second look."""
_MOST_EXACT_WORK = 1100
"""The work after which a state that has been lost is no longer looked for from scratch."""


class Work:
    """Effort in rough milliseconds. It is counted, so a slow machine gives the same answer.

    Points that are evaluated together count as if they had been taken one at a time.
    """

    def __init__(self) -> None:
        self.done = 0.0

    def add(self, amount: float) -> None:
        self.done += amount


class Tracker:
    """Some quantities as a function of a vector x, which remembers the states that it last saw.

    Args:
        varied: The model as a function of x.
        outputs: The quantities.
        work: The account to which its effort is added.
    """

    def __init__(self, varied: Parametrisation, outputs: Sequence[Node], work: Work) -> None:
        self.effort = FULL_EFFORT
        """With which an equilibrium that has been lost is looked for."""
        self.varied, self.model, self.work = varied, varied.base, work
        system = spec_of(self.model).system
        self.outputs = [prepared(system, with_inflows(self.model, node)) for node in outputs]
        self.is_noisy = not quantities_in(*outputs).isdisjoint(OF_A_RUN | SLOPES | CRITICAL_VALUES)
        self.tracks_states = kind_of(self.model) is not Kind.SEASONAL
        self._stacks = self.tracks_states and quantities_in(*outputs) <= _STACKED
        self.rough_runs = not (
            system.events
            or system_to_solve(self.model) is not system
            or _has_own_clock(self.outputs)
        )
        """Whether the rough runs of `Tracked` may stand in for the exact ones."""
        self.disease_free, self.endemic = _DiseaseFreeTrack(work), _EndemicTrack(work)
        self.named: dict[str, _NamedTrack] = {}
        self.critical: dict[str, _CriticalTrack] = {}
        self.wider = functools.cache(self._wider)
        self._latest = functools.lru_cache(maxsize=256)(self._at)

    @functools.cached_property
    def linearisation(self) -> Linearisation:
        return structure_of(self.model).linearisation

    @functools.cached_property
    def problem(self) -> EquilibriumProblem:
        return EquilibriumProblem(self.model)

    def __call__(self, x: Sequence[float], count: int | None = None) -> Array:
        """The outputs at x, or only the first `count` of them, with NaN for each that has no value.

        The latest are kept, since a search often moves only values that are not among this x.
        """
        here = self._latest(tuple(x))
        return np.array([here.output(y) if here else math.nan for y in self.outputs[:count]])

    def around(self, x: Sequence[float], nearby: Sequence[Sequence[float]]) -> Array:
        """A row of outputs for x, and then one for each of some points very near it."""
        values, here = self(x), self._latest(tuple(x))
        if self._stacks and here and not np.isnan(values).any():
            with contextlib.suppress(*NO_VALUE), np.errstate(all="ignore"):
                return _Nearby(here, nearby).outputs()
        return np.array([values, *map(self, nearby)])

    def _wider(self, parameter: str) -> Tracker:
        """A tracker whose x ends with the value of one parameter, in place of its own entry."""
        forms = {name: form for name, form in self.varied.forms.items() if name != parameter}
        forms[parameter] = Name(VALUE)
        wider = Tracker(Parametrisation(self.model, forms, forms), (), self.work)
        wider.rough_runs = False
        return wider

    @property
    def _tracks(self) -> list[_Track]:
        return [self.disease_free, self.endemic, *self.named.values()]

    def forget_effort(self) -> None:
        """Start afresh, as at a distant x, where a named equilibrium may lie on another branch."""
        self.named.clear()
        self.endemic.spent = 0.0
        # Where there is no disease-free state, it takes long to be sure.
        self.disease_free.spent = (
            math.inf if self.disease_free.failures > 2 and self.disease_free.seen else 0.0
        )

    def only_follow(self) -> None:
        """From now on, do not look for an equilibrium with infection that has been lost."""
        for track in self._tracks[1:]:
            track.spent = math.inf

    def keep_states(self) -> None:
        """Make the latest states those to fall back on."""
        for track in self._tracks:
            track.seen[1:] = track.seen[:1]

    def use_exact_runs(self) -> None:
        """Give up the rough runs, and forget the values that came from them."""
        if self.rough_runs:
            self.rough_runs = False
            self._latest.cache_clear()

    def _at(self, x: Sequence[float]) -> Tracked | None:
        self.work.add(0.1)
        try:
            return Tracked(self, x)
        except ModelError:
            return None


def _has_own_clock(quantities: Sequence[Quantity]) -> bool:
    """Whether a peak is sought of something that changes with the time, which a grid may miss."""
    terms = [term for quantity in quantities for term in quantity.terms]
    return any(
        term.function in OF_A_RUN - {"at"} and as_system(term.arguments[0].program).time_dependent
        for term in terms
    ) or any(_has_own_clock(term.arguments) for term in terms)


class Tracked(Evaluator):
    """The quantities at one x of a `Tracker`, to about nine digits."""

    def __init__(self, tracker: Tracker, x: Sequence[float]) -> None:
        super().__init__(tracker.model, tracker.varied.ode(x))
        self.tracker, self.x, self.work = tracker, x, tracker.work
        self._states = {0.0: np.array(self.ode.y0)}
        self._outcomes: dict[str, Any] = {}
        self._outputs: dict[Quantity, float] = {}

    def output(self, quantity: Quantity) -> float:
        """The value of a quantity, or NaN if it has none."""
        if quantity not in self._outputs:
            try:
                self._outputs[quantity] = self.value(quantity)
            except NO_VALUE:
                self._outputs[quantity] = math.nan
        return self._outputs[quantity]

    @functools.cached_property
    def exact(self) -> Quantities:
        model = self.tracker.model
        return Quantities(
            model if self.ode == ode_of(model) else self.tracker.varied.model(self.x),
            self.tracker.effort,
        )

    def _once(self, key: str, find: Callable[[], Any]) -> Any:
        """The result of `find`, or its error, which is kept for the next time too."""
        if key not in self._outcomes:
            try:
                self._outcomes[key] = find()
            except NO_VALUE as error:
                self._outcomes[key] = error
        if isinstance(self._outcomes[key], Exception):
            raise self._outcomes[key]
        return self._outcomes[key]

    def term(self, term: Term) -> Any:
        """The tracked value of a term where that can be trusted, and else the exact one."""
        is_tracked = (
            self.tracker.rough_runs if term.function in OF_A_RUN else self.tracker.tracks_states
        )
        if term.function in SLOPES or (is_tracked and term.function not in _FROM_SCRATCH):
            return super().term(term)

        def exactly() -> Any:
            self.work.add(80)
            return self.exact.term(term)

        return self._once(term.text, exactly)

    def reproduction_number(self, compartments: Sequence[str]) -> float:
        state, infected = self.disease_free(set()), self.tracker.model.infected
        F, V = self.tracker.linearisation(0.0, state, self.ode.p)
        self.work.add(0.2 + 2e-4 * len(F) ** 2.5)
        return float(reproduction_number(F, V, rows_of(infected, compartments)))

    def may_persist(self) -> bool:
        """Whether the infection can invade, as far as is known."""
        try:
            return not self._once("R0", lambda: self.reproduction_number([])) < 1
        except NO_VALUE:
            return True

    def disease_free(self, needed: set[str]) -> Array:
        return self._once("disease-free", lambda: self.tracker.disease_free(self))

    def endemic(self, needed: set[str]) -> Array:
        return self._once("endemic", lambda: self.tracker.endemic(self))

    def equilibrium(self, label: str, needed: set[str]) -> Array:
        if selection.is_standard(self.model, label, "disease_free"):
            return self.disease_free(needed)
        track = self.tracker.named.setdefault(label, _NamedTrack(self.work))
        return self._once(f"[{label}]", lambda: track(self, label))

    def eigenvalues(self, label: str) -> Array:
        state = self.equilibrium(label, set())
        self.work.add(0.1 + 2e-4 * len(state) ** 2.5)
        problem = self.tracker.problem.moved(self.ode)
        return problem.eigenvalues(state[problem.kept])

    def varied(self, parameter: str, value: float) -> Tracked:
        others = [
            x
            for name, x in zip(self.tracker.varied.forms, self.x, strict=True)
            if name != parameter
        ]
        return Tracked(self.tracker.wider(parameter), [*others, value])

    def critical_value(self, term: Term, parameter: str, low: float, high: float) -> float:
        track = self.tracker.critical.setdefault(term.text, _CriticalTrack(self.work))
        return track(self, term, parameter, low, high)

    def integral(self, program: Program, inputs: Sequence[float], until: float) -> float:
        times, values = self._on_a_grid(program, inputs, until)
        return float(simpson(values, x=times))

    def times_above(
        self, program: Program, inputs: Sequence[float], until: float, strict: bool
    ) -> tuple[float, float] | None:
        times, values = self._on_a_grid(program, inputs, until)
        if not (values > 0).any():
            return None
        roots = CubicSpline(times, values).roots(extrapolate=False) if until else times
        return 0.0 if values[0] > 0 else roots[0], until if values[-1] > 0 else roots[-1]

    def _on_a_grid(
        self, program: Program, inputs: Sequence[float], until: float
    ) -> tuple[Array, Array]:
        times = np.linspace(0, until, 4001)
        states = self._once(f"run to {until}", lambda: self._run(self._states[0.0], times))
        values = program.over(times, states.T, inputs)[0]
        self.work.add(2)
        if not np.isfinite(values).all():
            raise SolverError("the expression has no value.")
        return times, values

    def state_at(self, time: float) -> Array:
        start = max(t for t in self._states if t <= time)
        self._states[time] = self._run(self._states[start], np.array([start, time]))[-1]
        return self._states[time]

    def peak(self, program: Program, inputs: Sequence[float], until: float) -> Peak:
        """The peak on a grid, then on two finer ones around it, and last on a parabola."""
        state, times = self._states[0.0], np.linspace(0, until, 1001)
        for _ in range(3):
            states = self._run(state, times)
            values = program.over(times, states.T, inputs)[0]
            best = int(values.argmax())
            first, last = max(best - 1, 0), min(best + 1, len(times) - 1)
            value, time, spacing = values[best], times[best], times[1] - times[0]
            state, times = states[first], np.linspace(times[first], times[last], 17)
        bend = 2 * value - values[first] - values[last]
        if first < best < last and bend > 0:
            shift = (values[last] - values[first]) / (2 * bend)
            value, time = value + bend * shift**2 / 2, time + shift * spacing
        return Peak(float(value), float(time))

    def _run(self, state: Array, times: Array) -> Array:
        """The states at `times`, as rows, from `state` at the first of them."""
        (system, p, y0), calls = self.ode, itertools.count()
        stops = breakpoints(system, p, times[-1]) if system.time_dependent else np.empty(0)
        stretches = 1 + int(((times[0] < stops) & (stops < times[-1])).sum())

        def rhs(t: float, y: Array) -> Array:
            return system.rhs(t, y, p) if next(calls) < 100_000 * stretches else y * math.nan

        atol = np.where(state == 0, 1e-20, 1e-40) * (np.abs(y0).max() or 1.0)
        states = integrate(rhs, state, times, 1e-10, atol, stops=stops, most_steps=50_000).states
        self.work.add(0.2 * stretches + next(calls) * (0.003 + 3e-4 * len(state)))
        if not np.isfinite(states).all():
            raise SolverError("the run failed.")
        return states


class _Nearby(Evaluator):
    """The quantities at the x of a `Tracked` and at some points very near it, all at once.

    Each parameter is an array, whose first entry belongs to x. It raises if any of the points
    needs a closer look.
    """

    def __init__(self, here: Tracked, nearby: Sequence[Sequence[float]]) -> None:
        self.here, self.tracker = here, here.tracker
        self.odes = [here.ode, *map(self.tracker.varied.ode, nearby)]
        p = tuple(np.array([ode.p for ode in self.odes]).T)
        super().__init__(here.model, ODE(here.system, p, here.ode.y0))
        self.starts = [ode.y0 for ode in self.odes]
        self._states: dict[_Track, Array] = {}
        self.effort = 0.1

    def outputs(self) -> Array:
        values = np.empty((len(self.odes), len(self.tracker.outputs)))
        for column, quantity in enumerate(self.tracker.outputs):
            values[:, column] = self.value(quantity)
        if not np.isfinite(values).all():
            raise SolverError("a quantity has no value.")
        self.here.work.add(self.effort * (len(values) - 1))
        return values

    def value(self, quantity: Quantity) -> Any:
        if not quantity.terms and isinstance(quantity.node, Number):
            return quantity.node.value
        return quantity.program.on_arrays(0.0, self.ode.y0, self.inputs(quantity))[0]

    def in_state(self, observable: Quantity, state: Array, time: float = 0.0) -> Any:
        return observable.program.on_arrays(time, state, self.inputs(observable))[0]

    def reproduction_number(self, compartments: Sequence[str]) -> Array:
        pairs = zip(self.disease_free(set()).T, self.odes, strict=True)
        matrices = np.array([self.tracker.linearisation(0.0, y, ode.p) for y, ode in pairs])
        F, V = matrices[:, 0], matrices[:, 1]
        self.effort += 0.2 + 2e-4 * F.shape[-1] ** 2.5
        return reproduction_number(F, V, rows_of(self.model.infected, compartments))

    def disease_free(self, needed: set[str]) -> Array:
        track, state = self.tracker.disease_free, self.here.disease_free(needed)
        if not track.seen or len({track.sets_totals(ode) for ode in self.odes}) > 1:
            raise SolverError("the state has to be found for each point.")
        return self._shifted(track, state, [state] * len(self.odes))

    def endemic(self, needed: set[str]) -> Array:
        return self._shifted(self.tracker.endemic, self.here.endemic(needed), self.starts)

    def equilibrium(self, label: str, needed: set[str]) -> Array:
        if selection.is_standard(self.model, label, "disease_free"):
            return self.disease_free(needed)
        state = self.here.equilibrium(label, needed)
        return self._shifted(self.tracker.named[label], state, self.starts)

    def _shifted(self, track: _Track, state: Array, origins: Sequence[Any]) -> Array:
        """The steady state at each point, as columns, by one Newton step from that at x.

        The Jacobian at x serves them all. The residual at x is taken off the others, so that the
        differences between the states keep their digits.
        """
        if track in self._states:
            return self._states[track]
        problem, states = track.problem.moved(self.here.ode, state), np.array(origins)
        x = states[:, problem.kept] = problem.start
        rates = np.array([ode.rhs(0, y) for ode, y in zip(self.odes, states, strict=True)])
        rates = (rates - rates[0]).T[problem.kept]
        totals = problem.laws @ np.subtract(origins[0], origins).T[problem.kept]
        if rates.any() or totals.any():
            states[:, problem.kept] *= 1 + _relative_steps(problem, x, rates, totals).T
        self._states[track] = states.T
        self.effort += 0.1 + 3e-4 * len(state) ** 2
        return states.T

    def _one_at_a_time(self, *_: Any, **__: Any) -> Any:
        raise SolverError("a run has to be made for each point.")

    state_at = peak = _one_at_a_time


def _relative_steps(problem: SteadyState, x: Array, rates: Array, totals: Array) -> Array:
    """The changes of the steady state x that offset small changes of its rates and totals."""
    jacobian, present = problem.jacobian(x) * x, x > 0
    residuals, matrix, rows = rates.copy(), jacobian.copy(), present.copy()
    if len(pivots := problem.pivots):
        residuals[pivots], matrix[pivots], rows[pivots] = totals, problem.laws * x, True
    sizes = np.abs(matrix).sum(axis=1, keepdims=True) + 1e-300
    step = newton_step((residuals / sizes)[rows], (matrix / sizes)[rows][:, present], 1e-14, False)
    if step is None or not np.abs(step).max(initial=0) <= _FAMILIAR:
        raise SolverError("the state moves too far.")
    steps = np.zeros(rates.shape)
    steps[present] = step
    left, turnover = np.abs(rates + jacobian @ steps).T, np.abs(jacobian).sum(axis=1)
    if not (left <= 1e-9 * turnover).all():
        raise SolverError("a compartment does not stay at rest.")
    return steps


class _Track:
    """One steady state, followed from each x to the next."""

    problem: SteadyState
    ode: ODE
    """The equations with which the state was last found."""

    def __init__(self, work: Work) -> None:
        self.work, self.spent, self.failures = work, 0.0, 0
        self.seen: list[Array] = []
        """The last state, and the last one that was found from scratch."""

    @property
    def distinct(self) -> list[Array]:
        """The states that it has seen, without a repeat."""
        return list({id(state): state for state in self.seen}.values())

    def from_scratch(self, find: Callable[[], Array], cost: float, cost_of_failure: float) -> Array:
        """The state that `find` gives, whose cost is counted whether or not it succeeds."""
        if self.spent > _MOST_EXACT_WORK:
            raise SolverError("no such state was found.")
        try:
            state = find()
        except SolverError:
            cost, self.failures = cost_of_failure, self.failures + 1
            raise
        finally:
            self.work.add(cost)
            self.spent += cost
        self.seen = [state, state]
        return state

    def corrected(self, problem: SteadyState, guess: Array) -> Array | None:
        """The steady state near the whole state `guess` with the same zeros, if there is one."""
        # The error after a step of 1e-5 is about its square.
        x, converged, steps = problem.on_face(
            guess[problem.kept], 1e-5, 12, abort_on_divergence=True
        )
        self.work.add(steps * (0.1 + 3e-4 * len(guess) ** 2))
        return problem.whole(x) if converged else None

    def is_familiar(self, y: Array) -> bool:
        """Whether `y` is so near the last state that its stability needs no second look."""
        return bool((np.abs(y - self.seen[0]) <= _FAMILIAR * y).all())


class _DiseaseFreeTrack(_Track):
    """The disease-free state, which has to stay stable while nobody is infected."""

    is_linear = False

    def __call__(self, here: Tracked) -> Array:
        if self.seen and self.is_unmoved(here.ode):
            self.work.add(0.1)
            return self.seen[0]
        for last in self.distinct[: 1 if self.is_linear else None]:
            origin = last.copy()
            if self.sets_totals(here.ode) is not None:
                moving = [*self.given, *self.problem.kept]
                origin[moving] = self.start(here)[moving]
            problem = self.problem.moved(here.ode, origin)
            state = self.corrected(problem, self.guess(problem, last))
            if state is not None and (self.is_familiar(state) or not self.repelled(here, state)):
                self.seen[0], self.ode = state, here.ode
                return state
        state = self.from_scratch(lambda: here.exact.disease_free(set()), 8, 60)
        model = here.exact.model
        if disease_free(model).unbounded:  # It is no steady state, so it cannot be followed.
            self.seen, self.spent = [], 0.0
        self.problem = Settling(model, *starting_point(model)).problem
        index = structure_of(model).index
        self.given: list[int] = [index[name] for name in spec_of(model).disease_free or ()]
        self.starts: dict[object, Array] = {}
        x = state[self.problem.kept]
        self.is_linear = np.array_equal(self.problem.jacobian(x), self.problem.jacobian(1.7 * x))
        self.ode = here.ode
        return state

    def guess(self, problem: SteadyState, last: Array) -> Array:
        """The last state, or if the equations are linear, their solution with the same zeros."""
        x = last[problem.kept]
        if self.is_linear and (step := newton_step(*problem.linearised(x), 1e-14)) is not None:
            moved = np.where(x > 0, x + step, 0)
            return problem.whole(moved) if (moved[x > 0] > 0).all() else last
        return last

    def is_unmoved(self, ode: ODE) -> bool:
        """Whether the values that have changed have no bearing on the last state."""
        return self.sets_totals(ode) == self.sets_totals(self.ode) and (
            ode.rhs(0, self.seen[0]).tolist() == self.ode.rhs(0, self.seen[0]).tolist()
        )

    def repelled(self, here: Tracked, state: Array) -> bool:
        """Whether the compartments that are present would move away from `state`."""
        alive = self.problem.kept[state[self.problem.kept] > 0]
        return bool(is_unstable(here.ode.jacobian(0, state)[alive][:, alive]))

    def sets_totals(self, ode: ODE) -> tuple[float, ...] | None:
        """The values on which `start` depends, if the state depends on where it starts."""
        return ode.p if self.given else ode.y0 if len(self.problem.laws) else None

    def start(self, here: Tracked) -> Array:
        """Where the uninfected system starts, which sets its conserved totals."""
        key = self.sets_totals(here.ode)
        if key not in self.starts:
            self.work.add(3)
            self.starts[key] = starting_point(here.exact.model)[0]
        return self.starts[key]


class _EndemicTrack(_Track):
    """The endemic equilibrium, which has to stay stable."""

    def __call__(self, here: Tracked) -> Array:
        is_unstable = False
        for problem, guess in self.guesses(here):
            state = self.corrected(problem, guess)
            if state is not None:
                if self.is_familiar(state) or is_stable(problem.eigenvalues(state[problem.kept])):
                    self.seen[0], self.ode = state, here.ode
                    return state
                is_unstable |= guess is not self.seen[0]
        if is_unstable:
            raise SolverError("the endemic equilibrium is unstable.")
        if not here.may_persist():
            raise SolverError("there is no endemic equilibrium.")
        cost = 20 + len(here.ode.y0) ** 3 / 4
        state = self.from_scratch(lambda: here.exact.endemic(set()), cost, cost)
        self.problem = problem = EquilibriumProblem(here.exact.model)
        self.balance: FluxBalance = FluxBalance(problem)
        self.ode = here.ode
        return state

    def guesses(self, here: Tracked) -> Iterator[tuple[SteadyState, Array]]:
        """The equations at this x, with the last state and with a guess from further away.

        After a long move Newton's method seldom converges from the last state, which then waits.
        """
        if not self.seen:
            return
        problem = self.problem.moved(here.ode)
        is_near = all(map(_is_near, self.ode.p, here.ode.p))
        if is_near:
            yield problem, self.seen[0]
        if here.may_persist():
            self.work.add(2)
            yield problem, problem.whole(self.balance(problem, self.seen[1][problem.kept]))
        else:  # Below the threshold it may be there all the same.
            yield problem, self.seen[1].copy()
        if not is_near:
            yield problem, self.seen[0]


def _is_near(a: float, b: float) -> bool:
    return abs(a - b) <= min(abs(a), abs(b))


class _NamedTrack(_Track):
    """A named equilibrium, stable or not."""

    def __call__(self, here: Tracked, label: str) -> Array:
        for guess in self.distinct:
            state = self.corrected(self.problem.moved(here.ode), guess)
            if state is not None:
                self.seen[0] = state
                return state
        cost = 20 + len(here.ode.y0) ** 3 / 4
        state = self.from_scratch(lambda: here.exact.equilibrium(label, set()), cost, cost)
        self.problem = EquilibriumProblem(here.exact.model)
        return state


class _CriticalTrack(_Track):
    """A threshold, a Hopf point or a fold. What it has seen is a state followed by the value."""

    def __call__(self, here: Tracked, term: Term, parameter: str, low: float, high: float) -> float:
        for last in self.distinct:
            found = self.followed(here, term, parameter, last)
            if found is not None and low <= found[-1] <= high:
                self.seen[0] = found
                return float(found[-1])

        def exactly() -> Array:
            if term.function == "threshold":
                return np.array([here.exact.term(term)])
            point = critical_point(here.exact.model, term.function, parameter, low, high)
            self.period = point.period
            return np.array([*point.state.values(), point.value])

        return float(self.from_scratch(exactly, 400, 400)[-1])

    def followed(self, here: Tracked, term: Term, parameter: str, last: Array) -> Array | None:
        """The point near `last`, by Powell's method in the logarithms."""
        present = np.append(last[:-1] > 0, True)

        def point(shifted: Array) -> Array:
            moved = last.copy()
            moved[present] *= np.exp(np.clip(shifted - 1, -30, 30))
            return moved

        def residuals(shifted: Array) -> Array:
            *state, value = point(shifted)
            self.work.add(0.3)
            return self.equations(here.varied(parameter, value), term, np.array(state))

        with contextlib.suppress(*NO_VALUE):
            # It starts from 1, since its differences and its first step are relative to the start.
            found = root(residuals, np.ones(present.sum()), options={"xtol": 1e-11, "factor": 0.5})
            if np.abs(found.fun).max() < 1e-8:
                return point(found.x)
        return None

    def equations(self, there: Tracked, term: Term, x: Array) -> Array:
        """What is 0 at the point: the rates at `x`, and a test of the point's kind."""
        if term.function == "threshold":
            if len(term.arguments) == 3:
                return np.array([there.reproduction_number([]) - 1])
            return np.array([there.of(excess_of(smooth_condition(term.arguments[3].source)))])
        problem = there.tracker.problem.moved(there.ode)
        residual, jacobian = problem.linearised(x)
        eigenvalues = problem.eigenvalues(x)
        wanted = eigenvalues[(eigenvalues.imag != 0) == (term.function == "hopf")]
        if not len(wanted):
            raise SolverError("the point was lost.")
        # At a fold the Jacobian may vanish, so the sizes come from the rounding of the terms too.
        turnover = (
            np.abs(jacobian) @ x + 1e13 * there.ode.rounding(0, problem.whole(x))[problem.kept]
        )
        size = 2 * math.pi / self.period if self.period else (turnover[x > 0] / x[x > 0]).max()
        return np.append(residual[x > 0] / turnover[x > 0], min(wanted.real, key=abs) / size)


def smooth_condition(condition: Node) -> Compare:
    """The condition as a comparison. Attraction becomes stability, which it needs."""
    if isinstance(condition, Compare):
        return condition
    assert isinstance(condition, Call)
    leading = Call("eigenvalue", (condition.arguments[0], ONE))
    return Compare(">" if condition.function == "unstable" else "<", leading, ZERO)
