"""What make, Binder and GitHub install."""

import os
import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from book.contents import ROOT
from book.versions import SOFTWARE

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def lines(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def pins(name):
    """The names and versions in a file of requirements."""
    return {tuple(line.split()[0].split("==")) for line in lines(name) if line[0] != "-"}


def names(name):
    return {package for package, _ in pins(name)}


def group(name):
    return {Requirement(line).name for line in PROJECT["dependency-groups"][name]}


def test_the_book_and_the_tools_are_pinned_alike():
    assert pins("requirements.txt") < pins("requirements-tools.txt")


def test_each_group_is_pinned_in_its_own_file():
    tools = group("lab") | group("pdf") | group("test")
    assert group("book") <= names("requirements.txt")
    assert tools <= names("requirements-tools.txt")
    assert tools & names("requirements.txt") == set()
    assert group("exact-arithmetic") == names("requirements-exact.txt")
    assert names("requirements-exact.txt") & names("requirements-tools.txt") == set()


def test_the_colophon_asks_only_for_what_make_book_installs():
    assert SOFTWARE.keys() - names("requirements.txt") == {"epimodels-book"}


@pytest.mark.parametrize(("wanted", "status"), [("flint", 1), ("gmpy", 1), ("python", 0)])
def test_the_check_fails_where_sympy_falls_back(wanted, status, tmp_path):
    for name in ("flint", "gmpy2"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    settings = os.environ | {"PYTHONPATH": str(tmp_path), "SYMPY_GROUND_TYPES": wanted}
    command = [sys.executable, ROOT / ".ci" / "ground_types.py"]
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.returncode == status
    assert re.search(r"took (the ground types )?python", done.stdout + done.stderr)


def test_binder_keeps_its_own_jupyter():
    """Its Notebook allows one minor release of JupyterLab, and shares an environment with ours."""
    constraints, *requirements = lines(".binder/requirements.txt")
    assert requirements == ["-e .[fast,sbml]"]
    # pip finds this file from the one that names it, and takes only versions from it.
    option, path = constraints.split()
    assert option == "-c"
    assert all("==" in line and "[" not in line for line in lines(f".binder/{path}"))


def test_every_action_runs_on_node_24():
    """GitHub has retired Node 20. These are the first major releases that do without it."""
    first = {"checkout": 5, "setup-python": 6, "upload-pages-artifact": 5, "deploy-pages": 5}
    text = "".join(path.read_text("utf-8") for path in ROOT.glob(".github/workflows/*.yml"))
    used = re.findall(r"uses: actions/(\S+)@v(\d+)", text)
    assert len(used) == text.count("uses:") > 0
    assert [(name, major) for name, major in used if int(major) < first[name]] == []
