"""Pseudo-arclength continuation, which follows a branch of equilibria round its folds.

With z for the state and the parameter together, the equilibria G(z) = 0 are n equations in n + 1
unknowns, and form a curve. Its unit tangent t solves G′(z) t = 0. A step of length h predicts
z + h t, and corrects that by Newton's method on

    G(w) = 0,    t · (w - z - h t) = 0,

which is in the plane at right angles to t. At a fold the Jacobian in the state alone is singular,
but G′ with the row t below it is not. So the parameter is an unknown like the others, and may turn
back. For x′ = p - (x - 1)², stepping in p fails at p = 0, where the tangent points along x.

The coordinates are the logarithms of the compartments that are present, and an inverse hyperbolic
sine of the parameter, which is a logarithm that can pass through 0. G holds the rates per head. A
compartment of 1e-9 is then as well resolved as one of 1e9, and Newton's method cannot slide from an
endemic branch onto the disease-free one that it meets. Such a meeting lies at log x = -∞, so it
shows as an asymptote.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..core.errors import ModelError, SolverError, located
from ..core.expressions.codegen import Array
from ..core.expressions.rounding import NOT_ZERO
from ..core.model import Model, Parametrisation
from ..core.solvers.newton import SOLVED, newton
from .search import EquilibriumProblem

_NUDGE = 1e-7  # of q, for a difference, which errs least near the root of a float's precision
_AXIS_STEP = 1e-4  # the same, where a few digits of the slope are enough
_BELOW_LOW, _BELOW_HIGH = 1e-3, 1e-9  # put the `unit` so far down that the range is logarithmic
_RCOND = 1e-13  # A singular value below this share of the largest makes the point singular.
_CONSISTENT = 1e-3  # A least-squares step that leaves more of the scaled equations solves nothing.
_LEAST_STEP = 1e-9  # in z. The corrector stops at it, so no shorter step could be told from none.
_SAME_POINT = 1e-5  # in z; a margin between the corrector's error and the gap to another branch
_NOISE = 1e-10  # of the largest eigenvalue, for the change in a real part that rounding can make
_STILL = 1e-8  # The parameter stands still if it has less than this share of the tangent.


class ParameterFamily:
    """The model at each value of one parameter. That value is ``unit*sinh(q)``."""

    def __init__(self, model: Model, parameter: str, low: float, high: float) -> None:
        self.model, self.parameter, self.low, self.high = model, parameter, low, high
        self.varied = Parametrisation(model, [parameter])
        self.unit = (high - low) / 10 if low < 0 else _BELOW_LOW * low or _BELOW_HIGH * high
        # Many a model divides by zero, or conserves more, where a parameter is exactly 0.
        self.ends = (self.place(low or self.unit), self.place(high))
        self.logarithmic = low > 0 and high >= 100 * low
        # Two values that are not round show whether the conserved totals follow the parameter.
        models = (self.at(low + share * (high - low)) for share in (0.4871, 0.7639))
        self.middle, other = map(EquilibriumProblem, models)
        laws, others = self.middle.laws, other.laws
        self.same_laws = laws.shape == others.shape and np.allclose(laws, others, SOLVED, 0)
        self.problem = functools.lru_cache(maxsize=8)(self._problem)

    def place(self, value: float) -> float:
        return math.asinh(value / self.unit)

    def value(self, q: float) -> float:
        return self.unit * math.sinh(q)

    def across(self, q: float) -> float:
        """How far along its axis a value lies, from 0 to 1."""
        if self.logarithmic:
            return (q - self.ends[0]) / (self.ends[1] - self.ends[0])
        return (self.value(q) - self.low) / (self.high - self.low)

    def at(self, value: float) -> Model:
        with located(f"at {self.parameter} = {value:.6g}"):
            return self.varied.model([value])

    def _problem(self, q: float) -> EquilibriumProblem:
        value = self.value(q)
        if not self.same_laws:
            return EquilibriumProblem(self.at(value))
        with located(f"at {self.parameter} = {value:.6g}"):
            return self.middle.moved(self.varied.ode([value]))


class Face:
    """The states in which just the compartments `present` are above 0.

    A point z holds their logarithms, and then q.
    """

    def __init__(self, family: ParameterFamily, present: Array) -> None:
        self.family, self.present = family, present

    def state(self, z: Array) -> Array:
        x = np.zeros(len(self.present))
        x[self.present] = np.exp(z[:-1])
        return x

    def eigenvalues(self, z: Array) -> Array:
        return self.family.problem(z[-1]).eigenvalues(self.state(z))

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The rates per head and the conserved totals, with their derivatives, scaled by rows."""
        inside, x = self.present, self.state(z)
        nudge = _NUDGE if z[-1] < sum(self.family.ends) / 2 else -_NUDGE
        here, beside = self.family.problem(z[-1]), self.family.problem(z[-1] + nudge)
        if here.laws.shape != beside.laws.shape:
            raise ModelError("the conserved totals change here.")
        rates, jacobian = here.rates(x), here.jacobian(x)[:, inside] * x[inside]
        held, rows = here.laws[:, inside] * x[inside], np.arange(len(z) - 1)
        if held.any():
            # A total replaces its largest member's equation, in which the most digits cancel.
            rank = np.linalg.matrix_rank(here.laws[:, inside])
            rows = qr(held, mode="r", pivoting=True, check_finite=False)[1][rank:]
        residual = np.append(rates[inside][rows], here.laws @ (x - here.start))
        moved = np.append(beside.rates(x)[inside][rows], beside.laws @ (x - beside.start))
        by_state = np.vstack([(jacobian[inside] - np.diag(rates[inside]))[rows], held])
        matrix = np.column_stack([by_state, (moved - residual) / nudge])
        # An absent compartment has to stay absent; no step can mend it if it does not.
        leaks = ~(np.abs(rates) <= SOLVED * np.abs(jacobian).sum(axis=1))[~inside]
        size = np.maximum(np.abs(matrix).max(axis=1, initial=0), NOT_ZERO)
        return np.append(residual / size, leaks.any()), np.vstack([matrix / size[:, None], 0 * z])

    def solve(self, z: Array, normal: Array, tangent: bool = False) -> Array | None:
        """Newton's step at right angles to `normal`, or else the tangent on its side."""
        try:
            with np.errstate(all="ignore"):
                residual, matrix = self.linearised(z)
        except (ModelError, OverflowError):
            return None
        if residual[-1] or not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
            return None
        matrix[-1] = normal
        target = np.eye(len(matrix))[-1] if tangent else -residual
        step, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=_RCOND)
        if rank < len(z) or not np.abs(matrix @ step - target).max() < _CONSISTENT:
            return None
        return step / np.linalg.norm(step) if tangent else step

    def corrected(self, z: Array, normal: Array) -> Array | None:
        """The point of the branch near `z`, in the plane at right angles to `normal`."""

        def step(z: Array) -> Array | None:
            change = self.solve(z, normal)
            return None if change is None else z + change

        found = newton(step, z, lambda _: _LEAST_STEP, 12, radius=2.0)
        return found.x if found.converged else None


_COARSEST = 1 / 60  # of an axis, for one step
_FINEST = 1e-5  # the same, where an eigenvalue is near the imaginary axis
_MOST_STEPS = 5000


class Sample(NamedTuple):
    """A point of a branch, its unit tangent, and the eigenvalues of the Jacobian there."""

    z: Array
    tangent: Array
    eigenvalues: Array


@dataclass
class Curve:
    """A whole branch on one face, as samples from one end to the other."""

    face: Face
    samples: list[Sample]
    ends: tuple[str, str]
    """Why it stops at either end: "range", "loop", "vanishes", "unbounded" or "lost"."""

    def passes(self, z: Array) -> bool:
        pairs = itertools.pairwise(self.samples)
        return any(_between(self.face, a.z, b.z, z) for a, b in pairs)


def continue_branch(face: Face, z: Array, sizes: Array) -> Curve | None:
    """The whole branch through `z`, or None if `z` is not an isolated equilibrium.

    `sizes` are the heights of the compartments' axes.
    """
    first = _sample(face, z, np.eye(len(z))[-1])
    if first is None:
        return None
    ahead, last_end = _predictor_corrector(face, first, sizes[face.present])
    if last_end == "loop":
        return Curve(face, ahead, ("loop", "loop"))
    behind, first_end = _predictor_corrector(face, _reversed(first), sizes[face.present])
    return Curve(face, [*map(_reversed, behind[:0:-1]), *ahead], (first_end, last_end))


def _reversed(sample: Sample) -> Sample:
    return sample._replace(tangent=-sample.tangent)


def _sample(face: Face, guess: Array, normal: Array) -> Sample | None:
    z = face.corrected(guess, normal)
    tangent = None if z is None else face.solve(z, normal, tangent=True)
    return None if z is None or tangent is None else Sample(z, tangent, face.eigenvalues(z))


def _between(face: Face, a: Array, b: Array, z: Array) -> bool:
    """Whether `z` lies on the branch between two of its neighbouring points."""
    length = np.linalg.norm(b - a)
    share = (z - a) @ (b - a) / length**2
    if not -0.01 <= share <= 1.01 or np.linalg.norm(a + share * (b - a) - z) > 0.2 * length:
        return False
    found = face.corrected(a + share * (b - a), (b - a) / length)
    return found is not None and bool(np.abs(found - z).max() < _SAME_POINT)


def _predictor_corrector(face: Face, first: Sample, sizes: Array) -> tuple[list[Sample], str]:
    """The samples from `first` along its tangent, and why they end.

    A step is halved if the corrector fails, if the branch turns sharply, or if an eigenvalue may
    have crossed the imaginary axis and come back.
    """
    family, samples, step = face.family, [first], 0.01
    for _ in range(_MOST_STEPS):
        last = samples[-1]
        q, heights = last.z[-1], np.exp(last.z[:-1]) / sizes
        stretch = (family.across(q + _AXIS_STEP) - family.across(q)) / _AXIS_STEP
        speed = np.abs(last.tangent * np.append(heights / (1 + heights**2), stretch)).max()
        step = min(step, 1.0, _COARSEST / max(speed, NOT_ZERO))
        guess, normal = last.z + step * last.tangent, last.tangent
        edge = np.clip(guess[-1], *family.ends)
        if final := edge != guess[-1]:
            guess = last.z + (edge - q) / normal[-1] * normal
            normal = np.sign(normal[-1]) * np.eye(len(guess))[-1]
        new = _sample(face, guess, normal)
        if (
            new is None
            or new.tangent @ last.tangent < 0.985
            or np.linalg.norm(new.z - guess) > 0.1 * step
            or not (final or family.ends[0] < new.z[-1] < family.ends[1])
            or (step * speed > _FINEST and _may_skip_crossing(last.eigenvalues, new.eigenvalues))
        ):
            if (step := step / 2) < _LEAST_STEP:
                return samples, "lost"
            continue
        if len(samples) > 3 and _between(face, last.z, new.z, first.z):
            return [*samples, first], "loop"
        samples.append(new)
        if end := "range" if final else _asymptote(new, first):
            return samples, end
        step *= 1.5
    raise SolverError(
        f"a branch is still winding at {family.parameter} = {family.value(q):.6g}, after "
        f"{_MOST_STEPS} steps. Give a narrower low and high."
    )


def _may_skip_crossing(before: Array, after: Array) -> bool:
    """Whether a real part changed so much that it might have crossed 0 and come back."""
    a, b = before.real, after.real
    noise = _NOISE * np.abs(before).max(initial=0)
    return bool((np.abs(a - b) > 0.5 * np.maximum(np.abs(a), np.abs(b)) + noise).any())


def _asymptote(sample: Sample, first: Sample) -> str | None:
    """A compartment reaches 0, or infinity, where its logarithm runs on and q stands still."""
    gone = (sample.z - first.z)[:-1]
    far = 12 if abs(sample.tangent[-1]) < _STILL else 200
    if (gone * (sample.tangent[:-1] > 0.01) > far).any():
        return "unbounded"
    return "vanishes" if (gone * (sample.tangent[:-1] < -0.01) < -far).any() else None
