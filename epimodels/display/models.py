"""A model on a page: its diagram, its equations, and tables of its compartments and parameters."""

from collections.abc import Collection, Mapping

from ..core.errors import SolverError
from ..core.expressions.tree import Name, Node, Number, Sum
from ..core.model import Model, spec_of
from ..core.model.spec import Entry
from .diagram.drawing import diagram
from .markup import escape, number, paragraphs, table
from .prose import Prose
from .typeset import aligned, lookalikes, name_markdown, number_latex, to_latex, unit_text

_MOST_DRAWN = 150  # compartments
_EQUAL = 1e-12  # A value that is this close to its four digits differs from them only by rounding.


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
        again = "" if event.every is None else f" and then at intervals of ${latex(event.every)}$"
        parts.append(f"At time ${latex(event.time)}${again}, {' and '.join(jumps)}.")
    facts = [f"The unit of time is the {escape(spec.time_unit)}."] if spec.time_unit else []
    if spec.period is not None:
        facts.append(f"The period is ${latex(spec.period)}$.")
    parts.append(" ".join(facts))
    heads = ("Compartment", "Initial value")
    parts.append(_entries(model, heads, spec.compartments, model.compartments, spec.infected))
    if spec.parameters:
        parts.append(_entries(model, ("Parameter", "Value"), spec.parameters, model.parameters))
    return paragraphs(*parts)


def _picture(model: Model) -> str:
    if len(model.compartments) > _MOST_DRAWN:
        return "The model is large, so its diagram is left out here: `em.diagram(model)` draws it."
    try:
        return diagram(model)._repr_markdown_()
    except SolverError as error:
        return f"There is no diagram: {escape(error)}"


def _entries(
    model: Model,
    heads: tuple[str, str],
    entries: Mapping[str, Entry],
    values: Mapping[str, float],
    infected: Collection[str] = (),
) -> str:
    """A table of the columns that have something in them."""
    spelt, prose = lookalikes(spec_of(model).declared), Prose(model)
    rows = [
        {
            heads[0]: name_markdown(name, spelt),
            "Meaning": prose(entry.meaning or ""),
            heads[1]: _entry_value(entry.value, values[name], spelt),
            "Range": " to ".join(f"${number_latex(number(x))}$" for x in entry.range or ()),
            "Unit": "–" if entry.unit == "1" else escape(unit_text(entry.unit or "")),
            "Infected": "yes" if name in infected else "",
            "Origin": prose(entry.origin or ""),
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
    sign = "=" if abs(float(rounded) - value) <= _EQUAL * abs(value) else r"\approx"
    return f"${to_latex(node, spelt)} {sign} {number_latex(rounded)}$"
