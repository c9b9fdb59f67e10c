"""What writing a chapter leaves alone. The notebooks themselves are run in ``tests/cli``."""

import warnings

import pytest

import epimodels as em


@pytest.mark.parametrize("change", ["0", "step(1)"])
def test_a_chapter_neither_repeats_a_models_warnings_nor_hides_any(change, tmp_path, monkeypatch):
    """The model has numbers with two readings, and its S goes below zero."""
    with pytest.warns(em.ModelWarning):
        model = em.Model(
            {"S": "1,500", "I": 1},
            {"beta": "2*1,250", "gamma": 1},
            {"S": f"-beta*S*I - 1,125 - {change}", "I": "beta*S*I - gamma*I"},
            ["I"],
            corrections={"other": {"equations": {"I": "beta*S*I - 1,375*I"}}},
        )
    filters = []

    def sliders(*arguments, **options):
        filters.append(warnings.filters[0])
        return original(*arguments, **options)

    original = em.sliders
    monkeypatch.setattr("epimodels.display.notebook.sliders", sliders)
    with warnings.catch_warnings(action="error", category=em.ModelWarning):
        em.chapter(model, tmp_path / "out.ipynb", until=2)
    assert filters == [("error", None, em.ModelWarning, None, 0)]
    assert "em.sliders(model" in (tmp_path / "out.ipynb").read_text("utf-8")
