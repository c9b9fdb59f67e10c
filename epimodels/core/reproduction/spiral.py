"""Whether an oscillation dies down, where it does so too slowly for a run to see its end.

Prey that are held far below their capacity are hardly crowded, so that they and their predators can
circle a steady state x* thousands of times, through troughs that no tolerance resolves. That x*
attracts does not show that it is their limit, since a cycle may lie in between.

So the way in is sampled. In the logarithms u = log(x/x*) there are no troughs, and a few turns are
run. Each time that one chosen u rises through 0, the distance from x* has to be less than the turn
before. Those who are absent from x* have to die out in these runs.
Then u is halved, and the test is made again, until the rest of the way is linear.
"""

import itertools
import math

import numpy as np

from ..expressions.codegen import Array
from ..solvers.integrate import integrate
from ..solvers.newton import SOLVED, SteadyState
from ..solvers.stability import MARGIN
from ..solvers.stacked_newton import SteadyStates
from .limits import EXTINCT, NEAR, stability

_TURNS, _SAMPLES, _RTOL = 4, 4000, 1e-9
"""The turns of one test, the times at which they are looked at, and the tolerance of their run."""
_DEEPEST = -200
"""Below this logarithm, rates per head no longer change, and a product could underflow."""
_MOST_SETS = 16
"""The number of guesses at who dies out, which are all the sets of four compartments."""
_SHRINKS = 1e-5
"""A distance has to fall by this share in a turn, which is above the error of those samples."""


def _attracting(equations: SteadyStates, problem: SteadyState, x: Array) -> Array | None:
    """A steady state that attracts. Some may be absent from it, and the rarest are tried first."""
    guess = np.where(problem.start > 0, problem.start, x)
    rare = [i for i in np.argsort(x / problem.scale).tolist() if x[i] > 0]
    sets = (itertools.combinations(rare, size) for size in range(len(rare) + 1))
    for gone in itertools.islice(itertools.chain(*sets), _MOST_SETS):
        root, converged, _ = problem.on_face(guess * ~np.isin(range(len(x)), gone), SOLVED / 10, 60)
        columns = (array[:, None] for array in (root, x > 0, problem.scale))
        if converged and root.any() and stability(equations, *columns)[1][0]:
            return root
    return None


def centre(equations: SteadyStates, x: Array, deciding: Array) -> tuple[Array | None, int]:
    """The state that a stack of one spirals into from x, and how often the rates were needed."""
    ode = equations.problem.ode._replace(p=tuple(equations.p[:, 0].tolist()))
    problem, evaluations = equations.problem.moved(ode, equations.origin[:, 0]), 0
    x = problem.start if (x < 0).any() else x  # A trough has then been too deep for the solver.
    if (root := _attracting(equations, problem, x)) is None:
        return None, 0
    is_present, units = x > 0, np.where(root > 0, root, problem.scale)
    stays, jacobian = root[is_present] > 0, problem.jacobian(root) * root / units[:, None]
    values, modes = np.linalg.eig(jacobian[np.ix_(is_present, is_present)])
    fastest, units = np.abs(values).max(), units[is_present]
    least_damped = np.argmax(values.imag / (np.abs(values.real) + MARGIN * fastest))
    chosen = np.abs(modes[:, least_damped]).argmax()
    watched, dying = deciding[is_present] & stays, deciding[is_present] & ~stays

    def rates(_: float, u: Array) -> Array:
        """In a time in which every part of a turn takes as long, so that no spike is missed."""
        nonlocal evaluations
        evaluations, state = evaluations + 1, np.zeros(len(x))
        state[is_present] = units * np.exp(np.maximum(u, _DEEPEST))
        growth = problem.rates(state)[is_present] / state[is_present]
        distance, speed = (math.hypot(*array[watched]) for array in (u, growth))
        return growth * (distance + NEAR) / (speed + _RTOL * fastest)

    u, span = np.log(x[is_present] / units), 2 * np.pi * (_TURNS + 1)
    for _ in range(60):
        have_gone = (u[dying] < math.log(EXTINCT)).all()
        if have_gone and np.abs(u[watched]).max(initial=0) < NEAR:
            return root, evaluations
        path = integrate(rates, u, np.linspace(0, span, _SAMPLES), _RTOL, _RTOL, most_steps=500)
        level = path[:, chosen]
        rises = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
        if not np.isfinite(path).all():
            break
        if len(rises) < _TURNS or not have_gone:
            u, span = path[-1], 2 * span
            continue
        shares = (level[rises] / (level[rises] - level[rises + 1]))[:, None]
        crossings = (1 - shares) * path[rises] + shares * path[rises + 1]
        # The first turn is left for what a halving has disturbed.
        distances = np.linalg.norm(crossings[1:, watched], axis=1)
        if not distances[-1] < (1 - _SHRINKS) * distances[0]:
            break
        u, span = crossings[-1] / np.where(stays, 2, 1), span * (_TURNS + 1) / len(rises)
    return None, evaluations
