"""The files of theorems whose truth is known, and their proofs, each of which is found once."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import epimodels as em
from epimodels.audit.claims import Judge, conclusion_of
from epimodels.certificates.check import WORK
from epimodels.certificates.proofs.check import check_proof
from epimodels.certificates.statement import Statement, reading_in, statement_of
from epimodels.core.budget import counted
from epimodels.core.model import spec_of
from epimodels.theorems.proofs.arguments import prove
from epimodels.theorems.reading import reading_of
from epimodels.theorems.statement import theorem_of

FOLDER = Path(__file__).parent / "files"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


class Case(NamedTuple):
    """A claim, as the prover and the checker take it."""

    statement: Statement
    reading: dict
    model: em.Model

    def proof(self):
        """What the prover finds, with no search for a counter-example before it."""
        found = prove(self.statement, self.reading, self.model)
        return found and json.loads(json.dumps(found.data))

    def steps(self, proof):
        with counted(WORK):
            return check_proof(self.statement, reading_in(self.statement.spec, self.reading), proof)


@functools.cache
def loaded(name):
    return em.load(FOLDER / f"{name}.toml")


def case_in(model, id):
    """One of a model's own claims."""
    [claim] = (x for x in spec_of(model).claims if x.id == id)
    model = Judge(model).variant(claim, None).model
    theorem = theorem_of(model, statement_of(spec_of(model), claim, conclusion_of(claim)))
    return Case(theorem.statement, reading_of(model, theorem.model), theorem.model)


def case_of(model, **claim):
    """A new claim about a model."""
    return case_in(model.replace(claims=[{"id": "it", **claim}], conclusions=None), "it")


def ids_in(name, truth):
    """The true or the false claims of a file."""
    return [x for x, y in EXPECTED[name]["verdicts"].items() if (y == "reproduced") == truth]


def written(name, id):
    """A claim as its file has it, without the id."""
    [claim] = (x for x in loaded(name).to_dict()["claims"] if x["id"] == id)
    return {key: value for key, value in claim.items() if key != "id"}


@functools.cache
def proved(name, id):
    """A claim of a file, and its proof or None. Whoever changes the proof copies it first."""
    case = case_in(loaded(name), id)
    return case, case.proof()
