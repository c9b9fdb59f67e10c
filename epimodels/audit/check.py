"""`check` and its report: R0, the equilibria, the verdicts, and the warnings about a model."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import ModelError, Notice, SolverError
from ..core.expressions.codegen import Array
from ..core.expressions.tree import names, to_text
from ..core.hooks import display
from ..core.model import Model, check_start, ode_of, spec_of
from ..core.model.kinds import Kind, kind_of
from ..core.reproduction.disease_free import disease_free, disease_free_start
from ..core.reproduction.linearisation import NoR0
from ..core.reproduction.next_generation import AT_TIME_ZERO, find_next_generation
from ..core.solvers.breakpoints import breakpoints
from ..core.structure.structure import structure_of
from ..equilibrium.equilibria import Equilibria, find_equilibria
from ..quantities.placeholders import placeholder_warning
from .claims import Judge
from .dimensions import unit_mismatches
from .findings import Finding, judged_conclusions


@dataclass(frozen=True, eq=False)
class Report:
    """Everything that `check` finds out about a model. It shows itself in a notebook."""

    model: Model
    r0: float | None
    """None only with a warning that says why."""
    r0_formula: str | None
    r0_note: str | None
    """Why there is no formula."""
    new_infections: Mapping[str, str]
    disease_free: Mapping[str, float] | None
    equilibria: Equilibria
    claims: tuple[Finding, ...]
    warnings: tuple[Notice, ...]

    @property
    def populations(self) -> dict[str, tuple[str, ...]]:
        """The compartments of each population of hosts, as given or as inferred."""
        return dict(structure_of(self.model).hosts)

    @property
    def ok(self) -> bool:
        """Whether every claim is reproduced, with or without its correction."""
        return all(claim.holds for claim in self.claims)

    def to_dict(self) -> dict[str, Any]:
        """What ``epimodels check --json`` prints."""
        spec = spec_of(self.model)
        return {
            "name": self.model.name,
            "r0": self.r0,
            "r0_formula": self.r0_formula,
            "r0_note": self.r0_note,
            "populations": {label: list(names) for label, names in self.populations.items()},
            "new_infections": dict(self.new_infections),
            "disease_free": None if self.disease_free is None else dict(self.disease_free),
            "equilibria": [{"state": dict(x.state), "stable": x.stable} for x in self.equilibria],
            "equilibria_complete": self.equilibria.complete,
            "equilibria_note": self.equilibria.note,
            "claims": [dict(vars(claim)) for claim in self.claims],
            "conclusions": [
                {**vars(conclusion), "claims": list(conclusion.claims), "verdict": verdict}
                for conclusion, verdict in judged_conclusions(spec.conclusions, self.claims)
            ],
            "causes": {name: dict(vars(cause)) for name, cause in spec.causes.items()},
            "remarks": [dict(vars(remark)) for remark in spec.remarks],
            "warnings": [dict(vars(notice)) for notice in self.warnings],
        }

    def __repr__(self) -> str:
        return display("report_text")(self, with_warnings=True)

    def _repr_markdown_(self) -> str:
        return display("report_markdown")(self)


def check(model: Model) -> Report:
    """Find R0 and the equilibria of a model, and give each of its claims a verdict.

    Each claim is tested on the equations and values as printed, and again with its correction if it
    fails. The report also warns of whatever needs a second look, such as a compartment that can be
    driven below zero or units that do not match.

    Args:
        model: The model, with its claims.
    """
    check_start(model)
    notices = [*spec_of(model).notices, *placeholder_warning(model)]
    found = None
    if not model.infected:
        message = 'there is no R0, as no compartment is marked as infected. Add infected = ["I"].'
        notices.append(Notice("no-infected", message))
    else:
        try:
            found = find_next_generation(model)
            notices += [*found.warnings, *_unsteady(model)]
        except SolverError as error:
            notices.append(Notice(error.code if isinstance(error, NoR0) else "no-r0", str(error)))
    if kind_of(model) is Kind.TIME_VARYING:
        notices.append(AT_TIME_ZERO)
    equilibria = find_equilibria(model)
    if found and found.r0 < 1 - 1e-12 and any(point.endemic for point in equilibria):
        message = "there is an endemic equilibrium although R0 < 1, so R0 alone does not decide."
        notices.append(Notice("backward-bifurcation", message))
    notices += negative_states(model) + unit_mismatches(model) + _unused(model)
    judge = Judge(model)
    claims = tuple(map(judge.finding, spec_of(model).claims))
    codes = {notice.code for notice in notices}
    notices += [notice for notice in judge.warnings if notice.code not in codes]
    notices += judge.notices
    terms = structure_of(model).new_infections
    return Report(
        model,
        found.r0 if found else None,
        found.formula if found else None,
        found.note if found else None,
        {name: to_text(node) for name, node in terms.items()},
        found.disease_free if found else None,
        equilibria,
        claims,
        tuple(dict.fromkeys(notices)),
    )


def _unsteady(model: Model) -> list[Notice]:
    """A warning if R0 was taken in a population that has no steady size."""
    members = disease_free_start(model).unbounded
    message = (
        f"with nobody infected, {' + '.join(spec_of(model).system.states[i] for i in members)} "
        "grows or shrinks for ever. R0 is the same at every size, and is shown at the initial one. "
        "It says whether the number of cases grows, and not whether their share does."
    )
    return [Notice("no-steady-population", message)] * bool(members)


def _unused(model: Model) -> list[Notice]:
    """A warning for each parameter that nothing in the file uses."""
    spec, system = spec_of(model), spec_of(model).system
    entries = [*spec.compartments.values(), *spec.parameters.values()]
    changes = [*spec.corrections.values(), *spec.variants.values()]
    entries += [x for change in changes for x in change.parameters.values()]
    tables = [system.equations, system.definitions, spec.new_infections, spec.disease_free]
    tables += [x.changes for x in system.events] + [x.equations for x in changes]
    nodes = [spec.period, *(x.value for x in entries), *(x.time for x in system.events)]
    nodes += [node for table in tables for node in (table or {}).values()]
    nodes += [node for x in spec.claims for node in (*x.nodes, *x.set.values())]
    nodes += [node for values in spec.scenarios.values() for node in values.values()]
    nodes += [members.size for members in (spec.populations or {}).values()]
    used = set(names(*filter(None, nodes)))
    return [
        Notice("unused-parameter", f"nothing uses the parameter {name}. Is a term missing?")
        for name in spec.parameters
        if name not in used
    ]


_SAMPLES = 200
_HORIZON = 3650.0  # pulses are looked for up to this time


def negative_states(model: Model) -> list[Notice]:
    """A warning for each compartment that still loses when it is empty.

    States are sampled with no population above its initial or disease-free total, since a
    term such as ``omega*(N - S - I)`` means nothing beyond that. Nor does a state in which new
    infections are negative, as ``beta*(N - I)*I`` is with more infected than there are in all.
    """
    structure, random = structure_of(model), np.random.default_rng(0)
    states, times = _sample_states(model, random), _sample_times(model, random)
    (system, p, y0), found = structure.ode, []
    incidence = system.program(structure.new_infections.values())
    weights = np.zeros((len(structure.populations), len(states)))
    for row, group in zip(weights, structure.populations, strict=True):
        row[group.members] = group.weights * (group.closed and len(group.members) > 1)
    totals = weights @ states

    def emptied(i: int, wanted: list[int]) -> Array:
        """Some rows of the states, with compartment i empty and each conserved total kept."""
        rows = states[wanted] * np.not_equal(wanted, i)[:, None]
        for group in np.flatnonzero(weights[:, i]):
            others = np.where(np.arange(len(states)) == i, 0, weights[group])
            rows[others[wanted] != 0] *= totals[group] / (others @ states)
        return rows

    for name, i in structure.index.items():
        equation, read, used = system.program([system.equations[name]]).narrowed()
        rates = equation.over(times, emptied(i, read), [p[k] for k in used])[0]
        if incidence.outputs and (rates < 0).any():
            new = incidence.over(times, emptied(i, [*range(len(states))]), p)
            rates = np.where((new < 0).any(axis=0), 0, rates)
        if y0[i] < 0:
            found.append(f"{name} starts below zero, at {y0[i]:.6g}.")
        elif (rates < -1e-12 * np.nanmax(np.abs(rates), initial=0)).any():
            found.append(f"{name} can be driven below zero: it still loses when it is empty.")
    return [Notice("negative-state", message) for message in found]


def _sample_states(model: Model, random: np.random.Generator) -> Array:
    """Random states, as columns, in which no population is above its natural total."""
    structure, sizes = structure_of(model), [np.abs(ode_of(model).y0)]
    with contextlib.suppress(ModelError, SolverError):
        sizes.append(disease_free(model).state)
    states = np.zeros((len(structure.index), _SAMPLES))
    for group in structure.populations:
        total = max(
            group.weights @ size[group.members] for size in sizes[: 1 if group.closed else 2]
        )
        shares = 10 ** random.uniform(-6, 0, (len(group.members), _SAMPLES))
        filled = 1 - 1e-9 if group.closed else random.random(_SAMPLES) ** 3
        states[group.members] = (total or 1e-3) * filled * shares / (group.weights @ shares)
    return states


def _sample_times(model: Model, random: np.random.Generator) -> Array:
    """A time for each sample state, spread over the stretches between breakpoints."""
    system, horizon = spec_of(model).system, model.period or _HORIZON
    edges = np.zeros(2)
    with contextlib.suppress(ModelError):
        edges = breakpoints(system, ode_of(model).p, horizon)
    # Without a switch or a period, nothing says that the equations are meant far from time 0.
    if len(edges) == 2 and model.period is None:
        return np.zeros(_SAMPLES)
    cells = random.integers(min(len(edges) - 1, 40), size=_SAMPLES)
    return edges[cells] + random.random(_SAMPLES) * np.diff(edges)[cells]
