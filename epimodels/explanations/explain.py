"""Why stated numbers fail: the fewest changes of parameters under which they hold together.

`search` finds sets of values that fit, and `drafts` writes each in its simplest form. Here they are
judged from scratch by the rules of `check`, and ranked by how few and how likely their slips are.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..audit import digits
from ..audit.claims import Judge, is_theorem
from ..core.errors import ModelError
from ..core.expressions.codegen import Array
from ..core.expressions.rounding import NOT_ZERO
from ..core.expressions.tree import Compare, Node, map_children, number, to_text
from ..core.hooks import display
from ..core.model import Model, check_model, check_start, scope_of, spec_of, with_nodes
from ..core.model.quantities import STABILITIES, quantities_in
from ..core.model.spec import Claim
from ..core.model.statements import is_call, is_condition
from ..equilibrium.equilibria import Effort
from ..formats.model_file import toml_key, toml_value
from ..progress import progress_bar
from ..quantities.placeholders import placeholders, resting_on
from .drafts import Draft, tidied
from .feasibility import Misfit
from .search import MOST_CHANGES, Candidate, Search


@dataclass(frozen=True)
class Explanation:
    """Values under which the stated numbers hold, as judged by the rules of `check`."""

    changes: Mapping[str, float]
    rounding: Mapping[str, float]
    """Values that move only within the rounding of what was printed."""
    parameters: Mapping[str, str]
    """Both of these as a model file writes them, and as `Model.with_parameters` takes them."""
    misprints: Mapping[str, str]
    """The slip, in words, for each change that looks like one."""
    set_aside: tuple[str, ...]
    """The id of a stated number that still fails, then those of claims worked out from it."""
    correction: str
    """A ``[corrections]`` table to paste into the model file."""


@dataclass(frozen=True, eq=False, repr=False)
class Explanations(Sequence[Explanation]):
    """A list of explanations: the fewest changes first, and among those the likeliest."""

    items: tuple[Explanation, ...]
    status: str
    """``nothing-fails``, ``explained``, ``too-few-to-tell`` or ``nothing-fits``."""
    failing: tuple[str, ...]
    """The ids of the claims that do not hold as printed."""
    left_out: Mapping[str, str]
    """The failing claims that no values can mend, each with the reason."""
    complete: bool
    """False if the search reached its limit of work before it had tried every set."""
    notes: tuple[str, ...]
    model: Model

    def __getitem__(self, index: Any) -> Any:
        return self.items[index]

    def __len__(self) -> int:
        return len(self.items)

    def to_dict(self) -> dict[str, Any]:
        """What ``epimodels explain --json`` prints."""
        return {
            "name": self.model.name,
            "status": self.status,
            "explanations": [asdict(x) | {"set_aside": [*x.set_aside]} for x in self.items],
            "failing": list(self.failing),
            "left_out": dict(self.left_out),
            "complete": self.complete,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return display("explanations_text")(self)

    def _repr_markdown_(self) -> str:
        return display("explanations_markdown")(self)


_MOST_LISTED = 20
_MOST_TIDIED = 60
_DEPENDENT = 1e-3  # Unit gradients are dependent to within this, a margin above their own error.
_FOR_ALL = "A {} has to hold for all values, so no choice of values mends it."
_NO_GRADIENT = (
    "A count, an equation or a region holds or fails outright, so it cannot guide the search. "
    "State a number that goes with it, such as a fold."
)

Found = list[tuple[Draft, Explanation]]


def explain(model: Model, *, progress: bool | None = None) -> Explanations:
    """Find the fewest changes of parameters, up to three, under which all stated numbers hold.

    The other values may move within the rounding of what was printed, and as a last resort one
    stated number is set aside. The claims are taken as printed, so the corrections that they name
    are not applied.

    Args:
        model: The model, with its claims.
        progress: Whether to show a progress bar. By default it shows if somebody is watching.

    >>> sis = Model(
    ...     {"S": 0.99, "I": 0.01}, {"beta": 0.5, "gamma": 7},
    ...     {"S": "gamma*I - beta*S*I", "I": "beta*S*I - gamma*I"}, ["I"],
    ...     claims=[{"quantity": "R0", "stated": "3.50"}],
    ... )
    >>> explain(sis)[0].misprints
    {'gamma': 'a period given for a rate'}
    """
    check_model(model)
    check_start(model)
    judge = Judge(model)
    attempts = {claim.id: judge.attempt(claim, None) for claim in spec_of(model).claims}
    failing = tuple(label for label, attempt in attempts.items() if not attempt.holds)
    claims, guards, left_out = [], [], {}
    for claim in spec_of(model).claims:
        attempt = attempts[claim.id]
        if not (obstacle := _why_not_searched(judge, claim, attempt.reason)):
            stated = claim.stated and digits.reading(claim.stated, attempt.value)
            claims.append(replace(claim, stated=stated))
        elif not attempt.holds:
            left_out[claim.id] = obstacle
        elif not is_theorem(claim):
            guards.append(claim)
    if len(left_out) == len(failing):
        status = "nothing-fits" if failing else "nothing-fails"
        return Explanations((), status, failing, left_out, True, (), model)
    misfit = Misfit(judge, claims)
    misfit.calibrate([attempts[claim.id].value for claim in claims])
    count = len(misfit.table)
    total = count + sum(math.comb(count, size) for size in range(MOST_CHANGES + 1))
    with progress_bar(total, "explain", progress, "set") as advance:
        search = Search(misfit, advance)
        for claim in (claims[row] for row in search.valueless):
            reason = attempts[claim.id].reason
            left_out[claim.id] = f"It has no value at any of the values tried. {reason}".strip()
        choice = _Choice(model, search, guards)
        found = choice.best() if len(left_out) < len(failing) else []
    status = "nothing-fits" if not found else "explained"
    if found and _too_few(search, found):
        status = "too-few-to-tell"
    items = tuple(explanation for _, explanation in found)
    notes = tuple(choice.notes)
    return Explanations(items, status, failing, left_out, not search.untried, notes, model)


def _why_not_searched(judge: Judge, claim: Claim, reason: str) -> str | None:
    """Why a claim cannot guide the search, which needs numbers that change smoothly."""
    model = judge.variant(claim, None).model
    if is_theorem(claim):
        return _FOR_ALL.format("formula" if claim.formula else "theorem")
    if digits.senseless_tolerance(claim) or resting_on(model, claim.nodes, placeholders(model)):
        return reason
    quantity = claim.quantity
    if isinstance(quantity, Compare):
        is_outright = quantity.operator == "=="
    else:
        is_outright = is_condition(quantity) and not is_call(quantity, *STABILITIES)
    if is_outright or "count" in quantities_in(quantity):
        return _NO_GRADIENT
    return None


class _Choice:
    """Chooses among the sets of values that fit, and notes how far the choice can be trusted.

    The `guards` are claims that hold as printed and have to go on holding, but guide no search.
    """

    def __init__(self, model: Model, search: Search, guards: Sequence[Claim]) -> None:
        self.model, self.search, self.guards = model, search, guards
        self.notes: list[str] = []

    def best(self) -> Found:
        """The explanations to list, with or without a stated number set aside.

        Setting a number aside is the last resort, but it beats changes that nothing tests.
        """
        whole = self.whole()
        needed = len(whole[0][0].changes) if whole else MOST_CHANGES + 1
        levels = (self.judged(self.drafts(self.search.fits_but_one(n))) for n in range(needed))
        partial = next(filter(None, levels), [])
        if not (whole and partial):
            return whole or partial
        best, (rival, other) = whole[0][0], partial[0]
        if rival.changes and rival.is_telling:
            stands = best.is_telling
        else:
            simple = all(misprint.cost <= 4 for misprint in best.changes.values())
            stands = simple or needed == len(rival.changes) + 1 or _rank(self.search, best) > needed
        if not stands:
            return partial + whole
        odd = " or ".join(dict.fromkeys(label for _, x in partial for label in x.set_aside[:1]))
        if not other.changes:
            self.notes.append(f"The slip could also be in the stated number itself: {odd}.")
        elif not best.is_telling:
            self.notes.append(f"Fewer changes would do if a stated number were wrong: {odd}.")
        return whole

    def whole(self) -> Found:
        """The explanations with which every claim holds. A swap is one slip, in two values."""
        for size in range(MOST_CHANGES + 1):
            if found := self.judged(self.level(size)):
                break
        if not found or size == MOST_CHANGES or not all(x.leans_on_rounding for x, _ in found):
            return found
        # Hidden digits can make up for a small misprint; one that needs none is likelier.
        if telling := self.judged([x for x in self.level(size + 1) if x.is_telling]):
            changed = " and ".join(found[0][1].changes)
            self.notes.append(
                "With the right digits hidden by rounding, the numbers would also hold "
                + (f"after a change to {changed} alone." if changed else "without a change.")
            )
        return telling or found

    def level(self, size: int) -> list[Draft]:
        drafts = self.drafts(self.search.fits(size) if self.search.may_fit(size) else [])
        if size == 1:
            swaps = [tidied(self.search, fit, swapped=True) for fit in self.search.swaps()]
            if any(x.is_telling for x in swaps):
                drafts = [x for x in drafts if not x.leans_on_rounding]
            drafts += swaps
        return drafts

    def drafts(self, fits: list[Candidate]) -> list[Draft]:
        nearest = sorted(fits, key=lambda fit: _moved(self.search, fit.point))[:_MOST_TIDIED]
        drafts = [tidied(self.search, fit) for fit in nearest]
        printed = self.search.misfit.printed
        return [x for x in drafts if all(x.point[i] != printed[i] for i in x.changes)]

    def judged(self, drafts: Iterable[Draft]) -> Found:
        """The drafts that pass `verified`, the likeliest first and each once."""

        def order(x: Draft) -> tuple[int, float, float, list[int]]:
            return len(x.changes), x.cost, _moved(self.search, x.point), sorted(x.changes)

        found: Found = []
        waiting = sorted(drafts, key=order)
        for draft in itertools.islice(waiting, 2 * _MOST_LISTED):
            explanation = verified(self.model, draft, self.search.valueless, self.guards)
            if explanation and all(explanation != other for _, other in found):
                found.append((draft, explanation))
            if len(found) == _MOST_LISTED and draft is not waiting[-1]:
                self.notes.append(f"More sets of values may fit than these {_MOST_LISTED}.")
                break
        return found


def _moved(search: Search, point: Array) -> float:
    """How far the values are from the printed ones, in logarithms, rounded against noise."""
    ratios = (np.abs(point) + NOT_ZERO) / (np.abs(search.misfit.printed) + NOT_ZERO)
    return round(float(np.abs(np.log(ratios)).sum()), 2)


def _unit_gradients(search: Search, draft: Draft) -> Array:
    """A unit row for each stated number that is kept and that the parameters can move."""
    misfit = search.misfit
    rows = [i for i in np.flatnonzero(misfit.stated) if i not in draft.task.aside]
    jacobian = misfit.jacobian(draft.point, search.candidates)[rows]
    sizes = np.linalg.norm(jacobian, axis=1)
    return jacobian[sizes > 0.1] / sizes[sizes > 0.1, None]


def _rank(search: Search, draft: Draft) -> int:
    """How many independent facts about the parameters the stated numbers hold."""
    jacobian = _unit_gradients(search, draft)
    return int(np.linalg.matrix_rank(jacobian, tol=_DEPENDENT)) if jacobian.size else 0


def _too_few(search: Search, found: Found) -> bool:
    """Whether no stated number is left over to test the first explanation against others."""
    draft = found[0][0]
    unknowns = len(draft.changes) or draft.leans_on_rounding
    if not unknowns:
        return False
    return len(_unit_gradients(search, draft)) <= unknowns or (
        len(found) > 1 and _rank(search, draft) <= unknowns
    )


def verified(
    model: Model, draft: Draft, left_out: Sequence[int], guards: Sequence[Claim]
) -> Explanation | None:
    """The draft as an explanation, if the rules of `check` confirm it."""
    table, claims = draft.task.misfit.table, draft.task.misfit.claims
    misprints = dict(sorted(draft.changes.items())) | dict(sorted(draft.rounding.items()))
    texts = {table[i].name: table[i].written(x.text) for i, x in misprints.items()}
    aside = [claims[i] for i in draft.task.aside if i not in left_out]
    try:
        with (scope := scope_of(model)).at("explain"):  # It keeps its doubts about our own text.
            corrected = with_nodes(model, {x: scope.constant(text) for x, text in texts.items()})
        varied = tuple(x for x in model.parameters if x not in spec_of(corrected).derived)
        judge = Judge(corrected, Effort(varied=varied))
        check_start(corrected)
        kept = [claim for i, claim in enumerate(claims) if i not in draft.task.aside]
        if not all(judge.attempt(claim, None).holds for claim in [*kept, *guards]):
            return None
        aside = [claim for claim in aside if not judge.attempt(claim, None).holds]
        if not all(judge.attempt(_given(aside[0], claim), None).holds for claim in aside[1:]):
            return None
    except ModelError:
        return None
    changes, rounding = (
        {table[i].name: corrected.parameters[table[i].name] for i in sorted(group)}
        for group in (draft.changes, draft.rounding)
    )
    kinds = {table[i].name: x.kind for i, x in sorted(draft.changes.items()) if x.kind}
    correction = _correction_table(model, texts, changes, kinds)
    return Explanation(changes, rounding, texts, kinds, tuple(x.id for x in aside), correction)


def _given(source: Claim, claim: Claim) -> Claim:
    """`claim`, worked out from the number that `source` states."""

    def filled(node: Node) -> Node:
        if node == source.quantity and source.stated:
            return number(source.stated.value)
        return map_children(node, filled)

    return replace(claim, quantity=filled(claim.quantity))


def correction_name(model: Model) -> str:
    names = (f"explained-{n}" if n > 1 else "explained" for n in itertools.count(1))
    return next(name for name in names if name not in spec_of(model).corrections)


def _correction_table(
    model: Model, texts: Mapping[str, str], changes: Mapping[str, float], kinds: Mapping[str, str]
) -> str:
    """The changes as a ``[corrections]`` table, ready to paste into the model file."""
    if not texts:
        return ""
    reasons = [
        f"{name} is printed as {to_text(spec_of(model).parameters[name].value)}"
        + (f": {kinds[name]}." if name in kinds else ".")
        for name in changes
    ]
    if len(texts) > len(changes):
        reasons.append(f"{'The rest' if changes else 'This'} only undoes rounding.")
    lines = [f"[corrections.{correction_name(model)}]", f"why = {toml_value(' '.join(reasons))}"]
    pairs = [f"{toml_key(name)} = {_toml_value(text)}" for name, text in texts.items()]
    if len(inline := f"parameters = {{ {', '.join(pairs)} }}") <= 80:
        return "\n".join([*lines, inline])
    return "\n".join([*lines, *(f"parameters.{pair}" for pair in pairs)])


def _toml_value(text: str) -> str:
    """A number bare, and an expression in quotes."""
    try:
        json.loads(text)
    except ValueError:
        return toml_value(text)
    return text
