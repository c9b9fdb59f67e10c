"""The way to libSBML and back: its documents, its syntax trees, and the ids that SBML allows.

A text is screened first, so that what could crash or stall libSBML never reaches it.

References:
    Hucka and others (2018). The Systems Biology Markup Language (SBML): language specification for
    Level 3 Version 2 Core. Journal of Integrative Bioinformatics 15. doi:10.1515/jib-2017-0081.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from typing import Any
from xml.parsers import expat

from ...core import limits
from ...core.errors import ModelError, quoted
from ...core.expressions.tree import ONE, PI, ZERO, Call, Name, Node, Sum, Time, multiply, number
from ...core.model import units

FILE_BYTES = 4 * limits.MODEL_FILE_BYTES
DEPTH = 400
"""Elements inside one another."""
ARGUMENTS = 2_000
"""Of the MathML operators around any one point. libSBML nests a long sum in pairs."""

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
#: libSBML's codes for faults in annotations and notes, and for packages that it does not know.
_HARMLESS = {*range(10400, 10500), *range(10800, 10900), 99107, 99108}
_DRAWING = ("layout", "render", "groups")


def library() -> Any:
    """The module of libSBML, or an error that says how to install it."""
    try:
        import libsbml
    except ImportError:
        raise ModelError(
            "reading SBML needs the extra 'sbml'. Install it with: pip install python-libsbml "
            '(or, in a clone of the project, pip install ".[sbml]").'
        ) from None
    return libsbml


def parse_document(text: str) -> Any:
    """A document that has a model. Its parts live only as long as it does."""
    libsbml = library()
    # The text is decoded already, so the encoding that it declares no longer holds.
    declared = _DECLARATION.match(text)
    body = "\n" * declared.group().count("\n") + text[declared.end() :] if declared else text
    text = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
    _Screen().run(text)
    document = libsbml.readSBMLFromString(text)
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_harmless(error):
            detail = error.getMessage().strip().rpartition("\n")[2].strip()
            raise ModelError(
                f"line {error.getLine()}: this is not valid SBML: {error.getShortMessage()} "
                f"({quoted(detail, 240)}). Mend that element, or export the model again."
            )
    if document.getModel() is None:
        raise ModelError("there is no <model> in the <sbml> element. Export the model again.")
    return document


def _is_harmless(error: Any) -> bool:
    drawing = error.getPackage() in _DRAWING or any(
        f"package '{name}" in error.getMessage() for name in _DRAWING
    )
    return drawing or error.getErrorId() in _HARMLESS


class _Screen:
    """One pass over the XML, which refuses entities, packages and sizes past our limits."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.open: list[str] = []
        self.arguments: list[int] = []
        self.reach: list[int] = [0]
        self.required: dict[str, str] = {}

    def run(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ModelError(
                f"line {error.lineno}: this is not well-formed XML "
                f"({expat.ErrorString(error.code)}). Mend that line, or export the model again."
            ) from None

    def refusal(self, problem: str) -> ModelError:
        return ModelError(f"line {self.parser.CurrentLineNumber}: {problem}")

    def doctype(self, *_: object) -> None:
        raise self.refusal("SBML has no <!DOCTYPE> and no entities. Remove the declaration.")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not self.open:
            self.root(tag, attributes)
        elif self.required:
            for used in (name, *attributes):
                if package := self.required.get(used.rpartition(" ")[0]):
                    raise self.refusal(
                        f"{quoted(tag)} needs the Level 3 package {quoted(package)}, which is "
                        "not supported. Flatten the model to core SBML."
                    )
        if len(self.open) >= DEPTH:
            raise self.refusal(
                f"elements are nested past the limit of {DEPTH}. Name a part of the "
                "mathematics with an assignmentRule."
            )
        if self.open and self.open[-1] == "apply":
            self.arguments[-1] += 1
        self.open.append(tag)
        self.arguments.append(0)
        self.reach.append(0)

    def end(self, _: str) -> None:
        self.open.pop()
        reach = self.reach.pop() + self.arguments.pop()
        self.reach[-1] = max(self.reach[-1], reach)
        if reach > ARGUMENTS:
            raise self.refusal(
                f"an <apply> is past the limit of {ARGUMENTS:,} arguments. Name a part of it "
                "with an assignmentRule."
            )

    def root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise self.refusal(f"the file starts with {quoted(tag)}, not <sbml>. Export as SBML.")
        if attributes.get("level", "").strip() not in ("2", "3"):
            level = quoted(attributes.get("level"))
            raise self.refusal(f"SBML Level {level} is not supported. Export as Level 2 or 3.")
        for key, value in attributes.items():
            space, _, word = key.rpartition(" ")
            found = _PACKAGE.fullmatch(space)
            package = found[1] if found else space
            # A flux-balance model has no rates, though it does not call its package required.
            if word == "required" and (value.strip() in ("true", "1") or package == "fbc"):
                self.required[space] = package


USER = "@"
"""Marks the call of a function definition."""
_KIND = re.compile(r"AST_(?:FUNCTION_|LOGICAL_|RELATIONAL_|CONSTANT_)?(\w+)")
_CONSTANTS: Mapping[str, Node] = {
    "name_time": Time(),
    "name_avogadro": number(6.02214179e23),
    "true": ONE,
    "false": ZERO,
    "pi": PI,
    "e": Call("exp", (ONE,)),
}


def finite(value: float) -> Node:
    if not math.isfinite(value):
        raise ModelError(f"the value {value} is not supported. Give a finite number.")
    return number(value)


def check_depth(depth: int) -> None:
    if depth > limits.NESTING:
        raise ModelError(
            f"the mathematics is nested past the limit of {limits.NESTING}. Name a part of it "
            "with an assignmentRule."
        )


@functools.cache
def _kinds() -> dict[int, str]:
    """The name of each of libSBML's types of node: "plus", "geq", "arcsin" and so on."""
    found = {_KIND.fullmatch(name): code for name, code in vars(library()).items()}
    return {code: match[1].lower() for match, code in found.items() if match}


def _children(tree: Any) -> list[Any]:
    return [tree.getChild(index) for index in range(tree.getNumChildren())]


def copy_tree(tree: Any, depth: int = 0) -> Node:
    """The same tree, with MathML's names for its calls. Chains of one operator become flat."""
    check_depth(depth)
    kind, parts = _kinds().get(tree.getType()), _children(tree)
    match kind:
        case "integer" | "real":
            value = tree.getValue()
            return Call("notanumber", ()) if math.isnan(value) else finite(value)
        case "real_e":
            finite(tree.getMantissa())
            return finite(float(f"{Decimal(repr(tree.getMantissa())):f}e{tree.getExponent()}"))
        case "rational":
            return multiply([(1, number(tree.getNumerator())), (-1, number(tree.getDenominator()))])
        case "name":
            return Name(tree.getName() or "")
        case "name_time" | "name_avogadro" | "true" | "false" | "pi" | "e":
            return _CONSTANTS[kind]
        case "delay" | "rate_of":
            shown = kind.replace("_o", "O")
            raise ModelError(f"the csymbol {shown} is not supported. Write plain ODEs.")
        case "plus" | "minus":
            return Sum(tuple([(sign, copy_tree(x, depth + 1)) for sign, x in _terms(tree)]))
        case "times" | "and" | "or":
            stack, parts = parts[::-1], []
            while stack:
                part = stack.pop()
                if part.getType() == tree.getType():
                    stack += _children(part)[::-1]
                else:
                    parts.append(part)
        case "piecewise":
            while len(parts) % 2 and parts[-1].getType() == tree.getType():
                parts += _children(parts.pop())
        case "function":
            kind = f"{USER}{tree.getName()}"
    return Call(str(kind), tuple([copy_tree(part, depth + 1) for part in parts]))


def _terms(tree: Any) -> list[tuple[int, Any]]:
    """The signed terms of a sum. The brackets of what is subtracted are kept."""
    terms, stack = [], [tree]
    while stack:
        part = stack.pop()
        if isinstance(part, tuple):
            terms.append(part)
            continue
        kind = _kinds().get(part.getType())
        if kind == "plus":
            stack += _children(part)[::-1]
        elif kind == "minus":
            inner = _children(part)
            if len(inner) not in (1, 2):
                raise ModelError(f"<minus/> has {len(inner)} arguments. Give it one or two.")
            stack += [(-1, inner[-1]), *inner[:-1]]
        else:
            terms.append((1, part))
    return terms


# `reader.restored` knows an unedited file by writing it again, so the same model has to give the
# same text in every release. These are the units that are written, under these names alone.
SECONDS = {
    name: units.SECONDS[name]
    for name in ("second", "minute", "hour", "day", "week", "month", "year")
}


class Names:
    """The names in use; gives out new ones."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)
        self._counts: dict[str, int] = {}

    def new(self, stem: str) -> str:
        name = stem
        while name in self.taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem}_{self._counts[stem]}"
        self.taken.add(name)
        return name


def ids_for(declared: Collection[str]) -> dict[str, str]:
    """An id for each name: the name itself if it is ASCII.

    >>> ids_for(["β", "beta", "Λ_h", "população"])
    {'β': 'beta_2', 'beta': 'beta', 'Λ_h': 'Lambda_h', 'população': 'populacao'}
    """
    pool = Names(declared)
    return {name: name if name.isascii() else pool.new(spelt(name)) for name in declared}


def spelt(text: str) -> str:
    """`text` as an id."""
    result = "".join(map(_letter, unicodedata.normalize("NFKD", text)))
    return result if result[:1].isalpha() else f"_{result}"


def _letter(character: str) -> str:
    """One character in ASCII. A Greek letter becomes its name, and an accent is dropped."""
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and words[-1].isalpha():
        word = words[-1].lower().replace("lamda", "lambda")
        return word.capitalize() if character.isupper() else word
    return f"u{ord(character):x}"
