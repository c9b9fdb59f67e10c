"""How a theorem ends: with a proof, with a verified counter-example, or as a test that it passed.

A few points come first, since one counter-example settles it. A proof is tried next, within the
symbolic budget. If there is none, the search goes on: where the proof failed, at random, and last
by climbing. The row then says how many points it took.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ..core.errors import SolverError, listed, sentence
from ..core.expressions.codegen import Array
from ..core.expressions.tree import Call, Compare, Name, walk
from ..core.model import Model, ode_of, with_values
from ..core.model.kinds import Kind, kind_of
from ..core.model.quantities import Trait, all_have, any_has, quantities_in
from ..core.model.statements import INVARIANT, is_call
from ..core.reproduction.disease_free import disease_free
from ..core.structure.structure import structure_of
from ..equilibrium import selection
from ..equilibrium.equilibria import FULL_EFFORT, Effort, find_equilibria, listing_of
from ..equilibrium.selection import NoSuchEquilibrium, asks_for_infection
from ..quantities.base import NO_VALUE
from ..quantities.checked import CheckedEvaluator
from .enclosures import Enclosures, NotEnclosed, TooClose
from .pointwise_test import Failure, absence, assignments, needs_existence, pointwise_test_of
from .proofs.arguments import exists_throughout, prove
from .proofs.candidates import candidates_of
from .sampling import Sampler, equilibrium_in, rounded
from .statement import Outcome, Theorem, is_equation
from .tolerances import ROUNDING

_BEFORE_A_PROOF = 6
_FEWEST = 4
_WITH_RUNS = 16  # points, each of which gets `_RUNS`
_RUNS, _RUNS_AT_ONE_POINT = 3, 40
_SECONDS = 6.0
"""Processor time after which a search stops early. Its counted work nearly always ends it first."""
_BESIDE = 1e-7  # A relative step off an equation: far more than its root's error, and still small.
_ORDINARY, _EXTREME = 2, 3.5
"""Decades from the centre. Within the first, a failure that cannot be verified is still suspect.
Beyond the second, a run is too hard to follow for its failure to count."""

_UNVERIFIED = "it seemed to fail, but that could not be verified"
_ABSENT = "there is no such equilibrium, or more than one"
_NONE = "it has no value"
_SAME_ZEROS = "That is for the endemic equilibrium with the same compartments present."


def decide(theorem: Theorem) -> Outcome:
    """The outcome of a theorem, or a `SolverError` that says what would decide it."""
    return _Search(theorem).outcome()


class _Search:
    def __init__(self, theorem: Theorem) -> None:
        self.theorem, self.test = theorem, pointwise_test_of(theorem)
        self.sampler = Sampler(theorem, self._is_late)
        self.printed = np.array([theorem.printed.parameters[name] for name in theorem.free])
        self.held: list[Array] = []
        self.samples: list[Model] = []
        """The values at which the conclusion has held, and the model at each."""
        self.passed_over: Counter[str] = Counter()
        self.errors: list[Exception] = []
        self.irregular: tuple[Array, Failure] | None = None
        """A counter-example at which a flow runs backwards, in case no better one turns up."""
        self.suspects: list[tuple[Array, Failure]] = []
        """Failures at ordinary values that could be neither verified nor dismissed."""
        self.zeros: tuple[bool, ...] | None = None
        """For a formula, which compartments are 0 at the endemic equilibrium that it describes."""
        self.deadline, self.effort, self.is_searched = math.inf, FULL_EFFORT, False
        self.seconds = min(_SECONDS, theorem.seconds / 5)
        self.absences: list[Array] = []
        """Values that meet the conditions, and at which the equilibrium does not exist."""
        self.asked = quantities_in(theorem.conclusion, *theorem.given)
        self.is_slow = any_has(self.asked, Trait.RUN | Trait.CRITICAL)
        self.label = equilibrium_in(theorem.model, theorem.conclusion)
        """The equilibrium that the conclusion is about, if it is one that need not exist."""

    def outcome(self) -> Outcome:
        if not self.theorem.free:
            return self._at_one_point()
        self._choose_effort()
        self.deadline = time.thread_time() + self.seconds
        enough, is_near = self._enough(), self.theorem.is_formula or self.is_slow
        reaches = (1.3, 4, 30) if is_near else (1.5, 5, 30, np.inf, 1000)
        drawn = self.sampler.drawn(60 + 4 * enough, reaches)
        if self.theorem.is_bare_formula and "endemic" in self.asked:
            drawn = self._with_zeros_chosen(drawn)
        if found := self._search(drawn, _BEFORE_A_PROOF):
            return found
        proof = self._proof() if self.held and not self.irregular else None
        if proof and (found := self._with_existence(proof, drawn)):
            return found
        if self.held and not self.theorem.is_bare_formula:
            candidates = candidates_of(self.theorem, self.samples)
            enough += len(candidates)
            if found := self._among(candidates, enough):
                return found
        self.deadline = time.thread_time() + self.seconds
        if found := self._search(drawn, enough):
            return found
        climbs = () if self.theorem.is_formula else self.sampler.climbs(self.held)
        return self._among(climbs, 2 * enough) or self._by_absence() or self._unrefuted()

    def _unrefuted(self) -> Outcome:
        """The outcome where the search has ended without a plain counter-example."""
        if self.irregular:
            return self._refutation(*self.irregular, is_regular=False)
        if len(self.suspects) < 2:
            return self._as_tested()
        x, failure = self.suspects[0]
        if len(self.suspects) > 2 and "count" in self.asked:
            how = "The equilibria were counted by a numerical search, which may have missed some."
            reason = f"{self._failing_at(x, failure)} {how}"
            return Outcome(False, "calculation", reason, self._changed(x))
        raise SolverError(
            f"it seems to fail at {assignments(dict(zip(self.theorem.free, x, strict=True)))}, "
            f"where {failure.facts}, but that could not be verified. Make it a claim about "
            "those values, with set and without given, to have it judged by calculation."
        )

    def _with_existence(self, proof: Outcome, drawn: Iterator[Array]) -> Outcome | None:
        """A proof takes its equilibrium for granted, so that is looked into next."""
        theorem, label = self.theorem, self.label
        if label is None or theorem.is_formula:
            return proof
        wherever = f"wherever {selection.in_words(theorem.model, label)} exists"
        is_asked = Call("count", (Name(label),)) in walk(*theorem.given)
        if is_asked or not needs_existence(theorem.conclusion):
            return proof._replace(reason=f"{proof.reason} That holds {wherever}.")
        if not self.absences and exists_throughout(theorem, self.samples, label):
            return proof
        self.deadline = time.thread_time() + self.seconds
        points = itertools.takewhile(lambda _: not self.absences, drawn)
        is_comparison = isinstance(theorem.conclusion, Compare)
        self.test.remarks = {} if is_comparison else {f"It is proved {wherever}.": None}
        if found := self._search(points, 20) or self._by_absence():
            return found
        if is_comparison:  # The proof has assumed what was to be shown.
            return None
        self.test.remarks = {f"What was tested is that it exists. {proof.reason}": None}
        self.test.remarks[f"That holds {wherever}."] = None
        return self._as_tested()

    def _by_absence(self) -> Outcome | None:
        """The refutation by values that meet the conditions, and have no such equilibrium."""
        if (label := self.label) is None or not (
            self.held and needs_existence(self.theorem.conclusion)
        ):
            return None
        for x in sorted(self.absences, key=lambda x: len(self._changed(x)))[:3]:
            failure, model = absence(self.theorem.model, label), self.sampler.model(x)
            with contextlib.suppress(TooClose, *NO_VALUE):
                if self._is_regular(model) and self._is_verified(model, failure):
                    found = self._refutation(x, failure, is_regular=True)
                    remedy = f'To leave existence out, add "count({label}) >= 1" to given.'
                    reason = " ".join([found.reason, *self.test.remarks, remedy])
                    return found._replace(reason=reason)
        return None

    def _is_late(self) -> bool:
        grace = _SECONDS if 0 < len(self.held) < _FEWEST else 0
        return time.thread_time() > self.deadline + grace

    def _choose_effort(self) -> None:
        """If elimination fails at the centre, it is not waited for at the other points."""
        theorem = self.theorem
        nodes = (theorem.conclusion, *theorem.given)
        if self.asked & {"attracts", "count"} or any(map(asks_for_infection, nodes)):
            with contextlib.suppress(*NO_VALUE):
                self.is_searched = not listing_of(find_equilibria(theorem.model)).is_exact
            self.effort = Effort(0, 6) if self.is_searched else Effort(0.15, 6, theorem.free)
            self.sampler.tracker.effort = self.effort

    def _enough(self) -> int:
        """How many points to try, by what each costs."""
        model = self.theorem.model
        is_closed = all_have(self.asked, Trait.CLOSED_FORM)
        if self.theorem.is_formula:
            return 24 if is_closed and kind_of(model) is not Kind.SEASONAL else 10
        if kind_of(model) is Kind.SEASONAL or self.is_slow:
            return 12
        if self.is_searched:
            return 20
        if not self.asked and not is_call(self.theorem.conclusion, INVARIANT):
            return 200
        cost = 20 + len(model.compartments) ** (2 if is_closed else 3) / 4
        return int(np.clip(2500 / cost, 12, 60))

    def _at_one_point(self) -> Outcome:
        model = self.theorem.model
        here = CheckedEvaluator(model)
        if not all(map(here.holds, self.theorem.given)):
            raise SolverError(
                "no parameter is left to vary, and the conditions fail. Take some out of set."
            )
        if failure := self.test(here, _RUNS_AT_ONE_POINT):
            try:
                is_verified = self._is_verified(model, failure)
            except TooClose:
                is_verified = None
            if is_verified is False:
                raise SolverError(
                    "it seems to fail, but only by rounding. Move away from the bifurcation."
                )
            facts = sentence(failure.facts)
            return Outcome(False, _method(is_verified), f"{facts}. {_VERIFIED[bool(is_verified)]}")
        self.held, self.samples = [self.sampler.centre], [model]
        if not is_call(self.theorem.conclusion, INVARIANT, "attracts"):
            return Outcome(True, "calculation", "")
        return self._proof() or self._as_tested()

    def _search(self, points: Iterator[Array], enough: int) -> Outcome | None:
        """Try points until `enough` have held in all. The outcome is that of a counter-example."""
        while len(self.held) < enough and not self._is_late():
            if not self.held and self.passed_over[_NONE] >= _BEFORE_A_PROOF:
                break
            if (x := next(points, None)) is None:
                break
            try:
                model, failure = self._tried(x, len(self.held) < _WITH_RUNS, self.effort)
                # A hurried search may have missed an equilibrium.
                if failure is not None and self.effort != FULL_EFFORT:
                    model, failure = self._tried(x, failure.is_from_a_run, FULL_EFFORT)
                if failure is not None:
                    is_wild = failure.is_from_a_run and self._decades(x) > _EXTREME
                    if self._is_verified(model, failure) is False or is_wild:
                        raise TooClose
                    if self._is_regular(model):
                        return self._refutation(x, failure, is_regular=True)
                    self.irregular = self.irregular or (x, failure)
                    continue
            except _Outside:
                continue
            except TooClose:
                self.passed_over[_UNVERIFIED] += 1
                if self._decades(x) < _ORDINARY and failure is not None:
                    self.suspects.append((x, failure))
            except NO_VALUE as error:
                self.errors.append(error)
                if isinstance(error, NoSuchEquilibrium) and error.is_absent:
                    self.absences.append(x)
                self.passed_over[_ABSENT if isinstance(error, NoSuchEquilibrium) else _NONE] += 1
            else:
                self.held.append(x)
                self.samples.append(model)
                self.sampler.centres.append(x)
        return None

    def _decades(self, x: Array) -> float:
        return float(np.abs(np.log10(x / self.sampler.centre)).max())

    def _among(self, proposals: Iterable[Array], enough: int) -> Outcome | None:
        """`_search` among points that may still have to be brought within the conditions."""
        self.deadline = time.thread_time() + self.seconds
        within = map(self.sampler.within_conditions, proposals)
        return self._search((x for x in within if x is not None), enough)

    def _tried(self, x: Array, with_runs: bool, effort: Effort) -> tuple[Model, Failure | None]:
        here, runs = (
            CheckedEvaluator(model := self.sampler.model(x), effort),
            _RUNS if with_runs else 0,
        )
        try:
            is_within = all(map(here.holds, self.theorem.given))
        except NoSuchEquilibrium:
            is_within = False
        needs_same_model = self.theorem.is_bare_formula and self.asked
        if not is_within or (needs_same_model and not self._is_same_model(model)):
            raise _Outside
        if self.zeros is not None and _zeros(here) != self.zeros:
            self.test.remarks[_SAME_ZEROS] = None
            raise _Outside
        failure = self.test(here, runs)
        if failure is not None and self._holds_beside(x, runs, effort):
            failure = None
        if "count" in self.asked and not listing_of(here.equilibria).is_exact:
            self.test.remarks["The equilibria were counted by numerical search."] = None
        return model, failure

    def _holds_beside(self, x: Array, runs: int, effort: Effort) -> bool:
        """A condition such as R0 == 1 is met only within rounding, so a failure has to span it."""
        if not any(map(is_equation, self.theorem.given)):
            return False
        shift = _BESIDE * np.random.default_rng(0).uniform(-1, 1, len(x))
        sides = (CheckedEvaluator(self.sampler.model(x * (1 + k * shift)), effort) for k in (1, -1))
        return not all(self.test(there, runs) for there in sides)

    def _with_zeros_chosen(self, points: Iterator[Array]) -> Iterator[Array]:
        """Of several kinds of stable endemic state, take the file's, or else the fullest."""
        with contextlib.suppress(*NO_VALUE):
            if ode_of(self.theorem.model).p == ode_of(self.theorem.printed).p:
                self.zeros = _zeros(CheckedEvaluator(self.theorem.model))
                return points
        first, kinds = list(itertools.islice(points, 16)), []
        for x in first:
            with contextlib.suppress(*NO_VALUE):
                kinds.append(_zeros(CheckedEvaluator(self.sampler.model(x), self.effort)))
                if not any(kinds[-1]):
                    break
        self.zeros = min(kinds, key=sum, default=None)
        return itertools.chain(first, points)

    def _is_regular(self, model: Model) -> bool:
        """Whether every flow runs the way that it does in the file."""
        centre = self.theorem.model
        is_same = structure_of(model).flows == structure_of(centre).flows
        return is_same and not (_drained(model) & ~_drained(centre)).any()

    def _is_same_model(self, model: Model) -> bool:
        """Whether a sample still is the model: no share above 1, and no population gone."""
        centre = self.theorem.model
        if not self._is_regular(model) or min(ode_of(model).y0) < min(0, *ode_of(centre).y0):
            return False
        try:
            present = disease_free(centre).state > 0
        except NO_VALUE:
            return True
        return bool((disease_free(model).state[present] > 0).all())

    def _is_verified(self, model: Model, failure: Failure) -> bool | None:
        """Whether intervals confirm a failure and its conditions; None if they do not reach it."""
        exact, given = Enclosures(model), self.theorem.given
        is_reached = not any(map(is_equation, given))
        checks = [functools.partial(failure.verify, exact)]
        checks += [functools.partial(exact.holds, x) for x in given if not is_equation(x)]
        for check in checks:
            try:
                if not check():
                    return False
            except NotEnclosed:
                is_reached = False
            except (ZeroDivisionError, ValueError):
                raise TooClose from None
        return is_reached or None

    def _refutation(self, x: Array, failure: Failure, is_regular: bool) -> Outcome:
        """The row of a counter-example, in the shortest numbers that still make one."""
        for y, found in reversed(self._shortened(x, failure, is_regular)):
            with contextlib.suppress(TooClose, *NO_VALUE):
                if (is_verified := self._is_verified(self.sampler.model(y), found)) is not False:
                    break
        sentences = [self._failing_at(y, found), _VERIFIED[bool(is_verified)]]
        if not is_regular:
            centre = self.theorem.model
            shares = [
                f'"{name} < 1"'
                for name, value in zip(self.theorem.free, y, strict=True)
                if value > 1 >= centre.parameters[name]
                and not self._is_regular(with_values(centre, {name: value}))
            ]
            sentences.append(
                "A flow runs backwards at these values. If the paper rules that out, add "
                f"{listed(shares) or 'its condition'} to given."
            )
        return Outcome(False, _method(is_verified), " ".join(sentences), self._changed(y))

    def _shortened(
        self, x: Array, failure: Failure, is_regular: bool
    ) -> list[tuple[Array, Failure]]:
        """Ever plainer counter-examples: with the file's values, near them, and in few digits."""
        steps, deadline = [(x, failure)], time.thread_time() + self.seconds / 2

        def adopt(y: Array, among: int | slice) -> bool:
            trial = steps[-1][0].copy()
            trial[among] = y[among]
            if (trial == steps[-1][0]).all():
                return True
            with contextlib.suppress(_Outside, *NO_VALUE):
                if trial.all() and time.thread_time() < deadline:
                    try:
                        model, found = self._tried(trial, failure.is_from_a_run, self.effort)
                    except NoSuchEquilibrium as error:
                        model = self.sampler.model(trial)
                        found = failure if error.is_absent and failure.is_absence else None
                    if found is not None and (self._is_regular(model) or not is_regular):
                        steps.append((trial, found))
                        return True
            return False

        for i in range(len(x)):
            adopt(self.printed, i)
        for i in np.flatnonzero(np.abs(np.log(steps[-1][0] / self.sampler.centre)) > 4).tolist():
            adopt(np.sign(x) * np.sqrt(steps[-1][0] * self.sampler.centre), i)
        is_changed = steps[-1][0] != self.printed
        for digits in (3, 2, 1):
            adopt(np.where(is_changed, rounded(steps[-1][0], digits), self.printed), slice(None))
        for i in np.flatnonzero(is_changed).tolist():
            any(adopt(rounded(steps[-1][0], digits), i) for digits in (1, 2, 3, 4))
        return steps

    def _changed(self, x: Array) -> dict[str, float]:
        return {self.theorem.free[i]: float(x[i]) for i in np.flatnonzero(x != self.printed)}

    def _failing_at(self, x: Array, failure: Failure) -> str:
        """The values of a counter-example, and what happens there."""
        theorem, model, changed = self.theorem, self.sampler.model(x), self._changed(x)
        where = assignments(changed) or "the file's values"
        if 0 < len(changed) < len(x):
            where += ", with the other values as in the file"
        unscaled = ode_of(with_values(theorem.printed, changed)).y0
        if not np.allclose(ode_of(model).y0, unscaled, ROUNDING, 0):
            where += ", and the initial values scaled to their total"
        facts = failure.facts
        if "R0" in quantities_in(*theorem.given) and "R0 " not in facts:
            facts = (
                f"R0 = {_beside_one(CheckedEvaluator(model).reproduction_number([]))}, and {facts}"
            )
        return f"It fails at {where}. There, {facts}."

    def _proof(self) -> Outcome | None:
        found = prove(self.theorem, self.samples, self.zeros)
        self.test.remarks = dict.fromkeys(found.sentences) | self.test.remarks
        return Outcome(True, "proof", " ".join(self.test.remarks)) if found.is_whole else None

    def _as_tested(self) -> Outcome:
        held, test = len(self.held), self.test
        if self.theorem.free and held < _FEWEST:
            if not self.errors:
                raise SolverError(
                    "too few values were found that meet the conditions. Check that they can hold "
                    "together, or give the file values that meet them."
                )
            if not held and not isinstance(self.errors[0], NoSuchEquilibrium):
                raise self.errors[0]
            tested = f"could be tested at only {held}" if held else "has no value at any"
            raise SolverError(
                f"it {tested} of the sets of values tried. For instance, {self.errors[0]}"
            )
        counts = {what: f"{count:,} {what}" for what, count in test.tally.items() if count}
        if "runs" in counts and test.points_with_runs < held:
            counts["runs"] += f" at {test.points_with_runs} of them"
        tried = listed([*counts.values()])
        where = f"for all {tried} tried"
        if self.theorem.free:
            where = f"at all {held} sets of parameter values tried{tried and f', with {tried}'}"
        sentences = [f"It held {where}. This is a test and not a proof."]
        for why, count in self.passed_over.items():
            if why == _UNVERIFIED or not self.theorem.is_formula:
                sentences.append(f"At {count} more, {why}.")
        errors = [x for x in self.errors if not isinstance(x, NoSuchEquilibrium)]
        if errors and not self.theorem.is_formula:
            sentences.append("At one of those, " + re.split(r"(?<=\.) ", str(errors[0]))[0])
        return Outcome(True, "samples", " ".join([*sentences, *test.remarks]))


class _Outside(Exception):
    """The values are not among those that the theorem is about."""


_VERIFIED = {
    True: "This is verified in interval arithmetic.",
    False: "This was computed in floating point, and is not verified in interval arithmetic.",
}


def _method(is_verified: bool | None) -> str:
    return "counter-example" if is_verified else "calculation"


def _beside_one(number: float) -> str:
    return next((text for n in range(3, 12) if (text := f"{number:.{n}g}") != "1"), "1")


@functools.lru_cache(maxsize=8)
def _drained(model: Model) -> Array:
    """Which compartments can lose while they are empty, at some states in general position."""
    system, p, _ = ode_of(model)
    states = structure_of(model).samples()[:, :40]
    if len(states) > 100:
        return np.zeros(len(states), bool)
    emptied = states[:, None, :] * (1 - np.eye(len(states)))[:, :, None]
    rates, noise = (x.over(0, emptied, p).diagonal() for x in (system.rhs, system.rounding))
    return np.asarray((rates < -np.nan_to_num(noise)).any(axis=0))


def _zeros(here: CheckedEvaluator) -> tuple[bool, ...]:
    counters = structure_of(here.model).counters
    return tuple(bool(x == 0) and i not in counters for i, x in enumerate(here.endemic(set())))
