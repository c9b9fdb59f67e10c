"""The shape of a chapter: short, with its reward first, and with a check that needs no package."""

import ast
import subprocess
import sys

import nbformat
import pytest
from pybtex.database import parse_file

from book.cells import folded
from book.contents import ROOT, audits

SCREEN = 900
PLAIN_LIBRARIES = {"numpy", "scipy", "sympy"}
EDGES = "(element) => [element.getBoundingClientRect().top, element.getBoundingClientRect().bottom]"


def notebook(page):
    return nbformat.read(ROOT / f"{page}.ipynb", as_version=4)


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = (
                [node.module] if isinstance(node, ast.ImportFrom) else (x.name for x in node.names)
            )
            yield from (name.partition(".")[0] for name in names)


@pytest.mark.parametrize("page", ["chapters/primer", *audits()])
def test_the_plain_cell_gives_its_numbers_alone_and_the_next_one_compares_them(page, tmp_path):
    cells = [cell for cell in notebook(page).cells if cell.cell_type == "code"]
    [index] = (i for i, cell in enumerate(cells) if "plain" in cell.metadata.get("tags", []))
    plain = cells[index]
    assert plain.metadata.tags == ["plain"] and len(plain.source.splitlines()) <= 32
    assert set(imported(plain.source)) <= PLAIN_LIBRARIES
    command = [sys.executable, "-I", "-X", "utf8", "-c", plain.source]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert (done.stdout, done.stderr) == (plain.outputs[0].text, "")
    assert any(isinstance(x, ast.Assert) for x in ast.walk(ast.parse(cells[index + 1].source)))


@pytest.mark.parametrize("page", audits())
def test_the_chapter_is_short_and_has_its_figure_within_two_screens(visit, page):
    tab = visit(page)
    tab.set_viewport_size({"width": 1280, "height": SCREEN})
    summary, figure, sliders, argument = (
        tab.locator(f".bd-article {selector}").nth(index).evaluate(EDGES)
        for selector, index in [
            (".box-summary", 0),
            ("figure", 0),
            (".epimodels-sliders", 0),
            ("h2", 2),
        ]
    )
    assert summary[1] <= figure[0] and figure[1] <= 2 * SCREEN
    assert sliders[1] <= argument[0]
    assert tab.evaluate("document.documentElement.scrollHeight") <= 22 * SCREEN
    *_, ending, exercises = tab.locator(".bd-article h2").all_inner_texts()
    assert "what is open" in ending and exercises.startswith("Exercises")


def test_a_link_to_a_row_in_a_fold_shows_the_row(visit, book_url):
    row = next(x for x in audits()["chapters/zika"].findings if x["verdict"] == "reproduced")
    tab = visit("chapters/zika")
    assert not tab.locator(f"#{row['anchor']}").is_visible()
    tab.goto(f"{book_url}/chapters/zika.html#{row['anchor']}")
    tab.wait_for_function(
        "() => Math.abs(document.querySelector(':target').getBoundingClientRect().top) < 400"
    )
    assert tab.locator(f"#{row['anchor']}").is_visible()


def test_a_formula_in_the_title_of_a_fold_stays_on_its_line(visit):
    tab = visit("chapters/selective-predation")
    plain, with_formula = (
        tab.locator(f".fold > summary:{x}").first.bounding_box()["height"]
        for x in ("not(:has(.math))", "has(.math)")
    )
    assert with_formula < 1.5 * plain


def cell(source, *tags):
    return {"cell_type": "markdown", "metadata": {"tags": list(tags)}, "source": source}


def test_a_fold_runs_from_its_title_to_the_next_or_to_the_end_of_its_tag():
    cells = [cell("#### A\n\na", "fold"), cell("b", "fold"), cell("#### C", "fold"), cell("d")]
    shown = "".join(x["source"] for x in folded([*cells, cell("#### E", "fold")]))
    start = '<details class="fold"><summary>'
    assert shown.replace("\n", "") == (
        f"{start}A</summary>ab</details>{start}C</summary></details>d{start}E</summary></details>"
    )
    with pytest.raises(ValueError, match="cell 2 begins a fold"):
        folded([cell("#### Not folded"), cell("no title", "fold")])


def test_the_front_page_names_each_papers_authors_and_kind(parsed):
    entries = parse_file(ROOT / "references.bib", encoding="utf-8").entries
    for page, shown in zip(audits(), parsed("index").select(".score-source"), strict=True):
        entry = entries[notebook(page).metadata.epimodels.paper]
        names = [x.last_names[-1].strip("{}") for x in entry.persons["author"]]
        facts = [*names, entry.fields["type"], entry.fields.get("year", "undated")]
        assert [x for x in facts if x not in shown.get_text()] == []


def test_the_last_chapter_lists_every_cause_once(parsed):
    """Each entry of its table links to the erratum of a cause that has a mismatch."""
    errata = {
        page.removeprefix("chapters/") + ".html" + link["href"]
        for page in audits()
        for link in parsed(page).select(".verdict-group a")
    }
    links = parsed("chapters/lessons").select("article table a")
    assert sorted(link["href"] for link in links) == sorted(errata)
    assert len(links) == sum(len(table.causes) for table in audits().values())
