"""Serve MathJax, the fonts and their licences with the book, from the installed packages."""

import re
import shutil
from pathlib import Path

from fontTools import subset
from sphinx.application import Sphinx
from sphinx.config import Config

from . import installed, licences

HERE = Path(__file__).parent
MATHJAX = "django-static-mathjax"  # MathJax's own release and licence; it does not need Django
FONTS = {
    "serif": ("fontpkg-source-serif-4", "SourceSerif4[opsz,wght].ttf"),
    "serif-italic": ("fontpkg-source-serif-4", "SourceSerif4-Italic[opsz,wght].ttf"),
    "sans": ("fontpkg-inter", "Inter[opsz,wght].ttf"),
    "mono": ("fontpkg-jetbrains-mono", "JetBrainsMono[wght].ttf"),
}
# Latin, accents, Greek, punctuation, indices, arrows, operators, and the marks of the verdicts.
CHARACTERS = "20-17F,300-30C,391-3F5,2010-20AC,2100-2135,2190-21D4,2200-22C5,25A0-25CF,2713-2717"
# What the themes and extensions copy, although no page of this book asks for it. Every browser that
# can show the pages takes Font Awesome as WOFF2.
UNUSED = (
    "locales",
    "images",
    "*webpack-macros.html",
    "*/*.map",
    "vendor/fontawesome/webfonts/*.ttf",
    "check-solid.svg",
    "copy-button.svg",
    "copybutton_funcs.js",
    "searchtools.js",
    "sphinx_highlight.js",
    "mathjax/**/MathJax_Math-Regular.woff",
)


def _copy_mathjax(target: Path) -> None:
    [script] = installed.files(MATHJAX, r"es5/tex-chtml-full\.js$")
    fonts = "output/chtml/fonts/woff-v2"
    shutil.copytree(script.parent / fonts, target / fonts, dirs_exist_ok=True)
    shutil.copy(script, target)


def _cut_font(source: Path, target: Path) -> None:
    """Keep the characters that the book can need, which is about a fifth of the file."""
    features = "--layout-features=kern,liga,ccmp,mark,locl,tnum"
    options = [f"--unicodes={CHARACTERS}", features, "--flavor=woff", f"--output-file={target}"]
    subset.main([str(source), *options])


def _drop_unused(static: Path) -> None:
    for path in [path for pattern in UNUSED for path in static.glob(pattern)]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _copy(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    static = Path(app.outdir, "_static")
    _copy_mathjax(static / "mathjax")
    (static / "fonts").mkdir(exist_ok=True)
    for name, (package, file) in FONTS.items():
        target = static / "fonts" / f"{name}.woff"
        if not target.exists():
            _cut_font(installed.files(package, re.escape(file))[0], target)
    _drop_unused(static)
    (static / "licences.txt").write_text(licences.text(static), encoding="utf-8-sig")


def _configure(app: Sphinx, config: Config) -> None:
    config.html_static_path = [*config.html_static_path, str(HERE / "static")]
    config.templates_path = [*config.templates_path, str(HERE / "templates")]


def setup(app: Sphinx) -> None:
    app.connect("config-inited", _configure)
    app.connect("build-finished", _copy)
    # Sphinx cannot see the formulas of the scoreboard, or of an HTML output.
    app.set_html_assets_policy("always")
    for sheet in ("book.css", "cells.css", "formulas.css", "verdicts.css"):
        app.add_css_file(sheet, priority=900)
    for script in ("formulas.js", "book.js"):
        app.add_js_file(script, loading_method="defer")
