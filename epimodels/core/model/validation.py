"""Checks on what a user gives: single values, the names that each may use, and their size.

The same checks serve the model file and the arguments of functions, so their messages agree. An
expression is measured with its definitions written out, since a short chain of definitions can
stand for one that is too large to work with.
"""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from .. import limits
from ..errors import ModelError, Notice, ReadingWarning, located, quoted, suggestion
from ..expressions.lookalikes import Names, as_declared, visible
from ..expressions.numerals import NAME, lone_number, readings
from ..expressions.parser import parse
from ..expressions.tree import (
    FUNCTIONS,
    Call,
    Name,
    Node,
    Power,
    Product,
    children,
    evaluate,
    is_clock,
    names,
    number,
    to_text,
    walk,
)
from .spec import Entry, Spec, Stated

_STATED = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[0-9.,](?:[0-9.,]| (?=[0-9]{3}(?![0-9]))){0,80})"
    r"(?: ?[eE] ?[({]?(?P<power>[+-]?[0-9]{1,3})[)}]?)? ?(?P<percent>%)?"
)
_POINT_OR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")


class Written(float):
    """A float that remembers its digits, which say how finely a paper rounded it."""

    text: str

    def __new__(cls, text: str) -> Written:
        self = super().__new__(cls, text)
        self.text = str(text).replace("_", "")
        return self


def table(value: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table with text keys, all of them among `keys` if those are given."""
    if not isinstance(value, Mapping):
        raise ModelError(f"expected a table of name = value, not {quoted(value)}.")
    result = {}
    for key, item in value.items():
        name = unicodedata.normalize("NFC", text(key))
        if keys is not None and (name := as_declared(name, keys)) not in keys:
            raise ModelError(f"unknown key {quoted(name)}. {suggestion(name, keys)}")
        if name in result:
            raise ModelError(f"{quoted(name)} is given twice. Keep one.")
        result[name] = item
    return result


def by_name(value: Any, known: Collection[str]) -> dict[str, Any]:
    """A table in which each key that looks like one of the `known` names is spelt like it."""
    result = {}
    for key, item in table(value).items():
        if (name := as_declared(visible(key), known)) in result:
            raise ModelError(
                f"{quoted(name)} is given twice, in letters that look alike. Keep one."
            )
        result[name] = item
    return result


def sequence(value: Any, example: str) -> list[Any]:
    """The items of a list. The error for anything else shows the `example`."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise ModelError(f"expected a list, not {quoted(value)}. Write {example}.")
    return list(value)


def required(given: Mapping[str, Any], key: str) -> Any:
    if key not in given:
        raise ModelError(f"{quoted(key)} is missing. Add {key} = ...")
    return given[key]


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ModelError(f"expected text, not {quoted(value)}. Put it in quotes.")
    return value


def optional_text(given: Mapping[str, Any], key: str) -> str | None:
    value = given.get(key)
    if value is not None and not isinstance(value, str):
        raise ModelError(f"{key}: expected text, not {quoted(value)}. Put it in quotes.")
    return value


def new_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise ModelError(
            f"{quoted(name)} is not a name. Use letters, digits and _, and start with a letter."
        )
    return name


def one_of(value: Any, known: Collection[str], kind: str) -> str:
    """The name `value` as it is spelt among the `known` names of this `kind`."""
    name = as_declared(unicodedata.normalize("NFC", text(value)), known)
    if name not in known:
        raise ModelError(f"there is no {kind} {quoted(name)}. {suggestion(name, known)}")
    return name


def finite(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"expected a number or an expression in quotes, not {quoted(value)}.")
    if not -1.7e308 < value < 1.7e308 or math.isnan(value):  # type: ignore[operator]
        raise ModelError("expected a finite number. Give one within ±1e308.")
    return float(value)


def stated(value: Any, decimal: str | None = None) -> Stated:
    """A number as a paper prints it, with the size of one unit of its last digit.

    A single mark before three digits may separate thousands. `decimal` settles that. Without it a
    point is the decimal mark, and a comma has both readings.

    >>> stated("1,34 %")
    Stated(text='1,34 %', value=0.0134, unit=0.0001, other=None)
    >>> stated("15,652").other.value, stated("15.652", "comma").value
    (15652.0, 15652.0)
    """
    if not isinstance(value, str):
        raise ModelError(
            f"put {quoted(value)} in quotes, exactly as printed: its last digit sets the tolerance."
        )
    plain = lone_number(value.strip().strip("$")) if len(value) < 100 else ""
    if "·" in plain:
        plain, decimal = plain.replace("·", "."), "point"
    match, found = _STATED.fullmatch(plain), None
    for reading in reversed(readings(match["digits"], decimal) if match else []):
        assert match is not None
        digits = Decimal(match["sign"] + reading)
        shift = int(match["power"] or 0) - (2 if match["percent"] else 0)
        unit = Decimal(1).scaleb(int(digits.as_tuple().exponent) + shift)
        if math.isfinite(float(digits.scaleb(shift)) + float(unit)):
            found = Stated(value, float(digits.scaleb(shift)), float(unit), found)
    if found is None:
        raise ModelError(
            f'{quoted(value)} is not a printed number. Write one like "2.28", "2,28", "1.34%" or '
            '"3.87e-5"; for "about", add a tolerance.'
        )
    return found


def tolerance(value: Any) -> float:
    """A fraction, which may be written as a percentage."""
    if not isinstance(value, str):
        return finite(value)
    try:
        return stated(value.strip().removeprefix("±").removeprefix("+/-"), "point").value
    except ModelError:
        raise ModelError(f'{quoted(value)} is not a fraction. Write 0.05 or "5%".') from None


class Extent(NamedTuple):
    """An expression's measurements with its definitions written out."""

    size: int = 1
    depth: int = 0
    exponent: float = 1.0
    constant: bool = False


def measure(node: Node, known: Mapping[str, Extent]) -> Extent:
    """Measure `node`, given the extents of the definitions; raise past a limit."""
    if isinstance(node, Name):
        inner = known.get(node.name, Extent(depth=-1))
        return _within_limits(node, inner._replace(depth=inner.depth + 1, constant=False))
    parts = [measure(child, known) for child in children(node)]
    constant = all(part.constant for part in parts) and not is_clock(node)
    constant &= not isinstance(node, Call) or node.function in FUNCTIONS
    exponent = max((part.exponent for part in parts), default=1.0)
    if isinstance(node, Power) and parts[1].constant:
        exponent = parts[0].exponent * max(1.0, abs(evaluate(node.exponent, {})))
    extent = Extent(
        1 + sum(part.size for part in parts),
        max((part.depth + 1 for part in parts), default=0),
        exponent,
        constant,
    )
    _within_limits(node, extent)
    if constant and isinstance(node, Power | Product):
        evaluate(node, {})
    return extent


def _within_limits(node: Node, extent: Extent) -> Extent:
    if extent.exponent > limits.EXPONENT:
        raise ModelError(
            f"the exponent in {quoted(to_text(node))} is past the limit of {limits.EXPONENT}. "
            "Check the powers, or write exp(n*log(x))."
        )
    if extent.depth > limits.DEPTH or extent.size > limits.EXPANDED_SIZE:
        raise ModelError(
            f"with the names in it written out, this is past the limit of {limits.DEPTH} nested "
            f"operations or {limits.EXPANDED_SIZE:,} symbols. Shorten the chain of definitions."
        )
    return extent


_NOTES = ("unit", "meaning", "origin")


class Scope:
    """The names of a model, with methods that read an expression in those that it may use.

    Text with two readings is noted in `doubts`, under its place, if it is read inside `at`.
    Otherwise it gives a warning at once.
    """

    def __init__(
        self, states: Collection[str], parameters: Collection[str], definitions: Collection[str]
    ) -> None:
        self.states, self.parameters = (Names(dict.fromkeys(x)) for x in (states, parameters))
        self.definitions = definitions
        self.declared = Names(dict.fromkeys([*states, *parameters, *definitions]))
        self.decimal: str | None = None
        self.places: list[str] = []
        self.doubts: dict[str, list[Notice]] = {}
        self.extents: dict[str, Extent] = {}
        self.varying = set(states)
        self.equilibria: Collection[str] = ()

    @classmethod
    def of(cls, spec: Spec) -> Scope:
        scope = cls(spec.compartments, spec.parameters, spec.system.definitions)
        scope.varying, scope.equilibria = spec.system.varying, spec.equilibria
        scope.decimal = spec.decimal
        return scope

    def with_parameters(self, added: Iterable[str]) -> Scope:
        """A scope with more parameters, whose doubts go to this one."""
        wider = Scope(self.states, [*self.parameters, *added], self.definitions)
        wider.decimal, wider.places, wider.doubts = self.decimal, self.places, self.doubts
        wider.varying, wider.equilibria, wider.extents = self.varying, self.equilibria, self.extents
        return wider

    @cached_property
    def with_r0(self) -> Collection[str]:
        """The names that a quantity may use."""
        return Names({**self.declared, "R0": None})

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Name `place` in any error or doubt that arises inside."""
        self.places.append(place)
        try:
            with located(place):
                yield
        finally:
            self.places.pop()

    def doubt(self, message: str, code: str = "ambiguous-number") -> None:
        if place := ": ".join(self.places):
            self.doubts.setdefault(place, []).append(Notice(code, f"{place}: {message}"))
        else:
            warnings.warn(message, ReadingWarning, stacklevel=2)

    def read(self, value: Any, declared: Collection[str], **options: Any) -> Node:
        """A number, or text in the expression language. The `options` are those of `parse`."""
        doubts: list[str] = []
        if isinstance(value, str):
            node = parse(value, declared, decimal=self.decimal, doubts=doubts, **options)
            digits = value.strip()
        else:
            node = number(finite(value))
            node = parse(value.text) if isinstance(value, Written) else node
            # TOML has only the point, so that 1.125 is ordinary. The zeros of 10.000 are not.
            digits = value.text if isinstance(value, Written) and value.text[-1] == "0" else ""
        if self.decimal == "comma" and _POINT_OR_THOUSANDS.fullmatch(digits):
            whole, with_comma = digits.replace(".", ""), digits.replace(".", ",")
            doubts.append(
                f"{quoted(digits)} was read as {float(digits):g}, but it could also mean {whole}, "
                f'as the file has a decimal comma. To settle it, write "{with_comma}" '
                f"for the first or {whole} for the second."
            )
        for message in doubts:
            self.doubt(message)
        return node

    def varies(self, node: Node) -> bool:
        """Whether `node` can change in the course of a run."""
        return any(map(is_clock, walk(node))) or not self.varying.isdisjoint(names(node))

    def expression(self, value: Any) -> Node:
        """An expression in any of the names and the time."""
        node = self.read(value, self.declared)
        measure(node, self.extents)
        return node

    def constant(self, value: Any) -> Node:
        """An expression in the parameters alone."""
        node = self.expression(value)
        others = [name for name in names(node) if name not in self.parameters]
        if others or any(map(is_clock, walk(node))):
            raise ModelError(
                f"{quoted(to_text(node))} uses {quoted(others[0]) if others else 'the time'}, but "
                "only parameters may appear here. What changes in a run belongs in [definitions]."
            )
        return node

    def entry(self, value: Any, key: str) -> Entry:
        """A value alone, or a table that has it under `key`."""
        if not isinstance(value, Mapping):
            return Entry(self.constant(value))
        given = table(value, (key, *_NOTES, *["range"] * (key == "value")))
        unit, meaning, origin = (optional_text(given, note) for note in _NOTES)
        with self.at("range"):
            bounds = _range(given["range"], self) if "range" in given else None
        return Entry(self.constant(required(given, key)), unit, meaning, origin, bounds)

    def by_compartment(self, value: Any, place: str, constant: bool = False) -> dict[str, Node]:
        """A table from compartments to expressions."""
        with located(place):
            given = by_name(value, self.states)
        result = {}
        for name, item in given.items():
            with located(place):
                one_of(name, self.states, "compartment")
            with self.at(f"{place} {name}"):
                result[name] = self.constant(item) if constant else self.expression(item)
        return result


def _range(value: Any, scope: Scope) -> tuple[float, float]:
    ends = [scope.read(end, ()) for end in sequence(value, "range = [low, high]")]
    bounds = [evaluate(end, {}) for end in ends]
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise ModelError(f"{quoted(value)} is not a range. Write [low, high], the lower first.")
    return bounds[0], bounds[1]
