"""The disease-free state, and the reproduction numbers that are taken at it."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection

from ...core.expressions import tree
from ...core.expressions.rational import Quotient, add_up
from ...core.expressions.tree import ZERO
from ...core.model.quantities import calls_in, quantities_in
from ..statement import Statement
from ..steps import Data, Signs, entries, entry, require
from .algebra import AT_LEAST_0, AT_MOST_0, NOT_0, NOUGHT, POSITIVE, Needs, State
from .context import Assumed, Context
from .matrices import blocks_of, characteristic, divided_by_m_matrix, off_diagonal, times_vector
from .system import Matrix, System

Implicit = tuple[list[int], list[Quotient]]
"""Some unknowns, and as many equations that they meet at all values of the parameters nearby."""


class DiseaseFree:
    """The limit of the system without infection, wherever it has one. The time is frozen at 0.

    The certificate gives a formula for each uninfected compartment that the file does not give. It
    is shown that nobody is infected while nobody is (van den Driessche and Watmough's A4), that the
    formulas are a non-negative equilibrium with the held totals, and that no other equilibrium can
    be the limit. One cannot be if a compartment that is ``present`` at the start grows near it.

    Two things are provisos. A compartment ``at_rest`` stays at any size without infection, so its
    value is a reading. And a bare formula is not about values at which a population dies out.
    """

    def __init__(self, statement: Statement, system: System, context: Context, data: Data) -> None:
        self.statement, self.system, self.algebra = statement, system, system.algebra
        self.implicit: list[Implicit] = []
        self._radii: dict[str, tuple[Quotient, Context]] = {}
        require(system.infected, "some compartments are infected")
        is_frozen = not (system.spec.system.events or system.spec.period)
        require(is_frozen or not system.spec.system.time_dependent, "R0 is that of time 0")
        system.leave_out_counters(context)
        trial = context.given()
        values = dict.fromkeys(["time()", *system.infected], self.algebra.zero)
        uninfected = system.state(values.items())
        rates = {x: self.algebra.at(system.rate(x), uninfected) for x in system.kept}
        require(not any(rates[x] for x in system.infected), "nobody is infected while nobody is")

        declared = {x: y for x, y in (system.spec.disease_free or {}).items() if x in rates}
        for name in sorted(declared):
            values[name] = self.algebra.read(declared[name], needs := Needs())
            trial.admit(needs)
        for name, text in sorted(entry(data, "at_rest", dict, {}).items()):
            is_unread = all(name not in system.reads(x) for x in rates.values())
            is_still = name in rates.keys() - values and (is_unread or not rates[name])
            require(is_still, "a compartment is at rest at any size")
            values[name] = trial.value(text)
            context.record.proviso(f"without infection, {name} rests at this", values[name])
        fixed, formulas = system.state(values.items()), entry(data, "disease_free", dict)
        moving = [x for x in system.kept if x not in values]
        values |= {x: trial.value(entry(formulas, x, str)) for x in moving}
        require(all(map(system.is_constant, values.values())), "the disease-free state is constant")
        self.state: State = system.state(values.items())

        equations = [rates[x] for x in system.kept if x not in declared]
        equations += system.totals(trial).values() if moving and not declared else []
        rival = self._rivals(trial, values, fixed, equations, data)
        trial.admit(system.needs(system.kept), self.state)
        for name in (x for x in system.kept if values[x]):
            trial.show(f"the disease-free {name} is not negative", values[name], AT_LEAST_0)
        for x in equations:
            trial.show("the disease-free state is at rest", self.algebra.at(x, self.state), NOUGHT)
        for name in moving:
            gap = self.algebra[name] - values[name]
            rival.show(f"without infection, {name} has no other limit", gap, NOUGHT)
        self._adopt(context, trial, {x: values[x] for x in moving}, rates)
        self.context = context.given()

    def _rivals(
        self,
        context: Context,
        values: dict[str, Quotient],
        fixed: State,
        equations: list[Quotient],
        data: Data,
    ) -> Context:
        """What is known of any limit of the system without infection."""
        system, algebra = self.system, self.algebra
        surviving = entries(data, "surviving", str)
        is_allowed = self.statement.is_bare_formula and {*surviving} <= values.keys()
        require(is_allowed or not surviving, "values at which a population dies out are left out")
        for name in surviving:
            self._show_in_file(context, f"{name} survives at the file's values", values[name])
            context.assume(values[name], POSITIVE)
            context.record.proviso(f"{name} does not die out without infection")
        rival = context.given(*((algebra[x], POSITIVE) for x in surviving))
        functions = {x: None for x in system.needs(system.kept) if x.function != "divisor"}
        jumps = (algebra.at(x.argument, fixed) for x in functions if x.function == "jump")
        require(all(map(system.is_constant, jumps)), "no rate jumps without infection")
        rival.admit(functions, fixed, Assumed.A_VALUE)
        for x in (algebra.at(y, fixed) for y in equations):
            for factor, _ in x.bottom:
                rival.assume(Quotient(factor), NOT_0)
            rival.assume(x, NOUGHT)
        for name in entries(data, "present", str):
            require(name in values and algebra.places[name] not in fixed, "a compartment moves")
            start = algebra.read(system.spec.compartments[name].value, Needs())
            if self.statement.is_bare_formula and not context.is_plainly(start, POSITIVE):
                self._show_in_file(context, f"the file starts with some {name}", start)
                context.record.proviso(f"there is some {name} at the start")
            else:
                context.show(f"there is some {name} at the start", start, POSITIVE)
            rival.assume(system.per_head(algebra.at(system.rate(name), fixed), name), AT_MOST_0)
        return rival

    def _show_in_file(self, context: Context, says: str, value: Quotient) -> None:
        """What is assumed for other values has to be so at the file's own."""
        Context(context.record).show(says, self.algebra.in_file(value), POSITIVE)

    def _adopt(
        self,
        context: Context,
        trial: Context,
        moving: dict[str, Quotient],
        rates: dict[str, Quotient],
    ) -> None:
        """Take over what was learnt. A formula with a root gives way to its own equation."""
        system, algebra = self.system, self.algebra
        names = {
            x: [algebra.variables[i].name for i in algebra.direct(y)] for x, y in moving.items()
        }
        rooted = [x for x in moving if any(map(str.isdigit, names[x]))]
        if not rooted:
            context.learn(trial)
            return
        for name in rooted:
            trial.show(f"the disease-free {name} is positive", moving[name], POSITIVE)
        unknowns = [algebra.unknown(f"disease_free({x})", POSITIVE) for x in rooted]
        self.state = {
            **self.state,
            **system.state((x, algebra[f"disease_free({x})"]) for x in rooted),
        }
        context.admit(system.needs(system.kept), self.state, Assumed.A_VALUE)
        self.implicit.append((unknowns, [algebra.at(rates[x], self.state) for x in rooted]))
        for equation in self.implicit[-1][1]:
            context.assume(equation, NOUGHT)

    @functools.cached_property
    def _linearisation(self) -> tuple[Matrix, Matrix, Context]:
        system, context, needs = self.system, self.context.given(), Needs()
        new = (system.reading.new_infections.get(x, ZERO) for x in system.infected)
        gains = [self.algebra.read(x, needs) for x in new]
        context.admit(needs, self.state)
        for name, gain in zip(system.infected, gains, strict=True):
            if gain and not system.spec.new_infections:
                context.record.proviso(f"these are the new infections into {name}", gain)
        losses = [x - system.rate(y) for x, y in zip(gains, system.infected, strict=True)]
        F, V = (system.jacobian(context, x, system.infected, self.state) for x in (gains, losses))
        require(all(system.is_constant(x) for row in F for x in row), "F is constant")
        return F, V, context

    @property
    def growth(self) -> Matrix:
        """F - V, the Jacobian of the infected."""
        F, V, _ = self._linearisation
        return [[f - v for f, v in zip(*x, strict=True)] for x in zip(F, V, strict=True)]

    def shortfalls(self) -> list[Quotient]:
        """By how much the rate of each infected compartment is below its linearisation."""
        infected = self.system.infected
        linear = times_vector(self.growth, [self.algebra[x] for x in infected])
        return [x - self.system.rate(name) for x, name in zip(linear, infected, strict=True)]

    def generations(self, context: Context, types: Collection[str]) -> Matrix:
        """F V⁻¹, where only infections of some `types` count as new, and the others move into V.

        F has no negative entry and V is a non-singular M-matrix. A formula for R0 is only about
        the values at which that is so, and so is a condition on a type-reproduction number.
        """
        asked = quantities_in(self.statement.conclusion) & {"R0", "type_R", "next_generation"}
        of_types = (
            tree.names(x) for x in calls_in(*self.statement.given) if x.function == "type_R"
        )
        is_typed = {*types} < {*self.system.infected} and sorted(types) in map(sorted, of_types)
        F, V, known = self._linearisation
        context.learn(known)

        def demand(says: str, value: Quotient, signs: Signs) -> None:
            if not (is_typed or (self.statement.is_formula and asked)):
                context.show(says, value, signs)
            elif not context.is_plainly(value, signs):
                context.assume(value, signs)
                context.record.proviso("only values at which R0 is defined are meant")

        for x in (x for row in F for x in row if x):
            demand("an entry of F is not negative", x, AT_LEAST_0)
        new, rest = [*F], [*V]
        for i in (i for i, x in enumerate(self.system.infected) if x not in types):
            new[i] = [self.algebra.zero] * len(F)
            rest[i] = [v - f for f, v in zip(F[i], V[i], strict=True)]
        return divided_by_m_matrix(self.algebra, new, rest, "V", demand)

    def radius(self, context: Context, types: Collection[str] = ()) -> Quotient:
        """R0, or the type-reproduction number of some compartments.

        By Perron and Frobenius, the spectral radius r of K = F V⁻¹ is a root of its characteristic
        polynomial q, and no root has a greater real part. So q(r + x) has no negative coefficient.
        That stays true without the roots at 0, and singles r out, so r needs no formula.
        """
        name = f"type_R({', '.join(sorted(types))})" if types else "R0()"
        if name not in self._radii:
            own = self.context.given()
            K = self.generations(own, types or self.system.infected)
            rows = [i for i, row in enumerate(K) if any(row)] or [0]
            q = characteristic([[K[i][j] for j in rows] for i in rows])
            q = q[: max(2, *(n + 1 for n, x in enumerate(q) if x))][::-1]
            value = -q[0] if len(q) == 2 else self._root(own, name, q)
            if len(q) == 2:
                own.record.note("the reproduction number is", value)
            self._radii[name] = value, own
        context.learn(self._radii[name][1])
        return self._radii[name][0]

    def _root(self, context: Context, name: str, q: list[Quotient]) -> Quotient:
        index = self.algebra.unknown(name, AT_LEAST_0)
        r, number = self.algebra[name], self.algebra.number
        for k in range(len(q) - 1):
            terms = [q[n] * number(math.comb(n, k)) * r ** (n - k) for n in range(k, len(q))]
            context.assume(add_up(terms), AT_LEAST_0 if k else NOUGHT)
            self.implicit += [] if k else [([index], [add_up(terms)])]
        context.record.note(
            "the reproduction number is the greatest root of", self.implicit[-1][1][0], NOUGHT
        )
        return r

    def show_irreducible(self, context: Context) -> None:
        """Check that the infection can pass from each infected compartment to every other."""
        require(len(blocks_of(self.growth)) == 1, "each infected compartment feeds every other")
        for _, _, x in off_diagonal(self.growth):
            context.show("an entry off the diagonal of F - V is positive", x, POSITIVE)

    def show_threshold(self, context: Context, signs: Signs) -> None:
        """Check the sign of R0 - 1, and so that of the leading eigenvalue of F - V.

        That they are the same is van den Driessche and Watmough's theorem.
        """
        inner = context.given()
        excess = self.radius(inner) - self.algebra.one
        inner.show("R0 is on the right side of 1", excess, signs)
