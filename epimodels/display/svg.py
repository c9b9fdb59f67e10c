"""Pictures and formulas as SVG that is the same on every machine.

The widths of letters come from a table, so no font is needed to lay out a picture.
"""

from __future__ import annotations

import base64
import html
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..core.expressions.tree import PI, Call, Compare, Name, Node, Number, Power, Product, Sum, Time
from .markup import one_line
from .typeset import ACCENTS, Symbol, symbol

INK = "#1f2328"
FAINT = "#57606a"
#: The colours of book.mplstyle, in its order.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", INK, "#e69f00", "#56b4e9")


class Font(NamedTuple):
    families: str
    digit: float
    """A digit's width in ems. A reader who has none of the families gets another font, often a
    wider one, which the browser scales to this width so that the text keeps to its place."""


def inert(text: object) -> str:
    """Text for an element or an attribute, which Markdown leaves alone too."""
    spelt = {ord(x): f"&#{ord(x)};" for x in "$\\`@{}"}
    return html.escape(one_line(text)).translate(spelt)


def document(box: tuple[int, int, int, int], title: str, font: Font, parts: list[str]) -> str:
    """A whole file. Its ground is opaque, so that it can be read on a dark page."""
    left, top, width, height = box
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="{left} {top} {width} {height}" role="img" font-family="{font.families}" '
            f'style="font-size-adjust:ch-width {font.digit}" '
            f'fill="{INK}"><title>{inert(title)}</title>',
            f'<rect x="{left}" y="{top}" width="{width}" height="{height}" rx="6" fill="#fff"/>',
            *parts,
            "</svg>\n",
        ]
    )


def image(svg: str, alt: str) -> str:
    """An ``img`` element: unlike inline SVG, it survives in a notebook that is not trusted."""
    data = base64.b64encode(svg.encode()).decode()
    return f'<img alt="{inert(alt)}" style="max-width:100%" src="data:image/svg+xml;base64,{data}">'


FONT = Font("'Times New Roman',Times,'Liberation Serif',Tinos,'STIX Two Text',serif", 0.5)
SIZE = 16
_THIN = "\N{THIN SPACE}"
# Hundredths of an em: those of Times, rounded up.
_WIDTHS = {
    character: width
    for width, characters in {
        0: "".join(ACCENTS.values()),
        20: _THIN,
        30: " .,:;/|ijltfι·",
        38: "()[]IJrs-",
        60: "+−<>≤≥×φϕψ",
        74: "mwω",
        95: "MW→…",
    }.items()
    for character in characters
}


class Piece(NamedTuple):
    text: str
    italic: bool = False
    level: int = 0
    """1 for a superscript, -1 for a subscript."""


Line = list[Piece]


def name_line(name: str, spelt: Collection[str] = ()) -> Line:
    base, below, accent = Symbol(name) if name in spelt else symbol(name)
    line = [Piece(base.replace("ϵ", "ε") + accent, italic=len(base) == 1)]
    if below:
        parts = re.findall(r"[\d,]+|[^\d,]+", ",".join(below))
        line += [Piece(part, part.isalpha() and len(part) <= 2, -1) for part in parts]
    return line


def formula_line(node: Node, spelt: Collection[str] = ()) -> Line:
    """A tree as the pieces of one line of text. The names in `spelt` are not made symbols."""

    def line(node: Node, *bracketed: type) -> Line:
        if isinstance(node, bracketed):
            return [Piece("("), *line(node), Piece(")")]
        match node:
            case Number(_, text):
                return [Piece("π" if text == PI.text else text)]
            case Name(name):
                return name_line(name, spelt)
            case Time(text):
                return [Piece(text, text == "t")]
            case Sum(terms):
                signed = [[Piece(" + " if s > 0 else " − "), *line(x, Sum)] for s, x in terms]
                return ([Piece("−")] if terms[0][0] < 0 else []) + _joined(signed)[1:]
            case Product(factors):
                result = line(factors[0][1], Sum)
                for (before, _), (power, factor) in itertools.pairwise(factors):
                    part = line(factor, Sum, Product)
                    dotted = before < 0 or part[0].text[0] in "0123456789."
                    result += [Piece("/" if power < 0 else " · " if dotted else _THIN), *part]
                return result
            case Power(base, exponent):
                left, raised = line(base, Sum, Product, Power), line(exponent)
                if any(piece.level for piece in raised):
                    return [*left, Piece("^"), *line(exponent, Sum, Product, Power)]
                return left + [piece._replace(level=1) for piece in raised]
            case Compare(operator, left_side, right_side):
                sign = {"<=": "≤", ">=": "≥"}.get(operator, operator)
                return [*line(left_side), Piece(f" {sign} "), *line(right_side)]
            case Call(function, arguments):
                listed = _joined([Piece(", "), *line(argument)] for argument in arguments)
                return [Piece(f"{function}("), *listed[1:], Piece(")")]

    return line(node)


def _joined(lines: Iterable[Line]) -> Line:
    return [piece for line in lines for piece in line]


def width(line: Line, size: int = SIZE) -> int:
    """In pixels."""
    total = sum(_width(x) * (75 if piece.level else 100) for piece in line for x in piece.text)
    return total * size // 10_000 + 1


def _width(character: str) -> int:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if unicodedata.east_asian_width(character) in "WF":
        return 105
    return 72 if character.isupper() else 52


def wrapped(line: Line, most: int) -> list[Line]:
    """Lines of about `most` pixels at most.

    They break before a sign outside brackets, or else before any sign, or else between factors.
    """
    lines: list[Line] = [[]]
    for piece in line:
        current = lines[-1]
        current.append(piece)
        if width(current) > most:
            signs, factors = (
                [i for i, x in enumerate(current) if i and x.text in marks and not x.level]
                for marks in ((" + ", " − "), (_THIN, "/", " · ", ", "))
            )
            depths = [*itertools.accumulate(x.text.count("(") - x.text.count(")") for x in current)]
            for cuts in ([i for i in signs if depths[i] <= 0], signs, factors):
                if cuts and 3 * width(current[: cuts[-1]]) > most:
                    lines[-1:] = [current[: cuts[-1]], current[cuts[-1] :]]
                    break
    return lines


def text_element(line: Line, x: int, y: int, anchor: str = "start", size: int = SIZE) -> str:
    """`y` is the baseline."""
    spans, shift = [], 0
    for (italic, level), pieces in itertools.groupby(line, key=lambda piece: piece[1:]):
        wanted = {0: 0, 1: -6, -1: 4}[level]
        marks = ' font-style="italic"' if italic else ""
        marks += ' font-size="75%"' if level else ""
        marks += f' dy="{wanted - shift}"' if wanted != shift else ""
        shift = wanted
        text = "".join(x if x.isspace() else inert(x) for piece in pieces for x in piece.text)
        spans.append(f"<tspan{marks}>{text}</tspan>" if marks else text)
    anchored = "" if anchor == "start" else f' text-anchor="{anchor}"'
    return f'<text x="{x}" y="{y}" font-size="{size}"{anchored}>{"".join(spans)}</text>'
