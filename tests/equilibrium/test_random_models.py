"""Properties of random models with several hosts and stages of infection."""

import numpy as np
import pytest

import epimodels as em


def random_model(seed):
    """The same model by flows and by equations."""
    random = np.random.default_rng(seed)
    values, flows, infected, initial = {}, [], [], {}

    def rate(size=1.0):
        name = f"k{len(values)}"
        values[name] = round(size * random.uniform(0.2, 1), 3)
        return name

    hosts = [[f"I{h}{n}" for n in range(random.integers(1, 4))] for h in range(1 + seed % 2)]
    for h, stages in enumerate(hosts):
        S, death = f"S{h}", rate(0.3)
        initial |= {S: 1} | dict.fromkeys(stages, 1e-100)
        infected += stages
        force = " + ".join(f"{rate(1.2 / len(hosts))}*{other[-1]}" for other in hosts)
        flows += [(None, S, death), (S, stages[0], f"({force})*{S}")]
        flows += [(x, None, f"{death}*{x}") for x in [S, *stages]]
        flows += [(x, y, f"{rate()}*{x}") for x, y in zip(stages, [*stages[1:], S], strict=True)]
        if len(stages) > 1 and random.random() < 0.5:
            flows.append((stages[-1], stages[0], f"{rate()}*{stages[-1]}"))
    equations = {
        x: "".join(f" {'+' if to == x else '-'} {r}" for out, to, r in flows if x in (out, to))
        for x in initial
    }
    listed = [dict(zip(("from", "to", "rate"), flow, strict=True)) for flow in flows]
    return (
        em.Model(initial, values, infected=infected, flows=listed),
        em.Model(initial, values, equations, infected),
    )


@pytest.mark.parametrize(
    "seeds", [(1, 10), pytest.param(range(24), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_r0_is_above_1_exactly_when_the_infection_grows(seeds):
    outcomes = []
    for seed in seeds:
        model, _ = random_model(seed)
        early, late = em.simulate(model, [100, 150], compiled=False)[" + ".join(model.infected)]
        outcomes.append((em.r0(model) > 1, bool(late > early)))
    assert set(outcomes) == {(True, True), (False, False)}


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(x, marks=pytest.mark.slow) for x in range(2, 12))]
)
def test_flows_and_equations_agree(seed):
    by_flows, by_equations = random_model(seed)
    a, b = em.next_generation(by_flows), em.next_generation(by_equations)
    assert a.F_values == pytest.approx(b.F_values)
    assert a.V_values == pytest.approx(b.V_values)
    start = dict.fromkeys(by_flows.infected, 0.1)
    a, b = (
        em.simulate(x.with_initial(start), [1, 30], compiled=False).values
        for x in (by_flows, by_equations)
    )
    assert a == pytest.approx(b, rel=1e-7)
    a, b = (
        [(x.stable, pytest.approx(x.state)) for x in em.equilibria(model)]
        for model in (by_flows, by_equations)
    )
    assert a == [(stable, state.expected) for stable, state in b]
