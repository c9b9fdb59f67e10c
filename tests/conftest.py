import os
from pathlib import Path

import pytest

from epimodels.cli import main
from epimodels.core.solvers import simulate


@pytest.fixture(scope="session")
def models():
    """The folder that holds ``cases/`` and ``published/``."""
    return Path(__file__).parent / "models"


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's files (``sbml/``, ``data/``), which the project cannot hold."""
    folder = os.environ.get("EPIMODELS_SHARED")
    if not folder:
        pytest.skip("EPIMODELS_SHARED does not name the folder of SBML models and outbreak counts")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run the command in this process; returns its status, standard output and standard error."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(params=["scipy", "compiled"])
def path(request, monkeypatch):
    """Run the test once without the compiler, and once with it from the first call on."""
    if request.param == "scipy":
        monkeypatch.setenv("EPIMODELS_FAST", "0")
    else:
        request.getfixturevalue("compiled")
    return request.param


@pytest.fixture
def compiled(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delenv("EPIMODELS_FAST", raising=False)
    monkeypatch.setattr(simulate, "PLAIN_CALLS", 0)
