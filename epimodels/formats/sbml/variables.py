"""Which of an SBML model's ids are states, definitions or parameters, and their values at time 0.

SBML lets any id vary. What a reaction or a rate rule changes is a state here. What an assignment
rule sets is a definition if it reads the time or anything that varies, and a parameter otherwise.
"""

from collections.abc import Iterable

from ...core.errors import ModelError, located, quoted
from ...core.expressions import tree
from ...core.expressions.tree import ZERO, Name, Node, Time
from ...core.model.spec import in_order
from .contents import Contents, inside


class Variables:
    """The model's ids, sorted into states, definitions and parameters."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.rules = in_order(contents.rules, "assignmentRule")
        self.assigned = {name for event in contents.events for name in event.changes}
        self.states = {*contents.floating, *contents.rates} - self.rules.keys()
        self.inputs: dict[str, frozenset[str | None]] = {
            name: frozenset([name]) for name in self.states | self.assigned
        }
        """Of whatever varies: the states and events' targets behind it, and None for the time."""
        for name, node in self.rules.items():
            found = self.inputs_of(node)
            if found or name in contents.reactions or name in contents.unit_sizes:
                self.inputs[name] = found
        self._check_volumes()
        self.definitions = {x: node for x, node in self.rules.items() if x in self.inputs}
        self.parameters: dict[str, Node] = {}
        self._initial: dict[str, str] = {}
        self._waiting: list[str] = []
        self._values: dict[str, float] = {}
        for name, node in (contents.start | self.rules).items():
            if name not in self.inputs:
                self.parameters[name] = self.at_start(node)

    def inputs_of(self, *nodes: Node) -> frozenset[str | None]:
        clock = [None] if Time() in tree.walk(*nodes) else []
        return frozenset(clock).union(*(self.inputs.get(name, ()) for name in tree.names(*nodes)))

    def is_constant(self, *nodes: Node) -> bool:
        return Time() not in tree.walk(*nodes) and self.inputs.keys().isdisjoint(tree.names(*nodes))

    def _check_volumes(self) -> None:
        for name, volume in self.contents.volumes.items():
            if name not in self.rules and self.inputs_of(volume):
                with inside(self.contents.elements[name]):
                    raise ModelError(
                        "a concentration in a compartment whose size varies is not supported. "
                        'Give the species hasOnlySubstanceUnits="true", and rates in amounts.'
                    )

    def add(self, stem: str, value: Node) -> Node:
        """The name of a new parameter with this value."""
        name = self.contents.names.new(stem)
        self.parameters[name] = value
        return Name(name)

    def initial_value(self, name: str) -> Node:
        """In the parameters. Ask once the parameters are complete."""
        if name in self._initial:
            return Name(self._initial[name])
        return self.at_start(self._given(name))

    def _given(self, name: str) -> Node:
        self.require([name])
        return self.rules[name] if name in self.rules else self.contents.start[name]

    def require(self, used: Iterable[str]) -> None:
        """Refuse a model that uses an id to which it gives no value."""
        contents = self.contents
        for name in used:
            if name in contents.elements and name not in contents.start and name not in self.rules:
                with inside(contents.elements[name]):
                    raise ModelError("it has no value. Give it one, or an initialAssignment.")

    def at_start(self, node: Node) -> Node:
        """`node` at time 0. What varies is replaced by a parameter: `S` by ``S_initial``."""
        result = self._frozen(node)
        while self._waiting:
            name = self._waiting.pop()
            self.parameters[self._initial[name]] = self._frozen(self._given(name))
        return result

    def _frozen(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in self.inputs:
            if node.name not in self._initial:
                self._initial[node.name] = self.contents.names.new(f"{node.name}_initial")
                self._waiting.append(node.name)
            return Name(self._initial[node.name])
        return ZERO if isinstance(node, Time) else tree.map_children(node, self._frozen)

    def value(self, node: Node) -> float:
        """Of a constant, for the values in the file."""
        needed: dict[str, Node] = {}
        stack = tree.names(node)
        while stack:
            name = stack.pop()
            if name not in needed and name not in self._values:
                self.require([name])
                needed[name] = self.parameters[name]
                stack += tree.names(needed[name])
        for name, formula in in_order(needed, "initialAssignment").items():
            with located(quoted(name)):
                self._values[name] = tree.evaluate(formula, self._values)
        return tree.evaluate(node, self._values)
