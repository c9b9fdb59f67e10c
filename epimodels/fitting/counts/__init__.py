"""Tables of counts, as health services publish them and as spreadsheets save them.

`delimited` and `workbook` turn a file into rows, `layout` finds the table among them, and
`totals_and_notes` sets aside the rows that are no part of the series. `cells`, `dates` and
`periods` know what one cell can mean, `calendars` settles that for a column of times, and `series`
gives each row its time. `counts` is the way in.
"""

from .counts import Counts, as_counts, read_counts, series_of

__all__ = ["Counts", "as_counts", "read_counts", "series_of"]
