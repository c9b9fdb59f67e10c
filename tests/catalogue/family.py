"""What a family of models is, and its seeded draws. Nothing here asks the package for an answer."""

import functools
import itertools
import math
import random
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import epimodels as em

AT_A_THRESHOLD = 1e-9  # Closed forms cancel, so sides that are this close may be equal in theory.
NEUTRAL = 1e-8  # of the largest eigenvalue: a real part below this does not tell stability.
STRETCH = 10  # A value may leave its range by this factor in order to coincide with another.
STYLES = ("plain", "round", "coinciding", "round and coinciding")


class NoAnswer(Exception):
    """The closed forms say that the hosts die out, or that the values are at a threshold."""


def above(x, y):
    """Whether `x` is above `y`, where rounding leaves no doubt of it."""
    if math.isclose(x, y, rel_tol=AT_A_THRESHOLD):
        raise NoAnswer
    return x > y


def require(condition):
    if not condition:
        raise NoAnswer


def root(function, low, high):
    return brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=500)


def rounded(x, digits):
    return float(f"{x:.{digits}g}")


class Truth(NamedTuple):
    """What the closed forms give at one set of values."""

    r0: float
    disease_free: dict
    endemic: dict | None
    """The state with infection that no absent strain can invade, if there is one."""
    stable: bool | None
    """Whether that state is stable. It is None if there is none, or if it is nearly neutral."""


class Family:
    """A model as a user types it, with plausible ranges and closed forms derived by hand.

    A family defines `r0`, `disease_free` and `endemic`, whose argument has the parameters as its
    attributes. A state leaves out the compartments that are 0, and `endemic` is only called where
    R0 is above 1. New infections are counted as the manual says, so shedding and infected births
    are among them.
    """

    compartments: dict
    equations: dict
    infected: tuple
    ranges: dict
    definitions = None
    period = None
    shares = ()
    """The parameters that cannot be above 1."""
    conserved = 0
    """The number of conserved totals, each of which adds an eigenvalue of 0."""
    cycles = False
    """Whether the state without infection is a cycle, of which `disease_free` gives the start."""
    scenarios = ()
    """Values at which a paper states R0 again, where it has no endemic state to state."""

    @property
    def name(self):
        return type(self).__name__

    def endemic(self, p):
        return None

    def model(self, values, claims=()):
        return em.Model(
            name=self.name,
            compartments=self.compartments,
            parameters=values,
            definitions=self.definitions or {},
            equations=self.equations,
            infected=list(self.infected),
            period=self.period,
            claims=list(claims),
        )

    def truth(self, values):
        """The closed forms at some values. It raises `NoAnswer` where they give none."""
        p, empty = SimpleNamespace(**values), dict.fromkeys(self.compartments, 0.0)
        free, r0 = empty | self.disease_free(p), self.r0(p)
        if not (above(r0, 1) and (endemic := self.endemic(p))):
            return Truth(r0, free, None, None)
        return Truth(r0, free, empty | endemic, self._is_stable(values, empty | endemic))

    def rates(self, values, state, t=0.0):
        """The right-hand sides as they were typed, worked out by Python and NumPy."""
        names = {"t": t, "pi": np.pi, "exp": np.exp, "sin": np.sin, "cos": np.cos} | values | state
        for name, text in (self.definitions or {}).items():
            names[name] = eval(_compiled(text), names)
        return np.array([eval(_compiled(self.equations[x]), names) for x in self.compartments])

    def jacobian(self, values, state, t=0.0):
        """By complex steps, which are exact to rounding."""
        steps = ({**state, x: state[x] + 1e-40j} for x in self.compartments)
        return np.array([self.rates(values, x, t).imag * 1e40 for x in steps]).T

    def _is_stable(self, values, state):
        spectrum = sorted(np.linalg.eigvals(self.jacobian(values, state)), key=abs)
        growth = max(x.real for x in spectrum[self.conserved :])
        return bool(growth < 0) if abs(growth) > NEUTRAL * abs(spectrum[-1]) else None

    def draw(self, seed):
        """Plausible values at which there is an answer. The seed sets their style, in turn.

        One seed in three has R0 below 1.
        """
        rng, style = random.Random(f"{self.name} {seed}"), STYLES[seed % len(STYLES)]
        low, high = (0.1, 1) if seed % 3 == 2 else (1, 20)
        return self.sample(rng, 1 if "round" in style else 4, low, high, "coinciding" in style)

    def sample(self, rng, digits, low, high, coinciding=False):
        """Values with so many digits, even in their logarithms, with R0 between two ends."""
        while True:
            values = {
                name: rounded(a * (b / a) ** rng.random(), digits)
                for name, (a, b) in self.ranges.items()
            }
            for _ in range(rng.choice((1, 1, 2, 3)) if coinciding else 0):
                self._coincide(rng, values)
            try:
                if low < self.r0(SimpleNamespace(**values)) < high and self.truth(values):
                    return values
            except NoAnswer:
                pass

    def _coincide(self, rng, values):
        """Make one parameter equal to another, to 1, or to a total of the initial values."""
        initial = [x for x in self.compartments.values() if not isinstance(x, str)]
        sums = itertools.accumulate(initial, initial=0)
        totals = sorted({rounded(b - a, 12) for a, b in itertools.combinations(sums, 2)})
        kinds = [
            [(x, y) for x in values for y in others if y != values[x] and self._allows(x, y)]
            for others in (values.values(), values.values(), [1.0], totals)
        ]
        if any(kinds):
            name, value = rng.choice(rng.choice([x for x in kinds if x]))
            values[name] = value

    def _allows(self, name, value):
        low, high = self.ranges[name]
        return low / STRETCH <= value <= (1 if name in self.shares else high * STRETCH)


@functools.cache
def _compiled(text):
    return compile(text.replace("^", "**"), text, "eval")
