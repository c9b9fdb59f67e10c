"""Linear stability of an equilibrium, with the totals held."""

from __future__ import annotations

import itertools

from ..steps import Data, entry, require
from .algebra import AT_LEAST_0, NEGATIVE, POSITIVE, State
from .context import Context
from .matrices import (
    blocks_of,
    divided_by_m_matrix,
    negated,
    off_diagonal,
    stability_criteria,
    times_vector,
)
from .setting import Setting
from .system import Matrix

FOR_THE_JACOBIAN = "the equations are solved for the Jacobian"


def jacobian_at(setting: Setting, context: Context, state: State) -> tuple[list[str], Matrix]:
    """The compartments that the totals leave free, and their Jacobian."""
    system, algebra = setting.system, setting.algebra
    following = system.state((x, algebra[x] - y) for x, y in setting.totals.items())
    free = [x for x in system.kept if x not in setting.totals]
    whole = system.jacobian(context, [*map(system.rate, free)], system.kept, state)
    members = [following.get(algebra.places[x], algebra[x]) for x in system.kept]
    shifts = [[system.slope(y, x, {}) for y in members] for x in free]
    return free, [times_vector(shifts, row) for row in whole]


def show_stability(
    setting: Setting, context: Context, state: State, is_stable: bool, data: Data
) -> None:
    """Check that every eigenvalue has a negative real part, or that one has a positive one.

    The Jacobian is taken one irreducible block at a time. A block with plainly no negative entry
    off its diagonal is stable if minus it is a non-singular M-matrix, and any other goes to the
    criteria of Liénard and Chipart. At the disease-free state, nobody is infected while nobody is,
    so F - V is a diagonal block, which the ``threshold`` R0 = 1 may settle.
    """
    free, jacobian = jacobian_at(setting, context, state)
    rows = list(range(len(free)))
    if entry(data, "threshold", bool, False):
        is_there = state is setting.disease_free.state and {*setting.system.infected} <= {*free}
        require(is_there, "R0 is the threshold of this equilibrium")
        setting.disease_free.show_threshold(context, NEGATIVE if is_stable else POSITIVE)
        if not is_stable:
            return
        rows = [i for i in rows if free[i] not in setting.system.infected]
    context.eliminate(FOR_THE_JACOBIAN)
    jacobian = [[context.reduced(jacobian[i][j]) for j in rows] for i in rows]
    blocks = [[[jacobian[i][j] for j in x] for i in x] for x in blocks_of(jacobian)]
    if not is_stable:
        every = itertools.chain.from_iterable(map(stability_criteria, blocks))
        first = itertools.islice(every, max(entry(data, "criteria", int), 0))
        damped = context.given(*((x, AT_LEAST_0) for x in first))
        damped.refute("one of the Routh–Hurwitz criteria is negative")
    for block in blocks if is_stable else ():
        if all(context.is_plainly(x, AT_LEAST_0) for _, _, x in off_diagonal(block)):
            divided_by_m_matrix(setting.algebra, [], negated(block), "-J", context.show)
        else:
            for criterion in stability_criteria(block):
                context.show("a Routh–Hurwitz criterion is positive", criterion, POSITIVE)
