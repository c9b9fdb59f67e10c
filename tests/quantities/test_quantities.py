"""Each way of evaluating a quantity, against the closed forms of a host-vector model."""

import math

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import Parametrisation, scope_of
from epimodels.core.model.statements import read_quantity
from epimodels.quantities.evaluate import QuantityFunction
from epimodels.quantities.warm_start.evaluator import Tracker
from epimodels.quantities.warm_start.work import Work

ROSS = em.Model(
    {"x": 0.01, "y": 0.01, "z": 1},
    {"a": 3, "b": 2, "days": 2, "r": "1/days"},
    {"x": "a*y*(1 - x) - r*x", "y": "b*x*(1 - y) - y", "z": "-r*z"},
    ["x", "y"],
)
FORMS = {
    "R0": lambda a, r: math.sqrt(2 * a / r),
    "type_R(x) - R0^2 + r": lambda a, r: r,
    "endemic(x)": lambda a, r: (2 * a - r) / (2 * a + 2 * r),
    "disease_free(1 - x)": lambda a, r: 1,
    "at(z*R0, days)": lambda a, r: math.sqrt(2 * a / r) / math.e,
    "peak(t*z, 10*days)": lambda a, r: 1 / (r * math.e),
    "peak_time(t*z, 10*days)": lambda a, r: 1 / r,
}
SAMPLES = {"a": np.array([3, 0.7, 9, 3.001]), "days": np.array([2, 1, 30, 2])}


def expected(text):
    return [FORMS[text](a, 1 / days) for a, days in zip(*SAMPLES.values(), strict=True)]


@pytest.mark.parametrize("text", FORMS)
def test_over_samples(text):
    assert QuantityFunction(ROSS, text).over(SAMPLES) == pytest.approx(expected(text), rel=1e-6)


@pytest.mark.parametrize("text", FORMS)
def test_tracked_from_one_vector_to_the_next(text):
    tracker = Tracker(Parametrisation(ROSS, SAMPLES), [read_quantity(text, scope_of(ROSS))], Work())
    values = [tracker(x)[0] for x in np.transpose([*SAMPLES.values()]).tolist()]
    assert values == pytest.approx(expected(text), rel=1e-6)


def test_a_state_that_is_lost_is_nan_and_is_found_again():
    node = read_quantity("endemic(x)", scope_of(ROSS))
    tracker = Tracker(Parametrisation(ROSS, ["a"]), [node], Work())
    values = [tracker([a])[0] for a in (3, 0.1, 1)]
    assert values == pytest.approx([5.5 / 7, math.nan, 0.5], nan_ok=True)
