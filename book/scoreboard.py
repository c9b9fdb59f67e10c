"""``{scoreboard}``: each paper's verdicts, from the notebooks as this build executed them."""

import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path

from docutils import nodes
from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pybtex.database import parse_file
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective, SphinxRole

from epimodels.core.errors import listed
from epimodels.display.prose import Prose
from epimodels.display.verdicts import MARKS, STANDINGS

from .contents import audits, count, executed, standings
from .references import authors

LABELS = {verdict: (mark, verdict.replace("-", " ")) for verdict, mark in MARKS.items()}


class Placeholder(nodes.General, nodes.Element):
    """Stands for the scoreboard until every chapter has run."""


class Scoreboard(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        self.env.metadata[self.env.docname]["scoreboard"] = True
        return [Placeholder()]


class Tracker(SphinxRole):
    """``{tracker}`text``` links to the repository's issues, if the build knows its address."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        if not (repository := self.config.book_repository):
            return [nodes.Text(self.text)], []
        return [nodes.reference("", self.text, refuri=f"{repository.url}/issues")], []


def _sentence(text: str) -> str:
    """Markdown with formulas, as HTML; any HTML in it stays text."""
    parser = MarkdownIt("commonmark", {"html": False}).disable("image")
    parser.add_render_rule("text", _words)
    return parser.use(dollarmath_plugin, renderer=lambda tex, _: _formula(tex)).renderInline(text)


def _words(renderer: object, tokens: Sequence[Token], index: int, *rest: object) -> str:
    prose = Prose(escape=escape)
    return re.sub(r"\S(.*\S)?", lambda found: prose(found[0]), tokens[index].content)


def _formula(tex: str) -> str:
    return rf"\({escape(tex)}\)"


def _paper(root: Path, chapter: str) -> dict[str, str] | None:
    """Who wrote the paper that the chapter's metadata names, when, and what kind of text it is."""
    notebook = json.loads((root / f"{chapter}.ipynb").read_text(encoding="utf-8"))
    if not (key := notebook["metadata"].get("epimodels", {}).get("paper")):
        return None
    entry = parse_file(root / "references.bib", encoding="utf-8").entries[key]
    doi = entry.fields.get("doi")
    return {
        "key": key,
        "authors": listed(authors(entry)),
        "year": entry.fields.get("year", "undated in our copy"),
        "kind": entry.fields.get("type", ""),
        "link": f"https://doi.org/{doi}" if doi else entry.fields.get("url", ""),
    }


def _fill(app: Sphinx, tree: nodes.document, page: str) -> None:
    for placeholder in list(tree.findall(Placeholder)):
        tables = audits(Path(app.srcdir), executed(app.env))
        papers = [
            {
                "title": app.env.titles[chapter].astext(),
                "url": app.builder.get_relative_uri(page, chapter),
                "source": _paper(Path(app.srcdir), chapter),
                "headline": _sentence(table.headline),
                "findings": table.statements,
                "counts": count(table),
                "causes": len(table.causes),
                "conclusions": table.conclusions,
                "remarks": table.remarks,
            }
            for chapter, table in tables.items()
        ]
        context = {
            "papers": papers,
            "totals": count(*tables.values()),
            "standings": standings(*tables.values()),
            "references": app.builder.get_relative_uri(page, "docs/references"),
            "labels": LABELS,
            "standing_words": STANDINGS,
        }
        html = app.builder.templates.render("scoreboard.html", context)
        placeholder.replace_self(nodes.raw("", html, format="html"))


def _always_rewrite(app: Sphinx, env: BuildEnvironment) -> list[str]:
    return [page for page, metadata in env.metadata.items() if "scoreboard" in metadata]


def setup(app: Sphinx) -> None:
    app.add_directive("scoreboard", Scoreboard)
    app.add_role("tracker", Tracker())
    app.connect("env-updated", _always_rewrite)
    app.connect("doctree-resolved", _fill)
