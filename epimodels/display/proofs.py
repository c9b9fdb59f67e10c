"""Theorems that are a chapter's own: each is proved, and none counts as a verdict on the paper."""

from __future__ import annotations

import json
from typing import Any

from ..audit.check import check
from ..audit.findings import Finding, certificates_of, evidence_of
from ..core.errors import ModelError, quoted
from ..core.model import Model
from ..formats.model_file import model_file_text
from .certificates import FOLD, steps_markdown
from .markup import paragraphs
from .prose import Prose
from .verdicts import CERTIFICATES

OPENING = f"{FOLD}<summary>The steps of the proof, and its certificate</summary>"
"""The start of each fold, after which the book offers the files for ``epimodels verify``."""


class Proofs:
    """The proofs of all of a model's claims, which show themselves in a notebook with their steps.

    This is for a chapter's own theorems, which are no verdicts on its paper and are counted
    nowhere. The book offers their model file and their certificates beside the steps.

    Args:
        model: The model, with the theorems as its claims. If one is not proved as it stands, that
            is a `ModelError`.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.claims = model, check(model).claims
        for row in self.claims:
            if (row.verdict, row.method) != ("reproduced", "proof"):
                raise ModelError(f"{quoted(row.id)} is not proved. {row.reason or ''}".strip())

    def __repr__(self) -> str:
        return "\n".join(f"{row.id}: {row.reason}" for row in self.claims)

    def _repr_mimebundle_(self, **options: Any) -> tuple[dict[str, str], dict[str, Any]]:
        files = json.dumps(certificates_of(self.claims))
        note = {"model": self.model.name, "files": files, "text": model_file_text(self.model)}
        markdown = paragraphs(*(_markdown(row, Prose(self.model)) for row in self.claims))
        return {"text/markdown": markdown}, {CERTIFICATES: note}


def _markdown(row: Finding, prose: Prose) -> str:
    listing = steps_markdown((step for x in evidence_of(row) for step in x.steps), prose)
    statement = f"{prose(row.says)} {prose.computed(row.reason or '')}"
    return paragraphs(statement, OPENING, listing, "</details>")
