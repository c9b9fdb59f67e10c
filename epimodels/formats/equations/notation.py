"""One linear notation for LaTeX and for pasted text, in which each character knows its origin.

Letters are Latin or Greek, and an accent or a font follows its letter as a combining mark. The
rest is what a keyboard gives, with these additions:

    ⟦ ⟧      an argument, which has no brackets in print, as in x_⟦h⟧, x^⟦2⟧ and ÷⟦a⟧⟦b⟧
    ‹exp›    a word in upright type
    ░ ▒      prose: a word that joins equations, such as "where", and any other word
    \\t \\n    a wide space, and the end of a line outside mathematics
    \\v \\f    the end of a row, and the start or end of mathematics

A later stage only ever replaces characters by as many others. So an index into the notation keeps
its meaning, and leads back to the line and column where the user wrote that character.

>>> text = Text("βₕᵥ−x²", is_latex=False)
>>> for origin, char in enumerate(text.source):
...     text.type(char, origin, LOOSE)
>>> text.finish()
>>> text.chars.strip(), text.origins[text.chars.index("x")]
('β_⟦hv⟧-x^⟦2⟧', 4)
"""

import bisect
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NoReturn

from ...core import limits
from ...core.errors import ModelError
from ...core.expressions.alphabets import GREEK_NAMES

Span = tuple[int, int]

LOOSE, INLINE, DISPLAY = range(3)
"""Where a character stands: outside any delimiters, between single dollars, or in a display."""

JOINING, PROSE, USED, UNKNOWN, CASES, MATRIX = "░▒▓\ufffd⧼⧽"
DOT, DOTS, SCRIPT, BOLD = "\u0307\u0308\u0363\u0364"
ACCENTS = {
    **{"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0306": "breve", "\u030c": "check"},
    **{"\u0331": "under", SCRIPT: "cal", BOLD: "bold"},
}
GREEK = GREEK_NAMES | {"ℓ": "ell"}

LETTERS = "A-Za-z" + "".join(GREEK)
"""For use inside a character class, as is `MARKS`."""
MARKS = "\u0300-\u036f"
GROUP = r"⟦(?:[^⟦⟧]|⟦(?:[^⟦⟧]|⟦[^⟦⟧]{0,60}⟧){0,60}⟧){0,60}⟧"
RELATIONS = "<>≤≥≠∈≈→"

_SAME = {
    "-": "−–—‐‑‒﹣－─",
    "*": "·⋅∙×∗⁎⋆•",
    "/": "∕⁄÷",
    "'": "′’ʹ´",
    "''": "″",
    "=": "≔≡≜≝",
    "≤": "⩽≦",
    "≥": "⩾≧",
    "→": "⟶⇒⟹↦",
    "|": "∣",
    "...": "…⋯⋮",
    "μ": "µ",
    "Δ": "∆",
    "ϵ": "ɛ",
    "ϕ": "ɸ",
    "\u0304": "\u0305",
    "\n": "\v\f\x85\u2028\u2029",
    "\t": "\u2003",
    " ": "`\u2062⎧⎨⎩⎪⎫⎬⎭⎰⎱\uf8f1\uf8f2\uf8f3\uf8f4\uf8fc\uf8fd\uf8fe\uf0ec\uf0ed\uf0ee\uf0ef",
    "": "\u200b\u200c\u200d\u2060\u2061\ufeff\xad",
    ".": "。",
    JOINING: "∀",
    UNKNOWN: "⟦⟧‹›░▒▓⧼⧽\u0363\u0364",
}
_PLAIN = {char: plain for plain, chars in _SAME.items() for char in chars}
# Word's Symbol font comes out of a PDF in the private-use area, at the places of the Latin letters.
_PLAIN |= {chr(0xF061 + i): x for i, x in enumerate("αβχδεϕγηιφκλμνοπθρστυϖωξψζ")}
_PLAIN |= {chr(0xF041 + i): x for i, x in enumerate("ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ")}
_PLAIN |= {chr(0xF000 + ord(x)): x for x in " ()+,-./0123456789<=>[]"}
SPACING_ACCENTS = {"˙": DOT, "¨": DOTS, "ˆ": "\u0302", "˜": "\u0303", "¯": "\u0304"}


@functools.lru_cache(maxsize=4096)
def _plain(char: str) -> tuple[str, str]:
    """A character in the notation, after "_" or "^" if it is a subscript or a superscript."""
    if char in _PLAIN:
        return "", _PLAIN[char]
    if char.isascii() or char in GREEK or char in SPACING_ACCENTS:
        return "", char
    tag, *codes = unicodedata.decomposition(char).split() or [""]
    if not tag:
        is_foreign = char.isalpha() and char not in "ðþÞ"  # Those are a broken font's brackets.
        return "", PROSE if is_foreign else " " if char.isspace() else char
    codes = codes if tag.startswith("<") else [tag, *codes]
    text = "".join(_plain(chr(int(code, 16)))[1] for code in codes)
    if tag == "<font>" and re.search("SCRIPT|FRAKTUR|BLACK|DOUBLE", unicodedata.name(char)):
        text += SCRIPT
    if tag == "<fraction>":
        text = "÷⟦{}⟧⟦{}⟧".format(*text.split("/"))
    return {"<sub>": "_", "<super>": "^"}.get(tag, ""), text


class Text:
    """The user's `source`, the same in the notation as `chars`, and the doubts met in reading."""

    def __init__(self, source: str, is_latex: bool) -> None:
        self.source, self.is_latex = source, is_latex
        self.chars = ""
        self.origins: list[int] = []
        self.zones: list[int] = []
        self.doubts: dict[str, str] = {}
        self.used: list[Span] = []
        """The spans of `chars` that have been read into the model, or that only say it in words."""
        self.skipped: list[Span] = []
        """The equalities of the `source` that never got into `chars`."""
        self._written: list[str] = []
        self._script = ""
        self._lines = [0, *(match.end() for match in re.finditer("\n", source))]

    def write(self, chars: str, origin: int, zone: int) -> None:
        """Add characters that are already in the notation."""
        self._script = ""
        self._written += chars
        self.origins += [origin] * len(chars)
        self.zones += [zone] * len(chars)
        if len(self._written) > limits.PASTED_SYMBOLS:
            self.too_long(origin)

    def type(self, char: str, origin: int, zone: int) -> None:
        """Add a character of the user's. Unicode subscripts in a row make one subscript."""
        script, chars = _plain(char)
        if script and script == self._script:
            del self._written[-1], self.origins[-1], self.zones[-1]
            chars += "⟧"
        elif script:
            chars = f"{script}⟦{chars}⟧"
        self.write(chars, origin, zone)
        self._script = script

    def last(self, size: int) -> str:
        """The end of what has been written so far."""
        return "".join(self._written[-size:])

    def finish(self) -> None:
        self.write("\f", len(self.source), LOOSE)
        self.chars = "".join(self._written)

    def rewrite(self, pattern: str, change: str | Callable[[re.Match[str]], str]) -> None:
        """Replace each match by text that is no longer, and fill the rest with spaces."""

        def padded(match: re.Match[str]) -> str:
            new = match.expand(change) if isinstance(change, str) else change(match)
            return new.ljust(len(match[0]))

        self.chars = re.sub(pattern, padded, self.chars)

    def overwrite(self, changes: Iterable[tuple[int, str]]) -> None:
        """Put each piece of text in the place of as many characters, from its index on."""
        chars = list(self.chars)
        for start, new in changes:
            chars[start : start + len(new)] = new
        self.chars = "".join(chars)

    def line(self, index: int) -> int:
        return self.source_line(self.origins[index])

    def source_line(self, origin: int) -> int:
        return bisect.bisect(self._lines, origin)

    def source_span(self, start: int, end: int) -> Span:
        last = max(self.origins[end - 1] + 1, self.origins[min(end, len(self.origins) - 1)])
        return min(self.origins[start:end]), last

    def excerpt(self, span: Span) -> str:
        """A span of the source, in quotes and cut short, and on which line."""
        return f"{self._shown(span, span[0], span[0] + 60)} (line {self.source_line(span[0])})"

    def skip(self, start: int, end: int) -> None:
        """Pass over a span of the source, and keep its equalities for the account."""
        lines = re.compile(r"\S[^\n]*").finditer(self.source, start, end)
        self.skipped += [line.span() for line in lines if re.search("=|<-", line[0])]

    def place(self, origin: int) -> str:
        """The line and the column of a character of the source, with what is around it."""
        line = self.source_line(origin)
        start = self._lines[line - 1]
        end = self._lines[line] - 1 if line < len(self._lines) else len(self.source)
        around = self._shown((start, end), origin - 25, origin + 35)
        return f"line {line}, column {origin - start + 1}, in {around}"

    def _shown(self, whole: Span, first: int, last: int) -> str:
        """A span of the source in quotes, with dots for what lies outside `first` to `last`.

        Unlike `quoted`, it leaves a backslash single, as the user typed it.
        """
        part = self.source[max(whole[0], first) : min(whole[1], last)]
        part = f"{'...' if first > whole[0] else ''}{part}{'...' if last < whole[1] else ''}"
        chars = (x if x.isprintable() else repr(x)[1:-1] for x in " ".join(part.split()))
        return f'"{"".join(chars)}"'

    def refuse(self, index: int, message: str) -> NoReturn:
        self.refuse_source(self.origins[index], message)

    def refuse_source(self, origin: int, message: str) -> NoReturn:
        raise ModelError(f"{self.place(origin)}: {message}")

    def too_long(self, origin: int) -> NoReturn:
        self.refuse_source(
            origin,
            f"the text is past the limit of {limits.PASTED_SYMBOLS:,} symbols, with its macros "
            "and functions written out. Keep only the equations, and let no macro use itself.",
        )

    def too_deep(self, origin: int) -> NoReturn:
        self.refuse_source(
            origin,
            f"the nesting is deeper than the limit of {limits.NESTING}. Remove brackets or define "
            "a part on its own line, and let no macro or function use itself.",
        )

    def doubt(self, index: int, message: str) -> None:
        """Record a warning, once, at the first place where it applies."""
        self.doubt_source(self.origins[index], message)

    def doubt_source(self, origin: int, message: str) -> None:
        if message not in self.doubts:
            self.doubts[message] = f"{self.place(origin)}: {message}"

    def trial(self) -> Callable[[], None]:
        """Start a reading that may be dropped. The result forgets what that used and doubted."""
        used, doubts = len(self.used), len(self.doubts)

        def forget() -> None:
            del self.used[used:]
            while len(self.doubts) > doubts:
                self.doubts.popitem()

        return forget

    def note(self, message: str) -> None:
        """Record a warning that has no one place."""
        self.doubts[message] = message
