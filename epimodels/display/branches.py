"""The bifurcations along a model's branches of equilibria, as a table."""

from ..equilibrium.bifurcations import Bifurcation, Branches
from .markup import number, table
from .prose import Prose
from .typeset import name_markdown

_MOST_COLUMNS = 5  # compartments


def branches_markdown(found: Branches) -> str:
    """A table of the bifurcations, and how the branches were checked."""
    note = Prose(found.model).computed(found.note)
    if not found.points:
        return f"No bifurcation from {number(found.low)} to {number(found.high)}. {note}"
    names = list(found.points[0].state)
    if len(names) > _MOST_COLUMNS:
        names = list(found.model.infected or names)[:_MOST_COLUMNS]
    header = ["Bifurcation", *map(name_markdown, (found.parameter, *names))]
    rows = (
        [_in_words(point), number(point.value), *(number(point.state[x], 4) for x in names)]
        for point in found.points
    )
    return f"{table(header, rows)}\n\n{note}"


def _in_words(point: Bifurcation) -> str:
    if point.period is not None:
        return f"{point.kind}, period {number(point.period, 3)}"
    return f"{point.kind}, {point.direction}" if point.direction else point.kind
