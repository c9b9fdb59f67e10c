"""The part in Portuguese: the pages of ``pt/``, which are templates, and the links to them."""

import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

from epimodels.display.verdicts import MARKS

from .contents import audits, count, executed, standings
from .letters import Letter

LOGGER = logging.getLogger(__name__)
FOLDER, LANGUAGE = "pt/", "pt-BR"
TEMPLATES = Path(__file__).parent / "templates"
# The theme takes one language for the whole site, and has no Portuguese for most of these.
FURNITURE = {
    "On this page": "Nesta página",
    "previous": "anterior",
    "previous page": "página anterior",
    "next": "próxima",
    "next page": "próxima página",
    "Back to top": "Voltar ao topo",
    "Skip to main content": "Ir para o conteúdo",
    "Search": "Buscar",
    "Color mode": "Modo de cor",
    "Toggle primary sidebar": "Abrir ou fechar o menu",
    "Toggle secondary sidebar": "Abrir ou fechar o sumário da página",
}
_PILLS = re.compile(r'<div class="take-home"[^>]*>')


def _read_last(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    """These pages need the chapters to have run."""
    pages.sort(key=lambda page: page.startswith(FOLDER))


def _paper_page(app: Sphinx, letter: Letter) -> dict[str, Any]:
    contents = letter.contents()
    for fault in letter.translate.faults():
        LOGGER.warning("%s", fault)
    picture = Path(app.doctreedir, FOLDER, f"pt-{letter.name}.png")
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(contents["figure"]["png"])
    path = Path(os.path.relpath(picture, Path(app.srcdir, FOLDER))).as_posix()
    return contents | {"letter": letter, "picture": path}


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith(FOLDER):
        return
    root, name = Path(app.srcdir), page.removeprefix(FOLDER)
    outputs = executed(app.env)
    tables = audits(root, outputs)
    chapters = [x for x in tables if name in ("index", Path(x).name) and _page_for(app, x)]
    letters = [Letter(root, outputs / f"{x}.ipynb", tables[x]) for x in chapters]
    if name == "index":
        every = tables.values()
        context: dict[str, Any] = {
            "letters": letters,
            "totals": count(*every),
            "standings": standings(*every),
            "causes": sum(len(x.causes) for x in every),
        }
    else:
        [letter] = letters
        context = _paper_page(app, letter)
    loader = FileSystemLoader(TEMPLATES)
    templates = Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True)
    source[0] = templates.from_string(source[0], {"marks": MARKS}).render(context)
    needed = [root / "references.bib", *TEMPLATES.glob("portuguese*")]
    for chapter in chapters:
        needed += [root / f"{chapter}.ipynb", root / f"{_page_for(app, chapter)}.toml"]
    for path in needed:
        app.env.note_dependency(str(path))


def _page_for(app: Sphinx, chapter: str) -> str | None:
    """The Portuguese page that has a chapter's name, if the book has one."""
    page = FOLDER + chapter.removeprefix("chapters/")
    return page if chapter.startswith("chapters/") and page in app.env.found_docs else None


def _dress(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    if page.startswith(FOLDER):
        context["language"] = LANGUAGE
        context["gettext"] = context["translate"] = lambda text: FURNITURE.get(str(text), text)
        # The PDF takes only the article, so that names its language too.
        context["body"] = f'<div class="portuguese" lang="{LANGUAGE}">{context["body"]}</div>'
    elif target := _page_for(app, page):
        link = (
            f'<a class="pill in-portuguese" lang="{LANGUAGE}" hreflang="{LANGUAGE}" '
            f'href="{context["pathto"](target)}">Em português</a>'
        )
        context["body"] = _PILLS.sub(lambda found: found[0] + link, context["body"], 1)


def setup(app: Sphinx) -> None:
    app.connect("env-before-read-docs", _read_last)
    app.connect("source-read", _fill)
    # After the theme has set its translator, and the downloads have made their row of links.
    app.connect("html-page-context", _dress, priority=600)
    app.add_css_file("portuguese.css", priority=900)
    app.add_js_file("portuguese.js", loading_method="defer")
