"""MathML in the expression language, with the function definitions written out.

MathML has many more operators than the language, so each is lowered to the few that it has. Truth
values become numbers: true is 1 and false is 0.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ...core.errors import ModelError, located, quoted, suggestion
from ...core.expressions.parser import parse
from ...core.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Compare,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Time,
    add,
    evaluate,
    multiply,
    names,
    number,
    product,
    substitute,
    total,
    walk,
)
from ...core.model.spec import in_order
from .document import USER, Names, check_depth, copy_tree

UNDEFINED = Call("log", (Sum(((-1, ONE),)),))
"""Has no value, so a run that reaches it fails."""
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_LONGEST_CHAIN = 8


def literal(node: Node) -> float | None:
    """The value of an expression in numbers alone."""
    if any(isinstance(part, Name | Time) for part in walk(node)):
        return None
    try:
        return evaluate(node, {})
    except ValueError:
        return None


def compare(operator: str, left: Node, right: Node) -> Node:
    """The truth value of a comparison, which is worked out if both sides are numbers."""
    a, b = literal(left), literal(right)
    if a is not None and b is not None:
        return ONE if COMPARISONS[operator](a, b) else ZERO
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
    return _positive(product(*map(truth, nodes)))


def any_of(nodes: Iterable[Node]) -> Node:
    values = list(map(truth, nodes))
    return ONE if ONE in values else _positive(total(values))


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


Share = Callable[[Node], Node]
"""Gives a name to a large expression that is about to be repeated."""

_COSH = "(exp(x) + exp(-x))/2"
_ASINH = "ifelse({x} < 0, -1, 1)*log(abs({x}) + sqrt(({x})^2 + 1))"
_QUOTIENT = "ifelse(x/y < 0, -floor(-x/y), floor(x/y))"
_FORMULAS = {
    **{x: f"{x}(x)" for x in ("exp", "abs", "floor", "sin", "cos", "tan", "tanh")},
    **{f"arc{x}": f"a{x}(x)" for x in ("sin", "cos", "tan")},
    "ln": "log(x)",
    "log": "log(y)/log(x)",
    "ceiling": "-floor(-x)",
    "quotient": _QUOTIENT,
    "rem": f"x - y*{_QUOTIENT}",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "cos(x)/sin(x)",
    "sinh": f"tanh(x)*{_COSH}",
    "cosh": _COSH,
    "sech": f"1/({_COSH})",
    "csch": f"1/(tanh(x)*{_COSH})",
    "coth": "1/tanh(x)",
    "arcsec": "acos(1/x)",
    "arccsc": "asin(1/x)",
    "arccot": "atan(1/x)",
    "arcsinh": _ASINH.format(x="x"),
    "arccosh": "log(x + sqrt(x^2 - 1))",
    "arctanh": "log((1 + x)/(1 - x))/2",
    "arcsech": "log((1 + sqrt(1 - x^2))/x)",
    "arccsch": _ASINH.format(x="1/x"),
    "arccoth": "log((x + 1)/(x - 1))/2",
}
_RELATIONS = {"lt": ["<"], "leq": ["<="], "gt": [">"], "geq": [">="], "eq": [">=", "<="]}
_LARGEST_FACTORIAL = 170


def lower(operator: str, arguments: Sequence[Node], share: Share) -> Node:
    """A MathML operator applied to `arguments`, in terms of the expression language."""
    match operator, arguments:
        case "times", _:
            return _signed_product((1, x) for x in arguments)
        case "divide", (above, below):
            return _signed_product([(1, above), (-1, below)])
        case "power", (base, exponent):
            return Power(base, exponent)
        case "root", (degree, x):
            square = literal(degree) == 2
            return Call("sqrt", (x,)) if square else Power(x, multiply([(-1, degree)]))
        case "min" | "max", (first, *others):
            return Call(operator, tuple(arguments)) if others else first
        case "factorial", (x,):
            return _factorial(share(x), share)
        case "piecewise", _:
            pieces = list(zip(arguments[1::2], arguments[::2], strict=False))
            return first_of(pieces, arguments[-1] if len(arguments) % 2 else UNDEFINED)
        case "notanumber", ():
            return UNDEFINED
        case "and", _:
            return all_of(arguments)
        case "or", _:
            return any_of(arguments)
        case "xor", _:
            signs = (choose(x, number(-1), ONE) for x in arguments)
            return compare("<", product(*signs), ZERO)
        case "not", (x,):
            return negation(x)
        case "implies", (premise, conclusion):
            return any_of([negation(premise), conclusion])
        case "neq", (_, _):
            return negation(lower("eq", arguments, share))
        case _, (_, _, *more) if operator in _RELATIONS:
            signs_of = _RELATIONS[operator]
            pairs = itertools.pairwise(map(share, arguments) if more or signs_of[1:] else arguments)
            return all_of(compare(sign, a, b) for a, b in pairs for sign in signs_of)
    if operator in _FORMULAS and len(arguments) == len(names(formula := _formula(operator))):
        return substitute(formula, bound(formula, dict(zip("xy", arguments, strict=False)), share))
    raise ModelError(
        f"{quoted(operator)} with {len(arguments)} argument(s) is not supported. "
        "Write it with the operators of SBML's own MathML."
    )


def bound(body: Node, arguments: dict[str, Node], share: Share) -> dict[str, Node]:
    """The arguments, with those shared that `body` uses more than once."""
    uses = [node.name for node in walk(body) if isinstance(node, Name)]
    return {name: share(x) if uses.count(name) > 1 else x for name, x in arguments.items()}


def signed_sum(terms: Iterable[tuple[int, Node]]) -> Node:
    """A sum in which ``a + (-b)`` is ``a - b``."""
    return add((sign * inner, size) for sign, term in terms for inner, size in [_unsigned(term)])


def _signed_product(factors: Iterable[tuple[int, Node]]) -> Node:
    parts = [(power, *_unsigned(factor)) for power, factor in factors]
    sign = math.prod(sign for _, sign, _ in parts)
    return add([(sign, multiply((power, size) for power, _, size in parts))])


def _unsigned(node: Node) -> tuple[int, Node]:
    return node.terms[0] if isinstance(node, Sum) and len(node.terms) == 1 else (1, node)


@functools.cache
def _formula(operator: str) -> Node:
    return parse(_FORMULAS[operator])


def _factorial(x: Node, share: Share) -> Node:
    """Looked up in a table; undefined unless `x` is a whole number."""
    stages = [
        (compare(">=", x, number(n)), number(math.factorial(n)))
        for n in range(_LARGEST_FACTORIAL + 1)
    ]
    stages.append((compare(">", x, number(_LARGEST_FACTORIAL)), UNDEFINED))
    fraction = compare(">", x, Call("floor", (x,)))
    return share(choose(fraction, UNDEFINED, last_of(UNDEFINED, stages)))


EXPANSION = 200_000
"""Symbols that writing out the calls of function definitions may add to a model."""
_SMALL = 30  # symbols in an expression that may be repeated


class Mathematics:
    """Converts the mathematics of one model, within a limit on how far it may expand."""

    def __init__(self, functions: Iterable[Any], symbols: Mapping[str, Node], names: Names) -> None:
        self.symbols, self.names = symbols, names
        self.parts: dict[str, Node] = {}
        """Large expressions that were given a name because they are repeated."""
        self.functions: dict[str, tuple[list[str], Node]] = {}
        for function in functions:
            with located(f"functionDefinition {quoted(function.getId())}"):
                if function.getBody() is not None:
                    given = map(function.getArgument, range(function.getNumArguments()))
                    variables = [argument.getName() for argument in given]
                    self.functions[function.getId()] = variables, copy_tree(function.getBody())
        calls = {x: total(map(Name, _called(body))) for x, (_, body) in self.functions.items()}
        self.sizes: dict[str, int] = {}
        for label in in_order(calls, "functionDefinition"):
            body = self.functions[label][1]
            self.sizes[label] = min(sum(1 for _ in walk(body)) + self._added(body), EXPANSION + 1)
        self.spent = 0

    def _added(self, node: Node) -> int:
        return sum(self.sizes.get(label, 0) for label in _called(node))

    def __call__(self, tree: Any, local: Mapping[str, Node] | None = None) -> Node:
        """A syntax tree of libSBML's as one of ours. `local` names a reaction's own parameters."""
        node = copy_tree(tree)
        self.spent += self._added(node)
        if self.spent > EXPANSION:
            raise ModelError(
                f"written out, the functionDefinitions are past the limit of {EXPANSION:,} "
                "symbols. Nest their calls less, or use assignmentRules."
            )
        return self._lowered(node, local or {}, self.symbols, 0)

    def _lowered(
        self, node: Node, local: Mapping[str, Node], outer: Mapping[str, Node], depth: int
    ) -> Node:
        check_depth(depth)
        match node:
            case Name(label):
                if label not in local and label not in outer:
                    hint = suggestion(label, [*local, *outer])
                    raise ModelError(f"unknown id {quoted(label)}. {hint}")
                return local[label] if label in local else outer[label]
            case Sum(terms):
                return signed_sum(
                    [(s, self._lowered(x, local, outer, depth + 1)) for s, x in terms]
                )
            case Call(operator, given):
                arguments = [self._lowered(x, local, outer, depth + 1) for x in given]
                if operator.startswith(USER):
                    return self._call(operator.removeprefix(USER), arguments, depth)
                return lower(operator, arguments, self.share)
        return node

    def _call(self, label: str, arguments: list[Node], depth: int) -> Node:
        """The body of a function definition, with these arguments in it."""
        if label not in self.functions:
            raise ModelError(f"the function {quoted(label)} is not defined. Add its <lambda>.")
        variables, body = self.functions[label]
        if len(set(variables)) != len(arguments) or len(variables) != len(arguments):
            raise ModelError(
                f"the function {quoted(label)} is given {len(arguments)} argument(s). "
                "Give one for each <bvar>, and each <bvar> a name of its own."
            )
        local = bound(body, dict(zip(variables, arguments, strict=True)), self.share)
        return self._lowered(body, local, {}, depth + 1)

    def share(self, node: Node) -> Node:
        if next(itertools.islice(walk(node), _SMALL, None), None) is None:
            return node
        name = self.names.new("part")
        self.parts[name] = node
        return Name(name)


def _called(node: Node) -> list[str]:
    calls = [part.function for part in walk(node) if isinstance(part, Call)]
    return [call.removeprefix(USER) for call in calls if call.startswith(USER)]
