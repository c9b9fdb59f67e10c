"""A model as JavaScript. Users' names and text reach the page only inside JSON strings."""

import contextlib
import functools
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

from ...core.errors import ModelError, SolverError
from ...core.expressions.codegen import Program, emit
from ...core.expressions.derivative import Jacobian
from ...core.expressions.symbolic import exact, from_sympy
from ...core.expressions.tree import ZERO, Node
from ...core.model import Model, scope_of, spec_of
from ...core.model.algebra import Algebra
from ...core.model.kinds import Kind, kind_of
from ...core.model.spec import System
from ...core.reproduction.cycle import period_breakpoints, seasonal_settling
from ...core.reproduction.disease_free import disease_free_start
from ...core.reproduction.settling import Settling
from ...core.solvers.breakpoints import time_terms, timing_parameters
from ...core.solvers.invariants import system_to_solve
from ...core.structure.events import jumps, timing
from ...core.structure.structure import structure_of
from .choices import Slider

_CHOICE = "({condition}?{yes}:{no})"
_NUMERICS = ("switches", "matrices", "solver", "curves", "reproduction", "setting")
_FILES = (*_NUMERICS, "chart", "track", "panel")
_TABLES = ("infected", "period", "definitions", "equations", "flows", "events")
_TABLES_OF_R0 = ("populations", "new_infections", "disease_free")


def script(figure: Mapping[str, Any], systems: Iterable[str]) -> str:
    """What turns the element around the script into the sliders."""
    arguments = [literal(figure), f"[{','.join(systems)}]", literal(_source("panel.css"))]
    library = "\n".join(_source(f"{name}.js") for name in _FILES)
    call = f"mount(document.currentScript.parentElement,{','.join(arguments)});"
    return f'(()=>{{"use strict";\n{library}\n{call}\n}})();'


@functools.cache
def _source(name: str) -> str:
    """One of our files on one line, without its comments. Every statement ends in a semicolon."""
    text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    lines = (line.strip() for line in text.splitlines())
    return " ".join(line for line in lines if line and not line.startswith(("//", "/*")))


def literal(value: Any) -> str:
    """JSON that cannot end a script element, or be taken for mathematics."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return re.sub("[<>&$]", lambda found: f"\\u{ord(found[0]):04x}", text)


def system_source(
    model: Model,
    sliders: Sequence[Slider],
    outputs: Sequence[str],
    readouts: Sequence[str],
    r0_label: Sequence[str] | None,
) -> str:
    """Everything about a model but its parameters' values, so that presets can share it."""
    spec, system, scope = spec_of(model), spec_of(model).system, scope_of(model)
    program, moved = system.program, {slider.name for slider in sliders}
    variables = _variables(system.rhs)
    derived = (
        f"{variables[name]}={emit(node, variables, _CHOICE)};"
        for name, node in spec.derived.items()
        if name not in moved
    )
    switches, roots, floors, crests = time_terms(system)
    edges = [_list(_value(program([x])) for x in switch.arguments) for switch in switches]
    branches = [f"(t,p)=>Math.sign({_value(x)})" for x in roots]
    branches += [f"(t,p)=>floor({_value(x)})" for x in floors]
    events = (
        _object(
            timing=f"p=>{_list(_value(program([x])) for x in timing(event))}",
            at=literal(jump.rows),
            values=_function(jump.values),
        )
        for event, jump in zip(system.events, jumps(system), strict=True)
    )
    return _object(
        states=literal(system.states),
        parameters=literal(system.parameters),
        outputs=literal(outputs),
        tables=f"JSON.parse({literal(json.dumps(_tables(model), separators=(',', ':')))})",
        timed=literal(kind_of(model) is not Kind.AUTONOMOUS),
        derive=f"p=>{{{''.join(derived)}}}",
        initial=_function(program(entry.value for entry in spec.compartments.values())),
        **_dynamics(system_to_solve(model)),
        observe=_function(program(map(scope.expression, outputs))),
        readouts=_function(program(map(scope.expression, readouts))),
        switches=f"(p,t=0)=>{_list(edges)}",
        timing=literal(timing_parameters(system)),
        branches=_list(branches),
        forcings=_list(f"(t,p)=>{_value(x)}" for x in crests),
        events=_list(events),
        r0Label=literal(r0_label),
        infection=_infection(model, sliders) if r0_label else "null",
    )


def _dynamics(system: System) -> dict[str, str]:
    return {"rhs": _function(system.rhs), "jacobian": _sparse(system.jacobian)}


def _tables(model: Model) -> dict[str, Any]:
    tables = model.to_dict()
    initial = {
        name: entry["initial"] if isinstance(entry, dict) else entry
        for name, entry in tables["compartments"].items()
    }
    kept = {key: tables[key] for key in (*_TABLES, *_TABLES_OF_R0) if key in tables}
    return {"compartments": initial, **kept}


def _infection(model: Model, sliders: Sequence[Slider]) -> str:
    """What the page needs to compute R0, or null if the model has none."""
    spec, system = spec_of(model), spec_of(model).system
    is_seasonal = kind_of(model) is Kind.SEASONAL
    if not model.infected or (is_seasonal and system.events):
        return "null"
    try:
        starts = _starts(model, [x for x in sliders if x.name in model.parameters])
        parts = structure_of(model).linearisation
        settling = _uninfected(model)
    except (ModelError, SolverError):
        return "null"
    counting = [system.states[i] for i in structure_of(model).accumulators]
    held = {*model.infected, *counting, *(spec.disease_free or ())}
    period = spec.period if is_seasonal else None
    return _object(
        infected=literal([system.states.index(name) for name in model.infected]),
        held=literal([i for i, name in enumerate(system.states) if name in held]),
        starts=_list(starts),
        settling=_object(**_dynamics(settling) if settling is not system else {}),
        F=_sparse(parts.F),
        V=_sparse(parts.V),
        period="null" if period is None else f"p=>{_value(system.program([period]))}",
    )


def _uninfected(model: Model) -> System:
    """The equations that lead to the disease-free state. Rates that do not repeat are refused."""
    if is_seasonal := kind_of(model) is Kind.SEASONAL:
        period_breakpoints(model)
    with contextlib.suppress(SolverError):  # The sliders may yet reach values that give it one.
        if disease_free_start(model).unbounded:
            return (seasonal_settling if is_seasonal else Settling)(model).ode.system
    return spec_of(model).system


def _starts(model: Model, sliders: Sequence[Slider]) -> list[str]:
    """Where the uninfected system starts: in general, and then with flows switched off."""
    values = model.parameters
    inner = {x.name: 0.618 * x.low + 0.382 * x.high for x in sliders if values[x.name] in (0, 1)}
    general = model.with_parameters(inner)
    edges = [{x.name: edge} for x in sliders for edge in (0, 1) if x.low <= edge <= x.high]
    edges.append({x.name: 0 for x in sliders if x.low <= 0 <= x.high})
    found = [_start(general)]
    for changes in filter(None, edges):
        with contextlib.suppress(ModelError):  # the page finds no value there either
            found.append(_start(general.with_parameters(changes)))
    return list(dict.fromkeys(found))


def _start(model: Model) -> str:
    """The start of the uninfected system, as a function of the parameters."""
    spec = spec_of(model)
    algebra = Algebra(spec, dict(model.symbols), time=0)
    state = structure_of(model).uninfected_initial_state(
        [algebra(entry.value) for entry in spec.compartments.values()], exact
    )
    nodes = dict(zip(spec.compartments, map(from_sympy, state), strict=True))
    nodes |= dict.fromkeys(spec.infected, ZERO) | dict(spec.disease_free or {})
    return _function(spec.system.program(nodes.values()))


def _variables(program: Program) -> dict[str, str]:
    return {
        name: short if short[0] == "d" else f"{short[0]}[{short[1:]}]"
        for name, short in program.variables.items()
    }


def _parts(program: Program) -> tuple[str, list[str]]:
    """The statements that compute a program's steps, and the source of each output."""
    variables = _variables(program)

    def source(node: Node) -> str:
        return emit(node, variables, _CHOICE).replace(" ", "")

    needed = program.needed_steps.items()
    steps = "".join(f"const {variables[name]}={source(node)};" for name, node in needed)
    return steps, [source(node) for node in program.outputs]


def _function(program: Program) -> str:
    """A function that writes the outputs into its last argument."""
    steps, outputs = _parts(program)
    return f"(t,y,p,o)=>{{{steps}{''.join(f'o[{i}]={x};' for i, x in enumerate(outputs))}}}"


def _value(program: Program) -> str:
    """An expression in `t` and `p`."""
    steps, (output,) = _parts(program)
    return f"(()=>{{{steps}return {output}}})()" if steps else output


def _sparse(matrix: Jacobian) -> str:
    return _object(at=literal(matrix.places.tolist()), entries=_function(matrix.entries))


def _list(items: Iterable[str]) -> str:
    return f"[{','.join(items)}]"


def _object(**members: str) -> str:
    return f"{{{','.join(f'{key}:{value}' for key, value in members.items())}}}"
