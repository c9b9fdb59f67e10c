"""The steps that the checker has passed: as a fold in a row of verdicts, and for a terminal."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..audit.findings import Evidence
from ..certificates.steps import Step
from ..core.errors import ModelError, listed
from ..core.expressions.parser import parse
from ..core.expressions.tree import Call, Name, Node, map_children
from ..core.model.quantities import arities
from ..core.model.statements import RATE_OF
from .markup import escape, indented, one_line, paragraphs, plural
from .prose import Prose
from .typeset import Latex, bracket, inline, name_latex, to_latex

if TYPE_CHECKING:
    from ..audit.verify import Verification, Verified

FOLD = '<details class="steps">'
_MOST_STEPS = 60  # A longer proof shows its last ones, since the first are the routine ones.
_LONGEST_FORMULA = 500  # characters, which fill the screen of a phone
_SUPERSCRIPTS = {"star": "*", "endemic": "*", "disease_free": "0"}
_OF_EQUILIBRIA = {"invasion": "invasion number"} | {x: x for x in ("count", "stable", "unstable")}
_PROVISOS = "This rests on the following, which is stated and not shown:"


def fold(evidence: Evidence, is_one_of_two: bool, prose: Prose) -> str:
    """The steps of a proof or a counter-example, on one line so that a table cell can hold them."""
    title = f"The steps of the {'proof' if 'proof' in evidence.part else 'counter-example'}"
    if is_one_of_two:
        title += ", with the correction" if evidence.part["correction"] else ", as printed"
    steps = [x for x, _ in itertools.groupby(evidence.steps)]
    shown = [x for x in steps if not x.is_proviso]
    body = _list("ol", shown[-_MOST_STEPS:], prose)
    if more := len(shown[:-_MOST_STEPS]):
        where = "<code>epimodels verify</code> lists them all in its JSON"
        passed = f"The checker passed {more} more {plural('step', more)} before these."
        body = f"<small>{passed} {where}.</small>{body}"
    if provisos := [x for x in steps if x.is_proviso]:
        body += f"<small>{_PROVISOS}</small>{_list('ul', provisos, prose)}"
    return f"{FOLD}<summary>{title}</summary>{body}</details>"


def _list(tag: str, steps: Sequence[Step], prose: Prose) -> str:
    items = "".join(f"<li>{_step(x.says, x.formula, prose)}</li>" for x in steps)
    return items and f"<{tag}>{items}</{tag}>"


def steps_markdown(steps: Iterable[Step], prose: Prose) -> str:
    """Steps as a list of their own, outside a table, with each proviso in its place."""
    return "\n".join(
        f"1. {'Proviso: ' if x.is_proviso else ''}{_step(x.says, x.formula, prose)}"
        for x, _ in itertools.groupby(steps)
    )


def _step(says: str, formula: str, prose: Prose) -> str:
    return prose.computed(says) + _formula(formula)


def _formula(text: str) -> str:
    if text in ("", "0 == 0"):  # The words say as much.
        return ""
    if len(text) > _LONGEST_FORMULA:
        return f" (its formula of {len(text):,} characters is left out)"
    functions = {**arities(), "star": (1, 1), "unknown": (0, 0), RATE_OF: (1, 1)}
    functions |= {"endemic": (0, 1), "disease_free": (0, 1)}
    try:
        shown = inline(_with_symbols(parse(text, functions=functions, comparison=True, doubts=[])))
    except ModelError:
        shown = f"<code>{escape(text)}</code>"
    return f'<br><span class="verdict-formula">{shown}</span>'


def _with_symbols(node: Node) -> Node:
    """The tree with the symbols that a paper has for R0, an equilibrium and a rate of change."""
    match node := map_children(node, _with_symbols):
        case Call("R0", ()):
            return Name("R0")
        case Call("unknown", ()):  # in a face that no name of a model has
            return Name(Latex(r"\mathsf{z}"))
        case Call("endemic" | "disease_free" as kind, ()):
            return Name(kind)
        case Call(function, (Name(label),)) if function in _OF_EQUILIBRIA:
            return Name(Latex(rf"\text{{{_OF_EQUILIBRIA[function]}}}({_label(label)})"))
        case Call(function, (Name(name),)) if function in _SUPERSCRIPTS:
            return Name(Latex(f"{{{name_latex(name)}}}^{{{_SUPERSCRIPTS[function]}}}"))
        case Call(function, (of,)) if function == RATE_OF:
            latex = to_latex(of) if isinstance(of, Name) else bracket(to_latex(of))
            return Name(Latex(rf"{{{latex}}}^{{\prime}}"))
    return node


def _label(name: str) -> str:
    """LaTeX for the name of an equilibrium, which is a symbol or some words."""
    return name_latex(name).replace(r"disease\_free", r"disease\text{-}free").replace(r"\_", r"\ ")


def verification_text(result: Verification) -> str:
    """What ``epimodels verify`` prints."""
    lines = [one_line(result.model.name), "", _tally(result)]
    for row in result.claims:
        lines.append(indented(_outcome(row)))
        for step in (x for x in row.steps if x["is_proviso"]):
            proviso = ": ".join(filter(None, [step["says"], step["formula"]]))
            lines.append(indented(f"proviso: {proviso}", 6))
    if result.uncertified:
        lines += ["", "Formulas and theorems without a certificate"]
        lines.append(indented(", ".join(result.uncertified)))
    return "\n".join(lines)


def verification_markdown(result: Verification) -> str:
    """The same for a page."""
    items, prose = [], Prose(result.model)
    for row in result.claims:
        items.append(f"- {escape(_outcome(row))}")
        for step in (x for x in row.steps if x["is_proviso"]):
            items.append(f"  - Proviso: {_step(step['says'], step['formula'], prose)}")
    rest = result.uncertified and f"Without a certificate: {escape(listed(result.uncertified))}."
    return paragraphs(f"{_tally(result)}.", "\n".join(items), rest or "")


def _tally(result: Verification) -> str:
    files, failing = {x.file for x in result.claims}, {x.file for x in result.claims if x.reason}
    return f"Certificates that hold: {len(files - failing)} of {len(files)}"


def _outcome(row: Verified) -> str:
    model = f"with the correction {row.correction}" if row.correction else "as printed"
    if row.reason:
        return f"refused: {row.id}, {model} ({row.file}): {row.reason}"
    return f"{row.outcome}: {row.id}, {model}"
