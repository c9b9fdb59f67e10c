"""Whatever has been released keeps working. A later release may only add to it."""

import ast
import inspect
import json
import math
import os
import shutil
import warnings
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure

import epimodels as em
from book.refresh import refresh
from tests.release.surface import (
    CERTIFIED,
    EQUATIONS,
    HERE,
    SIS,
    STORED,
    UNCOMPILED,
    answers,
    results,
    surface,
)

pytestmark = pytest.mark.exact_arithmetic

RELEASED = json.loads((HERE / "surface.json").read_text("utf-8"))
ANSWERS = json.loads((HERE / "answers.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def uncompiled():
    with mock.patch.dict(os.environ, UNCOMPILED):
        yield


def losses(then, now, place=""):
    """What was there `then` and is gone or different `now`. Numbers agree to six digits."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{place}/{index}")
    elif now != (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then):
        yield f"{place} was {then!r} and is {now!r}"


def test_a_loss_is_seen_and_an_addition_is_not():
    then = {"f": {"a": "position 0", "b": [1.0]}, "g": {}}
    assert list(losses(then, then | {"h": {}})) == []
    assert list(losses(then, {"f": {"a": "position 1", "b": [1.001]}})) == [
        "/f/a was 'position 0' and is 'position 1'",
        "/f/b/0 was 1.0 and is 1.001",
        "/g is gone",
    ]


def test_every_name_argument_flag_status_and_json_key_is_still_there():
    assert list(losses(RELEASED, surface())) == []


def newly_required(function, old):
    found = inspect.signature(function).parameters.values()
    needed = (x for x in found if x.default is x.empty and not x.kind.name.startswith("VAR_"))
    return [x.name for x in needed if x.name not in old]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_new_argument_is_optional(name):
    then, value = RELEASED["names"][name], getattr(em, name)
    calls = [(value, then["arguments"])] if "arguments" in then else []
    calls += [(getattr(value, x), old) for x, old in then.get("members", {}).items() if old]
    assert [x for call in calls for x in newly_required(*call)] == []


def test_a_new_argument_of_a_method_of_a_result_is_optional():
    required = [
        (name, method, argument)
        for name, methods in RELEASED["results"].items()
        for method, old in methods.items()
        if old
        for argument in newly_required(getattr(type(results()[name]), method), old)
    ]
    assert required == []


def test_results_hold_what_their_members_promise():
    found, logistic = results(), em.load(SIS)
    assert isinstance(found["run in a summary"], em.Run)
    assert found["sweep with a summary"].summary.tolist() == [1.0]
    assert found["step r0"].value == logistic.symbolic("beta/gamma")
    assert found["reading"].rows == 6
    assert "Schools should close." in str(found["conclusions"])
    assert "The rate is 0.18." in str(found["erratum"])


def test_evaluate_gives_an_array_with_values():
    found = em.evaluate(em.load(SIS), "R0", values={"beta": [0.1, 0.6]})
    assert found.tolist() == pytest.approx([0.1 / 0.2, 0.6 / 0.2])


def test_plots_take_the_options_that_their_signatures_do_not_name():
    run, runs = Figure().subplots(2)
    assert results()["run"].plot("x", ax=run, log=True) is run
    assert results()["stochastic runs"].plot("x", ax=runs, color="red", label="x", log=True) is runs
    assert run.get_yscale() == runs.get_yscale() == "log"


def test_pasted_equations_are_read_as_new_wrote_them():
    then = ANSWERS["format-1/new.toml"]["tables"]
    now = em.read_equations(EQUATIONS, infected=["I"]).replace(name="new").to_dict()
    assert list(losses(then, now)) == []


def test_every_stored_file_has_its_answers():
    assert sorted(ANSWERS) == STORED


@pytest.mark.parametrize("name", ANSWERS)
def test_a_stored_file_opens_whole_and_gives_its_answers(name):
    if name.endswith(".xml"):
        pytest.importorskip("libsbml")
    assert list(losses(ANSWERS[name], answers(name))) == []


@pytest.mark.parametrize("path", sorted(CERTIFIED.glob("*.toml")), ids=lambda path: path.stem)
def test_stored_certificates_still_verify(path):
    """Each claim's `note` says what its certificate shows, in the order of the parts."""
    model = em.load(path)
    expected = [(x["id"], y) for x in model.to_dict()["claims"] for y in x["note"].split(", ")]
    assert [(x.id, x.outcome) for x in em.verify(model, path.with_suffix("")).claims] == expected


def test_the_stored_answers_are_those_of_the_closed_forms():
    sir = ANSWERS["format-1/sir.toml"]
    assert sir["r0"] == pytest.approx(0.36 / (0.1 + 0.02))
    assert sir["equilibria"][1]["state"]["I"] == pytest.approx(1000 * 0.02 * (3 - 1) / 0.36)
    assert sir["claims"]["lethal"][2] == pytest.approx(0.36 / (0.1 + 0.02 + 0.06))
    assert ANSWERS["format-1/campaign.toml"]["r0"] == pytest.approx(0.5 * 5)
    assert ANSWERS["format-1/seasonal.toml"]["r0"] == pytest.approx(30 / 12)


def test_the_stored_quantities_are_those_of_the_closed_forms():
    def computed(name):
        return {id: row[1] for id, row in ANSWERS[f"format-1/{name}.toml"]["claims"].items()}

    logistic = computed("quantities")
    assert logistic["at"] == pytest.approx(0.5 / (1 + 4 * math.exp(-2)))
    assert logistic["total"] == pytest.approx(2.5 * math.log((math.exp(2) + 4) / 5))
    assert logistic["first_time"] == pytest.approx(5 * math.log(4))
    assert logistic["peak"] == pytest.approx(1 / 12)
    assert computed("bistable") == pytest.approx(
        {"fold": 4 * 0.08, "upper": 0.8, "lower": 0.2, "own-name": 0.5 / 0.08}
    )
    assert computed("cycles") == pytest.approx({"hopf": 2, "frequency": math.sqrt(3) / 2})
    assert computed("paper")["about"] == pytest.approx(0.02 * (5 - 1) / 0.01)
    assert computed("pasted")["comma-in-a-call"] == pytest.approx(0.5 * math.exp(-0.15))


def test_the_stored_values_are_those_that_the_manual_gives_to_pasted_numbers():
    expected = {
        **dict.fromkeys(("times", "letter_x", "raised", "latex"), 0.0012),
        **{"comma": 0.3, "percent": 0.3, "spaced": 1600, "millions": 1.6e6, "continental": 1234.5},
        **{"difference": 17, "product": 0.15, "power": 2000, "two_arguments": 0.7},
        **{"raised_point": 1.5, "lifetime": 1 / (75 * 365), "minus": 0.001, "hyphen": 7},
        **{"scaled_hyphen": 9, "dash": -2, "lost_power": 250000, "thousand": 1600},
        **{"three_arguments": 3, "brackets": 3 * 0.3**2, "declared_square": 7, "micro": 0.5},
        **{"f_ln": math.log(0.5), "f_log": math.log(0.5), "f_pi": math.pi, "f_ifelse": 11},
    }
    stored = ANSWERS["format-1/pasted.toml"]["parameters"]
    assert {name: stored[name] for name in expected} == pytest.approx(expected)
    assert ANSWERS["format-1/comma.toml"]["parameters"] == {"a": 1.6, "b": 1.6, "t": 0.01, "pi": 3}


def test_a_chapter_that_a_release_wrote_still_runs(tmp_path):
    path = tmp_path / "chapter.ipynb"
    shutil.copy(HERE / "chapter.ipynb", path)
    refresh(path)
    cells = nbformat.read(path, as_version=4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    text = "\n".join(data.get("text/markdown", "") for data in shown)
    assert "R_0 = " in text and "✓ reproduced" in text
    assert any("image/png" in data for data in shown)
    assert any("epimodels-sliders" in data.get("text/html", "") for data in shown)


def test_a_chapter_with_steps_conclusions_and_an_erratum_still_runs(monkeypatch):
    """Its cells run in this process, since a second kernel would take longer than they do."""
    monkeypatch.setattr(plt, "show", plt.close)
    cells = nbformat.read(HERE / "chapter-with-steps.ipynb", as_version=4).cells
    names, formatter, shown = {}, DisplayFormatter(), {}
    with plt.rc_context(), warnings.catch_warnings():
        for source in (cell.source for cell in cells if cell.cell_type == "code"):
            tree = ast.parse(source)
            last = ast.unparse(tree.body.pop()) if isinstance(tree.body[-1], ast.Expr) else "None"
            exec(ast.unparse(tree), names)
            shown[last] = formatter.format(eval(last, names))[0].get("text/markdown", "")
    steps = {call: text for call, text in shown.items() if call.startswith("steps.")}
    assert len(steps) == 10 and [call for call, text in steps.items() if "$" not in text] == []
    assert "reproduced" in shown["findings"]
    assert "Schools should close." in shown["findings.conclusions()"]
    assert "The rate is 0.18." in shown["findings.erratum()"]
