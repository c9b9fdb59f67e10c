"""One series, written in every layout that a health service uses, reads back the same."""

import csv
import random
from datetime import datetime, timedelta

import openpyxl
import pytest

import epimodels as em
from epimodels.fitting.counts import series_of
from tests.formats.samples import slow

PORTUGUESE = (
    "Janeiro Fevereiro Março Abril Maio Junho Julho Agosto Setembro Outubro Novembro Dezembro"
)
WEEK, DAY = timedelta(7), timedelta(1)


def week_of(first):
    """A week belongs to the year of its fourth day, in either calendar."""
    middle = first + timedelta(3)
    return middle.year, (middle.timetuple().tm_yday - 1) // 7 + 1


def month(day):
    return PORTUGUESE.split()[day.month - 1]


def week_range(first):
    last = first + timedelta(6)
    return f"{first:%b} {first.day}-{f'{last:%b} ' * (last.month != first.month)}{last.day}"


def numbered(form):
    return lambda day: form.format(*week_of(day)).split("|")


# The headings, the cells of a row, and whether the user has to give the year.
WEEKS = {
    "202403": ("SE", numbered("{}{:02}"), False),
    "202403.0": ("epiweek", numbered("{}{:02}.0"), False),
    "2.02403E+05": ("SE", lambda x: [f"{100 * week_of(x)[0] + week_of(x)[1]:.5E}"], False),
    "202,403": ("SE", lambda x: [f"{100 * week_of(x)[0] + week_of(x)[1]:,}"], False),
    "2024-03": ("year_week", numbered("{}-{:02}"), False),
    "2024.03": ("week", numbered("{}.{:02}"), False),
    "2024-W03": ("period", numbered("{}-W{:02}"), False),
    "2024W3": ("period", numbered("{}W{}"), False),
    "03/2024": ("Semana", numbered("{1:02}/{0}"), False),
    "SE 3/2024": ("quando", numbered("SE {1}/{0}"), False),
    "Week 3, 2024": ("when", numbered("Week {1}, {0}"), False),
    "year, week": ("YEAR|WEEK", numbered("{}|{}"), False),
    "week, year": ("semana|ano", numbered("{1}|{0}"), False),
    "year, Semana 03": ("Ano|Semana epidem.", numbered("{}|Semana {:02}"), False),
    "Semana 03": ("Semana epidem.", numbered("Semana {1:02}"), True),
    "3": ("week", numbered("{1}"), True),
    "first day": ("week_start", lambda x: [f"{x:%Y-%m-%d}"], False),
    "first day, week": (
        "data_iniSE|SE",
        lambda x: [f"{x:%Y-%m-%d}", *numbered("{}{:02}")(x)],
        False,
    ),
    "Mar 7-13": ("date", lambda x: [week_range(x)], True),
    "Mar 7-13, 2016": ("date", lambda x: [f"{week_range(x)}, {(x + 6 * DAY).year}"], False),
    "two dates": ("período", lambda x: [f"{x:%d/%m/%Y} a {x + 6 * DAY:%d/%m/%Y}"], False),
    "07/03-13/03": ("período", lambda x: [f"{x:%d/%m}-{x + 6 * DAY:%d/%m}"], True),
    "pandas": ("week", lambda x: [f"{x:%Y-%m-%d}/{x + 6 * DAY:%Y-%m-%d}"], False),
}
MONTHS = {
    "2016-03": ("month", lambda x: [f"{x:%Y-%m}"], False),
    "201603": ("ano_mes", lambda x: [f"{x:%Y%m}"], False),
    "03/2016": ("data", lambda x: [f"{x:%m/%Y}"], False),
    "mar/16": ("data", lambda x: [f"{month(x)[:3].lower()}/{x:%y}"], False),
    "Mar-16": ("when", lambda x: [f"{x:%b-%y}"], False),
    "2016/Mar": ("período", lambda x: [f"{x.year}/{month(x)[:3]}"], False),
    "Março de 2016": ("período", lambda x: [f"{month(x)} de {x.year}"], False),
    "year, month": ("year|month", lambda x: [x.year, x.month], False),
    "year, Março": ("ano|mês", lambda x: [x.year, month(x)], False),
    "Março": ("Mês notificação", lambda x: [month(x)], True),
    "first day": ("month", lambda x: [f"{x:%Y-%m-%d}"], False),
}
DAYS = {
    "2016-03-24": ("date", lambda x: [f"{x:%Y-%m-%d}"], False),
    "24.03": ("data", lambda x: [f"{x:%d.%m}"], True),
    "24/03": ("dia", lambda x: [f"{x:%d/%m}"], True),
    "Mar 24": ("date", lambda x: [f"{x:%b %d}"], True),
    "24-Mar": ("date", lambda x: [f"{x:%d-%b}"], True),
    "year, month, day": ("year|month|day", lambda x: [x.year, x.month, x.day], False),
}
TABLES = {"week": WEEKS, "month": MONTHS, "day": DAYS}
SPELLINGS = [(kind, name) for kind, table in TABLES.items() for name in table]


def tall(headings, times, counts):
    rows = [[*x, y] for x, y in zip(times, counts, strict=True)]
    return [[*headings, "Alfa"], *rows], {}


def newest_first(headings, times, counts):
    return tall(headings, times[::-1], counts[::-1])


def annotated(headings, times, counts):
    marked = [*counts[:-2], f"{counts[-2]}¹" if counts[-2] != 10 else 10, f"{counts[-1]}*"]
    total = ["Total", *[""] * (len(headings) - 1), sum(counts)]
    notes = [["Fonte: SINAN", 2016], ["* Dados provisórios, sujeitos a revisão"]]
    return [["Casos notificados"], [], *tall(headings, times, marked)[0], total, [], *notes], {}


def long(headings, times, counts):
    rows = [
        [code, place, *time, count + extra]
        for code, place, extra in [(26, "Bravo", 5), (35, "São João", 0), (41, "Delta", 9)]
        for time, count in zip(times, counts, strict=True)
    ]
    return [["code", "place", *headings, "Alfa"], *rows], {"where": {"Place": "são joão"}}


def long_by_time(headings, times, counts):
    header, *rows = long(headings, times, counts)[0]
    rows = [row for i in range(len(times)) for row in rows[i :: len(times)]]
    return [header, *rows], {"where": {"code": 35}}


def wide(headings, times, counts):
    above = [[heading, *cells] for heading, *cells in zip(headings, *times, strict=True)]
    return [*above, ["Bravo", *counts[::-1]], ["Alfa", *counts]], {}


def mirrored(headings, times, counts):
    return [row[::-1] for row in tall(headings, times, counts)[0]], {}


def wide_mirrored(headings, times, counts):
    return [[*row[1:], row[0]] for row in wide(headings, times, counts)[0]], {}


SHAPES = [tall, newest_first, mirrored, annotated, long, long_by_time, wide, wide_mirrored]


def can_be_wide(headings):
    return len(headings) == 1 or (len(headings) == 2 and headings[0].lower() in ("year", "ano"))


def save(rows, folder, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "counts.xlsx")
        return folder / "counts.xlsx"
    with (folder / "counts.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=form).writerows(rows)
    return folder / "counts.csv"


# Each spelling is tried quickly in one shape, and the shapes take turns.
CASES = [
    (pytest.param if (i - j) % len(SHAPES) == 0 else slow)(kind, spelling, shape)
    for i, (kind, spelling) in enumerate(SPELLINGS)
    for j, shape in enumerate(SHAPES)
    if shape not in (wide, wide_mirrored) or can_be_wide(TABLES[kind][spelling][0].split("|"))
]


@pytest.mark.parametrize(("kind", "spelling", "shape"), CASES)
def test_a_series_reads_back_the_same(tmp_path, kind, spelling, shape):
    headings, write, lacks_year = TABLES[kind][spelling]
    headings = headings.split("|")
    for seed in range(6):
        chance = random.Random(f"{spelling} {shape.__name__} {seed}")
        # Half of the series cross a new year, which may follow a week 53 or precede a leap day.
        first = datetime(chance.randint(2003, 2030), 12 if seed % 2 else chance.randint(1, 8), 1)
        options = {"date_order": "dmy"}
        if kind == "week":
            options["weeks"] = chance.choice(["iso", "cdc"])
            first -= timedelta((first.weekday() + (options["weeks"] == "cdc")) % 7)
            edges = [first + i * WEEK for i in range(chance.randint(8, 45))]
        elif kind == "month":
            months = [12 * first.year + first.month - 1 + i for i in range(chance.randint(5, 12))]
            edges = [datetime(x // 12, x % 12 + 1, 1) for x in months]
        else:
            edges = [first + i * DAY for i in range(0, chance.randint(40, 120), 1 + seed % 3)]
        days, counts = edges[:-1], [chance.randint(0, 3000) for _ in edges[1:]]
        counts[1] = 3001  # An outbreak rises and falls.
        if lacks_year:
            options["year"] = week_of(first)[0] if spelling in ("3", "Semana 03") else first.year
        rows, more = shape(headings, [write(x) for x in days], counts)
        path = save(rows, tmp_path, chance.choice([",", ";", "\t", "xlsx"]))
        found = em.read_counts(path, **options, **more)
        assert (list(found.times), list(found["Alfa"])) == (days, counts), seed
        spans = None if kind == "day" else list(zip(days, edges[1:], strict=True))
        assert series_of(found).axis.spans == spans, seed
