"""The algebra behind a derivation: short forms, equilibria in closed form, and determinants.

Nothing here keeps to a budget or checks its result. `derivation` does both.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.polys.rings import ring

from ..core.budget import OverBudget
from ..core.expressions.symbolic import exact, to_sympy
from ..core.model import Model, spec_of
from ..core.model.algebra import Algebra
from ..core.reproduction.closed_form import irreducible_blocks, positive_brackets
from ..core.structure.structure import structure_of
from ..core.structure.totals import named_totals
from ..equilibrium.search import EquilibriumProblem

_MOST_TO_FACTOR = 150  # operations
_MOST_TERMS = 150
_MOST_IN_A_BLOCK = 12
_MOST_COEFFICIENTS = 4


def size(expression: Any) -> int:
    """How many symbols and numbers it takes to write an expression or a matrix."""
    if isinstance(expression, sympy.MatrixBase):
        return sum(map(_size, expression.values()))
    return _size(expression)


@functools.lru_cache(maxsize=16384)
def _size(expression: Any) -> int:
    return sum(map(_size, expression.args)) or int(expression is not sympy.S.NegativeOne)


def number_of(expression: Any, values: Mapping[str, float]) -> float:
    """The value with each symbol replaced by the entry of its name; NaN if that is not real."""
    try:
        known = {x: sympy.Float(values[x.name]) for x in expression.free_symbols}
        return float(expression.xreplace(known))
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return math.nan


@functools.lru_cache(maxsize=4096)
def factorise(expression: Any) -> Any:
    """`sympy.factor`, but far quicker where a formula has many symbols, most to the first power."""
    if not expression.has(sympy.Add):
        return expression
    if expression.is_Mul:
        return sympy.Mul(*map(factorise, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return factorise(expression.base) ** expression.exp
    if not expression.is_Add or expression.has(sympy.Float):
        return expression
    parts = [factorise(term).as_numer_denom() for term in expression.args]
    powers: dict[Any, Any] = {}
    for _, below in parts:
        for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(below)):
            if power.is_Integer and not base.is_Number:
                powers[base] = max(power, powers.get(base, 0))
    divisor = sympy.Mul(*(base**power for base, power in powers.items()))
    polynomials = ring(sorted(_unknowns(expression), key=str), sympy.QQ)[0]
    try:
        top = sum(polynomials.from_expr(above * (divisor / below)) for above, below in parts)
    except (ValueError, sympy.CoercionFailed):  # such as a root of a symbol that also stands alone
        return expression
    if not top:
        return sympy.S.Zero
    factors = _irreducible(top)
    scale = polynomials.domain.to_sympy(top.LC / math.prod(x.LC for x in factors))
    return sympy.Mul(scale, 1 / divisor, *(x.as_expr() for x in factors))


def _unknowns(expression: Any) -> set[Any]:
    """The symbols, functions and roots of which an expression is a rational function."""
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(_unknowns, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _unknowns(expression.base)
    return set() if expression.is_Number else {expression}


def _irreducible(polynomial: Any) -> list[Any]:
    """The factors of a polynomial, with repeats, each with whole and coprime coefficients.

    If it is a x + b, then every factor but one divides both a and b, which are shorter.
    """
    if polynomial.is_ground:
        return []
    gens = polynomial.ring.gens
    found = [x for x, n in zip(gens, polynomial.tail_degrees(), strict=True) for _ in range(n)]
    rest = polynomial.exquo(math.prod(found)) if found else polynomial
    linear = [i for i, degree in enumerate(rest.degrees()) if degree == 1]
    if linear:
        shorter = min((rest.coeff_wrt(i, n) for i in linear for n in (0, 1)), key=len)
        for factor in _irreducible(shorter):
            quotient, remainder = rest.div(factor)
            if not remainder:
                found.append(factor)
                rest = quotient
        found.append(rest)
    elif not rest.is_ground:
        used = [x for x, n in zip(rest.ring.symbols, rest.degrees(), strict=True) if n]
        narrow = rest.set_ring(ring(used, sympy.QQ)[0]).factor_list()[1]
        found += [x.set_ring(rest.ring) for x, power in narrow for _ in range(power)]
    return [x.monic().clear_denoms()[1] for x in found]


@functools.lru_cache(maxsize=64)
def _rewritings(model: Model) -> list[dict[Any, Any]]:
    """The ways to use a parameter that follows from others: r = b - m removes r, or else b."""
    found = []
    for name, node in spec_of(model).derived.items():
        symbol, meaning = model.symbols[name], to_sympy(node, model.symbols)
        if meaning.is_Add and meaning.is_polynomial():
            found.append({symbol: meaning})
            found += [{x: symbol - meaning + x} for x in meaning.as_ordered_terms() if x.is_Symbol]
    return found


@functools.lru_cache(maxsize=4096)
def shortest(expression: Any, model: Model) -> Any:
    """The shortest of a few equal forms."""
    expression = sympy.sympify(expression)
    if size(expression) > _MOST_TO_FACTOR or not expression.has(sympy.Add):
        return expression
    uses = [x for x in _rewritings(model) if expression.has(*x)][:4]
    forms = []
    for form in [expression, *(expression.xreplace(x) for x in uses)]:
        forms += [sympy.factor_terms(form, clear=False), form, sympy.expand_mul(form)]
        if form.is_rational_function() and len(form.free_symbols) <= 14:
            forms += [_factored(form), _by_parameters(forms[-1], model), _proper(forms[-1])]
            forms.append(sympy.Add(*map(_factored, sympy.Add.make_args(form))))
    # A number times a sum, as in -(a + b), is multiplied out again by xreplace.
    best = min((x.func(*x.args) if x.is_Mul else x for x in forms), key=_effort)
    if all(x.name in model.parameters for x in best.free_symbols):
        return positive_brackets(best, model)
    return best


def _effort(expression: Any) -> int:
    """The size, with a surcharge for each fraction inside a denominator."""
    divisors = [x.base for x in expression.atoms(sympy.Pow) if x.exp.is_negative]
    return size(expression) + 4 * sum(not x.is_polynomial() for x in divisors)


def _proper(total: Any) -> Any:
    """A sum with the terms that are divided by a sum made one fraction, beside the others."""
    terms = sympy.Add.make_args(total)
    fractions = sympy.Add(*(x for x in terms if sympy.denom(x).has(sympy.Add)))
    return total if fractions == total else total - fractions + _factored(fractions)


@functools.lru_cache(maxsize=4096)
def _factored(expression: Any) -> Any:
    """A fraction in factors, each of them grouped."""
    factors = (x.as_base_exp() for x in sympy.Mul.make_args(factorise(expression)))
    return sympy.Mul(*(_grouped(base) ** power for base, power in factors))


def _grouped(total: Any) -> Any:
    """An irreducible sum as the terms with one symbol and those without, if that is shorter."""
    if not total.is_Add or not 2 < len(total.args) <= 16:
        return total
    splits = [total.as_independent(x, as_Add=True) for x in sorted(total.free_symbols, key=str)]
    parts = min(
        (tuple(map(factorise, x)) for x in splits if 0 not in x),
        key=lambda pair: sum(map(size, pair)),
        default=None,
    )
    return total if parts is None else min(total, sympy.Add(*map(_factored, parts)), key=size)


def _by_parameters(total: Any, model: Model) -> Any:
    """A sum in which the terms with the same parameters are put over one denominator."""
    states = [x for x in total.free_symbols if x.name not in model.parameters]

    def parameters(term: Any) -> Any:
        constant = term.as_independent(*states, as_Add=False)[0] if states else term
        return constant.as_coeff_Mul()[1]

    return sympy.Add(*(min(x, factorise(x), key=size) for x in _subtotals(total, parameters)))


def by_denominators(total: Any) -> Any:
    """A sum with its terms added by denominator, and their common factors taken out."""
    parts = map(_factored, _subtotals(total, sympy.denom))
    return sympy.factor_terms(sympy.Add(*parts), clear=False)


def _subtotals(total: Any, key: Callable[[Any], Any]) -> list[Any]:
    """The sums of the terms that have the same key."""
    return [sympy.Add(*terms) for terms in sympy.sift(sympy.Add.make_args(total), key).values()]


# Equilibria


class Rest(NamedTuple):
    """An equilibrium as formulas."""

    formulas: dict[str, Any]
    """Each compartment, in the parameters and perhaps in the `unknown`."""
    chain: dict[str, Any]
    """The same, where each may also refer to those before it."""
    unknown: Any = None
    polynomial: Any = None
    """That of which the `unknown` is a root, if its degree is above 2."""


def solve_rest(model: Model, zeros: Sequence[str], point: Mapping[str, float] | None) -> Rest:
    """Solve for the equilibrium with these `zeros`, one compartment after another.

    Where an equation factors, or has two roots, the numerical `point` says which is meant.

    Raises:
        OverBudget: The equations cannot be solved in this way, or they grow too long.
    """
    equations, known = _on_a_face(model, zeros)
    names = [x for x in EquilibriumProblem(model).names if x not in known]
    unknowns = [model.symbols[x] for x in names]
    values = None if point is None else {**model.parameters, **point}
    if not all(x.is_rational_function(*unknowns) for x in equations if unknowns):
        raise OverBudget
    totals = {
        x.base
        for equation in equations
        for x in equation.atoms(sympy.Pow)
        if x.exp.is_negative and x.base.is_Add and set(x.base.args) <= set(unknowns)
    }
    for position, total in enumerate(sorted(totals, key=str)):  # N keeps the degrees low
        unknowns.append(symbol := sympy.Symbol(f"#{position}", positive=True))
        equations = [*(x.xreplace({total: symbol}) for x in equations), symbol - total]
        if values is not None:
            values[symbol.name] = number_of(total, values)
    solved: list[tuple[Any, Any]] = []
    polynomial = None
    equations = [_vanishing_factor(x, unknowns, values) for x in equations]
    while unknowns and polynomial is None:
        equations = [x for x in equations if x != 0]
        options = list(_linear_steps(equations, unknowns, values))
        if options:
            _, unknown, solution, used = min(options, key=lambda option: option[0])
            unknowns.remove(unknown)
            solved.append((unknown, solution))
            equations = [
                _vanishing_factor(x.xreplace({unknown: solution}), unknowns, values)
                if x.has(unknown)
                else x
                for x in equations
                if x is not used
            ]
        elif len(unknowns) > 1 or not equations or values is None:
            raise OverBudget
        elif (last := sympy.Poly(equations[0], unknowns[0])).degree() == 2:
            solved.append((unknowns[0], _root(last, model, values)))
            unknowns.clear()
        else:
            polynomial = last
    return _substituted_back(model, known, solved, polynomial)


def _on_a_face(model: Model, zeros: Sequence[str]) -> tuple[list[Any], dict[str, Any]]:
    """The equations where the `zeros` vanish, and those zeros that hold for all parameters."""
    problem, spec = EquilibriumProblem(model), spec_of(model)
    known = dict.fromkeys(zeros, sympy.S.Zero)
    while True:
        algebra = Algebra(spec, {**model.symbols, **known}, time=0)
        rates = {x: algebra(spec.system.equations[x]) for x in problem.names}
        if not (fed := [x for x in known if rates[x] != 0]):
            break
        known = {x: zero for x, zero in known.items() if x not in fed}
    equations = list(rates.values())
    constants = Algebra(spec, model.symbols, time=0)
    starts = [constants(spec.compartments[x].value) for x in problem.names]
    sizes = {
        frozenset(spec.system.states[i] for i in group.members): model.symbols[name]
        for name, group in named_totals(structure_of(model)).items()
    }
    for pivot, law in zip(problem.pivots, problem.laws, strict=True):
        weights = {x: exact(w) for x, w in zip(problem.names, law, strict=True) if w}
        total = sum(weights.get(x, 0) * y for x, y in zip(problem.names, starts, strict=True))
        total = sizes.get(frozenset(weights), total)
        equations[pivot] = sum(w * algebra[x] for x, w in weights.items()) - total
    return equations, known


def _vanishing_factor(equation: Any, unknowns: list[Any], values: dict[str, float] | None) -> Any:
    """The factor of the numerator that is 0 at the equilibrium, or 0 if nothing is left."""
    if size(equation) > 4 * _MOST_TERMS:
        raise OverBudget
    factors = [x.as_base_exp() for x in sympy.Mul.make_args(factorise(equation))]
    factors = [x for x, power in factors if power > 0 and unknowns and x.has(*unknowns)]
    if not factors:
        return sympy.S.Zero
    if any(len(x.args) > _MOST_TERMS or not x.is_polynomial(*unknowns) for x in factors):
        raise OverBudget
    if values is not None:
        return min(factors, key=lambda x: _share_left(x, values))
    factors = [x for x in factors if not x.is_Symbol and not x.is_nonnegative]
    if len(factors) != 1:
        raise OverBudget
    return factors[0]


def _share_left(polynomial: Any, values: Mapping[str, float]) -> float:
    """The value of a sum, as a share of the sizes of its terms."""
    terms = np.array([number_of(x, values) for x in sympy.Add.make_args(polynomial)])
    return float(np.nan_to_num(abs(terms.sum()) / (np.abs(terms).sum() or 1), nan=1))


def _linear_steps(
    equations: list[Any], unknowns: list[Any], values: dict[str, float] | None
) -> Iterator[tuple[tuple[Any, ...], Any, Any, Any]]:
    """Each way to solve one equation for one unknown, with what it costs."""
    for equation in equations:
        present = [x for x in unknowns if equation.has(x)]
        for unknown in present:
            if (polynomial := sympy.Poly(equation, unknown)).degree() == 1:
                slope, rest = polynomial.all_coeffs()
                if values is None or _share_left(sympy.expand(slope), values) > 1e-9:
                    cost = (slope.has(*unknowns), len(present), size(equation), size(slope))
                    yield cost, unknown, factorise(-rest) / factorise(slope), equation


def _root(quadratic: Any, model: Model, values: Mapping[str, float]) -> Any:
    """The root that has the unknown's numerical value."""
    sign = 1 if number_of(quadratic.LC(), values) > 0 else -1
    a, b, c = (shortest(sign * x, model) for x in quadratic.all_coeffs())
    spread = sympy.sqrt(shortest(-b, model) ** 2 - sympy.Mul(4, a, c))
    roots = [(shortest(-b, model) + side * spread) / (2 * a) for side in (1, -1)]
    return min(roots, key=lambda x: abs(number_of(x, values) - values[quadratic.gen.name]))


def _substituted_back(
    model: Model, known: dict[str, Any], solved: list[tuple[Any, Any]], polynomial: Any
) -> Rest:
    unknown = None if polynomial is None else polynomial.gen
    if unknown is not None and unknown.name not in model.compartments:
        raise OverBudget
    whole: dict[Any, Any] = {}
    totals: dict[Any, Any] = {}
    chain = dict(known)
    for symbol, solution in reversed(solved):
        full = solution.xreplace(whole)
        whole[symbol] = shortest(full, model) if full.is_rational_function() else full
        linked = shortest(solution.xreplace(totals), model)
        is_short = whole[symbol].is_rational_function()
        is_short &= size(whole[symbol]) <= max(size(linked) + 6, 13)
        best = whole[symbol] if is_short else linked
        if symbol.name in model.compartments:
            chain[symbol.name] = best
        else:
            totals[symbol] = best
    formulas = known | {x.name: formula for x, formula in whole.items()}
    if unknown is not None:
        formulas[unknown.name] = unknown
    ordered = {x: formulas[x] for x in model.compartments if x in formulas}
    return Rest(ordered, chain, unknown, polynomial)


# Determinants


class Factor(NamedTuple):
    """A monic factor of a characteristic polynomial."""

    expression: Any
    power: int
    degree: int
    coefficients: tuple[Any, ...] | None
    """Those after the leading 1, unless they would be too long to read."""


def characteristic_factors(matrix: Any, variable: Any, model: Model) -> list[Factor]:
    """The factors of det(variable I - matrix), by rising degree."""
    found: dict[Any, Factor] = {}
    for block in sorted(irreducible_blocks(matrix), key=lambda x: (len(x), x)):
        for factor in _block_factors(matrix[block, block], variable, model):
            before = found[factor.expression].power if factor.expression in found else 0
            found[factor.expression] = factor._replace(power=factor.power + before)
    return sorted(found.values(), key=lambda factor: factor.degree)


def _block_factors(block: Any, variable: Any, model: Model) -> Iterator[Factor]:
    """Each distinct entry is one symbol while the determinant is expanded and factored."""
    if block.rows > _MOST_IN_A_BLOCK:
        raise OverBudget
    diagonal = list(dict.fromkeys(variable - x for x in block.diagonal()))
    places = sorted((i, j) for i, j in block.todok() if i != j)
    meanings = diagonal + list(dict.fromkeys(block[place] for place in places))
    _, *letters = ring([f"x{i}" for i in range(len(meanings))], sympy.QQ)
    letter = dict(zip(meanings, letters, strict=True))
    entries = {place: -letter[block[place]] for place in places}
    entries |= {(i, i): letter[variable - block[i, i]] for i in range(block.rows)}

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Any:
        row = block.rows - len(columns)
        total = sum(
            (-1) ** k * entries[row, j] * minor(columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
            if (row, j) in entries
        )
        if columns and total and len(total) > _MOST_TERMS:
            raise OverBudget
        return total if columns else 1

    def product(parts: list[Any], powers: Sequence[int]) -> Any:
        return sympy.Mul(*(x**n for x, n in zip(parts, powers, strict=True)))

    count = len(diagonal)
    for factor, power in Counter(_irreducible(minor(tuple(range(block.rows))))).items():
        groups: dict[tuple[int, ...], Any] = {}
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


def _split(whole: Any, power: int, degree: int, variable: Any, model: Model) -> Iterator[Factor]:
    """A polynomial of low degree with its coefficients, in the factors that cancellation gives."""

    def coefficients(polynomial: Any, degree: int) -> list[Any]:
        return [
            (polynomial.diff(variable, n) if n else polynomial).xreplace({variable: sympy.S.Zero})
            / math.factorial(n)
            for n in range(degree, -1, -1)
        ]

    parts = [(whole, 1, degree)]
    if degree > 1 and size(whole) <= 70 and whole.is_rational_function():
        top = factorise(whole).as_numer_denom()[0]
        found = [x.as_base_exp() for x in sympy.Mul.make_args(top) if x.has(variable)]
        if len(found) > 1 or found[0][1] > 1:
            parts = [(x, int(n), int(sympy.degree(x, variable))) for x, n in found]
    for part, times, order in parts:
        first, *rest = coefficients(part, order)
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


def monic(coefficients: Sequence[Any], variable: Any) -> Any:
    """The polynomial with these coefficients after a leading 1."""
    return sympy.Add(*(x * variable**n for n, x in enumerate([*reversed(coefficients), 1])))
