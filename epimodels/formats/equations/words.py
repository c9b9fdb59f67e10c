r"""Whether letters in a row are one name, as VE and IFR are, or a product, as SI is.

Print does not say, so the system is asked. A flow is a coefficient times one compartment or two,
and the run is a product without doubt if it makes such a flow in the equation of one of them.
Otherwise each of these counts for a name:

- the run is taken from 1, as a share is;
- the text has it alone somewhere else, as in a sentence that says what it means;
- as a product, it would put a third compartment into a term, or one twice, and the more so if it
  stands before a Greek letter, as a coefficient does;
- a letter of it occurs nowhere else, which counts for each such letter;
- a * stands beside it, as in a program, though none stands in it.

Two of them make it a name, and one leaves it a product. Either reading comes with a warning.

Two kinds of run are usually products. One slows its own term, as in ``N(1 - BN)`` or
``SI/(1 + KI)``, and then only the first two signs count. The other has small letters and no
compartment, as ``mab`` has. For that, a few letters that occur nowhere else are a third sign, and
it is a name too if it repeats one of three letters, or if every product near it has a *.

>>> sides = [("V", "-(1 - VE)βVI"), ("E", "(1 - VE)βVI - σE"), ("I", "σE - HI")]
>>> doubtful_runs(sides, "", {"V": True, "E": True, "I": True}, set())
{'VE': True}
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from .notation import GREEK, GROUP, LETTERS

#: Capitals, a word, a pair before a *, or a short Greek letter that has lost its backslash.
_RUN = re.compile(r"(?<![A-Za-z])(?:[A-Za-z][a-z]{2}[A-Za-z]*|[a-z][A-Z](?=\s*\*)|[mn]u)|[A-Z]{2,}")
_AFTER_ONE = re.compile(r"\b1\s*[-+][^()\[\]⟦⟧]*@")
_UNSIGNED = re.compile(rf"(?<![A-Za-z])[{LETTERS}](?:\s*\(|\s*[{LETTERS}](?![a-z]))")
_REACH = 80
"""How far from a run its term is looked for, which keeps a long equation quick."""


def doubtful_runs(
    sides: list[tuple[str, str]], whole: str, known: Mapping[str, bool], labels: Collection[str]
) -> dict[str, bool]:
    """Each run that has two readings, and whether the likelier is one name.

    Args:
        sides: The letters of each compartment, or "" for a definition, and the right-hand side.
        whole: All the text.
        known: The letters of each declared symbol, and whether it is a compartment.
        labels: The subscripts that may have lost their places.
    """
    states = [x for x, is_state in known.items() if is_state]
    symbols = re.compile("|".join([*sorted(map(re.escape, states), key=len, reverse=True), "."]))
    # For each run, whose equations it is in, and the text around it with an @ in its place.
    places: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for owner, side in sides:
        side = re.sub(rf"_(?:{GROUP}|\w+)|‹\w*›|\^{GROUP}", "'", side)
        for x in _RUN.finditer(side):
            before = side[max(0, x.start() - _REACH) : x.start()]
            if x[0] not in known and not {*x[0][1:]} <= {*labels}:
                places[x[0]].append((owner, f"{before}@{side[x.end() : x.end() + _REACH]}"))
    runs = Counter(re.findall("[A-Za-z]+", re.sub(rf"_{GROUP}", "", whole)))
    letters = Counter(re.findall("[A-Za-z]", re.sub(rf"_{GROUP}|‹\w*›", "", whole)))
    found = {}
    for run, uses in places.items():
        parts = symbols.findall(run)
        own = [x for x in parts if known.get(x)]
        beside = [[x for x in symbols.findall(_term(around)) if known.get(x)] for _, around in uses]
        is_usual = parts[len(parts) - len(own) :] == own  # The coefficients come first.
        is_starred = all(re.search(r"\*\s*@|@\s*\*", x) for _, x in uses)
        is_share = any(re.search(r"\b1\s*-\s*@'?\s*[)\]⟧]", x) for _, x in uses)
        strangers = [
            x
            for x in {*parts} - {*labels, "N", "t"}
            if x not in known and letters[x] <= run.count(x) * max(runs[run], len(uses))
            if x.isupper() or is_starred or not is_usual or not own
        ]
        count = is_share + (runs[run] > len(uses))
        is_crowding = len(parts) == 2 and all(parts[1] in x for x in beside)
        if is_crowding and all(_AFTER_ONE.search(x) for _, x in uses):
            is_doubtful, is_name = count > 0, count > 1
        elif not own and not run.isupper():  # A product of parameters does no harm.
            is_signed = is_starred and not any(_UNSIGNED.search(x) for _, x in uses)
            is_strange = len(run) < 4 and len(strangers) == len({*run})
            is_name = is_signed or len({*run}) < len(run) == 3 or count + is_strange > 1
            is_doubtful = is_name or is_strange or (is_starred and count + len(strangers) > 1)
        else:
            owners = {owner for (owner, _), x in zip(uses, beside, strict=True) if not x}
            is_flow = is_usual and not is_share and not owners.isdisjoint(own)
            is_full = own and all(
                len(own + x) > 2 or len({*own, *x}) < len(own + x) for x in beside
            )
            is_coefficient = all(re.search(f"@'?[\\s*]*[{''.join(GREEK)}]", x) for _, x in uses)
            count += len(strangers) + 2 * (is_starred and not run.isupper() and not is_usual)
            if is_full and (own[1:] or not is_usual or is_starred):
                count += 1 + is_coefficient
            is_doubtful = len(strangers) + is_coefficient > 1 if is_flow else count > (not own)
            is_name = count + is_starred > 1 and not is_flow
        if is_doubtful:
            found[run] = is_name
    return found


def _term(around: str) -> str:
    """What multiplies the @ in a text, less any sums and denominators."""

    def own(inside: re.Match[str]) -> str:
        terms = re.split("[-+]", inside[1])
        return next((x for x in terms if "@" in x), "" if terms[1:] else inside[1])

    around = re.sub(r"(?<=⟧)⟦[^⟦⟧@]*⟧|/\s*\w+", "", f"(((({around}))))")
    for _ in range(9):
        around = re.sub(r"[(\[⟦]([^()\[\]⟦⟧]*)[)\]⟧]", own, around)
    return around
