"""Whether what a stored certificate takes for granted is what the package reads in the model.

The checker takes a few things as they are stated, such as which terms are new infections, or which
of several disease-free states is meant. A certificate could choose those so that its theorem is
about something else, so each is compared here. This can only refuse what the checker has passed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from ..certificates.arithmetic import Value, base
from ..certificates.refutations.quantities import DISEASE_FREE, Point
from ..certificates.statement import Reading, Statement, reading_in
from ..certificates.steps import Data, Refused, entry, require
from ..core.budget import OverBudget
from ..core.errors import SolverError
from ..core.expressions.counted_algebra import cancelled
from ..core.expressions.parser import parse
from ..core.expressions.tree import Node, children
from ..core.model import Model, spec_of, with_values
from ..core.model.algebra import Algebra
from ..core.model.extent import measure
from ..core.model.statements import RATE_OF, is_call
from ..core.reproduction.closed_form import agrees, closed_form
from ..core.reproduction.disease_free import disease_free
from ..core.structure.structure import structure_of
from ..equilibrium.selection import new_invaders
from ..theorems.reading import reading_of
from ..theorems.statement import theorem_of

_SAME_STATE = (1e-6, 1e-9)  # as `agrees` takes them; a wide margin above the error of settling


def require_own_provisos(model: Model, statement: Statement, part: Data) -> None:
    """Refuse a part that the checker has passed, unless its provisos are the model's own."""
    varied, stated = theorem_of(model, statement).model, reading_in(statement.spec, part["reading"])
    try:
        if "proof" in part:
            _require_reading(stated, model, varied)
            _require_states(part["proof"], varied)
            return
        point = Point(statement, stated, part["counter_example"])
        # A counter-example reads the model at its own values, but one to a rate has no need to.
        if not (statement.is_formula and is_call(children(statement.conclusion)[0], RATE_OF)):
            varied = with_values(varied, {x: _number(y) for x, y in point.values.items()})
        _require_reading(stated, model, varied)
        _require_hints(point, varied)
    except (SolverError, OverBudget) as error:
        reason = str(error) or "that takes too much work"
        raise Refused(f"its provisos cannot be compared with the model: {reason}") from None


def _require_reading(stated: Reading, model: Model, varied: Model) -> None:
    own = reading_in(spec_of(model), reading_of(model, varied))
    require({*stated.counters} == {*own.counters}, "its counters are the model's")
    require(_span_alike(stated.totals, own.totals), "its conserved totals are the model's")
    _require_equal(varied, stated.initial, own.initial, "initial values")
    _require_equal(varied, stated.new_infections, own.new_infections, "new infections")


def _require_states(proof: Data, varied: Model) -> None:
    """The equilibria that a proof picks out have to be those that the package means."""
    if at_rest := _trees(varied, entry(proof, "at_rest", dict, {})):
        own = _trees(varied, closed_form(varied).state_texts or {})
        _require_equal(varied, at_rest, {x: own[x] for x in own if x in at_rest}, "resting values")


def _require_hints(point: Point, varied: Model) -> None:
    """The same for the disease-free state of a counter-example, and for its invaders."""
    spec = spec_of(varied)
    if DISEASE_FREE in entry(point.data, "equilibria", dict, {}):
        stated = point.state(DISEASE_FREE)
        own = dict(zip(spec.compartments, disease_free(varied).state, strict=True))
        is_own = agrees([*map(_number, stated.values())], [own[x] for x in stated], *_SAME_STATE)
        require(is_own, "its disease-free state is the model's")
    for label, texts in entry(point.data, "invaders", dict, {}).items():
        state = point.state(label)
        absent = tuple(x for x in spec.infected if x in state and not _number(state[x]))
        new = new_invaders(structure_of(varied).network, absent)
        _require_equal(varied, _trees(varied, texts), new, f"new infections at {label}")


def _number(value: Value) -> float:
    return float(base(value).low)


def _trees(model: Model, texts: Mapping[str, str]) -> dict[str, Node]:
    return {x: parse(y, spec_of(model).declared, doubts=[]) for x, y in texts.items()}


def _span_alike(
    stated: Sequence[Mapping[str, Fraction]], own: Sequence[Mapping[str, Fraction]]
) -> bool:
    """Whether two lists of totals are bases of one space."""
    names = sorted({name for total in (*stated, *own) for name in total})

    def reduced(totals: Sequence[Mapping[str, Fraction]]) -> sympy.Matrix:
        return sympy.Matrix([[total.get(x, 0) for x in names] for total in totals]).rref()[0]

    return len(stated) == len(own) and reduced(stated) == reduced(own)


def _require_equal(
    model: Model, stated: Mapping[str, Node], own: Mapping[str, Node], what: str
) -> None:
    """Two tables have to give each compartment the same function, by exact algebra."""
    spec, step = spec_of(model), f"its {what} are the model's"
    require(stated.keys() == own.keys(), step)
    algebra = Algebra(spec, {x: y for x, y in model.symbols.items() if x not in spec.derived})
    for name in (x for x in own if stated[x] != own[x]):
        measure(stated[name], {})
        gap = algebra(stated[name]) - algebra(own[name])
        require(cancelled(gap) == 0, f"{step}, for {name}")
