"""The trial of a theorem's conclusion at one set of parameter values.

A trial returns None if the conclusion holds there, and otherwise a `Failure`. It raises one of our
errors if the conclusion has no meaning at those values.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.errors import ModelError, SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.tree import ONE, ZERO, Call, Compare, Name, Node, children, to_text, walk
from ..core.model import Model
from ..core.model.kinds import Kind, kind_of
from ..core.model.quantities import STABILITIES, Trait, any_has, quantities_in
from ..core.model.statements import INVARIANT, is_call
from ..core.structure.inflows import with_inflows
from ..core.structure.structure import structure_of
from ..equilibrium import selection
from ..equilibrium.attraction import Attraction, Escape
from ..equilibrium.regions import Bound, draw_states, held_totals, inside, total_bounds
from ..quantities.base import excess_of
from ..quantities.checked import Quantities
from .enclosures import Box, Enclosures, NotEnclosed, TooClose, sign
from .statement import Theorem
from .violating_states import (
    Side,
    Witness,
    bound_of,
    find_witness,
    place_of,
    rates_of_change,
    sides_of,
    verified_sign,
)


class Failure(NamedTuple):
    """How the conclusion fails at one set of values."""

    facts: str
    """A clause for the row."""
    verify: Callable[[Enclosures], bool]
    """Whether it fails in interval arithmetic too."""
    is_from_a_run: bool = False
    is_absence: bool = False


def assignments(values: Mapping[str, float], digits: int = 15) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in values.items())


def _state_text(model: Model, state: Array, digits: int = 6) -> str:
    counters = structure_of(model).counters
    pairs = enumerate(zip(model.compartments, state, strict=True))
    return assignments({name: value for i, (name, value) in pairs if i not in counters}, digits)


def _not_enclosed(_: Enclosures) -> bool:
    raise NotEnclosed


class Trial:
    """The trial of a comparison, or of the stability of an equilibrium."""

    def __init__(self, theorem: Theorem) -> None:
        self.theorem = theorem
        self.tally: Counter[str] = Counter()
        """How many states and runs have been tried."""
        self.points_with_runs = 0
        self.remarks: dict[str, None] = {}

    def __call__(self, here: Quantities, runs: int) -> Failure | None:
        """The outcome at the values of `here`. `runs` is the number of runs that it may take."""
        conclusion = self.theorem.conclusion
        if here.holds(conclusion):
            return None

        def verify(exact: Enclosures) -> bool:
            try:
                return not exact.holds(conclusion)
            except NotEnclosed:
                # A derivative or an eigenvalue that is lost in rounding comes out as 0.
                asked = quantities_in(conclusion)
                is_noisy = any_has(asked, Trait.SLOPE) or "eigenvalue" in asked
                if (
                    is_noisy
                    and isinstance(conclusion, Compare)
                    and here.holds(replace(conclusion, operator="=="))
                ):
                    raise TooClose from None
                raise

        return Failure(self._facts(here, conclusion), verify)

    def _facts(self, here: Quantities, conclusion: Node) -> str:
        if is_call(conclusion, *STABILITIES):
            return stability_facts(here, to_text(children(conclusion)[0]))
        if not isinstance(conclusion, Compare):
            return f"{self.theorem.text(conclusion)} is false"
        if self.theorem.is_formula:
            computed, given = here.of(conclusion.left), here.of(conclusion.right)
            digits = _digits_apart(computed, given)
            return f"the formula gives {given:.{digits}g} in place of {computed:.{digits}g}"
        sides = [
            x for x in children(conclusion) if any(isinstance(y, Name | Call) for y in walk(x))
        ]
        sides = [self.theorem.shown] if self.theorem.shown else sides
        digits = _digits_apart(here.of(conclusion.left), here.of(conclusion.right))
        return " and ".join(f"{self.theorem.text(x)} = {here.of(x):.{digits}g}" for x in sides)


def needs_existence(conclusion: Node) -> bool:
    """Whether a conclusion is false, and not void, where its equilibrium does not exist.

    So it is with "the equilibrium is stable" and with "it is positive". What it is equal to, or
    that it is unstable, is only meant where there is one.
    """
    if isinstance(conclusion, Compare) and conclusion.operator in ("<", ">"):
        value = excess_of(conclusion)
        return is_call(value, "equilibrium") and isinstance(children(value)[1], Name)
    return is_call(conclusion, "stable", "attracts")


def absence(model: Model, label: str) -> Failure:
    """The failure of such a conclusion."""
    is_absent = Compare("==", Call("count", (Name(label),)), ZERO)
    return Failure(
        f"{selection.in_words(model, label)} does not exist",
        lambda exact: exact.holds(is_absent),
        is_absence=True,
    )


def stability_facts(here: Quantities, label: str) -> str:
    """What decides whether an equilibrium is stable, as a clause."""
    if kind_of(here.model) is Kind.SEASONAL:
        return f"the seasonal R0 is {here.reproduction_number([]):.4g}"
    leading = _complex_text(here.eigenvalues(label)[0])
    return f"the leading eigenvalue at {selection.in_words(here.model, label)} is {leading}"


def _digits_apart(a: float, b: float) -> int:
    return next((n for n in range(4, 12) if f"{a:.{n}g}" != f"{b:.{n}g}"), 4)


def _complex_text(value: complex) -> str:
    return f"{value.real:.3g}" + f" ± {abs(value.imag):.3g}i" * bool(value.imag)


class InvarianceTrial(Trial):
    """No run leaves a region if on each of its faces the flow points inwards, or along the face."""

    def __init__(self, theorem: Theorem) -> None:
        super().__init__(theorem)
        self.sides = sides_of(theorem, children(theorem.conclusion))

    def __call__(self, here: Quantities, runs: int) -> Failure | None:
        model, random, tried = here.model, np.random.default_rng(0), 0
        references = _sizes(here)
        for watched, sides, zero in self._faces(model):
            bounds = [bound_of(here, side) for side in sides]
            states = draw_states(bounds, references, 60 + 20 * runs, random, zero)
            times, tried = _times(model, random, states.shape[1]), tried + states.shape[1]
            direction = 0 if watched.is_equality else -1
            if witness := find_witness(
                here, bound_of(here, watched), direction, bounds, states, times
            ):
                return _leaving(model, watched, sides, witness)
        if not tried:
            raise SolverError("no state was found in the region. Check its inequalities.")
        self.tally["states on its faces"] += tried
        return self._through_events(here, references, random)

    def _faces(self, model: Model) -> Iterator[tuple[Side, list[Side], list[int]]]:
        """Each side, the region in which it is an equation, and the compartments that are 0."""
        for position, side in enumerate(self.sides):
            sides = [
                x._replace(is_equality=x.is_equality or i == position)
                for i, x in enumerate(self.sides)
            ]
            yield side, sides, []
        for index, name in enumerate(model.compartments):
            yield Side(Name(name), False, f"{name} = 0"), self.sides, [index]

    def _through_events(
        self, here: Quantities, references: list[Array], random: np.random.Generator
    ) -> Failure | None:
        system, p, _ = here.ode
        bounds = [bound_of(here, side) for side in self.sides]
        for event in system.events:
            before, time = draw_states(bounds, references, 400, random), here.of(event.time)
            after = before.copy()
            after[[system.states.index(x) for x in event.changes]] = system.program(
                event.changes.values()
            ).over(time, before, p)
            for i in np.flatnonzero(
                ~inside(bounds, after)
                | (after < -1e-12 * before.max(axis=0, initial=0)).any(axis=0)
            ):
                start = _state_text(here.model, before[:, i])
                return Failure(
                    f"the event at t = {time:g} takes {start} out of the region", _not_enclosed
                )
        return None


def _leaving(model: Model, face: Side, sides: Sequence[Side], witness: Witness) -> Failure:
    return Failure(
        f"at {place_of(model, witness)}, on the face {face.text}, the flow points out of the "
        f"region, at the rate {abs(witness.rate):.3g}",
        lambda exact: verified_sign(exact, face.excess, sides, witness) * witness.rate > 0,
    )


def _sizes(here: Quantities) -> list[Array]:
    """The natural sizes of the compartments: at the start, and without infection."""
    structure = structure_of(here.model)
    try:
        groups = structure.network.whole_graph.components
        totals = np.bincount(groups, here.disease_free(set()))[groups]
    except (ModelError, SolverError):
        return [structure.scale, np.ones(len(structure.scale))]
    return [structure.scale, np.where(totals > 0, totals, structure.scale)]


def _times(model: Model, random: np.random.Generator, count: int) -> Array:
    if kind_of(model) is Kind.AUTONOMOUS:
        return np.zeros(count)
    return random.random(count) * (model.period or 10 ** random.uniform(0, 4, count))


class AttractionTrial(Trial):
    """Every run from the region ends at the equilibrium, and the paper's function never grows."""

    def __init__(self, theorem: Theorem) -> None:
        super().__init__(theorem)
        self.label = to_text(children(theorem.conclusion)[0])
        self.sides = sides_of(theorem, theorem.region)

    def __call__(self, here: Quantities, runs: int) -> Failure | None:
        bounds = [bound_of(here, side) for side in self.sides]
        if failure := self._several(here, bounds):
            return failure
        test = Attraction(
            here.model, self.label, here.equilibrium(self.label, set()), here.effort, bounds
        )
        if escape := test.obstacle():
            return self._failure(here, test, escape)
        if self.theorem.lyapunov is not None and (failure := self._growth(here, test)):
            return failure
        if escape := test.runs(max(runs, 6 * test.is_unstable)):
            return self._failure(here, test, escape)
        if runs and test.only_dies_out:
            remark = (
                "Without infection the model need not rest at one state, so this is taken to mean "
                "that the infection dies out."
            )
            self.remarks[remark] = None
        if test.is_unstable or (runs > 8 and not test.arrivals):
            raise SolverError(
                f"no run was seen to miss {self.label}, but it is unstable or too weakly stable "
                "to be sure. Give values further from a bifurcation, or a wider region."
            )
        self.tally["runs"] += test.arrivals
        self.points_with_runs += bool(test.arrivals)
        return None

    def _several(self, here: Quantities, bounds: Sequence[Bound]) -> Failure | None:
        """Where the name fits several equilibria, the claim fails if none of them can attract."""
        model = here.model
        if not selection.is_standard(model, self.label, "endemic"):
            return None
        states = [
            selection.whole_state(model, x)
            for x in selection.matching(model, "endemic", here.effort)
        ]
        found = [Attraction(model, "endemic", x, here.effort, bounds).obstacle() for x in states]
        escapes = [x for x in found if x is not None]
        if len(states) < 2 or len(escapes) < len(states):
            return None

        def is_sure(exact: Enclosures, escape: Escape) -> bool:
            if escape.kind == "rival":
                return self._is_rival(exact, escape.state)
            return not exact.is_stable(exact.equilibrium(escape.state))

        facts = f"there are {len(states)} endemic equilibria, of which none attracts every run"
        return Failure(facts, lambda exact: all(is_sure(exact, x) for x in escapes))

    def _growth(self, here: Quantities, test: Attraction) -> Failure | None:
        assert self.theorem.lyapunov is not None
        model, random = here.model, np.random.default_rng(0)
        function = with_inflows(model, self.theorem.lyapunov)
        if here.system.uses_time(function):
            raise SolverError("the Lyapunov function reads the time. Write it without t.")
        states = test.starts(600, random)
        watched, bounds = (
            bound_of(here, Side(function, False, "")),
            [*test.region, *total_bounds(model)],
        )
        times = _times(model, random, states.shape[1])
        if not np.isfinite(rates_of_change(here, watched, states, times)[0]).any():
            raise SolverError(
                "the Lyapunov function has no value. Look in it for the logarithm of 0."
            )
        witness = find_witness(here, watched, 1, bounds, states, times)
        self.tally["states for the Lyapunov function"] += states.shape[1]
        if witness is None:
            return None
        sides = [*self.sides, *(Side(total, True, "") for total in held_totals(model))]
        return Failure(
            f"at {place_of(model, witness)}, the Lyapunov function grows at the rate "
            f"{witness.rate:.3g}",
            lambda exact: verified_sign(exact, function, sides, witness) > 0,
        )

    def _failure(self, here: Quantities, test: Attraction, escape: Escape) -> Failure:
        model, label, words = here.model, self.label, selection.in_words(here.model, self.label)
        if escape.kind == "unstable" and test.only_dies_out:
            spreads = Compare(">", Call("R0", ()), ONE)
            return Failure(
                f"R0 = {here.reproduction_number([]):.4g}, so {words} is unstable",
                lambda exact: exact.holds(spreads),
            )
        if escape.kind == "unstable":
            facts = f"{words} is unstable, with the eigenvalue {_complex_text(test.eigenvalues[0])}"
            return Failure(facts, lambda exact: not exact.is_stable(exact.state(label)))
        where = _state_text(model, escape.state, 4)
        if escape.kind == "rival":
            return Failure(
                f"there is another equilibrium{' in the region' * bool(self.sides)}, at {where}",
                lambda exact: self._is_rival(exact, escape.state),
            )
        assert escape.start is not None
        fate = {
            "settles": f"settles at {where}",
            "cycles": "keeps oscillating",
            "grows": "grows without bound",
        }
        return Failure(
            f"the run from {_state_text(model, escape.start)} {fate[escape.kind]}",
            _not_enclosed,
            True,
        )

    def _is_rival(self, exact: Enclosures, guess: Array) -> bool:
        state = exact.equilibrium(guess)
        box, kept = (
            Box(exact, state),
            [i for i in range(len(guess)) if i not in structure_of(exact.model).counters],
        )
        is_within = all(sign(box(x.excess)) in (0, 1 - x.is_equality) for x in self.sides)
        return is_within and bool(guess[kept].all() or exact.is_stable(state))


def trial_of(theorem: Theorem) -> Trial:
    if is_call(theorem.conclusion, INVARIANT):
        return InvarianceTrial(theorem)
    return AttractionTrial(theorem) if is_call(theorem.conclusion, "attracts") else Trial(theorem)
