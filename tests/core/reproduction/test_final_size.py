import mpmath
import numpy as np
import pytest

import epimodels as em

PRECISE = mpmath.MPContext()
PRECISE.dps = 80


@pytest.mark.parametrize("r0", [1 + 2e-16, 1 + 1e-12, 1 + 1e-6, 1.004, 1.006, 1.5, 3, 39, 1e6])
def test_it_matches_lambert_w_in_high_precision(r0):
    r = PRECISE.mpf(r0)
    expected = float(1 + PRECISE.lambertw(-r * PRECISE.exp(-r)).real / r)
    assert em.final_size(r0) == pytest.approx(expected, rel=1e-12, abs=0)


def test_it_matches_an_epidemic_in_a_partly_immune_population():
    sir = em.Model({"S": 0.7, "I": 1e-10}, {}, {"S": "-2.5*S*I", "I": "2.5*S*I - I"})
    ended = em.evaluate(sir, "0.7 - at(S, 200)")
    assert em.final_size(2.5, susceptible=0.7) == pytest.approx(ended, rel=1e-7)
    assert em.final_size(attack_rate=ended, susceptible=0.7) == pytest.approx(2.5, rel=1e-7)


def test_there_is_no_epidemic_at_or_below_the_threshold():
    assert em.final_size([0, 1, 2], susceptible=0.5).tolist() == [0, 0, 0]


def test_the_inverse_keeps_its_digits_near_one():
    assert em.final_size(attack_rate=2e-10) - 1 == pytest.approx(1e-10, rel=1e-5, abs=0)
    r0 = np.array([[1.1, 2], [4, 8]])
    assert em.final_size(attack_rate=em.final_size(r0)) == pytest.approx(r0)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"r0": 2, "attack_rate": 0.5},
        {"r0": -1},
        {"r0": "many"},
        {"r0": np.nan},
        {"r0": 2, "susceptible": 1000},
        {"r0": [2, 3], "susceptible": [1, 1, 1]},
        {"attack_rate": 0},
        {"attack_rate": 0.6, "susceptible": 0.5},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(em.ModelError):
        em.final_size(**arguments)
