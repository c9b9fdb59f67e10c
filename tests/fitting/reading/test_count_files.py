"""The files of health services and spreadsheets: what is read, what is said and what is asked."""

import io
import random
import re
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import epimodels as em
from epimodels.fitting.counts import as_counts, series_of
from tests.formats.damage import damaged
from tests.formats.samples import rounds


def column(heading, *times):
    return f"{heading};cases\n" + "".join(f"{x};{i}\n" for i, x in enumerate(times, 1))


def days(counts):
    return [f"{x:%Y-%m-%d}" for x in counts.times]


def codes(counts):
    return [notice.code for notice in counts.warnings]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        # 2014 has a week 53 among Sunday weeks alone, and 2015 among ISO weeks alone.
        (column("week", 201453, 201501), {}, ["2014-12-28", "2015-01-04"]),
        (column("week", 201553, 201601), {}, ["2015-12-28", "2016-01-04"]),
        (column("week", "2014-W53", "2015-W01"), {}, ["2014-12-28", "2015-01-04"]),
        (column("week", 201452, 201501), {}, ["2014-12-22", "2014-12-29"]),
        (column("week", "2024-W01"), {}, ["2024-01-01"]),
        (column("week", "2024-W01"), {"weeks": "cdc"}, ["2023-12-31"]),
        (column("iso_week", 202401), {}, ["2024-01-01"]),
        (column("MMWR week", "2024-01"), {}, ["2023-12-31"]),
        (column("x", "2024-12", "2024-13"), {}, ["2024-03-18", "2024-03-25"]),
        (column("x", "2024-12", "2025-01"), {}, ["2024-12-01", "2025-01-01"]),
        (column("x", "2024-02"), {"weeks": "iso"}, ["2024-01-08"]),
        ("week,monday,cases\n202402,2024-01-08,1\n", {}, ["2024-01-08"]),
        (
            "year,week,cases\n2018,52,1\n2019,1,2\n,2,3\n",
            {},
            ["2018-12-23", "2018-12-30", "2019-01-06"],
        ),
        (column("SE", "51/23", "52/23"), {}, ["2023-12-17", "2023-12-24"]),
        (column("SE", "01/24", "02/24"), {}, ["2023-12-31", "2024-01-07"]),
        (
            column("month", "12/23", "01/24", "02/24"),
            {},
            ["2023-12-01", "2024-01-01", "2024-02-01"],
        ),
        (column("semana", "17/03", "24/03"), {"year": 2024}, ["2024-03-17", "2024-03-24"]),
        (
            column("date", "15/09", "15/10", "20/02"),
            {"year": 2019},
            ["2019-09-15", "2019-10-15", "2020-02-20"],
        ),
        (
            "month,day,cases\n3,30,1\n3,31,1\n4,1,2\n",
            {"year": 2020},
            ["2020-03-30", "2020-03-31", "2020-04-01"],
        ),
        (
            "Meldejahr,MW,cases\n2020,9,1\n2020,10,2\n",
            {},
            ["2020-02-24", "2020-03-02"],
        ),
        (column("mes", "jan/16", "fev/16"), {}, ["2016-01-01", "2016-02-01"]),
        (column("date", "Mar 7-13", "Mar 8-13"), {}, ["2013-03-07", "2013-03-08"]),
        (column("date", "Mar 7-14", "Mar 14-21"), {"year": 2016}, ["2016-03-07", "2016-03-14"]),
        (column("date", "28 Dez-3 Jan 2016"), {}, ["2015-12-28"]),
        (column("x", "31.12", "07.01"), {"year": 2015}, ["2015-12-31", "2016-01-07"]),
    ],
)
def test_calendars(read, text, options, expected):
    counts = read(text, **options)
    assert (days(counts), codes(counts)) == (expected, [])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (column("t", "1.01", "1.02", "2.01"), [1.01, 1.02, 2.01]),
        (column("day", "1.10", "2.10", "3.10"), [1.1, 2.1, 3.1]),
        (column("data", "1.5", "2.5"), [1.5, 2.5]),
        ("year,5-9,10-14\n2015,1,2\n2016,3,4\n", [2015, 2016]),
        ("generation,W01,W02\n1,1,2\n2,3,4\n3,5,6\n", [1, 2, 3]),
        (column("year", "2016.25", "2016.50"), [2016.25, 2016.5]),
        (column("seconds", 201601, 201602), [201601, 201602]),
        (column("week", 3, 1, 2), [1, 2, 3]),
        (column("day", 51, 52, 1), [1, 51, 52]),
        (column("week", 52, 53, 1, 2), [52, 53, 54, 55]),
        (column("week", 2019, 51, 52, 2020, 1), [51, 52, 53]),
        ("season,week,cases\n2014-15,51,3\n2014-15,52,9\n", [51, 52]),
        (column("Semana", "Semana 09", "Semana 10"), [9, 10]),
        (column("Mês", "Novembro", "Dezembro", "Janeiro"), [11, 12, 13]),
        ("year,week,cases\n2023,7,1\n2023,8,2\n2024,9,3\n2024,10,3\n", [7, 8, 9, 10]),
    ],
)
def test_times_that_stay_numbers(read, text, times):
    assert list(read(text).times) == times


@pytest.mark.parametrize(
    ("text", "options", "code", "words"),
    [
        (
            column("x", "2024-01", "2024-02"),
            {},
            "week-or-month",
            "read as a month.*--time-unit week",
        ),
        (column("x", 202401, 202402), {}, "week-or-month", "read as a week.*--time-unit month"),
        (column("week", 51, 52, 1), {}, "assumed-weeks", "--year"),
        ("Período:2019\n" + column("SE", "Semana 52", "Semana 53"), {}, "assumed-weeks", "53"),
        (
            "Período:2019-2020\n" + column("SE", "Semana 01", "Semana 02"),
            {},
            "summed-years",
            "2020",
        ),
        (column("day", 1, 2), {"weeks": "iso"}, "unused-option", "--weeks"),
        (column("date", "2016-03-01"), {"year": 2017}, "unused-option", "--year"),
        ("place,onset,report,cases\nA,2016-03-01,2016-03-09,1\n", {}, "unused-dates", "'report'"),
        (column("dia", "24.03", "25.03"), {}, "ambiguous-number", "a day and a month.*--year"),
        ("id,week,cases\n1,10,3\n2,11,9\n", {}, "unused-dates", "'week'"),
        ("day,cases\n1,3\n2,9\nRio de Janeiro,70\n", {}, "undated-row", "line 4"),
        ("day,cases\n1,3\nRecife,4\n2,9\n", {}, "undated-row", "line 3, 'Recife'"),
        ("day,cases\n1,1·5\n2,3\n", {}, "ambiguous-number", "line 2.* 1.5"),
        ("day;cases\n1;1,234\n2;2,345\n", {}, "ambiguous-number", "--decimal point .* 1234"),
    ],
)
def test_a_guess_is_said(read, text, options, code, words):
    counts = read(text, **options)
    counts["cases"]
    assert codes(counts) == [code]
    assert re.search(words, counts.warnings[0].message)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[
            (x, 68)
            for x in ("68¹", "68 ²", "68*", "68**", "68†", "68ᵃ", "68 (1)", "68[a]", "68¹,²")
        ],
        *[(x, 0.0012) for x in ("1.2 × 10−3", "1,2×10⁻³", "1.2 x 10^-3", "1·2 · 10–3")],
        ("10⁻³", 0.001),
        ("10¹", 10),
        ("2·105", 2.105),
        ("1.2 × 10³", 1200),
        ("1 226*", 1226),
    ],
)
def test_footnotes_and_powers(read, cell, value):
    assert list(read(f"day\tcases¹\n1\t7\n2*\t{cell}\n¹ provisional\n")["cases"]) == [7, value]


@pytest.mark.parametrize(
    "notes",
    [
        "Fonte: SINAN, 2016",
        "Source: the clinic, 2016, 2017, 2018",
        "Data from the city's clinics, 2016",
        "Notas:\n1. Dados de 2016, 2017 sujeitos a revisão\nSINAN, 2016\n&",
        "Atualizado em:,20/04/2016",
        "* provisional, 2016",
    ],
)
def test_notes_are_left_out_and_listed(read, notes):
    counts = read(f"day,cases\n1,3\n2,5\n{notes}\n")
    assert (counts.times, list(counts["cases"]), codes(counts)) == ((1, 2), [3, 5], [])
    lines = [f"line {4 + i}" for i in range(notes.count("\n") + 1)]
    assert series_of(counts).table.left_out == {"a note": lines}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,week,cases 2018,52,3 2018,52,3 2019,1,2", ["2018-12-23", "2018-12-30"]),
        ("year,month,day,cases 2018,12,31,3 2018,12,31,3 2019,1,1,2", ["2018-12-31", "2019-01-01"]),
    ],
)
def test_a_repeated_row_beside_a_column_of_years(read, text, expected):
    counts = read(text.replace(" ", "\n"))
    assert (days(counts), list(counts["cases"])) == (expected, [3, 2])
    assert codes(counts) == ["repeated-row"]


def test_a_total_that_adds_up_the_times_too(read):
    counts = read("region,day,cases\nN,1,3\nN,2,5\nN,3,1\nTotal,6,9\n")
    assert (counts.times, codes(counts)) == ((1, 2, 3), ["total-row"])
    assert read("region,day,cases\nTotal,1,3\nTotal,2,5\nTotal,3,1\n").times == (1, 2, 3)


TABNET = """ Agravo inventado - Notificações registradas
Casos por Semana epidem. 1º Sintomas(s) e Ano notificação
Período:2019-2020
"Semana epidem. 1º Sintomas(s)";"2019";"2020";"Total"
"Em Branco/ign";-;2;2
"Semana 01";-;5;5
"Semana 02";4;-;4
"Total";4;7;11
 Fonte: dados inventados
Notas:
1. Dados de 2019 atualizados em 01/02/2021.
2. Para 2020, de 1 a 53.
&
"""


def test_tabnet_with_a_column_for_each_year(read):
    counts = read(TABNET.encode("latin-1"))
    assert (counts.times, list(counts["2019"]), list(counts["2020"])) == ((1, 2), [0, 4], [5, 0])
    assert codes(counts) == ["undated-row", "total-row"]


def test_tabnet_with_a_row_for_each_town(read):
    counts = read(
        'Casos\nPeríodo:2019\n"Município";"Em Branco";"Semana 01";"Semana 02";"Total"\n'
        '"260790 JABOATAO";1;-;3;4\n"261160 RECIFE";-;7;8;15\n"Total";1;7;11;19\n Fonte: nenhuma\n'
    )
    assert days(counts) == ["2018-12-30", "2019-01-06"]
    found = [list(counts[x]) for x in ("Jaboatao", "261160 RECIFE", "Total")]
    assert (found, codes(counts)) == ([[0, 3], [7, 8], [7, 11]], ["undated-row", "total-row"])


def test_tabnet_with_the_total_of_each_year_among_the_months(read):
    rows = "2019;9\n..Novembro/2019;4\n..Dezembro/2019;5\n2020;6\n..Janeiro/2020;6\nTotal;15\n"
    counts = read(f"Ano/mês;Internações\n{rows}")
    assert days(counts) == ["2019-11-01", "2019-12-01", "2020-01-01"]
    assert series_of(counts).table.left_out == {"a total": ["line 2", "line 5", "line 7"]}


WIDE = """Province,Country,Lat,1/22/20,1/23/20,1/24/20
,France,46.2,1,2,3
Martinique,France,14.6,4,5,6
Hubei,China,30.9,7,8,9
Hunan,China,27.6,0,,1
"""


def test_a_wide_table_with_two_labels(read):
    counts = read(WIDE)
    assert list(counts) == ["France", "Martinique, France", "Hubei, China", "Hunan, China"]
    assert (list(counts["france"]), list(counts["Hubei"])) == ([1, 2, 3], [7, 8, 9])
    np.testing.assert_array_equal(read(WIDE, where={"Province": "Hunan"})["China"], [0, np.nan, 1])
    with pytest.raises(em.ModelError, match=r"2 rows are labelled 'China'.*'Hubei, China'"):
        counts["China"]
    with pytest.raises(em.ModelError, match="line 4, column 5: '8x' is not a number"):
        read(WIDE.replace("8", "8x"))["Hubei"]


def test_a_wide_table_may_have_years_of_days(read):
    times = [date.fromordinal(737_446 + i) for i in range(1143)]
    counts = read(f"place,{','.join(map(str, times))}\nAlfa,{','.join(map(str, range(1143)))}\n")
    assert ([x.date() for x in counts.times], list(counts["Alfa"])) == (times, [*range(1143)])


def test_only_the_rows_that_are_kept_count_against_the_limit(read):
    rows = "".join(f"p{i // 100},{i % 100},{i // 100}\n" for i in range(101_000))
    assert list(read(f"place,day,cases\n{rows}", where={"place": "p1009"})["cases"]) == [1009] * 100


def test_an_empty_value_chooses_the_rows_of_a_whole_state(read):
    text = "uf,city,day,cases\nPE,,1,9\nPE,Recife,1,4\nPB,,1,2\nPE,,2,8\n"
    assert list(read(text, where={"uf": "PE", "city": ""})["cases"]) == [9, 8]


@pytest.mark.parametrize(
    "rows",
    [
        "PE,2020-03-01,3 ,2020-03-02,9 BA,2020-03-01,1 ,2020-03-02,1",
        "BA,2020-03-01,1 ,2020-03-02,1 PE,2020-03-01,3 ,2020-03-02,9 Total,,14 Fonte:,2020",
        "BA,2020-03-01,1 PE,,3 BA,2020-03-02,1 PE,,9",
    ],
)
def test_a_label_that_is_written_once_holds_for_its_block(read, rows):
    counts = read("\n".join(["state,date,cases", *rows.split()]), where={"state": "PE"})
    assert (days(counts), list(counts["cases"])) == (["2020-03-01", "2020-03-02"], [3, 9])


LONG = "place,date,cases\nAlfa,2016-03-01,1\nAlfa,2016-03-02,2\nBravo,2016-03-01,3\n"
REFUSED = {
    "line 4.* has 'Alfa' and 'Bravo'.*--where 'place=Alfa'": (LONG, {}),
    "no row has 'Alpha' in 'place'. Did you mean 'Alfa'": (LONG, {"where": {"place": "Alpha"}}),
    "--where: there is no column 'town'": (LONG, {"where": {"town": "Alfa"}}),
    "no row in which 'place' is 'Bravo' and": (LONG, {"where": {"place": "Bravo", "cases": 1}}),
    "--where: .* is not one value": (LONG, {"where": {"place": ["Alfa"]}}),
    "'24.03' has no year.*--year": (column("data", "24.03", "31.03", "07.04"), {}),
    "'30.03' has no year": (column("x", "30.03", "31.03", "1.04"), {}),
    "'Mar 7-13' has no year": (column("date", "Mar 7-13", "Mar 14-20"), {}),
    "'2015-16' is a season": (column("season", "2015-16", "2016-17"), {}),
    "'30' has no year": ("month,day,cases\n3,30,1\n3,31,1\n4,1,2\n", {}),
    "line 3.* '2020-03-1O' is not": (column("date", "2020-02-27", "2020-03-1O", "2020-03-24"), {}),
    "line 3 has 3 cells": ("day,cases\n1,987\n2,1,234\n3,2,345\n4,3,456\n", {}),
    "'Mar 14' has no year": (column("date", "Mar 14", "Mar 21", "Mar 28"), {}),
    "'03/04' is ambiguous.*--date-order": (column("date", "03/04", "04/04"), {"year": 2016}),
    "'29/02' is not a day of 2015": (column("date", "28/02", "29/02"), {"year": 2015}),
    "line 3.* overlaps": (column("date", "Mar 7-13", "Mar 11-17"), {"year": 2016}),
    "'201853' is week 53, which 2018 did not have. Correct": (column("SE", 201852, 201853), {}),
    "among ISO weeks, from Monday. Give --weeks cdc": (column("SE", 201453), {"weeks": "iso"}),
    "'2024-00' is not a week": (column("week", "2024-00", "2024-01"), {}),
    "'2024-13' is not a month": (column("month", "2024-12", "2024-13"), {}),
    "line 4.* is not a week, as the other": (column("x", "SE 1", "SE 2", "2016-03-01"), {}),
    "line 5.* both have the year 2019": (column("SE", 201950, 201951, 201952, 201901), {}),
    "line 4.* is the time of line 2 too.* column of years": (column("week", 1, 2, 1), {}),
    "'1,234' is ambiguous": ("day;cases\n1;987\n2;1,234\n3;2,345\n4;3,456\n", {}),
    "'10²' is ambiguous": ("day,cases\n1,3\n2,10²\n", {}),
    "line 4.* '3 prov' is not a number": ("day,cases\n1,3\n2,5\n3 prov,4 prov\n", {}),
    "line 3.* 'Recife' is not a number": ("day,cases\n1,3\nRecife,4\nOlinda,5\n", {}),
    "column 5.* '1/32/20' is not": (WIDE.replace("1/23", "1/32"), {}),
    "--year: 16 is not a year": (LONG, {"year": 16}),
    "--weeks: there is no calendar": (LONG, {"weeks": "sunday"}),
    "--sheet: this is a text file": (LONG, {"sheet": "a"}),
    "old .xls workbook": (b"\xd0\xcf\x11\xe0....", {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_questions_and_refusals(read, message):
    text, options = REFUSED[message]
    with pytest.raises(em.ModelError, match=message):
        read(text, **options)["cases"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def packed(book, change=None):
    """The bytes of a workbook, with `change` applied to the XML of its first sheet."""
    original, changed = io.BytesIO(), io.BytesIO()
    book.save(original)
    with (
        zipfile.ZipFile(original) as old,
        zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, change(data) if change and name.endswith("sheet1.xml") else data)
    return changed.getvalue()


ROWS = [["date", "cases"], [date(2016, 3, 1), 1.234], [date(2016, 4, 1), 7]]


def test_a_workbook_keeps_its_numbers_and_shows_its_months(read):
    book = workbook(about=[["Made up"]], data=ROWS)
    counts = read(packed(book))
    assert (days(counts), list(counts["cases"])) == (["2016-03-01", "2016-04-01"], [1.234, 7])
    assert (series_of(counts).axis.spans, codes(counts)) == (None, [])
    for cell in ("A2", "A3"):
        book["data"][cell].number_format = "mmm/yy"
    assert series_of(read(packed(book))).axis.spans[1] == (
        datetime(2016, 4, 1),
        datetime(2016, 5, 1),
    )


def test_a_raised_digit_in_a_workbook_is_a_footnote(read):
    text = CellRichText("68", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    assert list(read(packed(workbook(a=[*ROWS[:2], [ROWS[2][0], text]])))["cases"]) == [1.234, 68]


def test_a_workbook_that_understates_its_size_is_not_unpacked(read):
    data = bytearray(packed(workbook(a=ROWS), lambda x: x + b" " * 10_000_000))
    entry = data.rindex(b"xl/worksheets/sheet1.xml") - 46  # in the archive's directory
    data[entry + 24 : entry + 28] = (100).to_bytes(4, "little")
    with pytest.raises(em.ModelError, match="damaged"):
        read(bytes(data))


def test_the_choice_of_a_sheet(read):
    data = packed(workbook(north=ROWS, south=[ROWS[0], [1, 5], [2, 6]]))
    assert codes(read(data)) == ["several-sheets"]
    assert list(read(data, sheet="South")["cases"]) == [5, 6]
    with pytest.raises(em.ModelError, match="Did you mean 'south'"):
        read(data, sheet="sout")


def test_formulas_that_were_never_calculated(read):
    with pytest.raises(em.ModelError, match="formulas, open the workbook and save it"):
        read(packed(workbook(a=[["day", "cases"], [1, "=1+2"], [2, "=2+3"]])))


def test_a_workbook_shows_the_last_zero_of_a_week(read):
    book = workbook(a=[["week", "cases"], [2020.49, 1], [2020.5, 2]])
    for cell in ("A2", "A3"):
        book["a"][cell].number_format = "0.00"
    assert days(read(packed(book), weeks="iso")) == ["2020-11-30", "2020-12-07"]


@pytest.mark.filterwarnings("error")
def test_what_openpyxl_would_lose_in_saving_gives_no_warning(read):
    validation = b'<extLst><ext uri="{CCE6A557-97BC-4B89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    data = packed(workbook(a=ROWS), lambda x: x.replace(b"</worksheet>", validation))
    with pytest.raises(UserWarning, match="Data Validation"):
        openpyxl.load_workbook(io.BytesIO(data))
    assert list(read(data)["cases"]) == [1.234, 7]


def test_a_false_size_of_a_sheet_hides_no_row(read):
    data = packed(workbook(a=ROWS), lambda x: x.replace(b'ref="A1:B3"', b'ref="A1:A2"'))
    assert list(read(data)["cases"]) == [1.234, 7]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 100_000_000, "unpacked.* limit of 100 MB"),
        (b"</sheetData>", b'<row r="2000000000"/></sheetData>', "limit of 1,048,576 rows"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["unpacked size", "far row", "entities", "cut short"],
)
def test_a_workbook_past_the_limits_is_refused(read, old, new, message):
    with pytest.raises(em.ModelError, match=message):
        read(packed(workbook(a=ROWS), lambda x: x.replace(old, new)))


def test_periods_and_places_in_a_data_frame():
    pandas = pytest.importorskip("pandas")
    index = pandas.period_range("2024-01-01", periods=3, freq="W")
    frame = pandas.DataFrame({"cases": [1, 2, 3], "town": ["A", "B", "A"]}, index=index)
    counts = as_counts(frame, where={"town": "A"})
    assert (days(counts), list(counts["cases"])) == (["2024-01-01", "2024-01-15"], [1, 3])


@rounds(3000)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(read, count):
    tables = [
        *(
            TABNET,
            WIDE,
            LONG,
            column("SE", 201452, 201453, 201501),
            column("mes", "dez/15", "jan/16"),
        ),
        *(column("date", "Dec 21-27", "Dec 28-Jan 3"), column("data", "24.12", "31.12", "07.01")),
        "year,week,cases\n2018,52,1\n2019,1,2\n2019,2,3\n",
        "year,month,day,cases\n2018,12,31,1\n2019,1,1,2\n",
    ]
    scraps = [*',;\n" *¹-/.:0', "", "", "53", "9999", "0000", "Total", "Mar", "W", "Fonte:"]
    refused = 0
    for seed in range(count):
        chance = random.Random(seed)
        text = damaged(chance, chance.choice(tables), scraps, 4)
        try:
            counts = read(text, **chance.choice([{}, {"year": 2015}, {"weeks": "iso"}]))
            columns = [counts[name] for name in counts]
        except em.ModelError as error:
            refused += 1
            assert str(error).isprintable()
        else:
            assert list(counts.times) == sorted(set(counts.times))
            assert all(len(x) == len(counts.times) for x in columns)
    assert 600 < refused * 3000 / count < 2700
