"""When the compiler fails, every way in gives the right answer and a warning that says why."""

import itertools
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import epimodels as em
from epimodels import compiled as solvers
from epimodels.compiled.fallback import fallback, once

pytestmark = pytest.mark.usefixtures("compiled")
RATES = np.linspace(0.5, 2, 20)
_serial = itertools.count()


@pytest.fixture
def decay():
    """Equations that no other test has, since a failure to compile them is remembered."""
    zero = f"zero{next(_serial)}"
    return em.Model({"I": 1000}, {"k": 1, zero: 0}, {"I": f"-(k + {zero})*I"})


def by_simulate(model):
    assert em.simulate(model, [1], compiled=True)["I"] == pytest.approx([1000 / math.e], rel=1e-8)


def by_sweep(model, **options):
    many = em.sweep(model, {"k": RATES}, [1], **options or {"workers": 2})
    assert many["I"][:, 0] == pytest.approx(1000 * np.exp(-RATES), rel=1e-8)


def by_gillespie(model, **options):
    many = em.gillespie(model, [1], runs=20, seed=1, **options or {"workers": 2})
    assert stats.binomtest(int(many["I"].sum()), 20_000, 1 / math.e).pvalue > 1e-3


def by_evaluate(model, **options):
    found = em.evaluate(model, "total(I, 1)", values={"k": RATES[:3]}, **options)
    assert found == pytest.approx(1000 * -np.expm1(-RATES[:3]) / RATES[:3], rel=1e-8)


def by_prcc(model):
    ranges = dict(zip(model.parameters, [(0.5, 2), (0, 1e-9)], strict=True))
    found = em.prcc(model, "at(I, 1)", parameters=ranges, samples=12, seed=1)
    assert found["k"] == pytest.approx(-1)


def by_fit(model):
    days = np.arange(1, 6)
    data = {"day": days, "cases": 1000 * np.exp(-0.7 * days) + 1e-3 * (-1) ** days}
    result = em.fit(model, data, ["k"], {"cases": "I"}, loss="least-squares")
    assert result.estimates["k"] == pytest.approx(0.7, rel=1e-4)


def private_name_gone(monkeypatch, tries):
    import numba.core

    for name in ("dop853", "driver", "jit", "ssa"):
        monkeypatch.delitem(sys.modules, f"epimodels.compiled.{name}", raising=False)
    monkeypatch.delattr(numba.core, "cgutils")
    monkeypatch.setitem(sys.modules, "numba.core.cgutils", None)
    load = solvers._module.__wrapped__
    monkeypatch.setattr(solvers, "_module", once(lambda name: tries.append(name) or load(name)))
    return "cgutils"


def loop_without_types(monkeypatch, tries):
    import numba

    from epimodels.compiled import driver, jit, ssa

    def steps(job, work, step, most_steps):
        return job.no_such_member

    def jumps(process, work, seeds, out, results, halt):
        return process.no_such_member

    njit = numba.njit
    monkeypatch.setattr(numba, "njit", lambda *a, **k: tries.append(a) or njit(*a, **k))
    monkeypatch.setattr(driver, "dop853", jit.entry(steps))
    monkeypatch.setattr(ssa, "stochastic", jit.entry(jumps))
    return "TypingError"


def source_refused_by_llvm(monkeypatch, tries):
    from epimodels.compiled import llvm

    parse = llvm.llvm.parse_assembly
    monkeypatch.setattr(llvm, "_loaded", {})
    monkeypatch.setattr(llvm, "_load", lambda source, _: tries.append(1) or parse(f"?{source}"))
    return "LLVM IR parsing error"


@pytest.mark.parametrize("way", [by_simulate, by_sweep, by_gillespie, by_evaluate, by_prcc, by_fit])
@pytest.mark.parametrize("fault", [private_name_gone, loop_without_types, source_refused_by_llvm])
def test_one_attempt_one_warning_and_the_right_answer(fault, way, decay, monkeypatch):
    cause = fault(monkeypatch, tries := [])
    with pytest.warns(em.ModelWarning, match=f"compiled solvers failed .*{cause}") as caught:
        way(decay)
    assert [x.filename for x in caught] == [__file__]
    assert len(tries) == 1


def test_a_failure_in_another_process_is_warned_of_in_this_one(decay):
    damage = "import sys; sys.modules['llvmlite.binding'] = None"  # numba itself needs that
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (damage,)) as pool:
        for way in (by_sweep, by_gillespie, by_evaluate):
            with pytest.warns(em.ModelWarning, match="compiled solvers failed .*llvmlite"):
                way(decay, executor=pool)


@pytest.mark.parametrize("error", [KeyboardInterrupt, em.ModelError, em.SolverError])
def test_ctrl_c_and_errors_about_the_model_pass_and_are_not_remembered(error):
    errors = [error]

    @once
    def step():
        if errors:
            raise errors.pop()
        return "compiled"

    with pytest.raises(error), fallback():
        step()
    assert step() == "compiled"
