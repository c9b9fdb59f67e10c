"""What an SBML model says, as trees. Whatever is not supported is refused here, by name.

`Contents` gathers the species, reactions, rules and events. `Variables` then works out which ids
are constant, and the value that each has at time 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ...core.errors import ModelError, located, quoted
from ...core.expressions.tree import (
    ONE,
    ZERO,
    Name,
    Node,
    Time,
    evaluate,
    map_children,
    multiply,
    names,
    product,
    walk,
)
from ...core.model.spec import in_order
from .document import Names, finite
from .mathml import UNDEFINED, Mathematics, literal


class Reaction(NamedTuple):
    rate: Node
    stoichiometry: Mapping[str, list[tuple[int, Node]]]
    """For each species that it changes: -1 or 1, and how many, each time that it is listed."""


class SBMLEvent(NamedTuple):
    id: str
    place: str
    trigger: Node
    true_before_start: bool
    from_trigger_time: bool
    priority: Node | None
    changes: Mapping[str, Node]


class Contents:
    """The mathematics of `model`, with each id in `renamed` replaced."""

    def __init__(self, model: Any, renamed: Mapping[str, str]) -> None:
        self.renamed = renamed
        self.elements: dict[str, Any] = {}
        self.start: dict[str, Node] = {}
        """Values at time 0, in any names."""
        self.rules: dict[str, Node] = {}
        self.rates: dict[str, Node] = {}
        self.reactions: dict[str, Reaction] = {}
        self.events: list[SBMLEvent] = []
        self.floating: dict[str, Node] = {}
        """The species that reactions may change, and by how much for one unit of reaction."""
        self.volumes: dict[str, Node] = {}
        """The compartment of each species that is a concentration."""
        self._declare(model)
        self.names = Names(self.elements)
        self.targets = _targets(model)
        ones = {x.getId() for x in model.getListOfCompartments() if x.getSize() == 1}
        self.unit_sizes = ones - self.targets
        """The compartments whose size is simply 1, which no rate needs to mention."""
        symbols = {x.getId(): self._symbol(x.getId()) for x in self.elements.values()}
        self.math = Mathematics(model.getListOfFunctionDefinitions(), symbols, self.names)
        self.meanings = {name: x.getName() for name, x in self.elements.items()}
        for listed, read in (
            (model.getListOfCompartments(), self._compartment),
            (model.getListOfSpecies(), self._species),
            (model.getListOfParameters(), self._parameter),
            (model.getListOfReactions(), self._reaction),
        ):
            for item in listed:
                with inside(item):
                    read(item)
        self.reacting = {name for x in self.reactions.values() for name in x.stoichiometry}
        self._assignments(model)
        self.rules |= self.math.parts

    def _declare(self, model: Any) -> None:
        """List every element that has a value, by its id, which has to be its own."""
        reactions = list(model.getListOfReactions())
        references = [x for r in reactions for _, x in _references(r) if x.isSetId()]
        quantities = [*model.getListOfSpecies(), *model.getListOfCompartments()]
        seen = set()
        functions = list(model.getListOfFunctionDefinitions())
        listed = [*quantities, *model.getListOfParameters(), *reactions, *references]
        for item in [*listed, *functions]:
            with inside(item):
                if not item.getId() or item.getId() in seen:
                    raise ModelError("its id is missing or used twice. Give it one of its own.")
                seen.add(item.getId())
        self.elements = {self._name(item.getId()): item for item in listed}

    def _name(self, label: str) -> str:
        return self.renamed.get(label, label)

    def _symbol(self, label: str) -> Node:
        return ONE if label in self.unit_sizes else Name(self._name(label))

    def _find(self, label: str, *kinds: str) -> str:
        item = self.elements.get(self._name(label))
        if item is None or item.getElementName() not in kinds:
            raise ModelError(f"there is no {' or '.join(kinds)} {quoted(label)}. Declare it.")
        return self._name(label)

    def _given(self, item: Any, value: float) -> Node:
        """An attribute's value. Tools write NaN where a rule or an assignment takes its place."""
        if item.getId() in self.targets and not math.isfinite(value):
            return UNDEFINED
        return finite(value)

    def _compartment(self, item: Any) -> None:
        if item.getId() in self.unit_sizes:
            self.rules[self._name(item.getId())] = ONE
        elif item.isSetSize():
            self.start[self._name(item.getId())] = self._given(item, item.getSize())

    def _parameter(self, item: Any) -> None:
        if item.isSetValue():
            self.start[self._name(item.getId())] = self._given(item, item.getValue())

    def _species(self, item: Any) -> None:
        """Note a species' initial value, as an amount or a concentration as its id means it."""
        name, size = self._name(item.getId()), self._symbol(item.getCompartment())
        place = self.elements[self._find(item.getCompartment(), "compartment")]
        is_amount = item.getHasOnlySubstanceUnits() or place.getSpatialDimensionsAsDouble() == 0
        volume = self.volumes[name] = ONE if is_amount else size
        if item.isSetInitialAmount():
            self.start[name] = multiply(
                [(1, self._given(item, item.getInitialAmount())), (-1, volume)]
            )
        elif item.isSetInitialConcentration():
            value = self._given(item, item.getInitialConcentration())
            self.start[name] = product(value, size) if is_amount else value
        if not (item.getBoundaryCondition() or item.getConstant()):
            factor = item.getConversionFactor() or item.getModel().getConversionFactor()
            scale = Name(self._find(factor, "parameter")) if factor else ONE
            self.floating[name] = multiply([(1, scale), (-1, volume)])

    def _reaction(self, item: Any) -> None:
        """Note a reaction's rate, its own parameters, and the species that it changes."""
        if item.getFast():
            raise ModelError("a fast reaction is not supported. Give it a large finite rate.")
        law, label = item.getKineticLaw(), self._name(item.getId())
        if law is None or law.getMath() is None:
            raise ModelError("it has no kineticLaw with <math>. Give it a rate.")
        local: dict[str, Node] = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            with inside(parameter):
                if not parameter.isSetValue() or parameter.getId() in local:
                    raise ModelError("it has no value, or two. Give it one.")
                name = self.names.new(f"{item.getId()}_{parameter.getId()}")
                self.start[name] = finite(parameter.getValue())
                local[parameter.getId()] = Name(name)
        changes: dict[str, list[tuple[int, Node]]] = {}
        for sign, reference in _references(item):
            name = self._find(reference.getSpecies(), "species")
            if name in self.floating:
                changes.setdefault(name, []).append((sign, self._stoichiometry(reference)))
            elif not self.elements[name].getBoundaryCondition():
                raise ModelError(f"{quoted(name)} is constant. Make it a boundaryCondition too.")
            elif reference.isSetId():
                self._stoichiometry(reference)
        self.rules[label] = self.math(law.getMath(), local)
        self.reactions[label] = Reaction(self.rules[label], changes)

    def _stoichiometry(self, reference: Any) -> Node:
        """How many of a species one unit of reaction takes or makes."""
        formula = reference.getStoichiometryMath()
        if formula is not None and formula.getMath() is not None:
            return self.math(formula.getMath())
        stated = reference.getLevel() == 2 or reference.isSetStoichiometry()
        if not stated and not reference.isSetId():
            raise ModelError(f"{quoted(reference.getSpecies())} has no stoichiometry. Give it one.")
        value = finite(reference.getStoichiometry() / reference.getDenominator()) if stated else ONE
        if not reference.isSetId():
            return value
        name = self._name(reference.getId())
        if stated:
            self.start[name] = value
        return Name(name) if reference.getId() in self.targets else value

    def _assignments(self, model: Any) -> None:
        """Note the rules, the initial assignments and the events."""
        for item in model.getListOfConstraints():
            with inside(item):
                if item.getMath() is not None:
                    raise ModelError("a constraint is not supported. Remove it.")
        initial: dict[str, Node] = {}
        for item in model.getListOfRules():
            with inside(item):
                if item.isAlgebraic():
                    raise ModelError("it is not supported. Solve it and use an assignmentRule.")
                self._assign(item, self.rates if item.isRate() else self.rules, self.rates)
        for item in model.getListOfInitialAssignments():
            with inside(item):
                self._assign(item, initial, {})
        self.start |= initial
        for item in model.getListOfEvents():
            with inside(item) as place:
                self._event(item, place)

    def _assign(self, item: Any, into: dict[str, Node], others: Mapping[str, Node]) -> None:
        """Note the mathematics of a rule or an assignment, unless it has none."""
        kind = item.getElementName()
        name = self._find(_target(item), "species", "parameter", "compartment", "speciesReference")
        if item.getMath() is None:
            return
        if name in into or name in others or name in self.rules:
            raise ModelError(f"{quoted(name)} is set by another rule or assignment too. Keep one.")
        if kind != "initialAssignment" and self.elements[name].getConstant():
            raise ModelError(f'{quoted(name)} is constant. Give it constant="false".')
        if kind.endswith("Rule") and name in self.reacting:
            raise ModelError(f"a reaction changes {quoted(name)} too. Make it a boundaryCondition.")
        into[name] = self.math(item.getMath())
        if into[name] == UNDEFINED:
            finite(math.nan)

    def _event(self, item: Any, place: str) -> None:
        changes: dict[str, Node] = {}
        for assignment in item.getListOfEventAssignments():
            self._assign(assignment, changes, {})
        trigger, delay, priority = (
            None if part is None or part.getMath() is None else self.math(part.getMath())
            for part in (item.getTrigger(), item.getDelay(), item.getPriority())
        )
        if not changes or trigger is None:
            return
        if delay is not None and literal(delay) != 0:
            raise ModelError("a delay is not supported. Add it to the time in the trigger.")
        before, early = item.getTrigger().getInitialValue(), item.getUseValuesFromTriggerTime()
        self.events.append(
            SBMLEvent(item.getId(), place, trigger, before, early, priority, changes)
        )


@contextmanager
def inside(item: Any) -> Iterator[str]:
    """Name an element, and its line, in any error."""
    label = _target(item)
    place = f"line {item.getLine()}, {item.getElementName()}{f' {quoted(label)}' * bool(label)}"
    with located(place):
        yield place


def _target(item: Any) -> str:
    """What a rule or an assignment sets, and otherwise the element's own id."""
    getter = getattr(item, "getVariable", None) or getattr(item, "getSymbol", item.getId)
    return getter()


def _references(reaction: Any) -> list[tuple[int, Any]]:
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, reference) for sign, side in sides for reference in side]


def _targets(model: Any) -> set[str]:
    assignments = [x for e in model.getListOfEvents() for x in e.getListOfEventAssignments()]
    setters = [*model.getListOfRules(), *model.getListOfInitialAssignments(), *assignments]
    return set(map(_target, setters))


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
        clock = [None] * any(isinstance(part, Time) for part in walk(*nodes))
        return frozenset(clock).union(*(self.inputs.get(name, ()) for name in names(*nodes)))

    def is_constant(self, *nodes: Node) -> bool:
        return Time() not in walk(*nodes) and self.inputs.keys().isdisjoint(names(*nodes))

    def _check_volumes(self) -> None:
        for name, volume in self.contents.volumes.items():
            if name not in self.rules and self.inputs_of(volume):
                with inside(self.contents.elements[name]):
                    raise ModelError(
                        "a concentration in a compartment whose size varies is not supported. "
                        'Give the species hasOnlySubstanceUnits="true", and rates in amounts.'
                    )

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
        return ZERO if isinstance(node, Time) else map_children(node, self._frozen)

    def value(self, node: Node) -> float:
        """Of a constant, for the values in the file."""
        needed: dict[str, Node] = {}
        stack = names(node)
        while stack:
            name = stack.pop()
            if name not in needed and name not in self._values:
                self.require([name])
                needed[name] = self.parameters[name]
                stack += names(needed[name])
        for name, formula in in_order(needed, "initialAssignment").items():
            with located(quoted(name)):
                self._values[name] = evaluate(formula, self._values)
        return evaluate(node, self._values)
