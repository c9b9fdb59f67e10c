"""The steps about signs, and a false claim for each hypothesis of the checker's rules."""

import random
from fractions import Fraction

import pytest

import epimodels as em
from epimodels.certificates.proofs.algebra import Algebra, signs_in
from epimodels.certificates.proofs.signs import Facts
from epimodels.certificates.steps import Refused
from tests.theorems.classics import model
from tests.theorems.corpus import case_of

# The parameters a, b and c are positive, and the compartment x is not negative.
PLAIN = em.Model({"x": 1}, {"a": 1, "b": 1, "c": 1}, {"x": "a - b*c*x"})


def facts_of(*facts):
    algebra = Algebra(case_of(PLAIN, quantity="a > 0", given=[]).statement)
    return Facts(algebra).adding(*((algebra.polynomial(x), signs_in(y)) for x, y in facts))


@pytest.mark.parametrize(
    ("polynomial", "signs"),
    [("a + x", "+"), ("a*x + x^2", "0+"), ("-a*x", "-0"), ("a - x", "-0+"), ("0", "0")],
)
def test_an_evident_sign_follows_from_those_of_the_terms(polynomial, signs):
    facts = facts_of()
    assert facts.evident(facts.algebra.polynomial(polynomial)) == signs_in(signs)


SPLIT = ["split", "a - b", {"-": [["solve", 0, "b"]], "0+": [["solve", 0, "a"]]}]
SQUARE = ["add", [["1", 0], ["-1", "a - b"]]]


@pytest.mark.parametrize(
    ("known", "polynomial", "excluded", "possible", "steps"),
    [
        ([("a - b", "+")], "a^2 + a*b - 2*b^2", "-0", "+", [["solve", 0, "a"]]),
        ([("a - b", "0+")], "a^2 + a*b - 2*b^2", "-", "-0", [["solve", 0, "a"]]),
        ([("a - b", "0")], "a^2 + a*b - 2*b^2", "-+", "0", [["solve", 0, "a"]]),
        ([("a - b", "+")], "a^2 + a*x - b^2 - b*x", "-0", "+", [["divide", 1, "a - b"]]),
        ([("1 - a - b", "+")], "1 - a^2 - b^2 - a*b", "-0", "+", [["scale", 0, ["a", "b"]]]),
        ([], "a^2 - 2*a*b + b^2", "-", "-0", [SQUARE]),
        ([], "a^2 - a*b + b^2", "-0", "+", [SPLIT]),
    ],
)
def test_steps_exclude_just_the_signs_that_cannot_be(known, polynomial, excluded, possible, steps):
    facts_of(*known, (polynomial, excluded)).refute(steps)
    for signs, given in [(possible, steps), (excluded, [])]:
        with pytest.raises(Refused):
            facts_of(*known, (polynomial, signs)).refute(given)


@pytest.mark.parametrize(
    ("fact", "step"),
    [
        ("a^2 - b", ["solve", 0, "a"]),
        ("a*x - b*x - c", ["solve", 0, "x"]),
        ("a - b", ["solve", 0, "c"]),
        ("a - b", ["solve", -1, "a"]),
        ("a - b", ["keep", [1]]),
        ("a - b - c", ["scale", 0, ["c"]]),
        ("a - b", ["divide", 0, "a + b"]),
        ("a - b", ["divide", 0, "-1"]),
    ],
)
def test_a_step_is_refused_without_its_hypothesis(fact, step):
    with pytest.raises(Refused):
        facts_of((fact, "+")).after(step)


def test_a_split_has_to_cover_every_sign():
    """(a - b)² is 0 only in the case that is left out."""
    cases = {x: [["solve", 0, "a"]] for x in "-+"}
    with pytest.raises(Refused):
        facts_of(("a^2 - 2*a*b + b^2", "0")).refute([["split", "a - b", cases]])


@pytest.mark.parametrize("seed", range(4))
def test_no_steps_refute_facts_that_hold_at_a_point(seed):
    chance, taken = random.Random(seed), 0

    def polynomial():
        terms = ("*".join(chance.choices("abcx1", k=2)) for _ in range(chance.randint(1, 3)))
        return "".join(f"{chance.choice('+-')}{chance.randint(1, 2)}*{x}" for x in terms).lstrip(
            "+"
        )

    for _ in range(40):
        point = {x: Fraction(chance.randint(x != "x", 2)) for x in "abcx"}
        texts = [polynomial() for _ in range(3)]
        values = (eval(x, {}, point) for x in texts)
        signs = ("-0+"[(x >= 0) + (x > 0)] + chance.choice(["", "", *"-0+"]) for x in values)
        facts = facts_of(*zip(texts, signs, strict=True))
        for _ in range(12):
            assert not facts.is_contradictory, (texts, point)
            place, names = chance.randrange(3), chance.sample("abcx", 2)
            steps = [
                ["solve", place, names[0]],
                ["scale", place, names[: chance.randint(1, 2)]],
                ["divide", place, names[0]],
                ["add", [[polynomial(), place], [names[0], polynomial()]]],
            ]
            try:
                facts, taken = facts.after(chance.choice(steps)), taken + 1
            except Refused:
                continue
        assert not facts.is_contradictory, (texts, point)
    assert taken > 40


def one(rate, **tables):
    return em.Model({"x": 0.5}, {"k": 1}, {"x": rate}, **tables)


def sis(incidence, start=0.1, **tables):
    return model({"I": f"{incidence} - g*I"}, {"b": 1, "g": 2}, ["I"], {"I": start}, **tables)


def pair(x, y):
    return model({"x": x, "y": y}, {"k": 1}, [], equilibria={"rest": {"zero": []}})


def sides(*region):
    return {"invariant": [*region], "given": []}


def theorem(quantity, *given):
    return {"quantity": quantity, "given": [*given]}


FADES, SIS = theorem("attracts(disease_free)", "R0 < 1"), sis("b*I*(1 - I)")
SPIRAL = pair("x*(2 - x - y)", "k*y*(x - 1)")
KICKED = one("-k*x", events=[{"time": 1, "set": {"x": "x + 1"}}])
HYPOTHESES = {
    # x = (k t/2)² is a solution too.
    "solutions are unique": (one("k*x"), one("k*sqrt(x)"), sides("x <= 0"), None),
    "a strict side is not reached": (one("-k*x"), one("-k*sqrt(x)"), sides("x > 0"), None),
    "no event moves the state": (one("-k*x"), KICKED, sides("x <= 1"), None),
    "no compartment goes negative": (one("-k*x"), one("-k"), sides("x <= 1"), None),
    # The gradient of the second side is 0 where it is met, so the flow seems to be along it.
    "a side has a direction": (one("-k*x"), one("k"), sides("x <= 1"), sides("(x - 1)^3 <= 0")),
    "a value is defined": (PLAIN, PLAIN, theorem("a/a > 0"), theorem("(a - b)/(a - b) > 0")),
    "a root is real": (PLAIN, PLAIN, theorem("sqrt(a) >= 0"), theorem("sqrt(a - b) >= 0")),
    "the linearisation is a bound": (SIS, sis("b*I*(1 - I)*(1 + 9*I)"), FADES, None),
    "the runs are bounded": (SIS, sis("b*I + I^2"), FADES, None),
    "the rates do not change": (SIS, sis("b*I*(1 - I)*(1 + t)"), FADES, None),
    "the equilibrium exists": (
        *(SIS, SIS),
        *(theorem("stable(endemic)", "R0 > 1"), theorem("stable(endemic)")),
    ),
    # Lotka and Volterra's centre has imaginary eigenvalues, and a function that stays constant.
    "the criteria are strict": (
        SPIRAL,
        pair("x*(1 - y)", "k*y*(x - 1)"),
        theorem("stable(rest)"),
        None,
    ),
    "only the target keeps V constant": (
        *(SPIRAL, pair("x*(1 - y)", "k*y*(x - 1)")),
        *(theorem("attracts(rest)"), None),
    ),
    "every root is counted": (
        *(SIS, sis("b*I*(1 - I)*(1 + 9*I)")),
        *(theorem("count(endemic) == 0", "R0 < 1"), None),
    ),
}
"""A model of which a claim is true, and one of which it, or a second claim, is false."""


@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_a_rule_is_refused_without_its_hypothesis(hypothesis):
    good, bad, claim, other = HYPOTHESES[hypothesis]
    proof, false = case_of(good, **claim).proof(), case_of(bad, **other or claim)
    assert proof is not None and false.proof() is None
    with pytest.raises(Refused):
        false.steps(proof)
