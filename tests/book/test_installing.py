"""From a page to a running notebook: the package on offer, and what says how to install it."""

import json
import re
import sys
import tomllib
import zipfile
from pathlib import Path

import nbformat
import pytest
from packaging.requirements import Requirement

import epimodels as em
from book import install, wheel
from book.contents import ROOT, notebooks, pages
from tests.browser import FAULTS, SCREENS

WHEEL = f"epimodels_book-{em.__version__}-py3-none-any.whl"


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def package_in(files):
    return {name: data for name, data in files.items() if ".dist-info/" not in name}


def files_under(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_on_the_site_is_this_checkouts_package(site):
    assert [path.name for path in site.rglob("*.whl")] == [WHEEL]
    files = contents(site / "downloads" / WHEEL)
    names = {f"epimodels/{name}" for name in files_under(ROOT / "epimodels")}
    names = {name for name in names if not re.search(r"/(\.|__pycache__/)", name)}
    assert package_in(files).keys() == names
    assert [name for name in names if files[name] != (ROOT / name).read_bytes()] == []
    assert [name for name, data in files.items() if bytes(ROOT / "epimodels") in data] == []


@pytest.fixture
def checkout(tmp_path):
    """Our own pyproject.toml, around a package of one file."""
    root = tmp_path / "checkout"
    (root / "epimodels").mkdir(parents=True)
    (root / "epimodels" / "__init__.py").write_text('__version__ = "7.0"')
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        (root / name).write_bytes((ROOT / name).read_bytes())
    return root


def test_making_the_wheel_takes_nothing_stale_and_leaves_nothing(checkout, tmp_path):
    for name in ("build/lib/epimodels/removed.py", "epimodels/.ipynb_checkpoints/old.py"):
        (checkout / name).parent.mkdir(parents=True)
        (checkout / name).touch()
    before = files_under(checkout)
    files = contents(wheel.build(checkout, tmp_path / "site"))
    assert list(package_in(files)) == ["epimodels/__init__.py"]
    assert files_under(checkout) == before


def test_a_wheel_that_cannot_be_made_stops_the_build_with_the_reason(checkout, tmp_path):
    (checkout / "epimodels" / "__init__.py").write_text("")
    with pytest.raises(RuntimeError, match="__version__"):
        wheel.build(checkout, tmp_path / "site")


@pytest.mark.parametrize("page", pages())
def test_no_page_leaves_an_address_to_be_filled_in(site, page):
    text = (site / f"{page}.html").read_text(encoding="utf-8")
    assert "ADDRESS" not in text and install.MARK not in text


@pytest.mark.parametrize("page", ["docs/python", *notebooks()])
def test_the_page_offers_the_package_and_says_how_to_install_it(site, parsed, page):
    part = parsed(page).select_one("#installing" if page == "docs/python" else ".take-home")
    assert "epimodels on PyPI is another project" in part.get_text()
    [link] = part.select("a[download][href$='.whl']")
    assert ((site / page).parent / link["href"]).samefile(site / "downloads" / WHEEL)
    assert f'"./{WHEEL}[fast,sbml]"' in part.get_text()
    # Outside quotes, zsh would take the brackets for a pattern.
    wanted = re.findall(r'python -m pip install jupyterlab ("[^"]+")\n', part.ol.get_text())
    assert len(wanted) == 2 and wanted[0] == wanted[1]
    if page != "docs/python":
        path = (site / page).parent / part.select_one("a[download]")["href"]
        note = nbformat.read(path, as_version=4).cells[0].source
        assert f"\n%pip install {wanted[0]}\n" in note
        assert "`epimodels` on PyPI is another project" in note


def test_a_notebook_from_before_cells_had_ids_stays_valid(tmp_path):
    cell = {"cell_type": "markdown", "metadata": {}, "source": "# Own"}
    old = {"nbformat": 4, "nbformat_minor": 4, "metadata": {}, "cells": [cell]}
    (tmp_path / "own.ipynb").write_text(json.dumps(old))
    (tmp_path / "site").mkdir()
    install.copy_with_note(tmp_path / "own.ipynb", tmp_path / "site", install.Package(WHEEL))
    copy = json.loads((tmp_path / "site" / "own.ipynb").read_text(encoding="utf-8"))
    nbformat.validate(copy)
    assert len(copy["cells"]) == 2


@pytest.mark.parametrize("page", notebooks())
def test_a_notebook_imports_only_what_the_instructions_install(page):
    """nbval runs it among the test tools, such as pandas, which a reader does not have."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    installed = {Requirement(line).name for line in project["dependencies"]}
    installed |= {"epimodels", "IPython", "mpmath", *sys.stdlib_module_names}
    cells = nbformat.read(ROOT / f"{page}.ipynb", as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    imported = set(re.findall(r"(?m)^ *(?:import|from(?= \S+ import )) (\w+)", code))
    assert "epimodels" in imported
    assert imported <= installed
    assert ".to_pandas(" not in code


def download(tab, link):
    with tab.expect_download() as started:
        link.tap()
    return started.value.suggested_filename, Path(started.value.path()).read_bytes()


def assert_whole(tab, part):
    """No command has to be scrolled to be read, either."""
    assert tab.evaluate(FAULTS) == []
    assert part.locator("pre").evaluate_all("all => all.every(x => x.scrollWidth <= x.clientWidth)")


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_a_finger_opens_each_sheet_and_downloads_the_files(visit, site, width, scheme):
    page = "chapters/avian-influenza"  # it has the most models, with the longest names
    tab = visit(page, width, scheme, has_touch=True)
    row = tab.locator(".take-home")
    tops = row.locator(".pill").evaluate_all("all => all.map(x => x.getBoundingClientRect().top)")
    assert len({round(top / 10) for top in tops}) <= 2

    name = "avian-influenza.ipynb"
    notebook = (site / "downloads" / page / name).read_bytes()
    assert download(tab, row.get_by_text("Download the notebook")) == (name, notebook)

    row.get_by_text("How to run it").tap()
    package = (site / "downloads" / WHEEL).read_bytes()
    assert download(tab, row.get_by_role("link", name=WHEEL)) == (WHEEL, package)
    assert_whole(tab, row)

    row.get_by_text("Download the models").tap()
    model = (ROOT / "epimodels" / "papers" / "h5n1.toml").read_bytes()
    assert download(tab, row.get_by_role("link", name="h5n1.toml")) == ("h5n1.toml", model)
    assert_whole(tab, row)


@pytest.mark.chromium
def test_the_manual_gives_the_package_from_a_folder_without_a_network(visit, site):
    tab = visit("docs/python", 360, base=site.as_uri(), offline=True, has_touch=True)
    section = tab.locator("#installing")
    assert download(tab, section.get_by_role("link", name=WHEEL))[0] == WHEEL
    assert_whole(tab, section.locator("ol"))
