"""Quantities in interval arithmetic, with which a counter-example is verified.

Parameters are read from their written digits, and every operation rounds outwards, at 60 digits.

- An equilibrium is enclosed by Krawczyk's test: if x - Y f(x) + (I - Y f'(X))(X - x) lies inside
  the box X, then X holds exactly one zero of f.
- R0 is below r exactly if V - F/r is a non-singular M-matrix, which the pivots of Gaussian
  elimination tell.
- The eigenvalues to the right of a line are counted by Routh's array.
- A count of equilibria comes from exact elimination.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from scipy.linalg import qr

from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.derivative import Jacobian
from ..core.expressions.parser import parse
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import (
    SCALAR_FUNCTIONS,
    SWITCHES,
    Call,
    Compare,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Time,
    names,
    to_text,
)
from ..core.model import Model, spec_of
from ..core.model.kinds import Kind, kind_of
from ..core.model.quantities import QUANTITIES, prepared
from ..core.reproduction.closed_form import closed_form
from ..core.reproduction.linearisation import rows_of
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import Linearisation, structure_of
from ..equilibrium import selection
from ..equilibrium.equilibria import listing_of
from ..equilibrium.regions import gradient_of, held_totals
from ..equilibrium.search import EquilibriumProblem
from ..quantities.base import excess_of
from ..quantities.checked import Quantities
from ..quantities.formulas import symbolic_value

IV = mpmath.ctx_iv.MPIntervalContext()
IV.dps = 60
_MOST_ROWS = 24


class NotEnclosed(Exception):
    """Interval arithmetic does not reach this kind of quantity."""


class TooClose(Exception):
    """The intervals do not tell at this point."""


def sign(x: Any) -> int:
    """The sign of an interval. One that holds 0 and is narrower than 1e-45 stands for 0."""
    if x.a > 0 or x.b < 0:
        return 1 if x.a > 0 else -1
    if x.delta < 1e-45:
        return 0
    raise TooClose


def _satisfies(difference: Any, operator: str) -> bool:
    return sign(difference) in {">": [1], ">=": [0, 1], "==": [0]}[operator.replace("<", ">")]


def _power(base: Any, exponent: Any) -> Any:
    if exponent.delta == 0 and float(exponent.a).is_integer():
        return base ** int(float(exponent.a))
    if sign(base) < 0:
        raise TooClose
    return (
        IV.exp(exponent * IV.log(base)) if sign(base) else IV.zero / sign(exponent + abs(exponent))
    )


_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(IV, name) for name in ("exp", "sin", "cos", "tan")},
    "log": lambda x: IV.log(x) if sign(x) > 0 else IV.one / 0,
    "sqrt": lambda x: _power(x, IV.mpf(0.5)),
    "tanh": lambda x: 1 - 2 / (IV.exp(2 * x) + 1),
    "abs": abs,
    "min": lambda *xs: IV.mpf([min(x.a for x in xs), min(x.b for x in xs)]),
    "max": lambda *xs: IV.mpf([max(x.a for x in xs), max(x.b for x in xs)]),
}


class Box(dict[str, Any]):
    """The intervals of a model's names at one state and time. Call it for that of a tree."""

    def __init__(
        self,
        owner: Enclosures,
        state: Sequence[Any] = (),
        time: float = 0.0,
        steps: Mapping[str, Node] | None = None,
    ) -> None:
        self.spec = spec_of(owner.model)
        super().__init__(zip(self.spec.system.states, state, strict=False))
        self.owner, self.time = owner, time
        self.steps = steps or self.spec.system.definitions

    def __missing__(self, name: str) -> Any:
        entry = self.spec.parameters.get(name)
        self[name] = self(entry.value if entry else self.steps[name])
        return self[name]

    def __call__(self, node: Node) -> Any:
        match node:
            case Number(_, text):
                return +IV.pi if text == "pi" else exactly(text)
            case Name(name):
                return self[name]
            case Time():
                return exactly(repr(self.time))
            case Sum(terms):
                return sum((self(term) * weight for weight, term in terms), IV.zero)
            case Product(factors):
                return math.prod((self(x) ** power for power, x in factors), start=IV.one)
            case Power(base, exponent):
                return _power(self(base), self(exponent))
            case Call("ifelse", (Compare() as condition, yes, no)):
                return self(yes if self.holds(condition) else no)
            case Call(function, _) if function in QUANTITIES:
                return self.owner.quantity(node)
            case Call(function, arguments) if function in _FUNCTIONS:
                return _FUNCTIONS[function](*map(self, arguments))
            case Call(function, arguments) if function in SWITCHES:
                ends = [[float(getattr(self(x), end)) for x in arguments] for end in "ab"]
                return IV.mpf(sorted(SCALAR_FUNCTIONS[function](self.time, *x) for x in ends))
        raise NotEnclosed

    def holds(self, comparison: Compare) -> bool:
        return _satisfies(self(excess_of(comparison)), comparison.operator)


def exactly(text: str) -> Any:
    fraction = Fraction(text)
    return IV.mpf(fraction.numerator) / fraction.denominator


class Enclosures:
    """The quantities of one model as intervals. Floating point only supplies the first guesses."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.floats = model, spec_of(model).system, Quantities(model)
        self.quantity = functools.cache(self._quantity)
        self.state = functools.cache(self._state)

    def holds(self, condition: Node) -> bool:
        """Whether a condition on the parameters is true."""
        if isinstance(condition, Compare):
            return Box(self).holds(with_inflows(self.model, condition))  # type: ignore[arg-type]
        if not (isinstance(condition, Call) and condition.function in ("stable", "unstable")):
            raise NotEnclosed
        label = to_text(condition.arguments[0])
        return self.is_stable(self.state(label)) == (condition.function == "stable")

    def _quantity(self, call: Call) -> Any:
        function, arguments = call.function, call.arguments
        if kind_of(self.model) is Kind.SEASONAL:
            raise NotEnclosed
        label = to_text(arguments[0]) if arguments else ""
        match function:
            case "R0" | "type_R":
                rows = rows_of(self.model.infected, names(*arguments))
                matrices = structure_of(self.model).linearisation
                return self.radius(matrices, self.disease_free, rows, self.floats.of(call))
            case "invasion" if selection.is_standard(self.model, label, "disease_free"):
                return self.quantity(Call("R0", ()))
            case "invasion":
                absent = selection.invaders(
                    self.model, label, self.floats.equilibrium(label, set())
                )
                matrices = selection.invasion_matrices(structure_of(self.model).network, absent)
                return self.radius(
                    matrices, self.state(label), range(len(absent)), self.floats.of(call)
                )
            case "disease_free":
                return Box(self, self.disease_free)(arguments[0])
            case "endemic":
                return Box(self, self.equilibrium(self.floats.endemic(set())))(arguments[0])
            case "equilibrium":
                return Box(self, self.state(label))(arguments[1])
            case "count":
                points = selection.matching(self.model, label)
                for point in () if listing_of(self.floats.equilibria).is_exact else points:
                    self.equilibrium(selection.whole_state(self.model, point))
                return IV.mpf(
                    [
                        len(points),
                        len(points) if listing_of(self.floats.equilibria).is_exact else 1e6,
                    ]
                )
            case "eigenvalue":
                rank, value = self.floats.of(arguments[1]), self.floats.of(call)
                low, high = value - 1e-6 * abs(value), value + 1e-6 * abs(value)
                if (
                    self.roots_beyond(self.state(label), low)
                    >= rank
                    > self.roots_beyond(self.state(label), high)
                ):
                    return IV.mpf([low, high])
                raise TooClose
            case "elasticity" | "derivative" | "next_generation":
                try:
                    return Box(self)(from_sympy(symbolic_value(self.model, call)))
                except SolverError:
                    raise NotEnclosed from None
        raise NotEnclosed

    def _state(self, label: str) -> list[Any]:
        if selection.is_standard(self.model, label, "disease_free"):
            return self.disease_free
        return self.equilibrium(self.floats.equilibrium(label, set()))

    @functools.cached_property
    def disease_free(self) -> list[Any]:
        """From Krawczyk's test, or from its formulas if it is one of a continuum."""
        if kind_of(self.model) is Kind.SEASONAL:
            raise NotEnclosed
        try:
            return self.equilibrium(self.floats.disease_free(set()))
        except TooClose:
            if (texts := closed_form(self.model).state_texts) is None:
                raise NotEnclosed from None
        declared = spec_of(self.model).declared
        return [Box(self)(parse(texts.get(x, "0"), declared)) for x in self.system.states]

    def equilibrium(self, guess: Array) -> list[Any]:
        """A box that holds just one equilibrium, with the zeros of the `guess`."""
        problem = EquilibriumProblem(self.model)
        present = [int(i) for i in problem.kept if guess[i] > 0]
        laws = problem.laws[:, guess[problem.kept] > 0]
        held = independent_rows(laws)
        # Each conserved total takes the place of one member's equation, which follows from it.
        following = independent_rows((laws[held] * guess[present]).T)
        rates = [self.system.equations[self.system.states[i]] for i in present]
        totals = held_totals(self.model)
        equations = [x for i, x in enumerate(rates) if i not in following] + [
            totals[i] for i in held
        ]
        state = self.root(equations, guess, present)
        box = Box(self, state)
        absent = [self.system.states[i] for i in problem.kept if i not in present]
        if any(abs(box(self.system.equations[x])).b > 1e-30 for x in absent):
            raise TooClose
        return state

    def root(
        self, equations: Sequence[Node], guess: Array, unknowns: list[int], time: float = 0.0
    ) -> list[Any]:
        """The state `guess`, with the `unknowns` enclosed at the zero of `equations` near it."""
        state = [exactly(repr(float(x))) for x in guess]
        if len(unknowns) > _MOST_ROWS:
            raise NotEnclosed
        if not unknowns:
            return state

        def placed(values: Any) -> list[Any]:
            return [values[unknowns.index(i)] if i in unknowns else x for i, x in enumerate(state)]

        def residual(values: Any) -> Any:
            return IV.matrix([*map(Box(self, placed(values), time), equations)])

        def slopes(values: Any) -> Any:
            whole = [self.gradient(x, placed(values), time) for x in equations]
            return IV.matrix([[row[j] for j in unknowns] for row in whole])

        x = IV.matrix([state[i] for i in unknowns])
        for _ in range(5):
            inverse = _approximate_inverse(slopes(x))
            x = (x - inverse * residual(x)).apply(lambda entry: entry.mid)
        box = x.apply(lambda entry: entry * (1 + IV.mpf([-1e-35, 1e-35])))
        image = (
            x - inverse * residual(x) + (IV.eye(len(unknowns)) - inverse * slopes(box)) * (box - x)
        )
        for i, inner, outer in zip(unknowns, image, box, strict=True):
            if not (outer.a < inner.a and inner.b < outer.b and abs(inner / guess[i] - 1).b < 1e-4):
                raise TooClose
        return placed(image)

    def gradient(self, node: Node, state: Sequence[Any], time: float = 0.0) -> list[Any]:
        """The derivatives of a tree with respect to the compartments. Quantities are constants."""
        quantity = prepared(self.system, node)
        terms = {x.text: x.call for x in quantity.terms}
        return self.matrix(gradient_of(quantity.program), state, time, terms)[0]

    def matrix(
        self,
        jacobian: Jacobian,
        state: Sequence[Any],
        time: float = 0.0,
        terms: Mapping[str, Node] | None = None,
    ) -> list[list[Any]]:
        steps = {**self.system.definitions, **jacobian.entries.steps, **(terms or {})}
        box = Box(self, state, time, steps)
        rows = [[IV.zero] * jacobian.shape[1] for _ in range(jacobian.shape[0])]
        for i, j, node in zip(
            jacobian.rows, jacobian.columns, jacobian.entries.outputs, strict=True
        ):
            rows[i][j] = box(node)
        return rows

    def radius(
        self, matrices: Linearisation, state: Sequence[Any], rows: Sequence[int], guess: float
    ) -> Any:
        """The reproduction number of `rows`, to nine digits."""
        F, V = (self.matrix(part, state) for part in (matrices.F, matrices.V))

        def is_below(r: float) -> bool:
            return _is_m_matrix(
                [
                    [v - f / (r if i in rows else 1) for f, v in zip(F[i], V[i], strict=True)]
                    for i in range(len(F))
                ]
            )

        low, high = guess * (1 - 1e-9), guess * (1 + 1e-9) or 1e-30
        if is_below(high) and not (low and is_below(low)):
            return IV.mpf([low, high])
        raise TooClose

    def is_stable(self, state: Sequence[Any]) -> bool:
        problem = EquilibriumProblem(self.model)
        leading = problem.eigenvalues(np.array([float(state[i].mid) for i in problem.kept]))[0].real
        # A line between the leading eigenvalue and 0 keeps clear of those that are exactly 0.
        count = self.roots_beyond(state, 0.4871 * leading) if math.isfinite(leading) else None
        if count is None or leading == 0 or (count > 0) != (leading > 0):
            raise TooClose
        return count == 0

    def roots_beyond(self, state: Sequence[Any], line: float) -> int:
        """How many eigenvalues have a real part above `line`, with conserved totals held."""
        problem = EquilibriumProblem(self.model)
        if len(problem.kept) > _MOST_ROWS:
            raise NotEnclosed
        whole = np.array(self.matrix(self.system.jacobian, state), dtype=object)
        laws = np.vectorize(lambda w: exactly(f"{w:.15g}"), otypes=[object])(problem.laws)
        kept, free = (
            whole[np.ix_(problem.kept, problem.kept)],
            np.delete(np.arange(len(problem.kept)), problem.pivots),
        )
        matrix = kept[free][:, free]
        if len(laws):
            matrix = matrix - kept[free][:, problem.pivots] @ laws[:, free]
        return _routh(_characteristic(IV.matrix(matrix.tolist()) - IV.eye(len(free)) * line))


def independent_rows(matrix: Array) -> list[int]:
    """The positions of as many independent rows as there are, the largest first."""
    if not matrix.size or not matrix.any():
        return []
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    return [*map(int, qr(scaled.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(scaled)])]


def _approximate_inverse(matrix: Any) -> Any:
    with mpmath.workdps(IV.dps + 60):
        try:
            middle = mpmath.matrix([[mpmath.mpf(x.mid) for x in row] for row in matrix.tolist()])
            return IV.matrix((middle**-1).tolist()).apply(lambda entry: entry.mid)
        except (ZeroDivisionError, TypeError):
            raise TooClose from None


def _is_m_matrix(rows: list[list[Any]]) -> bool:
    """Whether all the pivots are positive, for a matrix with no positive entry off its diagonal."""
    while rows:
        (pivot, *top), *rest = rows
        if sign(pivot) <= 0:
            return False
        rows = [[x - row[0] * y / pivot for x, y in zip(row[1:], top, strict=True)] for row in rest]
    return True


def _characteristic(matrix: Any) -> list[Any]:
    """The coefficients of the characteristic polynomial, by the method of Faddeev and LeVerrier."""
    coefficients, power = [IV.one], IV.eye(matrix.rows)
    for k in range(1, matrix.rows + 1):
        power = matrix * power
        coefficients.append(-sum(power[i, i] for i in range(matrix.rows)) / k)
        power += IV.eye(matrix.rows) * coefficients[-1]
    return coefficients


def _routh(coefficients: list[Any]) -> int:
    """How many roots have a positive real part: the changes of sign in Routh's first column."""
    upper, lower, changes = coefficients[::2], coefficients[1::2], 0
    while lower:
        if 0 in lower[0]:
            raise TooClose
        changes += sign(upper[0]) != sign(lower[0])
        padded = [*lower[1:], IV.zero]
        upper, lower = (
            lower,
            [x - upper[0] * y / lower[0] for x, y in zip(upper[1:], padded, strict=False)],
        )
    return changes
