"""Every built page as a reader meets it, on a phone and a desktop, in the light and the dark."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from book.contents import pages
from tests.browser import FAULTS

PHONE, DESKTOP = 360, 1280
WCAG = {"type": "tag", "values": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]}
RECOLOUR = "(scheme) => (document.documentElement.dataset.theme = scheme)"
# A fold that has opened may put a wide matrix in another.
UNFOLD = """async () => {
  const closed = () => document.querySelectorAll(".bd-article details:not([name], [open])");
  while (closed().length) {
    const toggled = new Promise((done) => closed()[0].addEventListener("toggle", done));
    closed().forEach((fold) => (fold.open = true));
    await toggled;
    await new Promise((done) => setTimeout(() => requestAnimationFrame(done), 100));
  }
  document.getAnimations().forEach((animation) => animation.finish());
}"""


def violations(tab):
    """What axe-core finds. A formula's own elements are many, and none is ours."""
    context = {"exclude": [["mjx-container"]]}
    options = {"runOnly": WCAG, "resultTypes": ["violations"], "preload": False}
    found = Axe().run(tab, context, options).response["violations"]
    return [f"{rule['id']}: {node['html'][:150]}" for rule in found for node in rule["nodes"][:4]]


@pytest.mark.parametrize("page", [*pages(), "search"])
@pytest.mark.parametrize(("width", "scheme"), [(DESKTOP, "light"), (390, "light"), (PHONE, "dark")])
def test_the_page_is_whole_and_accessible(visit, page, width, scheme):
    """Each width is seen in both schemes. Contrast does not depend on it, so axe sees only two."""
    tab = visit(page, width, scheme, has_touch=True)
    assert tab.get_attribute("html", "data-theme") == scheme
    assert tab.evaluate(FAULTS) == []
    tab.evaluate(UNFOLD)
    assert tab.evaluate(FAULTS) == []
    if width in (DESKTOP, PHONE):
        assert violations(tab) == []
    tab.evaluate(RECOLOUR, {"light": "dark", "dark": "light"}[scheme])
    assert tab.evaluate(FAULTS) == []


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        (r"<p>So \beta is $R_0$.</p>", "raw TeX"),
        ('<p style="width: 900px">wide</p>', "cut off at the right"),
        ('<div style="overflow: auto"><p style="width: 900px">wide</p></div>', "not by keyboard"),
        (rf'<div class="math" tabindex="0">\[{"x + " * 30}1\]</div>', "cut off at the right"),
        (r'<p class="math">\(\nosuchcommand\)</p>', "wrong TeX"),
    ],
)
def test_a_planted_fault_is_found(visit, html, fault):
    tab = visit("docs/colophon", PHONE)
    tab.eval_on_selector("article h1", "(h, html) => h.insertAdjacentHTML('afterend', html)", html)
    tab.evaluate("MathJax.typesetPromise()")
    assert any(fault in found for found in tab.evaluate(FAULTS))


def test_the_menu_opens_on_a_phone_and_leads_to_a_chapter(visit):
    tab = visit("index", PHONE, has_touch=True)
    tab.locator(".primary-toggle:visible").tap()
    tab.locator("dialog[open] a[href='chapters/zika.html']").tap()
    tab.wait_for_url("**/chapters/zika.html")


def test_the_book_reads_from_a_folder_without_a_network(visit, site):
    tab = visit("chapters/zika", base=site.as_uri(), offline=True)
    assert tab.locator("mjx-math").count() > 0
    assert tab.evaluate(FAULTS) == []
    loaded = tab.evaluate(
        "[...document.fonts].filter(f => f.status == 'loaded').map(f => f.family)"
    )
    assert {"Book Serif", "Book Sans", "Book Mono", "MJXTEX"} <= {x.strip('"') for x in loaded}


def test_a_solution_is_folded_until_it_is_asked_for(visit):
    solution = visit("chapters/zika").locator("details.solution").first
    assert not solution.locator(".cell").first.is_visible()
    solution.locator("summary").first.press("Enter")
    assert solution.locator(".cell").first.is_visible()
