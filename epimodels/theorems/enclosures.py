"""Quantities in interval arithmetic, with which a counter-example is verified.

Parameters are read from their written digits, and the arithmetic rounds outwards, at 60 digits.
Floating point supplies a guess for each quantity, and a test then encloses it.

**An equilibrium, by Krawczyk's test.** Let f be continuously differentiable on a box X, let x be a
point of X, and let Y be any matrix. If

    K = x - Y f(x) + (I - Y f'(X)) (X - x)

lies in the interior of X, then X holds exactly one zero of f, and that zero is in K. For
f = x² - 2, X = [1.4, 1.5], x = 1.45 and Y = 1/2.9, K is within [1.412, 1.417], and holds √2. Here x
comes from Newton's method, and Y is the inverse of f' at its last step.

**R0.** If F has no negative entry and V is a non-singular M-matrix, then R0 < r exactly if V - F/r
is one too, which it is if Gaussian elimination has only positive pivots. That is asked for an r on
each side of the guess. The signs of F and V are checked only in floating point, with the guess.

**Stability.** Routh's array counts the eigenvalues to the right of a line.

**A count of equilibria** comes from exact elimination. One from a search is only a lower bound.

>>> from epimodels import Model
>>> sis = Model({"I": 0.1}, {"beta": 3}, {"I": "beta*(1 - I)*I - 2*I"}, ["I"])
>>> [infected] = Enclosures(sis).state("endemic")
>>> 0 in 3 * infected - 1, infected.delta < 1e-50
(True, True)

Two steps go by a tolerance and not by an enclosure: `sign` takes a very narrow interval around 0
for 0, and the equation of a compartment that is absent only has to be very small.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from mpmath import MPContext
from mpmath.ctx_iv import MPIntervalContext
from numpy.typing import NDArray
from scipy.linalg import qr

from ..core.errors import SolverError
from ..core.expressions import tree
from ..core.expressions.codegen import Array
from ..core.expressions.derivative import Jacobian
from ..core.expressions.parser import parse
from ..core.expressions.rounding import NOT_ZERO
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import Call, Compare, Name, Node, Number, Power, Product, Sum, Time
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
from ..quantities.checked import CheckedEvaluator
from ..quantities.formulas import symbolic_value
from .statement import R0

IV = MPIntervalContext()
IV.dps = 60  # It is never changed again, so threads can share the context.
Interval = Any  # mpmath makes this class and the next anew for each context.
Matrix = Any
_MOST_ROWS = 24
_ZERO_WIDTH = 1e-45  # This leaves 15 of the 60 digits to be lost in a sum that is truly 0.
_BOX = IV.mpf([-1e-35, 1e-35])  # relative; a margin between the 60 digits and a float's 16
_ZERO_RATE = 1e-30  # What is 0 at an equilibrium is well below this over all of its box.
_SAME_ROOT = 1e-4  # Further from the guess, relatively, Newton's method has found another zero.
_R0_MARGIN, _EIGENVALUE_MARGIN = 1e-9, 1e-6  # relative; above the error of a guess in floats
_MANY = 1e6  # It stands for a count with no upper bound.


class NotEnclosed(Exception):
    """Interval arithmetic does not reach this kind of quantity."""


class TooClose(Exception):
    """The intervals do not tell at this point."""


def sign(x: Interval) -> int:
    """The sign of an interval. One that holds 0 and is narrower than `_ZERO_WIDTH` stands for 0."""
    if x.a > 0 or x.b < 0:
        return 1 if x.a > 0 else -1
    if x.delta < _ZERO_WIDTH:
        return 0
    raise TooClose


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.delta == 0 and float(exponent.a).is_integer():
        return base ** int(float(exponent.a))
    if sign(base) < 0:
        raise TooClose
    if sign(base) == 0:  # A power of 0 has a value only if the exponent is positive.
        return IV.zero / sign(exponent + abs(exponent))
    return IV.exp(exponent * IV.log(base))


_FUNCTIONS: Mapping[str, Callable[..., Interval]] = {
    **{name: getattr(IV, name) for name in ("exp", "sin", "cos", "tan")},
    "log": lambda x: IV.log(x) if sign(x) > 0 else IV.one / 0,
    "sqrt": lambda x: _power(x, IV.mpf(0.5)),
    "tanh": lambda x: 1 - 2 / (IV.exp(2 * x) + 1),
    "abs": abs,
    "min": lambda *xs: IV.mpf([min(x.a for x in xs), min(x.b for x in xs)]),
    "max": lambda *xs: IV.mpf([max(x.a for x in xs), max(x.b for x in xs)]),
}


class Box(dict[str, Interval]):
    """The intervals of a model's names at one state and time. Call it for that of a tree."""

    def __init__(
        self, owner: Enclosures, state: Sequence[Interval] = (), time: float = 0.0
    ) -> None:
        super().__init__(zip(owner.system.states, state, strict=False))
        self.owner, self.time, self.steps = owner, time, dict(owner.system.definitions)

    def __missing__(self, name: str) -> Interval:
        entry = spec_of(self.owner.model).parameters.get(name)
        self[name] = self(entry.value if entry else self.steps[name])
        return self[name]

    def __call__(self, node: Node) -> Interval:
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
            case Call(function, arguments) if function in tree.SWITCHES:
                ends = [[float(getattr(self(x), end)) for x in arguments] for end in "ab"]
                return IV.mpf(sorted(tree.SCALAR_FUNCTIONS[function](self.time, *x) for x in ends))
        raise NotEnclosed

    def matrix(self, jacobian: Jacobian) -> NDArray[np.object_]:
        self.steps |= jacobian.entries.steps
        whole = np.full(jacobian.shape, IV.zero, dtype=object)
        whole[jacobian.rows, jacobian.columns] = [*map(self, jacobian.entries.outputs)]
        return whole

    def holds(self, comparison: Compare) -> bool:
        allowed = {">": [1], ">=": [0, 1], "==": [0]}[comparison.operator.replace("<", ">")]
        return sign(self(excess_of(comparison))) in allowed


def exactly(text: str) -> Interval:
    fraction = Fraction(text)
    return IV.mpf(fraction.numerator) / fraction.denominator


class Enclosures:
    """The quantities of one model as intervals. Floating point only supplies the first guesses."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.floats = model, spec_of(model).system, CheckedEvaluator(model)
        self.quantity = functools.cache(self._quantity)
        self.state = functools.cache(self._state)

    def holds(self, condition: Node) -> bool:
        """Whether a condition on the parameters is true."""
        if isinstance(condition, Compare):
            return Box(self).holds(with_inflows(self.model, condition))  # type: ignore[arg-type]
        if not (isinstance(condition, Call) and condition.function in ("stable", "unstable")):
            raise NotEnclosed
        label = tree.to_text(condition.arguments[0])
        return self.is_stable(self.state(label)) == (condition.function == "stable")

    def _quantity(self, call: Call) -> Interval:
        function, arguments = call.function, call.arguments
        if kind_of(self.model) is Kind.SEASONAL:
            raise NotEnclosed
        label = tree.to_text(arguments[0]) if arguments else ""
        match function:
            case "R0" | "type_R":
                rows = rows_of(self.model.infected, tree.names(*arguments))
                matrices = structure_of(self.model).linearisation
                return self.radius(matrices, self.disease_free, rows, call)
            case "invasion" if selection.is_standard(self.model, label, "disease_free"):
                return self.quantity(R0)
            case "invasion":
                guess = self.floats.equilibrium(label, set())
                absent = selection.invaders(self.model, label, guess)
                matrices = selection.invasion_matrices(structure_of(self.model).network, absent)
                return self.radius(matrices, self.state(label), range(len(absent)), call)
            case "disease_free":
                return Box(self, self.disease_free)(arguments[0])
            case "endemic":
                return Box(self, self.equilibrium(self.floats.endemic(set())))(arguments[0])
            case "equilibrium":
                return Box(self, self.state(label))(arguments[1])
            case "count":
                points = selection.matching(self.model, label)
                if listing_of(self.floats.equilibria).is_exact:
                    return IV.mpf(len(points))
                for point in points:
                    self.equilibrium(selection.whole_state(self.model, point))
                return IV.mpf([len(points), _MANY])
            case "eigenvalue":
                rank, value = self.floats.of(arguments[1]), self.floats.of(call)
                low, high = (value + k * _EIGENVALUE_MARGIN * abs(value) for k in (-1, 1))
                state = self.state(label)
                if self.roots_beyond(state, low) >= rank > self.roots_beyond(state, high):
                    return IV.mpf([low, high])
                raise TooClose
            case "elasticity" | "derivative" | "next_generation":
                try:
                    return Box(self)(from_sympy(symbolic_value(self.model, call)))
                except SolverError:
                    raise NotEnclosed from None
        raise NotEnclosed

    def _state(self, label: str) -> list[Interval]:
        if selection.is_standard(self.model, label, "disease_free"):
            return self.disease_free
        return self.equilibrium(self.floats.equilibrium(label, set()))

    @functools.cached_property
    def disease_free(self) -> list[Interval]:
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

    def equilibrium(self, guess: Array) -> list[Interval]:
        """A box that holds just one equilibrium, with the zeros of the `guess`."""
        problem = EquilibriumProblem(self.model)
        present = [int(i) for i in problem.kept if guess[i] > 0]
        laws = problem.laws[:, guess[problem.kept] > 0]
        held = independent_rows(laws)
        # Each conserved total takes the place of one member's equation, which follows from it.
        following = independent_rows((laws[held] * guess[present]).T)
        rates = [self.system.equations[self.system.states[i]] for i in present]
        totals = held_totals(self.model)
        equations = [x for i, x in enumerate(rates) if i not in following]
        state = self.root(equations + [totals[i] for i in held], guess, present)
        box = Box(self, state)
        absent = [self.system.states[i] for i in problem.kept if i not in present]
        if any(abs(box(self.system.equations[x])).b > _ZERO_RATE for x in absent):
            raise TooClose
        return state

    def root(
        self, equations: Sequence[Node], guess: Array, unknowns: list[int], time: float = 0.0
    ) -> list[Interval]:
        """The state `guess`, with the `unknowns` enclosed at the zero of `equations` near it."""
        state = [exactly(repr(float(x))) for x in guess]
        if len(unknowns) > _MOST_ROWS:
            raise NotEnclosed
        if not unknowns:
            return state

        def placed(values: Matrix) -> list[Interval]:
            return [values[unknowns.index(i)] if i in unknowns else x for i, x in enumerate(state)]

        def residual(values: Matrix) -> Matrix:
            return IV.matrix([*map(Box(self, placed(values), time), equations)])

        def slopes(values: Matrix) -> Matrix:
            whole = [self.gradient(x, placed(values), time) for x in equations]
            return IV.matrix([[row[j] for j in unknowns] for row in whole])

        x = IV.matrix([state[i] for i in unknowns])
        for _ in range(5):
            inverse = _approximate_inverse(slopes(x))
            x = (x - inverse * residual(x)).apply(lambda entry: entry.mid)
        box = x.apply(lambda entry: entry * (1 + _BOX))
        contraction = IV.eye(len(unknowns)) - inverse * slopes(box)
        image = x - inverse * residual(x) + contraction * (box - x)
        for i, inner, outer in zip(unknowns, image, box, strict=True):
            is_inside = outer.a < inner.a and inner.b < outer.b
            if not (is_inside and abs(inner / guess[i] - 1).b < _SAME_ROOT):
                raise TooClose
        return placed(image)

    def gradient(self, node: Node, state: Sequence[Interval], time: float = 0.0) -> list[Interval]:
        """The derivatives of a tree with respect to the compartments. Quantities are constants."""
        quantity = prepared(self.system, node)
        box = Box(self, state, time)
        box.steps |= {term.text: term.call for term in quantity.terms}
        return list(box.matrix(gradient_of(quantity.program))[0])

    def radius(
        self, matrices: Linearisation, state: Sequence[Interval], rows: Sequence[int], call: Call
    ) -> Interval:
        """The reproduction number of `rows`, to nine digits. The guess is the value of `call`."""
        guess = self.floats.of(call)
        F, V = (Box(self, state).matrix(part) for part in (matrices.F, matrices.V))

        def is_below(r: float) -> bool:
            return _is_m_matrix([V[i] - F[i] / (r if i in rows else 1) for i in range(len(F))])

        low, high = guess * (1 - _R0_MARGIN), guess * (1 + _R0_MARGIN) or _ZERO_RATE
        if is_below(high) and not (low and is_below(low)):
            return IV.mpf([low, high])
        raise TooClose

    def is_stable(self, state: Sequence[Interval]) -> bool:
        problem = EquilibriumProblem(self.model)
        leading = problem.eigenvalues(np.array([float(state[i].mid) for i in problem.kept]))[0].real
        # A line between the leading eigenvalue and 0 keeps clear of those that are exactly 0.
        count = self.roots_beyond(state, 0.4871 * leading) if math.isfinite(leading) else None
        if count is None or leading == 0 or (count > 0) != (leading > 0):
            raise TooClose
        return count == 0

    def roots_beyond(self, state: Sequence[Interval], line: float) -> int:
        """How many eigenvalues have a real part above `line`, with conserved totals held."""
        problem = EquilibriumProblem(self.model)
        if len(problem.kept) > _MOST_ROWS:
            raise NotEnclosed
        whole = Box(self, state).matrix(self.system.jacobian)
        laws = np.vectorize(lambda w: exactly(f"{w:.15g}"), otypes=[object])(problem.laws)
        kept = whole[np.ix_(problem.kept, problem.kept)]
        free = np.delete(np.arange(len(problem.kept)), problem.pivots)
        matrix = kept[free][:, free]
        if len(laws):
            matrix = matrix - kept[free][:, problem.pivots] @ laws[:, free]
        return _routh(_characteristic(IV.matrix(matrix.tolist()) - IV.eye(len(free)) * line))


def independent_rows(matrix: Array) -> list[int]:
    """The positions of as many independent rows as there are, the largest first."""
    if not matrix.size or not matrix.any():
        return []
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), NOT_ZERO)
    return [*map(int, qr(scaled.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(scaled)])]


class _PerThread(threading.local):
    """mpmath raises a context's precision while it inverts a matrix, so each thread has its own."""

    def __init__(self) -> None:
        self.context = MPContext()
        self.context.dps = 2 * IV.dps


_OWN = _PerThread()


def _approximate_inverse(matrix: Matrix) -> Matrix:
    try:
        middle = [[_OWN.context.mpf(x.mid) for x in row] for row in matrix.tolist()]
        return IV.matrix(_OWN.context.inverse(middle).tolist()).apply(lambda entry: entry.mid)
    except (ZeroDivisionError, TypeError):
        raise TooClose from None


def _is_m_matrix(rows: Sequence[Iterable[Interval]]) -> bool:
    """Whether all the pivots are positive, for a matrix with no positive entry off its diagonal."""
    while rows:
        (pivot, *top), *rest = rows
        if sign(pivot) <= 0:
            return False
        rows = [[x - a * y / pivot for x, y in zip(row, top, strict=True)] for a, *row in rest]
    return True


def _characteristic(matrix: Matrix) -> list[Interval]:
    """The coefficients of the characteristic polynomial, by the method of Faddeev and LeVerrier."""
    coefficients, power = [IV.one], IV.eye(matrix.rows)
    for k in range(1, matrix.rows + 1):
        power = matrix * power
        coefficients.append(-sum(power[i, i] for i in range(matrix.rows)) / k)
        power += IV.eye(matrix.rows) * coefficients[-1]
    return coefficients


def _routh(coefficients: list[Interval]) -> int:
    """How many roots have a positive real part: the changes of sign in Routh's first column."""
    upper, lower, changes = coefficients[::2], coefficients[1::2], 0
    while lower:
        if 0 in lower[0]:
            raise TooClose
        changes += sign(upper[0]) != sign(lower[0])
        pairs = zip(upper[1:], [*lower[1:], IV.zero], strict=False)
        upper, lower = lower, [x - upper[0] * y / lower[0] for x, y in pairs]
    return changes
