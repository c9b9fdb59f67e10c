"""The check of a proof."""

from ..statement import Reading, Statement
from ..steps import Data, Refused, Step


def check_proof(statement: Statement, reading: Reading, data: Data) -> list[Step]:
    """The steps of a proof. No rule is known yet, so each is refused."""
    raise Refused("it is not shown that any rule applies")
