"""The flow diagram of a model: what it shows, and its drawing as SVG. `routing` places it."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import ModelError
from ...core.expressions.tree import ONE, Call, Name, Node, Number, Power, Product, Sum
from ...core.model import Model, spec_of
from ...core.model.spec import Flow, Spec
from ...core.structure.structure import structure_of
from ...formats.text import write_picture
from .. import svg
from ..markup import plural
from ..svg import COLOURS, FAINT, FONT, INK, Line, Piece, name_line, text_element, width
from . import routing
from .routing import LEFT, NAME_SIZE, RIGHT, UNIT, Label, Plan, Point, Rect, Star, heading, moved

_ROOMS = (0, 2, 4)
_RETRIED = 60  # flows up to which a crowded diagram is planned again with more room
_MOST_DESCRIBED = 30


@dataclass(frozen=True, repr=False)
class Diagram:
    """A flow diagram, which shows itself in a notebook.

    `svg` is the picture, and `description` says it in words.
    """

    svg: str
    description: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .svg file."""
        if Path(path).suffix.lower() != ".svg":
            raise ModelError(f"{path}: a diagram is saved as SVG. End the name in .svg.")
        write_picture(Path(path), self.svg.encode())

    def __repr__(self) -> str:
        return f"<{self.description.partition('. ')[0]}>"

    def _repr_markdown_(self) -> str:
        # It shrinks to fit. A large model adds rows and not columns, so it shrinks no further.
        picture = svg.image(self.svg, self.description)
        return f'<div class="epimodels-diagram" style="text-align:center">{picture}</div>'


def diagram(model: Model) -> Diagram:
    """Draw a box for each compartment and an arrow for each flow, labelled with its whole rate.

    Broken lines show who infects whom, and what a counter counts.

    Args:
        model: The model.

    >>> si = Model({"S": 9, "I": 1}, equations={"S": "-S*I", "I": "S*I - I"}, infected=["I"])
    >>> diagram(si).description
    'Flow diagram of 2 compartments. Infected: I. Flows: S to I. Outflow from I.'
    """
    if not isinstance(model, Model):
        raise ModelError('diagram() takes a Model, as in diagram(load("zika")).')
    spec, flows = spec_of(model), structure_of(model).flows
    edges = [(x.source, x.target) for x in flows if x.source and x.target]
    edges += [(str(x.target or x.source), name) for x in flows for name in x.counters]
    places = routing.layout(list(spec.compartments), edges, spec.infected)
    bundles = stars(spec, flows)

    def planned(room: int, bundles: list[Star]) -> tuple[int, Plan]:
        """A plan, and how much it fails to show. Infection is drawn in full or not at all."""
        plan = Plan(spec, flows, places, room)
        faults = sum(plan.texts[flow] is not None for flow in plan.numbered) + 3 * len(plan.listed)
        faults += sum(not routing.add_counter(plan, x, y) for x in flows for y in x.counters)
        if not all(routing.add_star(plan, star, index) for index, star in enumerate(bundles)):
            faults, plan = planned(room, [])
            faults += 1
        return faults, plan

    orders = [bundles, bundles[::-1]] if len(bundles) > 1 else [bundles]
    tried: list[tuple[int, int, Plan]] = []
    for room in _ROOMS if len(flows) <= _RETRIED else _ROOMS[1:2]:
        if room < _ROOMS[-1] or min(faults for faults, _, _ in tried):
            for faults, plan in (planned(room, order) for order in orders):
                tried.append((faults, plan.board.cost + 10 * room, plan))
    description = _description(spec, flows, bundles)
    picture = draw(min(tried, key=lambda x: x[:2])[2], spec.infected, description)
    return Diagram(picture, description)


def _description(spec: Spec, flows: Sequence[Flow], bundles: list[Star]) -> str:
    """The diagram in words, for a reader who cannot see it."""

    def sentence(start: str, items: Sequence[str | None]) -> list[str]:
        kept = [item for item in dict.fromkeys(items) if item]
        more = f" and {len(kept) - _MOST_DESCRIBED} more" if len(kept) > _MOST_DESCRIBED else ""
        return [f"{start} {', '.join(kept[:_MOST_DESCRIBED])}{more}."] if kept else []

    count = len(spec.compartments)
    sentences = [
        f"Flow diagram of {count} {plural('compartment', count)}.",
        *sentence("Infected:", spec.infected),
        *sentence("Flows:", [f"{x.source} to {x.target}" for x in flows if x.source and x.target]),
        *sentence("Inflow to", [x.target for x in flows if not x.source]),
        *sentence("Outflow from", [x.source for x in flows if not x.target]),
        *sentence("Counters:", [name for x in flows for name in x.counters]),
    ]
    for names, driven in bundles:
        start = f"Infection by {', '.join(names)} leads to"
        sentences += sentence(start, [flow.target for flow in driven])
    return " ".join(sentences)


_MOST_LINKS = 16


def infectors(spec: Spec, flow: Flow) -> list[str]:
    """Each infected compartment that is enough to keep `flow` going, if it needs one at all.

    So one that only adds to a total N in a denominator is not among them.
    """
    infected = set(spec.infected)
    if flow.target not in infected or flow.source in infected:
        return []
    if not _vanishes(spec, flow.rate, infected):
        return []
    present = spec.system.states_in(flow.rate) & infected
    ordered = [name for name in spec.compartments if name in present]
    return [name for name in ordered if not _vanishes(spec, flow.rate, infected - {name})]


def stars(spec: Spec, flows: Sequence[Flow]) -> list[Star]:
    """The links in bundles, or none where they would be obvious or too many to follow."""
    links: list[tuple[str, Flow]] = []
    for flow in flows:
        # That infected mothers bear infected young needs no line.
        links += [(x, flow) for x in infectors(spec, flow) if flow.source or x != flow.target]
        if len(links) > _MOST_LINKS:
            return []
    if all(name == flow.target for name, flow in links):
        return []
    found: list[Star] = []
    while links:
        bundles = [[x for x in links if x[end] == link[end]] for end in (0, 1) for link in links]
        bundle = max(bundles, key=len)
        names, driven = zip(*bundle, strict=True)
        found.append((list(dict.fromkeys(names)), list(dict.fromkeys(driven))))
        links = [link for link in links if link not in bundle]
    return found


def _vanishes(spec: Spec, rate: Node, empty: Collection[str]) -> bool:
    """Whether the form of `rate` makes it 0 when the compartments in `empty` are."""
    known: dict[str, bool] = {}

    def zero(node: Node) -> bool:
        match node:
            case Number(value):
                return value == 0
            case Name(name) if name in spec.system.definitions:
                if name not in known:
                    known[name] = zero(spec.system.definitions[name])
                return known[name]
            case Name(name):
                return name in empty
            case Sum(((1, one), (-1, Call("exp", (power,)) | Power(_, power)))) if one == ONE:
                return zero(power)
            case Sum(terms):
                return all(zero(term) for _, term in terms)
            case Product(factors):
                return any(zero(factor) for power, factor in factors if power > 0)
            case Power(inner, _) | Call("sqrt" | "abs" | "tanh" | "sin" | "atan", (inner,)):
                return zero(inner)
            case Call("min", parts):
                return any(map(zero, parts))
            case Call("max", parts):
                return all(map(zero, parts))
            case Call("ifelse", (_, yes, no)):
                return zero(yes) and zero(no)
        return False

    return zero(rate)


_LINK_COLOURS = (COLOURS[1], COLOURS[0], COLOURS[2], "#a8508a")
_DASHED, _DOTTED = "5 3", "1.5 3"
_MOST_NOTES = 16
_NOTE_SIZE = 15


def draw(plan: Plan, infected: Collection[str], title: str) -> str:
    """The SVG file."""
    parts = []
    for path, bundle, head in plan.links:
        colour = FAINT if bundle is None else _LINK_COLOURS[bundle % len(_LINK_COLOURS)]
        parts.append(_line(_pixels(path), colour, _DOTTED if bundle is None else _DASHED, head))
    for flow, path in plan.arrows.items():
        parts.append(_line(_pixels(path), INK if flow.source and flow.target else FAINT))
    for name, box in plan.boxes.items():
        left, top, right, bottom = (UNIT * x for x in box)
        parts.append(_box(Rect(left, top, right, bottom), name in infected))
        line = name_line(name, plan.spelt)
        parts.append(text_element(line, (left + right) // 2, top + 26, "middle", NAME_SIZE))
    for label in plan.labels:
        parts += _label(label)
    field = plan.board.field
    left, top = UNIT * field.left - 16, UNIT * field.top - 16
    across, y = max(UNIT * field.right + 16 - left, 300), UNIT * field.bottom + 14
    for line in _notes(plan, across - 32):
        y += 22
        parts.append(text_element(line, left + 16, y))
        across = max(across, width(line) + 32)
    if key := _key(plan, bool(infected), left + 16, y + 24):
        parts += key
        y += 24
    return svg.document((left, top, across, y + 14 - top), title, FONT, parts)


def _pixels(path: Sequence[Point]) -> list[Point]:
    """The ends and the corners."""
    triples = zip(path, path[1:], path[2:], strict=False)
    corners = [b for a, b, c in triples if heading(a, b) != heading(b, c)]
    return [(UNIT * x, UNIT * y) for x, y in (path[0], *corners, path[-1])]


def _line(points: list[Point], colour: str, dashes: str = "", head: bool = True) -> str:
    """A path with rounded corners through `points`, with or without an arrowhead."""

    def at(point: Point, way: Point = (0, 0), steps: int = 0) -> str:
        return "{} {}".format(*moved(point, way, steps))

    steps = [f"M{at(points[0])}"]
    for before, corner, after in zip(points, points[1:], points[2:], strict=False):
        radius = min(8, *(sum(map(abs, moved(corner, x, -1))) * 3 // 5 for x in (before, after)))
        entry, out = (at(corner, heading(corner, x), radius) for x in (before, after))
        steps.append(f"L{entry}Q{at(corner)} {out}")
    tip, back = points[-1], heading(points[-1], points[-2])
    steps.append(f"L{at(tip, back, 8 if head else 4)}")
    dashed = f' stroke-dasharray="{dashes}"' if dashes else ""
    path = "".join(steps)
    line = f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"{dashed}/>'
    if head:
        wings = [at(moved(tip, back, 10), (back[1], back[0]), side) for side in (4, -4)]
        line += f'<path d="M{at(tip, back, 1)}L{wings[0]}L{wings[1]}Z" fill="{colour}"/>'
    return line


def _box(box: Rect, infected: bool) -> str:
    """An infected compartment has a double border as well as a colour."""

    def rect(inset: int, fill: str, stroke: str) -> str:
        left, top, right, bottom = box
        return (
            f'<rect x="{left + inset}" y="{top + inset}" width="{right - left - 2 * inset}" '
            f'height="{bottom - top - 2 * inset}" rx="{6 - inset}" fill="{fill}" '
            f'stroke="{stroke}" stroke-width="1.3"/>'
        )

    if infected:
        return rect(0, "#fff", "#a84300") + rect(3, "#fde7d6", "#a84300")
    return rect(0, "#e8f1f8", "#33566e")


def _label(label: Label) -> list[str]:
    left, top, right, _ = (UNIT * x for x in label.rect)
    sides = {RIGHT: (left - 3, "start"), LEFT: (right + 3, "end")}
    x, anchor = sides.get(label.side, ((left + right) // 2, "middle"))
    first = top + (6 if label.side[0] else 10)
    return [text_element(line, x, first + 20 * i, anchor) for i, line in enumerate(label.lines)]


def _notes(plan: Plan, across: int) -> list[Line]:
    """The rates that are not on their arrows."""

    def ends(flow: Flow) -> Line:
        source, target = (name_line(x, plan.spelt) if x else [] for x in (flow.source, flow.target))
        if source and target:
            return [*source, Piece(" → "), *target, Piece(": ")]
        return [Piece("Out of " if source else "Into "), *source, *target, Piece(": ")]

    notes = [([Piece(f"[{i}] ")], flow) for i, flow in enumerate(plan.numbered, 1)]
    for x in plan.listed:
        notes.append((ends(x) if x in plan.arrows else [Piece("Not drawn: "), *ends(x)], x))
    lines: list[Line] = []
    for start, flow in notes[:_MOST_NOTES]:
        whole = start + svg.formula_line(flow.rate, plan.spelt)
        broken = svg.wrapped(whole[:600], across)
        cut = len(broken) > 3 or len(whole) > 600
        lines += [*broken[:2], [Piece("… (the rest is in the equations)")]] if cut else broken
    if rest := notes[_MOST_NOTES:]:
        missing = sum(flow not in plan.arrows for _, flow in rest)
        undrawn = f", {missing} of them without an arrow" if missing else ""
        lines.append([Piece(f"The equations give {len(rest)} more rates{undrawn}.")])
    return lines


def _key(plan: Plan, infected: bool, x: int, y: int) -> list[str]:
    """The legend, with an entry for each kind of box and line that needs one."""
    bundles = {link.bundle for link in plan.links}
    parts = []
    for word, wanted, dashes in (
        ("infected", infected, ""),
        ("infects", bool(bundles - {None}), _DASHED),
        ("counted in", None in bundles, _DOTTED),
    ):
        if wanted:
            colour = _LINK_COLOURS[0] if dashes == _DASHED else FAINT
            sample = _line([(x, y - 5), (x + 26, y - 5)], colour, dashes)
            parts.append(sample if dashes else _box(Rect(x, y - 13, x + 26, y + 3), True))
            parts.append(text_element([Piece(word)], x + 31, y, size=_NOTE_SIZE))
            x += 42 + width([Piece(word)], _NOTE_SIZE)
    return parts
