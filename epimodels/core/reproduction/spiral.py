"""Whether an oscillation dies down, where it does so too slowly for a run to see its end.

Prey that are held far below their capacity are hardly crowded, so that they and their predators can
circle a steady state x* thousands of times, through troughs that no tolerance resolves. That x*
attracts does not show that it is their limit, since a cycle may lie in between.

So the way in is sampled. In the logarithms u = log(x/x*) there are no troughs, and a few turns are
run. Each time that one chosen u rises through 0, the distance from x* has to be less than the turn
before. Then u is halved, and the test is made again, until the rest of the way is linear.
"""

import numpy as np

from ..expressions.codegen import Array
from ..solvers.integrate import integrate
from ..solvers.newton import SOLVED, SteadyState
from ..solvers.stability import is_unstable
from .limits import EXTINCT, NEAR

_TURNS, _SAMPLES, _RTOL = 4, 4000, 1e-9
"""The turns of one test, the times at which they are looked at, and the tolerance of their run."""
_SHRINKS = 1e-5
"""A distance has to fall by this share in a turn, which is above the error of those samples."""


def centre(problem: SteadyState, x: Array, deciding: Array) -> tuple[Array | None, int]:
    """The steady state that a run at x spirals into, if any, and how often the rates were needed."""
    guess, evaluations = np.where(problem.start > 0, problem.start, x), 0
    # Those who are all but gone are either in a trough, or dying out.
    for is_present in (x > 0, x > EXTINCT * problem.scale):
        root, converged, _ = problem.on_face(guess * is_present, SOLVED / 10, 60)
        if converged and not is_unstable(problem.jacobian(root)[np.ix_(x > 0, x > 0)]):
            break
    else:
        return None, 0
    jacobian = problem.jacobian(root)[np.ix_(is_present, is_present)]
    values, modes = np.linalg.eig(jacobian * root[is_present] / root[is_present, None])
    slowest = int(np.argmax(values.real / np.abs(values)))
    chosen, watched = np.abs(modes[:, slowest]).argmax(), deciding[is_present]

    def rates(_: float, u: Array) -> Array:
        nonlocal evaluations
        evaluations, state = evaluations + 1, root.copy()
        state[is_present] *= np.exp(u)
        return problem.rates(state)[is_present] / state[is_present]

    u, span = np.log(x[is_present] / root[is_present]), 2 * np.pi / np.abs(values[slowest])
    for _ in range(60):
        if np.abs(u[watched]).max(initial=0) < NEAR:
            return root, evaluations
        path = integrate(rates, u, np.linspace(0, span, _SAMPLES), _RTOL, _RTOL, most_steps=500)
        level = path[:, chosen]
        rises = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
        if not np.isfinite(path).all():
            break
        if len(rises) < _TURNS:
            u, span = path[-1], 2 * span
            continue
        shares = (level[rises] / (level[rises] - level[rises + 1]))[:, None]
        crossings = (1 - shares) * path[rises] + shares * path[rises + 1]
        # The first turn is left for what a halving has disturbed.
        distances = np.linalg.norm(crossings[1:, watched], axis=1)
        if not distances[-1] < (1 - _SHRINKS) * distances[0]:
            break
        u, span = crossings[-1] / 2, span * (_TURNS + 1) / len(rises)
    return None, evaluations
