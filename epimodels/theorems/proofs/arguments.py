"""The choice of an argument for each kind of theorem, and its name for the row."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...core import budget
from ...core.budget import OverBudget, within_budget
from ...core.errors import ModelError, SolverError, listed
from ...core.expressions.tree import ONE, Call, Compare, Name, Node, children, to_text
from ...core.model import Model, spec_of, with_values
from ...core.model.quantities import STABILITIES, quantities_in
from ...core.model.statements import INVARIANT, is_call
from ...quantities.checked import Quantities
from ..statement import Theorem
from ..violating_states import sides_of
from .confinement import is_invariant
from .local import equilibria_named, labels_in, prove_comparison, prove_count, prove_stability
from .lyapunov import never_grows, prove_attraction
from .reasoning import Reasoner
from .signs import Constraint, Unprovable

T = TypeVar("T")

_FAILURES = (
    OverBudget,
    Unprovable,
    ZeroDivisionError,
    ModelError,
    SolverError,
    NotImplementedError,
    TypeError,
)


class Proof(NamedTuple):
    """What was proved, in sentences. Unless it `is_whole`, the rest is left to the test."""

    sentences: list[str]
    is_whole: bool


def prove(theorem: Theorem, samples: Sequence[Model], zeros: Sequence[bool] | None) -> Proof:
    """Try to prove a theorem that holds at the `samples`.

    For a formula about ``endemic(X)``, `zeros` marks the compartments that are 0 there.
    """
    best = Proof([], False)
    for reasoner in _readings(theorem, samples):
        found = _proof(reasoner, zeros)
        if found.is_whole:
            return found
        best = max(best, found, key=lambda proof: len(proof.sentences))
    return best


def _proof(reasoner: Reasoner, zeros: Sequence[bool] | None) -> Proof:
    theorem = reasoner.theorem
    share = share_of(theorem)
    argument = attempt(lambda: _argument(reasoner, zeros), share)
    sentences, is_whole = [f"Proved by {argument}."] * bool(argument), bool(argument)
    if theorem.lyapunov is not None:
        is_falling = bool(attempt(lambda: _is_lyapunov(reasoner), share))
        sentences = [f"That it attracts is proved by {argument}."] * is_whole
        sentences += ["That the paper's function never grows is proved by signs."] * is_falling
        is_whole &= is_falling
    if not sentences or (needed := attempt(lambda: _provisos(reasoner), share)) is None:
        return Proof([], False)
    if needed:
        where = f"Where the disease-free state {needed}, it is proved by {argument}."
        return Proof([where] * bool(argument), False)
    return Proof(sentences, is_whole)


def exists_throughout(theorem: Theorem, samples: Sequence[Model], label: str) -> bool:
    """Whether it is proved that an equilibrium fits the name, wherever the conditions hold."""
    conclusion = Compare(">=", Call("count", (Name(label),)), ONE)
    return prove(
        dataclasses.replace(theorem, conclusion=conclusion, lyapunov=None), samples, None
    ).is_whole


def share_of(theorem: Theorem) -> float:
    """The share of the symbolic budget for one argument."""
    return min(0.75, theorem.seconds / (4 * budget.SECONDS))


def attempt(work: Callable[[], T], share: float) -> T | None:
    with contextlib.suppress(*_FAILURES):
        return within_budget(work, share)
    return None


def _readings(theorem: Theorem, samples: Sequence[Model]) -> Iterator[Reasoner]:
    """The theorem itself. One about the file's values may also follow from that for all values."""
    yield Reasoner(theorem, samples)
    model = theorem.model
    if not theorem.free and is_call(theorem.conclusion, "attracts") and model.infected:
        with contextlib.suppress(ModelError, SolverError):
            sides = (Compare(x, Call("R0", ()), ONE) for x in "<>")
            given = tuple(filter(Quantities(model).holds, sides))
            free = [x for x, v in model.parameters.items() if v and x not in spec_of(model).derived]
            factors = np.random.default_rng(0).uniform(1 - 1e-6, 1, len(free))
            beside = with_values(
                model, {x: model.parameters[x] * k for x, k in zip(free, factors, strict=True)}
            )
            yield Reasoner(
                dataclasses.replace(theorem, free=tuple(free), given=given), [model, beside]
            )


def _region(reasoner: Reasoner, comparisons: Sequence[Node]) -> list[Constraint]:
    sides = sides_of(reasoner.theorem, comparisons)
    return [Constraint(reasoner.constant(x.excess), "==" if x.is_equality else ">=") for x in sides]


def _argument(reasoner: Reasoner, zeros: Sequence[bool] | None) -> str | None:
    conclusion = reasoner.theorem.conclusion
    if isinstance(conclusion, Compare):
        is_count = "count" in quantities_in(conclusion)
        return prove_count(reasoner) if is_count else prove_comparison(reasoner, zeros)
    if is_call(conclusion, INVARIANT):
        holds = not reasoner.spec.system.events and is_invariant(
            reasoner, _region(reasoner, children(conclusion)), reasoner.rates
        )
        return "the direction of the flow on each face of the region" if holds else None
    if not is_call(conclusion, *STABILITIES):
        return None
    label = to_text(children(conclusion)[0])
    if is_call(conclusion, "attracts"):
        return prove_attraction(reasoner, label, _region(reasoner, reasoner.theorem.region))
    return prove_stability(reasoner, label, is_call(conclusion, "stable"))


def _is_lyapunov(reasoner: Reasoner) -> bool:
    """Whether the paper's function is shown never to grow in the region."""
    theorem = reasoner.theorem
    assert theorem.lyapunov is not None
    label = to_text(children(theorem.conclusion)[0])
    known = [*_region(reasoner, theorem.region), *(Constraint(x, "==") for x in reasoner.totals)]
    others = labels_in(reasoner, theorem.lyapunov) - {label}
    if others - (
        {"endemic()"} if label == "endemic" and label not in reasoner.spec.equilibria else set()
    ):
        return False
    for state, equations in equilibria_named(reasoner, label):
        function = reasoner.constant(theorem.lyapunov, dict.fromkeys([label, *others], state))
        if not never_grows(reasoner, function, state, [*equations, *known]):
            return False
    return True


def _provisos(reasoner: Reasoner) -> str:
    """What the proof assumed of the disease-free state, and does not follow from the conditions."""
    provisos, reasoner.provisos = reasoner.provisos, {}
    return listed([name for value, name in provisos.items() if not reasoner.shows(value, ">")])
