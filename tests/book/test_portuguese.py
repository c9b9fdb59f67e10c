"""The part in Portuguese says what the English says, and can be found, read and printed."""

import io
import re
import shutil
import tomllib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.text import Text
from pypdf import PdfReader

from book import letters
from book.contents import ROOT, audits
from book.relabel import redraw
from epimodels.formats.files import PAPERS
from tests.browser import SCREENS

MODELS = {
    "feline-immunodeficiency": "fiv",
    "avian-influenza": "h5n1",
    "equine-anaemia": "eia-needles",
    "selective-predation": "predation",
    "zika": "zika",
}
NAMES = [Path(page).name for page in audits()]
FIV = "feline-immunodeficiency"


def faults(root, name, table=None):
    notebook = root / "chapters" / f"{name}.ipynb"
    letter = letters.Letter(root, notebook, table or audits()[f"chapters/{name}"])
    letter.contents()
    return letter.translate.faults()


def model_file(name):
    return tomllib.loads((PAPERS / f"{MODELS[name]}.toml").read_text(encoding="utf-8"))


def verdict_of(element):
    return next(x for x in element["class"] if x.startswith("verdict-")).removeprefix("verdict-")


@pytest.mark.parametrize("name", NAMES)
def test_every_text_has_its_portuguese_and_its_english_has_not_changed(name):
    assert faults(ROOT, name) == []


@pytest.fixture
def edited(tmp_path):
    """``edited(file, old, new)`` is a copy of the FIV chapter's files, with that one change."""
    for folder in ("chapters", "pt"):
        (tmp_path / folder).mkdir()
    for file in ("references.bib", f"chapters/{FIV}.ipynb", f"pt/{FIV}.toml"):
        shutil.copy(ROOT / file, tmp_path / file)
    shutil.copy(PAPERS / "fiv.toml", tmp_path / "chapters")

    def edit(file, old, new):
        text = (tmp_path / file).read_text(encoding="utf-8")
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new, 1), encoding="utf-8")
        return tmp_path

    text = (tmp_path / CHAPTER).read_text(encoding="utf-8")
    own = re.sub(r'("models": \[\s*)"fiv"', r'\1"fiv.toml"', text)
    (tmp_path / CHAPTER).write_text(own, encoding="utf-8")
    return edit


MODEL, CHAPTER, TEXTS = "chapters/fiv.toml", f"chapters/{FIV}.ipynb", f"pt/{FIV}.toml"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (MODEL, "is very unlikely", "is unlikely", "`certainty` of the cause births has changed"),
        (MODEL, "Two models describe", "Both models describe", "of conclusion 1 has changed"),
        (MODEL, "Nothing in the models depends on it.", "Eq. 2.", "abbreviation has no Portuguese"),
        (CHAPTER, "Both models stand. ", "Both models stand. Or so we think. ", "summary is new"),
        (CHAPTER, "We did not check the", "We checked the", "does not say “We did not check"),
        (CHAPTER, "are not measured losses", "are measured losses", "caption has changed"),
        (CHAPTER, "Time (years)", "Time (months)", "a label of the first figure"),
        (TEXTS, "As eq. 1 a 6", "As eq. 1 a 5", "`effect` of the cause births has the numbers"),
        (TEXTS, "As eq. 1 a 6", "As eq. 6 a 1", "`effect` of the cause births has the numbers"),
    ],
)
def test_a_change_on_either_side_is_reported(edited, file, old, new, message):
    found = faults(edited(file, old, new), FIV)
    assert any(message in x and x.startswith(f"{TEXTS}: ") for x in found), found


def test_a_new_conclusion_needs_its_portuguese(edited):
    added = '[[conclusions]]\nsays = "Cats fight."\nclaims = []\n\n[[conclusions]]'
    table = audits()[f"chapters/{FIV}"]
    table = replace(table, conclusions=[{"verdict": "undecided"}, *table.conclusions])
    assert faults(edited(MODEL, "[[conclusions]]", added), FIV, table) == [
        f"{TEXTS}: `says` of conclusion 1 has no Portuguese. Add a translation of “Cats fight.”"
    ]


def test_a_figure_is_drawn_with_its_words_translated_and_with_decimal_commas(monkeypatch):
    source = """import matplotlib.pyplot as plt
plt.barh(["cats", "flies"], [0.5, 1], label="deaths")
plt.xticks([0.5, 1])
plt.xlabel("$R_0 = 1.5$")
plt.legend()
plt.show()"""
    words, drawn, draw = {"cats": "gatos", "flies": "mutucas", "deaths": "mortes"}, set(), Text.draw
    monkeypatch.setattr(Text, "draw", lambda x, to: (drawn.add(x.get_text()), draw(x, to))[1])
    assert redraw([source], words.__getitem__).startswith(b"\x89PNG")
    assert drawn - {""} == {*words.values(), "0,5", "1,0", "$R_0 = 1{,}5$"}


@pytest.mark.parametrize("name", NAMES)
def test_a_page_has_its_chapters_verdicts_and_every_cause_of_its_model_file(parsed, name):
    page, table = parsed(f"pt/{name}"), audits()[f"chapters/{name}"]
    assert page.html["lang"] == "pt-BR"
    counts = {verdict_of(x): int(x.get_text().split()[1]) for x in page.select("li .verdict")}
    assert counts == Counter(row["verdict"] for row in table.statements)
    shown = [*map(verdict_of, page.select("table.conclusions .verdict"))]
    assert shown == [x["verdict"] for x in table.conclusions]

    causes, items = model_file(name).get("causes", {}), page.select("#errata ol > li")
    assert [len(x.select("li")) for x in items] == [len(x) - 1 for x in causes.values()]
    assert ("nada que exija errata" in page.select_one("#errata").get_text()) == (not causes)
    # The page says that these causes account for every mismatch, and each leads to one of its rows.
    rows = {x["anchor"]: x["cause"] for x in table.findings if x["verdict"] != "reproduced"}
    linked = [rows[x["href"].partition("#")[2]] for x in page.select("#errata ol a")]
    assert linked == [*dict.fromkeys(rows.values())]

    assert "modelo de linguagem" in page.select_one(".letter-note").get_text()
    assert page.select_one(f".letter-source a[href='../chapters/{name}.html']")


@pytest.mark.parametrize("name", ["index", *NAMES])
def test_a_page_has_no_program_name_and_no_decimal_point(parsed, name):
    text = parsed(f"pt/{name}").article.get_text()
    assert re.findall(r"\w_\w|\bR0", re.sub(r"\\\(.*?\\\)", "", text)) == []
    assert re.findall(r"\d\.(?!000)\d", re.sub(r"eção [\d.]+", "", text)) == []


def test_the_values_are_those_of_the_paper_and_of_its_formulas(parsed):
    def values(name):
        rows = parsed(f"pt/{name}").select(".letter-values tbody tr")
        return [[cell.get_text() for cell in row.select("td")[1:]] for row in rows]

    more_flies = f"{1.003 * (330 / 300) ** 0.5:.5f}".replace(".", ",")
    assert values("equine-anaemia")[0] == ["1,0035", "—", more_flies]
    stated, as_printed, corrected = values("zika")[1]  # the first entry of the paper's Table 2
    assert stated == "3,87183 × 10−5"
    assert corrected.startswith("3,87183") and not as_printed.startswith("3,87")


def test_the_front_page_has_the_scoreboards_totals_and_each_paper(parsed):
    english, portuguese = parsed("index"), parsed("pt/index")
    numbers = ".score-sum strong, .score-totals strong"
    assert portuguese.select(numbers) == english.select(numbers) != []
    assert [x["href"] for x in portuguese.select(".score-paper a")] == [f"{x}.html" for x in NAMES]


def test_the_words_that_a_reader_would_search_for_are_there(parsed):
    text = parsed("pt/equine-anaemia").article.get_text()
    assert {"cavalo", "AIE", "conclusão"} <= {*re.findall(r"\w+", text)}


@pytest.mark.parametrize("name", NAMES)
def test_a_chapter_links_to_its_page(parsed, name):
    [link] = parsed(f"chapters/{name}").select("a.in-portuguese")
    assert link["href"] == f"../pt/{name}.html"


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_the_first_screens_lead_to_the_portuguese(visit, width, scheme):
    def follow(link, page):
        box = tab.locator(link).first.bounding_box()
        assert box["y"] >= 0 and box["y"] + box["height"] < 560  # what a small phone shows
        tab.locator(link).first.tap()
        tab.wait_for_url(f"**/{page}.html")
        tab.wait_for_selector("html[data-ready]", state="attached")

    tab = visit("index", width, scheme, has_touch=True)
    follow("article a[href='pt/index.html']", "pt/index")
    tab.locator(f".score-paper a[href='{FIV}.html']").tap()
    tab.wait_for_url(f"**/pt/{FIV}.html")
    follow(".letter-source a", f"chapters/{FIV}")
    follow("a.in-portuguese", f"pt/{FIV}")
    assert tab.locator(".prev-next-subtitle").all_text_contents() == ["anterior", "próxima"]
    language = "(x) => x.closest('[lang]').lang"
    assert tab.eval_on_selector(".bd-links a[href$='primer.html']", language) == "en"
    assert tab.eval_on_selector(".bd-links a[href='zika.html']", language) == "pt-BR"


@pytest.mark.chromium
@pytest.mark.parametrize("name", NAMES)
def test_a_page_prints_whole_on_two_sheets_of_a4(visit, name):
    """The address for replies is printed too, so the page is given one if this build has none."""
    tab = visit(f"pt/{name}")
    address = "https://github.com/an-owner-of-a-repository/epimodels-book/issues"
    tab.locator("article p", has_text="Para responder").evaluate(
        "(p, href) => p.querySelector('a') ?? p.append(Object.assign("
        "document.createElement('a'), { href }))",
        address,
    )
    sheets = PdfReader(io.BytesIO(tab.pdf(prefer_css_page_size=True))).pages
    assert len(sheets) <= 2
    assert round(sheets[0].mediabox.height / 72 * 25.4) == 297
    assert sum(len(sheet.images) for sheet in sheets) == 1
    text = "".join("".join(sheet.extract_text() for sheet in sheets).split())
    title = tab.locator("article h1").inner_text().rstrip("#")
    for words in (title, "/issues", "Errata", "modelo de linguagem"):
        assert words.replace(" ", "") in text
    assert "Nestapágina" not in text
