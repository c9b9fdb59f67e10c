"""A certificate for each kind of claim, within a budget of counted work."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...certificates.proofs.algebra import Algebra, Needs
from ...certificates.proofs.check import check_proof, generalised
from ...certificates.proofs.equilibria import Face, anywhere, at_least, faces_of
from ...certificates.proofs.limit_sets import Kind, LimitSet
from ...certificates.proofs.matrices import blocks_of
from ...certificates.proofs.setting import DISEASE_FREE, ENDEMIC, Focus, Setting
from ...certificates.statement import Statement, reading_in
from ...certificates.steps import Data, Refused, Step
from ...core.budget import OverBudget, budgeted
from ...core.errors import ModelError, SolverError, listed
from ...core.expressions import tree
from ...core.expressions.symbolic import from_sympy
from ...core.expressions.tree import Compare, Name, Node, children
from ...core.model import Model, ode_of
from ...core.model.quantities import calls_in, quantities_in, replace_quantities
from ...core.model.statements import INVARIANT, RATE_OF, is_call
from ...core.reproduction.closed_form import closed_form
from ...core.reproduction.disease_free import disease_free
from ...quantities.base import NO_VALUE
from ...quantities.checked import CheckedEvaluator
from .attraction import Attraction
from .equilibria import Table, counted_face, passes, possible_zeros, reductions
from .signs import Memory, Searching

_WORK = 1_200_000  # units for one claim
_MOST_COUNTED, _LARGEST_BLOCK = 8, 7
_OF_DISEASE_FREE = {"R0", "type_R", "next_generation", "disease_free"}
_ARGUMENTS = {
    "grows no faster": "comparison of the infected with their linearisation",
    "Lyapunov function is": "a Lyapunov function with LaSalle's principle",
    "Routh–Hurwitz": "the Routh–Hurwitz criterion",
    "right side of 1": "van den Driessche and Watmough's threshold theorem",
    "region is bounded": "Brouwer's theorem",
    "coefficient has": "Descartes' rule of signs",
    "linear bound": "comparison with a linear system",
    "its side in": "the direction of the flow on each face of the region",
}
"""Words of a step, and the argument that such a step belongs to."""


class Proof(NamedTuple):
    """A certificate's data, which the checker has passed with these steps."""

    data: Data
    steps: tuple[Step, ...]
    reason: str


def prove(statement: Statement, reading: Data, model: Model) -> Proof | None:
    """A proof of a statement, if one is found. The values of the `model` suggest its formulas."""

    def work() -> Proof | None:
        prover = Prover(statement, reading, model)
        for data in itertools.chain(prover.general_proposals(), prover.proposals()):
            with contextlib.suppress(Refused):
                steps = check_proof(statement, prover.reading, data, prover.new_record)
                return Proof(data, tuple(steps), _reason(statement, steps))
        return None

    with contextlib.suppress(OverBudget, Refused, ModelError, SolverError):
        return budgeted(work, _WORK)
    return None


def _reason(statement: Statement, steps: Sequence[Step]) -> str:
    names = [y for x, y in _ARGUMENTS.items() if any(x in step.says for step in steps)]
    if statement.lyapunov is not None:
        return "Proved by the paper's function and LaSalle's principle."
    is_global = is_call(statement.conclusion, "attracts")
    return f"Proved by {listed(names[: 1 if is_global else 2]) or 'exact algebra'}."


class Prover:
    """The proposals for one statement."""

    def __init__(
        self,
        statement: Statement,
        reading: Data,
        model: Model,
        new_record: Callable[[Algebra, Data], Searching] | None = None,
    ) -> None:
        self.statement, self.model, self.written = statement, model, reading
        self.reading = reading_in(statement.spec, reading)
        self.new_record = new_record or functools.partial(Searching, memory=Memory())

    def setting_with(self, data: Table) -> Setting:
        record = self.new_record(Algebra(self.statement), {})
        return Setting(self.statement, self.reading, record, data)

    def general_proposals(self) -> Iterator[Table]:
        """That an equilibrium attracts at the file's values may follow from a theorem for all."""
        if self.statement.free or not is_call(self.statement.conclusion, "attracts"):
            return
        relation = ""
        with contextlib.suppress(*NO_VALUE):
            relation = "<" if CheckedEvaluator(self.model).reproduction_number() < 1 else ">"
        parts = generalised(self.statement, relation)
        proofs = [prove(x, self.written, self.model) for x in parts if parts[0].free]
        if proofs and all(proofs):
            tables = zip(("general", "here"), (x.data for x in proofs if x), strict=False)
            yield {"threshold": relation, **dict(tables)}

    def bases(self) -> Iterator[tuple[Table, Setting]]:
        """The claim's setting, with the disease-free state if that may be of use."""
        statement, conclusion = self.statement, self.statement.conclusion
        asked = quantities_in(conclusion)
        is_needed = asked & _OF_DISEASE_FREE or Name("disease_free") in tree.walk(conclusion)
        is_of_use = quantities_in(*statement.given) & _OF_DISEASE_FREE or asked & {
            "attracts",
            "count",
        }
        if (is_needed or is_of_use) and self.model.infected:
            for data in self._disease_free():
                with contextlib.suppress(Refused):
                    setting = self.setting_with(data)
                    yield data, setting
                    return
        yield {}, self.setting_with({})

    def _disease_free(self) -> Iterator[Table]:
        """The model's own formulas. Compartments are said to be at rest only if that is needed."""
        try:
            formulas, state = closed_form(self.model).state, disease_free(self.model).state
        except NO_VALUE:
            return
        setting, spec = self.setting_with({}), self.statement.spec
        system, algebra = setting.system, setting.algebra
        names = [x for x in system.kept if x not in {*system.infected, *(spec.disease_free or ())}]
        if formulas is None and names:
            return
        nodes = {
            x: from_sympy(formulas[x]) if formulas and x in formulas else tree.ZERO for x in names
        }
        texts = {x: algebra.text(algebra.read(y, Needs())) for x, y in nodes.items()}
        well = system.state((x, algebra.zero) for x in system.infected)
        rates = {x: algebra.at(system.rate(x), well) for x in system.kept}
        starts, limits = (
            dict(zip(spec.compartments, x, strict=True)) for x in (ode_of(self.model).y0, state)
        )
        moving = [x for x in names if rates[x]]
        present = [x for x in moving if starts[x] > 0 and passes(system.per_head, rates[x], x)]
        data: Table = {"disease_free": texts, "present": present}
        still = [x for x in names if x not in moving]
        unread = [x for x in names if all(x not in system.reads(y) for y in rates.values())]
        surviving = [x for x in names if limits[x] > 0] if self.statement.is_bare_formula else []
        for resting, alive in itertools.product(([], still, unread), ([], surviving)):
            table = data | {"at_rest": {x: texts[x] for x in resting}, "surviving": alive}
            table["present"] = [x for x in present if x not in resting]
            yield {key: value for key, value in table.items() if value or key == "disease_free"}

    def proposals(self) -> Iterator[Table]:
        conclusion = self.statement.conclusion
        if is_call(conclusion, INVARIANT) or is_call(children(conclusion)[0], RATE_OF):
            yield from ({**data} for data, _ in self.bases())
            yield from [] if is_call(conclusion, INVARIANT) else [{"on_totals": True}]
            return
        for base, setting in self.bases():
            yield from (base | data for data in _Equilibria(setting, self.model).proposals())


class _Equilibria:
    """The proposals for a claim that may be about an equilibrium."""

    def __init__(self, setting: Setting, model: Model) -> None:
        self.setting, self.model, self.statement = setting, model, setting.statement
        self.attraction = Attraction(setting, model)

    def proposals(self) -> Iterator[Table]:
        setting, conclusion = self.setting, self.statement.conclusion
        if isinstance(conclusion, Compare) and "count" in quantities_in(conclusion):
            yield from self._counts(conclusion)
        elif isinstance(conclusion, Compare):
            labels = setting.labels_in(conclusion) - {DISEASE_FREE}
            yield from self._faces(min(labels)) if labels else [{}]
        elif is_call(conclusion, "stable", "unstable", "attracts"):
            label = setting.label(children(conclusion)[0])
            if (
                label != DISEASE_FREE
                and not is_call(conclusion, "attracts")
                and self._is_too_large()
            ):
                return
            for data in [{}] if label == DISEASE_FREE else self._faces(label):
                yield from (data | x for x in self._stability(label, data))

    def _is_too_large(self) -> bool:
        """Whether too many compartments depend on each other for the criteria of stability."""
        system, algebra = self.setting.system, self.setting.algebra
        reads = [system.reads(system.rate(x)) for x in system.kept]
        links = [[algebra.number(int(x in row)) for x in system.kept] for row in reads]
        return len(blocks_of(links)[-1]) > _LARGEST_BLOCK + len(self.setting.totals)

    def _stability(self, label: str, data: Table) -> Iterator[Table]:
        setting, conclusion = self.setting, self.statement.conclusion
        if is_call(conclusion, "attracts"):
            if label == DISEASE_FREE:
                named = [(setting.context, Focus(label, setting.disease_free.state, ([], [])))]
            else:
                named = [Face(setting, label, x).named() for x in data["faces"]]
            for context, focus in named if len(named) == 1 else ():
                yield from ({"attraction": x} for x in self.attraction.proofs(context, focus))
            return
        if label == DISEASE_FREE:
            yield {"threshold": True}
        size = len(setting.system.kept)
        yield from (
            [{}]
            if is_call(conclusion, "stable")
            else ({"criteria": n} for n in (1, size, 2 * size))
        )

    def _faces(self, label: str) -> Iterator[Table]:
        """The faces of a name, with a proof that an equilibrium exists if the claim says so."""
        setting, statement = self.setting, self.statement
        zeros = possible_zeros(setting, label)
        data: Table | None = {"faces": [{"zero": x} for x in zeros]}
        if statement.asserts_existence and not at_least(setting, label):
            data = self._counted(label, zeros, 1, None)
        if data is None:
            return
        yield data
        pattern = statement.spec.equilibria.get(label)
        if pattern and isinstance(key := pattern.largest or pattern.smallest, Name):
            counts = [x.arguments[0] for x in calls_in(*statement.given) if x.function == "count"]
            others = [{"name": tree.to_text(x), "faces": [{"zero": zeros[0]}]} for x in counts]
            for table in reductions(Face(setting, label, {"zero": zeros[0]}), self.model, key.name):
                for extra in [*({"counted": x} for x in others), {}]:
                    yield data | {"faces": [table | data["faces"][0] | {"selected": True} | extra]}
        if statement.is_bare_formula and len(zeros) > 1:
            with contextlib.suppress(*NO_VALUE):
                state = CheckedEvaluator(self.model).endemic(set())
                absent = [x for x, y in zip(self.model.compartments, state, strict=True) if y == 0]
                yield {"zeros": [x for x in setting.system.kept if x in absent]}

    def _counted(
        self, label: str, zeros: list[list[str]], least: int, most: int | None
    ) -> Table | None:
        """Faces on which there are at `least` and at `most` so many equilibria."""
        setting, data = self.setting, dict[str, object]()
        faces: list[Table] = [{"zero": x} for x in zeros]
        mosts = [] if most is None else range(min(most, 1), min(most, 3) + 1)
        for i, face in enumerate(Face(setting, label, x) for x in [*faces]):
            found = counted_face(face, self.model, 1, mosts) if least else None
            least -= bool(found)
            if mosts and not found and not (found := counted_face(face, self.model, 0, mosts)):
                proofs = self.attraction.proofs(*face.any()) if not face.zero and most else iter(())
                if (proof := next(proofs, None)) is None:
                    return None
                found = faces[i] | {"attracts": proof}
            faces[i] = found or faces[i]
        if least and label == ENDEMIC and setting.has_disease_free:
            data["trap"] = self.attraction.trap()
        return {"faces": faces, **data} if not least or data.get("trap") else None

    def _counts(self, comparison: Compare) -> Iterator[Table]:
        setting = self.setting
        counts = (x for x in calls_in(comparison) if x.function == "count")
        labels = sorted({setting.label(x.arguments[0]) for x in counts})

        def holds(count: int) -> bool:
            node: Node = replace_quantities(comparison, lambda _: tree.number(count))
            return bool(tree.evaluate(node, self.model.parameters))

        if not (fitting := [n for n in range(_MOST_COUNTED + 1) if holds(n)]) or fitting[0] > 1:
            return
        if fitting[0] == 0 and all((absences := {x: self._absence(x) for x in labels}).values()):
            yield {"counts": absences}
        most = None if fitting[-1] == _MOST_COUNTED else fitting[-1]
        tables = {x: self._counted(x, possible_zeros(setting, x), fitting[0], most) for x in labels}
        if all(tables.values()):
            yield {"counts": tables}

    def _absence(self, label: str) -> Table | None:
        setting = self.setting
        if setting.has_disease_free and label == ENDEMIC:
            point = LimitSet(setting, anywhere(setting, label), Kind.INVARIANT, None, None)
            data = {"faces": [], "steps": self.attraction.absence(point)}
            if passes(faces_of, setting, label, data):
                return data
        return {"faces": []} if passes(faces_of, setting, label, {}) else None
