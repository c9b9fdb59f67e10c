"""Formulas for one solution of some equations, by solving for one unknown after another.

This is elimination as it is done by hand. It follows one solution, so it needs no cases: where an
equation has factors or several roots, the numerical solution says which is meant.

>>> x, y, a = sympy.symbols("x y a", positive=True)
>>> solution_near([x * (a - x - y), y - 2 * x], [x, y], {"x": 1, "y": 2, "a": 3})
{x: a/3, y: 2*a/3}
"""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import sympy
from sympy import Expr

from ..budget import OverBudget, counted
from ..expressions.counted_algebra import factorise, multiplied_out, size, spend_on
from ..expressions.symbolic import number_of

Numbers = Mapping[str, float]

_MOST_TERMS = 150
_CANCELLED = 1e-9  # A coefficient this small beside its terms is 0, within the error of the state.
_LONGEST_TO_INVERT = 20  # symbols in an equation that is left to SymPy
_TO_FACTOR = 20_000  # units of work, for a formula that may also stay as it is


def solution_near(equations: list[Expr], unknowns: list[Expr], values: Numbers) -> dict[Expr, Expr]:
    """Formulas for the unknowns that the equations determine. The caller has to check them.

    An unknown that is found in the parameters alone is from then on a parameter itself, so that
    its formula is never multiplied out.

    Raises:
        OverBudget: The equations cannot be solved in this way, or they grow too long.
    """
    left, solved = list(unknowns), {}
    equations = [vanishing_factor(x, left, values) for x in equations]
    while counts := {x: n for x in equations if (n := len(x.free_symbols.intersection(left)))}:
        equations = sorted(counts, key=lambda x: (counts[x], size(x)))
        options = [*linear_steps(equations[:1], left, values)]
        if not options and counts[equations[0]] > 1:
            options = [*linear_steps(equations[1:], left, values)]
        if options:
            _, unknown, formula, used = min(options, key=lambda option: option[0])
        else:
            unknown, formula = _root(used := equations[0], left, values)
        left.remove(unknown)
        equations.remove(used)
        solved[unknown] = formula
        if formula.has(*left):
            changed = (x.xreplace({unknown: formula}) for x in equations)
            equations = [x if x in counts else vanishing_factor(x, left, values) for x in changed]
    whole: dict[Expr, Expr] = {}

    def in_full(unknown: Expr) -> Expr:
        if unknown not in whole:
            inner = [x for x in solved if solved[unknown].has(x)]
            whole[unknown] = found = solved[unknown].xreplace({x: in_full(x) for x in inner})
            spend_on(found)
            with contextlib.suppress(OverBudget), counted(_TO_FACTOR):
                whole[unknown] = factorise(found) if found.is_rational_function() else found
        return whole[unknown]

    return {x: in_full(x) for x in unknowns if x in solved}


def _root(equation: Expr, unknowns: list[Expr], values: Numbers) -> tuple[Expr, Expr]:
    """The unknown of an equation that is not linear, and the root that has its value.

    Beyond a quadratic, SymPy gets only a short equation in which the unknown stands in one place.
    Each of its functions is then undone in turn.
    """
    present = [x for x in unknowns if equation.has(x)]
    if len(present) != 1:
        raise OverBudget
    [unknown] = present
    if equation.is_polynomial(unknown) and sympy.degree(equation, unknown) == 2:
        a, b, c = sympy.Poly(equation, unknown).all_coeffs()
        spread = sympy.sqrt(factorise(b**2 - 4 * a * c))
        roots = [(-b + side * spread) / (2 * a) for side in (1, -1)]
    else:
        parts = sympy.sift(sympy.Add.make_args(equation), lambda x: x.as_independent(unknown)[1])
        letters = {sympy.Dummy(real=True): x for x in parts}
        sums = {x: sympy.Add(*(y / part for y in parts[part])) for x, part in letters.items()}
        brief = sympy.Add(*(x * part for x, part in letters.items()))
        if brief.count(unknown) > 1 or size(brief) > _LONGEST_TO_INVERT:
            raise OverBudget
        options = {"check": False, "simplify": False, "rational": False}
        roots = [x.xreplace(sums) for x in sympy.solve(brief, unknown, **options)]
    gaps = {x: abs(number_of(x, values) - values[unknown.name]) for x in roots}
    if not (real := [x for x in roots if np.isfinite(gaps[x])]):
        raise OverBudget
    return unknown, min(real, key=gaps.__getitem__)


def vanishing_factor(equation: Expr, unknowns: list[Expr], values: Numbers | None) -> Expr:
    """The factor of the numerator that is 0 at the equilibrium, or 0 if nothing is left."""
    factors = [x.as_base_exp() for x in sympy.Mul.make_args(factorise(equation))]
    factors = [x for x, power in factors if power > 0 and unknowns and x.has(*unknowns)]
    if values is not None:
        factors = [x for x in factors if not (x.is_Symbol and values[x.name])]
    if not factors:
        return sympy.S.Zero
    if any(len(x.args) > _MOST_TERMS for x in factors):
        raise OverBudget
    if values is None:
        factors = [x for x in factors if not x.is_Symbol and not x.is_nonnegative]
    elif len(factors) > 1:
        return min(factors, key=lambda x: _share_left(x, values))
    if len(factors) != 1:
        raise OverBudget
    return factors[0]


def _share_left(polynomial: Expr, values: Numbers) -> float:
    """The value of a sum, as a share of the sizes of its terms."""
    terms = np.array([number_of(x, values) for x in sympy.Add.make_args(polynomial)])
    return float(np.nan_to_num(abs(terms.sum()) / (np.abs(terms).sum() or 1), nan=1))


def linear_steps(
    equations: list[Expr], unknowns: list[Expr], values: Numbers | None
) -> Iterator[tuple[tuple[int, ...], Expr, Expr, Expr]]:
    """Each way to solve one equation for one unknown, with what it costs."""
    for equation in equations:
        present = [x for x in unknowns if equation.has(x)]
        for unknown in filter(equation.is_polynomial, present):
            spend_on(equation)
            if (polynomial := sympy.Poly(equation, unknown)).degree() == 1:
                slope, rest = polynomial.all_coeffs()
                if values is None or _share_left(multiplied_out(slope), values) > _CANCELLED:
                    cost = (slope.has(*unknowns), len(present), size(equation), size(slope))
                    yield cost, unknown, factorise(-rest / slope), equation
