"""Print, for each family, the draws with a wrong answer, a refusal or a warning."""

import argparse
import sys
import time

from . import FAMILIES
from .trials import Trial, search

KINDS = ("wrong", "refused", "warned")
COLUMNS = ("draws", *KINDS, "misprints", "found", "first", "seconds")


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m tests.catalogue", description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--draws", type=int, default=12, help="sets of values for each family")
    parser.add_argument("--misprints", type=int, default=0, help="misprints for each family")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--show", type=int, default=3, help="faults to print for each family")
    options = parser.parse_args(arguments)
    if unknown := [x for x in options.families if x not in FAMILIES]:
        parser.error(f"there is no family {unknown[0]}. Choose from {', '.join(FAMILIES)}.")
    _line("family", COLUMNS)
    rows = [_try(FAMILIES[name], options) for name in options.families or FAMILIES]
    _line("all", totals := [sum(column) for column in zip(*rows, strict=True)])
    return int(any(totals[COLUMNS.index(kind)] for kind in ("wrong", "refused")))


def _try(family, options):
    start, seeds = time.process_time(), range(options.seed, sys.maxsize)
    trial = Trial(family, seeds[: options.draws])
    if options.draws:
        trial.singly().together()
    searches = {seed: search(family, seed) for seed in seeds[: options.misprints]}
    ranks = [rank for _, rank in searches.values()]
    row = [options.draws, *map(trial.count, KINDS), len(ranks), sum(map(bool, ranks))]
    _line(family.name, row := [*row, ranks.count(1), time.process_time() - start])
    for kind, seed, call, detail in trial.faults[: options.show]:
        print(f"    {kind}: {call}: {detail}")
        if seed is not None:
            print(f"        at seed {seed}: {trial.values[seed]}")
    for seed, (paper, rank) in searches.items():
        if not rank:
            print(f"    missed at seed {seed}: {paper}")
    return row


def _line(name, cells):
    texts = (f"{x:.1f}" if isinstance(x, float) else x for x in cells)
    print(f"{name:22}", *(f"{x:>9}" for x in texts), flush=True)


if __name__ == "__main__":
    sys.exit(main())
