"""Make a model of the statements in a text, and account for each one that it does not take."""

import contextlib
import os
import re
import unicodedata
import warnings
from collections import defaultdict, deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...core import limits
from ...core.errors import ModelError, ModelWarning, listed, located, quoted
from ...core.expressions import tree
from ...core.expressions.canonical import Expander
from ...core.expressions.polynomials import same
from ...core.expressions.tree import PI, ZERO, Name, Node, Number, Sum, Time
from ...core.model import Model
from ...core.model.extent import Extent, measure
from ...core.model.spec import in_order
from ..text import read_text, with_newlines
from .grammar import Function, Grammar
from .guess_infected import carriers
from .latex import from_latex
from .notation import DOT, GREEK, GROUP, INLINE, JOINING, LETTERS, LOOSE, PROSE, RELATIONS, Text
from .pasted import clean, from_pasted
from .placeholders import placeholders
from .spans import SYMBOL, Span, Statement, find_statements
from .vocabulary import FUNCTIONS, SPELT, Symbol, Vocabulary, model_names, spell

_LEFT = re.compile(
    rf"(?P<x>{SYMBOL}'?|[{LETTERS}](?: [a-z0-9]){{1,3}})\s*(?:\((?P<arguments>[^()]{{1,80}})\))?\s*"
)
_SUPPOSING = re.compile(r"(?i)\b(?:if|when|whenever|case|se|quando|caso)\W*$")
_DEFINING = re.compile(
    r"(?i)\b(?:where|with|here|let|given by|defin|denot|onde|donde|com\b|em que|sendo|dad[ao] por)"
)
_NO_EQUATION = (
    "{} looks like a compartment, but has no equation, so it was made a parameter. If it is one, "
    "add its equation."
)
_MOST_SHOWN = 8


def read_equations(
    source: str | os.PathLike[str], *, infected: Iterable[str] | None = None
) -> Model:
    r"""Make a model from a paper's equations, in LaTeX or as text pasted from a PDF.

    Every parameter and initial value is 1, with the origin "placeholder", unless an equation has
    no value at that. What cannot be read raises `ModelError`. Where the text has two readings, or
    a statement that the model does not take, a `ModelWarning` says so. The text is never run.

    Args:
        source: The text, or the path of a file. A string with no ``=`` in it is taken for a path.
        infected: The compartments that carry the infection. Otherwise they are found from the
            equations, where that is sure.

    >>> sis = read_equations(
    ...     r"\dot S = \gamma I - \beta_{h} SI \\ \dot I = (\beta_h S - \gamma) I", infected=["I"]
    ... )
    >>> sis.to_dict()["equations"]
    {'S': 'gamma*I - beta_h*S*I', 'I': '(beta_h*S - gamma)*I'}
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected the text of equations or a path, not {quoted(source)}.")
    if isinstance(source, str) and re.search("[=\n]|^$", source):
        return model_of_text(with_newlines(source), "model", infected)
    with located(os.fspath(source)):
        path = Path(source)
        return model_of_text(read_text(path, limits.MODEL_FILE_BYTES), path.stem, infected)


def model_of_text(source: str, name: str, infected: Iterable[str] | None) -> Model:
    if len(source) > limits.MODEL_FILE_BYTES:
        size = f"{limits.MODEL_FILE_BYTES / 1e6:g} MB"
        raise ModelError(f"the text is past the limit of {size}. Keep only the equations.")
    if not source.strip():
        raise ModelError("the text is empty. Paste the equations into it.")
    if source.startswith(("%PDF-", "PK\x03\x04", r"{\rtf")):
        raise ModelError("this is a document, not its text. Paste the equations into a text file.")
    try:
        is_latex = re.search(r"\\[A-Za-z]{2}|\\[\\(\[]|\$[^$]*[=_][^$]*\$", source)
        text = from_latex(source) if is_latex else from_pasted(source)
        clean(text)
        model = _System(text).model(name, infected)
    except RecursionError:
        raise ModelError(
            f"with its macros and functions written out, the text is nested past the limit of "
            f"{limits.NESTING}. Simplify it."
        ) from None
    for message in text.doubts.values():
        warnings.warn(message, ModelWarning, stacklevel=3)
    return model


class _System:
    """The equations and the definitions of a text, by their symbols."""

    def __init__(self, text: Text) -> None:
        self.text = text
        statements = find_statements(text)
        rates = self.without_primed_names([x for x in statements if x.derivative])
        if not rates:
            raise ModelError(
                "no differential equation was found. Write each with its derivative on the left, "
                r"as in \frac{dS}{dt} = ..., \dot S = ..., S' = ... or dS/dt = ..."
            )
        if len(rates) > 2 * limits.COMPARTMENTS:
            message = f"the equations are past the limit of {limits.COMPARTMENTS} compartments."
            text.refuse(rates[limits.COMPARTMENTS].start, f"{message} Use fewer.")
        self.blocks = {rate.block for rate in rates}
        self.words = Vocabulary(text, map(self.right, rates))
        self.grammar = Grammar(text, self.words, self.has_lost_bars(rates))
        self.grammar.guesses_fractions = not any(rate.is_bare for rate in rates)
        self.candidates: dict[Symbol, list[Statement]] = defaultdict(list)
        self.left_out: list[Statement] = []
        self.values: list[Statement] = []
        self.equations: dict[Symbol, Node] = {}
        self.definitions: dict[Symbol, Node] = {}
        self.places: dict[Symbol, int] = {}

        self.find_time(rates)
        symbols = [self.declare_state(rate) for rate in rates]
        for statement in statements:
            if not statement.derivative:
                self.refuse_conditions(statement, rates)
                self.declare(statement)
        defining = [x for group in self.candidates.values() for x in group]
        self.words.survey(map(self.right, rates + defining))
        for symbol, rate in sorted(zip(symbols, rates, strict=True), key=self.is_aside):
            self.read_rate(symbol, rate)
        self.equations = {x: self.equations[x] for x in symbols}
        self.read_definitions()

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
        if any(x.derivative and re.search(r"\sd ?t", x.derivative[0]) for x in rates):
            return not any(x.derivative and "/" in x.derivative[0] for x in rates)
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
            groups = rate.derivative.groupdict()
            name = "t" if groups.get("t") else "of"
            if groups.get(name):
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
        if "t" not in rate.derivative.groupdict() or not rate.derivative["t"]:
            symbol = symbol._replace(marks=symbol.marks.replace("'", "").replace(DOT, ""))
        if DOT in symbol.marks:
            self.text.refuse(rate.start, "a second derivative cannot be read. Name the first.")
        self.words.declare(run, symbol, is_state=True)
        self.places.setdefault(symbol, rate.start)
        return symbol

    def refuse_conditions(self, statement: Statement, rates: list[Statement]) -> None:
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
        before = self.text.chars[max(0, statement.start - 30) : statement.start]
        if test and self.text.zones[statement.start] != INLINE:
            end = statement.start - len(before) + len(before.rstrip(f" \t,{JOINING}"))
            is_state = any(x.base == spell(test[1][0]) for x in self.words.states)
            if is_state and any(rate.end == end for rate in rates):
                self.text.refuse(
                    statement.start,
                    "an equation that holds only under a condition cannot be read. Leave out the "
                    "condition, and add it to the model file with ifelse.",
                )

    def declare(self, statement: Statement) -> None:
        """Note a statement as a definition, as a value, or as neither."""
        chars, sides = self.text.chars, statement.sides
        if len(sides) == 1:
            is_bound = re.search(rf"d ?t|{DOT}", chars[statement.start : statement.end])
            if is_bound and self.text.zones[statement.start] != INLINE:
                self.left_out.append(statement)
            return
        left = self.left(sides[0], is_first=True)
        is_sum = re.fullmatch(rf"[^+{RELATIONS}]*\+[^{RELATIONS}]*", chars[slice(*sides[0])])
        if not left and is_sum and (left := self.left(sides[1])):
            sides[:2] = sides[1::-1]  # As in S + I + R = N.
        at_start = r"\(\s*(?:0|t\s*=\s*0|t_?⟦?0⟧?)\s*\)"
        if re.search(at_start, chars[slice(*sides[0])]):
            self.values.append(statement)
            return
        if not left:
            self.left_out.append(statement)
            return
        try:
            run, symbol = self.grammar.left_side(left.span("x"))
            arguments = tuple(self.argument_symbols(left))
        except ModelError:
            self.left_out.append(statement)
            return
        if symbol == self.words.time:
            return
        sides[1:] = [side for side in sides[1:] if not self.is_itself(side, symbol)]
        if len(sides) == 1:
            return
        rights = [chars[slice(*side)] for side in sides[1:]]
        if self.is_legend(rights[0], sides[1][1]):
            return
        is_shared = all(self.left(side) for side in sides[1:-1])  # As in a = b = 0.
        if _is_number(rights[0]) or (is_shared and _is_number(rights[-1])):
            self.values.append(statement)
            return
        if self.is_supposed(statement, rights[0]):
            self.left_out.append(statement)
            return
        self.candidates[symbol].append(statement)
        if symbol not in self.words.states:
            self.words.declare(run, symbol, is_state=False)
            if arguments and arguments != (self.words.time,):
                self.grammar.functions.setdefault(symbol, Function(arguments, sides[1]))

    def is_legend(self, side: str, end: int) -> bool:
        """Whether a side says in words what a symbol means, as in "β = contact rate"."""
        words = re.fullmatch(r"\s*‹?([A-Za-z][a-z]{2,})›?(?:[ -][a-z]{2,})*\s*", side[:200])
        goes_on = re.match(rf"\s?[ {JOINING}]*{PROSE}", self.text.chars[end : end + 20])
        if not words:
            return bool(goes_on) and not side.strip()
        if words[1] in SPELT or words[1] in FUNCTIONS or not re.search("[aeiou]", words[1]):
            return False
        return bool(goes_on) or (len(words[1]) > 4 and not self.words.is_code)

    def is_supposed(self, statement: Statement, side: str) -> bool:
        """Whether an equality in a sentence is a special case that it discusses, or a fragment."""
        origin = self.text.origins[statement.start]
        sentence = re.split(r"\.\s|\n\s*\n", self.text.source[max(0, origin - 400) : origin])[-1]
        if _SUPPOSING.search(sentence[-30:]):
            return True
        if self.text.zones[statement.start] != INLINE:
            return False
        letters = {spell(x) for x in re.sub(rf"_{GROUP}", "", side)}
        varies = not letters.isdisjoint(x.base for x in [*self.words.states, self.words.time])
        is_beside = statement.block in self.blocks
        return not side.strip() or not (varies or is_beside or _DEFINING.search(sentence))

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
        """The first right-hand side, with a warning if a later one says something else."""
        sides = statement.sides[1:]
        derivative = rf"(?:÷⟦ *d[^÷]*?⟧⟦ *d ?t *⟧|d\w+/dt|{SYMBOL}'?(?<=['{DOT}])(?:\(t\))?)"
        first = self.text.chars[slice(*sides[0])][:400].strip()
        if len(sides) > 1 and re.fullmatch(rf"{derivative}(?:\s*\+\s*{derivative})+", first):
            sides = sides[1:]
        if len(sides) > 1 and statement.derivative:
            # A chain of equal sides cannot be told from a second equation that was not recognised.
            nodes = [self.grammar.read(side) for side in sides]
            for side, node in zip(sides[1:], nodes[1:], strict=True):
                if node != ZERO and not self.are_equal(nodes[0], node):
                    self.text.refuse(
                        side[0] - 1,
                        "this equation has a second =, and what follows it is not the same as "
                        "what precedes it. Keep one right-hand side, and put a comma or a new line "
                        "before any other equation.",
                    )
            if ZERO not in nodes[1:]:
                return nodes[0]
        if len(sides) > 1:
            self.text.doubt(sides[1][0] - 1, "only what precedes this second = was taken.")
        return self.grammar.read(sides[0])

    def read_rate(self, symbol: Symbol, rate: Statement) -> None:
        if symbol in self.equations and self.is_aside((symbol, rate)):
            self.left_out.append(rate)
            return
        node = self.read_sides(rate)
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
            doubts = dict(self.text.doubts)
            try:
                node = self.read_definition(symbol)
            except ModelError:
                if is_beside:
                    raise
                node = ZERO
            fits = self.grammar.has_state(node) and (is_beside or used.issuperset(tree.names(node)))
            if symbol in self.equations and self.is_total(symbol, node):
                self.text.doubt(
                    self.places[symbol],
                    f"the equation for the derivative of {symbol} follows from this, so {symbol} "
                    "was made a definition and not a compartment.",
                )
                del self.equations[symbol]
                self.definitions[symbol] = node
            elif fits and not function and symbol not in self.equations and symbol.below != "0":
                self.definitions[symbol] = node
                self.take_needed(node)
            else:
                self.text.doubts = doubts
                self.left_out += statements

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

    def model(self, title: str, infected: Iterable[str] | None) -> Model:
        declared = {x.key for x in (*self.equations, *self.definitions)}
        used = tree.names(*self.equations.values(), *self.definitions.values())
        free = [key for key in used if key not in declared]
        names = model_names([*declared, *free])
        taken = set(names.values())

        def named(node: Node) -> Node:
            if isinstance(node, Name):
                return Name(names[node.name])
            if isinstance(node, Time) and "t" in taken:
                return Time("time()")
            if node is PI and "pi" in taken:
                return Number(PI.value, repr(PI.value))
            return tree.map_children(node, named)

        equations = {names[x.key]: named(node) for x, node in self.equations.items()}
        defined = sorted(self.definitions, key=self.places.__getitem__)
        definitions = {names[x.key]: named(self.definitions[x]) for x in defined}
        parameters = [names[key] for key in free]
        extents: dict[str, Extent] = {}
        for name, node in (in_order(definitions, "the definition of") | equations).items():
            with located(f"the equation for {name}"):
                extent = measure(node, extents)
            extents |= {name: extent} if name in definitions else {}
        self.check_totals(set(free))
        self.doubt_parameters(free)
        self.doubt_compartments()
        self.doubt_statements()
        values = placeholders([*parameters, *equations], definitions, equations.values())
        if changed := [f"{name} is {value:.3g}" for name, value in values.items() if value != 1]:
            self.note(
                "an equation has no value when everything is 1, so among the placeholders "
                f"{_some(changed)}."
            )

        def entries(key: str, group: Iterable[str]) -> dict[str, Any]:
            return {name: {key: values[name], "origin": "placeholder"} for name in group}

        model = Model(
            name=title,
            compartments=entries("initial", equations),
            parameters=entries("value", parameters),
            definitions={name: tree.to_text(node) for name, node in definitions.items()},
            equations={name: tree.to_text(node) for name, node in equations.items()},
        )
        if infected is None:
            infected = self.infer_infected(*carriers(equations, definitions, parameters))
        elif not isinstance(infected, str) and isinstance(infected, Iterable):
            infected = [_compartment(name, list(equations)) for name in infected]
        return model.replace(infected=infected)

    def note(self, message: str) -> None:
        self.text.doubts[message] = message

    def infer_infected(self, found: list[str], is_sure: bool) -> list[str]:
        how = "with --infected, or with infected = [...] in the model file"
        if is_sure:
            self.note(
                f"the equations show {listed(found)} to carry the infection, so "
                f"{'they are' if found[1:] else 'it is'} marked as infected. Name others {how}."
            )
            return found
        hint = f" They seem to include {listed(found)}." if found else ""
        self.note(f"R0 needs the infected compartments. Name them {how}.{hint}")
        return []

    def check_totals(self, parameters: set[str]) -> None:
        """A parameter that is added to the compartments may be one without an equation."""

        def strangers(node: Node) -> list[Symbol]:
            terms = node.terms if isinstance(node, Sum) else ()
            keys = [x.name for sign, x in terms if sign > 0 and isinstance(x, Name)]
            is_total = (
                len(keys) == len(terms) and sum(map(self.grammar.has_state, map(Name, keys))) > 1
            )
            return [Symbol.of(key) for key in keys if is_total and key in parameters]

        for node in self.definitions.values():
            for symbol in strangers(node):
                self.text.doubt(self.grammar.places[symbol.key], _NO_EQUATION.format(symbol))
        for statement in self.left_out:
            if len(statement.sides) != 2 or "+" not in self.text.chars[slice(*statement.sides[0])]:
                continue
            doubts, found = dict(self.text.doubts), []
            with contextlib.suppress(ModelError):
                found = strangers(self.grammar.read(statement.sides[0]))
            self.text.doubts = doubts
            if found:
                self.text.refuse(
                    statement.start,
                    f"an algebraic constraint cannot be read. Solve it, as in {found[0]} = ...",
                )

    def doubt_parameters(self, keys: list[str]) -> None:
        """Warn of each parameter that the paper may have meant as something else."""
        text, grammar = self.text, self.grammar
        bases = {x.base for x in self.equations}
        for key in keys:
            symbol = Symbol.of(key)
            place = grammar.places[key]
            if symbol in grammar.of_time:
                text.doubt(
                    grammar.of_time[symbol],
                    f"{symbol} is written as a function of time, but has no equation, so it was "
                    f"made a constant parameter. If it varies, add a line {symbol}(t) = ...",
                )
            elif symbol == Symbol("pi"):
                text.doubt(place, "π was read as a parameter. For the number, write 3.14159.")
            elif symbol == Symbol("e") and grammar.exponentials:
                text.doubt(
                    place,
                    "this e was read as a parameter, and e with an exponent as Euler's number. "
                    "For a power of the parameter write (e)^x, and for the number exp(1).",
                )
            elif symbol.base in bases and symbol.below == "tau":
                text.refuse(
                    place,
                    f"{symbol} looks like {symbol.base} with a delay, which cannot be read. Remove "
                    "the delay, or give it another name if it is a parameter.",
                )
            elif symbol.base in bases and symbol.base.isupper() and _may_be_state(symbol):
                text.doubt(place, _NO_EQUATION.format(symbol))
        guessed = [(run, *x) for run, x in self.words.flattened.items() if x[1].key in keys]
        if guessed:
            text.doubt(
                guessed[0][1],
                "subscripts seem to have lost their places, so the text was read with "
                f"{_some([f'{run} as {symbol}' for run, _, symbol in guessed], 30)}. For a product "
                "write a * between the two, and for a power a ^.",
            )

    def doubt_compartments(self) -> None:
        first = next(iter(self.equations))
        if first.below in ("i", "j", "k") and all(x.below == first.below for x in self.equations):
            self.text.doubt(
                self.places[first],
                f"the subscript {first.below} was read as a part of the names. If it is an index, "
                "write out the equations for each of its values.",
            )

    def doubt_statements(self) -> None:
        def shown(statements: list[Statement]) -> str:
            ordered = sorted(statements, key=lambda x: x.start)
            return _some(
                [
                    f"{self.text.excerpt(x.start, x.end)} (line {self.text.line(x.start)})"
                    for x in ordered
                ]
            )

        if self.values:
            self.note(
                "every value is a placeholder, so put those of the text into the model file "
                f"yourself: {shown(self.values)}."
            )
        if self.left_out:
            self.note(
                "the model leaves out what is neither its differential equations nor a definition "
                f"that they use: {shown(self.left_out)}. If one belongs to it, write that on a "
                "line of its own, with one symbol on the left."
            )


def _may_be_state(symbol: Symbol) -> bool:
    """Whether its scripts are unlike those of an initial value, a bound or an equilibrium."""
    return not symbol.above and not symbol.marks and symbol.below not in ("0", "max", "min")


def _is_number(side: str) -> bool:
    side = re.sub(r"[0-9][eE][-+]?[0-9]", "0", side)
    return bool(re.search("[0-9]", side)) and not re.search(f"[{LETTERS}∑∫]", side)


def _some(items: list[str], most: int = _MOST_SHOWN) -> str:
    return listed(items[:most] + [f"{len(items) - most} more"] * (len(items) > most))


def _compartment(name: Any, compartments: list[str]) -> Any:
    """The compartment that a user means, who may write it as the paper does."""
    if not isinstance(name, str) or name in compartments:
        return name
    plain = re.sub(r"[\\_^{}$]", "", spell(unicodedata.normalize("NFKC", name)))
    alike = [x for x in compartments if x.replace("_", "") == plain]
    return alike[0] if len(alike) == 1 else name
