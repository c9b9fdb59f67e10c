"""Proofs about equilibria: what holds at them, how many there are, and whether they are stable.

References:
    Van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission. Mathematical Biosciences 180, 29–48.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import sympy
from sympy.utilities.iterables import strongly_connected_components

from ...core.expressions.tree import (
    COMPARISONS,
    ZERO,
    Call,
    Compare,
    Node,
    evaluate,
    names,
    to_text,
    walk,
)
from ...core.model.quantities import quantities_in
from ...core.structure.structure import structure_of
from ...equilibrium.rational import Minors, Quotient, add_up
from .reasoning import Reasoner, State
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain, Unprovable

_LARGEST_BLOCK = 7


def equilibria_named(
    reasoner: Reasoner, label: str, zeros: Sequence[bool] | None = None
) -> list[tuple[State, list[Constraint]]]:
    """Each kind of equilibrium that a name can stand for, with the equations that it meets."""
    if reasoner.is_disease_free(label):
        return [(reasoner.disease_free, [])]
    if label == "endemic()" and zeros is not None:
        symbols = reasoner.symbols.values()
        return [reasoner.on_face(x for x, is_zero in zip(symbols, zeros, strict=True) if is_zero)]
    return [reasoner.on_face(zero) for zero in reasoner.faces(label)]


def labels_in(reasoner: Reasoner, *nodes: Node) -> set[str]:
    """The equilibria with infection at which some trees read a value."""
    calls = [x for x in walk(*nodes) if isinstance(x, Call)]
    found = {to_text(x.arguments[0]) for x in calls if x.function == "equilibrium"}
    found |= {"endemic()" for x in calls if x.function == "endemic"}
    return {label for label in found if not reasoner.is_disease_free(label)}


def prove_comparison(reasoner: Reasoner, zeros: Sequence[bool] | None) -> str | None:
    """A comparison or a formula, with the equations of the equilibrium that it speaks of."""
    conclusion = reasoner.theorem.conclusion
    labels = labels_in(reasoner, conclusion)
    if len(labels) > 1:
        return None
    if not labels:
        expression, relation = reasoner.constraint(conclusion)
        if relation == "==" and _is_identity(reasoner, expression):
            return "exact algebra"
        return "the signs of its terms" if reasoner.shows(expression, relation) else None
    (label,) = labels
    for state, equations in equilibria_named(reasoner, label, zeros):
        if not reasoner.shows(*reasoner.constraint(conclusion, {label: state}), equations):
            return None
    return "exact elimination in the equations of the equilibrium"


def _is_identity(reasoner: Reasoner, difference: Any) -> bool:
    """Whether the two sides are equal as they stand, without any of the conditions."""

    def is_zero(expression: Any) -> bool:
        return bool(sympy.expand(sympy.together(expression).as_numer_denom()[0]) == 0)

    conclusion = reasoner.theorem.conclusion
    assert isinstance(conclusion, Compare)
    a, b = (reasoner.constant(side) for side in (conclusion.left, conclusion.right))
    return is_zero(difference) or (
        is_zero(a**2 - b**2) and all(reasoner.shows(x, ">=") for x in (a, b))
    )


def prove_count(reasoner: Reasoner) -> str | None:
    """A comparison of the number of equilibria with a constant."""
    conclusion = reasoner.theorem.conclusion
    assert isinstance(conclusion, Compare)
    sides = [conclusion.left, conclusion.right]
    counts = [x for x in sides if isinstance(x, Call) and x.function == "count"]
    others = [x for x in sides if x not in counts]
    if len(counts) != 1 or quantities_in(*others) or names(*others):
        return None
    faces, methods = reasoner.faces(to_text(counts[0].arguments[0])), {"exact elimination": None}

    def fits(count: int) -> bool:
        values = [count if x in counts else evaluate(x, {}) for x in sides]
        return bool(COMPARISONS[conclusion.operator](*values))

    def is_right(domain: Domain) -> bool:
        totals = {0}
        for zero in faces:
            possible = _possible_counts(reasoner, domain, zero, methods)
            totals = {a + b for a in totals for b in possible}
        return bool(totals) and all(map(fits, totals))

    return " and ".join(methods) if reasoner.always(is_right) else None


def _possible_counts(
    reasoner: Reasoner, domain: Domain, zero: list[Any], methods: dict[str, None]
) -> set[int]:
    """The numbers of equilibria that one face can hold; none if that cannot be told."""
    _, equations = reasoner.on_face(zero)
    variables = reasoner.variables
    unknowns = {variables.index[reasoner.stars[x]] for x in reasoner.kept if x not in zero}
    for equation in equations:
        variables(equation.expression)
    is_rational = not any(x.has(*reasoner.stars.values()) for x in variables.opaque.values())
    found: set[int] = set()
    for seed in range(4):
        if domain.assuming(equations, seed).is_empty:
            return {0}
        solved = domain.assuming(equations, seed, only=unknowns)
        left = unknowns - {change.among[0] for change in solved.changes[len(domain.changes) :]}
        rest = [x for x, _ in solved.left if (x, _) not in domain.left]
        if is_rational and not left and not rest:
            return {1}
        if is_rational and len(left) == len(rest) == 1:
            methods["Descartes' rule of signs"] = None
            possible = _descartes(solved, rest[0], *left)
            found = found & possible if found and possible else found or possible
            if len(found) == 1:
                break
    return found


def _descartes(domain: Domain, polynomial: Any, index: int) -> set[int]:
    """The numbers of distinct positive roots that the signs of the coefficients allow."""
    coefficients = [polynomial.coeff_wrt(index, n) for n in range(polynomial.degree(index) + 1)]
    found: set[int] = set()
    if len(coefficients) > 8:
        return found
    for pattern in itertools.product(*(domain.signs(Quotient(x)) for x in coefficients)):
        signs = [sign for sign in pattern if sign]
        if not signs:
            return set()
        changes = sum(a != b for a, b in itertools.pairwise(signs))
        found |= {*range(changes % 2, changes + 1)}
    return found


def restricted_jacobian(
    reasoner: Reasoner, among: Sequence[Any], rates: State
) -> tuple[list[Any], Any]:
    """The compartments that conserved totals leave free, and their Jacobian. Infected ones stay."""
    order = sorted(among, key=lambda x: x in reasoner.infected)
    totals = [total for total in reasoner.totals if total.has(*among)]
    laws, pivots = sympy.Matrix(
        len(totals), len(order), [t.diff(x) for t in totals for x in order]
    ).rref()
    free = [x for i, x in enumerate(order) if i not in pivots]

    def slope(rate: Any, x: Any) -> Any:
        return rate.diff(x) - sum(
            rate.diff(order[i]) * laws[row, order.index(x)] for row, i in enumerate(pivots)
        )

    return free, sympy.Matrix(
        len(free), len(free), [slope(rates[x], y) for x in free for y in free]
    )


def prove_stability(reasoner: Reasoner, label: str, stable: bool) -> str | None:
    """That every equilibrium which fits a name is stable, or that each is unstable."""
    free, jacobian = restricted_jacobian(reasoner, reasoner.kept, reasoner.rates)
    methods = ["the Routh–Hurwitz criterion, with the sign of each determinant"]
    for state, equations in equilibria_named(reasoner, label):
        matrix, side = jacobian.xreplace(state), reasoner.threshold_side()
        well = [i for i, x in enumerate(free) if x not in reasoner.infected]
        if (
            reasoner.is_disease_free(label)
            and side == "><"[stable]
            and len(free) - len(well) == len(reasoner.infected)
            and has_threshold(reasoner)
        ):
            if not stable:
                return "van den Driessche and Watmough's theorem, whose conditions on F and V hold"
            matrix = matrix[well, well]
            methods = [
                "van den Driessche and Watmough's theorem, whose conditions on F and V hold"
            ] + ["the Routh–Hurwitz criterion for the uninfected"] * bool(well)
        test = is_hurwitz if stable else _is_unstable
        if not reasoner.always(functools.partial(test, matrix=matrix), equations):
            return None
    return ", and by ".join(methods)


def infection_matrices(reasoner: Reasoner) -> tuple[Any, Any]:
    """F and V at the disease-free state."""
    new = structure_of(reasoner.model).new_infections
    gains = sympy.Matrix([reasoner.algebra(new.get(x.name, ZERO)) for x in reasoner.infected])
    whole = sympy.Matrix([reasoner.rates[x] for x in reasoner.infected])
    F, J = (x.jacobian(reasoner.infected).xreplace(reasoner.disease_free) for x in (gains, whole))
    return F, F - J


def has_threshold(reasoner: Reasoner) -> bool:
    """Whether F has no negative entry and V is a non-singular M-matrix, for all values."""
    F, V = infection_matrices(reasoner)

    def holds(domain: Domain) -> bool:
        is_positive = all(domain.signs(entry) <= POSITIVE | NOUGHT for entry in F)
        return is_positive and is_metzler(domain, entries_of(domain, -V)) and is_hurwitz(domain, -V)

    return reasoner.always(holds)


Rows = list[list[Quotient]]


def entries_of(domain: Domain, matrix: Any) -> Rows:
    return [[domain(entry) for entry in row] for row in matrix.tolist()]


def blocks_of(rows: Rows) -> Iterator[Rows]:
    """The irreducible blocks of a matrix, which share its eigenvalues between them."""
    indices = range(len(rows))
    edges = [(i, j) for i in indices for j in indices if rows[i][j]]
    for block in strongly_connected_components((indices, edges)):
        yield [[rows[i][j] for j in block] for i in block]


def is_metzler(domain: Domain, rows: Rows) -> bool:
    """Whether no entry off the diagonal is negative."""
    others = (x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j)
    return all(domain.signs(entry) <= POSITIVE | NOUGHT for entry in others)


def stability_criteria(domain: Domain, block: Rows) -> Iterator[Quotient]:
    """What is all positive exactly if the block is stable. If one is negative, it is unstable.

    For a Metzler matrix A these are the leading minors of -A. For any other they are those of
    Liénard and Chipart: the coefficients of the characteristic polynomial, and every second Hurwitz
    determinant.
    """
    size, minors = len(block), Minors([[-entry for entry in row] for row in block])
    if is_metzler(domain, block):
        yield from (minors(range(k + 1)) for k in range(size))
        return
    if size > _LARGEST_BLOCK:
        raise Unprovable
    coefficients = [minors(())]
    for k in range(1, size + 1):
        coefficients.append(add_up([*map(minors, itertools.combinations(range(size), k))]))
        yield coefficients[-1]
    zero = Quotient(domain.ring.zero)
    hurwitz = Minors(
        [
            [
                coefficients[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= size else zero
                for j in range(size)
            ]
            for i in range(size)
        ]
    )
    yield from (hurwitz(range(k)) for k in reversed(range(size - 1, 1, -2)))


def is_hurwitz(domain: Domain, matrix: Any) -> bool:
    """Whether every eigenvalue has a negative real part."""
    blocks = blocks_of(entries_of(domain, matrix))
    return all(
        domain.signs(x) == POSITIVE for block in blocks for x in stability_criteria(domain, block)
    )


def _is_unstable(domain: Domain, matrix: Any) -> bool:
    blocks = sorted(blocks_of(entries_of(domain, matrix)), key=len)
    return any(
        domain.signs(x) == NEGATIVE for block in blocks for x in stability_criteria(domain, block)
    )
