"""The value of a tree at one state and time.

Where a switch is exactly at its edge, a frame that moves `along` a solution takes the branch of the
next instant. Any other derivative is refused there.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from ..core.expressions import tree
from ..core.expressions.tree import Call, Compare, Name, Node, Number, Power, Product, Sum, Time
from ..core.model.spec import Spec
from .arithmetic import (
    FLOW,
    FUNCTIONS,
    ONE,
    PI,
    ZERO,
    Undecided,
    Unreached,
    Value,
    base,
    dual,
    exactly,
    power,
    sign,
    slope,
    total,
)

State: TypeAlias = Mapping[str, Value]


class Frame(dict[str, Value]):
    """The values of the names. `constant` gives those of the parameters and the quantities."""

    def __init__(
        self, spec: Spec, constant: Callable[[Name | Call], Value], state: State, time: Value = ZERO
    ) -> None:
        super().__init__(state)
        self.spec, self.constant, self.time = spec, constant, time
        self.jumps: list[int] = []
        """The side that was taken at each jump that is exactly at its edge."""

    def __missing__(self, name: str) -> Value:
        node = self.spec.system.definitions.get(name)
        self[name] = self.constant(Name(name)) if node is None else self(node)
        return self[name]

    def __call__(self, node: Node) -> Value:
        match node:
            case Number(_, text):
                return PI if text == "pi" else exactly(text)
            case Name(name):
                return self[name]
            case Time():
                return self.time
            case Sum(terms):
                return total(self(x) if way > 0 else -self(x) for way, x in terms)
            case Product(factors):
                values = (self(x) if way > 0 else ONE / self(x) for way, x in factors)
                return functools.reduce(Value.__mul__, values)
            case Power(x, n):
                return power(self(x), self(n))
            case Compare(operator, left, right):
                return (
                    ONE
                    if tree.COMPARISONS[operator](self._jump(self(left) - self(right)), 0)
                    else ZERO
                )
            case Call("ifelse", (condition, yes, no)):
                return self(yes if self.holds(condition) else no)
            case Call(function, arguments) if function in tree.FUNCTIONS:
                return self._apply(function, *map(self, arguments))
        return self.constant(node)

    def _apply(self, function: str, x: Value, *others: Value) -> Value:
        match function:
            case "abs":
                return -x if _side(x) < 0 else x
            case "min" | "max":
                way = 1 if function == "max" else -1
                return functools.reduce(lambda a, b: b if _side(b - a) == way else a, others, x)
            case "floor":
                whole = exactly(math.floor(base(x).high))
                return whole - ONE if self._jump(x - whole) < 0 else whole
            case "step" | "pulse":
                elapsed = self.time - x
                is_on = self._jump(elapsed) >= 0
                for period in others[1:]:
                    elapsed -= period * self._apply("floor", elapsed / period)
                is_on &= not others or self._jump(elapsed - others[0] + x) < 0
                return ONE if is_on else ZERO
        return FUNCTIONS[function](x)

    def _jump(self, x: Value) -> int:
        self.jumps += [] if sign(x) else [_side(x)]
        return _side(x)

    def holds(self, condition: Node) -> bool:
        return self(condition) == ONE

    def shows(self, condition: Node, truth: bool) -> bool:
        """Whether the intervals show that a condition has this `truth`."""
        try:
            return self.holds(condition) == truth
        except Undecided:
            return False

    def rates(self, names: Iterable[str]) -> list[Value]:
        return [self(self.spec.system.equations[x]) for x in names]

    def along(self, way: Value = ONE) -> Frame:
        """The frame at the next instant of a solution, or at the last one if the `way` is -1.

        At a jump of the equations, the rates on its far side have to lead to that side too.
        """
        names = self.spec.system.states
        state = {x: self[x] for x in names}

        def moved(rates: Iterable[Value]) -> Frame:
            after = {x: dual(FLOW, state[x], way * y) for x, y in zip(names, rates, strict=True)}
            return Frame(self.spec, self.constant, after, dual(FLOW, self.time, way))

        here = Frame(self.spec, self.constant, state, self.time)
        first = moved(here.rates(names))
        if not here.jumps:
            return first
        second = moved(map(base, first.rates(names)))
        second.rates(names)
        if first.jumps != second.jumps:
            raise Undecided("it is not shown that a solution crosses the jump in its equations")
        return second


def _side(x: Value) -> int:
    if sign(x) or not x.level:
        return sign(x)
    if x.level != FLOW:
        raise Unreached("it is not shown that there is a derivative at the corner of a switch")
    if not sign(slope(x, FLOW)):
        raise Undecided("it is not shown to which side of an edge a solution goes")
    return sign(slope(x, FLOW))
