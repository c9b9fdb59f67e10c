"""The ids of an SBML model, which are ASCII and all different."""

import unicodedata
from collections.abc import Collection, Iterable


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
