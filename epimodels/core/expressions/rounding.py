"""How far rounding can take an expression from its value, as it was typed.

``mu*(S + R)/3 - mu*S/3`` is 0 at R = 0, but not in floating point. Neither its value nor its
derivatives show how large its terms are, so those are added up without their signs.
"""

from __future__ import annotations

from .codegen import Program
from .tree import Call, Name, Node, Number, Product, Sum, number, product, total

NOT_ZERO = 1e-300
"""Near the least float. It keeps 0 out of a logarithm or a divisor, and is lost beside others."""
_RELATIVE_ERROR = number(1e-14)
"""One operation errs by up to 1.1e-16 of its result, so this leaves room for about ninety."""


def rounding_of(program: Program) -> Program:
    """A program whose outputs bound the rounding in the sums of `program`."""

    def gross(node: Node) -> Node:
        match node:
            case Number():
                return node
            case Name(name) if name in program.steps:
                return Name(f"#gross {name}")
            case Sum(terms):
                return total(gross(term) for _, term in terms)
            case Product(factors):
                return Product(tuple((n, gross(x) if n > 0 else _size(x)) for n, x in factors))
        return _size(node)

    steps = program.needed_steps | {
        f"#gross {name}": gross(node) for name, node in program.needed_steps.items()
    }
    outputs = tuple(product(_RELATIVE_ERROR, gross(node)) for node in program.outputs)
    return Program(program.states, program.parameters, steps, outputs)


def _size(node: Node) -> Node:
    return Call("abs", (node,))
