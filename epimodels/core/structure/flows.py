"""A model's flows, which say who becomes whom, and its reactions, which say what one event is.

Both are as declared in a model that has ``[[flows]]``. In one given by equations, `pairing` finds
them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from ..expressions.canonical import Polynomial, contains, plus, same, scaled
from ..expressions.tree import Node, number, total
from ..expressions.tree import product as product_of
from ..model.spec import Flow, Reaction, Spec
from .pairing import Doubt, Ledger, Move, find_moves
from .terms import Questions, Terms

AS_DECLARED = Doubt("transfer", "")
"""That declared flows are separate, where their equations would make one flow of them."""


@dataclass(frozen=True)
class FlowDecomposition:
    """One way to read a model's dynamics."""

    flows: tuple[Flow, ...]
    """With parallel ones added up. One whose rate is negative runs backwards."""
    reactions: tuple[Reaction, ...]
    doubts: tuple[Doubt, ...]
    left_out: Mapping[str, Polynomial]
    """For each compartment whose susceptibles the model leaves out, the size of its population."""


def accumulators(terms: Terms) -> list[str]:
    """The compartments that no equation reads, but those of other accumulators."""
    atoms = terms.expander.atoms
    reads = {
        name: {x for atom in {i for term in a for i, _ in term} for x in atoms[atom].states}
        for name, a in terms.equations.items()
    }
    while not (read := set().union(*reads.values())) >= reads.keys():
        reads = {name: inputs for name, inputs in reads.items() if name in read}
    return [name for name in terms.equations if name not in reads]


def read_flows(
    spec: Spec,
    terms: Terms,
    values: Questions,
    passive: Collection[str],
    reversed_doubts: Collection[Doubt],
) -> FlowDecomposition:
    """The flows and reactions whose balance is exactly the model's equations."""
    if spec.system.flows is not None and AS_DECLARED not in reversed_doubts:
        return _declared(spec, terms, values, passive)
    ledger = find_moves(spec, terms, values, passive, reversed_doubts)
    place = {name: i for i, name in enumerate([*spec.compartments, None])}
    ledger.moves.sort(key=lambda x: (place[x.target], place[x.source]))
    moves = _merged(ledger.moves)
    flows = tuple(_flow(move, terms) for move in moves)
    reactions = [_reaction(flow, x.consumed) for flow, x in zip(flows, moves, strict=True)]
    drawn = [Move(name, None, move.rate) for move in moves for name in move.consumed]
    turnover = _as_births_and_deaths(ledger, spec)
    if drawn or turnover:
        flows = tuple(_flow(move, terms) for move in _merged(ledger.moves + drawn + turnover))
    replaced = _replacements(ledger.moves, terms)
    if replaced:
        moves = _merged(ledger.moves + replaced)
        reactions = [_reaction(_flow(move, terms), move.consumed) for move in moves]
    return FlowDecomposition(flows, tuple(reactions), tuple(ledger.doubts), ledger.left_out)


def _merged(moves: Iterable[Move]) -> list[Move]:
    """Parallel moves added up."""
    groups: dict[object, list[Move]] = {}
    for move in moves:
        units = move.conversion and frozenset(move.conversion.items())
        key = (move.source, move.target, move.counters, units, *move.consumed)
        groups.setdefault(key, []).append(move)
    merged = [replace(x[0], rate=plus(*(move.rate for move in x))) for x in groups.values()]
    return [move for move in merged if move.rate]


def _flow(move: Move, terms: Terms) -> Flow:
    places = [(move.target, 1)] + [(move.source, -1)] * (move.conversion is None)
    rate = terms.wording(move.rate, *((name, sign) for name, sign in places if name))
    conversion = terms.expander.node(move.conversion) if move.conversion else None
    return Flow(move.source, move.target, rate, move.counters, conversion)


def _reaction(flow: Flow, consumed: Iterable[str] = ()) -> Reaction:
    taken, given = (flow.source, *consumed), (flow.target, *flow.counters)
    reactants, products = (tuple(Counter(filter(None, x)).items()) for x in (taken, given))
    return Reaction(reactants, products, flow.rate, flow.conversion)


def _as_births_and_deaths(ledger: Ledger, spec: Spec) -> list[Move]:
    """Moves that turn "everybody goes to S at the rate mu" into births and deaths.

    Where births are mu*N and deaths mu*X, each who dies is replaced at once. That is one event,
    which keeps the total, but a reader knows it as a birth and a death.
    """
    linear: dict[str, dict[str, list[Move]]] = {}
    neighbours: dict[str, set[str]] = {name: set() for name in spec.compartments}
    for x in ledger.moves:
        if x.source and x.target:
            if x.shape in ledger.owners and not (x.counters or x.conversion):
                linear.setdefault(x.target, {}).setdefault(x.source, []).append(x)
            if x.target not in ledger.passive:
                neighbours[x.source].add(x.target)
                neighbours[x.target].add(x.source)
    changes = []
    for name in spec.compartments.keys() - ledger.infected:
        arriving = linear.get(name, {})
        members = {name, *arriving}
        if len(arriving) < 2 or arriving.keys() <= ledger.infected:
            continue
        if not all(neighbours[x] <= members for x in members):
            continue
        per_head = [plus(*map(ledger.per_head, moves)) for moves in arriving.values()]
        rate = {x: c for x, c in per_head[0].items() if all(contains(a, {x: c}) for a in per_head)}
        for member in sorted(members) if rate else ():
            deaths = scaled(rate, 1, ledger.terms.shape_of(member))
            changes += [Move(member, None, deaths), Move(None, name, deaths)]
            changes += [Move(member, name, scaled(deaths, -1))] * (member != name)
    return changes


def _replacements(moves: list[Move], terms: Terms) -> list[Move]:
    """Moves that cancel the infected births which only replace infected deaths.

    They are no events if the equations conserve the total.
    """
    births = [x for x in moves if x.target and not x.source and x.shape == terms.shape_of(x.target)]
    outside = plus(
        *(scaled(x.rate, 1 if x.target else -1) for x in moves if not (x.source and x.target))
    )
    return [
        Move(source, target, scaled(birth.rate, -1))
        for birth in births
        if outside.keys().isdisjoint(birth.rate)
        and contains(
            plus(*(x.rate for x in moves if (x.source, x.target) == (birth.target, None))),
            birth.rate,
        )
        for source, target in ((None, birth.target), (birth.target, None))
    ]


def _declared(
    spec: Spec, terms: Terms, values: Questions, passive: Collection[str]
) -> FlowDecomposition:
    """The declared reactions. A count that rises at the rate of another one rises with it."""
    reactions = list(spec.system.flows or ())
    for count in [x for x in reactions if not x.reactants and x.changes.keys() <= {*passive}]:
        rate = terms.of(count.rate)
        for index, other in enumerate(reactions):
            is_count = not other.reactants and other.changes.keys() <= {*passive}
            is_apart = not is_count and other.changes.keys().isdisjoint(count.changes)
            if is_apart and same(terms.of(other.rate), rate):
                reactions[index] = replace(other, products=other.products + count.products)
                reactions.remove(count)
                break
    parallel: dict[Flow, list[Node]] = {}
    arrows = [flow for reaction in reactions for flow in _arrows(reaction, spec, passive)]
    for flow in sorted(arrows, key=lambda x: (not x.target, not x.source)):
        parallel.setdefault(replace(flow, rate=number(0)), []).append(flow.rate)
    flows = tuple(replace(flow, rate=total(rates)) for flow, rates in parallel.items())
    if all(
        len(list(_arrows(x, spec, passive))) == 1 == max(map(abs, x.changes.values()))
        for x in reactions
    ):
        reactions = [_reaction(flow) for flow in flows]
    left_out = {}
    if any(x.target in spec.infected and not x.source for x in flows):
        left_out = find_moves(spec, terms, values, passive, ()).left_out
    doubts = (AS_DECLARED,) * _may_be_halves(flows, spec, terms)
    return FlowDecomposition(flows, tuple(reactions), doubts, left_out)


def _arrows(reaction: Reaction, spec: Spec, passive: Collection[str]) -> Iterator[Flow]:
    """A reaction as flows. Each who is taken becomes one who is given, if their numbers agree."""

    def rate(count: int) -> Node:
        return reaction.rate if count == 1 else product_of(number(count), reaction.rate)

    taken = {name: -change for name, change in reaction.changes.items() if change < 0}
    given = {name: change for name, change in reaction.changes.items() if change > 0}
    flows = []
    for target in sorted(given, key=lambda x: (x in passive, x not in spec.infected)):
        sources = sorted((x for x in taken if taken[x] == given[target]), key=spec.infected.count)
        if sources:
            flows.append(Flow(sources[0], target, rate(taken.pop(sources[0]))))
        elif flows and target in passive and flows[0].rate == rate(given[target]):
            flows[0] = replace(flows[0], counters=(*flows[0].counters, target))
        else:
            flows.append(Flow(None, target, rate(given[target])))
    yield from flows
    yield from (Flow(name, None, rate(count)) for name, count in taken.items())


def _may_be_halves(flows: Iterable[Flow], spec: Spec, terms: Terms) -> bool:
    """Whether a flow into an infected compartment has a term that another flow takes from one.

    They may be the two ends of one flow, or a flow and a reduction of it, written apart.
    """
    gains: list[tuple[Flow, Polynomial]] = []
    losses: list[tuple[Flow, Polynomial]] = []
    for flow in flows:
        if flow.target in spec.infected and flow.source not in spec.infected:
            gains.append((flow, terms.of(flow.rate)))
        if flow.source in spec.infected and flow.target not in spec.infected:
            losses.append((flow, terms.of(flow.rate)))
    split = terms.expander.split
    lost: dict[object, list[tuple[Flow, object]]] = {}
    for flow, rate in losses:
        for shape, constant in map(split, rate):
            lost.setdefault(shape, []).append((flow, constant))
    return any(
        (value < 0 and flow.source is None and shape == terms.shape_of(str(flow.target)))
        or any(
            (other.source == flow.target and len(shape) > 1)
            or (
                flow.source is other.target is None
                and other.source != flow.target
                and constant == theirs != ()
            )
            for other, theirs in lost.get(shape, ())
        )
        for flow, rate in gains
        for (shape, constant), value in ((split(x), c) for x, c in rate.items())
    )
