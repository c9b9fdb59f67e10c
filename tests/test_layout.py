"""The shape of the package. The order of its imports is checked by ``make lint``."""

import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import epimodels as em

PACKAGE = Path(em.__file__).parent


def test_no_module_hides_a_public_name():
    """Importing ``epimodels.explain`` as a module would replace the function of that name."""
    assert {x.name for x in pkgutil.iter_modules(em.__path__)}.isdisjoint(em.__all__)


def test_the_core_works_with_every_other_folder_deleted(tmp_path):
    shutil.copytree(PACKAGE / "core", tmp_path / "epimodels" / "core")
    for name in ("__init__.py", "__init__.pyi"):
        shutil.copy(PACKAGE / name, tmp_path / "epimodels")
    script = """
import epimodels as em
sis = em.Model({"I": 0.01}, {"beta": 3}, {"I": "beta*(1 - I)*I - 2*I"}, ["I"])
print(em.__file__, em.r0(sis), em.next_generation(sis).formula, sep="\\n")
for _ in range(2):  # The second run would be a compiled one, if that folder were there.
    print(round(em.simulate(sis, [100])["I"][0], 6))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    place, *results = done.stdout.splitlines() or [done.stderr]
    assert results == ["1.5", "beta/2", "0.333333", "0.333333"], done.stderr
    assert Path(place).resolve().is_relative_to(tmp_path.resolve())


@pytest.mark.parametrize("name", em.__all__)
def test_the_reference_has_every_public_name_and_argument(name):
    page = (PACKAGE.parent / "docs" / "python.md").read_text("utf-8")
    assert re.search(rf"(?m)^\.\. auto\w+:: epimodels\.{name}$", page)
    value = getattr(em, name)
    arguments = inspect.signature(value).parameters if inspect.isfunction(value) else ()
    assert [x for x in arguments if not re.search(rf"(?m)^ +\*?{x}: ", value.__doc__)] == []
