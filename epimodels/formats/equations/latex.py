r"""LaTeX, rewritten in the notation. Macros are expanded as text, and no other file is opened.

The rule is to write what TeX would print. Spacing, sizes and labels vanish, and so do braces that
are no argument. A fraction, a script and an accent keep their parts. A command that is not known
becomes a mark, which is refused only if it stands in an equation.

>>> from_latex(r"\def\b{\beta_h} \dfrac{\b\,{S}}{N} \label{a} \exp\left(-t\right)").chars.split()
['÷⟦β_⟦h⟧', 'S⟧⟦N⟧', '‹exp›(-t)']

pylatexenc cuts the source into tokens and knows which character each command stands for. It does
not read mathematics, and its tree needs every environment closed, which a pasted piece need not
have. SymPy's parser does read mathematics, but not that of papers: it rejects ``\Lambda``,
``\dot S`` and ``\bar r``, names no places, and cannot be told that ``S(t)`` is no product.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pylatexenc import latex2text, latexwalker, macrospec

from ...core import limits
from .notation import (
    ACCENTS,
    BOLD,
    CASES,
    DISPLAY,
    DOT,
    DOTS,
    INLINE,
    JOINING,
    LOOSE,
    MATRIX,
    PROSE,
    SCRIPT,
    UNKNOWN,
    Text,
)
from .pasted import JOINING_WORDS
from .vocabulary import FUNCTION, FUNCTIONS


def _each(names: str, value: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), value)


#: Commands without arguments, where pylatexenc's character is not what is meant.
_FIXED = {
    **_each(
        "displaystyle textstyle scriptstyle limits nolimits nonumber notag mathstrut strut relax "
        "rm it bf sf tt cal em normalfont tiny scriptsize footnotesize small normalsize large "
        "Large boldmath unboldmath allowbreak allowdisplaybreaks displaybreak centering hline "
        "protect xspace noindent ensuremath boxed fbox lefteqn mathop mathord mathbin mathrel "
        "smash shoveleft shoveright mathclap mathllap mathrlap IEEEyesnumber IEEEnonumber "
        "IEEEyessubnumber qedhere smallskip medskip bigskip ! / -",
        "",
    ),
    **_each(", ; : > thinspace medspace thickspace enspace space negthinspace", " "),
    **_each("quad qquad hfill eqno leqno", "\t"),
    **_each("cr newline", "\v"),
    **_each("par item maketitle newpage clearpage", f"\f{PROSE}\f"),
    **_each("coloneqq coloneq triangleq equiv doteq defeq", "="),
    **_each("cdot cdotp times ast star bullet", "*"),
    **_each("dots ldots cdots vdots dotsc dotsb", "..."),
    **_each("vert lvert rvert mid", "|"),
    **_each("le leq leqslant", "≤"),
    **_each("ge geq geqslant", "≥"),
    **_each("to rightarrow Rightarrow implies", "→"),
    **{" ": " ", "\n": " ", "\t": " ", "{": "{", "}": "}", "_": "_", "%": "%", "prime": "'"},
    **{"lbrace": "{", "rbrace": "}", "lbrack": "[", "rbrack": "]", "lparen": "(", "rparen": ")"},
    **{"lt": "<", "gt": ">", "ne": "≠", "div": "/", "colon": ":", "forall": JOINING, "ell": "ℓ"},
    **{"epsilon": "ϵ", "varepsilon": "ε", "phi": "ϕ", "varphi": "φ", "varkappa": "ϰ"},
    **{"Re": "R" + SCRIPT, "&": UNKNOWN, "$": UNKNOWN, "#": UNKNOWN},
    **{name: f"‹{name}›" for name in FUNCTIONS if name not in ("sqrt", "abs")},
}
#: Commands whose first argument is not printed as mathematics, and what stands in its place.
_DROPPED = {
    **_each("label tag vspace color textcolor colorbox noalign vphantom arraystretch cline", ""),
    **_each("scalebox raisebox", ""),
    **_each("hspace phantom hphantom mspace", "\t"),
    **_each("ref eqref cref Cref cite citep citet footnote url", PROSE),
    **_each(
        "documentclass usepackage title author date chapter section subsection subsubsection "
        "paragraph caption includegraphics bibliography bibliographystyle",
        f"\f{PROSE}\f",
    ),
}
_ACCENTS = {name: mark for mark, name in ACCENTS.items() if mark not in (SCRIPT, BOLD)}
_ACCENTS |= {"dot": DOT, "Dot": DOT, "ddot": DOTS, "dddot": DOTS, "underline": _ACCENTS["under"]}
_ACCENTS |= {"widehat": _ACCENTS["hat"], "widetilde": _ACCENTS["tilde"]}
_ACCENTS |= {"overline": _ACCENTS["bar"], **_each("mathcal mathscr mathfrak mathbb", SCRIPT)}
_TYPE = _each(
    "text textrm textit textbf textsf texttt textsc textup textnormal mbox hbox emph", "text"
) | _each("mathrm mathit mathsf mathtt mathnormal operatorname mathbf boldsymbol bm pmb", "math")
#: The derivatives of the packages physics, derivative, diffcoeff, esdiff and commath.
_DERIVATIVES = _each("dv odv derivative od dod tod", "d") | _each("pdv diffp pd dpd tpd", "∂")
#: Authors give these names to the upright d too, so they are derivatives only with two arguments.
_DIFFERENTIALS = _each("diff dd dif ud rmd", "d")
_SIZE = re.compile(r"left|right|middle|[bB]igg?[lrm]?")
_FUNCTION = re.compile(f"{FUNCTION} ?$")
_OPENING = re.compile(r"[(\[]|\\(?:\{|left|[bB]ig)|$")
_FRACTION = re.compile(r"[dtcs]?frac|nicefrac")
_DEFINITION = re.compile(r"(?:re)?newcommand|providecommand|DeclareMathOperator|[ge]?def|let")
_DISPLAYS = re.compile(
    r"equation|(?:x|fl)?align(?:at)?|(?:sub|IEEE)?eqnarray|gather|multline|displaymath|math|dmath"
    r"|empheq|(?:sub)?numcases"
)
_ROWS = re.compile(r"aligned(?:at)?|split|gathered|multlined|[dr]*cases|array|matrix")
_WITH_ARGUMENT = re.compile(r"array|x?align(?:ed)?at|IEEEeqnarray|empheq|(?:sub)?numcases|tabular")
_UNREAD = re.compile(
    r"\\begin\{(comment|verbatim|lstlisting|minted|tikzpicture|thebibliography)\}|\\iffalse\b"
)
_LENGTH = (
    r"\s*[-+]?\s*(?:[\d.,]+\s*(?:pt|mm|cm|em|ex|in|mu|bp|pc)|[\d.]*\\[a-z]+(?:skip|amount))\s*"
)


class _Item(NamedTuple):
    """A character, a command with its backslash, or "{" with what the braces hold."""

    text: str
    origin: int
    inside: tuple[_Item, ...] = ()


class _Macro(NamedTuple):
    arguments: int
    default: list[_Item] | None
    body: list[_Item]


class _Rest(deque[_Item]):
    """The items of a group that are still to be written."""

    def peek(self) -> str:
        return self[0].text if self else ""

    def next_few(self) -> str:
        return "".join(item.text.strip() for item in itertools.islice(self, 4))

    def skip_spaces(self) -> None:
        while self.peek().isspace():
            self.popleft()

    def take(self, word: str) -> _Item | None:
        return self.popleft() if self.peek() == word else None

    def option(self, pattern: str = "(?s).*") -> list[_Item] | None:
        """What stands in square brackets, if they come next and it matches the pattern."""
        inside: list[_Item] = []
        for count, item in enumerate(self):
            if count > 200 or (not inside and item.text not in ("[", " ", "\n")):
                break
            if item.text == "]" and re.fullmatch(pattern, _typed(inside[1:])):
                for _ in range(count + 1):
                    self.popleft()
                return inside[1:]
            if inside or item.text == "[":
                inside.append(item)
        return None


def from_latex(source: str) -> Text:
    text = Text(source, is_latex=True)
    _Typesetter(text).items(_nested(text))
    text.finish()
    return text


def _tokens(text: Text) -> Iterator[_Item]:
    source, position = text.source, 0
    walker = latexwalker.LatexWalker(source, latex_context=macrospec.LatexContextDb())
    while True:
        try:
            token = walker.get_token(position, environments=False)
        except latexwalker.LatexWalkerEndOfStream:
            return
        if source.startswith(r"\end{document}", token.pos):
            text.skip(token.pos, len(source))
            return
        if token.pre_space:
            yield _Item("\n" if "\n" in token.pre_space else " ", position)
        position = token.pos + token.len
        if unread := _UNREAD.match(source, token.pos):
            end = rf"\end{{{unread[1]}}}" if unread[1] else r"\fi"
            if (position := source.find(end, position)) < 0:
                text.refuse_source(token.pos, f"this is never closed. Add {end}.")
            if unread[1] in ("verbatim", "lstlisting", "minted"):
                text.skip(source.find("\n", token.pos, position) + 1 or token.pos, position)
            position += len(end)
        elif token.tok == "comment":
            yield _Item("\n", token.pos)
        elif token.tok == "macro":
            name = re.match(r"(?s)[A-Za-z]+|.", token.arg)[0]  # type: ignore[index]
            yield _Item("\\" + name, token.pos)
            if name != token.arg or "\n" in token.post_space:
                position = token.pos + 1 + len(name)
        else:
            yield _Item(token.arg, token.pos)


def _nested(text: Text) -> list[_Item]:
    """The tokens, with each pair of braces made into one item."""
    levels: list[tuple[int, list[_Item]]] = [(0, [])]
    for count, item in enumerate(_tokens(text)):
        if count > limits.PASTED_SYMBOLS:
            text.too_long(item.origin)
        if item.text == "{":
            levels.append((item.origin, []))
            if len(levels) > limits.NESTING + 1:
                text.too_deep(item.origin)
        elif item.text != "}":
            levels[-1][1].append(item)
        elif len(levels) == 1:
            text.refuse_source(item.origin, "this } closes nothing. Remove it, or add its {.")
        else:
            origin, inside = levels.pop()
            levels[-1][1].append(_Item("{", origin, tuple(inside)))
    if len(levels) > 1:
        text.refuse_source(levels[-1][0], "this { is never closed. Add its }.")
    return levels[0][1]


def _typed(items: Iterable[_Item]) -> str:
    return "".join(_typed(item.inside) if item.text == "{" else item.text for item in items)


@functools.cache
def _characters() -> dict[str, str]:
    """The commands that stand for one character."""
    specs = latex2text.get_default_latex_context_db().iter_macro_specs()
    pairs = ((spec.macroname, spec.simplify_repl) for spec in specs)
    return {name: x for name, x in pairs if isinstance(x, str) and len(x) == 1}


class _Typesetter:
    """Writes what TeX would print. Braces that are no argument print nothing, and vanish."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.macros: dict[str, _Macro] = {}
        self.zone = LOOSE
        self.environments: list[int] = []
        self.last = "\f"
        self.depth = self.work = self.scripts = 0

    def write(self, chars: str, origin: int) -> None:
        self.text.write(chars, origin, self.zone)
        self.last = chars.strip(" \t{")[-1:] or self.last

    def spend(self, amount: int, origin: int) -> None:
        self.work += amount
        if self.work > 2 * limits.PASTED_SYMBOLS:
            self.text.too_long(origin)

    def items(self, items: Iterable[_Item]) -> None:
        rest = _Rest(items)
        if not rest:
            return
        self.depth += 1
        if self.depth > limits.NESTING + 2:
            self.text.too_deep(rest[0].origin)
        self.spend(len(rest), rest[0].origin)
        words = [item.text for item in rest]
        if r"\over" in words and self.depth > 1:
            whole, bar = list(rest), words.index(r"\over")
            self.fraction(whole[:bar], whole[bar + 1 :], whole[0].origin)
            rest.clear()
        while rest:
            self.item(rest.popleft(), rest)
        self.depth -= 1

    def item(self, item: _Item, rest: _Rest) -> None:
        word, origin = item.text, item.origin
        if word == "{":
            self.braces(item, rest)
        elif word in self.macros:
            self.expand(item, rest)
        elif word in ("$", "$$", r"\(", r"\)", r"\[", r"\]"):
            self.delimiter(item)
        elif word.startswith("\\"):
            self.command(word[1:], origin, rest)
        elif word in ("_", "^"):
            self.script(item, rest)
        elif word.startswith("\n"):
            if word == "\n\n" and self.zone == INLINE:  # The dollar was one of money.
                self.zone = LOOSE
            self.write("\n" if self.zone == LOOSE else "\t", origin)
        elif word in ("&", "~"):
            self.write("\t" if word == "&" else " ", origin)
        else:
            self.text.type(word, origin, self.zone)
            self.last = word.strip() or self.last

    def braces(self, item: _Item, rest: _Rest) -> None:
        words = [x.text for x in item.inside if x.text.strip()]
        if self.scripts == 0 and words[:1] == [r"\rm"] and _typed(item.inside)[3:].isalpha():
            self.upright(list(item.inside[1:]), item.origin, "math")
        elif _FUNCTION.search(self.text.last(9)) and not _OPENING.match("".join(words[:1])):
            self.group(list(item.inside), item.origin)  # As in \exp{-x}.
        elif words[:1] == [r"\cal"]:
            self.accent(SCRIPT, list(item.inside), item.origin)
        elif rest.peek() == "^" and {"+", "-"} & {*words} and not {")", "]"} & {*words}:
            self.text.refuse_source(
                item.origin,
                "braces print no brackets, so it is unclear what is raised to the power. Put "
                "round brackets there.",
            )
        else:
            self.items(item.inside)

    def delimiter(self, item: _Item) -> None:
        opens = item.text in (r"\(", r"\[") or ("$" in item.text and self.zone == LOOSE)
        if item.text == "$$" and self.zone == INLINE:  # One formula ends and the next starts.
            return
        self.write("\f", item.origin)
        self.zone = (INLINE if item.text in ("$", r"\(") else DISPLAY) if opens else LOOSE

    def argument(self, rest: _Rest, origin: int) -> list[_Item]:
        rest.skip_spaces()
        if not rest:
            self.text.refuse_source(origin, "an argument is missing here. Add it, in braces.")
        item = rest.popleft()
        return list(item.inside) if item.text == "{" else [item]

    def group(self, items: list[_Item], origin: int) -> None:
        self.write("⟦", origin)
        self.items(items)
        self.write("⟧", items[-1].origin if items else origin)

    def fraction(self, top: list[_Item], bottom: list[_Item], origin: int) -> None:
        self.write("÷", origin)
        self.group(top, origin)
        self.group(bottom, origin)

    def script(self, item: _Item, rest: _Rest) -> None:
        rest.skip_spaces()
        if self.zone == LOOSE and rest.peek() in ("", "$", "$$", "(", "_"):
            self.write(item.text, item.origin)  # Markdown's emphasis, or a typed e^(-x).
            return
        is_braced = rest.peek() == "{"
        inside = self.argument(rest, item.origin)
        if not is_braced and (inside[0].text[1:] in _TYPE or inside[0].text[1:] in _ACCENTS):
            inside.append(_Item("{", item.origin, tuple(self.argument(rest, item.origin))))
        typed = _typed(inside).strip()
        if item.text == "^" and re.fullmatch(r"(?:\\prime|'|′)+", typed):
            self.write("'" * len(re.findall(r"prime|'|′", typed)), item.origin)
        elif typed:
            self.write(item.text, item.origin)
            self.scripts += 1
            self.group(inside, item.origin)
            self.scripts -= 1

    def command(self, name: str, origin: int, rest: _Rest) -> None:
        if name == "\\":
            rest.take("*")
            rest.option(_LENGTH)
            self.write("\v", origin)
        elif name in ("begin", "end"):
            self.environment(name == "begin", origin, rest)
        elif _DEFINITION.fullmatch(name):
            self.define(name, origin, rest)
        elif name in _FIXED:
            self.write(_FIXED[name], origin)
        elif name in _DROPPED:
            rest.take("*")
            rest.option()
            rest.skip_spaces()
            if (group := rest.take("{")) and group.inside and name in ("footnote", "caption"):
                self.text.skip(origin, group.inside[-1].origin + 1)
            self.write(_DROPPED[name], origin)
        elif _SIZE.fullmatch(name):
            rest.skip_spaces()
            rest.take(".")
        elif _FRACTION.fullmatch(name):
            self.fraction(self.argument(rest, origin), self.argument(rest, origin), origin)
        elif name in _DIFFERENTIALS and not re.match(r"\*|\[\d|\{\{|[{A-Za-z]t", rest.next_few()):
            self.write("d", origin)
        elif d := _DERIVATIVES.get(name) or _DIFFERENTIALS.get(name):
            self.derivative(d, origin, rest)
        elif name in _ACCENTS:
            self.accent(_ACCENTS[name], self.argument(rest, origin), origin)
        elif name in _TYPE:
            rest.take("*")
            self.upright(self.argument(rest, origin), origin, _TYPE[name])
        else:
            self.rare_command(name, origin, rest)

    def rare_command(self, name: str, origin: int, rest: _Rest) -> None:
        if name in ("sqrt", "abs"):
            order = rest.option()
            self.write("" if order else f"‹{name}›", origin)
            self.group(self.argument(rest, origin), origin)
            if order:
                self.write("^⟦÷⟦1⟧", origin)
                self.group(order, origin)
                self.write("⟧", origin)
        elif name in ("underbrace", "overbrace"):
            self.items(self.argument(rest, origin))
            rest.skip_spaces()
            has_label = rest.take("_") or rest.take("^")
            if has_label and _typed(self.argument(rest, origin))[1:] in _TYPE:
                self.argument(rest, origin)
        elif name in ("overset", "stackrel"):
            above, below = self.argument(rest, origin), self.argument(rest, origin)
            if _typed(above).strip() in (".", r"\cdot", r"\bullet"):
                self.accent(DOT, below, origin)
            else:
                self.write("=" if _typed(below).strip() == "=" else UNKNOWN, origin)
        elif name in ("intertext", "shortintertext"):
            self.write("\f", origin)
            self.upright(self.argument(rest, origin), origin, "text")
            self.write("\f", origin)
        elif name in ("setlength", "setcounter", "addtocounter", "resizebox", "numberwithin"):
            self.argument(rest, origin), self.argument(rest, origin)
        elif name in ("input", "include"):
            self.text.doubt_source(origin, "no other file is opened. Paste in its equations.")
            self.argument(rest, origin)
        elif name not in "'`^~\"c" or self.zone != LOOSE:  # Those are accents in prose.
            plain = re.sub(r"^(?:up|var(?=[A-Z]))", "", name)
            char = _characters().get(name) or _characters().get(plain, UNKNOWN)
            is_text = self.zone != LOOSE and "ß" <= char <= "ȷ" and char.isalpha()  # As \L is.
            self.text.type(UNKNOWN if is_text else char, origin, self.zone)
            self.last = "x"

    def derivative(self, d: str, origin: int, rest: _Rest) -> None:
        r"""The ``\dv{S}{t}`` and ``\dv{t} S`` of the physics package."""
        rest.take("*")
        order = rest.option()
        top = [_Item(d, origin)]
        if order:
            top += [_Item("^", origin), _Item("{", origin, tuple(order))]
        bottom = self.argument(rest, origin)
        if rest.peek() == "{" or re.match("t(?:[&=]|$)", rest.next_few()):
            top, bottom = top + bottom, self.argument(rest, origin)
        self.fraction(top, [_Item(d, origin), *bottom], origin)

    def accent(self, mark: str, inside: list[_Item], origin: int) -> None:
        """The mark goes after the letters that it covers, and before their subscripts."""
        while len(inside) == 1 and inside[0].text == "{":
            inside = list(inside[0].inside)
        inside = [item for item in inside if not item.text.isspace()]
        end = next((i for i, x in enumerate(inside) if x.text in ("_", "^", "(")), len(inside))
        if not end or any(item.text in ("+", "-", "=", "/") for item in inside):
            self.write(UNKNOWN + mark, origin)
            return
        self.write(" " if mark == DOT else "", origin)
        self.items(inside[:end])
        self.write(mark, origin)
        self.items(inside[end:])

    def upright(self, inside: list[_Item], origin: int, kind: str) -> None:
        """One word is a name, and several are prose."""
        typed = _typed(inside).replace("\\_", "_")
        word = re.sub(r"^(?:\s|~|\\[ ,;])+|(?:\s|~|\\[ ,;])+$", "", typed[:200])
        if self.zone == LOOSE and not re.fullmatch(r"[A-Za-z]{2,9}", typed):
            self.items(inside)
        elif self.scripts and re.fullmatch(r"[A-Za-z][\w ,.-]+", word):
            self.write(f"‹{re.sub(r'[ ,.-]+', '_', word).strip('_')}›", origin)
        elif word in JOINING_WORDS or word == "Where":
            self.write(JOINING, origin)
        elif word in ("e", "y") and kind == "text":  # This may be "and", as `pasted` decides.
            self.write(f"‹{word}›" if word == typed else JOINING, origin)
        elif re.fullmatch(r"d[A-Zt]", word) or len(word) < 2:
            self.items(inside)
        elif re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", word) and (kind == "math" or word == typed):
            self.write(f"‹{word}›", origin)
        elif kind == "math":
            self.items(inside)
        elif re.search(r"[$=]|\\\(", typed) or not re.search(r"[^\W\d_]{2}", typed):
            zone, self.zone = self.zone, LOOSE
            self.items(inside)
            self.zone = zone
        else:
            self.write(PROSE, origin)

    def environment(self, begins: bool, origin: int, rest: _Rest) -> None:
        name = _typed(self.argument(rest, origin)).strip().rstrip("*")
        is_display, is_rows = bool(_DISPLAYS.fullmatch(name)), bool(_ROWS.fullmatch(name))
        if begins:
            rest.option("(?s).*" if name == "empheq" else "[!htbcpH]+")
            if _WITH_ARGUMENT.fullmatch(name):
                self.argument(rest, origin)
        if name.endswith("matrix") and not is_rows:
            self.write(MATRIX, origin)
        elif begins and re.search("cases|array|matrix", name) and self.last in "=+-*(⟦":
            self.write(CASES + "\v", origin)
        else:
            self.write("\v" if is_rows else "\f", origin)
        if begins and (is_display or is_rows):
            self.environments.append(self.zone)
            self.zone = DISPLAY
        elif (is_display or is_rows) and self.environments:
            self.zone = self.environments.pop()

    def define(self, how: str, origin: int, rest: _Rest) -> None:
        rest.take("*")
        name = _typed(self.argument(rest, origin)).strip()
        count, default = 0, None
        if how.endswith("def"):
            while rest and rest[0].text != "{":
                count += rest.popleft().text == "#"
        elif how == "let":
            rest.take("=")
        elif digits := rest.option(r"\s*[0-9]\s*"):
            count, default = int(_typed(digits)), rest.option()
        body = self.argument(rest, origin)
        if how == "DeclareMathOperator":
            body = [_Item(r"\mathrm", origin), _Item("{", origin, tuple(body))]
        is_layout = name in (r"\left", r"\right", r"\label", r"\frac", r"\sqrt")
        is_kept = how == "providecommand" and name in self.macros
        if name.startswith("\\") and not is_layout and not is_kept:
            self.macros[name] = _Macro(count, default, body)

    def expand(self, item: _Item, rest: _Rest) -> None:
        macro, origin = self.macros[item.text], item.origin
        given = [] if macro.default is None else [rest.option() or macro.default]
        given += [self.argument(rest, origin) for _ in range(macro.arguments - len(given))]

        def filled(body: Iterable[_Item]) -> list[_Item]:
            result: list[_Item] = []
            for part in body:
                number = "123456789".find(part.text)
                if result and result[-1].text == "#" and 0 <= number < len(given):
                    result[-1:] = given[number]
                    self.spend(_size(given[number]), origin)
                else:
                    result.append(_Item(part.text, origin, tuple(filled(part.inside))))
                    self.spend(1, origin)
            return result

        self.spend(5, origin)
        rest.extendleft(reversed(filled(macro.body)))


def _size(items: Iterable[_Item]) -> int:
    return sum(1 + _size(item.inside) for item in items)
