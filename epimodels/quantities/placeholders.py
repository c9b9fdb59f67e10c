"""Values that only stand in, as `new` writes them, and what can be judged in spite of them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable

import numpy as np

from ..core.errors import ModelError, Notice, SolverError, listed
from ..core.expressions.tree import Call, Compare, Name, Node, number
from ..core.model import Model, ode_of, spec_of, with_values
from ..core.model.quantities import calls_in
from ..core.model.statements import is_call, is_condition
from ..core.structure.structure import structure_of
from ..core.structure.totals import named_totals
from .checked import CheckedEvaluator

_MOST_NAMED = 12
_MOST_SINGLY = 40
_UNMOVED = 1e-7  # A margin between the error of a quantity, and the effect of a tenfold change.


def placeholders(model: Model) -> list[str]:
    """The parameters, and then the compartments, whose values are placeholders."""
    entries = {**spec_of(model).parameters, **spec_of(model).compartments}
    return [name for name, entry in entries.items() if entry.is_placeholder]


def _some(model: Model, names: list[str]) -> str:
    shown = [f"{x}(0)" if x in model.compartments else x for x in names[:_MOST_NAMED]]
    return listed([*shown, f"{len(names) - len(shown)} more"] if names[_MOST_NAMED:] else shown)


_REMEDY = 'Give the paper\'s values, and change or remove their origin = "placeholder".'


def placeholder_warning(model: Model) -> list[Notice]:
    left = placeholders(model)
    message = (
        f"these values are placeholders: {_some(model, left)}. Formulas and theorems can be judged "
        f"without them, but R0, the equilibria and stated numbers cannot. {_REMEDY}"
    )
    return [Notice("placeholder-value", message)] if left else []


def require_real_values(model: Model, names: list[str]) -> None:
    """Refuse to judge what rests on these placeholders."""
    if names:
        raise SolverError(f"it rests on placeholders: {_some(model, names)}. {_REMEDY}")


def _with(model: Model, values: dict[str, float]) -> Model:
    starts = {x: values.pop(x) for x in [*values] if x in model.compartments}
    return with_values(model, values).with_initial(starts)


def in_general_position(model: Model) -> Model:
    """The model with unequal values below 1/2 for its placeholder parameters.

    At 1, a share such as 1 - p would vanish. A placeholder N that divides the new infections of a
    population gets that population's total instead.
    """
    left = [x for x in placeholders(model) if x in model.parameters]
    if not left:
        return model
    values = np.random.default_rng(0).permutation(np.linspace(0.11, 0.45, len(left)))
    model = with_values(model, {x: float(f"{v:.3g}") for x, v in zip(left, values, strict=True)})
    with contextlib.suppress(ModelError, SolverError):
        for group in (x for x in structure_of(model).populations if x.closed):
            for name in (x for x in left if x not in named_totals(structure_of(model))):
                tried = with_values(model, {name: group.total(ode_of(model).y0)})
                found = named_totals(structure_of(tried)).get(name)
                if found is not None and found.members == group.members:
                    model = tried
                    break
    return model


def resting_on(model: Model, nodes: Iterable[Node], among: list[str]) -> list[str]:
    """Those of the placeholders `among` on which the value of some trees depends.

    They are moved to see, since R0 need not depend on the initial values, nor an elasticity on any.
    """
    if not among:
        return []
    parts = [part for node in nodes for part in _numbers_in(node, model)]

    def outcome(values: dict[str, float]) -> list[float]:
        return [*map(CheckedEvaluator(_with(model, dict(values))).of, parts)]

    def differ(a: dict[str, float], b: dict[str, float]) -> bool:
        try:
            return not np.allclose(outcome(a), outcome(b), rtol=_UNMOVED, atol=0)
        except (ModelError, SolverError):
            return True

    random = np.random.default_rng(0)
    first, *others = (
        dict(zip(among, (10 ** random.uniform(-reach, 0, len(among))).tolist(), strict=True))
        for reach in (1, 1, 2, 3, 3)
    )
    if not any(differ(first, other) for other in others):
        return []
    if len(among) > _MOST_SINGLY or differ(first, first):
        return among
    return [x for x in among if differ(first, first | {x: 0.63 * first[x]})] or among


def _numbers_in(node: Node, model: Model) -> list[Node]:
    """Numbers that change whenever the tree may: a truth value or a count changes too seldom."""
    if isinstance(node, Compare):
        return [*_numbers_in(node.left, model), *_numbers_in(node.right, model)]
    if is_condition(node) or any(is_call(x, "count") or is_condition(x) for x in calls_in(node)):
        return [*map(Name, model.parameters), *_totals(model)]
    return [node]


def _totals(model: Model) -> list[Node]:
    """The initial value of each compartment that belongs to a conserved total."""
    structure, states = structure_of(model), spec_of(model).system.states
    held = structure.held_groups
    return [Call("at", (Name(states[i]), number(0))) for group in held for i in group.members]
