"""What a step of a derivation is made of, and the checks and sentences that all steps share.

A step is a list of sentences and equations in SymPy, which `display.steps` typesets. Each formula
is found within a budget, and is shown only if it gives the number that was computed apart from it.

A symbol that a step introduces has a name that no model can declare: ``S°`` and ``S*`` are the
values of S without infection and at another equilibrium, and ``#K[E,I]`` is an entry of K.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix

from ..core.budget import OverBudget, budgeted
from ..core.expressions.alphabets import GREEK_NAMES
from ..core.expressions.codegen import Array
from ..core.expressions.counted_algebra import multiplied_out, size, spend_on
from ..core.expressions.symbolic import number_of
from ..core.expressions.tree import Name, summands
from ..core.hooks import display
from ..core.model import Model, spec_of
from ..core.model.algebra import Algebra
from ..core.reproduction import closed_form

MOST_COMPARTMENTS = 40  # in a step that is written out
_MOST_ENTRIES = 120
_WORK = 1_500_000  # for one piece of algebra
_LONGEST = 300  # symbols in a formula
agrees = functools.partial(closed_form.agrees, rtol=1e-7, floor=1e-11)
"""The tolerances are a margin between the error of the numbers and that of a wrong formula."""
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

    left: Expr | str
    """A symbol, or the caller's own LaTeX."""
    right: Expr
    number: float | None = None


class Table(NamedTuple):
    """A matrix with the compartments of its rows and columns."""

    name: str
    matrix: Matrix
    labels: Sequence[str]
    optional: bool = False
    """Whether it is left out, and not listed by entry, if it is too wide."""


class Roots(NamedTuple):
    variable: Expr
    values: tuple[complex, ...]


Numbers = Mapping[str, float]
Line = Words | Equation | Table | Roots
Worked = tuple[Any, list[Line]]
"""The value of a step, and its lines."""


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


def say(text: str, *parts: Any) -> Words:
    return Words(text, parts)


def derived_symbol(name: str) -> Expr:
    """The symbol of something that a derivation introduces, such as the matrix F."""
    return sympy.Symbol(f"#{name}")


def entry_symbol(matrix: str, row: str, column: str) -> Expr:
    return derived_symbol(f"{matrix}[{row},{column}]")


def marked(name: str, mark: str) -> Expr:
    return sympy.Symbol(name + mark, positive=True)


def free_letter(model: Model, letters: Sequence[str]) -> str:
    """The first of the `letters` on which no name of the model is built."""
    stems = {name.split("_")[0].rstrip("0123456789") for name in spec_of(model).declared}
    taken = {GREEK_NAMES.get(stem, stem) for stem in stems}
    options = (letter * count for count in range(1, len(taken) + 2) for letter in letters)
    return next(x for x in options if x not in taken)


def attempt(work: Callable[[], Any]) -> Any:
    """The result of symbolic work, or None if it has none within its budget."""
    with contextlib.suppress(*_NO_FORMULA):
        return budgeted(work, _WORK)
    return None


def gives(matrix: Matrix | None, expected: Array, values: Numbers) -> bool:
    """Whether there is a matrix of formulas, and it has these numbers."""
    if matrix is None:
        return False
    found = np.zeros(matrix.shape)
    for place, entry in matrix.todok().items():
        found[place] = number_of(entry, values)
    return agrees(found, expected)


def in_numbers(values: Array) -> Matrix:
    entries = {(int(i), int(j)): sympy.Float(values[i, j]) for i, j in np.argwhere(values)}
    matrix = sympy.SparseMatrix(*values.shape, entries)
    return sympy.Matrix(matrix) if len(values) <= MOST_COMPARTMENTS else matrix


ONLY_NUMBERS = say("No short formula was found, so these are the numbers at the model's values.")


def too_large(what: str, count: int) -> Words:
    return say(f"With {count} compartments, {what} too large to print.")


def is_short(*formulas: Expr) -> bool:
    return all(size(x) <= _LONGEST for x in formulas)


def is_printable(matrix: Array) -> bool:
    return len(matrix) <= MOST_COMPARTMENTS and bool(np.count_nonzero(matrix) <= _MOST_ENTRIES)


def order_of(names: Sequence[str]) -> Words:
    symbols = [sympy.Symbol(x) for x in names]
    return Words("The rows and columns belong to {}, in that order.", (symbols,), is_legend=True)


def told_apart(model: Model, letters: str) -> list[Line]:
    """A sentence for each matrix whose letter is also a name in the model."""
    text = "The matrix {} is set in bold, and is not the model's {}."
    names = spec_of(model).declared
    return [say(text, derived_symbol(x), sympy.Symbol(x)) for x in letters if x in names]


def state_lines(formulas: Mapping[str, Expr], numbers: Numbers, mark: str) -> list[Line]:
    present = {x: formula for x, formula in formulas.items() if formula != 0}
    if len(present) > MOST_COMPARTMENTS:
        return [too_large("the state is", len(formulas))]
    absent = [marked(x, mark) for x in formulas if x not in present]
    lines: list[Line] = [Equation(marked(x, mark), f, numbers[x]) for x, f in present.items()]
    if len(absent) > 4 or marked("R", "°") in absent:  # which would look like R0
        text = "Every other compartment is 0." if lines else "Every compartment is 0."
        return [*lines, say(text)]
    return [*lines, *(Equation(x, sympy.S.Zero) for x in absent)]


def as_floats(state: Numbers) -> dict[str, Expr]:
    return {x: sympy.Float(value) if value else sympy.S.Zero for x, value in state.items()}


NOT_FEASIBLE = say("At the model's values a compartment is negative, so no run reaches this state.")


@functools.lru_cache(maxsize=64)
def loss_rates(model: Model) -> list[Expr]:
    """The sums of parameters at which compartments empty, such as gamma + mu, to abbreviate."""
    spec, parameters = spec_of(model), set(model.parameters)
    algebra = Algebra(spec, model.symbols)

    def collect() -> Iterator[Expr]:
        for name, node in spec.system.equations.items():
            spend_on(rate := algebra(node))
            slope = multiplied_out(-rate.diff(model.symbols[name]))
            losses = (x for x in sympy.Add.make_args(slope) if x.is_positive)
            terms = [x for x in losses if {y.name for y in x.free_symbols} <= parameters]
            if len(terms) > 1:
                yield sympy.Add(*terms)

    if len(model.compartments) > MOST_COMPARTMENTS:
        return []
    return attempt(lambda: list(dict.fromkeys(collect()))) or []


def totals(model: Model) -> dict[Expr, Expr]:
    """The sums of compartments that the model has names for, such as N, also at an equilibrium."""
    spec, found = spec_of(model), {}
    for name, node in spec.system.definitions.items():
        terms = summands(node)
        parts = [x.name for sign, x in terms if sign > 0 and isinstance(x, Name)]
        if 1 < len(parts) == len(terms) and set(parts) <= model.compartments.keys():
            found[sympy.Add(*(model.symbols[x] for x in parts))] = sympy.Symbol(name)
            for mark in "*°":
                found[sympy.Add(*(marked(x, mark) for x in parts))] = marked(name, mark)
    return found
