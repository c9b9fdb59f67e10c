"""Which compartments are infected, judged from the equations and never from the names.

The right-hand sides are multiplied out, and each term is known by the compartments in it. A gain
with two compartments, one of which loses that term, is transmission: it has a donor, the other
drives it, and it fills the compartment that gains it. A gain with one is a link from that one. The
infected are those on a path of links from what is filled to what drives, which passes no donor.

The guess is dropped unless they stay at 0 once they are all 0. It is sure if it holds all that is
filled or drives, and they lead on to at most one more compartment, which leads only to donors.

In SEIR, b*S*I has the donor S, is driven by I and fills E, and k*E links E to I.

>>> from epimodels.core.expressions.parser import parse
>>> seir = {"S": "-b*S*I", "E": "b*S*I - k*E", "I": "k*E - g*I", "R": "g*I"}
>>> guess_infected({name: parse(text) for name, text in seir.items()}, {}, "bkg")
(['E', 'I'], True)
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ...core.errors import ModelError
from ...core.expressions.tree import Name, Node, Number, Power, Product, Sum, Values, evaluate

_Terms = dict[frozenset[str], float]
"""The compartments in the numerator of each term, with the term's size at some values."""
_MOST_TERMS = 5_000
_ROUNDING = 1e-14
"""What is left of terms that cancel. A product of a dozen of the values below is still larger."""


def guess_infected(
    equations: Mapping[str, Node], definitions: Mapping[str, Node], parameters: Iterable[str]
) -> tuple[list[str], bool]:
    """The infected compartments, if any are found, and whether there are sure to be no more."""
    # Small and unequal values keep 1 - p positive, and let nothing cancel by chance.
    values = {x: 0.1 + 0.1 * (i * 0.618034 % 1) for i, x in enumerate([*parameters, *equations])}
    try:
        expand = _Expansion(equations, Values(values, definitions))
        terms = {name: expand(node) for name, node in equations.items()}
        filled, drivers, donors = set[str](), set[str](), set[str]()
        feeds, fed = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        for name in equations:
            for term in (x for x, size in terms[name].items() if size > _ROUNDING):
                losing = {x for x in term - {name} if terms[x].get(term, 0) < -_ROUNDING}
                if len(term) == 2 and len(losing) == 1:
                    filled.add(name)
                    donors |= losing
                    drivers |= term - losing
                elif len(term) == 1:
                    feeds[min(term)].add(name)
                    fed[name] |= term
        found = _reached(filled, feeds, donors) & _reached(drivers, fed, donors)
        empty = Values(values | dict.fromkeys(found, 0.0), definitions)
        arrivals = (abs(evaluate(equations[x], empty)) > _ROUNDING for x in found)
        if not found or found & donors or any(arrivals):
            return [], False
    except ModelError:
        return [], False
    # Those in hospital are infected too, but look like the recovered, except that they move on.
    after = _reached(found, feeds, donors) - found
    is_sure = filled | drivers <= found and not any(feeds[x] - donors - {x} for x in after)
    return [name for name in equations if name in found], is_sure and len(after) < 2


def _reached(start: set[str], edges: Mapping[str, set[str]], barred: set[str]) -> set[str]:
    found, waiting = set(start), list(start)
    while waiting:
        new = edges[waiting.pop()] - found - barred
        found |= new
        waiting += new
    return found


class _Expansion:
    """Multiplies out. A divisor or a function counts as the number that it is at the values."""

    def __init__(self, states: Mapping[str, Node], values: Values) -> None:
        self.states, self.values = states, values
        self.known: dict[str, _Terms] = {}

    def __call__(self, node: Node) -> _Terms:
        result: _Terms = defaultdict(float)
        match node:
            case Name(name) if name in self.states:
                return {frozenset([name]): 1.0}
            case Name(name) if name in self.values.definitions:
                if name not in self.known:
                    self.known[name] = self(self.values.definitions[name])
                return self.known[name]
            case Power(Name(name), Name() | Number()) if name in self.states:
                return self(node.base)
            case Sum(terms):
                for sign, term in terms:
                    for key, size in self(term).items():
                        result[key] += sign * size
                return result
            case Product(factors):
                result[frozenset()] = 1.0
                for power, factor in factors:
                    other = self(factor) if power > 0 else self.number(Product(((-1, factor),)))
                    if len(result) * len(other) > _MOST_TERMS:
                        raise ModelError("there are too many terms.")
                    before, result = result, defaultdict(float)
                    for a, x in before.items():
                        for b, y in other.items():
                            result[a | b] += x * y
                return result
        return self.number(node)

    def number(self, node: Node) -> _Terms:
        return {frozenset(): evaluate(node, self.values)}
