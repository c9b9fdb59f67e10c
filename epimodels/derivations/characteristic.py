"""The characteristic polynomial det(λI - J) in factors, and what its roots say of stability.

An order of the compartments makes J block triangular, so the polynomial is the product of those of
its irreducible blocks. Within a block, each distinct entry of λI - J is one letter while the
determinant is expanded and factored, which keeps a sum such as λ + γ + μ whole. A factor of low
degree is then factored again with the entries put back, where terms may cancel.

>>> model = Model({"S": 1}, {"a": 3, "b": 2}, {"S": "-a*b*S"})
>>> a, b, z = model.symbols["a"], model.symbols["b"], sympy.Symbol("z")
>>> [x.expression for x in characteristic_factors(Matrix([[-a, b], [a, -b]]), z, model)]
[z, a + b + z]
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix
from sympy.polys.rings import PolyRing

from ..core.budget import OverBudget
from ..core.errors import ModelError, SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.counted_algebra import factorise, size
from ..core.expressions.rational import Minors, Quotient, irreducible_factors
from ..core.expressions.symbolic import TIME, number_of
from ..core.model import Model
from ..core.reproduction.closed_form import irreducible_blocks
from ..core.reproduction.settling import nonstationary
from ..core.solvers.stability import MARGIN, is_stable
from ..equilibrium.search import EquilibriumProblem
from . import steps
from .jacobian import Linearised, Place, Where, linearised
from .simplify import monic, shortest
from .steps import Equation, Line, Numbers, Roots, Worked, attempt, derived_symbol, say

_MOST_TERMS = 150
_MOST_IN_A_BLOCK = 12
_MOST_COEFFICIENTS = 4
_MOST_EIGENVALUES = 16
_ROOT_ERROR = 1e-6
"""Relative, and a margin above the 1e-8 by which rounding splits a double eigenvalue."""


class Factor(NamedTuple):
    """A monic factor of a characteristic polynomial."""

    expression: Expr
    power: int
    degree: int
    coefficients: tuple[Expr, ...] | None
    """Those after the leading 1, unless they would be too long to read."""


def characteristic_factors(matrix: Matrix, variable: Expr, model: Model) -> list[Factor]:
    """The factors of det(variable I - matrix), by rising degree."""
    found: dict[Expr, Factor] = {}
    for block in sorted(irreducible_blocks(matrix), key=lambda x: (len(x), x)):
        for factor in _block_factors(matrix[block, block], variable, model):
            before = found[factor.expression].power if factor.expression in found else 0
            found[factor.expression] = factor._replace(power=factor.power + before)
    return sorted(found.values(), key=lambda factor: factor.degree)


def _block_factors(block: Matrix, variable: Expr, model: Model) -> Iterator[Factor]:
    """Each distinct entry is one symbol while the determinant is expanded and factored."""
    if block.rows > _MOST_IN_A_BLOCK:
        raise OverBudget
    diagonal = list(dict.fromkeys(variable - x for x in block.diagonal()))
    places = sorted((i, j) for i, j in block.todok() if i != j)
    meanings = diagonal + list(dict.fromkeys(block[place] for place in places))
    ring = PolyRing([f"x{i}" for i in range(len(meanings))], sympy.QQ)
    letter, indices = dict(zip(meanings, ring.gens, strict=True)), range(block.rows)
    entries = {place: -letter[block[place]] for place in places}
    entries |= {(i, i): letter[variable - block[i, i]] for i in indices}
    rows = [[Quotient(entries.get((i, j), ring.zero)) for j in indices] for i in indices]
    determinant = Minors(rows, _MOST_TERMS)(indices).top

    def product(parts: list[Expr], powers: Sequence[int]) -> Expr:
        return sympy.Mul(*(x**n for x, n in zip(parts, powers, strict=True)))

    count = len(diagonal)
    for factor, power in Counter(irreducible_factors(determinant)).items():
        groups: dict[tuple[int, ...], Expr] = {}
        for powers, coefficient in factor.terms():
            term = int(coefficient) * product(meanings[count:], powers[count:])
            groups[powers[:count]] = groups.get(powers[:count], 0) + term
        leading = max(groups, key=sum)
        terms = {x: shortest(c / groups[leading], model) for x, c in groups.items()}
        whole = sympy.Add(*(c * product(diagonal, x) for x, c in terms.items()))
        if sum(leading) > _MOST_COEFFICIENTS:
            yield Factor(whole, power, sum(leading), None)
        else:
            yield from _split(whole, power, sum(leading), variable, model)


def _split(whole: Expr, power: int, degree: int, variable: Expr, model: Model) -> Iterator[Factor]:
    """A polynomial of low degree with its coefficients, in the factors that cancellation gives.

    The coefficients are Taylor's, since multiplying out would break up the sums in them.
    """
    parts = [(whole, 1, degree)]
    if degree > 1 and size(whole) <= 70 and whole.is_rational_function():
        top = factorise(whole).as_numer_denom()[0]
        found = [x.as_base_exp() for x in sympy.Mul.make_args(top) if x.has(variable)]
        if len(found) > 1 or found[0][1] > 1:
            parts = [(x, int(n), int(sympy.degree(x, variable))) for x, n in found]
    for part, times, order in parts:
        slopes = [(part.diff(variable, n) if n else part, n) for n in range(order, -1, -1)]
        first, *rest = (x.xreplace({variable: sympy.S.Zero}) / math.factorial(n) for x, n in slopes)
        zeros = []
        short = tuple(shortest(x / first, model) for x in rest)
        while len(short) > 1 and short[-1] == 0:  # as a conserved total brings about
            short, order = short[:-1], order - 1
            zeros.append(Factor(variable, power * times, 1, (sympy.S.Zero,)))
        if sum(map(size, short)) > 260 and len(parts) == 1:
            yield Factor(whole, power, degree, None)
        else:
            yield from zeros
            yield Factor(monic(short, variable), power * times, order, short)


def characteristic_step(model: Model, where: Where, variable: Expr) -> Worked:
    found = linearised(model, where)
    if any(x.name == variable.name for y in found.place.state.values() for x in y.free_symbols):
        raise ModelError(
            f"at: {variable} is the polynomial's variable. Give your symbol another name."
        )
    roots, factors = _rounded(np.linalg.eigvals(found.numbers)), None
    if found.matrix is not None:
        factors = attempt(lambda: characteristic_factors(found.matrix, variable, model))
    if factors is not None and _has_roots(factors, roots, variable, found.place.values):
        value = sympy.Mul(*(x.expression**x.power for x in factors))
        lines = _in_entries(model, found, factors, roots, variable)
        lines = lines or _factor_lines(model, factors, variable, found.place)
    elif not found.place.is_known:
        raise SolverError("the polynomial is too long to write out. Ask for it at an equilibrium.")
    elif len(roots) <= _MOST_EIGENVALUES:
        value = monic([sympy.Float(x) for x in np.poly(roots).real[1:]], variable)
        lines = [Equation(derived_symbol(f"det({variable})"), value), steps.ONLY_NUMBERS]
    else:
        value, lines = None, [steps.too_large("the polynomial is", len(roots))]
    if found.place.is_known:
        lines += _eigenvalue_lines(model, found, roots, variable)
    return value, lines


def _rounded(roots: Array) -> Array:
    """Eigenvalues by falling real part, without the parts that are only rounding."""
    noise = MARGIN * np.abs(roots).max()
    real = np.where(np.abs(roots.real) > noise, roots.real, 0)
    imaginary = np.where(np.abs(roots.imag) > noise + _ROOT_ERROR * np.abs(real), roots.imag, 0)
    return (real + 1j * imaginary)[np.lexsort((-imaginary, -real))]


def _has_roots(factors: list[Factor], roots: Array, variable: Expr, values: Numbers) -> bool:
    """Whether the product is short, and is that of the numerical roots at points beyond them."""
    if not steps.is_short(*(x.expression for x in factors)):
        return False
    for multiple in (1.1, 2.3):
        point = multiple * (np.abs(roots).max() or 1)
        known = {TIME.name: 0.0, **values, variable.name: point}
        shares = ((number_of(x.expression, known) / point**x.degree) ** x.power for x in factors)
        if not math.isclose(
            math.prod(shares), np.prod(1 - roots / point).real, rel_tol=_ROOT_ERROR
        ):
            return False
    return True


def _in_entries(
    model: Model, found: Linearised, factors: list[Factor], roots: Array, variable: Expr
) -> list[Line] | None:
    """The product with the long entries of J left as names, if that is much shorter to read."""

    def length(factors: list[Factor]) -> int:
        return sum(size(y) for x in factors for y in x.coefficients or [x.expression] * 3)

    if length(factors) <= 60 or any(x.degree > 4 for x in factors):
        return None
    names, matrix, meanings = EquilibriumProblem(model).names, Matrix(found.matrix), {}
    for (i, j), entry in sorted(matrix.todok().items()):
        if size(entry) > 6:
            matrix[i, j] = steps.entry_symbol("J", names[i], names[j])
            meanings[matrix[i, j]] = entry
    known = {TIME.name: 0.0, **found.place.values}
    values = known | {x.name: number_of(entry, known) for x, entry in meanings.items()}
    brief = attempt(lambda: characteristic_factors(matrix, variable, model))
    if not brief or len(brief) < len(factors) or not _has_roots(brief, roots, variable, values):
        return None
    used = [Equation(x, y) for x, y in meanings.items() if any(f.expression.has(x) for f in brief)]
    if length(brief) + sum(size(x.right) for x in used) > 0.9 * length(factors):
        return None
    lines = _factor_lines(model, brief, variable, found.place._replace(values=values))
    return [*lines, say("The entries of {} that occur here are", derived_symbol("J")), *used]


def _factor_lines(model: Model, factors: list[Factor], variable: Expr, place: Place) -> list[Line]:
    """The product, in which long coefficients and long factors have names, and what those mean."""
    letters = ["a", "c", "d", "e", "h", "u", "v", "w"]
    shown, meanings, wholes = [], list[Line](), 0
    for factor in factors:
        expression = factor.expression
        if factor.coefficients is None and len(factors) > 1:
            wholes += 1
            expression = derived_symbol(f"Q{wholes}({variable})")
            meanings.append(Equation(expression, factor.expression))
        elif factor.coefficients and factor.degree > 1 and sum(map(size, factor.coefficients)) > 4:
            letter = steps.free_letter(model, letters)
            letters = [x for x in letters if x != letter] or [letter + "a"]
            names = [sympy.Symbol(f"{letter}_{i + 1}") for i in range(factor.degree)]
            expression = monic(names, variable)
            meanings += [
                Equation(name, x, number_of(x, place.values) if place.is_known else None)
                for name, x in zip(names, factor.coefficients, strict=True)
            ]
        shown.append(expression**factor.power)
    lines: list[Line] = [Equation(derived_symbol(f"det({variable})"), sympy.Mul(*shown))]
    return [*lines, say("where"), *meanings] if meanings else lines


def _eigenvalue_lines(model: Model, found: Linearised, roots: Array, variable: Expr) -> list[Line]:
    problem = EquilibriumProblem(model)
    shown = roots if len(roots) <= _MOST_EIGENVALUES else roots[:6]
    text = "the eigenvalues" if len(shown) == len(roots) else "the leading eigenvalues"
    values = Roots(variable, tuple(map(complex, shown)))
    lines: list[Line] = [say(f"At the model's values {text} are"), values]
    if found.state.min() < 0:
        return [*lines, steps.NOT_FEASIBLE]
    if nonstationary(model, found.state):
        return [*lines, say("This state is not an equilibrium, so they say nothing of stability.")]
    others = ""
    if count := len(problem.laws):
        others = " other"
        text = "One of them belongs to a total that stays constant, and says"
        if count > 1:
            text = f"Of these, {count} belong to totals that stay constant, and say"
        lines.append(say(f"{text} nothing of stability."))
    verdicts = {
        True: f"Every{others} eigenvalue has a negative real part, so {{}} is locally stable.",
        False: "An eigenvalue has a positive real part, so {} is unstable.",
        None: "The largest real part is 0, so the eigenvalues do not decide whether {} is stable.",
    }
    stable = is_stable(problem.eigenvalues(found.state[problem.kept]))
    return [*lines, say(verdicts[stable], found.place.title)]
