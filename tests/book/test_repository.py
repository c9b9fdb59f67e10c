"""The links that follow from the repository's address, in a small book built for the purpose."""

import json
import os
import shutil
import subprocess
from types import SimpleNamespace

import nbformat
import pytest
from nbformat.v4 import new_markdown_cell, new_notebook

import epimodels as em
from book import install, repository, wheel
from book.contents import ROOT


@pytest.fixture(autouse=True)
def _not_on_github(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("GITHUB_", "EPIMODELS_LINK"))]:
        monkeypatch.delenv(name)


def clone_of(address, folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)
    subprocess.run(["git", "remote", "add", "origin", address], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize(
    ("address", "url"),
    [
        ("https://github.com/owner/name", "https://github.com/owner/name"),
        ("https://github.com/owner/na.me.git/", "https://github.com/owner/na.me"),
        ("git@github.com:owner/name.git", "https://github.com/owner/name"),
        ("git@github.com:123/name.git", "https://github.com/123/name"),
        ("ssh://git@github.com:22/owner/name.git", "https://github.com/owner/name"),
        ("https://user:secret@github.com/owner/name.git", "https://github.com/owner/name"),
        ("git@gitlab.com:group/part/name.git", "https://gitlab.com/group/part/name"),
        ("https://github.com/owner/name?token=secret", None),
        ("https://git.example.org/owner/name.git", None),
        ("/home/someone/github.com/owner/name", None),
        ("file:///home/someone/name", None),
        ("../name", None),
    ],
)
def test_only_a_public_address_is_used_and_never_its_credentials(tmp_path, address, url):
    found = repository.find(clone_of(address, tmp_path))
    assert (found and found.url) == url


def test_a_copy_inside_another_clone_has_no_address(tmp_path):
    (clone_of("https://github.com/owner/other", tmp_path) / "copy").mkdir()
    assert repository.find(tmp_path / "copy") is None


def test_github_actions_names_the_repository(tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "owner/name")
    monkeypatch.setenv("GITHUB_REF_NAME", "trunk")
    assert repository.find(tmp_path) == repository.Repository("github.com", "owner/name", "trunk")


def test_colab_is_offered_for_github_only():
    elsewhere = repository.Repository("gitlab.com", "owner/name", "main")
    assert elsewhere.colab("x.ipynb") is None
    assert "/v2/git/https%3A%2F%2Fgitlab.com%2Fowner%2Fname/main?" in elsewhere.binder("x.ipynb")


def front_page(folder):
    return (folder / "_build" / "html" / "index.html").read_text(encoding="utf-8")


def outside(page):
    return {link["href"] for link in page.select("a[href^=http]")}


def offered(page):
    return {link["href"].rpartition("/")[2] for link in page.select("a[download]")}


def commands(element):
    return [line for block in element.select("pre") for line in block.get_text().splitlines()]


def first_cell(folder):
    path = folder / "_build" / "html" / "downloads" / "chapters" / "own" / "own.ipynb"
    notebook = json.loads(path.read_text(encoding="utf-8"))
    nbformat.validate(notebook)
    return "".join(notebook["cells"][0]["source"])


def write_chapter(folder, text="", **options):
    (folder / "chapters").mkdir()
    notebook = new_notebook(cells=[new_markdown_cell(f"# Own\n\n{text}")], **options)
    nbformat.write(notebook, folder / "chapters" / "own.ipynb")


def test_with_an_address_the_links_and_the_instructions_use_it(tmp_path, models, build):
    wheel.copy_sources(ROOT, tmp_path)
    # The manual's section becomes a part of the chapter, since this book has no other page.
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    section = manual[manual.index("## Installing") : manual.index("In a clone")]
    write_chapter(tmp_path, section, metadata={"epimodels": {"models": ["sir.toml"]}})
    shutil.copy(models / "cases" / "closed-sir.toml", tmp_path / "chapters" / "sir.toml")
    page = build(clone_of("https://user:secret@github.com/owner/name.git", tmp_path))
    assert outside(page) == {
        "https://github.com/owner/name",
        "https://mybinder.org/v2/gh/owner/name/main?labpath=chapters%2Fown.ipynb",
        "https://colab.research.google.com/github/owner/name/blob/main/chapters/own.ipynb",
    }
    assert 'href="https://github.com/owner/name/issues">Reply</a>' in front_page(tmp_path)

    wanted = '"epimodels-book[fast,sbml] @ git+https://github.com/owner/name@main"'
    colab, *at_home = commands(page.select_one(".take-home"))
    assert colab == f"%pip install {wanted}"
    assert at_home == commands(page.select_one("#installing"))
    assert [line for line in at_home if " pip " in line] == [
        f".venv/bin/python -m pip install jupyterlab {wanted}",
        rf".venv\Scripts\python -m pip install jupyterlab {wanted}",
    ]
    assert colab in first_cell(tmp_path).splitlines()

    package = f"epimodels_book-{em.__version__}-py3-none-any.whl"
    assert offered(page) == {"own.ipynb", package, "sir.toml", "sir.xml"}
    assert offered(page.select_one("#installing")) == {package}
    files = [path for path in (tmp_path / "_build" / "html").rglob("*") if path.is_file()]
    assert package in [path.name for path in files]
    assert [path for path in files if b"secret@" in path.read_bytes()] == []
    assert "secret" not in str(page) + first_cell(tmp_path)


def test_an_address_that_holds_no_package_is_not_given_to_pip():
    address = repository.Repository("github.com", "owner/name", "main")
    config = SimpleNamespace(book_wheel="", book_repository=address)
    assert install.Package.of(config).requirement == ".[fast,sbml]"


def test_a_readers_own_chapter_joins_a_book_that_has_no_address(tmp_path, models, cli, build):
    (tmp_path / "chapters").mkdir()
    model = models / "cases" / "closed-sir.toml"
    assert cli("chapter", model, tmp_path / "chapters" / "own.ipynb")[0] == 0
    page = build(tmp_path)
    assert em.load(model).name in page.article.h1.get_text()
    assert page.select(".verdict-reproduced")
    assert outside(page) == set() and "<p>Reply</p>" in front_page(tmp_path)
    assert "Binder" not in page.get_text() and "Colab" not in page.get_text()
    assert "this site does not offer the package" in page.select_one(".take-home").get_text()
    assert not [name for name in offered(page) if name.endswith(".whl")]
    assert "a clone of the package's repository" in first_cell(tmp_path)
