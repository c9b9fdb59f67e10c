"""Fits against closed forms, and against a second implementation that shares no code with ours."""

import csv
import math
from datetime import date

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epimodels as em
from tests.formats.samples import sampled

LOSSES = ["least-squares", "poisson", "negative-binomial"]
DAYS = np.arange(2.0, 62.0, 2)
SIR = em.Model(
    {"S": 9990, "I": 10, "R": 0},
    {"beta": 1, "gamma": 0.3, "N": 10_000, "rho": 0.5},
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    infected=["I"],
)
LINE = em.Model({"x": "a"}, {"a": 1, "b": 1}, {"x": "b"})


def sir(beta, gamma):
    """Those ill on each of the DAYS, and the new cases since the one before."""

    def rates(y, _):
        return [-beta * y[0] * y[1] / 1e4, beta * y[0] * y[1] / 1e4 - gamma * y[1]]

    s, i = integrate.odeint(rates, [9990, 10], [0, *DAYS], rtol=1e-11, atol=1e-11).T
    return i[1:], -np.diff(s)


def noisy(means, k=10):
    return np.random.default_rng(1).negative_binomial(k, k / (k + means))


def codes(fit):
    return {notice.code for notice in fit.warnings}


def loss_of(name, counts, means):
    if name == "least-squares":
        return np.sum((counts - means) ** 2)
    if name == "poisson":
        return -stats.poisson.logpmf(counts, means).sum()

    def at(log_k):
        return -stats.nbinom.logpmf(
            counts, math.exp(log_k), 1 / (1 + means / math.exp(log_k))
        ).sum()

    return optimize.minimize_scalar(at, bounds=(-3, 10)).fun


@pytest.mark.parametrize("loss", LOSSES)
def test_estimates_and_intervals_agree_with_a_second_implementation(loss):
    counts = noisy(np.concatenate(sir(0.5, 0.2)))
    data = {"day": DAYS, "ill": counts[:30], "new": counts[30:]}
    fit = em.fit(SIR, data, ["beta", "gamma"], {"ill": "I", "new": "incidence(I)"}, loss=loss)

    def cost(beta, gamma):
        return loss_of(loss, counts, np.concatenate(sir(beta, gamma)))

    best = optimize.minimize(
        lambda x: cost(*x), [0.5, 0.2], method="Nelder-Mead", options={"xatol": 1e-6}
    )
    assert list(fit.estimates.values()) == pytest.approx(best.x, rel=1e-4)
    assert fit.loss == pytest.approx(best.fun, rel=1e-6)
    assert fit.r0 == pytest.approx(best.x[0] / best.x[1], rel=1e-4)
    if loss == "least-squares":
        allowed = best.fun / 58 * stats.f.ppf(0.95, 1, 58)
    else:
        allowed = stats.chi2.ppf(0.95, 1) / 2
    profiles = [
        (fit.intervals["beta"], lambda gamma, end: cost(end, gamma)),
        (fit.intervals["gamma"], lambda beta, end: cost(beta, end)),
        (fit.r0_interval, lambda gamma, end: cost(end * gamma, gamma)),
    ]
    for (low, high), profile in profiles:
        assert low < high
        for end in (low, high):
            lowest = optimize.minimize_scalar(profile, bounds=(0.15, 0.6), args=(end,)).fun
            assert lowest - best.fun == pytest.approx(allowed, rel=0.01)
    assert codes(fit) == ({"overdispersed"} if loss == "poisson" else set())


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_a_straight_line_gets_the_textbook_intervals(level):
    times, values = np.arange(8.0), [9.6, 8.1, 5.7, 4.4, 1.8, 0.3, -2.4, -3.9]
    fit = em.fit(
        LINE.with_parameters(b=-1), {"t": times, "y": values}, "b,a", {"y": "x"}, level=level
    )
    line, t = stats.linregress(times, values), stats.t.ppf((1 + level) / 2, 6)
    for name, value, error in [
        ("b", line.slope, line.stderr),
        ("a", line.intercept, line.intercept_stderr),
    ]:
        assert fit.estimates[name] == pytest.approx(value)
        expected = (value - t * error, value + t * error)
        assert fit.intervals[name] == pytest.approx(expected, abs=0.005 * error)
    assert (fit.r0, codes(fit)) == (None, {"no-r0", "negative-state"})


@pytest.mark.parametrize("start", sampled([(0.01, 5), (80, 0.001), (1e-5, 0.3), (0, 0)], [(0, 0)]))
def test_the_search_needs_no_good_start(start):
    model = SIR.with_parameters(beta=start[0], gamma=start[1])
    fit = em.fit(model, {"day": DAYS, "ill": sir(0.5, 0.2)[0]}, "beta,gamma", {"ill": "I"})
    assert fit.estimates == pytest.approx({"beta": 0.5, "gamma": 0.2}, rel=1e-6)
    assert fit.model.parameters["beta"] == fit.estimates["beta"]
    assert fit.converged


def test_incidence_is_the_whole_inflow_since_the_row_before_even_far_down_the_tail():
    flows = [{"from": "E", "to": "I", "rate": "k*E"}, {"from": "I", "rate": "9*I"}]
    times = np.array([0.5, 1, 4, 4.1, 60, 61])
    new = -np.diff(1000 * np.exp(-0.7 * np.array([0, *times])))
    model = em.Model({"E": 1000, "I": 0}, {"k": 1}, flows=flows)
    data = {"day": times, "new": np.where(times == 1, np.nan, new)}
    fit = em.fit(model, data, "k", {"new": "incidence(I)"})
    assert fit.fitted["new"] == pytest.approx(new, rel=1e-4, abs=0)
    assert fit.observations == 5


def test_the_time_of_an_intervention_can_be_estimated():
    model = em.Model({"x": 0}, {"a": 3, "b": 1}, {"x": "b*pulse(a, a + 2)"})
    data = {"day": [2, 4, 6, 8, 10], "new": [0, 3.5, 10.5, 0, 0]}
    fit = em.fit(model, data, "a,b", {"new": "incidence(x)"})
    assert fit.estimates == pytest.approx({"a": 3.5, "b": 7}, rel=1e-5)


def test_parameters_that_the_data_cannot_tell_apart_are_named_and_r0_keeps_its_interval():
    data = {"day": DAYS, "ill": np.random.default_rng(2).poisson(sir(0.5, 0.2)[0])}
    known = em.fit(SIR, data, "beta,gamma", {"ill": "I"}, loss="poisson")
    fit = em.fit(SIR, data, "beta,gamma,N,rho", {"ill": "I"}, loss="poisson")
    messages = [notice.message for notice in fit.warnings if notice.code == "not-identifiable"]
    assert [x.partition(":")[0].partition(",")[0] for x in messages] == [
        "rho has no effect on what is observed",
        "the data cannot tell beta and N apart",
    ]
    assert fit.intervals["beta"] == fit.intervals["N"] == fit.intervals["rho"] == (0, math.inf)
    assert fit.intervals["gamma"] == pytest.approx(known.intervals["gamma"], rel=1e-4)
    assert fit.r0_interval == pytest.approx(known.r0_interval, rel=1e-4)
    assert codes(known) == set()


def test_early_growth_shows_only_the_difference_of_two_rates():
    data = {"day": DAYS[:5], "ill": [17, 35, 58, 112, 195]}
    fit = em.fit(SIR, data, "beta,gamma", {"ill": "I"}, loss="poisson")
    assert "cannot tell beta and gamma apart" in str(fit)


def test_an_estimate_stays_in_its_range_and_says_so():
    model = em.Model({"x": 0}, {"b": {"value": 1, "range": [0.5, 2]}}, {"x": "b"})
    fit = em.fit(model, {"t": [1, 2, 3, 4], "y": [3.1, 5.9, 9, 12]}, "b", {"y": "x"})
    assert fit.estimates["b"] == pytest.approx(2, rel=1e-3)
    assert fit.intervals["b"][1] == 2
    assert "on-bound" in codes(fit)


def test_counts_without_overdispersion_give_the_poisson_fit():
    data = {"t": [1, 2, 3, 4], "y": [10, 11, 9, 10]}
    fit = em.fit(LINE, data, "b", {"y": "incidence(x)"}, loss="negative-binomial")
    assert (fit.estimates["b"], fit.dispersion) == (pytest.approx(10), math.inf)
    assert codes(fit) == {"no-overdispersion", "no-r0"}


def test_a_model_that_misses_the_counts_is_called_a_poor_fit():
    fit = em.fit(LINE, {"t": [1, 2, 3, 4], "y": [40, 30, 20, 10]}, "b", {"y": "x"})
    assert "poor-fit" in codes(fit)


@pytest.mark.parametrize(
    ("unit", "dates", "start", "times"),
    [
        ("day", "2016-02-28 2016-03-01 2016-03-03", date(2016, 2, 27), [1, 3, 5]),
        ("day", "13/04/2016 15/04/2016 17/04/2016", "03/04/2016", [10, 12, 14]),
        ("Weeks", "2016-03-07 2016-03-14 2016-03-21", None, [1, 2, 3]),
        ("month", "2016-01-31 2016-02-29 2016-03-31", None, [1, 2, 3]),
        ("year", "2016-04-01 2016-07-01 2016-10-01", "2016-01-01", [0.25, 0.5, 0.75]),
        ("year", "2001 2002 2003", 2000, [1, 2, 3]),
    ],
)
@pytest.mark.usefixtures("one_descent")
def test_times_are_counted_from_the_start_in_the_unit_of_the_model(unit, dates, start, times):
    data = {"when": dates.split(), "y": 6 * np.diff([0, *times])}
    fit = em.fit(LINE.replace(time_unit=unit), data, "b", {"y": "incidence(x)"}, start=start)
    assert list(fit.times) == pytest.approx(times)
    assert fit.estimates["b"] == pytest.approx(6)
    assert ("assumed-start" in codes(fit)) == (start is None)


@pytest.mark.parametrize("absent_as_zero", [False, True])
@pytest.mark.usefixtures("one_descent")
def test_absent_rows(absent_as_zero):
    data = {"t": [1, 2, 5, 6], "y": [3, 3, 9, 3]}
    fit = em.fit(LINE, data, "b", {"y": "incidence(x)"}, absent_as_zero=absent_as_zero)
    expected = [3, 3, 0, 0, 9, 3] if absent_as_zero else [3, 3, 9, 3]
    assert list(fit.observed["y"]) == expected
    assert ("absent-rows" in codes(fit)) != absent_as_zero


@pytest.mark.usefixtures("one_descent")
def test_new_cases_at_time_0_are_left_out_of_a_likelihood():
    data = {"t": [0, 1, 2, 3], "y": [50, 4, 5, 6]}
    fit = em.fit(LINE, data, "b", {"y": "incidence(x)"}, loss="poisson")
    assert fit.estimates["b"] == pytest.approx(5)
    assert "empty-period" in codes(fit)


DATES = {"date": ["2016-03-01", "2016-03-02", "2016-03-03"], "y": [1, 2, 3]}
REFUSED = {
    "--estimate: .*Did you mean 'beta'": {"estimate": "beat"},
    "I is a compartment": {"estimate": "I"},
    "name from 1 to": {"estimate": []},
    "--loss: .*Did you mean 'poisson'": {"loss": "poison"},
    "--level": {"level": 95},
    "--observe: say what": {"observe": {}},
    "--observe y: .*'J'": {"observe": {"y": "J"}},
    "incidence takes one compartment": {"observe": {"y": "incidence(I + R)"}},
    "nothing flows into S": {"observe": {"y": "incidence(S)"}},
    "no column 'z'": {"observe": {"z": "I"}},
    "column 'y' is empty": {"data": {"t": [1, 2], "y": [None, None]}},
    "too few": {"data": {"t": [1], "y": [1]}},
    "row 2, column 'y': -2 is below zero": {"data": {**DATES, "y": [1, -2, 3]}, "loss": "poisson"},
    "2016-03-01 is before time 0": {"data": DATES, "start": "2016-03-02"},
    "--start: .*ambiguous.*--date-order": {"data": DATES, "start": "01/02/2016"},
    "--start: '2016-03-01' is not a number.*--time": {"start": "2016-03-01"},
    "dates cannot be converted": {"data": DATES, "model": SIR.replace(time_unit="generation")},
    "only to incidence": {"absent_as_zero": True},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    data = {"t": [1, 2, 3], "y": [1, 2, 3]}
    given = {"model": SIR, "data": data, "estimate": "beta", "observe": {"y": "I"}}
    with pytest.raises(em.ModelError, match=message):
        em.fit(**given | REFUSED[message])


@pytest.mark.parametrize(
    ("expression", "message"), [("b*step(2)", "impossible"), ("log(-x)", "cannot be solved")]
)
def test_a_fit_that_cannot_be_made_fails(expression, message):
    with pytest.raises(em.SolverError, match=message):
        em.fit(LINE, {"t": [1, 2, 3], "y": [1, 2, 3]}, "b", {"y": expression}, loss="poisson")


def zika(size):
    rho = {"value": 0.1, "range": [0, 1]}
    return em.Model(
        {"S": "N - I0", "E": 0, "I": "I0"},
        {"beta": 0.4, "rho": rho, "I0": 1, "N": size},
        {"S": "-beta*S*I/N", "E": "beta*S*I/N - E/10", "I": "E/10 - I/5"},
        infected=["E", "I"],
        time_unit="day",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "size", "step", "loss"),
    [
        ("yap_2007", 7391, 7, "least-squares"),
        ("girardot_2015", 102_225, 1, "negative-binomial"),
        ("sanandres_2015", 54_513, 1, "poisson"),
    ],
)
def test_zika_series_against_a_second_implementation(shared, place, size, step, loss):
    path = shared / "data" / f"zika_{place}.csv"
    observe = {"cases": "rho*incidence(I)"}
    fit = em.fit(zika(size), path, "beta,I0,rho", observe, loss=loss, absent_as_zero=True)
    rows = {int(x["day"]): int(x["cases"]) for x in csv.DictReader(path.read_text().splitlines())}
    counts = np.array([rows.get(day, 0) for day in range(min(rows), max(rows) + 1, step)])

    def cost(beta, first, rho):
        def rates(y, _):
            new = beta * y[0] * y[2] / size
            return [-new, new - y[1] / 10, y[1] / 10 - y[2] / 5, y[1] / 10]

        times = step * np.arange(len(counts) + 1)
        run = integrate.odeint(rates, [size - first, 0, first, 0], times, rtol=1e-10, atol=1e-20)
        return loss_of(loss, counts, rho * np.diff(run[:, 3]))

    def lowest(function, start):
        options = {"method": "Nelder-Mead", "bounds": [(math.log(1e-12), None)] * len(start)}
        return optimize.minimize(lambda x: function(*np.exp(x)), np.log(start), **options)

    best = lowest(cost, [0.6, size / 1e4, 0.02])
    assert fit.loss == pytest.approx(best.fun, rel=1e-6)
    assert fit.r0 == pytest.approx(5 * math.exp(best.x[0]), rel=1e-3)
    # In Yap, I0 falls as far as the search goes on the way to the lower end for rho.
    assert ("lower end for rho may lie further out" in str(fit)) == (place == "yap_2007")
    freedom = len(counts) - 3
    spread = best.fun / freedom * stats.f.ppf(0.95, 1, freedom)
    allowed = spread if loss == "least-squares" else stats.chi2.ppf(0.95, 1) / 2
    for end in fit.intervals["rho"]:
        found = lowest(lambda *others, rho=end: cost(*others, rho), np.exp(best.x[:2]))
        assert found.fun - best.fun == pytest.approx(allowed, rel=0.01)


@pytest.mark.slow
def test_both_columns_of_the_boarding_school_close_the_interval_of_r0(shared):
    model = em.Model(
        {"S": 762, "I": 1, "B": 0, "C": 0},
        {"beta": 1, "a": 1, "b": 1, "c": 1},
        {"S": "-beta*S*I/763", "I": "beta*S*I/763 - a*I", "B": "a*I - b*B", "C": "b*B - c*C"},
        infected=["I"],
        time_unit="day",
    )
    # With R0 as a parameter, its interval is found in the other of the two ways.
    direct = model.replace(parameters={"r": 1, **model.parameters, "beta": "r*a"})
    path = shared / "data" / "influenza_england_1978_school.csv"
    observe = {"in_bed": "B", "convalescent": "C"}
    fit = em.fit(model, path, "beta,a,b,c", observe, start="1978-01-21")
    other = em.fit(direct.replace(infected=[]), path, "r,a,b,c", observe, start="1978-01-21")
    assert fit.r0_interval == pytest.approx(other.intervals["r"], rel=1e-3)
    assert codes(fit) == set()
