"""Bifurcation diagrams: the branches of equilibria along a parameter, and where they change.

All equilibria are found at some values of the parameter, and each that is new is followed by
`continuation`. Wherever the number of eigenvalues with a positive real part changes between two
samples, Brent's method finds the point at which one crosses the imaginary axis. The first of these
tests that holds gives its kind:

- *corner*: the real part jumps, and is not near 0 at the point, as at a kink of min or max;
- *Hopf*: the eigenvalue is ±iω, and small cycles near the point have the period 2π/ω;
- *fold*: the parameter turns back along the curve;
- *branch point*: a second eigenvalue is 0 too, or the coefficient a below is 0, as at a pitchfork;
- *transcritical*: otherwise.

With v and w for the right and left null vectors of the Jacobian, and w·v = 1, a state x + y v on
the centre manifold obeys y′ = a y² + λ y, where a = w·f″(v, v)/2 and λ is the critical eigenvalue.
The other branch is y = -λ/a. If v points into the orthant, that is positive where λ > 0 if a < 0,
which is *forward*, and where λ < 0 if a > 0, which is *backward*. For I′ = β (1 - I) I - γ I, λ is
β - γ and a = -β, so the endemic branch is forward. Nothing tests whether the cycles at a Hopf point
are stable.

The curves are then joined at those points, and cut into branches that each have one stability.
"""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq

from ..core.errors import ModelError, ModelWarning, SolverError, listed
from ..core.expressions.codegen import Array
from ..core.expressions.lookalikes import Names
from ..core.hooks import display
from ..core.model import Model, Parametrisation, scope_of, spec_of, validation
from ..core.model.kinds import Kind, kind_of, require_kind
from ..core.solvers.newton import RCOND
from ..core.solvers.stability import inertia, is_stable
from ..progress import progress_bar
from .continuation import Curve, Face, ParameterFamily, Sample, continue_branch
from .equilibria import find_equilibria
from .scan import parameter_interval
from .search import EquilibriumProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A point at which branches meet, turn back or change their stability."""

    kind: str
    """One of "fold", "transcritical", "Hopf", "branch point" (any other meeting of branches) and
    "corner" (a change at a kink of the equations)."""
    value: float
    state: Mapping[str, float]
    direction: str | None = None
    """Where a branch leaves the boundary: "forward" if it lies on the side on which its new
    compartments can invade, and "backward" if it lies on the other."""
    period: float | None = None
    """Of the small cycles near a Hopf point."""


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Equilibria from one bifurcation to the next. ``branch["I/N"]`` has a number for each."""

    values: Array
    """Of the parameter."""
    state: Mapping[str, Array]
    stable: bool | None
    endemic: bool
    bounded: bool
    """False if it runs off to infinity."""
    parameter: str
    model: Model

    def __getitem__(self, expression: str) -> Array:
        return along(self.model, self.parameter, self.values, self.state, expression)

    def __repr__(self) -> str:
        word = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        span = f"{self.parameter} from {self.values[0]:.4g} to {self.values[-1]:.4g}"
        return f"<Branch: {word}{', endemic' if self.endemic else ''}, {span}>"


@dataclass(frozen=True, eq=False, repr=False)
class Branches(Sequence[Branch]):
    """A list of branches, those without infection first."""

    items: tuple[Branch, ...]
    points: tuple[Bifurcation, ...]
    """In the order of their values."""
    parameter: str
    low: float
    high: float
    note: str
    """How they were checked, and any loose ends."""
    model: Model

    def __getitem__(self, index: Any) -> Any:
        return self.items[index]

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        listed = ", ".join(f"{point.kind} at {point.value:.6g}" for point in self.points)
        return f"<{len(self)} branches in {self.parameter}: {listed or 'no bifurcation'}>"

    def plot(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw a compartment or an expression, by default the infected, and return the axes."""
        return display("plot_branches")(self, name, ax)

    def _repr_markdown_(self) -> str:
        return display("branches_markdown")(self)


def along(
    model: Model, parameter: str, values: Array, state: Mapping[str, Array | float], expression: str
) -> Array:
    """An expression at each of some equilibria, with derived parameters following `values`."""
    system = spec_of(model).system
    node = scope_of(model).expression(expression)
    for name in sorted(system.states_in(node) - state.keys()):
        raise ModelError(f"{name} only counts, and has no value at an equilibrium.")
    p = Parametrisation(model, [parameter]).table([values])[: len(system.parameters)]
    return system.program([node]).over(0, [state.get(x, 0) for x in system.states], p)[0]


# Not round, because round values are where bifurcations tend to lie.
_PROBES = np.array([0.0013, 0.1709, 0.3371, 0.5087, 0.6673, 0.8291, 0.9983])
_MOST_PROBES = 200

# The ends of a curve are limits, and known to fewer digits than its samples. So two values of the
# parameter are one within `_RESOLUTION` of its size, its unit or its axis, and two points within
# `_SAME_POINT` of their axes or `_SAME_STATE` of their compartments. All are wide margins.
_RESOLUTION, _SAME_POINT, _SAME_STATE = 1e-6, 1e-5, 1e-4
_LEAST_VALUE, _AT_ZERO = 1e-3, 1e-8  # of the unit and of the axis, for a value that stands for 0
_ON_AXIS = 1e-9  # A real part is 0 if it is below this share of that at the other end of a step.
_POSITION = 1e-11  # of a step, for a crossing, so that Brent's method adds nothing to the error
_ALSO_ZERO = 1e-3  # of the change in the critical eigenvalue, for another that vanishes with it
_SHIFT = 1e-4  # relative, for a second derivative: far above rounding, and still nearly linear
_NO_PART = 1e-12  # of a null vector's largest entry, for one that is only rounding


def branches(
    model: Model, parameter: str, low: float | None = None, high: float | None = None
) -> Branches:
    """The non-negative equilibria as one parameter changes, with their bifurcations.

    Each branch is followed by pseudo-arclength continuation. Where an eigenvalue crosses the
    imaginary axis, the point is named as a fold, a Hopf point or a transcritical one. The last is
    forward or backward by the sign of the quadratic coefficient on its centre manifold.

    Args:
        model: The model.
        parameter: The name of the parameter.
        low: Its lowest value. By default this is the lower end of its range.
        high: Its highest value. By default this is the upper end of its range.

    >>> sis = Model({"I": 0.01}, {"beta": 3}, {"I": "beta*(1 - I)*I - 2*I"}, ["I"])
    >>> found = branches(sis, "beta", 1, 4)
    >>> [(point.kind, round(point.value, 9), point.direction) for point in found.points]
    [('transcritical', 2.0, 'forward')]
    >>> [(branch.endemic, branch.stable) for branch in found]
    [(False, True), (False, False), (True, True)]

    References:
        Van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic
        equilibria for compartmental models of disease transmission. Mathematical Biosciences 180,
        29–48.
    """
    parameter = validation.one_of(parameter, model.parameters, "parameter")
    remedy = "Take the seasons out, or use threshold() to find where R0 is 1."
    kinds = Kind.AUTONOMOUS | Kind.TIME_VARYING
    require_kind(model, kinds, "branch of equilibria, only cycles", remedy, ModelError)
    found, faults = _find_branches(model, parameter, low, high)
    for fault in faults:
        warnings.warn(fault, ModelWarning, stacklevel=2)
    return found


def _find_branches(
    model: Model, parameter: str, low: float | None, high: float | None
) -> tuple[Branches, list[str]]:
    """The branches, and their faults in place of warnings."""
    family = ParameterFamily(model, parameter, *parameter_interval(model, parameter, low, high))
    diagram = _Diagram(family)
    diagram.explore()
    if not diagram.curves and diagram.continuum:
        raise SolverError(
            "the equilibria form a continuum, as they do without births or loss of immunity, so "
            "there is no branch to follow. Use threshold() to find where R0 is 1."
        )
    if not diagram.curves:
        raise SolverError(
            f"no non-negative equilibrium was found at any of {len(diagram.tried)} values of "
            f"{parameter} from {family.low:g} to {family.high:g}. Try another low and high."
        )
    pieces, points, remarks, faults = diagram.assemble()
    if diagram.continuum:
        faults.append("Equilibria that form a continuum are left out.")
    if kind_of(model) is not Kind.AUTONOMOUS:
        faults.append("The equations change with time, and were frozen at time 0.")
    method = "exact elimination finds no other equilibrium"
    if not diagram.complete:
        method = "no other equilibrium was found, which does not prove that there is none"
    note = " ".join([f"At {len(diagram.tried)} values in the range, {method}.", *remarks, *faults])
    return Branches(pieces, points, parameter, family.low, family.high, note, model), faults


@functools.lru_cache(maxsize=16)
def critical_point(model: Model, kind: str, parameter: str, low: float, high: float) -> Bifurcation:
    """The one point of the `kind` "hopf" or "fold" in a range, or else a `SolverError`."""
    remedy = "Take the time out of them with a correction."
    require_kind(model, Kind.AUTONOMOUS, "branch of equilibria", remedy)
    every, faults = _find_branches(model, parameter, low, high)
    found = [point for point in every.points if point.kind.lower() == kind]
    name = "Hopf point" if kind == "hopf" else kind
    where = f"for {parameter} from {low:g} to {high:g}"
    if len(found) > 1:
        values = listed([f"{point.value:.6g}" for point in found])
        raise SolverError(
            f"there is more than one {name} {where}: at {values}. Give low and high around the "
            "one that is meant."
        )
    if not found:
        if others := listed([f"{point.kind} at {point.value:.6g}" for point in every.points]):
            where += f", only these points: {others}"
        remedy = "Give a wider low and high, or try another parameter."
        raise SolverError(" ".join([f"no {name} was found {where}.", *faults, remedy]))
    return found[0]


def crossings(curve: Curve, sizes: Array) -> Iterator[tuple[float, Bifurcation]]:
    """Each bifurcation on a curve, after its position among the curve's samples."""
    counts = [inertia(sample.eigenvalues) for sample in curve.samples]
    # A continuum, or a centre, keeps some eigenvalues on the axis all along the branch.
    most = max(map(sum, counts))
    clear = [i for i, count in enumerate(counts) if sum(count) == most]
    for i, j in itertools.pairwise(clear):
        fewer, more = sorted((counts[i][0], counts[j][0]))
        for rank in range(fewer, more):
            position, point = _locate(curve.face, curve.samples[i : j + 1], rank, sizes)
            yield i + position, point


def _locate(
    face: Face, samples: list[Sample], rank: int, sizes: Array
) -> tuple[float, Bifurcation]:
    """Where the eigenvalue of this `rank`, counted from the right, passes the axis."""
    first, last = samples[0], samples[-1]
    ends = np.array([first.eigenvalues[rank].real, last.eigenvalues[rank].real])
    level = 0 if ends.min() < -(noise := _ON_AXIS * ends.max()) else max(noise, 2 * ends.min())

    def point(position: float) -> Array:
        index = min(int(position), len(samples) - 2)
        chord = samples[index + 1].z - samples[index].z
        guess = samples[index].z + (position - index) * chord
        found = face.corrected(guess, chord / np.linalg.norm(chord))
        return guess if found is None else found  # where two branches cross, the chord is as good

    def excess(position: float) -> float:
        if position in (0, len(samples) - 1):
            return float(samples[int(position)].eigenvalues[rank].real - level)
        return float(face.eigenvalues(point(position))[rank].real - level)

    position = float(brentq(excess, 0, len(samples) - 1, xtol=_POSITION, disp=False))
    z = point(position)
    problem, x, eigenvalues = face.family.problem(z[-1]), face.state(z), face.eigenvalues(z)
    critical, change = eigenvalues[rank], np.ptp(ends)
    direction = period = None
    if abs(critical.real) > 0.05 * change:
        kind = "corner"
    elif abs(critical.imag) > change:
        kind, period = "Hopf", 2 * math.pi / abs(float(critical.imag))
    elif first.tangent[-1] * last.tangent[-1] < 0:
        kind = "fold"
    elif (np.abs(eigenvalues) < _ALSO_ZERO * change).sum() > 1:
        kind = "branch point"
    else:
        kind, direction = _normal_form(problem, x, sizes)
    value = face.family.value(z[-1])
    return position, Bifurcation(kind, value, problem.named(x), direction, period)


def _normal_form(problem: EquilibriumProblem, x: Array, sizes: Array) -> tuple[str, str | None]:
    """The kind and the direction, from the coefficient a of the normal form y′ = a y² + λ y.

    A difference of the Jacobian along v gives a multiple of a. It is trusted only if it is above
    rounding, and doubles with the step.
    """
    free = [i for i in range(len(x)) if i not in problem.pivots]
    jacobian = problem.restricted(problem.jacobian(x))
    values, left, right = eig(jacobian, left=True)
    w, v = (vectors[:, np.abs(values).argmin()].real for vectors in (left, right))
    shift = np.zeros(len(x))
    shift[free], shift[problem.pivots] = v, -problem.laws[:, free] @ v
    relative = shift / np.where(x > 0, x, sizes)
    entering = relative * (x == 0) / np.abs(relative).max()
    shift *= _SHIFT / np.abs(relative).max() * (np.sign(entering.sum()) or 1)
    moved = (problem.restricted(problem.jacobian(x + k * shift)) for k in (1, 2))
    near, far = (w @ (other - jacobian) @ v for other in moved)
    noise = RCOND * np.abs(w) @ np.abs(jacobian) @ np.abs(v)
    if not (abs(near) > noise and abs(far / near - 2) < 0.3):
        return "branch point", None
    if np.abs(entering).max() < _NO_PART:
        return "transcritical", None
    return "transcritical", "backward" if near * (w @ v) > 0 else "forward"


Crossings = list[tuple[float, Bifurcation]]


class _End(NamedTuple):
    why: str
    row: Array
    """The value of the parameter, and then the state."""
    heading: tuple[bool, int]
    """Whether the parameter rises towards it, and how many eigenvalues are unstable."""


class _Diagram:
    """`explore` follows the equilibria found at trial values, and `assemble` makes the branches."""

    def __init__(self, family: ParameterFamily) -> None:
        self.family, self.names = family, family.middle.names
        self.curves: list[tuple[Curve, Crossings]] = []
        self.largest = np.zeros(len(self.names))
        self.tried: list[float] = []
        self.complete, self.continuum = True, False

    def explore(self) -> None:
        """The equilibria can change in number only at special values, so look between each two."""
        family = self.family
        values = family.low + _PROBES * (family.high - family.low)
        if family.logarithmic:
            values = family.low * (family.high / family.low) ** _PROBES
        pending = values.tolist()
        with progress_bar(None, "Following branches", unit="value") as advance:
            while pending:
                if len(self.tried) + len(pending) > _MOST_PROBES:
                    raise SolverError("there are too many branches. Give a narrower low and high.")
                seeds = []
                for value in pending:
                    seeds += [(value, x) for x in self.equilibria(value)]
                    advance(1)
                self.largest = np.max([self.largest, *(x for _, x in seeds)], axis=0)
                for value, x in seeds:
                    self.start_from(value, x)
                pending = [
                    a + 0.4871 * (b - a)
                    for a, b in itertools.pairwise(self.special_values())
                    if b - a > _RESOLUTION * max(abs(b), family.unit * _LEAST_VALUE)
                    and not any(a < value < b for value in self.tried)
                ]

    def equilibria(self, value: float) -> list[Array]:
        self.tried.append(value)
        found = find_equilibria(self.family.at(value))
        self.complete &= found.complete
        if any(list(point.state) != self.names for point in found):
            raise SolverError(
                f"at {self.family.parameter} = {value:.6g}, other compartments only count than "
                "elsewhere in the range. Give a narrower low and high."
            )
        return [np.array(list(point.state.values())) for point in found]

    def start_from(self, value: float, x: Array) -> None:
        """Add the curve through the equilibrium `x`, unless it is known already."""
        z = np.append(np.log(x[x > 0]), self.family.place(value))
        known = (curve for curve, _ in self.curves if np.array_equal(curve.face.present, x > 0))
        if any(curve.passes(z) for curve in known):
            return
        curve = continue_branch(Face(self.family, x > 0), z, self.sizes)
        if curve is None or len(curve.samples) < 2:
            self.continuum = True
        else:
            self.curves.append((curve, list(crossings(curve, self.sizes))))

    @property
    def sizes(self) -> Array:
        """The height of each compartment's axis."""
        return np.where(self.largest > 0, self.largest, self.family.middle.scale)

    def end(self, curve: Curve, side: int) -> _End:
        """The first (`side` 0) or last (-1) end of a curve, taken to its limit."""
        sample, why = curve.samples[side], curve.ends[side]
        outwards = sample.tangent * (1 if side else -1)
        z = sample.z.copy()
        if why == "vanishes":
            z[:-1][outwards[:-1] < -0.01] = -np.inf
        across = self.family.across(z[-1])
        if self.family.low == 0 and across < _AT_ZERO and (outwards[:-1] > 0.1).any():
            why, z[-1] = "unbounded", 0
        if not _RESOLUTION < across < 1 - _RESOLUTION and why != "unbounded":
            why = "range"
        heading = bool(outwards[-1] > 0), int(inertia(sample.eigenvalues)[0])
        return _End(why, np.append(self.family.value(z[-1]), curve.face.state(z)), heading)

    def ends(self) -> list[_End]:
        found = (self.end(curve, side) for curve, _ in self.curves for side in (0, -1))
        return [end for end in found if end.why not in ("range", "loop")]

    def special_values(self) -> list[float]:
        points = [point.value for _, found in self.curves for _, point in found]
        return sorted([*points, *(float(end.row[0]) for end in self.ends())])

    def same(self, a: Array, b: Array) -> bool:
        """Whether two rows of a value and a state are one point."""
        slack = _RESOLUTION * self.family.unit
        close = math.isclose(a[0], b[0], rel_tol=_SAME_POINT, abs_tol=slack)
        return close and np.allclose(a[1:], b[1:], _SAME_STATE, _SAME_POINT * self.sizes)

    def assemble(self) -> tuple[tuple[Branch, ...], tuple[Bifurcation, ...], list[str], list[str]]:
        """The branches, the bifurcations, remarks on loose ends, and faults to warn of."""
        points: list[Bifurcation] = []
        remarks, faults, ends = [], [], self.ends()

        def known(row: Array) -> bool:
            return any(self.same(row, _row(point)) for point in points)

        for _, point in (pair for _, found in self.curves for pair in found):
            if not known(_row(point)):
                points.append(point)
        for end in (end for end in ends if not known(end.row)):
            where = f"{self.family.parameter} = {end.row[0]:.6g}"
            met = [x for x in ends if x is not end and self.same(end.row, x.row)]
            if end.why == "unbounded":
                remarks.append(f"A branch grows without bound towards {where}.")
            elif end.why == "vanishes":
                remarks.append(f"A branch reaches the boundary at {where}, and meets no other.")
            elif not met:
                faults.append(f"A branch ends, or could not be followed, at {where}.")
            elif met[0].heading != (not end.heading[0], end.heading[1]):
                state = self.family.middle.named(end.row[1:])
                points.append(Bifurcation("corner", float(end.row[0]), state))
        pieces = [piece for curve, found in self.curves for piece in self.cut(curve, found, points)]
        pieces.sort(key=lambda piece: piece.endemic)
        points.sort(key=lambda x: [float(f"{v:.8e}") for v in (x.value, *x.state.values())])
        return tuple(pieces), tuple(points), list(dict.fromkeys(remarks)), faults

    def cut(self, curve: Curve, found: Crossings, points: list[Bifurcation]) -> list[Branch]:
        """The branches into which the bifurcations on a curve divide it."""
        family, face = self.family, curve.face
        rows = np.array([[family.value(x.z[-1]), *face.state(x.z)] for x in curve.samples])
        runaway = set()
        for side in (0, -1):
            end = self.end(curve, side)
            if end.why == "unbounded":
                runaway.add(side % len(rows))
            else:
                rows[side] = next((x for x in map(_row, points) if self.same(end.row, x)), end.row)
        marks = {position: [_row(point)] for position, point in found}
        for i, (before, after) in enumerate(itertools.pairwise(curve.samples)):
            if before.tangent[-1] * after.tangent[-1] < 0 and i not in map(int, marks):
                # The side of a pitchfork turns without a change of stability.
                reach = np.abs(rows[i + 1, 1:] - rows[i, 1:]) + _SAME_POINT * self.sizes
                for row in map(_row, points):
                    if (np.abs(row[1:] - rows[i, 1:]) <= reach).all():
                        marks[i + 0.5] = [row]
        spans = [
            ([i for i in range(len(rows)) if a < i < b], marks.get(a, []), marks.get(b, []))
            for a, b in itertools.pairwise([-1, *sorted(marks), len(rows)])
        ]
        if "loop" in curve.ends and len(spans) > 1:
            last = spans.pop()
            spans[0] = (last[0] + spans[0][0][1:], last[1], spans[0][2])
        return [
            self.branch(curve, inner, [*start, *rows[inner], *stop], runaway.isdisjoint(inner))
            for inner, start, stop in spans
            if inner
        ]

    def branch(self, curve: Curve, inner: list[int], rows: list[Array], bounded: bool) -> Branch:
        """The branch through these rows, with the stability of most of its samples."""
        family = self.family
        values, *states = np.transpose(rows if rows[0][0] <= rows[-1][0] else rows[::-1])
        # Close to the ends of a branch, an eigenvalue is lost in rounding.
        verdicts = Counter(is_stable(curve.samples[i].eigenvalues) for i in inner)
        stable = max(verdicts, key=lambda x: (x is not None, verdicts[x]))
        endemic = family.middle.is_endemic(curve.face.present)
        state = Names(zip(self.names, states, strict=True))
        return Branch(values, state, stable, endemic, bounded, family.parameter, family.model)


def _row(point: Bifurcation) -> Array:
    return np.array([point.value, *point.state.values()])
