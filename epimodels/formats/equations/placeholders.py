"""Values for a model that has none yet: 1, wherever the equations have a value at that.

Where they have none, the innermost part without one is found, and one of its names is given another
value. Names that are still 1 are tried first, in their order.

>>> from epimodels.core.expressions.parser import parse
>>> placeholder_values(["beta", "p", "I"], {}, [parse("beta*I/(1 - p)")])
{'beta': 1, 'p': 0.5, 'I': 1}
"""

from collections.abc import Iterable, Mapping

from ...core.errors import ModelError
from ...core.expressions.tree import Name, Node, Values, children, evaluate, names

_OTHERS = (0.5, 2, 10, 0.1, 100, 0.01)
_MOST_TRIED = 30  # names in one expression
_MOST_CHANGED = 30  # parts of one equation
_ROUNDS = 3  # A change may spoil what an earlier one mended.


def placeholder_values(
    free: Iterable[str], definitions: Mapping[str, Node], equations: Iterable[Node]
) -> dict[str, float]:
    """A value for each of the `free` names, of which the first are the first to be changed."""
    values: dict[str, float] = dict.fromkeys(free, 1)
    order = {name: index for index, name in enumerate(values)}
    known = Values(values, definitions)
    for node in [*definitions.values(), *equations] * _ROUNDS:
        for _ in range(_MOST_CHANGED):
            if _has_value(node, known):
                break
            change = _mending(node, known, order)
            if not change:
                return values
            values |= change
            known = Values(values, definitions)
    return values


def _mending(node: Node, known: Values, order: Mapping[str, int]) -> dict[str, float]:
    """New values that give one to the first part of `node` that has none, if any are found."""
    definitions = known.definitions
    while inner := next((x for x in _parts(node, definitions) if not _has_value(x, known)), None):
        node = inner
    values = {name: known[name] for name in _free_names(node, definitions)}
    used = sorted(values, key=lambda name: (values[name] != 1, order[name]))
    changes = [{name: value} for value in _OTHERS for name in used[:_MOST_TRIED]]
    # Several divisors of one product may be 0, so at last all its names get different values.
    changes.append({name: 1 / (index + 2) for index, name in enumerate(used)})
    return next((x for x in changes if _has_value(node, Values(values | x, definitions))), {})


def _has_value(node: Node, values: Values) -> bool:
    try:
        evaluate(node, values)
    except ModelError:
        return False
    return True


def _parts(node: Node, definitions: Mapping[str, Node]) -> tuple[Node, ...]:
    if isinstance(node, Name) and node.name in definitions:
        return (definitions[node.name],)
    return children(node)


def _free_names(node: Node, definitions: Mapping[str, Node]) -> set[str]:
    found, waiting = set[str](), names(node)
    while waiting:
        name = waiting.pop()
        if name not in found and name in definitions:
            waiting += names(definitions[name])
        found.add(name)
    return found - definitions.keys()
