"""Install the package as a user would, far from the checkout: ``make test-install``.

These tests download the dependencies, so ``make test`` leaves them out.
"""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.version import Version

import epimodels as em
from book.wheel import build, copy_sources

ROOT = Path(__file__).parent.parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
AGREED = json.loads((ROOT / "tests" / "book" / "verdicts.json").read_text("utf-8"))
SIS = """
infected = ["I"]
compartments = { I = 0.01 }
equations = { I = "3*(1 - I)*I - 2*I" }
claims = [{ quantity = "R0", stated = "1.500" }]
"""
# What needs a file that is not Python, or a solver that an extra would replace.
USES = """
import epimodels as em
zika = em.load("zika")
em.sweep(zika, {"b": [0.4, 0.5]}, [0, 1])
em.simulate(zika, [0, 1]).plot()
em.sliders(zika, ["b"], until=1)
"""


def run(*words, cwd, status=(0,)):
    done = subprocess.run(words, cwd=cwd, env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert done.returncode in status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel that the site offers."""
    return build(ROOT, tmp_path_factory.mktemp("wheel"))


def held(wheel):
    return {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    tracked = set(run("git", "ls-files", "epimodels", cwd=ROOT).stdout.split())
    assert tracked <= held(wheel)
    assert all(name.startswith("epimodels/") for name in held(wheel))


def test_the_source_distribution_gives_the_same_files(wheel, tmp_path):
    """`build` makes one, and then a wheel from it, with only what pyproject.toml requires."""
    copy_sources(ROOT, tmp_path)
    run(sys.executable, "-m", "build", cwd=tmp_path)
    [built] = tmp_path.glob("dist/*.whl")
    assert held(built) == held(wheel)


def test_uv_takes_no_prerelease(tmp_path):
    command = [sys.executable, "-m", "uv", "pip", "compile", "--no-header", "--no-annotate"]
    pins = run(*command, "--all-extras", ROOT / "pyproject.toml", cwd=tmp_path).stdout
    versions = {name: Version(x) for name, x in re.findall(r"(\S+)==(\S+)", pins)}
    assert {"sympy", "mpmath"} <= versions.keys()
    assert [name for name, version in versions.items() if version.is_prerelease] == []


def test_it_works_without_the_extras_and_with_them(wheel, tmp_path):
    """One environment takes the package from git and then from the wheel, twice over."""
    # An older pip wants a host in the address.
    repository = ROOT.as_uri().replace("file://", "git+file://localhost")
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    programs = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, command = shutil.which("python", path=programs), programs / "epimodels"
    shutil.copy(ROOT / "requirements-tools.txt", tmp_path / "pins.txt")
    (tmp_path / "sis.toml").write_text(SIS, "utf-8")
    pip = [sys.executable, "-m", "pip", "--python", python]
    here = functools.partial(run, cwd=tmp_path)

    def install(extras, has_numba):
        for address in (repository, wheel.as_uri()):
            here(*pip, "uninstall", "--yes", "epimodels-book")
            wanted = f"epimodels-book{extras} @ {address}"
            here(*pip, "install", "--no-compile", "-c", "pins.txt", wanted)
            place = here(python, "-c", "import epimodels; print(epimodels.__file__)").stdout
            assert Path(place.strip()).resolve().is_relative_to(tmp_path.resolve())
            here(python, "-c", "import numba", status=(0 if has_numba else 1,))
            assert "1 reproduced" in here(command, "check", "sis.toml").stdout
            # SciPy would otherwise stand in for compiled solvers that were installed broken.
            here(python, "-W", "error:the compiled solvers failed", "-c", USES)

    def assert_agreed(model):
        """The status is 1 because some of the paper's statements are not reproduced."""
        report = json.loads(here(command, "check", model, "--json", status=(1,)).stdout)
        assert report["r0"] == pytest.approx(em.r0(em.load("zika")), rel=1e-9)
        assert {claim["id"]: claim["verdict"] for claim in report["claims"]} == AGREED["zika"]

    install("", has_numba=False)
    assert_agreed("zika")
    here(command, "convert", "zika", "zika.xml")
    refusal = here(command, "check", "zika.xml", status=(2,)).stderr
    assert "install" in refusal.lower() and "Traceback" not in refusal

    install("[fast,sbml]", has_numba=True)
    assert_agreed("zika.xml")
