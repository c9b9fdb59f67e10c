"""Formulas and tables that no chapter has, planted in a page and fitted to a phone."""

import re
from html import escape

import pytest

from tests.book.test_browser import UNFOLD
from tests.browser import FAULTS

SUM = " + ".join(f"a_{{{i}}}\\,x^{{{i}}}" for i in range(14))
PAIR = r"\begin{pmatrix} \alpha + \beta & \gamma - \delta \\ 0 & \mu + \nu + 1 \end{pmatrix}"
WIDE = rf"M = \begin{{pmatrix}} {' & '.join(['a + b + c'] * 6)} \end{{pmatrix}}"
FORMULAS = [
    f"p = {SUM} \\approx 0.05556",
    rf"y = \frac{{{SUM}}}{{{SUM} - 1}}",
    rf"z = 2\,\left(\frac{{1}}{{2}} + {SUM}\right) - 1",
    rf"z = -\bigl({SUM}\bigr)^{{2}} \le 0",
    rf"A = {PAIR}, \qquad B = {PAIR}, \qquad C = {PAIR}",
    rf"\begin{{gathered}} {SUM} = 0 \\ {SUM} > 1 \end{{gathered}}",
    rf"\begin{{aligned}} u &= {SUM} & \quad v &= 1 \\ &= 3 \\ {SUM} &= w \end{{aligned}}",
    r"\,".join(rf"(\lambda + \mu_{i})" for i in range(9)) + " = 0",
]
PLANT = """async (html) => {
  const heading = document.querySelector("article h1");
  heading.insertAdjacentHTML("afterend", `<div id="own">${html}</div>`);
  await MathJax.typesetPromise();
  await document.fonts.ready;
}"""
SYMBOLS = """(selector) => [...document.querySelectorAll(selector)].map(
  (formula) => [...formula.querySelectorAll("mjx-c")].map((c) => c.className).join())"""
# The text of each line, from the codes and the places of its symbols.
LINES = """(formula) => {
  const lines = [];
  let edge = Infinity;
  for (const c of formula.querySelectorAll("mjx-c")) {
    const { left } = c.getBoundingClientRect();
    if (left < edge) lines.push("");
    edge = left;
    lines.push(lines.pop() + String.fromCodePoint(parseInt(c.classList[0].slice(5), 16)));
  }
  return lines.map((line) => line.normalize("NFKC"));
}"""


def display(tex):
    return rf'<div class="math">\[{escape(tex)}\]</div>'


def planted(visit, html):
    tab = visit("docs/colophon", 1280, has_touch=True)
    tab.evaluate(PLANT, html)
    return tab


def resize(tab, width):
    tab.set_viewport_size({"width": width, "height": 800})
    tab.wait_for_function("(width) => innerWidth === width", arg=width)
    tab.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def test_a_long_formula_fits_and_keeps_every_symbol_in_its_order(visit):
    tab = planted(visit, "".join(map(display, FORMULAS)) + rf'<p><span class="math">\({SUM}\)')
    before = tab.evaluate(SYMBOLS, "#own mjx-math")
    for width in (390, 360, 320):
        resize(tab, width)
        assert tab.locator("#own .jointed").count() == len(before) == len(FORMULAS) + 1
        assert tab.locator(".too-wide").count() == 0
        assert tab.evaluate(FAULTS) == []
        assert tab.evaluate(SYMBOLS, "#own mjx-math") == before


def test_a_line_ends_at_the_loosest_joint(visit):
    term = r"abc\,(d + e + f + g)"
    tab = planted(
        visit, display(f"y = {term} + {term} - {term} \\approx 0.05556") + display(FORMULAS[-1])
    )
    resize(tab, 360)
    sums, product = tab.locator("#own mjx-math").all()
    lines = sums.evaluate(LINES)
    assert len(lines) > 2 and all(x.count("(") == x.count(")") for x in lines)
    assert all(x[0] in "=+−≈" for x in lines[1:]) and lines[-1].endswith("≈0.05556")
    brackets = [x for x in product.evaluate(LINES) if re.match(r"\(", x)]
    assert product.locator(".continued").count() == len(brackets) - 1 > 0


def test_a_matrix_that_cannot_fit_is_folded_until_there_is_room(visit):
    tab = planted(visit, display(WIDE))
    resize(tab, 390)
    assert not tab.locator("#own mjx-math").is_visible()
    tab.get_by_text("This matrix is wider than the screen, and scrolls sideways").tap()
    tab.wait_for_selector("#own .scrolls[tabindex='0']")
    assert tab.evaluate(FAULTS) == []
    resize(tab, 1280)
    assert tab.locator(".too-wide, .jointed").count() == 0
    assert tab.locator("#own mjx-math").is_visible()


@pytest.mark.parametrize("columns", [7, 15])
def test_a_wide_table_of_numbers_keeps_each_beside_its_heading(visit, columns):
    heads = "".join(rf'<th><span class="math">\(I_{{{i}}}\)</span></th>' for i in range(columns))
    cells = "".join(f"<td><p>{i}.23456</p></td>" for i in range(columns))
    table = f'<table class="table"><thead><tr><th>Case</th>{heads}<tbody><tr><td><p>one</p>{cells}'
    tab = planted(visit, f'<div class="pst-scrollable-table-container">{table}</table></div>')
    for width in (390, 360):
        resize(tab, width)
        tab.evaluate(UNFOLD)
        assert tab.evaluate(FAULTS) == []
        assert tab.evaluate(SYMBOLS, "#own td mjx-math") == tab.evaluate(
            SYMBOLS, "#own th mjx-math"
        )
        assert tab.locator("#own td mjx-math").last.is_visible()
