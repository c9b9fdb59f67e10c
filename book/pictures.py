"""Let the reader enlarge every figure and diagram. The browser does it, so print has none of it."""

from sphinx.application import Sphinx


def setup(app: Sphinx) -> None:
    app.add_css_file("pictures.css", priority=900)
    app.add_js_file("pictures.js", loading_method="defer")
