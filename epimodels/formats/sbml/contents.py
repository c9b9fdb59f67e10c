"""What an SBML model says, as trees. Whatever is not supported is refused here, by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from ...core.errors import ModelError, located, quoted
from ...core.expressions import tree
from ...core.expressions.tree import ONE, Name, Node
from .document import Element
from .ids import Names
from .logic import literal
from .mathml import UNDEFINED, Mathematics, finite, quotient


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

    def __init__(self, model: Element, renamed: Mapping[str, str]) -> None:
        self.renamed = renamed
        self.elements: dict[str, Element] = {}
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

    def _declare(self, model: Element) -> None:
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

    def _given(self, item: Element, value: float) -> Node:
        """An attribute's value. Tools write NaN where a rule or an assignment takes its place."""
        if item.getId() in self.targets and not math.isfinite(value):
            return UNDEFINED
        return finite(value)

    def _compartment(self, item: Element) -> None:
        if item.getId() in self.unit_sizes:
            self.rules[self._name(item.getId())] = ONE
        elif item.isSetSize():
            self.start[self._name(item.getId())] = self._given(item, item.getSize())

    def _parameter(self, item: Element) -> None:
        if item.isSetValue():
            self.start[self._name(item.getId())] = self._given(item, item.getValue())

    def _species(self, item: Element) -> None:
        """Note a species' initial value, as an amount or a concentration as its id means it."""
        name, size = self._name(item.getId()), self._symbol(item.getCompartment())
        place = self.elements[self._find(item.getCompartment(), "compartment")]
        is_amount = item.getHasOnlySubstanceUnits() or place.getSpatialDimensionsAsDouble() == 0
        volume = self.volumes[name] = ONE if is_amount else size
        if item.isSetInitialAmount():
            self.start[name] = quotient(self._given(item, item.getInitialAmount()), volume)
        elif item.isSetInitialConcentration():
            value = self._given(item, item.getInitialConcentration())
            self.start[name] = tree.product(value, size) if is_amount else value
        if not (item.getBoundaryCondition() or item.getConstant()):
            factor = item.getConversionFactor() or item.getModel().getConversionFactor()
            scale = Name(self._find(factor, "parameter")) if factor else ONE
            self.floating[name] = quotient(scale, volume)

    def _reaction(self, item: Element) -> None:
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

    def _stoichiometry(self, reference: Element) -> Node:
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

    def _assignments(self, model: Element) -> None:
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

    def _assign(self, item: Element, into: dict[str, Node], others: Mapping[str, Node]) -> None:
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

    def _event(self, item: Element, place: str) -> None:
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
def inside(item: Element) -> Iterator[str]:
    """Name an element, and its line, in any error."""
    label = f" {quoted(target)}" if (target := _target(item)) else ""
    place = f"line {item.getLine()}, {item.getElementName()}{label}"
    with located(place):
        yield place


def _target(item: Element) -> str:
    """What a rule or an assignment sets, and otherwise the element's own id."""
    getter = getattr(item, "getVariable", None) or getattr(item, "getSymbol", item.getId)
    return getter()


def _references(reaction: Element) -> list[tuple[int, Element]]:
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, reference) for sign, side in sides for reference in side]


def _targets(model: Element) -> set[str]:
    assignments = [x for e in model.getListOfEvents() for x in e.getListOfEventAssignments()]
    setters = [*model.getListOfRules(), *model.getListOfInitialAssignments(), *assignments]
    return set(map(_target, setters))
