"""Claims about a rate of change, such as that two equations add up to a third."""

from __future__ import annotations

import contextlib
from collections.abc import Collection

import numpy as np
import sympy
from sympy import Expr

from ..core.budget import OverBudget, within_budget
from ..core.errors import ModelError, SolverError, listed
from ..core.expressions.symbolic import TIME, exact, from_sympy
from ..core.expressions.tree import Node, add, summands, to_text
from ..core.model import Model, spec_of
from ..core.model.algebra import Algebra
from ..core.structure.structure import structure_of
from ..core.structure.totals import named_totals
from .findings import Attempt

_POINTS = 200
_LONGEST = 200  # characters of a difference that is worth showing
_STEADY, _ZERO = 1e6, 1e-100
"""A difference is real if it is so many times its change from 30 digits to 60, and above the
second, which is a margin far below any rate of a model."""


def compare_rate(model: Model, of: Node, formula: Node, fixed: Collection[str]) -> Attempt:
    """Compare the derivative of an expression along the model's solutions with a formula.

    They have to agree at all positive states and parameter values. The parameters in `fixed` keep
    their values, and derived ones follow the others. If they agree only while the conserved totals
    have their initial values, that is enough, since no solution leaves those.

    A formula that fails comes back with the terms that it lacks, where those are short.
    """
    spec = spec_of(model)
    free = {x: s for x, s in model.symbols.items() if x not in fixed and x not in spec.derived}
    algebra = Algebra(spec, free)
    expression = algebra(of)
    rate = expression.diff(TIME) + sum(
        expression.diff(free[x]) * algebra(node)
        for x, node in spec.system.equations.items()
        if expression.has(free[x])
    )
    gap = _simplified(rate - algebra(formula))
    found = _vanishes(gap, formula, model)
    if not found.holds and (totals := _conserved(model, algebra, gap)):
        on_totals = _vanishes(_simplified(gap.subs(totals)), formula, model)
        if on_totals.holds:
            remark = "That is with the conserved totals at their initial values."
            return on_totals._replace(reason=f"{on_totals.reason} {remark}")
    return found


def _simplified(expression: Expr) -> Expr:
    with contextlib.suppress(OverBudget, sympy.PolynomialError):
        return within_budget(lambda: sympy.factor(sympy.cancel(sympy.together(expression))), 0.5)
    return expression


def _conserved(model: Model, algebra: Algebra, gap: Expr) -> list[tuple[Expr, Expr]]:
    """For each conserved total, one of its members in terms of the others."""
    structure, spec = structure_of(model), spec_of(model)
    names = {tuple(group.members): name for name, group in named_totals(structure).items()}
    found = []
    for group in [x for x in structure.populations if x.closed] + structure.invariant_totals:
        members = [spec.system.states[i] for i in group.members]
        weights = dict(zip(members, map(exact, group.weights.tolist()), strict=True))
        total = sympy.Add(*(w * algebra(spec.compartments[x].value) for x, w in weights.items()))
        # A parameter N beside initial values that add up to it stands for their total.
        used = {x.name for x in gap.free_symbols} & model.parameters.keys()
        equal = [x for x in sorted(used) if total.is_number and model.parameters[x] == total > 1]
        name = names.get(tuple(group.members), equal[0] if len(equal) == 1 else None)
        last, weight = weights.popitem()
        others = sum(w * algebra[x] for x, w in weights.items())
        found.append((algebra[last], ((algebra[name] if name else total) - others) / weight))
    return found


def _vanishes(gap: Expr, formula: Node, model: Model) -> Attempt:
    """Whether the difference between a rate and its formula is 0 everywhere."""
    if gap == 0:
        return Attempt(True, None, "proof", "Proved by exact algebra.")
    symbols, random = sorted(gap.free_symbols, key=str), np.random.default_rng(0)
    usual, tried = {**model.parameters, **model.compartments}, 0
    for attempt in range(_POINTS):
        reach = 0.3 + 3 * attempt / _POINTS
        values = {
            x: f"{(usual.get(x.name) or 1) * 10 ** random.uniform(-reach, reach):.2g}"
            for x in symbols
        }
        point = {x: sympy.Rational(text) for x, text in values.items()}
        try:
            coarse, fine = (gap.xreplace(point).evalf(digits) for digits in (30, 60))
        except TypeError:  # a comparison of complex numbers
            continue
        if not (fine.is_Number and fine.is_finite):
            continue
        # Rounding changes with the precision, and a real difference does not.
        if abs(fine) > _STEADY * abs(fine - coarse) and abs(fine) > _ZERO:
            return _refutation(gap, formula, fine, values)
        tried += 1
    if tried < _POINTS // 10:
        raise SolverError("the rate or the formula has no real value at most positive states.")
    reason = f"It held at all {tried} states and sets of values tried."
    return Attempt(True, None, "samples", f"{reason} This is a test and not a proof.")


def _refutation(gap: Expr, formula: Node, value: Expr, values: dict[sympy.Symbol, str]) -> Attempt:
    place = listed([f"{x.name} = {float(text):g}" for x, text in values.items()])
    reason = f"The true rate differs from the stated one by {abs(float(value)):.4g}"
    rate = None
    with contextlib.suppress(ModelError, SolverError):
        if len(to_text(excess := from_sympy(gap))) <= _LONGEST:
            rate = add([*summands(formula), *summands(excess)])
    reason += f" at {place}." if values else "."
    return Attempt(False, None, "counter-example", reason, formula=rate)
