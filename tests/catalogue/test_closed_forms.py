"""The catalogue's own answers, held to the typed equations by NumPy and SciPy alone."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.catalogue import FAMILIES, planted

SEEDS = range(12)


def families(is_wanted=bool):
    wanted = {name: x for name, x in FAMILIES.items() if is_wanted(x)}
    return pytest.mark.parametrize("family", wanted.values(), ids=wanted)


@families(lambda x: not x.period)
def test_the_states_are_at_rest_and_r0_is_their_threshold(family):
    infected = [list(family.compartments).index(x) for x in family.infected]
    for values in map(family.draw, SEEDS):
        truth = family.truth(values)
        for state in filter(None, (truth.disease_free, truth.endemic)):
            x = np.array([*state.values()])
            terms = abs(family.jacobian(values, state)) @ x
            assert (x >= 0).all() and (abs(family.rates(values, state)) <= 1e-10 * terms).all()
        block = family.jacobian(values, truth.disease_free)[np.ix_(infected, infected)]
        assert (np.linalg.eigvals(block).real.max() > 0) == (truth.r0 > 1)


@families(lambda x: x.period)
def test_the_seasonal_state_comes_back_and_r0_gives_the_growth_of_cases(family):
    names = list(family.compartments)
    i = names.index("I")
    for values in map(family.draw, SEEDS[:3]):

        def rates(t, y, values=values):
            state = dict(zip(names, y[:-1], strict=True))
            return [*family.rates(values, state, t), family.jacobian(values, state, t)[i, i]]

        truth = family.truth(values)
        start = [*truth.disease_free.values()]
        *end, growth = solve_ivp(rates, (0, family.period), [*start, 0], "DOP853", rtol=1e-11).y[
            :, -1
        ]
        loss = -family.jacobian(values, dict.fromkeys(names, 0.0))[i, i]
        assert end == pytest.approx(start, rel=1e-6)
        assert 1 + growth / (family.period * loss) == pytest.approx(truth.r0, rel=1e-6)


@families()
def test_only_the_planted_parameter_at_its_true_value_counts_as_found(family):
    paper = planted(family, 0)
    name, true = paper.parameter, paper.values[paper.parameter]
    other = next(x for x in paper.values if x != name)

    def explanation(changes, set_aside=()):
        return SimpleNamespace(changes=changes, set_aside=set_aside)

    wrong = [
        explanation({name: true * 1.02}),
        explanation({name: true}, ("claim-1",)),
        explanation({name: true, other: paper.values[other]}),
    ]
    assert paper.model.parameters[name] == paper.printed != true
    assert paper.rank(wrong) is None
    assert paper.rank([*wrong, explanation({name: true})]) == 4
