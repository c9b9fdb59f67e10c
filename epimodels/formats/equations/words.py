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

>>> sides = [("V", "-(1 - VE)βVI"), ("E", "(1 - VE)βVI - σE"), ("I", "σE - HI")]
>>> doubtful_runs(sides, "", {"V": True, "E": True, "I": True}, set())
{'VE': True}
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from .notation import GREEK, GROUP

_RUN = re.compile(r"(?<![A-Za-z])(?:[A-Za-z][a-z]{2}[A-Za-z]*|[a-z][A-Z](?=\s*\*))|[A-Z]{2,}")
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
        is_usual = parts[len(parts) - len(own) :] == own  # The coefficients come first.
        is_starred = all(re.search(r"\*\s*@|@\s*\*", x) for _, x in uses)
        strangers = [
            x
            for x in {*parts} - {*labels, "N", "t"}
            if x not in known and letters[x] <= run.count(x) * max(runs[run], len(uses))
            if x.isupper() or is_starred or not is_usual
        ]
        is_share = any(re.search(r"\b1\s*-\s*@'?\s*[)\]⟧]", x) for _, x in uses)
        beside = [[x for x in symbols.findall(_term(around)) if known.get(x)] for _, around in uses]
        owners = {owner for (owner, _), others in zip(uses, beside, strict=True) if not others}
        is_flow = is_usual and not is_share and not owners.isdisjoint(own)
        is_full = own and all(len(own + x) > 2 or len({*own, *x}) < len(own + x) for x in beside)
        is_coefficient = all(re.search(f"@'?[\\s*]*[{''.join(GREEK)}]", x) for _, x in uses)
        is_word = is_starred and not run.isupper() and not (own and is_usual)
        count = len(strangers) + is_share + (runs[run] > len(uses)) + 2 * is_word
        if is_full and (own[1:] or not is_usual or is_starred):
            count += 1 + is_coefficient
        if is_flow and len(strangers) + is_coefficient < 2:
            continue
        # With no compartment in it, a product of parameters does no harm, and one sign is too few.
        if count if own else count > 1 and (is_starred or run.isupper()):
            found[run] = count + is_starred > 1 and not is_flow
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
