"""Text for a terminal, and Markdown that reads the same in the book (MyST) and in JupyterLab."""

import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from ..core.model.spec import Entry

# MathJax searches the finished page for $ and \, but not across the edge of an element.
_SPELT = {
    "$": "<span>&#36;</span>",
    "\\": "<span>&#92;</span>",
    "&": "&amp;",
    "<": "&lt;",
    "@": "&#64;",
    "`": "&#96;",
}
_ACTIVE = re.compile(
    r"""[$\\&<@`*~|\[\]{}\#]
    | (?<![^\W_])_ | _(?![^\W_])      # an underscore inside a word is inert
    | \.(?=[^\W\d]) | (?<=www)\. | :(?=\S) | (?<=/)/   # addresses, which would become links
    | ^[-+>%(:=] | !$ | (?<=\))=$     # lists, quotations, comments, images and targets
    """,
    re.VERBOSE | re.IGNORECASE,
)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def one_line(text: object) -> str:
    """The text without line breaks, control characters or changes of writing direction."""
    return " ".join(_UNPRINTABLE.sub(" ", str(text)).split())


def paragraphs(*blocks: str) -> str:
    """The blocks that are not empty, with a blank line between each and the next."""
    return "\n\n".join(filter(None, blocks))


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def shared_unit(entries: Iterable[Entry | None]) -> str:
    """The unit in brackets, to follow a label, if all the entries have the same one."""
    unit, *others = {entry.unit if entry else None for entry in entries}
    return f" ({unit})" if unit and unit != "1" and not others else ""


def wrap(text: str, first: str, later: str, unbroken: Iterable[str] = ("=",)) -> str:
    """Lines for a terminal, indented by `first` and `later`. None ends beside an `unbroken`."""
    line = one_line(text)
    for word in unbroken:
        line = line.replace(f" {word} ", f"\0{word}\0")
    lines = textwrap.wrap(
        line,
        88,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")


def indented(text: str, indent: int = 2) -> str:
    """Lines for a terminal, with those after the first indented by two more."""
    return wrap(text, " " * indent, " " * (indent + 2))


def blocks(message: str) -> Iterator[tuple[bool, list[str]]]:
    """A message as prose and as lines for a model file, which are indented, in turn."""
    for is_code, lines in itertools.groupby(message.split("\n"), lambda x: x.startswith("    ")):
        yield is_code, [one_line(line) for line in lines]


def with_lines(message: str, indent: int = 2) -> str:
    """Such a message for a terminal, with its prose `indented` and its lines whole."""
    return "\n".join(
        "\n".join(" " * (indent + 4) + x for x in lines)
        if is_code
        else indented(" ".join(lines), indent + 2 if index else indent)
        for index, (is_code, lines) in enumerate(blocks(message))
    )


def escape(text: object) -> str:
    r"""Markdown that shows `text` as it is, on one line, in a paragraph, heading or table cell.

    >>> print(escape("beta_h, *not* [this](x.org) | <b>"))
    beta_h, \*not\* \[this\](x\.org) \| &lt;b>
    """
    inert = _ACTIVE.sub(lambda found: _SPELT.get(found[0], "\\" + found[0]), one_line(text))
    return re.sub(r"^(\d+)([.)])(?= |$)", r"\1\\\2", inert)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells are Markdown already: pass users' text through `escape` first.

    >>> print(table(["Name", "Value"], [["$x$", number(0.5)]]))
    | Name | Value |
    | :-- | :-- |
    | $x$ | 0.5 |
    """
    lines = [header, [":--"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def number(x: float, digits: int = 6) -> str:
    """Plain text for `x`, rounded to `digits` significant digits, without trailing zeros.

    >>> [number(x) for x in (1 / 3, 2_500_000, 3.65e-5, -0.0, 6.02e23)]
    ['0.333333', '2500000', '3.65e-5', '0', '6.02e23']
    """
    if not math.isfinite(x):
        return "undefined" if math.isnan(x) else "-∞" if x < 0 else "∞"
    mantissa, _, exponent = f"{x + 0.0:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    if 0 <= int(exponent) < 9:
        return f"{float(f'{mantissa}e{exponent}'):.0f}"
    return f"{mantissa}e{int(exponent)}"
