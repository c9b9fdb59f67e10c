"""The pages of the book, and the verdicts that its notebooks hold."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sphinx.environment import BuildEnvironment
from sphinx_external_toc.parsing import parse_toc_yaml

from epimodels.audit.findings import VERDICTS
from epimodels.formats.files import PAPERS, book_models

ROOT = Path(__file__).parent.parent
SITE = ROOT / "_build" / "html"
PDF = "epimodels.pdf"


@dataclass(frozen=True)
class Audit:
    """What a chapter's table of verdicts says of itself, in the metadata of that output."""

    headline: str
    findings: list[dict[str, str]]
    causes: list[str] = field(default_factory=list)
    conclusions: list[dict[str, str]] = field(default_factory=list)
    remarks: int = 0

    @property
    def statements(self) -> list[dict[str, str]]:
        """The rows that are counted: one for each statement, however many parts it has."""
        return [row for row in self.findings if "counted_with" not in row]


def pages(root: Path = ROOT) -> list[str]:
    """The pages of ``_toc.yml`` in reading order, without their extensions."""
    site = parse_toc_yaml(root / "_toc.yml")

    def below(name: str) -> list[str]:
        children = (page for child in site[name].child_files() for page in below(child))
        return [name.removesuffix(".ipynb").removesuffix(".md"), *children]

    return below(site.root.docname)


def notebooks(root: Path = ROOT) -> list[str]:
    """The pages that are notebooks."""
    return [page for page in pages(root) if (root / f"{page}.ipynb").exists()]


def executed(env: BuildEnvironment) -> Path:
    """The folder of the notebooks as this build ran them."""
    return Path(vars(env)["mystnb_config"].output_folder)


def model_file(name: str, folder: Path) -> Path:
    """The file of one of a notebook's ``models``: a model of the book, or a path from `folder`."""
    return PAPERS / f"{name}.toml" if name in book_models() else folder / name


def notes(notebook: Path, key: str) -> list[Any]:
    """What a notebook's outputs have under this key of their metadata."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    return [output["metadata"][key] for output in outputs if key in output.get("metadata", {})]


def audit(notebook: Path) -> Audit | None:
    """The table of verdicts among a notebook's outputs, if there is one."""
    found = [Audit(**note) for note in notes(notebook, "epimodels") if "findings" in note]
    if len(found) > 1:
        raise ValueError(f"{notebook.name} shows {len(found)} tables of verdicts. Show only one.")
    return found[0] if found else None


def audits(root: Path = ROOT, outputs: Path | None = None) -> dict[str, Audit]:
    """Each chapter's verdicts, as stored, or as in the executed copies under ``outputs``."""
    chapters = (page for page in notebooks(root) if page.startswith("chapters/"))
    return {
        page: found for page in chapters if (found := audit((outputs or root) / f"{page}.ipynb"))
    }


def count(*tables: Audit) -> dict[str, int]:
    """How many statements have each of the four verdicts."""
    return _by_verdict(row for table in tables for row in table.statements)


def standings(*tables: Audit) -> dict[str, int]:
    """How many of the papers' conclusions have each of the four verdicts."""
    return _by_verdict(row for table in tables for row in table.conclusions)


def _by_verdict(rows: Iterable[dict[str, str]]) -> dict[str, int]:
    counts = Counter(row["verdict"] for row in rows)
    if unknown := counts.keys() - VERDICTS:
        raise ValueError(f"unknown verdict: {', '.join(sorted(unknown))}")
    return {verdict: counts[verdict] for verdict in VERDICTS}


def totals(root: Path = ROOT) -> dict[str, int]:
    """How many statements have each verdict in the whole book, by the stored outputs."""
    return count(*audits(root).values())
