"""Run notebooks and store their outputs: ``python -m book.refresh [NOTEBOOK ...]``."""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from epimodels.display.verdicts import CERTIFICATES
from epimodels.formats.text import write_text

from . import kernel
from .contents import ROOT, notebooks

KERNEL = {"display_name": "Python 3", "language": "python", "name": kernel.NAME}
LANGUAGE = {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"}


def _tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop what belongs to one run or one machine, and fold in JupyterLab what the book folds."""
    notebook.metadata.update(kernelspec=KERNEL, language_info=LANGUAGE)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        for key in ("execution", "jupyter", "collapsed"):
            cell.metadata.pop(key, None)
        for output in cell.get("outputs", []):  # Each build makes them anew.
            output.get("metadata", {}).pop(CERTIFICATES, None)
        tags = set(cell.metadata.get("tags", []))
        if tags & {"hide-input", "hide-cell", "remove-input", "solution"}:
            cell.metadata["jupyter"] = {"source_hidden": True}
        if tags & {"hide-cell", "solution"} and cell.cell_type == "code":
            cell.metadata["jupyter"]["outputs_hidden"] = cell.metadata["collapsed"] = True


def _check(notebook: nbformat.NotebookNode, folder: Path) -> None:
    places = {folder.name, str(ROOT), sys.prefix + "/lib", sys.prefix + "\\Lib"}
    for number, cell in enumerate(notebook.cells, 1):
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise ValueError(f"cell {number} writes to standard error:\n{output.text}")
            data = output.get("data", {})
            texts = [output.get("text", ""), *(data[k] for k in data if k.startswith("text/"))]
            if any(place in text for place in places for text in texts):
                raise ValueError(f"cell {number} prints a path of this machine.")


def refresh(path: Path) -> None:
    """Run the notebook in an empty folder. It is rewritten only if all goes well."""
    notebook = nbformat.read(path, as_version=4)
    kernel.put_first()
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        client = NotebookClient(
            notebook, kernel_name=kernel.NAME, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder)
    _check(notebook, Path(folder))
    _tidy(notebook)
    write_text(path, nbformat.writes(notebook) + "\n", overwrite=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m book.refresh", description=__doc__)
    parser.add_argument("notebook", nargs="*", type=Path, help="all of the book's by default")
    status = 0
    for path in parser.parse_args().notebook or [ROOT / f"{page}.ipynb" for page in notebooks()]:
        try:
            refresh(path)
        except (CellExecutionError, OSError, ValueError) as error:
            print(f"{path} is left as it was: {error}", file=sys.stderr)
            status = 1
        else:
            print(f"Refreshed {path}")
    return status


if __name__ == "__main__":
    sys.exit(main())
