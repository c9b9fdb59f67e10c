"""Intervals against closed forms in exact fractions."""

import threading
from collections import defaultdict
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import scope_of
from epimodels.core.model.statements import read_quantity
from epimodels.theorems.enclosures import IV, Box, Enclosures, NotEnclosed, TooClose, exactly
from tests.theorems.classics import CLASSICS


def enclosed(model, text):
    return Box(Enclosures(model))(read_quantity(text, scope_of(model)))


@pytest.mark.parametrize(
    ("name", "quantity", "value", "width"),
    [
        ("seir", "R0", Fraction(1) * Fraction(30, 32) / Fraction(12, 100), 1e-8),
        ("seir", "endemic(S)", Fraction(32, 100) * 12 / Fraction(3, 10), 1e-40),
        ("seir", "eigenvalue(disease_free, 2)", Fraction(-2, 100), 1e-5),
        ("seir", "elasticity(R0, gamma)", Fraction(-10, 12), 1e-40),
        ("vector", "type_R(I)", Fraction(1, 10) * 6 / Fraction(12, 100), 1e-8),
        ("sirs", "equilibrium(endemic, I)", Fraction(800, 11), 1e-40),
    ],
)
def test_an_interval_is_narrow_and_holds_the_exact_value(name, quantity, value, width):
    found, value = enclosed(CLASSICS[name][0], quantity), exactly(str(value))
    assert 0 in found - value and found.delta < width * abs(value).a


def test_a_state_that_is_no_equilibrium_is_not_enclosed():
    with pytest.raises(TooClose):
        Enclosures(CLASSICS["sis"][0]).equilibrium(np.array([0.34]))
    with pytest.raises(NotEnclosed):
        enclosed(CLASSICS["sis"][0], "at(I, 3)")


def test_rouths_array_counts_the_eigenvalues_beyond_a_line():
    """The matrix has the eigenvalues 1 ± 2i, 0.5 and -3."""
    equations = {"w": "w - 2*x + z", "x": "2*w + x + y", "y": "0.5*y + z", "z": "-3*z + 0*w"}
    exact = Enclosures(em.Model(dict.fromkeys(equations, 1), equations=equations))
    lines = [1.1, 0.9, 0.4, -2.9, -3.1]
    assert [exact.roots_beyond([exactly("0")] * 4, line) for line in lines] == [0, 2, 3, 3, 4]


def test_no_precision_is_changed_that_threads_share(monkeypatch):
    """mpmath also changes the precision of whichever context inverts a matrix."""
    changers, found = defaultdict(set), []

    def watched(setting):
        def change(context, value):
            changers[context].add(threading.current_thread())
            setting.fset(context, value)

        return property(setting.fget, change)

    for kind in (type(mpmath.mp), type(IV)):
        for name in ("prec", "dps"):
            monkeypatch.setattr(kind, name, watched(getattr(kind, name)))

    def enclose():
        found.extend(Enclosures(CLASSICS["sis"][0]).equilibrium(np.array([1 / 3])))

    for thread in [threading.Thread(target=enclose) for _ in range(2)]:
        thread.start()
        thread.join()
    assert [0 in 3 * x - 1 for x in found] == [True, True]
    assert mpmath.mp not in changers and IV not in changers
    assert all(len(threads) == 1 for threads in changers.values())
