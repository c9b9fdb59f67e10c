"""Models and results in words and tables: Markdown for a page, and plain text for a terminal.

The two forms of a result share their wording, so they cannot disagree.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from ..audit.check import Report
from ..audit.summary import summary_of
from ..core.errors import Notice, SolverError, listed, quoted
from ..core.expressions.parser import parse
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import Name, Node, Number, Sum, to_text
from ..core.model import Model, spec_of
from ..core.model.spec import Entry
from ..core.reproduction.next_generation import NextGeneration
from ..core.structure.structure import structure_of
from ..equilibrium.bifurcations import Bifurcation, Branches
from ..equilibrium.equilibria import Equilibria, Equilibrium
from ..explanations.explain import Explanation, Explanations, correction_name
from ..fitting.fit import Fit
from ..fitting.observations import TableInterpretation
from ..quantities.sensitivity import Elasticities, Sampled, Sensitivity, Sobol
from .diagram.drawing import diagram
from .markup import escape, indented, number, one_line, table, wrap
from .typeset import aligned, lookalikes, name_latex, number_latex, to_latex, unit_text
from .verdicts import summary_markdown, summary_sections


def _stability_words(point: Equilibrium, infection: bool) -> str:
    stability = {True: "stable", False: "unstable", None: "stability undecided"}[point.stable]
    if not infection:
        return stability
    return f"{'endemic' if point.endemic else 'disease-free'}, {stability}"


_MOST_DRAWN = 150


def model_markdown(model: Model) -> str:
    """A model's diagram, equations, compartments and parameters."""
    spec, system = spec_of(model), spec_of(model).system
    spelt = lookalikes(spec.declared)

    def latex(node: Node) -> str:
        return to_latex(node, spelt)

    title = f"**{escape(spec.name)}**" if escape(spec.name) else ""
    parts = [title + (f" ({escape(spec.source)})" if spec.source else ""), _picture(model)]
    rates = [(rf"\frac{{d{latex(Name(x))}}}{{dt}}", rhs) for x, rhs in system.equations.items()]
    parts.append(aligned(rates, spelt))
    if system.definitions:
        shorthand = [(latex(Name(name)), node) for name, node in system.definitions.items()]
        parts += ["where", aligned(shorthand, spelt)]
    for event in system.events:
        jumps = [f"${latex(Name(x))}$ becomes ${latex(new)}$" for x, new in event.changes.items()]
        parts.append(f"At time ${latex(event.time)}$, {' and '.join(jumps)}.")
    facts = [f"The unit of time is the {escape(spec.time_unit)}."] * bool(spec.time_unit)
    if spec.period is not None:
        facts.append(f"The period is ${latex(spec.period)}$.")
    parts.append(" ".join(facts))
    heads = ("Compartment", "Initial value")
    parts.append(_entries(heads, spec.compartments, model.compartments, spelt, spec.infected))
    if spec.parameters:
        parts.append(_entries(("Parameter", "Value"), spec.parameters, model.parameters, spelt))
    return "\n\n".join(part for part in parts if part)


def _picture(model: Model) -> str:
    if len(model.compartments) > _MOST_DRAWN:
        return "The model is large, so its diagram is left out here: `em.diagram(model)` draws it."
    try:
        return diagram(model)._repr_markdown_()
    except SolverError as error:
        return f"There is no diagram: {escape(error)}"


def _entries(
    heads: tuple[str, str],
    entries: Mapping[str, Entry],
    values: Mapping[str, float],
    spelt: Collection[str],
    infected: Collection[str] = (),
) -> str:
    """A table of the columns that have something in them."""
    rows = [
        {
            heads[0]: f"${to_latex(Name(name), spelt)}$",
            "Meaning": escape(entry.meaning or ""),
            heads[1]: _entry_value(entry.value, values[name], spelt),
            "Range": " to ".join(f"${number_latex(number(x))}$" for x in entry.range or ()),
            "Unit": "–" if entry.unit == "1" else escape(unit_text(entry.unit or "")),
            "Infected": "yes" if name in infected else "",
            "Origin": escape(entry.origin or ""),
        }
        for name, entry in entries.items()
    ]
    header = [head for head in rows[0] if any(row[head] for row in rows)]
    return table(header, ([row[head] for head in header] for row in rows))


def _entry_value(node: Node, value: float, spelt: Collection[str]) -> str:
    """A number with the digits that were written, or an expression and what it comes to."""
    match node:
        case Number(_, text) | Sum(((-1, Number(_, text)),)) if text != "pi":
            shown = number(value, 15) if len(text) < 12 else number(value)
            return f"${number_latex(shown)}$"
    rounded = number(value, 4)
    sign = "=" if abs(float(rounded) - value) <= 1e-12 * abs(value) else r"\approx"
    return f"${to_latex(node, spelt)} {sign} {number_latex(rounded)}$"


_LONGEST_R0 = 600  # characters; a longer one is given as text


def report_markdown(report: Report) -> str:
    """R0, the equilibria, the verdicts and the warnings, for a page."""
    parts = [f"**{escape(report.model.name)}**"]
    if report.r0 is not None and report.disease_free is not None:
        parts += _threshold(report.model, report.r0, report.r0_formula, report.r0_note)
        parts += _choices(report.model, report.new_infections, report.disease_free)
    else:
        parts.append(_populations(report.model, lambda name: _math(report.model, name), escape))
    parts.append(equilibria_markdown(report.equilibria))
    parts += summary_markdown(summary_of(report.claims, report.model))
    parts += [_warning_markdown(x) for x in report.warnings]
    return "\n\n".join(parts)


def _blocks(message: str) -> Iterator[tuple[bool, list[str]]]:
    """A message as prose and as lines for a model file, which are indented, in turn."""
    for is_code, lines in itertools.groupby(message.split("\n"), lambda x: x.startswith("    ")):
        yield is_code, [one_line(line) for line in lines]


def _warning_markdown(notice: Notice) -> str:
    blocks = [
        "\n".join(f"    {x}" for x in lines) if is_code else escape(" ".join(lines))
        for is_code, lines in _blocks(notice.message)
    ]
    return f"**Warning** (`{notice.code}`): " + "\n\n".join(blocks)


def _warning_text(notice: Notice) -> str:
    return "\n".join(
        "\n".join(f"      {x}" for x in lines)
        if is_code
        else indented(" ".join(lines), 2 + 2 * bool(index))
        for index, (is_code, lines) in enumerate(_blocks(f"[{notice.code}] {notice.message}"))
    )


def next_generation_markdown(result: NextGeneration) -> str:
    parts = _threshold(result.model, result.r0, result.formula, result.note)
    return "\n\n".join(parts + _choices(result.model, result.new_infections, result.disease_free))


def equilibria_markdown(found: Equilibria) -> str:
    """A table with a row for each equilibrium, or a column if there are many compartments."""
    if not found:
        return f"No equilibrium. {escape(found.note)}"
    names = list(found[0].state)
    kinds = [_stability_words(point, bool(found.model.infected)) for point in found]
    cells = [[number(point.state[name]) for name in names] for point in found]
    symbols = [f"${to_latex(Name(name))}$" for name in names]
    if len(names) <= 5:
        body = table(
            ["Equilibrium", *symbols], ([x, *row] for x, row in zip(kinds, cells, strict=True))
        )
    else:
        body = table(["Compartment", *kinds], zip(symbols, *cells, strict=True))
    return f"{body}\n\n{escape(found.note)}"


def _math(model: Model, text: str) -> str:
    if len(text) > _LONGEST_R0:
        return escape(text)
    return f"${to_latex(parse(text, spec_of(model).declared))}$"


def _threshold(model: Model, r0: float, formula: str | None, note: str | None) -> list[str]:
    if formula is None:
        return [f"$R_0$ = {number(r0)}. {escape(note or '')}"]
    notes = [escape(note)] if note else []
    if len(formula) > _LONGEST_R0:
        return [f"$R_0$ = {escape(formula)} = {number(r0)}", *notes]
    latex = to_latex(parse(formula, spec_of(model).declared))
    return [f"$$\nR_0 = {latex} = {to_latex(parse(number(r0)))}\n$$", *notes]


def _choices(model: Model, new: Mapping[str, str], state: Mapping[str, float]) -> list[str]:
    terms = [f"{_math(model, term)} into {_math(model, name)}" for name, term in new.items()]
    values = [f"{_math(model, name)} = {number(value)}" for name, value in state.items() if value]
    rest = "the rest 0" if values else "every compartment 0"
    return [
        _populations(model, lambda name: _math(model, name), escape),
        f"Counted as new infections: {'; '.join(terms) or 'nothing'}.",
        f"Taken at the disease-free state with {', '.join([*values, rest])}.",
    ]


def _populations(model: Model, symbol: Callable[[str], str], text: Callable[[str], str]) -> str:
    """Who can become whom, and what is no host."""
    hosts, given = structure_of(model).hosts, spec_of(model).populations or {}
    groups = []
    for label, members in hosts.items():
        size = given[label].size if given else None
        groups.append(
            f"{text(label)}: " * bool(given)
            + ", ".join(map(symbol, members))
            + (f" (size {symbol(to_text(size))})" if size else "")
        )
    listed_names = {name for members in hosts.values() for name in members}
    others = ", ".join(symbol(name) for name in model.compartments if name not in listed_names)
    title = f"Population{'s' * (len(hosts) != 1)}{', as given' * bool(given)}"
    return f"{title}: {'; '.join(groups) or 'none'}." + f" Not hosts: {others}." * bool(others)


def report_text(report: Report, with_warnings: bool) -> str:
    """R0, the equilibria and the verdicts, for a terminal."""
    sections = [[one_line(report.model.name)], _r0_lines(report), _equilibria_lines(report)]
    sections += summary_sections(summary_of(report.claims, report.model))
    if with_warnings and report.warnings:
        sections.append(["Warnings", *map(_warning_text, report.warnings)])
    return "\n\n".join("\n".join(lines) for lines in sections)


def _state(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in state.items())


def _r0_lines(report: Report) -> list[str]:
    lines = ["R0: none (see the warnings)" if report.r0 is None else f"R0 = {number(report.r0, 7)}"]
    if report.r0_formula:
        lines.append(f"  formula: {report.r0_formula}")
    if report.r0_note:
        lines.append(indented(report.r0_note))
    populations = _populations(report.model, str, one_line)
    lines.append(indented(populations[0].lower() + populations[1:].removesuffix(".")))
    lines += [f"  new infections in {x}: {term}" for x, term in report.new_infections.items()]
    if report.disease_free is not None:
        lines.append(indented(f"disease-free state: {_state(report.disease_free)}"))
    return lines


def _equilibria_lines(report: Report) -> list[str]:
    infection = bool(report.model.infected)
    rows = [
        indented(f"{_stability_words(x, infection)}: {_state(x.state)}") for x in report.equilibria
    ]
    return ["Equilibria" if rows else "Equilibria: none", *rows, indented(report.equilibria.note)]


_MOST_EXPLANATIONS = 8
_COUNTS = ("no change", "one change", "two changes", "three changes")


def explanations_text(found: Explanations) -> str:
    """The explanations as a numbered list, with a correction to paste, for a terminal."""
    blocks = [one_line(found.model.name), *map(_listed_line, _opening_lines(found))]
    for position, item in enumerate(found[:_MOST_EXPLANATIONS], 1):
        lines = [*(_changes(found.model, item) or ["no change"]), *_details(found, item)]
        marks = [f"{position}. ", *["   "] * len(lines)]
        blocks.append("\n".join(map(_listed_line, lines, marks)))
    blocks += map(_listed_line, _closing_lines(found))
    if found and found[0].correction:
        blocks += [_listed_line(_instructions(found)), found[0].correction]
    return "\n\n".join(blocks)


def explanations_markdown(found: Explanations) -> str:
    """The explanations as a table, with a correction to paste, for a page."""
    blocks = [escape(" ".join(_opening_lines(found)))]
    rows = [
        [
            str(position),
            "<br>".join(map(escape, _changes(found.model, item))) or "none",
            "<br>".join(f"<small>{escape(x)}</small>" for x in _details(found, item)) or "nothing",
        ]
        for position, item in enumerate(found[:_MOST_EXPLANATIONS], 1)
    ]
    blocks += [table(["No.", "Changes", "Also needs"], rows)] * bool(rows)
    blocks += map(escape, _closing_lines(found))
    if found and found[0].correction:
        blocks += [escape(_instructions(found)), f"```toml\n{found[0].correction}\n```"]
    return "\n\n".join(blocks)


def _listed_line(text: str, mark: str = "") -> str:
    return wrap(text, mark, "     " * bool(mark), ("=", "for"))


def _opening_lines(found: Explanations) -> list[str]:
    """What fails as printed, and how much it takes to mend it."""
    total, failing = len(spec_of(found.model).claims), len(found.failing)
    if not total:
        return ["There is nothing to explain: the model has no claims. Add some under [[claims]]."]
    if not failing:
        return ["There is nothing to explain: every claim holds as printed."]
    count = f"{failing} of {total} claims {'does' if failing == 1 else 'do'}"
    text = f"{count if total > 1 else 'The claim does'} not hold as printed."
    if not found:
        if len(found.left_out) == failing:
            return [f"{text} Nothing fits: this is not a matter of parameter values."]
        return [
            f"{text} Nothing fits: no change to one, two or three parameters was found that makes "
            "the stated numbers hold together, even with rounding and with one number set aside. "
            "Look at the equations, the initial values and what each quantity means."
        ]
    first = found[0]
    size = len(first.changes)
    others = "other " * bool(first.set_aside or found.left_out)
    if first.set_aside and _share_aside(found):
        text += f" One stated number fits with no others and is set aside: {_aside(found, first)}."
    elif first.set_aside:
        text += " One stated number has to be set aside."
    how = "once rounding is undone" if first.rounding and not size else f"with {_COUNTS[size]}"
    text += f" The {others}stated numbers hold together {how}"
    text += ", and not with fewer." if size > 1 and found.complete else "."
    if found.status == "too-few-to-tell":
        text += " They are too few to tell what went wrong: none is left over to test a change."
    if len(found) > 1:
        text += f" {len(found)} explanations fit; the fewest and simplest changes come first."
    return [text]


def _share_aside(found: Explanations) -> bool:
    return len({item.set_aside for item in found}) == 1


def _aside(found: Explanations, item: Explanation) -> str:
    stated = {x.id: x.stated.text for x in spec_of(found.model).claims if x.stated}
    odd, *rest = (f"{stated[x]} ({x})" if x in stated else x for x in item.set_aside)
    return odd + f", with {listed(rest)}, worked out from it" * bool(rest)


def _printed(model: Model, name: str) -> str:
    return to_text(spec_of(model).parameters[name].value)


def _changes(model: Model, item: Explanation) -> list[str]:
    lines = []
    for name, value in item.changes.items():
        remarks = [item.misprints[name]] if name in item.misprints else []
        if name in model.ranges:
            low, high = model.ranges[name]
            side = "within" if low <= value <= high else "outside"
            remarks.append(f"{side} its range, {number(low, 4)} to {number(high, 4)}")
        line = f"{name} = {item.parameters[name]}, not {_printed(model, name)}"
        lines.append(f"{line} ({'; '.join(remarks)})" if remarks else line)
    return lines


def _details(found: Explanations, item: Explanation) -> list[str]:
    """What an explanation needs besides its changes: rounding, or a number set aside."""
    lines = []
    if item is not found[0] and len(item.rounding) > 2:
        lines.append(f"rounding of {len(item.rounding)} values")
    elif item.rounding:
        moves = [
            f"{x} = {_printed(found.model, x)} for {item.parameters[x]}" for x in item.rounding
        ]
        lines.append(f"rounding: {', '.join(moves)}")
    if item.set_aside and not _share_aside(found):
        lines.append(f"set aside: {_aside(found, item)}")
    return lines


def _closing_lines(found: Explanations) -> list[str]:
    lines = list(found.notes)
    if rest := dict.fromkeys(listed([*x.changes]) or "none" for x in found[_MOST_EXPLANATIONS:]):
        lines.insert(0, f"The others change: {'; '.join(rest)}.")
    for reason in dict.fromkeys(found.left_out.values()):
        labels = [label for label, why in found.left_out.items() if why == reason]
        lines.append(f"Left out: {listed(labels)}. {reason}")
    if not found.complete:
        lines.append("The search reached its limit of work before it had tried every set.")
    return lines


def _instructions(found: Explanations) -> str:
    """How to adopt the first explanation in the model file."""
    unmended = [x for x in found.failing if x in found.left_out or x in found[0].set_aside]
    mended = [x for x in found.failing if x not in unmended]
    claims = f"the claim{'s' * (len(mended) > 1)} {listed(mended)}"
    if len(mended) > 4:
        claims = "each claim that fails as printed" + f", except {listed(unmended)}" * bool(
            unmended
        )
    named = any(x.correction for x in spec_of(found.model).claims if x.id in mended)
    return (
        f"To adopt {'the first' if len(found) > 1 else 'it'}, paste this at the end of the model "
        f'file, and add correction = "{correction_name(found.model)}" to {claims}'
        f"{', in place of any other correction' * named}."
    )


_TITLES = {
    "least-squares": "Least-squares",
    "poisson": "Poisson",
    "negative-binomial": "Negative binomial",
}


def _fit_heading(fit: Fit) -> str:
    start = str(fit.start).removesuffix(" 00:00:00")
    since = f", with time 0 on {start}" if fit.start else ""
    return f"{_TITLES[fit.method]} fit to {fit.observations} counts{since}."


def _fit_rows(fit: Fit) -> list[list[str]]:
    entries = [(name, value, fit.intervals.get(name)) for name, value in fit.estimates.items()]
    if fit.r0 is not None:
        entries.append(("R0()" if "R0" in fit.estimates else "R0", fit.r0, fit.r0_interval))
    rows = [["Quantity", "Estimate", f"{100 * fit.level:g} % interval"]]
    for name, value, interval in entries:
        rows.append([name, number(value), _interval(*interval) if interval else ""])
    return rows


def _interval(low: float, high: float) -> str:
    """With four digits, or more if the ends are close."""
    digits = 4 + sum(high - low < abs(high) * share for share in (1e-2, 1e-3, 1e-4, 1e-5))
    return f"{number(low, digits)} to {number(high, digits)}"


def _loss_line(fit: Fit) -> str:
    name = "Sum of squares" if fit.method == "least-squares" else "Minus the log-likelihood"
    k = "" if fit.dispersion is None else f" Dispersion k: {number(fit.dispersion, 4)}."
    return f"{name}: {number(fit.loss)}.{k}"


def _reading_lines(reading: TableInterpretation) -> list[str]:
    """A title, and then a sentence for each thing that was decided about the table."""
    names = listed([quoted(name) for name in reading.time_columns])
    lines = [
        f"How {'the table' if reading.source == 'data' else reading.source} was read:",
        f"The times are in {names or 'the header'}, read as {reading.calendar}.",
        f"There are {reading.rows:,} rows, from {reading.first} to {reading.last}.",
        *reading.remarks,
        *(f"Each count in {quoted(name)} {text}." for name, text in reading.covers.items()),
    ]
    return lines + [f"Left out: {_runs(x)} ({why})." for why, x in reading.left_out.items()]


_MOST_RUNS = 40


def _runs(places: Sequence[str]) -> str:
    """Places such as "line 4", with those that follow one another put together."""
    runs: list[list[Any]] = []
    for kind, position in sorted((x.split()[0], int(x.split()[1])) for x in places):
        if runs and runs[-1][0] == kind and runs[-1][2] == position - 1:
            runs[-1][2] = position
        else:
            runs.append([kind, position, position])
    words = []
    for kind, group in itertools.groupby(runs[:_MOST_RUNS], lambda run: run[0]):
        spans = [f"{a}" if a == b else f"{a} to {b}" for _, a, b in group]
        is_one = len(spans) == 1 and spans[0].isdigit()
        words += [f"{kind}{'' if is_one else 's'} {spans[0]}", *spans[1:]]
    more = sum(b - a + 1 for _, a, b in runs[_MOST_RUNS:])
    return listed(words + [f"{more:,} more, which --json lists"] * bool(more))


def fit_text(fit: Fit, warnings: bool = True) -> str:
    rows = _fit_rows(fit)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    notes = [f"warning: {one_line(notice.message)}" for notice in fit.warnings if warnings]
    read = _reading_lines(fit.reading) if fit.reading else []
    read = ["", *map(one_line, read[:1]), *(f"  {one_line(x)}" for x in read[1:])] if read else []
    return "\n".join([_fit_heading(fit), "", *lines, "", _loss_line(fit), *read, *notes])


def fit_markdown(fit: Fit) -> str:
    header, *rows = ([escape(cell) for cell in row] for row in _fit_rows(fit))
    notes = [f"**Warning:** {escape(notice.message)}" for notice in fit.warnings]
    blocks = [_fit_heading(fit), table(header, rows), _loss_line(fit)]
    if fit.reading:
        title, *items = map(escape, _reading_lines(fit.reading))
        blocks += [title, "\n".join(f"- {item}" for item in items)]
    return "\n\n".join([*blocks, *notes])


_MOST_COLUMNS = 5


def branches_markdown(found: Branches) -> str:
    """A table of the bifurcations, and how the branches were checked."""
    if not found.points:
        return f"No bifurcation from {number(found.low)} to {number(found.high)}. " + escape(
            found.note
        )
    names = list(found.points[0].state)
    if len(names) > _MOST_COLUMNS:
        names = list(found.model.infected or names)[:_MOST_COLUMNS]
    header = ["Bifurcation", *(f"${name_latex(x)}$" for x in (found.parameter, *names))]
    rows = (
        [
            _bifurcation_words(point),
            number(point.value),
            *(number(point.state[x], 4) for x in names),
        ]
        for point in found.points
    )
    return f"{table(header, rows)}\n\n{escape(found.note)}"


def _bifurcation_words(point: Bifurcation) -> str:
    if point.period is not None:
        return f"{point.kind}, period {number(point.period, 3)}"
    return f"{point.kind}, {point.direction}" if point.direction else point.kind


Intervals = Mapping[str, tuple[float, float]]

_LONGEST_ELASTICITY = 90  # characters; a longer one does not fit in a table


def sensitivity_markdown(result: Sensitivity) -> str:
    """A table with a row for each parameter, the most influential first."""
    quantity = "$R_0$" if result.quantity == "R0" else escape(result.quantity)
    if isinstance(result, Elasticities):
        return _elasticities(result, quantity)
    assert isinstance(result, Sampled)
    columns = sensitivity_series(result)
    rows = (
        [
            _symbol(x),
            *(
                f"{_fixed(values[x])} ({_fixed(ends[x][0])} to {_fixed(ends[x][1])})"
                for values, ends in columns.values()
            ),
        ]
        for x in result
    )
    scale = f", on a logarithmic scale for {', '.join(map(_symbol, result.log))}" * bool(result.log)
    return (
        f"{table(['Parameter', *columns], rows)}\n\nFor {quantity}, with 95 % intervals, from "
        f"{len(result.outputs)} samples spread evenly over the ranges{scale}."
    )


def sensitivity_series(result: Sensitivity) -> dict[str, tuple[Mapping[str, float], Intervals]]:
    """The kinds of index that a result holds, each with its values and intervals."""
    if isinstance(result, Sobol):
        return {
            "Total index": (result, result.intervals),
            "First-order index": (result.first, result.first_intervals),
        }
    if isinstance(result, Sampled):
        return {"PRCC": (result, result.intervals)}
    return {"Elasticity": (result, {})}


def _elasticities(result: Elasticities, quantity: str) -> str:
    shown = [name for name, value in result.items() if value]
    formulas = {name: _elasticity_formula(result, name) for name in shown}
    header = ["Parameter", f"Elasticity of {quantity}", *["Formula"] * any(formulas.values())]
    rows = ([_symbol(x), _fixed(result[x], 3), formulas[x]][: len(header)] for x in shown)
    rest = ", ".join(_symbol(name) for name in result if name not in shown)
    return table(header, rows) + f"\n\nIt is 0 for {rest}." * bool(rest)


def _elasticity_formula(result: Elasticities, name: str) -> str:
    try:
        node = from_sympy(result.formulas[name])
    except (KeyError, SolverError):
        return ""
    return f"${to_latex(node)}$" if len(to_text(node)) <= _LONGEST_ELASTICITY else ""


def _symbol(name: str) -> str:
    return f"${name_latex(name)}$"


def _fixed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}".replace("-", "−")
