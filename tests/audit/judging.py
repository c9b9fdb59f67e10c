"""One claim's row without the rest of a report, and the choice of quick cases from a corpus."""

import pytest

from epimodels.audit.claims import Judge
from epimodels.core.model import spec_of


def finding(model, id):
    """The row of one of the model's claims."""
    [claim] = (x for x in spec_of(model).claims if x.id == id)
    return Judge(model).finding(claim)


def judged(model, **claim):
    """The row of a new claim about the model."""
    return finding(model.replace(claims=[{"id": "it", **claim}], conclusions=None), "it")


def slow_except(names, *quick):
    """The names as a test's parameters, of which only the `quick` ones are not marked as slow."""
    assert set(quick) <= set(names)
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in names]
