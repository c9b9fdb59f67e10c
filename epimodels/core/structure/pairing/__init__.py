"""Which loss in one equation is which gain in another, read from the canonical terms.

Equations do not say who becomes whom, and R0, the diagram and a stochastic run all need to know.
The task is to write the table of coefficients (see `terms`) as a sum of *moves*, each of which
takes a rate from one compartment, or from outside, and gives it to another, or to the outside.
There are many such sums, since every term could be a birth or a death. The rules look for the one
that the author meant, and whichever they find, its balance is exactly the equations.

A term is a coefficient times a *shape*, which is the part that holds compartments, such as S·I. A
gain and a loss can only be the two ends of one flow if they have the same shape. A `Ledger` holds
what is left of each coefficient, and each rule takes its moves out of that. The surest go first:

1. A gain that other terms scale down, as in ``beta*I*(1 - I - R)``, is one flow. It comes from a
   compartment that the model leaves out. A contact that something lessens is one flow too.
2. A gain with the very coefficient of a loss is that loss.
3. A gain that is a multiple of a loss is a share of it, so long as the shares add up to 1 at most.
4. Any other gain may or may not be part of a loss that has a greater value.

Rule 2 is tried again once the changes of units between patches are known. A loss by contact at the
very rate of a transfer, as of a virus that enters a cell, is *consumed* by that transfer. The
compartments that nothing depends on take what the others have left, once before the guesses of
rule 4 and once after them. What is then left over is a birth or a death.

Take a model in which a share p of the exposed fall ill:

            S·I      E         I
    S′      −b
    E′       b      −s
    I′              p·s      −g − d
    R′            s − p·s      g

Rule 2 pairs b with −b, and g with −g. Rule 3 finds that p·s is a share of s, and s − p·s is the
very rest of it. Only −d is left, and is a death:

>>> from epimodels.core.expressions.tree import to_text
>>> from epimodels.core.model import Model
>>> from epimodels.core.structure.structure import structure_of
>>> model = Model(
...     {"S": 99, "E": 0, "I": 1, "R": 0},
...     {"b": 0.01, "s": 0.5, "p": 0.6, "g": 0.2, "d": 0.1},
...     {"S": "-b*S*I", "E": "b*S*I - s*E", "I": "p*s*E - (g + d)*I", "R": "(1 - p)*s*E + g*I"},
...     infected=["E", "I"],
... )
>>> for flow in structure_of(model).flows:
...     print(flow.source, "→", flow.target, to_text(flow.rate))
S → E b*S*I
E → I p*s*E
E → R (1 - p)*s*E
I → R g*I
I → None d*I

Where a rule has to guess, it records a `Doubt`. The equations can be read again with that guess
reversed, and `reproduction.ambiguity` warns if R0 then differs.

    ledger          the moves, what is left, and how a coefficient is cut into rates
    contacts        who infects whom, and what lessens that
    left_out        rule 1
    births          infected births
    transfers       rules 2 to 4, and changes of units between patches
    accumulators    compartments that nothing depends on, which hold hosts or only keep a count
"""

from __future__ import annotations

from collections.abc import Collection

from ...expressions.polynomials import contains, minus, plus, scaled
from ...model.spec import Spec
from ..terms import Terms
from ..valuation import Questions
from .accumulators import RIVAL_COUNTS, attach_counter, in_order, pair_accumulators
from .births import Births
from .contacts import Contacts
from .ledger import Doubt, Ledger, Move, Whole
from .left_out import LeftOut
from .transfers import Transfers

__all__ = ["Doubt", "Ledger", "Move", "Whole", "find_moves"]


def find_moves(
    spec: Spec, terms: Terms, values: Questions, reversed_doubts: Collection[Doubt]
) -> Ledger:
    """A `Ledger` with the moves whose balance is exactly the model's equations."""
    ledger, passive = Ledger(spec, terms, values, reversed_doubts), terms.accumulators
    active = [name for name in spec.compartments if name not in passive]
    infected, contacts = [name for name in active if name in ledger.infected], Contacts(ledger)
    births, left_out = Births(ledger, contacts), LeftOut(ledger, contacts)
    for name in infected:
        contacts.hidden_by_numbers(name)
        births.net_deaths(name)
        left_out.shares_of_totals(name)
        left_out.scaled_down_gains(name)
    contacts.lessened()
    for name in infected:
        births.infected_births(name)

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
    """Make flows to and from outside of what is left in one equation.

    A negative term is a loss if it is constant or holds the compartment, and otherwise a cut.
    """
    gains, cuts, losses = list[Move](), list[Move](), list[Move]()
    for shape in ledger.shapes[name]:
        if (shape, name) in ledger.drawn:  # With σE drawn from E/L, the rest is (1/L - σ)E.
            ledger.take(shape, name, rest := ledger.losses(shape, name))
            losses.append(Move(name, None, scaled(rest, -1, shape), shape))
        # Births and deaths per head are two rates, but (b - m)*N*I/K is one.
        left = ledger.left(shape, name)
        is_linear = shape in ledger.owners or not shape
        for part in ledger.parts(left) if is_linear else filter(None, [left]):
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
            if any(contains(ledger.per_head(x), ledger.per_head(loss)) for x in cuts):
                losses.remove(loss)
                cuts.append(loss)
        rate = minus(plus(*(x.rate for x in gains)), plus(*(x.rate for x in cuts)))
        gains, cuts = [Move(None, name, rate)], []
    ledger.moves += gains + cuts + losses
