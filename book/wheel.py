"""Make a wheel of the package with this environment's setuptools, and so without a network."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

_BACKEND = "from setuptools.build_meta import build_wheel; build_wheel('dist')"


def has_sources(root: Path) -> bool:
    return (root / "pyproject.toml").is_file() and (root / "epimodels").is_dir()


def copy_sources(root: Path, folder: Path) -> None:
    """setuptools leaves files where it works, and packs those that an earlier build left there."""
    litter = shutil.ignore_patterns(".*", "__pycache__")
    shutil.copytree(root / "epimodels", folder / "epimodels", ignore=litter)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, folder)


def build(root: Path, folder: Path) -> Path:
    """Write the wheel of the checkout `root` into `folder`, and return its path."""
    with TemporaryDirectory() as copy:
        copy_sources(root, Path(copy))
        done = subprocess.run([sys.executable, "-c", _BACKEND], cwd=copy, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"setuptools made no wheel:\n{done.stderr.decode(errors='replace')}")
        [made] = Path(copy, "dist").glob("*.whl")
        folder.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(made, folder))
