"""A finding can be followed to its erratum and back, and its names are set as symbols."""

import copy
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from book.contents import audits, pages
from tests.browser import SCREENS

GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi"
    "|psi|omega"
)
PROGRAM_NAME = re.compile(
    rf"\w*_\w+|(?<![\w-])[^\W\d][0-9]+P?\b|\b(?i:{GREEK})[0-9]*\b|\b[a-z]{{4,}}\(\w*\)|\w[*^]\w|[<>=]="
)
NAME_IN_TEX = re.compile(r"\w*\\_\w+|operatorname\{(?!pulse|tr|Re|diag)\w+")
IN_VIEW = """() => {
  const target = document.querySelector(":target"), { top } = target.getBoundingClientRect();
  const header = document.querySelector(".bd-header-article").getBoundingClientRect().bottom;
  const colour = (element) => getComputedStyle(element).backgroundColor;
  const lit = document.body.appendChild(document.createElement("div"));
  lit.style.background = "var(--lit)";
  const isLit = colour(target) === colour(lit);
  lit.remove();
  return isLit && target.checkVisibility() && top >= header - 1 && top < innerHeight / 2;
}"""


@pytest.mark.parametrize("page", [x for x in pages() if x == "index" or x.startswith("chapters/")])
def test_a_reader_meets_no_program_name(parsed, page):
    """In folds, printed output and descriptions of figures too, but not in code to type or run."""
    article = copy.copy(parsed(page).select_one("article"))
    formulas = " ".join(x.extract().get_text() for x in article.select(".math"))
    for code in article.select(
        "script, style, .take-home, .cell_input, code, .highlight-toml, .epimodels-diagram"
    ):
        if not code.find_parent(class_=("verdicts", "steps")) or code.find_parent(
            "p", "certificates"
        ):
            code.extract()
    texts = [*article.stripped_strings, *(x["alt"] for x in article.select("img[alt]"))]
    assert PROGRAM_NAME.findall(" ".join(texts)) + NAME_IN_TEX.findall(formulas) == []


@pytest.mark.parametrize("page", audits())
def test_each_mismatch_and_its_erratum_lead_to_each_other(parsed, page):
    shown, table = parsed(page), audits()[page]
    for row in (x for x in table.findings if x["cause"]):
        link = shown.find(id=row["anchor"]).select_one("a[href^='#erratum']")
        item = shown.select_one(f"ol > li{link['href']}")
        number = 1 + len(item.find_previous_siblings("li"))
        assert link.get_text() == f"Cause {number}: {item.strong.get_text()}"
        heading, *back = (x["href"] for x in item.select("a"))
        assert f"#{row['anchor']}" in back
        assert shown.select_one(f"{heading} .verdict-group a")["href"] == link["href"]


def follow(tab, link):
    address = link.get_attribute("href").partition("#")[2]
    link.tap()
    tab.wait_for_function("id => document.querySelector(':target')?.id === id", arg=address)
    tab.wait_for_function(IN_VIEW, timeout=10_000)
    return tab.locator(f"#{address}")


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_a_tap_leads_from_a_row_to_its_erratum_and_back(visit, width, scheme):
    tab = visit("chapters/feline-immunodeficiency", width, scheme, has_touch=True)
    row = tab.locator(".verdicts tbody tr").first
    item = follow(tab, row.locator("a[href^='#erratum']"))
    assert "What would make it hold" in item.inner_text()
    assert follow(tab, item.locator(".verdict-mark")).get_attribute("id") == row.get_attribute("id")
    tab.go_back()
    tab.wait_for_function("document.querySelector(':target')?.localName === 'li'")
    assert "Cause 1" in follow(tab, item.get_by_text("1 row")).inner_text()
    # The second item has only a remark, which is in a fold.
    remark = follow(tab, tab.get_by_role("link", name="a remark"))
    assert "PGL" in follow(tab, remark.locator("a")).inner_text()


def test_a_lesson_leads_to_its_erratum_and_on_to_a_folded_row(visit):
    tab = visit("chapters/lessons", 390, has_touch=True)
    tab.locator("article table a").first.tap()
    tab.wait_for_url("**/zika.html#erratum-*")
    tab.wait_for_selector("html[data-ready]", state="attached")
    tab.wait_for_function(IN_VIEW, timeout=10_000)
    row = follow(tab, tab.locator(":target .verdict-mark").last)
    tab.wait_for_function(IN_VIEW, timeout=10_000)
    assert "Cause 1: Table 1 does not list" in row.inner_text()


def test_the_book_unlinks_what_a_notebook_does_not_show(build, tmp_path):
    source = """import epimodels as em
def paper(name):
    claims = [{"id": "a", "quantity": "R0 < 1", "cause": "x"}]
    return em.Findings.of(em.Model(
        {"S": 0.99, "I": 0.01}, {"b": 2}, {"S": "I - b*S*I", "I": "b*S*I - I"}, ["I"],
        name=name, claims=claims, causes={"x": {"title": "A slip"}},
    ), "Its R0 is *above* $1$.")
display(paper("P"), paper("Q").erratum(), paper("Q").erratum())"""
    (tmp_path / "chapters").mkdir()
    cells = [new_markdown_cell("# Own"), new_code_cell(source)]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=kernel), tmp_path / "chapters" / "own.ipynb")
    output = build(tmp_path).select_one(".cell_output")
    assert "Cause 1: A slip" in output.tbody.get_text() and not output.select("a[href]")
    assert [x["id"] for x in output.select("[id]")] == ["cause-p-x", "finding-p-a", "erratum-q-x"]
    front = (tmp_path / "_build" / "html" / "index.html").read_text(encoding="utf-8")
    assert "Its R₀ is <em>above</em> <span" in front
