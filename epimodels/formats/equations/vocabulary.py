"""The symbols of a paper: where one ends in a run of letters, and its name in the model file.

Print tells ``βh`` from β times h by the size of the h, and a PDF loses that. The left-hand sides
then say what the compartments are called, and so which subscripts the paper uses. A run of
letters is read from its start:

1. In a program, whose products have signs, a run is one name unless it is made of declared ones.
2. Otherwise its first symbol is the longest that is declared, or a function, or a Greek letter
   that is spelt out, or else one letter. A run that looks like a word is one name, with a warning,
   and so is one that `words` finds to be a name.
3. Digits after that are its subscript. In pasted text, so are letters that are subscripts of the
   compartments, and so is the last letter of ``betaH S I``.

>>> words = Vocabulary(Text("", is_latex=False), ["βhShIv"])
>>> for run in ("Sh", "Iv"):
...     words.declare(run, words.declared(run), is_state=True)
>>> [str(words.first(run, 0, True)[1]) for run in ("βhShIv", "ShIv", "Iv")]
['beta_h', 'S_h', 'I_v']
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from .notation import ACCENTS, GREEK, GROUP, LETTERS, Text
from .words import doubtful_runs

FUNCTIONS = {
    **{x: x for x in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max")},
    **{x: x for x in ("sinh", "cosh", "asin", "acos", "atan", "floor")},
    **{"ln": "log", "sen": "sin", "arcsin": "asin", "arccos": "acos", "arctan": "atan"},
}
"""Each function as papers write it, with its name in the expression language if it has one."""
FUNCTION = f"(?:{'|'.join(FUNCTIONS)})›?"
"""The pattern for the end of a function's name, in upright type or not."""
SPELT = frozenset(GREEK.values()) - {"ell"}
_LONG_WORDS = re.compile("|".join(sorted({*SPELT, *FUNCTIONS}, key=len, reverse=True)))


class Symbol(NamedTuple):
    """A symbol as it is printed. Two that differ in anything are never given the same name."""

    base: str
    below: str = ""
    above: str = ""
    marks: str = ""

    @property
    def key(self) -> str:
        """What stands for it in a tree, until all the symbols are known and get their names."""
        return "|".join(self)

    @classmethod
    def of(cls, key: str) -> Symbol:
        return cls(*key.split("|"))

    def __str__(self) -> str:
        return self.spellings()[0]

    def spellings(self) -> list[str]:
        """Names for it, from the plainest to the fullest."""
        marks = [ACCENTS.get(mark, "prime") for mark in self.marks]
        accents = [mark for mark in marks if mark not in ("cal", "bold")]
        plain = [_without_variants(part) for part in (self.base, self.below, self.above)]
        return [
            "_".join(filter(None, parts))
            for parts in (
                [*plain, *accents],
                [self.base, self.below, self.above, *marks],
                [self.base, self.below, self.above and f"sup_{self.above}", *marks],
            )
        ]


def _without_variants(part: str) -> str:
    return part.removeprefix("var") if part in SPELT else part


def model_names(keys: Iterable[str]) -> dict[str, str]:
    """A different name for each symbol. Of two that would share one, the plainer keeps it."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    symbols = sorted(
        map(Symbol.of, keys), key=lambda x: (str(x) != x.spellings()[2], len(x.key), x)
    )
    for symbol in symbols:
        name = next((x for x in symbol.spellings() if x not in taken), symbol.spellings()[2])
        while name in taken:
            name += "_"
        names[symbol.key] = name
        taken.add(name)
    return names


def spell(letters: str) -> str:
    return "".join(GREEK.get(letter, letter) for letter in letters)


def _leading_digits(text: str) -> str:
    return text.removesuffix(text.lstrip("0123456789"))


class Vocabulary:
    """What is known about a paper's symbols before its right-hand sides are read."""

    def __init__(self, text: Text, sides: Iterable[str]) -> None:
        """`sides` are the right-hand sides of the differential equations."""
        self.text = text
        whole = " ; ".join(sides)
        self.has_greek = not GREEK.keys().isdisjoint(whole)
        self.is_code = not text.is_latex and not self.has_greek and "*" in whole
        """Whether products have signs, so that a word is one name."""
        self.is_pasted = not text.is_latex and not self.is_code
        self.has_subscripts = "_" in whole
        self.is_spaced = False
        """Whether the subscripts stand apart, as in ``S h``, so that spaces say nothing."""
        self.parts_spelt_letters = True
        """Whether no Greek letter in Latin ones touches a declared symbol, as in ``betaSI``."""
        self.time = Symbol("t")
        self.states: set[Symbol] = set()
        self.defined: set[Symbol] = set()
        self.runs: dict[str, Symbol] = {}
        """The symbols that are declared, by the letters in a row that spell them."""
        self.labels: set[str] = set()
        """The subscripts and superscripts of the compartments."""
        self.upper_labels: set[str] = set()
        self.alone: set[str] = set()
        """The letters that are seen where they cannot be a subscript."""
        self.words: set[str] = set()
        self.exponents: set[str] = set()
        """The letters to which a compartment or a bracket is raised."""
        self.tails: dict[str, set[str]] = defaultdict(set)
        """For each Greek letter, the small letters that follow it and never stand alone."""
        self.doubtful: dict[str, bool] = {}
        """The runs that have two readings, and whether each is taken for one name."""
        self.flattened: dict[str, tuple[int, Symbol]] = {}
        """The runs that were read as a symbol with a subscript, each with its first place."""

    def declared(self, run: str) -> Symbol:
        """The symbol that the letters on a left-hand side spell."""
        if " " in run:
            self.is_spaced = self.is_pasted
            run = run.replace(" ", "")
        if run in self.runs:
            return self.runs[run]
        greek = _LONG_WORDS.match(run)
        head = greek[0] if greek and greek[0] in SPELT else run[0]
        is_word = len(head) == 1 and head.isascii() and re.search("[a-z]{3}", run[1:])
        if head in GREEK or (self.is_pasted and not is_word):
            return Symbol(spell(head), spell(run[len(head) :]))
        return Symbol(spell(run))

    def declare(self, run: str, symbol: Symbol, is_state: bool) -> None:
        (self.states if is_state else self.defined).add(symbol)
        run = run.replace(" ", "")
        if is_state or self.is_new(run):
            self.runs[run] = self.declared(run)
        if is_state:
            self.labels |= {symbol.below, symbol.above} - {""}
            self.upper_labels |= {symbol.above} - {""}
            if self.runs[run].below:
                self.has_subscripts = False

    def is_new(self, run: str) -> bool:
        """Whether letters before an = are surely a name, and no product as in ``βS = γ``."""
        ends_in_state = len(run) > 1 and Symbol(run[-1]) in self.states
        return self.is_code or run[-1] in self.labels or not ends_in_state

    def survey(self, sides: list[tuple[Symbol, str]]) -> None:
        """Note how the letters are used in the right-hand sides, each after its symbol."""
        whole = " ; ".join(side for _, side in sides)
        bases = {x.base for x in self.states}
        known = {run: x in self.states or spell(run) in bases for run, x in self.runs.items()}
        letters = {x: x.base + x.below * (x.base + x.below in known) for x in self.states}
        owned = [(letters.get(x, ""), side) for x, side in sides]
        self.doubtful = doubtful_runs(owned, self.text.chars, known, self.labels)
        self.words = set(re.findall(r"\w+", whole))
        after_spelt = re.findall(f"(?:{'|'.join(SPELT)})([A-Z]\\w*)", whole)
        self.parts_spelt_letters = not any(map(self._known_start, after_spelt))
        ends = re.escape("".join({x[-1] for x in bases}))
        raised = rf"(?:[)\]{ends}])(?:_{GROUP})?\^⟦?([{LETTERS}])(?![{LETTERS}])"
        self.exponents = set(re.findall(raised, whole))
        if re.search(r"\^⟦1⟧", whole):
            self.upper_labels |= set("123456789")
        bare = re.sub(rf"[_^](?:{GROUP}|\w+)|‹\w*›", " ", whole)
        if self.is_spaced:
            bare = bare.replace(" ", "")
        first = rf"(?<![{LETTERS}])" if self.is_pasted else ""
        self.alone = set(re.findall(rf"{first}[{LETTERS}]", bare))
        if not self.is_pasted:
            return
        for base, tail in re.findall(rf"([{''.join(GREEK)}])(?=([a-z]))", bare):
            if tail not in self.alone and tail not in self.runs and tail != self.time.base:
                self.tails[base].add(tail)
        for symbol in self.states:
            if len(symbol.base) == 1 and symbol.below.islower() and symbol.below not in self.runs:
                self.runs.setdefault(symbol.base + symbol.below, Symbol(*symbol[:2]))
        # Nobody writes I times I, so in γII the first I is a subscript.
        for base, tail in re.findall(rf"([{LETTERS}])([A-Z]) ?\2(?![a-z0-9_])", bare):
            if base not in self.runs and Symbol(tail) in self.states and tail * 2 not in self.runs:
                self.runs[base + tail] = Symbol(spell(base), tail)

    def is_known(self, symbol: Symbol) -> bool:
        return symbol in self.states or symbol in self.defined

    def starts_a_state(self, letter: str) -> bool:
        """Whether some compartment is written with this letter, whatever its scripts."""
        return any(x.base == spell(letter) for x in self.states)

    def _known_start(self, run: str) -> str:
        """The longest start of a run that spells a declared symbol."""
        return next((run[:n] for n in range(len(run), 0, -1) if run[:n] in self.runs), "")

    def _known_end(self, run: str) -> str:
        return next((run[n:] for n in range(len(run)) if run[n:] in self.runs), "")

    def _long_word(self, run: str) -> str:
        """The function, or the Greek letter in Latin ones, with which a run starts."""
        word = match[0] if (match := _LONG_WORDS.match(run)) else ""
        is_sure = len(word) > 3 or (word == run and len(word) > 2) or word in ("exp", "cos", "ln")
        is_sure |= bool(re.match("(?:sin|log)(?![a-z])", run)) and "i" not in self.runs
        is_likely = not self.has_greek and not self.text.is_latex and word in SPELT
        if len(word) < 4 and word[-1:] in self.runs and word not in FUNCTIONS and word != run:
            return ""
        return word if is_sure or is_likely else ""

    def first(self, run: str, index: int, is_term: bool) -> tuple[int, Symbol]:
        """The symbol with which a run of letters and digits starts, and how many it takes.

        `is_term` says that no * touches the run, and that it is outside any brackets.
        """
        known, word = self._known_start(run), self._long_word(run)
        if known != run and word != run and self._is_one_word(run, index, is_term):
            return len(run), Symbol(run)
        letters = next((run[:n] for n in range(len(run), 1, -1) if run[:n] in self.doubtful), "")
        if letters and not word and len(known) < 2:
            name = rf"\mathrm{{{letters}}}" if self.text.is_latex else f"{run[0]}_{{{letters[1:]}}}"
            if self.doubtful[letters]:
                message = f"was read as one name. For a product write {'*'.join(letters)}."
                self.text.doubt(index, f"{letters} {message}")
                return len(letters), Symbol(letters)
            self.text.doubt(index, f"{letters} was read as a product. For one name write {name}.")
        head = max(known, word, run[0], key=len)
        symbol = self.runs.get(head) or Symbol(spell(head))
        rest = run[len(head) :]
        if head in FUNCTIONS or symbol.below:
            if symbol.below and not self.is_known(symbol):
                self.flattened.setdefault(head, (index, symbol))
            return len(head), symbol
        below = self._subscript(head, rest, index)
        if below:
            symbol = Symbol(symbol.base, below)
            self.flattened.setdefault(head + below, (index, symbol))
        return len(head + below), symbol

    def _is_one_word(self, run: str, index: int, is_term: bool) -> bool:
        if len(run) == 1 or not run.isascii():
            return False
        head = run
        while tail := self._known_end(head):
            head = head.removesuffix(tail)
        if self.is_code:
            is_product = not head or (is_term and head != run and run[len(head)].isupper())
            if is_product and run not in self.doubtful:
                message = "was read as a product. If it is one name, put a _ in it."
                self.text.doubt(index, f"{run} {message}")
            elif not is_product and head != run and (head in self.words or len(head) == 1):
                message = "was read as one name. If it is a product, write a * in it."
                self.text.doubt(index, f"{run} {message}")
            return not is_product
        if not re.fullmatch("[A-Za-z][a-z]{3,}", run) or _LONG_WORDS.search(run, 0, 7):
            return False
        if head != run or not re.search("[aeiou]", run) or self._known_start(run)[1:]:
            return False
        may_be_subscript = self.is_pasted and not self.labels.isdisjoint(run)
        if may_be_subscript and not re.search("[aeiou].*[aeiou]", run):
            return False
        self.text.doubt(index, f"{run} was read as one name. If it is a product, write * in it.")
        return True

    def _subscript(self, head: str, rest: str, index: int) -> str:
        """The start of `rest`, if it is a subscript that has lost its place."""
        if digits := _leading_digits(rest):
            is_power = self.is_known(Symbol(spell(head))) and digits in ("2", "3")
            return "" if is_power and digits not in self.labels else digits
        is_tail = len(rest) == 1 and rest not in {*self.runs, *self.words, "N", self.time.base}
        if head in SPELT and is_tail and self.parts_spelt_letters:
            return rest  # As in betaH S I.
        if not self.is_pasted or not rest:
            return ""
        below = ""
        while not self.has_subscripts and not self._long_word(rest[len(below) :]):
            left = rest[len(below) :]
            label = next((left[:n] for n in (4, 3, 2, 1) if left[:n] in self.labels), "")
            known = self._known_start(left)
            # In μVSV the first V is a subscript even if V is a compartment too.
            is_followed = known == label and self._known_start(left[len(label) :])[1:]
            if not label or (known and not is_followed):
                break
            below += label
        if not below and rest[0] in self.tails[head] and len(self.tails[head]) > 1:
            below = "" if self.has_subscripts else rest[0]
        if below:
            return below + _leading_digits(rest[len(below) :])
        letter = rest[0]
        if self._known_start(rest):
            # In (μ + dI)I, the first I may have been the subscript of d.
            around = self.text.chars[max(0, index - 2) : index + 40]
            pattern = rf".?[+(] ?{head}{letter} ?(?:\+[^()]*)?\) ?{letter}(?![a-z])"
            is_doubtful = letter in self.labels or bool(re.match(pattern, around))
            is_doubtful &= not self.has_subscripts
        else:
            is_free = letter.islower() and letter.isascii() and letter not in self.alone
            is_free &= letter != self.time.base and rest != "e"
            is_doubtful = is_free and not self._long_word(rest)
        if is_doubtful:
            self.text.doubt(
                index,
                f"{head}{letter} was read as a product. For a subscript write {head}_{letter}, "
                f"and for a power {head}^{letter}.",
            )
        return ""

    def typed_subscript(self, run: str, is_followed: bool) -> int:
        """How much of the run after a typed _ is the subscript, as in ``β_hS_h``."""
        if self.is_code or run in SPELT:
            return len(run)
        size = 1
        while size < len(run) - is_followed and run[size].isascii():
            known = self._known_start(run[size:])
            is_symbol = known and (known[0].isupper() or len(run) - size <= 2 * len(known))
            turns_upper = run[size].isupper() and not run[0].isupper()
            ends_number = run[size].isalpha() and run[0].isdigit() and run[size] not in self.labels
            if is_symbol or turns_upper or ends_number or self._long_word(run[size:]):
                break
            size += 1
        return size
