"""Proposals about equilibria: the disease-free state, the faces, and the counts on each.

To count, the equations of a face are solved for one compartment after another, until one polynomial
in one of them is left. For S' = A - β S I - μ S and I' = β S I - k I, the second gives S = k/β, and
the first then reads β A - k μ - β k I = 0.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from sympy.polys.rings import PolyElement

from ...certificates.proofs.algebra import (
    ANY,
    AT_LEAST_0,
    AT_MOST_0,
    NEGATIVE,
    NOUGHT,
    POSITIVE,
    Needs,
)
from ...certificates.proofs.context import Context
from ...certificates.proofs.equilibria import Face, anywhere, at_rest
from ...certificates.proofs.setting import ENDEMIC, Setting
from ...certificates.steps import Refused, Signs
from ...core.budget import OverBudget, spend
from ...core.expressions.rational import Quotient, add_up, all_factors
from ...core.expressions.symbolic import exact
from ...core.model import Model
from ...core.structure.structure import structure_of
from .signs import text_of

Table: TypeAlias = dict[str, Any]

_MOST_FACES, _MOST_UNKNOWNS = 8, 4


def passes(step: Callable[..., object], *arguments: object) -> bool:
    """Whether the checker accepts a step."""
    try:
        step(*arguments)
    except (Refused, OverBudget):
        spend(0)  # It may be the whole search that has run out.
        return False
    return True


def shows(context: Context, value: Quotient, signs: Signs) -> bool:
    return passes(context.show, "", value, signs)


def population_totals(setting: Setting, model: Model) -> list[Quotient]:
    """The total of each population that has several members."""
    algebra, names, found = setting.algebra, list(model.compartments), []
    for group in structure_of(model).populations:
        pairs = zip(group.members, map(exact, group.weights), strict=True)
        members = [(names[i], w) for i, w in pairs if names[i] in setting.system.kept]
        if len(members) > 1:
            found.append(
                add_up([algebra[x] * algebra.number(Fraction(w.p, w.q)) for x, w in members])
            )
    return found


def possible_zeros(setting: Setting, label: str) -> list[list[str]]:
    """The zeros of the faces that could not be ruled out for a name."""
    kept = setting.system.kept

    def below(context: Context, place: int) -> Iterator[list[str]]:
        if place == len(kept):
            yield from [] if passes(context.refute, "") else [[]]
            return
        yield from below(context.given((setting.algebra[kept[place]], POSITIVE)), place + 1)
        empty = context.given((setting.algebra[kept[place]], NOUGHT))
        if not passes(empty.refute, ""):
            yield from ([kept[place], *x] for x in below(empty, place + 1))

    if (pattern := setting.system.spec.equilibria.get(label)) is not None:
        return [[x for x in kept if x in pattern.zero]]
    found = below(at_rest(setting, anywhere(setting, ENDEMIC), {}), 0)
    if len(faces := list(itertools.islice(found, _MOST_FACES + 1))) > _MOST_FACES:
        raise OverBudget
    return faces


def reductions(face: Face, model: Model, only: str | None = None) -> Iterator[Table]:
    """Ways to write the equilibria of a face through the roots of one polynomial."""
    setting, algebra, system = face.setting, face.algebra, face.system
    combined = (system.rate_of(x, Needs()) for x in population_totals(setting, model))
    equations = [*map(system.rate, system.kept), *setting.totals.values(), *combined]
    equations = [algebra.at(x, face.state) for x in equations]
    order = sorted(face.present, key=lambda x: (x not in system.infected, -_readers(face, x)))
    if not order:
        yield {"zero": sorted(face.zero), "values": {}}
    seen = []
    for name, is_bold in itertools.product(
        [only] if only else order[:_MOST_UNKNOWNS], (False, True)
    ):
        with contextlib.suppress(Refused):
            if (found := _reduction(face, equations, name, is_bold)) and found not in seen:
                seen.append(found)
                yield found


def _readers(face: Face, name: str) -> int:
    return sum(name in face.system.reads(face.system.rate(x)) for x in face.system.kept)


def _reduction(face: Face, equations: list[Quotient], last: str, is_bold: bool) -> Table | None:
    """The solution for all compartments but the `last`. Unless it `is_bold`, it prefers those that
    are plainly positive to those that are short."""
    algebra, facts = face.algebra, face.setting.context.facts
    stars = {x: algebra.places[f"star({x})"] for x in face.present}
    unknown = {algebra.unknown("unknown()", POSITIVE): algebra["unknown()"]}
    values = {stars[last]: algebra["unknown()"]}
    left = {i for x, i in stars.items() if x != last}

    def essential(equation: Quotient) -> PolyElement:
        factors = (x for x in all_factors(equation.top) if len(facts.evident(x)) > 1)
        moving = (
            x for x in dict.fromkeys(factors) if algebra.inputs(Quotient(x)) & {*left, *unknown}
        )
        return math.prod(moving, start=algebra.ring.one)

    equations = [algebra.at(x, values) for x in equations]
    while True:
        polynomials = [x for x in map(essential, filter(None, equations)) if not x.is_ground]
        if not left:
            break
        options = []
        for x, i in itertools.product(polynomials, sorted(left)):
            slope, rest = x.coeff_wrt(i, 1), x.coeff_wrt(i, 0)
            if x.degree(i) == 1 and i not in algebra.inputs(Quotient(slope + rest)):
                others = len(algebra.inputs(Quotient(x)) & left)
                doubts = [len(facts.evident(y)) > 1 for y in (slope, rest)]
                is_mixed = any(doubts) and bool(algebra.inputs(Quotient(slope)) & {*left, *unknown})
                rank = (is_mixed, others, len(x)) if is_bold else (sum(doubts), others, len(x))
                options.append((rank, i, slope, rest))
        if not options:
            return None
        _, i, slope, rest = min(options, key=lambda x: x[:2])
        solved = {i: Quotient(-rest) * algebra.inverse(Quotient(slope))}
        values = {j: algebra.at(x, solved) for j, x in values.items()} | solved
        equations = [algebra.at(Quotient(x), solved) for x in polynomials]
        left.remove(i)
    if not polynomials:
        return None
    return {
        "zero": sorted(face.zero),
        "unknown": f"star({last})",
        "polynomial": algebra.text(Quotient(min(polynomials, key=len))),
        "values": {x: algebra.text(values[i]) for x, i in stars.items()},
    }


def counted_face(face: Face, model: Model, least: int, mosts: Sequence[int]) -> Table | None:
    """The face with that `least` count, and with the first of `mosts` that can be shown, if any."""
    setting, algebra = face.setting, face.algebra
    for table in reductions(face, model):
        if "polynomial" in table:
            polynomial, index = algebra.polynomial(table["polynomial"]), algebra.places["unknown()"]
            parts = (polynomial.coeff_wrt(index, n) for n in range(polynomial.degree(index) + 1))
            table["signs"] = [_signs(setting.context, Quotient(x)) for x in parts]
        for counts in [{"least": least, "most": x} for x in mosts] or [{"least": least}]:
            if passes(Face(setting, face.label, table | counts).count):
                return table | counts
    return None


def _signs(context: Context, value: Quotient) -> str:
    is_shown = functools.partial(shows, context, value)
    for weak, strict in ((AT_LEAST_0, POSITIVE), (AT_MOST_0, NEGATIVE)) if value else ():
        if is_shown(weak):
            return text_of(strict if is_shown(strict) else weak)
    return text_of(ANY if value else NOUGHT)
