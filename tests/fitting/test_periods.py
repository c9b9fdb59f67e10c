"""What each count covers, against closed forms."""

import json
import math
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import epimodels as em

FOLDER = Path(__file__).parent / "counts"
pytestmark = pytest.mark.usefixtures("one_descent")
# The new cases from time a to time c are b (c² - a²)/2, so a period that is misplaced shows.
RAMP = em.Model({"x": 0}, {"b": 1}, {"x": "b*t"}, time_unit="day")


def codes(fit):
    return {notice.code for notice in fit.warnings} - {"no-r0"}


def message(fit, code):
    return next(notice.message for notice in fit.warnings if notice.code == code)


def ramp(*periods):
    return [None if x is None else x[1] ** 2 - x[0] ** 2 for x in periods]


def fitted(data, unit="day", expression="incidence(x)", **options):
    observe = {name: expression for name in ("y", "z") if name in data}
    return em.fit(RAMP.replace(time_unit=unit), data, "b", observe, **options)


WEEKS = ["2024-W02", "2024-W03", "2024-W04"]
THREE = [(0, 7), (7, 14), (14, 21)]
LATER = [(7, 14), (14, 21), (21, 28)]
# The heading, the times, the options, the period of each count in days, and the warnings.
PERIODS = [
    ("week", WEEKS, {}, THREE, "assumed-start"),
    ("week", WEEKS, {"start": "2024-01-08"}, THREE, ""),
    ("week", WEEKS, {"start": "2024-01-01"}, LATER, "assumed-periods"),
    ("week_ending", ["2024-01-13", "2024-01-20", "2024-01-27"], {"start": "2024-01-07"}, THREE, ""),
    ("week_ending", ["2024-01-13", "2024-01-20", "2024-01-27"], {"start": "2024-01-06"}, THREE, ""),
    (
        "date",
        ["2024-01-13", "2024-01-20"],
        {"start": "2024-01-07"},
        [(0, 6), (6, 13)],
        "short-first-period",
    ),
    ("week", WEEKS, {"start": "2024-W01"}, LATER, ""),
    ("week", WEEKS, {"start": "2024-W01", "weeks": "cdc"}, LATER, ""),
    ("week", WEEKS, {"start": "2024-01-10"}, [(0, 5), (5, 12), (12, 19)], "short-first-period"),
    ("SE", [202402, 202403, 202404], {"start": "2024-01-07"}, THREE, "assumed-weeks"),
    ("SE", [202402, 202403, 202404], {"start": "2024-01-08"}, THREE, "assumed-weeks"),
    ("SE", [202402, 202403, 202404], {"start": "2024-01-08", "weeks": "iso"}, THREE, ""),
    ("SE", [202402, 202403, 202404], {"start": 202402}, THREE, ""),
    ("SE", [202402, 202403, 202404], {"start": 202401}, THREE, "assumed-start"),
    ("SE", [202402, 202403, 202404], {"start": 202400}, LATER, "assumed-start"),
    ("SE", [201451, 201452, 201501], {}, THREE, "assumed-start assumed-weeks"),
    ("SE", ["Semana 09", "Semana 10", "Semana 11"], {}, THREE, "assumed-start"),
    ("SE", ["Semana 01", "Semana 02", "Semana 03"], {"start": "Semana 52"}, LATER, ""),
    ("week", [1, 2, 3], {}, THREE, "converted-times"),
    ("week start", ["2024-01-08", "2024-01-15", "2024-01-22"], {"start": "2024-01-08"}, THREE, ""),
    (
        "week",
        ["2024-01-08", "2024-01-15", "2024-01-22"],
        {"start": "2024-01-01"},
        THREE,
        "assumed-periods",
    ),
    (
        "mes",
        ["jan/16", "fev/16", "mar/16"],
        {"start": "2016-01-01"},
        [(0, 31), (31, 60), (60, 91)],
        "",
    ),
    ("mes", ["fev/16", "mar/16"], {"start": "jan/16"}, [(31, 60), (60, 91)], ""),
    (
        "week",
        [*WEEKS[:2], "2024-W06"],
        {"start": "2024-W02"},
        [*THREE[:2], (28, 35)],
        "absent-rows",
    ),
    (
        "week",
        [*WEEKS[:2], "2024-W06"],
        {"start": "2024-W02", "accumulate": True},
        [*THREE[:2], (14, 35)],
        "",
    ),
    ("day", [36, 37, 38], {}, [(0, 36), (36, 37), (37, 38)], "long-first-period late-data"),
    ("day", [8, 9, 10], {"first_period": 1}, [(7, 8), (8, 9), (9, 10)], ""),
    ("day", [14, 21, 28], {"first_period": "1 week"}, LATER, ""),
    ("date", ["2024-01-08", "2024-01-09"], {"first_period": 7}, [(0, 7), (7, 8)], "assumed-start"),
    ("day", [1, 2, 3, 4], {}, [(0, 1), None, None, (3, 4)], "blank-cells"),
    ("day", [1, 2, 3, 4], {"accumulate": True}, [(0, 1), None, None, (1, 4)], ""),
    (
        "day",
        [1, 2, 3, 4],
        {"accumulate": True},
        [None, (0, 2), (2, 3), (3, 4)],
        "long-first-period",
    ),
]


@pytest.mark.parametrize(("heading", "times", "options", "periods", "warned"), PERIODS)
def test_each_count_covers_its_period(heading, times, options, periods, warned):
    fit = fitted({heading: times, "y": ramp(*periods)}, **options)
    counted = np.isfinite(fit.observed["y"])
    found = np.column_stack([fit.since["y"], fit.times])[counted]
    assert found == pytest.approx(np.array([x for x in periods if x]))
    assert fit.estimates["b"] == pytest.approx(2, rel=1e-6)
    assert fit.fitted["y"][counted] == pytest.approx(fit.observed["y"][counted], rel=1e-6)
    assert codes(fit) == set(warned.split())


def test_months_are_twelfths_of_a_year():
    data = {"month": ["2016-02", "2016-03", "2016-04"], "y": [1, 2, 3]}
    assert 12 * fitted(data, "year", start="2016-01-01").times == pytest.approx([2, 3, 4])


@pytest.mark.parametrize(
    ("columns", "start", "times"),
    [
        ({"week": WEEKS}, "2024-01-01", [7, 14, 21]),
        ({"week": WEEKS}, None, [0, 7, 14]),
        ({"month": ["2024-01", "2024-02", "2024-03"]}, "2024-01-01", [0, 31, 60]),
        ({"SE": [202402, 202403, 202404]}, 202400, [14, 21, 28]),
        ({"SE": ["Semana 02", "Semana 03", "Semana 04"]}, 1, [7, 14, 21]),
        ({"week": [2, 3, 4], "year": [2024] * 3}, None, [14, 21, 28]),
    ],
)
def test_a_state_alone_is_taken_on_the_first_day(columns, start, times):
    fit = fitted({**columns, "y": np.square(times)}, expression="x", start=start)
    assert (list(fit.times), "assumed-periods" in codes(fit)) == (times, start is not None)


def test_a_state_beside_new_cases_is_taken_at_the_end():
    data = {"week": WEEKS, "y": ramp(*THREE), "z": [49, 196, 441]}
    fit = em.fit(RAMP, data, "b", {"y": "incidence(x)", "z": "x"}, start="2024-01-08")
    assert (fit.estimates["b"], fit.loss) == pytest.approx((2, 0), abs=1e-6)
    assert "at the end of its week" in message(fit, "assumed-periods")


def test_a_state_is_taken_on_the_date_that_is_written():
    data = {"week_start": ["2024-01-08", "2024-01-15", "2024-01-22"], "y": [0, 49, 196]}
    assert list(fitted(data, expression="x", start="2024-01-08").times) == [0, 7, 14]


@pytest.mark.parametrize(
    ("columns", "periods"),
    [
        (
            {"start": ["2024-01-08", "2024-01-22"], "end": ["2024-01-21", "2024-01-31"]},
            [(7, 21), (21, 31)],
        ),
        ({"ISO_WEEKSTARTDATE": ["2024-01-08", "2024-01-15"]}, LATER[:2]),
        ({"w/c": ["2024-01-08", "2024-01-15"]}, LATER[:2]),
        ({"date": ["2024-01-08", "2024-01-15"], "epiweek": [2, 3]}, LATER[:2]),
        ({"date": ["2024-01-13", "2024-01-20"], "epiweek": [2, 3]}, [(0, 12), (12, 19)]),
        ({"year": [2024] * 2, "month": [1, 2], "day": [31, 1]}, [(0, 30), (30, 31)]),
    ],
)
def test_other_columns_tell_the_periods(columns, periods):
    options = {"time": "day"} if "day" in columns else {}
    fit = fitted({**columns, "y": ramp(*periods)}, start="2024-01-01", **options)
    assert list(zip(fit.since["y"], fit.times, strict=True)) == periods


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"biweek": [1, 2, 3], "year": [1950] * 3}, {"unit": "biweek"}),
        ({"week": [0, 1, 2], "year": [2020] * 3}, {"unit": "week", "start": -1}),
        ({"week": [5, 6, 7], "year": [2020] * 3}, {"unit": "week", "start": 4}),
        ({"day": [1, 2, 3], "month": [3] * 3, "year": [2020] * 3}, {"start": 0}),
        ({"day": [1, 2, 3], "month": [3, 3, 4], "year": [2020] * 3}, {}),
        ({"start": ["2010-01-01", "2011-01-01", "2012-01-01"]}, {"unit": "year"}),
    ],
)
def test_plain_times_beside_other_columns_keep_their_meaning(columns, options):
    assert list(fitted({**columns, "y": [1, 3, 5]}, **options).times) == [1, 2, 3]


def test_numbered_weeks_count_as_one_each_in_a_model_without_a_unit():
    fit = fitted({"year": [2019] * 3, "week": [1, 2, 3], "y": [1, 3, 5]}, None, time="week")
    assert (list(fit.times), "assumed-time-unit" in codes(fit)) == ([1, 2, 3], True)


def test_absent_weeks_as_zero():
    data = {"week": [WEEKS[0], "2024-W05"], "y": [3, 4]}
    fit = fitted(data, absent_as_zero=True)
    assert (list(fit.times), list(fit.observed["y"])) == ([7, 14, 21, 28], [3, 0, 0, 4])


def test_two_series_with_their_own_dates():
    data = {
        "day": [2, 3, 4, 6],
        "y": ramp((0, 2), None, (2, 4), (4, 6)),
        "z": ramp(None, (0, 3), None, (3, 6)),
    }
    fit = fitted(data, accumulate=True)
    assert (fit.estimates["b"], fit.loss) == pytest.approx((2, 0), abs=1e-6)


def test_a_long_gap_keeps_the_accuracy_of_the_tail():
    model = em.Model({"E": 1e6, "I": 0}, {"k": 1}, {"E": "-k*E", "I": "k*E"})
    new = 1e6 * -np.diff(np.exp(-np.array([0, 1, 50, 53])))
    data = {"t": [1, 50, 51, 52, 53], "y": [*new[:2], None, None, new[2]]}
    fit = em.fit(model, data, "k", {"y": "incidence(I)"}, accumulate=True)
    assert fit.fitted["y"][-1] == pytest.approx(new[2], rel=1e-4, abs=0)


def test_a_running_total_may_start_late_and_have_blanks():
    data = {"day": [20, 21, 22, 23, 24, 25], "Y": [400, 441, None, 529, 576, 625]}
    fit = em.fit(RAMP, data, "b", {"Y": "incidence(x)"}, cumulative="y", loss="poisson")
    np.testing.assert_array_equal(fit.observed["Y"], [400, 41, np.nan, 88, 47, 49])
    assert (fit.estimates["b"], codes(fit)) == (pytest.approx(2), set())


def test_a_first_total_that_holds_earlier_cases():
    data = {"date": ["2024-03-10", "2024-03-11", "2024-03-12"], "y": [400, 441, 484]}
    assert "--start" in message(fitted(data, cumulative=["y"]), "short-first-period")
    assert "short-first-period" in codes(
        fitted(data, cumulative="y", start="2024-02-19", first_period=1)
    )
    fit = fitted(data, cumulative=["y"], start="2024-03-10")
    np.testing.assert_array_equal(fit.observed["y"], [np.nan, 41, 43])
    assert "empty-period" in codes(fit)


def test_a_downward_revision():
    data = {"day": [1, 2, 3, 4], "y": [1, 9, 8, 16]}
    words = "row 3, column 'y': the running total falls from 9 to 8.*empty the cells"
    with pytest.raises(em.ModelError, match=words):
        fitted(data, cumulative="y", loss="poisson")
    assert re.search(words, message(fitted(data, cumulative="y"), "downward-revision"))


@pytest.mark.parametrize(
    ("counts", "is_total"),
    [
        ([1, 3, 9, 20, 26, 28, 28], True),
        ([1, 3, 9, 20, 40, 39, 60, 66, 68], True),
        ([1, 3, 9, 20, 40, 60, 45, 20, 8], False),
        ([1, 3, 9, 20, 40, 39, 60, 66, 65, 70, 72, 71, 73], True),
        ([1, 3, 1, 4, 2, 9, 6, 20, 40, 60, 90, 150, 220], False),
        ([5, 5, 5, 5, 5, 6], False),
    ],
)
def test_a_running_total_is_noticed(counts, is_total):
    data = {"t": range(1, len(counts) + 1), "y": counts}
    assert ("running-total" in codes(fitted(data))) == is_total
    assert "running-total" not in codes(fitted(data, expression="x"))


def flows(infected, *pairs):
    """A model with a flow for each "source target", at a rate with an infection if it leaves S."""
    ends = [pair.split() for pair in pairs]
    force = "+".join(infected.split())
    listed = [
        {"from": a, "to": b, "rate": f"b*{a}*({force})" if a[0] == "S" else f"{a}/5"}
        for a, b in ends
    ]
    names = {x: 0.5 if x[0] == "S" else 0.01 for pair in ends for x in pair}
    return em.Model(names, {"b": 0.3}, flows=listed, infected=infected.split())


@pytest.mark.parametrize(
    ("model", "expression", "words"),
    [
        (flows("I J", "S I", "S2 J", "I J", "J I"), "incidence(I)", r"from J .*infections\(I\)"),
        (flows("I J", "S I", "S2 J", "I J"), "incidence(J)", r"from I .*infections\(J\)"),
        (flows("I J", "S I", "S2 J", "I J"), "incidence(I) + infections(J)", None),
        (flows("E F I J", "S E", "S2 F", "E I", "F J", "J I"), "incidence(I)", "from J .*add a"),
        (flows("E I", "S E", "E I"), "incidence(I)", None),
        (flows("E A I", "S E", "E A", "E I", "A I"), "incidence(I)", None),
        (flows("I H", "S I", "I H", "I D", "H D"), "incidence(D)", None),
    ],
)
def test_movers_among_new_cases_are_noticed(model, expression, words):
    fit = em.fit(model, {"t": [1, 2, 3], "y": [0.01, 0.02, 0.01]}, "b", {"y": expression})
    assert (
        re.search(words, message(fit, "mixed-inflow"))
        if words
        else "mixed-inflow" not in codes(fit)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_period": 5}, "--first-period: .* would begin before time 0"),
        *[({"first_period": x}, "not a length") for x in (0, -1, math.nan, True, "1 moon", "")],
        ({"first_period": "1,000"}, "ambiguous"),
        ({"cumulative": "w"}, "--cumulative: there is no column 'w'"),
        ({"cumulative": "y", "expression": "x"}, "--cumulative: the differences"),
        ({"accumulate": True, "expression": "x"}, "--accumulate: it applies only"),
        ({"first_period": 1, "expression": "x"}, "--first-period: it applies only"),
        ({"expression": "infections(x)"}, "no compartment is marked as infected"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(em.ModelError, match=words):
        fitted({"t": [1, 2, 3], "y": [1, 3, 2]}, **options)


def test_the_report_says_how_the_file_was_read(cli):
    files = [FOLDER / "sir-week.toml", FOLDER / "tabnet.csv"]
    words = ["fit", *files, "--estimate", "beta", "--observe", "Casos=rho*infections(I)"]
    printed = cli(*words)[1]
    for sentence in (
        "in 'Semana epidem. notificação', read as epidemiological weeks, from Sunday.",
        "26 rows, from 2018-12-30 to 2019-06-29.",
        "A dash is read as 0",
        "Each count in 'Casos' covers its week",
        "Left out: lines 1 to 3 (",
        "Left out: line 5 (counts without a time)",
        "Left out: line 32 (a total)",
    ):
        assert sentence in printed
    left_out = json.loads(cli(*words, "--json")[1])["reading"]["left_out"]
    assert sum(map(len, left_out.values())) == 33 - 1 - 26


def test_names_stay_text_in_the_report():
    name = "<b>$x$</b> *y*"
    fit = em.fit(RAMP, {name: [1, 2, 3], "y": [1, None, 5]}, "b", {"y": "incidence(x)"})
    assert name in str(fit)
    assert not re.search(r"(?<!\\)(<b>|\$x|\*y)", fit._repr_markdown_())


def test_the_figure_draws_each_count_over_its_period():
    figure = fitted({"t": [8, 9, 10], "y": ramp((7, 8), None, (9, 10))}, first_period=1).plot()
    xs, ys = figure.axes[0].lines[0].get_data()
    plt.close(figure)
    assert list(xs) == [7, 8, 9, 9, 10]
    assert list(ys) == pytest.approx([15, 15, math.nan, 19, 19], nan_ok=True)
