"""Bifurcation diagrams: the branches of equilibria along a parameter, and where they change.

All equilibria are found at some values of the parameter, and each that is new is followed by
`continuation`. A bifurcation is located where an eigenvalue crosses the imaginary axis. The curves
are then joined at those points, and cut into branches that each have one stability.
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
        return f"<Branch: {word}{', endemic' * self.endemic}, {span}>"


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
    model: Model, parameter: str, values: Array, state: Mapping[str, Any], expression: str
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
    family = ParameterFamily(model, parameter, *parameter_interval(model, parameter, low, high))
    search = _Search(family)
    search.run()
    if not search.diagram.curves and search.continuum:
        raise SolverError(
            "the equilibria form a continuum, as they do without births or loss of immunity, so "
            "there is no branch to follow. Use threshold() to find where R0 is 1."
        )
    if not search.diagram.curves:
        raise SolverError(
            f"no non-negative equilibrium was found at any of {len(search.tried)} values of "
            f"{parameter} from {family.low:g} to {family.high:g}. Try another low and high."
        )
    pieces, points, remarks, faults = search.diagram.assemble()
    if search.continuum:
        faults.append("Equilibria that form a continuum are left out.")
    if kind_of(model) is not Kind.AUTONOMOUS:
        faults.append("The equations change with time, and were frozen at time 0.")
    for fault in faults:
        warnings.warn(fault, ModelWarning, stacklevel=2)
    method = "exact elimination finds no other equilibrium"
    if not search.complete:
        method = "no other equilibrium was found, which does not prove that there is none"
    note = " ".join([f"At {len(search.tried)} values in the range, {method}.", *remarks, *faults])
    return Branches(pieces, points, parameter, family.low, family.high, note, model)


@functools.lru_cache(maxsize=16)
def critical_point(model: Model, kind: str, parameter: str, low: float, high: float) -> Bifurcation:
    """The one point of the `kind` "hopf" or "fold" in a range, or else a `SolverError`."""
    remedy = "Take the time out of them with a correction."
    require_kind(model, Kind.AUTONOMOUS, "branch of equilibria", remedy)
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as faults:
        points = branches(model, parameter, low, high).points
    found = [point for point in points if point.kind.lower() == kind]
    name = "Hopf point" if kind == "hopf" else kind
    where = f"for {parameter} from {low:g} to {high:g}"
    if len(found) > 1:
        values = listed([f"{point.value:.6g}" for point in found])
        raise SolverError(
            f"there is more than one {name} {where}: at {values}. Give low and high around the "
            "one that is meant."
        )
    if not found:
        others = listed([f"{point.kind} at {point.value:.6g}" for point in points])
        raise SolverError(
            f"no {name} was found {where}{f', only these points: {others}' * bool(others)}. "
            + "".join(f"{fault.message} " for fault in faults)
            + "Give a wider low and high, or try another parameter."
        )
    return found[0]


class _Search:
    """Finds the equilibria at trial values of the parameter, and follows each that is new."""

    def __init__(self, family: ParameterFamily) -> None:
        self.family, self.diagram = family, _Diagram(family)
        self.tried: list[float] = []
        self.complete, self.continuum = True, False

    def run(self) -> None:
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
                self.diagram.make_room([x for _, x in seeds])
                for value, x in seeds:
                    self.start_from(value, x)
                pending = [
                    a + 0.4871 * (b - a)
                    for a, b in itertools.pairwise(self.diagram.special_values())
                    if b - a > 1e-6 * max(abs(b), family.unit * 1e-3)
                    and not any(a < value < b for value in self.tried)
                ]

    def equilibria(self, value: float) -> list[Array]:
        self.tried.append(value)
        found = find_equilibria(self.family.at(value))
        self.complete &= found.complete
        names = self.family.middle.names
        if any(list(point.state) != names for point in found):
            raise SolverError(
                f"at {self.family.parameter} = {value:.6g}, other compartments only count than "
                "elsewhere in the range. Give a narrower low and high."
            )
        return [np.array(list(point.state.values())) for point in found]

    def start_from(self, value: float, x: Array) -> None:
        """Add the curve through the equilibrium `x`, unless it is known already."""
        face, diagram = Face(self.family, x > 0), self.diagram
        z = np.append(np.log(x[x > 0]), self.family.place(value))

        def holds(curve: Curve) -> bool:
            return np.array_equal(curve.face.present, face.present) and curve.passes(z)

        if any(holds(curve) for curve, _ in diagram.curves):
            return
        curve = continue_branch(face, z, diagram.sizes)
        if curve is None or len(curve.samples) < 2:
            self.continuum = True
        else:
            diagram.curves.append((curve, list(crossings(curve, diagram.sizes))))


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
    level = 0 if ends.min() < -1e-9 * ends.max() else max(1e-9 * ends.max(), 2 * ends.min())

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

    position = float(brentq(excess, 0, len(samples) - 1, xtol=1e-11, disp=False))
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
    elif (np.abs(eigenvalues) < 1e-3 * change).sum() > 1:
        kind = "branch point"
    else:
        kind, direction = _normal_form(problem, x, sizes)
    state = Names(zip(problem.names, x.tolist(), strict=True))
    return position, Bifurcation(kind, face.family.value(z[-1]), state, direction, period)


def _normal_form(problem: EquilibriumProblem, x: Array, sizes: Array) -> tuple[str, str | None]:
    """The kind and the direction, from the coefficient a of the normal form y' = a y^2 + b p y."""
    free = [i for i in range(len(x)) if i not in problem.pivots]
    jacobian = problem.restricted(problem.jacobian(x))
    values, left, right = eig(jacobian, left=True)
    w, v = (vectors[:, np.abs(values).argmin()].real for vectors in (left, right))
    shift = np.zeros(len(x))
    shift[free], shift[problem.pivots] = v, -problem.laws[:, free] @ v
    relative = shift / np.where(x > 0, x, sizes)
    entering = relative * (x == 0) / np.abs(relative).max()
    shift *= 1e-4 / np.abs(relative).max() * (np.sign(entering.sum()) or 1)
    near, far = (
        w @ (problem.restricted(problem.jacobian(x + k * shift)) - jacobian) @ v for k in (1, 2)
    )
    noise = 1e-14 * np.abs(w) @ np.abs(jacobian) @ np.abs(v)
    if not (abs(near) > noise and abs(far / near - 2) < 0.3):
        return "branch point", None
    if np.abs(entering).max() < 1e-12:
        return "transcritical", None
    return "transcritical", "backward" if near * (w @ v) > 0 else "forward"


class _End(NamedTuple):
    why: str
    value: float
    state: Array
    heading: tuple[bool, int]
    """Whether the parameter rises towards it, and how many eigenvalues are unstable."""


class _Diagram:
    """The curves found so far, which `assemble` turns into branches and bifurcations."""

    def __init__(self, family: ParameterFamily) -> None:
        self.family, self.names = family, family.middle.names
        self.curves: list[tuple[Curve, list[tuple[float, Bifurcation]]]] = []
        self.largest = np.zeros(len(self.names))

    def make_room(self, states: list[Array]) -> None:
        self.largest = np.max([self.largest, *states], axis=0)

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
        at_zero = self.family.low == 0 and self.family.across(z[-1]) < 1e-8
        if at_zero and (outwards[:-1] > 0.1).any():
            why, z[-1] = "unbounded", 0
        if not 1e-6 < self.family.across(z[-1]) < 1 - 1e-6 and why != "unbounded":
            why = "range"
        heading = bool(outwards[-1] > 0), inertia(sample.eigenvalues)[0]
        return _End(why, self.family.value(z[-1]), curve.face.state(z), heading)

    def ends(self) -> list[_End]:
        found = (self.end(curve, side) for curve, _ in self.curves for side in (0, -1))
        return [end for end in found if end.why not in ("range", "loop")]

    def special_values(self) -> list[float]:
        points = [point.value for _, found in self.curves for _, point in found]
        return sorted([*points, *(end.value for end in self.ends())])

    def same(self, value: float, state: Array, other: Bifurcation | _End) -> bool:
        there = other.state if isinstance(other, _End) else np.array(list(other.state.values()))
        close = math.isclose(value, other.value, rel_tol=1e-5, abs_tol=1e-6 * self.family.unit)
        return close and np.allclose(state, there, rtol=1e-4, atol=1e-5 * self.sizes)

    def assemble(self) -> tuple[tuple[Branch, ...], tuple[Bifurcation, ...], list[str], list[str]]:
        """The branches, the bifurcations, remarks on loose ends, and faults to warn of."""
        points: list[Bifurcation] = []
        remarks, faults, ends = [], [], self.ends()

        def known(value: float, state: Array) -> bool:
            return any(self.same(value, state, point) for point in points)

        for _, point in (pair for _, found in self.curves for pair in found):
            if not known(point.value, np.array(list(point.state.values()))):
                points.append(point)
        for end in (end for end in ends if not known(end.value, end.state)):
            where = f"{self.family.parameter} = {end.value:.6g}"
            met = [x for x in ends if x is not end and self.same(end.value, end.state, x)]
            if end.why == "unbounded":
                remarks.append(f"A branch grows without bound towards {where}.")
            elif end.why == "vanishes":
                remarks.append(f"A branch reaches the boundary at {where}, and meets no other.")
            elif not met:
                faults.append(f"A branch ends, or could not be followed, at {where}.")
            elif met[0].heading != (not end.heading[0], end.heading[1]):
                state = Names(zip(self.names, end.state.tolist(), strict=True))
                points.append(Bifurcation("corner", end.value, state))
        pieces = [piece for curve, found in self.curves for piece in self.cut(curve, found, points)]
        pieces.sort(key=lambda piece: piece.endemic)
        points.sort(key=lambda x: [float(f"{v:.8e}") for v in (x.value, *x.state.values())])
        return tuple(pieces), tuple(points), list(dict.fromkeys(remarks)), faults

    def cut(
        self, curve: Curve, found: list[tuple[float, Bifurcation]], points: list[Bifurcation]
    ) -> list[Branch]:
        """The branches into which the bifurcations on a curve divide it."""
        family, face = self.family, curve.face
        rows = np.array([[family.value(x.z[-1]), *face.state(x.z)] for x in curve.samples])
        runaway = set()
        for side in (0, -1):
            end = self.end(curve, side)
            met = [point for point in points if self.same(end.value, end.state, point)]
            if end.why == "unbounded":
                runaway.add(side % len(rows))
            else:
                rows[side] = _row(met[0]) if met else [end.value, *end.state]
        marks = {position: [_row(point)] for position, point in found}
        for i, (before, after) in enumerate(itertools.pairwise(curve.samples)):
            if before.tangent[-1] * after.tangent[-1] < 0 and i not in map(int, marks):
                # The side of a pitchfork turns without a change of stability.
                reach = np.abs(rows[i + 1, 1:] - rows[i, 1:]) + 1e-5 * self.sizes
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
        endemic = bool(curve.face.present[family.middle.infected].any())
        state = Names(zip(self.names, states, strict=True))
        return Branch(values, state, stable, endemic, bounded, family.parameter, family.model)


def _row(point: Bifurcation) -> Array:
    return np.array([point.value, *point.state.values()])
