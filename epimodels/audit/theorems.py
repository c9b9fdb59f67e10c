"""Statements that have to hold for all positive parameter values: that a formula equals a quantity.

Samples come first, since one counter-example settles it. If they all agree, SymPy tries to prove
the identity. The result says which of the two it rests on.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..analysis.quantities import Quantities, symbolic_value
from ..errors import ModelError, SolverError
from ..expressions.symbolic import exact
from ..expressions.tree import Node, names
from ..model import Model, ode_of, spec_of
from ..model.schema import quantities_in
from ..model.structure import structure_of
from ..model.totals import named_totals
from ..reproduction.disease_free import disease_free
from ..reproduction.periodic import is_seasonal
from ..runtime import OverBudget, within_budget

_TRIES = 60
_ENOUGH = 24
_ENOUGH_IF_SLOW = 10
_FEWEST = 4
_QUICK = ("R0", "type_R", "disease_free")


class Outcome(NamedTuple):
    holds: bool
    method: str
    reason: str


def compare_formula(model: Model, quantity: Node, formula: Node, fixed: frozenset[str]) -> Outcome:
    """Whether `formula` equals `quantity` for all positive parameter values, and how we know.

    The parameters in `fixed` keep their values, and those that are derived from others follow.
    """
    asked = quantities_in(quantity, formula)
    slow = not asked <= {*_QUICK} or is_seasonal(model)
    tolerance = 1e-5 if slow else 1e-8
    here = Quantities(model)
    if not _close(here.of(quantity), given := here.of(formula), tolerance):
        return Outcome(False, "calculation", f"At the file's values the formula gives {given:.6g}.")
    agreed = 0
    for sample in _samples(model, fixed):
        there = Quantities(sample)
        try:
            if asked and not _same_regime(model, sample):
                continue
            computed, given = there.of(quantity), there.of(formula)
        except (ModelError, SolverError):
            continue
        if not _close(computed, given, tolerance):
            changed = [x for x in sample.parameters if sample.parameters[x] != model.parameters[x]]
            values = ", ".join(f"{name} = {sample.parameters[name]:.3g}" for name in changed)
            reason = (
                f"It holds at the file's values, but gives {given:.6g} in place of "
                f"{computed:.6g} at {values}."
            )
            return Outcome(False, "counter-example", reason)
        if (agreed := agreed + 1) == (_ENOUGH_IF_SLOW if slow else _ENOUGH):
            break
    if not slow and _proves(model, quantity, formula, fixed):
        return Outcome(True, "proof", "")
    if agreed < _FEWEST:
        raise SolverError(
            "the formula holds at the file's values, but could not be tested at others."
        )
    return Outcome(True, "samples", f"It agrees at {agreed} random sets of parameter values.")


def _close(a: float, b: float, tolerance: float) -> bool:
    return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-14 * (a == 0 or b == 0))


def _samples(model: Model, fixed: frozenset[str]) -> Iterator[Model]:
    for index in range(_TRIES):
        with contextlib.suppress(ModelError):
            yield _sample(model, fixed, index)


@functools.lru_cache(maxsize=2 * _TRIES)
def _sample(model: Model, fixed: frozenset[str], index: int) -> Model:
    """In turn near the file's values, far from them, and very far. Fractions stay below 1."""
    random, reach = np.random.default_rng(index), (1.3, 4.0, 30.0)[index % 3]
    spec = spec_of(model)
    timing = names(spec.period) if spec.period else []
    values = {}
    for name, value in model.parameters.items():
        if name not in fixed and name not in spec.derived and name not in timing:
            value = (value or 0.05) * reach ** random.uniform(-1, 1)
            is_fraction = model.ranges.get(name, (0, 0))[1] == 1
            values[name] = float(f"{random.random() if is_fraction and value > 1 else value:.3g}")
    sample = model.with_parameters(values)
    for name, group in named_totals(structure_of(model)).items() if model.infected else ():
        sizes = np.take(ode_of(sample).y0, group.members)
        sizes *= sample.parameters[name] / (group.weights @ sizes)
        members = [spec.system.states[i] for i in group.members]
        sample = sample.with_initial(dict(zip(members, sizes.tolist(), strict=True)))
    return sample


def _same_regime(model: Model, sample: Model) -> bool:
    """Whether the sample still is the model: no share above 1, and no population gone."""
    if structure_of(sample).flows != structure_of(model).flows or min(ode_of(sample).y0) < min(
        0, *ode_of(model).y0
    ):
        return False
    try:
        present = disease_free(model).state > 0
    except (ModelError, SolverError):
        return True
    return bool((disease_free(sample).state[present] > 0).all())


def _proves(model: Model, quantity: Node, formula: Node, fixed: frozenset[str]) -> bool:
    """Whether SymPy reduces the difference of the two, or of their squares, to 0."""
    spec = spec_of(model)
    known = {x: symbol for x, symbol in model.symbols.items() if x not in spec.derived}
    known |= {x: exact(model.parameters[x]) for x in fixed if x not in spec.derived}
    try:
        a, b = (symbolic_value(model, node, known) for node in (quantity, formula))
        # The samples have shown that the signs agree, so equal squares will do.
        return within_budget(lambda: _is_zero(a - b) or _is_zero(a**2 - b**2), 0.25)
    except (OverBudget, SolverError):
        return False


def _is_zero(expression: Any) -> bool:
    return bool(sympy.expand(sympy.together(expression).as_numer_denom()[0]) == 0)
