"""The search: an index of each built page's text, section by section, in place of Sphinx's.

Sphinx's index holds only stems. Its snippets have to be fetched, which a browser refuses in a
folder, and it never sees raw HTML. In ``static``, ``search-words.js`` says what matches,
``search-results.js`` lists the results and ``search-marks.js`` leads to the word on its page.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, Tag
from bs4.element import NavigableString
from sphinx.application import Sphinx
from sphinx.builders.html import StandaloneHTMLBuilder
from sphinx.search.en import SearchEnglish

from .contents import pages
from .plain_formulas import END, SUB, SUP, plain

# search-marks.js is given these three, so that it reads a page as the index does.
SECTIONS = "section[id], dl.py:has(> dt[id])"
BLOCKS = "p,li,dt,dd,tr,pre,div,summary,details,figcaption,caption,blockquote,h1,h2,h3,h4,h5,h6"
UNREAD = (
    "script, style, noscript, svg, button, [hidden], [aria-hidden=true], .headerlink,"
    " .section-number, .toctree-wrapper, .take-home, .epimodels-sliders, .score-marks, .steps,"
    " :is(.hide, .solution, .too-wide) > summary, .verdicts thead, .conclusions thead"
)
# The order of the results.
BOOK, MANUAL, PYTHON = range(3)
_BOLD = "\ue003"  # where bold type begins, in which the book sets a term that it defines
_BREAK = "\0"
_LINE_WITH_TEX = re.compile(r"(?m)^.*(\\[a-zA-Z]{2}|\\[(\[]|\S\$|\$\S|[_^]\{).*$")


def _text(element: Tag, in_row: bool = False) -> str:
    """An element's text, with a break around each block. A row of a table is one block."""
    if "math" in element.get_attribute_list("class"):
        text = plain(element.get_text())
    elif element.name in ("pre", "code"):
        text = _LINE_WITH_TEX.sub("…", element.get_text())
    else:
        text = "".join(
            _text(child, in_row or element.name == "tr") if isinstance(child, Tag) else str(child)
            for child in element.children
            if isinstance(child, Tag) or type(child) is NavigableString  # not a comment
        )
    if element.name in ("sub", "sup"):
        return (SUB if element.name == "sub" else SUP) + text + END
    if element.name == "strong":
        return _BOLD + text
    if element.name in ("td", "th"):
        return f"{text} · " if text.strip() else ""
    if element.name == "pre" and not in_row:
        return f"{_BREAK}\t{text}{_BREAK}"
    if element.name in BLOCKS.split(",") or element.name == "br":
        edge = " " if in_row or element.name == "br" else _BREAK
        return edge + text.removesuffix("\n").removesuffix(" · ") + edge
    return text


def _passages(element: Tag) -> list[str]:
    """The text of each block. That of a block of code begins with a tab."""
    return [
        "\t" * block.startswith("\t") + re.sub(r"[ \t\r\n]+", " ", block).strip()
        for block in _text(element).split(_BREAK)
        if block.strip()
    ]


def entries(page: str, html: str) -> Iterator[dict[str, Any]]:
    """A page's part of the index: one entry for its text, and one for its Python names."""
    [article] = BeautifulSoup(html, "html.parser").select("article.bd-article")
    for element in article.select(UNREAD):
        element.extract()
    heading = article.h1 or article
    title = " ".join(_passages(heading)) if article.h1 else page
    language = next((tag["lang"] for tag in (heading, *heading.parents) if tag.get("lang")), "")
    rank = MANUAL if page.startswith("docs/") and page != "docs/glossary" else BOOK
    found: dict[int, list[dict[str, Any]]] = {rank: [], PYTHON: []}
    # Each section is taken out of the one around it, so that it keeps only its own text.
    for section in [article, *(section.extract() for section in article.select(SECTIONS))]:
        if section.name == "dl":
            name = section.select("dt[id]")[0]["id"]
            found[PYTHON].append({"id": name, "title": name, "passages": _passages(section)})
            continue
        own = section.find(re.compile(r"^h\d$"), recursive=False)
        name = " ".join(_passages(own.extract())) if own else ""
        if (passages := _passages(section)) or name:
            found[rank].append({"id": section.get("id", ""), "title": name, "passages": passages})
    for rank, sections in found.items():
        if sections:
            yield {
                "page": page,
                "title": title,
                "lang": language,
                "rank": rank,
                "sections": sections,
            }


def _write_index(app: Sphinx, error: Exception | None) -> None:
    """Read every page as it was written, whether by this build or by an earlier one."""
    if error or not isinstance(app.builder, StandaloneHTMLBuilder):
        return
    index = [
        entry
        for page in dict.fromkeys([*pages(Path(app.srcdir)), *sorted(app.env.found_docs)])
        for entry in entries(page, Path(app.builder.get_outfilename(page)).read_text("utf-8"))
    ]
    # A page in a folder may load a script, but may not fetch JSON.
    text = json.dumps(index, ensure_ascii=False, separators=(",", ":"))
    Path(app.outdir, "searchindex.js").write_text(f"const SEARCH_INDEX = {text};\n", "utf-8")


def _replace_sphinx_search(app: Sphinx) -> None:
    """Of Sphinx's search only ``language_data.js`` is kept, for Porter's stemmer."""
    if isinstance(app.builder, StandaloneHTMLBuilder):
        app.builder.search = False
        app.config.html_context["search_language_stemming_code"] = SearchEnglish.js_stemmer_code
        app.config.html_context["search_language_stop_words"] = sorted(SearchEnglish.stopwords)


def _drop_scripts(app: Sphinx, page: str, name: str, context: dict[str, Any], _: Any) -> None:
    """No page needs Sphinx's marks, and the results need not wait for MathJax."""
    unused = "sphinx_highlight|mathjax" if page == "search" else "sphinx_highlight"
    scripts = context["script_files"]
    scripts[:] = [each for each in scripts if not re.search(unused, str(each.filename))]


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _replace_sphinx_search)
    app.connect("html-collect-pages", lambda app: [("search", {}, "search.html")])
    app.connect("html-page-context", _drop_scripts, priority=900)
    app.connect("build-finished", _write_index)
    app.add_css_file("search.css", priority=900)
    for script in ("language_data.js", "search-words.js"):
        app.add_js_file(script, loading_method="defer")
    reading = {"data-sections": SECTIONS, "data-blocks": BLOCKS, "data-unread": UNREAD}
    app.add_js_file("search-marks.js", 500, "defer", **reading)
