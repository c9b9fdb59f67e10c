"""Three papers with many theorems. The verdicts are model-labelled, from SciPy, SymPy and algebra.

Values that a paper does not give are illustrative, and a claim whose id starts with "x-" is ours.
"""

import json
from pathlib import Path

import pytest

import epimodels as em

FOLDER = Path(__file__).parent / "further"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_the_verdicts(name):
    report = em.check(em.load(FOLDER / f"{name}.toml"))
    assert {row.id: row.verdict for row in report.claims} == EXPECTED[name]["verdicts"]
