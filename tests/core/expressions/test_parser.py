import contextlib
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epimodels import ModelError
from epimodels.core.expressions.parser import parse
from epimodels.core.expressions.tree import evaluate, to_text

VALUES = {"a": 2.0, "b": 3.0, "β": 0.5, "μ_h": 0.25, "lambda": 7.0, "E": 11.0}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-1", 0.5),
        ("a/b*a", 4 / 3),
        ("a/(b*a)", 1 / 3),
        ("a - b - a", -3),
        ("a - -b", 5),
        ("−β·a×b", -3),
        ("lambda*μ_h + E", 12.75),
        ("1.5e-3*.2", 3e-4),
        ("cos(pi)", -1),
        ("min(a, b, β) + max(a, b)", 3.5),
        ("ifelse(a <= 2, 1, 1/(a - 2))", 1),
        ("1/exp(1e4)", 0),
        ("ln(exp[a])*{b - [a - (1)]}", 4),
        ("10^{-3}", 0.001),
        ("sqrt(abs(-a - a))*log(exp(b))", 6),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text, VALUES), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "on", "off"),
    [
        ("step(5)", [5, 6], [0, 4.999]),
        ("pulse(5, 7)", [5, 6.999], [4.999, 7, 15]),
        ("pulse(5, 7, 10)", [5, 15, 106.9], [0, 7, 17, 14.9]),
        ("pulse(25, 27, 10)", [25, 35], [5, 15]),
    ],
)
def test_switches(text, on, off):
    values = [evaluate(parse(text), {}, time) for time in on + off]
    assert values == [1] * len(on) + [0] * len(off)


def test_a_file_may_declare_t_and_pi():
    values = {"t": 3.0, "pi": 0.2}
    assert evaluate(parse("t*pi + time()", values), values, 10) == pytest.approx(10.6)
    assert evaluate(parse("t*pi", ()), {}, 10) == pytest.approx(10 * math.pi)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2a", "write a * there"),
        ("a b", "write a * there"),
        ("ab", "write a*b"),
        ("lambdaab", "write lambda*a*b"),
        ("a(b + 1)", "a*(...)"),
        ("(a)(b)", "write a * there"),
        ("lamda", "Did you mean 'lambda'"),
        ("ln*a", "write ln(...)"),
        ("c²", "unknown name 'c'"),
        ("a,b", "with a point"),
        ("1,2,3", "with a point"),
        ("log(8,2)", "Give it 1, and write decimals with a point"),
        ("a*[b + 1)", "'[' is closed by ')'"),
        ("exp{a]", "Close it with '}'"),
        ("a]", "add the '['"),
        ("a[b]", "a*(...)"),
        ("5%2", "percentage"),
        ("\\beta", "without LaTeX"),
        ("a +", "ends too early"),
        ("(a", "ends too early"),
        ("a)", "add the '('"),
        ("", "empty"),
        ("a = b", "right-hand side"),
        ("a < b", "ifelse"),
        ("ifelse(a, 1, 2)", "comparison"),
        ("exp(a, b)", "Give it 1"),
        ("1e999", "out of range"),
        ("a.real", "unexpected '.'"),
        ("__import__('os')", "unknown function"),
        pytest.param("(" * 50_000 + "a" + ")" * 50_000, "limit of 100", id="brackets"),
        pytest.param("-" * 50_000 + "a", "limit of 100", id="signs"),
        pytest.param("a^" * 50_000 + "a", "limit of 100", id="powers"),
    ],
)
def test_refusals_name_the_remedy(text, message):
    with pytest.raises(ModelError, match=re.escape(message)) as caught:
        parse(text, VALUES)
    assert len(str(caught.value)) < 400


def extend(inner):
    return st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from([*"+-*/", "**"]), inner),
        st.builds("({})".format, inner),
        st.builds("-{}".format, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "abs", "tanh"]), inner),
        st.builds("max({}, {})".format, inner, inner),
    )


texts = st.recursive(st.sampled_from(["a", "b", "β", "1.0", "0.25", "2e-1"]), extend, max_leaves=12)


@seeded
@given(texts)
def test_printing_and_parsing_again_changes_nothing(text):
    tree = parse(text)
    assert parse(to_text(tree)) == tree
    assert to_text(parse(to_text(tree))) == to_text(tree)


@seeded
@given(texts)
def test_precedence_is_that_of_python(text):
    with contextlib.suppress(ArithmeticError, TypeError, ModelError):
        expected = eval(text, {"sin": math.sin, "tanh": math.tanh}, VALUES)
        assert evaluate(parse(text), VALUES) == pytest.approx(expected, rel=1e-9, abs=1e-12)


pieces = [
    *"ab()+-*/^,<>=.e19 \n\0'²−_·×0⁻%[]{}",
    "**",
    "exp",
    "ifelse",
    "pulse",
    "time",
    "1e308",
    "t",
]


@seeded
@given(st.lists(st.sampled_from(pieces), max_size=12).map("".join) | st.text(max_size=20))
@pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")
def test_any_text_is_read_or_refused(text):
    try:
        tree = parse(text, VALUES)
        value = evaluate(tree, VALUES)
    except ModelError as error:
        assert "\n" not in str(error)
    else:
        assert math.isfinite(value)
        assert parse(to_text(tree), VALUES) == tree
