"""What a model file says about its claims: causes of mismatches, remarks and conclusions."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ..errors import located, quoted, suggestion
from . import validation
from .scope import Scope
from .spec import Cause, Conclusion, Remark

_CAUSE_KEYS = ("title", "where", "printed", "remedy", "effect", "certainty")


def read_causes(value: Any, scope: Scope) -> dict[str, Cause]:
    """The tables ``[causes.NAME]``. One without a title goes by its name."""
    found = scope.labelled(value, "causes", _cause)
    return {label: Cause(title or label, *rest) for label, (title, *rest) in found.items()}


def _cause(item: Any) -> list[str | None]:
    given = validation.table(item, _CAUSE_KEYS)
    return [validation.optional_text(given, key) for key in _CAUSE_KEYS]


def read_cause(given: Mapping[str, Any], causes: Collection[str]) -> str | None:
    """The cause that a claim or a remark names, if it names one."""
    with located("cause"):
        if "cause" not in given:
            return None
        return validation.one_of(given["cause"], causes, "table [causes.NAME] called")


def read_remark(item: Any, causes: Collection[str]) -> Remark:
    given = validation.table(item, ("where", "says", "note", "cause"))
    where, note = (validation.optional_text(given, key) for key in ("where", "note"))
    return Remark(where, _says(given), note, read_cause(given, causes))


def read_conclusion(item: Any, scope: Scope, claims: Collection[str]) -> Conclusion:
    """A missing claim is only warned of, so that a program may drop claims."""
    given = validation.table(item, ("says", "claims", "note"))
    with located("claims"):
        listed = validation.sequence(given.get("claims", ()), 'claims = ["r0", "eq-4"]')
        ids = tuple(dict.fromkeys(map(validation.text, listed)))
    for id in (x for x in ids if x not in claims):
        problem = f"there is no claim {quoted(id)}, so it counts as undecided."
        scope.doubt(f"{problem} {suggestion(id, claims)}", "unknown-claim")
    note = validation.optional_text(given, "note")
    return Conclusion(_says(given), ids, note)


def _says(given: Mapping[str, Any]) -> str:
    text = validation.required(given, "says")
    with located("says"):
        return validation.text(text)


def commentary_table(item: Cause | Remark | Conclusion) -> dict[str, Any]:
    """Its table in the model file, without the keys that it does not use."""
    pairs = ((key, list(x) if isinstance(x, tuple) else x) for key, x in vars(item).items())
    return {key: value for key, value in pairs if value not in (None, [])}
