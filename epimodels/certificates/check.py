"""Check one part of a stored certificate: the proof or the counter-example of one attempt."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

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
    large to check.
    """
    if ("proof" in part) == ("counter_example" in part):
        raise Malformed("Each part has to have either a 'proof' or a 'counter_example'.")
    with distrusted():
        reading = reading_in(statement.spec, entry(part, "reading", dict))
        if "proof" in part:
            return check_proof(statement, reading, entry(part, "proof", dict))
        return check_refutation(statement, reading, entry(part, "counter_example", dict))


@contextlib.contextmanager
def distrusted() -> Iterator[None]:
    """Limit the work on a stored certificate, and name its damage, which may trip any rule."""
    try:
        with counted(WORK):
            yield
    except (Refused, ModelError):
        raise
    except (OverBudget, MemoryError, RecursionError):
        raise ModelError("It is too large to check within the limit on work.") from None
    except Exception as error:
        raise Malformed(f"It is damaged: reading it ended in {quoted(error)}.") from error
