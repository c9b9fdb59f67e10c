"""The final size of an epidemic in a closed population that mixes evenly.

If a share z of the population is infected in the end, each susceptible person has met R0 z
infectious contacts on average, and has escaped them all with the chance exp(-R0 z). So with a share
s susceptible at the start, z = s (1 - exp(-R0 z)), however long the stages of the infection last.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..errors import ModelError, quoted
from ..expressions.codegen import Array


def final_size(
    r0: ArrayLike | None = None,
    *,
    attack_rate: ArrayLike | None = None,
    susceptible: ArrayLike = 1.0,
) -> Any:
    """The attack rate of a closed epidemic from its R0, or R0 from its attack rate.

    In a population that mixes evenly, the two are tied by z = s (1 - exp(-R0 z)). The first cases
    are taken to be very few, so z is 0 unless R0 s > 1. Numbers give a number, and arrays an array.

    Args:
        r0: The basic reproduction number, if the attack rate is wanted.
        attack_rate: The share z of the whole population that is infected in the end, if R0 is
            wanted.
        susceptible: The share s of the whole population that is susceptible at the start.

    >>> round(final_size(2), 4), round(final_size(attack_rate=0.7968), 3)
    (0.7968, 2.0)

    References:
        Miller (2012). A note on the derivation of epidemic final sizes. Bulletin of Mathematical
        Biology. doi:10.1007/s11538-012-9749-6.
    """
    if (r0 is None) == (attack_rate is None):
        raise ModelError("give either r0 or attack_rate, and the other is returned.")
    word, value = ("r0", r0) if attack_rate is None else ("attack_rate", attack_rate)
    given, share = _numbers(value, word), _numbers(susceptible, "susceptible")
    try:
        given, share = np.broadcast_arrays(given, share)
    except ValueError:
        raise ModelError(f"give {word} and susceptible the same length.") from None
    if (share > 1).any():
        raise ModelError("susceptible is a share of the population. Give one from 0 to 1.")
    if attack_rate is None:
        result = share * np.vectorize(_share_infected, otypes=[float])(given * share)
    elif ((given > 0) & (given < share)).all():
        result = -np.log1p(-given / share) / given
    else:
        raise ModelError(
            "attack_rate: no single R0 gives it. It has to be above 0 and below the susceptible "
            "share, as in 0.3 for 30 %."
        )
    return result if result.ndim else float(result)


def _numbers(value: ArrayLike | None, word: str) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{word}: expected numbers, not {quoted(value)}.") from None
    if not (np.isfinite(array) & (array >= 0)).all():
        raise ModelError(f"{word}: expected finite numbers that are 0 or more.")
    return array


def _share_infected(r: float) -> float:
    """The positive root of x = 1 - exp(-r x), found as u = r x from u/(1 - exp(-u)) = r.

    Dividing by x takes away the root at 0, and Brent's method then finds u to its last digit.
    """
    if r <= 1:
        return 0.0
    if r > 40:  # exp(-40) is below the precision of a float
        return 1.0

    def excess(u: float) -> float:
        if u < 0.01:  # the Bernoulli series, because the 1 would swallow the digits
            return u / 2 + u**2 / 12 - u**4 / 720 + u**6 / 30240 - (r - 1)
        return u / -math.expm1(-u) - r

    return -math.expm1(-brentq(excess, (r - 1) / 2, 3 * (r - 1), xtol=1e-300, rtol=1e-15))
