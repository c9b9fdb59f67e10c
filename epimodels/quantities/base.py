"""What each function of a claim means, such as ``R0`` or ``peak(I/N, 365)``.

A `Quantity` is an expression, prepared once for a model's equations. An `Evaluator` gives its value
at one vector of parameters. It does so in terms of what a subclass finds: reproduction numbers,
equilibria, the states of a run, and the same quantities at another value of one parameter.

- `quantities.Quantities` finds them from scratch, with every check. Verdicts rest on it alone.
- `stacks.Stack` finds them for many vectors at once, and leaves the doubtful ones to `Quantities`.
- `audit.tracking.Tracked` starts from the states at a nearby vector, for a search.
"""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import ModelError, SolverError, located, quoted
from ..core.expressions import tree
from ..core.expressions.codegen import Array, Program
from ..core.expressions.tree import (
    Call,
    Compare,
    Name,
    Node,
    Product,
    Sum,
    Values,
    add,
    names,
    to_text,
)
from ..core.model import ODE, Model, spec_of
from ..core.model.kinds import Kind, kind_of
from ..core.model.spec import System
from ..core.model.statements import quantities_in, quantity_text, replace_quantities
from ..core.reproduction.linearisation import checked_matrices, reproduction_number
from ..core.solvers.peak import Peak
from ..core.solvers.stability import is_stable
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import structure_of
from ..equilibrium import selection
from ..equilibrium.scan import parameter_interval
from . import differences

NO_VALUE = (ModelError, SolverError, np.linalg.LinAlgError)
"""What is raised at values where a quantity does not exist."""

REPRODUCTION_NUMBERS = frozenset({"R0", "type_R"})
OF_A_RUN = frozenset({"at", "peak", "peak_time", "total", "first_time", "last_time"})
SLOPES = frozenset({"elasticity", "derivative"})
CRITICAL_VALUES = frozenset({"threshold", "hopf", "fold"})
CLOSED_FORMS = REPRODUCTION_NUMBERS | {"disease_free"}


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

        def with_a_name(call: Call) -> Node:
            arguments = tuple(prepared(system, argument) for argument in call.arguments)
            text = to_text(call)
            terms[text] = Term(text, call.function, arguments)
            return Name(text)

        self.source, self.node = node, replace_quantities(node, with_a_name)
        self.terms = tuple(terms.values())
        self.compartments = system.states_in(self.node)
        inputs = (*system.parameters, *terms)
        self.program = Program(system.states, inputs, system.definitions, (self.node,))


prepared = functools.lru_cache(maxsize=256)(Quantity)


def excess_of(comparison: Compare) -> Node:
    """The side that should be the greater, less the other."""
    sign = -1 if "<" in comparison.operator else 1
    return add([(sign, comparison.left), (-sign, comparison.right)])


class Evaluator(abc.ABC):
    """Quantities at one vector of parameters. Each term is computed once, or raises."""

    def __init__(self, model: Model, ode: ODE) -> None:
        """The `model` gives the structure and the names, and the `ode` gives the values."""
        self.model, self.ode, self.system = model, ode, ode.system
        parameters = dict(zip(self.system.parameters, ode.p, strict=True))
        self._values = Values(parameters, self.system.definitions)
        self._peaks: dict[tuple[Node, Node], Peak] = {}

    def value(self, quantity: Quantity) -> Any:
        self.inputs(quantity)
        return tree.evaluate(quantity.node, self._values)

    def inputs(self, quantity: Quantity) -> list[Any]:
        """What the quantity's program takes: the parameters, and then the values of its terms."""
        for term in quantity.terms:
            if term.text not in self._values:
                value = self.term(term)
                if isinstance(value, float) and not math.isfinite(value):
                    raise SolverError(
                        f"{quoted(term.text)} has no finite value. Look for a division by zero."
                    )
                self._values[term.text] = value
        return [*self.ode.p, *(self._values[term.text] for term in quantity.terms)]

    def of(self, node: Node) -> Any:
        """The value of a tree that `read_quantity` has read."""
        return self.value(prepared(self.system, with_inflows(self.model, node)))

    def holds(self, condition: Node) -> bool:
        """Whether a condition is true. Rounding does not count: 0.1*3 > 0.3 does not hold."""
        if not isinstance(condition, Compare):
            return bool(self.of(condition))
        left, right = self.of(condition.left), self.of(condition.right)
        tolerance, noise = self.allowance(condition, left, right)
        right = left if math.isclose(left, right, rel_tol=tolerance, abs_tol=noise) else right
        return bool(tree.COMPARISONS[condition.operator](left, right))

    def allowance(self, condition: Compare, left: Any, right: Any) -> tuple[float, Any]:
        """The relative and the absolute difference up to which its two sides are equal."""
        asked = quantities_in(condition)
        if condition.operator != "==":
            return 1e-13 if asked.isdisjoint(SLOPES | CRITICAL_VALUES) else 1e-8, 0.0
        tolerance = (
            1e-8 if asked <= CLOSED_FORMS and kind_of(self.model) is not Kind.SEASONAL else 1e-5
        )
        noise = 1e-5 * tolerance * (self.gross(condition.left) + self.gross(condition.right))
        return tolerance, noise + 1e-14 * ((left == 0) | (right == 0)) * bool(asked)

    def gross(self, node: Node) -> Any:
        """The size that a tree would have if none of its terms cancelled."""
        if isinstance(node, Sum):
            return sum(self.gross(term) for _, term in node.terms)
        if isinstance(node, Product):
            return math.prod(
                self.gross(x) if power > 0 else 1 / abs(self.of(x)) for power, x in node.factors
            )
        return abs(self.of(node))

    def term(self, term: Term) -> Any:
        """The value of one call. A new kind of quantity gets its meaning here."""
        function, arguments = term.function, term.arguments
        if function in REPRODUCTION_NUMBERS:
            return self.reproduction_number(names(*(x.node for x in arguments)))
        if function == "next_generation":
            return self.generation_entry(*(to_text(x.node) for x in arguments))
        if function in OF_A_RUN:
            return self._of_a_run(term)
        if function in SLOPES:
            return self._slope(term)
        if function in CRITICAL_VALUES:
            ends = (self.value(x) for x in arguments[1:3])
            parameter = to_text(arguments[0].node)
            with located(term.text):
                low, high = parameter_interval(self.model, parameter, *ends)
            return self.critical_value(term, parameter, low, high)
        if function in ("disease_free", "endemic"):
            find = self.disease_free if function == "disease_free" else self.endemic
            return self.in_state(arguments[0], find(arguments[0].compartments))
        label = to_text(arguments[0].node)
        if function == "equilibrium":
            return self.in_state(arguments[1], self.equilibrium(label, arguments[1].compartments))
        if function == "count":
            return self.count(label)
        if function == "attracts":
            return self.attracts(label)
        if function == "invasion":
            return self.invasion_number(label)
        if function in ("stable", "unstable"):
            return self.is_stable(label) == (function == "stable")
        return self._eigenvalue(term, label)

    def _eigenvalue(self, term: Term, label: str) -> float:
        eigenvalues, rank = self.eigenvalues(label), self.value(term.arguments[1])
        if rank not in range(1, len(eigenvalues) + 1):
            raise SolverError(
                f"there are {len(eigenvalues)} eigenvalues at {label}, with counters left out and "
                f"conserved totals held fixed. Ask for one from 1 to {len(eigenvalues)}."
            )
        return float(self.beyond_rounding(term, eigenvalues[int(rank) - 1], eigenvalues))

    @staticmethod
    def beyond_rounding(term: Term, found: Any, eigenvalues: Array) -> Array:
        """The part of one of the eigenvalues that the term asks for, or 0 if that is rounding."""
        is_frequency = term.function == "frequency"
        part = abs(found.imag) if is_frequency else found.real
        # A double eigenvalue can split into a complex pair by the square root of the rounding.
        noise = (
            1e-14 * np.abs(eigenvalues).max(axis=-1, initial=0) + 1e-7 * abs(found) * is_frequency
        )
        return np.where(abs(part) > noise, part, 0.0)

    def in_state(self, observable: Quantity, state: Array, time: float = 0.0) -> float:
        return float(observable.program(time, state, self.inputs(observable))[0])

    def _of_a_run(self, term: Term) -> float:
        if (time := self.value(term.arguments[1])) < 0:
            raise SolverError(f"{quoted(term.text)} asks for a time before 0. Give a later one.")
        return self._up_to(term, time)

    def _up_to(self, term: Term, time: Any) -> Any:
        """A quantity of the run that ends at `time`, which is the value of its second argument."""
        observable = term.arguments[0]
        if term.function == "at":
            return self.in_state(observable, self.state_at(time), time)
        if term.function == "total":
            return self.integral(observable.program, self.inputs(observable), time)
        if isinstance(condition := observable.source, Compare):
            gap = prepared(self.system, excess_of(condition))
            strict = "=" not in condition.operator
            times = self.times_above(gap.program, self.inputs(gap), time, strict)
            if times is None:
                raise SolverError(
                    f"the comparison {to_text(condition)} never holds up to time {time:g}. Give a "
                    "later end, or make the claim about peak(X, until)."
                )
            return times[term.function == "last_time"]
        if (key := (observable.node, term.arguments[1].node)) not in self._peaks:
            self._peaks[key] = self.peak(observable.program, self.inputs(observable), time)
        return self._peaks[key].value if term.function == "peak" else self._peaks[key].time

    def _slope(self, term: Term) -> float:
        quantity, parameter = term.arguments[0], to_text(term.arguments[1].node)
        at = self._values[parameter]

        @functools.cache
        def function(x: float) -> float:
            return float((self if x == at else self.varied(parameter, x)).value(quantity))

        slope = differences.elasticity if term.function == "elasticity" else differences.derivative
        return slope(
            function, quantity_text(quantity.source, spec_of(self.model).declared), parameter, at
        )

    def is_stable(self, label: str) -> bool:
        stable = is_stable(self.eigenvalues(label))
        if stable is None:
            raise SolverError(
                f"the Jacobian at {label} does not decide: its leading eigenvalue has a real part "
                "of 0, as at a bifurcation or on a continuum of equilibria. A centre manifold or "
                f"a Lyapunov function would decide it; or claim eigenvalue({label}, 1) <= 0."
            )
        return stable

    def invasion_number(self, label: str) -> float:
        if selection.is_standard(self.model, label, "disease_free"):
            return float(self.reproduction_number([]))
        state = self.equilibrium(label, set())
        absent = selection.invaders(self.model, label, state)
        matrices = selection.invasion_matrices(structure_of(self.model).network, absent)
        F, V = checked_matrices(absent, *matrices(0.0, state, self.ode.p))
        return float(reproduction_number(F, V, range(len(absent))))

    def _unavailable(self, *_: Any) -> Any:
        raise SolverError("it has to be computed from scratch.")

    # What every verdict needs, and a quicker evaluator may go without. `Quantities` describes each.
    generation_entry: Any = _unavailable
    equilibrium: Any = _unavailable
    eigenvalues: Any = _unavailable
    count: Any = _unavailable
    attracts: Any = _unavailable
    integral: Any = _unavailable
    times_above: Any = _unavailable
    varied: Any = _unavailable
    critical_value: Any = _unavailable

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
