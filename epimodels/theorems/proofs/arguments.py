"""The choice of an argument for each kind of theorem, and its name for the row.

An argument returns its name if every step was shown, and None otherwise. That never means that the
theorem is false.

An argument may have assumed that the disease-free state keeps its formulas: S = K (1 - h/r) in a
fished population holds only while r > h. Such provisos have to follow from the theorem's
conditions, or else the proof is only a part of one, and its sentence names them.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...core.budget import OverBudget, within_budget
from ...core.errors import ModelError, SolverError, listed
from ...core.expressions.tree import ONE, Call, Compare, Name, Node, children
from ...core.model import Model, spec_of, with_values
from ...core.model.quantities import STABILITIES, quantities_in
from ...core.model.statements import INVARIANT, is_call
from ...equilibrium.selection import is_standard
from ...quantities.checked import CheckedEvaluator
from ..statement import FADES, SPREADS, Theorem
from ..violating_states import sides_of
from .confinement import is_invariant
from .local import equilibria_named, labels_in, prove_comparison, prove_count, prove_stability
from .lyapunov import never_grows, prove_attraction
from .reasoning import Reasoner
from .signs import Constraint, Unprovable

T = TypeVar("T")

_NO_ARGUMENT = (OverBudget, Unprovable, ModelError, SolverError)
_FROM_SYMPY = (ZeroDivisionError, NotImplementedError, TypeError)
_BESIDE = 1e-6  # This relative step parts values that happen to be equal, and hardly moves R0.


class Proof(NamedTuple):
    """What was proved, in sentences. Unless it `is_whole`, the rest is left to the test."""

    sentences: list[str]
    is_whole: bool


def prove(theorem: Theorem, samples: Sequence[Model], zeros: Sequence[bool] | None) -> Proof:
    """Try to prove a theorem that holds at the `samples`.

    For a formula about ``endemic(X)``, `zeros` marks the compartments that are 0 there.
    """
    best = Proof([], False)
    for reasoner in _reasoners(theorem, samples):
        found = _proof(reasoner, zeros)
        if found.is_whole:
            return found
        best = max(best, found, key=lambda proof: len(proof.sentences))
    return best


def _proof(reasoner: Reasoner, zeros: Sequence[bool] | None) -> Proof:
    share = share_of(reasoner.theorem)
    argument = attempt(lambda: _argument(reasoner, zeros), share)
    parts = {f"Proved by {argument}.": bool(argument)}
    if (function := reasoner.theorem.lyapunov) is not None:
        is_falling = attempt(lambda: _is_lyapunov(reasoner, function), share)
        parts = {
            f"That it attracts is proved by {argument}.": bool(argument),
            "That the paper's function never grows is proved by signs.": bool(is_falling),
        }
    sentences = [text for text, is_shown in parts.items() if is_shown]
    if not sentences or (needed := attempt(lambda: _provisos(reasoner), share)) is None:
        return Proof([], False)
    if needed:
        where = f"Where the disease-free state {needed}, it is proved by {argument}."
        return Proof([where] if argument else [], False)
    return Proof(sentences, all(parts.values()))


def exists_throughout(theorem: Theorem, samples: Sequence[Model], label: str) -> bool:
    """Whether it is proved that an equilibrium fits the name, wherever the conditions hold."""
    exists = Compare(">=", Call("count", (Name(label),)), ONE)
    return prove(replace(theorem, conclusion=exists, lyapunov=None), samples, None).is_whole


def share_of(theorem: Theorem) -> float:
    """The share of the symbolic budget for one argument."""
    return 0.75


def attempt(work: Callable[[], T], share: float) -> T | None:
    with contextlib.suppress(*_NO_ARGUMENT, *_FROM_SYMPY):
        return within_budget(work, share)
    return None


def _reasoners(theorem: Theorem, samples: Sequence[Model]) -> Iterator[Reasoner]:
    """The theorem itself. One about the file's values may also follow from that for all values."""
    yield Reasoner(theorem, samples)
    model = theorem.model
    if not theorem.free and is_call(theorem.conclusion, "attracts") and model.infected:
        with contextlib.suppress(ModelError, SolverError):
            given = tuple(filter(CheckedEvaluator(model).holds, (FADES, SPREADS)))
            free = [x for x, v in model.parameters.items() if v and x not in spec_of(model).derived]
            random = np.random.default_rng(0)
            beside = {x: model.parameters[x] * random.uniform(1 - _BESIDE, 1) for x in free}
            general = replace(theorem, free=tuple(free), given=given)
            yield Reasoner(general, [model, with_values(model, beside)])


def _region(reasoner: Reasoner, comparisons: Sequence[Node]) -> list[Constraint]:
    sides = sides_of(reasoner.theorem, comparisons)
    return [Constraint(reasoner.constant(x.excess), "==" if x.is_equality else ">=") for x in sides]


def _argument(reasoner: Reasoner, zeros: Sequence[bool] | None) -> str | None:
    conclusion = reasoner.theorem.conclusion
    if isinstance(conclusion, Compare):
        if "count" in quantities_in(conclusion):
            return prove_count(reasoner, conclusion)
        return prove_comparison(reasoner, conclusion, zeros)
    if is_call(conclusion, INVARIANT):
        if reasoner.spec.system.events:
            return None
        holds = is_invariant(reasoner, _region(reasoner, children(conclusion)), reasoner.rates)
        return "the direction of the flow on each face of the region" if holds else None
    if not is_call(conclusion, *STABILITIES):
        return None
    label = reasoner.theorem.label
    if is_call(conclusion, "attracts"):
        return prove_attraction(reasoner, label, _region(reasoner, reasoner.theorem.region))
    return prove_stability(reasoner, label, is_call(conclusion, "stable"))


def _is_lyapunov(reasoner: Reasoner, lyapunov: Node) -> bool:
    """Whether the paper's function is shown never to grow in the region."""
    theorem, label = reasoner.theorem, reasoner.theorem.label
    known = [*_region(reasoner, theorem.region), *(Constraint(x, "==") for x in reasoner.totals)]
    others = labels_in(reasoner, lyapunov) - {label}
    if others - ({"endemic()"} if is_standard(reasoner.model, label, "endemic") else set()):
        return False
    for state, equations in equilibria_named(reasoner, label):
        function = reasoner.constant(lyapunov, dict.fromkeys([label, *others], state))
        if not never_grows(reasoner, function, state, [*equations, *known]):
            return False
    return True


def _provisos(reasoner: Reasoner) -> str:
    """What the proof assumed of the disease-free state, and does not follow from the conditions."""
    provisos, reasoner.provisos = reasoner.provisos, {}
    return listed([name for value, name in provisos.items() if not reasoner.shows(value, ">")])
