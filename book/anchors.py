"""Lay out the tables of verdicts, and make links work for findings and for references."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

from epimodels.display.certificates import FOLD

_ID = "(?:finding|cause|erratum|remark)(?:-[a-z0-9-]*)?"
_ANCHOR = re.compile(f'<span id="({_ID})">')
_LINK = re.compile(f'<a href="#({_ID})"')
_COLUMNS = ("where", "statement", "stated", "computed", "verdict")


def _place_anchors(document: nodes.document) -> dict[str, nodes.Element]:
    """Move each anchor to its row, item or heading, so that a link shows and lights all of it.

    Of something that a page shows twice, the first is the target.
    """
    targets: dict[str, nodes.Element] = {}
    for raw in document.findall(nodes.raw):
        if anchor := _ANCHOR.fullmatch(raw.astext()):
            raw[:] = [nodes.Text("<span>")]
            holder = raw.parent
            while isinstance(holder.parent, nodes.entry | nodes.row | nodes.list_item):
                holder = holder.parent
            if targets.setdefault(anchor[1], holder) is holder:
                holder["ids"].append(anchor[1])
    return targets


def _unlink_missing(document: nodes.document, targets: Collection[str]) -> None:
    """A notebook may show the tables without the erratum, or the reverse."""
    for raw in document.findall(nodes.raw):
        if (link := _LINK.match(text := raw.astext())) and link[1] not in targets:
            raw[:] = [nodes.Text("<a" + text[link.end() :])]


def _set_steps_apart(cell: nodes.entry) -> None:
    """Move the folds out of the cell's paragraph, since in HTML a paragraph cannot hold them."""
    for paragraph in cell.findall(nodes.paragraph):
        for start, child in enumerate(paragraph.children):
            if isinstance(child, nodes.raw) and child.astext() == FOLD:
                cell += paragraph[start:]
                del paragraph[start:]
                return


def _lay_out(table: nodes.table) -> None:
    """Name the cells, and let a statement without numbers take the room of the empty ones."""
    table["classes"].append("verdicts")
    head, *body = ([*row.findall(nodes.entry)] for row in table.findall(nodes.row))
    for cells in (head, *body):
        for cell, name in zip(cells, _COLUMNS, strict=True):
            cell["classes"].append(f"column-{name}")
        _set_steps_apart(cells[1])
    # How many of the two columns of numbers each row leaves empty, from the left.
    spans = [len([*takewhile(lambda x: not x.astext(), cells[2:4])]) for cells in body]
    for cells, span in zip((head, *body), (min(spans), *spans), strict=True):
        if span:
            cells[1]["morecols"] = span
        for cell in cells[2 : 2 + span]:
            cell.parent.remove(cell)


class Anchors(SphinxTransform):
    """Tell MyST of these targets; by itself it knows only the headings."""

    default_priority = 200

    def apply(self, **kwargs: Any) -> None:
        targets = _place_anchors(self.document)
        _unlink_missing(self.document, targets)
        for table in self.document.findall(nodes.table):
            if any('class="verdict ' in raw.astext() for raw in table.findall(nodes.raw)):
                if len(list(table.findall(nodes.colspec))) == len(_COLUMNS):
                    _lay_out(table)
                else:
                    table["classes"].append("conclusions")
        slugs = self.env.metadata[self.env.docname].setdefault("myst_slugs", {})
        for node in self.document.findall(nodes.Element):
            if "reference-entry" in node["classes"]:
                targets |= dict.fromkeys(node["ids"], node)
        slugs.update({name: (node.line, name, name) for name, node in targets.items()})
        vars(self.document)["myst_slugs"] = slugs


def setup(app: Sphinx) -> None:
    app.add_transform(Anchors)
