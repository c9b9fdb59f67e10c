"""Whether what a stored certificate takes for granted is what the package reads in the model.

The checker takes a few things as they are stated, such as which terms are new infections, or which
of several disease-free states is meant. A certificate could choose those so that its theorem is
about something else, so each is compared here. This can only refuse what the checker has passed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from ..certificates.arithmetic import Value, base, fraction_tree
from ..certificates.check import distrusted
from ..certificates.proofs.algebra import Algebra, Needs
from ..certificates.refutations.quantities import DISEASE_FREE, STABLE_ENDEMIC, Point
from ..certificates.statement import Reading, Statement, reading_in
from ..certificates.steps import Data, Refused, entries, entry, require
from ..core.errors import SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.parser import parse
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import ZERO, Node, add, children, evaluate
from ..core.model import Model, spec_of, with_nodes
from ..core.model.statements import RATE_OF, is_call
from ..core.reproduction.closed_form import agrees, closed_form
from ..core.reproduction.disease_free import disease_free
from ..core.structure.structure import structure_of
from ..equilibrium.selection import is_standard, matching, new_invaders, whole_state
from ..quantities.checked import CheckedEvaluator
from ..theorems.pointwise_test import pointwise_test_of
from ..theorems.reading import reading_of
from ..theorems.statement import theorem_of

_SAME_LIMIT, _SAME_ROOT = (1e-6, 1e-9), (1e-9, 1e-12)
"""As `agrees` takes them: wide margins above the errors of settling, and of Newton's method."""


def require_own_provisos(model: Model, statement: Statement, part: Data) -> None:
    """Refuse a part that the checker has passed, unless its provisos are the model's own."""
    varied, stated = theorem_of(model, statement).model, reading_in(statement.spec, part["reading"])
    with distrusted():
        try:
            if "proof" in part:
                own = _Own(varied, statement)
                own.require_states(part["proof"])
            else:
                point = Point(statement, stated, part["counter_example"])
                own = _Own(_where_read(varied, statement, point), statement)
                own.require_hints(point)
            own.require_reading(stated, model)
        except SolverError as error:
            raise Refused(f"its provisos cannot be compared with the model: {error}") from None


def _where_read(model: Model, statement: Statement, point: Point) -> Model:
    """A counter-example reads the model at its own values, but one to a rate has no need to."""
    if statement.is_formula and is_call(children(statement.conclusion)[0], RATE_OF):
        return model
    return with_nodes(model, {x: fraction_tree(base(y).low) for x, y in point.values.items()})


class _Own:
    """A model as the package reads it, while the free parameters of a statement vary."""

    def __init__(self, model: Model, statement: Statement) -> None:
        self.model, self.spec = model, spec_of(model)
        self.statement = replace(statement, spec=self.spec)

    def require_reading(self, stated: Reading, printed: Model) -> None:
        own = reading_in(self.spec, reading_of(printed, self.model))
        require({*stated.counters} == {*own.counters}, "its counters are the model's")
        require(_span_alike(stated.totals, own.totals), "its conserved totals are the model's")
        self._require_equal(stated.initial, own.initial, "initial values")
        self._require_equal(stated.new_infections, own.new_infections, "new infections")

    def require_states(self, proof: Data) -> None:
        """The equilibria that a proof picks out have to be those that the package means."""
        model = self.model
        self._require_formulas(entry(proof, "at_rest", dict, {}))
        if "disease_free" in proof:
            own = self._by_name(disease_free(model).state)
            stated = self._trees(entry(proof, "disease_free", dict))
            values = [evaluate(x, model.parameters) for x in stated.values()]
            is_own = agrees(values, [own[x] for x in stated], *_SAME_LIMIT)
            require(is_own, "its disease-free state is the model's")
        for name in entries(proof, "surviving", str):
            is_there = self._by_name(disease_free(model).state).get(name, 0) > 0
            require(is_there, f"the model keeps some {name} without infection")
        if "zeros" in proof:
            state = self._by_name(CheckedEvaluator(model).endemic(set()))
            counters = {*reading_of(model, model)["counters"]}
            is_own = {*entries(proof, "zeros", str)} == {
                x for x in state if not state[x]
            } - counters
            require(is_own, "its endemic state has the same zeros as the model's")
        for inner in (proof[x] for x in ("general", "here") if x in proof):
            self.require_states(inner)

    def require_hints(self, point: Point) -> None:
        """The same for a counter-example: its disease-free state, its invaders and its counts."""
        for key, data in entry(point.data, "equilibria", dict, {}).items():
            stated = point.state(key)
            numbers = [*map(_number, stated.values())]
            owns = ([self._by_name(y)[x] for x in stated] for y in self._meant(key))
            margins = _SAME_LIMIT if key == DISEASE_FREE else _SAME_ROOT
            is_own = any(agrees(numbers, x, *margins) for x in owns)
            name = "disease-free state" if key == DISEASE_FREE else f"equilibrium {key}"
            require(is_own, f"its {name.removesuffix('()')} is the model's")
            self._require_formulas(entry(data, "formulas", dict, {}))
        for label, texts in entry(point.data, "invaders", dict, {}).items():
            state = point.state(label)
            absent = tuple(x for x in self.spec.infected if x in state and not _number(state[x]))
            new = new_invaders(structure_of(self.model).network, absent)
            self._require_equal(self._trees(texts), new, f"new infections at {label}")
        for count in entry(point.data, "counts", dict, {}).values():
            self.require_states(entry(count, "proof", dict, {}))

    def _require_formulas(self, texts: Mapping[str, str]) -> None:
        """Formulas for the disease-free state have to be the model's, for all values."""
        if stated := self._trees(texts):
            require(formulas := closed_form(self.model).state or {}, "that state has a formula")
            own = {x: from_sympy(formulas[x]) if x in formulas else ZERO for x in stated}
            self._require_equal(stated, own, "disease-free values")

    def _meant(self, key: str) -> list[Array]:
        """The equilibrium of a name. Any that fits will do if none can attract all runs."""
        model, here = self.model, CheckedEvaluator(self.model)
        if key in (DISEASE_FREE, STABLE_ENDEMIC):
            return [disease_free(model).state if key == DISEASE_FREE else here.endemic(set())]
        if is_call(self.statement.conclusion, "attracts") and is_standard(model, key, "endemic"):
            fitting = [whole_state(model, x) for x in matching(model, key)]
            test = pointwise_test_of(theorem_of(model, self.statement))
            return fitting if len(fitting) < 2 or test(here, 0) else []
        return [here.equilibrium(key, set())]

    def _by_name(self, state: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.spec.compartments, state, strict=True))

    def _trees(self, texts: Mapping[str, str]) -> dict[str, Node]:
        return {x: parse(y, self.spec.declared, doubts=[]) for x, y in texts.items()}

    def _require_equal(
        self, stated: Mapping[str, Node], own: Mapping[str, Node], what: str
    ) -> None:
        """Two tables have to give each compartment the same function, by exact algebra."""
        step = f"its {what} are the model's"
        require(stated.keys() == own.keys(), step)
        for name in (x for x in own if stated[x] != own[x]):
            gap = add([(1, stated[name]), (-1, own[name])])
            require(not Algebra(self.statement).read(gap, Needs()), f"{step}, for {name}")


def _number(value: Value) -> float:
    return float(base(value).low)


def _span_alike(
    stated: Sequence[Mapping[str, Fraction]], own: Sequence[Mapping[str, Fraction]]
) -> bool:
    """Whether two lists of totals are bases of one space."""
    names = sorted({name for total in (*stated, *own) for name in total})

    def reduced(totals: Sequence[Mapping[str, Fraction]]) -> sympy.Matrix:
        return sympy.Matrix([[total.get(x, 0) for x in names] for total in totals]).rref()[0]

    return len(stated) == len(own) and reduced(stated) == reduced(own)
