"""The effort of a search."""


class Work:
    """Effort in rough milliseconds. It is counted, so a slow machine gives the same answer.

    Points that are evaluated together count as if they had been taken one at a time.
    """

    done = 0.0
    abandoned = 0
    """How often a state was lost, and was not looked for because that had cost too much."""

    def add(self, amount: float) -> None:
        self.done += amount
