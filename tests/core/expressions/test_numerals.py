"""Numbers as people paste them, beside the arithmetic that looks like them."""

import math

import pytest

from epimodels.core.expressions.parser import parse
from epimodels.core.expressions.tree import evaluate, to_text

VALUES = {"a": 2.0, "x": 3.0, "S": 5.0, "σ²": 7.0, "x10": 11.0, "ln": 13.0}

ONE_READING = {
    "1.2 × 10−3": 0.0012,
    "1.2 x 10-3": 0.0012,
    "1.2X10–3": 0.0012,
    "1.2×10⁻³": 0.0012,
    "1,2 × 10−3": 0.0012,
    "1.2·10−3": 0.0012,
    "1.2\u2009×\u00a010\u200b‑3": 0.0012,
    "1.2 × 10 −3": 0.0012,
    "1.2 × 10− 3": 0.0012,
    "1.2 x 10^-3": 0.0012,
    r"1.2 \times 10^{-3}": 0.0012,
    "1,2E−03": 0.0012,
    "−1.2×10−3×S": -0.006,
    "2·10−3": 0.002,
    "10⁻³": 0.001,
    "5 × 10³": 5000,
    "2.5 × 10 5": 250000,
    "a^2×10⁻³": 0.004,
    "a^−2×10⁻³": 0.00025,
    "S²": 25,
    "-S⁻¹ + (a + 1)²": 8.8,
    "σ²": 7,
    "x10-3": 8,
    "2*10-3": 17,
    "a*10 - 3": 17,
    "10 − 3": 7,
    "2^10−1": 1023,
    "1.2×10−100/1e-100": 1.2,
    "2×10−400": -380,
    "110−3": 107,
    "2×10−a": 18,
    "2×10−3^2": 11,
    "2.5*105": 262.5,
    "2 × 100": 200,
    "2 × 1000": 2000,
    "2·S": 10,
    "0.5·0.3": 0.15,
    "2·0.3": 0.6,
    "0.5·2": 1,
    "1e-3·5": 0.005,
    "2 · 3": 6,
    "2·10^3": 2000,
    "0,3": 0.3,
    "0,300": 0.3,
    "1/(0,5*a)": 1,
    "exp(-0,5*a)": 1 / math.e,
    "max(a, (0,5))": 2,
    "1,600,000": 1.6e6,
    "1.600.000": 1.6e6,
    "1.234,5": 1234.5,
    "1,234.5": 1234.5,
    "1\u202f600": 1600,
    "1.600": 1.6,
    "5%": 0.05,
    "2,5 %*a": 0.05,
    "max(0,x)": 3,
    "max(0,1-x)": 0,
    "max(0,3)": 3,
    "min(1,5*x)": 1,
    "max(0,0.5,x)": 3,
    "max(x10,2, a)": 11,
    "ifelse(t<1,5,a)": 5,
    "pulse(0,7,30)": 1,
    "ln(ln)": math.log(13),
}

TWO_READINGS = {
    "1·5": (1.5, 5),
    "5–7": (-2, 6),
    "0.2-0.4": (-0.2, 0.3),
    "0⋅3": (0.3, 0),
    "1·5 × 10−3": (0.0015, None),
    "1·5·10−3": (0.0015, None),
    "1·5*S": (7.5, None),
    "1/(75·365)": (1 / 27375, None),
    "2·3·4": (24, 9.2),
    "10−3": (0.001, 7),
    "10–3": (0.001, 7),
    "10-3": (7, 0.001),
    "S−10−3": (-8, None),
    "a×10−3": (0.002, None),
    "1.2*10−3": (0.0012, 9),
    "1.2*10-3": (9, 0.0012),
    "1.2 × 10 − 3": (0.0012, 9),
    "2 × 10 − 3": (17, 0.002),
    "2.5 × 105": (250000, 262.5),
    "0.5 × 1024": (512, 5e23),
    "1/2×10⁻³": (0.0005, 500),
    "1,600": (1600, 1.6),
    "max(0,3, 0.1)": (3, 0.3),
    "min(0,3, 0,1)": (0, 0.1),
    "min(x,1,5)": (1, None),
    "pulse(0,5, 10)": (1, None),
    "ifelse(t<1,5, a, x)": (2, None),
    "ifelse(a<1,5, 0,3, 0,1)": (0.1, None),
}


def read(text, **options):
    doubts = []
    tree = parse(text, VALUES, doubts=doubts, **options)
    again = []
    assert parse(to_text(tree), VALUES, doubts=again) == tree and again == []
    return evaluate(tree, VALUES), doubts


@pytest.mark.parametrize(("text", "value"), ONE_READING.items())
def test_text_with_one_sensible_reading_gives_no_warning(text, value):
    assert read(text) == (pytest.approx(value), [])


@pytest.mark.parametrize(("text", "values"), TWO_READINGS.items())
def test_text_with_two_gives_both_values_and_what_settles_it(text, values):
    taken, other = values
    value, (message,) = read(text)
    assert value == pytest.approx(taken)
    if other is not None:
        first, second = message.split("To settle it, write ")[1].split(" for the first or ")
        assert read(first) == (pytest.approx(taken), [])
        assert read(second.removesuffix(" for the second.")) == (pytest.approx(other), [])
        assert f"{taken:g}, but" in message and f"{other:g}. To settle" in message


def test_the_decimal_mark_settles_a_comma_before_three_digits():
    assert read("1,600", decimal="point") == (1600, [])
    assert read("1,600", decimal="comma") == (1.6, [])


def test_a_raised_dot_does_not_start_a_number_inside_an_exponent():
    doubts = []
    assert evaluate(parse("2·5e-3·4", doubts=doubts), {}) == pytest.approx(0.01)
    assert len(doubts) == 1
