"""From a failure in floating point to a counter-example that the checker passes, if there is one.

A `_Proposer` walks through the checker's own steps. Wherever those read the certificate, it first
writes that entry: an equilibrium or a bound from floating point, refined by Newton's method in long
fractions, and replaced by a short fraction if that solves its equations exactly. What it has
written then goes to the checker afresh, so nothing here has to be right.
"""

from __future__ import annotations

import contextlib
import decimal
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from ..certificates.arithmetic import Interval, Undecided, Unreached, Value, base, exactly, is_zero
from ..certificates.frames import State
from ..certificates.refutations import check
from ..certificates.refutations.matrices import Equations, Vector, jacobian, solve
from ..certificates.refutations.quantities import DISEASE_FREE, STABLE_ENDEMIC, Point, Total
from ..certificates.statement import Statement, reading_in
from ..certificates.steps import Data, Malformed, Refused, Step
from ..core.budget import OverBudget, counted
from ..core.expressions.codegen import Array
from ..core.expressions.rounding import NOT_ZERO
from ..core.expressions.tree import Call, Compare, Node, names, to_text
from ..core.model import Model
from ..core.model.quantities import quantities_in
from ..core.reproduction.closed_form import closed_form
from ..core.structure.structure import structure_of
from ..equilibrium import selection
from ..equilibrium.equilibria import listing_of
from ..quantities.base import NO_VALUE, excess_of
from ..quantities.checked import CheckedEvaluator
from .reading import reading_of, texts_of
from .statement import Theorem, is_equation

_DIGITS, _RADIUS, _SETTLED = 60, Fraction(1, 10**45), Fraction(1, 10**70)
"""A centre has so many digits, and its box this relative radius. Newton's method goes on."""
_SAME_ROOT = 1e-4  # Further from the guess, relatively, Newton's method has found another zero.
_MARGIN = 1e-6  # relative; above the error of an eigenvalue in floats

Prover = Callable[[Statement, Data, Model], Data | None]
"""From a statement, its reading and its model to the data of a proof, if there is one."""

_NO_ACCIDENT = 1e-8  # Any number is within 1/q² of some p/q, so one far nearer is that fraction.


class Start(NamedTuple):
    """A state at which a solution starts."""

    state: Array
    time: float = 0.0
    faces: Sequence[Compare] = ()
    """The comparisons whose sides are equal there, as far as floats go."""
    solved: Sequence[int] = ()
    """The compartments that were moved to make them so, or to give the totals."""


class Witness(NamedTuple):
    """What floating point has seen. `kind` is that of a counter-example."""

    kind: str
    start: Start | None = None
    rival: Array | None = None
    unheld: Sequence[str] = ()
    target: Array | None = None
    """The equilibrium that is meant, if its name does not tell."""


class Certified(NamedTuple):
    certificate: Mapping[str, Any]
    steps: tuple[Step, ...]


def certified(
    theorem: Theorem, model: Model, witness: Witness | None, prove: Prover | None = None
) -> Certified | None:
    """The counter-example at the values of `model`, or `Refused`.

    It is None if the checker cannot reach some part, and refuses none. Without a `witness` only the
    conditions are looked at.
    """
    statement, reading = theorem.statement, reading_of(theorem.printed, model)
    point = _Proposer(theorem, model, reading, witness, prove)
    try:
        with counted(3 * check.MOST_WORK):
            if not point.is_complete():
                return None
        steps = check.check_refutation(statement, point.reading, point.written)
    except (OverBudget, Malformed):
        return None
    return Certified({"reading": reading, "counter_example": point.written}, tuple(steps))


def exact_point(theorem: Theorem, model: Model) -> Point:
    """The model's values as fractions, with its quantities enclosed as they are asked for."""
    return _Proposer(theorem, model, reading_of(theorem.printed, model), None, None)


class _Proposer(Point):
    def __init__(
        self,
        theorem: Theorem,
        model: Model,
        reading: Data,
        witness: Witness | None,
        prove: Prover | None,
    ) -> None:
        statement = self.statement = theorem.statement
        self.floats, self.witness, self.prove = CheckedEvaluator(model), witness, prove
        self.reading_data, self.needs_proofs = reading, False
        printed = Point(statement, reading_in(statement.spec, reading), {}).at()
        values = {x: repr(model.parameters[x]).removesuffix(".0") for x in statement.free}
        for name in (x for x in values if model.parameters[x] == theorem.printed.parameters[x]):
            low, *high = base(printed[name]).ends
            values[name] = values[name] if high or not low else _text(low)
        self.written: dict[str, Any] = {"values": values}
        super().__init__(statement, reading_in(statement.spec, reading), self.written)

    def is_complete(self) -> bool:
        """Write the certificate, and say whether every part of it is within the checker's reach."""
        given, reached = self.statement.given, [self.witness is not None]
        inexact = [x for x in given if is_equation(x) and not self._meet(x)]
        check.check_values(self.statement, self)
        for condition in (x for x in given if x not in inexact):
            try:
                reached.append(self._passes(check.check_condition, condition, self))
            except Undecided:  # A count from an exact elimination may lack only its proof.
                if (
                    "count" not in quantities_in(condition)
                    or not listing_of(self.floats.equilibria).is_exact
                ):
                    raise
                reached.append(False)
        return (
            self.witness is not None
            and self._passes(self._fail, self.witness)
            and all(reached)
            and not inexact
        )

    def _passes(self, step: Callable[..., None], *arguments: Any) -> bool:
        """Whether a step is within reach. Counts get their proofs only if it needs them."""
        try:
            step(*arguments)
        except Unreached:
            return False
        except Undecided:
            if self.needs_proofs or "counts" not in self.written:
                raise
            self.needs_proofs = True
            del self.written["counts"]
            return self._passes(step, *arguments)
        return True

    def _fail(self, witness: Witness) -> None:
        self.written["kind"] = witness.kind
        if witness.start is not None:
            totals = () if witness.kind == "leaves" else self.reading.totals
            self.written["start"] = self._start(witness.start, totals)
        if witness.rival is not None:
            totals = [x for x in self.reading.totals if not {*x} <= {*witness.unheld}]
            self.written["rival"] = self._entry(witness.rival, totals) | {
                "unheld": [*witness.unheld]
            }
        check.check_failure(self.statement, self)

    def _meet(self, equation: Node) -> bool:
        """Whether an equation holds exactly, if need be with other last digits of a value."""
        texts = self.written["values"]

        def excess(name: str, value: Fraction) -> Interval:
            self.values[name] = exactly(value)
            self.known, self.states, self.held = dict(self.values), {}, {}
            self.written.pop("equilibria", None)
            self.written.pop("bounds", None)
            assert isinstance(equation, Compare)
            return base(self.at()(excess_of(equation)))

        for name in sorted(texts, key=lambda x: (-len(texts[x]), x not in names(equation))):
            before = a = Fraction(texts[name])
            with contextlib.suppress(Refused, ZeroDivisionError):
                if is_zero(at_a := excess(name, a)):
                    return True
                b = a * (1 + Fraction(1, 10**20))
                for _ in range(8):  # the secant method
                    at_b = excess(name, b)
                    a, at_a, b = b, at_b, _shortest(b - at_b.low * (b - a) / (at_b.low - at_a.low))
                    if abs(b / before - 1) > _MARGIN:
                        break
                    if is_zero(excess(name, b)):
                        texts[name] = _text(b)
                        return True
            with contextlib.suppress(Refused):
                excess(name, before)
        return False

    def _entry(
        self,
        state: Array,
        totals: Sequence[Total],
        among: Sequence[str] = (),
        loose: Sequence[str] = (),
    ) -> dict[str, Any]:
        """A state without one member of each total, which is `loose` or else the largest."""
        values = dict(zip(self.spec.system.states, state.tolist(), strict=True))
        texts = {x: repr(values[x]).removesuffix(".0") for x in among or self.kept}
        for weights in totals:
            own = [x for x in weights if sum(x in y for y in totals) == 1 and x in texts]
            texts.pop(max(own, key=lambda x: (x in loose, values[x]), default=""), None)
        return {"state": texts}

    def _start(self, start: Start, totals: Sequence[Total]) -> Data:
        states = self.spec.system.states
        loose = [states[i] for i in start.solved]
        data: dict[str, Any] = self._entry(start.state, totals, states, loose) | {
            "time": repr(start.time)
        }
        unknown, faces = [x for x in loose if x in data["state"]], [*start.faces]

        def gaps(values: Vector) -> Vector:
            state = self.placed(data, dict(zip(unknown, values, strict=True)), totals)
            return [self.at(state, exactly(data["time"]))(excess_of(x)) for x in faces]

        if unknown and faces:
            centre = [exactly(data["state"][x]) for x in unknown]
            slopes = np.array([[float(base(x).low) for x in row] for row in jacobian(gaps, centre)])
            rows = independent_rows(slopes)
            faces = [faces[i] for i in rows]
            unknown = [unknown[j] for j in independent_rows(slopes[rows].T)]
            if not all(map(is_zero, gaps(self.solved(data, unknown, gaps)))):
                data |= {"solved": unknown, "faces": [*map(to_text, faces)]}
        return data

    def solved(self, data: Any, unknown: Sequence[str], f: Equations) -> Vector:
        if unknown and "radius" not in data:
            found, is_exact = _refined(f, [Fraction(data["state"][x]) for x in unknown])
            data["state"] |= dict(zip(unknown, map(_text, found), strict=True))
            data["radius"] = "0" if is_exact else _text(_RADIUS)
        return super().solved(data, unknown, f)

    def state(self, label: str) -> State:
        try:
            return super().state(label)
        except Refused:
            if self.key(label) != DISEASE_FREE:
                raise
        # It may be one of a continuum, or not at rest at all.
        with contextlib.suppress(*NO_VALUE, Refused):
            if texts := closed_form(self.floats.model).state_texts:
                formulas = {x: texts.get(x, "0") for x in self.kept}
                self.written["equilibria"][DISEASE_FREE] = {"state": {}, "formulas": formulas}
                return super().state(label)
        raise Unreached

    def hint(self, table: str, key: str) -> Data:
        entries = self.written.setdefault(table, {})
        if key not in entries:
            try:
                entries[key] = self._hint(table, key)
            except NO_VALUE:
                raise Undecided from None
        return entries[key]

    def _hint(self, table: str, key: str) -> Data:
        floats, model, totals = self.floats, self.floats.model, self.reading.totals
        if table == "counts":
            states = [selection.whole_state(model, x) for x in selection.matching(model, key)]
            found: dict[str, Any] = {"states": [self._entry(x, totals) for x in states]}
            if self.needs_proofs and self.prove:
                proof = self.prove(self.no_more_than(key, len(states)), self.reading_data, model)
                found |= {"proof": proof} if proof else {}
            return found
        if key == DISEASE_FREE:
            own = {*(self.spec.disease_free or ())}
            totals = [x for x in totals if not {*x} <= {*own, *self.spec.infected}]
            return self._entry(
                floats.disease_free(set()),
                totals,
                (),
                [x for x in self.kept if x not in own and x not in self.spec.infected],
            )
        if key == STABLE_ENDEMIC:
            return self._entry(floats.endemic(set()), totals)
        target = self.witness and self.witness.target
        state = floats.equilibrium(key, set()) if target is None else target
        if table == "equilibria":
            return self._entry(state, totals)
        absent = selection.invaders(model, key, state)
        return texts_of(model, selection.new_invaders(structure_of(model).network, absent))

    def bounds(self, call: Call, f: Equations | None) -> tuple[Interval, Interval]:
        entries = self.written.setdefault("bounds", {})
        if to_text(call) not in entries:
            centre, margin = Fraction(f"{self._guess(call):.12g}"), Fraction(str(_MARGIN))
            with contextlib.suppress(Undecided):
                if f is not None:
                    [centre], is_exact = _refined(f, [centre])
                    margin = Fraction() if is_exact else _RADIUS
            # A line at a round distance from one eigenvalue may pass through another.
            ends = (centre + k * margin * abs(centre) / 7 for k in (-7, 8))
            entries[to_text(call)] = dict(zip(("low", "high"), map(_text, ends), strict=True))
        return super().bounds(call, f)

    def _guess(self, call: Call) -> float:
        try:
            return self.floats.of(call)
        except NO_VALUE:
            raise Undecided from None


def _refined(f: Equations, guess: list[Fraction]) -> tuple[list[Fraction], bool]:
    """The zero of f near a guess, and whether it is exact."""
    x = guess
    for _ in range(8):
        values = [*map(base, f([*map(exactly, x)]))]
        if all(map(is_zero, values)):
            return x, True
        slopes = [[_middle(y) for y in row] for row in jacobian(f, [*map(exactly, x)])]
        steps = [base(y).low for y in solve(slopes, [*map(_middle, values)])]
        x = [_shortest(y - step) for y, step in zip(x, steps, strict=True)]
        if any(abs(y - old) > _SAME_ROOT * abs(old) for y, old in zip(x, guess, strict=True)):
            break
        if all(abs(step) <= _SETTLED * abs(y) for y, step in zip(x, steps, strict=True)):
            return [_rounded(y, _DIGITS) for y in x], False
    raise Undecided("Newton's method has found no zero near the guess")


def _middle(x: Value) -> Interval:
    return exactly(_rounded(base(x).low, 90))


def _rounded(x: Fraction, digits: int) -> Fraction:
    return Fraction(decimal.Context(prec=digits).divide(*x.as_integer_ratio()))


def _shortest(x: Fraction) -> Fraction:
    """A far shorter fraction that is too near to be so by chance, or else x to 90 digits."""
    short = x.limit_denominator(10**36)
    is_telling = (
        short
        and abs(x - short) * short.denominator**2 < _NO_ACCIDENT
        and abs(short / x - 1) < _RADIUS
    )
    return short if is_telling else _rounded(x, 90)


def _text(x: Fraction) -> str:
    """A decimal if it has one, and else a fraction."""
    short = decimal.Context(prec=100).divide(*x.as_integer_ratio())
    return str(short).lower() if short == x else str(x)


def independent_rows(matrix: Array) -> list[int]:
    """The positions of as many independent rows as there are, the largest first."""
    if not matrix.size or not matrix.any():
        return []
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), NOT_ZERO)
    return [*map(int, qr(scaled.T, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(scaled)])]
