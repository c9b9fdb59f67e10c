"""The groups of columns in a header of several rows, each of which is named only once."""

import itertools
from collections import Counter
from collections.abc import Sequence


def joined_names(rows: Sequence[Sequence[str]]) -> list[str]:
    """The name of each column with its groups before it, as in "South, Cases"."""
    names = [*rows[-1]]
    for upper in reversed(rows[:-1]):
        pairs = itertools.zip_longest(_groups_over(upper, names), names)
        names = [", ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
    return names


def _groups_over(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The group of each column.

    Where the names below repeat, a group is one round of them, wherever over it its own name
    stands. Elsewhere a name holds up to the next, as a merged cell is saved.

    >>> _groups_over(["Day", "North", "", "South"], ["", "A", "B", "A", "B"])
    ['Day', 'North', 'North', 'South', 'South']
    >>> _groups_over(["", "North", "", "South"], ["A", "B", "A", "B"])
    ['North', 'North', 'South', 'South']
    """
    width, counts = max(len(upper), len(lower)), Counter(filter(None, lower))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    groups, group = [], ""
    for above, name in zip(upper, lower, strict=True):
        groups.append(above or group)
        group = groups[-1] if name else ""
    rounds: list[dict[str, int]] = [{}]
    for i in (i for i, name in enumerate(lower) if counts[name] > 1):
        rounds += [{}] if lower[i] in rounds[-1] else []
        rounds[-1][lower[i]] = i
    names = [{upper[i] for i in columns.values()} - {""} for columns in rounds]
    if all(len(x) == 1 for x in names):
        for columns, (name,) in zip(rounds, names, strict=True):
            for i in columns.values():
                groups[i] = name
    return groups
