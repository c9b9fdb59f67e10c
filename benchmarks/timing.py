"""Time rivals fairly on a busy machine, and print tables."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Entrant:
    """`work` does `share` of the task, and returns what `error` judges."""

    work: Callable[[], object]
    share: float = 1.0


def laps(entrants: Mapping[str, Entrant], rounds: int) -> dict[str, tuple[list[float], object]]:
    """Each one's CPU time for the whole task in each round, and its result.

    They take turns, so that a busy spell hits all alike. The first round only warms up.
    """
    results = {name: entrant.work() for name, entrant in entrants.items()}
    times = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, entrant in entrants.items():
            start = time.process_time()
            entrant.work()
            times[name].append((time.process_time() - start) / entrant.share)
    return {name: (times[name], results[name]) for name in entrants}


def race(entrants: Mapping[str, Entrant], rounds: int) -> dict[str, tuple[float, object]]:
    """Each one's least time in `laps`, and its result."""
    return {name: (min(times), result) for name, (times, result) in laps(entrants, rounds).items()}


def median_ratio(above: Sequence[float], below: Sequence[float]) -> float:
    """The median over the rounds of one time divided by the other in the same round."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def print_race(
    title: str,
    target: float,
    results: Mapping[str, tuple[list[float], object]],
    error: Callable[[object], str],
    peer: str = "libroadrunner",
) -> None:
    """Print the median time of each entrant in `laps`, and its median speed beside the peer's."""
    rows = [
        (
            name,
            duration(statistics.median(times)),
            f"{median_ratio(results[peer][0], times):.3g}",
            error(result),
        )
        for name, (times, result) in results.items()
    ]
    heading = f"{title} (target: {target:g} times the speed of {peer})"
    print_table(heading, ("Solver", "CPU time", "Speed", "Error"), rows)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in table:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
