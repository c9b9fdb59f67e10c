"""Where the equilibria that fit a name can lie, and how many there are.

A *face* is a set of compartments that are 0, while the others are positive. On a face, an
equilibrium needs no formula: ``star(X)`` stands for each positive compartment, and the equations
are facts about those. For I' = β (1 - I) I - γ I, the face without zeros has β (1 - I*) = γ.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from ...core.expressions.rational import Quotient, add_up
from ...core.expressions.tree import COMPARISONS, Call, Compare, Name, Number
from ..steps import Data, Signs, entries, entry, require
from .algebra import AT_LEAST_0, AT_MOST_0, NOT_0, NOUGHT, POSITIVE, State, signs_in
from .context import Assumed, Context
from .limit_sets import Kind, LimitSet, show_attraction
from .setting import ENDEMIC, Focus, Setting
from .system import Side

_HIGHEST_DEGREE = 8


def equations_at(setting: Setting, state: State) -> dict[str, Quotient]:
    """The rates at a state. Each total takes the place of the rate that follows from the others."""
    rates = {x: setting.system.rate(x) for x in setting.system.kept} | setting.totals
    return {x: setting.algebra.at(y, state) for x, y in rates.items()}


def at_rest(setting: Setting, context: Context, state: State) -> Context:
    """That a state is an equilibrium. One at which a rate has no value is none."""
    system, there = setting.system, context.given()
    system.require_autonomous(context)
    there.admit(system.needs(system.kept), state, Assumed.A_VALUE)
    for equation in [*map(system.rate, system.kept), *setting.totals.values()]:
        if not there.facts.is_contradictory:
            there.assume(setting.algebra.at(equation, state), NOUGHT)
    return there


class Face:
    """One face of a named equilibrium, with what the certificate says of it."""

    def __init__(self, setting: Setting, label: str, data: Data) -> None:
        self.setting, self.system, self.algebra = setting, setting.system, setting.algebra
        self.label, self.data, self.zero = label, data, {*entries(data, "zero", str)}
        self.pattern = self.system.spec.equilibria.get(label)
        if self.pattern is None:
            fits = label == ENDEMIC and not {*self.system.infected} <= self.zero
        else:
            fits = self.zero == {*self.pattern.zero} & {*self.system.kept}
        require(fits and self.zero <= {*self.system.kept}, "a face fits the equilibrium's name")
        self.present = [x for x in self.system.kept if x not in self.zero]
        self.state = self._with([self.algebra[f"star({x})"] for x in self.present])

    def _with(self, values: Sequence[Quotient]) -> State:
        zeros = ((x, self.algebra.zero) for x in self.zero)
        return self.system.state([*zeros, *zip(self.present, values, strict=True)])

    def any(self) -> tuple[Context, Focus]:
        """What is known of any equilibrium on the face."""
        context = at_rest(self.setting, self.setting.context, self.state)
        equations = equations_at(self.setting, self.state)
        stars = [self.algebra.places[f"star({x})"] for x in self.present]
        left = [y for x, y in equations.items() if y or x in self.present]
        return context, Focus(self.label, self.state, (stars, left))

    def named(self) -> tuple[Context, Focus]:
        """What is known of the one that the claim means."""
        context, focus = self.any()
        if entry(self.data, "selected", bool, False):
            self._select(context)
        self.setting.assume_at(context, focus)
        return context, focus

    def _polynomial(self) -> list[Quotient]:
        """The coefficients of the certificate's polynomial in ``unknown()``, the lowest first."""
        index = self.algebra.unknown("unknown()", POSITIVE)
        found = self.algebra.polynomial(entry(self.data, "polynomial", str, "unknown() - 1"))
        require(found.degree(index) in range(_HIGHEST_DEGREE + 1), "the degree is low")
        parts = [Quotient(found.coeff_wrt(index, n)) for n in range(found.degree(index) + 1)]
        is_plain = all(index not in self.algebra.inputs(x) for x in parts)
        require(is_plain and all(map(self._is_known, parts)), "the coefficients are constant")
        return parts

    def _is_known(self, value: Quotient) -> bool:
        stars = {self.algebra.places[f"star({x})"] for x in self.system.names}
        return self.system.is_constant(value) and stars.isdisjoint(self.algebra.inputs(value))

    def _at_unknown(self, coefficients: Sequence[Quotient]) -> Quotient:
        terms = (x * self.algebra["unknown()"] ** n for n, x in enumerate(coefficients))
        return add_up([self.algebra.zero, *terms])

    def _values(self, context: Context) -> State:
        values = [
            context.value(entry(entry(self.data, "values", dict), x, str)) for x in self.present
        ]
        require(all(map(self._is_known, values)), "the values follow from the unknown")
        return self._with(values)

    def _show_necessary(self, context: Context) -> None:
        """Each equilibrium has the certificate's ``values``, at a root of its polynomial."""
        polynomial = self._at_unknown(self._polynomial())
        root = context.value(entry(self.data, "unknown", str, "1"))
        require(self.algebra.places["unknown()"] not in self.algebra.inputs(root), "it is given")
        context.show("the unknown is positive", root, POSITIVE)
        context.assume(self.algebra["unknown()"] - root, NOUGHT)
        context.show("at an equilibrium, the unknown is a root", polynomial, NOUGHT)
        for i, x in self._values(context).items():
            if x:
                context.show("an equilibrium has this value", self.state[i] - x, NOUGHT)

    def _show_sufficient(self) -> State:
        """Each positive root gives an equilibrium on the face."""
        context = self.setting.context.given((self._at_unknown(self._polynomial()), NOUGHT))
        self.system.require_autonomous(context)
        says = "each positive root of this polynomial gives an equilibrium, as follows"
        context.record.note(says, self._at_unknown(self._polynomial()), NOUGHT)
        state = self._values(context)
        for name in self.present:
            context.show(
                f"at a root, {name} is positive", state[self.algebra.places[name]], POSITIVE
            )
        context.admit(self.system.needs(self.system.kept), state)
        for name, equation in equations_at(self.setting, state).items():
            context.show(f"at a root, {name} is at rest", equation, NOUGHT)
        return state

    def count(self) -> tuple[int, float]:
        """The least and the most equilibria on the face.

        By Descartes' rule, a polynomial has at most as many positive roots as its coefficients have
        changes of sign, and at least one if that number is odd. Each pattern of signs that would
        allow another count is refuted. An equilibrium that ``attracts`` all positive states leaves
        room for no other among them.
        """
        least, most = entry(self.data, "least", int, 0), entry(self.data, "most", int, -1)
        require(least in (0, 1), "the least count is 0 or 1")
        if least:
            self._show_sufficient()
        if most >= 0:
            self._show_necessary(self.any()[0])
        for changes, facts in self._patterns() if least or most >= 0 else ():
            if changes is None or changes % 2 < least or changes > most >= 0:
                self.setting.context.given(*facts).refute("no other pattern of signs arises")
        if attracts := entry(self.data, "attracts", dict, {}):
            require(
                not self.zero and not attracts.get("region"), "all positive states are attracted"
            )
            show_attraction(self.setting, *self.any(), attracts)
            most = 1
        return least, most if most >= 0 else math.inf

    def _patterns(self) -> Iterator[tuple[int | None, list[Side]]]:
        """The changes of sign in each pattern that the certificate allows; None if all are 0."""
        coefficients, allowed = self._polynomial(), list[Signs]()
        texts = entries(self.data, "signs", str) or ["-", "+"]
        require(len(texts) == len(coefficients), "each coefficient has its signs")
        for x, signs in zip(coefficients, map(signs_in, texts), strict=True):
            self.setting.context.show("a coefficient of the polynomial has this sign", x, signs)
            allowed.append(signs)
        for pattern in itertools.product(*map(sorted, allowed)):
            changes = sum(a != b for a, b in itertools.pairwise(filter(None, pattern)))
            facts = [(x, frozenset({y})) for x, y in zip(coefficients, pattern, strict=True)]
            yield changes if any(pattern) else None, facts

    def _select(self, context: Context) -> None:
        """Use that the name means the largest or the smallest root of the polynomial p.

        Beyond the largest root p has the sign of its last coefficient, and before the smallest that
        of its first, which gives the sign of p' there. If the conditions ask for as many equilibria
        as p has roots, then p' is not 0.
        """
        key = self.pattern and (self.pattern.largest or self.pattern.smallest)
        name = key.name if isinstance(key, Name) else ""
        require(name in self.present, "one compartment singles the equilibrium out")
        self._show_necessary(context)
        is_root = not self._show_sufficient()[self.algebra.places[name]] - self.algebra["unknown()"]
        require(is_root, "that compartment is the unknown")
        p = self._polynomial()
        slope = self._at_unknown([x * self.algebra.number(n) for n, x in enumerate(p)][1:])
        if self.pattern and self.pattern.largest:
            context.assume(slope * p[-1], AT_LEAST_0)
        else:
            context.assume(slope * p[0], AT_MOST_0)
        if other := entry(self.data, "counted", dict, {}):
            label = self.setting.label(Name(entry(other, "name", str)))
            is_here = all(x.zero == self.zero for x in faces_of(self.setting, label, other))
            is_full = at_least(self.setting, label) >= len(p) - 1
            require(is_here and is_full, "each root is counted")
            context.show("the polynomial has its full degree", p[-1], NOT_0)
            context.assume(slope, NOT_0)


def at_least(setting: Setting, label: str) -> int:
    """How many equilibria of a name the claim's conditions ask for, up to the highest degree."""

    def allows(condition: object, count: int) -> bool:
        match condition:
            case Compare(relation, Call("count", (name,)), Number(_, n)) if n.isdigit():
                return setting.label(name) != label or COMPARISONS[relation](count, int(n))
            case Compare(relation, Number(_, n), Call("count", (name,))) if n.isdigit():
                return setting.label(name) != label or COMPARISONS[relation](int(n), count)
        return True

    counts = range(_HIGHEST_DEGREE + 1)
    return next((n for n in counts if all(allows(x, n) for x in setting.statement.given)), 0)


def listed_faces(setting: Setting, label: str, data: Data) -> list[Face]:
    faces = [Face(setting, label, x) for x in entries(data, "faces", dict)]
    require(len({frozenset(x.zero) for x in faces}) == len(faces), "the faces differ")
    return faces


def anywhere(setting: Setting, label: str) -> Context:
    """What the name says of a state, apart from its being at rest."""
    system, algebra, context = setting.system, setting.algebra, setting.context.given()
    system.require_autonomous(context)
    if (pattern := system.spec.equilibria.get(label)) is None:
        require(label == ENDEMIC and system.infected, "the equilibrium has a known name")
        context.assume(add_up([algebra[x] for x in system.infected]), POSITIVE)
    for name in system.kept if pattern else ():
        context.assume(algebra[name], NOUGHT if pattern and name in pattern.zero else POSITIVE)
    context.admit(system.needs(system.kept), assumed=Assumed.A_VALUE)
    return context.given(*((x, NOUGHT) for x in setting.totals.values()))


def faces_of(setting: Setting, label: str, data: Data) -> list[Face]:
    """The certificate's faces, once it is shown that no other holds an equilibrium of that name.

    An equilibrium is a compact invariant set, so ``steps`` about such sets may go first.
    """
    faces, kept = listed_faces(setting, label, data), setting.system.kept

    def exclude(context: Context, place: int, left: list[Face]) -> None:
        if not left:
            context.refute("no equilibrium has other compartments at 0")
        elif place < len(kept):
            for signs in (NOUGHT, POSITIVE):
                fitting = [x for x in left if (kept[place] in x.zero) == (signs == NOUGHT)]
                exclude(context.given((setting.algebra[kept[place]], signs)), place + 1, fitting)

    if label == ENDEMIC or not faces:
        point = LimitSet(setting, anywhere(setting, label), Kind.INVARIANT, None, None)
        exclude(at_rest(setting, point.follow(entries(data, "steps", dict)).context, {}), 0, faces)
    return faces


def show_trapped(setting: Setting, data: Data) -> None:
    """An endemic equilibrium exists if R0 > 1, by Brouwer's theorem.

    It asks for a compact, convex and invariant region, with a ``point`` c that has infection, and
    with no equilibrium without infection but the disease-free state. F - V has to be irreducible.
    The field (1 - ε) f + ε (c - x) also keeps the region, and so has a zero there. That is not near
    the disease-free state, where w·x grows, so a limit of such zeros is an endemic equilibrium.
    """
    system, algebra, state = setting.system, setting.algebra, setting.disease_free
    context = setting.context.given()
    sides = [(context.value(x), AT_LEAST_0) for x in entries(data, "sides", str)]
    sides += [(x, NOUGHT) for x in setting.totals.values()]
    slopes = (system.slope(g, x, {}) for g, _ in sides for x in system.names)
    is_kept = all({*system.reads(g)} <= {*system.kept} for g, _ in sides)
    require(is_kept and all(map(system.is_constant, slopes)), "the region is convex")
    system.show_invariant(context, sides, system.kept)
    inside, bound = context.given(*sides), context.value(entry(data, "below", str))
    point = system.state((x, context.value(entry(data.get("point"), x, str))) for x in system.kept)
    require(all(map(system.is_constant, [bound, *point.values()])), "the point and bound are fixed")
    inside.show(
        "the region is bounded", bound - add_up([algebra[x] for x in system.kept]), AT_LEAST_0
    )
    system.admit_flow(inside, system.kept)
    for g, signs in [*sides, *((algebra[x], POSITIVE) for x in system.kept)]:
        context.show("the point is in the region", algebra.at(g, point), signs)
    well = at_rest(setting, inside.given(*((algebra[x], NOUGHT) for x in system.infected)), {})
    LimitSet(setting, well, Kind.ARC, None, None).show_at(state.state, system.kept)
    state.show_threshold(context, POSITIVE)
    state.show_irreducible(context)


def count_of(setting: Setting, label: str, faces: Sequence[Face], data: Data) -> tuple[int, float]:
    """The least and the most equilibria of a name on some faces."""
    counts = [face.count() for face in faces]
    least = max(sum(x for x, _ in counts), at_least(setting, label))
    if trap := entry(data, "trap", dict, {}):
        require(label == ENDEMIC, "the equilibrium is the endemic one")
        show_trapped(setting, trap)
    return max(least, int(bool(trap))), sum(x for _, x in counts)
