"""The value of a tree together with an estimate of its error, and the sign that the two leave.

Each number comes with an error, and each operation passes it on and adds its own rounding, which
is the share u of its result::

    a ± b    e(a) + e(b)
    a b      |a| e(b) + |b| e(a) + e(a) e(b)
    a / b    (e(a) + |a / b| e(b)) / (|b| − e(b))
    f(a)     the larger of |f(a ± e(a)) − f(a)|

A value that is no larger than its error has the sign 0. The error has the scale of the terms and
not of the result, so a − b, a/b − 1 and log(a/b) get the same sign, and 1e-20 is not taken for 0.

>>> from epimodels.core.expressions.parser import parse
>>> floats = Estimates({})
>>> [int(floats.sign(floats(parse(x)))) for x in ("0.1*3 - 0.3", "log(0.1*3/0.3)", "1e-20")]
[0, 0, 1]

A tree of parameters alone need not stop at the digits of a float:

>>> exact_sign(parse("1 - (1 - 0.7^1000)"), {})
1
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.expressions import tree
from ..core.expressions.codegen import ARRAY_FUNCTIONS
from ..core.expressions.tree import Call, Compare, Name, Node, Number, Power, Product, Sum
from ..core.model.quantities import Value
from ..core.reproduction.linearisation import ROUNDING

CLOSE = 1e5
"""A value within this multiple of its error gets a second look. The error that a method usually
has can grow by so much in a problem that is badly conditioned."""
_DIGITS = (60, 2000)  # The first settles most close calls, and the second takes milliseconds.
_TYPED = 12  # A parameter with more digits was computed in floating point, and is rounded.


class Estimate(NamedTuple):
    value: Value
    error: Value


class Estimates(dict[str, Estimate]):
    """The estimates of some names, in floats or arrays of them. Call it for that of a tree.

    Args:
        definitions: The tree of each name that is not entered.
    """

    unit: Value = 5e-16  # a few roundings, which also covers a function of the C library
    least: Value = 1e-320  # what a result may lose by underflow
    functions: Mapping[str, Callable[..., Any]] = {**ARRAY_FUNCTIONS, "fmax": np.fmax}

    def __init__(self, definitions: Mapping[str, Node]) -> None:
        self.definitions, self.time = definitions, Estimate(self.number(tree.ZERO), 0.0)
        self.is_close: Value = False
        """Whether any sign so far, as that in an ``ifelse``, was a close call."""

    def __missing__(self, name: str) -> Estimate:
        self[name] = self(self.definitions[name])
        return self[name]

    def __call__(self, node: Node) -> Estimate:
        with np.errstate(all="ignore"):
            return self._of(node)

    def number(self, node: Number) -> Value:
        return np.float64(node.value)

    def rounded(self, value: Value, error: Value = 0.0) -> Estimate:
        """A result, with its own rounding added to the error that it inherits."""
        return Estimate(value, error + self.unit * abs(value))

    def sign(self, x: Estimate) -> Value:
        """1 or -1, or 0 for a value that is within its error of 0."""
        self.is_close = self.is_close | np.logical_not(abs(x.value) / CLOSE >= x.error)
        return 1 * (x.value > x.error) - 1 * (x.value < -x.error)

    def _of(self, node: Node) -> Estimate:
        match node:
            case Number():
                return self.rounded(self.number(node))
            case Name(name):
                return self[name]
            case Sum(terms):
                parts = [(sign, self._of(x)) for sign, x in terms]
                error = sum(x.error + self.unit * abs(x.value) for _, x in parts)
                return Estimate(sum(sign * x.value for sign, x in parts), error)
            case Product(factors):
                return functools.reduce(self._times, factors[1:], self._of(factors[0][1]))
            case Power(base, exponent):
                return self._applied("pow", self._of(base), self._of(exponent))
            case Call("ifelse", (Compare(operator, left, right), yes, no)):
                sign = self.sign(self._of(Sum(((1, left), (-1, right)))))
                if not np.ndim(holds := tree.COMPARISONS[operator](sign, 0)):
                    return self._of(yes if holds else no)
                pairs = zip(self._of(yes), self._of(no), strict=True)
                return Estimate(*(np.where(holds, a, b) for a, b in pairs))
            case Call("floor", (argument,)):
                x, error = self._of(argument)
                whole = self.functions["floor"](x + 0.5)
                return Estimate(whole - 1 * (self.sign(Estimate(x - whole, error)) < 0), 0.0)
            case Call(function, arguments) if function in tree.SWITCHES:
                ends = (self._of(x).value for x in arguments)
                return Estimate(tree.SCALAR_FUNCTIONS[function](self.time.value, *ends), 0.0)
            case Call(function, arguments):
                return self._applied(function, *map(self._of, arguments))
        return self.time

    def _times(self, product: Estimate, factor: tuple[int, Node]) -> Estimate:
        (a, of_a), (b, of_b), fmax = product, self._of(factor[1]), self.functions["fmax"]
        lost = self.least * ((a != 0) & (b != 0))
        if factor[0] > 0:
            return self.rounded(a * b, abs(a) * of_b + abs(b) * of_a + of_a * of_b + lost)
        share = fmax(of_b / abs(b), 0)  # A divisor that has overflowed passes on no error.
        return self.rounded(a / b, (of_a / abs(b) + abs(a / b) * share) / fmax(1 - share, 0) + lost)

    def _applied(self, name: str, *arguments: Estimate) -> Estimate:
        function, fmax = self.functions[name], self.functions["fmax"]
        values = [x.value for x in arguments]
        value, error = function(*values), self.least * (values[0] != 0)
        for i, (x, step) in enumerate(arguments):
            # A side outside the domain is passed over, but a logarithm has no bound there.
            ends = (fmax(x - step, 0) if name == "log" else x - step, x + step)
            down, up = (abs(function(*values[:i], y, *values[i + 1 :]) - value) for y in ends)
            error = error + fmax(fmax(down, up), 0)
        return self.rounded(value, error)


class _Precise(Estimates):
    """The same with many digits and no underflow, from the numbers as they were written."""

    def __init__(self, definitions: Mapping[str, Node], context: Any) -> None:
        self.context, self.smallest = context, 1.0
        self.unit, self.least = 100 * context.eps, 0
        names = (*tree.ELEMENTARY, "floor")
        self.functions = {name: getattr(context, name) for name in names}
        self.functions |= {"pow": context.power, "abs": abs, "min": min, "max": max, "fmax": max}
        super().__init__(definitions)

    def number(self, node: Number) -> Value:
        return +self.context.pi if node.text == "pi" else self.context.mpf(node.text)

    def _applied(self, name: str, *arguments: Estimate) -> Estimate:
        if name != "log" and not math.isfinite(arguments[-1].value):
            raise OverflowError  # A tower of powers could fill the memory.
        value, error = super()._applied(name, *arguments)
        if abs(value) > error:
            self.smallest = min(self.smallest, abs(value))
        return Estimate(value.real, error + abs(value.imag))


def exact_sign(node: Node, definitions: Mapping[str, Node]) -> int:
    """The sign of a tree of parameters, or 0 if 2,000 digits show none.

    A parameter that was computed in floating point is known only to `ROUNDING`. The sign is 0 as
    well if so small a change in one of those would alter it.
    """
    from mpmath import MPContext

    context = MPContext()
    try:
        for context.dps in _DIGITS:
            precise = _Precise(definitions, context)
            sign = precise.sign(precise(node))
            if not precise.is_close:
                break
        if not sign and precise.smallest < context.sqrt(context.eps):
            raise OverflowError
        for name in (x for x in precise if sign and _is_rounded(definitions[x])):
            for share in (ROUNDING, -ROUNDING):
                moved = _Precise(definitions, context)
                moved[name] = moved.rounded(precise[name].value * (1 + share))
                sign *= moved.sign(moved(node)) == sign
    except (ZeroDivisionError, OverflowError):
        raise SolverError(
            f"{_DIGITS[-1]:,} digits do not tell the sides of the comparison apart, or a divisor "
            "in it from 0. Cancel the terms that the sides share, or compare logarithms."
        ) from None
    return int(sign)


def _is_rounded(node: Node) -> bool:
    x = tree.summands(node)[0][1]
    return isinstance(x, Number) and float(f"{x.value:.{_TYPED}g}") != x.value


def in_other_last_digits(parameters: Mapping[str, Node]) -> dict[str, float]:
    """Each value that a float cannot hold, moved by up to a hundred roundings.

    The share depends on the value alone, so that equal parameters stay equal.
    """
    moved = {}
    for name, node in parameters.items():
        if isinstance(node, Number) and Fraction(repr(x := float(node.value))) != x:
            random = np.random.default_rng(hash(x))
            moved[name] = x * (1 + ROUNDING / 10 * random.uniform(0.3, 1) * random.choice([-1, 1]))
    return moved
