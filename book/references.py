"""``{references}``: all of ``references.bib``, each entry with its key as its anchor."""

from pathlib import Path

from docutils import nodes
from pybtex.database import Entry, parse_file
from pybtex.style.formatting.plain import Style
from pybtex.style.template import field, sentence
from pybtex_docutils import Backend
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


def authors(entry: Entry) -> list[str]:
    """Each author's name as it is spoken, without BibTeX's braces."""
    names = (
        " ".join([*x.bibtex_first_names, *x.prelast_names, *x.last_names])
        for x in entry.persons["author"]
    )
    return [name.replace("{", "").replace("}", "") for name in names]


class _Style(Style):  # type: ignore[misc]
    def format_title(self, e: object, which_field: str, as_sentence: bool = True) -> object:
        """Keep a title's capitals as they are typed; BibTeX would write "zika"."""
        return sentence[field(which_field)] if as_sentence else field(which_field)


class References(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        path = Path(self.env.srcdir, "references.bib")
        self.env.note_dependency(str(path))
        style = _Style(name_style="lastfirst", abbreviate_names=True)
        listing = nodes.container(classes=["references"])
        for entry in style.format_bibliography(parse_file(path, encoding="utf-8")):
            paragraph = Backend().paragraph(entry)
            paragraph["ids"].append(entry.key)
            paragraph["classes"].append("reference-entry")
            listing += paragraph
        return [listing]


def setup(app: Sphinx) -> None:
    app.add_directive("references", References)
