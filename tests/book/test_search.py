"""The search gives snippets that hold the word, and leads to that word on its page."""

import re
import subprocess
import sys
from urllib.parse import urlencode

import pytest

from book.plain_formulas import END, SUB, SUP, plain
from book.search import entries
from tests.browser import FAULTS, SCREENS

RESULTS = """() => [...document.querySelectorAll("#search-results li")].map((item) => ({
  link: item.querySelector("a").getAttribute("href"),
  text: item.textContent,
  marks: [...item.querySelectorAll("mark")].map((mark) => mark.textContent).join(" ").toLowerCase(),
}))"""
# The marks that a finger could touch: on the screen, in no closed fold and under no header.
MARKS_IN_VIEW = """async () => {
  for (let i = 0; i < 4; i++) await new Promise(requestAnimationFrame);
  return [...document.querySelectorAll(".found")].filter((mark) => {
    const box = (mark.querySelector("mjx-math") ?? mark).getClientRects()[0];
    const top = box && document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
    return mark.contains(top);
  }).map((mark) => mark.textContent.toLowerCase());
}"""


def search(tab, words):
    """The results in their order. The tab has to be on a page at the top of the site."""
    tab.goto(
        f"{tab.url.partition('?')[0].rpartition('/')[0]}/search.html?{urlencode({'q': words})}"
    )
    return tab.evaluate(RESULTS)


def pages_of(results):
    return list(dict.fromkeys(result["link"].partition(".html")[0] for result in results))


def follow(tab, link):
    """The marked words that the reader sees on arriving."""
    link.click()
    tab.wait_for_url(re.compile("found="))
    tab.wait_for_selector("html[data-ready]", state="attached")
    return tab.evaluate(MARKS_IN_VIEW)


@pytest.mark.parametrize("word", ["cavalo", "AIE", "conclusao"])
def test_a_word_without_its_accents_finds_the_portuguese_page(visit, word):
    tab = visit("search", 390, has_touch=True)
    assert "pt/equine-anaemia" in pages_of(search(tab, word))
    marks = follow(tab, tab.locator("#search-results a[href^='pt/equine-anaemia']").first)
    assert marks and all(mark.startswith(word[:6].lower()) for mark in marks)


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_search_leads_from_any_page_to_the_marked_word(visit, width, scheme):
    tab = visit("docs/colophon", width, scheme, has_touch=True)
    tab.locator(".search-button__button:visible").first.tap()
    tab.locator("dialog[open] input[type=search]").fill("microcephaly")
    tab.keyboard.press("Enter")
    result = tab.locator("#search-results li:has(a[href^='docs/glossary.html'])").first
    assert result.locator("p mark").first.inner_text() == "Microcephaly"
    assert tab.evaluate(FAULTS) == []
    assert "microcephaly" in follow(tab, result.locator("a"))


def test_the_word_is_in_view_once_the_formulas_of_a_chapter_are_set(visit):
    tab = visit("search", 390)
    search(tab, "Lyapunov")
    assert "lyapunov" in follow(tab, tab.locator("#search-results a[href*='/zika.html']").first)


def test_every_result_holds_the_word_marked_and_no_tex(visit, site):
    tab = visit("search", base=site.as_uri(), offline=True)
    for words, mark, page in [
        ("poultry", "poultry", "chapters/avian-influenza"),
        ("horsefly", "horsefl(y|ies)", "chapters/equine-anaemia"),
        ("MOSQUITOES", "mosquito", "chapters/zika"),
        ("guillain-barre", "guillain.barré", "chapters/zika"),
        ("Lyapunov functions", "lyapunov", "chapters/zika"),
        ("2.2795", "2[.,]2795", "chapters/zika"),
        ("R0", "r ?_?[0₀]", "chapters/primer"),
        ("statements checked", "statement|check", "index"),
    ]:
        results = search(tab, words)
        assert page in pages_of(results), words
        assert [result for result in results if not re.search(mark, result["marks"])] == []
        unwanted = r"\\[a-zA-Z(]|[_^]\{|Show the code|On this page|[\ue000-\ue003]"
        assert [result for result in results if re.search(unwanted, result["text"])] == []


def test_forms_of_one_word_find_the_same_sections(visit):
    tab = visit("search")
    for forms in [
        ("R0", "R₀"),
        ("horsefly", "horseflies"),
        ("virus", "viruses"),
        ("matrix", "matrices"),
        ("equilibrium", "equilibria"),
        ("conclusao", "Conclusões"),
    ]:
        # A long word also finds the names that begin with it, so only the book's prose is compared.
        first, second = (
            {page for page in pages_of(search(tab, word)) if page.startswith("chapters/")}
            for word in forms
        )
        assert first == second != set(), forms


def test_the_book_comes_before_the_manual_and_python_names_come_last(visit):
    tab = visit("search")
    results = search(tab, "next-generation")
    assert "chapters/primer" in pages_of(results)[:2]
    kinds = [
        2 if "#epimodels." in link else int(bool(re.match("docs/(?!glossary)", link)))
        for link in (result["link"] for result in results)
    ]
    assert kinds == sorted(kinds)
    assert set(kinds) == {0, 1, 2}
    for name in ("next_generation", "sweep"):
        links = [result["link"] for result in search(tab, name) if "#epimodels." in result["link"]]
        assert links[0].endswith(f"#epimodels.{name}")
    assert "sweep" in follow(tab, tab.locator("a[href$='#epimodels.sweep']"))


@pytest.mark.parametrize("words", ["qzxwv", "zika qzxwv", "(*", "<img src=x>qzxwv"])
def test_nonsense_finds_nothing_and_that_is_said(visit, words):
    tab = visit("search")
    assert search(tab, words) == []
    assert f"Nothing was found for “{words}”" in tab.inner_text("#search-status")


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_the_index_of_python_names_fits_the_screen(visit, width, scheme):
    assert visit("genindex", width, scheme, has_touch=True).evaluate(FAULTS) == []


FILLER = "Nothing happens here.\n\n" * 40
OWN = f"""# Own

## Apart

The fox is quick, and another fox is brown. A brown hen is quick, and so is a fox.

## Together

{FILLER}
A quick brown fox. `<img src=x onerror=alert(1)>` is text.

<div lang="pt-BR"><p>A conclusão vale para os cavalos.</p></div>

{FILLER}
<details class="fold"><summary>Outer</summary><details><summary>Inner</summary>

```python
aardvark = 1
```

</details></details>

{FILLER}
It spreads if $R_0 > 1$.

{FILLER}
"""


def test_a_small_book_is_searched_from_its_folder_after_a_second_build(build, visit, tmp_path):
    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters" / "own.md").write_text(OWN, encoding="utf-8")
    build(tmp_path)
    (tmp_path / "index.md").write_text("# Front\n\nA wombat.\n")
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    subprocess.run([*command, "build", ".", "-W"], cwd=tmp_path, capture_output=True, check=True)
    tab = visit("search", 360, base=(tmp_path / "_build" / "html").as_uri(), offline=True)

    assert pages_of(search(tab, "wombat")) == ["index"]
    assert search(tab, "Reply") == []
    links = [result["link"] for result in search(tab, "quick brown fox")]
    assert [link.partition("#")[2] for link in links] == ["together", "apart"]
    assert "<img src=x onerror=alert(1)>" in search(tab, "onerror")[0]["text"]
    for words, mark in [
        ("cavalo", "cavalos"),
        ("conclusao", "conclusão"),
        ("áardvark", "aardvark"),
        ("R₀", "r0>1"),
    ]:
        assert len(search(tab, words)) == 1
        results = tab.url
        assert follow(tab, tab.locator("#search-results a")) == [mark]
        tab.goto(results)


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"\(R_0^P \le 1\)", "R[0]{P} ≤ 1"),
        (r"\(\frac{\beta}{\gamma + \mu}\)", "β/(γ + μ)"),
        (r"\(\frac{a}{b} c\)", "(a/b)c"),
        (r"\(1/\frac12\)", "1/(1/2)"),
        (r"\(\frac{1}{2a}\)", "1/(2a)"),
        (r"\(\sqrt{a + b} - e^{-k t}\)", "√(a + b) − e{−kt}"),
        (r"\(T_{\text{flies}} \ne 0\)", "T[flies] ≠ 0"),
        (r"\[K = \begin{pmatrix} 0 & a \\ b & 0 \end{pmatrix}\]", "K = …"),
        (r"\[\begin{aligned} x &= 1 \\ &+ y \end{aligned}\]", "x = …"),
        (r"\(n = 25{,}000\)", "n = 25,000"),
        (r"\(\sqrt[3]{x}\)", "…"),
        (r"\(\binom{n}{k} + 1\)", "…"),
        (r"\(x \not= 1\)", "…"),
        (r"\(x = " + "a + " * 30 + r"b\)", "x = …"),
    ],
)
def test_a_formula_is_written_truly_or_left_as_an_ellipsis(tex, text):
    written = re.sub(f"{SUB}(.*?){END}", r"[\1]", plain(tex))
    assert re.sub(f"{SUP}(.*?){END}", r"{\1}", written).replace("\xa0", " ") == text


def test_the_index_holds_what_a_reader_reads_and_no_more():
    html = r"""<nav>Contents</nav><article class="bd-article"><section id="a" lang="pt-BR">
    <h1>Title<a class="headerlink">#</a></h1><script>a</script><style>b</style><!-- c -->
    <details class="hide"><summary>Show the code</summary><pre>x = 1
    label = r"$\beta$"</pre></details>
    <section id="b"><h2>Rows</h2><table><tr><td><p>One</p><details class="steps">d</details></td>
    <td></td><td><p>Two</p></td></tr></table></section></section></article>"""
    [entry] = entries("pt/page", html)
    assert (entry["title"], entry["lang"]) == ("Title", "pt-BR")
    assert entry["sections"] == [
        {"id": "a", "title": "Title", "passages": ["\tx = 1 …"]},
        {"id": "b", "title": "Rows", "passages": ["One · Two"]},
    ]
