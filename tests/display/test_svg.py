"""Formulas as text in a drawing."""

from epimodels.core.expressions.parser import parse
from epimodels.display.svg import formula_line, width, wrapped


def test_a_long_rate_breaks_between_its_terms_and_not_inside_a_bracket():
    line = formula_line(parse("S*(S + I) + w*P*S/(1 + m*S)"))
    lines = wrapped(line, width(line) - 12)
    texts = ["".join("".join(piece.text for piece in x).split()) for x in lines]
    assert texts == ["S(S+I)", "+wPS/(1+mS)"]
