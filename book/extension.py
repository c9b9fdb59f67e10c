"""The Sphinx extension that ``_config.yml`` names."""

from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

from . import (
    anchors,
    assets,
    cells,
    downloads,
    install,
    kernel,
    lines,
    pictures,
    portuguese,
    references,
    scoreboard,
    search,
    versions,
)

PARTS = (
    anchors,
    assets,
    cells,
    downloads,
    install,
    kernel,
    lines,
    pictures,
    portuguese,
    references,
    scoreboard,
    search,
    versions,
)


def setup(app: Sphinx) -> ExtensionMetadata:
    for part in PARTS:
        part.setup(app)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
