"""`Counts`, and the ways to them from a file or from columns in memory."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core.errors import ModelError, located, quoted
from ...core.expressions.codegen import Array
from ...core.model import units, validation
from ...formats.text import decode, read_bytes
from .calendars import SERIAL_ZERO, WEEKS, Moment
from .cells import clean
from .dates import ORDERS
from .delimited import read_delimited
from .layout import FILE_BYTES, ROWS, Row, find_table
from .series import TIME_UNITS, Options, Series
from .workbook import SIGNATURES, read_workbook

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Counts(Mapping[str, Array]):
    """``counts["cases"]`` is a column in order of time, with NaN where a cell is empty.

    `times` are numbers, or else ``datetime`` objects. A week or a month is given by its first day,
    or by its number if its year is unknown. `warnings` say what was left out or assumed.
    """

    def __init__(self, series: Series) -> None:
        self._series = series
        self.source, self.time_name = series.source, series.time_name
        self.times: tuple[Moment, ...] = tuple(series.axis.times)
        self.date_order = series.date_order
        self.warnings = series.warnings

    def place(self, row: int, column: str | None = None) -> str:
        """Where a cell is in the file, for messages. By default it is the row's time."""
        return self._series.place(row, column)

    def __getitem__(self, name: str) -> Array:
        return self._series.column(name)

    def __contains__(self, name: object) -> bool:
        return any(i != self._series.time for i in self._series.table.find(str(name)))

    def __iter__(self) -> Iterator[str]:
        names = self._series.table.headers[0].cells
        return (x for i, x in enumerate(names) if x and i != self._series.time)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<Counts: {len(self.times)} rows of {', '.join(self)}>"


def read_counts(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    where: Mapping[str, Any] | None = None,
    weeks: str | None = None,
    year: int | None = None,
    sheet: str | None = None,
    time_unit: str | None = None,
    unknown: Iterable[str] | str = (),
) -> Counts:
    """Read a table of counts from a text file or an ``.xlsx`` workbook.

    A wide table, with its times across the top, is read as its transpose. Under a header in two
    rows, a column is named by its group too, as in ``South, Cases``.

    These times are read, with months and headings in English, Portuguese or Spanish:

    - Dates: ``2016-03-24``, ``24/03/2016``, ``3/24/16``, ``24.03.2016``, ``20160324``,
      ``24 Mar 2016`` and ``March 24, 2016``, with or without a time of day; or columns of years,
      months and days. One date such as ``24/03/2016`` settles the order for its whole column.
    - Days without a year: ``24/03``, ``24.03`` and ``Mar 24``. They need `year`, while weeks and
      months need it only if a fit starts at a date. A series may run into a new year, but its rows
      have to be in order if it fills a whole one.
    - Weeks: ``202403``, ``2024-03``, ``2024-W03``, ``SE 03/2024`` and ``Semana 03``; columns of
      years and weeks; or each week's first day, under a heading such as ``week_start`` or beside
      the weeks' numbers.
    - Months: ``2016-03``, ``201603``, ``03/2016``, ``mar/16``, ``2016/Mar`` and ``Março``; columns
      of years and months; or each month's first day, under a heading such as ``month``.
    - Ranges of days: ``Mar 7-13``, ``7-13 Mar 2016`` and ``07/03/2016 a 13/03/2016``; or columns
      headed ``start`` and ``end``.

    A count may be written ``1234.5``, ``1234,5``, ``1,234.5``, ``1.234,5``, ``1 234,5``,
    ``1.2345e3`` or ``1.2 × 10⁻³``. The file's other numbers usually settle ``1,234``. If they do
    not, and the rest of its column is whole, `decimal` is required. Footnote marks are ignored, as
    in ``68¹``, ``68*``, ``68†``, ``68 (1)`` and ``68[a]``. An empty cell, ``NA``, ``n/a`` and,
    outside TabNet, a dash are unknown.

    Names and the values in `where` are matched without regard to case or surrounding spaces, and an
    empty value selects empty cells. A label that is written once for a block of rows, as in a
    merged cell, applies to the block. The rows of a wide table are named by their labels, which are
    joined where one is too few, as in ``Hubei, China``.

    A fit's warnings about the reading have these codes:

    - ``odd-time``, ``other-time``: a row breaks the spacing of the rest, or has another time in
      another column.
    - ``week-or-month``, ``assumed-weeks``: the times could be weeks or months, or weeks of either
      calendar.
    - ``assumed-year``: rows without a year are in no order, and may run into a new one.
    - ``summed-years``: a TabNet export may add up the same week of several years.
    - ``unnamed-time``, ``unused-dates``, ``serial-dates``, ``ambiguous-column``,
      ``several-sheets``: check which column, or which sheet, was read.
    - ``total-row``, ``undated-row``, ``repeated-row``, ``unread-row``: a row with counts was left
      out.
    - ``dash``, ``ambiguous-number``: a cell has two readings, as a dash may be zero or unknown.
    - ``unused-option``: `weeks`, `year`, `time_unit` or `unknown` has no effect on this table.

    Args:
        path: The file.
        time: The name of the column of times. By default it is the first that holds times.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``, where the file leaves the order open.
        decimal: ``"point"`` or ``"comma"``, where the file leaves the decimal mark open.
        where: The rows to keep of a long table, as in ``{"state": "PE"}``.
        weeks: ``"iso"`` if weeks start on Monday, or ``"cdc"`` if they start on Sunday, as in
            Brazil and the United States.
        year: The year of the earliest row, if the times have none.
        sheet: The name of a workbook's sheet. By default it is the first that holds a table.
        time_unit: What the numbers in the column of times count, whatever its heading: ``"day"``,
            ``"week"``, ``"month"`` or ``"year"``. A column of years near them is then found under
            any heading too.
        unknown: The texts that stand for an unknown count, such as ``["X", "<5"]``.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file of counts, not {quoted(path)}.")
    options = _options(time, date_order, decimal, where, weeks, year, time_unit, unknown)
    source, serial_zero = os.fspath(path), SERIAL_ZERO
    with located(source):
        data, usual = read_bytes(Path(path), FILE_BYTES), None
        sheets: list[str] = []
        if data.startswith(SIGNATURES):
            with located("sheet"):
                sheet = None if sheet is None else validation.text(sheet)
            rows, sheets, serial_zero = read_workbook(data, sheet)
            options = replace(options, sheet=sheets[0])
        elif sheet is not None:
            raise ModelError("--sheet: this is a text file, which has no sheets. Leave it out.")
        else:
            rows, usual = read_delimited(decode(data))
        table = find_table(rows, options.where, options.time, options.unknown)
        series = Series(source, table, options, usual, serial_zero)
    if sheets:
        series.table.remarks.insert(0, f"The sheet is {quoted(sheets[0])}.")
    if len(sheets) > 1:
        series.warn(
            "several-sheets",
            f"the sheet {quoted(sheets[0])} is read, though {quoted(sheets[1])} holds a table too. "
            "Choose with --sheet (sheet= in read_counts).",
        )
    return Counts(series)


def _options(
    time: Any = None,
    date_order: Any = None,
    decimal: Any = None,
    where: Any = None,
    weeks: Any = None,
    year: Any = None,
    time_unit: Any = None,
    unknown: Any = (),
) -> Options:
    if time is not None:
        with located("--time"):
            validation.text(time)
    if date_order is not None:
        validation.one_of(date_order, ORDERS, "date order")
    if decimal is not None:
        decimal = _DECIMALS[validation.one_of(decimal, _DECIMALS, "decimal mark")]
    if weeks is not None:
        with located("--weeks"):
            weeks = validation.one_of(validation.text(weeks).lower(), WEEKS, "calendar of weeks")
    if year is not None and not (isinstance(year, numbers.Integral) and 1000 <= int(year) <= 2200):
        raise ModelError(f"--year: {quoted(year)} is not a year. Give four digits, as in 2016.")
    with located("--where"):
        where = {} if where is None else validation.table(where)
        for value in where.values():
            if not isinstance(value, str | numbers.Real):
                raise ModelError(f"{quoted(value)} is not one value. Give a text or a number.")
    where = {name: str(value) for name, value in where.items()}
    if time_unit is not None:
        with located("--time-unit"):
            word = validation.text(time_unit)
            time_unit = validation.one_of(units.time_unit(word) or word, TIME_UNITS, "unit of time")
    with located("--unknown"):
        given = [unknown] if isinstance(unknown, str | numbers.Real) else unknown
        given = validation.sequence(given, '["X", "<5"]')
        texts = [str(x) if isinstance(x, numbers.Real) else validation.text(x) for x in given]
    year = None if year is None else int(year)
    return Options(time, date_order, decimal, where, weeks, year, time_unit, texts)


def as_counts(data: Any, **given: Any) -> Counts:
    """From a path, or from columns by name such as a dictionary or a pandas DataFrame.

    The options that are `given` are keywords of `read_counts`.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if isinstance(data, str | os.PathLike):
        return read_counts(data, **given)
    if isinstance(data, Counts):
        if given:
            raise ModelError(
                f"{min(given)}: these counts are read already. Give it to read_counts."
            )
        return data
    options = _options(decimal=".", **given)
    with located("data"):
        if hasattr(data, "columns") and (
            any(data.index.names) or str(data.index.dtype).startswith(("datetime", "period"))
        ):
            data = data.reset_index()
        if not hasattr(data, "items"):
            raise ModelError("expected a path, or columns as in {'day': [1, 2], 'cases': [3, 8]}.")
        names = [clean(str(name)) for name, _ in data.items()]
        columns = [validation.sequence(x, "a list for each column") for _, x in data.items()]
        if len(set(map(len, columns))) != 1 or not columns[0] or not all(names):
            raise ModelError(f"give named columns of one length, from 1 to {ROWS:,} rows.")
        rows = enumerate(zip(*columns, strict=True), 1)
        records = [Row("its keys", names), *(Row(f"row {i}", [*map(str, x)]) for i, x in rows)]
        table = find_table(records, options.where, options.time, options.unknown, headed=True)
        return Counts(Series("data", table, options, "."))


def series_of(counts: Counts) -> Series:
    """All that is known about how some counts were read."""
    return counts._series  # noqa: SLF001
