"""Print the built book as one PDF: ``python -m book.pdf``.

The pages that Sphinx wrote are joined into one document, so no notebook runs again.
"""

import io
import posixpath
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urljoin, urlsplit

from bs4 import BeautifulSoup, Tag
from jinja2 import Environment, FileSystemLoader
from playwright.sync_api import Browser, sync_playwright
from pypdf import PdfReader

from . import chromium
from .contents import PDF, ROOT, SITE, pages

WIDTH = 657  # of the text in CSS pixels: A4 less the margins in print.css
_NOT_PRINTED = (
    "script, .headerlink, .take-home, .toctree-wrapper, details.hide, .solution > summary, "
    "details.steps, .certificates"
)


def _anchor(page: str, fragment: str = "") -> str:
    """An id that is unique in the whole book."""
    return page.replace("/", "-") + (f"--{fragment}" if fragment else "")


def _article(site: Path, page: str, book: list[str]) -> Tag:
    """A page's text, with its solutions open and its links leading within the one document."""
    soup = BeautifulSoup((site / f"{page}.html").read_text(encoding="utf-8"), "html.parser")
    [article] = soup.select("article.bd-article")
    for element in article.select(_NOT_PRINTED):
        element.extract()
    for element in article.select("details"):
        element["open"] = ""
    for element in article.select("[id]:not(svg *)"):
        element["id"] = _anchor(page, str(element["id"]))
    article["id"] = _anchor(page)
    folder = posixpath.dirname(page)
    for image in article.select("img[src]"):
        if not urlsplit(source := str(image["src"])).scheme:
            image["src"] = urljoin((site / page).as_uri(), source)
    for link in article.select("a[href]"):
        if (address := urlsplit(str(link["href"]))).scheme:
            continue
        path = posixpath.normpath(posixpath.join(folder, unquote(address.path)))
        target = path.removesuffix(".html") if address.path else page
        if target in book:
            link["href"] = f"#{_anchor(target, unquote(address.fragment))}"
        else:  # a file of the site: the link would hold a path of this machine
            link.unwrap()
    return article


def _document(site: Path, book: list[str]) -> str:
    front = BeautifulSoup((site / f"{book[0]}.html").read_text(encoding="utf-8"), "html.parser")
    articles = [_article(site, page, book) for page in book]
    for key in ("href", "src"):
        for element in front.select(f"head [{key}]"):
            element[key] = urljoin(f"{site.as_uri()}/", str(element[key]))
    templates = Environment(loader=FileSystemLoader(ROOT / "book" / "templates"))
    return templates.get_template("print.html").render(
        site=site.as_uri(),
        title=front.select(".logo__title")[0].get_text(),
        styles=front.select("head link[rel=stylesheet]"),
        mathjax=[
            script for script in front.select("head script") if "mathjax" in str(script).lower()
        ],
        articles=articles,
    )


def _page_numbers(pdf: bytes) -> dict[str, int]:
    reader = PdfReader(io.BytesIO(pdf))
    return {
        name.lstrip("/"): 1 + (reader.get_destination_page_number(place) or 0)
        for name, place in reader.named_destinations.items()
    }


def print_book(browser: Browser, site: Path, book: list[str]) -> bytes:
    """Print twice: the first time finds the page numbers for the table of contents."""
    with TemporaryDirectory() as folder, browser.new_context() as context:
        document = Path(folder, "book.html")
        document.write_text(_document(site.resolve(), book), encoding="utf-8")
        tab = context.new_page()
        tab.set_viewport_size({"width": WIDTH, "height": 1000})
        tab.emulate_media(media="print")
        tab.goto(document.as_uri(), timeout=300_000)
        tab.evaluate("prepare()")
        draft = tab.pdf(prefer_css_page_size=True)
        tab.evaluate("numbers => paginate(numbers)", _page_numbers(draft))
        return tab.pdf(prefer_css_page_size=True, print_background=True, outline=True, tagged=True)


def main() -> None:
    if not (SITE / "index.html").exists():
        sys.exit("Build the book first: make book")
    if not (path := chromium.find()):
        sys.exit(f"A browser prints the PDF. {chromium.ADVICE}")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        (SITE / PDF).write_bytes(print_book(browser, SITE, pages()))
    print(f"The PDF is {SITE / PDF}")


if __name__ == "__main__":
    main()
