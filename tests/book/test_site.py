"""The built pages as files: links, pictures and downloads."""

import re
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from pybtex.database import parse_file

import epimodels as em
from book.contents import ROOT, audits, notebooks, pages


def test_every_page_and_notebook_is_in_the_table_of_contents():
    files = [*ROOT.glob("chapters/*.ipynb"), *ROOT.glob("docs/*.ipynb"), *ROOT.glob("docs/*.md")]
    assert {file.relative_to(ROOT).with_suffix("").as_posix() for file in files} <= set(pages())


@pytest.mark.parametrize("page", pages())
def test_every_link_within_the_book_leads_somewhere(site, parsed, page):
    broken = []
    for element in parsed(page).select("[href], [src]"):
        address = urlsplit(element.get("href") or element["src"])
        if address.scheme in ("http", "https", "mailto", "data"):
            continue
        here = site / f"{page}.html"
        target = (here.parent / unquote(address.path)).resolve() if address.path else here
        found = target.is_file() and target.is_relative_to(site)
        if found and address.fragment and target.suffix == ".html":
            other = parsed(target.relative_to(site).with_suffix("").as_posix())
            found = other.find(id=unquote(address.fragment))
        if not found:
            broken.append(address.geturl())
    assert broken == []


@pytest.mark.parametrize("page", pages())
def test_every_picture_is_described(parsed, page):
    for image in parsed(page).select("article img"):
        # Sphinx puts the name of the file where there is no description.
        assert len(image.get("alt", "").split()) >= 4, image["src"][:80]


@pytest.mark.parametrize("page", pages())
def test_no_page_holds_a_path_of_this_machine(site, page):
    assert f"{ROOT.as_posix()}/" not in (site / f"{page}.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", audits())
def test_a_chapter_has_its_resumo_its_captions_and_its_solutions(parsed, page):
    article = parsed(page).article
    assert "Resumo" in article.select_one(".box-resumo[lang=pt]").get_text()
    assert all(image.find_parent("figure").figcaption for image in article.select("img[src$=png]"))
    exercises = article.select(".box-exercise")
    assert exercises
    assert len(article.select(".box-exercise + details.solution")) == len(exercises)


def downloads(site, parsed, page):
    links = parsed(page).select(".take-home a[download]")
    return [(site / page).parent / unquote(link["href"]) for link in links]


@pytest.mark.parametrize("page", notebooks())
def test_the_notebook_on_offer_is_the_one_that_nbval_runs(site, parsed, page):
    """test_notebooks.py runs it alone in an empty folder. The copy has one more cell, of text."""
    offered = nbformat.read(downloads(site, parsed, page)[0], nbformat.NO_CONVERT)
    nbformat.validate(offered)
    assert offered.cells.pop(0).cell_type == "markdown"
    assert offered == nbformat.read(ROOT / f"{page}.ipynb", nbformat.NO_CONVERT)


@pytest.mark.parametrize("name", em.book_models())
def test_each_model_is_on_offer_as_a_model_file_and_as_sbml(site, parsed, name):
    files = {file.name: file for page in notebooks() for file in downloads(site, parsed, page)}
    model = em.load(name)
    for suffix in (".toml", ".xml"):
        downloaded = em.load(files[name + suffix])
        assert list(downloaded.compartments.values()) == pytest.approx(
            list(model.compartments.values())
        )


def test_every_reference_is_listed_and_cited(parsed):
    keys = set(parse_file(ROOT / "references.bib", encoding="utf-8").entries)
    assert {entry["id"] for entry in parsed("docs/references").select(".reference-entry")} == keys
    links = (link["href"] for page in pages() for link in parsed(page).select("article a[href]"))
    assert keys <= {link.partition("references.html#")[2] for link in links}


def test_the_colophon_and_the_citation_give_this_version(parsed):
    row = parsed("docs/colophon").find("td", string="epimodels-book").find_next("td")
    assert row.get_text() == em.__version__
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"(?m)^version: (.*)", citation)[1] == em.__version__
