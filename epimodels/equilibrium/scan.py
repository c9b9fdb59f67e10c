"""The range of a parameter, and the one value in it at which a function crosses a level.

The function is tried on a grid, closer to where it ceases to exist, and at the bottom of each dip
towards the level. Every change of sign is then refined by Brent's method, or by bisection for a
condition. Two crossings that leave no dip among the values tried are missed.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..core.errors import ModelError, SolverError, located
from ..core.model import Model, validation

_POINTS = 17
_DECADES = (2, 5, 9)  # how far each round of the automatic search looks to either side
_DIP, _BOTTOM = 1e-6, 1e-5  # the least depth that is not noise, and how closely to find its bottom
_XTOL, _RTOL = 1e-15, 1e-13  # of a bracket and of a crossing, close to all that floats hold
_CHANGE = 1e-11  # relative, for the value at which a condition changes
_AT_THE_CROSSING = 1e-6  # relative; a margin above the error of a quantity, and below a true jump
_BESIDE = 1e-3  # of a bracket, to step off a value at which the condition cannot be decided


def parameter_interval(
    model: Model, parameter: str, low: float | None, high: float | None
) -> tuple[float, float]:
    """The bounds as given, with the parameter's range in place of a missing one."""
    ends = []
    for side, (word, given) in enumerate({"low": low, "high": high}.items()):
        if given is None and parameter not in model.ranges:
            raise ModelError(f"{parameter} has no range. Give both low and high.")
        with located(word):
            value = model.ranges[parameter][side] if given is None else given
            ends.append(validation.finite(value))
    if not ends[0] < ends[1]:
        raise ModelError(
            f"{parameter} is to run from {ends[0]:g} to {ends[1]:g}. Give a low that is below high."
        )
    return ends[0], ends[1]


def grid_within(low: float, high: float) -> list[float]:
    even = np.linspace(low, high, _POINTS).tolist()
    if low < 0 or high < 20 * low:
        return even
    return [*even, *np.geomspace(low or high / 1000, even[1], 7)[:-1].tolist()]


def grids_outwards(value: float) -> Iterator[list[float]]:
    for near, far in itertools.pairwise((0, *_DECADES)):
        powers = np.linspace(near, far, 7)
        yield [0.0, *((value or 1.0) * 10 ** np.concatenate([powers, -powers])).tolist()]


class Scan:
    """The quantity less the level, at the values tried so far; NaN where it does not exist.

    With `may_jump`, a jump across the level counts as a crossing.
    """

    def __init__(
        self,
        function: Callable[[float], float],
        label: str,
        parameter: str,
        level: float,
        may_jump: bool = False,
    ) -> None:
        self.function, self.label, self.parameter = function, label, parameter
        self.level, self.may_jump = level, may_jump
        self.known: dict[float, float] = {}
        self.errors: list[ModelError | SolverError] = []
        self.jumps: list[float] = []

    def only_crossing(self, grids: Iterable[Iterable[float]]) -> float:
        """The crossing on the first of the `grids` that shows any, if it shows just one."""
        for grid in grids:
            if found := self.crossings(grid):
                break
        if len(found) != 1:
            raise self.complaint(found)
        return found[0]

    def excess(self, x: float) -> float:
        return self.function(float(x)) - self.level

    def visit(self, x: float) -> float:
        if x not in self.known:
            try:
                self.known[x] = self.excess(x)
            except (ModelError, SolverError) as error:
                self.known[x] = math.nan
                self.errors.append(error)
        return self.known[x]

    def crossings(self, grid: Iterable[float]) -> list[float]:
        """Add the values of `grid` to those tried, and return every crossing among them all."""
        for x in grid:
            self.visit(x)
        for (a, fa), (b, fb) in itertools.pairwise(sorted(self.known.items())):
            if math.isnan(fa) != math.isnan(fb):
                self.approach(*((b, a) if math.isnan(fa) else (a, b)))
        points = sorted(self.known.items())
        for (a, fa), (_, fb), (c, fc) in zip(points, points[1:], points[2:], strict=False):
            if fb and min(fa / fb, fc / fb) > 1 + _DIP and not math.isnan(fa + fc):
                self.look_into_dip(a, c, math.copysign(1, fb))
        found = [x for x, value in self.known.items() if value == 0]
        self.jumps = []
        for (a, fa), (b, fb) in itertools.pairwise(sorted(self.known.items())):
            if fa < 0 < fb or fb < 0 < fa:
                found += self.root(a, b)
        return sorted(found)

    def approach(self, inside: float, outside: float) -> None:
        """A crossing may lie just short of where the quantity ceases to exist."""
        for _ in range(20):
            middle = (inside + outside) / 2
            if math.isnan(self.visit(middle)):
                outside = middle
            else:
                inside = middle

    def look_into_dip(self, low: float, high: float, sign: float) -> None:
        """Two crossings may lie between neighbouring values."""
        with contextlib.suppress(ModelError, SolverError):
            span = {"bounds": (low, high), "options": {"xatol": _BOTTOM * (high - low)}}
            best = minimize_scalar(lambda x: sign * self.excess(x), **span)
            self.visit(float(best.x))

    def root(self, a: float, b: float) -> list[float]:
        """The crossing between two values, or nothing if the quantity only jumps there."""
        if self.may_jump:
            return [self.change(a, b)]
        x = float(brentq(self.excess, a, b, xtol=_XTOL * (b - a), rtol=_RTOL, maxiter=200))
        size = max(abs(self.level), abs(self.known[a]), abs(self.known[b]))
        if abs(self.excess(x)) <= _AT_THE_CROSSING * size:
            return [x]
        self.jumps.append(x)
        return []

    def change(self, a: float, b: float) -> float:
        """Where a condition changes between two values. Just there it may have no truth value."""
        before = self.known[a] > 0
        for _ in range(80):
            middle = (a + b) / 2
            if b - a <= _CHANGE * abs(middle):
                break
            try:
                a, b = (middle, b) if (self.excess(middle) > 0) == before else (a, middle)
            except (ModelError, SolverError):
                if b - a <= _AT_THE_CROSSING * abs(middle):
                    break
                a, b = self.beside(a, middle, b, before)
        return middle

    def beside(self, a: float, middle: float, b: float, before: bool) -> tuple[float, float]:
        """A narrower interval than from `a` to `b`, although its `middle` has no value."""
        below, above = (middle + side * _BESIDE * (b - a) for side in (-1, 1))
        if (self.excess(below) > 0) != before:
            return a, below
        return (above, b) if (self.excess(above) > 0) == before else (below, above)

    def complaint(self, found: list[float]) -> Exception:
        """The error that says why `found` is not exactly one crossing."""
        label, name = self.label, self.parameter
        values = [value + self.level for value in self.known.values() if not math.isnan(value)]
        if not values:
            return self.errors[len(self.errors) // 2]
        where = f"for {name} from {min(self.known):.6g} to {max(self.known):.6g}"
        gaps = f" In places it has no value ({self.errors[0]})" if self.errors else ""
        if self.may_jump and not found:
            return SolverError(
                f"{label} is {str(values[0] > 0).lower()} at every value tried {where}. Give a "
                f"wider low and high, or try another parameter.{gaps}"
            )
        if found:
            listed = ", ".join(f"{x:.6g}" for x in found[:5]) + (", ..." if found[5:] else "")
            event = "changes" if self.may_jump else f"reaches {self.level:g}"
            return SolverError(
                f"{label} {event} more than once {where}: at {listed}. "
                "Give low and high around the one that you want."
            )
        if self.jumps:
            return SolverError(
                f"{label} jumps across {self.level:g} at {name} = {self.jumps[0]:.6g}, without "
                "taking that value. Ask where a comparison with it changes instead."
            )
        return SolverError(
            f"{label} does not cross {self.level:g} {where}: the values found lie between "
            f"{min(values):.6g} and {max(values):.6g}. Give a wider low and high, or try another "
            f"parameter.{gaps}"
        )
