"""A structure is reused for other values only as far as it still applies."""

import numpy as np
import pytest

import epimodels as em
from epimodels.core.model import Parametrisation
from epimodels.core.structure.structure import structure_of
from tests.core.structure.large import patches

MODEL = em.Model(
    {"S": "N - 1", "E": 1, "I": 0, "R": 0},
    {"N": 100, "beta": 2, "p": 0.5, "days": 4, "sigma": "1/days", "death": 0.1},
    {
        "S": "-beta*S*I/N",
        "E": "beta*S*I/N - sigma*E",
        "I": "p*sigma*E - I - death*I",
        "R": "(1 - p)*sigma*E + I - death*R",
    },
    ["E", "I"],
)


def routes(model):
    return {(flow.source, flow.target) for flow in structure_of(model).flows}


def test_other_values_share_the_network():
    other = MODEL.with_parameters(beta=3, p=0.9)
    assert structure_of(other).network is structure_of(MODEL).network


def test_a_share_above_one_is_no_longer_a_transfer():
    assert ("E", "I") in routes(MODEL)
    assert ("E", "I") not in routes(MODEL.with_parameters(p=3))
    assert ("E", "I") in routes(MODEL.with_parameters(p=0.6))


def test_a_rate_of_zero_closes_the_population():
    for death, closed in [(0.1, False), (0, True), (0.2, False)]:
        (population,) = structure_of(MODEL.with_parameters(death=death)).populations
        assert (population.members, population.closed) == ([0, 1, 2, 3], closed)


def test_derived_parameters_and_initial_values_follow_the_vector():
    varied = Parametrisation(MODEL, ["days", "N"])
    assert varied.ode([8, 50])[1:] == ((50, 2, 0.5, 8, 0.125, 0.1), (49, 1, 0, 0))
    table = varied.table([np.array([8, 2]), np.array([50, 10])])
    assert table[[4, 6]].tolist() == [[0.125, 0.5], [49, 9]]
    with pytest.raises(em.ModelError, match=r"\[parameters\] sigma: division by zero"):
        varied.ode([0, 50])


@pytest.mark.parametrize("births", [True, False])
@pytest.mark.parametrize("size", [24, 40, 200])
def test_migration_round_a_long_ring_conserves_the_total(size, births):
    ring = em.Model(**patches(size, stages="SEIR", summed=True, births=births))
    assert structure_of(ring).laws(range(size)).tolist() == [[1] * size]


def test_a_slow_loss_in_one_patch_ends_the_conservation_of_the_total():
    tables = patches(40, stages="SEIR", summed=True)
    tables["equations"]["R3"] += " - 1e-9*R3"
    assert not structure_of(em.Model(**tables)).laws(range(40)).size
