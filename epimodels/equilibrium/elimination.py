"""All the non-negative equilibria of a rational model, by triangular decomposition.

The equations are first written as polynomials with rational coefficients. They are then split into
triangular cases in exact arithmetic, by the steps of a derivation on paper:

- take each factor of an equation in turn;
- use that positive terms add up to zero only if each is zero;
- solve for a variable that occurs linearly, with a separate case for its coefficient being zero;
- where no variable does, eliminate one by resultants.

No non-negative solution is lost, but a case may hold false ones. So each case is solved to sixty
digits, one variable at a time, and each solution is tested in the original equations.

Some parameters may stay in the polynomials as positive *symbols*, which are never solved for. The
cases then serve all their values at once, and `families` solves them.
"""

from __future__ import annotations

import bisect
import contextlib
import functools
import inspect
import math
import operator
import random
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import numpy as np
from sympy import QQ
from sympy.polys.rings import PolyRing, ring

from ..core.budget import OverBudget
from ..core.errors import ModelError
from ..core.expressions.codegen import Array
from ..core.expressions.symbolic import exact
from ..core.expressions.tree import (
    ONE,
    Call,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Values,
    evaluate,
    names,
    walk,
)
from ..core.model import spec_of
from .search import EquilibriumProblem


class NotRational(Exception):
    """The equations, or their conserved totals, are not rational functions."""

    pass


class Polynomials(NamedTuple):
    """The ring's generators are the compartments, the sums that are divided by, and the symbols."""

    ring: Any
    equations: list[Any]
    divisors: list[Any]
    symbols: tuple[Node, ...] = ()
    """What each symbol stands for, with the sign that makes it positive."""
    vanishing: tuple[Node, ...] = ()
    """The trees that vary, and were taken to stay 0."""


class _Fraction(NamedTuple):
    top: Any
    bottom: dict[Any, int]
    """Kept in factors, so that no greatest common divisor is ever needed."""


class _NeedsSymbol(Exception):
    """Its argument is a tree that varies, and has no symbol yet."""


def polynomials(problem: EquilibriumProblem, varied: Collection[str] = ()) -> Polynomials:
    """The numerators of the equilibrium equations, and the divisors that may not vanish.

    The `varied` parameters become symbols, as does a function of them that is not rational. Each
    has to keep its sign, so one that is 0 in the model is left at that.
    """
    parts: list[Node] = [Name(x) for x in varied if problem.model.parameters[x]]
    if varied and not parts:  # It is by a symbol that `cases` knows that they are for `families`.
        parts.append(ONE)
    while True:
        try:
            return _Converter(problem, varied, parts).convert()
        except _NeedsSymbol as needed:
            parts.append(needed.args[0])


@functools.lru_cache(maxsize=64)
def unknowns(ring: Any) -> int:
    """How many of a ring's generators come before the symbols."""
    return sum(symbol.name.startswith("x") for symbol in ring.symbols)


def _rational(value: Fraction) -> Any:
    """`value` as SymPy's own kind of rational, which is FLINT's or GMP's if either is installed."""
    return QQ(value.numerator, value.denominator)


class _Converter:
    """Turns the trees of a model's equations into fractions of polynomials."""

    def __init__(
        self, problem: EquilibriumProblem, varied: Collection[str], parts: list[Node]
    ) -> None:
        self.problem, self.spec, self.system = problem, spec_of(problem.model), problem.system
        nodes = walk(*self.system.equations.values(), *self.system.definitions.values())
        divided = {x for n in nodes if isinstance(n, Product) for s, x in n.factors if s < 0}
        spare = sum(bool(self.system.states_in(node)) for node in divided)
        count = len(problem.names) + spare
        labels = [*(f"x{i}" for i in range(count)), *(f"k{i}" for i in range(len(parts)))]
        self.ring, *generators = ring(labels, QQ)
        self.variables, self.symbols = (
            generators[:count],
            dict(zip(parts, generators[count:], strict=True)),
        )
        self.values = Values(problem.model.parameters, self.system.definitions)
        self.varied, self.varying = varied, set(varied)
        for name, node in (self.spec.derived | dict(self.system.definitions)).items():
            self.varying.update([name] * self.varies(node))
        self.known = {
            x: _Fraction(v, {}) for x, v in zip(problem.names, self.variables, strict=False)
        }
        self.totals: dict[Any, Any] = {}
        self.divisors: dict[Any, None] = {}
        self.vanishing: dict[Node, None] = {}

    def convert(self) -> Polynomials:
        """The polynomials, with each held total proved exactly before it is used."""
        problem = self.problem
        rates = [self.fraction(self.system.equations[name]) for name in problem.names]
        equations = [rate.top for rate in rates]
        starts = [self.fraction(self.spec.compartments[name].value).top for name in problem.names]
        for pivot, law in zip(problem.pivots, problem.laws, strict=True):
            weights = [_rational(Fraction(w).limit_denominator(10**6)) for w in law]
            change = self.add(
                [_Fraction(r.top * w, r.bottom) for r, w in zip(rates, weights, strict=True) if w]
            )
            offsets = zip(weights, self.variables, starts, strict=False)
            equations[pivot] = sum((x - start) * w for w, x, start in offsets)
            drift = change.top.compose([(v, total) for total, v in self.totals.items()])
            # An invariant total is constant only where it has its initial value.
            first = self.variables[pivot]
            if drift and drift.compose(first, first - equations[pivot]):
                raise NotRational  # its weights are no short fractions
        equations += [variable - total for total, variable in self.totals.items()]
        used = len(problem.names) + len(self.totals)
        equations += self.variables[used:]
        symbols = (Sum(((1 if self.constant(x) > 0 else -1, x),)) for x in self.symbols)
        divisors = [*self.divisors, *self.symbols.values()]
        return Polynomials(self.ring, equations, divisors, tuple(symbols), tuple(self.vanishing))

    def varies(self, node: Node) -> bool:
        return bool(self.varying) and not self.varying.isdisjoint(names(node))

    def is_fixed(self, node: Node) -> bool:
        return not (self.system.states_in(node) or self.varies(node))

    def fraction(self, node: Node) -> _Fraction:
        """A tree as a fraction. A part without compartments may be any function."""
        match node:
            case Number(_, text) if text != "pi":
                return _Fraction(self.ring(_rational(Fraction(text))), {})
            case Name(name) if name not in self.varied:
                if name not in self.known:
                    entry = self.spec.parameters.get(name)
                    inner = entry.value if entry else self.system.definitions[name]
                    self.known[name] = self.fraction(inner)
                return self.known[name]
            case Sum(terms):
                parts = [(sign, self.fraction(term)) for sign, term in terms]
                return self.add([_Fraction(sign * part.top, part.bottom) for sign, part in parts])
            case Product(factors):
                return self.multiply([(power, self.fraction(factor)) for power, factor in factors])
            case Power(base, exponent) if self.is_fixed(exponent):
                power = self.constant(exponent)
                if power.is_integer() and abs(power) <= 8:
                    return self.multiply(
                        [(1 if power > 0 else -1, self.fraction(base))] * int(abs(power))
                    )
            case Call("ifelse", (condition, yes, no)) if self.is_fixed(condition):
                return self.fraction(yes if self.constant(condition) else no)
        value = exact(self.constant(node))
        if self.varies(node) and not value:
            self.vanishing[node] = None
        elif self.varies(node):
            if node not in self.symbols:
                raise _NeedsSymbol(node)
            return _Fraction(self.symbols[node] * (1 if value > 0 else -1), {})
        return _Fraction(self.ring(QQ(value.p, value.q)), {})

    def constant(self, node: Node) -> float:
        if self.system.states_in(node):
            raise NotRational
        try:
            return evaluate(node, self.values)
        except ModelError:
            raise NotRational from None

    def add(self, parts: list[_Fraction]) -> _Fraction:
        """The sum of fractions, over their least common denominator."""
        bottom: dict[Any, int] = {}
        for part in parts:
            for factor, power in part.bottom.items():
                bottom[factor] = max(power, bottom.get(factor, 0))
        top = self.ring.zero
        for part in parts:
            term = part.top
            for factor, power in bottom.items():
                term = term * factor ** (power - part.bottom.get(factor, 0))
            top += term
        return _Fraction(top, bottom)

    def multiply(self, factors: list[tuple[int, _Fraction]]) -> _Fraction:
        """The product of fractions, each to the power 1 or -1."""
        top, powers = self.ring.one, dict[Any, int]()
        for sign, part in factors:
            for factor, power in part.bottom.items():
                powers[factor] = powers.get(factor, 0) + sign * power
            if sign > 0:
                top *= part.top
            elif not part.top:
                raise NotRational
            else:
                top = top.quo_ground(part.top.LC)
                if not part.top.is_ground:
                    divisor = self.divisor(part.top.monic())
                    powers[divisor] = powers.get(divisor, 0) + 1
        for factor, power in powers.items():
            top *= factor ** max(0, -power)
        return _Fraction(top, {factor: power for factor, power in powers.items() if power > 0})

    def divisor(self, polynomial: Any) -> Any:
        """A total such as N becomes a variable, which keeps the equations short."""
        degrees = {sum(monomial[: len(self.variables)]) for monomial in polynomial}
        is_total = degrees == {1} and len(_variables(polynomial)) > 1 and is_positive(polynomial)
        position = len(self.problem.names) + len(self.totals)
        if is_total and (polynomial in self.totals or position < len(self.variables)):
            if polynomial not in self.totals:
                self.totals[polynomial] = self.variables[position]
            polynomial = self.totals[polynomial]
        self.divisors[polynomial] = None
        return polynomial


_MOST_TERMS = 600
_MOST_DEGREE = 60
_MOST_CASES = 1500


@dataclass(frozen=True)
class Case:
    equations: tuple[Any, ...]
    nonzero: frozenset[Any]
    """Monic polynomials that this case takes not to vanish."""
    solved: tuple[tuple[int, tuple[Any, ...]], ...] = ()
    """Variables, each with the polynomials of which it is a root, given those after it."""


def cases(system: Polynomials) -> Iterator[Case]:
    """Cases with no equations left. A variable that one does not solve for is free.

    A case that needs special values of the symbols is left with the equations of those alone.
    """
    pending = [Case(tuple(system.equations), frozenset(system.divisors))]
    most_terms = _MOST_TERMS * (5 if system.symbols else 1)
    for _ in range(_MOST_CASES):
        if not pending:
            return
        case = pending.pop()
        equations = sorted(
            dict.fromkeys(_without_factors(x, case.nonzero) for x in case.equations if x), key=len
        )
        if any(len(x) > most_terms or max(x.degrees()) > _MOST_DEGREE for x in equations):
            break
        if not equations:
            yield replace(case, equations=())
        elif not (special := [x for x in equations if not _variables(x)]):
            pending += reversed(_next(replace(case, equations=tuple(equations))))
        elif not any(map(is_positive, special)):
            yield replace(case, equations=tuple(special))
    raise OverBudget


def is_positive(polynomial: Any) -> bool:
    """Whether all its terms are."""
    return bool(min(polynomial.values()) > 0)


def _without_factors(polynomial: Any, nonzero: frozenset[Any]) -> Any:
    """The monic polynomial that is left once the factors that cannot vanish are divided out."""
    ends = max(polynomial), min(polynomial)
    for factor in nonzero:
        while _may_divide(factor, *ends) and (quotient := _quotient(polynomial, factor)):
            polynomial, ends = quotient, (max(quotient), min(quotient))
    return polynomial if polynomial[ends[0]] == 1 else polynomial.monic()


def _may_divide(factor: Any, first: tuple[int, ...], last: tuple[int, ...]) -> bool:
    """Whether the first and the last monomial divide, as they do in any product."""
    return all(map(operator.le, max(factor), first)) and all(map(operator.le, min(factor), last))


def _quotient(polynomial: Any, factor: Any) -> Any:
    """The exact quotient, or None. SymPy's own division goes on when it is plain that it fails."""
    ring, lead = polynomial.ring, max(factor)
    others = [(monomial, value) for monomial, value in factor.items() if monomial != lead]
    if not (others or all(ring.monomial_div(monomial, lead) for monomial in polynomial)):
        return None
    left, waiting, quotient = dict(polynomial), sorted(polynomial), ring.zero
    while waiting:
        if value := left.pop(monomial := waiting.pop()):
            if (shift := ring.monomial_div(monomial, lead)) is None:
                return None
            quotient[shift] = value = value / factor[lead]
            for other, coefficient in others:
                if (place := ring.monomial_mul(shift, other)) not in left:
                    bisect.insort(waiting, place)
                left[place] = left.get(place, 0) - value * coefficient
    return quotient


def _next(case: Case) -> list[Case]:
    """The simpler cases that `case` splits into, by the cheapest step that applies."""
    ring = case.equations[0].ring
    for equation in case.equations:
        if is_positive(equation):
            unknown = [
                [x for x, n in zip(ring.gens, m, strict=True) if n and x not in case.nonzero]
                for m in equation
            ]
            fewest = min(unknown, key=len)
            return _zero_or_not(case, fewest[0]) if fewest else []
    for equation in case.equations:
        for variable, lowest in zip(ring.gens, equation.tail_degrees(), strict=True):
            if lowest:
                return _zero_or_not(case, variable)
    pivots = sorted(_pivots(case), key=lambda pivot: pivot[0])
    if pivots and not pivots[0][0][0]:
        return _solve_linear(case, *pivots[0][1:])
    for equation in case.equations:
        factors = _factors(equation)
        if factors != [equation]:
            others = [x for x in case.equations if x != equation]
            return [
                replace(case, equations=(factor, *others), nonzero=case.nonzero | {*factors[:i]})
                for i, factor in enumerate(factors)
            ]
    single = [x for x in case.equations if len(_variables(x)) == 1]
    if pivots and len(single) != len(case.equations):
        return _solve_linear(case, *pivots[0][1:])
    return _by_resultants(case)


def _zero_or_not(case: Case, variable: Any) -> list[Case]:
    """The two cases in which `variable` is zero and is not."""
    zero = _substitute(case, variable.ring.gens.index(variable), variable)
    return [*zero, replace(case, nonzero=case.nonzero | {variable})]


def _variables(polynomial: Any) -> list[int]:
    degrees = polynomial.degrees()[: unknowns(polynomial.ring)]
    return [i for i, degree in enumerate(degrees) if degree > 0]


def _is_undecided(case: Case, variable: Any) -> bool:
    """Whether a variable has yet to be split off: rounding could not tell later that it is 0."""
    return unknowns(variable.ring) < variable.ring.ngens and variable not in case.nonzero


def _never_zero(polynomial: Any, nonzero: frozenset[Any]) -> bool:
    rest = _without_factors(polynomial, nonzero)
    gens = rest.ring.gens
    return is_positive(rest) and any(
        all(x in nonzero for x, n in zip(gens, monomial, strict=True) if n) for monomial in rest
    )


def _pivots(case: Case) -> Iterator[tuple[tuple[bool, int], int, Any]]:
    """Each variable that an equation holds linearly: safe ones first, then the cheapest."""
    count = unknowns(case.equations[0].ring)
    shapes = [{m[:count] for m in equation} for equation in case.equations]
    degrees = [[*map(max, zip(*shape, strict=True))] for shape in shapes]
    for equation, shape, own in zip(case.equations, shapes, degrees, strict=True):
        for index in (i for i, degree in enumerate(own) if degree == 1):
            bottom = sum(m[index] for m in shape)
            size = sum(
                (len(shape) - bottom) ** m[index] * bottom ** (theirs[index] - m[index]) - 1
                for other, theirs in zip(shapes, degrees, strict=True)
                if other is not shape and theirs[index] > 0
                for m in other
            )
            slope = equation.coeff_wrt(index, 1)
            is_safe = not _variables(slope) or _never_zero(slope, case.nonzero)
            yield (not is_safe, (size + 1) * max(map(sum, shape)) ** 2), index, equation


def _solve_linear(case: Case, index: int, equation: Any) -> list[Case]:
    """Eliminate a variable from a x + b = 0, with a case for a = b = 0 if that can be."""
    if _is_undecided(case, variable := equation.ring.gens[index]):
        return _zero_or_not(case, variable)
    slope, rest = equation.coeff_wrt(index, 1), equation.coeff_wrt(index, 0)
    known = case.nonzero | {*_factors(_without_factors(slope, case.nonzero))}
    found = _substitute(replace(case, nonzero=known), index, equation)
    if not _never_zero(slope, case.nonzero):
        others = [x for x in case.equations if x != equation]
        found.append(replace(case, equations=(slope, rest, *others)))
    return found


def _substitute(case: Case, index: int, equation: Any) -> list[Case]:
    """The case with a variable replaced by its solution from a linear `equation`, if it has any."""
    bottom, top = equation.coeff_wrt(index, 1), -equation.coeff_wrt(index, 0)

    def cleared(polynomial: Any) -> Any:
        if (degree := polynomial.degree(index)) <= 0:
            return polynomial
        result = polynomial.coeff_wrt(index, degree)
        for power in range(1, degree + 1):
            result = result * top + polynomial.coeff_wrt(index, degree - power) * bottom**power
        return result

    nonzero = kept = frozenset(x for x in case.nonzero if x.degree(index) <= 0)
    for changed in map(cleared, case.nonzero - kept):
        if not changed:
            return []
        if len(changed := _without_factors(changed, kept)) < 60:
            nonzero |= {*_factors(changed)}
    solved = (*case.solved, (index, (equation,)))
    return [Case(tuple(map(cleared, case.equations)), nonzero, solved)]


def _narrow(*polynomials: Any, first: int | None = None) -> list[Any]:
    """The same polynomials in a ring of only their own variables, where SymPy is far quicker."""
    ring = polynomials[0].ring
    held = {i for x in polynomials for i, degree in enumerate(x.degrees()) if degree > 0}
    used = sorted(held, key=lambda i: (i != first, i))
    small = PolyRing([ring.symbols[i] for i in used], ring.domain)
    return [x.set_ring(small) for x in polynomials]


def _factors(polynomial: Any) -> list[Any]:
    """The monic factors. With symbols, the slow search is made only if there are some."""
    ring, lowest = polynomial.ring, polynomial.tail_degrees()
    if polynomial.is_ground:
        return []
    if polynomial.is_linear:
        return [polynomial.monic()]
    if any(polynomial.degrees()[unknowns(ring) :]):
        if any(lowest):
            rest = polynomial.quo_term((lowest, QQ(1)))
            return [x for x, n in zip(ring.gens, lowest, strict=True) if n] + _factors(rest)
        if _variables(polynomial) and not (content := _content(polynomial)).is_ground:
            return [*dict.fromkeys(_factors(content) + _factors(_quotient(polynomial, content)))]
        if _is_irreducible(polynomial):
            return [polynomial.monic()]
    found = _narrow(polynomial)[0].factor_list()[1]
    return [factor.set_ring(ring).monic() for factor, _ in found]


def _content(polynomial: Any) -> Any:
    """The greatest factor that holds symbols alone."""
    ring, count = polynomial.ring, unknowns(polynomial.ring)
    coefficients: dict[tuple[int, ...], Any] = {}
    for monomial, value in polynomial.items():
        coefficients.setdefault(monomial[:count], ring.zero)[(0,) * count + monomial[count:]] = (
            value
        )
    content, *others = sorted(coefficients.values(), key=len)
    for other in others:
        if len(content) > 1 and not _quotient(other, content):
            a, b = _narrow(content, other)
            content = a.gcd(b).set_ring(ring)
    return content if len(content) > 1 else ring.one


def _is_irreducible(polynomial: Any) -> bool:
    """Whether it has no factors with numbers for its symbols, or is too long to look."""
    ring, count, draw = polynomial.ring, unknowns(polynomial.ring), random.Random(0)
    if not _variables(polynomial):
        return len(polynomial) > 12
    numbers, terms = [draw.randint(2, 999) for _ in ring.gens[count:]], Counter[Any]()
    for monomial, value in polynomial.items():
        size = math.prod(map(pow, numbers, monomial[count:]))
        terms[monomial[:count] + (0,) * len(numbers)] += value * size
    plain = ring.from_dict(terms)
    return plain.is_linear or [n for _, n in _narrow(plain)[0].factor_list()[1]] == [1]


def _by_resultants(case: Case) -> list[Case]:
    """Eliminate the cheapest variable by resultants of the equations that hold it.

    The equations are irreducible and distinct here, so no resultant vanishes.
    """
    ring = case.equations[0].ring

    def cost(index: int) -> int:
        degrees = sorted(x.degree(index) for x in case.equations if x.degree(index) > 0)
        return degrees[0] * sum(degrees[1:])

    index = min({i for x in case.equations for i in _variables(x)}, key=cost)
    if _is_undecided(case, ring.gens[index]):
        return _zero_or_not(case, ring.gens[index])
    holding = sorted(
        (x for x in case.equations if x.degree(index) > 0), key=lambda x: x.degree(index)
    )
    equations = [x for x in case.equations if x not in holding]
    for other in holding[1:]:
        if holding[0].degree(index) * other.degree(index) > _MOST_DEGREE:
            raise OverBudget
        a, b = _narrow(holding[0], other, first=index)
        resultant = a.resultant(b)
        equations.append(
            resultant.set_ring(ring) if hasattr(resultant, "ring") else ring(resultant)
        )
    nonzero = frozenset(x for x in case.nonzero if x.degree(index) <= 0)
    return [Case(tuple(equations), nonzero, (*case.solved, (index, tuple(holding))))]


_MP = mpmath.MPContext()
_MP.dps = 60
_ZERO = 1e-35  # beside the size of the terms of a sum


class Solutions(NamedTuple):
    points: list[Array]
    continuum: bool
    """Whether there are also equilibria without infection that are not isolated."""
    divides: bool
    """Whether the equations divide by something that can vanish."""


class Undetermined(Exception):
    """A case leaves a variable free, so the equilibria may not be isolated."""


def solve_exactly(problem: EquilibriumProblem) -> Solutions:
    """Every non-negative equilibrium, without infection and with it."""
    system = polynomials(problem)
    points, continuum = [], False
    parts = by_infection(problem, system)
    for part in parts:
        for case in cases(part):
            try:
                points += [x[: len(problem.names)] for x in _points(part, case)]
            except Undetermined:
                if part is not parts[0] or len(parts) == 1:
                    raise
                continuum = True
    return Solutions(points, continuum, divides(system))


def by_infection(problem: EquilibriumProblem, system: Polynomials) -> list[Polynomials]:
    """The system without infection, then with each infected compartment as the first present."""
    infected = [system.ring.gens[i] for i in np.flatnonzero(problem.infected)]
    return [system._replace(equations=system.equations + infected)] + [
        system._replace(equations=system.equations + infected[:i], divisors=[*system.divisors, x])
        for i, x in enumerate(infected)
    ]


def divides(system: Polynomials) -> bool:
    """Whether the equations divide by something that vanishes with the compartments."""
    count = unknowns(system.ring)
    return any(all(any(monomial[:count]) for monomial in x) for x in system.divisors)


def _points(system: Polynomials, case: Case) -> Iterator[Array]:
    """The non-negative solutions of a triangular case, by substituting backwards."""
    if len(case.solved) < system.ring.ngens:
        raise Undetermined
    partial: list[dict[int, Any]] = [{}]
    for index, equations in reversed(case.solved):
        partial = [{**x, index: root} for x in partial for root in _roots(equations, index, x)]
    for point in partial:
        solves = all(_value(x, point, 1e-20) == 0 for x in system.equations)
        if solves and all(_value(x, point) != 0 for x in system.divisors):
            yield np.array([float(point[i]) for i in range(system.ring.ngens)])


def _value(polynomial: Any, point: dict[int, Any], zero: float = _ZERO) -> Any:
    """A polynomial at a point, or exactly 0 if its terms cancel to the share `zero`."""
    terms = [
        _MP.fprod(
            [
                _MP.mpf(int(c.numerator)) / int(c.denominator),
                *(point[i] ** n for i, n in enumerate(m) if n),
            ]
        )
        for m, c in polynomial.items()
    ]
    total = _MP.fsum(terms)
    return total if abs(total) > zero * _MP.fsum(terms, absolute=True) else _MP.zero


def _roots(equations: tuple[Any, ...], index: int, point: dict[int, Any]) -> list[Any]:
    """The non-negative values of one variable, given those that were solved for after it."""
    for equation in equations:
        powers = range(equation.degree(index), -1, -1)
        coefficients = [_value(equation.coeff_wrt(index, n), point) for n in powers]
        while coefficients and coefficients[0] == 0:
            coefficients.pop(0)
        if not coefficients:
            continue
        roots = []
        while coefficients[-1] == 0:
            coefficients.pop()
            roots = [_MP.zero]
        if len(coefficients) == 2:
            roots.append(-coefficients[1] / coefficients[0])
        elif len(coefficients) > 2:
            try:
                roots += _polynomial_roots(coefficients)
            except _MP.NoConvergence:
                raise OverBudget from None
        return [x.real for x in roots if abs(x.imag) <= 1e-25 * abs(x) and x.real >= 0]
    if equations[0].degree(index) == 1 and len(equations) == 1:
        return []  # the coefficient is zero, which has its own case
    raise Undetermined


def _polynomial_roots(descending: list[Any]) -> list[Any]:
    """All complex roots. From version 1.4 on, mpmath wants the lowest power first."""
    options: dict[str, Any] = {"maxsteps": 500, "extraprec": 400, "cleanup": False}
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        # Guesses save most of the steps. They are made distinct, and taken off the real axis.
        guesses = np.roots([float(x / descending[0]) for x in descending])
        guesses = guesses * (1 + 1e-12 * (0.4 + 0.9j) * np.arange(1, len(guesses) + 1))
        if guesses.all():
            options["roots_init"] = [_MP.mpc(complex(x)) for x in guesses]
    if "asc" in inspect.signature(_MP.polyroots).parameters:
        return _MP.polyroots(descending[::-1], asc=True, **options)
    return _MP.polyroots(descending, **options)
