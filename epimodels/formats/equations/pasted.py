r"""Text without LaTeX, and the prose and the equation numbers that any text may have.

Outside the delimiters of mathematics, letters may be a word or a product. They are a word if they
look like one (three or more with a vowel, or a common short word), unless they name a function or
a Greek letter, or a sign of arithmetic touches them somewhere in the text. A number in brackets at
the end of a line numbers the equation, unless a sign or a function stands before it.

>>> text = from_pasted("The rate is dI/dt = foi*S − γI (2.1)\nwhere foi grows")
>>> clean(text)
>>> " ".join(text.chars.split())
'▒▒▒ ▒▒▒▒ ▒▒ dI/dt = foi*S - γI ░░░░░ foi ▒▒▒▒▒'
"""

import re

from ...core import limits
from .notation import GREEK, JOINING, LETTERS, LOOSE, MARKS, PROSE, RELATIONS, SPACING_ACCENTS, Text
from .vocabulary import FUNCTION, FUNCTIONS, SPELT

JOINING_WORDS = str.split(
    "where and with for if when while here subject otherwise onde com sendo para se quando em "
    "que donde con siendo avec et wobei und mit"
)
_SHORT_WORDS = str.split(
    "is are the of in In to be by as at on or we We it so let da do de os um no na el"
)
_WORD = re.compile(
    rf"(?<![{LETTERS}{MARKS}0-9_‹⟦])[A-Za-z][a-z{MARKS}]*+(?![{LETTERS}0-9_›])(?!\s?[_^])"
)
_LABEL = r"(?:[A-Z]\.?)?[1-9][0-9]{0,2}(?:[.-][0-9]{1,3}){0,2}\.?[a-z]?"
_END = rf"(?=[ \t]*[,.;]?[ \t]*[\n\v\f{JOINING}{PROSE}]|\t| +d ?\w+ ?/? ?dt *=)"


def from_pasted(source: str) -> Text:
    text = Text(source, is_latex=False)
    if len(source) > limits.PASTED_SYMBOLS:
        text.too_long(limits.PASTED_SYMBOLS)
    for origin, char in enumerate(source):
        text.type(char, origin, LOOSE)
    text.finish()
    text.rewrite(r"#[^\n\f=]{1,300}+(?=[\n\f])", f";{PROSE}")
    for _ in range(2):  # Scripts may be typed as in LaTeX, and one may hold another.
        text.rewrite(r"([_^])\{([^{}\n]{1,60})\}", r"\1⟦\2⟧")
    text.rewrite(r"<-(?= )", "=")
    text.rewrite(rf"\b(?:np|numpy|[Mm]ath)\.(?={FUNCTION}|pi\b)", "")
    return text


def clean(text: Text) -> None:
    """Mark the prose, and blank out whatever else is no part of an equation."""
    accents = "".join(SPACING_ACCENTS)
    text.rewrite(rf"(?<=[{LETTERS}])[{accents}]", lambda m: SPACING_ACCENTS[m[0]])
    text.rewrite(rf"(?<=[{LETTERS}]) ([{accents}])(?![{LETTERS}])", lambda m: SPACING_ACCENTS[m[1]])
    text.rewrite(
        rf"([{accents}])\s{{0,40}}([{LETTERS}])",
        lambda m: (m[2] + SPACING_ACCENTS[m[1]]).rjust(len(m[0])),
    )
    if stray := re.search("˙", text.chars):
        text.refuse(stray.start(), "this dot has lost its letter. Write the derivative as dS/dt.")
    text.rewrite(r":=|=:|==", "=")
    text.rewrite(r"<=", "≤")
    text.rewrite(r">=", "≥")
    text.rewrite(r"‹[ey]›(?!\s*\^)(?=\s*[\v\f\t{])", JOINING)
    text.rewrite(r"‹([ey])›", r"  \1")
    _mark_prose(text)
    _blank_numbers(text)
    # A bullet before an equation, and Markdown's stars around a heading.
    text.rewrite(r"(?<![^\n]) {0,8}\* (?=[^-+*=\n]{1,30}=)", "")
    text.rewrite(rf"\*{{1,3}}(?={PROSE})|(?<={PROSE})[:.]?\*{{1,3}}", PROSE)


def _mark_prose(text: Text) -> None:
    chars = text.chars

    def is_operand(match: re.Match[str]) -> bool:
        before = chars[max(0, match.start() - 9) : match.start()].rstrip(" \t")[-1:] or " "
        after = chars[match.end() : match.end() + 9]
        is_hyphenated = re.search(
            r"[a-z]{3}-[a-z]{3}", chars[max(0, match.start() - 4) : match.end() + 4]
        )
        if is_hyphenated and "*" not in chars[max(0, match.start() - 40) : match.end() + 40]:
            return False
        return before in "+-*/^=" or bool(re.match(r"[ \t]*[-+*/^=]|\(|'(?!s\b)|\s*d ?t\b", after))

    words = [match for match in _WORD.finditer(chars) if text.zones[match.start()] == LOOSE]
    operands = {match[0] for match in words if is_operand(match)}
    operands |= {*re.findall(r"\bd ?([A-Za-z]+)(?:\(t\))?\s*/?\s*d ?t\b", chars)}
    marks = []
    for match in words:
        word, start = match[0], match.start()
        if word in SPELT or word in FUNCTIONS:
            continue
        is_product = is_operand(match) and len(word) < 4 and word not in ("and", "for", "the")
        is_joining = word.lower() in JOINING_WORDS and (word.islower() or len(word) > 2)
        is_and = word == "e" and "e" not in operands and _is_and(text, start)
        if (is_joining and not is_product) or is_and:
            marks.append((start, JOINING * len(word)))
        elif word not in operands and _is_word(word):
            marks.append((start, PROSE * len(word)))
    text.overwrite(marks)
    words_only = rf"[ ,{PROSE}{JOINING}]"
    text.rewrite(rf"(?<=\s)\({words_only}{{0,9}}{PROSE}{words_only}*+\)", JOINING)


def _is_word(letters: str) -> bool:
    """Whether letters that no sign touches are a word, and no product."""
    if (letters.lower() if len(letters) > 2 else letters) in _SHORT_WORDS:
        return True
    is_total = re.match("N[b-df-hj-np-tv-x]", letters)  # As Ntot is, below a lost fraction bar.
    is_long = len(re.findall("[A-Za-z]", letters)) > 2 and not is_total
    return bool(
        re.search("[\u0300\u0301\u0327]", letters) or (is_long and re.search("[aeiou]", letters))
    )


def _is_and(text: Text, index: int) -> bool:
    """Whether an "e" is the Portuguese word, which stands between two equations."""
    before, after = text.chars[max(0, index - 2) : index], text.chars[index + 1 : index + 40]
    if re.search("[\n\f,]", before) and re.match(r" *[\n\f]", after):
        return True
    found = re.match(r"(\s+)\S+ *=", after)
    if found and "\n" in found[1]:
        text.doubt(index, 'this e was read as "and". If it is a factor, write a * before it.')
    return found is not None


def _blank_numbers(text: Text) -> None:
    """Blank out equation numbers. Nobody multiplies by a whole number in brackets at the end."""

    def at_end(match: re.Match[str]) -> str:
        start = match.start()
        before = text.chars[max(0, start - 12) : start]
        if re.search(rf"(?:[-+*/^_=⟦{RELATIONS}]|{FUNCTION})\s*$", before):
            return match[0]
        is_tight = not before[-1:].isspace() and before[-1:] not in ",.;" + PROSE + JOINING
        if re.match(r"\( ?[A-Z][0-9]", match[0]) and (is_tight or before[-1:] in GREEK):
            return match[0]
        if is_tight and not match[1]:
            text.doubt(
                start,
                f"{match[0]} was taken for the number of an equation. If it is a factor, write a "
                "* before it.",
            )
        return "\t"

    text.rewrite(
        rf"((?:[.-]{{3,80}}|→) {{0,9}})?(?:\( ?{_LABEL} ?\)|(?<=\s)\[{_LABEL}\]){_END}", at_end
    )
    numeral = r"(?:[a-h]|[ivx]{1,4}|[IVX]{2,4}|\*+)"
    text.rewrite(rf"(?:(?<=[\t,.])|(?<=[ ,.] ))\({numeral}\){_END}", "\t")
    first = rf"\((?:{_LABEL}|{numeral})\)|(?:[1-9][0-9]?|[a-h])[.)](?= )"
    text.rewrite(rf"(?<![^\n\v\f])[ \t]{{0,20}}(?:{first})(?=[^-+=\n\v\f]{{1,60}}=)", "")
