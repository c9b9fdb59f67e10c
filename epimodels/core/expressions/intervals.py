"""Bounds on expressions over a window of time, by interval arithmetic on their trees.

A stochastic run needs a ceiling for rates that change between its jumps. Compartments, steps and
pulses are constant in a window, and only the time itself moves, over [t, `WINDOW_END`]. Each
operation maps the intervals of its arguments to one that holds all its values:

    [a, b] + [c, d] = [a + c, b + d]
    [a, b] − [c, d] = [a − d, b − c]
    [a, b] · [c, d] = from the least to the greatest of ac, ad, bc and bd
    [a, b] / [c, d] = likewise, but everything if [c, d] holds 0
    f([a, b])       = [f(a), f(b)] if f is increasing
    sin([m − r, m + r]) lies in [sin m − r, sin m + r], and in [−1, 1]

The bounds need not be tight, as each occurrence of t moves by itself. On [0, 1], t·(1 − t) is at
most 1/4, and its bound is 1:

>>> from epimodels.core.expressions.parser import parse
>>> from epimodels.core.expressions.tree import Values, evaluate
>>> intervals = Intervals({})
>>> ends = intervals(parse("t*(1 - t)"))
>>> [evaluate(end, Values({WINDOW_END: 1}, intervals.steps)) for end in ends]
[0.0, 1.0]

The ends are trees too, so they can be compiled like any rate. They are not rounded outwards, and so
are no proof.
"""

import math
from collections.abc import Mapping

from .tree import ONE, ZERO, Call, Compare, Name, Node, Power, Product, Sum, Time, children, number

WINDOW_END = "#until"
"""The parameter that holds the end of the window. The time is its start."""
Interval = tuple[Node, Node]

_MINUS_ONE, _HALF = number(-1), number(0.5)
_EVERYTHING = (number(-1e308), number(1e308))


def _least(*nodes: Node) -> Node:
    return Call("min", nodes)


def _most(*nodes: Node) -> Node:
    return Call("max", nodes)


def _if(left: Node, operator: str, right: Node, yes: Node, no: Node) -> Node:
    return Call("ifelse", (Compare(operator, left, right), yes, no))


def _plus(a: Node, b: Node, sign: int = 1) -> Node:
    return Sum(((1, a), (sign, b)))


def _times(a: Node, b: Node, power: int = 1) -> Node:
    return Product(((1, a), (power, b)))


class Intervals:
    """Call it for the two ends of a tree. They are in terms of `steps`, which grows."""

    def __init__(self, definitions: Mapping[str, Node]) -> None:
        self.steps: dict[str, Node] = {}
        self.known: dict[Node, Interval] = {Time(): (Time(), Name(WINDOW_END))}
        for name, node in definitions.items():
            low, high = self(node)
            self.steps[name] = node
            if low != high:
                self.known[Name(name)] = low, high

    def __call__(self, node: Node) -> Interval:
        if node not in self.known:
            parts = [self(child) for child in children(node)]
            if all(low == high for low, high in parts):
                return node, node
            self.known[node] = self.named(*self.combine(node, [self.named(*x) for x in parts]))
        return self.known[node]

    def size(self, node: Node) -> Node:
        """An upper bound on the absolute value."""
        return _most(*(Call("abs", (end,)) for end in self(node)))

    def named(self, low: Node, high: Node) -> Interval:
        """The same ends, each computed once however often it is used."""
        ends = []
        for end in (low,) if low == high else (low, high):
            if children(end) and not isinstance(end, Compare):
                self.steps[name := f"#end{len(self.steps)}"] = end
                end = Name(name)
            ends.append(end)
        return ends[0], ends[-1]

    def hull(self, *nodes: Node) -> Interval:
        """The smallest interval that holds the values of all these nodes."""
        ends = [self.named(node, node)[0] for node in dict.fromkeys(nodes)]
        return self.named(_least(*ends), _most(*ends)) if ends[1:] else (ends[0], ends[0])

    def combine(self, node: Node, parts: list[Interval]) -> Interval:
        """The interval of `node`, from the intervals of its children."""
        match node:
            case Sum(terms):
                signed = [
                    (sign, part[::sign]) for (sign, _), part in zip(terms, parts, strict=True)
                ]
                low, high = (Sum(tuple((s, ends[k]) for s, ends in signed)) for k in (0, 1))
                return low, high
            case Product(factors):
                result = parts[0]
                for (power, _), part in zip(factors[1:], parts[1:], strict=True):
                    result = self.hull(*(_times(a, b, power) for a in result for b in part))
                    if power < 0:
                        result = self.at_zero(part, _EVERYTHING, result)
                return result
            case Power():
                return self.power(*parts)
            case Compare(operator, _, _):  # true throughout, and true somewhere
                left, right = parts if operator[0] == ">" else (parts[0][::-1], parts[1][::-1])
                return Compare(operator, left[0], right[1]), Compare(operator, left[1], right[0])
            case Call("ifelse", _):
                (always, ever), yes, no = parts
                either = _least(yes[0], no[0]), _most(yes[1], no[1])
                least, most = (
                    Call("ifelse", (always, yes[k], Call("ifelse", (ever, either[k], no[k]))))
                    for k in (0, 1)
                )
                return least, most
            case Call("min" | "max" as function, _):
                least, most = (Call(function, ends) for ends in zip(*parts, strict=True))
                return least, most
        assert isinstance(node, Call)
        return self.function(node.function, *parts[0])

    def at_zero(self, x: Interval, inside: Interval, outside: Interval) -> Interval:
        """`inside` if `x` may be zero somewhere in the window, and else `outside`."""
        if x[0] == x[1]:
            return outside
        nearest = _most(x[0], Sum(((-1, x[1]),)))
        return self.named(*(_if(nearest, ">", ZERO, outside[k], inside[k]) for k in (0, 1)))

    def power(self, base: Interval, exponent: Interval) -> Interval:
        """The interval of a power, which may have its extreme, or a pole, where the base is 0."""
        n = exponent[0]
        positive = self.named(_most(base[0], ZERO), _most(base[1], ZERO))
        if n != exponent[1]:
            return self.hull(*(Power(x, y) for x in positive for y in exponent))
        # Only a whole power of a negative number has a value.
        ends = [_if(Call("floor", (n,)), "<", n, positive[k], base[k]) for k in (0, 1)]
        low, high = self.hull(*(Power(x, n) for x in ends))
        through_zero = _least(low, ZERO), _most(high, ZERO)
        crossing = [_if(n, "<", ZERO, _EVERYTHING[k], through_zero[k]) for k in (0, 1)]
        return self.at_zero(base, self.named(*crossing), (low, high))

    def function(self, name: str, low: Node, high: Node) -> Interval:
        """The interval of a function of one argument. Those not named here are increasing."""
        match name:
            case "abs":
                ends = self.hull(Call("abs", (low,)), Call("abs", (high,)))
                return self.at_zero((low, high), (ZERO, ends[1]), ends)
            case "sin" | "cos":  # their slope is 1 at most
                radius, _ = self.hull(_times(_HALF, _plus(high, low, -1)))
                middle, _ = self.hull(Call(name, (_plus(low, radius),)))
                lowest, highest = _plus(middle, radius, -1), _plus(middle, radius)
                return _most(lowest, _MINUS_ONE), _least(highest, ONE)
            case "tan":
                cosine = self.named(*self.function("cos", low, high))
                return self.at_zero(cosine, _EVERYTHING, (Call(name, (low,)), Call(name, (high,))))
            case "acos":
                ends = self.function("asin", low, high)
                right_angle = number(math.pi / 2)
                return _plus(right_angle, ends[1], -1), _plus(right_angle, ends[0], -1)
            case "asin":
                low, high = _most(low, _MINUS_ONE), _least(high, ONE)
            case "sqrt" | "log":
                low = _most(low, ZERO)
        return Call(name, (low,)), Call(name, (high,))
