"""Only `simulate` without ``compiled=`` goes by what ran before, and the book always gives it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import epimodels as em
from epimodels.core.solvers import simulate

ROOT = Path(__file__).parents[2]
TIMES = np.linspace(0, 10, 11)


@pytest.fixture
def model(compiled, monkeypatch):
    """Logistic growth, in a process that has not met it."""
    monkeypatch.setattr(simulate, "PLAIN_CALLS", 1)
    simulate._calls.cache_clear()
    simulate._calls_with.cache_clear()
    return em.Model({"x": 0.01}, {"r": 1}, {"x": "r*x*(1 - x)"})


def test_the_argument_fixes_the_digits_and_without_it_the_second_call_is_compiled(model):
    def digits(**options):
        run = em.simulate(model, TIMES, **options)
        assert run["x"] == pytest.approx(1 / (1 + 99 * np.exp(-TIMES)), rel=1e-7)
        return run["x"].tolist()

    quick, plain = digits(compiled=True), digits(compiled=False)
    assert quick != plain
    assert [digits(), digits(), digits()] == [plain, quick, quick]
    assert [digits(compiled=False), digits(compiled=np.True_)] == [plain, quick]


def test_a_fit_and_the_command_give_the_same_digits_each_time(model, cli, tmp_path):
    data = {"day": TIMES, "cases": (1 / (1 + 99 * np.exp(-1.2 * TIMES))).round(3)}
    em.save(model, file := tmp_path / "logistic.toml")

    def results():
        fit = em.fit(model, data, ["r"], {"cases": "x"}, loss="least-squares")
        return cli("simulate", file, "--until", 10), dict(fit.estimates)

    first = results()
    for _ in range(2):
        em.simulate(model, TIMES)
    assert results() == first


def test_true_without_the_compiler_is_scipy_with_a_warning(model, monkeypatch):
    monkeypatch.setenv("EPIMODELS_FAST", "0")
    with pytest.warns(em.ModelWarning, match="SciPy was used. Install the extra 'fast'"):
        run = em.simulate(model, TIMES, compiled=True)
    assert np.array_equal(run.values, em.simulate(model, TIMES, compiled=False).values)
    assert not any(em.simulate(model, TIMES).warnings for _ in range(2))


@pytest.mark.parametrize("value", [0, 1, "False", "auto", []])
def test_other_values_are_refused(value):
    with pytest.raises(em.ModelError, match=r"compiled: .* Give True or False"):
        em.simulate(em.Model({"x": 1}, equations={"x": "-x"}), [1], compiled=value)


def calls_in(text):
    """The arguments of each call of ``em.simulate``."""
    for match in re.finditer(r"\bsimulate\(", text):
        depths = np.cumsum([(x == "(") - (x == ")") for x in text[match.end() :]])
        yield text[match.end() : match.end() + np.argmax(depths < 0)]


def source_of(path):
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])


def test_every_run_in_the_book_and_in_a_new_chapter_names_its_method(tmp_path):
    em.chapter(em.Model({"x": 1}, equations={"x": "-x"}), new := tmp_path / "new.ipynb")
    pages = [
        new,
        *ROOT.glob("chapters/*.ipynb"),
        *ROOT.glob("docs/*.ipynb"),
        *ROOT.glob("docs/*.md"),
    ]
    calls = [(page.name, call) for page in pages for call in calls_in(source_of(page))]
    assert {"new.ipynb", "zika.ipynb", "python.md"} <= dict(calls).keys()
    assert [x for x in calls if not re.search(r"\bcompiled=(True|False)\b", x[1])] == []
