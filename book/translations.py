"""The Portuguese in ``pt/*.toml``, held to the English that it translates.

Each translation is stored beside its English and is found by it, so one whose English has changed
is never used. Its numbers have to be those of the English, in the same order.
"""

import difflib
import re
import tomllib
import unicodedata
from pathlib import Path

PASSAGES = ("found", "checked", "errata", "new")
"""The parts of a page that translate passages of its chapter's prose."""
_NUMBER = re.compile(r"(?i)(section |theorem )?(\d+(?:[.,]\d+)*)")
_LINK = re.compile(r"\[([^\]]*)\]\([^)]*\)")
_MARKS = str.maketrans(".,", ",.")


def _plain(text: str) -> str:
    """The English less what cannot change its meaning: lines, addresses, and R₀ for R0."""
    return " ".join(unicodedata.normalize("NFKC", _LINK.sub(r"\1", text)).split())


def _numbers(text: str, is_english: bool) -> list[str]:
    """As Portuguese writes them: 0.25 is 0,25 and 25,000 is 25.000, but section 2.1 stays."""
    found = _NUMBER.findall(unicodedata.normalize("NFKC", text).replace("{,}", ","))
    return [x.translate(_MARKS) if is_english and not place else x for place, x in found]


class Translations:
    """One file of translations, which keeps a list of what is wrong with it."""

    def __init__(self, path: Path) -> None:
        self._name = f"{path.parent.name}/{path.name}"
        self._tables = tomllib.loads(path.read_text(encoding="utf-8"))
        entries = (x for key in (*PASSAGES, "text", "row") for x in self._tables.get(key, []))
        pairs = [(x["en"], " ".join(x["pt"].split())) for x in entries]
        pairs += self._tables.get("labels", {}).items()
        self._portuguese = {_plain(english): portuguese for english, portuguese in pairs}
        self._used: set[str] = set()
        self._faults: list[str] = []

    def __call__(self, english: str, what: str) -> str:
        """The Portuguese of a text, or else its English. `what` names the text in a fault."""
        key = _plain(english)
        if not (portuguese := self._portuguese.get(key)):
            self._report_missing(key, what)
            return english
        self._used.add(key)
        if (found := _numbers(portuguese, False)) != (expected := _numbers(key, True)):
            self._faults.append(
                f"the Portuguese of {what} has the numbers {found}. "
                f"Give it those of the English, in this order: {expected}."
            )
        return portuguese

    def _report_missing(self, english: str, what: str) -> None:
        unused = [x for x in self._portuguese if x not in self._used and x != english]
        if stored := difflib.get_close_matches(english, unused, 1, cutoff=0.8):
            self._used.add(stored[0])
            self._faults.append(
                f"the English of {what} has changed from “{stored[0]}” to “{english}” "
                "Revise its Portuguese, and store the new English beside it."
            )
        else:
            self._faults.append(f"{what} has no Portuguese. Add a translation of “{english}”")

    def passages(self, prose: str, summary: str) -> dict[str, str]:
        """Each part's passages. They must be in the chapter's prose, and cover its summary."""
        parts, prose, left = {}, _plain(prose), _plain(summary)
        for part in PASSAGES:
            stored = [_plain(x["en"]) for x in self._tables.get(part, [])]
            # One that the chapter has lost stays unused, and is reported as such.
            parts[part] = " ".join(self(x, f"[[{part}]]") for x in stored if x in prose)
            for english in stored:
                left = left.replace(english, "")
        if left.strip():
            self._faults.append(
                f"this part of the chapter's summary is new or has changed: “{left.strip()}” "
                "Translate it under [[found]] or [[new]]."
            )
        return parts

    @property
    def rows(self) -> list[str]:
        """The ids of the rows whose stated and computed values the page shows."""
        return [x["id"] for x in self._tables.get("row", [])]

    def faults(self) -> list[str]:
        """What is missing or out of date, once every text has been asked for."""
        unused = (
            f"the book does not say “{x}” Remove its translation, or bring it up to date."
            for x in self._portuguese
            if x not in self._used
        )
        return [f"{self._name}: {x}" for x in dict.fromkeys([*self._faults, *unused])]
