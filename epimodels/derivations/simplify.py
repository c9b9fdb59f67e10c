"""Short forms of a formula, as a paper would print it.

No one form is always the shortest: β/(γ + μ) is best in factors, and a b + c is best as a sum. So
`shortest` writes a formula in several equal ways, and takes the one with the fewest symbols.
Nothing here keeps to a budget or checks its result. The steps do both.

>>> sis = Model({"I": 0.1}, {"beta": 3, "gamma": 2}, {"I": "beta*(1 - I)*I - gamma*I"})
>>> shortest(sis.symbolic("(beta^2 - beta*gamma)/beta^2"), sis)
(beta - gamma)/beta
"""

import functools
import math
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, Matrix
from sympy.polys.rings import PolyRing

from ..core.expressions.symbolic import to_sympy
from ..core.model import Model, spec_of
from ..core.reproduction.closed_form import positive_brackets
from ..rational import irreducible_factors

_MOST_TO_FACTOR = 150  # operations


def size(expression: Expr | Matrix) -> int:
    """How many symbols and numbers it takes to write an expression or a matrix."""
    if isinstance(expression, sympy.MatrixBase):
        return sum(map(_size, expression.values()))
    return _size(expression)


@functools.lru_cache(maxsize=16384)
def _size(expression: Expr) -> int:
    return sum(map(_size, expression.args)) or int(expression is not sympy.S.NegativeOne)


@functools.lru_cache(maxsize=4096)
def factorise(expression: Expr) -> Expr:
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
    powers: dict[Expr, Expr] = {}
    for _, below in parts:
        for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(below)):
            if power.is_Integer and not base.is_Number:
                powers[base] = max(power, powers.get(base, 0))
    divisor = sympy.Mul(*(base**power for base, power in powers.items()))
    polynomials = PolyRing(sorted(_unknowns(expression), key=str), sympy.QQ)
    try:
        top = sum(polynomials.from_expr(above * (divisor / below)) for above, below in parts)
    except (ValueError, sympy.CoercionFailed):  # such as a root of a symbol that also stands alone
        return expression
    if not top:
        return sympy.S.Zero
    factors = irreducible_factors(top)
    scale = polynomials.domain.to_sympy(top.LC / math.prod(x.LC for x in factors))
    return sympy.Mul(scale, 1 / divisor, *(x.as_expr() for x in factors))


def _unknowns(expression: Expr) -> set[Expr]:
    """The symbols, functions and roots of which an expression is a rational function."""
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(_unknowns, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _unknowns(expression.base)
    return set() if expression.is_Number else {expression}


@functools.lru_cache(maxsize=64)
def _rewritings(model: Model) -> list[dict[Expr, Expr]]:
    """The ways to use a parameter that follows from others: r = b - m removes r, or else b."""
    found = []
    for name, node in spec_of(model).derived.items():
        symbol, meaning = model.symbols[name], to_sympy(node, model.symbols)
        if meaning.is_Add and meaning.is_polynomial():
            found.append({symbol: meaning})
            found += [{x: symbol - meaning + x} for x in meaning.as_ordered_terms() if x.is_Symbol]
    return found


@functools.lru_cache(maxsize=4096)
def shortest(expression: Expr, model: Model) -> Expr:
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


def _effort(expression: Expr) -> int:
    """The size, with a surcharge for each fraction inside a denominator."""
    divisors = [x.base for x in expression.atoms(sympy.Pow) if x.exp.is_negative]
    return size(expression) + 4 * sum(not x.is_polynomial() for x in divisors)


def _proper(total: Expr) -> Expr:
    """A sum with the terms that are divided by a sum made one fraction, beside the others."""
    terms = sympy.Add.make_args(total)
    fractions = sympy.Add(*(x for x in terms if sympy.denom(x).has(sympy.Add)))
    return total if fractions == total else total - fractions + _factored(fractions)


@functools.lru_cache(maxsize=4096)
def _factored(expression: Expr) -> Expr:
    """A fraction in factors, each of them grouped."""
    factors = (x.as_base_exp() for x in sympy.Mul.make_args(factorise(expression)))
    return sympy.Mul(*(_grouped(base) ** power for base, power in factors))


def _grouped(total: Expr) -> Expr:
    """An irreducible sum as the terms with one symbol and those without, if that is shorter."""
    if not total.is_Add or not 2 < len(total.args) <= 16:
        return total
    splits = [total.as_independent(x, as_Add=True) for x in sorted(total.free_symbols, key=str)]
    pairs = (tuple(map(factorise, x)) for x in splits if 0 not in x)
    parts = min(pairs, key=lambda pair: sum(map(size, pair)), default=None)
    return total if parts is None else min(total, sympy.Add(*map(_factored, parts)), key=size)


def _by_parameters(total: Expr, model: Model) -> Expr:
    """A sum in which the terms with the same parameters are put over one denominator."""
    states = [x for x in total.free_symbols if x.name not in model.parameters]

    def parameters(term: Expr) -> Expr:
        constant = term.as_independent(*states, as_Add=False)[0] if states else term
        return constant.as_coeff_Mul()[1]

    return sympy.Add(*(min(x, factorise(x), key=size) for x in _subtotals(total, parameters)))


def by_denominators(total: Expr) -> Expr:
    """A sum with its terms added by denominator, and their common factors taken out."""
    parts = map(_factored, _subtotals(total, sympy.denom))
    return sympy.factor_terms(sympy.Add(*parts), clear=False)


def _subtotals(total: Expr, key: Callable[[Expr], Expr]) -> list[Expr]:
    """The sums of the terms that have the same key."""
    return [sympy.Add(*terms) for terms in sympy.sift(sympy.Add.make_args(total), key).values()]


def monic(coefficients: Sequence[Expr], variable: Expr) -> Expr:
    """The polynomial with these coefficients after a leading 1."""
    return sympy.Add(*(x * variable**n for n, x in enumerate([*reversed(coefficients), 1])))
