"""Verdicts: one for each statement of a paper."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..certificates.steps import Step
from ..core.expressions.tree import Node
from ..core.model.spec import Conclusion

VERDICTS = ("reproduced", "reproduced-with-correction", "not-reproduced", "undecided")
METHODS = ("calculation", "proof", "samples", "counter-example")
WITH_CORRECTION = "With the correction: "
"""In a finding's reason, what comes before the part that is about the corrected model."""


class Attempt(NamedTuple):
    """One test of a claim. If it cannot be computed, `holds` is None, with the reason."""

    holds: bool | None
    value: float | None
    method: str = "calculation"
    reason: str = ""
    counter_example: Mapping[str, float] | None = None
    formula: Node | None = None
    """What the test found in place of the claim's formula."""
    certificate: Mapping[str, Any] | None = None
    """What the checker has passed: the reading, and the proof or the counter-example."""
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True)
class Finding:
    """The verdict on one statement of a paper, with what it rests on."""

    id: str
    verdict: str
    says: str
    """The statement: in words, or else the quantity."""
    where: str | None = None
    stated: str | None = None
    computed: float | str | None = None
    """From the model as printed."""
    corrected: float | str | None = None
    """With the correction, if that was tried."""
    correction: str | None = None
    method: str = "calculation"
    reason: str | None = None
    quantity: str | None = None
    formula: str | None = None
    counter_example: dict[str, float] | None = field(default=None, hash=False)
    """If the search found values at which it fails: those that differ from the claim's own."""
    computed_formula: str | None = None
    """If a formula fails: the one that the equations give, where they give a short one."""
    cause: str | None = None
    """The cause that the model file names for it, if it does not hold as printed."""
    note: str | None = None
    """The comment that the model file has on it."""

    @property
    def holds(self) -> bool:
        """Whether the statement is reproduced, with or without its correction."""
        return self.verdict in VERDICTS[:2]


def verdict_of(as_printed: bool | None, corrected: bool | None) -> str:
    """The verdict for a statement's outcomes as printed and with its correction."""
    if as_printed:
        return "reproduced"
    if corrected:
        return "reproduced-with-correction"
    return "undecided" if as_printed is None and corrected is None else "not-reproduced"


def judged_conclusions(
    conclusions: Iterable[Conclusion], findings: Iterable[Finding]
) -> list[tuple[Conclusion, str]]:
    """Each conclusion with the worst verdict of its claims. One that has none is undecided."""
    verdicts = defaultdict(lambda: "undecided", {row.id: row.verdict for row in findings})
    order = ("not-reproduced", "undecided", "reproduced-with-correction", "reproduced")
    return [
        (x, min((verdicts[id] for id in x.claims), key=order.index, default="undecided"))
        for x in conclusions
    ]
