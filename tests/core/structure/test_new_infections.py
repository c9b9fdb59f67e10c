"""New infections beside crowding and awareness, and those of susceptibles that are left out."""

import math
import re

import numpy as np
import pytest

import epimodels as em
from epimodels.core.structure.structure import structure_of
from tests.audit.judging import judged
from tests.core.structure.spellings import SPELLINGS

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")

VALUES = {"a": 0.5, "m": 0.2, "c": 0.004, "b": 0.03, "d": 0.4, "g": 0.3, "s": 0.7, "K": 8}
VALUES |= {"A": 20, "e": 0.25, "q": 0.6, "w": 0.15, "h": 3, "r": 0.35}
AWARE = "(b - c*M/(h + M))"
GAO = "(a - r + (1 - e)*r*({0})/K)"

#: The initial values, the infected, R0 as derived from F and V on paper, and the equations.
MODELS = {
    "crowding that outweighs the contact": (
        *({"S": 1, "I": 1}, "I", "b*K*(a - m)/a"),
        "a*(S + I) - m*S - S*(S + I)/K - b*S*I",
        "-m*I - I*(S + I)/K + b*S*I",
    ),
    "crowding that the contact outweighs": (
        *({"S": 1, "I": 1}, "I", "h*K*(a - m)/a"),
        "a*(S + I) - m*S - S*(S + I)/K - h*S*I",
        "-m*I - I*(S + I)/K + h*S*I",
    ),
    "a logistic total": (
        *({"I": 1, "N": 100}, "I", "b*(a - m)/(c*(d + a))"),
        "b*(N - I)*I - (d + m + c*N)*I",
        "(a - m - c*N)*N - d*I",
    ),
    "a total, and a rate of death that equals the contact": (
        *({"E": 0, "I": 1, "R": 0, "N": 90}, "E I", "d*s/((s + m)*(g + 0.4 + m))"),
        "d*(N - E - I - R)*I/N - (s + m)*E",
        "s*E - (g + 0.4 + m)*I",
        "g*I - m*R",
        "A - m*N - 0.4*I",
    ),
    "a total and a leaky vaccine": (
        *({"I": 1, "V": 0, "N": 100}, "I", "s*(m + e*w)/(m + w)/(g + m + d)"),
        "s*(N - I - (1 - e)*V)*I/N - (g + m + d)*I",
        "w*(N - I - V) - e*s*V*I/N - m*V",
        "A - m*N - d*I",
    ),
    "totals of hosts and of vectors": (
        *({"Y": 1, "X": 0, "N": 90, "V": 900}, "Y X", "sqrt(w*e*h*m/(w^2*(g + m)*A))"),
        "w*(N - Y)*X/N - (m + g)*Y",
        "e*(V - X)*Y/N - w*X",
        "A - m*N",
        "h - w*V",
    ),
    "awareness": (
        *({"S": 99, "E": 0, "I": 1, "M": 0}, "E I", "(b - c*q/(h*w + q))*A/m/(g + m)*s/(s + m)"),
        f"A - {AWARE}*S*I - m*S",
        f"{AWARE}*S*I - (s + m)*E",
        "s*E - (g + m)*I",
        "q + e*I - w*M",
    ),
    "awareness, with the susceptibles left out": (
        *({"I": 1, "N": 100, "M": 0}, "I", "(b - c*q/(h*w + q))*A/m/(g + m + d)"),
        f"{AWARE}*(N - I)*I - (g + m + d)*I",
        "A - m*N - d*I",
        "q + e*I - w*M",
    ),
    "infected births, from above the capacity": (
        *({"S": 90, "I": 10}, "I", "(r*m/a + b*K*(1 - m/a))/d"),
        "a*S*(1 - (S + I)/K) - m*S - b*S*I",
        "r*I*(1 - (S + I)/K) + b*S*I - d*I",
    ),
    "a death rate that is births less growth": (
        *({"S": 9, "I": 1, "R": 0}, "I", "h/(g + a - e*r)"),
        f"(a - e*r*(S + I + R)/K)*(S + I + R) - h*S*I/(S + I + R) - {GAO.format('S + I + R')}*S",
        f"h*S*I/(S + I + R) - (g + {GAO.format('S + I + R')})*I",
        f"g*I - {GAO.format('S + I + R')}*R",
    ),
    "the same without immunity": (
        *({"S": 9, "I": 1}, "I", "h/(g + a - e*r)"),
        f"(a - e*r*(S + I)/K)*(S + I) - h*S*I/(S + I) - {GAO.format('S + I')}*S + g*I",
        f"h*S*I/(S + I) - (g + {GAO.format('S + I')})*I",
    ),
    "fast and slow progression": (
        *({"E": 0, "I": 0.01}, "E I", "h*(s + e*m)/((s + m)*(g + m))"),
        "(1 - e)*h*I*(1 - E - I) - (s + m)*E",
        "e*h*I*(1 - E - I) + s*E - (g + m)*I",
    ),
    "the same with reinfection, and recovery to latency": (
        *({"E": 0, "I": 0.01}, "E I", "h*(s + e*m)/(m*(g + s + m))"),
        "(1 - e)*h*I*(1 - E - I) - r*h*E*I - (s + m)*E + g*I",
        "e*h*I*(1 - E - I) + r*h*E*I + s*E - (g + m)*I",
    ),
    "cases with and without symptoms, of a total": (
        *({"C": 1, "I": 1, "N": 90}, "C I", "s*(e/(d + m) + (1 - e)/(g + m))"),
        "e*s*(C + I)*(N - C - I)/N - (d + m)*C",
        "(1 - e)*s*(C + I)*(N - C - I)/N - (g + m)*I",
        "A - m*N",
    ),
    "relapse": (
        *({"I": 0.01, "R": 0}, "I R", "s*(w + m)/(m*(g + w + m))"),
        "s*I*(1 - I - R) - (g + m)*I + w*R",
        "g*I - (w + m)*R",
    ),
    "a predator that is infected by its prey": (
        *({"S": 9, "I": 1, "Y": 5, "Z": 0}, "I Z", "sqrt(b*A/m*q*e*h/w/((d + e*h/w)*w))"),
        "A - m*S - b*S*Z",
        "b*S*Z - d*I - e*I*(Y + Z)",
        "h + r*e*I*(Y + Z) - w*Y - q*e*I*Y",
        "q*e*I*Y - w*Z",
    ),
    "a factor that is no total": (
        *({"I": 0.01, "W": 0.1}, "I", "s*(1 + q/w)/g"),
        "s*(1 + W)*I*(1 - I) - g*I",
        "q - w*W",
    ),
}


def built(name, in_numbers=False):
    start, infected, r0, *equations = MODELS[name]
    if in_numbers:
        equations = [re.sub(r"\w+", lambda x: str(VALUES.get(x[0], x[0])), y) for y in equations]
    model = em.Model(start, VALUES, dict(zip(start, equations, strict=True)), infected.split())
    return model, eval(r0.replace("^", "**"), {"sqrt": math.sqrt}, VALUES)


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_that_of_the_textbook_in_every_spelling(name):
    model, r0 = built(name)
    found = em.next_generation(model)
    assert (found.r0, found.warnings) == (pytest.approx(r0), ())
    for spelling in SPELLINGS:
        other = em.next_generation(spelling(model, np.random.default_rng(0)).model)
        assert other.r0 == pytest.approx(r0) or other.warnings, spelling.__name__


@pytest.mark.parametrize("name", MODELS)
def test_numbers_in_place_of_names_get_no_true_claim_accused(name):
    model, r0 = built(name, in_numbers=True)
    found = em.next_generation(model)
    assert found.r0 == pytest.approx(r0) or found.warnings
    assert judged(model, quantity="R0", stated=f"{r0:#.5g}").verdict != "not-reproduced"
    assert judged(model, quantity="R0", stated=f"{1.07 * r0:#.5g}").verdict == "not-reproduced"


def test_a_claim_is_tried_with_the_brackets_as_they_were_typed():
    """Multiplied out, these deaths from crowding are a limit on infected births."""
    equations = {"S": "A - m*S - b*S*I", "I": "b*S*I + r*I - (d + r*(S + I)/K)*I"}
    model = em.Model({"S": 99, "I": 1}, VALUES | {"K": 400}, equations, ["I"])
    row = judged(model, quantity="R0", stated=f"{(3 + 0.35) / (0.4 + 0.35 / 4):.4f}")
    assert row.verdict == "undecided" and 'I = "b*S*I + r*I"' in row.reason
    assert judged(model, quantity="R0", stated=f"{(3 + 0.35 * 0.75) / 0.4:.3f}").holds


@pytest.mark.parametrize("others", ["1 - S", "1 - S^2"])
def test_a_split_that_cuts_through_a_bracket_is_warned_of(others):
    equations = {"S": "m - s*S*I - m*S", "I": f"s*S*I - g*I - d*I*({others})"}
    found = em.next_generation(em.Model({"S": 0.9, "I": 0.1}, VALUES, equations, ["I"]))
    assert f"and {0.7 / 0.3:.4g} in the other" in found.warnings[0].message


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_strains_that_leave_out_the_same_susceptibles_are_no_patches(share):
    equations = {"X": "h*X*(1 - X - Y) - (g + w)*X", "Y": "s*Y*(1 - X - Y) + q*w*X - g*Y"}
    model = em.Model({"X": 0.01, "Y": 0}, VALUES | {"q": share}, equations, ["X", "Y"])
    report = em.check(model)
    assert report.r0 == pytest.approx(3 / 0.45)
    assert not any(x.conversion for x in structure_of(model).flows)


@pytest.mark.parametrize("losses", ["(0.2 + 0.05)", "0.25"])
def test_relapse_at_the_very_number_of_transmission(losses):
    equations = {"I": f"0.2*I*(1 - I - R) - {losses}*I + 0.2*R", "R": f"0.2*I - {losses}*R"}
    model = em.Model({"I": 0.01, "R": 0}, {}, equations, ["I", "R"])
    row = judged(model, quantity="R0", stated=f"{0.2 * 0.25 / (0.25**2 - 0.2**2):.3f}")
    assert row.verdict == ("reproduced" if "+" in losses else "undecided")


@pytest.mark.parametrize(
    ("start", "equations"),
    [
        ({"I": 10, "R": 5}, ["s*I*(100 - I - R)/100 - g*I", "g*I"]),
        ({"E": 0.1, "I": 0, "R": 0.2}, ["s*I*(1 - E - I - R) - w*E", "w*E - g*I", "g*I"]),
        ({"I": 10, "R": 5, "N": 100}, ["s*I*(N - I - R)/N - g*I", "e*g*I", "-(1 - e)*g*I"]),
    ],
)
def test_the_recovered_go_back_to_susceptibles_that_are_left_out(start, equations):
    infected = [x for x in "EI" if x in start]
    model = em.Model(start, VALUES, dict(zip(start, equations, strict=True)), infected)
    assert em.r0(model) == pytest.approx(0.7 / 0.3)
    assert judged(model, quantity="R0", formula="s/g").verdict == "reproduced"
    immune = start["R"] / (100 if start["R"] > 1 else 1)
    row = judged(model, quantity="R0", stated=f"{0.7 / 0.3 * (1 - immune):.4f}")
    assert row.verdict == "undecided"
    assert ("[populations]" if "N" in start else "[disease_free]") in row.reason
    state = em.next_generation(model).disease_free
    assert state == {x: start[x] if x == "N" else 0 for x in start}


def test_the_first_cases_may_all_have_been_unvaccinated():
    start = {"S": "(1 - q)*1000 - 10", "V": "q*1000", "I": 10}
    equations = {"S": "-s*S*I/1000", "V": "-e*s*V*I/1000", "I": "s*(S + e*V)*I/1000 - g*I"}
    model = em.Model(start, VALUES, equations, ["I"])
    assert judged(model, quantity="R0", formula="s*(1 - q + e*q)/g").verdict == "undecided"
    assert judged(model, quantity="R0", formula="s*(1 - e*q)/g").verdict == "not-reproduced"


@pytest.mark.parametrize(
    ("total", "changes", "cases"),
    [
        ({}, {"I": "I + (100 - I - R)/2"}, 45),
        ({"N": 100}, {"I": "I + (N - I - R)/2"}, 45),
        ({"N": 100}, {"I": "I + 7", "N": "N + 7"}, 0),
    ],
)
def test_an_event_infects_susceptibles_that_are_left_out(total, changes, cases):
    equations = {"I": f"b*I*({'N' if total else 100} - I - R) - g*I", "R": "g*I"}
    model = em.Model(
        {"I": 10, "R": 0} | total,
        {"b": 1e-12, "g": 0.1},
        equations | dict.fromkeys(total, "0"),
        ["I"],
        events=[{"time": 1, "set": changes}],
    )
    assert em.evaluate(model, "total(infections(I), 2)") == pytest.approx(cases, abs=1e-6)


def test_a_stochastic_run_warns_of_a_total_with_its_own_deaths():
    with pytest.warns(em.ModelWarning, match="N is a total"):
        em.gillespie(built("a logistic total")[0], [0, 0.1], runs=1, seed=1)


@pytest.mark.parametrize(
    "vectors", ["-(w*V - e*U*I)", "(e*U*I - w*V)/1", "-w*V/2 - (w*V/2 - e*U*I)", "e*U*I - w*V"]
)
def test_a_bracket_around_gains_and_losses_is_no_second_reading(vectors):
    equations = {"S": "-s*S*V", "I": "s*S*V - g*I", "U": "w - e*U*I - w*U", "V": vectors}
    model = em.Model({"S": 1, "I": 0, "U": 1, "V": 0}, VALUES, equations, ["I", "V"])
    found = em.next_generation(model)
    assert (found.r0, found.warnings) == (pytest.approx(math.sqrt(0.7 * 0.25 / 0.3 / 0.15)), ())
