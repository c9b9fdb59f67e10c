"""Every chapter's sliders, moved in the built page and compared with Python."""

import numpy as np
import pytest

import epimodels as em
from book.contents import audits
from tests.browser import FIREFOX, SCREENS
from tests.fingers import centre, touch

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ModelWarning")
PAGES = [*audits(), "docs/figures"]
# The panel with these compartments shows R0 as a readout, under its chapter's own name for it.
OWN_READOUT = set(em.load("h5n1-slaughter").compartments)


def read(figure):
    return figure.evaluate("host => host.epimodels()")


def assert_as_python(figure):
    """The curves to a thousandth of their height, and R0 as the reader sees it."""
    state = read(figure)
    model = em.Model(**state["model"])
    run = em.simulate(model, state["times"])
    for name, curve in state["curves"].items():
        assert curve == pytest.approx(run[name], abs=1e-3 * np.abs(run[name]).max() + 1e-12), name
    assert state["failure"] is None and len(state["times"]) == 401
    try:
        r0 = em.r0(model)
    except (em.ModelError, em.SolverError):
        assert state["r0"] is None
    else:
        shown = figure.locator(".numbers b").first.inner_text().replace("−", "-")
        is_readout = set(model.compartments) == OWN_READOUT
        expected = None if is_readout else pytest.approx(r0, rel=2e-4, abs=1e-9)
        assert state["r0"] == expected
        assert float(shown) == pytest.approx(r0, rel=1e-3, abs=1e-9)
    return state


def values(state):
    return state["model"]["parameters"]


@pytest.mark.parametrize("page", PAGES)
def test_every_preset_and_every_slider_agrees_with_python(visit, page):
    figures = visit(page).locator(".epimodels-sliders").all()
    assert figures
    for figure in figures:
        presets = figure.get_by_role("group", name="Presets").get_by_role("button").all()
        sliders = figure.get_by_role("slider").all()
        assert len(presets) > 1 and sliders
        for turn in range(max(len(presets), len(sliders))):
            preset, slider = presets[turn % len(presets)], sliders[turn % len(sliders)]
            preset.press("Enter")
            before = assert_as_python(figure) if turn < len(presets) else read(figure)
            assert before["preset"] == preset.inner_text()
            if slider.is_disabled():  # the preset is a model without that parameter
                continue
            slider.press("PageUp" if int(slider.input_value()) < 50 else "PageDown")
            after = assert_as_python(figure)
            shown = float(slider.get_attribute("aria-valuetext").split()[0].replace("−", "-"))
            assert shown in [x for name, x in values(after).items() if x != values(before)[name]]
            figure.get_by_role("button", name="Reset").press("Enter")
            assert values(read(figure)) == values(before)


@pytest.mark.parametrize("page", PAGES)
def test_a_finger_moves_a_slider_and_print_gets_a_still(visit, page):
    tab = visit(page, 360, has_touch=True, is_mobile=not FIREFOX)
    figure = tab.locator(".epimodels-sliders").first
    before, slider = read(figure), figure.get_by_role("slider").first
    share = 0.75 if int(slider.input_value()) < 50 else 0.25
    figure.locator(".track").first.tap(
        position={"x": share * slider.bounding_box()["width"], "y": 16}
    )
    assert int(slider.input_value()) == pytest.approx(100 * share, abs=4)
    assert assert_as_python(figure)["curves"] != before["curves"]

    assert not figure.locator("img").is_visible()
    tab.emulate_media(media="print")
    assert figure.locator("img").is_visible() and not slider.is_visible()


@pytest.mark.chromium
@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_a_finger_scrolls_past_a_slider_and_drags_it_only_sideways(visit, width, scheme):
    tab = visit("docs/figures", width, scheme, has_touch=True)
    figure = tab.locator(".epimodels-sliders")
    slider, pressed = figure.get_by_role("slider").first, figure.get_by_role("button", pressed=True)
    before, position = read(figure), int(slider.input_value())
    # Every move of the slider, however brief, rewrites the numbers.
    figure.locator(".numbers").evaluate(
        "node => new MutationObserver(() => (window.moved = true)).observe(node, {childList: true})"
    )
    # From the thumb straight up, and from the track down with a drift.
    for share, across, down in [(position / 100, 0, -120), (0.9, -40, 120)]:
        box, top = centre(slider), tab.evaluate("scrollY")
        x, y = box["x"] + 8 + share * (box["width"] - 16), box["y"] + 16
        touch(tab, [(x, y), (x + across, y + down)])
        assert (top - tab.evaluate("scrollY")) / down > 0.5
    assert not tab.evaluate("window.moved") and int(slider.input_value()) == position
    assert values(read(figure)) == values(before) and pressed.inner_text() == before["preset"]

    box, top = centre(slider), tab.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + 16
    touch(tab, [(x, y), (x + box["width"] / 2, y + 20)])
    assert values(read(figure))["beta"] == 1 and tab.evaluate("scrollY") == top


@pytest.mark.parametrize(("width", "scheme"), SCREENS)
def test_a_moved_slider_clears_the_preset(visit, width, scheme):
    figure = visit("docs/figures", width, scheme, has_touch=True).locator(".epimodels-sliders")
    pressed = figure.get_by_role("button", pressed=True)
    figure.get_by_role("button", name="Long immunity").tap()
    figure.locator(".track").first.tap(position={"x": 4, "y": 16})
    assert values(read(figure))["beta"] == 0.1 and pressed.count() == 0
    assert "Faint curves: Long immunity" in figure.locator(".note").inner_text()
    figure.get_by_role("button", name="Reset").tap()
    assert pressed.all_inner_texts() == ["Long immunity"]


def test_without_sex_the_two_sliders_for_it_say_that_they_have_no_effect(visit):
    """c is multiplied by chances that are 0, and phi empties a compartment that infects nobody."""
    figure = visit("chapters/zika", 360, has_touch=True).locator(".epimodels-sliders")
    idle = figure.locator("label", has_text="No visible effect").locator(".name")
    for preset, expected in [("No sex", ["c", "ϕ"]), ("Weekly contact", [])]:
        figure.get_by_role("button", name=preset).tap()
        figure.locator("[data-idle='']").first.wait_for(state="detached")
        assert [name[0] for name in idle.all_inner_texts()] == expected
