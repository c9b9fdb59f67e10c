"""Quantities at many sets of parameters, beside the loops that one would write by hand."""

import numpy as np
from scipy.optimize import root

import epimodels as em
from epimodels.core.expressions.tree import SCALAR_FUNCTIONS
from epimodels.core.model import spec_of

from .ode import ZIKA_TIMES, zika_sets
from .timing import Entrant, duration, print_table, race

_SAMPLE = 5  # rows whose error is measured, against one call for each


def _parameter_rows(model, values):
    count = len(next(iter(values.values())))
    columns = [values.get(name, np.full(count, x)) for name, x in model.parameters.items()]
    return np.transpose(columns).tolist()


def _r0_by_hand(rows):
    """The infected are in the order E_y, E_m, E_f, I_y, I_m, I_ms, I_f, E_v, I_v."""
    found = []
    for row in rows:
        delta, theta, b, c, beta_h, beta_v, beta_s1, beta_s2 = row[:8]
        gamma_h, gamma_v, sigma, p_1, p_2, phi, mu_h, mu_v = row[8:]
        F, V, bite = np.zeros((9, 9)), np.zeros((9, 9)), b * beta_h / (delta + mu_h)
        F[0, 8], F[1, 8], F[2, 8] = bite * mu_h, bite * delta * theta, bite * delta * (1 - theta)
        sex = c * (1 - theta) / theta
        F[2, 4], F[2, 5] = sex * beta_s1 * p_1, sex * beta_s2 * p_2
        F[7, 3] = F[7, 4] = F[7, 6] = b * beta_v
        V[0, 0] = V[1, 1] = V[2, 2] = gamma_h + mu_h
        V[3, 3] = V[4, 4] = V[6, 6] = sigma + mu_h
        V[3, 0] = V[4, 1] = V[6, 2] = -gamma_h
        V[5, 5], V[5, 4] = phi + mu_h, -sigma
        V[7, 7], V[8, 8], V[8, 7] = gamma_v + mu_v, mu_v, -gamma_v
        found.append(np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())
    return np.array(found)


def _endemic_by_hand(model, rows):
    """From the endemic state at the file's values, and with no look at stability or at others."""
    function = spec_of(model).system.rhs.function(SCALAR_FUNCTIONS)
    guess = np.array([em.evaluate(model, f"endemic({name})") for name in model.compartments])
    place = list(model.compartments).index("I_f")

    def rates(y, p):
        return function(0.0, y.tolist(), p)

    return lambda: np.array([root(rates, guess, (p,)).x[place] for p in rows])


def _contest(model, quantity, values, rival, work, rounds):
    """The row of the table for one quantity, with each one's largest relative error."""
    entrants = {
        "ours": Entrant(lambda: em.evaluate(model, quantity, values, workers=1)),
        "theirs": Entrant(work),
    }
    (ours, found), (theirs, other) = race(entrants, rounds).values()
    rows = ({name: x[i] for name, x in values.items()} for i in range(_SAMPLE))
    exact = np.array([em.evaluate(model.with_parameters(row), quantity) for row in rows])
    errors = (
        "" if x is None else f"{np.abs(x[:_SAMPLE] / exact - 1).max():.0e}" for x in (found, other)
    )
    times = duration(ours), rival, duration(theirs), f"{ours / theirs:.2f}"
    return (quantity, f"{len(found):,}", *times, *errors)


def quantities(rounds):
    model = em.load("zika")
    many = zika_sets(model, 10_000)
    sets = _parameter_rows(model, many)
    # The loop has no good guess where there is no endemic state, so those sets are left out.
    spreads = np.flatnonzero(_r0_by_hand(sets) > 1)[:1000]
    some = {name: x[spreads] for name, x in many.items()}

    def sweep(reduce):
        return lambda: reduce(em.sweep(model, many, ZIKA_TIMES, outputs=["I_f"], workers=1)["I_f"])

    contests = [
        ("R0", many, "a NumPy loop", lambda: _r0_by_hand(sets)),
        (
            "endemic(I_f)",
            some,
            "a loop of root",
            _endemic_by_hand(model, [sets[i] for i in spreads]),
        ),
        ("at(I_f, 730)", many, "a sweep", sweep(lambda runs: runs[:, -1])),
        *(
            (quantity, many, "a sweep", sweep(lambda runs: None))
            for quantity in (
                "peak(I_f, 730)",
                "peak_time(I_f, 730)",
                "total(I_f, 730)",
                "first_time(I_f > 1e-6, 730)",
            )
        ),
    ]
    rows = [_contest(model, *contest, rounds) for contest in contests]
    header = ("Quantity", "Rows", "CPU time", "Beside", "Its time", "Ratio", "Error", "Its error")
    print_table("Zika quantities (target: a ratio of 1 to a loop, and 2 to a sweep)", header, rows)
