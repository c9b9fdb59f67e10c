"""Files laid out as health services publish them, against SciPy's estimates."""

import json
from pathlib import Path

import pytest

from tests.formats.samples import sampled

FOLDER = Path(__file__).parent / "counts"
CALLS = {x["data"]: x for x in json.loads((FOLDER / "expected.json").read_text("utf-8"))}
ABOUT_COUNTS = {"running-total", "blank-cells", "long-first-period", "mixed-inflow"}


def report(cli, call, *options):
    files = FOLDER / call["model"], FOLDER / call["data"]
    return json.loads(cli("fit", *files, *call["arguments"], "--json", *options)[1])


@pytest.mark.parametrize("name", sampled(CALLS, ["tabnet.csv", "wide.csv"]))
def test_the_estimates(cli, name):
    found = report(cli, CALLS[name], *CALLS[name]["options"])
    assert found["estimates"] == pytest.approx(CALLS[name]["estimates"], rel=1e-3)
    assert ABOUT_COUNTS.isdisjoint(x["code"] for x in found["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in CALLS if "warning_without_options" in CALLS[x]])
def test_a_warning_names_the_option_that_a_file_needs(cli, name, one_descent):
    warnings = {x["code"]: x["message"] for x in report(cli, CALLS[name])["warnings"]}
    assert CALLS[name]["options"][0] in warnings[CALLS[name]["warning_without_options"]]
