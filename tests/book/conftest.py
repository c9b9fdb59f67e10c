"""The built book, served on this machine, and a browser that visits it."""

import os
import re
import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from book.contents import ROOT, SITE
from tests.browser import FIREFOX


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs a book to be built is slow by nature."""
    for item in items:
        if {"site", "build"} & {*getattr(item, "fixturenames", ())}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def site():
    """The folder of the built book."""
    folder = Path(os.environ.get("EPIMODELS_BOOK", SITE)).resolve()
    if not (folder / "index.html").exists():
        stop = pytest.fail if os.environ.get("EPIMODELS_REQUIRE_BROWSER") else pytest.skip
        stop("The book is not built. Run `make book`.")
    return folder


@pytest.fixture(scope="session")
def parsed(site):
    """``parsed("chapters/zika")`` is that page's HTML as it was built."""
    return cache(
        lambda page: BeautifulSoup((site / f"{page}.html").read_text("utf-8"), "html.parser")
    )


@pytest.fixture
def build():
    """``build(folder)`` builds ``chapters/own`` with this book's settings and returns its page."""

    def run(folder):
        shutil.copy(ROOT / "_config.yml", folder)
        shutil.copytree(ROOT / "book", folder / "book")
        contents = "format: jb-book\nroot: index\nchapters: [file: chapters/own]"
        (folder / "_toc.yml").write_text(contents)
        (folder / "index.md").write_text("# Front\n\n```{scoreboard}\n```\n\n{tracker}`Reply`\n")
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        done = subprocess.run([*command, "build", ".", "-W"], cwd=folder, capture_output=True)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        page = folder / "_build" / "html" / "chapters" / "own.html"
        return BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")

    return run


@pytest.fixture
def nbval():
    """``nbval(path)`` checks a notebook in one process, so pytest-xdist cannot part its cells."""

    def run(notebook):
        command = [sys.executable, "-m", "pytest", "-q", "--nbval", "--nbval-current-env"]
        text = {"encoding": "utf-8", "errors": "replace"}
        return subprocess.run(
            [*command, notebook.name], cwd=notebook.parent, capture_output=True, **text
        )

    return run


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *words):
        pass


@pytest.fixture(scope="session")
def book_url(site):
    """The address of the book, without a closing slash. As on GitHub Pages, it is in a folder."""
    handler = partial(QuietHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{site.name}"
        server.shutdown()


@pytest.fixture
def visit(browser, book_url):
    """``visit("chapters/zika")`` is a tab with that page loaded and its formulas set.

    The test fails on an error in the console, a missing file or a request to another site, which
    is never sent.
    """
    contexts, faults = [], []

    def refuse(route):
        faults.append(f"request to {route.request.url}")
        route.abort()

    def open_page(page, width=1280, scheme="light", base=book_url, **options):
        size = {"width": width, "height": 800}
        context = browser.new_context(viewport=size, color_scheme=scheme, **options)
        contexts.append(context)
        context.set_default_timeout(90_000)
        if FIREFOX:  # It is not told the system's colours, so use the page's own switch.
            context.add_init_script(f"if (location.host) localStorage.mode = '{scheme}'")
        context.route(re.compile(f"^(?!{re.escape(base)}/|file:|data:|blob:)"), refuse)
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(str(error)))
        tab.on(
            "console",
            lambda note: note.type == "error" and faults.append(str(note.location) + note.text),
        )
        tab.goto(f"{base}/{page}.html")
        tab.wait_for_selector("html[data-ready]", state="attached")
        return tab

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
