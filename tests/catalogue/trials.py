"""Puts the draws of a family to the public functions, and records where they fall short."""

import contextlib
import math
import random
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import epimodels as em

from .misprints import planted

ACCURATE = 1e-7  # The package promises 2e-8 in a seasonal model, and far better in any other.
EMPTY = 1e-12  # of the largest compartment: what may be left in one that is empty in theory


class Fault(NamedTuple):
    kind: str
    """It is "wrong", "refused" or "warned"."""
    seed: int | None
    call: str
    detail: str


class Trial:
    """The faults in some draws of a family."""

    def __init__(self, family, seeds):
        self.family, self.faults = family, []
        self.values = {seed: family.draw(seed) for seed in seeds}
        self.truths = {seed: family.truth(values) for seed, values in self.values.items()}

    def singly(self):
        """Each draw is a new model, as if it had been typed with those values."""
        for seed, truth in self.truths.items():
            model = self.family.model(self.values[seed])
            with self._watching(seed, "next_generation"):
                found = em.next_generation(model)
                self._compare(seed, "R0", found.r0, truth.r0)
                for name, x in truth.disease_free.items():
                    call, size = f"disease_free({name})", max(truth.disease_free.values())
                    self._compare(seed, call, found.disease_free[name], x, size)
                self.faults += [Fault("warned", seed, x.code, x.message) for x in found.warnings]
            if not self.family.period:
                with self._watching(seed, "equilibria"):
                    self._equilibria(seed, truth, em.equilibria(model))
            if truth.stable:
                call, *expected = _question("endemic", truth.endemic, seed)
                with self._watching(seed, call):
                    self._compare(seed, call, em.evaluate(model, call), *expected)
        return self

    def together(self):
        """The draws are rows of values for one model. Each is asked for one compartment."""
        family, asked = self.family, defaultdict(dict)
        for seed, truth in self.truths.items():
            asked["R0", None][seed] = truth.r0, 0
            if not family.cycles:
                call, *expected = _question("disease_free", truth.disease_free, seed)
                asked[call, None][seed] = expected
            if truth.stable:
                call, *expected = _question("endemic", truth.endemic, seed)
                asked[call, None][seed] = expected
            elif not family.period and (not truth.endemic or truth.stable is False):
                asked[f"endemic({family.infected[0]})", "are NaN"][seed] = math.nan, 0
        model = family.model(self.values[min(self.values)])
        for (quantity, due), expected in asked.items():
            columns = {x: [self.values[seed][x] for seed in expected] for x in family.ranges}
            with self._watching(None, call := f"rows of {quantity}", due):
                found = em.evaluate(model, quantity, columns, progress=False)
                for x, (seed, (true, size)) in zip(found, expected.items(), strict=True):
                    self._compare(seed, call, x, true, size)
        return self

    def count(self, kind):
        """The number of draws with a fault of one kind, or 1 if only a call for rows has one."""
        seeds = {x.seed for x in self.faults if x.kind == kind}
        return len(seeds - {None} or seeds)

    def _equilibria(self, seed, truth, listed):
        """Both states are listed with their stability, and no other with infection is stable."""

        def check(label, state, stable):
            size = max(state.values())
            same = [x for x in listed if all(_close(x.state[y], state[y], size) for y in x.state)]
            if len(same) != 1 or (stable is not None and same[0].stable is not stable):
                shown = [(dict(x.state), x.stable) for x in listed]
                detail = f"{shown} should have the {label} state {state}, with stable = {stable}"
                self.faults.append(Fault("wrong", seed, "equilibria", detail))
            return same

        # Where nobody is replaced, the state without infection is one of a neutral continuum.
        is_neutral = truth.r0 < 1 and self.family.scenarios
        check("disease-free", truth.disease_free, None if is_neutral else truth.r0 < 1)
        known = check("endemic", truth.endemic, truth.stable) if truth.endemic else []
        for x in listed:
            if x.endemic and x not in known and (x.stable or not truth.endemic):
                self.faults.append(Fault("wrong", seed, "equilibria", f"it lists {dict(x.state)}"))

    def _compare(self, seed, call, found, true, size=0):
        if not _close(found, true, size):
            kind = "refused" if np.isnan(found) else "wrong"
            self.faults.append(Fault(kind, seed, call, f"{found:.12g} in place of {true:.12g}"))

    @contextlib.contextmanager
    def _watching(self, seed, call, due=None):
        """Record a refusal, and every warning but the one that has the words `due`."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except (em.ModelError, em.SolverError) as error:
                self.faults.append(Fault("refused", seed, call, str(error)))
        messages = [str(x.message) for x in caught]
        self.faults += [Fault("warned", seed, call, x) for x in messages if not (due and due in x)]


def _question(label, state, seed):
    """A quantity for one compartment of a state, its value, and the largest of the values."""
    name = random.Random(seed).choice(list(state))
    return f"{label}({name})", state[name], max(state.values())


def _close(found, true, size):
    if math.isnan(true):
        return math.isnan(found)
    return abs(found - true) <= (ACCURATE * true if true else EMPTY * size)


def search(family, seed):
    """A planted misprint, and the place at which `explain` lists it, or None."""
    paper = planted(family, seed)
    try:
        return paper, paper.rank(em.explain(paper.model, progress=False))
    except (em.ModelError, em.SolverError):
        return paper, None
