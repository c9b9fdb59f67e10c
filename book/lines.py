"""Keep a formula on one line with the punctuation that touches it, and a number with its %.

A browser may break a line on either side of a formula, which leaves a full stop on its own.
"""

import re

from docutils import nodes
from sphinx.application import Sphinx

_OPENING = re.compile(r"[(\[“‘]+\Z")
_PERCENT = re.compile(r"(?<=\d) (?=%)")
_CLOSING = re.compile(r"\A[-)\].,;:?!”’]+")


def _take(parent: nodes.Element, index: int, pattern: re.Pattern[str]) -> str:
    """Remove what matches from the text at `index`, and return it."""
    if 0 <= index < len(parent) and isinstance(text := parent[index], nodes.Text):
        found = pattern.search(text)
        if found:
            parent[index] = nodes.Text(pattern.sub("", text))
            return found[0]
    return ""


def _bind(app: Sphinx, tree: nodes.document, page: str) -> None:
    for formula in list(tree.findall(nodes.math)):
        parent = formula.parent
        index = parent.index(formula)
        before, after = _take(parent, index - 1, _OPENING), _take(parent, index + 1, _CLOSING)
        if before or after:
            parts = [nodes.Text(before), formula, nodes.Text(after)]
            parent[index] = nodes.inline("", "", *parts, classes=["unbroken"])


def _bind_percentages(app: Sphinx, tree: nodes.document, page: str) -> None:
    for text in list(tree.findall(nodes.Text)):
        is_verbatim = isinstance(text.parent, nodes.literal | nodes.math | nodes.FixedTextElement)
        if not is_verbatim and _PERCENT.search(text):
            text.parent.replace(text, nodes.Text(_PERCENT.sub("\N{NO-BREAK SPACE}", text)))


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _bind)
    app.connect("doctree-resolved", _bind_percentages)
