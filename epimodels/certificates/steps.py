"""What the checker answers: the steps that it has checked, or the one that it refuses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from sympy.polys.rings import PolyElement

from ..core.errors import ModelError, quoted

T = TypeVar("T")
Data: TypeAlias = Mapping[str, Any]
"""A table of a certificate, as JSON gives it. Nothing in it is trusted."""
Signs: TypeAlias = frozenset[int]
Fact: TypeAlias = tuple[PolyElement, Signs]
"""That a polynomial has one of some signs."""


class Step(NamedTuple):
    """One step that was checked."""

    says: str
    """What it shows, as a clause."""
    formula: str = ""
    """The same as an expression or a comparison, if that is short. ``star(S)`` stands for S*."""
    excluded: tuple[Fact, ...] = ()
    """Facts that were shown not to hold together at any real point."""
    is_proviso: bool = False
    """Whether it was not shown, but says how the model or the claim was read."""


class Refused(Exception):
    """A step does not hold. The message names it."""


class Malformed(ModelError):
    """A certificate is not written as the format says."""


def require(condition: object, step: str) -> None:
    """Refuse the certificate unless the `step`, which is a clause, holds."""
    if not condition:
        raise Refused(f"it is not shown that {step}")


def typed(value: object, kind: type[T], what: str) -> T:
    """A value from a certificate, if it is of this kind."""
    if type(value) is not kind:
        words = {dict: "a table", list: "a list", str: "text", int: "a whole number"}
        raise Malformed(f"{what} has to be {words.get(kind, 'true or false')}.")
    return value


def entry(data: object, key: str, kind: type[T], default: T | None = None) -> T:
    """An entry of a table. Without a `default`, it has to be there."""
    return typed(
        typed(data, dict, f"What holds {quoted(key)}").get(key, default), kind, quoted(key)
    )


def entries(data: object, key: str, kind: type[T]) -> list[T]:
    """The items of a list in a table, which may be left out if it is empty."""
    return [typed(x, kind, f"Each of {quoted(key)}") for x in entry(data, key, list, [])]
