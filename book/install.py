"""Offer the package for download, and say how to get from a page to a running notebook."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from . import wheel
from .repository import Repository

FOLDER = "downloads"
# A comment, so that a page which asks for the steps also reads well as a plain file.
MARK = "<!-- The site has here the steps from a download to a running notebook. -->"
_EXTRAS = "[fast,sbml]"


@dataclass(frozen=True)
class Package:
    """Where a reader gets the package. A book that does not hold its source has neither place."""

    wheel: str = ""
    repository: Repository | None = None

    @classmethod
    def of(cls, config: Config) -> "Package":
        return cls(config.book_wheel, config.book_repository) if config.book_wheel else cls()

    @property
    def from_folder(self) -> str:
        """What pip needs to install the downloaded wheel, or else the clone that it runs in."""
        return f"./{self.wheel}{_EXTRAS}" if self.wheel else f".{_EXTRAS}"

    @property
    def requirement(self) -> str:
        if not self.repository:
            return self.from_folder
        return f"epimodels-book{_EXTRAS} @ git+{self.repository.url}@{self.repository.branch}"


def offers(app: Sphinx, context: dict[str, Any]) -> dict[str, Any]:
    """What the template ``install.html`` needs on a page."""
    link = context["pathto"](f"{FOLDER}/{app.config.book_wheel}", True)
    return {"package": Package.of(app.config), "link": link}


def _note(package: Package) -> str:
    if package.repository:
        first = f"make sure that you have Git, which fetches it from <{package.repository.url}>"
    elif package.wheel:
        first = (
            f"download `{package.wheel}` into this notebook's folder (it is under *How to run it*, "
            "on the notebook's page of the book)"
        )
    else:
        first = "put this notebook at the top of a clone of the package's repository"
    return (
        "**This notebook needs the book's package,** and Python 3.11 or later. If you have not "
        f"installed the package, {first}. Then run this line in a new cell, and restart the kernel:"
        f'\n\n```\n%pip install "{package.requirement}"\n```\n\n'
        "`epimodels` on PyPI is another project, so do not install that. Sliders appear once their "
        "cells have run. Links to the book's other pages work on its site, but not in this copy."
    )


def copy_with_note(source: Path, folder: Path, package: Package) -> None:
    """Copy a notebook, with a first cell that says how to install what it imports."""
    notebook = nbformat.read(source, as_version=4)
    cell = nbformat.v4.new_markdown_cell(_note(package), id="how-to-install")
    if notebook.nbformat_minor < 5:  # the format had no ids before that
        del cell["id"]
    notebook.cells.insert(0, cell)
    nbformat.write(notebook, folder / source.name)


def _make_wheel(app: Sphinx, config: Config) -> None:
    """This comes first, so that Sphinx writes the pages again if the wheel's name has changed."""
    root, folder = Path(app.srcdir), Path(app.outdir, FOLDER)
    for earlier in folder.glob("*.whl"):
        earlier.unlink()
    config.book_wheel = wheel.build(root, folder).name if wheel.has_sources(root) else ""


def _fill(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    if MARK in context.get("body", ""):
        steps = app.builder.templates.render("install.html", offers(app, context))
        context["body"] = context["body"].replace(MARK, steps)


def setup(app: Sphinx) -> None:
    app.add_config_value("book_wheel", "", "html")
    app.connect("config-inited", _make_wheel)
    app.connect("html-page-context", _fill)
    app.add_css_file("install.css", priority=900)
