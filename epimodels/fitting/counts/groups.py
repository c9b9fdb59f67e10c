"""The groups of columns in a header of two rows, whose names are written once for each group."""

from collections import Counter
from collections.abc import Sequence


def groups_over(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The group of each column.

    A name holds up to the next, as a merged cell is saved. If that leaves a name that is repeated
    without a group, then a group is one round of such names, wherever in it its own name stands.

    >>> groups_over(["Day", "North", "", "South"], ["", "A", "B", "A", "B"])
    ['Day', 'North', 'North', 'South', 'South']
    >>> groups_over(["", "North", "", "South"], ["A", "B", "A", "B"])
    ['North', 'North', 'South', 'South']
    """
    width, counts = max(len(upper), len(lower)), Counter(filter(None, lower))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    groups, group = [], ""
    for above, name in zip(upper, lower, strict=True):
        groups.append(above or group)
        group = groups[-1] if name else ""
    repeated = [i for i, name in enumerate(lower) if counts[name] > 1]
    if all(groups[i] for i in repeated):
        return groups
    rounds: list[dict[str, int]] = [{}]
    for i in repeated:
        rounds += [{}] if lower[i] in rounds[-1] else []
        rounds[-1][lower[i]] = i
    groups = [*upper]
    for columns in (x.values() for x in rounds):
        if len(names := {upper[i] for i in columns} - {""}) == 1:
            for i in columns:
                groups[i] = min(names)
    return groups
