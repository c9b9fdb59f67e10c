"""The Jacobian as formulas, at an equilibrium or at a state that the caller gives.

At an equilibrium the compartments stay as the symbols S* and I*, unless their formulas make the
matrix no longer. It is checked against the numerical Jacobian, at arbitrary values for any symbol
that has none.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix

from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.counted_algebra import size, spend_on
from ..core.expressions.symbolic import TIME, number_of
from ..core.model import Model, ode_of, spec_of
from ..core.model.algebra import Algebra
from ..core.model.kinds import Kind, kind_of, require_kind
from ..equilibrium import selection
from ..equilibrium.search import EquilibriumProblem
from . import steps
from .equilibrium import equilibrium_named
from .simplify import shortest
from .steps import Line, Table, Worked, attempt, is_printable, is_short, marked, say
from .threshold import disease_free_formulas, disease_free_numbers

Where = str | tuple[tuple[str, Expr], ...]


class Place(NamedTuple):
    """Where a Jacobian is taken."""

    title: str
    state: dict[str, Expr]
    """Each compartment, as a formula or as a symbol that stands for its value."""
    values: dict[str, float]
    """A number for every symbol in that. They are arbitrary, unless it `is_known`."""
    is_known: bool
    closed: dict[str, Expr] | None = None
    """Formulas for the symbols, which are used if they make the matrix no longer."""


def _place(model: Model, where: Where) -> Place:
    names, values = EquilibriumProblem(model).names, dict(model.parameters)
    if not isinstance(where, str):
        state = {x: model.symbols[x] for x in names} | dict(where)
        symbols = {x.name for formula in state.values() for x in formula.free_symbols}
        free = sorted(symbols - values.keys())
        values |= zip(free, np.random.default_rng(0).uniform(0.1, 0.3, len(free)), strict=True)
        is_known = not free and kind_of(model) is Kind.AUTONOMOUS
        return Place("this state" if where else "", state, values, is_known)
    title = selection.in_words(model, where)
    remedy = "Its eigenvalues do not decide stability. R0 and the equilibria allow for the seasons."
    require_kind(model, ~Kind.SEASONAL, f"constant Jacobian at {title}", remedy)
    if selection.is_standard(model, where, "disease_free"):
        point, formulas, mark = disease_free_numbers(model), disease_free_formulas(model), "°"
        if formulas is not None:
            return Place(title, formulas, values, True)
    else:
        (point, solved, _), mark = equilibrium_named(model, where), "*"
        formulas = solved.formulas if solved and solved.polynomial is None else None
    zero = {x for x in names if (point if formulas is None else formulas)[x] == 0}
    state = {x: sympy.S.Zero if x in zero else marked(x, mark) for x in names}
    return Place(title, state, values | {x + mark: point[x] for x in names}, True, formulas)


class Linearised(NamedTuple):
    """A Jacobian as numbers, and as formulas if it has them."""

    place: Place
    state: Array
    numbers: Array
    matrix: Matrix | None
    notes: list[Line]


@functools.lru_cache(maxsize=64)
def linearised(model: Model, where: Where) -> Linearised:
    place, problem = _place(model, where), EquilibriumProblem(model)
    if not problem.names:
        raise SolverError("no equation depends on any compartment, so the Jacobian is zero.")
    zero, values = sympy.S.Zero, place.values
    state = np.array([number_of(place.state.get(x, zero), values) for x in model.compartments])
    with np.errstate(all="ignore"):
        numbers = ode_of(model).jacobian(0.0, state)[np.ix_(problem.kept, problem.kept)]
    if not np.isfinite(numbers).all():
        raise SolverError(
            f"the equations have no derivative at {place.title or 'a general state'}. Look for a "
            "population of size 0 or a fractional power."
            if place.is_known or np.isfinite(state).all()
            else "the state has no real value at the model's values, so it cannot be checked."
        )
    found = attempt(lambda: _differentiate(model, place, where)) if is_printable(numbers) else None
    matrix, notes = found if found and is_short(*found[0]) else (None, [])
    if matrix is not None and steps.gives(matrix.xreplace({TIME: zero}), numbers, values):
        return Linearised(place, state, numbers, matrix, notes)
    if not place.is_known:
        raise SolverError(
            "the Jacobian is too large to write out in symbols. Ask for it at an equilibrium."
        )
    return Linearised(place, state, numbers, None, [])


def _differentiate(model: Model, place: Place, where: Where) -> tuple[Matrix, list[Line]]:
    spec, names = spec_of(model), EquilibriumProblem(model).names
    algebra = Algebra(spec, model.symbols, 0 if isinstance(where, str) else TIME)
    rates = sympy.Matrix([algebra(spec.system.equations[x]) for x in names])
    symbols = [model.symbols[x] for x in names]
    spend_on(*[rates] * len(names))
    general = rates.jacobian(symbols).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)

    def at(matrix: Matrix, state: Mapping[str, Expr]) -> Matrix:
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
        notes.append(say(text + " at {}.", used, place.title))
    if per_head and used:
        text = "The diagonal is simplified with the equilibrium condition for {}."
        notes.append(say(text, per_head))
    return matrix, notes


def _with_short_formulas(at: Callable[[Mapping[str, Expr]], Matrix], place: Place) -> Matrix:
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


def jacobian_step(model: Model, where: Where) -> Worked:
    found, names = linearised(model, where), EquilibriumProblem(model).names
    matrix = steps.in_numbers(found.numbers) if found.matrix is None else found.matrix
    if not is_printable(found.numbers):
        return matrix.copy(), [steps.too_large("the Jacobian is", len(names))]
    lines: list[Line] = [Table("J", matrix, names), steps.order_of(names)]
    lines += [*steps.told_apart(model, "J"), *found.notes]
    if counters := [sympy.Symbol(x) for x in model.compartments if x not in names]:
        lines.append(say("No equation depends on {}, which can be left out.", counters))
    return matrix.copy(), [*lines, steps.ONLY_NUMBERS] if found.matrix is None else lines
