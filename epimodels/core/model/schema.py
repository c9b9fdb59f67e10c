"""The keys and tables of a model file, read into a `Spec` and written back from one.

`read_spec` and `spec_tables` are inverse to each other, so a new key needs a line in both.
`statements` does the same for the claims.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

from .. import limits
from ..errors import ModelError, located, quoted
from ..expressions.lookalikes import NAME, as_declared
from ..expressions.tree import Node, add, children, is_clock, names, to_text, walk
from . import validation
from .commentary import commentary_table, read_causes, read_conclusions, read_remarks
from .extent import measure
from .scope import Scope
from .spec import Correction, Counts, Entry, Event, Members, Reaction, Spec, System, in_order
from .statements import (
    Named,
    claim_table,
    pattern_table,
    plain_value,
    read_claims,
    read_patterns,
    read_values,
)

KEYS = (
    *("name", "source", "time_unit", "period", "infected", "decimal", "compartments", "parameters"),
    *("definitions", "equations", "flows", "events", "populations", "new_infections"),
    *("disease_free", "equilibria", "scenarios", "claims", "corrections"),
    *("causes", "remarks", "conclusions"),
)


def read_spec(given: Mapping[str, Any]) -> Spec:
    """The `Spec` of these tables, or a `ModelError` that names the table and the key at fault."""
    tables = _declarations(given)
    scope = Scope(*tables)
    if given.get("decimal") is not None:
        with located("decimal"):
            scope.decimal = validation.one_of(given["decimal"], ("point", "comma"), "decimal mark")
    parameters = _entries(tables[1], "[parameters]", "value", scope)
    _measure_all({name: entry.value for name, entry in parameters.items()}, "[parameters]", scope)
    compartments = _entries(tables[0], "[compartments]", "initial", scope)
    system = _system(given, tables[2], scope)
    scope.varying = system.varying
    infected = _infected(given.get("infected", ()), scope)
    corrections = read_corrections(given.get("corrections", {}), scope)
    with scope.at("period"):
        period = scope.constant(given["period"]) if "period" in given else None
    scope.equilibria = equilibria = read_patterns(given.get("equilibria", {}), scope)
    scenarios, variants = _scenarios(given.get("scenarios", {}), scope)
    causes = read_causes(given.get("causes", {}))
    named = Named(corrections, scenarios, variants, causes)
    spec = Spec(
        name=validation.optional_text(given, "name") or "model",
        source=validation.optional_text(given, "source"),
        time_unit=validation.optional_text(given, "time_unit"),
        period=period,
        infected=infected,
        compartments=compartments,
        parameters=parameters,
        system=system,
        populations=_populations(given.get("populations"), scope),
        new_infections=_new_infections(given.get("new_infections"), scope, infected),
        disease_free=_disease_free(given.get("disease_free"), scope, infected),
        claims=(claims := read_claims(given.get("claims", ()), scope, named)),
        corrections=corrections,
        decimal=scope.decimal,
        equilibria=equilibria,
        scenarios=scenarios,
        variants=variants,
        causes=causes,
        remarks=read_remarks(given.get("remarks", ()), causes),
        conclusions=read_conclusions(given.get("conclusions", ()), [x.id for x in claims], scope),
        doubts=scope.doubts,
    )
    _check_switches(system, scope)
    return spec


def _declarations(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The three tables that declare names."""
    tables = []
    seen: dict[str, str] = {}
    for key in ("compartments", "parameters", "definitions"):
        with located(f"[{key}]"):
            tables.append(validation.by_name(given.get(key, {}), ()))
            limit = limits.COMPARTMENTS if key == "compartments" else limits.NAMES
            if len(tables[-1]) > limit:
                raise ModelError(f"{len(tables[-1])} is past the limit of {limit}. Use fewer.")
            for name in tables[-1]:
                if seen.setdefault(validation.new_name(name), key) != key:
                    raise ModelError(f"{quoted(name)} is in [{seen[name]}] too. Rename one.")
    if not tables[0]:
        raise ModelError("there are no compartments. Add [compartments] with lines like S = 990.")
    return tables


def _entries(table: dict[str, Any], place: str, key: str, scope: Scope) -> dict[str, Entry]:
    entries = {}
    for name, value in table.items():
        with scope.at(f"{place} {name}"):
            entries[name] = scope.entry(value, key)
    return entries


def _measure_all(nodes: Mapping[str, Node], place: str, scope: Scope) -> dict[str, Node]:
    ordered = in_order(nodes, place)
    for name, node in ordered.items():
        with located(f"{place} {name}"):
            scope.extents[name] = measure(node, scope.extents)
    return ordered


def _system(given: Mapping[str, Any], shorthand: dict[str, Any], scope: Scope) -> System:
    """The dynamics. Where they are given as flows, each equation is inflows less outflows."""
    definitions = {}
    for name, value in shorthand.items():
        with scope.at(f"[definitions] {name}"):
            definitions[name] = scope.expression(value)
    definitions = _measure_all(definitions, "[definitions]", scope)
    if ("equations" in given) == ("flows" in given):
        raise ModelError("give the dynamics once: either [equations] or [[flows]].")
    flows = None
    if "flows" in given:
        flows = tuple(_numbered(given["flows"], "flows", _flow, scope))
        terms: dict[str, list[tuple[int, Node]]] = {}
        for flow in flows:
            for name in flow.changes:
                terms.setdefault(name, []).append(flow.term(name))
        equations = {name: add(terms.get(name, ())) for name in scope.states}
    else:
        equations = scope.by_compartment(given["equations"], "[equations]")
    for name in scope.states:
        if name not in equations:
            raise ModelError(
                f"[equations]: the equation for {quoted(name)} is missing. "
                f'Add {name} = "...", or {name} = "0" if it never changes.'
            )
    equations = {name: equations[name] for name in scope.states}
    events = tuple(_numbered(given.get("events", ()), "events", _event, scope))
    return System(
        tuple(scope.states), tuple(scope.parameters), definitions, equations, flows, events
    )


def _numbered(value: Any, key: str, reader: Any, scope: Scope) -> list[Any]:
    with located(key):
        items = validation.sequence(value, f"each one under its own [[{key}]]")
    results = []
    for position, item in enumerate(items, 1):
        with scope.at(f"[[{key}]] {position}"):
            results.append(reader(item, scope))
    return results


def _flow(item: Any, scope: Scope) -> Reaction:
    given = validation.table(item, ("from", "to", "rate"))
    reactants, products = (_counts(given.get(end), scope) for end in ("from", "to"))
    if dict(reactants) == dict(products):
        raise ModelError("the flow goes nowhere. Give from, to, or two different compartments.")
    rate = validation.required(given, "rate")
    with scope.at("rate"):
        return Reaction(reactants, products, scope.expression(rate))


def _counts(value: Any, scope: Scope) -> Counts:
    """One end of a flow: nothing, a compartment, or a table of numbers of individuals."""
    if value is None:
        return ()
    if not isinstance(value, str | Mapping):
        raise ModelError(
            f'expected a compartment, not {quoted(value)}. Write "S", or {{ S = 1, I = 2 }}.'
        )
    counts = validation.by_name(value, scope.states) if isinstance(value, Mapping) else {value: 1}
    for name, count in counts.items():
        is_number = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not (is_number and 1 <= count <= limits.STOICHIOMETRY and count % 1 == 0):
            raise ModelError(
                f"{quoted(name)} is given the count {quoted(count)}. Give a whole number of "
                f"individuals, from 1 to {limits.STOICHIOMETRY:,}."
            )
    return tuple(
        (validation.one_of(name, scope.states, "compartment"), int(count))
        for name, count in counts.items()
    )


def end_of_flow(counts: Counts) -> str | dict[str, int] | None:
    """One end of a flow, as a model file gives it."""
    return counts[0][0] if [count for _, count in counts] == [1] else dict(counts) or None


def _populations(value: Any, scope: Scope) -> dict[str, Members] | None:
    with located("[populations]"):
        given = validation.table({} if value is None else value)
    populations, homes = {}, dict[str, str]()
    for label, item in given.items():
        with scope.at(f"[populations] {quoted(label)[1:-1]}"):
            keys = item if isinstance(item, Mapping) else {"members": item}
            entry = validation.table(keys, ("members", "size"))
            listed = validation.sequence(validation.required(entry, "members"), '["S", "I", "R"]')
            members = dict.fromkeys(
                validation.one_of(x, scope.states, "compartment") for x in listed
            )
            if not members:
                raise ModelError("it has no members. List its compartments, or remove it.")
            for name in members:
                if homes.setdefault(name, label) != label:
                    raise ModelError(f"{name} is in {quoted(homes[name])} too. Keep it in one.")
            with scope.at("size"):
                size = scope.constant(entry["size"]) if "size" in entry else None
            populations[label] = Members(tuple(members), size)
    return populations or None


def population_table(populations: Mapping[str, Members]) -> dict[str, Any]:
    """The table ``[populations]``, as a model file gives it."""
    return {
        label: list(x.names)
        if x.size is None
        else {"members": list(x.names), "size": plain_value(x.size)}
        for label, x in populations.items()
    }


def _event(item: Any, scope: Scope) -> Event:
    given = validation.table(item, ("time", "set"))
    time, changes = validation.required(given, "time"), validation.required(given, "set")
    with scope.at("time"):
        moment = scope.constant(time)
    return Event(moment, scope.by_compartment(changes, "set"))


def _infected(value: Any, scope: Scope) -> tuple[str, ...]:
    with located("infected"):
        listed = validation.sequence(value, 'infected = ["E", "I"]')
        return tuple(
            dict.fromkeys(validation.one_of(x, scope.states, "compartment") for x in listed)
        )


def _new_infections(value: Any, scope: Scope, infected: tuple[str, ...]) -> dict[str, Node] | None:
    if value is None:
        return None
    terms = scope.by_compartment(value, "[new_infections]")
    for name in terms:
        if infected and name not in infected:
            raise ModelError(f"[new_infections] {name}: add it to infected, or remove this line.")
    return terms or None


def _disease_free(value: Any, scope: Scope, infected: tuple[str, ...]) -> dict[str, Node] | None:
    if value is None:
        return None
    state = scope.by_compartment(value, "[disease_free]", constant=True)
    for name in infected:
        if name in state and getattr(state[name], "value", None) != 0:
            raise ModelError(f"[disease_free] {name}: it is infected, so it is 0. Remove the line.")
    return state or None


def _check_switches(system: System, scope: Scope) -> None:
    """Solvers must know beforehand when a step or pulse switches."""
    for place, nodes in (("[definitions]", system.definitions), ("[equations]", system.equations)):
        for name, node in nodes.items():
            for part in walk(node):
                if is_clock(part) and any(map(scope.varies, children(part))):
                    raise ModelError(
                        f"{place} {name}: {quoted(to_text(part))} needs fixed times, as in "
                        "step(30) or pulse(30, 37). To switch on a compartment, use ifelse."
                    )


def _scenarios(
    value: Any, scope: Scope
) -> tuple[dict[str, dict[str, Node]], dict[str, Correction]]:
    """The values that each scenario sets, and the whole of each that is written as a correction."""
    with located("[scenarios]"):
        items = validation.table(value)
    scenarios, variants = {}, {}
    for label, item in items.items():
        with scope.at(f"[scenarios.{quoted(label)[1:-1]}]"):
            given = validation.table(item)
            if not any(x in given and x not in scope.declared for x in _CORRECTION_KEYS):
                scenarios[label] = read_values(given, scope)
                continue
            values = {x: given.pop(x) for x in list(given) if x not in _CORRECTION_KEYS}
            with located("parameters"):
                listed = validation.table(given.get("parameters", {}))
            if twice := [name for name in values if name in listed]:
                raise ModelError(f"{quoted(twice[0])} is given twice. Keep one.")
            variants[label] = _read_correction(given | {"parameters": values | listed}, scope)
            entries = variants[label].parameters.items()
            scenarios[label] = {x: entry.value for x, entry in entries if x in scope.parameters}
    return scenarios, variants


_CORRECTION_KEYS = ("why", "parameters", "equations")


def read_corrections(value: Any, scope: Scope) -> dict[str, Correction]:
    corrections = {}
    with located("[corrections]"):
        items = validation.table(value)
    for name, item in items.items():
        with scope.at(f"[corrections.{quoted(name)[1:-1]}]"):
            corrections[name] = _read_correction(item, scope)
    return corrections


def _read_correction(item: Any, scope: Scope) -> Correction:
    given = validation.table(item, _CORRECTION_KEYS)
    with scope.at("parameters"):
        values = _corrected_values(given, scope)
    added = [validation.new_name(name) for name in values if name not in scope.declared]
    wider = scope.with_parameters(added)
    equations = wider.by_compartment(given.get("equations", {}), "equations")
    parameters = {}
    for name, value in values.items():
        with scope.at(f"parameters {name}"):
            parameters[name] = wider.entry(value, "value")
    # A correction may bring a new parameter, but one that nothing uses is a misspelling.
    used = names(*equations.values(), *(entry.value for entry in parameters.values()))
    for name in values:
        if name not in added or name not in used:
            with located("parameters"):
                validation.one_of(name, scope.parameters, "parameter")
    if not parameters and not equations:
        raise ModelError("it changes nothing. Add parameters = { ... } or equations = { ... }.")
    return Correction(validation.optional_text(given, "why"), parameters, equations)


def _corrected_values(given: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    """The parameters of a correction.

    One that looks like a parameter of the model is that one. But if the correction's own
    expressions spell it the same way, it is valid as a new parameter, and so it stays one.
    """
    values = validation.by_name(given.get("parameters", {}), ())
    equations = given.get("equations")
    texts = [x.get("value") if isinstance(x, Mapping) else x for x in values.values()]
    texts += equations.values() if isinstance(equations, Mapping) else ()
    spelt = {name for text in texts if isinstance(text, str) for name in NAME.findall(text)}
    for name in [x for x in values if x not in scope.declared]:
        known = as_declared(name, scope.parameters)
        if name not in spelt and known not in values:
            values[known] = values.pop(name)
        elif known != name and known not in spelt:
            message = (
                f"{name} ({name!a}) was read as a new parameter, though it looks like {known} "
                f"({known!a}). To change that one, copy its name from [parameters]; otherwise "
                "rename the new one."
            )
            scope.doubt(message, "ambiguous-name")
    return values


def spec_tables(spec: Spec) -> dict[str, Any]:
    """The tables of a model file that would give `spec`, without those that are empty."""
    system = spec.system
    flows = [
        _present(
            {
                "from": end_of_flow(x.reactants),
                "to": end_of_flow(x.products),
                "rate": to_text(x.rate),
            }
        )
        for x in system.flows or ()
    ]
    tables = {
        "name": spec.name,
        "source": spec.source,
        "time_unit": spec.time_unit,
        "period": None if spec.period is None else plain_value(spec.period),
        "infected": list(spec.infected),
        "decimal": spec.decimal,
        "compartments": {name: _entry_table(x, "initial") for name, x in spec.compartments.items()},
        "parameters": _parameter_tables(spec.parameters),
        "definitions": _texts(system.definitions),
        "equations": None if flows else _texts(system.equations),
        "flows": flows,
        "events": [{"time": plain_value(e.time), "set": _texts(e.changes)} for e in system.events],
        "populations": population_table(spec.populations or {}),
        "new_infections": _texts(spec.new_infections or {}),
        "disease_free": {name: plain_value(x) for name, x in (spec.disease_free or {}).items()},
        "equilibria": {name: pattern_table(x) for name, x in spec.equilibria.items()},
        "scenarios": {
            label: _correction_table(spec.variants[label])
            if label in spec.variants
            else {name: plain_value(node) for name, node in values.items()}
            for label, values in spec.scenarios.items()
        },
        "corrections": {name: _correction_table(x) for name, x in spec.corrections.items()},
        "causes": {name: commentary_table(x) for name, x in spec.causes.items()},
        "claims": [claim_table(claim) for claim in spec.claims],
        "remarks": [*map(commentary_table, spec.remarks)],
        "conclusions": [*map(commentary_table, spec.conclusions)],
    }
    return _present(tables)


def _correction_table(correction: Correction) -> dict[str, Any]:
    parameters, equations = _parameter_tables(correction.parameters), _texts(correction.equations)
    return _present({"why": correction.why, "parameters": parameters, "equations": equations})


def _present(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value not in (None, [], {})}


def _texts(nodes: Mapping[str, Node]) -> dict[str, str]:
    return {name: to_text(node) for name, node in nodes.items()}


def _parameter_tables(entries: Mapping[str, Entry]) -> dict[str, Any]:
    return {name: _entry_table(entry, "value") for name, entry in entries.items()}


def _entry_table(entry: Entry, key: str) -> Any:
    notes = {"unit": entry.unit, "meaning": entry.meaning, "origin": entry.origin}
    notes = _present({**notes, "range": list(entry.range or ())})
    return {key: plain_value(entry.value), **notes} if notes else plain_value(entry.value)
