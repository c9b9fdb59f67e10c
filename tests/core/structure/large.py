"""Chains of stages and rings of patches of any size, as the tables of a model file."""

import itertools

BETA, SIGMA, GAMMA, MU, OMEGA, MIXING = 0.5, 0.25, 0.2, 0.001, 0.01, 0.01
PEOPLE = 1000


def chain(size, form="equations", renewal=None, inline=False, summed=False):
    """S, then k latent and k infectious stages, then R.

    Args:
        size: The number of compartments, which is 2k + 2.
        form: "equations" or "flows".
        renewal: "births", with deaths, or "waning", or None for neither.
        inline: Whether the force of infection is written out, and is not a definition.
        summed: Whether N is the sum of the compartments, and is not a parameter.
    """
    k = size // 2 - 1
    latent, infectious = ([f"{letter}{i}" for i in range(1, k + 1)] for letter in "EI")
    start = {"S": PEOPLE - 10, **dict.fromkeys(latent + infectious, 0), "R": 0, "I1": 10}
    values = {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA, "k": k}
    definitions = {"N": " + ".join(start)} if summed else {}
    values |= {} if summed else {"N": PEOPLE}
    force = f"beta*({' + '.join(infectious)})/N"
    if not inline:
        definitions["lambda"], force = force, "lambda"
    flows = [("S", "E1", f"{force}*S")]
    for stage, following in itertools.pairwise([*latent, *infectious, "R"]):
        flows.append((stage, following, f"k*{'sigma' if stage[0] == 'E' else 'gamma'}*{stage}"))
    if renewal == "births":
        values["mu"] = MU
        flows += [(None, "S", "mu*N"), *((x, None, f"mu*{x}") for x in start)]
    if renewal == "waning":
        values["omega"] = OMEGA
        flows.append(("R", "S", "omega*R"))
    return _tables(start, values, definitions, flows, form)


def patches(size, form="equations", stages="SIR", coupling="migration", summed=False, **options):
    """A ring of patches, each of which is coupled to its two neighbours.

    Args:
        size: The number of compartments, which is rounded down to whole patches.
        form: "equations" or "flows".
        stages: "SIR" or "SEIR".
        coupling: "migration", or "contact" for a coupling through the force of infection.
        summed: Whether a patch's N is the sum of its compartments, and is not a parameter.
        **options: ``births=False`` leaves out births and deaths, and ``alike=True`` gives every
            patch the same rate of transmission.
    """
    count, births = size // len(stages), options.get("births", True)
    start = {f"{x}{i}": PEOPLE * (x == "S") for i in range(1, count + 1) for x in stages}
    start |= {"S1": PEOPLE - 10, "I1": 10}
    values = {"gamma": GAMMA, "m": MIXING}
    values |= ({"sigma": SIGMA} if "E" in stages else {}) | ({"mu": MU} if births else {})
    definitions, flows = {}, []
    for i in range(1, count + 1):
        own, neighbours = [f"{x}{i}" for x in stages], [i - 1 or count, i % count + 1]
        values[f"beta{i}"] = BETA if options.get("alike") else round(0.3 + 0.3 * (0.618 * i % 1), 3)
        if summed:
            definitions[f"N{i}"] = " + ".join(own)
        else:
            values[f"N{i}"] = PEOPLE
        met = f"I{i}/N{i}"
        if coupling == "contact":
            met = "(" + " + ".join([met, *(f"m*I{j}/N{j}" for j in neighbours)]) + ")"
        else:
            flows += [(f"{x}{i}", f"{x}{j}", f"m*{x}{i}") for x in stages for j in neighbours]
        rates = [f"beta{i}*{met}", *["sigma"] * ("E" in stages), "gamma"]
        flows += [(a, b, f"{rate}*{a}") for a, b, rate in zip(own, own[1:], rates, strict=False)]
        if births:
            flows += [(None, own[0], f"mu*N{i}"), *((x, None, f"mu*{x}") for x in own)]
    return _tables(start, values, definitions, flows, form)


def _tables(start, values, definitions, flows, form):
    tables = {"infected": [x for x in start if x[0] in "EI"], "compartments": start}
    tables |= {"parameters": values, "definitions": definitions}
    if form == "flows":
        keys = ("from", "to", "rate")
        listed = [{key: x for key, x in zip(keys, flow, strict=True) if x} for flow in flows]
        return tables | {"flows": listed}
    terms = {name: [] for name in [*start, None]}
    for source, target, rate in flows:
        terms[source].append(f"- {rate}")
        terms[target].append(f"+ {rate}")
    return tables | {"equations": {x: " ".join(terms[x]).removeprefix("+ ") for x in start}}
