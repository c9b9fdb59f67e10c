"""Offer each notebook, its model files, their SBML and their certificates for download."""

import json
import os
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

import epimodels as em
from epimodels.display.proofs import OPENING
from epimodels.display.verdicts import CERTIFICATES
from epimodels.formats.certificates import Certificate, write_certificates

from . import install, repository
from .contents import PDF, executed, model_file, notes

LOGGER = logging.getLogger(__name__)
_TALLY = re.compile(r"<p>Statements checked: [^<]*</p>")


def _model_files(notebook: Path) -> list[Path]:
    """The files of ``epimodels.models`` in the notebook's metadata."""
    metadata = json.loads(notebook.read_text(encoding="utf-8"))["metadata"]
    return [model_file(x, notebook.parent) for x in metadata.get("epimodels", {}).get("models", [])]


def _write(notebook: Path, folder: Path, package: install.Package) -> list[str]:
    """Fill the folder with what the page offers; returns the names of the models."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    install.copy_with_note(notebook, folder, package)
    names = []
    for path in _model_files(notebook):
        try:
            em.save(em.load(path), folder / f"{path.stem}.xml")
        except em.ModelError as error:
            LOGGER.warning("cannot offer a model: %s", error, location=f"{notebook}:")
        else:
            # The file itself, because saving the model again would lose its comments.
            shutil.copy(path, folder / f"{path.stem}.toml")
            names.append(path.stem)
    return names


def _pack(note: dict[str, str], folder: Path, name: str) -> None:
    certificates = [Certificate(*x) for x in json.loads(note["files"])]
    write_certificates(target := folder / f"{name}-certificates", certificates)
    shutil.make_archive(str(target), "zip", folder, target.name)


def _write_certificates(run: Path, folder: Path, models: list[str]) -> str | None:
    """Pack the certificates of the page's verdicts; returns the name of their model's file.

    They come from the notebook as this build ran it, so they are the ones whose steps it shows.
    Without the model file they could not be verified, and are not offered.
    """
    for note in notes(run, CERTIFICATES) if models else ():
        for name in models if json.loads(note["files"]) and "text" not in note else ():
            if em.load(folder / f"{name}.toml").name == note["model"]:
                _pack(note, folder, name)
                return name
    return None


def _write_theorems(run: Path, folder: Path) -> list[str]:
    """Pack the page's own theorems with their model files; returns the name for each theorem."""
    names = []
    for number, note in enumerate(x for x in notes(run, CERTIFICATES) if "text" in x):
        name = f"{run.stem}-theorem" + (f"-{number + 1}" if number else "")
        (folder / f"{name}.toml").write_text(note["text"], encoding="utf-8")
        _pack(note, folder, name)
        names += [name] * len(json.loads(note["files"]))
    return names


def _offer(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    context["repository"] = app.config.book_repository
    # Only whoever builds the book knows whether `make pdf` is going to follow.
    context["pdf"] = PDF if os.environ.get("EPIMODELS_LINK_PDF") else None
    source = Path(app.env.doc2path(page))
    if tree is None or source.suffix != ".ipynb":
        return
    folder = f"downloads/{page}"
    run = executed(app.env) / f"{page}.ipynb"
    models = _write(source, Path(app.outdir, folder), install.Package.of(app.config))
    offers = install.offers(app, context) | {
        "folder": context["pathto"](folder, True),
        "notebook": source.name,
        "path": f"{page}.ipynb",
        "models": models,
        "certified": _write_certificates(run, Path(app.outdir, folder), models),
        "repository": app.config.book_repository,
    }
    panel, link = (
        app.builder.templates.render(name, offers)
        for name in ("downloads.html", "certificates.html")
    )
    body = context["body"].replace("</h1>", f"</h1>\n{panel}", 1)
    if OPENING in body:
        first, *folds = body.split(OPENING)
        names = _write_theorems(run, Path(app.outdir, folder))
        links = (
            app.builder.templates.render("certificates.html", offers | {"theorem": x})
            for x in names
        )
        body = first + "".join(OPENING + next(links, "") + x for x in folds)
    context["body"] = _TALLY.sub(lambda found: found[0] + link, body, 1)


def setup(app: Sphinx) -> None:
    app.add_config_value("book_repository", repository.find(Path(app.srcdir)), "html")
    app.connect("html-page-context", _offer)
