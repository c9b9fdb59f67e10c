"""Trees to SymPy and back. Decimals become exact fractions."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy import Basic

from ..errors import SolverError
from .tree import (
    ELEMENTARY,
    ONE,
    PI,
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Time,
    add,
    multiply,
    number,
    product,
)

#: Differs by its assumptions from the symbol of a model that declares a ``t``.
TIME = sympy.Symbol("t", real=True)

_FUNCTIONS = {
    **{name: getattr(sympy, name) for name in (*ELEMENTARY, "floor")},
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
}
_FUNCTION_NAMES = {function: name for name, function in _FUNCTIONS.items()}
_LAST_BITS = 4e-16
"""About two units in a float's last place: as far as a division or two can miss a fraction."""


def exact(value: float) -> sympy.Rational:
    """The short fraction that a float stands for: 1/7 for 0.14285714285714285."""
    written = Fraction(repr(float(value)))
    short = written.limit_denominator(1_000_000)
    return sympy.Rational(short if math.isclose(short, value, rel_tol=_LAST_BITS) else written)


def number_of(expression: Basic, values: Mapping[str, float], kind: type = float) -> Any:
    """The value with each symbol replaced by the entry of its name; NaN if none is of that kind."""
    try:
        known = {x: sympy.Float(values[x.name]) for x in expression.free_symbols}
        return kind(expression.xreplace(known))
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return kind("nan")


def to_sympy(node: Node, meanings: Mapping[str, Basic], time: Basic = TIME) -> Basic:
    """The SymPy form of `node`, with each name replaced by its entry in `meanings`."""

    def convert(node: Node) -> Basic:
        match node:
            case Number(_, text):
                return sympy.pi if text == "pi" else sympy.Rational(Fraction(text))
            case Name(name):
                return meanings[name]
            case Time():
                return time
            case Sum(terms):
                return sympy.Add(*[sign * convert(term) for sign, term in terms])
            case Product(factors):
                return sympy.Mul(*[convert(factor) ** power for power, factor in factors])
            case Power(base, exponent):
                return _power(convert(base), convert(exponent))
            case Compare(operator, left, right):
                return sympy.Rel(_unbranched(convert(left)), _unbranched(convert(right)), operator)
            case Call("ifelse", (condition, yes, no)):
                return sympy.Piecewise((convert(yes), convert(condition)), (convert(no), True))
            case Call(function, arguments):
                return _call(function, list(map(convert, arguments)), time)

    return convert(node)


def _unbranched(expression: Basic) -> Basic:
    """With step functions for its cases: SymPy would multiply out those within a condition."""

    def is_on(condition: Basic) -> Basic:
        if condition.is_Relational:
            return sympy.Heaviside(condition.gts - condition.lts, int("=" in condition.rel_op))
        if isinstance(condition, sympy.Or):
            return 1 - sympy.Mul(*(1 - is_on(part) for part in condition.args))
        return sympy.Mul(*map(is_on, condition.args))

    def steps(*cases: Basic) -> Basic:
        result = sympy.S.Zero
        for value, condition in reversed(cases):
            result = is_on(condition) * value + (1 - is_on(condition)) * result
        return result

    return expression.replace(sympy.Piecewise, steps)


def _power(base: Basic, exponent: Basic) -> Basic:
    # SymPy would work out every digit of a fraction to a huge or finely divided power.
    if exponent.is_Rational and max(abs(exponent.p), exponent.q) > 1000:
        exponent = sympy.Float(exponent, 30)
    return base**exponent


def _call(function: str, arguments: list[Basic], time: Basic) -> Basic:
    """A function of the language in SymPy. Steps and pulses become piecewise in the time."""
    match function, arguments:
        case "step", [start]:
            on = time >= start
        case "pulse", [start, end]:
            on = (time >= start) & (time < end)
        case "pulse", [start, end, period]:
            elapsed = time - start - period * sympy.floor((time - start) / period)
            on = (time >= start) & (elapsed < end - start)
        case _:
            return _FUNCTIONS[function](*arguments)
    return sympy.Piecewise((1, on), (0, True))


def from_sympy(expression: Basic) -> Node:
    """The tree of a SymPy expression, ordered as a person would write it."""
    if expression == TIME:
        return Time()
    if expression.is_Symbol:
        return Name(expression.name)
    if expression is sympy.pi:
        return PI
    if expression is sympy.E:
        return Call("exp", (ONE,))
    if expression.is_Integer and expression >= 0:
        return Number(float(expression), str(expression))
    if expression.is_Float:
        return number(float(expression))
    if expression.is_Add:
        terms = [_signed(term) for term in expression.as_ordered_terms()]
        return add(sorted(terms, key=lambda term: -term[0]))
    if expression.is_Mul or expression.is_Rational or expression.is_Pow:
        return add([_signed(expression)])
    if isinstance(expression, sympy.Piecewise) and expression.args[-1].cond is sympy.true:
        result = from_sympy(expression.args[-1].expr)
        for value, condition in reversed(expression.args[:-1]):
            result = _choice(condition, from_sympy(value), result)
        return result
    if isinstance(expression, sympy.Heaviside):
        gap, at_zero = expression.args
        on = Compare(">=" if at_zero else ">", from_sympy(gap), ZERO)
        return Call("ifelse", (on, ONE, ZERO))
    if expression.func in _FUNCTION_NAMES:
        return Call(_FUNCTION_NAMES[expression.func], tuple(map(from_sympy, expression.args)))
    raise SolverError(f"{expression.func.__name__} cannot be written in the expression language")


def _signed(term: Basic) -> tuple[int, Node]:
    """The sign and the size of a product, with its negative powers under one line."""
    coefficient, rest = term.as_coeff_Mul()
    size = abs(coefficient)
    is_short = size.is_Rational and (size.q == 1 or size.p * size.q < 10**8)
    top, bottom = size.as_numer_denom() if is_short else (sympy.Float(size, 17), sympy.S.One)
    above, below = [from_sympy(top)], [from_sympy(bottom)]
    for factor in rest.as_ordered_factors():
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        side = below if exponent.is_negative else above
        exponent = -exponent if exponent.is_negative else exponent
        if exponent == sympy.S.Half:
            side.append(Call("sqrt", (from_sympy(base),)))
        else:
            node = from_sympy(base)
            side.append(node if exponent == 1 else Power(node, from_sympy(exponent)))
    return -1 if coefficient < 0 else 1, multiply([(1, product(*above)), (-1, product(*below))])


def _choice(condition: Basic, yes: Node, no: Node) -> Node:
    """A choice between two trees, with an ifelse for each part of an "and" or an "or"."""
    if isinstance(condition, sympy.And | sympy.Or):
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        inner = _choice(rest, yes, no)
        both = isinstance(condition, sympy.And)
        return _choice(first, inner, no) if both else _choice(first, yes, inner)
    if getattr(condition, "rel_op", None) not in ("<", "<=", ">", ">="):
        raise SolverError(f"{condition} cannot be written in the expression language")
    compare = Compare(condition.rel_op, from_sympy(condition.lhs), from_sympy(condition.rhs))
    return Call("ifelse", (compare, yes, no))
