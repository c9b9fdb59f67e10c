"""Describe the public surface of the package, and the answers to the stored model files.

``surface.json`` and ``answers.json`` hold these descriptions as the releases gave them. At a
release, add its new entries by running ``python -m tests.release.surface``. That never changes or
removes an entry that is there.

``certificates-1`` has models, each beside a folder with its certificates in format 1. The same
command makes the folder of a model that has none yet, and leaves the others as they are.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import os
import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import epimodels as em
from epimodels.cli import main

HERE = Path(__file__).parent
STORED = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob("format-*/*"))
SIR = HERE / "format-1" / "sir.toml"
PAPER = HERE / "format-1" / "paper.toml"
SIS = HERE / "format-1" / "quantities.toml"
CERTIFIED = HERE / "certificates-1"
EQUATIONS = HERE / "equations.tex"
COMMANDS = ("check", "simulate", "explain", "fit", "convert", "chapter", "list", "new", "verify")
PROTOCOLS = (
    *("__getitem__", "__iter__", "__len__", "__contains__"),
    *("_repr_markdown_", "_repr_html_", "_repr_mimebundle_"),
)
COUNTS = "day,ill\n5,31\n10,90\n15,190\n20,290\n25,310\n30,270\n"
# Compiling takes longer than these models do, and depends on what earlier processes left behind.
UNCOMPILED = {"EPIMODELS_FAST": "0"}
DECAY = {"compartments": {"x": 100}, "parameters": {"k": 0.1}, "equations": {"x": "-k*x"}}


def command(*words):
    """The exit status and the standard output of the command."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue()


def arguments(function):
    """Each argument by name, with its kind, its default, and its position if that matters."""
    found = {}
    for position, x in enumerate(inspect.signature(function).parameters.values()):
        # A private argument is no promise, but the first release recorded that one of `Runs`.
        if x.name.startswith("_") and x.name != "_summary":
            continue
        found[x.name] = x.kind.name.lower().replace("_", " ")
        found[x.name] += f", position {position}" * (x.kind <= x.VAR_POSITIONAL)
        if x.default is not x.empty:
            found[x.name] += f", default {x.default!r}"
    return found


def members(kind, instance=None):
    names = {*dir(kind), *getattr(instance, "__dict__", ())}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {}
    for name in sorted(x for x in names if not x.startswith("_") or x in PROTOCOLS):
        member = getattr(kind, name, None)
        is_function = inspect.isfunction(member) or inspect.ismethod(member)
        is_ours = is_function and member.__module__.startswith("epimodels")
        found[name] = arguments(member) if is_ours and name not in PROTOCOLS else {}
    return found


def public(value):
    if not inspect.isclass(value):
        return {"arguments": arguments(value)}
    if issubclass(value, BaseException):
        return {"bases": {base.__name__: {} for base in value.__mro__[1:]}}
    return {"arguments": arguments(value), "members": members(value)}


@functools.cache
def results():
    """One object of each kind that a public function or method returns, or hands to a `summary`."""
    sir, sis, decay = em.load(SIR), em.load(SIS), em.Model(**DECAY)
    wrong = sir.replace(claims=[{"quantity": "R0", "stated": "30.0"}])
    found = em.branches(sir.replace(disease_free=None), "β", 0.05, 0.5)
    blowing_up = em.Model({"x": 1}, {"a": 1}, {"x": "a*x^2"})
    with warnings.catch_warnings(action="ignore"):
        sweep = em.sweep(blowing_up, {"a": [0, 1]}, [0, 2])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "counts.csv").write_text(COUNTS)
        counts = em.read_counts(Path(folder, "counts.csv"))
    fit = em.fit(em.Model({"x": 0}, {"k": 9}, {"x": "k"}), counts, ["k"], {"ill": "x"})
    handed = []
    summarised = em.sweep(
        blowing_up, {"a": [0]}, [0, 1], summary=lambda run: handed.append(run) or 1.0, workers=1
    )
    report, steps, explanations = checked(em.load(PAPER)), em.derivation(sis), em.explain(wrong)
    verification = em.verify(em.load(CERTIFIED / "sis.toml"), CERTIFIED / "sis")
    findings = em.Findings.of(report, "A headline.")
    details = dict.fromkeys(("stated", "computed", "corrected", "correction", "reason", "note"), "")
    findings.add("own", "eq. 1", "It holds.", False, method="proof", cause="table", **details)
    return {
        "branch": found[0],
        "bifurcation": found.points[0],
        "counts": counts,
        "diagram": em.diagram(sir),
        "elasticities": em.elasticities(sir),
        "explanation": explanations[0],
        "failure": sweep.failures[0],
        "findings": em.Findings("name"),
        "prcc": em.prcc(sir, samples=20),
        "sliders": em.sliders(sir, until=10),
        "sobol": em.sobol(sir, samples=16),
        "model": sir,
        "model of equations": em.read_equations(EQUATIONS, infected=["I"]),
        "branches": found,
        "explanations": explanations,
        "report": report,
        "verification": verification,
        "verified": verification.claims[0],
        "equilibria": report.equilibria,
        "equilibrium": report.equilibria[0],
        "finding": findings["own"],
        "findings of a report": findings,
        "conclusions": findings.conclusions(),
        "erratum": findings.erratum(),
        "notice": checked(decay).warnings[0],
        "next generation": em.next_generation(sis),
        "fit": fit,
        "reading": fit.reading,
        "run": em.simulate(decay, [0, 1]),
        "run in a summary": handed[0],
        "sweep": sweep,
        "sweep with a summary": summarised,
        "stochastic runs": em.gillespie(decay, [0, 1], runs=2, seed=1, workers=1),
        "derivation": steps,
        "step disease_free": steps.disease_free(),
        "step linearisation": steps.linearisation(),
        "step next_generation_matrix": steps.next_generation_matrix(),
        "step r0": steps.r0(),
        "step type_reproduction_number": steps.type_reproduction_number("I"),
        "step equilibrium": steps.equilibrium("endemic"),
        "step jacobian": steps.jacobian("disease_free"),
        "step characteristic_polynomial": steps.characteristic_polynomial("disease_free"),
        "step show": steps.show({"y^*": 1}),
    }


def result_members(name):
    """The run that a summary is given is promised to be a `Run`, and no more than that."""
    result = results()[name]
    found = members(type(result), result)
    if name == "run in a summary":
        return {x: found[x] for x in members(em.Run) if x in found}
    return found


def bundled(name):
    """The names in one of the book's models. Its values and verdicts may yet be corrected."""
    tables = em.load(name).to_dict()
    named = ("compartments", "parameters", "definitions", "corrections", "scenarios")
    found = {key: tables.get(key, ()) for key in (*named, "equilibria", "causes")}
    found["claims"] = [claim["id"] for claim in tables.get("claims", ())]
    # A conclusion has no id, and is known by its position.
    found["conclusions"] = [str(x + 1) for x in range(len(tables.get("conclusions", ())))]
    return {"name": tables["name"]} | {key: {x: {} for x in found[key]} for key in found}


def warning_codes():
    """For each code, whether a result has it when its model has that fault."""
    sis = {
        "compartments": {"S": 0.9, "I": 0.1},
        "parameters": {"b": 2},
        "equations": {"S": "I - b*S*I", "I": "b*S*I - I"},
        "infected": ["I"],
    }

    def flows(susceptible, infected="b*S*I - I"):
        return {"equations": {"S": susceptible, "I": infected}}

    faults = {
        "no-infected": {"infected": []},
        "no-disease-free-state": flows("1 - S - b*S*I", "b*S*I - I + 0.1"),
        "unstable-disease-free-state": flows("S*(S - 1)*(2 - S) - b*S*I")
        | {"disease_free": {"S": 1}},
        "unreachable-disease-free-state": flows("-b*S*I") | {"disease_free": {"S": 5}},
        "no-steady-population": flows("S - b*S*I/(S + I)", "b*S*I/(S + I) - I"),
        "ambiguous-population": {
            "compartments": {"S": 1000, "I": 0, "W": 5000},
            "equations": {"S": "-0.0001*S*W", "I": "0.0001*S*W - 0.25*I", "W": "0.2*I - 0.1*W"},
            "infected": ["I", "W"],
        },
        "ambiguous-split": flows("1 - S - b*S*I", "b*S*I + 0.2*I - I"),
        "invalid-split": {"new_infections": {"I": "-b*S*I"}},
        "time-dependent": flows("I - b*S*I*step(1)", "b*S*I*step(1) - I"),
        "backward-bifurcation": flows("I - b*S*I*(0.1 + 4*I)", "b*S*I*(0.1 + 4*I) - I"),
        "negative-state": flows("I - b*I", "b*I - I"),
        "placeholder-value": {"parameters": {"b": {"value": 2, "origin": "placeholder"}}},
        "ambiguous-number": {"parameters": {"b": "1·5"}},
        "ambiguous-name": {
            "parameters": {"b": 2, "ε": 1},
            "corrections": {"c": {"parameters": {"ϵ": 1, "b": "2*ϵ"}}},
        },
        "searched-equilibria": flows("I - b*S*tanh(I)", "b*S*tanh(I) - I")
        | {"claims": [{"quantity": "count(endemic)", "stated": "1"}]},
        "unknown-claim": {"conclusions": [{"says": "It holds.", "claims": ["absent"]}]},
        "unused-parameter": {"parameters": {"b": 2, "spare": 1}},
        "unit-mismatch": {"time_unit": "day", "parameters": {"b": {"value": 2, "unit": "m"}}}
        | flows("I - b*S*I - b^2*S*I", "b*S*I + b^2*S*I - I"),
        "unit-unreadable": {"parameters": {"b": {"value": 2, "unit": "1/(day"}}},
    }
    with warnings.catch_warnings(action="ignore"):
        reports = {code: em.check(em.Model(**sis | fault)) for code, fault in faults.items()}
    reports["no-r0"] = results()["fit"]
    return {code: code in [x.code for x in reports[code].warnings] for code in reports}


def keys(document):
    """The keys of a JSON document, nested as they are, with those of a list's items together."""
    if isinstance(document, list):
        return {"[]": {key: x for item in document for key, x in keys(item).items()}}
    return {key: keys(x) for key, x in document.items()} if isinstance(document, dict) else {}


def fits(folder):
    """Calls of ``fit`` that between them use every choice of its options."""
    decay = Path(folder, "decay.toml")
    em.save(em.Model(**DECAY, time_unit="day"), decay)
    dates = {
        "dmy": ("01/02/2016", "02/02/2016", "03/02/2016", "04/02/2016"),
        "mdy": ("02/01/2016", "02/02/2016", "02/03/2016", "02/04/2016"),
        "ymd": ("16/02/01", "16/02/02", "16/02/03", "16/02/04"),
        "weeks": ("202401", "202402", "202403", "202404"),
    }
    for name, times in dates.items():
        rows = (f"{time},{ill}\n" for time, ill in zip(times, (100, 88, 83, 72), strict=True))
        heading = "week" if name == "weeks" else "date"
        Path(folder, f"{name}.csv").write_text(f"{heading},ill\n" + "".join(rows))
    options = {
        "--date-order dmy --loss least-squares --decimal point": "dmy",
        "--date-order mdy --loss poisson --decimal comma": "mdy",
        "--date-order ymd --loss negative-binomial": "ymd",
        "--weeks iso": "weeks",
        "--weeks cdc": "weeks",
    }
    common = ["--estimate", "k", "--observe", "ill=x", "--json"]
    return {
        f"fit {text}": ["fit", decay, Path(folder, f"{name}.csv"), *common, *text.split()]
        for text, name in options.items()
    }


def interrupted(*words):
    """The command, with Ctrl-C pressed while it reads its standard input."""

    class Keyboard(io.RawIOBase):
        def readable(self):
            return True

        def readinto(self, buffer):
            raise KeyboardInterrupt

    with mock.patch("sys.stdin", io.TextIOWrapper(io.BufferedReader(Keyboard()))):
        return command(*words)


def commands(folder):
    """The exit status and the output of each call, and the names of those that print JSON."""
    counts, wrong, new = (Path(folder, x) for x in ("counts.csv", "wrong.toml", "new.toml"))
    counts.write_text(COUNTS)
    em.save(em.load(SIR).replace(claims=[{"quantity": "R0", "stated": "30.0"}]), wrong)
    fit = ["fit", SIR, counts, "--estimate", "β", "--observe", "ill=I", "--loss", "poisson"]
    certified, other = CERTIFIED / "sis.toml", Path(folder, "other.toml")
    other.write_text(certified.read_text("utf-8").replace("R0 < 1", "R0 < 2"), "utf-8")
    changes = ["--correction", "recovery", "--scenario", "treatment", "--set", "tau=0,1"]
    outputs = ["--points", 2, "--output", "S,A,incidence(I),infections(I)", "--infected", "I"]
    calls = {
        "check": ["check", SIR, "--json"],
        "check with a warning": ["check", HERE / "format-1" / "campaign.toml", "--json"],
        "check of theorems and commentary": ["check", PAPER, "--json"],
        "check of an unknown model": ["check", "no-such-model"],
        "check with certificates": ["check", certified, "--certificates", Path(folder, "proofs")],
        "verify": ["verify", certified, Path(folder, "proofs"), "--json"],
        "verify of another model": ["verify", other, CERTIFIED / "sis"],
        "verify without a folder": ["verify", certified, Path(folder, "absent")],
        "explain": ["explain", wrong, "--json"],
        "fit": [*fit, "--json"],
        **fits(folder),
        "simulate": ["simulate", SIR, "--until", 1],
        "simulate with options": ["simulate", PAPER, "--until", 1, *changes, *outputs],
        "simulate without an end": ["simulate", SIR],
        "convert": ["convert", SIR, Path(folder, "out.xml")],
        "convert over a file": ["convert", SIR, wrong],
        "convert by force": ["convert", SIR, wrong, "--force"],
        "chapter": ["chapter", SIR, Path(folder, "out.ipynb")],
        "chapter over a file": ["chapter", SIR, Path(folder, "out.ipynb")],
        "new": ["new", EQUATIONS, new, "--infected", "I"],
        "new over a file": ["new", EQUATIONS, new],
        "new by force": ["new", EQUATIONS, new, "--force"],
        "list": ["list"],
        "version": ["--version"],
        "help": ["--help"],
        "no command": [],
    }
    done = {name: command(*words) for name, words in calls.items()}
    done["interrupted"] = interrupted("new", "-", new, "--force")
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(EQUATIONS.read_bytes()))):
        done["new from standard input"] = command("new", "-", new, "--force")
    return done, [name for name in calls if "--json" in calls[name]]


def surface():
    with tempfile.TemporaryDirectory() as folder:
        done, with_json = commands(folder)
    helps = {name: command(name, "--help")[1] for name in COMMANDS}
    return {
        "names": {name: public(getattr(em, name)) for name in em.__all__},
        "results": {name: result_members(name) for name in results()},
        "models": {name: bundled(name) for name in em.book_models()},
        "flags": {
            name: {flag: bool(x) for flag, x in re.findall(r"(?m)^  (--[\w-]+)( \S)?", text)}
            for name, text in helps.items()
        },
        "choices": {
            f"{name} {flag}": {choice: {} for choice in choices.split(",")}
            for name, text in helps.items()
            for flag, choices in re.findall(r"(?m)^  (--[\w-]+) \{(\S+)\}", text)
        },
        "statuses": {name: status for name, (status, _) in done.items()},
        "json": {name: keys(json.loads(done[name][1])) for name in with_json},
        "columns": {x: done[x][1].splitlines()[0] for x in ("simulate", "simulate with options")},
        "warnings": warning_codes(),
    }


def once_per_model(function):
    """A saved copy that has the same tables as its original shares its result."""
    known = {}

    def shared(model):
        tables = json.dumps(model.to_dict())
        if tables not in known:
            known[tables] = function(model)
        return known[tables]

    return shared


checked = once_per_model(em.check)
simulated = once_per_model(lambda model: em.simulate(model, [0.5, 35, 50]))


def outcome(finding):
    """Which counter-example the search finds is no promise, so its numbers are left out."""
    if finding.counter_example is not None:
        return [finding.verdict, finding.method]
    return [finding.verdict, finding.computed, finding.corrected]


def answers(name):
    """All that a stored file holds, and what it computes."""
    with warnings.catch_warnings(action="ignore", category=em.ModelWarning):
        model = em.load(HERE / name)
    report, run = checked(model), simulated(model)
    return {
        "tables": model.to_dict(),
        "parameters": dict(model.parameters),
        "r0": report.r0,
        "equilibria": [{"state": dict(x.state), "stable": x.stable} for x in report.equilibria],
        "claims": {x.id: outcome(x) for x in report.claims},
        "conclusions": [x["verdict"] for x in report.to_dict()["conclusions"]],
        "run": {compartment: run[compartment].tolist() for compartment in model.compartments},
    }


def _extended(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return old
    return {key: _extended(old[key], new.get(key)) if key in old else new[key] for key in old | new}


if __name__ == "__main__":
    os.environ.update(UNCOMPILED)
    for source in CERTIFIED.glob("*.toml"):
        if not source.with_suffix("").exists():
            em.check(em.load(source), certificates=source.with_suffix(""))
    for file, now in {"surface": surface(), "answers": {x: answers(x) for x in STORED}}.items():
        path = HERE / f"{file}.json"
        before = json.loads(path.read_text("utf-8")) if path.exists() else {}
        text = json.dumps(_extended(before, now), indent=1, ensure_ascii=False)
        path.write_text(text + "\n", "utf-8")
