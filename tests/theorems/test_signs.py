"""The prover's signs against plain evaluation, at points that meet the conditions."""

import functools
import itertools
import operator
import random

import pytest
import sympy

from epimodels.theorems.proofs.radicals import cases
from epimodels.theorems.proofs.signs import ANY, Constraint, Domain, Variables

pytestmark = pytest.mark.exact_arithmetic

a, b = sympy.symbols("a b", positive=True)
x, y = sympy.symbols("x y", nonnegative=True)
SYMBOLS = [a, b, x, y]
HOLDS = {">": operator.gt, ">=": operator.ge, "==": operator.eq}
# Small whole numbers, so that equations and edges are met exactly.
GRID = list(itertools.product([1, 2, 3, 7], [1, 2, 4], [0, 1, 2, 5], [0, 1, 3]))


def polynomial(noise, terms):
    return sum(
        noise.choice([-2, -1, 1, 1, 2]) * sympy.Mul(*noise.choices(SYMBOLS, k=noise.randint(0, 2)))
        for _ in range(terms)
    )


@functools.cache
def function_of(expression):
    return sympy.lambdify(SYMBOLS, expression, "math", docstring_limit=0)


def values(expression, points):
    function = function_of(expression)
    return [function(*point) for point in points]


@pytest.mark.parametrize("count", [80, pytest.param(400, marks=pytest.mark.slow)])
def test_no_sign_is_ruled_out_that_a_point_takes(count):
    noise, decided = random.Random(1), 0
    for _ in range(count):
        constraints = [
            Constraint(polynomial(noise, noise.randint(2, 3)), noise.choice([*HOLDS]))
            for _ in range(noise.randint(1, 3))
        ]
        points = GRID
        for expression, relation in constraints:
            pairs = zip(points, values(expression, points), strict=True)
            points = [point for point, value in pairs if HOLDS[relation](value, 0)]
        domain = Domain(Variables(SYMBOLS)).assuming(constraints, noise.randint(0, 2))
        assert not (domain.is_empty and points), constraints
        targets = [polynomial(noise, 2), constraints[0].expression + polynomial(noise, 1), x, y]
        for target in targets if points else ():
            signs = domain.signs(target)
            assert {(v > 0) - (v < 0) for v in values(target, points)} <= signs, constraints
            decided += signs != ANY and Domain(Variables(SYMBOLS)).signs(target) == ANY
    assert decided > count / 8


@pytest.mark.parametrize("count", [8, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("relation", HOLDS)
def test_wherever_a_condition_with_roots_holds_so_does_an_alternative(relation, count):
    noise = random.Random(2)
    parts = [sympy.sqrt(a * x), sympy.sqrt(b), sympy.cbrt(x), sympy.Max(x, b), abs(x - a), 1]
    for _ in range(count):
        expression = sum(polynomial(noise, noise.randint(1, 2)) * p for p in noise.sample(parts, 2))
        alternatives = [
            [(values(part, GRID), sign) for part, sign in case]
            for case in cases([Constraint(expression, relation)])
        ]
        for i, value in enumerate(values(expression, GRID)):
            if HOLDS[relation](round(value, 9), 0):
                assert any(
                    all(HOLDS[sign](round(column[i], 9), 0) for column, sign in case)
                    for case in alternatives
                ), (expression, GRID[i])


@pytest.mark.parametrize(
    ("expression", "signs"),
    [
        ((a - b) ** 2, {0, 1}),
        (a**2 - a * b + b**2, {1}),
        (a**2 - 3 * a * b + b**2, ANY),
        (1 - sympy.exp(-a), {1}),
        (1 - sympy.exp(-x), {0, 1}),
        (1 + sympy.cos(a), {0, 1}),
        (sympy.log(a), ANY),
    ],
)
def test_squares_and_the_ranges_of_functions(expression, signs):
    assert Domain(Variables(SYMBOLS)).signs(expression) == signs
