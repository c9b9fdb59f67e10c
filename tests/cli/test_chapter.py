import itertools
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from markdown_it import MarkdownIt

import epimodels as em
from book import kernel
from book.contents import ROOT
from book.refresh import refresh

AWKWARD = "<script>x</script> $a$ `b` [c](d) \"\"\" ''' \\ {e}\n%env X=1\n# f"


def outputs(path):
    refresh(path)
    return stored(path)


def stored(path):
    cells = nbformat.read(path, as_version=4).cells
    found = [output for cell in cells for output in cell.get("outputs", [])]
    return [output.get("data") or {"text/plain": output.text} for output in found]


def text(shown):
    return "\n".join(data.get("text/markdown") or data["text/plain"] for data in shown)


def run(words, *paths, folder):
    command = [sys.executable, "-m", *words.split(), *paths]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


@pytest.mark.slow
def test_a_chapter_runs_alone_and_passes_nbval_and_ruff(cli, models, tmp_path):
    written, path, changed = (tmp_path / f"{x}.ipynb" for x in ("written", "run", "changed"))
    assert cli("chapter", models / "cases" / "closed-sirs.toml", written) == (0, "", "")
    nbformat.validate(nbformat.read(written, as_version=4))
    shutil.copy(written, path)
    kernel.put_first()
    assert run("jupyter execute --inplace", path, folder=tmp_path).returncode == 0
    shown = stored(path)
    for part in [
        r"\frac{dS}{dt}",
        "epimodels-diagram",
        r"\mathbf{F}\mathbf{V}^{-1}",
        r"\det(",
        "R_0 = ",
        "endemic, stable",
        "✓ reproduced",
    ]:
        assert part in text(shown)
    assert any("image/png" in data for data in shown)
    assert any("epimodels-sliders" in data.get("text/html", "") for data in shown)
    for words in ("ruff check", "ruff format --check"):
        done = run(words, path, folder=ROOT)
        assert done.returncode == 0, done.stdout

    notebook = nbformat.read(path, as_version=4)
    del notebook.cells[[x.source for x in notebook.cells].index("steps.r0()") + 1 :]
    data = notebook.cells[-1].outputs[0].data
    data["text/markdown"] = re.sub(r"(?<=[=x] )\d", "77", data["text/markdown"])
    nbformat.write(notebook, changed)
    done = run("pytest -q --nbval --nbval-current-env", written, path, changed, folder=tmp_path)
    assert re.findall(r"^(?:FAILED|ERROR) (\w+)", done.stdout, re.M) == ["changed"], done.stdout


def cells_of(model, folder):
    em.chapter(model, folder / "out.ipynb", until=5, overwrite=True)
    return nbformat.read(folder / "out.ipynb", as_version=4).cells


def test_each_step_follows_a_sentence_that_says_why(tmp_path):
    cells = cells_of(em.load("h5n1"), tmp_path)
    steps = [(x, y) for x, y in itertools.pairwise(cells) if y.source.startswith("steps.")]
    assert [y.source.removeprefix("steps.") for _, y in steps] == [
        *("disease_free()", "linearisation()", "next_generation_matrix()", "r0()", "jacobian()"),
        *('jacobian("disease_free")', 'characteristic_polynomial("disease_free")'),
        *('equilibrium("endemic")', 'jacobian("endemic")', 'characteristic_polynomial("endemic")'),
    ]
    assert all(x.cell_type == "markdown" and x.source.endswith(".") for x, _ in steps)


def test_conclusions_and_an_erratum_appear_if_the_model_has_them(tmp_path):
    plain = em.Model({"x": 1}, {"a": 2}, {"x": "-a*x"})
    judged = plain.replace(
        claims=[{"id": "a", "quantity": "a", "stated": "3", "cause": "slip"}],
        causes={"slip": {"title": "A slip"}},
        conclusions=[{"says": "The rate is three.", "claims": ["a"]}],
    )
    calls = {"findings.conclusions()", "findings.erratum()"}
    assert calls <= {x.source for x in cells_of(judged, tmp_path)}
    assert calls.isdisjoint(x.source for x in cells_of(plain, tmp_path))


def test_a_model_without_r0_shows_its_warnings_and_text_stays_text(models, tmp_path):
    model = em.load(models / "cases" / "fixed-doses.toml").replace(name=AWKWARD, source=AWKWARD)
    em.chapter(model, tmp_path / "out.ipynb", until=20)
    assert "S goes below zero, to -100" in text(outputs(tmp_path / "out.ipynb"))
    title, holder = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells[:2]
    html = MarkdownIt().render(title.source)
    assert not any(tag in html for tag in ["<script", "<a ", "<code"]) and html.count("<h1") == 1
    assert f"name={AWKWARD!r}," in holder.source


def test_a_run_is_chosen_short_enough_for_a_population_that_grows_without_bound(tmp_path):
    """The infection is slow to fade, the flies grow at 12 a day, and a float ends at exp(709)."""
    model = em.Model({"I": 1, "F": 1}, equations={"I": "-I/10", "F": "12*F"}, infected=["I"])
    em.chapter(model, tmp_path / "out.ipynb")
    until = re.search(r"np\.linspace\(0, ([\d.]+),", (tmp_path / "out.ipynb").read_text("utf-8"))
    assert 0 < float(until[1]) < 709 / 12


def test_it_never_overwrites_unasked(cli, tmp_path):
    path = tmp_path / "out.ipynb"
    path.write_text("mine")
    status, _, err = cli("chapter", "fiv", path)
    assert (status, path.read_text()) == (2, "mine") and "--force" in err
    assert cli("chapter", "fiv", path, "--force", "--set", "K=77")[0] == 0
    assert "'value': 77" in path.read_text("utf-8")


def test_a_run_that_fails_writes_nothing(tmp_path):
    with pytest.raises(em.SolverError, match="blows up"):
        em.chapter(em.Model({"x": 1}, equations={"x": "x^2"}), tmp_path / "out.ipynb", until=2)
    assert not list(tmp_path.iterdir())
