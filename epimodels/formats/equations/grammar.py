"""The grammar of printed mathematics, parsed by recursive descent into the package's trees.

    sum      = ["+" | "-"] product {("+" | "-") product}
    product  = power {["*" | "/"] power}
    power    = atom ["^" exponent]
    exponent = "⟦" sum "⟧" | ["+" | "-"] power
    atom     = number | symbol [arguments] | function | fraction | "(" sum ")" | "|" sum "|"
    symbol   = letters {accent | "_" label | "^" label}
    function = name ["^" exponent] ("(" sum {"," sum} ")" | fraction | product)
    fraction = "÷" "⟦" sum "⟧" "⟦" sum "⟧"

Any kind of bracket will do for a round one. The grammar is not free of context, for these depend
on what the left-hand sides declare:

- Brackets after a symbol are its arguments if the text defines it as a function, or if they hold
  just the time. Otherwise they are a factor, as in ``b(1 - I)``, but ``f(I)`` is refused as a
  function without a definition, and ``I(t - τ)`` as a delay.
- A superscript is a label if the symbol is declared with it, and as a rule a power if the symbol
  is declared without it. On a parameter it is judged by how its letter is used elsewhere.
- An argument without brackets ends with the time, as in ``cos ωt I``. Any doubt gets a warning.
- After a slash, letters that touch all divide, up to a compartment. That comes with a warning.

>>> from epimodels.formats.equations.pasted import from_pasted
>>> text = from_pasted("b(1 − I)I(t)^p + a/bcI")
>>> words = Vocabulary(text, [text.chars])
>>> words.declare("I", Symbol("I"), is_state=True)
>>> _shown(Grammar(text, words, has_lost_bars=False).read((0, len(text.chars) - 1)))
'b*(1 - I)*I^p + a/(b*c)*I'
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from ...core import limits
from ...core.errors import ModelError
from ...core.expressions import tree
from ...core.expressions.outside import DELAY, FRACTIONAL, NOISE, PARTIAL
from ...core.expressions.parser import parse
from ...core.expressions.tree import PI, Call, Name, Node, Power, Product, Sum, Time
from .notation import (
    ACCENTS,
    CASES,
    DOT,
    DOTS,
    GREEK,
    GROUP,
    JOINING,
    LETTERS,
    MARKS,
    MATRIX,
    PROSE,
    RELATIONS,
    UNKNOWN,
    Span,
    Text,
)
from .spans import DEFINE_IT, LOST_FRACTION, STOCHASTIC, VECTOR
from .vocabulary import FUNCTIONS, Symbol, Vocabulary, spell

_SPACE = re.compile(r"\s*")
_RUN = re.compile(rf"[{LETTERS}][{LETTERS}0-9]{{0,79}}")
_SPACED_RUN = re.compile(rf"[{LETTERS}](?: ?[{LETTERS}0-9]){{0,79}}")
_TYPED_SCRIPT = re.compile(rf"[{LETTERS}0-9]{{1,80}}")
_WORD = re.compile(r"‹(\w+)›")
_GROUP = re.compile(GROUP)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]+|\.(?![.]))?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_OPERAND = re.compile(rf"[{LETTERS}0-9(\[{{⟦‹÷√⌊]|\.[0-9]")
_DERIVATIVE = re.compile(
    rf"÷⟦\s*d[^÷]{{0,40}}?⟧⟦\s*d ?[tτ]\s*⟧|d ?\w{{0,9}}(?:_{GROUP})?(?:\(t\))? ?/ ?d ?t\b"
)
_SHALLOW = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_CLOSING = {"(": ")", "[": "]", "{": "}", "⟦": "⟧", "|": "|", "⌊": "⌋"}
_WRITE_OUT = "Write out each of its terms, with an equation for each compartment."
_ON_THE_RIGHT = (
    "a derivative on a right-hand side cannot be read. Put its own right-hand side in its place."
)
_DELAY = DELAY.refusal("a value at another time")
_WHITE_NOISE = NOISE.refusal("this derivative")
_REFUSALS = {
    "∑": f"an indexed sum cannot be read. {_WRITE_OUT}",
    "∏": f"an indexed product cannot be read. {_WRITE_OUT}",
    **dict.fromkeys(
        "∫∬∮",
        "an integral cannot be read. Give it a name and a differential equation of its own. "
        f"{DELAY.if_meant('it')} {PARTIAL.if_meant('one over age or space')}",
    ),
    **dict.fromkeys("∂∇", PARTIAL.refusal("a partial derivative")),
    CASES: "a choice between cases cannot be read. Put a name in its place, and define that in "
    "the model file with ifelse, step or pulse.",
    MATRIX: VECTOR,
    ".": f"a sum with dots cannot be read. {_WRITE_OUT}",
    **dict.fromkeys("±∓", "a sign with two values cannot be read. Choose one."),
    **dict.fromkeys(")]}⌋", "this bracket closes nothing. Remove it, or add the one it closes."),
    **dict.fromkeys(PROSE + JOINING, "words in an equation cannot be read. Use one symbol."),
    **dict.fromkeys(
        RELATIONS,
        "a condition or an inequality in an equation cannot be read. Leave it out, and add it to "
        "the model file with ifelse.",
    ),
    **dict.fromkeys(("'", DOT, DOTS), _ON_THE_RIGHT),
}


class Function(NamedTuple):
    """A symbol that the text defines with arguments other than the time."""

    arguments: tuple[Symbol, ...]
    side: Span


class Grammar:
    """A method for each rule, which reads from `at` on and moves that past what it has read.

    With `has_lost_bars`, a space may be all that is left of a fraction.
    """

    def __init__(self, text: Text, words: Vocabulary, has_lost_bars: bool) -> None:
        self.text, self.words, self.chars = text, words, text.chars
        self.has_lost_bars = has_lost_bars
        self.guesses_fractions = True
        self.functions: dict[Symbol, Function] = {}
        self.places: dict[str, int] = {}
        """Where each symbol is first used, by its key."""
        self.of_time: dict[Symbol, int] = {}
        """Where a symbol was first written with (t)."""
        self.has_exponential = False
        self.at = self.end = self.depth = self.work = 0
        self.inside: list[str] = []
        """The brackets and the functions around the place that is being read."""

    def read(self, side: Span) -> Node:
        outer = self.at, self.end, self.inside
        (self.at, self.end), self.inside = side, []
        try:
            node = self.sum()
            if self.peek():
                self.unexpected()
            self.text.used.append(side)
            return node
        finally:
            self.at, self.end, self.inside = outer

    def left_side(self, span: Span) -> tuple[str, Symbol]:
        """The letters and the symbol on a left-hand side, where every script is a label."""
        self.at, self.end = span
        word = self.consume(_WORD)
        run = word[1] if word else (self.consume(_SPACED_RUN) or self.unexpected())[0]
        symbol = self.scripts(Symbol(run) if word else self.words.declared(run), is_left=True)
        if self.peek():
            self.unexpected()
        return run, symbol

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.chars, self.at, self.end)

    def consume(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        """Move past a pattern, if it comes next. One given as text is looked for in `ahead`."""
        found = re.match(pattern, self.ahead()) if isinstance(pattern, str) else self.match(pattern)
        self.at += len(found[0]) if found else 0
        return found

    def ahead(self, size: int = 60) -> str:
        return self.chars[self.at : min(self.end, self.at + size)]

    def next_place(self) -> int:
        return _SPACE.match(self.chars, self.at, self.end).end()  # type: ignore[union-attr]

    def peek(self) -> str:
        """The next character that is not a space, without moving on."""
        place = self.next_place()
        return self.chars[place] if place < self.end else ""

    def take(self) -> str:
        self.at = self.next_place() + 1
        return self.chars[self.at - 1]

    def accept(self, *chars: str) -> str:
        """Take the next character if it is one of these."""
        return self.take() if self.peek() in chars else ""

    def unexpected(self) -> NoReturn:
        char, place = self.peek(), self.next_place()
        if char in _REFUSALS:
            self.text.refuse(place, _REFUSALS[char])
        if char in ("", "⟧"):
            last = len(self.chars[:place].rstrip()) - 1
            self.text.refuse(
                last,
                "the expression ends too early. Complete it, with symbols in the place of any "
                "words.",
            )
        origin = self.text.origins[place]
        typed = re.match(r"(?s)\\[A-Za-z]+|\\?.", self.text.source[origin : origin + 40])
        shown = typed[0] if typed and typed[0].isprintable() else ascii(typed and typed[0])
        remedy = "Write it with numbers, symbols, + - * / ^, brackets and functions such as exp."
        if char == UNKNOWN and shown.startswith("\\"):
            remedy = DEFINE_IT
        self.text.refuse(place, f"{shown} cannot be read here. {remedy}")

    @contextlib.contextmanager
    def within(self, *what: str) -> Iterator[None]:
        outer = self.depth, self.inside
        self.depth, self.inside = self.depth + len(what), [*self.inside, *what]
        try:
            if self.depth > limits.NESTING:
                self.text.too_deep(self.text.origins[self.at])
            yield
        finally:
            self.depth, self.inside = outer

    def sum(self) -> Node:
        terms = [(self.sign(), self.product())]
        while self.peek() in ("+", "-"):
            terms.append((self.sign(), self.product()))
        return terms[0][1] if len(terms) == 1 and terms[0][0] == 1 else Sum(tuple(terms))

    def sign(self) -> int:
        first, place = self.accept("+", "-"), self.at
        if not (second := self.accept("+", "-")):
            return -1 if first == "-" else 1
        between = self.chars[place : self.at - 1]
        if "\v" in between and first == second:  # A sign may be repeated where a row is broken.
            if first == "-":
                message = "the minus at the end of a row and the one after it were read as one."
                self.text.doubt(place - 1, f"{message} If they cancel, write a plus.")
            return 1 if first == "+" else -1
        if (first == "-" or "\n" in between) and not (self.words.is_code and "\n" not in between):
            self.text.refuse(
                self.at - 1,
                "two signs follow one another, so a term may have been lost. Put it back, or "
                "remove a sign.",
            )
        return 1 if first == second else -1

    def starts_operand(self) -> bool:
        if self.peek() == "|":
            return "|" not in self.inside[-1:]
        return bool(_OPERAND.match(self.chars, self.next_place(), self.end))

    def product(self, is_argument: bool = False) -> Node:
        factors = [(1, self.power())]
        while True:
            if self.accept("/"):
                factors.append((-1, self.divisor()))
            elif not is_argument and self.accept("*"):
                source, origin = self.text.source, self.text.origins[self.at - 1]
                if source[origin] == "." and self.words.is_code and "*" in source:
                    message = "this full stop was read as a *. If it is part of a name, write a _."
                    self.text.doubt(self.at - 1, message)
                self.accept("*")  # It is repeated where a row is broken.
                factors.append((1, self.signed()))
            elif self.skip_time():
                continue
            elif not self.starts_operand() or (is_argument and self.ends_argument(factors)):
                break
            else:
                factors.append((self.unwritten_sign(factors), self.power()))
        flat: list[tuple[int, Node]] = []
        for power, node in factors:
            flat += node.factors if isinstance(node, Product) and power == 1 else [(power, node)]
        return flat[0][1] if len(flat) == 1 else Product(tuple(flat))

    def ends_argument(self, factors: list[tuple[int, Node]]) -> bool:
        return self.peek() in "‹([" or any(_has_time(x) for _, x in factors[-2:])

    def skip_time(self) -> bool:
        """Pass over the (t) after a bracket or a power, as in (S + I)(t)."""
        if self.peek() != "(" or self.chars[self.at - 1] not in ")]⟧23":
            return False
        if re.match(r"\s*\(\s*t\s*-", self.ahead()) and "function" not in self.inside:
            self.text.refuse(self.next_place(), f"{_DELAY} For a product, write a * here.")
        return bool(self.consume(r"\s*\(\s*t\s*\)"))

    def signed(self) -> Node:
        return Sum(((-1, self.power()),)) if self.sign() < 0 else self.power()

    def has_state(self, *nodes: Node) -> bool:
        return any(Symbol.of(key) in self.words.states for key in tree.names(*nodes))

    def unwritten_sign(self, factors: list[tuple[int, Node]]) -> int:
        """1 for the product that no sign means, or -1 for a fraction that has lost its bar."""
        place = self.next_place()
        between = self.chars[self.at : place]
        is_broken = "\n" in between and not self.text.is_latex
        is_n, last = self.chars[place] == "N", factors[-1][1]
        is_incidence = is_n and sum(self.has_state(x) for _, x in factors[-3:]) > 1
        if is_broken or (self.has_lost_bars and (between or is_incidence)):
            is_total = is_n and self.guesses_fractions
            is_total &= is_broken or Symbol("N") not in self.words.states
            if is_total and self.has_state(*(x for _, x in factors[-9:])):
                self.text.doubt(
                    place,
                    "a fraction seems to have lost its bar, and was read with this symbol alone "
                    "as the denominator of the term before it. If that is wrong, write the term "
                    "with / or *, and with brackets.",
                )
                return -1
            is_broken |= last == tree.ONE
            has_subscript = isinstance(last, Name) and Symbol.of(last.name).below
            if not has_subscript and not self.words.is_spaced and self.chars[place] != "(":
                self.text.doubt(
                    place,
                    "a fraction may have lost its bar here, but symbols with a space between "
                    "them were multiplied. Write any fraction as (a + b)/(c + d).",
                )
        if is_broken:
            self.text.refuse(place, LOST_FRACTION)
        if re.search("[\n\v\f]", between):
            self.text.doubt(
                place,
                "no sign joins this row to the one before, so it was read as a factor. If it is "
                "a term, write its + or -.",
            )
        is_after_bracket = self.chars[self.at - 1] in ")]⟧" and self.text.is_latex
        is_number = re.match(r"(?![0-9]+\.[0-9]|[0-9]+ ?π)[0-9.]", self.chars[place : place + 9])
        if is_number and not (is_after_bracket and between):
            self.text.refuse(
                place,
                "a number follows a factor with no sign between them, so it may be a subscript, "
                "a power, a denominator or the number of the equation. Write _{...}, ^, / or * "
                "before it, or remove it.",
            )
        return 1

    def divisor(self) -> Node:
        """What follows a slash. In a/bc both letters divide, but in 1/γ I the I multiplies."""
        slash = self.at - 1
        factors = [self.signed()]
        if not self.starts_operand():
            return factors[0]
        while self.match(_RUN):
            before = self.at
            node = self.power()
            if self.has_state(node) or self.has_state(factors[-1]):
                self.at = before
                break
            factors.append(node)
        shown = _shown(tree.product(*factors))
        self.text.doubt(
            slash,
            f"the denominator after this / was taken to be {shown}. If it is not, put brackets "
            "around it.",
        )
        return factors[0] if len(factors) == 1 else Product(tuple((1, x) for x in factors))

    def power(self) -> Node:
        node = self.atom()
        is_flat = self.words.is_pasted and not isinstance(node, tree.Number)
        if is_flat and re.match(r"[23](?![0-9]|\.[0-9])", self.ahead(3)):
            message = "this digit was read as a power. For a subscript write _ before it."
            self.text.doubt(self.at, message)
            return Power(node, parse(self.take()))
        if self.peek() == "^" or self.chars.startswith("**", self.next_place(), self.end):
            exponent = self.exponent()
            if isinstance(node, Name):  # As in I^2(t).
                node = self.arguments(Symbol.of(node.name), self.at, is_raised=True)
            return Power(node, exponent)
        return node

    def exponent(self) -> Node:
        if self.take() == "*":
            self.take()
        with self.within("function"):
            if self.peek() in ("⟦", "{"):
                return self.atom()
            place = self.at
            node = self.signed()
        is_tight = self.match(_RUN) and self.chars[self.at - 1] not in ")]0123456789"
        if is_tight:
            self.text.refuse(place, "it is unclear where this exponent ends. Put it in brackets.")
        return node

    def atom(self) -> Node:
        char = self.peek()
        self.at = self.next_place()
        if found := self.match(_DERIVATIVE):
            letter = re.match(r"[÷⟦\s]*d ?([WB])", found[0])
            is_noise = letter and not self.words.starts_a_state(letter[1])
            self.text.refuse(self.at, _WHITE_NOISE if is_noise else _ON_THE_RIGHT)
        if char in _CLOSING:
            node = self.bracket()[0]
            return {"|": Call("abs", (node,)), "⌊": Call("floor", (node,))}.get(char, node)
        if self.accept("÷"):
            top, bottom = self.bracket()[0], self.bracket()[0]
            above = top.factors if isinstance(top, Product) else [(1, top)]
            return Product((*above, (-1, bottom)))
        if self.accept("√"):
            return self.function("sqrt", self.at - 1)
        if digits := self.consume(_NUMBER):
            return self.number(digits[0], digits.start())
        return self.symbol()

    def bracket(self, has_commas: bool = False) -> list[Node]:
        place, opening = self.next_place(), self.take()
        with self.within("," if has_commas else opening):
            nodes = [self.sum()]
            while has_commas and self.accept(",", ";"):
                nodes.append(self.sum())
        if not self.accept(_CLOSING[opening]):
            if self.peek() in ("", *")]}⟧"):
                self.text.refuse(place, "this bracket is not closed by its like. Close it.")
            self.unexpected()
        return nodes

    def number(self, digits: str, place: int) -> Node:
        """The number that starts with these digits, and may go on after a comma or a minus."""
        may_go_on = digits.isdigit() and "," not in self.inside[-1:]
        if may_go_on and (comma := self.consume(r"(?:,[0-9]{3}){2,}(?![0-9])|,[0-9]+")):
            is_grouped = re.fullmatch(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+", digits + comma[0])
            whole, fraction = digits + comma[0].replace(",", ""), f"{digits}.{comma[0][1:]}"
            if is_grouped and len(comma[0]) == 4:
                message = f"{digits}{comma[0]} was read as {whole}. If it is {fraction}, write so."
                self.text.doubt(place, message)
            digits = whole if is_grouped else fraction
        before = self.chars[max(0, place - 4) : place].rstrip()[-1:]
        is_ten = digits == "10" and before == "*" and not self.text.is_latex
        if is_ten and (lost := self.consume(r"-[0-9]{1,3}(?![0-9.])")):
            message = f"10{lost[0]} was read as a power of ten, 10^({lost[0]})."
            self.text.doubt(place, f"{message} For a difference, put spaces around the minus.")
            return Power(parse("10"), parse(lost[0]))
        try:
            return parse(digits.rstrip("."))
        except ModelError:
            self.text.refuse(place, "this number is out of range. Keep it within 1e-308 to 1e308.")

    def symbol(self) -> Node:
        place, words = self.at, self.words
        if word := self.consume(_WORD):
            symbol = Symbol(word[1])
        else:
            run = self.match(_SPACED_RUN if words.is_spaced else _RUN) or self.unexpected()
            around = self.chars[max(0, place - 3) : place] + self.chars[run.end() : run.end() + 3]
            is_term = not self.inside and not re.search("[*_]", around)
            letters = run[0].replace(" ", "")
            if words.is_code and self.chars[run.end()] == "_":
                size, symbol = len(letters), Symbol(letters)
            else:
                size, symbol = words.first(letters, place, is_term)
            self.at += [i for i, x in enumerate(run[0]) if x != " "][size - 1] + 1
        is_function = symbol.base in FUNCTIONS and not words.is_known(symbol)
        if is_function and (self.peek() != "_" or symbol.base == "log"):
            return self.function(symbol.base, place)
        if symbol == Symbol("e") and (node := self.exponential(place)):
            return node
        self.refuse_operator(symbol, place)
        symbol = self.scripts(symbol)
        if symbol == words.time:
            if words.is_pasted and not self.inside and self.chars[place - 1] in GREEK:
                self.text.doubt(place, "this t was read as the time. For a subscript write _t.")
            return Time()
        if symbol == Symbol("pi") and not words.is_known(symbol):
            if "angle" in self.inside:
                return PI
            if re.search(r"(?<![\w.])[24][ *]*$", self.chars[max(0, place - 6) : place]):
                self.text.doubt(place, "π was read as 3.14159... If it is a parameter, rename it.")
                return PI
        self.places.setdefault(symbol.key, place)
        return self.arguments(symbol, place)

    def refuse_operator(self, symbol: Symbol, place: int) -> None:
        """Refuse a letter that is an operator here, and no factor."""
        after = self.ahead()
        is_sigma = symbol == Symbol("Sigma") and re.match(r"\s*_⟦[^⟧]*[=∈]|_?⟦?[ijk]", after)
        if is_sigma or symbol == Symbol("sum") or re.match(r"[ijk] ?= ?[01]", after):
            self.text.refuse(place, _REFUSALS["∑"])
        operand = re.match(rf" ?([{LETTERS}])", after) if symbol == Symbol("Delta") else None
        if operand and self.words.starts_a_state(operand[1]):
            if "∂" in self.chars:
                message = PARTIAL.refusal("the Laplacian Δ")
                self.text.refuse(place, f"{message} If Δ is a parameter, write a * after it.")
            self.text.doubt(place, f"Δ was read as a parameter. {PARTIAL.if_meant('it')}")
        is_free = symbol == Symbol("D") and not self.words.is_known(symbol)
        if is_free and re.match(r"(?:_⟦t⟧)?\^⟦?(?:1 ?- ?)?[α-ωq]", after):
            self.text.doubt(place, f"D was read as a parameter. {FRACTIONAL.if_meant('it')}")
        if symbol == Symbol("d") and not self.words.is_known(symbol):
            noise = re.match(rf" ?([WB])(?:_{GROUP}|_?\w)?(\(t\))?", after)
            is_noise = noise and (noise[1] == "W" or noise[2])
            is_noise = is_noise and not self.words.starts_a_state(after.lstrip()[0])
            if is_noise or (re.match(r" ?t(?![\w(])", after) and "function" not in self.inside):
                self.text.refuse(place, STOCHASTIC)

    def exponential(self, place: int) -> Node | None:
        """The power of Euler's number that an e starts, unless the e is a symbol."""
        is_known = self.words.is_known(Symbol("e"))
        if self.peek() == "^" or self.ahead(2) == "**":
            is_whole = re.match(r"\s*\^⟦?[0-9]+(?![\w.])", self.ahead())
            if re.match(r"\s*\^⟦?\*", self.ahead()) or (is_known and is_whole):
                return None
            self.has_exponential = True
            if is_whole:
                message = "e was read as Euler's number. If it is a parameter, write (e)^2."
                self.text.doubt(place, message)
            return Call("exp", (self.exponent(),))
        if self.words.is_pasted and not is_known and re.match(r"-\S|\(-", self.ahead()):
            self.text.refuse(
                place,
                "this may be an exponential whose exponent has lost its place. Write exp(...) "
                "around the exponent, or put spaces around the minus if e is a parameter.",
            )
        return None

    def scripts(self, symbol: Symbol, is_left: bool = False) -> Symbol:
        """The symbol with the accents, subscripts and labels that follow it."""
        while char := self.peek():
            place = self.next_place()
            if char in ACCENTS or (char in ("'", DOT) and (is_left or place - self.at <= 1)):
                self.take()
                symbol = symbol._replace(marks="".join(sorted(symbol.marks + char)))
                symbol = self.flat_subscript(symbol, is_left)
            elif self.accept("_"):
                below = self.label(self.script_text(), place)
                symbol = symbol._replace(below="_".join(filter(None, [symbol.below, below])))
            elif char == "*" and self.is_star(symbol):
                self.take()
                symbol = symbol._replace(above=symbol.above + "star")
            elif self.accept("^"):
                above = self.script_text(is_above=True)
                if is_left or self.is_label(symbol, above, place):
                    symbol = symbol._replace(above=symbol.above + self.label(above, place))
                elif self.accept("_"):  # As in I^2_h: read the subscript, and then the power.
                    symbol = symbol._replace(below=self.label(self.script_text(), place))
                    self.swap(place)
                    break
                else:
                    self.at = place
                    break
            else:
                break
        plain = symbol._replace(marks=symbol.marks.replace("'", ""))
        is_primed = plain != symbol and (plain in self.words.states or plain in self.functions)
        if not is_left and (is_primed or DOT in symbol.marks):
            is_noise = DOT in symbol.marks and symbol.base in "WB"
            self.text.refuse(self.at - 1, _WHITE_NOISE if is_noise else _ON_THE_RIGHT)
        return symbol

    def swap(self, start: int) -> None:
        """Put the subscript that was just read before the power at `start`, and go back to that."""
        scripts = self.chars[start : self.at]
        found = re.fullmatch(rf"(?s)(\^(?:{GROUP}|[^_]*)\s*)(_.*)", scripts) or self.unexpected()
        self.chars = self.chars[:start] + found[2] + found[1] + self.chars[self.at :]
        self.at = start + len(found[2])

    def flat_subscript(self, symbol: Symbol, is_left: bool) -> Symbol:
        """In pasted text, a subscript may follow an accent with nothing to mark it."""
        found = re.match(r"\s?([A-Za-z0-9]+)" if is_left else "([a-z0-9]+)", self.ahead())
        if found and (is_left or (self.words.is_pasted and found[1] in self.words.labels)):
            self.at += found.end()
            return symbol._replace(below=symbol.below + found[1])
        return symbol

    def is_star(self, symbol: Symbol) -> bool:
        """Whether a * belongs to the symbol before it, as it does if no factor follows."""
        if self.words.is_pasted and symbol._replace(above="star") in self.words.states:
            return self.ahead(1) == "*"
        follows = "[+)\\]/,]|$" if self.words.is_code else "[-+)\\]/,]|$"
        return bool(re.match(rf"\*(?:\s*(?:{follows}))", self.ahead())) and self.ahead(3) != "*-("

    def script_text(self, is_above: bool = False) -> str:
        self.at = self.next_place()
        if group := self.consume(_GROUP):
            return group[0][1:-1].strip()
        if is_above and self.ahead(1) == "*":
            return self.take()
        run = self.match(_TYPED_SCRIPT)
        if not run:
            return "" if is_above else (self.consume(r"\((\w+)\)") or self.unexpected())[1]
        size = self.words.typed_subscript(run[0], self.chars[run.end()] == "_")
        self.at += size
        return run[0][:size]

    def label(self, script: str, place: int) -> str:
        """A subscript, or a superscript that is no power, as a part of a name."""
        if re.search(r"(?<![A-Za-z])t\s*-", script):
            self.text.refuse(place, _DELAY)
        if re.search(r"[a-zA-Z]\s*[-+]\s*[0-9]", script):
            self.text.refuse(place, f"an index that is counted cannot be read. {_WRITE_OUT}")
        signs = {"+": "plus", "-": "minus", "*": "star", "'": "prime", "∞": "inf", "†": "dagger"}
        script = re.sub(rf"(?<=[\w›])\s*[-→/]\s*(?=[\w‹])|[,;_^.]|[{MARKS}]", _separator, script)
        name = "".join(signs.get(x, x) for x in spell(re.sub(r"[\s‹›⟦⟧()]", "", script)))
        if not re.fullmatch(r"[A-Za-z0-9_]+", name):
            self.text.refuse(place, "this cannot be a part of a name. Use letters and digits.")
        return name

    def is_label(self, symbol: Symbol, above: str, place: int) -> bool:
        """Whether a superscript names the symbol, and is no power of it."""
        words = self.words
        if re.fullmatch(r"[*†∞+-]+|‹\w+›|\([0-9a-z]\)|0", above):
            return True
        letters = rf"[{LETTERS}0-9]+[{''.join(ACCENTS)}]?(?:[, →]+[A-Za-z0-9]+)*"
        if words.is_code or not re.fullmatch(letters, above):
            return False
        name = self.label(above, place)
        later = re.match(rf"\s*_({GROUP})", self.ahead())
        if later:
            symbol = symbol._replace(below=self.label(later[1], place))
        if words.is_known(symbol._replace(above=name)):
            return True
        if words.is_known(symbol) or symbol == words.time:
            return bool(re.fullmatch("max|min|in|out|tot|eq", above))
        if above.isdigit() and above not in words.upper_labels:
            return False
        if above.isdigit() or above in words.labels or "," in above:
            is_label = True
        elif words.time.base in above and len(above) < 3:
            return False
        else:
            is_power = above in words.exponents or (above.islower() and words.alone >= {*above})
            is_label = above.rstrip("".join(ACCENTS)).isascii() and not is_power
        if is_label:
            named = symbol._replace(above=name)
            reading = f"was read as a label, in the name {named}. For a power write ({symbol})^"
            self.text.doubt(place, f"the superscript {reading}{{{name}}}.")
        elif above not in words.exponents:
            reading = f"the superscript of {symbol} was read as the power {name}."
            self.text.doubt(place, f"{reading} If it is a label, write it as a subscript.")
        return is_label

    def arguments(self, symbol: Symbol, place: int, is_raised: bool = False) -> Node:
        """The symbol, with the brackets after it if they hold its arguments and not a factor."""
        words, name = self.words, Name(symbol.key)
        function = None if is_raised else self.functions.get(symbol)
        opening = self.next_place()
        is_apart = "\n" in self.chars[self.at : opening] and not self.text.is_latex
        if self.consume(r"\s*\[\s*t\s*\]"):
            return name
        if re.match(r"\s*[(\[]\s*t\s*-", self.ahead()) and not function and words.is_known(symbol):
            self.text.refuse(place, _DELAY)
        is_state = symbol in words.states
        number = re.match(r"[ \t]*[(\[]\s*([0-9.]+)\s*[)\]]", self.ahead())
        if number and not function and (is_state or number[1].isdigit()):
            message = f"{symbol} at a fixed time or with an index cannot be read."
            self.text.refuse(place, f"{message} Use a parameter, or write a * for a product.")
        if self.peek() != "(" or is_apart:
            if function and not self.is_plain(function):
                self.text.refuse(place, f"{symbol} is defined as a function. Give its arguments.")
            return name
        if self.consume(r"\s*\(\s*[*.]\s*\)"):  # g(·) leaves its arguments unsaid.
            if not (self.is_plain(function) if function else words.is_known(symbol)):
                self.text.refuse(
                    place,
                    f"the arguments of {symbol} are left unsaid. Write them out, or define "
                    f"{symbol} in terms of the compartments.",
                )
            return name
        found = re.compile(r"\(\s*(\w)[^\w\s)]?\s*\)").match(self.chars, opening, self.end)
        if found and not function and spell(found[1]) in (words.time.base, "t"):
            self.at = found.end()
            self.of_time.setdefault(symbol, place)
            return name
        # Only short brackets are read twice, first as arguments, so that nesting stays cheap.
        if not function and not _SHALLOW.match(self.chars, opening, opening + 120):
            return name
        before, self.at = self.at, opening
        given = self.bracket(has_commas=True)
        if function:
            return self.call(symbol, function, given, place)
        if len(given) > 1 and is_state:
            self.text.refuse(place, PARTIAL.refusal(f"{symbol} with more than one argument"))
        if len(given) == 1 and _has_time(given[0]) and self.is_delay(symbol, given[0]):
            self.text.refuse(place, _DELAY)
        is_single = isinstance(given[0], Name) and not (is_state and self.has_state(given[0]))
        if len(given) > 1 or is_single:
            shown = ", ".join(map(_shown, given))
            if words.is_known(symbol) and not is_state:
                return name
            self.text.refuse(
                place,
                f"{symbol}({shown}) looks like a function that the text does not define. Add a "
                f"line {symbol}({shown}) = ..., or write a * before the bracket for a product.",
            )
        if symbol.base in "fghFGH" and not words.is_known(symbol) and self.has_state(*given):
            self.text.doubt(
                place,
                f"{symbol}(...) was read as a product. If {symbol} is a function, add a line that "
                f"defines it, such as {symbol}(x) = x/(1 + x).",
            )
        self.at = before
        return name

    def is_delay(self, symbol: Symbol, argument: Node) -> bool:
        """Whether brackets with the time in them are an argument, unlike those of cos(ω(t - φ))."""
        is_shift = isinstance(argument, Sum) and (1, Time()) in argument.terms
        if self.words.is_known(symbol) or symbol in self.of_time:
            return is_shift or not isinstance(argument, Sum)
        return is_shift and "function" not in self.inside

    def is_plain(self, function: Function) -> bool:
        """Whether its arguments are the model's own symbols, so that it can be a definition."""
        return all(self.words.is_known(x) or x == self.words.time for x in function.arguments)

    def call(self, symbol: Symbol, function: Function, given: list[Node], place: int) -> Node:
        own = [Time() if x == self.words.time else Name(x.key) for x in function.arguments]
        if self.is_plain(function) and given in (own, [Time()]):
            return Name(symbol.key)
        if len(given) != len(own):
            message = f"{symbol} is defined with {len(own)} argument(s). Give it as many."
            self.text.refuse(place, message)
        if any(a == Time() != b for a, b in zip(own, given, strict=True)):
            self.text.refuse(place, _DELAY)
        with self.within("call"):
            body = self.read(function.side)
        keys = (x.key for x in function.arguments)
        self.work += function.side[1] - function.side[0]
        return self.written_out(body, dict(zip(keys, given, strict=True)), place)

    def written_out(self, body: Node, arguments: dict[str, Node], place: int) -> Node:
        """A function's body with its arguments in it, counted against the limit on the text."""
        node = tree.substitute(body, arguments)
        self.work += sum(1 for _ in itertools.islice(tree.walk(node), limits.PASTED_SYMBOLS))
        if self.work > limits.PASTED_SYMBOLS:
            self.text.too_long(self.text.origins[place])
        return node

    def bare_argument(self, name: str, place: int) -> Node:
        """An argument without brackets is a fraction or a product. An angle goes on to the time."""
        is_fraction = self.peek() == "÷"
        node = self.atom() if is_fraction else self.product(is_argument=True)
        lacks_time = name in ("sin", "cos", "tan") and not _has_time(node)
        if lacks_time and re.match(r"\s*\(?\s*t(?![a-z_])", self.ahead()):
            node = tree.product(node, self.power())
        is_phase = _has_time(node) and name != "sqrt" and not self.has_state(node)
        goes_on = re.match(rf"\s*[{LETTERS}÷]", self.ahead())
        is_open = goes_on or (isinstance(node, Product) and not is_phase)
        if (is_open and not is_fraction) or re.match(r"\s*\*\s*\(?t\b", self.ahead()):
            message = f"the argument of {name} was taken to be {_shown(node)}."
            self.text.doubt(place, f"{message} If it is not, put brackets around it.")
        return node

    def function(self, typed: str, place: int) -> Node:
        name, is_list = FUNCTIONS[typed], typed in ("min", "max")
        base = self.atom() if typed == "log" and self.accept("_") else None
        power = self.exponent() if self.peek() == "^" else None
        if isinstance(power, Sum):
            self.text.refuse(place, f"this may be an inverse. Write arc{name} or 1/{name}.")
        is_angle = name in ("sin", "cos", "tan", "sqrt")
        with self.within("function", "angle") if is_angle else self.within("function"):
            if self.peek() in tuple("([{⟦"):
                given = self.bracket(has_commas=is_list)
            else:
                given = [self.bare_argument(name, place)]
        if typed in ("asin", "acos") and _has_time(given[0]):
            message = f"{typed} may be a product or an inverse. Write a*{typed[1:]}"
            self.text.refuse(place, f"{message} or arc{typed[1:]}.")
        if is_list and len(given) < 2:
            self.text.refuse(place, f"{name} needs two or more arguments, with commas between.")
        node: Node = Call(name, tuple(given))
        if name in ("sinh", "cosh"):
            sign = "-" if name == "sinh" else "+"
            node = self.written_out(parse(f"(exp(x) {sign} exp(-x))/2"), {"x": given[0]}, place)
        if base is not None and base != Name(Symbol("e").key):
            node = Product(((1, node), (-1, Call("log", (base,)))))
        return node if power is None else Power(node, power)


def _separator(match: re.Match[str]) -> str:
    return "_" + ACCENTS.get(match[0], "")


def _shown(node: Node) -> str:
    """A tree as text for a message, with names in the place of its keys."""
    return tree.to_text(
        tree.substitute(node, {x: Name(str(Symbol.of(x))) for x in tree.names(node)})
    )


def _has_time(node: Node) -> bool:
    """Whether the time is in a tree, outside any power or function."""
    parts = tree.children(node) if isinstance(node, Sum | Product) else ()
    return isinstance(node, Time) or any(map(_has_time, parts))
