"""A model's flows, which say who becomes whom, and its reactions, which say what one event is.

Both write the equations as y′ = Σₖ νₖ·rₖ(t, y), with a rate rₖ and a vector of changes νₖ. A flow
has one source and one target at most, and is an arrow of the diagram. A reaction may change any
compartments by any whole numbers, and is one jump of a stochastic run. Mostly the two are the same.
They differ where a virion is used up as it infects a cell, which is one event but two arrows:

>>> from epimodels.core.model import Model
>>> from epimodels.core.structure.structure import structure_of
>>> equations = {"T": "-k*T*V", "I": "k*T*V", "V": "p*I - k*T*V"}
>>> cells = structure_of(Model({"T": 9, "I": 0, "V": 1}, {"k": 1, "p": 5}, equations, ["I", "V"]))
>>> [(x.source, x.target) for x in cells.flows]
[('T', 'I'), (None, 'V'), ('V', None)]
>>> [x.changes for x in cells.reactions]
[{'T': -1, 'V': -1, 'I': 1}, {'V': 1}]

They differ too where births replace deaths, as `_as_births_and_deaths` and `_replacements` explain.

In a model that has ``[[flows]]``, the reactions are as declared and the flows are drawn from them,
except that a rate which is forward minus backward is two reactions, as `_both_ways` explains.
In one given by equations, `pairing` finds the moves from which both are made.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ..expressions.polynomials import Polynomial, contains, divides, grouped, plus, same, scaled
from ..expressions.tree import ZERO, total
from ..model.spec import Flow, Reaction, Spec
from .pairing import Doubt, Ledger, Move, Whole, find_moves
from .terms import Terms
from .valuation import Questions

AS_DECLARED = Doubt("transfer", "")
"""That declared flows are separate, where their equations would make one flow of them."""


@dataclass(frozen=True)
class FlowDecomposition:
    """One way to read a model's dynamics, with the guesses that it rests on."""

    flows: tuple[Flow, ...]
    """With parallel ones added up. One whose rate is negative runs backwards."""
    reactions: tuple[Reaction, ...]
    doubts: tuple[Doubt, ...]
    left_out: Mapping[str, Polynomial]
    """For each compartment whose susceptibles the model leaves out, the size of its population."""
    wholes: tuple[Whole, ...]


def read_flows(
    spec: Spec, terms: Terms, values: Questions, reversed_doubts: Collection[Doubt]
) -> FlowDecomposition:
    """The flows and reactions whose balance is exactly the model's equations."""
    if spec.system.flows is not None and AS_DECLARED not in reversed_doubts:
        return _declared(spec, terms, values)
    ledger = find_moves(spec, terms, values, reversed_doubts)
    place = {name: i for i, name in enumerate([*spec.compartments, None])}
    ledger.moves.sort(key=lambda x: (place[x.target], place[x.source]))
    moves = _merged(ledger.moves)
    flows = tuple(_flow(move, terms) for move in moves)
    reactions = [_reaction(flow, x.consumed) for flow, x in zip(flows, moves, strict=True)]
    drawn = [Move(name, None, move.rate) for move in moves for name in move.consumed]
    turnover = _as_births_and_deaths(ledger, spec)
    if drawn or turnover:
        flows = tuple(_flow(move, terms) for move in _merged(ledger.moves + drawn + turnover))
    if replaced := _replacements(ledger.moves, terms):
        moves = _merged(ledger.moves + replaced)
        reactions = [_reaction(_flow(move, terms), move.consumed) for move in moves]
    found = tuple(ledger.doubts), ledger.left_out, tuple(ledger.wholes)
    return FlowDecomposition(flows, tuple(reactions), *found)


def _merged(moves: Iterable[Move]) -> list[Move]:
    """Parallel moves added up."""

    def route(move: Move) -> tuple[object, ...]:
        units = move.conversion and frozenset(move.conversion.items())
        return (move.source, move.target, move.counters, units, *move.consumed)

    groups = grouped((route(move), move) for move in moves)
    merged = [replace(x[0], rate=plus(*(move.rate for move in x))) for x in groups.values()]
    return [move for move in merged if move.rate]


def _flow(move: Move, terms: Terms) -> Flow:
    """The move with its rate in the words of an equation. A converted source has another rate."""
    places = [(move.target, 1), (None if move.conversion else move.source, -1)]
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
            if member != name:
                changes.append(Move(member, name, scaled(deaths, -1)))
    return changes


def _replacements(moves: list[Move], terms: Terms) -> list[Move]:
    """Moves that cancel the infected births which only replace infected deaths.

    They are no events if the equations conserve the total.
    """
    external = [x for x in moves if not (x.source and x.target)]
    net = plus(*(scaled(x.rate, 1 if x.target else -1) for x in external))
    found = []
    for birth in external:
        name = birth.target
        if name and birth.shape == terms.shape_of(name) and net.keys().isdisjoint(birth.rate):
            deaths, undone = (
                plus(*(x.rate for x in external if x.source == name)),
                scaled(birth.rate, -1),
            )
            if contains(deaths, birth.rate):
                found += [Move(None, name, undone), Move(name, None, undone)]
    return found


def _declared(spec: Spec, terms: Terms, values: Questions) -> FlowDecomposition:
    """The declared reactions. A count that rises at the rate of another one rises with it."""

    def is_count(reaction: Reaction) -> bool:
        return not reaction.reactants and reaction.changes.keys() <= terms.accumulators.keys()

    reactions = list(spec.system.flows or ())
    for count in list(filter(is_count, reactions)):
        rate = terms.of(count.rate)
        for index, other in enumerate(reactions):
            is_apart = not is_count(other) and other.changes.keys().isdisjoint(count.changes)
            if is_apart and same(terms.of(other.rate), rate):
                reactions[index] = replace(other, products=other.products + count.products)
                reactions.remove(count)
                break
    ways = [_both_ways(x, terms, values) for x in reactions]
    # New infections stay as the file gives them, and the other reading is left to a doubt.
    drawn = [[x] if _infects(x, spec) else both for x, both in zip(reactions, ways, strict=True)]
    reactions = [x for both in ways for x in both]
    arrows = [x for both in drawn for y in both for x in _arrows(y, spec, terms.accumulators)]
    arrows.sort(key=lambda x: (not x.target, not x.source))
    parallel = grouped((replace(x, rate=ZERO), x.rate) for x in arrows)
    flows = tuple(replace(flow, rate=total(rates)) for flow, rates in parallel.items())
    one_at_a_time = all(abs(n) == 1 for x in reactions for n in x.changes.values())
    if one_at_a_time and drawn == ways and len(arrows) == len(reactions):
        reactions = [_reaction(flow) for flow in flows]
    left_out, wholes = {}, {}
    if any(x.target in spec.infected and not x.source for x in flows):
        ledger = find_moves(spec, terms, values, ())
        left_out, wholes = ledger.left_out, ledger.wholes
    doubts = (AS_DECLARED,) if drawn != ways or _may_be_halves(flows, spec.infected, terms) else ()
    return FlowDecomposition(flows, tuple(reactions), doubts, left_out, tuple(wholes))


def _infects(reaction: Reaction, spec: Spec) -> bool:
    return sum(reaction.changes.get(name, 0) for name in spec.infected) > 0


def _both_ways(reaction: Reaction, terms: Terms, values: Questions) -> list[Reaction]:
    """A reaction, or its two directions if its rate is forward minus backward.

    A → B at a·A − b·B has the equations of A → B at a·A and B → A at b·B. But as one reaction it
    would come to rest where the two go on, and a stochastic run would lose its variance.

    The terms of one direction stop when what they draw on is empty, and those of the other do not.
    Both may hold a catalyst. So β·S·I·(1 − I/K) stays whole, as does a birth at r·S·(1 − S/K).
    """
    taken, given = ({x for x, n in reaction.changes.items() if n * sign > 0} for sign in (-1, 1))
    if not (taken and given):
        return _births_less_deaths(reaction, terms, values)
    shapes, holds = terms.expander.by_shape(terms.of(reaction.rate)), terms.expander.holds
    back = [x for x in shapes if holds(x) & given and not holds(x) >= taken]
    forth = [x for x in shapes if x not in back]
    known = given.union(*map(holds, forth))
    if not (
        back
        and len({frozenset(holds(x) & given) for x in forth}) == 1
        and all(holds(x) & taken for x in forth)
        and all(holds(x) <= known and values.sign(shapes[x]) < 0 for x in back)
    ):
        return [reaction]
    forward, backward = (
        terms.expander.node(plus(*(scaled(shapes[x], sign, x) for x in side)))
        for sign, side in ((1, forth), (-1, back))
    )
    return [
        replace(reaction, rate=forward),
        Reaction(reaction.products, reaction.reactants, backward),
    ]


def _births_less_deaths(reaction: Reaction, terms: Terms, values: Questions) -> list[Reaction]:
    """An inflow, or an inflow and an outflow if it has a loss per head, as (b − d)·S has.

    A loss that is a multiple of a gain only scales it down, as in (1 − p)·b·S. One that divides a
    constant gain may count those who are left out, as in v·(N − V). Neither is taken apart.
    """
    if [*reaction.changes.values()] != [1]:
        return [reaction]
    own, rate = terms.shape_of(*reaction.changes), terms.of(reaction.rate)
    shapes = terms.expander.by_shape(rate)
    gains = [x for x, c in shapes.get(own, {}).items() if values.sign_of_term(x, c) > 0]
    deaths = {
        x: -c
        for x, c in shapes.get(own, {}).items()
        if not any(divides(y, x) for y in gains)
        and not any(divides(x, y) for y in shapes.get((), ()))
    }
    if not deaths or not (births := plus(rate, loss := scaled(deaths, 1, own))):
        return [reaction]
    return [
        replace(reaction, rate=terms.expander.node(births)),
        Reaction(reaction.products, reaction.reactants, terms.expander.node(loss)),
    ]


def _arrows(reaction: Reaction, spec: Spec, passive: Collection[str]) -> Iterator[Flow]:
    """A reaction as flows. Each who is taken becomes one who is given, if their numbers agree."""
    taken = {name: -change for name, change in reaction.changes.items() if change < 0}
    given = {name: change for name, change in reaction.changes.items() if change > 0}
    flows = []
    for target in sorted(given, key=lambda x: (x in passive, x not in spec.infected)):
        sources = sorted((x for x in taken if taken[x] == given[target]), key=spec.infected.count)
        _, rate = reaction.term(target)
        if sources:
            del taken[sources[0]]
            flows.append(Flow(sources[0], target, rate))
        elif flows and target in passive and flows[0].rate == rate:
            flows[0] = replace(flows[0], counters=(*flows[0].counters, target))
        else:
            flows.append(Flow(None, target, rate))
    yield from flows
    yield from (Flow(name, None, reaction.term(name)[1]) for name in taken)


def _may_be_halves(flows: Sequence[Flow], infected: Collection[str], terms: Terms) -> bool:
    """Whether a flow into an infected compartment has a term that another flow takes from one.

    They may be the two ends of one flow, or a flow and a reduction of it, written apart.
    """
    gains = [
        (x, terms.of(x.rate)) for x in flows if x.target in infected and x.source not in infected
    ]
    losses = [x for x in flows if x.source in infected and x.target not in infected]
    split = terms.expander.split
    lost = grouped((shape, (x, c)) for x in losses for shape, c in map(split, terms.of(x.rate)))
    for gain, rate in gains:
        for monomial, value in rate.items():
            shape, constant = split(monomial)
            if value < 0 and gain.source is None and shape == terms.shape_of(str(gain.target)):
                return True
            for loss, theirs in lost.get(shape, ()):
                is_back = loss.source == gain.target
                are_ends = gain.source is loss.target is None and constant == theirs != ()
                if (is_back and len(shape) > 1) or (are_ends and not is_back):
                    return True
    return False
