"""Tables of counts, as health services publish them and as spreadsheets save them.

`delimited` and `workbook` turn a file into rows, `layout` finds the table among them, and
`totals_and_notes` sets aside the rows that are no part of the series. `groups` names the columns
under a header of two rows, and `time_columns` chooses those that give the times. `cells`, `dates`
and `periods` know what one cell can mean, `calendars` settles that for a column of times, and
`series` gives each row its time. `counts` is the way in.

`spacing` finds what is usual among the times, and `other_times` holds another column against them.
`accounts` then names every row and every column of times that the series has passed over.
"""

from .counts import Counts, as_counts, read_counts, series_of

__all__ = ["Counts", "as_counts", "read_counts", "series_of"]
