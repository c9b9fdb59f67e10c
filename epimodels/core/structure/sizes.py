"""How many individuals one unit of each compartment stands for.

The equations do not need to know, but whatever follows single individuals does: a stochastic run,
and the chance of an outbreak.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ..errors import ModelError, listed
from ..expressions.codegen import Array
from ..expressions.tree import ONE, evaluate
from ..model.spec import Reaction
from .populations import SAME_UNITS, Population
from .structure import Structure

_NEARLY_WHOLE = 0.02
"""How far from 1 the fractions of a whole may add up, as with S = 1 and I = 0.01."""


def given_sizes(structure: Structure) -> Array:
    """The `size` that the file gives for each compartment, or NaN.

    An accumulator that is in no population is in the units of what it counts.
    """
    sizes = np.full(len(structure.index), np.nan)
    for group in structure.populations:
        sizes[group.members] = np.nan if group.size is None else group.size
    system = structure.ode.system
    for i in (i for i in structure.accumulators if np.isnan(sizes[i])):
        name = system.states[i]
        beside = {x for y in structure.reactions if name in y.changes for x in y.changes} - {name}
        sources = beside or system.states_in(system.equations[name])
        sizes[i] = np.fmax.reduce([sizes[structure.index[x]] for x in sources], initial=np.nan)
    return sizes


def relative_sizes(structure: Structure, state: Array) -> tuple[Array, Array]:
    """The size of each compartment's unit, and a label for those whose sizes can be compared.

    The label is 0 where a size is a number of individuals. A population that comes to less than 2,
    at the start and at `state`, is in fractions. It has a label of its own, unless all such
    populations add up to 1 and so are parts of one whole.
    """
    sizes, labels = given_sizes(structure), np.zeros(len(state), dtype=int)
    unknown = [x for x in structure.populations if x.size is None]
    totals = [_total(structure, group, state) for group in unknown]
    fractions = [(x, n) for x, n in zip(unknown, totals, strict=True) if x.are_hosts and n < 2]
    is_one_whole = abs(sum(total for _, total in fractions) - 1) < _NEARLY_WHOLE
    for number, (group, _) in enumerate(fractions, 1):
        labels[group.members] = 1 if is_one_whole else number
    for group in unknown:
        known = sizes[group.members]
        sizes[group.members] = np.where(np.isnan(known), structure.heads[group.members], known)
    return sizes, labels


def _total(structure: Structure, group: Population, state: Array) -> float:
    names, left_out = structure.ode.system.states, structure.network.decomposition.left_out
    wholes = [structure.values(left_out[names[i]]) for i in group.members if names[i] in left_out]
    return max(wholes or [sum(np.take(y, group.members)) for y in (structure.ode.y0, state)])


def unit_of(
    reaction: Reaction, structure: Structure, sizes: Array, ignored: Collection[int] = ()
) -> int:
    """The compartment in whose units a reaction's rate is, once its sizes are seen to agree."""
    index = structure.index
    changes = {name: n for name, n in reaction.changes.items() if index[name] not in ignored}
    changes = reaction.changes if reaction.conversion else changes
    anchor = max(changes, key=lambda name: changes[name] > 0)
    conversion = evaluate(reaction.conversion or ONE, structure.model.parameters)
    for name, change in changes.items():
        moved = sizes[index[name]] * (conversion if change < 0 else 1)
        if not math.isclose(moved, sizes[index[anchor]], rel_tol=SAME_UNITS):
            raise ask_for_sizes(
                structure,
                [index[name], index[anchor]],
                f"one individual more or less in {name} is not one in {anchor}",
            )
    return index[anchor]


def ask_for_sizes(structure: Structure, compartments: list[int], reason: str) -> ModelError:
    """The error for an answer that depends on the sizes behind some compartments."""
    names = structure.ode.system.states
    group = next(x for x in structure.populations if compartments[0] in x.members)
    alike = [i for i in group.members if structure.heads[i] == structure.heads[compartments[0]]]
    members = ", ".join(f'"{names[i]}"' for i in alike[:12]) + (", ..." if alike[12:] else "")
    unknown = listed([names[i] for i in compartments])
    return ModelError(
        f"{reason}. Say how many individuals 1 stands for in {unknown}: "
        f"list every population under [populations] with its size, as in "
        f"town = {{ members = [{members}], size = 10000 }}."
    )
