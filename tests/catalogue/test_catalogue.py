"""A few draws and misprints from each family. ``python -m tests.catalogue`` runs any number."""

import pytest

from tests.catalogue import FAMILIES
from tests.catalogue.__main__ import main
from tests.catalogue.trials import Trial, search

SEEDS = range(4)  # One of each style, and one of them below the threshold.
# A search in one of these takes as long as in ten of the others, so they are left to the command.
LONG_SEARCHES = ("SickPredators", "SeasonalRecruitment", "SeasonalBirths")


@pytest.mark.parametrize("name", FAMILIES)
def test_no_answer_is_wrong_or_refused(name):
    """Nor is there a warning, but for that of two readings where the equations do have two.

    Infected births can be counted in two ways. So can shedding at the very rate at which the cases
    leave, which takes two equal parameters.
    """
    trial = Trial(FAMILIES[name], SEEDS).singly().together()

    def has_two_readings(seed):
        draws = trial.values.values() if seed is None else [trial.values[seed]]
        return name == "VerticalTransmission" or any(len({*x.values()}) < len(x) for x in draws)

    due = [x for x in trial.faults if x.kind == "warned" and "two readings" in x.detail]
    assert trial.faults == [x for x in due if has_two_readings(x.seed)]


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in FAMILIES if x not in LONG_SEARCHES])
def test_a_planted_misprint_is_found(name):
    paper, rank = search(FAMILIES[name], 0)
    assert rank, str(paper)


def test_the_command_counts_wrong_answers(monkeypatch, capsys):
    """The closed forms are spoilt here, so that each comparison is seen to be able to fail."""
    family = FAMILIES["RossMacdonald"]
    r0, endemic = family.r0, family.endemic
    monkeypatch.setattr(family, "r0", lambda p: r0(p) * (1 + 1e-6))
    monkeypatch.setattr(family, "endemic", lambda p: {x: 0.99 * y for x, y in endemic(p).items()})
    assert main(["--draws", "1", "--misprints", "0", "--show", "9", family.name]) == 1
    output = capsys.readouterr().out
    assert output.splitlines()[-1].split()[:5] == ["all", "1", "1", "0", "0"]
    for call in ("R0", "equilibria", "endemic(", "rows of R0", "rows of endemic("):
        assert f"wrong: {call}" in output
