"""However a model is written, its answers stay the same, or it says that they are in doubt."""

import functools
import zlib
from pathlib import Path

import numpy as np
import pytest

import epimodels as em
from tests.core.structure.spellings import SPELLINGS, answers, bare, in_other_units, random_model

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")

FOLDER = Path(__file__).parents[2] / "models"
LEFT_OUT = ("seasonal-seir", "period-lockdown", "fixed-doses", "one-day-campaign")
"""Those that are seasonal, or have no infection. Several in ordinary/ are ambiguous by design."""
FILES = [x for x in sorted(FOLDER.glob("*/*.toml")) if x.stem not in LEFT_OUT]
FILES = [x for x in FILES if x.parent.name != "ordinary"]
LONG = [x for x in FILES if "chitnis" in x.stem]
BOOK = ("fiv", "fiv-vertical", "predation", "zika")


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def model(equations, infected, r0, start, **values):
    return em.Model(start, values, equations, infected.split()), eval(r0, {}, values)


#: Kinds of model that are easy to misread, each with R0 as it is derived by hand.
KINDS = {
    "infected births": model(
        {
            "S": "mu*(N - p*I) - b*S*I/N - mu*S",
            "I": "b*S*I/N + p*mu*I - (g + mu)*I",
            "R": "g*I - mu*R",
        },
        *("I", "(b + p*mu)/(g + mu)", {"S": 990, "I": 10, "R": 0}),
        **{"b": 0.5, "g": 0.2, "mu": 0.03, "p": 0.4, "N": 1000},
    ),
    "shares of an infection": model(
        {
            "S": "-b*S*(I + e*A)/N",
            "I": "p*b*S*(I + e*A)/N - g*I",
            "A": "(1 - p)*b*S*(I + e*A)/N - h*A",
            "R": "g*I + h*A",
        },
        *("I A", "b*(p/g + e*(1 - p)/h)", {"S": 990, "I": 10, "A": 0, "R": 0}),
        **{"b": 0.5, "e": 0.6, "p": 0.3, "g": 0.2, "h": 0.3, "N": 1000},
    ),
    "infectious corpses": model(
        {
            "S": "-(b*I + c*D)*S/N",
            "I": "(b*I + c*D)*S/N - g*I",
            "D": "f*g*I - k*D",
            "R": "(1 - f)*g*I",
            "B": "k*D",
        },
        *("I D", "b/g + c*f/k", {"S": 9990, "I": 10, "D": 0, "R": 0, "B": 0}),
        **{"b": 0.2, "c": 0.4, "g": 0.12, "f": 0.6, "k": 0.5, "N": 10000},
    ),
    "susceptibles left out": model(
        {"E": "b*(N - E - I - R)*I/N - s*E", "I": "s*E - g*I", "R": "g*I - w*R"},
        *("E I", "b/g", {"E": 0, "I": 10, "R": 5}),
        **{"b": 0.6, "s": 0.25, "g": 0.2, "w": 0.01, "N": 1000},
    ),
    "saturation": model(
        {
            "S": "A - d*S - k*S*I/(1 + a*I)",
            "I": "k*S*I/(1 + a*I) - (d + r)*I - m*I/(1 + c*I)",
            "R": "r*I + m*I/(1 + c*I) - d*R",
        },
        *("I", "k*A/d/(d + r + m)", {"S": 900, "I": 10, "R": 90}),
        **{"A": 10, "d": 0.01, "k": 6e-4, "a": 0.002, "r": 0.1, "m": 0.3, "c": 0.05},
    ),
    "virus that is used up": model(
        {"T": "s - d*T - k*T*V", "I": "k*T*V - a*I", "V": "p*I - c*V - k*T*V"},
        *("I V", "(k*s/d*p/a/(c + k*s/d))**0.5", {"T": 1000, "I": 0, "V": 10}),
        **{"s": 10, "d": 0.01, "k": 2e-4, "a": 0.5, "p": 30, "c": 3},
    ),
    "deaths that treatment spares": model(
        {"S": "A - b*S*I - mu*S", "I": "b*S*I - (g + (1 - v)*d + mu)*I", "R": "g*I - mu*R"},
        *("I", "b*A/mu/(g + (1 - v)*d + mu)", {"S": 990, "I": 10, "R": 0}),
        **{"b": 7e-4, "v": 0.25, "g": 0.2, "d": 0.05, "mu": 0.01, "A": 10},
    ),
}


def compared(model, seed, equilibria):
    """For each spelling that gives another answer without a warning, both; and who warned."""
    first = answers(model, model.infected, equilibria=equilibria)
    different, warned = {}, []
    for spelling in SPELLINGS:
        respelt = spelling(model, np.random.default_rng(seed))
        found = answers(model, model.infected, respelt, equilibria)
        if found.is_ambiguous:
            warned.append(spelling.__name__)
            continue
        # Counts hold the sizes of the populations, and fractions do not.
        is_asked = spelling is in_other_units and None in (first.outbreak, found.outbreak)
        states = [np.ravel(x.equilibria or []) for x in (first, found)]
        if (
            found.r0 != pytest.approx(first.r0, rel=1e-7)
            or not (is_asked or [found.outbreak] == pytest.approx([first.outbreak]))
            or states[1] != pytest.approx(states[0], rel=1e-5, abs=0)
        ):
            different[spelling.__name__] = (found, first)
    return different, warned


@functools.cache
def compared_file(source):
    """The spellings of a model file that warn, once it is seen that no other changes an answer."""
    model, name = bare(em.load(source)), Path(source).stem
    different, warned = compared(model, zlib.crc32(name.encode()), len(model.compartments) <= 4)
    assert different == {}, name
    if name != "pathogen-as-host":
        assert all("value" in x or "counter" in x for x in warned), name
    return warned


@pytest.mark.parametrize("name", ["expanded-minus", "migration-fractions", "pathogen-as-host"])
def test_a_few_of_the_shared_models(name):
    compared_file(FOLDER / "structure" / f"{name}.toml")


@pytest.mark.slow
@pytest.mark.parametrize("source", [*LONG, *BOOK], ids=lambda x: Path(x).stem)
def test_the_longest_of_the_shared_models_and_the_books(source):
    compared_file(source)


@pytest.mark.slow
def test_the_other_shared_models_and_that_at_most_one_spelling_in_twelve_is_called_ambiguous():
    warned = [len(compared_file(path)) for path in FILES if path not in LONG]
    assert np.mean(warned) / len(SPELLINGS) <= 1 / 12


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_model_that_are_easy_to_misread(kind):
    model, r0 = KINDS[kind]
    found = em.next_generation(model)
    assert (found.r0, found.warnings) == (pytest.approx(r0), ())
    different, warned = compared(model, 1, equilibria=True)
    assert different == {}
    assert len(warned) <= 2


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 12), 1018, 1037)])
def test_generated_models(seed):
    model, r0 = random_model(seed)
    assert em.r0(model) == pytest.approx(r0)
    different, warned = compared(model, seed, len(model.compartments) <= 4)
    assert different == {}
    assert all("value" in x or "counter" in x for x in warned)


@pytest.mark.parametrize(
    "spelling", [SPELLINGS[0], *slow(*SPELLINGS[1:4])], ids=lambda x: x.__name__
)
def test_a_seasonal_model(spelling):
    model = bare(em.load("h5n1-cooperative"))
    assert em.r0(spelling(model, np.random.default_rng(0)).model) == pytest.approx(em.r0(model))


@pytest.mark.parametrize("mu", [0.023, 0.028, 0.035, 0.036, 0.07])
def test_births_that_replace_deaths_but_for_rounding(mu):
    equations = {
        "I": "b*S*I - (g + mu)*I",
        "S": "mu*(1500*S + 1500*I)/1500 - mu*S - b*S*I + g*I",
    }
    sis = em.Model({"I": 1 / 150, "S": 97 / 150}, {"b": 0.9, "g": 0.2, "mu": mu}, equations, ["I"])
    found = em.next_generation(sis)
    assert (found.r0, found.warnings) == (pytest.approx(0.9 * 98 / 150 / (0.2 + mu)), ())
