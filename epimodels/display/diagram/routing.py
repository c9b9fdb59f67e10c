"""Where every box, arrow and label of a diagram goes.

`layout` gives each compartment a cell of a grid, so that the course of infection reads from left to
right. A `Plan` then puts the boxes on a `Board`, a lattice of `UNIT` pixels, and finds a free way
for each arrow by A* search. Boxes and labels own their points, so no line runs through one and no
two overlap. The broken lines, for who infects whom and what is counted, go in last.

Only whole numbers are used, and every tie goes to the first candidate, so the result is the same
everywhere.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from ...core.model.spec import Flow, Spec
from ..svg import Line, Piece, formula_line, name_line, width, wrapped
from ..typeset import lookalikes

Cell = tuple[int, int]
"""Column and row."""
Places = dict[str, Cell]
Edge = tuple[str, str]

_COLUMNS = 5
_SEARCHED = 30  # compartments in a population up to which other arrangements are tried


def layout(names: Sequence[str], edges: Sequence[Edge], infected: Collection[str]) -> Places:
    """Populations that exchange nobody go one below another; lone compartments share rows."""
    places: Places = {}
    groups = _populations(names, edges)
    lone = [group[0] for group in groups if len(group) == 1]
    top = 0
    for group in groups:
        if len(group) > 1:
            own = [edge for edge in dict.fromkeys(edges) if edge[0] in group]
            for name, (column, row) in _Population(group, own, infected).arranged().items():
                places[name] = (column, top + row)
            top = 1 + max(row for _, row in places.values())
    across = max([3, *(column + 1 for column, _ in places.values())])
    return places | {name: (i % across, top + i // across) for i, name in enumerate(lone)}


def _populations(names: Sequence[str], edges: Sequence[Edge]) -> list[list[str]]:
    """The groups of compartments that edges join, in the order in which they are declared."""
    group = {name: [name] for name in names}
    for source, target in edges:
        if group[source] is not group[target]:
            merged = group[source] + group[target]
            group |= dict.fromkeys(merged, merged)
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(group[name][0], []).append(name)
    return list(found.values())


class _Population:
    """Arranges the compartments of one population, first in lanes and then by local search."""

    def __init__(self, names: list[str], edges: list[Edge], infected: Collection[str]) -> None:
        self.names, self.edges, self.infected = names, edges, infected
        self.lanes = list(self._lanes())
        self.along = {pair for lane in self.lanes for pair in itertools.pairwise(lane)}

    def _lanes(self) -> Iterator[list[str]]:
        """Paths that go into infection where they can, and else to the next one declared."""
        left = list(self.names)
        edges = set(self.edges)
        # A stage stays with the infected stage that is declared just before it and leads to it.
        follows = {
            name: before
            for before, name in itertools.pairwise(self.names)
            if (before, name) in edges and {before, name} <= set(self.infected)
        }
        while left:
            lane = [left.pop(0)]
            while len(lane) < _COLUMNS:
                onward = [name for name in left if (lane[-1], name) in edges]
                onward = [name for name in onward if follows.get(name) not in left]
                sick = [name for name in onward if name in self.infected]
                # From the end of one course of infection, do not start on another.
                if not onward or (not sick and len(lane) > 2 and lane[-1] not in self.infected):
                    break
                lane.append((sick or onward)[0])
                left.remove(lane[-1])
            yield lane

    def arranged(self) -> Places:
        places: Places = {}
        small = len(self.names) <= _SEARCHED
        for lane in self.lanes:
            places = _tidied(min(self._with_lane(places, lane, small), key=self._cost))
        return self._improved(places) if small else places

    def _with_lane(self, places: Places, lane: list[str], anywhere: bool) -> Iterator[Places]:
        rows = 1 + max((row for _, row in places.values()), default=-1)
        for row in range(rows, -1 if anywhere else rows - 1, -1):
            parted = {name: (c, r + (r >= row)) for name, (c, r) in places.items()}
            for start, way in itertools.product(range(_COLUMNS), (1, -1)):
                cells = [(start + way * i, row) for i in range(len(lane))]
                if 0 <= cells[-1][0] < _COLUMNS:
                    yield parted | dict(zip(lane, cells, strict=True))

    def _improved(self, places: Places) -> Places:
        """Move or swap one compartment at a time, for as long as that helps."""
        for _ in range(3):
            before = places
            for name in self.names:
                places = _tidied(min(self._moves(places, name), key=self._cost))
            if places == before:
                break
        return places

    def _moves(self, places: Places, name: str) -> Iterator[Places]:
        yield places
        owners = {cell: other for other, cell in places.items()}
        column, row = places[name]
        for cell in itertools.product(range(_COLUMNS), range(row - 2, row + 3)):
            yield places | {name: cell} | ({owners[cell]: (column, row)} if cell in owners else {})

    def _cost(self, places: Places) -> int:
        """How untidy an arrangement is: its size, and its long or backward arrows."""
        taken = set(places.values())
        cost = 3 * len({c for c, _ in taken}) + 3 * len({r for _, r in taken})
        for edge in self.edges:
            if edge[0] in places and edge[1] in places:
                (c, r), (d, s) = places[edge[0]], places[edge[1]]
                length = abs(c - d) + abs(r - s)
                cost += 3 * length + 4 * (length > 1) + (d < c)
                if edge in self.along:
                    cost += (8 if edge[1] in self.infected else 2) * ((d - c, s - r) != (1, 0))
        return cost


def _tidied(places: Places) -> Places:
    """Without empty rows and columns."""
    columns, rows = (sorted({cell[axis] for cell in places.values()}) for axis in (0, 1))
    return {name: (columns.index(c), rows.index(r)) for name, (c, r) in places.items()}


UNIT = 10
"""Pixels from one point to the next."""
Point = tuple[int, int]
RIGHT, DOWN, LEFT, UP = WAYS = ((1, 0), (0, 1), (-1, 0), (0, -1))

_Trail = tuple[Point, "_Trail"] | tuple[()]  # a point and the trail before it, or nothing

_STEP, _CROWDED, _BEND, _CROSSING = 2, 3, 12, 16
_EFFORT = 60_000  # points tried for a whole diagram; past that, flows are listed instead
_MARGIN = 5


class Rect(NamedTuple):
    """With its edges."""

    left: int
    top: int
    right: int
    bottom: int

    def points(self, margin: int = 0) -> Iterator[Point]:
        across = range(self.left - margin, self.right + margin + 1)
        return itertools.product(across, range(self.top - margin, self.bottom + margin + 1))


class Port(NamedTuple):
    """Where a line may end, the way out from there, and how unwelcome it is."""

    point: Point
    way: Point
    cost: int = 0


def moved(point: Point, way: Point, steps: int = 1) -> Point:
    return point[0] + steps * way[0], point[1] + steps * way[1]


def heading(start: Point, end: Point) -> Point:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def around(points: Iterable[Point]) -> Rect:
    xs, ys = zip(*points, strict=True)
    return Rect(min(xs), min(ys), max(xs), max(ys))


class Board:
    """A lattice that knows which points are taken, and finds routes between the free ones."""

    def __init__(self) -> None:
        self.solid: set[Point] = set()
        self.lines: dict[Point, bool] = {}
        """Points at which a line may be crossed: true where it is level."""
        self.crowded: set[Point] = set()
        self.effort = _EFFORT
        self.field = Rect(0, 0, 0, 0)
        """Around all that is on the board."""
        self.cost = 0
        """Of all the routes found: the less, the tidier."""

    def is_free(self, points: Iterable[Point]) -> bool:
        return not any(point in self.solid or point in self.lines for point in points)

    def fill(self, rect: Rect) -> None:
        self.solid.update(rect.points())
        self.crowded.update(rect.points(1))
        self.field = around([self.field[:2], self.field[2:], rect[:2], rect[2:]])

    def lay(self, path: Sequence[Point]) -> None:
        """Take the points of a line. Its ends, its bends and its crossings cannot be crossed."""
        self.solid.update([*path[:2], *path[-2:]])
        self.field = around([self.field[:2], self.field[2:], *path])
        for before, point, after in zip(path, path[1:], path[2:], strict=False):
            if point in self.lines or heading(before, point) != heading(point, after):
                self.solid.add(point)
            self.lines[point] = before[1] == point[1]
            self.crowded.update(moved(point, way) for way in WAYS)

    def route(self, starts: Iterable[Port], ends: Iterable[Port]) -> list[Point] | None:
        """The cheapest line between two ports, point by point, if there is one."""
        if self.effort <= 0:
            return None
        goals: dict[Point, list[Port]] = {}
        for port in self._open(ends):
            goals.setdefault(moved(port.point, port.way, 2), []).append(port)
        if not goals:
            return None
        goal, field = around(goals), self.field
        order = itertools.count()
        queue: list[tuple[int, int, int, Point, Point | None, _Trail]] = []

        def push(cost: int, point: Point, way: Point | None, trail: _Trail) -> None:
            x, y = point
            left = max(goal.left - x, x - goal.right, 0) + max(goal.top - y, y - goal.bottom, 0)
            guess = cost + _STEP * left * (way is not None)
            heapq.heappush(queue, (guess, -next(order), cost, point, way, (point, trail)))

        for point, way, cost in self._open(starts):
            push(cost, moved(point, way, 2), way, (moved(point, way), (point, ())))
        seen = set()
        while queue and self.effort > 0:
            _, _, cost, point, came, trail = heapq.heappop(queue)
            if came is None:
                self.cost += cost
                return _unwound(trail)
            if (point, came) in seen:
                continue
            seen.add((point, came))
            self.effort -= 1
            for end, out, extra in goals.get(point, ()):
                if out != came:
                    bend = _BEND * (moved(out, came) != (0, 0))
                    push(cost + extra + bend, end, None, (moved(end, out), trail))
            for way in (came,) if point in self.lines else WAYS:
                x, y = ahead = moved(point, way)
                if (
                    ahead not in self.solid
                    and moved(way, came) != (0, 0)
                    and self.lines.get(ahead) != (way[1] == 0)
                    and field.left - _MARGIN < x < field.right + _MARGIN
                    and field.top - _MARGIN < y < field.bottom + _MARGIN
                ):
                    toll = _CROSSING * (ahead in self.lines) + _CROWDED * (ahead in self.crowded)
                    push(cost + _STEP + toll + _BEND * (way != came), ahead, way, trail)
        return None

    def _open(self, ports: Iterable[Port]) -> Iterator[Port]:
        """The ports with room in front, at a higher cost where another line runs alongside."""
        for point, way, cost in ports:
            ahead = [moved(point, way, steps) for steps in (1, 2)]
            if self.is_free(ahead):
                flanks = [moved(x, (way[1], way[0]), side) for x in ahead for side in (1, -1)]
                yield Port(point, way, cost + _BEND * any(x in self.lines for x in flanks))


def _unwound(trail: _Trail) -> list[Point]:
    path: list[Point] = []
    while trail:
        point, trail = trail
        path.append(point)
    return path[::-1]


def span(lines: list[Line]) -> int:
    """How many points of the lattice a label covers, from left to right."""
    return max(map(width, lines)) // UNIT + 1


def _spot(point: Point, side: Point, lines: list[Line]) -> tuple[Rect, Point]:
    (x, y), across, down = point, span(lines), 2 * len(lines)
    left = {RIGHT: x + 1, LEFT: x - across}.get(side, x - across // 2)
    top = {DOWN: y + 1, UP: y - down}.get(side, y - down // 2 + 1)
    return Rect(left, top, left + across - 1, top + down - 1), side


def beside(path: list[Point], lines: list[Line]) -> list[tuple[Rect, Point]]:
    """Spots along an arrow, the middle first, that keep clear of its bends."""
    spots = []
    for i in sorted(range(1, len(path) - 1), key=lambda i: abs(2 * i + 1 - len(path))):
        level = path[i - 1][1] == path[i + 1][1]
        reach = path[max(0, i - 2) : i + 3]
        if len({point[level] for point in reach}) == 1:
            sides = (UP, DOWN) if level else (LEFT, RIGHT)
            spots += [_spot(path[i], side, lines) for side in sides]
    return spots


def beside_stub(path: list[Point], lines: list[Line]) -> list[tuple[Rect, Point]]:
    """`path` leads away from its box."""
    way, across = heading(path[0], path[1]), span(lines)
    if way[0]:
        middle = moved(path[0], way, max(len(path) // 2, across // 2 + 1))
        return [_spot(middle, UP, lines), _spot(middle, DOWN, lines)]
    middle = moved(path[0], way, len(lines) + len(path) - 3 + (way == UP))
    return [_spot(middle, RIGHT, lines), _spot(middle, LEFT, lines)]


NAME_SIZE = 20
_WIDEST_LABEL = 185


class Label(NamedTuple):
    lines: list[Line]
    rect: Rect
    side: Point
    """The way from its arrow to it."""


class Link(NamedTuple):
    path: list[Point]
    bundle: int | None
    """None for the line to a counter."""
    head: bool


class Plan:
    """The boxes, arrows and labels of one diagram, placed on a board."""

    def __init__(self, spec: Spec, flows: Sequence[Flow], places: Places, room: int) -> None:
        """`room` widens the gaps between the boxes."""
        self.board, self.places, self.spelt = Board(), places, lookalikes(spec.declared)
        self.texts = {flow: self._text(flow) for flow in flows}
        self.boxes = self._boxes(room)
        self.lettered: set[Point] = set()
        self.arrows: dict[Flow, list[Point]] = {}
        self.labels: list[Label] = []
        self.links: list[Link] = []
        self.numbered: list[Flow] = []
        """Flows whose arrow bears a number, because the rate has no room."""
        self.listed: list[Flow] = []
        """Flows without an arrow, or without a label on it."""
        for box in self.boxes.values():
            self.board.fill(box)
        between = [flow for flow in flows if flow.source and flow.target]
        for flow in between:
            self._straight(flow)
        upright = [flow for flow, path in self.arrows.items() if path[0][0] == path[1][0]]
        for flow in list(self.arrows):
            if flow not in upright:
                self._label(flow)
        for flow in sorted(flows, key=lambda flow: flow.source is None):
            if not (flow.source and flow.target):
                self._stub(flow)
        for flow in upright:
            self._label(flow)
        for flow in sorted(between, key=lambda flow: sum(map(abs, self._offset(flow)))):
            if flow not in self.arrows:
                self._winding(flow)

    def _text(self, flow: Flow) -> list[Line] | None:
        lines = wrapped(formula_line(flow.rate, self.spelt)[:200], _WIDEST_LABEL)
        return lines if len(lines) <= 2 and max(map(width, lines)) <= _WIDEST_LABEL else None

    def _offset(self, flow: Flow) -> Point:
        return moved(self.places[str(flow.target)], self.places[str(flow.source)], -1)

    def _boxes(self, room: int) -> dict[str, Rect]:
        """A box for each compartment, with gaps wide enough for the labels between them."""
        columns = range(1 + max(column for column, _ in self.places.values()))
        halves, gaps = [3 for _ in columns], [7 for _ in columns]
        for name, (column, _) in self.places.items():
            needed = width(name_line(name, self.spelt), NAME_SIZE) // (2 * UNIT) + 2
            halves[column] = max(halves[column], needed)
        for flow, lines in self.texts.items():
            cells = [self.places[end] for end in (flow.source, flow.target) if end]
            level = len(cells) == 2 and self._offset(flow) in (LEFT, RIGHT)
            if lines and (flow.source or level):
                column = min(cells)[0]
                gaps[column] = max(gaps[column], span(lines) + (2 if level else -1))
        lefts = [0, *itertools.accumulate(2 * halves[c] + gaps[c] + room // 2 for c in columns)]
        pitch = 12 + room
        return {
            name: Rect(lefts[c], r * pitch, lefts[c] + 2 * halves[c], r * pitch + 4)
            for name, (c, r) in self.places.items()
        }

    def _port(self, name: str, way: Point, shift: int = 0) -> Port:
        left, top, right, bottom = self.boxes[name]
        x, y = (left + right) // 2 + shift, top + 2 + shift
        point = {RIGHT: (right, y), LEFT: (left, y), DOWN: (x, bottom), UP: (x, top)}[way]
        return Port(point, way, 2 * abs(shift))

    def ports(self, name: str) -> list[Port]:
        shifts = {way: (0, -1, 1) if way[0] else (0, -1, 1, -2, 2) for way in WAYS}
        return [self._port(name, way, shift) for way in WAYS for shift in shifts[way]]

    def _draw(self, flow: Flow, path: list[Point]) -> None:
        self.arrows[flow] = path
        self.board.lay(path)

    def _straight(self, flow: Flow) -> None:
        """An arrow between neighbours, beside its opposite if it has one."""
        way = self._offset(flow)
        if way in WAYS:
            opposed = any((x.target, x.source) == (flow.source, flow.target) for x in self.texts)
            start = self._port(str(flow.source), way, -sum(way) * opposed).point
            end = self._port(str(flow.target), (-way[0], -way[1]), -sum(way) * opposed).point
            path = list(around([start, end]).points())[:: sum(way)]
            if self.board.is_free(path[1:-1]):
                self._draw(flow, path)

    def _winding(self, flow: Flow) -> None:
        path = self.board.route(self.ports(str(flow.source)), self.ports(str(flow.target)))
        if path:
            self._draw(flow, path)
            self._label(flow)
        else:
            self.listed.append(flow)

    def _stub(self, flow: Flow) -> None:
        """A birth comes from the left or from above, and a death goes down, where they can."""
        name = str(flow.source or flow.target)
        ways = (DOWN, UP, RIGHT, LEFT) if flow.source else (LEFT, UP, DOWN, RIGHT)
        for lines, way in itertools.product(self._wordings(flow), ways):
            level = [(shift, max(4, min(6, span(lines) + 1))) for shift in (0, 1, -1)]
            upright = [(shift, length) for length in (3, 4, 5) for shift in (0, 2, -2)]
            for shift, length in level if way[0] else upright:
                start = self._port(name, way, shift).point
                path = [moved(start, way, steps) for steps in range(length + 1)]
                flanks = [moved(path[2], (way[1], way[0]), side) for side in (1, -1)]
                clear = self.board.is_free([*path[1:], moved(path[-1], way), *flanks])
                if clear and self._write(flow, lines, beside_stub(path, lines)):
                    self._draw(flow, path if flow.source else path[::-1])
                    self.board.solid.add(moved(path[-1], way))
                    return
        self.listed.append(flow)

    def _wordings(self, flow: Flow) -> Iterator[list[Line]]:
        if lines := self.texts[flow]:
            yield lines
        yield [[Piece(f"[{len(self.numbered) + 1}]")]]

    def _label(self, flow: Flow) -> None:
        path = self.arrows[flow]
        if not any(self._write(flow, x, beside(path, x)) for x in self._wordings(flow)):
            self.listed.append(flow)

    def _write(self, flow: Flow, lines: list[Line], spots: list[tuple[Rect, Point]]) -> bool:
        """Take the first free spot, but rather one that is not next to another line."""
        free = [spot for spot in spots if self.board.is_free(spot[0].points())]
        free = [spot for spot in free if self.lettered.isdisjoint(spot[0].points(1))]
        if not free:
            return False

        def is_ambiguous(spot: tuple[Rect, Point]) -> bool:
            return not self.board.is_free(moved(point, spot[1]) for point in spot[0].points())

        rect, side = min(free, key=is_ambiguous)
        self.board.fill(rect)
        self.lettered.update(rect.points())
        self.labels.append(Label(lines, rect, side))
        if lines is not self.texts[flow]:
            self.numbered.append(flow)
        return True


Star = tuple[list[str], list[Flow]]
"""One compartment that drives several flows, or several that drive one."""


def _taps(plan: Plan, flow: Flow) -> list[Port]:
    """Where a link may meet the arrow of `flow`."""
    path = plan.arrows.get(flow, [])
    inner = range(1, max(2, len(path) - 2)) if path else ()
    return [port._replace(cost=abs(2 * i - len(path))) for i in inner for port in _sides(path, i)]


def add_counter(plan: Plan, flow: Flow, name: str) -> bool:
    path = plan.board.route(_taps(plan, flow), plan.ports(name))
    if path:
        plan.board.lay(path)
        plan.links.append(Link(path, None, True))
    return bool(path)


def add_star(plan: Plan, star: Star, bundle: int) -> bool:
    """Lines from the compartments to the flows, which share a trunk. False if one fails."""
    sources, taps = [plan.ports(x) for x in star[0]], [_taps(plan, x) for x in star[1]]
    merging = len(taps) == 1
    hub, spokes = (taps[0], sources) if merging else (sources[0], taps)
    if not all([hub, *spokes]):
        return False
    x, y = hub[0].point
    spokes.sort(key=lambda ports: -abs(ports[0].point[0] - x) - abs(ports[0].point[1] - y))
    onward: dict[Point, Point] = {}
    for ports in spokes:
        path = plan.board.route(ports, hub)
        if not path:
            return False
        plan.board.lay(path)
        first = not onward
        hub = [] if first else hub
        hub += [port for i in range(2, len(path) - 3) for port in _sides(path, i)]
        # A branch turns into the trunk, which tells a junction from a crossing.
        drawn = path if first else [*path, onward[path[-1]]]
        onward |= dict(itertools.pairwise(path))
        plan.links.append(Link(drawn if merging else drawn[::-1], bundle, first or not merging))
    return True


def _sides(path: list[Point], index: int) -> list[Port]:
    dx, dy = way = heading(path[index - 1], path[index])
    straight = way == heading(path[index], path[index + 1])
    return [Port(path[index], side) for side in ((dy, dx), (-dy, -dx)) if straight]
