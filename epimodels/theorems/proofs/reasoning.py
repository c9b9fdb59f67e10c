"""A theorem's model and conditions in SymPy, and the questions that every proof asks of them.

That the conditions imply e > 0 is shown by contradiction: together with -e ≥ 0, they leave `signs`
an empty domain in each of the cases of `radicals`. A condition that has no formula is dropped,
which only leaves more to prove.

An equilibrium needs no closed form. It is given by a face, which says the compartments that are 0,
a positive symbol for each of the others, and its equations as further conditions. For
I' = β (1 - I) I - γ I, the face with no zeros has I* > 0 and β (1 - I*) = γ, from which β > γ.

Some things are found at the samples, in floating point, and then used for all values:

- the formulas of the disease-free state, which have to agree with the numbers at every sample.
  That they stay positive, and that nobody who is absent can invade, become `provisos`;
- the weights of the conserved totals, though that each total is constant is then shown exactly;
- which terms are new infections, and which compartments only count.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Matrix, Symbol
from sympy.polys.rings import PolyElement

from ...core.errors import SolverError
from ...core.expressions.symbolic import TIME
from ...core.expressions.tree import ONE, Call, Compare, Name, Node, to_text
from ...core.model import Model, spec_of
from ...core.model.algebra import Algebra
from ...core.model.kinds import Kind, kind_of
from ...core.model.quantities import replace_quantities
from ...core.model.statements import is_call
from ...core.reproduction.closed_form import (
    closed_form,
    gives_state,
    nearest_fraction,
    weighted_total,
)
from ...core.reproduction.settling import starting_point
from ...core.structure.inflows import with_inflows
from ...equilibrium import selection
from ...equilibrium.search import EquilibriumProblem
from ...quantities.base import excess_of
from ...quantities.formulas import symbolic_value
from ...rational import Quotient, parts_by
from ..statement import Theorem
from ..tolerances import ROUNDING
from .radicals import Case, cases
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain, Signs, Unprovable, Variables

State = Mapping[Symbol, Expr]
"""What stands for each compartment's symbol."""
Powers = tuple[int, ...]
"""The exponents of a product of compartments."""

_SEEDS = 3
_MOST_COMPARTMENTS = 16
_AGREEMENT = 1e-7  # of a formula with the disease-free state; a margin above that state's error
_OPPOSITES = {">": [(-1, ">=")], ">=": [(-1, ">")], "==": [(1, ">"), (-1, ">")]}


def jacobian_of(functions: Sequence[Expr], symbols: Sequence[Symbol]) -> Matrix:
    """Unlike SymPy's own, it may have no rows or no columns."""
    return Matrix(len(functions), len(symbols), [f.diff(x) for f in functions for x in symbols])


def label_of(call: Call) -> str | None:
    """The equilibrium at which a quantity reads a value. That of ``endemic(X)`` is "endemic()"."""
    if call.function == "equilibrium":
        return to_text(call.arguments[0])
    return "endemic()" if call.function == "endemic" else None


class Reasoner:
    """What follows from a theorem's conditions.

    Args:
        theorem: The theorem.
        samples: Models that meet its conditions. The last is taken to be in general position.
    """

    def __init__(self, theorem: Theorem, samples: Sequence[Model]) -> None:
        self.theorem, self.samples, self.model = theorem, samples, samples[-1]
        self.spec = spec_of(self.model)
        self.known = {name: self.model.symbols[name] for name in theorem.free}
        self.symbols = {name: self.model.symbols[name] for name in self.spec.compartments}
        self.stars = {x: sympy.Dummy(f"{name}*", positive=True) for name, x in self.symbols.items()}
        """For each compartment, a symbol for its positive value at an equilibrium."""
        self.time = sympy.Dummy("t", nonnegative=True)
        self.algebra = Algebra(self.spec, self.known | self.symbols, TIME)
        self.provisos: dict[Expr, str] = {}
        """What is positive while the disease-free state keeps its formulas, with that in words."""
        self._domains: dict[tuple[Case, int], Domain] = {}

    @functools.cached_property
    def variables(self) -> Variables:
        symbols = [*self.known.values(), *self.symbols.values(), *self.stars.values(), self.time]
        if len(symbols) > 150:
            raise Unprovable
        return Variables(symbols)

    @functools.cached_property
    def rates(self) -> dict[Symbol, Expr]:
        """The right-hand side for each compartment's symbol."""
        equations = self.spec.system.equations.items()
        return {self.symbols[x]: self.algebra(y).xreplace({TIME: self.time}) for x, y in equations}

    @functools.cached_property
    def kept(self) -> list[Symbol]:
        """The compartments without the counters."""
        if kind_of(self.model) is not Kind.AUTONOMOUS or len(self.symbols) > _MOST_COMPARTMENTS:
            raise Unprovable
        return [self.symbols[name] for name in EquilibriumProblem(self.model).names]

    @functools.cached_property
    def infected(self) -> list[Symbol]:
        return [self.symbols[name] for name in self.model.infected]

    @functools.cached_property
    def totals(self) -> list[Expr]:
        """For each conserved total, its difference from its initial value."""
        laws, entries = EquilibriumProblem(self.model).laws, self.spec.compartments
        offsets = [x - self.algebra(entries[x.name].value) for x in self.kept] if len(laws) else []
        found = [weighted_total(law, offsets, nearest_fraction) for law in laws]
        on_all = sympy.solve(found, self.kept, dict=True)[0] if found else {}
        if any(self.variables(self.rate_of(total).xreplace(on_all)) for total in found):
            raise Unprovable
        return found

    def rate_of(self, function: Expr) -> Expr:
        """How fast a function of the compartments changes along a run."""
        return sympy.Add(*(function.diff(x) * y for x, y in self.rates.items() if function.has(x)))

    @functools.cached_property
    def disease_free(self) -> State:
        """The disease-free state, if its formulas are right at every sample."""
        formulas = closed_form(self.model).state
        is_right = (gives_state(formulas or {}, x, _AGREEMENT, ROUNDING) for x in self.samples)
        if formulas is None or not all(is_right):
            raise Unprovable
        found = {}
        for name, formula in formulas.items():
            value = formula.xreplace({x: self.algebra[x.name] for x in formula.free_symbols})
            found[self.symbols[name]] = value
            if value != 0 and not value.is_positive:
                self.provisos[value] = f"has {name} positive"
        # Whoever is there at first, as a predator may be, is absent only while it cannot invade.
        start, free = starting_point(self.model)
        symbols = list(self.symbols.values())
        absent = [symbols[i] for i in free if start[i] > 0 and found.get(symbols[i]) == 0]
        losses = -jacobian_of([self.rates[x] for x in absent], absent)
        for size, x in enumerate(absent, 1):
            minor = losses[:size, :size].xreplace(found).det(method="berkowitz")
            if minor != 0 and not minor.is_positive:
                self.provisos[minor] = f"cannot be invaded by {x.name}"
        return found

    def constant(self, node: Node, states: Mapping[str, State] | None = None) -> Expr:
        """A tree in SymPy. `states` has the equilibrium for each name that it may ask about."""
        meanings: dict[str, Expr] = {**self.known, **self.symbols}

        def with_a_name(call: Call) -> Node:
            if states and (label := label_of(call)) and label in states:
                value = self.constant(call.arguments[-1], states).xreplace(states[label])
            else:
                if not self.theorem.is_bare_formula:
                    self.disease_free  # noqa: B018
                try:
                    value = symbolic_value(self.model, call, self.known)
                except SolverError:
                    raise Unprovable from None
            meanings[to_text(call)] = value
            return Name(to_text(call))

        renamed = replace_quantities(with_inflows(self.model, node), with_a_name)
        return Algebra(self.spec, meanings, 0)(renamed)

    def constraint(self, comparison: Node, states: Mapping[str, State] | None = None) -> Constraint:
        if not isinstance(comparison, Compare):
            raise Unprovable
        relation = comparison.operator.replace("<", ">")
        return Constraint(self.constant(excess_of(comparison), states), relation)

    @functools.cached_property
    def given(self) -> tuple[Constraint, ...]:
        """The theorem's conditions, without those that have no formula."""
        found = []
        for condition in self.theorem.given:
            with contextlib.suppress(Unprovable):
                constraint = self.constraint(condition)
                cases([constraint])
                found.append(constraint)
        return tuple(found)

    @property
    def conditions(self) -> list[Constraint]:
        """Those that are `given`, and that the disease-free state exists, if it has been used."""
        return [*self.given, *(Constraint(x, ">") for x in self.provisos)]

    def threshold_side(self) -> str | None:
        """How a condition compares R0, or a type-reproduction number, with 1: "<", "<=" or ">"."""
        for condition in (x for x in self.theorem.given if isinstance(x, Compare)):
            flipped = condition.operator.translate(str.maketrans("<>", "><"))
            left, right = condition.left, condition.right
            for a, operator, b in ((left, condition.operator, right), (right, flipped, left)):
                if is_call(a, "R0", "type_R") and b == ONE and operator in ("<", "<=", ">"):
                    return operator
        return None

    def always(self, test: Callable[[Domain], bool], assumed: Iterable[Constraint] = ()) -> bool:
        """Whether `test` succeeds in each case that the conditions and `assumed` allow."""
        options = cases([*self.conditions, *assumed])

        def succeeds(case: Case, seed: int) -> bool:
            if (case, seed) not in self._domains:
                self._domains[case, seed] = Domain(self.variables).assuming(case, seed)
            return self._domains[case, seed].is_empty or test(self._domains[case, seed])

        return all(any(succeeds(case, seed) for seed in range(_SEEDS)) for case in options)

    def shows(self, expression: Expr, relation: str, assumed: Iterable[Constraint] = ()) -> bool:
        """Whether an expression is always ``> 0``, ``>= 0`` or ``== 0``: its opposite cannot be."""
        opposites = [Constraint(sign * expression, x) for sign, x in _OPPOSITES[relation]]
        others = [case for opposite in opposites for case in cases([opposite])]
        return self.always(lambda domain: all(map(domain.excludes, others)), assumed)

    def on_face(self, zero: Iterable[Symbol]) -> tuple[State, list[Constraint]]:
        """An equilibrium in which just these compartments are 0, and its equations."""
        state = {x: self.stars[x] for x in self.kept} | dict.fromkeys(zero, sympy.S.Zero)
        equations = [*(self.rates[x] for x in self.kept), *self.totals]
        return state, [Constraint(x.xreplace(state), "==") for x in equations]

    def faces(self, label: str) -> list[list[Symbol]]:
        """The sets of compartments that can be the zeros of a named equilibrium."""
        if (pattern := self.spec.equilibria.get(label)) is not None:
            return [[x for x in self.kept if x.name in pattern.zero]]
        if len(self.kept) > 12:
            raise Unprovable
        wanted, sizes = label.startswith("endemic"), range(len(self.kept) + 1)
        subsets = (x for n in sizes for x in itertools.combinations(self.kept, n))
        chosen = [list(x) for x in subsets if (not {*self.infected} <= {*x}) == wanted]
        tables = functools.cache(self._signs_of_terms)

        def is_possible(zero: list[Symbol]) -> bool:
            if self.always(lambda domain: self._rules_out(tables(domain), zero)):
                return False
            return not any(x.expression.has(sympy.nan, sympy.zoo) for x in self.on_face(zero)[1])

        return list(filter(is_possible, chosen))

    def _signs_of_terms(self, domain: Domain) -> list[dict[Powers, Signs]]:
        """The `coefficient_signs` of each equation's numerator, if it is a polynomial."""
        tops = [domain(x).top for x in (*(self.rates[x] for x in self.kept), *self.totals)]
        opaque = [i for i, x in self.variables.opaque.items() if x.has(*self.kept)]
        rational = (x for x in tops if not any(x.degree(i) > 0 for i in opaque))
        return [self.coefficient_signs(domain, top) for top in rational]

    def _rules_out(self, tables: list[dict[Powers, Signs]], zero: list[Symbol]) -> bool:
        """Whether the terms that are left in some equation all have one sign."""
        places = [self.kept.index(x) for x in zero]
        for table in tables:
            left = [x for powers, x in table.items() if not any(powers[i] for i in places)]
            if any(x in left and all(y <= x | NOUGHT for y in left) for x in (POSITIVE, NEGATIVE)):
                return True
        return False

    def is_disease_free(self, label: str) -> bool:
        return selection.is_standard(self.model, label, "disease_free")

    def coefficient_signs(self, domain: Domain, polynomial: PolyElement) -> dict[Powers, Signs]:
        """The signs of a polynomial's coefficient for each product of `kept` compartments."""
        places = [self.variables.index[x] for x in self.kept]
        ones = [(domain.ring.gens[i], 1) for i in places]
        parts = parts_by(polynomial, lambda powers: tuple(powers[i] for i in places))
        return {powers: domain.signs(Quotient(x.subs(ones))) for powers, x in parts.items()}
