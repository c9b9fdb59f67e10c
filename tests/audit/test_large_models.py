"""Chains and rings that are large enough for the sparse methods, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import epimodels as em
from epimodels.audit.negative_states import negative_states
from epimodels.equilibrium.search import EquilibriumProblem
from tests.core.structure.large import BETA, GAMMA, MIXING, MU, OMEGA, PEOPLE, SIGMA, chain, patches

K = 84
CHAIN, RING = 2 * K + 2, 168


def checked(tables):
    model = em.Model(**tables)
    assert EquilibriumProblem(model).is_sparse
    report = em.check(model)
    assert not report.warnings
    return report


def kinds(report):
    return [(x.endemic, x.stable) for x in report.equilibria]


def transmission(rate):
    """The Laplace transform of a case's infectiousness, of which the value at MU is R0."""
    latent, infectious = ((1 + rate / (K * x)) ** -K for x in (SIGMA, GAMMA))
    return BETA * latent * (1 - infectious) / rate


@pytest.mark.parametrize(
    ("form", "inline", "summed"),
    [
        ("equations", True, False),
        pytest.param("equations", False, True, marks=pytest.mark.slow),
        pytest.param("flows", True, True, marks=pytest.mark.slow),
    ],
)
def test_a_chain_with_births(form, inline, summed):
    report, r0 = checked(chain(CHAIN, form, "births", inline, summed)), transmission(MU)
    assert report.r0 == pytest.approx(r0, rel=1e-11)
    assert kinds(report) == [(False, False), (True, True)]
    free, endemic = report.equilibria
    growth = brentq(lambda x: transmission(x + MU) - 1, 0, 1)
    assert free.eigenvalues[0] == pytest.approx(growth, rel=1e-8)
    assert endemic.state["S"] == pytest.approx(PEOPLE / r0, rel=1e-9)
    survival = (1 + MU / (K * SIGMA)) ** -K * (1 + MU / (K * GAMMA)) ** -K
    assert endemic.state["R"] == pytest.approx(PEOPLE * (1 - 1 / r0) * survival, rel=1e-9)
    root = endemic.eigenvalues[endemic.eigenvalues.imag > 1e-6][0]
    assert (root + MU) * transmission(root + MU) / r0 == pytest.approx(root + MU * r0, rel=1e-8)
    assert len(endemic.eigenvalues) == CHAIN - summed


@pytest.mark.slow
@pytest.mark.parametrize("form", ["equations", "flows"])
def test_a_chain_with_waning(form):
    report = checked(chain(CHAIN, form, "waning"))
    assert report.r0 == pytest.approx(BETA / GAMMA, rel=1e-11)
    assert kinds(report) == [(False, False), (True, True)]
    flux = PEOPLE * (1 - GAMMA / BETA) / (1 / SIGMA + 1 / GAMMA + 1 / OMEGA)
    stages = [flux / (K * SIGMA)] * K + [flux / (K * GAMMA)] * K
    expected = [PEOPLE * GAMMA / BETA, *stages, flux / OMEGA]
    assert list(report.equilibria[1].state.values()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_a_chain_below_its_threshold_has_no_endemic_state():
    tables = chain(CHAIN, renewal="births")
    tables["parameters"]["beta"] = 0.99 * BETA / transmission(MU)
    assert kinds(checked(tables)) == [(False, True)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        chain(CHAIN, "flows", summed=True),
        patches(RING, stages="SEIR", summed=True, births=False, alike=True),
    ],
    ids=["chain", "ring"],
)
def test_without_renewal_the_states_without_infection_form_a_continuum(tables):
    report = checked(tables)
    assert report.r0 == pytest.approx(BETA / GAMMA, rel=1e-11)
    assert kinds(report) == [(False, False)]
    assert "continuum" in report.equilibria.note


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["migration", "contact"])
@pytest.mark.parametrize(("form", "summed"), [("equations", True), ("flows", False)])
def test_a_ring_of_like_patches(form, summed, coupling):
    report = checked(patches(RING, form, "SEIR", coupling, summed, alike=True))
    contacts = BETA * (1 + 2 * MIXING * (coupling == "contact"))
    r0 = contacts * SIGMA / ((SIGMA + MU) * (GAMMA + MU))
    assert report.r0 == pytest.approx(r0, rel=1e-11)
    assert kinds(report) == [(False, False), (True, True)]
    I = PEOPLE * MU * (r0 - 1) / contacts
    patch = [PEOPLE / r0, (GAMMA + MU) * I / SIGMA, I, GAMMA * I / MU]
    assert list(report.equilibria[1].state.values()) == pytest.approx(patch * (RING // 4), rel=1e-9)


@pytest.mark.slow
def test_migration_shifts_the_eigenvalues_of_one_patch_by_those_of_the_ring():
    r0, count = BETA / (GAMMA + MU), RING // 3
    own = [-MU, *np.roots([1, MU * r0, MU * (r0 - 1) * (GAMMA + MU)])]
    shifts = 2 * MIXING * (np.cos(2 * np.pi * np.arange(count) / count) - 1)
    expected = np.add.outer(own, shifts).ravel()
    found = checked(patches(RING, alike=True)).equilibria[1].eigenvalues
    for part in (np.real, np.imag):
        assert np.sort(part(found)) == pytest.approx(np.sort(part(expected)), abs=1e-12)


@pytest.mark.slow
def test_groups_that_all_meet_one_another_behave_as_one():
    """Their Jacobian is large, but not sparse."""
    count = RING // 2
    equations = {f"S{i}": f"mu*(1 - S{i}) - force*S{i}" for i in range(count)}
    equations |= {f"I{i}": f"force*S{i} - I{i}" for i in range(count)}
    infected = [*equations][count:]
    force = {"force": f"2*({' + '.join(infected)})/{count}"}
    model = em.Model(
        dict.fromkeys(equations, 0.5), {"mu": 0.1}, equations, infected, definitions=force
    )
    assert not EquilibriumProblem(model).is_sparse
    free, endemic = em.equilibria(model)
    assert (free.stable, endemic.stable) == (False, True)
    assert list(endemic.state.values()) == pytest.approx([0.5] * count + [0.05] * count)


@pytest.mark.slow
def test_each_of_two_strains_with_many_stages_has_its_own_equilibrium():
    """The state of the weaker strain lies on a face, and no run from inside comes to it."""
    equations = {"S": "mu*(1 - S) - (lambda_A + lambda_B)*S"}
    for x in "AB":
        gains = [f"lambda_{x}*S", *(f"k*{x}{i}" for i in range(K - 1))]
        equations |= {f"{x}{i}": f"{gain} - (k + mu)*{x}{i}" for i, gain in enumerate(gains)}
    forces = {f"lambda_{x}": f"b{x}*({' + '.join(f'{x}{i}' for i in range(K))})" for x in "AB"}
    start, values = dict.fromkeys(equations, 0.005), {"bA": 3, "bB": 2, "mu": 0.1, "k": K}
    found = em.equilibria(em.Model(start, values, equations, [*start][1:], definitions=forces))
    duration = (1 - (1 + 0.1 / K) ** -K) / 0.1
    assert [x.state["S"] for x in found] == pytest.approx([1, 1 / 3 / duration, 1 / 2 / duration])
    assert [x.stable for x in found] == [False, True, False]


@pytest.mark.parametrize("summed", [True, False])
def test_the_one_stage_that_loses_when_it_is_empty_is_named(summed):
    tables = chain(CHAIN, summed=summed)
    tables["equations"]["I7"] += " - gamma*S"
    tables["equations"]["R"] += " + gamma*S"
    assert [x.message.split()[0] for x in negative_states(em.Model(**tables))] == ["I7"]
