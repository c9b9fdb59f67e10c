"""Where the claims may hold as one printed value goes through all that it may have stood for.

The value climbs a ladder of factors, from 1e-8 to 1e4, and visits the inverses and wrong signs that
lie beyond it. A claim's residual r is known only at these points. The claim leaves the step between
two of them open if:

- r passes through its margin there, which is widened by what rounding could do;
- |r| has a dip at either end, which is no further from the margin than it is deep; or
- |r| falls towards the end of the ladder, or towards a place where the claim has no value.

The steps that all claims leave open are halved, and tested again. A claim is worked out only
around the steps that the cheaper claims have left open, so a value that has nothing to do with the
mismatch costs one claim at each rung.

Where a claim has no value it rules nothing out. If that is only because the search failed to
compute it, the point is `unseen`, and the search is not complete.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import brentq

from ..core.expressions.codegen import Array
from .feasibility import Misfit
from .misprints import TELLING, Misprint

_DECADES = (0.15, 0.3, 0.6, 1, 1.5, 2, 2.5, 3, 4)
_SMALLER = (-5, -6.5, -8)
"""A rate of mass action can be that much smaller. One that much larger would make runs stiff."""
_HALVINGS = 3
_BEYOND = 6  # A trend at the end of the ladder may go on for so many more steps.
SEEN = 0.01
"""The share of a margin by which a value has to move some claim, to be worth changing."""
_FLAT = 1e-3  # A residual that changes by less than this, in margins, does not change.
_MOST_WORK = 6000
"""The work after which the scan of one value computes nothing more."""
_DEAR = 300.0
"""A far rung that takes more work than this, and thrice that of any near one, is the last."""
_MOST_WASTED = 1500
"""After this much work for no value, only the surroundings of known values are looked at."""


class Scan:
    """The residuals along one printed value, each worked out when it is first needed."""

    def __init__(self, misfit: Misfit, index: int, slips: Sequence[Misprint]) -> None:
        self.misfit, self.index, self.spent = misfit, index, 0.0
        self._wasted, self._valued = 0.0, set[float]()
        self.printed = float(misfit.printed[index])
        centre = self.printed or 0.01
        powers = (0, *_DECADES, *(-x for x in _DECADES), *_SMALLER)
        ladder = [centre * 10.0**x for x in powers]
        ladder += [-x for x in ladder if x < 0]
        self.slips = [x.value for x in slips if x.cost <= TELLING]
        far = [x.value for x in slips if x.is_leap and not min(ladder) <= x.value <= max(ladder)]
        self.ladder = sorted({*ladder, *far})
        self._ends, self._dearest = [0.0, math.inf], _DEAR
        self._known: dict[tuple[float, int], float] = {}
        self._lost: set[tuple[float, int]] = set()

    def point(self, value: float) -> Array:
        point = self.misfit.printed.copy()
        point[self.index] = value
        return point

    def _outwards(self, values: Sequence[float]) -> list[float]:
        """The values in the order in which a state is best followed: up in size, and then down."""
        size = abs(self.printed)
        return sorted(values, key=lambda x: (x < 0, abs(x) < size, abs(abs(x) - size)))

    def moves(self, row: int) -> bool:
        """Whether the value may have any bearing on a claim."""
        r = self.residuals(row, self.ladder)
        is_partly_known = np.isnan(r).any() and not np.isnan(r).all()
        return bool(self._lost or is_partly_known or np.ptp(r) > SEEN)

    def residuals(self, row: int, values: Sequence[float]) -> Array:
        """One claim's residuals at some values."""
        new = [x for x in values if (x, row) not in self._known]
        if new:  # The scan has limits of its own, and does not pay for the failures of another.
            self.misfit.renew()
        for value in self._outwards(new):
            before, found = self.misfit.work.done, None
            if self._affords(value):
                found = self.misfit.residual(self.point(value), row)
            self.spent += (cost := self.misfit.work.done - before)
            if not self.printed or 0.1 < abs(value / self.printed) < 10:
                self._dearest = max(self._dearest, 3 * cost)
            elif cost > self._dearest:  # Further out, a stiff or swinging run only gets worse.
                self._ends[abs(value) > abs(self.printed)] = abs(value)
            self._known[value, row] = math.nan if found is None else found
            if found is None:
                self._lost.add((value, row))
                self._wasted += cost
            elif not math.isnan(found):
                self._valued.add(value)
        return np.array([self._known[x, row] for x in values])

    def _affords(self, value: float) -> bool:
        if self._wasted > _MOST_WASTED and not any(
            x and 1 / 4 < value / x < 4 for x in self._valued
        ):
            return False
        return self.spent < _MOST_WORK and self._ends[0] <= abs(value) <= self._ends[1]

    def probes(self, row: int) -> list[Array]:
        """Some points at which a claim has a value, for one that has none as printed."""
        values = [*self.slips[:4], *self._outwards(self.ladder[4:-1:2])]
        return [self.point(x) for x in values if not math.isnan(self.residuals(row, [x])[0])]

    def _rules_out(self, row: int, r: Array, leeway: float) -> Array:
        """For each step, whether a claim with these residuals at the ends misses all along it."""
        is_stated = self.misfit.stated[row]
        side = (r > leeway) * 1 - (r < -leeway) * is_stated
        gap = (np.abs(r) if is_stated else r) - leeway
        passes = (side[:-1] != side[1:]) | (side[1:] == 0)
        passes &= np.isnan(r[:-1]) == np.isnan(r[1:])
        rise = np.diff(gap)
        before = np.r_[_BEYOND * rise[0] * (rise[0] > 0), -rise]
        after = np.r_[rise, _BEYOND * -rise[-1] * (rise[-1] < 0)]
        is_lowest = ~((before <= _FLAT) | (after <= _FLAT) | np.isnan(r))
        is_dip = is_lowest & ~(gap > np.maximum(before, after))
        is_dip = (is_dip & ~(np.r_[False, passes] | np.r_[passes, False])) | (gap <= 0)
        return ~(passes | is_dip[:-1] | is_dip[1:])

    def open(self, rows: Sequence[int], leeway: Array, spare: int = 0) -> list[list[float]]:
        """The values along each run of steps that no more than `spare` of these claims rule out."""
        values = np.array(self.ladder)
        is_open = np.ones(len(values) - 1, dtype=bool)
        for left in range(_HALVINGS, -1, -1):
            misses, is_steep = np.zeros(len(is_open)), np.zeros_like(is_open)
            for row in rows:
                needed = np.convolve(is_open, [1, 1, 1, 1])[1:-1] > 0
                r = np.full(len(values), math.nan)
                r[needed] = self.residuals(row, values[needed].tolist())
                is_edge = np.diff(np.isnan(r))  # A trend is trusted only close to an edge.
                misses += self._rules_out(row, r, leeway[row]) & ~(is_edge & (left > 0))
                is_steep |= (np.abs(np.diff(r)) > 2 * leeway[row]) | is_edge
                if not (is_open := is_open & (misses <= spare)).any():
                    return []
            at = np.flatnonzero(is_steep & is_open & (values[:-1] * values[1:] > 0))
            if not (left and len(at)):
                break
            middles = np.copysign(np.sqrt(values[at] * values[at + 1]), values[at])
            values, is_open = np.insert(values, at + 1, middles), np.insert(is_open, at, True)
        ends = np.flatnonzero(np.diff(np.r_[False, is_open, False])).reshape(-1, 2)
        return [values[first : last + 1].tolist() for first, last in ends]

    def valued(self, rows: Sequence[int], run: Sequence[float]) -> list[float]:
        """The values of an open run at which some claim has a value."""
        return [x for x in run if not all(math.isnan(self._known[x, row]) for row in rows)]

    def roots(self, row: int, run: Sequence[float]) -> Iterator[float]:
        """A value in each stretch of a run in which one claim holds."""
        r = self.residuals(row, run)
        holds = (np.abs(r) if self.misfit.stated[row] else r) <= 1
        yield from (run[k] for k in np.flatnonzero(holds & ~np.r_[False, holds[:-1]]).tolist())
        for k in np.flatnonzero((r[:-1] * r[1:] < 0) & ~holds[:-1] & ~holds[1:]).tolist():

            def outside(x: float) -> float:
                residual = self.residuals(row, [x])[0]
                return residual * (abs(residual) > 0.5)

            with contextlib.suppress(ValueError):  # The claim has no value somewhere between.
                yield brentq(outside, run[k], run[k + 1], xtol=math.ulp(0), maxiter=30, disp=False)

    def unseen(self, rows: Sequence[int], leeway: Array, spare: int) -> dict[float, list[int]]:
        """The open values at which claims could not be computed, each with those claims."""
        found, runs = {}, self.open(rows, leeway, spare) if self._lost else []
        for value in (x for run in runs for x in run):
            lost = [row for row in rows if (value, row) in self._lost]
            if lost and sum(math.isnan(self._known[value, x]) for x in rows) - len(lost) <= spare:
                found[value] = lost
        return found
