"""Exact Jacobians of a `Program`, by the chain rule through its steps.

The *gradient* of a node is a table of its derivatives, by just the variables that it depends on.
That of a variable x is {x: 1}, and a node u with the children v₁, …, vₙ has

    ∂u/∂x = Σₖ ∂u/∂vₖ · ∂vₖ/∂x.

This is differentiation in forward mode. The derivatives are trees, and so make a `Program` too. A
part that they use more than once becomes a step of that, and a definition is differentiated once
however many equations use it. SymPy needs the definitions written out, which takes minutes at a
hundred compartments.

With N = S + I, the rate S·I/N has the derivatives I²/N² and S²/N²:

>>> from epimodels.core.expressions.parser import parse
>>> rate = Program(("S", "I"), (), {"N": parse("S + I")}, (parse("S*I/N"),))
>>> jacobian(rate, ["S", "I"])(0, [3, 1], ()) * 16
array([[1., 9.]])

At a corner of ``min`` or ``max`` the derivative is the one from the right, since a compartment at 0
can only grow: max(0, I) has the slope 1 there. ``abs`` has the slope 1 at 0, and ``ifelse`` that of
the branch which is taken. The jumps of ``floor``, ``step`` and ``pulse`` count for nothing.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .codegen import Array, Program
from .tree import (
    ONE,
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    Power,
    Product,
    Sum,
    add,
    children,
    multiply,
    number,
    product,
    substitute,
    total,
)

LARGE = 150
"""Up to this many columns, the dense methods for a matrix are as quick as any."""

_X = Name("x")
_ONE_MINUS_SQUARE = Sum(((1, ONE), (-1, product(_X, _X))))
_DERIVATIVES: Mapping[str, Node] = {
    "exp": Call("exp", (_X,)),
    "log": multiply([(-1, _X)]),
    "sqrt": multiply([(1, number(0.5)), (-1, Call("sqrt", (_X,)))]),
    "sin": Call("cos", (_X,)),
    "cos": add([(-1, Call("sin", (_X,)))]),
    "tan": Power(Call("cos", (_X,)), number(-2)),
    "tanh": substitute(_ONE_MINUS_SQUARE, {"x": Call("tanh", (_X,))}),
    "asin": Power(_ONE_MINUS_SQUARE, number(-0.5)),
    "acos": add([(-1, Power(_ONE_MINUS_SQUARE, number(-0.5)))]),
    "atan": multiply([(-1, total([ONE, product(_X, _X)]))]),
    "abs": Call("ifelse", (Compare(">=", _X, ZERO), ONE, number(-1))),
}


@dataclass(frozen=True, eq=False)
class Jacobian:
    """A sparse matrix: output k of `entries` belongs at ``rows[k], columns[k]``."""

    entries: Program
    rows: list[int]
    columns: list[int]
    shape: tuple[int, int]

    @functools.cached_property
    def places(self) -> Array:
        """Where each entry belongs in the flattened matrix."""
        return np.array(self.rows, np.int64) * self.shape[1] + np.array(self.columns, np.int64)

    def __call__(self, t: float, y: Sequence[float] | Array, p: Sequence[float]) -> Array:
        matrix = np.zeros(self.shape)
        matrix.put(self.places, self.entries(t, y, p))
        return matrix

    @property
    def is_sparse(self) -> bool:
        """Whether it is large enough, and empty enough, for sparse methods to be quicker."""
        return self.shape[1] > LARGE and 10 * len(self.rows) < self.shape[0] * self.shape[1]

    @functools.cached_property
    def _layout(self) -> Any:
        """The matrix in compressed rows, with the number of each entry in its place."""
        from scipy.sparse import csr_array

        places = np.array([self.rows, self.columns], np.int32)
        return csr_array((np.arange(len(self.rows)), tuple(places)), self.shape)

    def compressed(self, t: float, y: Sequence[float] | Array, p: Sequence[float]) -> Any:
        """The matrix as one of SciPy's sparse arrays, in compressed rows."""
        matrix = self._layout.copy()
        matrix.data = self.entries(t, y, p)[matrix.data]
        return matrix

    def over(self, t: Any, y: Any, p: Any) -> Array:
        """As `Program.over`, with the matrices along the last two axes."""
        values = np.moveaxis(self.entries.over(t, y, p), 0, -1)
        matrices = np.zeros((*values.shape[:-1], *self.shape))
        matrices[..., self.rows, self.columns] = values
        return matrices


def jacobian(program: Program, variables: Sequence[str]) -> Jacobian:
    """The derivatives of the outputs with respect to some states or parameters."""
    chain = _Chain(variables)
    for name, node in program.needed_steps.items():
        chain.define(name, node)
    column = {name: index for index, name in enumerate(variables)}
    found = [
        (row, column[name], derivative)
        for row, output in enumerate(program.outputs)
        for name, derivative in chain.gradient(output).items()
    ]
    entries = Program(program.states, program.parameters, chain.steps, tuple(f[2] for f in found))
    shape = (len(program.outputs), len(variables))
    return Jacobian(entries, [f[0] for f in found], [f[1] for f in found], shape)


class _Chain:
    """Forward-mode differentiation, which keeps a sparse gradient for each step of a program."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.gradients: dict[str, dict[str, Node]] = {name: {name: ONE} for name in variables}
        self.steps: dict[str, Node] = {}
        self.shared: dict[Node, Node] = {}

    def define(self, name: str, node: Node) -> None:
        """Add a step of the program, with its gradient."""
        self.gradients[name] = {x: self.named(slope) for x, slope in self.gradient(node).items()}
        self.steps[name] = node

    def named(self, node: Node) -> Node:
        """A name for `node`, so that it is computed once however often it is used."""
        if not children(node):
            return node
        if node not in self.shared:
            name = f"#{len(self.steps)}"
            self.steps[name] = node
            self.shared[node] = Name(name)
        return self.shared[node]

    def gradient(self, node: Node) -> dict[str, Node]:
        """The derivative of `node` by each variable on which it depends."""
        if isinstance(node, Name):
            return self.gradients.get(node.name, {})
        if isinstance(node, Call) and node.function in ("min", "max", "ifelse"):
            return self.choice(node)
        parts: dict[str, list[tuple[int, Node]]] = {}
        for index, child in enumerate(children(node)):
            inner = self.gradient(child)
            sign, outer = self.partial(node, index) if inner else (1, ZERO)
            if outer != ZERO:
                outer = self.named(outer) if len(inner) > 1 else outer
                for name, derivative in inner.items():
                    term = sign, product(outer, self.named(derivative))
                    parts.setdefault(name, []).append(term)
        return {name: add(terms) for name, terms in parts.items()}

    def partial(self, node: Node, index: int) -> tuple[int, Node]:
        """The signed derivative of `node` with respect to one of its children."""
        match node:
            case Sum(terms):
                return terms[index][0], ONE
            case Product(factors):
                named = [(power, self.named(factor)) for power, factor in factors]
                if factors[index][0] > 0:
                    return 1, multiply(named[:index] + named[index + 1 :])
                return -1, multiply([*named, named[index]])
            case Power(base, exponent):
                x, n = self.named(base), self.named(exponent)
                if index == 0:
                    return 1, product(n, Power(x, add([(1, n), (-1, ONE)])))
                derivative = product(Power(x, n), Call("log", (x,)))
                return 1, Call("ifelse", (Compare(">", x, ZERO), derivative, ZERO))
            case Call(function, (argument,)) if function in _DERIVATIVES:
                return 1, substitute(_DERIVATIVES[function], {"x": self.named(argument)})
        return 1, ZERO

    def choice(self, node: Call) -> dict[str, Node]:
        """The gradient of min, max or ifelse, which is that of the branch that is taken."""
        if node.function == "ifelse":
            return self.either(node.arguments[0], *map(self.gradient, node.arguments[1:]))
        best, gradient = self.named(node.arguments[0]), self.gradient(node.arguments[0])
        for argument in node.arguments[1:]:
            other, others = self.named(argument), self.gradient(argument)
            order = "<" if node.function == "min" else ">"
            # At a tie, take the side that wins as the variable grows.
            ties: dict[str, Node] = {
                x: Call(node.function, (gradient.get(x, ZERO), others.get(x, ZERO)))
                for x in {**gradient, **others}
            }
            rest = self.either(Compare(order, other, best), others, ties)
            gradient = self.either(Compare(order, best, other), gradient, rest)
            best = self.named(Call(node.function, (best, other)))
        return gradient

    def either(self, condition: Node, yes: dict[str, Node], no: dict[str, Node]) -> dict[str, Node]:
        return {
            x: self.named(Call("ifelse", (condition, yes.get(x, ZERO), no.get(x, ZERO))))
            for x in {**yes, **no}
        }
