"""The disease-free state, F, V, K and the reproduction numbers as formulas.

Each formula is derived within a budget, and is given only if it reproduces the number that was
computed apart from it. It is written as a person would write it: factored, with sums such as (gamma
+ mu) left whole.
"""

from __future__ import annotations

import cmath
import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.utilities.iterables import strongly_connected_components

from ..budget import OverBudget, within_budget
from ..errors import SolverError
from ..expressions.symbolic import TIME, exact, from_sympy, to_sympy
from ..expressions.tree import to_text
from ..model import Model, spec_of
from ..model.algebra import Algebra
from ..model.kinds import Kind, kind_of
from ..structure.structure import structure_of
from ..structure.totals import named_totals
from .disease_free import disease_free
from .settling import Settling

_MOST_ENTRIES = 400  # non-zero derivatives; a formula with more would be unreadable
_MOST_GROUPS = 12


class Formula(NamedTuple):
    """A reproduction number in SymPy and as text, or else its value and why it has no formula."""

    expression: Any
    text: str | None
    note: str | None = None


@functools.lru_cache(maxsize=256)
def closed_form(model: Model) -> ClosedForm:
    """The formulas of `model`, each worked out when it is first asked for and then kept."""
    return ClosedForm(model)


class ClosedForm:
    """The formulas of one model. Each is None, or has a note, where none was found."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @functools.cached_property
    def state(self) -> dict[str, Any] | None:
        """The disease-free state of each compartment but the accumulators."""
        if kind_of(self.model) is Kind.SEASONAL:
            return None
        try:
            return within_budget(lambda: closed_state(self.model), 0.5)
        except OverBudget:
            return None

    @functools.cached_property
    def state_texts(self) -> dict[str, str] | None:
        with contextlib.suppress(SolverError):
            if self.state is not None:
                return {x: to_text(from_sympy(tidy(f, self.model))) for x, f in self.state.items()}
        return None

    @functools.cached_property
    def matrices(self) -> dict[str, Any] | None:
        """F and V. Compartments stand for their disease-free values where those have no formula."""
        model, parts = self.model, structure_of(self.model).linearisation
        if len(parts.F.rows) + len(parts.V.rows) > _MOST_ENTRIES:
            return None
        state = self.state or {}
        known = {**model.symbols, **state, **dict.fromkeys(model.infected, sympy.S.Zero)}

        def build(part: Any) -> Any:
            program, matrix = part.entries, sympy.zeros(*part.shape)
            algebra = Algebra(
                spec_of(model), known, TIME if kind_of(model) is Kind.SEASONAL else 0, program.steps
            )
            for row, column, node in zip(part.rows, part.columns, program.outputs, strict=True):
                matrix[row, column] = _entry(algebra(node))
            return matrix

        try:
            return within_budget(lambda: {"F": build(parts.F), "V": build(parts.V)}, 0.5)
        except (OverBudget, TypeError):  # TypeError: a comparison with 0/0
            return None

    def matrix(self, name: str) -> Any:
        """ "F", "V" or "K" in SymPy, or None if it is over the budget."""
        with contextlib.suppress(OverBudget):
            if self.matrices is not None and name == "K":
                K = within_budget(lambda: self.generation.applyfunc(_factored))
                return K.applyfunc(lambda x: positive_brackets(self.sums.reveal(x), self.model))
            if self.matrices is not None:
                return self.matrices[name].copy()
        return None

    @functools.cached_property
    def sums(self) -> Sums:
        return Sums()

    @functools.cached_property
    def generation(self) -> Any:
        """K, with each sum in F and V hidden behind a symbol, so that it stays whole."""
        assert self.matrices is not None
        F, V = (self.matrices[name].applyfunc(self.sums.hide) for name in "FV")
        K = sympy.zeros(*F.shape)
        for block in irreducible_blocks(V.T):  # K V = F, a block of columns at a time
            inverse = V[block, block].adjugate().applyfunc(_factored) / _factored(
                V[block, block].det()
            )
            solved = (F[:, block] - K * V[:, block]) * inverse
            for position, column in enumerate(block):
                K[:, column] = solved[:, position]
        return K

    def radius(self, rows: Sequence[int], value: float) -> Formula:
        """The type-reproduction number of `rows`, which is R0 if they are all.

        The formula has to give `value` at the model's parameters.
        """
        note = "The formula is over the symbolic budget, so only the number is given."
        if kind_of(self.model) is Kind.SEASONAL:
            note = "A seasonal reproduction number has no closed form."
        elif self.matrices is not None and self.state is None:
            note = "No formula was found for the disease-free state, so only the number is given."
        elif self.matrices is not None:
            with contextlib.suppress(OverBudget, SolverError):
                roots = self._roots(within_budget(lambda: self._reduced(rows)))
                note = "It is a root of a polynomial of degree 3 or more, with no short formula."
                if roots is not None:
                    found = sympy.Max(*roots or [0], evaluate=False)
                    note = "The general formula does not apply at these parameter values."
                    if cmath.isclose(
                        value_of(found, self.model), value, rel_tol=1e-7, abs_tol=1e-14
                    ):
                        return Formula(found, to_text(from_sympy(found)))
        return Formula(sympy.Float(value), None, note)

    def _tidy(self, root: Any) -> Any:
        return tidy(sympy.sympify(root), self.model, self.sums)

    def _reduced(self, rows: Sequence[int]) -> Any:
        """K from `rows` to `rows`, by way of the others."""
        K = self.generation
        entered = [i for i in range(K.rows) if any(entry != 0 for entry in K[i, :])]
        own, others = [i for i in entered if i in rows], [i for i in entered if i not in rows]
        reduced = K[own, own]
        if others:
            reduced += K[own, others] * (sympy.eye(len(others)) - K[others, others]).LUsolve(
                K[others, own]
            )
        return reduced

    def _roots(self, reduced: Any) -> list[Any] | None:
        roots = [self._root(reduced[block, block]) for block in irreducible_blocks(reduced)]
        return None if None in roots else [root for root in roots if root != 0]

    def _root(self, K: Any) -> Any:
        """The dominant eigenvalue of an irreducible block, where it has one of three short forms.

        Which one applies depends on the rank, and that is read from the values at a random point.
        """
        if K.rows > _MOST_GROUPS:
            raise OverBudget
        if K.rows == 1:
            return self._tidy(K[0])
        revealed = K.applyfunc(self.sums.reveal)
        random = np.random.default_rng(0)
        symbols = sorted(revealed.free_symbols, key=str)
        point = {symbol: sympy.Float(random.uniform(0.4, 0.9)) for symbol in symbols}
        sample = np.array(revealed.xreplace(point).evalf(), dtype=complex)
        if not np.isfinite(sample).all():
            return None
        sample /= np.abs(np.linalg.eigvals(sample)).max() or 1
        terms = np.flatnonzero(np.abs(np.poly(sample)[1:]) > 1e-11) + 1
        if len(terms) == 1:  # rank one, or a single cycle of hosts
            length = int(terms[0])
            cycle = self._tidy(within_budget(lambda: (K**length).trace() / length, 0.5))
            return sympy.Pow(cycle, sympy.Rational(1, length), evaluate=length == 1)
        if list(terms) != [1, 2]:
            return None
        trace, pairs = self._tidy(K.trace()), [(i, j) for i in range(K.rows) for j in range(i)]
        if K.rows == 2:
            spread = self._tidy(K[0, 0] - K[1, 1]) ** 2 + self._tidy(4 * K[0, 1] * K[1, 0])
        else:
            minors = sum(K[i, j] * K[j, i] - K[i, i] * K[j, j] for i, j in pairs)
            spread = trace**2 + self._tidy(4 * minors)
        root = sympy.Pow(spread, sympy.S.Half, evaluate=False)
        return sympy.Mul(sympy.S.Half, trace + root, evaluate=False)


def with_a_whole_of_one(formula: Formula, model: Model) -> Formula:
    """The formula without the total of fractions that add up to 1 but for their last digits.

    Initial values such as S = 1 and I = 1e-6 would leave a factor of 1.000001 in it.
    """
    structure = structure_of(model)
    totals = [group.total(structure.ode.y0) for group in structure.populations]
    leftovers = [
        x
        for x in formula.expression.atoms(sympy.Number)
        if formula.text and 0 < abs(x - 1) < 1e-5 and np.isclose(totals, float(x), 1e-12, 0).any()
    ]
    if not leftovers:
        return formula
    expression = formula.expression.xreplace(dict.fromkeys(leftovers, sympy.S.One))
    note = (
        f"The initial values add up to {float(min(leftovers)):.10g}, which the formula takes as 1."
    )
    return Formula(expression, to_text(from_sympy(expression)), note)


def _entry(expression: Any) -> Any:
    """One entry of F or V, with what cancels cancelled."""
    plain = sympy.factor_terms(expression, clear=False)
    if expression.is_polynomial() and not expression.has(sympy.Add):
        return expression
    options = [plain, sympy.factor_terms(sympy.expand_mul(plain))]
    if expression.is_rational_function() and sympy.count_ops(expression) < 120:
        options.append(_factored(expression))
    return min(options, key=sympy.count_ops)


def irreducible_blocks(matrix: Any) -> list[list[int]]:
    """The irreducible blocks, each after those that its rows refer to."""
    indices = list(range(matrix.rows))
    edges = [(i, j) for i in indices for j in indices if matrix[i, j] != 0]
    return [sorted(block) for block in strongly_connected_components((indices, edges))]


def value_of(expression: Any, model: Model) -> complex:
    """`expression` at the model's parameter values; NaN if it has none."""
    values = {
        symbol: sympy.Float(model.parameters[symbol.name]) for symbol in expression.free_symbols
    }
    try:
        return complex(expression.xreplace(values))
    except (TypeError, ZeroDivisionError):
        return complex("nan")


def closed_state(model: Model) -> dict[str, Any] | None:
    """Formulas that give the numerical state, for all compartments but the accumulators.

    A parameter that is 0 in the file must still appear, so the formulas are first derived
    for a model in which it is not.
    """
    structure, state = structure_of(model), disease_free(model).state
    zeros = [
        x for x, value in model.parameters.items() if value == 0 and x not in spec_of(model).derived
    ]
    for variant in [model.with_parameters(dict.fromkeys(zeros, 1e-6))] * bool(zeros) + [model]:
        try:
            formulas = _solve_state(variant)
        except (SolverError, NotImplementedError):
            continue
        if formulas is not None and _gives(
            formulas, model, state[[structure.index[x] for x in formulas]]
        ):
            return formulas
    return None


def _gives(formulas: Mapping[str, Any], model: Model, values: Any) -> bool:
    if any(not set(map(str, x.free_symbols)) <= set(model.parameters) for x in formulas.values()):
        return False
    found = [value_of(formula, model) for formula in formulas.values()]
    return np.allclose(found, values, rtol=1e-8, atol=1e-13 * np.abs(values).max(initial=0))


def _solve_state(model: Model) -> dict[str, Any] | None:
    """Solve the uninfected equations, with their totals, for the numerical state's formulas."""
    spec, structure, symbols = spec_of(model), structure_of(model), dict(model.symbols)
    names, state = spec.system.states, disease_free(model).state
    constants = Algebra(spec, symbols, time=0)
    initial = [constants(entry.value) for entry in spec.compartments.values()]
    start = structure.uninfected_initial_state(initial, exact)
    for name, group in named_totals(structure).items():
        total = sum(
            exact(w) * initial[i] for i, w in zip(group.members, group.weights, strict=True)
        )
        for i in group.members:
            start[i] = sympy.cancel(start[i] / total) * symbols[name]
    for name, node in (spec.disease_free or {}).items():
        start[structure.index[name]] = constants(node)
    settling = Settling.starting(model)
    core = settling.core
    known = {name: start[i] for name, i in structure.index.items() if i not in core}
    known |= {names[i]: sympy.S.Zero for i in core if state[i] == 0}
    system = settling.ode.system
    algebra = Algebra(spec, symbols | known, 0, system.definitions)
    equations = {i: algebra(system.equations[names[i]]) for i in core}
    for law in settling.problem.laws:
        terms = [exact(w) * (algebra[names[i]] - start[i]) for i, w in zip(core, law, strict=True)]
        equations[core[int(np.flatnonzero(law)[0])]] = sum(terms)
    unknowns = [symbols[names[i]] for i in core if state[i] != 0]
    simplified = [_without_trivial_factors(x, unknowns) for x in equations.values()]
    remaining = [equation for equation in simplified if equation.has(*unknowns)]
    wanted = [x for x, i in structure.index.items() if i not in structure.accumulators]
    values = state[[structure.index[name] for name in wanted]]
    options = {"dict": True, "check": False, "simplify": False, "rational": False}
    for solution in sympy.solve(remaining, unknowns, **options) if unknowns else [{}]:
        formulas = {name: sympy.sympify(algebra[name]).xreplace(solution) for name in wanted}
        if _gives(formulas, model, values):
            return formulas
    return None


def _without_trivial_factors(equation: Any, unknowns: list[Any]) -> Any:
    """The numerator, without the factors that would make a positive compartment 0."""
    numerator = sympy.factor_terms(sympy.together(equation).as_numer_denom()[0])
    factors = sympy.Mul.make_args(numerator)
    return sympy.Mul(
        *[x for x in factors if x.as_base_exp()[0] not in unknowns and x.has(*unknowns)]
    )


@functools.lru_cache(maxsize=256)
def _factored(expression: Any) -> Any:
    """Models that differ only in their values have the same formulas to factor."""
    return sympy.factor(expression)


class Sums:
    """Symbols that stand in for sums and functions while SymPy rearranges products."""

    def __init__(self) -> None:
        self.symbols: dict[Any, Any] = {}

    def hide(self, expression: Any) -> Any:
        """The product with a symbol in place of each factor that is a sum or a function."""
        if expression.is_Mul:
            return sympy.Mul(*map(self.hide, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.hide(expression.base) ** expression.exp
        if expression.is_Atom:
            return expression
        if expression.could_extract_minus_sign():
            return -self.hide(-expression)
        return self.symbols.setdefault(expression, sympy.Symbol(f"#{len(self.symbols)}"))

    def reveal(self, expression: Any) -> Any:
        return expression.xreplace({symbol: part for part, symbol in self.symbols.items()})


def tidy(expression: Any, model: Model, sums: Sums | None = None) -> Any:
    """The shortest of a few equal forms, with every bracket positive at the model's values."""
    sums = sums or Sums()
    forms = [sums.reveal(expression)]
    with contextlib.suppress(OverBudget):
        forms.append(sums.reveal(within_budget(lambda: sympy.factor_terms(expression), 0.25)))
        if len(expression.free_symbols) <= 30:
            forms.append(sums.reveal(within_budget(lambda: _factored(expression), 0.25)))
        if forms[-1].is_rational_function() and sympy.count_ops(forms[-1]) <= 60:
            forms.append(within_budget(lambda: _factored(forms[-1]), 0.25))
    derived = [x for x in forms[-1].free_symbols if x.name in spec_of(model).derived]
    for symbol in sorted(derived, key=str):  # (b - m)/r is 1 if r is given as b - m
        meaning = to_sympy(spec_of(model).derived[symbol.name], model.symbols)
        # SymPy takes every parameter to be positive, and may choose another branch of an ifelse.
        if cmath.isclose(value_of(meaning, model), model.parameters[symbol.name], rel_tol=1e-9):
            forms.insert(0, forms[-1].xreplace({symbol: meaning}))
    return min((positive_brackets(form, model) for form in reversed(forms)), key=sympy.count_ops)


def positive_brackets(expression: Any, model: Model) -> Any:
    """``-a*(p - 1)`` becomes ``a*(1 - p)``."""
    if expression.is_Add:
        return sympy.Add(*(positive_brackets(term, model) for term in expression.args))
    if not (expression.is_Mul or expression.is_Pow):
        return expression
    sign, factors = 1, []
    for factor in sympy.Mul.make_args(expression):
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer:
            if value_of(base, model).real < 0:
                base, sign = -base, sign * (-1) ** exponent
            factor = positive_brackets(base, model) ** exponent
        factors.append(factor)
    return sympy.Mul(sign, *factors)
