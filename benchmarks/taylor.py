"""heyoka's Taylor method in batch mode, compiled once so that its loop only resets and runs.

heyoka is optional. ``make benchmark`` tries to install it, as does
``pip install --only-binary :all: heyoka``.
"""

import numpy as np

from epimodels.core.model import Parametrisation, spec_of

LANES = (4, 8)
TOLERANCES = (1e-8, 1e-10, 1e-12)


def missing():
    """Why heyoka cannot be imported, or None if it can."""
    try:
        import heyoka  # noqa: F401
    except ImportError as error:
        return str(error)
    return None


def runs(model, values, times, tolerance, lanes):
    """A function that makes a run for each set of `values`, of a model with rational equations.

    The parameters that do not vary are compiled in as numbers. Each run is a view, of shape
    (compartments, times), of one large array in heyoka's own order. That is quicker than keeping
    heyoka's many small arrays, whose memory comes in small pages.
    """
    import heyoka

    system = spec_of(model).system
    table = Parametrisation(model, values).table(values.values())
    count = table.shape[1]
    p, starts = np.split(
        np.pad(table, ((0, 0), (0, -count % lanes)), "edge"), [len(model.parameters)]
    )
    varied = np.flatnonzero(np.ptp(p, axis=1)).tolist()
    symbols = [
        heyoka.par[varied.index(i)] if i in varied else x for i, x in enumerate(p[:, 0].tolist())
    ]
    states = heyoka.make_vars(*system.states)
    equations = list(
        zip(states, system.rhs.function({})(heyoka.time, states, symbols), strict=True)
    )
    solver = heyoka.taylor_adaptive_batch(
        equations, starts[:, :lanes].copy(), tol=tolerance, fast_math=True
    )
    grid, p = np.repeat(times[:, None], lanes, axis=1), p[varied]

    def work():
        out = np.empty((p.shape[1] // lanes, len(times), len(states), lanes))
        for first in range(0, count, lanes):
            solver.set_time(0.0)
            solver.state[:] = starts[:, first : first + lanes]
            solver.pars[:] = p[:, first : first + lanes]
            out[first // lanes] = solver.propagate_grid(grid)[1]
        return [run for batch in out for run in batch.T][:count]

    return work
