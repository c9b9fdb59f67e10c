"""What the Portuguese page for a paper says, gathered from its chapter and its model file."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import nbformat
from pybtex.database import parse_file

import epimodels as em
from epimodels.core.model import spec_of

from .contents import Audit, count, model_file
from .references import authors
from .relabel import redraw
from .translations import Translations

_MISMATCHES = ("reproduced-with-correction", "not-reproduced")
_TAG = re.compile(r"<[^>]*>")
_VALUE = re.compile(r"([-−]?\d[\d.]*)(?:e([-−]?\d+))?(%?)")


def _typeset(cell: str) -> list[str]:
    """The numbers in a cell of a table of verdicts, with decimal commas and powers of ten."""
    return [
        digits.replace(".", ",") + (power and f" × 10<sup>{power.replace('-', '−')}</sup>") + unit
        for digits, power, unit in _VALUE.findall(_TAG.sub(" ", cell))
    ]


class Letter:
    """A chapter as it was executed, its verdicts and its translations.

    The paper's model file is the first that the chapter offers for download.
    """

    def __init__(self, root: Path, notebook: Path, table: Audit) -> None:
        self.name, self.table, self.counts = notebook.stem, table, count(table)
        self.translate = Translations(root / "pt" / f"{self.name}.toml")
        contents = nbformat.read(notebook, as_version=4)
        self._cells, about = contents.cells, contents.metadata.epimodels
        outputs = (x for cell in self._cells for x in cell.get("outputs", []))
        self._computed = "\n".join(x.get("data", {}).get("text/markdown", "") for x in outputs)
        self._spec = spec_of(em.load(model_file(about.models[0], root / "chapters")))
        self._entry = parse_file(root / "references.bib", encoding="utf-8").entries[about.paper]

    def paper(self) -> dict[str, Any]:
        """The paper's entry in ``references.bib``, and what the scoreboard says of it."""
        *others, last = authors(self._entry)
        return {
            **self._entry.fields,
            "authors": f"{', '.join(others)} e {last}" if others else last,
            "kind": self.translate(self._entry.fields["type"], "the kind of paper"),
            "headline": self.translate(self.table.headline, "the headline"),
        }

    def _translated(self, fields: dict[str, Any], owner: str) -> dict[str, str]:
        texts = {key: x for key, x in fields.items() if isinstance(x, str)}
        return {key: self.translate(x, f"`{key}` of {owner}") for key, x in texts.items()}

    def _conclusions(self) -> list[dict[str, str]]:
        pairs = zip(self._spec.conclusions, self.table.conclusions, strict=True)
        return [
            self._translated(asdict(x), f"conclusion {number}") | {"verdict": judged["verdict"]}
            for number, (x, judged) in enumerate(pairs, 1)
        ]

    def _errata(self) -> list[dict[str, str]]:
        """As the chapter numbers them: the causes of mismatches, then those of remarks alone."""
        rows = [x for x in self.table.findings if x["verdict"] in _MISMATCHES]
        anchors = {x["cause"]: x["anchor"] for x in reversed(rows)}
        noted = {remark.cause for remark in self._spec.remarks}
        names = [x for group in (anchors, noted) for x in self._spec.causes if x in group]
        return [
            self._translated(asdict(self._spec.causes[x]), f"the cause {x}")
            | {"anchor": anchors.get(x, "")}
            for x in dict.fromkeys(names)
        ]

    def _row(self, name: str) -> dict[str, str]:
        """A row's values, with the digits that the chapter's table shows."""
        [row] = (x for x in self.table.findings if x["id"] == name)
        [line] = (x for x in self._computed.splitlines() if f'id="{row["anchor"]}"' in x)
        *_, stated, computed, _ = line.split(" | ")
        values = _typeset(computed)
        return {
            "says": self.translate(row["says"], f"the row {name}"),
            "stated": _typeset(stated)[0],
            "computed": "" if "once corrected" in computed else values.pop(0),
            "corrected": values[0] if values else "",
        }

    def _figure(self) -> dict[str, Any]:
        code = [x for x in self._cells if x.cell_type == "code"]
        last = next(i for i, x in enumerate(code) if "figure" in x.metadata.get("mystnb", {}))
        about, sources = code[last].metadata.mystnb, [x.source for x in code[: last + 1]]
        return {
            "caption": self.translate(about.figure.caption, "the first figure's caption"),
            "alt": self.translate(about.image.alt, "the first figure's alternative text"),
            "png": redraw(sources, lambda x: self.translate(x, "a label of the first figure")),
        }

    def contents(self) -> dict[str, Any]:
        """All that the page shows. After this, ``translate.faults()`` is complete."""
        prose = [x for x in self._cells if x.cell_type == "markdown"]
        summary = " ".join(x.source for x in prose if "summary" in x.metadata.get("tags", []))
        passages = self.translate.passages(
            " ".join([*(x.source for x in prose), self._computed]),
            summary.removeprefix("**What we found.**"),
        )
        return {
            "paper": self.paper(),
            "passages": passages,
            "conclusions": self._conclusions(),
            "errata": self._errata(),
            "rows": [*map(self._row, self.translate.rows)],
            "figure": self._figure(),
        }
