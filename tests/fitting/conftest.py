import pytest

from epimodels.fitting import optimise


@pytest.fixture
def one_descent(monkeypatch):
    """Descend from the model's own values alone, in a test that is not about the search."""
    monkeypatch.setattr(optimise, "_ROUNDS", 0)
