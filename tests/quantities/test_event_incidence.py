"""Those whom events move count in ``incidence(X)``, or the result says that they do not."""

import math
from pathlib import Path

import numpy as np
import pytest

import epimodels as em

CAMPAIGN = Path(__file__).parents[1] / "models" / "ordinary" / "campaign.toml"
HALF = {"S": "0.5*S", "V": "V + 0.5*S"}
pytestmark = pytest.mark.filterwarnings("error::epimodels.ModelWarning")


def still(*events, **initial):
    """A model in which nothing happens but its events, each a time and its changes."""
    return em.Model(
        {"S": 1000, "E": 0, "I": 0, "V": 0, "C": 0} | initial,
        {"b": 0, "g": 0, "p": 0.5, "day": 10},
        {"S": "-b*S*I", "E": "b*S*I - g*E", "I": "g*E", "V": "0", "C": "b*S*I"},
        ["E", "I"],
        events=[{"time": time, "set": changes} for time, changes in events],
    )


def campaign(p=0.5, day=10):
    model = em.Model(
        {"S": 1000, "V": 0},
        {"v": 0.01, "p": p, "day": day},
        {"S": "-v*S", "V": "v*S"},
        events=[{"time": "day", "set": {"S": "(1 - p)*S", "V": "V + p*S"}}],
    )
    return model, lambda t: 1000 * (1 - np.exp(-0.01 * t) * np.where(t >= day, 1 - p, 1))


def test_a_campaign_counts():
    model = em.load(CAMPAIGN)
    assert em.evaluate(model, "total(incidence(V), 20)") == pytest.approx(
        1000 - 500 * math.exp(-0.02), rel=1e-9
    )
    assert em.check(model).ok
    assert em.evaluate(model, "total(incidence(V), 20) > 509")


@pytest.mark.parametrize(
    ("events", "quantity", "expected"),
    [
        ([(0, HALF)], "total(incidence(V), 5)", 500),
        ([(5, HALF)], "total(incidence(V), 5)", 500),
        ([(6, HALF)], "total(incidence(V), 5)", 0),
        ([(1, HALF), (1, HALF), (3, HALF)], "total(incidence(V), 5)", 875),
        ([(1, HALF)], "total(incidence(S), 5)", 0),
        ([(1, {"S": "max(0, S - 100)"})], "total(incidence(S), 5)", 0),
        ([(1, HALF), (2, {"V": 0}), (3, HALF)], "total(incidence(V), 5)", 750),
        ([(1, {"S": "1.1*S"})], "total(incidence(S), 5)", 100),
        ([(1, {"I": 7})], "total(incidence(I), 5)", 7),
        ([(2, HALF)], "total(3*t*incidence(V)/(S + V) + 1, 5)", 8),
        ([(2, HALF)], "total(incidence(V)/total(incidence(V), 3), 5)", 1),
        ([(2, HALF)], "at(incidence(V), 3)", 0),
        ([(1, {"S": "S - 9", "E": "E + 5", "V": "V + 4"})], "total(infections(E), 5)", 5),
        ([(1, {"S": "S - 5", "E": "E + 5", "C": "C + 5"})], "total(infections(C), 5)", 5),
        ([(1, {"S": "S - 5", "E": "E + 5", "C": "C + 5"})], "total(infections(E), 5)", 5),
        ([(1, {"I": 4}), (2, {"I": 0, "E": "E + I"})], "total(infections(E), 5)", 0),
    ],
)
def test_what_events_add(events, quantity, expected):
    assert em.evaluate(still(*events), quantity) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "quantity"),
    [
        ({"V": 10}, "total(incidence(V), 5)"),
        ({"V": "0.9*V + 0.5*S", "S": "0.5*S + 0.1*V"}, "total(incidence(V), 5)"),
        (HALF, "total(incidence(V)^2, 5)"),
        (HALF, "total(incidence(V)/S, 5)"),
        (HALF | {"E": "E + 1"}, "total(infections(E), 5)"),
    ],
)
def test_two_readings_are_refused(changes, quantity):
    with pytest.raises(em.SolverError, match="two readings at the event at t = 1"):
        em.evaluate(still((1, changes), V=4), quantity)


def test_what_is_left_out_is_said(monkeypatch):
    monkeypatch.setenv("EPIMODELS_FAST", "0")
    with pytest.warns(em.ModelWarning, match="brings from outside"):
        assert em.evaluate(still((1, {"E": "E + 3"})), "total(infections(E), 5)") == 0
    model = still((1, HALF))
    for read in (
        lambda: em.evaluate(model, "peak(incidence(V), 5)"),
        lambda: em.simulate(model, [0, 5], compiled=False)["incidence(V)"],
        lambda: em.gillespie(model, [0, 5], seed=1)["incidence(V)"],
    ):
        with pytest.warns(em.ModelWarning, match="is a rate here"):
            read()
    assert not em.simulate(model, [0, 5], compiled=False)["incidence(S)"].any()


@pytest.mark.parametrize("rows", [{"p": [0.1, 0.5, 0.9]}, {"day": [0, 20, 25]}])
def test_many_rows(rows):
    ((name, values),) = rows.items()
    found = em.evaluate(campaign()[0], "total(incidence(V), 20)", values=rows)
    assert found == pytest.approx([campaign(**{name: x})[1](20) for x in values], rel=1e-6)


@pytest.mark.parametrize(("day", "codes"), [(0, []), (10, []), (14, ["event-incidence"])])
def test_a_fit_counts_the_campaign(day, codes, tmp_path):
    times = np.arange(7, 50, 7)
    counts = np.diff(campaign(0.3, day)[1](times), prepend=0)
    rows = "".join(f"{t},{n:.8f}\n" for t, n in zip(times, counts, strict=True))
    (path := tmp_path / "doses.csv").write_text(f"time,doses\n{rows}")
    found = em.fit(campaign(0.5, day)[0], path, ["p"], {"doses": "incidence(V)"})
    assert found.estimates["p"] == pytest.approx(0.3, rel=1e-5)
    assert [x.code for x in found.warnings if x.code == "event-incidence"] == codes
