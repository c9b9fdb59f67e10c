"""A theorem: a conclusion that has to hold at all parameter values that meet some conditions."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..certificates.statement import Statement
from ..certificates.steps import Step
from ..core.errors import ModelError, SolverError
from ..core.expressions import tree
from ..core.expressions.tree import ONE, ZERO, Call, Compare, Name, Node, Sum, children, to_text
from ..core.model import Model, spec_of, with_nodes
from ..core.model.quantities import quantities_in
from ..core.model.statements import quantity_text
from ..core.structure.structure import structure_of
from ..core.structure.totals import named_totals
from ..quantities.placeholders import in_general_position

R0 = Call("R0", ())
FADES, SPREADS = Compare("<", R0, ONE), Compare(">", R0, ONE)


class Outcome(NamedTuple):
    """How a theorem ended. `method` is one of those of a `Finding`."""

    holds: bool
    method: str
    reason: str
    values: Mapping[str, float] | None = None
    """The parameters of a counter-example that differ from the claim's own."""
    certificate: Mapping[str, Any] | None = None
    """What the checker has passed: the reading, and the proof or the counter-example."""
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True, eq=False)
class Theorem:
    """What is to be shown, and over which values."""

    printed: Model
    """The model with the claim's own values."""
    model: Model
    """The same, ready to be varied. Its values are the centre of the search."""
    free: tuple[str, ...]
    """The parameters that vary. Without any, the theorem is about the file's values."""
    given: tuple[Node, ...]
    conclusion: Node
    statement: Statement = field(kw_only=True)
    """The claim as it was written, to which the checker holds a certificate."""
    region: tuple[Node, ...] = ()
    lyapunov: Node | None = None
    shown: Node | None = None
    """The quantity to show where a stated number fails."""
    is_formula: bool = False
    """A formula is not tried where the model has turned into another, as with a share above 1."""
    is_bare_formula: bool = False
    """A formula without ``given`` speaks of states of the same kind as the file's."""
    seconds: float = math.inf
    """The processor time that the rest of the file leaves to it."""

    @property
    def label(self) -> str:
        """The equilibrium that a conclusion such as ``stable(endemic)`` is about."""
        return to_text(children(self.conclusion)[0])

    def text(self, node: Node) -> str:
        return quantity_text(node, spec_of(self.model).declared)


def is_equation(condition: Node) -> bool:
    """Whether a condition is an equation between real numbers, and not a count of equilibria."""
    return getattr(condition, "operator", "") == "==" and "count" not in quantities_in(condition)


def for_all_values(
    printed: Model, fixed: Collection[str], given: Iterable[Node]
) -> tuple[Model, tuple[str, ...], tuple[Node, ...]]:
    """The model ready to be varied, the parameters that vary, and the conditions on them.

    Derived parameters follow, and so does one that a condition such as ``b == mu`` gives. The
    period and the parameters in `fixed` keep their values. A derived parameter that is positive, as
    r = b - m may be, has to stay so.
    """
    model = _with_totals_tied(in_general_position(printed))
    period = spec_of(model).period
    held, conditions = {*fixed, *(tree.names(period) if period else ())}, []
    for condition in given:
        sides = children(condition) if is_equation(condition) else ()
        for side, other in itertools.permutations(sides, 2):
            name, spec = to_text(side), spec_of(model)
            is_free = name in spec.parameters and name not in held and name not in spec.derived
            if is_free and not quantities_in(other) and {*tree.names(other)} <= {*spec.parameters}:
                with contextlib.suppress(ModelError):
                    model = with_nodes(model, {name: other})
                    held.add(name)
                    break
        else:
            conditions.append(condition)
    for name, node in spec_of(model).derived.items():
        signs = {sign for x in tree.walk(node) if isinstance(x, Sum) for sign, _ in x.terms}
        if -1 in signs and model.parameters[name] > 0:
            conditions.append(Compare(">", Name(name), ZERO))
    free = tuple(x for x in model.parameters if x not in held and x not in spec_of(model).derived)
    return model, free, tuple(conditions)


def _with_totals_tied(model: Model) -> Model:
    """The model with initial values that follow a parameter N, where N stands for their total."""
    with contextlib.suppress(ModelError, SolverError):
        for name, group in named_totals(structure_of(model)).items() if model.infected else ():
            members = [spec_of(model).system.states[i] for i in group.members]
            starts = [spec_of(model).compartments[x].value for x in members]
            whole = tree.total(map(tree.product, map(tree.number, group.weights), starts))
            share = f"*{to_text(Name(name))}/({to_text(whole)})"
            pairs = zip(members, starts, strict=True)
            model = model.with_initial({x: f"({to_text(y)}){share}" for x, y in pairs})
    return model
