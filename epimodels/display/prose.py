"""Sentences for a page, with the names in them set as symbols.

A word is a name if the model declares it, or if it could be nothing else, as ``I_fm`` and ``R0``.
Symbols stay upright, like those that an author types into the same sentence, such as β and K₂. So
a single letter never changes, and it need not be guessed whether "a" or "I" is a word.
"""

import re
from collections.abc import Callable

from ..core.model import Model, spec_of
from ..core.model.quantities import QUANTITIES
from .markup import escape, one_line
from .typeset import lookalikes, symbol

SLOT = "\ue000"  # It holds the place of some markup while the text around it is escaped.
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SHAPE = re.compile(r"[A-ZΑ-ω]0|[^\W_]+(_[^\W_]{1,3})+")
_ENGLISH = {"that", "what"}  # which would be t and w with hats
_WORD = r"(?P<word>\w+(?:-\w+)*)"
_KEPT = (
    rf"{SLOT}|`[^`]*`|\b(?:Table|Figure|Fig\.) S\d+"
    r"|(?<!\S)\S*?(?:://|\w@\w|\w\.[A-Za-z]{2})\S*"  # addresses and the names of files
)
_ADVICE = (  # what the reader is told to type
    r"""|(?<!\w)(?:(?:\w+ = )?"[^"]*"|'[^']*'|\{[^{}]*\})"""
    r"|\b(?:[Ww]rite|[Aa]dd) .*?(?=\. [A-Z]|$)"
)
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "*": "·", "R0()": "R₀", "disease_free": "disease-free"}
_PHRASES = {
    "invasion": "the invasion number at {}",
    "type_R": "the type-reproduction number of {}",
    "endemic": "the endemic {}",
    "disease_free": "the disease-free {}",
    "limit": "the limit of {}",
    "stable": "{} is stable",
    "unstable": "{} is unstable",
    "attracts": "{} attracts the solutions",
}
_KINDS = {"disease_free": "the disease-free state", "endemic": "the endemic state"}
_ALONE = re.compile(r"(?:^|(?<=[a-z]{2} )|(?<=[,.:;] ))")
_INSIDE = r"(?:[^()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))*"


class Prose:
    """Makes text safe for a page, by `escape`, and sets its names as `typeset.symbol` reads them.

    >>> print(Prose()("R0 and I_fm, but not H5N1 or a_b.toml"))
    R₀ and I<sub>fm</sub>, but not H5N1 or a_b\\.toml
    """

    def __init__(self, model: Model | None = None, escape: Callable[[str], str] = escape) -> None:
        self._escape = escape
        self._names: set[str] = set()
        self._kept: set[str] = set()
        if model is not None:
            spec = spec_of(model)
            changes = (*spec.corrections.values(), *spec.variants.values())
            added = (name for x in changes for name in x.parameters)
            self._names = {*spec.declared, *spec.equilibria, *added}
            labels = {*(x.id for x in spec.claims), *spec.corrections, *spec.scenarios}
            self._kept = (labels - self._names - {"R0"}) | lookalikes(self._names)

    def __call__(self, text: str) -> str:
        """Somebody's own words, in which only the names change."""
        return self._set(text, f"{_KEPT}|{_WORD}")

    def computed(self, text: str) -> str:
        """A sentence of the package's, which may quote a quantity or an expression.

        >>> print(Prose().computed("invasion(E4_1) = 2 where m^2 <= 2*K_2"))
        The invasion number at E<sub>4,1</sub> is 2 where m<sup>2</sup> ≤ 2·K₂
        """
        quantity = rf"(?P<call>\b(?P<head>{'|'.join(QUANTITIES)})\((?P<of>{_INSIDE})\))"
        signs = r"(?P<sign>[<>=]=|(?<=[\w)])\*(?=[\w(])|\bR0\(\)|\bdisease_free\b(?![(\]]))"
        rest = rf"{signs}|{quantity}(?P<then> ==? (?=-?\d)| is (?:true|false))?"
        power = r"\^(?P<power>\d+)(?!\w|\.\d)"
        return self._set(text, f"{_KEPT}{_ADVICE}|{rest}|{power}|{_WORD}")

    def _set(self, text: str, pattern: str) -> str:
        held: list[str] = []

        def hold(markup: str) -> str:
            held.append(markup)
            return SLOT

        def name(word: str) -> str:
            markup = self._symbol(word)
            return word if markup == word else hold(markup)

        def change(found: re.Match[str]) -> str:
            parts = found.groupdict()
            if word := parts["word"]:
                return word if word in self._kept else "-".join(map(name, word.split("-")))
            if parts.get("call"):
                return hold(self._quantity(found))
            if power := parts.get("power"):
                return hold(f"<sup>{power}</sup>")
            if sign := parts.get("sign"):
                return "×" if sign == "*" and found.string[found.end()].isdigit() else _SIGNS[sign]
            return re.sub(SLOT, lambda _: hold(SLOT), found[0])

        escaped = self._escape(re.sub(pattern, change, one_line(text)))
        markups = iter(held)
        return re.sub(SLOT, lambda _: next(markups), escaped)

    def _symbol(self, word: str) -> str:
        base, below, accent = symbol(word)
        is_name = word in self._names or (len(base) == 1 and _SHAPE.fullmatch(word))
        if not is_name or word in self._kept or word in _ENGLISH or word[0].isdigit():
            return word
        index = ",".join(below)
        if index.isdecimal() or not index:
            return base + accent + index.translate(_LOWERED)
        return f"{base}{accent}<sub>{index}</sub>"

    def _quantity(self, found: re.Match[str]) -> str:
        """In words where it is a clause of its own, and otherwise as the code that it is."""
        head, of, then = found["head"], found["of"].removesuffix("()"), found["then"] or ""
        before, after = found.string[: found.start()], found.string[found.end() :]
        is_clause = head in ("stable", "unstable", "attracts")
        is_alone = _ALONE.match(found.string, found.start()) and not re.match(r" ?[-+*/^]", after)
        if not (head in _PHRASES and of.isidentifier() and is_alone):
            return f"<code>{escape(found['call'])}</code>{then.replace('==', '=')}"
        words = _PHRASES[head].format(_KINDS.get(of) or self(of))
        if then and is_clause:
            words = f"the statement that {words}"
        if words.startswith("the ") and (not before or before.endswith(". ")):
            words = f"T{words[1:]}"
        return words + re.sub("==?", "is", then)
