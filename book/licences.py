"""The text of ``licences.txt``: whose each served file is, and on what terms.

The terms come from the installed packages, and the notices from the served files themselves.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from fontTools.ttLib import TTFont

from . import installed

RULE = "=" * 79
# A package that holds the terms of each common licence, and the words with which they begin.
MIT, OFL, APACHE = "MIT License", "SIL Open Font License 1.1", "Apache License 2.0"
TERMS = {
    MIT: ("sphinx-copybutton", "Permission is hereby granted"),
    OFL: ("fontpkg-inter", "SIL OPEN FONT LICENSE Version 1.1"),
    APACHE: ("django-static-mathjax", "Apache License"),
}


@dataclass(frozen=True)
class Work:
    """Somebody else's work, and the patterns of the files in ``_static`` that hold some of it.

    A work that is a Python package has that package's licence. A work that is bundled in one comes
    without its licence file, so it names its `terms`, and its holder is found in the files' comment
    that holds the word `notice`, or in the fonts' own records. Where the bundler has dropped even
    that, `credit` gives the holder, as the work's own release names them.
    """

    name: str
    files: str
    package: str = ""
    terms: tuple[str, ...] = ()
    notice: str = ""
    credit: str = ""


_MATHJAX = "mathjax/*.js"
_THEME = "styles/pydata-sphinx-theme.css"
WORKS = (
    Work("Source Serif 4", "fonts/serif*", "fontpkg-source-serif-4"),
    Work("Inter", "fonts/sans*", "fontpkg-inter"),
    Work("JetBrains Mono", "fonts/mono*", "fontpkg-jetbrains-mono"),
    Work(
        "MathJax, with mj-context-menu and speech-rule-engine",
        _MATHJAX,
        terms=(APACHE,),
        credit="These are the work of the MathJax Consortium and of Volker Sorge.",
    ),
    Work("mhchemParser", _MATHJAX, terms=(APACHE,), notice="mhchemParser"),
    Work("MathJax's fonts", "mathjax/**/*.woff", terms=(OFL, APACHE)),
    Work(
        "Sphinx",
        "basic.css doctools.js documentation_options.js language_data.js"
        " file.png minus.png plus.png",
        "sphinx",
    ),
    Work("Pygments", "pygments.css", "pygments"),
    Work("Accessible Pygments", "pygments.css", "accessible-pygments"),
    Work("MyST-NB", "mystnb.*.css", "myst-nb"),
    Work("Sphinx Book Theme", "*/sphinx-book-theme.*", "sphinx-book-theme"),
    Work("PyData Sphinx Theme", "*/pydata-sphinx-theme.* styles/theme.css", "pydata-sphinx-theme"),
    Work("Bootstrap", f"scripts/bootstrap.js* {_THEME}", terms=(MIT,), notice="Bootstrap"),
    Work(
        "Popper (@popperjs/core)",
        "scripts/bootstrap.js",
        terms=(MIT,),
        credit="The copyright (2019) is Federico Zivolo's.",
    ),
    Work(
        "compare-versions",
        "scripts/pydata-sphinx-theme.js",
        terms=(MIT,),
        credit="The copyright (2015-2021) is Ole Michelsen's.",
    ),
    Work(
        "Font Awesome Free (@fortawesome/fontawesome-free)",
        f"scripts/fontawesome.js* vendor/fontawesome/webfonts/* {_THEME}",
        terms=(MIT, OFL),
        notice="Font Awesome",
        credit="The terms for the icons are at https://creativecommons.org/licenses/by/4.0/.",
    ),
    Work("sphinx-copybutton", "copybutton.*", "sphinx-copybutton"),
    Work("clipboard.js", "clipboard.min.js", terms=(MIT,), notice="clipboard.js"),
    Work(
        "Tabler Icons",
        "copybutton.js",
        terms=(MIT,),
        credit="The copyright (2020) is Paweł Kuna's.",
    ),
)


def _licence(package: str) -> str:
    paths = installed.files(package, r"dist-info/(licenses/)?LICEN[CS]E[^/]*$")
    return "\n\n".join(path.read_text(encoding="utf-8").strip() for path in paths)


def _notices(path: Path, word: str) -> list[str]:
    """A font's records of its copyright and licence, or the comments to keep that hold the word."""
    if path.suffix == ".woff":
        with TTFont(path) as font:
            return [text for number in (0, 13) if (text := font["name"].getDebugName(number))]
    if not word or path.suffix not in (".js", ".css", ".txt"):
        return []
    comments = re.findall(r"(?s)/\*!.*?\*/", path.read_text(encoding="utf-8"))
    return [comment for comment in comments if word in comment]


def _section(title: str, *paragraphs: str) -> str:
    return "\n\n".join([f"{RULE}\n{title}\n{RULE}", *filter(None, paragraphs)])


def _entry(work: Work, static: Path) -> str:
    paths = sorted({path for pattern in work.files.split() for path in static.glob(pattern)})
    listing = "\n".join(f"File: {path.relative_to(static).as_posix()}" for path in paths)
    if work.package:
        return _section(work.name, listing, _licence(work.package))
    notices = dict.fromkeys(text for path in paths for text in _notices(path, work.notice))
    if work.notice and not notices:
        raise ValueError(f"No served file holds the notice of {work.name}. See book/licences.py.")
    terms = f"The terms of the {' and of the '.join(work.terms)} are at the end of this file."
    return _section(work.name, listing, *notices, work.credit, terms)


def _terms(name: str) -> str:
    package, start = TERMS[name]
    licence = _licence(package)
    return _section(name, licence[licence.index(start) :])


def text(static: Path) -> str:
    """The licences of the files in a built book's ``_static``."""
    return "\n\n\n".join([*(_entry(work, static) for work in WORKS), *map(_terms, TERMS)]) + "\n"
