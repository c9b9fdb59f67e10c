"""Counts read the same however they were saved; what is ambiguous or broken is refused."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epimodels as em
from epimodels.fitting.counts import as_counts
from tests.formats.damage import damaged
from tests.formats.samples import rounds

DAYS = [datetime(2016, 3, 30), datetime(2016, 4, 6), datetime(2016, 4, 13), datetime(2016, 4, 20)]
CASES, RATES = [3, 0, 1226, 76], [0.5, 1.25, 0, 9.75]
HEADER = "date,cases,incidência\n"
ROWS = "2016-03-30,3,0.5\n2016-04-06,0,1.25\n2016-04-13,1226,0\n2016-04-20,76,9.75\n"
CLEAN = HEADER + ROWS
BRAZILIAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(counts):
    assert list(counts.times) == DAYS
    assert (list(counts[" Cases "]), list(counts["INCIDÊNCIA"])) == (CASES, RATES)


def codes(counts):
    return [notice.code for notice in counts.warnings]


LAYOUTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": BRAZILIAN,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": BRAZILIAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "declared separator": "sep=;\n" + BRAZILIAN,
    "quoted decimal commas": '"' + BRAZILIAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "padding": CLEAN.replace(",", "\xa0, "),
    "title": "Zika cases\n\n" + CLEAN,
    "title with commas and a year": "Zika, Girardot, 2016\n" + CLEAN,
    "title with other commas": "Zika, Girardot, 2016\n" + BRAZILIAN,
    "padded title": "Tabela 1;;\nExportado em;20/04/2016;\n;;\n" + BRAZILIAN,
    "title with two numbers": "Weeks,13,16\n\n" + CLEAN,
    "comments": f"# from the clinic\n{HEADER}#2016-03-23,9,9\n{ROWS}",
    "units": HEADER + "(ISO),(people),(%)\n" + ROWS,
    "units, with a dash for none": HEADER + "-,people,%\n" + ROWS,
    "footnote": CLEAN + "\nSource: the clinic, in person\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty first column": "".join(f",{line}" for line in CLEAN.splitlines(True)),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "newest first": HEADER + "".join(ROWS.splitlines(True)[::-1]),
    "header twice": CLEAN.replace("2016-04-13", HEADER + "2016-04-13"),
    "thousands with commas": CLEAN.replace("1226", '"1,226"'),
    "thousands with points": BRAZILIAN.replace("1226", "1.226"),
    "thousands with spaces": BRAZILIAN.replace("1226", "1\u202f226"),
    "exponents": CLEAN.replace("1226", "1.226E+03"),
    "separate accents": CLEAN.replace("ê", "e\u0302"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    counts = read(LAYOUTS[layout])
    assert_clean(counts)
    assert codes(counts) == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read(BRAZILIAN, encoding))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%d/%m/%y"),
        *("%m/%d/%y", "%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%A, %d %B %Y", "%d%b%Y", "%G-W%V-%u"),
        *("%Y-%m-%dT00:00:00Z", "%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00 AM", "%B %dth, %Y"),
    ],
)
def test_dates(read, spelling):
    text = BRAZILIAN
    for day in DAYS:
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(spelling))
    assert_clean(read(text))


@pytest.mark.parametrize("cell", ["1º de dezembro de 2015", "01/dez/15", "1 dic 2015", "2015-12"])
def test_other_languages_and_whole_months(read, cell):
    assert read(f"data;casos\n{cell};1\n").times == (datetime(2015, 12, 1),)


def test_ambiguous_dates_name_the_option_that_settles_them(read):
    text = "date,cases\n03/04/2016,1\n04/04/2016,2\n"
    choices = "--date-order dmy for 3 April 2016, or --date-order mdy for 4 March 2016"
    with pytest.raises(em.ModelError, match=f"line 2.*'03/04/2016' is ambiguous.*{choices}"):
        read(text)
    assert read(text, date_order="dmy").times[0] == datetime(2016, 4, 3)
    assert read(text, date_order="mdy").times[0] == datetime(2016, 3, 4)
    assert read(text + "04/13/2016,3\n").times[0] == datetime(2016, 3, 4)


def test_an_ambiguous_mark_names_the_option_that_settles_it(read):
    text = "day;cases\n1;12\n2;250\n3;1.076\n"
    with pytest.raises(em.ModelError, match=r"line 4.*--decimal point .* 1\.076, or .* for 1076"):
        read(text)["cases"]
    assert read(text, decimal="comma")["cases"][-1] == 1076
    assert read(text, decimal="point")["cases"][-1] == 1.076


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "#N/A", "-", "..."])
def test_an_unknown_count_is_not_zero(read, cell):
    counts = read(CLEAN.replace("1226", cell))
    np.testing.assert_array_equal(counts["cases"], [3, 0, np.nan, 76])
    assert codes(counts) == ["dash"] * (cell == "-")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (CLEAN + "Total,1305,11.5\n", "total-row"),
        (CLEAN + ",1305,\n", "total-row"),
        (CLEAN + "2016-04-20,76,9.75\n", "repeated-row"),
        (HEADER + "42459,3,0.5\n42466,0,1.25\n42473,1226,0\n42480,76,9.75\n", "serial-dates"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(read, text, code):
    counts = read(text)
    assert_clean(counts)
    assert codes(counts) == [code]


@pytest.mark.parametrize("name", ["", "week"])
def test_a_first_column_that_numbers_the_rows(read, name):
    text = "".join(f"{i or name},{line}" for i, line in enumerate(CLEAN.splitlines(True)))
    assert read(text).times == (1, 2, 3, 4)
    assert codes(read(text))[-1] == "unused-dates"
    assert_clean(read(text, time="Date"))
    assert codes(read(text, time="Date")) == []


def test_names_may_be_numbers(read):
    counts = read("week,2015,2016\n1,5,7\n2,6,8\n")
    assert (counts.times, list(counts["2016"])) == ((1, 2), [7, 8])


REFUSED = {
    "no row holds both a time and a count": HEADER,
    "line 1: no header": ROWS,
    "workbook": b"PK\x03\x04....",
    "not text in": CLEAN.replace("76", "7\x006"),
    "not text": b"\x81\x00\x00\x00\x8d",
    "limit of 100,000 rows": "day,cases\n" + "1,1\n" * 100_001,
    "line 1: past the limit of 10,000 columns": "x," * 20_000 + CLEAN,
    "line 6: past the limit of 10,000 columns": CLEAN + "," * 200_000,
    "limit of 100,000 comments": CLEAN + "#\n" * 100_001,
    "line 4 has 4 cells": CLEAN.replace("1226", "1,226"),
    'line 2: a " opens': CLEAN.replace(",3,", ',"3,'),
    "line 2: a cell is too long": HEADER + '"' + "x" * 200_000,
    "line 4, column 'cases': '<5' is not a number": CLEAN.replace("1226", "<5"),
    "'1e999' is not a number": CLEAN.replace("1226", "1e999"),
    "line 3, column 'date': '2016-02-30' is not": CLEAN.replace("04-06", "02-30"),
    "line 3, column 'date': it is empty": CLEAN.replace("2016-04-06", ""),
    "line 3.* is the time of line 2 too": CLEAN.replace("04-06", "03-30"),
    "line 3.* does not have the order": "date,cases\n30/03/2016,1\n04/13/2016,2\n",
    "line 3.* Use one mark throughout": "day;cases\n1;0.5\n2;0,5\n",
    "no column 'cases'.*Did you mean 'casos'": CLEAN.replace("cases", "casos"),
    "two columns are called 'cases'": CLEAN.replace("incidência", "Cases"),
    "'cases' is taken as the column of times.*--time": "cases,x\n5,1\n7,2\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_place_and_the_cause(read, message):
    with pytest.raises(em.ModelError, match=rf"counts\.csv: .*{message}"):
        read(REFUSED[message])["cases"]


@pytest.mark.parametrize("options", [{"date_order": "ydm"}, {"decimal": ";"}, {"time": 0}])
def test_bad_options(read, options):
    with pytest.raises(em.ModelError):
        read(CLEAN, **options)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(em.ModelError, match="limit of 100 MB"):
        em.read_counts(tmp_path / "large.csv")


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(em.ModelError, match="cannot be read"):
            em.read_counts(path)


def test_columns_in_memory():
    pandas = pytest.importorskip("pandas")
    columns = {"date": DAYS, "cases": np.array(CASES), "incidência": RATES}
    frame = pandas.DataFrame(columns)
    for data in (columns, frame, frame.set_index("date"), frame[::-1]):
        assert_clean(as_counts(data))
    for data in ([1, 2], {}, {"day": [1, 2], "cases": [1]}, {"day": 1, "cases": 2}):
        with pytest.raises(em.ModelError, match="data: "):
            as_counts(data)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(
    values=st.lists(st.integers(0, 10**7), min_size=1, max_size=8),
    places=st.integers(0, 3),
    first=st.integers(0, 400),
    step=st.sampled_from([1, 7, 30]),
    marks=st.sampled_from([".", ",", ".,", ",.", ", "]),
    separator=st.sampled_from(",;\t"),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y"]),
)
def test_any_table_is_read_right_or_called_ambiguous(
    tmp_path_factory, values, places, first, step, marks, separator, spelling
):
    days = [datetime(2015, 1, 1) + timedelta(first + step * i) for i in range(len(values))]
    values = [value / 10**places for value in values]
    swap = str.maketrans({".": marks[0], ",": marks[1:]})
    rows = [
        f'{day:{spelling}}{separator}"{f"{value:,.{places}f}".translate(swap)}"\n'
        for day, value in zip(days, values, strict=True)
    ]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text(f"date{separator}cases\n{''.join(rows)}")
    try:
        counts = em.read_counts(path)
        found = list(counts.times), list(counts["cases"])
    except em.ModelError as error:
        assert "is ambiguous" in str(error)
    else:
        assert found == (days, values)


@rounds(1500)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, count):
    scraps = [*',;\t\n\r" #.-/:0\0\ufeff²٣', "", "", "", "1e400", "Total", "9999-12-31", "W53"]
    refused = 0
    for seed in range(count):
        chance = random.Random(seed)
        text = damaged(chance, chance.choice(list(LAYOUTS.values())), scraps, 9)
        try:
            counts = read(text)
            columns = [counts[name] for name in counts]
        except em.ModelError as error:
            refused += 1
            assert str(error).isprintable()
        else:
            assert list(counts.times) == sorted(set(counts.times))
            assert all(len(x) == len(counts.times) and not np.isinf(x).any() for x in columns)
    assert 300 < refused * 1500 / count < 1300
