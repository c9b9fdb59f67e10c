"""Truth values and choices in the expression language, which has neither "and" nor "or".

True is 1 and false is 0, so "and" is a product and "or" a sum, each compared with 0. Whatever
holds only numbers is worked out at once, which keeps the result as short as a person would write.

>>> from epimodels.core.expressions.parser import parse
>>> t, a, b = map(parse, "tab")
>>> tree.to_text(choose(all_of([compare(">", t, a), compare("<", t, b)]), a, ZERO))
'ifelse(t > a, ifelse(t < b, a, 0), 0)'
"""

from collections.abc import Iterable, Sequence

from ...core.expressions import tree
from ...core.expressions.tree import (
    ONE,
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    Number,
    Product,
    Sum,
    Time,
)

OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_LONGEST_CHAIN = 8


def literal(node: Node) -> float | None:
    """The value of an expression in numbers alone."""
    if any(isinstance(part, Name | Time) for part in tree.walk(node)):
        return None
    try:
        return tree.evaluate(node, {})
    except ValueError:
        return None


def compare(operator: str, left: Node, right: Node) -> Node:
    """The truth value of a comparison, which is worked out if both sides are numbers."""
    a, b = literal(left), literal(right)
    if a is not None and b is not None:
        return ONE if tree.COMPARISONS[operator](a, b) else ZERO
    return Call("ifelse", (Compare(operator, left, right), ONE, ZERO))


def condition_of(node: Node) -> Compare | None:
    """The comparison that a truth value stands for."""
    match node:
        case Call("ifelse", (Compare() as condition, Number(1.0), Number(0.0))):
            return condition
    return None


def truth(node: Node) -> Node:
    """Any number but 0 is true."""
    return node if condition_of(node) else compare(">", Call("abs", (node,)), ZERO)


def negation(node: Node) -> Node:
    if condition := condition_of(node):
        return compare(OPPOSITE[condition.operator], condition.left, condition.right)
    return compare("<=", Call("abs", (node,)), ZERO)


def all_of(nodes: Iterable[Node]) -> Node:
    return _positive(tree.product(*map(truth, nodes)))


def any_of(nodes: Iterable[Node]) -> Node:
    values = list(map(truth, nodes))
    return ONE if ONE in values else _positive(tree.total(values))


def _positive(node: Node) -> Node:
    return node if condition_of(node) else compare(">", node, ZERO)


def choose(test: Node, yes: Node, no: Node) -> Node:
    """``ifelse``. A short "and" or "or" is nested, where that repeats only a name or a number."""
    test = truth(test)
    condition = condition_of(test)
    if condition is None or yes == no:
        return no if test == ZERO else yes
    match condition:
        case Compare(">", Product(parts) | Sum(parts) as joined, Number(0.0)) if len(parts) <= 3:
            every = isinstance(joined, Product)
            tests = [found for sign, part in parts if sign > 0 and (found := condition_of(part))]
            if len(tests) == len(parts) and isinstance(no if every else yes, Name | Number):
                result = yes if every else no
                for one in reversed(tests):
                    result = Call("ifelse", (one, result, no) if every else (one, yes, result))
                return result
    return Call("ifelse", (condition, yes, no))


def first_of(pieces: Sequence[tuple[Node, Node]], otherwise: Node) -> Node:
    """The value of the first (test, value) that holds. A long list is halved, not nested."""
    if len(pieces) > _LONGEST_CHAIN:
        early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        among = any_of(test for test, _ in early)
        return choose(among, first_of(early[:-1], early[-1][1]), first_of(late, otherwise))
    for test, value in reversed(pieces):
        otherwise = choose(test, value, otherwise)
    return otherwise


def last_of(before: Node, stages: Sequence[tuple[Node, Node]]) -> Node:
    """The value of the last (test, value) that holds, where each test implies those before it."""
    if not stages:
        return before
    middle = len(stages) // 2
    test, value = stages[middle]
    return choose(test, last_of(value, stages[middle + 1 :]), last_of(before, stages[:middle]))
