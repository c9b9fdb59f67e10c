"""Intervals and derivatives, against closed forms and against mpmath at far more digits."""

from fractions import Fraction

import pytest
from mpmath import MPContext

import epimodels as em
from epimodels.certificates import arithmetic
from epimodels.certificates.arithmetic import (
    ONE,
    STATE,
    Undecided,
    Unreached,
    base,
    dual,
    exactly,
    sign,
    slope,
)
from epimodels.certificates.frames import Frame
from epimodels.certificates.refutations.matrices import roots_beyond, zero_near
from epimodels.certificates.statement import statement_of
from epimodels.certificates.steps import Malformed
from epimodels.core.expressions.parser import parse
from epimodels.core.model import spec_of

FINE = MPContext()
FINE.dps = 200
SPEC = spec_of(em.Model({"x": 1}, equations={"x": "-x"}))


def value(text, x=ONE, time=0):
    return Frame(SPEC, None, {"x": x}, exactly(time))(parse(text))


@pytest.mark.parametrize("name", arithmetic.FUNCTIONS)
@pytest.mark.parametrize("x", ["1/3", "1e-40", "0.999"])
def test_a_function_and_its_derivative_are_enclosed_narrowly(name, x):
    found, at = value(f"{name}(x)", dual(STATE, exactly(x), ONE)), FINE.convert(Fraction(x))
    function = getattr(FINE, name)
    for part, true in ((found, function(at)), (slope(found, STATE), FINE.diff(function, at))):
        low, high = map(FINE.convert, (base(part).low, base(part).high))
        assert low - 1e-150 * abs(true) <= true <= high + 1e-150 * abs(true)
        assert high - low < 1e-45 * abs(true)


def test_only_what_is_exactly_zero_is_zero():
    assert [sign(value(x)) for x in ("0.1*3 - 0.3", "sqrt(4/9) - 2/3", "0*exp(1)")] == [0, 0, 0]
    assert sign(value("1 - (1 - 0.7^1000)")) == sign(value("1 - (1 - 0.7^999.5)")) == 1
    for text in ("sqrt(2)^2 - 2", "exp(log(3)) - 3", "1 - (1 - 0.7^20000)"):
        with pytest.raises(Undecided):
            sign(value(text))


@pytest.mark.parametrize("text", ["1/(x - 1)", "log(x - 1)", "(-8)^(1/3)", "9^9^9", "exp(1e9)"])
def test_what_has_no_value_or_is_huge_decides_nothing(text):
    with pytest.raises(Undecided):
        value(text)


@pytest.mark.parametrize("text", ["1e9999", "1/0", "9" * 500, "nan", "x", "", "1_0"])
def test_a_number_in_a_certificate_is_a_short_numeral(text):
    with pytest.raises(Malformed):
        exactly(text)


def test_switches_have_the_values_of_the_manual_and_no_derivative_at_a_corner():
    on = [t for t in range(9) if value("pulse(1, 3, 4)", time=t) == ONE]
    assert on == [1, 2, 5, 6] and value("step(2) + floor(-x/2)", time=2) == exactly(0)
    with pytest.raises(Unreached):
        value("max(x, 1)", dual(STATE, ONE, ONE))


def test_a_box_has_to_hold_the_zero():
    def f(x):
        return [x[0] * x[0] - exactly(2)]

    [root] = zero_near(f, [exactly("1.41")], exactly("0.01"))
    assert root.low**2 < 2 < root.high**2
    with pytest.raises(Undecided):
        zero_near(f, [exactly("1.41")], exactly("0.001"))


def test_rouths_array_counts_the_eigenvalues_beyond_a_line():
    """The matrix has the eigenvalues 1 ± 2i, 0.5 and -3."""
    rows = [[1, -2, 0, 1], [2, 1, 1, 0], [0, 0, "0.5", 1], [0, 0, 0, -3]]
    matrix, lines = [[*map(exactly, x)] for x in rows], ["1.1", "0.9", "0.4", "-2.9", "-3.1"]
    assert [roots_beyond(matrix, exactly(x)) for x in lines] == [0, 2, 3, 3, 4]
    with pytest.raises(Undecided):
        roots_beyond(matrix, exactly("0.5"))


def test_the_sign_of_a_derived_parameter_is_not_that_of_its_rounding():
    values = {"a": 0.1, "zero": "3*a - 0.3", "tiny": "(1 + 1e-20*a) - 1"}
    claims = [{"quantity": "a > 0", "given": []}]
    spec = spec_of(em.Model({"x": 1}, values, {"x": "-(zero + tiny)*x"}, claims=claims))
    assert statement_of(spec, spec.claims[0]).given == (parse("tiny > 0", comparison=True),)
