import functools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest

import epimodels as em

pytestmark = pytest.mark.exact_arithmetic


def found(initial, infected=None, **equations):
    result = em.equilibria(em.Model(initial, equations=equations, infected=infected))
    return result, [(pytest.approx(tuple(x.state.values())), x.stable) for x in result]


def test_competition_has_four_and_the_list_is_proved():
    result, points = found({"x": 1, "y": 1}, x="x*(3 - x - 2*y)", y="y*(2 - x - y)")
    assert points == [((0, 0), False), ((0, 2), True), ((1, 1), False), ((3, 0), True)]
    assert result.complete
    assert result[2].eigenvalues == pytest.approx([-1 + math.sqrt(2), -1 - math.sqrt(2)])


def test_a_conserved_total_is_kept_and_a_counter_is_left_out():
    result, points = found(
        {"S": 90, "I": 10, "R": 0, "C": 0},
        ["I"],
        S="-0.04*S*I + 0.5*R",
        I="0.04*S*I - I",
        R="I - 0.5*R",
        C="0.04*S*I",
    )
    assert points == [((100, 0, 0), False), ((25, 25, 50), True)]
    assert result.complete and "counters that nothing depends on: C" in result.note


def test_a_centre_has_no_verdict_on_stability():
    _, points = found({"x": 1, "y": 1}, x="x*(2 - y)", y="y*(x - 3)")
    assert points == [((0, 0), False), ((3, 2), None)]


def test_a_continuum_is_not_called_complete():
    result, points = found({"S": 0.9, "I": 0.1, "R": 0}, ["I"], S="-2*S*I", I="2*S*I - I", R="I")
    assert points == [((1, 0, 0), False)]
    assert not result.complete and "continuum" in result.note


def test_equations_that_are_not_rational_are_searched_and_say_so():
    result, points = found({"S": 1, "I": 1}, ["I"], S="1 - S - I", I="I*(4*exp(-4*I) - 1)")
    level = math.log(4) / 4
    assert points == [((1, 0), False), ((1 - level, level), True)]
    assert not result.complete and "search" in result.note


def test_two_roots_a_millionth_apart_and_a_tiny_one_are_all_found():
    result, points = found({"x": 1}, x="-(x - 1e-12)*(x - 1)*(x - 1.000001)")
    assert points == [((1e-12,), True), ((1,), False), ((1.000001,), True)]
    assert result.complete


def test_a_model_may_have_none():
    result, points = found({"x": 1}, x="1 + x")
    assert points == [] and result.complete


def test_a_conserved_total_keeps_a_varied_parameter_in_its_denominator():
    equations = {"S": "2*I - S*I", "I": "S*I - 2*I"}
    model = em.Model({"S": "1/c", "I": "0.1/c"}, {"c": 0.1}, equations, ["I"])
    c = np.linspace(0.1, 0.9, 200)
    assert (em.evaluate(model, "count(endemic)", {"c": c}) == (1.1 / c > 2)).all()


def test_threads_do_not_share_the_precision_of_their_roots(monkeypatch):
    polyroots, contexts = mpmath.MPContext.polyroots, {}

    def spy(context, *arguments, **options):
        contexts.setdefault(context, set()).add(threading.get_ident())
        return polyroots(context, *arguments, **options)

    monkeypatch.setattr(mpmath.MPContext, "polyroots", functools.wraps(polyroots)(spy))
    together = threading.Barrier(2)

    def root(n):
        together.wait()
        return found({"x": 1}, x=f"{n} - x^3")[0][0].state["x"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(root, [2, 3])) == pytest.approx(np.cbrt([2, 3]), rel=1e-15)
    assert mpmath.mp not in contexts
    assert [len(threads) for threads in contexts.values()] == [1, 1]
