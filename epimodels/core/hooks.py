"""The only ways from the core to the optional tools around it.

A hook imports its tool by name when it is called, so the core works without that folder.
"""

import importlib.util
from collections.abc import Callable
from typing import Any


def display(name: str) -> Callable[..., Any]:
    """The function of `epimodels.display` with this name, by which a result shows itself.

    This is the only way from a result to its tables and figures. Nothing is imported until a
    result is shown, so everything below `display` works without it.
    """
    return getattr(importlib.import_module("epimodels.display"), name)


def compiled(name: str) -> Callable[..., Any] | None:
    """The function of `epimodels.compiled` with this name, or None without that folder."""
    if importlib.util.find_spec("epimodels.compiled") is None:
        return None
    return getattr(importlib.import_module("epimodels.compiled"), name)
