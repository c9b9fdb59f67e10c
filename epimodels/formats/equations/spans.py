r"""Find the equations in a text: where each starts and ends, and which are differential ones.

The text is cut at every line end, wide space, word of prose and mark of punctuation outside
brackets. A piece is then joined to the one before if no word parts them, and either

- the one before ends in a sign, or the piece starts with one and opens no sentence or list; or
- the piece holds no = and opens no sentence, and nothing but space parts them.

A derivative before an = starts a new piece even where nothing cuts the text. A left-hand side of
another kind is refused. A piece that belongs to no statement is left to `accounts`.

>>> from epimodels.formats.equations.pasted import from_pasted
>>> text = from_pasted("dS/dt = −βSI dI/dt = βSI\n − γI, S(0) = 1")
>>> [text.chars[x.start : x.end] for x in find_statements(text)]
['dS/dt = -βSI', 'dI/dt = βSI\n - γI', 'S(0) = 1']
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...core.expressions.outside import FRACTIONAL, NOISE, PARTIAL
from .notation import (
    CASES,
    DISPLAY,
    DOT,
    DOTS,
    GROUP,
    INLINE,
    JOINING,
    LETTERS,
    LOOSE,
    MARKS,
    MATRIX,
    PROSE,
    RELATIONS,
    UNKNOWN,
    Span,
    Text,
)

_RUN = rf"(?:‹\w+›|[{LETTERS}][A-Za-z0-9]{{0,30}})"
_SCRIPT = rf"(?:[{MARKS}][a-z0-9]{{0,3}}| {{0,3}}[_^](?:{GROUP}|\w{{1,30}}+|\*)|\*(?![\w(]))"
SYMBOL = rf"{_RUN}{_SCRIPT}{{0,6}}"
_SPACED = rf"[{LETTERS}](?: (?!d ?t)[A-Za-z0-9]){{1,3}}"
_X = rf"(?P<x>{SYMBOL}|{_SPACED})"
_OF = rf"(?:\s{{0,3}}\( *(?P<of>[{LETTERS}][{MARKS}]?) *\))?"
_BOXED = rf"(?P<open>[(\[] *)?{_X}{_OF}(?(open) *[)\]])(?: *\(t\))?"
_T = rf"(?P<t>[{LETTERS}](?:[{MARKS}]|\^⟦\*⟧)?)"
_D = r"[d∂] {0,3}"
_S = r"\s{0,80}+"
_START = rf"(?<![{LETTERS}{MARKS}0-9_‹])"
_PRIME = rf"(?:\s?'|{DOT})(?:{_SCRIPT}{{1,4}}|\s?[A-Za-z0-9]{{1,3}})?"
#: The ways to write a first derivative. Each has the compartment `x`, and some the time `t`.
_DERIVATIVES = [
    re.compile(rf"(?:{pattern})(?=\s{{0,200}}=)")
    for pattern in (
        rf"÷⟦{_S}{_D}{_BOXED}{_S}⟧⟦{_S}{_D}{_T}{_S}⟧(?: *\( *(?P=t) *\))?",
        rf"÷⟦{_S}{_D}⟧⟦{_S}{_D}{_T}{_S}⟧{_S}{_BOXED}",
        rf"{_START}(?P<round>\()?{_D}(?:/|\s){_S}{_D}(?P<t>[tτ])(?(round)\)){_S}{_BOXED}",
        rf"{_START}(?P<round>\()?{_D}{_BOXED}(?(round)\)){_S}/{_S}(?(round)\(?){_D}{_T}(?(round)\))",
        rf"{_START}{_D}{_BOXED}(?:{_S}|\s+-+\s+|_){_D}(?P<t>[tτ])",
        rf"{_START}d(?P<x>[A-Za-z][A-Za-z0-9_]{{0,30}}?)_?d(?P<t>t)",
        rf"{_START}[dD∂]_(?:⟦t⟧|t){_S}{_BOXED}",
        rf"{_START}(?![^A-Z][A-Z])(?P<x>{SYMBOL}(?:{_PRIME})?){_OF}'?",
    )
]
_BARE = re.compile(rf"{_START}d ?{_X}{_OF}(?={_S}(?:-+ *)?=)")
_LONE_DT = re.compile(r"(?<=\n) {0,80}d ?t(?=[ \t,.;]*[\n\f])")
_CUT = re.compile(
    rf"[\t\n\v\f;:{JOINING}{PROSE}]|,(?![0-9])|(?<![0-9]),|(?<!\.)\.(?![.0-9])|[(\[{{⟦]"
)
_ANY_DERIVATIVE = re.compile(
    rf"[d∂] ?[tτ](?:⟧|\^|\s*$)|^÷⟦ *d|/ ?d ?t|∂_|{DOT}|^\s*{SYMBOL}'|(?<![{LETTERS}])dt(?![a-z])"
)
LONE_DERIVATIVE = re.compile(rf"÷⟦ ?d.{{0,30}}d ?t ?⟧|d\w{{0,9}} ?/ ?dt|dt\b|. ?{DOT}")
_BRACKETS = "()[]{}="
"""With the =, which no bracket may hold."""
_RELATION = re.compile(f"[={RELATIONS}]")
_WORDS = re.compile(f"[{PROSE}{JOINING}]")
_ONLY_FIRST = "A model has first derivatives only, with one alone on the left of each equation."
VECTOR = "a matrix or a vector cannot be read. Write one equation for each compartment."
_FRACTIONAL = FRACTIONAL.refusal("this left-hand side")
#: What the left-hand side of an equation that cannot be read may show, and what to say then.
_OTHER_KINDS = {
    rf"[d∂] ?\^⟦?[2-9]|\bd[2-9]\w+\s*/?\s*dt|''|{DOTS}": (
        "a second or higher derivative cannot be read. Give the first derivative a name and an "
        "equation of its own."
    ),
    rf"[Dd∂][{MARKS}]?(?:_{GROUP}|_\w+)? *\^(?:{GROUP}|[^⟦]).*[{LETTERS}]"
    rf"|\^{GROUP}.{{0,20}}D|^[ABCF0 ]*D ?t? ?[α-ωq]\s*.{{0,6}}[A-Za-z]"
    r"|D[a-z]t +[A-Za-z]|d[α-ω]\w.*dt": _FRACTIONAL,
    r"∂ ?(?:t|_⟦?t)|[a-zA-Z]_⟦t⟧ *\+ *[a-zA-Z]_⟦[ax]⟧": PARTIAL.refusal("this left-hand side"),
    r"\^⟦?\+|[tT] ?\+ ?\)|^\s*Δ ?[A-Za-z]": (
        "an impulse or a difference cannot be read. Leave it out, and add any jump to the model "
        "file under [[events]]."
    ),
    r"(?:_⟦|[(\[]) *[tnk] *\+ *(?:1|h|Δ ?t) *[⟧)\]]": (
        f"a difference equation cannot be read. {_ONLY_FIRST}"
    ),
    MATRIX: VECTOR,
}
DEFINE_IT = r"Put its \newcommand above the equations, or write it out."
UNKNOWN_COMMAND = f"has a command or a character that cannot be read. {DEFINE_IT}"
STOCHASTIC = f"{NOISE.refusal('a differential')} Write dS/dt = ... with the factor of dt."
LOST_FRACTION = (
    "no sign joins this to the line before, so it may be the denominator of a fraction that has "
    "lost its bar. Write the fraction on one line, as in (a + b)/(c + d). If it is a factor, "
    "write a * before it, and if it is no part of the equation, remove it."
)


@dataclass
class Statement:
    """Sides with = between them. A differential equation also has the match of its left side."""

    start: int
    end: int
    block: int
    """Statements with no prose between them, but for words such as "where", share this."""
    has_equals: bool
    derivative: re.Match[str] | None = None
    sides: list[Span] = field(default_factory=list)

    @property
    def is_bare(self) -> bool:
        """Whether it is written dS = ..., with the dt further on or nowhere."""
        return self.derivative is not None and self.derivative.re is _BARE


def find_statements(text: Text) -> list[Statement]:
    """Everything with an = or a relation in it."""
    if order := re.search(r"\bd ?t(?: ?[α-ωpqr]\s*=|[α-ωpqr][ \t,.]*[\n\f])", text.chars):
        text.refuse(order.start(), FRACTIONAL.refusal("this derivative"))
    anchors = _derivatives(text)
    _blank_system_brackets(text)
    statements = _Joiner(text, anchors).joined()
    is_displayed = any(text.zones[start] != INLINE for start in anchors)
    for statement in statements:
        _divide(text, statement)
        _refuse_other_kinds(text, statement, is_displayed)
    return statements


def _derivatives(text: Text) -> dict[int, re.Match[str]]:
    """The derivatives that stand before an =, by where they start."""
    text.rewrite(r"(?<=\n)[ \t]{0,40}-{2,40}(?= *=)", "")
    found: dict[int, re.Match[str]] = {}
    others: list[Span] = []
    # Only what is just before an = is searched, which keeps a long text quick.
    ends = [equals.end() for equals in re.finditer("=", text.chars)]
    for previous, end in itertools.pairwise([0, *ends]):
        start = max(previous, end - 300)
        matches = (pattern.search(text.chars, start, end) for pattern in _DERIVATIVES)
        match = next(filter(None, matches), None)
        if match and (match.re is not _DERIVATIVES[-1] or _has_one_mark(match)):
            found[match.start()] = match
        else:
            others.append((start, end))
    # A PDF may put the dt on a line after the right-hand side, and a program writes none.
    is_below = _LONE_DT.search(text.chars)
    blanks = []
    if is_below or not found:
        following = dict(itertools.pairwise([*ends, len(text.chars)]))
        for start, end in others:
            match = _BARE.search(text.chars, start, end)
            below = _LONE_DT.search(text.chars, end, following[end])
            if match and not re.fullmatch("t.?", match["x"]) and (below or not is_below):
                found[match.start()] = match
                blanks += [(below.start(), " " * len(below[0]))] if below else []
    text.overwrite(blanks)
    text.overwrite((i, re.sub(rf"[\s{PROSE}{JOINING}]", " ", x[0])) for i, x in found.items())
    return found


def _has_one_mark(match: re.Match[str]) -> bool:
    return match[0].count("'") + match[0].count(DOT) == 1 and DOTS not in match[0]


def _blank_system_brackets(text: Text) -> None:
    """Blank out the braces and brackets that hold equations, and are no part of any."""
    blanks: list[tuple[int, str]] = []
    opened: list[int] = []
    around = 0
    for index, char in _outside(text.chars, 0, len(text.chars), _BRACKETS):
        if char in "([{":
            opened.append(index)
        elif char == "=":
            for start in opened:
                before = text.chars[max(0, start - 30) : start].rstrip(" ")[-1:] or "\n"
                after = text.chars[start + 1 : start + 30].lstrip(" \t")[:1]
                if before in f"\t\n\v\f,.;:{PROSE}{JOINING}" or after == "\v":
                    blanks.append((start, "\v" if after == "\v" else "\t"))
                    around += text.chars[start] != "{"
            opened.clear()
        elif opened:
            opened.pop()
        elif char == "}" or around:
            blanks.append((index, "\t"))
            around -= char != "}"
    text.overwrite(blanks)


def _closers(chars: str) -> dict[int, int]:
    """For each bracket that is closed before the next =, the place where it is."""
    closers: dict[int, int] = {}
    opened: list[int] = []
    for index, char in _outside(chars, 0, len(chars), _BRACKETS + "⟦⟧"):
        if char == "=":
            opened.clear()
        elif char in "([{⟦":
            opened.append(index)
        elif opened:
            closers[opened.pop()] = index
    return closers


class _Joiner:
    def __init__(self, text: Text, anchors: dict[int, re.Match[str]]) -> None:
        self.text, self.anchors = text, anchors
        # A full stop between two factors is a sign of multiplication.
        text.rewrite(
            rf"(?<=[{LETTERS}{MARKS}0-9)⟧])(?:\.| \. )(?=[{LETTERS}(÷])",
            lambda match: match[0] if match.end() in anchors else "*",
        )
        # An & or a line end before an = ends nothing, and several spaces before "N =" do.
        text.rewrite(r"(?<![ \t])[ \t]++(?==)", "")
        text.rewrite(rf"(?<=\n)({SYMBOL}(?:\(t\))?) ?\n(?==)", r"\1")
        text.rewrite(rf"(?<=[^-+*/ ]) {{3,}}+(?={SYMBOL}(?:\([t0]\))? *=)", "\t")
        self.closers = _closers(text.chars)
        self.chars = text.chars

    def pieces(self) -> Iterator[Span]:
        chars, start, position = self.chars, 0, 0
        anchors = sorted(self.anchors, reverse=True)
        while cut := _CUT.search(chars, position):
            while anchors and anchors[-1] <= cut.start():
                # One equation may follow another with nothing between them.
                anchor = anchors.pop()
                before = chars[start:anchor].strip()
                if re.search("[-+=]", before) and before[-1] not in "+-*/=(":
                    yield from self.trimmed(start, anchor)
                    start = anchor
            position = cut.end()
            if cut[0] in "([{⟦":
                position = self.closers.get(cut.start(), cut.start()) + 1
            else:
                yield from self.trimmed(start, cut.start())
                start = position

    def trimmed(self, start: int, end: int) -> Iterator[Span]:
        piece = self.chars[start:end]
        if piece.strip():
            yield start + len(piece) - len(piece.lstrip()), start + len(piece.rstrip())

    def has_equals(self, start: int, end: int) -> bool:
        return next(_outside(self.chars, start, end, "="), None) is not None

    def joined(self) -> list[Statement]:
        found: list[Statement] = []
        blanks: list[tuple[int, str]] = []
        block = end_before = 0
        for start, end in self.pieces():
            between, end_before = self.chars[end_before:start], end
            last = found[-1] if found else None
            block += PROSE in between
            if last and self.continues(last, start, end, between):
                blanks.append((last.end, re.sub("[,.;]", " ", between)))
                last.end = end
                last.has_equals = last.has_equals or self.has_equals(start, end)
            else:
                has_equals = self.has_equals(start, end)
                found.append(Statement(start, end, block, has_equals, self.anchors.get(start)))
        self.text.overwrite(blanks)
        return [x for x in found if _RELATION.search(self.chars, x.start, x.end)]

    def is_sentence(self, start: int, end: int) -> bool:
        """Whether a piece is the start of a sentence or of an item in a list."""
        if self.text.zones[start] == DISPLAY or re.search("[-+]", self.chars[start + 1 : end]):
            return False
        line = re.split("[\n\v]", self.chars[end : end + 80])[0]
        if self.chars[start] in "+-":
            return bool(re.match(rf"[ \f]*[:{PROSE}]", line))
        words = len(re.findall(f"{PROSE}+", line))
        return bool(re.match(rf" *[:{PROSE}]", line)) or (words > 1 and "/" not in line[:2])

    def continues(self, last: Statement, start: int, end: int, between: str) -> bool:
        chars, zone = self.chars, self.text.zones[start]
        if _WORDS.search(between):
            return False
        if chars[start] == "=":
            return True
        is_space = not between.strip(" \t")
        if not last.has_equals:  # What stands before a derivative in its row is part of it.
            is_label = re.fullmatch(r"‹\w+›|\(.{1,9}\)", chars[last.start : last.end][:40])
            is_sum = chars[last.end - 1] in "+-*/" or chars[start] in "+-"
            return (is_space and not is_label and zone != LOOSE) or (is_sum and is_space)
        is_star = start in self.anchors and re.fullmatch(r"\w\*", chars[last.end - 2 : last.end])
        if chars[last.end - 1] in "+-*/=^" and not is_star:
            return not re.search("[,.;:]", between)
        if chars[last.end - 1] == CASES or start in self.anchors:
            return False
        has_equals = self.has_equals(start, end)
        if chars[start] in "+-*/^_)]":
            is_apart = "\f" in between and zone != DISPLAY
            is_item = has_equals and zone == LOOSE and "\n" in between
            is_rule = not chars[start:end].strip("-*_ ") and end - start > 1
            is_same_row = re.fullmatch(r"[ \t]*[,.;:][ \t]*", between)
            return not (
                is_apart or is_item or is_rule or is_same_row or self.is_sentence(start, end)
            )
        piece = chars[start:end]
        if has_equals or re.search(f"[{RELATIONS}]", piece) or between.strip(" \t\n\v"):
            return False
        if re.fullmatch(r"‹\w+›|\(‹\w+›\)|\.+", piece) or LONE_DERIVATIVE.match(piece):
            return False
        if is_space or not self.is_sentence(start, end):
            return True
        # A fraction inside a sentence comes out as "where λ = βI", and below it "N is the force".
        is_below = not self.text.is_latex and between.count("\n") == 1
        return is_below and not last.derivative and piece[0] == "N" != chars[last.start]


def _outside(chars: str, start: int, end: int, wanted: str) -> Iterator[tuple[int, str]]:
    """Each of the `wanted` characters that is in no argument ⟦ ⟧, after its place."""
    depth = 0
    for match in re.compile(f"[⟦⟧{re.escape(wanted)}]").finditer(chars, start, end):
        depth -= match[0] == "⟧"
        if not depth and match[0] in wanted:
            yield match.start(), match[0]
        depth += match[0] == "⟦"


def _divide(text: Text, statement: Statement) -> None:
    """Find the sides. A relation at the end, as in ``N = S + I > 0``, is no part of them."""
    chars, start, end = text.chars, statement.start, statement.end
    for index, char in _outside(chars, start, end, "=" + RELATIONS):
        if char == "=":
            statement.sides.append((start, index))
            start = index + 1
        elif statement.sides:
            is_sign = re.fullmatch(r"[<>≤≥]\s*0", chars[index:end])
            if not statement.derivative or (
                is_sign and not re.search(r"\Wt\s*$", chars[start:index])
            ):
                end = index
            break
    statement.sides.append((start, end))


def _refuse_other_kinds(text: Text, statement: Statement, is_displayed: bool) -> None:
    """Refuse an equation of motion that is not an ordinary differential one.

    If the system `is_displayed`, an equation inside a sentence is only a remark on it.
    """
    start, end = statement.sides[0]
    left = text.chars[start:end][:400]
    if statement.derivative or len(statement.sides) == 1:
        return
    is_inline = text.zones[start] == INLINE
    for pattern, message in _OTHER_KINDS.items():
        is_remark = is_inline and message != _FRACTIONAL
        is_matrix = MATRIX in left and not _ANY_DERIVATIVE.search(left)
        if not (is_remark or is_matrix) and re.search(pattern, left):
            text.refuse(start, message)
    is_initial = re.search(r"\( *0 *\)", left)
    if UNKNOWN in left and not (is_initial or (is_inline and is_displayed)):
        text.refuse(start + left.index(UNKNOWN), f"this left-hand side {UNKNOWN_COMMAND}")
    if is_inline or is_initial:
        return
    is_differential = re.fullmatch(rf"d ?{SYMBOL} *(?:\(t\))?\s*", left)
    if is_differential and re.search(r"d ?[tWB]", text.chars[end : statement.end]):
        text.refuse(start, STOCHASTIC)
    if _ANY_DERIVATIVE.search(left):
        text.refuse(
            start,
            "the left-hand side is not one derivative alone. Write it as dS/dt = ..., on one line "
            "and with everything else on the right, or remove it if it is not part of the system.",
        )
