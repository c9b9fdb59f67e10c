"""Open and save a model, in the format that its file name says."""

import os
from pathlib import Path

from ..core.errors import ModelError, located, quoted, suggestion
from ..core.model import Model
from .model_file import model_file_text, read_model_file
from .text import write_text

PAPERS = Path(__file__).parent.parent / "papers"
_SBML = (".xml", ".sbml")


def book_models() -> list[str]:
    """The names of the book's models, for `load`."""
    return sorted(path.stem for path in PAPERS.glob("*.toml"))


def load(source: str | os.PathLike[str]) -> Model:
    """Read a model from a file, or one of the book's models by name.

    Args:
        source: The path of a ``.toml`` model file or of an SBML file, or one of `book_models`.

    >>> load("zika").time_unit
    'day'
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected a path or the name of a model, not {quoted(source)}.")
    path = PAPERS / f"{source}.toml" if source in book_models() else Path(source)
    with located(os.fspath(source)):
        if not path.suffix and not os.path.exists(path):
            hint = suggestion(path.name, book_models())
            raise ModelError(f"there is no such file, and no such model in the book. {hint}")
        if path.suffix.lower() in _SBML:
            from .sbml.reader import read_sbml

            return read_sbml(path)
        return read_model_file(path)


def save(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a model to a file, all of it or nothing.

    Args:
        model: The model.
        path: Its name ends in ``.toml`` for a model file, or in ``.xml`` for SBML.
        overwrite: Whether an existing file may be replaced. A symbolic link is written through.
    """
    target = Path(path)
    if target.suffix.lower() in _SBML:
        from .sbml.writer import sbml_text

        text = sbml_text(model)
    elif target.suffix.lower() == ".toml":
        text = model_file_text(model)
    else:
        raise ModelError(f"{target}: the extension sets the format. Use .toml or .xml (SBML).")
    write_text(target, text, overwrite=overwrite)
