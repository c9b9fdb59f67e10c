"""`Findings`: all the verdicts on one paper, and what they amount to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import ModelError, quoted
from ..core.hooks import display
from ..core.model import Model, check_model, spec_of, validation
from ..core.model.spec import Cause, Conclusion, Remark
from .check import Report, check
from .findings import (
    METHODS,
    VERDICTS,
    Finding,
    counted_rows,
    evidence_of,
    judged_conclusions,
    verdict_of,
    with_evidence,
)

_DETAILS = ("stated", "computed", "corrected", "correction", "reason", "note", "cause")


class Summary(NamedTuple):
    """Verdicts together with what a model file says about them."""

    rows: tuple[Finding, ...]
    causes: Mapping[str, Cause]
    remarks: tuple[Remark, ...]
    conclusions: list[tuple[Conclusion, str]]
    proved: Collection[str] = ()
    """The ids of the rows that are only tested here, and that the chapter proves."""
    model: Model | None = None

    def counts(self) -> dict[str, int]:
        """The number of statements with each verdict. One in several parts is counted once."""
        counted = Counter(row.verdict for row in self.statements)
        return {verdict: counted[verdict] for verdict in VERDICTS}

    @property
    def statements(self) -> list[Finding]:
        """The rows that are counted."""
        return [row for id, row in counted_rows(self.rows).items() if row.id == id]

    def mismatches(self, cause: str | None) -> list[Finding]:
        """The statements that fail as printed for this cause, or with None for no known one."""
        failing = (x for x in self.rows if x.verdict not in ("reproduced", "undecided"))
        return [x for x in failing if (x.cause if x.cause in self.causes else None) == cause]

    @property
    def active_causes(self) -> list[str]:
        """The causes that have a mismatch."""
        return [name for name in self.causes if self.mismatches(name)]

    @property
    def errata(self) -> list[str]:
        """The causes that have a mismatch, and then those that have only a remark."""
        noted = (x for x in self.causes if any(remark.cause == x for remark in self.remarks))
        return [*dict.fromkeys([*self.active_causes, *noted])]


def summary_of(rows: Iterable[Finding], model: Model | None) -> Summary:
    """The rows with the causes, remarks and conclusions of the model that they came from."""
    found = tuple(rows)
    if model is None:
        return Summary(found, {}, (), [])
    spec = spec_of(model)
    conclusions = judged_conclusions(spec.conclusions, found)
    return Summary(found, spec.causes, spec.remarks, conclusions, model=model)


@dataclass(frozen=True)
class _Passage:
    """Some Markdown that shows itself in a notebook, and is its own `str`."""

    title: str
    markdown: str
    linked: str
    """The same with links to the tables of verdicts, which lead nowhere outside the notebook."""

    def __str__(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return f"<{self.title}>"

    def _repr_markdown_(self) -> str:
        return self.linked


class Findings:
    """A chapter's table of verdicts: a model's claims, and statements checked in the notebook.

    >>> findings = Findings("example", "The sum is right.")
    >>> findings.add("sum", "eq. 4", "Two and two make four", 2 + 2 == 4, method="proof")
    >>> findings["sum"].verdict
    'reproduced'
    """

    def __init__(self, name: str, headline: str = "") -> None:
        self.name, self.headline = name, headline
        self._rows: dict[str, Finding] = {}
        self._model: Model | None = None
        self._proved: set[str] = set()

    @classmethod
    def of(
        cls, source: Model | Report, headline: str = "", *, proved: Sequence[str] = ()
    ) -> Findings:
        """The verdicts on a model's claims, with the causes, remarks and conclusions of its file.

        Args:
            source: The model, or the report that `check` has made of it.
            headline: What the verdicts amount to, for the book's front page.
            proved: The ids of theorems that the package only tests and that the chapter proves.
                Their rows say so.
        """
        if not isinstance(source, Report):
            check_model(source)
            source = check(source)
        findings = cls(source.model.name, headline)
        findings.include(source.claims)
        findings._model = source.model
        for row in (findings[id] for id in validation.sequence(proved, 'proved=["theorem-1"]')):
            if not row.holds:
                raise ModelError(
                    f"{quoted(row.id)} is {row.verdict.replace('-', ' ')}, so its row cannot say "
                    "that it is proved. Compare the proof with the claim."
                )
            findings._proved.add(row.id)
        return findings

    def include(self, findings: Iterable[Finding], prefix: str = "") -> None:
        """Add rows such as ``check(model).claims``. One with a known id takes its place."""
        for row in [*findings]:
            ids = {"id": prefix + row.id, "part_of": row.part_of and prefix + row.part_of}
            self._rows[prefix + row.id] = with_evidence(evidence_of(row), vars(row) | ids)

    def add(
        self,
        id: str,
        where: str,
        says: str,
        holds: Any,
        *,
        method: str,
        holds_corrected: Any = None,
        **details: Any,
    ) -> None:
        """Add the outcome of a check that was made in a notebook.

        Args:
            id: A name for the row. It takes the place of an earlier row with that name.
            where: The place in the paper.
            says: The statement, in words.
            holds: True, False, or None if it cannot be decided.
            method: ``"proof"``, ``"counter-example"``, ``"samples"`` or ``"calculation"``.
            holds_corrected: The outcome under the `correction` that the details name.
            **details: Any of ``stated``, ``computed``, ``corrected``, ``correction``, ``reason``,
                ``note`` and ``cause``, which names a cause in the model file.
        """
        validation.table(details, _DETAILS)
        if "cause" in details:
            validation.one_of(details["cause"], self._summary.causes, "cause")
        verdict = verdict_of(_truth(holds), _truth(holds_corrected))
        method = validation.one_of(method, METHODS, "method")
        if holds_corrected is not None and "correction" not in details:
            raise ModelError(f"{quoted(id)}: say what was changed, with correction=...")
        if verdict == "undecided" and "reason" not in details:
            raise ModelError(f"{quoted(id)}: say why it cannot be decided, with reason=...")
        self._rows[id] = Finding(id, verdict, says, where, method=method, **details)

    def counts(self) -> dict[str, int]:
        """The number of statements with each verdict. One in several parts is counted once."""
        return self._summary.counts()

    def conclusions(self) -> Any:
        """The paper's conclusions with their verdicts, as Markdown that shows in a notebook."""
        return self._passage("Conclusions", "conclusions_markdown")

    def erratum(self) -> Any:
        """For each cause of a mismatch: the place, what is printed, and what would make it hold.

        The result shows itself in a notebook, and `str` gives its Markdown.
        """
        return self._passage("Erratum", "erratum_markdown")

    def _passage(self, title: str, function: str) -> _Passage:
        write, summary = display(function), self._summary
        return _Passage(f"{title} of {self.name!r}", write(summary), write(summary, self.name))

    @property
    def _summary(self) -> Summary:
        return summary_of(self, self._model)._replace(proved=self._proved)

    def __getitem__(self, id: str) -> Finding:
        return self._rows[validation.one_of(id, self._rows, "finding")]

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._rows.values())

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Findings of {self.name!r}: {self.counts()}>"

    def _repr_mimebundle_(self, **options: Any) -> tuple[dict[str, str], dict[str, Any]]:
        return display("findings_bundle")(self._summary, self.name, self.headline)


def _truth(outcome: Any) -> bool | None:
    """An expression that SymPy has not reduced to true or false must not pass for either."""
    from sympy.logic.boolalg import BooleanAtom

    if outcome is not None and not isinstance(outcome, bool | np.bool_ | BooleanAtom):
        raise ModelError(f"the outcome of a check is True, False or None, not {quoted(outcome)}.")
    return None if outcome is None else bool(outcome)
