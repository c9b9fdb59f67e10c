"""Other ways to write one model, and random models with a next-generation matrix made by hand.

A spelling takes a model and a source of random numbers, and gives a `Respelt`. SymPy does the
algebra, so none of it comes from the canonical form that is under test.
"""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy

import epimodels as em
from epimodels.core.expressions.symbolic import exact, from_sympy
from epimodels.core.expressions.tree import to_text
from epimodels.core.model import spec_of
from epimodels.core.structure.structure import structure_of


class Respelt(NamedTuple):
    model: em.Model
    names: dict = {}  # noqa: RUF012
    """The new name of each compartment that has one."""
    unit: float = 1
    """What 1 in a new compartment stands for in the old."""


def text(expression):
    return to_text(from_sympy(sympy.sympify(expression)))


def bare(model):
    """The model without claims, corrections and notes."""
    tables = model.to_dict()
    for table, key in (("compartments", "initial"), ("parameters", "value")):
        entries = tables.get(table, {}).items()
        tables[table] = {name: x[key] if isinstance(x, dict) else x for name, x in entries}
    dropped = ("claims", "corrections", "conclusions")
    return em.Model(**{x: y for x, y in tables.items() if x not in dropped})


def rewritten(model, change, derived=False):
    """Each right-hand side changed in SymPy. Steps and pulses stay as they are."""
    switches = {}

    def hidden(source):
        def name(found):
            return switches.setdefault(found[0], f"switch_{len(switches)}")

        return re.sub(r"\b(pulse|step)\([^()]*\)", name, source)

    tables = model.to_dict()
    plain = model.replace(
        definitions={x: hidden(y) for x, y in tables.get("definitions", {}).items()},
        equations={x: hidden(y) for x, y in model.equations.items()},
        parameters=tables.get("parameters", {}) | dict.fromkeys(switches.values(), 1),
    )
    equations = {}
    for name, source in plain.equations.items():
        equations[name] = text(change(plain.symbolic(source, derived=derived)))
        for switch, symbol in switches.items():
            equations[name] = re.sub(rf"\b{symbol}\b", switch, equations[name])
    return model.replace(equations=equations)


def expanded(model, random):
    return Respelt(rewritten(model, sympy.expand, derived=random.random() < 0.5))


def factored(model, random):
    def factor(expression):
        # SymPy factors by way of random points, and an unlucky draw can take over half an hour.
        sympy.core.random.seed(0)
        return sympy.factor(expression)

    return Respelt(rewritten(model, factor, derived=random.random() < 0.5))


def over_one_line(model, random):
    return Respelt(rewritten(model, sympy.together))


def collected(model, random):
    order = [model.symbols[x] for x in random.permutation(list(model.compartments))]
    return Respelt(rewritten(model, lambda x: sympy.collect(sympy.expand_mul(x), order)))


def reordered(model, random):
    def shuffled(items):
        return [items[i] for i in random.permutation(len(items))]

    tables = rewritten(model, sympy.expand_mul).to_dict()
    for key in ("compartments", "parameters", "equations"):
        tables[key] = dict(shuffled(list(tables.get(key, {}).items())))
    return Respelt(em.Model(**tables | {"infected": shuffled(tables["infected"])}))


def renamed(model, random):
    tables = model.to_dict()
    old = [*model.compartments, *model.parameters, *tables.get("definitions", ())]
    names = {name: f"x{n}" for name, n in zip(old, random.permutation(len(old)), strict=True)}

    def rename(item):
        if isinstance(item, dict):
            return {names.get(key, key): rename(value) for key, value in item.items()}
        if isinstance(item, list):
            return list(map(rename, item))
        is_text = isinstance(item, str)
        return re.sub(r"[\w.]+", lambda x: names.get(x[0], x[0]), item) if is_text else item

    return Respelt(em.Model(**{key: rename(value) for key, value in tables.items()}), names)


def with_a_definition(model, random):
    model, name = rewritten(model, sympy.expand_mul), random.choice(model.infected)
    terms = sympy.Add.make_args(model.rhs[name])
    part = text(sum(term for term in terms if random.random() < 0.6))
    equations = {**model.equations, name: f"moved + {text(model.rhs[name] - model.symbolic(part))}"}
    definitions = model.to_dict().get("definitions", {}) | {"moved": part}
    return Respelt(model.replace(definitions=definitions, equations=equations))


def _typed(model, names):
    def value(found):
        return f"({model.parameters[found[0]]!r})" if found[0] in names else found[0]

    tables = model.replace(equations=dict(model.equations)).to_dict()
    changed = {
        key: {x: re.sub(r"[\w.]+", value, y) for x, y in tables[key].items()}
        for key in ("equations", "definitions")
        if key in tables
    }
    return model.replace(**changed)


def with_a_value_typed(model, random):
    return Respelt(_typed(model, random.permutation(list(model.parameters))[:1].tolist()))


def with_a_value_multiplied_out(model, random):
    return Respelt(rewritten(with_a_value_typed(model, random).model, sympy.expand_mul))


def with_all_values_typed(model, random):
    return Respelt(_typed(model, model.parameters))


def _changed(model, table, change):
    """The entries of one table, if the model has it, changed in SymPy."""
    entries = model.to_dict().get(table, {}).items()
    return {table: {x: text(change(model.symbolic(y))) for x, y in entries}} if entries else {}


def in_weeks(model, random):
    if spec_of(model).system.time_dependent:
        return Respelt(model)
    new = _changed(model, "new_infections", lambda x: 7 * x)
    if random.random() < 0.5:
        return Respelt(rewritten(model, lambda x: sympy.expand_mul(7 * x)).replace(**new))
    equations = {name: f"week*({x})" for name, x in model.equations.items()}
    parameters = model.to_dict().get("parameters", {}) | {"week": 7}
    return Respelt(model.replace(parameters=parameters, equations=equations, **new))


def in_other_units(model, random):
    """Counts as fractions of their initial total, and fractions as counts."""
    total = sum(model.compartments.values())
    unit = exact(total if total > 5 else 1e-4)
    scaled = {model.symbols[name]: unit * model.symbols[name] for name in model.compartments}

    def converted(expression):
        return expression.xreplace(scaled) / unit

    tables = {}
    for table in ("compartments", "disease_free", "new_infections"):
        tables |= _changed(model, table, converted)
    return Respelt(rewritten(model, converted).replace(**tables), unit=float(unit))


def with_a_counter(model, random):
    """One that counts some of the gains, or some of the losses, of an infected compartment."""
    name, sign = random.choice(model.infected), random.choice([1, -1])
    terms = sympy.Add.make_args(sympy.expand_mul(sign * model.rhs[name]))
    counted = [term for term in terms if not term.could_extract_minus_sign()]
    counted = counted[: random.integers(1, 4)]
    compartments = model.to_dict()["compartments"] | {"tally": 0}
    equations = {**model.equations, "tally": text(sum(counted))}
    return Respelt(model.replace(compartments=compartments, equations=equations))


def as_flows(model, random):
    """The events that were read from the equations, declared."""
    reactions = structure_of(model).reactions
    if any(x.conversion for x in reactions):  # A declared flow is in one unit at both ends.
        return Respelt(model)
    flows = [
        {"from": dict(x.reactants) or None, "to": dict(x.products) or None, "rate": to_text(x.rate)}
        for x in reactions
    ]
    return Respelt(model.replace(flows=flows))


def through_sbml(model, random):
    """Saved as SBML with its equations or its flows, and without our annotation."""
    if random.random() < 0.5:
        model = as_flows(model, random).model
    with tempfile.TemporaryDirectory() as folder:
        em.save(model, path := Path(folder, "model.xml"))
        path.write_text(re.sub("(?s)<annotation>.*?</annotation>", "", path.read_text()))
        tables = model.to_dict()
        chosen = ("infected", "period", "new_infections", "disease_free")
        return Respelt(em.load(path).replace(**{x: tables[x] for x in chosen if x in tables}))


SPELLINGS = [
    *(expanded, factored, over_one_line, collected, reordered, renamed, with_a_definition),
    *(with_a_value_typed, with_a_value_multiplied_out, with_all_values_typed),
    *(in_weeks, in_other_units, with_a_counter, as_flows, through_sbml),
]


class Answers(NamedTuple):
    r0: float
    is_ambiguous: bool
    equilibria: list | None
    outbreak: float | None
    """None if it was refused for want of the sizes of the populations, or of a period."""


def answers(model, names, respelt=None, equilibria=True):
    """What must not depend on the spelling, with the compartments `names` in their first units."""
    model, renaming, unit = respelt or Respelt(model)
    names = [renaming.get(name, name) for name in names]
    found = em.next_generation(model)
    try:
        outbreak = em.outbreak_probability(model, {names[0]: 1})
    except em.ModelError as error:
        assert "with its size" in str(error) or "no period is given" in str(error)
        outbreak = None
    states = None
    if equilibria:
        endemic = [x for x in em.equilibria(model) if x.endemic]
        states = sorted([unit * x.state[name] for name in names] for x in endemic)
    is_ambiguous = any(x.code.startswith("ambiguous") for x in found.warnings)
    return Answers(found.r0, is_ambiguous, states, outbreak)


def random_model(seed):
    """A model of one or two groups with stages, and its R0 from F and V filled in by hand."""
    random, values = np.random.default_rng(seed), {}

    def parameter(name, low, high):
        values[name] = round(random.uniform(low, high), 3)
        return values[name]

    def chance(p=0.5):
        return random.random() < p

    groups, has_births = range(1 + chance(0.4)), chance()
    mu = parameter("mu", 0.01, 0.04) if has_births else 0
    contact = random.choice(["frequency", "constant", "mass", "saturating"])
    flows, initial, infected, gains, losses, totals = [], {}, [], {}, {}, {}
    stages = {g: ["E"] * chance() + ["I"] + ["A"] * chance(0.4) for g in groups}
    for g in groups:
        size = values[f"N{g}"] = int(random.choice([500, 1000, 1000, 4000]))
        names = [f"{x}{g}" for x in ["S", *stages[g], "R"]]
        initial |= dict.fromkeys(names, 0) | {f"S{g}": size - 30, f"I{g}": 10, f"R{g}": 20}
        infected += names[1:-1]
        totals[g] = f"({' + '.join(names)})"
        if has_births:
            flows.append((None, f"S{g}", f"mu*{totals[g] if (closed := chance()) else f'N{g}'}"))
            flows += [(name, None, f"mu*{name}") for name in names]
        for name in names[1:-1]:
            losses[name, name] = mu
        for name in [x for x in names if x[0] in "IA"]:
            losses[name, name] += parameter(f"gamma{name}", 0.1, 0.4)
            flows.append((name, f"R{g}", f"gamma{name}*{name}"))
        if chance() and not (has_births and closed):
            losses[f"I{g}", f"I{g}"] += parameter(f"delta{g}", 0.01, 0.1)
            flows.append((f"I{g}", None, f"delta{g}*I{g}"))
        if chance():
            parameter(f"omega{g}", 0.01, 0.05)
            flows.append((f"R{g}", f"S{g}", f"omega{g}*R{g}"))
    for g in groups:
        shares = {f"I{g}": ("1", 1)}
        if "A" in stages[g]:
            p = parameter(f"p{g}", 0.2, 0.8)
            shares = {f"I{g}": (f"p{g}", p), f"A{g}": (f"(1 - p{g})", 1 - p)}
        if "E" in stages[g]:
            losses[f"E{g}", f"E{g}"] += (sigma := parameter(f"sigma{g}", 0.1, 0.5))
            for name, (share, value) in shares.items():
                flows.append((f"E{g}", name, f"{share}*sigma{g}*E{g}"))
                losses[name, f"E{g}"] = -value * sigma
            shares = {f"E{g}": ("1", 1)}
        spared, left = (f"(1 - q{g})*", 1 - parameter(f"q{g}", 0.1, 0.4)) if chance() else ("", 1)
        forces = []
        for h in groups:
            for source in [f"{x}{h}" for x in stages[h] if x != "E"]:
                rate = parameter(beta := f"beta{g}{source}", 0.2, 0.9)
                per_head = values[f"N{g}"] / values[f"N{h}"]
                divisor = totals[h] if contact == "frequency" else f"N{h}"
                if contact == "saturating":
                    divisor = f"(N{h} + {random.uniform(1, 5):.3f}*{source})"
                if contact == "mass":
                    values[beta], divisor = rate / values[f"N{h}"], "1"
                forces.append(f"{beta}*{source}/{divisor}")
                for name, (_, value) in shares.items():
                    gains[name, source] = value * left * rate * per_head
        for name, (share, _) in shares.items():
            flows.append((f"S{g}", name, f"{share}*{spared}({' + '.join(forces)})*S{g}"))
    flows = [{"from": source, "to": target, "rate": rate} for source, target, rate in flows]
    F, V = ([[x.get((i, j), 0) for j in infected] for i in infected] for x in (gains, losses))
    r0 = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    return em.Model(initial, values, flows=flows, infected=infected, name=f"random {seed}"), r0
