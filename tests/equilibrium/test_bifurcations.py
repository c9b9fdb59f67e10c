import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import epimodels as em


def scalar(rate):
    return em.Model({"x": 1}, {"p": 0.5}, {"x": rate})


def assert_points(found, *expected, rel=1e-8):
    assert [point.kind for point in found.points] == [kind for kind, _ in expected]
    values = [value for _, value in expected]
    assert [point.value for point in found.points] == pytest.approx(values, rel=rel, abs=1e-9)


@pytest.fixture(scope="module")
def vaccine(models):
    return em.branches(em.load(models / "published/arino2004_leaky_vaccine.toml"), "beta", 0, 1)


def test_the_backward_bifurcation_of_a_leaky_vaccine(vaccine):
    _, gamma, d, alpha, sigma, theta, phi = vaccine.model.parameters.values()

    def beta_at(I):
        """V from the first equation, put into the second, leaves a quadratic in beta."""
        V = np.polynomial.Polynomial([-(d + gamma), 1 - I]) / (1 - sigma)  # times beta
        beta = np.polynomial.Polynomial([0, 1])
        quadratic = (phi * (1 - I) + alpha * d) * beta - (phi + d + theta + sigma * I * beta) * V
        return quadratic.roots().max()

    lowest = minimize_scalar(beta_at, bounds=(0, 0.9), options={"xatol": 1e-10})
    at_threshold = (d + gamma) * (d + theta + phi) / (d + theta + sigma * phi - alpha * 0.9 * d)
    assert_points(vaccine, ("fold", lowest.fun), ("transcritical", at_threshold))
    assert vaccine.points[0].state["I"] == pytest.approx(lowest.x, rel=1e-6)
    assert vaccine.points[1].direction == "backward"
    for branch in vaccine[2:]:
        assert branch.values == pytest.approx([beta_at(I) for I in branch["I"]], rel=1e-8)


def test_its_branches_pass_through_the_published_states(vaccine, models):
    expected = json.loads((models / "published/expected.json").read_text())
    for point in expected["arino2004_leaky_vaccine"]["endemic"]:
        [branch] = [x for x in vaccine if x.endemic and x.stable == point["stable"]]
        found = np.interp(0.4, branch.values, branch["I"])
        assert found == pytest.approx(point["state"]["I"], rel=5e-3)


def test_a_hopf_point_and_its_period():
    equations = {"x": "2 - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}
    found = em.branches(em.Model({"x": 1, "y": 1}, {"b": 1}, equations), "b", 0, 8)
    assert_points(found, ("Hopf", 5))
    assert found.points[0].period == pytest.approx(math.pi)
    assert [branch.stable for branch in found] == [True, False]


def test_two_hopf_points_close_together_are_both_found():
    rate = "(1e-5 - (p - 0.4)^2)"
    equations = {"x": f"{rate}*(x - 1) - (y - 1)", "y": f"(x - 1) + {rate}*(y - 1)"}
    found = em.branches(em.Model({"x": 1, "y": 1}, {"p": 0}, equations), "p", 0, 1)
    assert_points(found, ("Hopf", 0.4 - 1e-5**0.5), ("Hopf", 0.4 + 1e-5**0.5))


def test_a_centre_is_undecided_and_no_hopf_point():
    model = em.Model({"x": 1, "y": 1}, {"p": 1}, {"x": "p*x - x*y", "y": "x*y - y"})
    found = em.branches(model, "p", 1, 2)
    assert not found.points
    assert [branch.stable for branch in found] == [False, None]


def test_a_closed_loop():
    found = em.branches(scalar("1 - (x - 3)^2 - p^2"), "p", -2, 2)
    assert_points(found, ("fold", -1), ("fold", 1))
    assert len(found) == 2
    for branch in found:
        assert branch["(x - 3)^2 + p^2"] == pytest.approx(1)
        assert (branch["x"].mean() > 3) == branch.stable


def test_branches_that_cross_away_from_the_boundary():
    found = em.branches(scalar("(x - 1)*(p - x)"), "p", 0.5, 2)
    assert_points(found, ("transcritical", 1), rel=1e-6)
    assert found.points[0].direction is None
    assert len(found) == 4


def test_a_pitchfork_is_neither_a_fold_nor_transcritical():
    found = em.branches(scalar("(x - 2)*(p - 1 - (x - 2)^2)"), "p", 0, 2)
    assert_points(found, ("branch point", 1), rel=1e-6)
    assert sorted(branch.stable for branch in found) == [False, True, True, True]


def test_a_small_import_leaves_no_bifurcation():
    found = em.branches(scalar("1e-9 + x*(p - 1 - x)"), "p", 0, 2)
    [branch] = found
    assert not found.points
    assert branch["x*(x + 1 - p)"] == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_a_limit_to_treatment_makes_a_corner():
    found = em.branches(scalar("p*x*(1 - x) - x - min(2*x, 0.1)"), "p", 1, 4)
    fold = 1.2 + math.sqrt(1.2**2 - 1)  # (p - 1)^2 = 0.4 p
    assert_points(found, ("fold", fold), ("transcritical", 3), ("corner", 3 / 0.95), rel=1e-6)


def test_a_conserved_total_follows_the_parameter_and_a_counter_is_left_out():
    model = em.Model(
        {"I": 1, "S": "N - 1", "cases": 0},
        {"N": {"value": 100, "range": [2, 1e9]}, "half": "N/2"},
        {"I": "1e-3*S*I - I", "S": "I - 1e-3*S*I", "cases": "1e-3*S*I"},
        ["I"],
    )
    found = em.branches(model, "N")
    assert_points(found, ("transcritical", 1000))
    assert found.points[0].direction == "forward"
    assert found[-1]["I"] == pytest.approx(found[-1].values - 1000, rel=1e-7, abs=1e-5)
    assert found[-1]["(S + I)/half"] == pytest.approx(2)
    with pytest.raises(em.ModelError, match="cases only counts"):
        found[-1]["cases"]


def test_a_conserved_total_whose_weights_follow_the_parameter():
    model = em.Model({"A": 3, "B": 1}, {"k": 1}, {"A": "k*(B - A)", "B": "A - B"})
    [branch] = em.branches(model, "k", 1, 1.5)
    assert branch["A"] == pytest.approx((3 + branch.values) / (1 + branch.values))


def test_a_closed_epidemic_loses_its_stability_at_the_threshold():
    equations = {"S": "-beta*S*I", "I": "beta*S*I - 2*I", "R": "2*I"}
    sir = em.Model({"S": 0.9, "I": 0.1, "R": 0}, {"beta": 1}, equations, ["I"])
    found = em.branches(sir, "beta", 1, 3)
    assert_points(found, ("branch point", 2))
    assert [branch.stable for branch in found] == [None, False]


def test_loose_ends_are_named():
    assert "without bound towards p = 1." in em.branches(scalar("1 - (1 - p)*x"), "p", 0, 2).note
    with pytest.warns(em.ModelWarning, match="could not be followed, at p = 1"):
        em.branches(scalar("ifelse(p < 1, 1, 3) - x"), "p", 0.5, 2)
    with pytest.raises(em.SolverError, match="no non-negative equilibrium"):
        em.branches(scalar("p + x"), "p", 1, 2)


def test_a_fold_that_is_not_found_is_told_the_loose_ends_without_a_warning(recwarn):
    with pytest.raises(em.SolverError, match=r"no fold .* followed, at p = 1\. Give"):
        em.evaluate(scalar("ifelse(p < 1, 1, 3) - x"), "fold(p, 0.5, 2)")
    assert not recwarn


def test_a_branch_that_runs_off_to_infinity_does_not_flatten_the_plot():
    found = em.branches(scalar("1 - p*x"), "p", 0, 2)
    assert "without bound towards p = 0." in found.note
    assert found[0]["x"] == pytest.approx(1 / found[0].values)
    assert 2 < found.plot(ax=Figure().subplots()).get_ylim()[1] < 20


def test_the_plot_and_the_table(vaccine):
    ax = vaccine.plot("100*I", ax=Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines) == ["unstable", "stable", "fold", "transcritical"]
    fold = vaccine.points[0]
    assert lines["fold"].get_xydata().tolist() == [[fold.value, 100 * fold.state["I"]]]
    assert "| transcritical, backward | 0.454141 | 0 |" in vaccine._repr_markdown_()


def test_bad_arguments(models):
    with pytest.raises(em.ModelError, match="no parameter"):
        em.branches(scalar("p - x"), "x", 0, 1)
    with pytest.raises(em.ModelError, match="both low and high"):
        em.branches(scalar("p - x"), "p")
    with pytest.raises(em.ModelError, match="seasonal"):
        em.branches(em.load(models / "cases/seasonal-seir.toml"), "beta", 0, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("burning", "heat"), [("a*(1 - x)*exp(y)", 7.2), ("(a*exp(y) - a*x*exp(y))", 9)]
)
def test_a_huge_term_makes_no_continuum(burning, heat):
    """In this reactor, every equilibrium has 1.76·y = heat·x."""
    equations = {"x": f"{burning} - x", "y": f"{heat}*{burning} - 1.76*y"}
    model = em.Model({"x": 0.4, "y": 0.4}, {"a": 0.1}, equations)
    for point in em.equilibria(model):
        assert 1.76 * point.state["y"] == pytest.approx(heat * point.state["x"])
    assert "continuum" not in em.branches(model, "a", 0.05, 0.25).note
