"""Seeded tables, shuffled or with one cell spoiled: the same series, or a message with the place.

A time that is changed to a valid one cannot always be noticed. Where the first row moves to just
after the last, or the last to just before the first, the file is a sound table of another series.
"""

import random
import re
from datetime import datetime

import epimodels as em
from epimodels.fitting.counts import series_of
from epimodels.fitting.observations import Counting, observations
from tests.fitting.reading.test_count_layouts import DAY, SPELLINGS, TABLES, WEEK, save, week_of
from tests.formats.samples import rounds


def drawn(chance, kind, spelling):
    """The rows of a table, its options, its times, and a function that writes any other time."""
    headings, write, lacks_year = TABLES[kind][spelling]
    first = datetime(chance.randint(2003, 2030), chance.choice([2, 5, 11, 12]), 1)
    options = {"date_order": "dmy"}
    if kind == "week":
        options["weeks"] = chance.choice(["iso", "cdc"])
        first -= DAY * ((first.weekday() + (options["weeks"] == "cdc")) % 7)

    def time(i):
        year, month = divmod(12 * first.year + first.month - 1 + i, 12)
        return {"week": first + i * WEEK, "day": first + i * DAY}.get(kind) or datetime(
            year, month + 1, 1
        )

    if lacks_year:
        options["year"] = week_of(first)[0] if spelling in ("3", "Semana 03") else first.year
    size = chance.randint(8, 10) if kind == "month" and lacks_year else chance.randint(10, 40)
    rows = [[*write(time(i)), chance.randint(60, 1500)] for i in range(size)]
    return [*headings.split("|"), "Alfa"], rows, options, time, write


def outcome(folder, header, rows, options):
    """Each count with the period that a fit gives it, and all that is said about the table."""
    try:
        counts = em.read_counts(save([header, *rows], folder, ";"), **options)
        counting = Counting(False, (), False, None, False)
        seen = observations(series_of(counts), {"Alfa": True}, "day", None, counting)
    except em.ModelError as error:
        return None, [str(error)]
    series = [*zip(counts.times, seen.beginnings[0], seen.times, seen.values[0], strict=True)]
    return series, [x.message for x in seen.notices]


@rounds(1200)
def test_the_order_of_the_rows_never_matters(tmp_path, count):
    for seed in range(count):
        chance = random.Random(seed)
        header, rows, options, time, _ = drawn(chance, *SPELLINGS[seed % len(SPELLINGS)])
        expected = [(time(i), row[-1]) for i, row in enumerate(rows)]
        rows += [["Summa", *[""] * (len(header) - 2), sum(x[-1] for x in rows)]] * (seed % 2)
        rows += [[*["Okänd"] * (len(header) - 1), 7]] * (seed % 3 == 0)
        series, said = outcome(tmp_path, header, rows, options)
        assert [(x[0], x[-1]) for x in series or ()] == expected, (seed, said)
        for order in (chance.sample(rows, len(rows)), sorted(rows, key=lambda x: str(x[-2]))):
            found, again = outcome(tmp_path, header, order, options)
            if (
                options.get("year")
                and found != series
                and order[0] == min(order, key=lambda x: str(x[-2]))
            ):
                # Without years, rows that are sorted by their number are also one year in order.
                assert re.search("spacing|no row", " ".join(again)), (seed, again)
            else:
                again = [x for x in again if "in no order" not in x]
                assert (found, len(again)) == (series, len(said)), (seed, again)


@rounds(4000)
def test_a_spoiled_cell_is_named(tmp_path, count):
    named = 0
    for seed in range(count):
        chance = random.Random(seed)
        header, rows, options, time, write = drawn(chance, *SPELLINGS[seed % len(SPELLINGS)])
        series, _ = outcome(tmp_path, header, rows, options)
        row, column = chance.randrange(len(rows)), chance.randrange(len(header))
        old = str(rows[row][column])
        scraps = ["?x", "x" + old, old + "q", old[:1] + "O" + old[1:]]
        if column < len(header) - 1:
            at = chance.choice([i for i, x in enumerate(old) if x.isdigit()] or [0])
            typed = old[:at] + chance.choice("0123456789") + old[at + 1 :]
            moved = write(time(row + chance.choice([-60, -3, -1, 1, 2, 9, 53])))[column]
            scraps += ["", old + "1", *[typed, moved] * 4]
        rows[row][column] = chance.choice(scraps)
        found, said = outcome(tmp_path, header, rows, options)
        is_named = re.search(rf"line {row + 2}\b", " ".join(said))
        is_sound = (
            found
            and row in (0, len(rows) - 1)
            and {time(-1), time(len(rows))} & {x[0] for x in found}
        )
        named += bool(is_named)
        assert is_named or found == series or is_sound, (seed, header, rows[row], old, said)
    assert named > 0.8 * count
