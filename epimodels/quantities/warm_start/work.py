"""The effort of a search."""


class Work:
    """Effort in rough milliseconds. It is counted, so a slow machine gives the same answer.

    Points that are evaluated together count as if they had been taken one at a time.
    """

    done = 0.0

    def add(self, amount: float) -> None:
        self.done += amount
