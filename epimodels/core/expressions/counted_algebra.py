"""Factors, products and inverses of SymPy's formulas, with the work counted.

SymPy's own can take hours on a formula of a few lines, and cannot say so beforehand. These call
`spend`, and so raise `OverBudget` at the same point on every machine.

>>> a, b = sympy.symbols("a b")
>>> factorise(a / b - b / a)
(a - b)*(a + b)/(a*b)
"""

import functools
import math

import sympy
from sympy import Expr, Matrix
from sympy.polys.rings import PolyElement, PolyRing

from ..budget import OverBudget, budgeted, counted_cache, spend
from .rational import Minors, Quotient, irreducible_factors, times

_PER_SYMBOL = 10  # units of work, for SymPy to go through a formula
_TO_CANCEL = 500_000  # units
_MOST_TERMS = 300  # of a formula that is multiplied out
_MOST_ROWS, _MOST_IN_A_MINOR = 16, 300  # of a matrix that is inverted; terms


def size(expression: Expr | Matrix) -> int:
    """How many symbols and numbers it takes to write an expression or a matrix."""
    if isinstance(expression, sympy.MatrixBase):
        return sum(map(_size, expression.values()))
    return _size(expression)


@functools.lru_cache(maxsize=16384)
def _size(expression: Expr) -> int:
    return sum(map(_size, expression.args)) or int(expression is not sympy.S.NegativeOne)


def spend_on(*expressions: Expr | Matrix) -> None:
    """Pay for a call of SymPy that goes through each of the expressions once."""
    spend(_PER_SYMBOL * sum(map(size, expressions)))


def multiplied_out(expression: Expr) -> Expr:
    """`sympy.expand_mul`, unless that would give too many terms to be a short form of anything."""
    if (terms := _terms(expression)) > max(_MOST_TERMS, size(expression)):
        return expression
    spend(_PER_SYMBOL * terms)
    return sympy.expand_mul(expression)


@functools.lru_cache(maxsize=16384)
def _terms(expression: Expr) -> int:
    """A bound on the terms of the expression multiplied out, with those inside each of them."""
    parts = map(_terms, expression.args)
    return sum(parts) if expression.is_Add else math.prod(parts)


def factorise(expression: Expr) -> Expr:
    """`sympy.factor`, but far quicker where a formula has many symbols, most to the first power."""
    found = _in_factors(expression)
    return sympy.Mul(*found.args) if found.is_Mul else found


def cancelled(expression: Expr) -> Expr:
    """In factors, within a budget of its own. A rational function that vanishes comes out as 0."""

    def work() -> Expr:
        is_rational = expression.is_rational_function()
        return factorise(expression if is_rational else multiplied_out(expression))

    return budgeted(work, _TO_CANCEL)


@counted_cache
def _in_factors(expression: Expr) -> Expr:
    """The same, with a number kept apart from the sum that it multiplies, so that sums cancel."""
    if not expression.has(sympy.Add):
        return expression
    if expression.is_Mul:
        return sympy.Mul(*map(_in_factors, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _in_factors(expression.base) ** expression.exp
    if not expression.is_Add or expression.has(sympy.Float):
        return expression
    spend_on(expression)
    parts = [(x if x.is_polynomial() else _in_factors(x)).as_numer_denom() for x in expression.args]
    powers: dict[Expr, Expr] = {}
    for _, below in parts:
        for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(below)):
            if power.is_Integer and not base.is_Number:
                powers[base] = max(power, powers.get(base, 0))
    divisor = sympy.Mul(*(base**power for base, power in powers.items()))
    polynomials = PolyRing(sorted(_unknowns(expression), key=str), sympy.QQ)
    try:
        top = sum(_polynomial(above * (divisor / below), polynomials) for above, below in parts)
    except (ValueError, sympy.CoercionFailed):  # such as a root of a symbol that also stands alone
        return expression
    if not top:
        return sympy.S.Zero
    factors = irreducible_factors(top)
    scale = polynomials.domain.to_sympy(top.LC / math.prod(x.LC for x in factors))
    number, rest = (scale / divisor).as_coeff_Mul()
    rest = sympy.Mul(rest, *(x.as_expr() for x in factors))
    return sympy.Mul(number, rest, evaluate=not rest.is_Add or number == 1)


def _polynomial(expression: Expr, ring: PolyRing) -> PolyElement:
    """`ring.from_expr`, with its products counted."""
    if expression.is_Add:
        return sum(_polynomial(x, ring) for x in expression.args)
    if expression.is_Mul:
        factors = [_polynomial(x, ring) for x in expression.args]
        return functools.reduce(times, sorted(factors, key=len))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        base, power = _polynomial(expression.base, ring), int(expression.exp)
        return functools.reduce(times, [base] * power) if len(base) > 1 else base**power
    if expression in ring.symbols:
        return ring.gens[ring.symbols.index(expression)]
    return ring.from_expr(expression)


def _unknowns(expression: Expr) -> set[Expr]:
    """The symbols, functions and roots of which an expression is a rational function."""
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(_unknowns, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _unknowns(expression.base)
    return set() if expression.is_Number else {expression}


def inverse_of(matrix: Matrix) -> Matrix:
    """The inverse in factors, by Cramer's rule with a letter for each distinct entry."""
    if matrix.rows == 1:
        return Matrix([[1 / matrix[0]]])
    if matrix.rows > _MOST_ROWS:
        raise OverBudget
    entries = [x for x in dict.fromkeys(matrix) if x != 0]
    ring, places = PolyRing([f"x{i}" for i in range(len(entries))], sympy.ZZ), range(matrix.rows)
    letters = dict(zip(entries, ring.gens, strict=True))
    rows = [[Quotient(letters.get(x, ring.zero)) for x in row] for row in matrix.tolist()]
    minors = Minors(rows, _MOST_IN_A_MINOR)

    def minor(row: int | None, column: int | None) -> Expr:
        found = minors([i for i in places if i != row], [j for j in places if j != column])
        return factorise(found.top.as_expr(*entries))

    whole = minor(None, None)
    return Matrix([[(-1) ** (i + j) * minor(j, i) / whole for j in places] for i in places])
