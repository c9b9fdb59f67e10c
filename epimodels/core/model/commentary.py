"""What a model file says about its claims: causes of mismatches, remarks and conclusions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..errors import located, quoted, suggestion
from . import validation
from .scope import Scope
from .spec import Cause, Conclusion, Remark

_CAUSE_KEYS = ("title", "where", "printed", "remedy", "effect", "certainty")


def read_causes(value: Any) -> dict[str, Cause]:
    """The tables ``[causes.NAME]``. One without a title goes by its name."""
    with located("[causes]"):
        items = validation.table(value)
    causes = {}
    for label, item in items.items():
        with located(f"[causes.{quoted(label)[1:-1]}]"):
            given = validation.table(item, _CAUSE_KEYS)
            title, *rest = (validation.optional_text(given, key) for key in _CAUSE_KEYS)
            causes[label] = Cause(title or label, *rest)
    return causes


def read_cause(given: Mapping[str, Any], causes: Collection[str]) -> str | None:
    """The cause that a claim or a remark names, if it names one."""
    with located("cause"):
        if "cause" not in given:
            return None
        return validation.one_of(given["cause"], causes, "table [causes.NAME] called")


def read_remarks(value: Any, causes: Collection[str]) -> tuple[Remark, ...]:
    remarks = []
    for place, item in _numbered(value, "remarks"):
        with located(place):
            given = validation.table(item, ("where", "says", "note", "cause"))
            where, note = (validation.optional_text(given, key) for key in ("where", "note"))
            remarks.append(Remark(where, _says(given), note, read_cause(given, causes)))
    return tuple(remarks)


def read_conclusions(value: Any, claims: Collection[str], scope: Scope) -> tuple[Conclusion, ...]:
    """The conclusions. A missing claim is only warned of, so that a program may drop claims."""
    conclusions = []
    for place, item in _numbered(value, "conclusions"):
        with scope.at(place):
            given = validation.table(item, ("says", "claims", "note"))
            with located("claims"):
                listed = validation.sequence(given.get("claims", ()), 'claims = ["r0", "eq-4"]')
                ids = tuple(dict.fromkeys(map(validation.text, listed)))
            for id in (x for x in ids if x not in claims):
                problem = f"there is no claim {quoted(id)}, so it counts as undecided."
                scope.doubt(f"{problem} {suggestion(id, claims)}", "unknown-claim")
            note = validation.optional_text(given, "note")
            conclusions.append(Conclusion(_says(given), ids, note))
    return tuple(conclusions)


def _numbered(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    with located(key):
        items = validation.sequence(value, f"each one under its own [[{key}]]")
    return ((f"[[{key}]] {position}", item) for position, item in enumerate(items, 1))


def _says(given: Mapping[str, Any]) -> str:
    text = validation.required(given, "says")
    with located("says"):
        return validation.text(text)


def commentary_table(item: Cause | Remark | Conclusion) -> dict[str, Any]:
    """Its table in the model file, without the keys that it does not use."""
    pairs = ((key, list(x) if isinstance(x, tuple) else x) for key, x in vars(item).items())
    return {key: value for key, value in pairs if value not in (None, [])}
