"""The fate of a run, in models whose solutions are known."""

import numpy as np
import pytest

import epimodels as em
from epimodels.equilibrium.attraction import Attraction
from epimodels.equilibrium.equilibria import FULL_EFFORT


def fate(equations, target, start, **tables):
    model = em.Model(dict(zip(equations, start, strict=True)), equations=equations, **tables)
    test = Attraction(model, "target", np.array(target, float), FULL_EFFORT)
    escape = test.follow(np.array(start, float), 1e-10)
    return escape and escape.kind


def turning(growth):
    """In polar form about (5, 5), r' = growth·r, where q is r²."""
    equations = {"x": "g*(x - 5) - (y - 5)", "y": "g*(y - 5) + (x - 5)"}
    definitions = {"q": "(x - 5)^2 + (y - 5)^2", "g": growth}
    return fate(equations, [5, 5], [7, 5], definitions=definitions)


@pytest.mark.parametrize(
    ("equations", "target", "start"),
    [
        # S goes to 100 whatever I does, and then I decays. On the way I passes 1e19, or 1e4000.
        ({"S": "0.01*(100 - S)", "I": "0.01*S*I - 1.01*I"}, [100, 0], [150, 10]),
        ({"S": "0.01*(100 - S)", "I": "0.01*S*I - 1.01*I"}, [100, 0], [1e4, 10]),
        # The driver fades only as 1/t, and I stays huge for a thousand of its own times.
        ({"u": "-u*(u + 1e-4)/(1 + u)", "I": "(1e3*u - 1)*I"}, [0, 0], [1, 1]),
        # I takes off by itself, until at 1e22 it calls up z, which brings it down for good.
        ({"I": "I*(I - 1)/(1 + I) - z*I", "z": "1e-22*I - 1e-3*z"}, [0, 0], [5, 0]),
    ],
)
def test_a_huge_transient_is_not_growth(equations, target, start):
    assert fate(equations, target, start) is None


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ({"I": "I*(I - 1)/(1 + I)"}, [2]),  # exponentially
        ({"I": "I*(I - 1)/(1 + I^2)"}, [2]),  # by one in each unit of time
        ({"I": "I*(I - 1)"}, [2]),  # to infinity in finite time
        ({"E": "3*I^2/(1 + I) - E", "I": "E - I"}, [5, 5]),
        ({"S": "-0.001*S", "I": "I*(I - 1)/(1 + I) + S*I"}, [1, 2]),
        ({"S": "1 - S - S*I", "I": "2*I*(I - 3)/(1 + I) + S*I - I"}, [1, 50]),
    ],
)
def test_growth_without_bound_is_found(equations, start):
    target = [1, 0] if "1 - S" in equations.get("S", "") else [0] * len(start)
    assert fate(equations, target, start) == "grows"


@pytest.mark.parametrize(
    ("equations", "start", "expected"),
    [
        # x' is negative for all x > 0, but only -1e-13 at x = 1.
        ({"x": "-x*((x - 1)^2 + 1e-13)"}, [1], None),
        # z is cleared at a rate that saturates, so it takes 1e9 to come down.
        ({"x": "z - x", "z": "-z/(1 + z^2)"}, [4e4, 4e4], None),
        ({"x": "-x*(x - 1)*(x - 2)"}, [3], "settles"),
        ({"x": "-x*(x - 1)*(x - 2)", "z": "-z"}, [3, 1], "settles"),
    ],
)
def test_a_run_settles_only_at_an_equilibrium(equations, start, expected):
    assert fate(equations, [0] * len(start), start) == expected


def test_a_slow_spiral_is_no_cycle():
    assert turning("-((q - 1)^2 + 1e-5)/(1 + q)^2") is None  # the ghost of two cycles
    assert turning("-1e-5 - exp(-9*q)") is None


def test_a_cycle_is_found():
    assert turning("-(q - 0.25)*(q - 1)/(1 + q)^2") == "cycles"


def test_a_seasonal_cycle_is_found():
    """x rises at 0.3 and falls at 1 in every season, so it is trapped between the two."""
    equations = {"x": "x*(x - 0.05)*(1 - x)*(1 + 0.5*cos(2*pi*t/10)) - 0.02*x"}
    model = em.Model({"x": 0.5}, equations=equations, infected=["x"], period=10)
    test = Attraction(model, "disease_free", np.zeros(1), FULL_EFFORT)
    assert test.follow(np.array([0.5]), 1e-10).kind == "cycles"
