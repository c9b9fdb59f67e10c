"""Which loss in one equation is which gain in another, read from the canonical terms.

A term is a *coefficient* in the parameters times a *shape* in the compartments. A gain and a loss
can only be the two ends of one flow if they have the same shape. The surest rules go first:

1. A gain that other terms scale down, as in ``beta*I*(1 - I - R)``, is one flow. It comes from a
   compartment that the model leaves out.
2. A gain with the very coefficient of a loss is that loss.
3. A gain that is a multiple of a loss is a share of it, so long as the shares add up to 1 at most.
4. A gain that is a plain number may or may not be part of a loss that is a greater number.

What is left over is a birth or a death. Where a rule has to guess, it records a `Doubt`, and the
equations can be read again with that guess reversed.
"""

from __future__ import annotations

from collections.abc import Collection

from ...expressions.canonical import contains, minus, plus, scaled, times
from ...model.spec import Spec
from ..terms import Questions, Terms
from .accumulators import RIVAL_COUNTS, attach_counter, in_order, pair_accumulators
from .infections import Infections
from .ledger import Doubt, Ledger, Move
from .transfers import Transfers

__all__ = ["Doubt", "Ledger", "Move", "find_moves"]


def find_moves(
    spec: Spec,
    terms: Terms,
    values: Questions,
    passive: Collection[str],
    reversed_doubts: Collection[Doubt],
) -> Ledger:
    """A `Ledger` with the moves whose balance is exactly the model's equations."""
    ledger = Ledger(spec, terms, values, passive, reversed_doubts)
    active = [name for name in spec.compartments if name not in passive]
    infected, infections = [name for name in active if name in ledger.infected], Infections(ledger)
    for name in infected:
        infections.scaled_down_gains(name)
    for name in infected:
        infections.infected_births(name)

    order, rules = infected + [x for x in active if x not in ledger.infected], Transfers(ledger)
    rules.pair(order, rules.equal)
    rules.find_conversions(order)
    for rule in (rules.equal, rules.share, rules.balanced_number):
        rules.pair(order, rule)
    rules.consumption(order)
    counters = pair_accumulators(rules, in_order(ledger), [rules.equal, rules.share])
    rules.pair(order, rules.smaller_number)
    rules.consumption(order)
    counters = pair_accumulators(rules, counters, [rules.equal, rules.share, rules.smaller_number])

    held = {x for name in passive if name not in counters for x in ledger.shapes[name]}
    if any(x in held for name in counters for x in ledger.shapes[name]):
        ledger.doubts[RIVAL_COUNTS] = None
    for name in active:
        _births_and_deaths(ledger, name)
    for name in passive:
        attach_counter(ledger, name)
        _births_and_deaths(ledger, name)
    return ledger


def _births_and_deaths(ledger: Ledger, name: str) -> None:
    """Make flows to and from outside of what is left in one equation."""
    gains, cuts, losses = list[Move](), list[Move](), list[Move]()
    for shape in ledger.shapes[name]:
        # Births and deaths per head are two rates, but (b - m)*N*I/K is one.
        left = ledger.left(shape, name)
        for part in (
            ledger.parts(left) if shape in ledger.owners or not shape else filter(None, [left])
        ):
            if ledger.values.sign(part) > 0:
                gains.append(Move(None, name, scaled(part, 1, shape), shape))
            else:
                kind = losses if name in ledger.holds(shape) or not shape else cuts
                kind.append(Move(name, None, scaled(part, -1, shape), shape))
        ledger.rest[shape][name] = {}
    if gains and cuts:
        # Nobody leaves at a rate that ignores them: omega*(N - S - I) is one inflow to S.
        own = ledger.terms.shape_of(name)
        for loss in [x for x in losses if x.shape == own]:
            if any(
                contains(x.rate, scaled(loss.rate, 1, times(x.shape or (), own, -1))) for x in cuts
            ):
                losses.remove(loss)
                cuts.append(loss)
        rate = minus(plus(*(x.rate for x in gains)), plus(*(x.rate for x in cuts)))
        gains, cuts = [Move(None, name, rate)], []
    ledger.moves += gains + cuts + losses
