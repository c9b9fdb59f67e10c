"""Papers with one misprinted parameter, and whether `explain` finds it."""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np

import epimodels as em

from .family import Family, NoAnswer, rounded

DIGITS = 4  # of a stated number
SENSITIVE = 0.2  # At this elasticity of some stated number, its digits fix three of a parameter's.
DISTINCT = 0.02  # Unit gradients this far apart tell two parameters apart, in four digits.
STEP = 1e-6  # of a parameter, for its elasticities


def _power_of_ten(rng, x, others):
    return x, x * 10.0 ** rng.choice((-3, -2, -1, -1, 1, 1, 2, 3))


def _sign(rng, x, others):
    digits, exponent = f"{x:e}".split("e")
    return x, float(f"{digits}e{-int(exponent)}") if x < 1e-3 else -x


def _period(rng, x, others):
    return 1 / rounded(1 / x, 2), rounded(1 / x, 2)


def _unit(rng, x, others):
    factor = rng.choice((7, 12, 24, 30, 52, 365))
    return rounded(x * factor, 2) / factor, rounded(x * factor, 2)


def _copied(rng, x, others):
    return x, rng.choice(others)


def _transposed(rng, x, others):
    text = f"{x:.1e}"
    return x, float(f"{text[2]}.{text[0]}{text[3:]}")


def _digit(rng, x, others):
    text, digit = f"{x:.10f}".rstrip("0").rstrip("."), rng.choice("123456789")
    i = next(i for i, character in enumerate(text) if character in "123456789")
    new = rng.choice((digit, digit + text[i], ""))
    return x, float(f"0{text[:i]}{new}{text[i + 1 :]}")


def _complement(rng, x, others):
    return x, 1 - x


def _cut_short(rng, x, others):
    return x, rounded(x, 1)


def _arbitrary(rng, x, others):
    return x, rounded(x * rng.uniform(1.5, 8) ** rng.choice((-1, 1)), 3)


SLIPS = {
    "power of ten": _power_of_ten,
    "arbitrary": _arbitrary,
    "period for rate": _period,
    "transposed": _transposed,
    "unit of time": _unit,
    "copied": _copied,
    "digit": _digit,
    "sign": _sign,
    "complement": _complement,
    "cut short": _cut_short,
}
"""Each takes a value of two digits, and gives the value that was meant and the one printed."""


class Planted(NamedTuple):
    """A paper whose numbers follow from `values`, but which misprints one of those."""

    family: Family
    model: em.Model
    values: dict
    parameter: str
    printed: float
    slip: str

    def __str__(self):
        meant = self.values[self.parameter]
        return f"{self.parameter} = {meant:.6g}, printed as {self.printed:g} ({self.slip})"

    def rank(self, explanations):
        """The place, from 1, of the explanation that restores the parameter; or None.

        It has to change that parameter alone and set no claim aside. With its value, and the true
        values of the others, the closed forms have to give each stated number to its last digit.
        """
        for place, found in enumerate(explanations, 1):
            if list(found.changes) == [self.parameter] and not found.set_aside:
                stated = _numbers(self.family, self.values)
                again = _numbers(self.family, self.values | dict(found.changes))
                if all(_agrees(again.get(key, math.nan), x) for key, x in stated.items()):
                    return place
        return None


def planted(family, seed):
    """A paper with one misprint that its stated numbers identify. The seed sets the slip, in turn.

    The paper states R0 and every compartment that is not 0 in either state. Those have to depend
    on the parameter, in a way in which they depend on no other, and the misprint has to move one of
    them further than the rounding of the other parameters can. A slip that never does so in a
    family, such as 1 - p where there is no proportion, gives way to the next.
    """
    rng = random.Random(f"{family.name} misprint {seed}")
    first = seed + len(family.name)  # So that the families do not all start with one slip.
    for attempt in itertools.count():
        slip = list(SLIPS)[(first + attempt // 100) % len(SLIPS)]
        names = family.shares if slip == "complement" else list(family.ranges)
        if not names:
            continue
        values, name = family.sample(rng, 2, 1.3, 20), rng.choice(names)
        others = [x for other, x in values.items() if other != name]
        values[name], printed = SLIPS[slip](rng, values[name], others)
        if (printed := rounded(printed, 10)) and _is_identified(family, values, name, printed):
            claims = [
                {"quantity": quantity, "stated": _stated(x)} | ({"set": dict(at)} if at else {})
                for (quantity, at), x in _numbers(family, values).items()
            ]
            model = family.model(values | {name: printed}, claims)
            return Planted(family, model, values, name, printed, slip)


def _numbers(family, values):
    """What a paper states, by the quantity and the values that are set for it."""
    try:
        truth = family.truth(values)
        numbers = {("R0", ()): truth.r0}
        for at in family.scenarios:
            numbers["R0", tuple(at.items())] = family.truth(values | at).r0
    except (NoAnswer, ArithmeticError, ValueError):  # A misprint can be outside every formula.
        return {}
    states = {
        "disease_free": {} if family.cycles else truth.disease_free,
        "endemic": truth.endemic if truth.stable else {},
    }
    for label, state in states.items():
        numbers |= {(f"{label}({name})", ()): x for name, x in state.items() if x}
    return numbers


def _stated(x):
    return f"{x:#.{DIGITS}g}".rstrip(".")


def _unit_of(x, digits):
    return 10.0 ** (math.floor(math.log10(x)) + 1 - digits)


def _agrees(x, true):
    """Whether rounding `x`, or cutting it short, gives the stated form of the true number."""
    return -0.5 <= (x - rounded(true, DIGITS)) / _unit_of(true, DIGITS) <= 1


def _is_identified(family, values, name, printed):
    stated = _numbers(family, values)
    if len(stated) < 2 or not (family.scenarios or family.truth(values).stable):
        return False

    def change(parameter, value):
        moved = _numbers(family, values | {parameter: value})
        return np.array([moved.get(key, math.inf) / x - 1 for key, x in stated.items()])

    slopes = {x: change(x, values[x] * (1 + STEP)) / STEP for x in values}
    if not np.isfinite([*slopes.values()]).all() or abs(own := slopes.pop(name)).max() < SENSITIVE:
        return False
    for other in slopes.values():
        if abs(own @ other) > (1 - DISTINCT**2 / 2) * np.linalg.norm(own) * np.linalg.norm(other):
            return False
    slack = sum(abs(slopes[x]) * _unit_of(values[x], 2) / values[x] for x in slopes)
    slack += abs(own) * _unit_of(abs(printed), 2) / abs(printed) + 10.0 ** (2 - DIGITS)
    return printed < 0 or bool((abs(change(name, printed)) > slack).any())
