"""With one line deleted, inserted or broken, the model is the same or a message names the place.

Some damage leaves another well-formed system, and no reader can notice it:

- a deleted line that held whole terms, or the equation of a compartment that no other one uses;
- a deleted definition, whose symbol becomes a parameter;
- an inserted line that starts with a sign, and so continues the equation above it.

The first is tested against the terms that remain, and the others are not tried.
"""

import random
import re

import pytest

import epimodels as em
from tests.formats.samples import rounds
from tests.formats.test_equations import assert_same, read

SYSTEMS = [
    {"S": ["- beta S I / N"], "I": ["+ beta S I / N", "- gamma I"], "R": ["+ gamma I"]},
    {
        "S": ["+ Lambda", "- beta S I / ( 1 + alpha I )", "- mu S", "+ omega R"],
        "E": ["+ beta S I / ( 1 + alpha I )", "- ( sigma + mu ) E"],
        "I": ["+ sigma E", "- ( gamma + mu ) I"],
        "R": ["+ gamma I", "- ( mu + omega ) R"],
    },
    {
        "S_h": ["+ gamma I_h", "- beta_h S_h I_v"],
        "I_h": ["+ beta_h S_h I_v", "- gamma I_h"],
        "S_v": ["+ Lambda", "- beta_v S_v I_h", "- mu S_v"],
        "I_v": ["+ beta_v S_v I_h", "- mu I_v"],
    },
]
LETTERS = "alpha beta gamma mu sigma omega Lambda"
GREEK = dict(zip(LETTERS.split(), "αβγμσωΛ", strict=True))
#: The lines before a system, those of one equation, and those after the system.
STYLES = {
    "align": (r"\begin{align}", r"\frac{dX}{dt} &= @ \\", r"\end{align}"),
    "displays": ("The model is", r"\[ \dot X = @, \]", r"where $\beta$ is the rate of contact."),
    "slashes": ("The model is", "dX/dt = @", "where β is the rate of contact."),
    "stacked": ("The model is", "dX\ndt = @, (1)", "for all time."),
    "below": ("The model is", "dX\n= @,\ndt", "for all time."),
    "code": ("# The model", "dX/dt = @;", "# The end"),
}
MATHEMATICS = ["1 + alpha I", "beta S I", "N", "K + S", "( 1 - p ) I", "gamma I = mu R", "2"]
PROSE = ["Journal of Examples", "This is a new page."]


def meaning(terms):
    return re.sub(r"(?<=[\w)]) (?=[\w(])", "*", " ".join(terms))


def printed(terms, style):
    text = " ".join(terms).removeprefix("+ ")
    if style == "code":
        return meaning([text])
    is_latex = style in ("align", "displays")
    if style == "stacked":  # Where a derivative has lost its bar, a space may be another lost one.
        text = re.sub(r"(?<![-+]) (?![-+])", "", text)
    return re.sub("|".join(GREEK), lambda x: f"\\{x[0]}" if is_latex else GREEK[x[0]], text)


def lines_of(system, style):
    """Each line, after the compartment to whose equation it belongs."""
    first, equation, last = STYLES[style]
    lines = [(None, first)]
    for name, terms in system.items():
        text = equation.replace("X", name).replace("@", printed(terms, style))
        lines += [(name, line) for line in text.split("\n")]
    return [*lines, (None, last)]


def outcome(lines):
    """The model or None, its messages, and the lines that these name."""
    try:
        model, messages = read("\n".join(lines) + "\n")
    except em.ModelError as error:
        model, messages = None, [str(error)]
    return model, messages, {int(x) for x in re.findall(r"line (\d+)", " ".join(messages))}


def equations(system):
    return {name: meaning(terms) for name, terms in system.items()}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("system", SYSTEMS, ids=["sir", "seirs", "vectors"])
def test_the_whole_text_is_read_without_a_word(system, style):
    model, messages, _ = outcome([line for _, line in lines_of(system, style)])
    assert_same(model, equations(system))
    assert messages == []


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("system", SYSTEMS, ids=["sir", "seirs", "vectors"])
def test_a_deleted_line(system, style):
    whole = lines_of(system, style)
    for index, (name, _) in enumerate(whole):
        rest = whole[:index] + whole[index + 1 :]
        model, messages, named = outcome([line for _, line in rest])
        if name and name in dict(rest):  # A part of its equation is still there.
            assert named & {index - 1, index, index + 1, index + 2}, (rest, messages)
            continue
        remaining = equations({x: terms for x, terms in system.items() if x != name})
        assert model, (rest, messages)
        assert_same(model, remaining)
        is_used = name in re.findall(r"\w+", " ".join(remaining.values()))
        assert any(f"{name} looks like a compartment" in x for x in messages) == is_used


@pytest.mark.parametrize("style", STYLES)
@rounds(200)
def test_an_inserted_line(style, count):
    for seed in range(count):
        rng = random.Random(seed)
        system, extra = rng.choice(SYSTEMS), rng.choice(MATHEMATICS + PROSE)
        lines = [line for _, line in lines_of(system, style)]
        index = rng.randrange(1, len(lines))
        line = extra if extra in PROSE else printed([extra], style)
        if style == "align":
            line = rf"\intertext{{{line}}}" if extra in PROSE else rf"{line} \\"
        model, messages, named = outcome([*lines[:index], line, *lines[index:]])
        near = range(index, index + 4)  # The line, or the equation of three lines that it broke.
        if extra in MATHEMATICS or not model:
            assert named & {*near}, (lines, index, line, messages)
        elif not named & {*near}:
            assert_same(model, equations(system))


@pytest.mark.parametrize("style", STYLES)
@rounds(200)
def test_a_line_broken_in_two(style, count):
    for seed in range(count):
        rng = random.Random(seed)
        system = rng.choice(SYSTEMS)
        text = "\n".join(line for _, line in lines_of(system, style))
        place = rng.choice([x.start() for x in re.finditer(" ", text)])
        model, messages, named = outcome([text[:place], text[place + 1 :]])
        line = text.count("\n", 0, place) + 1
        if not named & {line, line + 1}:
            assert model, (text[:place], messages)
            assert_same(model, equations(system))
