"""A model's names and expressions in SymPy."""

from collections.abc import Mapping

import sympy

from ..expressions.symbolic import TIME, to_sympy
from ..expressions.tree import Node
from .spec import Spec


def symbols(spec: Spec, values: Mapping[str, float]) -> dict[str, sympy.Basic]:
    """Compartments are non-negative; parameters are positive unless their value is negative."""
    states = {name: sympy.Symbol(name, nonnegative=True) for name in spec.compartments}
    return states | {
        name: sympy.Symbol(name, negative=True) if value < 0 else sympy.Symbol(name, positive=True)
        for name, value in values.items()
    }


class Algebra(dict[str, sympy.Basic]):
    """What each name stands for in SymPy; call it to convert a tree.

    A name in `known` is replaced by its entry, and any other is written out from its
    definition (or from the `steps` of a program), or from its expression if it is a parameter. That
    is done when the name is first looked up.
    """

    def __init__(
        self,
        spec: Spec,
        known: Mapping[str, sympy.Basic],
        time: sympy.Basic = TIME,
        steps: Mapping[str, Node] | None = None,
    ) -> None:
        super().__init__(known)
        self._steps = steps or spec.system.definitions
        self._spec, self._time = spec, sympy.sympify(time)

    def __missing__(self, name: str) -> sympy.Basic:
        entry = self._spec.parameters.get(name)
        self[name] = self(entry.value if entry else self._steps[name])
        return self[name]

    def __call__(self, node: Node) -> sympy.Basic:
        return to_sympy(node, self, self._time)
