"""The account of a text: whatever mathematics the model did not use is named, here and only here.

The grammar marks what it has read as used. This module asks nothing about why the rest was passed
over, so a stage that loses something cannot lose it silently. What is left is cut into pieces, of
which these say nothing about the model and need no warning:

- prose, punctuation and labels;
- a bound such as ``β > 0`` or ``0 ≤ p ≤ 1``;
- a symbol or a term that a sentence speaks of, or a sum that it quotes from the equations.

A piece that seems to have come off a differential equation is refused, since the model would be
wrong without it. All others are listed with their lines, the values apart from the rest.

>>> from epimodels.formats.equations.pasted import clean, from_pasted
>>> text = from_pasted("dI/dt = −γI, where 1/γ is the period and γ > 0.\\nI(0) = 5")
>>> clean(text)
>>> text.used.append((0, 11))
>>> account(text, {11})
>>> [message.split(": ")[1] for message in text.doubts]
['"I(0) = 5" (line 2).']
"""

import re
from collections.abc import Collection

from ...core.errors import listed
from .notation import (
    DISPLAY,
    DOT,
    GREEK,
    INLINE,
    JOINING,
    LETTERS,
    LOOSE,
    MATRIX,
    PROSE,
    RELATIONS,
    UNKNOWN,
    USED,
    Span,
    Text,
)
from .spans import LONE_DERIVATIVE, SYMBOL, UNKNOWN_COMMAND, VECTOR
from .vocabulary import SPELT

_MOST_SHOWN = 8
_WORDS = PROSE + JOINING
_ENDS = f"{USED}{_WORDS}\n\v\f"
_PART = rf"[(\[][^{_ENDS}()\[\]]{{1,60}}[)\]]|⟦[^{_ENDS}⟦⟧]{{1,60}}⟧|[.,][0-9]|[^{_ENDS},.;:#]"
_PIECE = re.compile(rf"(?=\S)(?:{_PART})+(?<=\S)")
#: A word, a short label, a tag of HTML, the first time, or a legend such as "S - susceptible".
_LABEL = re.compile(
    rf"[\s()]*‹\w+›[\s()]*|\([^-+α-ω]{{1,5}}\)|</?[a-z]+>[^=]*|t\s*=\s*0|=*"
    rf"|[-* ]*(?:{SYMBOL}|[0-9.]+)[* ]* - +(?!{'|'.join(SPELT)})[A-Za-z][a-z]{{3}}[^+*=]*"
)
_SIDE = rf"\s*+(?:{SYMBOL}(?:\([t0]\))?|[-+]?[0-9.∞]+|[(\[][^=]{{1,30}}[)\]])?\s*+"
#: Symbols between 0 and 1 or in an interval, or with arrows between them.
_BOUND = re.compile(
    rf"(?=.*(?:[∈→]|(?<![\w.⟦])[01](?![\w.]))){_SIDE}(?:[{RELATIONS}]{_SIDE}){{1,9}}"
)
_INNER = re.compile(r"\([^()]*\)|⟦[^⟦⟧]*⟧")
#: A sign between terms. Outside mathematics, one may also be a hyphen, a dash or a bullet.
_SIGN = re.compile(rf"[-+]\s*[{LETTERS}0-9\[÷‹@]")
_DASH = re.compile(
    rf"(?a:(?<=\w)-(?=\w))|- *(?:[a-z]+\b(?! *[*/@])|\[[0-9])|^[-+](?=[^-+]*[:{PROSE}]$)"
)
_STRAY = (
    "this stands beside a differential equation, but no sign joins it to one. If it is a part of "
    "the equation, remove the punctuation or the words before it, and write any fraction on one "
    "line, as in (a + b)/(c + d). Otherwise remove it."
)


def account(text: Text, rate_ends: Collection[int]) -> None:
    """Name or refuse what is not used. `rate_ends` are where the differential equations end."""
    quoted = re.sub(r"\s", "", ";".join(text.chars[slice(*x)] for x in dict.fromkeys(text.used)))
    text.overwrite((start, USED * (end - start)) for start, end in set(text.used))
    values, statements, parts = list[Span](), [*text.skipped], list[Span]()
    group, last = parts, 0
    for piece in _PIECE.finditer(text.chars):
        if not _says_something(text, piece.span(), quoted[:10_000], rate_ends):
            continue
        start, end = text.source_span(*piece.span())
        left, *rights = re.split(f"[={RELATIONS}]", piece[0])
        is_listed = group and not rights and not text.chars[last : piece.start()].strip(" \t\v,;")
        if is_listed and text.source_line(start) == text.source_line(group[-1][0]):
            start = group.pop()[0]  # It goes on from the piece before, as in P = (S, I, R).
        elif "=" in piece[0] and is_value(left, rights[-1]) and DOT not in left:
            group = values
        else:
            group = statements if rights else parts
        group.append((start, end))
        last = piece.end()
    if parts:
        text.doubt_source(
            parts[0][0],
            f"the model leaves out what belongs to no equation: {_named(text, parts)}. If it is a "
            "part of one, join it to that with a sign, and remove what stands between them.",
        )
    if values:
        text.note(
            "every value is a placeholder, so put those of the text into the model file "
            f"yourself: {_named(text, values)}."
        )
    if statements:
        text.note(
            "the model leaves out what is neither its differential equations nor a definition "
            f"that they use: {_named(text, statements)}. If one belongs to it, write that on a "
            "line of its own, with one symbol on the left."
        )


def is_value(left: str, right: str) -> bool:
    """Whether an equality gives a symbol a number, or holds at the start."""
    right = re.sub(r"[0-9][eE][-+]?[0-9]", "0", right)
    is_number = re.search("[0-9]", right) and not re.search(f"[{LETTERS}∑∫]", right)
    is_initial = re.search(r"\(\s*(?:0|t\s*=\s*0|t_?⟦?0⟧?)\s*\)", left)
    return bool(is_initial or (is_number and re.fullmatch(rf"[-*\s]*{SYMBOL}\s*", left)))


def _says_something(text: Text, span: Span, quoted: str, rate_ends: Collection[int]) -> bool:
    """Whether a piece that was not used is mathematics. One that cannot be spared is refused."""
    (start, end), piece, zone = span, text.chars[slice(*span)][:400], text.zones[span[0]]
    before, after = text.chars[max(0, start - 200) : start], text.chars[end : end + 200]
    if _LABEL.fullmatch(piece) or (_BOUND.fullmatch(piece) and not LONE_DERIVATIVE.match(piece)):
        return False
    outer = _INNER.sub("@", _INNER.sub("@", _INNER.sub("@", piece)))  # Each bracket is an @.
    if "=" in piece or re.search(f"[{RELATIONS}]", outer):
        return not (piece[-1] == "=" and re.match(f" *{PROSE}", after))
    gap = before[len(before.rstrip(f" \t\n\v,.;:{_WORDS}")) :]
    follows_rate = start - len(gap) in rate_ends
    is_next = follows_rate and not re.search(f"[{_WORDS}]", gap)
    display = before.rpartition("\f")[2] + after.partition("\f")[0] if zone == DISPLAY else ""
    if UNKNOWN in piece and (is_next or USED in display):
        text.refuse(start + piece.index(UNKNOWN), f"this {UNKNOWN_COMMAND}")
    if not re.search(f"[{LETTERS}0-9]", piece):
        return zone == DISPLAY and UNKNOWN in piece
    row = re.split("[\n\v]", before)[-1] + re.split("[\n\v]", after)[0]
    around = gap if zone == DISPLAY else row + gap * (after[:1] in (".", ":"))
    in_sentence = zone == INLINE or re.search(f"[{_WORDS}#]", around)
    terms = _DASH.sub("", outer + after.lstrip(" \f*")[:1]) if zone == LOOSE else outer
    has_sign = _SIGN.search(terms) and re.search(f"[{LETTERS}]", piece)
    if in_sentence and (not has_sign or (USED not in row and "".join(piece.split()) in quoted)):
        # In a PDF, a sentence that starts right below an equation may start with a denominator.
        return is_next and gap.strip(" ") == "\n" and not text.is_latex and piece[0] not in "-*"
    if not in_sentence and LONE_DERIVATIVE.match(piece):
        message = "this derivative is not followed by an =. Write its equation on one line, as in "
        text.refuse(start, VECTOR if MATRIX in piece else f"{message}dS/dt = -β S I/N.")
    is_term = is_next and not in_sentence and (has_sign or GREEK.keys() & {*piece})
    is_in_row = follows_rate and "\n" not in gap and "(0)" not in piece
    if (is_term or is_in_row) and re.search(f"[{LETTERS}]", piece):
        text.refuse(start, _STRAY)
    return True


def _named(text: Text, spans: list[Span]) -> str:
    """The first few pieces of the source as they were typed, and the lines of all the others."""
    spans = sorted(spans)
    lines = dict.fromkeys(str(text.source_line(x)) for x, _ in spans[_MOST_SHOWN:])
    more = [f"more on line{'s' * (len(lines) > 1)} {', '.join(lines)}"] if lines else []
    return listed([*map(text.excerpt, spans[:_MOST_SHOWN]), *more])
