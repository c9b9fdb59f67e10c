"""A model's threshold and stability, derived step by step.

A step is a list of sentences and equations in SymPy, which `display.steps` typesets. Each formula
is found within a budget, and is shown only if it gives the number that was computed apart from it.

A symbol that a step introduces has a name that no model can declare: ``S°`` and ``S*`` are the
values of S without infection and at another equilibrium, and ``#K[E,I]`` is an entry of K.
"""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..core.budget import OverBudget, within_budget
from ..core.errors import ModelError, SolverError, located, quoted, sentence
from ..core.expressions.codegen import Array
from ..core.expressions.lookalikes import Names
from ..core.expressions.symbolic import TIME, exact
from ..core.expressions.tree import ZERO, Name, Node, add, summands
from ..core.hooks import display
from ..core.model import Model, check_model, ode_of, spec_of, validation
from ..core.model.algebra import Algebra
from ..core.model.kinds import Kind, kind_of
from ..core.reproduction.closed_form import closed_form, positive_brackets
from ..core.reproduction.disease_free import disease_free_start
from ..core.reproduction.next_generation import (
    NextGeneration,
    find_next_generation,
    type_number,
    type_rows,
)
from ..core.reproduction.settling import nonstationary
from ..core.solvers.stability import MARGIN, is_stable
from ..core.structure.structure import structure_of
from ..equilibrium import selection
from ..equilibrium.equilibria import FULL_EFFORT, find_equilibria, listing_of
from ..equilibrium.search import EquilibriumProblem
from .workings import (
    Factor,
    Rest,
    by_denominators,
    characteristic_factors,
    factorise,
    monic,
    number_of,
    shortest,
    size,
    solve_rest,
)

_MOST_COMPARTMENTS = 40  # in a step that is written out
_MOST_ENTRIES = 120
_MOST_TO_SOLVE = 10  # compartments, for an equilibrium in closed form
_MOST_EIGENVALUES = 16
_LONGEST = 300  # symbols in a formula
_NO_FORMULA = (OverBudget, TypeError, NotImplementedError, sympy.PolynomialError)
"""SymPy raises the last three for a comparison with 0/0, and for cases within a polynomial."""


class Words(NamedTuple):
    """A sentence. Each ``{}`` stands for a text, a formula or a list of formulas in `parts`."""

    text: str
    parts: tuple[Any, ...] = ()
    is_legend: bool = False
    """Whether it only explains the layout of a matrix, and is idle where none is laid out."""


class Equation(NamedTuple):
    """``left = right``, and the value of that at the model's parameters."""

    left: Any
    """A symbol, or the caller's own LaTeX."""
    right: Any
    number: float | None = None


class Table(NamedTuple):
    """A matrix with the compartments of its rows and columns."""

    name: str
    matrix: Any
    labels: Sequence[str]
    optional: bool = False
    """Whether it is left out, and not listed by entry, if it is too wide."""


class Roots(NamedTuple):
    variable: Any
    values: tuple[complex, ...]


Line = Words | Equation | Table | Roots


class Matrices(NamedTuple):
    F: Any
    V: Any


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One step of a derivation, which typesets itself in a notebook."""

    model: Model
    title: str
    value: Any
    """The result in SymPy, in numbers if it has no formula, or None if it does not exist."""
    lines: tuple[Line, ...]

    def __repr__(self) -> str:
        return f"<Step of {self.model.name!r}: {self.title}>"

    def _repr_markdown_(self) -> str:
        return display("step_markdown")(self)


class Planned(NamedTuple):
    """A step of the whole derivation: the method, its arguments, and why it is taken."""

    method: str
    arguments: tuple[str, ...]
    why: Words


class _Place(NamedTuple):
    """Where a Jacobian is taken."""

    title: str
    state: dict[str, Any]
    """Each compartment, as a formula or as a symbol that stands for its value."""
    values: dict[str, float]
    """A number for every symbol in that. They are arbitrary, unless it `is_known`."""
    is_known: bool
    closed: dict[str, Any] | None = None
    """Formulas for the symbols, which are used if they make the matrix no longer."""


def _say(text: str, *parts: Any) -> Words:
    return Words(text, parts)


def own(name: str) -> Any:
    """The symbol of something that a derivation introduces, such as the matrix F."""
    return sympy.Symbol(f"#{name}")


def _entry(matrix: str, row: str, column: str) -> Any:
    return own(f"{matrix}[{row},{column}]")


def _marked(name: str, mark: str) -> Any:
    return sympy.Symbol(name + mark, positive=True)


def derivation(model: Model) -> Derivation:
    """The steps from a model's equations to its R0 and to the stability of its equilibria.

    Displayed in a notebook, the result shows all the steps in order, each after a sentence that
    says why it is taken. Its methods give one step at a time.

    Args:
        model: The model.

    >>> sis = Model({"S": 0.99, "I": 0.01}, {"beta": 3, "gamma": 2},
    ...             {"S": "-beta*S*I + gamma*I", "I": "beta*S*I - gamma*I"}, ["I"])
    >>> derivation(sis).equilibrium("endemic").value["S"]
    gamma/beta
    """
    return Derivation(model)


class Derivation:
    """The steps of a model's analysis, each worked out when it is asked for.

    Each method returns a step, which typesets itself in a notebook and has its result in SymPy as
    ``value``. A formula is given only if it agrees with the number that is computed apart from it.
    Without a formula the step has the numbers, and a step that does not exist for the model says
    why and has the value None.

    Args:
        model: The model.
    """

    def __init__(self, model: Model) -> None:
        check_model(model)
        self.model = model

    def __repr__(self) -> str:
        return f"<Derivation of {self.model.name!r}>"

    def _repr_markdown_(self) -> str:
        return display("derivation_markdown")(self)

    @property
    def variable(self) -> Any:
        """The variable of the characteristic polynomial: λ, unless the model uses that letter."""
        return sympy.Symbol(free_letter(self.model, ["lambda", "z", "s", "x", "xi", "zeta"]))

    def disease_free(self) -> Step:
        """The state at which R0 is taken. The value has a formula for each compartment."""
        return self._step("the disease-free state", _disease_free)

    def linearisation(self) -> Step:
        """The new infections, the transitions, and their Jacobians. The value is the pair F, V."""
        return self._step("the matrices F and V", _linearisation)

    def next_generation_matrix(self) -> Step:
        """K = F V⁻¹, with the inverse of V if that fits on the page."""
        return self._step("the next-generation matrix", _next_generation)

    def r0(self) -> Step:
        """R0, as the largest root of the characteristic polynomial of K."""
        return self._step("R0", lambda model: _r0(model, self.variable))

    def type_reproduction_number(self, *compartments: str) -> Step:
        """The type-reproduction number, in the entries of K and in the parameters.

        Args:
            *compartments: The infected compartments that the new infections of this type enter.
        """
        return self._step("a type-reproduction number", lambda model: _type(model, compartments))

    def equilibrium(self, name: str = "endemic") -> Step:
        """An equilibrium in closed form. The value has a formula for each compartment.

        Args:
            name: "disease_free", "endemic", or the name of a table ``[equilibria.NAME]``.
        """
        label = _label(self.model, name)
        if selection.is_standard(self.model, label, "disease_free"):
            return self.disease_free()
        return self._step(selection.in_words(self.model, label), lambda x: _equilibrium(x, label))

    def jacobian(self, at: str | Mapping[Any, Any] | None = None) -> Step:
        """The Jacobian of the equations, without the compartments that only count.

        Args:
            at: The name of an equilibrium, as for `equilibrium`, or a mapping from compartments
                to numbers, SymPy expressions or text. A compartment that is left out stays a
                symbol, as they all do by default.
        """
        where = _where(self.model, at)
        return self._step("the Jacobian", lambda model: _jacobian(model, where))

    def characteristic_polynomial(self, at: str | Mapping[Any, Any] | None = None) -> Step:
        """det(λI - J) as a product of monic factors in `variable`, with its roots as numbers.

        Args:
            at: Where the Jacobian J is taken, as for `jacobian`.
        """
        where = _where(self.model, at)
        return self._step(
            "the characteristic polynomial", lambda x: _characteristic(x, where, self.variable)
        )

    def show(self, results: Mapping[str, Any]) -> Step:
        """Results of your own, typeset like the other steps. The value is the mapping.

        Args:
            results: For each left-hand side in LaTeX, a number, or a SymPy expression or matrix.
        """
        if not isinstance(results, Mapping) or not results:
            raise ModelError(
                f"results: {quoted(results)} is not a mapping with entries. "
                'Give one such as {"y^*": expression}.'
            )
        lines = []
        for left, right in results.items():
            if not isinstance(left, str | sympy.Expr):
                raise ModelError(f"results: the key {quoted(left)} is not text. Write it in LaTeX.")
            with located(f"results: {quoted(left)}"):
                lines.append(Equation(left, _formula(self.model, right, True)))
        return Step(self.model, "results", dict(results), tuple(lines))

    def _step(self, title: str, work: Callable[[Model], tuple[Any, Sequence[Line]]]) -> Step:
        try:
            value, lines = work(self.model)
        except SolverError as error:
            value, lines = None, [_say("{}", sentence(str(error)))]
        return Step(self.model, title, value, tuple(lines))


def free_letter(model: Model, letters: Sequence[str]) -> str:
    """The first of the `letters` on which no name of the model is built."""
    greek = {"λ": "lambda", "ξ": "xi", "ζ": "zeta", "κ": "kappa", "Δ": "Delta"}
    stems = {name.split("_")[0].rstrip("0123456789") for name in spec_of(model).declared}
    taken = {greek.get(stem, stem) for stem in stems}
    options = (letter * count for count in range(1, len(taken) + 2) for letter in letters)
    return next(x for x in options if x not in taken)


# Arguments


def _label(model: Model, name: Any) -> str:
    known = dict.fromkeys(["disease_free", "endemic", *spec_of(model).equilibria])
    return validation.one_of(name, known, "equilibrium")


def _formula(model: Model, value: Any, may_be_matrix: bool = False) -> Any:
    """A caller's value in SymPy, in which a symbol with a name of the model is the model's."""
    if isinstance(value, str):
        return model.symbolic(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool | sympy.Basic):
        number = validation.finite(value)
        return exact(number) if number.is_integer() else sympy.Float(number)
    if may_be_matrix and isinstance(value, list | tuple | np.ndarray):
        with contextlib.suppress(TypeError, ValueError):
            cells = np.atleast_2d(np.array(value, dtype=object)).tolist()
            return sympy.Matrix([[_formula(model, x) for x in row] for row in cells])
    if isinstance(value, sympy.Poly):
        value = value.as_expr()
    is_matrix = isinstance(value, sympy.MatrixBase)
    if not (may_be_matrix if is_matrix else isinstance(value, sympy.Expr)):
        raise ModelError(
            f"{quoted(value)} is not a formula. Give a number, a SymPy expression, or text in the "
            "model's names."
        )
    symbols = model.symbols
    return value.xreplace({x: symbols[x.name] for x in value.free_symbols if x.name in symbols})


def _where(model: Model, at: Any) -> str | tuple[tuple[str, Any], ...]:
    """The argument `at`, checked, as the name of an equilibrium or as pairs."""
    with located("at"):
        if isinstance(at, str):
            return _label(model, at)
        if at is not None and not isinstance(at, Mapping):
            raise ModelError(
                f'{quoted(at)} is not a state. Give "disease_free", "endemic", the name of an '
                'equilibrium, or a mapping such as {"I": 0}.'
            )
        pairs = {}
        for key, value in (at or {}).items():
            name = validation.one_of(getattr(key, "name", key), model.compartments, "compartment")
            with located(name):
                pairs[name] = _formula(model, value)
        return tuple(pairs.items())


# Checks


def _attempt(work: Callable[[], Any]) -> Any:
    """The result of symbolic work, or None if it has none.

    Limits on size end nearly all work long before the budget does, so that a slow machine gives
    the same steps as a fast one.
    """
    with contextlib.suppress(*_NO_FORMULA):
        return within_budget(work, 1.5)
    return None


def _agrees(found: Any, expected: Any) -> bool:
    slack = 1e-11 * np.abs(expected).max(initial=0)
    return bool((np.abs(np.subtract(found, expected)) <= 1e-7 * np.abs(expected) + slack).all())


def _gives(matrix: Any, expected: Array, values: Mapping[str, float]) -> bool:
    """Whether there is a matrix of formulas, and it has these numbers."""
    if matrix is None:
        return False
    found = np.zeros(matrix.shape)
    for place, entry in matrix.todok().items():
        found[place] = number_of(entry, values)
    return _agrees(found, expected)


def _in_numbers(values: Array) -> Any:
    entries = {(int(i), int(j)): sympy.Float(values[i, j]) for i, j in np.argwhere(values)}
    matrix = sympy.SparseMatrix(*values.shape, entries)
    return sympy.Matrix(matrix) if len(values) <= _MOST_COMPARTMENTS else matrix


_TOO_LONG = "The formula would be too long to print."
_ONLY_NUMBERS = _say("No short formula was found, so these are the numbers at the model's values.")


def _too_large(what: str, count: int) -> Words:
    return _say(f"With {count} compartments, {what} too large to print.")


def _fits(*matrices: Array) -> bool:
    return all(
        len(x) <= _MOST_COMPARTMENTS and np.count_nonzero(x) <= _MOST_ENTRIES for x in matrices
    )


def _order(names: Sequence[str]) -> Words:
    symbols = [sympy.Symbol(x) for x in names]
    return Words("The rows and columns belong to {}, in that order.", (symbols,), is_legend=True)


def _told_apart(model: Model, letters: str) -> list[Line]:
    """A sentence for each matrix whose letter is also a name in the model."""
    text = "The matrix {} is set in bold, and is not the model's {}."
    return [_say(text, own(x), sympy.Symbol(x)) for x in letters if x in spec_of(model).declared]


# The threshold


def _require_infected(model: Model) -> None:
    if not model.infected:
        raise SolverError('no compartment is marked as infected. Add a line like infected = ["I"].')


@contextlib.contextmanager
def _of_the_infected(model: Model) -> Iterator[None]:
    """A fault in the model, such as a wrong period, is one more reason for a missing step."""
    _require_infected(model)
    try:
        yield
    except ModelError as error:
        raise SolverError(str(error)) from None


def _generation(model: Model) -> NextGeneration:
    with _of_the_infected(model):
        return find_next_generation(model)


def _at_disease_free(model: Model) -> dict[str, float]:
    """A number for each symbol that F and V may hold: the parameters, S° and its like."""
    state = _generation(model).disease_free
    return {**model.parameters, **{f"{x}°": value for x, value in state.items()}}


def _without_infection(model: Model) -> dict[str, float]:
    with _of_the_infected(model):
        state = disease_free_start(model).state
    return dict(zip(model.compartments, state.tolist(), strict=True))


@functools.lru_cache(maxsize=64)
def _free_formulas(model: Model) -> dict[str, Any] | None:
    """The disease-free state of every compartment but the counters, if it has a closed form."""
    state, names = _without_infection(model), EquilibriumProblem(model).names
    found = closed_form(model).state if len(names) <= _MOST_COMPARTMENTS else None
    if found is None or max(map(size, found.values()), default=0) > _LONGEST:
        return None
    formulas = _attempt(lambda: {x: shortest(f, model) for x, f in found.items()}) or found
    numbers = [number_of(x, model.parameters) for x in formulas.values()]
    if not _agrees(numbers, np.array([state[x] for x in formulas])):
        formulas = found
    rest = _floats(state)
    return {x: formulas.get(x, rest[x]) for x in names}


def _state_lines(
    formulas: Mapping[str, Any], numbers: Mapping[str, float], mark: str
) -> list[Line]:
    present = {x: formula for x, formula in formulas.items() if formula != 0}
    if len(present) > _MOST_COMPARTMENTS:
        return [_too_large("the state is", len(formulas))]
    absent = [_marked(x, mark) for x in formulas if x not in present]
    lines: list[Line] = [Equation(_marked(x, mark), f, numbers[x]) for x, f in present.items()]
    if len(absent) > 4 or _marked("R", "°") in absent:  # which would look like R0
        return [*lines, _say(f"Every {'other ' * bool(lines)}compartment is 0.")]
    return [*lines, *(Equation(x, sympy.S.Zero) for x in absent)]


def _floats(state: Mapping[str, float]) -> dict[str, Any]:
    return {x: sympy.Float(value) if value else sympy.S.Zero for x, value in state.items()}


def _disease_free(model: Model) -> tuple[Any, list[Line]]:
    state, formulas = _without_infection(model), _free_formulas(model)
    notes = []
    if kind_of(model) is Kind.SEASONAL:
        notes.append(_say("The model is seasonal, and this is the state at the start of a period."))
    elif kind_of(model) is not Kind.AUTONOMOUS:
        notes.append(_say("The equations change with time, and are taken at time 0."))
    if formulas is None:
        formulas = _floats({x: state[x] for x in EquilibriumProblem(model).names})
        notes += [_ONLY_NUMBERS] * (not notes and len(formulas) <= _MOST_COMPARTMENTS)
    return Names(formulas), [*_state_lines(formulas, state, "°"), *notes]


@functools.lru_cache(maxsize=64)
def _split(model: Model) -> Matrices | None:
    """F and V, if they have formulas. Values without a closed form are left as symbols."""
    found = _generation(model)
    if not _fits(found.F_values, found.V_values) or closed_form(model).matrices is None:
        return None
    marks = {model.symbols[x]: _marked(x, "°") for x in model.compartments}
    values = _at_disease_free(model)
    F, V = (closed_form(model).matrix(name).xreplace(marks) for name in "FV")
    F, V = _attempt(lambda: [x.applyfunc(lambda y: shortest(y, model)) for x in (F, V)]) or (F, V)
    if max(map(size, [*F, *V])) > _LONGEST:
        return None
    start = (
        {TIME: sympy.Float(disease_free_start(model).time)}
        if kind_of(model) is Kind.SEASONAL
        else {}
    )
    pairs = (F, found.F_values), (V, found.V_values)
    return Matrices(F, V) if all(_gives(x.xreplace(start), y, values) for x, y in pairs) else None


def _linearisation(model: Model) -> tuple[Any, list[Line]]:
    found, names = _generation(model), model.infected
    matrices = _split(model) or Matrices(_in_numbers(found.F_values), _in_numbers(found.V_values))
    if not _fits(found.F_values, found.V_values):
        return matrices, [_too_large("F and V are", len(model.compartments))]
    lines: list[Line] = [_order(names)]
    text = "The derivatives of the new infections and of the transitions"
    if rates := _attempt(lambda: _rates(model)):
        text = (
            "The right-hand sides of the infected equations are {}, where {} holds the new "
            "infections and {} the transitions, which are the losses less all other gains."
        )
        lines = [_say(text, *map(own, ("new - out", "new", "out"))), *lines, *rates]
        text = "Their derivatives with respect to the infected compartments"
    lines += [
        _say(f"{text}, at the disease-free state, are {{}} and {{}}.", own("F"), own("V")),
        Table("F", matrices.F, names),
        Table("V", matrices.V, names),
        *_told_apart(model, "FV"),
    ]
    copies = Matrices(matrices.F.copy(), matrices.V.copy())  # The cache holds the originals.
    return copies, lines + [_ONLY_NUMBERS] * (_split(model) is None)


def _rates(model: Model) -> list[Line]:
    """The new infections and the transitions, in the words of the model's own definitions."""
    spec, new = spec_of(model), structure_of(model).new_infections
    defined = {x: sympy.Symbol(x) for x in spec.system.definitions}
    brief, full = Algebra(spec, {**model.symbols, **defined}), Algebra(spec, model.symbols)
    infected = [model.symbols[x] for x in model.infected]

    def net(name: str) -> Any:
        node: Node = add([(1, new.get(name, ZERO)), (-1, spec.system.equations[name])])
        forms = [form for x in (brief(node), full(node)) for form in (x, sympy.expand_mul(x))]
        forms += [sympy.collect(x, infected) for x in forms[1::2] if size(x) < 60]
        return min(forms, key=size)

    gains = [brief(new.get(x, ZERO)) for x in model.infected]
    losses = [net(x) for x in model.infected]
    if max(map(size, gains + losses)) > _LONGEST:
        raise OverBudget
    return [
        Table(x, sympy.Matrix(column), model.infected)
        for x, column in (("new", gains), ("out", losses))
    ]


@functools.lru_cache(maxsize=64)
def _matrix_k(model: Model) -> Any:
    """K as formulas, or None."""
    found, split = _generation(model), _split(model)
    if split is None or closed_form(model).state is None:
        inverse = _inverse(model)
        K = None if split is None or inverse is None else split.F * inverse
    else:
        K = closed_form(model).matrix("K")
    if K is None:
        return None
    K = _attempt(functools.partial(K.applyfunc, lambda x: shortest(x, model))) or K
    values = _at_disease_free(model)
    is_short = max(map(size, K)) <= _LONGEST
    return K if is_short and _gives(K, found.K_values, values) else None


@functools.lru_cache(maxsize=64)
def _inverse(model: Model) -> Any:
    """The inverse of V as formulas, if it is small."""
    found, split = _generation(model), _split(model)
    if split is None or split.V.rows > 5:
        return None
    letters = {x: sympy.Symbol(f"#{i}") for i, x in enumerate(dict.fromkeys(split.V.values()))}

    def invert() -> Any:
        V = split.V.applyfunc(lambda x: letters.get(x, x))
        inverse = (V.adjugate() / V.det()).applyfunc(factorise)
        meanings = {letter: x for x, letter in letters.items()}
        return inverse.xreplace(meanings).applyfunc(lambda x: shortest(x, model))

    inverse = _attempt(invert)
    values = _at_disease_free(model)
    return inverse if _gives(inverse, np.linalg.inv(found.V_values), values) else None


def _require_constant(model: Model) -> None:
    if kind_of(model) is Kind.SEASONAL:
        raise SolverError(
            "the model is seasonal, so the cases that one case causes depend on when it arises, "
            "and no single matrix counts them."
        )


def _entered(model: Model) -> list[int]:
    """The rows of K that are not zero."""
    split = _split(model)
    F = _generation(model).F_values if split is None else np.array(split.F.tolist())
    return np.flatnonzero((F != 0).any(axis=1)).tolist()


def _next_generation(model: Model) -> tuple[Any, list[Line]]:
    found, names = _generation(model), model.infected
    _require_constant(model)
    formulas, rows = _matrix_k(model), _entered(model)
    K = _in_numbers(found.K_values) if formulas is None else formulas.copy()
    if len(names) <= 3 or not rows:
        rows = list(range(len(names)))
    if not _fits(found.K_values[np.ix_(rows, rows)]):
        return K, [_too_large("the next-generation matrix is", len(model.compartments))]
    lines: list[Line] = []
    if formulas is not None and (inverse := _inverse(model)) is not None:
        lines.append(Table("inverse", inverse, names, optional=True))
    if len(rows) == len(names):
        lines += [Table("K", K, names), _order(names)]
    else:
        kept = [names[i] for i in rows]
        text = (
            "New infections enter only {}, so the other rows of {} are zero. Its non-zero "
            "eigenvalues are those of the part whose rows and columns belong to these compartments."
        )
        lines.append(_say(text, [sympy.Symbol(x) for x in kept], own("product")))
        lines.append(Table("part", K[rows, rows], kept))
    return K, lines + _told_apart(model, "K") + [_ONLY_NUMBERS] * (formulas is None)


def _by_entry(model: Model) -> tuple[list[int], Any, dict[str, float]] | None:
    """The rows of K that are not zero, a symbol for each entry among them, and their values."""
    if kind_of(model) is Kind.SEASONAL or not 1 < len(rows := _entered(model)) <= 6:
        return None
    numbers, formulas, names = _generation(model).K_values, _matrix_k(model), model.infected
    K, values = sympy.zeros(len(rows)), {}
    for a, i in enumerate(rows):
        for b, j in enumerate(rows):
            if (numbers if formulas is None else formulas)[i, j] != 0:
                K[a, b] = _entry("K", names[i], names[j])
                values[K[a, b].name] = float(numbers[i, j])
    return (rows, K, values) if len(values) <= 10 else None


def _r0(model: Model, variable: Any) -> tuple[Any, list[Line]]:
    found = _generation(model)
    lines: list[Line] = []
    if entries := _by_entry(model):
        _, K, values = entries
        coefficients = K.charpoly().all_coeffs()[1:]
        while coefficients and coefficients[-1] == 0:
            coefficients.pop()
        roots = np.roots([1, *(number_of(x, values) for x in coefficients)])
        if len(coefficients) > 1 and _agrees(np.abs(roots).max(initial=0), found.r0):
            text = "The non-zero eigenvalues of {} are roots of this polynomial in its entries."
            polynomial = monic(coefficients, variable)
            lines += [_say(text, own("K")), Equation(own(f"q({variable})"), polynomial)]
            lines.append(_say("The largest root is {}.", own("R0")))
    is_small = _fits(found.F_values, found.V_values)
    if is_small and found.formula is not None and size(found.R0) <= _LONGEST:
        value, note = found.R0, found.note
    else:
        value = sympy.Float(found.r0)
        note = found.note if is_small and found.formula is None else None
        note = note or _TOO_LONG
    lines.append(Equation(own("R0"), value, found.r0))
    return value, lines + [_say("{}", note)] * bool(note)


def _type(model: Model, compartments: Sequence[str]) -> tuple[Any, list[Line]]:
    found = _generation(model)
    number, chosen = type_number(model, compartments), type_rows(model, compartments)
    left = own(f"T[{','.join(model.infected[i] for i in chosen)}]")
    lines: list[Line] = []
    summed = None
    if (entries := _by_entry(model)) and len(chosen) == 1:
        rows, K, values = entries
        a = [rows.index(chosen[0])] if chosen[0] in rows else []
        b = [i for i in range(K.rows) if i not in a]
        routes = _attempt(
            lambda: sympy.expand(
                (K[a, a] + K[a, b] * (sympy.eye(len(b)) - K[b, b]).inv() * K[b, a]).trace()
            )
        )
        if routes is not None and size(routes) <= 40 and _agrees(number_of(routes, values), number):
            lines.append(Equation(left, routes))
            summed = _attempt(lambda: _in_parameters(model, routes))
    value, note = sympy.Float(number), _TOO_LONG
    if _fits(found.F_values, found.V_values):
        formula = closed_form(model).radius(chosen, number)
        if size(formula.expression) <= _LONGEST:
            value, note = formula.expression, formula.note or ""
    if summed is not None and not note and _agrees(number_of(summed, model.parameters), number):
        value = min(summed, value, key=size)
    return value, [*lines, Equation(left, value, number), *[_say("{}", note)] * bool(note)]


def _in_parameters(model: Model, routes: Any) -> Any:
    """A formula in the entries of K, with theirs put in."""
    if (K := _matrix_k(model)) is None or closed_form(model).state is None:
        return None
    names = model.infected
    entries = {_entry("K", names[i], names[j]): x for (i, j), x in K.todok().items()}
    return positive_brackets(by_denominators(routes.xreplace(entries)), model)


# Equilibria


@functools.lru_cache(maxsize=64)
def _rest(model: Model, label: str) -> tuple[dict[str, float], Rest | None, bool]:
    """An equilibrium's numbers, its formulas if they give those, and whether it exists."""
    pattern, names = spec_of(model).equilibria.get(label), EquilibriumProblem(model).names
    if pattern is None:
        _require_infected(model)

    def solve(zeros: Sequence[str], point: dict[str, float] | None) -> Rest | None:
        if len(names) - len(zeros) > _MOST_TO_SOLVE:
            return None
        return _attempt(lambda: solve_rest(model, zeros, point))

    try:
        point = dict(selection.select(model, label, FULL_EFFORT).state)
    except selection.NoSuchEquilibrium as error:
        if not error.is_absent:
            raise
        # Its formulas may still exist, with a negative compartment.
        rest = solve(list(pattern.zero) if pattern else [], None)
        formulas = rest.formulas if rest else {}
        point = {x: number_of(formula, model.parameters) for x, formula in formulas.items()}
        state = np.array([point.get(x, 0.0) for x in model.compartments])
        if not (np.isfinite(state).all() and state.min() < 0) or nonstationary(model, state):
            is_sure = listing_of(find_equilibria(model)).is_exact
            fate = "does not exist" if is_sure else "was not found"
            raise SolverError(
                f"{selection.in_words(model, label)} {fate} at the model's values."
            ) from None
        return point, rest, False
    rest = solve([x for x, value in point.items() if value == 0], point)
    if rest is not None:
        values = {**model.parameters, **point}
        for formulas in (rest.formulas, rest.chain):
            found = [number_of(x, values) for x in formulas.values()]
            if not _agrees(found, np.array([point[x] for x in formulas])):
                return point, None, True
        if max(map(size, rest.chain.values()), default=0) > _LONGEST:
            return point, None, True
    return point, rest, True


_NOT_FEASIBLE = _say(
    "At the model's values a compartment is negative, so no run reaches this state."
)


def _equilibrium(model: Model, label: str) -> tuple[Any, list[Line]]:
    point, rest, exists = _rest(model, label)
    if rest is None:
        notes = [_ONLY_NUMBERS] * (len(point) <= _MOST_COMPARTMENTS)
        return Names(_floats(point)), [*_state_lines(_floats(point), point, "*"), *notes]
    stars = {model.symbols[x]: _marked(x, "*") for x in point}
    chain = {x: formula.xreplace(stars) for x, formula in rest.chain.items()}
    if not any(formula.has(*stars.values()) for formula in chain.values()):
        chain = {x: chain[x] for x in point if x in chain}
    lines: list[Line] = []
    if rest.unknown is not None:
        unknown, polynomial = stars[rest.unknown], rest.polynomial.as_expr().xreplace(stars)
        if size(polynomial) > _LONGEST:
            return Names(_floats(point)), [*_state_lines(_floats(point), point, "*"), _ONLY_NUMBERS]
        lines += [
            _say("Eliminating the other compartments leaves an equation for {}.", unknown),
            Equation(sympy.S.Zero, sympy.collect(polynomial, unknown, factorise)),
            _say("The other compartments follow from its root."),
        ]
        chain = {rest.unknown.name: sympy.Float(point[rest.unknown.name]), **chain}
    lines += _state_lines(chain, point, "*")
    value = Names({x: formula.xreplace(stars) for x, formula in rest.formulas.items()})
    return value, lines + [_NOT_FEASIBLE] * (not exists)


# Stability

Where = str | tuple[tuple[str, Any], ...]


def _place(model: Model, where: Where) -> _Place:
    names, values = EquilibriumProblem(model).names, dict(model.parameters)
    if not isinstance(where, str):
        state = {x: model.symbols[x] for x in names} | dict(where)
        symbols = {x.name for formula in state.values() for x in formula.free_symbols}
        free = sorted(symbols - values.keys())
        values |= zip(free, np.random.default_rng(0).uniform(0.1, 0.3, len(free)), strict=True)
        is_known = not free and kind_of(model) is Kind.AUTONOMOUS
        return _Place("this state" if where else "", state, values, is_known)
    title = selection.in_words(model, where)
    if kind_of(model) is Kind.SEASONAL:
        raise SolverError(
            f"the model is seasonal, so the Jacobian at {title} changes with time and its "
            "eigenvalues do not decide stability. R0 and the equilibria take the seasons into "
            "account."
        )
    if selection.is_standard(model, where, "disease_free"):
        point, formulas, mark = _without_infection(model), _free_formulas(model), "°"
        if formulas is not None:
            return _Place(title, formulas, values, True)
    else:
        (point, rest, _), mark = _rest(model, where), "*"
        formulas = rest.formulas if rest and rest.unknown is None else None
    zero = {x for x in names if (point if formulas is None else formulas)[x] == 0}
    state = {x: sympy.S.Zero if x in zero else _marked(x, mark) for x in names}
    return _Place(title, state, values | {x + mark: point[x] for x in names}, True, formulas)


class _Linear(NamedTuple):
    """A Jacobian as numbers, and as formulas if it has them."""

    place: _Place
    state: Array
    numbers: Array
    matrix: Any
    notes: list[Line]


@functools.lru_cache(maxsize=64)
def _linear(model: Model, where: Where) -> _Linear:
    place, problem = _place(model, where), EquilibriumProblem(model)
    if not problem.names:
        raise SolverError("no equation depends on any compartment, so the Jacobian is zero.")
    zero = sympy.S.Zero
    state = np.array(
        [number_of(place.state.get(x, zero), place.values) for x in model.compartments]
    )
    with np.errstate(all="ignore"):
        numbers = ode_of(model).jacobian(0.0, state)[np.ix_(problem.kept, problem.kept)]
    can_check = bool(np.isfinite(numbers).all())
    if not can_check and (place.is_known or np.isfinite(state).all()):
        raise SolverError(
            f"the equations have no derivative at {place.title or 'a general state'}. Look for a "
            "population of size 0 or a fractional power."
        )
    if not can_check:
        raise SolverError(
            "the state has no real value at the model's values, so it cannot be checked."
        )
    found = _attempt(lambda: _differentiate(model, place, where)) if _fits(numbers) else None
    matrix, notes = found or (None, [])
    if matrix is not None and max(map(size, matrix)) > _LONGEST:
        matrix = None
    if matrix is None or not _gives(matrix.xreplace({TIME: zero}), numbers, place.values):
        matrix, notes = None, []
    if matrix is None and not place.is_known:
        raise SolverError(
            "the Jacobian is too large to write out in symbols. Ask for it at an equilibrium."
        )
    return _Linear(place, state, numbers, matrix, notes)


def _differentiate(model: Model, place: _Place, where: Where) -> tuple[Any, list[Line]]:
    spec, names = spec_of(model), EquilibriumProblem(model).names
    algebra = Algebra(spec, model.symbols, 0 if isinstance(where, str) else TIME)
    rates = sympy.Matrix([algebra(spec.system.equations[x]) for x in names])
    symbols = [model.symbols[x] for x in names]
    general = rates.jacobian(symbols).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)

    def at(matrix: Any, state: Mapping[str, Any]) -> Any:
        known = {model.symbols[x]: formula for x, formula in state.items()}
        return matrix.xreplace(known).applyfunc(lambda x: shortest(x, model))

    stars = [x for x in place.state.values() if x.is_Symbol and x.name.endswith(("*", "°"))]
    if not isinstance(where, str) or not stars:
        return at(general, place.state), []
    reduced, per_head = general.copy(), []
    for i, (x, rate) in enumerate(zip(symbols, rates, strict=True)):
        # If x' = x g and x is not 0, then g = 0, and the entry is x times the derivative of g.
        if place.state[x.name] != 0 and all(term.has(x) for term in sympy.Add.make_args(rate)):
            growth = sympy.Add(*(term / x for term in sympy.Add.make_args(rate)))
            if not any(part == 1 / x for part in growth.atoms(sympy.Pow)):
                reduced[i, i] = x * growth.diff(x)
                per_head.append(x)
    matrix = _with_short_formulas(functools.partial(at, reduced), place)
    notes: list[Line] = []
    if used := [x for x in stars if matrix.has(x)]:
        text = "Here {} is the value" if len(used) == 1 else "Here {} are the values"
        notes.append(_say(text + " at {}.", used, place.title))
    if per_head and used:
        text = "The diagonal is simplified with the equilibrium condition for {}."
        notes.append(_say(text, per_head))
    return matrix, notes


def _with_short_formulas(at: Callable[[Mapping[str, Any]], Any], place: _Place) -> Any:
    """The matrix that `at` gives, with formulas for the state's symbols where they keep it short.

    It takes all the formulas if it can, or else the shortest, or else those entry by entry.
    """
    matrix = at(place.state)
    closed = {x: f for x, f in (place.closed or {}).items() if f.is_rational_function()}
    if not closed:
        return matrix
    choices = [{x: formula for x, formula in closed.items() if size(formula) <= 8}]
    if len(closed) == len(place.state) and max(map(size, closed.values())) <= 12:
        choices.insert(0, closed)
    for formulas in choices:
        other = at(place.state | formulas)
        if size(other) <= size(matrix) + 8:
            return other
    pairs = zip(matrix, other, strict=True)
    return sympy.Matrix(*matrix.shape, [min(pair, key=size) for pair in pairs])


def _jacobian(model: Model, where: Where) -> tuple[Any, list[Line]]:
    found, names = _linear(model, where), EquilibriumProblem(model).names
    matrix = _in_numbers(found.numbers) if found.matrix is None else found.matrix
    if not _fits(found.numbers):
        return matrix.copy(), [_too_large("the Jacobian is", len(names))]
    lines: list[Line] = [
        Table("J", matrix, names),
        _order(names),
        *_told_apart(model, "J"),
        *found.notes,
    ]
    if counters := [sympy.Symbol(x) for x in model.compartments if x not in names]:
        lines.append(_say("No equation depends on {}, which can be left out.", counters))
    return matrix.copy(), lines + [_ONLY_NUMBERS] * (found.matrix is None)


def _characteristic(model: Model, where: Where, variable: Any) -> tuple[Any, list[Line]]:
    found = _linear(model, where)
    if any(x.name == variable.name for y in found.place.state.values() for x in y.free_symbols):
        raise ModelError(
            f"at: {variable} is the polynomial's variable. Give your symbol another name."
        )
    roots, factors = _rounded(np.linalg.eigvals(found.numbers)), None
    if found.matrix is not None:
        factors = _attempt(lambda: characteristic_factors(found.matrix, variable, model))
    if factors is not None and _has_roots(factors, roots, variable, found.place.values):
        value = sympy.Mul(*(x.expression**x.power for x in factors))
        lines = _in_entries(model, found, factors, roots, variable) or _factor_lines(
            model, factors, variable, found.place
        )
    elif not found.place.is_known:
        raise SolverError("the polynomial is too long to write out. Ask for it at an equilibrium.")
    elif len(roots) <= _MOST_EIGENVALUES:
        value = monic([sympy.Float(x) for x in np.poly(roots).real[1:]], variable)
        lines = [Equation(own(f"det({variable})"), value), _ONLY_NUMBERS]
    else:
        value, lines = None, [_too_large("the polynomial is", len(roots))]
    if found.place.is_known:
        lines += _eigenvalue_lines(model, found, roots, variable)
    return value, lines


def _rounded(roots: Array) -> Array:
    """Eigenvalues by falling real part, without the parts that are only rounding."""
    noise = MARGIN * np.abs(roots).max()
    real = np.where(np.abs(roots.real) > noise, roots.real, 0)
    # Rounding splits a double root by the square root of the machine's precision.
    imaginary = np.where(np.abs(roots.imag) > noise + 1e-6 * np.abs(real), roots.imag, 0)
    return (real + 1j * imaginary)[np.lexsort((-imaginary, -real))]


def _has_roots(
    factors: list[Factor], roots: Array, variable: Any, values: Mapping[str, float]
) -> bool:
    """Whether the product is short, and is that of the numerical roots at points beyond them."""
    if any(size(x.expression) > _LONGEST for x in factors):
        return False
    for multiple in (1.1, 2.3):
        point = multiple * (np.abs(roots).max() or 1)
        known = {TIME.name: 0.0, **values, variable.name: point}
        found = math.prod(
            (number_of(x.expression, known) / point**x.degree) ** x.power for x in factors
        )
        if not math.isclose(found, np.prod(1 - roots / point).real, rel_tol=1e-6):
            return False
    return True


def _in_entries(
    model: Model, found: _Linear, factors: list[Factor], roots: Array, variable: Any
) -> list[Line] | None:
    """The product with the long entries of J left as names, if that is much shorter to read."""

    def length(factors: list[Factor]) -> int:
        return sum(size(y) for x in factors for y in x.coefficients or [x.expression] * 3)

    if length(factors) <= 60 or any(x.degree > 4 for x in factors):
        return None
    names, matrix, meanings = EquilibriumProblem(model).names, found.matrix.copy(), {}
    for (i, j), entry in sorted(found.matrix.todok().items()):
        if size(entry) > 6:
            matrix[i, j] = _entry("J", names[i], names[j])
            meanings[matrix[i, j]] = entry
    known = {TIME.name: 0.0, **found.place.values}
    values = known | {x.name: number_of(entry, known) for x, entry in meanings.items()}
    brief = _attempt(lambda: characteristic_factors(matrix, variable, model))
    if not brief or len(brief) < len(factors) or not _has_roots(brief, roots, variable, values):
        return None
    used = [Equation(x, y) for x, y in meanings.items() if any(f.expression.has(x) for f in brief)]
    if length(brief) + sum(size(x.right) for x in used) > 0.9 * length(factors):
        return None
    lines = _factor_lines(model, brief, variable, found.place._replace(values=values))
    return [*lines, _say("The entries of {} that occur here are", own("J")), *used]


def _factor_lines(model: Model, factors: list[Factor], variable: Any, place: _Place) -> list[Line]:
    """The product, in which long coefficients and long factors have names, and what those mean."""
    letters = ["a", "c", "d", "e", "h", "u", "v", "w"]
    shown, meanings, wholes = [], list[Line](), 0
    for factor in factors:
        expression = factor.expression
        if factor.coefficients is None and len(factors) > 1:
            wholes += 1
            expression = own(f"Q{wholes}({variable})")
            meanings.append(Equation(expression, factor.expression))
        elif factor.coefficients and factor.degree > 1 and sum(map(size, factor.coefficients)) > 4:
            letter = free_letter(model, letters)
            letters = [x for x in letters if x != letter] or [letter + "a"]
            names = [sympy.Symbol(f"{letter}_{i + 1}") for i in range(factor.degree)]
            expression = monic(names, variable)
            meanings += [
                Equation(name, x, number_of(x, place.values) if place.is_known else None)
                for name, x in zip(names, factor.coefficients, strict=True)
            ]
        shown.append(expression**factor.power)
    lines: list[Line] = [Equation(own(f"det({variable})"), sympy.Mul(*shown))]
    return lines + [_say("where"), *meanings] * bool(meanings)


def _eigenvalue_lines(model: Model, found: _Linear, roots: Array, variable: Any) -> list[Line]:
    problem = EquilibriumProblem(model)
    shown = roots if len(roots) <= _MOST_EIGENVALUES else roots[:6]
    text = "the eigenvalues" if len(shown) == len(roots) else "the leading eigenvalues"
    lines: list[Line] = [
        _say(f"At the model's values {text} are"),
        Roots(variable, tuple(map(complex, shown))),
    ]
    if found.state.min() < 0:
        return [*lines, _NOT_FEASIBLE]
    if nonstationary(model, found.state):
        return [*lines, _say("This state is not an equilibrium, so they say nothing of stability.")]
    others = ""
    if count := len(problem.laws):
        others = " other"
        text = "One of them belongs to a total that stays constant, and says"
        if count > 1:
            text = f"Of these, {count} belong to totals that stay constant, and say"
        lines.append(_say(f"{text} nothing of stability."))
    verdicts = {
        True: f"Every{others} eigenvalue has a negative real part, so {{}} is locally stable.",
        False: "An eigenvalue has a positive real part, so {} is unstable.",
        None: "The largest real part is 0, so the eigenvalues do not decide whether {} is stable.",
    }
    stable = is_stable(problem.eigenvalues(found.state[problem.kept]))
    return [*lines, _say(verdicts[stable], found.place.title)]


# The whole derivation


def plan(steps: Derivation) -> Iterator[Planned]:
    """The steps that apply to a model, in order. The first that is missing ends its part."""
    model, (F, V, K, R0) = steps.model, map(own, ("F", "V", "K", "R0"))
    has_state = bool(model.infected) and steps.disease_free().value is not None
    if model.infected:
        why = (
            "Whether a few cases can start an epidemic depends on the population that they meet. "
            "We therefore begin with the disease-free state, at which that population rests."
        )
        yield Planned("disease_free", (), _say(why))
    if has_state:
        why = (
            "While cases are few, their equations are close to linear. We split the linear part "
            "into {} for new infections and {} for everything else, so that generations of cases "
            "can be counted."
        )
        yield Planned("linearisation", (), _say(why, F, V))
    if has_state and steps.linearisation().value is not None:
        why = (
            "The inverse of {} holds the time that a case spends in each compartment, and {} the "
            "rate at which it infects others while there. Their product is the next-generation "
            "matrix {}: each column counts the new cases that one case in that compartment causes."
        )
        if kind_of(model) is Kind.SEASONAL:
            why = (
                "The rates change with the seasons, so {} is defined as the number by which all "
                "new infections have to be divided for the infection to neither grow nor shrink."
            )
        else:
            yield Planned("next_generation_matrix", (), _say(why, V, F, K))
            why = (
                "In the long run the generations of cases grow by a constant factor. It is the "
                "largest eigenvalue of that matrix, and is the basic reproduction number {}."
            )
        yield Planned("r0", (), _say(why, R0))
    why = (
        "A small disturbance of an equilibrium grows or fades according to the Jacobian, which is "
        "the matrix of the derivatives of all the equations."
    )
    yield Planned("jacobian", (), _say(why))
    if has_state and kind_of(model) is not Kind.SEASONAL:
        yield from _stability_plan(model, "disease_free")
    if kind_of(model) is not Kind.AUTONOMOUS or len(model.compartments) > _MOST_COMPARTMENTS:
        return
    for label in list(spec_of(model).equilibria) or ["endemic"] * bool(model.infected):
        if label != "disease_free" or not has_state:
            why = "To find {}, we set every equation to 0 and solve for the compartments."
            yield Planned("equilibrium", (label,), _say(why, selection.in_words(model, label)))
            if steps.equilibrium(label).value is not None and _rest(model, label)[2]:
                yield from _stability_plan(model, label)


def _stability_plan(model: Model, label: str) -> Iterator[Planned]:
    title = selection.in_words(model, label)
    why = "To learn whether {} is stable, we evaluate the Jacobian there."
    yield Planned("jacobian", (label,), _say(why, title))
    why = (
        "Its eigenvalues are the roots of the characteristic polynomial. If they all have negative "
        "real parts, every small disturbance of {} fades."
    )
    yield Planned("characteristic_polynomial", (label,), _say(why, title))


@functools.lru_cache(maxsize=64)
def loss_rates(model: Model) -> list[Any]:
    """The sums of parameters at which compartments empty, such as gamma + mu, to abbreviate."""
    spec, parameters = spec_of(model), set(model.parameters)
    algebra = Algebra(spec, model.symbols)

    def collect() -> Iterator[Any]:
        for name, node in spec.system.equations.items():
            slope = sympy.expand_mul(-algebra(node).diff(model.symbols[name]))
            terms = [
                x
                for x in sympy.Add.make_args(slope)
                if x.is_positive and {y.name for y in x.free_symbols} <= parameters
            ]
            if len(terms) > 1:
                yield sympy.Add(*terms)

    if len(model.compartments) > _MOST_COMPARTMENTS:
        return []
    return _attempt(lambda: list(dict.fromkeys(collect()))) or []


def totals(model: Model) -> dict[Any, Any]:
    """The sums of compartments that the model has names for, such as N, also at an equilibrium."""
    spec, found = spec_of(model), {}
    for name, node in spec.system.definitions.items():
        terms = summands(node)
        parts = [x.name for sign, x in terms if sign > 0 and isinstance(x, Name)]
        if 1 < len(parts) == len(terms) and set(parts) <= model.compartments.keys():
            found[sympy.Add(*(model.symbols[x] for x in parts))] = sympy.Symbol(name)
            for mark in "*°":
                found[sympy.Add(*(_marked(x, mark) for x in parts))] = _marked(name, mark)
    return found
