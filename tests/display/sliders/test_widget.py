"""The sliders as a reader meets them."""

import math
import re

import pytest
from axe_playwright_python.sync_playwright import Axe

import epimodels as em
from tests.fingers import centre, touch

SIR = em.Model(
    {"S": 0.99, "I": {"initial": 0.01, "meaning": "infectious"}},
    {"beta": {"value": 0.3, "meaning": "contact rate", "unit": "1/day"}, "gamma": 0.1},
    {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    ["I"],
    corrections={"slower": {"parameters": {"gamma": 0.05}}},
)
PAGE = """<!doctype html><html lang="en"><title>Test</title>
<meta name="viewport" content="width=device-width">
<body style="{style}"><main><h1>Test</h1>{body}"""


@pytest.fixture
def show(browser):
    contexts, errors = [], []

    def show(*figures, style="", **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.set_content(PAGE.format(style=style, body="".join(x.html for x in figures)))
        return page

    yield show
    for context in contexts:
        context.close()
    assert not errors


def read(page, index=0):
    return page.locator(".epimodels-sliders").nth(index).evaluate("host => host.epimodels()")


def test_keyboard_presets_and_reset(show):
    other = SIR.replace(equations={"S": "-2*beta*S*I", "I": "2*beta*S*I - gamma*I"})
    presets = {"Printed": {}, "Slower": "slower", "More": {"S": 1.99}, "Other": other}
    page = show(em.sliders(SIR, {"beta": (0.1, 1)}, presets=presets), em.sliders(SIR))
    slider = page.get_by_role("slider", name="β, contact rate").first
    slider.press("End")
    assert read(page)["r0"] == pytest.approx(10) and read(page, 1)["r0"] == pytest.approx(3)
    assert slider.get_attribute("aria-valuetext") == "1 per day"
    slider.press("ArrowLeft")
    assert read(page)["r0"] == pytest.approx(9.9)
    page.get_by_role("button", name="Reset").first.press("Enter")
    assert read(page)["r0"] == pytest.approx(3)
    for name in ("Slower", "More", "Other"):
        page.get_by_role("button", name=name, exact=True).click()
        assert (read(page)["preset"], read(page)["r0"]) == (name, pytest.approx(6))
    assert page.get_by_text("R0 = 6.000").first.is_visible()


@pytest.mark.chromium
def test_touch_on_a_phone_with_a_logarithmic_slider(show):
    figure = em.sliders(SIR, {"beta": (0.01, 100)}, until=100)
    page = show(figure, viewport={"width": 320, "height": 700}, has_touch=True, is_mobile=True)
    page.locator(".track").tap()
    assert read(page)["model"]["parameters"]["beta"] == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_the_mouse_clicks_and_drags_but_its_wheel_only_scrolls(show):
    page = show(em.sliders(SIR, {"beta": (0.1, 1.1)}), style="height:3000px")
    slider = page.get_by_role("slider")
    box = slider.bounding_box()
    middle, y = box["x"] + box["width"] / 2, box["y"] + 16
    page.mouse.move(middle, y)
    page.mouse.down(button="right")
    page.mouse.up(button="right")
    assert read(page)["r0"] == pytest.approx(3)
    page.mouse.down()
    assert read(page)["r0"] == pytest.approx(6)
    page.mouse.move(middle + box["width"] / 2 + 30, y + 60)
    page.mouse.up()
    page.mouse.move(middle, y)
    assert read(page)["r0"] == pytest.approx(11)
    page.keyboard.press("ArrowLeft")
    page.mouse.wheel(0, 100)
    page.wait_for_function("scrollY > 0")
    assert read(page)["r0"] == pytest.approx(10.9)


@pytest.mark.chromium
def test_a_drag_that_the_browser_takes_over_is_undone(show):
    page = show(em.sliders(SIR, {"beta": (0.1, 1.1)}), has_touch=True)
    box = centre(page.get_by_role("slider"))
    session, y = page.context.new_cdp_session(page), box["y"] + 16
    for kind, x in [("touchStart", 100), ("touchMove", 200), ("touchMove", 1000)]:
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    page.get_by_text("R0 = 11.00").first.wait_for()
    session.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
    page.get_by_role("button", name="As printed", pressed=True).wait_for()
    assert read(page)["r0"] == pytest.approx(3)
    touch(page, [(100, y), (1000, y)])
    assert read(page)["r0"] == pytest.approx(11)


def test_a_preset_is_pressed_only_while_the_values_are_its_own(show):
    page = show(em.sliders(SIR, {"beta": (0.1, 1.1)}))
    pressed, faint = page.get_by_role("button", pressed=True), page.locator(".chart .reference")
    for key, labels in [("ArrowRight", []), ("ArrowLeft", ["As printed"]), ("End", [])]:
        page.get_by_role("slider").press(key)
        assert read(page)["preset"] == "As printed" and pressed.all_inner_texts() == labels
        assert bool(faint.count()) == (not labels)
    page.get_by_role("button", name="Reset").click()
    assert pressed.all_inner_texts() == ["As printed"] and not faint.count()


def idle(page):
    """The sliders that say that they have no effect, once the page has tried them all."""
    read(page)
    page.locator("[data-idle='']").first.wait_for(state="detached")
    return page.locator("label", has_text="No visible effect").locator(".name").all_inner_texts()


def test_a_slider_is_idle_only_while_another_value_switches_it_off(show):
    model = em.Model({"x": 1}, {"a": 0, "k": 1}, {"x": "-x - a*k*x"})
    page = show(em.sliders(model, {"a": (0, 1), "k": (0, 2)}, until=1))
    a, k = page.get_by_role("slider").all()
    assert idle(page) == ["k"]
    k.press("Home")
    assert idle(page) == ["a", "k"]
    k.press("End")
    a.press("End")
    assert idle(page) == []


@pytest.mark.parametrize(
    ("rate", "options", "expected"),
    [
        ("-x", {}, ["k"]),
        ("-x", {"outputs": ["x", "y"]}, []),
        ("-x", {"readouts": {"Stay": "1/k"}}, []),
        ("-x - pulse(k, 5)", {}, ["k"]),  # after the end of the run
        ("-x - ifelse(abs(k - 1.37) < 0.001, x, 0)", {}, []),  # at one position
        ("-x + 1000*k*(pulse(0.1001, 0.1002) - pulse(0.1002, 0.1003))", {}, []),  # for a moment
        ("-x", {"outputs": ["x + 1e-9*sqrt(1.9 - k)"]}, []),  # no value at one end
        ("-x - ifelse(k > 1.9, -10*x^2, 0)", {}, []),  # The curve stops early at one end.
    ],
)
def test_a_slider_is_not_called_idle_if_anything_shown_depends_on_it(show, rate, options, expected):
    model = em.Model({"x": 1, "y": 1}, {"k": 1.5}, {"x": rate, "y": "-k*y"})
    figure = em.sliders(model, {"k": (1, 2)}, **{"until": 0.5, "outputs": ["x"]} | options)
    assert idle(show(figure)) == expected


def test_a_slider_that_moves_only_r0_is_not_idle(show):
    healthy = SIR.with_initial(S=1, I=0)
    assert idle(show(em.sliders(healthy, ["beta"], until=10))) == []
    assert idle(show(em.sliders(healthy, ["beta"], until=10, r0=False))) == ["β, contact rate"]


def test_the_line_on_the_screen_is_the_solution(show):
    page = show(em.sliders(em.Model({"x": 1}, {"k": 1}, {"x": "-k*x"}), {"k": (1, 2)}, until=3))
    page.get_by_role("slider").press("End")
    read(page)
    axes = page.locator(".chart .axes").get_attribute("d")
    left, top, bottom, right = map(float, re.findall(r"[\d.]+", axes))
    line = page.locator(".chart .curve:not(.reference)").get_attribute("d")
    points = re.findall(r"([\d.]+) ([\d.]+)", line)
    assert len(points) > 300
    for x, y in points:
        time = 3 * (float(x) - left) / (right - left)
        assert (bottom - float(y)) / (bottom - top) == pytest.approx(math.exp(-2 * time), abs=2e-3)


@pytest.mark.parametrize("style", ["", "background:#15191e;color:#dde2e8"])
def test_axe_finds_nothing(show, style):
    results = Axe().run(show(em.sliders(SIR), em.sliders(SIR, log=True), style=style))
    assert results.violations_count == 0, results.generate_report()


def test_print_and_pages_without_scripts_get_the_still_figure(show):
    figure = em.sliders(SIR)
    live, plain = show(figure), show(figure, java_script_enabled=False)
    assert not live.locator("img").is_visible()
    live.emulate_media(media="print")
    assert live.locator("img").is_visible() and not live.locator("input").first.is_visible()
    assert plain.locator("img").bounding_box()["width"] == 600
    assert "As printed: β = 0.3, γ = 0.1, R0 = 3." in plain.locator("p").inner_text()


def test_users_text_stays_text(show):
    text = '</script><b id="x">$a$ `${b}` \\ \'"<!--'
    model = em.Model(
        {"__proto__": {"initial": 1, "meaning": text, "unit": text}},
        {"constructor": {"value": 1, "meaning": text, "unit": text}},
        {"__proto__": "-constructor*__proto__"},
        name=text,
        time_unit=text,
    )
    page = show(em.sliders(model, until=1, presets={text: {}, "b": {}}, readouts={text: "2"}))
    assert page.locator("#x").count() == 0
    assert page.get_by_role("button").first.inner_text() == text
    assert page.get_by_text(f"{text} = 2.000").first.is_visible()


def test_the_output_is_small_and_the_same_each_time():
    html = em.sliders(SIR).html
    assert html == em.sliders(em.Model(**SIR.to_dict())).html
    assert len(html) < 50_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"beat": (0, 1)}}, "parameters: .*Did you mean 'beta'"),
        ({"parameters": {"beta": (1, 0)}}, "parameters: beta: .*lower end first"),
        ({"parameters": {"beta": 1}}, r"parameters: beta: .*\(low, high\)"),
        ({"parameters": {"beta": (0, math.nan)}}, "parameters: beta: .*finite"),
        ({"parameters": {"beta": (0, 1, "log")}}, "parameters: beta: .*above 0"),
        ({"until": 0}, "until: .*positive"),
        ({"outputs": []}, "outputs: "),
        ({"outputs": ["J"]}, "outputs: .*J"),
        ({"presets": {}}, "presets: .*at least one"),
        ({"presets": {"A": "faster"}}, "presets: 'A': .*no correction"),
        ({"presets": {"A": 3}}, "presets: 'A': "),
        ({"readouts": {"A": "S"}}, "readouts: .*changes in a run"),
        ({"time_unit": "year"}, "time_unit: .*365"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(em.ModelError, match=message):
        em.sliders(SIR, **options)
