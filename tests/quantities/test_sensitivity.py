import math

import numpy as np
import pytest
import sympy
from scipy.stats import spearmanr

import epimodels as em


def growth(rate, loss="1", **parameters):
    return em.Model({"I": 1}, parameters, {"I": f"({rate})*I - ({loss})*I"}, ["I"])


def ranged(low, high):
    return {"value": (low + high) / 2, "range": [low, high]}


ROSS = em.Model(
    {"X": 0.01, "Y": 0.01},
    {"a": ranged(0.1, 0.5), "m": ranged(1, 100), "days": ranged(5, 20), "g": "1/days", "r": 0.05},
    {"X": "m*a*Y*(1 - X) - r*X", "Y": "a*X*(1 - Y) - g*Y"},
    ["X", "Y"],
)


@pytest.mark.exact_arithmetic
def test_elasticities_follow_derived_parameters():
    found = em.elasticities(ROSS)
    assert dict(found) == {"a": 1, "m": 0.5, "days": 0.5, "r": -0.5}
    assert found.formulas["days"] == sympy.S.Half
    assert dict(em.elasticities(ROSS, "type_R(X)", parameters=["g", "a"])) == {"a": 2, "g": -1}


@pytest.mark.exact_arithmetic
def test_a_parameter_that_acts_directly_and_through_another():
    found = em.elasticities(growth("beta", "gamma + mu", beta="3*gamma^2", gamma=0.3, mu=0.1))
    assert dict(found) == pytest.approx({"gamma": 2 - 0.75, "mu": -0.25})


@pytest.mark.exact_arithmetic
@pytest.mark.parametrize(
    "file",
    [
        "cases/leaky-vaccine.toml",
        pytest.param("published/chitnis2008_malaria_low.toml", marks=pytest.mark.slow),
    ],
)
def test_formulas_agree_with_differences(models, file):
    model = em.load(models / file)
    closed, numerical = em.elasticities(model), em.elasticities(model, em.r0)
    assert closed.formulas
    assert not numerical.formulas
    assert dict(closed) == pytest.approx(dict(numerical), abs=1e-7)


def test_a_seasonal_r0_is_proportional_to_transmission(models):
    found = em.elasticities(em.load(models / "cases/seasonal-seir.toml"), parameters=["beta"])
    assert found["beta"] == pytest.approx(1, abs=1e-5)


def test_a_quantity_without_a_formula():
    found = em.elasticities(growth("b", "g", b=0.5, g=0.2, unused=0), "at(I, 4)")
    assert dict(found) == pytest.approx({"b": 2, "g": -0.8, "unused": 0}, abs=1e-6)


@pytest.mark.exact_arithmetic
def test_the_stronger_strain_decides_and_a_tie_has_no_elasticity():
    strains = em.Model(
        {"X": 1, "Y": 1}, {"a": 3, "b": 2}, {"X": "a*X - X", "Y": "b*Y - Y"}, ["X", "Y"]
    )
    assert dict(em.elasticities(strains)) == {"a": 1, "b": 0}
    with pytest.raises(em.SolverError, match="1 for a rise and 0 for a fall"):
        em.elasticities(strains.with_parameters(b=3))
    with pytest.raises(em.SolverError, match="is 0"):
        em.elasticities(strains.with_parameters(a=0, b=0))


def test_sobol_indices_of_the_ishigami_function():
    angle = ranged(-math.pi, math.pi)
    model = growth("1", x=angle, y=angle, z=angle)
    found = em.sobol(model, "sin(x) + 7*sin(y)^2 + 0.1*z^4*sin(x)")
    x, y, xz = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * math.pi**8 / 22500
    first = dict(zip("xyz", np.array([x, y, 0]) / (x + y + xz), strict=True))
    total = dict(zip("xyz", np.array([x + xz, y, xz]) / (x + y + xz), strict=True))
    assert found.first == pytest.approx(first, abs=0.015)
    assert found.total == pytest.approx(total, abs=0.015)
    for name in "xyz":
        assert found.intervals[name][0] < total[name] < found.intervals[name][1]
        assert found.first_intervals[name][0] < first[name] < found.first_intervals[name][1]


def test_on_a_logarithmic_scale_shares_go_with_the_squared_widths():
    found = em.sobol(ROSS, "log(R0)", log=True)
    parts = {"a": math.log(5) ** 2, "m": math.log(100) ** 2 / 4, "days": math.log(4) ** 2 / 4}
    expected = {name: part / sum(parts.values()) for name, part in parts.items()}
    assert dict(found) == pytest.approx(expected, abs=0.005)


def test_prcc_matches_the_inverse_of_the_rank_correlations():
    found = em.prcc(ROSS, "1/type_R(X)", log=["m"], samples=300)
    a, m, days = found.samples.values()
    assert found.outputs == pytest.approx(0.05 / (m * a**2 * days))
    assert np.median(m) == pytest.approx(10, rel=0.02)
    inverse = np.linalg.inv(spearmanr(np.transpose([a, m, days, found.outputs])).statistic)
    expected = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * inverse.diagonal()[:-1])
    assert [found[name] for name in found.samples] == pytest.approx(expected)


def test_a_parameter_that_decides_alone_leaves_nothing_to_the_others():
    model = growth("b", b=ranged(1, 2), c=ranged(1, 2))
    assert dict(em.prcc(model)) == pytest.approx({"b": 1, "c": 0})
    assert em.sobol(model, parameters=["b"])["b"] == pytest.approx(1, abs=0.01)


def test_a_seed_fixes_the_result():
    first, again, other = (em.sobol(ROSS, samples=64, seed=seed) for seed in (1, 1, 2))
    assert first.intervals == again.intervals != other.intervals


def test_the_formula_is_not_used_where_the_disease_free_state_is_another():
    """Below b = 1 the hosts die out, and the formula for their number turns negative."""
    model = em.Model(
        {"S": 0.5, "I": 0.01},
        {"b": ranged(0.8, 3)},
        {"S": "(b - 1)*S - S^2 - S^2*I", "I": "S^2*I + 0.1*I - I"},
        ["I"],
        new_infections={"I": "S^2*I + 0.1*I"},
    )
    found = em.prcc(model, samples=60)
    assert found.outputs == pytest.approx(np.maximum(found.samples["b"] - 1, 0) ** 2 + 0.1)


def test_a_sample_without_a_value_is_named():
    with pytest.raises(em.SolverError, match=r"R0 at g = -?0\.\d+: "):
        em.prcc(growth("2", "g", g=ranged(-0.5, 2)))
    with pytest.raises(em.SolverError, match="does not vary"):
        em.prcc(growth("2", g=ranged(1, 2)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": []}, "no parameter has a range"),
        ({"parameters": ["r"]}, "the range of r"),
        ({"parameters": "a"}, "expected a list"),
        ({"parameters": {"a": (2, 1)}}, "below high"),
        ({"parameters": {"a": (0, 1)}, "log": ["a"]}, "no logarithm"),
        ({"log": ["r"]}, "no sampled parameter"),
        ({"samples": 1000}, "such as 1024"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(em.ModelError, match=message):
        em.sobol(ROSS, **arguments)
