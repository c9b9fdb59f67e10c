"""Every row and every column of times is used or named, and no odd one decides for the rest."""

import json
import random
import re
import shlex
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl.utils.datetime
import pytest

import epimodels as em
from epimodels.fitting.counts import series_of
from epimodels.fitting.counts.accounts import account
from tests.fitting.reading.test_count_files import codes, days, packed, workbook
from tests.fitting.test_periods import RAMP, fitted, message
from tests.formats.samples import sampled

pytestmark = pytest.mark.usefixtures("one_descent")
FOLDER = Path(__file__).parents[1] / "inputs"
CASES = {x["file"]: x for x in json.loads((FOLDER / "expected.json").read_text("utf-8"))}


def table(header, *columns):
    rows = (";".join(map(str, x)) for x in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])


def dates(first, step, count):
    return [date.fromisoformat(first) + timedelta(step * i) for i in range(count)]


def changed(cells, **rows):
    """The cells, with that of `line5` and so on replaced. The header is line 1."""
    return [rows.get(f"line{i}", x) for i, x in enumerate(cells, 2)]


def said(counts):
    return " ".join(x.message for x in counts.warnings)


SUNDAYS, COUNTS = dates("2019-01-06", 7, 10), [60, 130, 400, 900, 1600, 1700, 1100, 600, 300, 160]


@pytest.mark.parametrize(
    "name", sampled([x for x in CASES if "beta" in CASES[x]], ["foreign-weeks.csv"])
)
def test_the_estimates_are_scipys(cli, name):
    case = CASES[name]
    words = ["fit", FOLDER / "sir.toml", FOLDER / name, "--estimate", "beta", "--loss", "poisson"]
    _, printed, warned = cli(*words, *case["arguments"], *case["options"], "--json")
    assert json.loads(printed)["estimates"]["beta"] == pytest.approx(case["beta"], rel=0.01)
    assert all(x in warned for x in case.get("or_says", ()))
    if case["options"]:
        assert case["says_without_options"] not in warned
        assert case["says_without_options"] in cli(*words, *case["arguments"])[2]


def test_workbooks_and_a_header_as_other_programs_write_them():
    case = CASES["two-row-header.csv"]
    assert list(em.read_counts(FOLDER / case["file"])[case["column"]]) == case["values"]
    assert days(em.read_counts(FOLDER / "dates-of-1904.xlsx"))[0] == "2020-03-01"
    months = series_of(em.read_counts(FOLDER / "months-as-dates.xlsx")).axis.spans
    assert months[1] == (datetime(2020, 2, 1), datetime(2020, 3, 1))
    with pytest.raises(em.ModelError, match=r"row 2, column 'cases': .* formula"):
        em.read_counts(FOLDER / "uncalculated-formulas.xlsx")["cases"]


@pytest.mark.parametrize(
    ("times", "row", "start"),
    [
        (changed(SUNDAYS, line6="2019-02-04"), 5, "2018-12-30"),
        ([*SUNDAYS[:5], "2019-02-06", *SUNDAYS[5:]], 6, "2018-12-30"),
        ([*dates("2019-01-06", 14, 8), "2019-02-10"], 9, "2018-12-23"),
        (changed(dates("2020-03-01", 1, 12), line7="2021-03-06"), 6, "2020-02-29"),
        (changed(dates("2020-03-01", 1, 12), line7="2020-03-13"), 6, "2020-02-29"),
        (changed([date(2020, x, 15) for x in range(1, 9)], line4="2020-03-25"), 3, "2019-12-15"),
    ],
)
def test_one_odd_date_is_named_and_does_not_move_time_0(times, row, start):
    fit = fitted({"date": times, "y": [*COUNTS, 9, 8][: len(times)]})
    assert re.search(rf"row {row}, .* breaks the spacing", message(fit, "odd-time"))
    assert f"{fit.start:%Y-%m-%d}" == start


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ([x for x in dates("2020-03-02", 1, 28) if x.weekday() < 5], "2020-03-01"),
        (sorted(dates("2020-03-02", 7, 6) + dates("2020-03-05", 7, 6)), "2020-02-28"),
        (dates("2020-03-01", 1, 14) + dates("2020-03-21", 7, 20), "2020-02-29"),
        ([date(2020, x + 1, 1) - timedelta(1) for x in range(1, 9)], "2019-12-31"),
    ],
    ids=["weekdays", "twice a week", "daily and then weekly", "ends of months"],
)
def test_an_uneven_calendar_is_not_odd(times, start):
    fit = fitted({"date": times, "y": np.arange(len(times)) % 3})
    assert (f"{fit.start:%Y-%m-%d}", "odd-time" in codes(fit)) == (start, False)


def test_several_stray_dates_leave_the_weeks_as_they_are():
    times = changed(SUNDAYS[:8], line4="2019-01-22", line8="2019-02-16")
    fit = fitted({"date": times, "SE": range(201902, 201910), "y": COUNTS[:8]})
    assert (fit.start, fit.times[-1]) == (datetime(2019, 1, 6), 56)
    assert re.search("row 3, .* row 7", message(fit, "odd-time"))


def test_a_few_daily_rows_before_weekly_ones_set_only_time_0():
    fit = fitted({"date": dates("2020-03-01", 1, 4) + dates("2020-03-11", 7, 20), "y": [1, 2] * 12})
    assert (fit.start, "absent-rows" in codes(fit)) == (datetime(2020, 2, 29), False)


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_sparse_days_are_filled_with_zeros(share):
    for seed in range(8):
        numbers = [x for x in range(60) if random.Random(f"{seed} {x}").random() < share or x < 2]
        times = [SUNDAYS[0] + timedelta(x) for x in numbers]
        fit = fitted({"date": times, "y": [1] * len(times)}, absent_as_zero=True)
        assert list(np.flatnonzero(fit.observed["y"])) == numbers


def test_rows_without_a_year_or_an_order(read):
    months = sorted(f"{date(2023, x, 1):%b}" for x in range(1, 13) if x != 7)
    counts = read(table("month;n", months, range(11)), year=2023)
    assert (days(counts)[0], days(counts)[-1]) == ("2023-01-01", "2023-12-01")
    assert codes(counts) == ["assumed-year"]
    counts = read(table("month;n", ["Jan", "Nov", "Feb", "Dec"], range(4)), year=2023)
    assert (days(counts)[0], list(counts["n"]), codes(counts)) == ("2023-11-01", [1, 3, 0, 2], [])


def test_a_range_that_is_no_week_among_weeks_is_named(read):
    ranges = [f"{x}/{x + timedelta(6)}" for x in SUNDAYS]
    short = changed(ranges, line4="2019-01-20/2019-01-24", line11="2019-03-10/2019-03-12")
    assert re.search("line 4, .* 5 day.* line 11", said(read(table("when;n", short, COUNTS))))


@pytest.mark.parametrize(("form", "typed"), [("%b %d", "May 34"), ("%d-%b", "45-May")])
def test_one_day_that_is_none_does_not_make_months_of_the_rest(read, form, typed):
    times = changed([x.strftime(form) for x in dates("2020-05-20", 1, 10)], line6=typed)
    with pytest.raises(em.ModelError, match=f"line 6, .*'{typed}' is not a day"):
        read(table("date;n", times, COUNTS), year=2020)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            table("date;n", ["26/02", "27/12", "28/02", "29/02", "01/03"], range(5)),
            {"year": 2024},
            "'29/02' is not a day of 2025.* earliest row is taken to be line 3, .*in 2024",
        ),
        (
            table("date;n", ["Feb 16-22", "Feb 23-29", "Dec 1-7", "Mar 8-14"], range(4)),
            {"year": 2020},
            "'Feb 23-29' is not a day of 2021.* earliest row is taken to be line 4, .*in 2020",
        ),
        (
            table("year;month;n", [2018, 2019, 2019, 2019, 2019], [11, 12, 1, 2, 3], range(5)),
            {},
            "line 4, .* next to number 12 in line 3",
        ),
        (
            table("year;week;n", [2009] * 4 + [2010] * 2, [54, 51, 52, 53, 1, 2], range(6)),
            {},
            "line 2, .*'54' is not a week",
        ),
        (
            table("year;month;n", [2019] * 3 + [2020] * 3, [10, 11, 12, 1, 13, 3], range(6)),
            {},
            "line 6, .*'13' is not a month",
        ),
    ],
)
def test_a_refusal_names_the_mistyped_row_that_puts_another_out(read, text, options, words):
    with pytest.raises(em.ModelError, match=words):
        read(text, **options)


def test_either_side_of_a_change_of_month_may_be_mistyped(read):
    counts = read(table("year;month;day;n", [2009] * 10, [10] + [11] * 9, range(1, 11), COUNTS))
    assert "It changes from line 2 to line 3" in said(counts)


@pytest.mark.parametrize("years", [[2019] * 13, [2019] * 12 + [2020], [2019] * 5 + [2020] * 8])
def test_months_that_count_on_to_13_are_plain_numbers(read, years):
    assert read(table("year;month;n", years, range(1, 14), range(13))).times == (*range(1, 14),)


def test_an_extra_bulletin_ends_the_week_before_it():
    times = [*SUNDAYS[:5], "2019-02-06", *SUNDAYS[5:]]
    fit = fitted({"week start": times, "y": [*COUNTS, 9]})
    assert [*zip(fit.since["y"], fit.times, strict=True)][4:7] == [(28, 31), (31, 35), (35, 42)]


def test_absent_rows_are_not_filled_in_around_a_mistyped_date():
    with pytest.raises(em.ModelError, match="--absent-as-zero: the gap before 2019-01-28"):
        fitted({"date": changed(SUNDAYS, line6="2019-01-28"), "y": COUNTS}, absent_as_zero=True)
    sparse = fitted({"day": [1, 3, 5, 7, 8], "y": [1, 2, 3, 2, 1]}, absent_as_zero=True)
    assert list(sparse.observed["y"]) == [1, 0, 2, 0, 3, 0, 2, 1]


# 6 January 2019 begins week 2 among Sunday weeks, and ends week 1 among ISO weeks.
BESIDE = {
    "SE": [*range(201902, 201912)],
    "iso week": [*range(1, 11)],
    "vecka": [*range(2, 12)],
    "when": [f"2019-W{x:02}" for x in range(1, 11)],
    "month": [x.month for x in SUNDAYS],
    "mes": [f"{x:%b/%y}" for x in SUNDAYS],
    "year": [2019] * 10,
    "day": [*range(36, 106, 7)],
    "week end": [f"{x + timedelta(6):%d/%m/%Y}" for x in SUNDAYS],
    "label": [f"{x:%d %b}" for x in SUNDAYS],
}


@pytest.mark.parametrize("name", BESIDE)
def test_a_second_column_of_times_agrees_or_its_odd_row_is_named(read, name):
    cells = BESIDE[name]
    counts = read(table(f"date;{name};cases", SUNDAYS, cells, COUNTS))
    assert (codes(counts), series_of(counts).table.remarks) == (
        [],
        [f"The times in the column '{name}' agree."],
    )
    wrong = changed(cells, line5=2018 if name == "year" else cells[-1])
    for options in ({}, {"time": "date"}):
        counts = read(table(f"date;{name};cases", SUNDAYS, wrong, COUNTS), **options)
        assert days(counts) == [*map(str, SUNDAYS)]
        assert re.search(f"line 5 has '2019-01-27' in 'date' but .* in '{name}'", said(counts))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("onset;report", SUNDAYS, dates("2019-01-14", 7, 10)),
        ("date;week", SUNDAYS, range(20, 30)),
        ("week start;SE", SUNDAYS, range(201901, 201911)),
        ("date;week", dates("2018-12-09", 7, 10), [52, *range(1, 10)]),
        ("month;season", [f"{date(2023, x, 1):%b}" for x in range(1, 11)], ["2021/22"] * 10),
        ("t;date", range(10), SUNDAYS),
        ("kuukausi;vuosi", range(1, 11), [2023] * 6 + [2022] * 4),
        ("Month;Year", range(1, 11), [2022] * 6 + [2023] * 4),
    ],
)
def test_a_column_of_other_times_is_named(read, header, first, second):
    counts = read(table(f"{header};cases", first, second, COUNTS))
    assert f"though '{header.split(';')[1]}' holds" in said(counts)


@pytest.mark.parametrize("name", ["cases per day", "hospital days", "population", "SE"])
def test_a_column_of_counts_is_no_time(read, name):
    cells = [2000] * 10 if name == "population" else COUNTS
    assert codes(read(table(f"date;{name}", SUNDAYS, cells))) == []


def test_a_wide_table_is_accounted_for_too(read):
    def wide(*rows):
        return "".join(",".join(map(str, row)) + "\n" for row in rows)

    weeks, counts = ["week", 2, 3, 4, 9, *range(6, 12)], ["A", *COUNTS]
    assert "column 5 has" in said(read(wide(weeks, ["place", *SUNDAYS], counts)))
    places = [[name, *[2013] * 5, *[2014] * 5] for name in "BCD"]
    assert codes(read(wide(["place", *SUNDAYS], *places))) == []
    assert "column 12, 'Okänd'" in said(read(wide(["place", *SUNDAYS, "Okänd"], [*counts, 4])))
    with pytest.raises(em.ModelError, match="column 2: 'O019-01-06' is not"):
        read(wide(["place", "O019-01-06", *SUNDAYS[1:]], counts))


def test_a_row_that_no_rule_explains_is_named(read):
    counts = read(table("date;cases", SUNDAYS, COUNTS))
    series = series_of(counts)
    series.rows.pop()  # as a faulty rule would
    account(series, range(10), False)
    assert (codes(counts), "line 11" in said(counts)) == (["unread-row"], True)


def test_every_row_that_is_left_out_with_counts_is_named(read):
    times = ["Tuntematon", *SUNDAYS[:5], "", *SUNDAYS[5:], "Yhteensä", "Ei tiedossa"]
    counts = read(table("date;cases", times, [3, *COUNTS[:5], 4, *COUNTS[5:], sum(COUNTS), 2003]))
    assert list(counts["cases"]) == COUNTS
    assert re.search(r"line 2, .* no time.* line 8 and line 15\. .*line 14 sums", said(counts))


def test_a_row_without_a_time_may_belong_in_a_gap(read):
    with pytest.raises(em.ModelError, match=r"line 4, .* 'maj' is not"):
        read(table("month;cases", ["mar", "apr", "maj", "jun"], COUNTS[:4]))


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        (table("viikko;vuosi;n", [1, 52, 2], [2022, 2021, 2022], [2, 1, 3]), "week", "2021-12-27"),
        (table("rok;miesiąc;n", [2023, 2022, 2022], [1, 11, 12], [3, 1, 2]), "month", "2022-11-01"),
        (
            table("år;månad;dag;n", [2020] * 3, [4, 3, 3], [1, 30, 31], [3, 1, 2]),
            "day",
            "2020-03-30",
        ),
        (table("okres;n", [202401, 202402, 202403], [1, 2, 3]), "month", "2024-01-01"),
        (
            table("date;n", ["2024-01-01", "2024-02-01", "2024-03-01"], [1, 2, 3]),
            "months",
            "2024-01-01",
        ),
    ],
)
def test_the_unit_of_times_in_any_language(read, text, unit, expected):
    time = next(x for x in text.split(";") if x not in ("rok", "år", "månad"))
    counts = read(text, time=time, time_unit=unit, weeks="iso" if unit == "week" else None)
    assert (days(counts)[0], list(counts["n"]), codes(counts)) == (expected, [1, 2, 3], [])


@pytest.mark.parametrize(
    ("heading", "is_known"),
    [("t", True), ("time (d)", True), ("Dias", True), ("time (h)", False), ("uge", False)],
)
def test_bare_numbers_under_an_unknown_heading(heading, is_known):
    data = {heading: [1, 2, 3], "y": [1, 3, 2]}
    assert ("--time-unit" in said(fitted(data))) != is_known
    assert "assumed-time-unit" not in codes(fitted(data, None))
    weekly = fitted(data, time_unit="week")
    assert (list(weekly.times), {*codes(weekly)} & {"assumed-time-unit", "converted-times"}) == (
        [7, 14, 21],
        set(),
    )


@pytest.mark.parametrize(
    ("text", "unknown"),
    [
        ("day,n\n1,<5\n2,7\n3,x\n", ["<5", "X"]),
        ("day,n\n1,-1\n2,7\n3,-1.0\n", -1),
        ("day,n\n1,1\n2,7\n3,1\n", "1"),
        ("Período:2019\nday;n\n1;-\n2;7\n3;-\n", "-"),
        ("place,2020-03-01,2020-03-02,2020-03-03\nn,*,7,*\nm,1,2,3\n", "*"),
    ],
)
def test_unknown_counts(read, text, unknown):
    counts = read(text, unknown=unknown)
    np.testing.assert_array_equal(counts["n"], [np.nan, 7, np.nan])
    assert codes(counts) == []


def test_a_masked_count_is_not_in_the_next_one():
    fit = fitted({"day": [1, 2, 3, 4, 5], "y": [1, "X", "", 12, 9]}, unknown="X", accumulate=True)
    assert (fit.since["y"][3], fit.estimates["b"]) == (2, pytest.approx(2))
    assert "--unknown=-1" in message(fitted({"day": [1, 2, 3], "y": [1, -1, 5]}), "not-counts")


@pytest.mark.parametrize("options", [{"unknown": "X"}, {"time_unit": "week"}])
def test_an_option_without_effect_is_named(read, options):
    assert codes(read(table("date;cases", SUNDAYS, COUNTS), **options)) == ["unused-option"]


@pytest.mark.parametrize("options", [{"unknown": [None]}, {"time_unit": "hour"}, {"time_unit": 7}])
def test_bad_options(read, options):
    with pytest.raises(em.ModelError, match=r"--(unknown|time-unit)"):
        read("day,n\n1,2\n", **options)


@pytest.mark.parametrize(
    "header",
    [
        "Day,North,,South,\n,Cases,Deaths,Cases,Deaths",
        "Day,North,North,South,South\nDay,Cases,Deaths,Cases,Deaths",
        "Table 1\n,North,,South,\nDay,Cases,Deaths,Cases,Deaths",
        ",North,North,South,South\n,Cases,Deaths,Cases,Deaths\nDay,,,,",
        "Day,North,,South,,Tests\n,Cases,Deaths,Cases,Deaths,",
        ",North,,South,\nDay,Cases,Deaths,Cases,Deaths\n,n,n,n,n",
        ",Zika,,,\n,North,,South,\nDay,Cases,Deaths,Cases,Deaths",
        "Day,North,,South,\n,Suspected,Admitted,Cases,Deaths",
    ],
)
def test_a_header_in_two_rows(read, header):
    counts = read(f"{header}\n1,10,0,12,1\n2,13,0,16,2\n3,9,0,20,4\n")
    assert (counts.times, list(counts["South, Cases"])) == ((1, 2, 3), [12, 16, 20])
    assert list(counts["south, deaths"]) == [1, 2, 4]


def test_names_that_a_header_in_two_rows_leaves_open(read):
    rows = "\n1,10,0,12,1,5\n2,13,0,16,2,5\n"
    counts = read(f"Day,North,,South,,Tests\n,Cases,Deaths,Cases,Deaths,{rows}")
    with pytest.raises(em.ModelError, match=r"2 columns .* such as 'North, Cases'"):
        counts["Cases"]
    assert (list(counts["South"]), codes(counts)) == ([12, 16], ["ambiguous-column"])


@pytest.mark.parametrize("groups", ["Region,,North,,,South,", ",,,North,,,South"])
def test_a_groups_name_may_stand_anywhere_over_it(read, groups):
    counts = read(f"{groups}\nDay,A,B,C,A,B,C\n1,1,2,3,4,5,6\n2,1,2,3,4,5,6\n")
    assert [counts[x][0] for x in ("North, A", "North, C", "South, A")] == [1, 3, 4]


def test_one_cell_that_settles_the_decimal_mark_is_named(read):
    counts = read(table("day;n", range(6), [250, 987, "1.234", "2.345", "1.5", 800]))
    counts["n"]
    assert re.search(r"line 6.* alone settles .*--decimal comma", said(counts))


FORMULAS = [["day", "total", "new"], [1, 3, "=B2"], [2, 3, "=B3-B2"], [3, 9, "=B4-B3"]]


def with_values(*values, is_stale=True):
    book, stored = workbook(a=FORMULAS), iter(values)
    book.calculation.fullCalcOnLoad = is_stale
    return packed(book, lambda x: re.sub(rb"(?<=</f>)<v ?/>|<v></v>", lambda _: next(stored), x))


def test_formulas_give_only_values_that_were_calculated(read):
    zero = b"<v>0</v>"
    assert list(read(with_values(b"<v>3</v>", zero, b"<v>6</v>"))["new"]) == [3, 0, 6]
    assert list(read(with_values(zero, zero, zero, is_stale=False))["new"]) == [0, 0, 0]
    for row, values in {2: [zero] * 3, 4: [b"<v>3</v>", zero, b""]}.items():
        counts = read(with_values(*values))
        assert list(counts["total"]) == [3, 3, 9]
        with pytest.raises(em.ModelError, match=f"row {row}, column 'new': this is a formula"):
            counts["new"]


def test_formulas_that_choose_or_date_the_rows(read):
    rows = [
        ["place", "start", "end", "n"],
        ["A", "2020-03-01", "=B2+13", 1],
        ["=A2", "2020-03-15", "=B3+13", 2],
    ]
    with pytest.raises(em.ModelError, match="row 3, column 'place': this is a formula"):
        read(packed(workbook(a=rows)), where={"place": "A"})
    assert "row 2, column 'end': this is a formula" in said(read(packed(workbook(a=rows))))


def test_a_unit_in_brackets_under_the_heading(read):
    assert series_of(read("time,n\n(weeks),(people)\n1,4\n2,6\n")).axis.unit == "week"


@pytest.mark.parametrize("style", ["General", "dd/mm/yyyy"])
def test_the_calendar_of_1904(read, style):
    book = workbook(a=[["date", "n"], [42429, 1], [42430, 2]])
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book["a"]["A2"].number_format = book["a"]["A3"].number_format = style
    assert days(read(packed(book)))[0] == str(date(1904, 1, 1) + timedelta(42429))


@pytest.mark.parametrize("style", [r"mmmm\ \d\e\ yyyy", 'mmm" do ano "yy;dd', r"[$-C0A]mmm\-yy;@"])
def test_a_format_that_shows_no_day_gives_months(read, style):
    book = workbook(a=[["x", "n"], [date(2020, 1, 1), 1], [date(2020, 2, 1), 2]])
    book["a"]["A2"].number_format = book["a"]["A3"].number_format = style
    assert series_of(read(packed(book))).axis.unit == "month"


GUESSES = {"assumed-start", "assumed-weeks", "week-or-month", "converted-times", "ambiguous-number"}


@pytest.mark.parametrize(
    ("text", "given"),
    [
        (table("x;y", range(202401, 202405), COUNTS[:4]), ""),
        (table("x;y", ["2024-01", "2024-02", "2024-03"], COUNTS[:3]), ""),
        (table("week;y", [1, 2, 3], ["1,250", "2,500", "1,125"]), ""),
        (table("uge;y", [1, 2, 3], [4, "X", 3]), "--unknown X --time-unit week"),
        (table("SE;y", ["Semana 09", "Semana 10", "Semana 11"], COUNTS[:3]), ""),
        (
            table("it's;day;y", ["a b"] * 3, ["30/03", "31/03", "01/04"], [1, 4, 9]),
            '--year 2020 --cumulative y --where "it\'s=a b"',
        ),
        (table("day;y", [8, 9, 11], [1, "-", 2]), "--unknown=- --first-period 1 --absent-as-zero"),
    ],
)
def test_the_printed_options_repeat_the_reading_without_a_guess(cli, tmp_path, text, given):
    em.save(RAMP, tmp_path / "ramp.toml")
    (tmp_path / "counts.csv").write_text(text)
    files = [tmp_path / "ramp.toml", tmp_path / "counts.csv"]
    words = ["fit", *files, "--estimate", "b", "--observe", "y=incidence(x)"]
    printed = re.search("repeat this reading: (.*)", cli(*words, *shlex.split(given))[1])[1]
    first, again = (json.loads(cli(*words, *shlex.split(x), "--json")[1]) for x in (given, printed))
    assert again["reading"]["options"] == shlex.split(printed)
    assert (again["estimates"], again["start"]) == (first["estimates"], first["start"])
    assert GUESSES.isdisjoint(x["code"] for x in again["warnings"])
