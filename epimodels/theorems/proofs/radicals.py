"""Conditions with roots, maxima and absolute values, as alternatives of rational ones.

Wherever the condition holds, so does one of its alternatives. The converse is not needed.

- A maximum is one of its arguments, in the case in which that is at least each of the others.
  Minima and absolute values go the same way.
- In a r + b s, where r and s are products of roots and so not negative, the signs of a and b give
  four cases. Where they differ, the n-th powers of the two terms are compared, for an n that clears
  the roots.

>>> a, b = sympy.symbols("a b", positive=True)
>>> cases([Constraint(sympy.sqrt(a / b) - 1, ">")])
[(Constraint(expression=a/b - 1, relation='>'),)]

A sum of more than two such terms is left as it is, and `signs` knows only the range of each root.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import sympy
from sympy import Expr

from .signs import Constraint, Unprovable

Case = tuple[Constraint, ...]

_MOST_CASES = 64


def cases(constraints: Iterable[Constraint]) -> list[Case]:
    """The alternatives of some conditions that hold together."""
    parts = [_alternatives(x) for x in constraints]
    if math.prod(map(len, parts)) > _MOST_CASES:
        raise Unprovable
    return [tuple(itertools.chain(*choice)) for choice in itertools.product(*parts)]


def _alternatives(constraint: Constraint) -> list[Case]:
    expression, relation = sympy.sympify(constraint.expression), constraint.relation
    if expression.is_negative or (expression.is_positive and relation == "=="):
        return []
    if expression.is_positive or expression == 0:
        return [] if expression == 0 and relation == ">" else [()]
    for choice in sorted(expression.atoms(sympy.Max, sympy.Min, sympy.Abs), key=str)[:1]:
        return _without_choice(constraint, choice)
    groups = {root: x for root, x in _by_root(expression).items() if x != 0}
    if len(groups) > 2 or not groups.keys() - {1}:
        return [(constraint,)]
    (first, a), (second, b) = [*groups.items(), (sympy.S.One, sympy.S.Zero)][:2]
    order = math.lcm(*(_order(root) for root in groups))
    if order > 8:
        return [(constraint,)]

    def power(size: Expr, root: Expr) -> Expr:
        return size**order * _raised(root, order)

    # For each pair of signs, the powers of the two terms' sizes decide.
    up, down = Constraint(a, ">="), Constraint(-a, ">=")
    rise, fall = Constraint(b, ">="), Constraint(-b, ">=")
    options = [
        [up, fall, Constraint(power(a, first) - power(-b, second), relation)],
        [down, rise, Constraint(power(b, second) - power(-a, first), relation)],
        [up, rise, Constraint(power(a, first) + power(b, second), relation)],
        [down, fall, Constraint(-power(-a, first) - power(-b, second), relation)],
    ]
    return [case for option in options for case in cases(option)]


def _without_choice(constraint: Constraint, choice: Expr) -> list[Case]:
    expression, relation = constraint
    sign = -1 if isinstance(choice, sympy.Min) else 1
    options = [*choice.args, *([-choice.args[0]] if isinstance(choice, sympy.Abs) else [])]
    each = [Constraint(expression.xreplace({choice: x}), relation) for x in options]
    slope = expression.xreplace({choice: (x := sympy.Dummy())}).diff(x)
    if relation != "==" and slope.is_Number:
        return cases(each) if sign * slope < 0 else [y for x in each for y in cases([x])]
    return [
        case
        for taken, condition in zip(options, each, strict=True)
        for case in cases([condition, *(Constraint(sign * (taken - x), ">=") for x in options)])
    ]


def _is_root(expression: Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Rational and not expression.exp.is_Integer)


def _by_root(expression: Expr) -> dict[Expr, Expr]:
    """The expression as a sum of products of roots, each with its coefficient."""
    one = sympy.S.One
    if _is_root(expression):
        return {expression: one}
    if not any(map(_is_root, expression.atoms(sympy.Pow))):
        return {one: expression}
    found: dict[Expr, Expr] = {}
    if expression.is_Add:
        terms = [pair for term in expression.args for pair in _by_root(term).items()]
    elif expression.is_Mul or (expression.is_Pow and expression.exp in (2, 3, 4)):
        factors = expression.args if expression.is_Mul else [expression.base] * expression.exp
        choices = itertools.product(*(_by_root(factor).items() for factor in factors))
        terms = [tuple(sympy.Mul(*part) for part in zip(*x, strict=True)) for x in choices]
    else:
        return {one: expression}
    for product, coefficient in terms:
        roots, rest = sympy.sift(sympy.Mul.make_args(product), _is_root, binary=True)
        root = sympy.Mul(*roots)
        found[root] = found.get(root, 0) + coefficient * sympy.Mul(*rest)
    return found


def _order(root: Expr) -> int:
    return math.lcm(*(int(x.exp.q) for x in sympy.Mul.make_args(root) if x.is_Pow))


def _raised(root: Expr, order: int) -> Expr:
    pairs = (factor.as_base_exp() for factor in sympy.Mul.make_args(root))
    return sympy.Mul(*(base ** (exponent * order) for base, exponent in pairs))
