"""A notebook that audits a model. It holds the model itself, so it runs in any folder."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from ..core.errors import ModelError, SolverError, located
from ..core.model import Model, check_model, check_start, spec_of
from ..core.solvers.simulate import solve
from ..derivations.derivation import Planned, derivation, plan
from ..formats.text import refuse_existing, write_text
from .markup import escape
from .sliders.choices import choose_outputs, choose_until, r0_or_none
from .sliders.widget import sliders
from .steps import Page

_POINTS = 501
_SETUP = """import warnings

import matplotlib.pyplot as plt
import numpy as np

import epimodels as em

plt.style.use("epimodels.book")
warnings.simplefilter("ignore", em.ModelWarning)  # they are shown with each result"""


def chapter(
    model: Model,
    path: str | os.PathLike[str],
    *,
    until: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write a notebook with the model, its derivation, a run with sliders, and the verdicts.

    The notebook holds the model itself, so it runs in any folder. It has no outputs until it is
    run. Once they are stored, ``pytest --nbval`` checks that they stay the same.

    Args:
        model: The model.
        path: The file to write, whose name ends in ``.ipynb``.
        until: The end of the run. By default it is chosen from the model.
        overwrite: Whether an existing file may be replaced.
    """
    check_model(model)
    check_start(model)
    target = Path(path)
    if target.suffix.lower() != ".ipynb":
        raise ModelError(f"{target}: a chapter is a notebook. End its name in .ipynb.")
    refuse_existing(target, overwrite)
    cells = [
        *_introduction(model),
        *_analysis(model),
        *_simulation(model, until),
        *_statements(model),
    ]
    for position, cell in enumerate(cells):
        cell.id = f"cell-{position}"
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    text = nbformat.writes(new_notebook(cells=cells, metadata=metadata))
    write_text(target, text + "\n", overwrite=overwrite)


def _folded(source: str) -> nbformat.NotebookNode:
    folding = {"tags": ["hide-input"], "jupyter": {"source_hidden": True}}
    return new_code_cell(source, metadata=folding)


def _introduction(model: Model) -> Iterator[nbformat.NotebookNode]:
    source = f" Its source is {escape(model.source)}" if model.source else ""
    yield new_markdown_cell(
        f"# {escape(model.name).strip() or 'A model'}\n\n"
        f"Everything on this page is computed from one model.{source}\n\n"
        "## The model"
    )
    arguments = "".join(
        f"    {key}={_literal(value, '    ')},\n" for key, value in model.to_dict().items()
    )
    # The comments let the cell pass Ruff as it is, however long an equation may be.
    yield _folded(
        f"# ruff: noqa: E501, RUF100\n{_SETUP}\n\nmodel = em.Model(\n{arguments})  # fmt: skip"
    )
    yield new_code_cell("model")
    yield new_code_cell(f"report = em.check(model)\n{_warnings('report')}")


def _warnings(result: str) -> str:
    return f'for notice in {result}.warnings:\n    print("Warning:", notice.message)'


def _analysis(model: Model) -> Iterator[nbformat.NotebookNode]:
    """A cell for each step of the derivation, after the sentence that says why it is taken."""
    steps = list(plan(derivation(model)))
    first = next(i for i, step in enumerate(steps) if step.method == "jacobian")
    yield new_markdown_cell(
        "## The threshold\n\nEach formula below is computed from the model's equations. A number "
        "that follows a formula is its value at the model's parameters."
    )
    yield new_code_cell("steps = em.derivation(model)")
    yield from _derived(model, steps[:first])
    if r0_or_none(model) is None:
        yield new_markdown_cell("This model has no $R_0$. The warning above says why.")
    else:
        yield new_markdown_cell(
            "That result rests on two choices, which are shown with it here: which terms are new "
            "infections, and the state at which it is taken."
        )
        yield new_code_cell("em.next_generation(model)")
    yield new_markdown_cell(
        "## The equilibria and their stability\n\nAn equilibrium is a state at which nothing "
        "changes. These are the ones that exist at the model's values."
    )
    yield new_code_cell("em.equilibria(model)")
    yield from _derived(model, steps[first:])


def _derived(model: Model, steps: list[Planned]) -> Iterator[nbformat.NotebookNode]:
    for method, arguments, why in steps:
        yield new_markdown_cell(Page(model).words(why))
        written = ", ".join(json.dumps(x, ensure_ascii=False) for x in arguments)
        yield new_code_cell(f"steps.{method}({written})")


def _literal(value: Any, indent: str) -> str:
    """Python for plain data, a line for each entry of a table. Text only passes through repr."""
    inner = indent + "    "
    if isinstance(value, dict):
        return "{\n" + "".join(f"{inner}{k!r}: {v!r},\n" for k, v in value.items()) + indent + "}"
    if isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + "".join(f"{inner}{item!r},\n" for item in value) + indent + "]"
    return repr(value)


def _simulation(model: Model, until: float | None) -> Iterator[nbformat.NotebookNode]:
    """The cells with a run, its figure, and sliders if the model allows them."""
    shown = list(choose_outputs(model, None))
    with located("until"):
        end = choose_until(model, until, shown)
        solve(model, np.linspace(0, end, _POINTS))  # a run that fails does so here, not later
    yield new_markdown_cell("## A simulation")
    figure = {
        "figure": {"caption": "A run from the model's initial values."},
        "image": {"alt": "A curve against time for each compartment named in the legend."},
    }
    yield new_code_cell(
        f"run = em.simulate(model, np.linspace(0, {end!r}, {_POINTS}), compiled=False)\n"
        + _warnings("run")
    )
    plot = f"run.plot({shown!r})  # fmt: skip\nplt.show()"
    yield new_code_cell(plot, metadata={"mystnb": figure})
    try:
        sliders(model, until=end)
    except (ModelError, SolverError) as error:
        yield new_markdown_cell(f"There are no sliders for this model: {escape(error)}")
        return
    yield new_markdown_cell("Move a slider, and the curves follow.")
    yield _folded(f"em.sliders(model, until={end!r})")


def _statements(model: Model) -> Iterator[nbformat.NotebookNode]:
    spec = spec_of(model)
    advice = "Each claim of the model gets a verdict."
    advice = advice if spec.claims else "The model has no claims yet."
    yield new_markdown_cell(
        f"## The paper's statements\n\n{advice} A statement that is checked in this notebook "
        "joins the table through `findings.add`."
    )
    yield new_code_cell("findings = em.Findings.of(report)\nfindings")
    if spec.conclusions:
        yield new_markdown_cell(
            "### What it amounts to\n\nEach of the paper's conclusions has the worst verdict of "
            "the statements that it rests on."
        )
        yield new_code_cell("findings.conclusions()")
    if spec.causes:
        yield new_markdown_cell(
            "### Erratum\n\nEach item is one cause of the mismatches, with what would mend it."
        )
        yield new_code_cell("findings.erratum()")
