"""Exact division and factors, against products that were multiplied out."""

import math
from collections import Counter

import pytest
from sympy.polys.rings import PolyRing

from epimodels.core.expressions.rational import exact_quotient, irreducible_factors

pytestmark = pytest.mark.exact_arithmetic


@pytest.mark.parametrize("domain", ["ZZ", "QQ"])
def test_division_is_exact_or_refused(domain):
    x, y = PolyRing("x, y", domain).gens
    assert exact_quotient(x**3 - y**3, x**2 + x * y + y**2) == x - y
    assert exact_quotient(x**3 + x * y - y**3, x - y) is None
    assert exact_quotient(x**2 + x * y + y, x) is None
    for factor in (x, x + 1):
        half = exact_quotient(3 * factor * y, 2 * factor)
        assert half is None if domain == "ZZ" else 2 * half == 3 * y


def test_factors_are_found_whether_or_not_a_variable_is_linear():
    x, y, z = PolyRing("x, y, z", "QQ").gens
    for factors in (
        [x, x, 2 * x * y + 3 * z, y + 1, y + 1],
        [x**2 * y**2 + z**2 + 1, y**2 + z**2],
        [x - y, x + y, x**2 + z**2, x**2 + z**2],
        [x - 2, x**2 + 1],
    ):
        assert Counter(irreducible_factors(math.prod(factors) / -6)) == Counter(factors)
