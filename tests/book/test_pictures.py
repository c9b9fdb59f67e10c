"""Figures and diagrams fit the column and can be enlarged, and a solution says how it stands."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from book.contents import pages
from tests.browser import SCREENS
from tests.fingers import centre, touch

PAGE = "docs/figures"  # It has a diagram and a plot, and is quick to load.
PICTURES = ".bd-article img:not(.epimodels-sliders *)"
# In pixels at a picture's own size: a diagram's subscripts, and 10 points at 130 to the inch.
SMALLEST_TYPE = {"svg": 12, "png": 10 * 130 / 72}
# What is wrong with a picture as it stands in the column.
FAULTS = """(image) => {
  const column = image.closest(".bd-article").getBoundingClientRect();
  const [own, button] = [image, image.previousSibling].map((x) => x.getBoundingClientRect());
  const faults = own.left < column.left || own.right > column.right ? ["outside the column"] : [];
  for (let box = image.parentElement; !box.matches(".bd-article"); box = box.parentElement) {
    if (getComputedStyle(box).overflowX !== "visible") faults.push("in a box that cuts it");
  }
  return button.width && button.bottom <= own.top + 1 ? faults : [...faults, "no button above it"];
}"""


def wait_until_closed(tab):
    tab.locator("dialog.enlarged").wait_for(state="detached")
    tab.wait_for_function("window.steps === window.closings")


def count_history(tab):
    """Each closing has to take one step back, or the reader's Back button would seem dead."""
    tab.evaluate(
        """() => {
          window.steps = window.closings = 0;
          addEventListener("popstate", () => window.steps++);
          addEventListener("close", () => window.closings++, true);
        }"""
    )


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_a_picture_opens_larger_and_closes_where_the_reader_was(visit, width, scheme):
    tab = visit(PAGE, width, scheme, has_touch=True)
    count_history(tab)
    address, dialog = tab.url, tab.get_by_role("dialog", name="Enlarged picture")
    view, large = dialog.locator(".view"), dialog.locator("img")
    for kind, picture in zip(SMALLEST_TYPE, tab.locator(PICTURES).all(), strict=True):
        assert picture.evaluate(FAULTS) == []
        small, top = centre(picture), tab.evaluate("scrollY")
        picture.tap()
        scale = large.bounding_box()["width"] / picture.evaluate("image => image.naturalWidth")
        assert scale * SMALLEST_TYPE[kind] >= 12
        assert large.bounding_box()["width"] > 1.4 * small["width"]
        assert large.get_attribute("alt") == picture.get_attribute("alt")
        room = view.bounding_box()
        view.evaluate("view => view.scrollTo(0, 0)")
        assert all(large.bounding_box()[axis] >= room[axis] for axis in "xy")
        view.evaluate("view => view.scrollTo(1e5, 1e5)")
        box = large.bounding_box()
        assert box["x"] + box["width"] <= width + 1 and box["y"] + box["height"] <= 800 + 1
        if kind == "png":
            found = Axe().run(tab, "dialog.enlarged", {"preload": False})
            assert found.violations_count == 0, found.generate_report()
        dialog.get_by_role("button", name="Close").tap()
        wait_until_closed(tab)
        assert (tab.url, tab.evaluate("scrollY")) == (address, pytest.approx(top, abs=1))
        assert picture.evaluate("image => image.previousSibling === document.activeElement")


def test_the_keyboard_opens_and_pans_and_escape_and_back_close(visit, site):
    tab = visit(PAGE, 360, base=site.as_uri())
    count_history(tab)
    button = tab.get_by_role("button", name="Enlarge").last
    centre(button)
    top = tab.evaluate("scrollY")
    for close in (lambda: tab.keyboard.press("Escape"), lambda: tab.evaluate("history.back()")):
        button.press("Enter")
        tab.keyboard.press("ArrowRight")
        tab.wait_for_function("document.querySelector('.enlarged .view').scrollLeft > 0")
        tab.keyboard.press("PageDown")
        close()
        wait_until_closed(tab)
        tab.wait_for_function("top => Math.abs(scrollY - top) < 1", arg=top)
        assert button.evaluate("button => button === document.activeElement")


@pytest.mark.chromium
def test_fingers_pan_and_pinch_the_enlarged_picture(visit):
    tab = visit(PAGE, 360, has_touch=True, is_mobile=True)
    tab.get_by_role("button", name="Enlarge").last.tap()
    large = tab.locator(".enlarged img")
    centre(tab.locator(".enlarged button"))
    for _ in range(2):
        touch(tab, [(340, 420), (20, 420)])
    box = large.bounding_box()
    assert box["x"] + box["width"] == pytest.approx(360, abs=1)
    touch(tab, [(160, 420), (60, 420)], [(200, 420), (300, 420)])
    assert tab.evaluate("visualViewport.scale") > 1.5 and large.is_visible()


def test_zikas_diagram_is_whole_and_the_buttons_take_no_room_on_screen_or_paper(visit):
    tab = visit("chapters/zika", 360)
    pictures = tab.locator(PICTURES).filter(visible=True).all()
    assert tab.locator(".epimodels-diagram .picture img").is_visible()
    assert [fault for picture in pictures for fault in picture.evaluate(FAULTS)] == []
    tab.emulate_media(media="print")
    assert tab.get_by_role("button", name="Enlarge").count() == 0
    tab.emulate_media(media="screen")
    height = tab.evaluate("document.body.scrollHeight")
    tab.eval_on_selector_all(".picture", "all => all.forEach((x) => x.replaceWith(x.lastChild))")
    assert height <= tab.evaluate("document.body.scrollHeight") + 5


def test_no_picture_is_in_a_link_where_it_could_not_be_enlarged(parsed):
    assert [page for page in pages() if parsed(page).select(".bd-article a img")] == []


def test_a_page_in_portuguese_has_its_buttons_in_portuguese(visit, parsed):
    tab = visit("docs/colophon")
    html = str(parsed(PAGE)).replace('lang="en"', 'lang="pt-BR"', 1)
    address = tab.url.replace("colophon", "figuras")
    tab.route(address, lambda route: route.fulfill(body=html, content_type="text/html"))
    tab.goto(address)
    tab.get_by_role("button", name="Ampliar").first.click()
    dialog = tab.get_by_role("dialog", name="Figura ampliada")
    assert dialog.get_by_role("button", name="Fechar").is_visible()


def test_an_open_solution_offers_to_hide_itself(visit):
    tab = visit("chapters/primer", has_touch=True)
    summary = tab.locator(".solution > summary").first
    for width, scheme in SCREENS:
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(color_scheme=scheme)
        for words in ("Show the solution", "Hide the solution"):
            assert summary.inner_text().strip() == words
            summary.tap()
