"""The value of a quantity, such as ``R0`` or ``peak(I/N, 365)``, at a vector of parameters.

A `Quantity` is an expression, prepared once for a model's equations. An `Evaluator` gives its value
at one vector of parameters, and is the only place that says what each function of a claim means.
It does so in terms of five things that a subclass finds: a reproduction number, the disease-free
state, the endemic state, the state at a time, and a peak.

- `Quantities` finds them from scratch, with every check. Verdicts rest on it alone.
- `_Vectorised` finds reproduction numbers for many vectors at once, from formulas.
- `audit.tracking.Tracked` starts from the states at a nearby vector, for a search.
"""

from __future__ import annotations

import abc
import contextlib
import functools
import math
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, ModelWarning, Notice, SolverError, located, quoted
from ..expressions import tree
from ..expressions.codegen import Array, Program
from ..expressions.parser import parse
from ..expressions.tree import Call, Compare, Name, Node, Values, names, to_text
from ..model import ODE, Model, Parametrisation, ode_of, scope_of, spec_of, validation, with_values
from ..model.algebra import Algebra
from ..model.schema import quantities_in, read_quantity, replace_quantities
from ..model.spec import System
from ..model.structure import require_infected, structure_of
from ..reproduction.closed_form import closed_form
from ..reproduction.disease_free import disease_free, starting_point
from ..reproduction.linearisation import meets_conditions, reproduction_number, rows_of
from ..reproduction.next_generation import find_next_generation, type_number
from ..reproduction.periodic import disease_free_cycle, is_seasonal
from ..runtime import progress_bar
from ..solvers.lsoda import Integration, Peak, peak
from ..solvers.simulate import solve
from ..solvers.stability import is_unstable
from .equilibria import find_equilibria

QuantityLike = str | Callable[[Model], float]
"""Anything that a claim can state, such as ``"type_R(I)"``, or a function of the model."""

REPRODUCTION_NUMBERS = frozenset({"R0", "type_R"})
OF_A_RUN = frozenset({"at", "peak", "peak_time"})

_RTOL = 1e-12  # A claim may state many digits.
_CHUNK = 1024  # Samples that are worked out at once.


def evaluate(model: Model, quantity: str) -> float:
    """The value of anything that a claim can state.

    Args:
        model: The model.
        quantity: An expression in the parameters and the quantities of the model file, such as
            ``"R0"`` or ``"endemic(I/N)"``.

    Raises:
        SolverError: The quantity does not exist for this model.

    >>> decay = Model({"I": 8}, {"days": 2}, {"I": "-log(2)*I"})
    >>> round(evaluate(decay, "at(I, days)"), 9)
    2.0
    """
    quantities = Quantities(model)
    value = quantities.of(read_quantity(quantity, scope_of(model), comparison=False))
    for notice in quantities.warnings:
        warnings.warn(notice.message, ModelWarning, stacklevel=2)
    return value


class Term(NamedTuple):
    """One call in a quantity, such as ``peak(I, 365)``. Its text serves as its name."""

    text: str
    function: str
    arguments: tuple[Quantity, ...]


class Quantity:
    """An expression with a name in place of each of its `terms`, ready for any parameter values.

    Its `program` takes the values of the terms after those of the parameters.
    """

    def __init__(self, system: System, node: Node) -> None:
        terms: dict[str, Term] = {}

        def named(call: Call) -> Node:
            arguments = tuple(prepared(system, argument) for argument in call.arguments)
            text = to_text(call)
            terms[text] = Term(text, call.function, arguments)
            return Name(text)

        self.node = replace_quantities(node, named)
        self.terms = tuple(terms.values())
        self.compartments = system.states_in(self.node)
        inputs = (*system.parameters, *terms)
        self.program = Program(system.states, inputs, system.definitions, (self.node,))


prepared = functools.lru_cache(maxsize=256)(Quantity)


class Evaluator(abc.ABC):
    """Quantities at one vector of parameters. Each term is computed once, or raises."""

    def __init__(self, ode: ODE) -> None:
        self.ode, self.system = ode, ode.system
        parameters = dict(zip(self.system.parameters, ode.p, strict=True))
        self._values = Values(parameters, self.system.definitions)
        self._peaks: dict[tuple[Node, float], Peak] = {}

    def value(self, quantity: Quantity) -> Any:
        self.inputs(quantity)
        return tree.evaluate(quantity.node, self._values)

    def inputs(self, quantity: Quantity) -> list[Any]:
        """What the quantity's program takes: the parameters, and then the values of its terms."""
        for term in quantity.terms:
            if term.text not in self._values:
                value = self.term(term)
                if isinstance(value, float) and not math.isfinite(value):
                    raise SolverError(f"{quoted(term.text)} has no finite value.")
                self._values[term.text] = value
        return [*self.ode.p, *(self._values[term.text] for term in quantity.terms)]

    def term(self, term: Term) -> Any:
        """The value of one call. A new kind of quantity gets its meaning here."""
        if term.function in REPRODUCTION_NUMBERS:
            return self.reproduction_number(names(*(x.node for x in term.arguments)))
        observable, time = term.arguments[0], 0.0
        inputs = self.inputs(observable)
        if term.function == "disease_free":
            state = self.disease_free(observable.compartments)
        elif term.function == "endemic":
            state = self.endemic(observable.compartments)
        elif (time := self.value(term.arguments[1])) < 0:
            raise SolverError(f"{quoted(term.text)} asks for a time before 0.")
        elif term.function == "at":
            state = self.state_at(time)
        else:
            if (key := (observable.node, time)) not in self._peaks:
                self._peaks[key] = self.peak(observable.program, inputs, time)
            return self._peaks[key].value if term.function == "peak" else self._peaks[key].time
        return float(observable.program(time, state, inputs)[0])

    @abc.abstractmethod
    def reproduction_number(self, compartments: Sequence[str]) -> Any:
        """The type-reproduction number of `compartments`, or R0 if there are none."""

    @abc.abstractmethod
    def disease_free(self, needed: set[str]) -> Array:
        """The disease-free state, of which the compartments `needed` will be read."""

    @abc.abstractmethod
    def endemic(self, needed: set[str]) -> Array:
        """The one stable endemic equilibrium, of which the compartments `needed` will be read."""

    @abc.abstractmethod
    def state_at(self, time: float) -> Array:
        """The state of the run from the initial values."""

    @abc.abstractmethod
    def peak(self, program: Program, inputs: Sequence[float], until: float) -> Peak:
        """The greatest value of the program's output in that run, and when it is first reached."""


class Quantities(Evaluator):
    """The quantities of one model, from the same code and with the same checks as `check` uses."""

    def __init__(self, model: Model) -> None:
        super().__init__(ode_of(model))
        self.model = model
        self.warnings: dict[Notice, None] = {}

    def of(self, node: Node) -> float:
        """The value of a tree that `read_quantity` has read."""
        return self.value(prepared(self.system, node))

    def holds(self, comparison: Compare) -> bool:
        """Whether a comparison is true. Rounding does not count: 0.1*3 > 0.3 does not hold."""
        left, right = self.of(comparison.left), self.of(comparison.right)
        right = left if math.isclose(left, right, rel_tol=1e-13) else right
        return bool(tree.COMPARISONS[comparison.operator](left, right))

    def reproduction_number(self, compartments: Sequence[str]) -> float:
        found = find_next_generation(self.model)
        self.warnings |= dict.fromkeys(found.warnings)
        return type_number(self.model, compartments) if compartments else found.r0

    def disease_free(self, needed: set[str]) -> Array:
        if is_seasonal(self.model):
            cycle = disease_free_cycle(self.model)
            state = cycle.start
            spread = np.abs(cycle.samples() - state[:, None]).max(axis=1) > 1e-7 * state
            changing = np.flatnonzero(spread).tolist()
        else:
            found = disease_free(self.model)
            state, changing = found.state, [*found.growing, *found.unbounded]
            self.warnings |= dict.fromkeys(found.warnings)
        for name in sorted(needed & {self.system.states[i] for i in changing}):
            raise SolverError(f"{name} keeps changing even when nobody is infected.")
        return state

    def endemic(self, needed: set[str]) -> Array:
        require_infected(self.model)
        if self.system.time_dependent:
            raise SolverError("the equations change with time, so there is no endemic equilibrium.")
        found = [point for point in find_equilibria(self.model) if point.endemic]
        stable = [point.state for point in found if point.stable]
        if len(stable) > 1:
            raise SolverError(f"there are {len(stable)} stable endemic equilibria.")
        if any(point.stable is None for point in found):
            raise SolverError("there is an endemic equilibrium whose stability cannot be told.")
        if not stable:
            raise SolverError(f"there is no {'stable ' * bool(found)}endemic equilibrium.")
        for name in sorted(needed - stable[0].keys()):
            raise SolverError(f"{name} only counts, and has no value at the endemic equilibrium.")
        return np.array([stable[0].get(name, 0.0) for name in self.system.states])

    def state_at(self, time: float) -> Array:
        run = solve(self.model, np.array([time]), _RTOL)
        self.warnings |= dict.fromkeys(run.warnings)
        return run.values[:, 0]

    def peak(self, program: Program, inputs: Sequence[float], until: float) -> Peak:
        integration = Integration(self.model, _RTOL)
        found = peak(integration, program, inputs, until)
        self.warnings |= dict.fromkeys(integration.notices(integration.highest[:, None]))
        return found


class _Vectorised(Evaluator):
    """Reproduction numbers at many vectors at once, from the formulas for the disease-free state.

    Each parameter is an array. A value is NaN where the formulas may not apply.
    """

    def __init__(self, model: Model, table: Array) -> None:
        system, count = ode_of(model).system, len(model.parameters)
        super().__init__(ODE(system, tuple(table[:count]), tuple(table[count:])))
        self.model, self.times = model, np.zeros(table.shape[1])

    def value(self, quantity: Quantity) -> Array:
        return quantity.program.over(self.times, self.ode.y0, self.inputs(quantity))[0]

    def reproduction_number(self, compartments: Sequence[str]) -> Array:
        model, p = self.model, self.ode.p
        formulas, start, free = _disease_free_formulas(model)
        y = formulas.over(self.times, self.ode.y0, p)
        valid: Any = (np.isfinite(y) & (y >= 0)).all(axis=0)
        if moving := [i for i in free if start[i] or y[i].any()]:
            jacobian = self.system.jacobian.over(0, y, p)[:, moving][:, :, moving]
            valid &= np.isfinite(jacobian).all(axis=(1, 2))
            valid[valid] = ~is_unstable(jacobian[valid])
        F, V = structure_of(model).linearisation(self.times, y, p)
        valid &= meets_conditions(F, V)
        rows = rows_of(model.infected, compartments)
        numbers = np.full(len(valid), np.nan)
        numbers[valid] = reproduction_number(F[valid], V[valid], rows)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def _one_at_a_time(self, *_: Any, **__: Any) -> Any:
        raise SolverError("it has to be computed for one sample at a time.")

    disease_free = endemic = state_at = peak = _one_at_a_time


@functools.lru_cache(maxsize=16)
def _disease_free_formulas(model: Model) -> tuple[Program, Array, list[int]]:
    """The state as a program, the start of the uninfected system, and what moves from there."""
    spec, texts = spec_of(model), find_next_generation(model).disease_free_formulas
    if texts is None:
        raise SolverError("the disease-free state has no formula.")
    nodes = (parse(texts.get(name, "0"), spec.declared) for name in spec.compartments)
    start, free = starting_point(model)
    accumulators = structure_of(model).accumulators
    return spec.system.program(nodes), start, [i for i in free if i not in accumulators]


class QuantityFunction:
    """A user's quantity as a function of the parameters, for `threshold` and for sensitivity.

    The warnings of all its evaluations are gathered, and `warn` passes them on.
    """

    def __init__(self, model: Model, quantity: QuantityLike) -> None:
        self.model, self.quantity = model, quantity
        self.node: Node | None = None
        self.notices: dict[Notice, None] = {}
        if callable(quantity):
            name = getattr(quantity, "__name__", "")
            self.label = name if name.isidentifier() else "the quantity"
            return
        with located("quantity"):
            self.label = validation.text(quantity)
            self.node = read_quantity(quantity, scope_of(model), comparison=False)
        if quantities_in(self.node) - OF_A_RUN:
            require_infected(model)

    def __call__(self, values: Mapping[str, float]) -> float:
        """The value with these parameters changed. An error says at which values it arose."""
        place = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        with located(f"{self.label} at {place}" if values else self.label):
            model = with_values(self.model, values) if values else self.model
            if self.node is not None:
                quantities = Quantities(model)
                value = quantities.of(self.node)
                self.notices |= quantities.warnings
                return value
            assert callable(self.quantity)
            value = self.quantity(model)
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise ModelError(f"the function returned {quoted(value)}. Return one number.")
            if not math.isfinite(value):
                raise SolverError("it has no finite value.")
            return float(value)

    def over(self, samples: Mapping[str, Array]) -> Array:
        """The value for each sample. It raises if there is one at which there is no value."""

        def one(row: int) -> float:
            return self({name: float(column[row]) for name, column in samples.items()})

        values = self._from_formulas(samples)
        good = np.flatnonzero(np.isfinite(values))
        if len(good):
            # The formulas were derived at the model's own values, so try them at the extremes.
            columns = [column[good] for column in (*samples.values(), values)]
            rows = {*good[:8], *(good[pick(x)] for x in columns for pick in (np.argmin, np.argmax))}
            if not all(
                np.isclose(values[row], one(row), rtol=1e-6, atol=0) for row in sorted(rows)
            ):
                values[:] = np.nan
        left = np.flatnonzero(~np.isfinite(values)).tolist()
        with progress_bar(len(left), "Sampling", unit="sample") as advance:
            for row in left:
                values[row] = one(row)
                advance(1)
        return values

    def _from_formulas(self, samples: Mapping[str, Array]) -> Array:
        """The values that `_Vectorised` can give, with NaN for the others."""
        values = np.full(len(next(iter(samples.values()))), np.nan)
        if self.node is not None and quantities_in(self.node) <= REPRODUCTION_NUMBERS:
            varied = Parametrisation(self.model, samples)
            quantity = prepared(ode_of(self.model).system, self.node)
            with contextlib.suppress(ModelError, SolverError, np.linalg.LinAlgError):
                for start in range(0, len(values), _CHUNK):
                    part = slice(start, start + _CHUNK)
                    table = varied.table(column[part] for column in samples.values())
                    values[part] = _Vectorised(self.model, table).value(quantity)
        return values

    def warn(self) -> None:
        """Pass on one warning of each kind, as from the caller's caller."""
        for notice in {notice.code: notice for notice in reversed(self.notices)}.values():
            warnings.warn(notice.message, ModelWarning, stacklevel=3)


def symbolic_value(model: Model, node: Node, known: Mapping[str, Any] | None = None) -> Any:
    """A quantity in SymPy, or a `SolverError` if one of its terms has no closed form.

    Each parameter is its symbol, unless `known` is given. A parameter is then its entry there, or
    else is written out from its expression.
    """
    spec, meanings = spec_of(model), dict(model.symbols if known is None else known)
    constants = Algebra(spec, meanings, time=0)

    def named(call: Call) -> Node:
        formula = _term_formula(model, call)
        if known is not None:
            formula = formula.xreplace({x: constants[x.name] for x in formula.free_symbols})
        meanings[to_text(call)] = formula
        return Name(to_text(call))

    renamed = replace_quantities(node, named)
    return Algebra(spec, meanings, time=0)(renamed)


def _term_formula(model: Model, call: Call) -> Any:
    """One term in SymPy, or a `SolverError` if it has no closed form."""
    spec = spec_of(model)
    if call.function == "type_R":
        return find_next_generation(model).type_formula(*names(call))
    if call.function == "R0" and (found := find_next_generation(model)).formula is not None:
        if found.note is None:
            return found.R0
        return closed_form(model).radius(range(len(found.infected)), found.r0).expression
    if call.function == "disease_free" and (state := closed_form(model).state) is not None:
        inner = call.arguments[0]
        if not quantities_in(inner) and spec.system.states_in(inner) <= state.keys():
            return Algebra(spec, {**model.symbols, **state}, time=0)(inner)
    raise SolverError(f"{quoted(to_text(call))} has no closed form.")


def parameter_interval(
    model: Model, parameter: str, low: float | None, high: float | None
) -> tuple[float, float]:
    """The bounds as given, with the parameter's range in place of a missing one."""
    ends = []
    for side, (word, given) in enumerate({"low": low, "high": high}.items()):
        if given is None and parameter not in model.ranges:
            raise ModelError(f"{parameter} has no range. Give both low and high.")
        with located(word):
            ends.append(
                validation.finite(model.ranges[parameter][side] if given is None else given)
            )
    if not ends[0] < ends[1]:
        raise ModelError(
            f"{parameter} is to run from {ends[0]:g} to {ends[1]:g}. Give a low that is below high."
        )
    return ends[0], ends[1]
