"""Which statements of a text make up its system, and what becomes of each of the others.

A statement with a derivative on the left is the equation of a compartment. Any other is a candidate
for a definition if it has one symbol on the left and no "if" before it, unless it gives a value or
says in words what the symbol means.

A candidate is taken if the equations use its symbol, directly or through other definitions, or if
it describes the compartments and either stands beside the equations or uses only their symbols.
Two statements for one symbol have to agree. What is not taken is left to `accounts`.

>>> from epimodels.formats.equations.pasted import from_pasted
>>> found = PrintedSystem(from_pasted("dI/dt = λ − γI; λ = βI; γ = 0.1; R0 = β/γ"))
>>> [str(x) for x in found.definitions]
['lambda']
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NoReturn

from ...core import limits
from ...core.errors import ModelError
from ...core.expressions import tree
from ...core.expressions.canonical import Expander
from ...core.expressions.outside import FRACTIONAL, PARTIAL, advice
from ...core.expressions.polynomials import same
from ...core.expressions.tree import ZERO, Name, Node, Sum
from .accounts import account, is_value
from .controls import refuse_control
from .grammar import Function, Grammar
from .notation import (
    DOT,
    GREEK,
    GROUP,
    INLINE,
    JOINING,
    LETTERS,
    LOOSE,
    MARKS,
    PROSE,
    RELATIONS,
    Span,
    Text,
)
from .spans import SYMBOL, Statement, find_statements
from .vocabulary import FUNCTIONS, SPELT, Symbol, Vocabulary, spell

_LEFT = re.compile(
    rf"(?P<x>{SYMBOL}'?|[{LETTERS}](?: [a-z0-9]){{1,3}})\s*(?:\((?P<arguments>[^()]{{1,80}})\))?\s*"
)
_SUPPOSING = re.compile(r"(?i)\b(?:if|when|whenever|case|se|quando|caso)\W*$")
_DEFINING = re.compile(
    r"(?i)\b(?:where|with|here|let|given by|defin|denot|onde|donde|com\b|em que|sendo|dad[ao] por)"
)
#: Unless the equations use it as a name, dI is a derivative and γI a product.
_NO_NAME = re.compile(f"[d{''.join(GREEK)}] ?[A-Z]")
_SOME_TIMES = re.compile(r"t\s*[≠<≤=]|[^=]*[<≤]\s*t\s*[<≤]|t\s*[>≥]\s*(?![0\s]|t_?⟦?0)")
_ALL_TIMES = re.compile(r"(?:0|t_?⟦?0⟧?)\s*[<≤]\s*t\s*[<≤]\s*(?:T|∞|t_?⟦?f⟧?)|t\s*=\s*0")
#: What a text with no differential equation may show. A PDF scatters the scripts of an operator.
_IN_THEIR_PLACE = {
    r"_⟦?t\b[^\n\v\f]{0,200}?(?:_⟦?xx|[Δ∇])": PARTIAL.refusal("this subscript t"),
    rf"(?:D[{MARKS}]?[\s_^⟦⟧*+,0t]{{0,16}}(?:[α-ωϵϑϱa-su-z]|\.[0-9])[^=+]{{0,20}}?[A-Za-su-z]"
    rf"|\^⟦\([α-ω]\))[^=+{PROSE}]{{0,16}}=": FRACTIONAL.refusal("this operator"),
}


class PrintedSystem:
    """The equations and the definitions of a text, by their symbols."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.statements = statements = find_statements(text)
        rates = self.without_primed_names([x for x in statements if x.derivative])
        lefts = [x.derivative["x"] for x in rates if x.derivative]
        refuse_control(text, lefts, " ".join(map(self.right, rates)))
        if not rates:
            self.refuse_text()
        if len(rates) > 2 * limits.COMPARTMENTS:
            message = f"the equations are past the limit of {limits.COMPARTMENTS} compartments."
            text.refuse(rates[limits.COMPARTMENTS].start, f"{message} Use fewer.")
        self.blocks = {rate.block for rate in rates}
        self.words = Vocabulary(text, map(self.right, rates))
        self.grammar = Grammar(text, self.words, self.has_lost_bars(rates))
        self.grammar.guesses_fractions = not any(rate.is_bare for rate in rates)
        self.candidates: dict[Symbol, list[Statement]] = defaultdict(list)
        """The statements that may define each symbol."""
        self.equations: dict[Symbol, Node] = {}
        self.definitions: dict[Symbol, Node] = {}
        self.places: dict[Symbol, int] = {}

        self.find_time(rates)
        owned = [(self.declare_state(rate), rate) for rate in rates]
        self.rate_ends = {rate.end for rate in rates}
        for statement in statements:
            if not statement.derivative:
                self.refuse_conditions(statement)
                self.consider(statement)
        defining = [(x, y) for x, group in self.candidates.items() for y in group]
        self.words.survey([(x, self.right(y)) for x, y in owned + defining])
        for symbol, rate in sorted(owned, key=self.is_aside):
            self.read_rate(symbol, rate)
        self.equations = {x: self.equations[x] for x, _ in owned}
        self.read_definitions()
        read = set(text.used)
        text.used += [x.sides[0] for x in statements if not read.isdisjoint(x.sides[1:])]

    def refuse_text(self) -> NoReturn:
        """Refuse a text with no differential equation, by what it has in their place."""
        for pattern, message in _IN_THEIR_PLACE.items():
            if found := re.search(pattern, self.text.chars):
                self.text.refuse(found.start(), message)
        account(self.text, ())
        message = (
            "no differential equation was found. Write each with its derivative on the left, "
            r"as in \frac{dS}{dt} = ..., \dot S = ..., S' = ... or dS/dt = ..."
        )
        if found := re.search("[^\n=]{0,60}=", self.text.source[:10_000]):
            self.text.refuse_source(found.start(), advice(found[0], None, message))
        raise ModelError(message)

    def right(self, statement: Statement) -> str:
        return self.text.chars[statement.sides[0][1] + 1 : statement.sides[-1][1]]

    def has_lost_bars(self, rates: list[Statement]) -> bool:
        """Whether a space may be all that is left of a fraction, as it is in "dS dt"."""
        if not self.words.is_pasted:
            return False
        if re.fullmatch(r"d\w+dt", self.text.chars[slice(*rates[0].sides[0])].strip()):
            self.text.doubt(
                rates[0].start,
                "this derivative has lost its fraction bar, so others may have lost theirs, or "
                "their brackets, without a trace. Compare each term with the paper.",
            )
            return True
        derivatives = ";".join(x.derivative[0] for x in rates if x.derivative)
        if re.search(r"\sd ?t", derivatives):
            return "/" not in derivatives
        whole = " ".join(self.text.chars[x.start : x.end] for x in rates)
        is_tight = re.search(rf"[{LETTERS}][A-Z]", " ".join(map(self.right, rates)))
        return bool(is_tight) and "/" not in whole

    def is_aside(self, pair: tuple[Symbol, Statement]) -> bool:
        """Whether an equation may be a remark on the system, as dI/dt = 0 is."""
        return self.text.zones[pair[1].start] == INLINE or self.right(pair[1]).strip() == "0"

    def without_primed_names(self, rates: list[Statement]) -> list[Statement]:
        """A prime makes no derivative of β' if the right-hand sides use that as a factor."""
        sides = " ".join(map(self.right, rates))
        has_others = any(x.derivative and "'" not in x.derivative[0] for x in rates)
        for rate in rates:
            left = rate.derivative["x"] if rate.derivative else ""
            if "'" in left and (left[0] in GREEK or (has_others and left[0].islower())):
                rate.derivative = None if left in sides else rate.derivative
        return [rate for rate in rates if rate.derivative]

    def find_time(self, rates: list[Statement]) -> None:
        first = None
        for rate in rates:
            assert rate.derivative
            if name := next(filter(rate.derivative.groupdict().get, ("t", "of")), None):
                time = self.grammar.left_side(rate.derivative.span(name))[1]
                first = first or time
                if time != first:
                    self.text.refuse(
                        rate.start,
                        f"this derivative is by {time}, and an earlier one is by {first}. A model "
                        "has one independent variable, so keep one system and remove the rest.",
                    )
        self.words.time = first or Symbol("t")

    def declare_state(self, rate: Statement) -> Symbol:
        assert rate.derivative
        run, symbol = self.grammar.left_side(rate.derivative.span("x"))
        if not rate.derivative.groupdict().get("t"):
            symbol = symbol._replace(marks=symbol.marks.replace("'", "").replace(DOT, ""))
        if DOT in symbol.marks:
            self.text.refuse(rate.start, "a second derivative cannot be read. Name the first.")
        self.words.declare(run, symbol, is_state=True)
        self.places.setdefault(symbol, rate.start)
        return symbol

    def refuse_conditions(self, statement: Statement) -> None:
        """Refuse what says that the equations stand for many, or hold only in some states."""
        chars = self.text.chars[statement.start : statement.end][:200]
        index = re.match(r"(?:[01] *[≤<] *)?([a-z]) *[=∈≤]", chars)
        if index and any(index[1] in [*x.below.split("_"), x.above] for x in self.words.states):
            rest = self.text.chars[statement.start : statement.end + 12]
            if re.match(r"[^=]*[∈≤]|. *= *\w+ *(?:,|\.\.|:)", rest):
                self.text.refuse(
                    statement.start,
                    f"a family of equations with the index {index[1]} cannot be read. Write out "
                    "an equation for each compartment.",
                )
        if statement.block in self.blocks and re.fullmatch(r"0\s*=.*", chars, re.DOTALL):
            self.text.refuse(
                statement.start,
                "an algebraic constraint cannot be read. Solve it for one symbol, as in V = ...",
            )
        test = re.fullmatch(rf"({SYMBOL})(?:\(t\))?\s*[<>≤≥]\s*(?!0\s*$)[^=]+", chars)
        before = self.text.chars[max(0, statement.start - 60) : statement.start]
        gap = len(before) - len(before.rstrip(f" \t,.;:({JOINING}{PROSE}"))
        is_state = test and self.words.starts_a_state(test[1][0]) and PROSE not in before[-gap:]
        is_time = _SOME_TIMES.match(chars) and not _ALL_TIMES.fullmatch(chars)
        is_state = is_state and self.text.zones[statement.start] != INLINE
        if statement.start - gap in self.rate_ends and (is_state or is_time):
            self.text.refuse(
                statement.start,
                "an equation that holds only at some times, or under a condition, cannot be read. "
                "Leave that out, and add it to the model file with ifelse, pulse or [[events]].",
            )

    def consider(self, statement: Statement) -> None:
        """Make a statement a candidate, and declare its symbol, if it may be a definition."""
        chars, sides = self.text.chars, statement.sides
        if len(sides) == 1:
            return
        left = self.left(sides[0], is_first=True)
        is_sum = re.fullmatch(rf"[^+{RELATIONS}]*\+[^{RELATIONS}]*", chars[slice(*sides[0])])
        if not left and is_sum and (left := self.left(sides[1])):
            sides[:2] = sides[1::-1]  # As in S + I + R = N.
        if not left or is_value(chars[slice(*sides[0])], ""):
            return
        try:
            run, symbol = self.grammar.left_side(left.span("x"))
            arguments = tuple(self.argument_symbols(left))
        except ModelError:
            return
        if run.isascii() and not self.words.is_new(run) and symbol == self.words.declared(run):
            symbol = Symbol(run)  # Whether IFR is this name or a product is left to `words`.
        repeated = {side for side in sides[1:] if self.is_itself(side, symbol)}
        sides[:] = left.span(), *(side for side in sides[1:] if side not in repeated)
        rights = [chars[slice(*side)] for side in sides[1:]]
        self.text.used += repeated
        if not rights or self.is_legend(rights[0], sides[1][1]):
            self.text.used += sides[:2]
            return
        is_shared = all(self.left(side) for side in sides[1:-1])  # As in a = b = 0.
        is_given = is_value("x", rights[0]) or (is_shared and is_value("x", rights[-1]))
        if is_given or symbol == self.words.time or self.is_supposed(statement, rights[0]):
            return
        self.candidates[symbol].append(statement)
        if symbol not in self.words.states:
            self.words.declare(run, symbol, is_state=False)
            if arguments and arguments != (self.words.time,):
                self.grammar.functions.setdefault(symbol, Function(arguments, sides[1]))

    def is_legend(self, side: str, end: int) -> bool:
        """Whether a side says in words what a symbol means, as in "β = contact rate"."""
        words = re.fullmatch(r"\s*‹?([A-Za-z][a-z]{2,})›?(?:[ -][A-Za-z][a-z]+)*\s*", side[:200])
        goes_on = re.match(rf"\s?[ {JOINING}]*{PROSE}", self.text.chars[end : end + 20])
        if not words or words[1] in {*SPELT, *FUNCTIONS} or not re.search("[aeiou]", words[1]):
            return False
        return bool(goes_on) or (len(words[1]) > 4 and not self.words.is_code)

    def is_supposed(self, statement: Statement, side: str) -> bool:
        """Whether an equality in a sentence is a special case that it discusses, or a fragment."""
        origin = self.text.origins[statement.start]
        sentence = re.split(r"\.\s|\n\s*\n", self.text.source[max(0, origin - 400) : origin])[-1]
        if _SUPPOSING.search(sentence[-30:]) or not side.strip():
            return True
        if self.text.zones[statement.start] != INLINE:
            return False
        letters = {spell(x) for x in re.sub(rf"_{GROUP}", "", side)}
        varies = not letters.isdisjoint(x.base for x in [*self.words.states, self.words.time])
        is_beside = statement.block in self.blocks
        return not (varies or is_beside or _DEFINING.search(sentence))

    def left(self, span: Span, is_first: bool = False) -> re.Match[str] | None:
        """The match of a side that is one symbol, with any arguments."""
        start, end = span
        chars = self.text.chars
        if is_first and self.text.zones[start] == LOOSE:  # A bullet, or short words, may precede.
            lead = re.match(r"(?:[-*] +|[A-Za-z]{2,} +)*", chars[start:end][:200])
            skipped = _LEFT.fullmatch(chars, start + lead.end(), end) if lead else None
            return _LEFT.fullmatch(chars, start, end) or skipped
        return _LEFT.fullmatch(chars, end - len(chars[start:end].lstrip()), end)

    def argument_symbols(self, left: re.Match[str]) -> Iterable[Symbol]:
        start = left.start("arguments")
        for part in re.finditer(r"[^,;\s](?:⟦[^⟧]*⟧|[^,;])*", left["arguments"] or ""):
            yield self.grammar.left_side((start + part.start(), start + part.end()))[1]

    def is_itself(self, side: Span, symbol: Symbol) -> bool:
        """Whether a side only repeats the symbol, as in S = S(t)."""
        left = self.left(side)
        try:
            return left is not None and self.grammar.left_side(left.span("x"))[1] == symbol
        except ModelError:
            return False

    def are_equal(self, a: Node, b: Node) -> bool:
        expand = Expander([x.key for x in self.words.states], {})
        return a == b or same(expand(a), expand(b))

    def read_sides(self, statement: Statement) -> Node:
        """The first right-hand side. A differential equation's later ones have to agree."""
        sides = statement.sides[1:]
        derivative = rf"(?:÷⟦ *d[^÷]*?⟧⟦ *d ?t *⟧|d\w+/dt|{SYMBOL}'?(?<=['{DOT}])(?:\(t\))?)"
        first = self.text.chars[slice(*sides[0])][:400].strip()
        if len(sides) > 1 and re.fullmatch(rf"{derivative}(?:\s*\+\s*{derivative})+", first):
            self.text.used.append(sides.pop(0))
        node = self.grammar.read(sides[0])
        # A chain of equal sides cannot be told from a second equation that was not recognised.
        for side in sides[1:] if statement.derivative else ():
            is_zero = self.text.chars[slice(*side)].strip() == "0"
            if not is_zero and not self.are_equal(node, self.grammar.read(side)):
                self.text.refuse(
                    side[0] - 1,
                    "this equation has a second =, and what follows it is not the same as what "
                    "precedes it. Keep one right-hand side, and put a comma or a new line before "
                    "any other equation.",
                )
        return node

    def read_rate(self, symbol: Symbol, rate: Statement) -> None:
        if symbol in self.equations and self.is_aside((symbol, rate)):
            return
        node = self.read_sides(rate)
        word = re.match(f" *{PROSE}", self.text.chars[rate.end : rate.end + 9])
        if word and self.text.zones[rate.end - 1] == LOOSE:
            message = "the equation was taken to end before this word. If the word is a factor,"
            self.text.doubt(rate.end + word.end() - 1, f"{message} write a * before it.")
        if not self.are_equal(self.equations.setdefault(symbol, node), node):
            self.text.refuse(
                rate.start,
                f"{symbol} has another equation on line {self.text.line(self.places[symbol])}. "
                "Keep one system in the text, and remove the rest.",
            )

    def read_definition(self, symbol: Symbol) -> Node:
        first, *others = self.candidates[symbol]
        self.grammar.guesses_fractions &= not re.match(r"[^(\[]*\+", self.right(first))
        node = self.read_sides(first)
        for other in others:
            if not self.are_equal(node, self.read_sides(other)):
                self.text.refuse(
                    other.start,
                    f"{symbol} is defined in another way on line {self.text.line(first.start)}. "
                    "Keep one of the two.",
                )
        if symbol.key in tree.names(node):
            message = f"{symbol} is defined in terms of itself. Rename one, or remove this."
            self.text.refuse(first.start, message)
        self.places[symbol] = first.start
        return node

    def take_needed(self, *nodes: Node) -> None:
        waiting = deque(tree.names(*nodes))
        while waiting:
            symbol = Symbol.of(waiting.popleft())
            is_new = symbol not in self.definitions and symbol not in self.equations
            if is_new and symbol in self.candidates:
                self.definitions[symbol] = self.read_definition(symbol)
                waiting += tree.names(self.definitions[symbol])

    def read_definitions(self) -> None:
        """Take those that the equations use, and any other that describes the compartments."""
        self.take_needed(*self.equations.values())
        used = {*self.grammar.places, *(x.key for x in self.equations)}
        for symbol, statements in self.candidates.items():
            function = self.grammar.functions.get(symbol)
            if symbol in self.definitions or (function and symbol.key in used):
                continue
            is_beside = statements[0].block in self.blocks and symbol not in self.equations
            is_beside &= self.text.zones[statements[0].start] != INLINE
            forget = self.text.trial()
            try:
                node = self.read_definition(symbol)
            except ModelError:
                if is_beside:
                    raise
                node = ZERO
            fits = self.grammar.has_state(node) and (is_beside or used.issuperset(tree.names(node)))
            fits &= not _NO_NAME.match(self.text.chars, statements[0].sides[0][0])
            if symbol in self.equations and self.is_total(symbol, node):
                self.text.doubt(
                    self.places[symbol],
                    f"the equation for the derivative of {symbol} follows from this, so {symbol} "
                    "was made a definition and not a compartment. For a compartment, remove this.",
                )
                del self.equations[symbol]
                self.definitions[symbol] = node
            elif fits and not function and symbol not in self.equations and symbol.below != "0":
                self.definitions[symbol] = node
                self.take_needed(node)
            else:
                forget()

    def is_total(self, symbol: Symbol, node: Node) -> bool:
        """Whether `node` is a sum of compartments whose equations add up to that of `symbol`."""
        rates = {Name(x.key): rate for x, rate in self.equations.items()}
        if not isinstance(node, Sum) or any(term not in rates for _, term in node.terms):
            return False
        total = tree.add((sign, rates[term]) for sign, term in node.terms)  # type: ignore[index]
        meanings = {x.key: value for x, value in self.definitions.items()} | {symbol.key: node}
        sides = total, self.equations[symbol]
        for _ in range(2):
            sides = tree.substitute(sides[0], meanings), tree.substitute(sides[1], meanings)
        return self.are_equal(*sides)
