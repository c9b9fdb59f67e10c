"""Whether a model's flows are the jumps that its author means.

Many sets of jumps have the same equations, and so the same mean, but each has its own variance.
"""

from collections.abc import Iterator

import numpy as np

from ..core.errors import ModelError, SolverError, quoted
from ..core.expressions.polynomials import ROUNDING, contains, plus, scaled
from ..core.expressions.tree import Name, summands, to_text
from ..core.structure.conservation import left_null_space
from ..core.structure.structure import Structure


def check_jumps(structure: Structure) -> list[str]:
    """Refuse flows that cannot be run as they are, and give a warning for each that is in doubt."""
    _require_conservation(structure)
    return [*_net_rates(structure), *_split_inflows(structure), *_separate_totals(structure)]


def _require_conservation(structure: Structure) -> None:
    """Refuse inferred reactions that change a total which the equations conserve at all values."""
    names, terms = structure.ode.system.states, structure.network.terms
    if structure.ode.system.flows is not None:
        return
    for law in left_null_space(list(terms.equations.values())):
        members = {names[i] for i in np.flatnonzero(law)}
        if not np.isin(law, (0, 1)).all():
            continue
        for reaction in structure.reactions:
            if sum(change for name, change in reaction.changes.items() if name in members):
                raise SolverError(
                    f"the equations conserve {' + '.join(x for x in names if x in members)}, but "
                    f"the other end of {quoted(to_text(reaction.rate))} was not found, so a run "
                    "would not. Write the model as [[flows]], which say what each event is."
                )


def _separate_totals(structure: Structure) -> Iterator[str]:
    """Warn of a total with its own equation, whose losses cannot be joined to its members'."""
    system, equations = structure.ode.system, structure.network.terms.equations
    for total in dict.fromkeys(x.total for x in structure.network.decomposition.wholes):
        if total and system.flows is None and min(equations[total].values(), default=0) < 0:
            yield (
                f"{total} is a total of other compartments, but a death is run as one jump for it "
                "and another for them, so the variance is wrong. Write an equation for the "
                f"susceptibles in place of that for {total}."
            )


def _net_rates(structure: Structure) -> Iterator[str]:
    """Refuse a declared rate that is forward minus backward, where the two could not be parted.

    Such a rate falls as its flow goes on, and is negative once the source is empty. A run would
    come to rest where it is 0. From outside, a constant less a multiple of the target is only worth
    a warning: ``v*(N - V)`` may be births less deaths, or one flow from those who are left out.
    """
    (system, p, y0), terms = structure.ode, structure.network.terms
    for reaction in structure.reactions if system.flows is not None else ():
        shapes = terms.expander.by_shape(terms.of(reaction.rate))
        signs = {x: np.sign(sum(structure.values.over_time(a))) for x, a in shapes.items()}
        atoms = (terms.expander.atoms[x] for shape in shapes for x, _ in shape)
        has_function = any(x.is_factor and not isinstance(x.node, Name) for x in atoms)
        if not (has_function or {1, -1} <= {*signs.values()}):
            continue
        changes = np.array([reaction.changes.get(name, 0) for name in system.states])
        if changes.min() >= 0:
            is_net = any(signs == {(): 1, terms.shape_of(x): -1} for x in reaction.changes)
        else:
            end = y0 + changes * (np.array(y0)[changes < 0] / -changes[changes < 0]).min()
            parts = (terms.expander.node(scaled(a, 1, x)) for x, a in shapes.items())
            rates = system.program(parts).over(0, end, p)
            is_net = rates.sum() < -ROUNDING * np.abs(rates).sum()
            is_net &= any(reaction.changes.get(x, 0) < 0 for x in system.states_in(reaction.rate))
        if is_net:
            message = (
                f"[[flows]]: the rate {quoted(to_text(reaction.rate))} may be one flow less "
                "another that runs the other way, and a stochastic run needs each by itself. "
                "Write them as two flows, or as max(0, ...) if there is only one."
            )
            if changes.min() < 0:
                raise ModelError(message)
            yield f"{message} It was taken as one."


def _split_inflows(structure: Structure) -> Iterator[str]:
    """Warn of a term such as ``v*(N - V)`` in an equation, which was cut into births and deaths.

    It may be one flow from those who are left out. It is not if it feeds the susceptibles, or if
    others die at the same rate.
    """
    system, terms = structure.ode.system, structure.network.terms
    if system.flows is not None:
        return
    per_head = {x: terms.by_shape.get(terms.shape_of(x), {}).get(x, {}) for x in system.states}
    totals = [x.total for x in structure.network.decomposition.wholes if x.total]
    wholes = [(), *map(terms.shape_of, totals)]
    for name, equation in system.equations.items():
        inflows = [terms.of(x.rate) for x in structure.reactions if x.changes == {name: 1}]
        if structure.index[name] in structure.susceptible or not inflows:
            continue
        for sign, node in summands(equation):
            typed = scaled(terms.of(node), sign)
            shapes = terms.expander.by_shape(typed)
            loss = {x: c for x, c in shapes.get(terms.shape_of(name), {}).items() if c < 0}
            gain = plus(*(scaled(a, 1, x) for x, a in shapes.items() if x in wholes))
            is_cut = gain and loss and not any(contains(x, typed) for x in inflows)
            is_born = is_cut and any(contains(x, gain) for x in inflows)
            if is_born and not any(contains(a, loss) for x, a in per_head.items() if x != name):
                yield (
                    f"[equations] {name}: {quoted(to_text(node))} was run as births and deaths. If "
                    "it is one flow, from individuals who have no equation, the runs vary too "
                    "much. Write the model as [[flows]], which say what each event is."
                )
