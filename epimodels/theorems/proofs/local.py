"""Proofs about equilibria: what holds at them, how many there are, and whether they are stable.

Each is made for every face on which the equilibrium can lie, with its equations as conditions. So
it holds wherever the equilibrium exists. Only a count says that it does.

**Counts.** On one face, the equations are solved for one compartment after another, as long as that
is one-to-one and keeps it positive. If nothing is left, the face holds one equilibrium. If one
polynomial in one compartment is left, Descartes' rule applies: its positive roots, with their
multiplicities, are as many as the changes of sign in its coefficients, or fewer by an even number.
Thus a I² + b I - c, with a and c positive, has just one, whatever the sign of b.

**Stability** is that of the linearisation, with the conserved totals held. The Jacobian is split
into irreducible blocks, and each has to meet the `stability_criteria`. For two rows they say that
the trace is negative and the determinant positive. The endemic state of S' = A - β S I - μ S,
I' = β S I - k I has the trace -(β I* + μ) and the determinant β k I*, and so is stable.

**The disease-free state.** If F has no negative entry and V is a non-singular M-matrix, then F - V
is stable for ρ(F V⁻¹) < 1 and unstable for ρ(F V⁻¹) > 1 (van den Driessche and Watmough).
`has_threshold` shows both hypotheses for all values. The R0, or type-reproduction number, in the
theorem's condition is taken to be that of these matrices, and the Jacobian to be block triangular.
The block of the uninfected then goes to the criteria.

References:
    Van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission. Mathematical Biosciences 180, 29–48.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import sympy
from sympy import Expr, Matrix, Symbol
from sympy.polys.rings import PolyElement
from sympy.utilities.iterables import strongly_connected_components

from ...core.expressions import tree
from ...core.expressions.tree import ZERO, Call, Compare, Node
from ...core.model.quantities import quantities_in
from ...core.structure.structure import structure_of
from ...rational import Minors, Quotient, add_up
from .reasoning import Reasoner, State, jacobian_of, label_of
from .signs import NEGATIVE, NOUGHT, POSITIVE, Constraint, Domain, Signs, Unprovable

_LARGEST_BLOCK = 7
Zeros = Sequence[bool] | None
"""For a formula about ``endemic(X)``, which compartments are 0 there."""


def equilibria_named(
    reasoner: Reasoner, label: str, zeros: Zeros = None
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
    found = (label_of(x) for x in tree.walk(*nodes) if isinstance(x, Call))
    return {label for label in found if label and not reasoner.is_disease_free(label)}


def prove_comparison(reasoner: Reasoner, claim: Compare, zeros: Zeros) -> str | None:
    """A comparison or a formula, with the equations of the equilibrium that it speaks of."""
    labels = labels_in(reasoner, claim)
    if len(labels) > 1:
        return None
    if not labels:
        expression, relation = reasoner.constraint(claim)
        if relation == "==" and _is_identity(reasoner, claim, expression):
            return "exact algebra"
        return "the signs of its terms" if reasoner.shows(expression, relation) else None
    (label,) = labels
    for state, equations in equilibria_named(reasoner, label, zeros):
        if not reasoner.shows(*reasoner.constraint(claim, {label: state}), equations):
            return None
    return "exact elimination in the equations of the equilibrium"


def _is_identity(reasoner: Reasoner, claim: Compare, difference: Expr) -> bool:
    """Whether the two sides are equal as they stand, without any of the conditions."""

    def is_zero(expression: Expr) -> bool:
        return bool(sympy.expand(sympy.together(expression).as_numer_denom()[0]) == 0)

    a, b = reasoner.constant(claim.left), reasoner.constant(claim.right)
    if is_zero(difference):
        return True
    return is_zero(a**2 - b**2) and all(reasoner.shows(x, ">=") for x in (a, b))


def prove_count(reasoner: Reasoner, claim: Compare) -> str | None:
    """A comparison of the number of equilibria with a constant."""
    sides = [claim.left, claim.right]
    counts = [x for x in sides if isinstance(x, Call) and x.function == "count"]
    others = [x for x in sides if x not in counts]
    if len(counts) != 1 or quantities_in(*others) or tree.names(*others):
        return None
    faces, methods = (
        reasoner.faces(tree.to_text(counts[0].arguments[0])),
        {"exact elimination": None},
    )

    def fits(count: int) -> bool:
        values = [count if x in counts else tree.evaluate(x, {}) for x in sides]
        return bool(tree.COMPARISONS[claim.operator](*values))

    def is_right(domain: Domain) -> bool:
        totals = {0}
        for zero in faces:
            possible = _possible_counts(reasoner, domain, zero, methods)
            totals = {a + b for a in totals for b in possible}
        return bool(totals) and all(map(fits, totals))

    return " and ".join(methods) if reasoner.always(is_right) else None


def _possible_counts(
    reasoner: Reasoner, domain: Domain, zero: list[Symbol], methods: dict[str, None]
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


def _descartes(domain: Domain, polynomial: PolyElement, index: int) -> set[int]:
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
    reasoner: Reasoner, among: Sequence[Symbol], rates: State
) -> tuple[list[Symbol], Matrix]:
    """The compartments that conserved totals leave free, and their Jacobian. Infected ones stay."""
    order = sorted(among, key=lambda x: x in reasoner.infected)
    totals = [total for total in reasoner.totals if total.has(*among)]
    laws, pivots = jacobian_of(totals, order).rref()
    free = [x for i, x in enumerate(order) if i not in pivots]

    def slope(rate: Expr, x: Symbol) -> Expr:
        through = (rate.diff(order[i]) * laws[row, order.index(x)] for row, i in enumerate(pivots))
        return rate.diff(x) - sum(through)

    return free, Matrix(len(free), len(free), [slope(rates[x], y) for x in free for y in free])


def prove_stability(reasoner: Reasoner, label: str, stable: bool) -> str | None:
    """That every equilibrium which fits a name is stable, or that each is unstable."""
    free, jacobian = restricted_jacobian(reasoner, reasoner.kept, reasoner.rates)
    well = [i for i, x in enumerate(free) if x not in reasoner.infected]
    method = "the Routh–Hurwitz criterion, with the sign of each determinant"
    equilibria = equilibria_named(reasoner, label)
    if (
        reasoner.is_disease_free(label)
        and reasoner.threshold_side() == ("<" if stable else ">")
        and len(free) - len(well) == len(reasoner.infected)
        and has_threshold(reasoner)
    ):
        method = "van den Driessche and Watmough's theorem, whose conditions on F and V hold"
        if not stable:
            return method
        jacobian = jacobian[well, well]
        method += ", and by the Routh–Hurwitz criterion for the uninfected" if well else ""
    for state, equations in equilibria:
        test = is_hurwitz if stable else _is_unstable
        if not reasoner.always(functools.partial(test, matrix=jacobian.xreplace(state)), equations):
            return None
    return method


def infection_matrices(reasoner: Reasoner) -> tuple[Matrix, Matrix]:
    """F and V at the disease-free state."""
    new = structure_of(reasoner.model).new_infections
    gains = Matrix([reasoner.algebra(new.get(x.name, ZERO)) for x in reasoner.infected])
    whole = Matrix([reasoner.rates[x] for x in reasoner.infected])
    F, J = (x.jacobian(reasoner.infected).xreplace(reasoner.disease_free) for x in (gains, whole))
    return F, F - J


def has_threshold(reasoner: Reasoner) -> bool:
    """Whether F has no negative entry and V is a non-singular M-matrix, for all values."""
    F, V = infection_matrices(reasoner)

    def holds(domain: Domain) -> bool:
        is_positive = all(domain.signs(entry) <= POSITIVE | NOUGHT for entry in F)
        return is_positive and is_stable_metzler(domain, -V)

    return reasoner.always(holds)


Rows = list[list[Quotient]]


def entries_of(domain: Domain, matrix: Matrix) -> Rows:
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


def is_stable_metzler(domain: Domain, matrix: Matrix) -> bool:
    """Whether minus the matrix is a non-singular M-matrix."""
    return is_metzler(domain, entries_of(domain, matrix)) and is_hurwitz(domain, matrix)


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
    padding = [Quotient(domain.ring.zero)] * size
    padded = [*padding, *coefficients, *padding]
    hurwitz = Minors([padded[size + 1 - i :: 2][:size] for i in range(size)])
    yield from (hurwitz(range(k)) for k in reversed(range(size - 1, 1, -2)))


def is_hurwitz(domain: Domain, matrix: Matrix) -> bool:
    """Whether every eigenvalue has a negative real part."""
    blocks = blocks_of(entries_of(domain, matrix))
    return all(signs == POSITIVE for signs in _criteria_signs(domain, blocks))


def _is_unstable(domain: Domain, matrix: Matrix) -> bool:
    blocks = sorted(blocks_of(entries_of(domain, matrix)), key=len)
    return NEGATIVE in _criteria_signs(domain, blocks)


def _criteria_signs(domain: Domain, blocks: Iterable[Rows]) -> Iterator[Signs]:
    return (domain.signs(x) for block in blocks for x in stability_criteria(domain, block))
