"""Check one part of a stored certificate: the proof or the counter-example of one attempt."""

from __future__ import annotations

from ..core.budget import OverBudget, counted
from ..core.errors import ModelError, quoted
from .proofs.check import check_proof
from .refutations.check import check_refutation
from .statement import Statement, reading_in
from .steps import Data, Malformed, Refused, Step, entry

WORK = 30_000_000
"""Units of counted work for one part. No prover may spend as much, so whatever it finds fits."""


def check_part(statement: Statement, part: Data) -> list[Step]:
    """The steps by which `part` proves or refutes the statement.

    It raises `Refused` if a step does not hold, and a `ModelError` if the part is damaged or too
    large to check. Damage may trip a rule in any way, and none of those ways lets a part pass.
    """
    if ("proof" in part) == ("counter_example" in part):
        raise Malformed("Each part has to have either a 'proof' or a 'counter_example'.")
    kind = "proof" if "proof" in part else "counter_example"
    rules = check_proof if kind == "proof" else check_refutation
    try:
        with counted(WORK):
            reading = reading_in(statement.spec, entry(part, "reading", dict))
            return rules(statement, reading, entry(part, kind, dict))
    except (Refused, ModelError):
        raise
    except (OverBudget, MemoryError, RecursionError):
        raise ModelError(
            f"It is too large: checking it goes past the limit of {WORK:,} units of work."
        ) from None
    except Exception as error:
        raise Malformed(f"It is damaged: reading it ended in {quoted(error)}.") from error
