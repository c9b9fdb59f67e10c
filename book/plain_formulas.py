"""A formula as a short line of text, for the search. What cannot be so written is an ellipsis."""

import re
from collections.abc import Iterator
from functools import cache

from pylatexenc.latex2text import LatexNodes2Text

# Unicode has few letters as indices, so these private characters enclose an index or a power.
SUB, SUP, END = "\ue000", "\ue001", "\ue002"
LONGEST = 48  # characters, which is about a line on a phone

_TOKEN = re.compile(r"\\(?:text|operatorname|begin|end)\{[^{}\\$]*\}|\\[a-zA-Z]+|\\.|\{,\}|\S")
_LAYOUT = re.compile(r"\\(displaystyle|left|right|[bB]igg?[lr]?|!|(begin|end)\{aligned\})|&")
_SPACE = re.compile(r"\\([,;: ]|q?quad)|~")
_ACCENTS = {r"\bar": "\u0304", r"\hat": "\u0302", r"\tilde": "\u0303", r"\dot": "\u0307"}
_FONTS = (r"\mathbf", r"\mathrm", r"\mathit")
_FUNCTIONS = (r"\det", r"\exp", r"\ln", r"\log", r"\max", r"\min", r"\cos", r"\sin")
_SIGNS = {"-": "−", "'": "′", ",": ",\xa0", r"\dots": "…", r"\ldots": "…", r"\ne": "≠"}
_SIGNS["{,}"] = ","  # within a number
_RELATIONS = "=<>≤≥≈≠"
_ONE_SYMBOL = re.compile(rf"([\d.]+|[^\W\d][\u0300-\u036f]?)([{SUB}{SUP}][^{END}]*{END})*")


class _NotPlain(Exception):
    """The formula has a part, such as a matrix, that a line of text would misrepresent."""


@cache
def _symbol(command: str) -> str:
    """The character for which a command without arguments stands."""
    if re.fullmatch(r"\\[a-zA-Z]+|\\[%{}]", command):
        text: str = LatexNodes2Text().latex_to_text(command + "{}{}")
        if len(text) == 1 and not text.isspace():
            return text
    raise _NotPlain


def _bracketed(text: str) -> str:
    return text if _ONE_SYMBOL.fullmatch(text) else f"({text})"


def _parts(tokens: list[str]) -> Iterator[str]:
    """Take the tokens up to the end of a group, and give the text of each part."""
    last = ""
    while tokens and tokens[0] != "}":
        is_fraction = tokens[0].endswith("frac")
        part = _part(tokens)
        # A fraction needs brackets unless it is a whole term: a/b c would read as a/(bc).
        ends = ("}", ",", ".", ")", "+", "-", r"\approx", r"\le", r"\ge", *_RELATIONS)
        is_term = not last.strip(f"(,+−\xa0{_RELATIONS}") and (not tokens or tokens[0] in ends)
        if is_fraction and not is_term:
            part = f"({part})"
        elif part in (*_RELATIONS, "+", "−", "×") and last.strip(f"(,\xa0{_RELATIONS}"):
            part = f"\xa0{part}\xa0"
        last = part if part.strip() else last
        yield part


def _part(tokens: list[str]) -> str:
    """Take one symbol, group or command with its arguments."""
    if not tokens:
        raise _NotPlain
    token = tokens.pop(0)
    if token == "{":
        text = "".join(_parts(tokens))
        del tokens[:1]
        return text
    if token in ("_", "^"):
        return (SUB if token == "_" else SUP) + "".join(_part(tokens).split()) + END
    if token in (r"\frac", r"\dfrac", r"\tfrac"):
        return f"{_bracketed(_part(tokens))}/{_bracketed(_part(tokens))}"
    if token == r"\sqrt" and tokens[:1] != ["["]:
        return f"√({_part(tokens)})"
    if token in _ACCENTS:
        if len(letter := _part(tokens)) != 1:
            raise _NotPlain
        return letter + _ACCENTS[token]
    if token in _FONTS:
        return _part(tokens)
    if token == r"\mathcal":
        return str(LatexNodes2Text().latex_to_text(f"{token}{{{_part(tokens)}}}"))
    if token in _FUNCTIONS:
        return f"\xa0{token[1:]}\xa0"
    if _SPACE.fullmatch(token):
        return "\xa0"
    if words := re.fullmatch(r"\\(?:text|operatorname)\{(.*)\}", token):
        return words[1].replace(" ", "\xa0")
    return _SIGNS.get(token) or (_symbol(token) if token.startswith("\\") else token)


def plain(tex: str) -> str:
    """The formula on one line, or its beginning up to a relation and then an ellipsis."""
    body = re.sub(r"\A\\[(\[]|\\[)\]]\Z", "", tex.strip())
    tokens = [token for token in _TOKEN.findall(body) if not _LAYOUT.fullmatch(token)]
    text = beginning = ""
    try:
        for part in _parts(tokens):
            text += part
            if len(re.sub(f"[{SUB}{SUP}{END}]", "", text)) > LONGEST:
                raise _NotPlain
            if part.strip() in tuple(_RELATIONS):
                beginning = text
    except _NotPlain:
        text = beginning + "…"
    return re.sub("\xa0+", "\xa0", text).strip()
