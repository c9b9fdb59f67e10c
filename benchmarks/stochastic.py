"""Exact stochastic runs of an SIR outbreak."""

import numpy as np

import epimodels as em

from . import peer
from .timing import Entrant, laps, print_race

SIZE, CASES, BETA, GAMMA = 10_000, 10, 0.3, 0.1


def mean_final_size():
    """Exactly, by following the distribution of S from each jump to the next."""
    s = np.arange(SIZE - CASES + 1)
    infection = BETA * s / (BETA * s + GAMMA * SIZE)
    chance, mean = (s == s[-1]) * 1.0, 0.0
    for jumps in range(1, 2 * SIZE):
        moved = chance * infection
        chance -= moved
        chance[:-1] += moved[1:]
        chance[chance < 1e-100] = 0
        infections, odd = divmod(jumps - CASES, 2)  # if this jump removed the last case
        if infections >= 0 and not odd:
            mean += (CASES + infections) * chance[s[-1] - infections]
            chance[s[-1] - infections] = 0
    return mean


def stochastic(rounds, count=1000):
    model = em.Model(
        {"S": SIZE - CASES, "I": CASES, "R": 0},
        {"beta": BETA, "gamma": GAMMA, "N": SIZE},
        flows=[
            {"from": "S", "to": "I", "rate": "beta*S*I/N"},
            {"from": "I", "to": "R", "rate": "gamma*I"},
        ],
    )
    times, exact = np.arange(301.0), mean_final_size()
    rival = peer.runner(model, integrator="gillespie", variable_step_size=False, seed=1)
    entrants = {
        "epimodels": Entrant(lambda: em.gillespie(model, times, count, seed=1, workers=1).values),
        "libroadrunner": Entrant(peer.runs(rival, {}, count, times)),
    }

    def error(values):
        sizes = values[:, 2, -1]
        return f"{abs(sizes.mean() - exact) / (sizes.std() / count**0.5):.1f} standard errors"

    print_race(f"{count:,} stochastic SIR runs, N = {SIZE:,}", 8, laps(entrants, rounds), error)
