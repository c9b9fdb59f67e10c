"""R0, the equilibria, and the report of `check`, for a page and for a terminal.

A page typesets its formulas and sets the equilibria in a table, where a terminal has a line for
each fact.
"""

from collections.abc import Callable, Mapping

from ..audit.check import Report
from ..audit.summary import summary_of
from ..core.errors import Notice
from ..core.expressions.parser import parse
from ..core.expressions.tree import to_text
from ..core.model import Model, spec_of
from ..core.reproduction.next_generation import NextGeneration
from ..core.structure.structure import structure_of
from ..equilibrium.equilibria import Equilibria
from .markup import (
    blocks,
    escape,
    indented,
    number,
    one_line,
    paragraphs,
    plural,
    table,
    with_lines,
)
from .prose import Prose
from .typeset import name_markdown, to_latex
from .verdicts import summary_markdown, summary_sections

_LONGEST_R0 = 600  # characters; a longer one is given as text
_MOST_COLUMNS = 5  # compartments side by side


def report_markdown(report: Report) -> str:
    """R0, the equilibria, the verdicts and the warnings, for a page."""
    model, state = report.model, report.disease_free
    if report.r0 is not None and state is not None:
        threshold = _threshold(model, report.r0, report.r0_formula, report.r0_note)
        threshold += _choices(model, report.new_infections, state)
    else:
        threshold = [_populations(model, _math, escape)]
    return paragraphs(
        f"**{escape(model.name)}**",
        *threshold,
        equilibria_markdown(report.equilibria),
        summary_markdown(summary_of(report.claims, model)),
        *map(_warning_markdown, report.warnings),
    )


def report_text(report: Report, with_warnings: bool) -> str:
    """The same for a terminal."""
    found = report.equilibria
    rows = [f"{kind}: {_state(x.state)}" for kind, x in zip(_kinds(found), found, strict=True)]
    sections = [
        [one_line(report.model.name)],
        _r0_lines(report),
        ["Equilibria" if rows else "Equilibria: none", *map(indented, [*rows, found.note])],
        *summary_sections(summary_of(report.claims, report.model)),
    ]
    if with_warnings and report.warnings:
        sections.append(["Warnings", *map(_warning_text, report.warnings)])
    return "\n\n".join("\n".join(lines) for lines in sections)


def next_generation_markdown(result: NextGeneration) -> str:
    parts = _threshold(result.model, result.r0, result.formula, result.note)
    return paragraphs(*parts, *_choices(result.model, result.new_infections, result.disease_free))


def equilibria_markdown(found: Equilibria) -> str:
    """A table with a row for each equilibrium, or a column if there are many compartments."""
    note = Prose(found.model).computed(found.note)
    if not found:
        return f"No equilibrium. {note}"
    kinds = _kinds(found)
    rows = [[name_markdown(x), *(number(y.state[x]) for y in found)] for x in found[0].state]
    if len(rows) <= _MOST_COLUMNS:
        header, *turned = zip(["Equilibrium", *kinds], *rows, strict=True)
        return f"{table(header, turned)}\n\n{note}"
    return f"{table(['Compartment', *kinds], rows)}\n\n{note}"


def _kinds(found: Equilibria) -> list[str]:
    """For each equilibrium, words such as "endemic, stable"."""
    stability = {True: "stable", False: "unstable", None: "stability undecided"}
    if not found.model.infected:
        return [stability[x.stable] for x in found]
    return [f"{'endemic' if x.endemic else 'disease-free'}, {stability[x.stable]}" for x in found]


def _math(model: Model, text: str) -> str:
    if len(text) > _LONGEST_R0:
        return escape(text)
    return f"${to_latex(parse(text, spec_of(model).declared))}$"


def _threshold(model: Model, r0: float, formula: str | None, note: str | None) -> list[str]:
    note = Prose(model).computed(note or "")
    if formula is None:
        return [f"$R_0$ = {number(r0)}. {note}"]
    if len(formula) > _LONGEST_R0:
        return [f"$R_0$ = {escape(formula)} = {number(r0)}", note]
    latex = to_latex(parse(formula, spec_of(model).declared))
    return [f"$$\nR_0 = {latex} = {to_latex(parse(number(r0)))}\n$$", note]


def _choices(model: Model, new: Mapping[str, str], state: Mapping[str, float]) -> list[str]:
    terms = [f"{_math(model, term)} into {_math(model, name)}" for name, term in new.items()]
    values = [f"{_math(model, name)} = {number(value)}" for name, value in state.items() if value]
    rest = "the rest 0" if values else "every compartment 0"
    return [
        _populations(model, _math, escape),
        f"Counted as new infections: {'; '.join(terms) or 'nothing'}.",
        f"Taken at the disease-free state with {', '.join([*values, rest])}.",
    ]


def _populations(
    model: Model, formula: Callable[[Model, str], str], text: Callable[[str], str]
) -> str:
    """Who can become whom, and what is no host. The two functions set formulas and plain text."""
    hosts, given = structure_of(model).hosts, spec_of(model).populations
    groups = []
    for label, members in hosts.items():
        group = ", ".join(formula(model, name) for name in members)
        if given and (size := given[label].size):
            group += f" (size {formula(model, to_text(size))})"
        groups.append(f"{text(label)}: {group}" if given else group)
    is_host = {name for members in hosts.values() for name in members}
    others = ", ".join(formula(model, name) for name in model.compartments if name not in is_host)
    title = plural("Population", len(hosts)) + (", as given" if given else "")
    rest = f" Not hosts: {others}." if others else ""
    return f"{title}: {'; '.join(groups) or 'none'}.{rest}"


def _state(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in state.items())


def _r0_lines(report: Report) -> list[str]:
    lines = ["R0: none (see the warnings)" if report.r0 is None else f"R0 = {number(report.r0, 7)}"]
    if report.r0_formula:
        lines.append(f"  formula: {report.r0_formula}")
    if report.r0_note:
        lines.append(indented(report.r0_note))
    populations = _populations(report.model, lambda _, text: text, one_line)
    lines.append(indented(populations[0].lower() + populations[1:].removesuffix(".")))
    lines += [f"  new infections in {x}: {term}" for x, term in report.new_infections.items()]
    if report.disease_free is not None:
        lines.append(indented(f"disease-free state: {_state(report.disease_free)}"))
    return lines


def _warning_markdown(notice: Notice) -> str:
    parts = [
        "\n".join(f"    {x}" for x in lines) if is_code else escape(" ".join(lines))
        for is_code, lines in blocks(notice.message)
    ]
    return f"**Warning** (`{notice.code}`): " + "\n\n".join(parts)


def _warning_text(notice: Notice) -> str:
    return with_lines(f"[{notice.code}] {notice.message}")
