import itertools
import os
import random
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import epimodels as em
from epimodels.core.model import spec_of
from epimodels.core.structure.structure import structure_of
from epimodels.display.diagram.drawing import stars

# What the browser drew: the boxes of the texts, and points along the lines.
GEOMETRY = """() => {
  const svg = document.querySelector("svg");
  const box = (node) => { const b = node.getBBox(); return [b.x, b.y + 3, b.x + b.width, b.y + b.height - 3]; };
  const points = [...svg.querySelectorAll('path[fill="none"]')].flatMap((path) =>
    Array.from({ length: path.getTotalLength() / 4 }, (_, i) => path.getPointAtLength(4 * i)));
  return [box(svg.querySelector("rect")), [...svg.querySelectorAll("text")].map(box), points.map((p) => [p.x, p.y])];
}"""  # noqa: E501


def patches(count):
    listed = []
    for i in range(count):
        S, E, I, R = (f"{x}{i}" for x in "SEIR")
        moves = [(S, E, f"b*{S}*{I}"), (E, I, f"s*{E}"), (I, R, f"g*{I}")]
        moves.append((I, f"I{(i + 1) % count}", f"m*{I}"))
        listed += [{"from": a, "to": b, "rate": rate} for a, b, rate in moves]
    names = [f"{x}{i}" for i in range(count) for x in "SEIR"]
    infected = [name for name in names if name[0] in "EI"]
    return em.Model(dict.fromkeys(names, 1), dict.fromkeys("bsgm", 1), None, infected, flows=listed)


def tangle(seed, size=8, count=22):
    chance = random.Random(seed)
    names = [chance.choice(["X", "Wide_name_", "I_"]) + str(i) for i in range(size)]
    listed = []
    for source, target in chance.sample(list(itertools.permutations([*names, None], 2)), count):
        rate = " + ".join(f"k*{x}" for x in chance.choices(names, k=chance.choice([1, 1, 2, 12])))
        ends = {"from": source, "to": target}
        listed.append({key: end for key, end in ends.items() if end} | {"rate": rate})
    return em.Model(dict.fromkeys(names, 1), {"k": 1}, None, names[2:5], flows=listed)


def words(model):
    root = ElementTree.fromstring(em.diagram(model).svg)
    texts = root.iter("{http://www.w3.org/2000/svg}text")
    return ["".join("".join(text.itertext()).split()) for text in texts]


@pytest.mark.parametrize("is_whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_nothing_overlaps_or_is_cut_off(browser, models, is_whole):
    files = [*em.book_models(), *sorted(models.glob("*/*.toml"))] if is_whole else ["zika"]
    drawn = [*map(em.load, files), *map(tangle, range(4 if is_whole else 1))]
    pictures = [(model, em.diagram(model).svg) for model in drawn]
    page = browser.new_page()
    # DejaVu Serif, a quarter wider than Times, is what a Linux machine without Times falls back on.
    for (model, svg), first_font in itertools.product(pictures, ["", "'DejaVu Serif',"]):
        page.set_content(svg.replace('font-family="', f'font-family="{first_font}'))
        frame, texts, points = page.evaluate(GEOMETRY)
        for a, b in itertools.combinations(texts, 2):
            assert min(a[2], b[2]) <= max(a[0], b[0]) or min(a[3], b[3]) <= max(a[1], b[1]), model
        for left, top, right, bottom in texts:
            assert frame[0] < left and right < frame[2] and bottom < frame[3] + 3, model
            assert not any(left < x < right and top < y < bottom for x, y in points), model
    page.close()


def test_every_flow_of_zika_is_on_an_arrow_of_its_own():
    found = words(em.load("zika"))
    assert len(found) == 13 + 26 + 2  # names, rates and the key
    assert {"Ims", "δ(1−θ)Sy", "bβv(Iy+Im+If)Sv", "(ϕ+μh)Ims", "infected", "infects"} <= set(found)


def test_who_infects_whom(models):
    def links(model):
        bundles = stars(spec_of(model), structure_of(model).flows)
        return {(name, flow.target) for names, fed in bundles for name in names for flow in fed}

    bites = {("I_v", x) for x in ("E_y", "E_m", "E_f")} | {
        (x, "E_v") for x in ("I_y", "I_m", "I_f")
    }
    assert links(em.load("zika")) == bites | {("I_m", "E_f"), ("I_ms", "E_f")}
    # The exposed are in the totals of the force of infection, but infect nobody.
    malaria = em.load(models / "published" / "chitnis2008_malaria_low.toml")
    assert links(malaria) == {("I_v", "E_h"), ("I_h", "E_v"), ("R_h", "E_v")}


def test_a_hundred_compartments_are_all_drawn():
    model = patches(25)
    found = words(model)
    assert set(model.compartments) <= set(found)
    assert len(found) == 100 + 100 + 1 and not any("drawn" in text for text in found)


def test_in_a_notebook_a_large_diagram_fits_a_phone_and_grows_downwards(browser):
    page = browser.new_page(viewport={"width": 360, "height": 700})
    scales = []
    for model in (em.load("zika"), patches(10)):
        page.set_content(em.diagram(model)._repr_markdown_())
        picture = page.locator("img")
        box = picture.bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= 360
        scales.append(box["width"] / picture.evaluate("image => image.naturalWidth"))
    page.close()
    assert scales[1] > 0.8 * scales[0]  # with 40 compartments, against 13


@pytest.mark.slow
def test_what_has_no_room_is_said():
    found = words(tangle(0, size=14, count=180))
    assert any(text.startswith("Theequationsgive") and "withoutanarrow" in text for text in found)


def test_the_bytes_do_not_depend_on_the_process():
    code = "import epimodels as em; import sys;"
    code += "sys.stdout.buffer.write(em.diagram(em.load('zika')).svg.encode())"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    other = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert other.stdout == em.diagram(em.load("zika")).svg.encode()


def test_save(tmp_path):
    picture = em.diagram(patches(2))
    picture.save(tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text(encoding="utf-8") == picture.svg
    with pytest.raises(em.ModelError, match=r"\.svg"):
        picture.save(tmp_path / "a.png")
