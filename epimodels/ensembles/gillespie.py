"""Exact stochastic runs, in which whole individuals move along the model's flows.

This turns a model into counts and reactions, and `direct_method` makes the jumps. In a model in
fractions, 1 stands for a size n: a compartment x is n*x individuals, and a flow at the rate r is
n*r jumps in unit time. Each run has a random stream of its own, which depends only on the seed and
the run's row, so it does not matter who makes the run or in which batch.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import can_compile, run_jumps
from ..core.errors import ModelError, ModelWarning, Notice, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.expressions.parser import parse
from ..core.expressions.polynomials import ROUNDING, scaled
from ..core.expressions.tree import Compare, Name, Node, evaluate, to_text
from ..core.model import Model, check_model, check_start, ode_of, spec_of, validation
from ..core.model.spec import Reaction
from ..core.solvers import direct_method
from ..core.solvers.breakpoints import breakpoints, interior
from ..core.solvers.direct_method import MOST_JUMPS, NEARLY_WHOLE, STOPPED, JumpProcess, reactions
from ..core.solvers.halt import Halt
from ..core.solvers.runs import Runs
from ..core.solvers.simulate import as_times
from ..core.structure.conservation import left_null_space
from ..core.structure.sizes import given_sizes, unit_of
from ..core.structure.structure import Structure, structure_of
from .batches import BatchReport, Ensemble, Recording, Summary, allocate, as_texts, run_all
from .workers import as_count

_REMEDY = (
    "If the model is in fractions, give the population size, as in population=10000, or give each "
    "population its size in [populations]."
)
_REASONS = {
    direct_method.NO_VALUE: "a rate has no finite value at t = {t:.6g}. Look for a division by "
    "zero, a root or logarithm of a negative number, or a population that blows up.",
    direct_method.TOO_LONG: f"it is past the limit of {MOST_JUMPS:,} jumps at t = {{t:.6g}}. End "
    'it sooner with a condition, as in stop="I >= 1000", or use simulate.',
    direct_method.BAD_EVENT: "the event at t = {t:.6g} sets a count that is negative or has no "
    "value. Bound it, as in max(0, S - 100).",
}


def gillespie(
    model: Model,
    times: ArrayLike,
    runs: int = 1,
    seed: int | None = None,
    *,
    population: float | None = None,
    stop: Sequence[str] | str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    outputs: Sequence[str] | str | None = None,
    summary: Summary | None = None,
    progress: bool | None = None,
) -> Runs:
    """Exact runs of the Markov chain that has the model's flows as its rates.

    Each flow is one kind of event, which happens after a random wait, by Gillespie's direct method.
    Rates may change with time. A total that the equations conserve is the same throughout each run,
    unless ``[[flows]]`` say otherwise.

    Args:
        model: The model.
        times: The times at which each run is wanted.
        runs: The number of runs.
        seed: The same seed gives the same runs, however the work is shared out.
        population: For a model in fractions, the number of individuals that 1 stands for,
            wherever ``[populations]`` gives no size. The results are then fractions too.
        stop: One condition or several, such as ``"I >= 100"``. A run freezes once one holds.
        workers: The number of threads, as in `sweep`.
        executor: An executor to do the work, as in `sweep`.
        outputs: The names or expressions to keep, as in `sweep`.
        summary: A function of a `Run` whose results are kept, as in `sweep`.
        progress: Whether to show a progress bar.

    >>> deaths = Model({"I": 5}, equations={"I": "-I"})
    >>> gillespie(deaths, [0, 100], runs=2, seed=1)["I"]
    array([[5., 0.],
           [5., 0.]])

    References:
        Allen (2017). A primer on stochastic epidemic models: formulation, numerical simulation, and
        analysis. Infectious Disease Modelling 2, 128–142.
    """
    check_model(model)
    grid, count = as_times(times), as_count(runs, "runs")
    entropy = None if seed is None else as_count(seed, "seed", least=0)
    check_start(model)
    structure = structure_of(model)
    given = _sizes(structure, population)
    start, sizes = _counts(model, given), np.nan_to_num(given, nan=1.0)
    rate_sizes = sizes[[unit_of(x, structure, sizes) for x in structure.reactions]]
    distinct, units = np.unique([*sizes, *rate_sizes], return_inverse=True)
    _require_conservation(structure)
    for message in (*_net_rates(structure), *_separate_totals(structure)):
        warnings.warn(message, ModelWarning, stacklevel=2)
    ensemble = _Stochastic(
        model,
        grid,
        Recording.of(model, outputs, summary),
        can_compile(),
        structure.reactions,
        _conditions(model, stop),
        start,
        distinct,
        tuple(units.tolist()) if (distinct != 1).any() else (),
        breakpoints(spec_of(model).system, ode_of(model).p, float(grid[-1])),
    )
    # Refuse too many runs before their seeds are made, which take memory too.
    allocate(count, len(ensemble.recording.outputs) * len(grid) + 8)
    seeds = np.random.SeedSequence(entropy).generate_state(4 * count, np.uint64)
    return run_all(ensemble, seeds.reshape(count, 4), workers, executor, progress)


def _sizes(structure: Structure, population: float | None) -> Array:
    """The number of individuals that 1 stands for in each compartment; NaN if nothing says."""
    with located("population"):
        if population is not None and (
            isinstance(population, str) or validation.finite(population) <= 0
        ):
            raise ModelError(f"{quoted(population)} will not do. Give a positive number.")
    sizes = given_sizes(structure)
    sizes[np.isnan(sizes)] = np.nan if population is None else float(population)
    for name, whole in structure.network.decomposition.left_out.items():
        if np.isnan(sizes[structure.index[name]]) and structure.values(whole) < 2:
            raise ModelError(
                f"{name} is a fraction, but a stochastic run moves whole individuals. {_REMEDY}"
            )
    return sizes


def _require_conservation(structure: Structure) -> None:
    """Refuse inferred reactions that change a total which the equations conserve at all values."""
    names, terms = structure.ode.system.states, structure.network.terms
    if structure.ode.system.flows is not None:
        return
    for law in left_null_space(list(terms.equations.values())):
        members = {names[i] for i in np.flatnonzero(law)}
        if not np.isin(law, (0, 1)).all():
            continue
        for reaction in structure.reactions:
            if sum(change for name, change in reaction.changes.items() if name in members):
                raise SolverError(
                    f"the equations conserve {' + '.join(x for x in names if x in members)}, but "
                    f"the other end of {quoted(to_text(reaction.rate))} was not found, so a run "
                    "would not. Write the model as [[flows]], which say what each event is."
                )


def _separate_totals(structure: Structure) -> Iterator[str]:
    """Warn of a total with its own equation, whose losses cannot be joined to its members'."""
    system, equations = structure.ode.system, structure.network.terms.equations
    for total in dict.fromkeys(x.total for x in structure.network.decomposition.wholes):
        if total and system.flows is None and min(equations[total].values(), default=0) < 0:
            yield (
                f"{total} is a total of other compartments, but a death is run as one jump for it "
                "and another for them, so the variance is wrong. Write an equation for the "
                f"susceptibles in place of that for {total}."
            )


def _net_rates(structure: Structure) -> Iterator[str]:
    """Refuse a declared rate that is forward minus backward, where the two could not be parted.

    Such a rate falls as its flow goes on, and is negative once the source is empty. A run would
    come to rest where it is 0. From outside, a constant less a multiple of the target is only worth
    a warning: ``v*(N - V)`` may be births less deaths, or one flow from those who are left out.
    """
    (system, p, y0), terms = structure.ode, structure.network.terms
    for reaction in structure.reactions if system.flows is not None else ():
        shapes = terms.expander.by_shape(terms.of(reaction.rate))
        signs = {x: np.sign(sum(structure.values.over_time(a))) for x, a in shapes.items()}
        atoms = (terms.expander.atoms[x] for shape in shapes for x, _ in shape)
        has_function = any(x.is_factor and not isinstance(x.node, Name) for x in atoms)
        if not (has_function or {1, -1} <= {*signs.values()}):
            continue
        changes = np.array([reaction.changes.get(name, 0) for name in system.states])
        if changes.min() >= 0:
            is_net = any(signs == {(): 1, terms.shape_of(x): -1} for x in reaction.changes)
        else:
            end = y0 + changes * (np.array(y0)[changes < 0] / -changes[changes < 0]).min()
            parts = (terms.expander.node(scaled(a, 1, x)) for x, a in shapes.items())
            rates = system.program(parts).over(0, end, p)
            is_net = rates.sum() < -ROUNDING * np.abs(rates).sum()
            is_net &= any(reaction.changes.get(x, 0) < 0 for x in system.states_in(reaction.rate))
        if is_net:
            message = (
                f"[[flows]]: the rate {quoted(to_text(reaction.rate))} may be one flow less "
                "another that runs the other way, and a stochastic run needs each by itself. "
                "Write them as two flows, or as max(0, ...) if there is only one."
            )
            if changes.min() < 0:
                raise ModelError(message)
            yield f"{message} It was taken as one."


def _counts(model: Model, sizes: Array) -> Array:
    """The initial values as whole numbers of individuals."""
    counts = []
    for (name, value), size in zip(model.compartments.items(), sizes.tolist(), strict=True):
        exact = value * (1 if math.isnan(size) else size)
        if not 0 <= exact < direct_method.MOST_INDIVIDUALS:
            raise ModelError(
                f"{name} starts at {exact:g} individuals. Give a count from 0 to 9e15."
            )
        count = math.floor(exact + 0.5)
        if math.isnan(size) and not math.isclose(exact, count, rel_tol=NEARLY_WHOLE):
            raise ModelError(
                f"{name} starts at {value:.10g}, but a stochastic run moves whole individuals. "
                f"{_REMEDY} If it is in individuals, population=1 rounds the initial values."
            )
        if count == 0 and exact > NEARLY_WHOLE:
            raise ModelError(
                f"{name} starts at {exact:.3g} of an individual, which rounds to none. Give a "
                "larger population, or change the initial value with with_initial()."
            )
        counts.append(count)
    return np.array(counts, dtype=float)


def _conditions(model: Model, stop: Sequence[str] | str | None) -> tuple[Node, ...]:
    """The `stop` conditions as trees, once they are checked."""
    found = []
    for text in as_texts(() if stop is None else stop, "stop"):
        with located("stop"):
            node = parse(text, spec_of(model).declared, comparison=True)
        if not isinstance(node, Compare) or spec_of(model).system.uses_time(node):
            raise ModelError(
                f'stop: {quoted(text)} has to be a comparison without the time, as in "I >= 100".'
            )
        found.append(node)
    return tuple(found)


@dataclass(frozen=True)
class _Stochastic(Ensemble):
    """Stochastic runs, whose inputs are the four words of each run's random state."""

    flows: tuple[Reaction, ...]
    stop: tuple[Node, ...]
    start: Array
    sizes: Array
    """The distinct numbers of individuals that 1 stands for."""
    units: tuple[int, ...]
    """As `direct_method.reactions` takes them."""
    stops: Array

    def process(self, engine: ModuleType) -> JumpProcess:
        """What the runs share, with the functions of `direct_method` or of its compiled twin."""
        system = spec_of(self.model).system
        network = reactions(system, self.flows, self.stop, self.units)
        edges = [*self.stops.tolist(), float(self.stops[-1])]
        rates, bound = engine.functions([network.rates, network.bound or network.rates], lanes=True)
        return JumpProcess(
            self.start.copy(),
            np.array([*ode_of(self.model).p, *self.sizes, 0.0]),
            network.moves,
            network.amounts,
            rates,
            bound,
            network.bound is not None,
            engine.functions(network.events),
            np.array([evaluate(event.time, self.model.parameters) for event in system.events]),
            self.stops.copy(),
            np.array([interior(*pair) for pair in itertools.pairwise(edges)]),
            self.times.copy(),
            np.array(self.kept, dtype=np.int64),
            float(MOST_JUMPS),
        )

    def solve(self, inputs: Array, out: Array, halt: Halt) -> BatchReport:
        results = np.zeros((len(inputs), 4))
        notices = run_jumps(
            lambda engine: engine.run_many(self.process(engine), inputs, out, results, halt),
            self.compiled,
        )
        if self.units:
            out /= self.sizes[[self.units[i] for i in self.kept], None]
        report = BatchReport(stop_times=np.where(results[:, 0] == STOPPED, results[:, 1], np.inf))
        if notices:
            report.notices = dict.fromkeys(range(len(inputs)), notices)
        for row, (status, t, emptied, backwards) in enumerate(results.tolist()):
            if status in _REASONS:
                report.failures[row] = _REASONS[int(status)].format(t=t)
                continue
            if emptied >= 0:
                name = list(self.model.compartments)[int(emptied)]
                message = (
                    f"a flow out of {name} goes on when it is empty. Those "
                    "jumps were left out, whereas the equations would take it below zero."
                )
                report.notices[row] = (*notices, Notice("negative-state", message))
            if backwards >= 0:
                message = (
                    f"the rate {quoted(to_text(self.flows[int(backwards)].rate))} turns negative, "
                    "and its flow then runs backwards. If it is the difference of two flows, the "
                    "runs vary too little: write each as one of the [[flows]]."
                )
                report.notices[row] = (
                    *report.notices.get(row, ()),
                    Notice("negative-rate", message),
                )
        return report
