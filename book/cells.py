"""Set runs of notebook cells in boxes and folds, by their tags.

The notebooks themselves hold no markup for this, so they read well in JupyterLab.
"""

import json
import re
from itertools import groupby
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

Cell = dict[str, Any]

_SOLUTION = (
    '<details class="solution"><summary><span class="collapsed">Show the solution</span> '
    '<span class="expanded">Hide the solution</span></summary>'
)
BOXES = {
    "summary": ('<div class="box box-summary">', "</div>"),
    "resumo": ('<div class="box box-resumo" lang="pt">', "</div>"),
    "exercise": ('<div class="box box-exercise">', "</div>"),
    "solution": (_SOLUTION, "</details>"),
}
_HEADING = re.compile(r"#### +(.+)")
_WHOLE_CELL = {
    "code_prompt_show": "Show the code and its output",
    "code_prompt_hide": "Hide the code and its output",
}


def _box(cell: Cell) -> str | None:
    return next((tag for tag in cell["metadata"].get("tags", []) if tag in BOXES), None)


def _markup(html: str, name: str) -> Cell:
    return {"cell_type": "markdown", "id": name, "metadata": {}, "source": html}


def boxed(cells: list[Cell]) -> list[Cell]:
    """The cells, with one before and one after each run that opens and closes its box."""
    result: list[Cell] = []
    for number, (tag, run) in enumerate(groupby(cells, _box)):
        if tag is None:
            result += run
        else:
            start, end = BOXES[tag]
            result += [_markup(start, f"box-{number}"), *run, _markup(end, f"end-{number}")]
    return result


def folded(cells: list[Cell]) -> list[Cell]:
    """The cells, with each run that has the tag ``fold`` in a fold that its heading names."""
    result: list[Cell] = []
    is_open = False
    for number, cell in enumerate(cells):
        is_inside = "fold" in cell["metadata"].get("tags", [])
        source = "".join(cell["source"])
        heading = _HEADING.match(source) if is_inside and cell["cell_type"] == "markdown" else None
        if is_open and (heading or not is_inside):
            result.append(_markup("</details>", f"folded-{number}"))
        if heading:
            start = f'<details class="fold"><summary>\n\n{heading[1]}\n\n</summary>\n\n'
            cell = cell | {"source": start + source[heading.end() :]}
        elif is_inside and not is_open:
            raise ValueError(f'cell {number + 1} begins a fold, so begin it with "#### Title".')
        result.append(cell)
        is_open = is_inside
    return [*result, _markup("</details>", "folded-last")] if is_open else result


def _read(app: Sphinx, docname: str, source: list[str]) -> None:
    if Path(app.env.doc2path(docname)).suffix == ".ipynb":
        notebook = json.loads(source[0])
        for cell in notebook["cells"]:
            if "hide-cell" in cell["metadata"].get("tags", []):
                cell["metadata"]["mystnb"] = _WHOLE_CELL | cell["metadata"].get("mystnb", {})
        source[0] = json.dumps(notebook | {"cells": boxed(folded(notebook["cells"]))})


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
