"""Short forms of a formula, as a paper would print it.

No one form is always the shortest: β/(γ + μ) is best in factors, and a b + c is best as a sum. So
`shortest` writes a formula in several equal ways, and takes the one with the fewest symbols.
Nothing here checks its result. The steps do.

>>> sis = Model({"I": 0.1}, {"beta": 3, "gamma": 2}, {"I": "beta*(1 - I)*I - gamma*I"})
>>> shortest(sis.symbolic("(beta^2 - beta*gamma)/beta^2"), sis)
(beta - gamma)/beta
"""

import contextlib
import functools
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr

from ..core.budget import OverBudget, budgeted, counted_cache, spend
from ..core.expressions.counted_algebra import factorise, multiplied_out, size
from ..core.expressions.symbolic import to_sympy
from ..core.model import Model, spec_of
from ..core.reproduction.closed_form import positive_brackets

_MOST_TO_FACTOR = 150  # operations
_PER_SYMBOL, _WORK = 300, 4_000_000
"""The units of work that a short form usually takes for each symbol, and the most in all."""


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


def shortest(expression: Expr, model: Model) -> Expr:
    """The shortest of a few equal forms."""
    expression = sympy.sympify(expression)
    if size(expression) > _MOST_TO_FACTOR or not expression.has(sympy.Add):
        return expression
    spend(_PER_SYMBOL * size(expression))
    return _kept_shortest(expression, model)


@functools.lru_cache(maxsize=4096)
def _kept_shortest(expression: Expr, model: Model) -> Expr:
    with contextlib.suppress(OverBudget):
        return budgeted(lambda: _shortest(expression, model), _WORK)
    return expression


def _shortest(expression: Expr, model: Model) -> Expr:
    uses = [x for x in _rewritings(model) if expression.has(*x)][:4]
    forms = []
    for form in [expression, *(expression.xreplace(x) for x in uses)]:
        forms += [sympy.factor_terms(form, clear=False), form, multiplied_out(form)]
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


@counted_cache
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
