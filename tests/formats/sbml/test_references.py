"""Other people's SBML, against their reference runs."""

import csv
import io
import json
import re
import tarfile

import numpy as np
import pytest

import epimodels as em
from tests.formats.samples import sampled

pytest.importorskip("libsbml")
pytestmark = pytest.mark.filterwarnings("ignore::epimodels.core.errors.ModelWarning")

#: Each with a pattern for the names of its infected compartments.
BIOMODELS = {
    **dict.fromkeys([249, 708, 716, 726], "[EI]_"),
    949: "Exposed|Infected|Recovered",
    955: "Infected|Diagnosed|Ailing|Recognized|Threatened",
    **dict.fromkeys([957, 963, 969, 1045], "Infected"),
    **dict.fromkeys([960, 974, 977, 981], "Exposed|Infect|Asymptomatic|Hospitali|Quarantined"),
    983: "E|I_|Q",
    988: "infected|symptoms",
}
REFUSALS = re.compile(
    "the trigger depends on|csymbol rateOf|compartment whose size varies|a constraint"
    "|the value -?(inf|nan) is not supported"
)


def biomodel(shared, number):
    return shared / "sbml" / "biomodels" / f"BIOMD{number:010}.xml"


def columns(text):
    header, *rows = [row for row in csv.reader(io.StringIO(text)) if row]
    times, *values = np.array(rows, dtype=float).T
    return times, dict(zip(map(str.strip, header[1:]), values, strict=True))


@pytest.mark.parametrize("number", sampled(BIOMODELS, [1045]))
def test_biomodel_matches_its_reference_run_also_as_a_model_file(shared, tmp_path, number):
    path = biomodel(shared, number)
    times, expected = columns(path.with_suffix(".csv").read_text())
    model = em.load(path)
    em.save(model, tmp_path / "copy.toml")
    copy = em.load(tmp_path / "copy.toml")
    assert copy.to_dict() == model.to_dict()
    for run in (em.simulate(model, times, compiled=False), em.simulate(copy, times, compiled=True)):
        for name, values in expected.items():
            assert run[name] == pytest.approx(values, abs=1e-6 * abs(values).max() + 1e-12), name


def outcome(files, folder):
    """The case's verdict: passed, wrong, or the message of its refusal."""
    (folder / "model.xml").write_bytes(files["model.xml"])
    lines = [line.partition(":") for line in files["settings.txt"].decode().splitlines()]
    settings = {key: [x.strip() for x in value.split(",")] for key, _, value in lines}
    _, expected = columns(files["results.csv"].decode())
    times = np.linspace(0, float(settings["duration"][0]), int(settings["steps"][0]) + 1)
    try:
        run = em.simulate(em.load(folder / "model.xml"), times, compiled=False)
    except (em.ModelError, em.SolverError) as error:
        return str(error)
    document = pytest.importorskip("libsbml").readSBMLFromFile(str(folder / "model.xml"))
    for name, values in expected.items():
        found, species = run[name], document.getModel().getSpecies(name)
        if species is not None:
            place = document.getModel().getCompartment(species.getCompartment())
            amount = species.getHasOnlySubstanceUnits() or place.getSpatialDimensionsAsDouble() == 0
            if name in settings["amount"] and not amount:
                found = found * run[place.getId()]
            elif name in settings["concentration"] and species.getHasOnlySubstanceUnits():
                found = found / run[place.getId()]
        absolute, relative = (float(settings[key][0]) for key in ("absolute", "relative"))
        if not np.allclose(found, values, relative, absolute, equal_nan=True):
            return f"wrong: {name}"
    return "passed"


@pytest.fixture(scope="module")
def cases(shared):
    cases = {}
    with tarfile.open(shared / "sbml" / "test-suite.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            case, name = member.name.split("/")[-2:]
            cases.setdefault(case, {})[name] = archive.extractfile(member).read()
    return cases


def test_a_sample_of_the_sbml_test_suite_passes_or_is_refused_by_name(cases, tmp_path):
    for case in sorted(cases)[::30]:
        found = outcome(cases[case], tmp_path)
        assert found == "passed" or REFUSALS.search(found), case


@pytest.mark.slow
def test_each_case_of_the_sbml_test_suite_passes_or_is_refused_by_name(cases, shared, tmp_path):
    outcomes = {case: outcome(files, tmp_path) for case, files in cases.items()}
    failed = {case: found for case, found in outcomes.items() if found != "passed"}
    index = csv.DictReader(io.StringIO((shared / "sbml" / "test-suite.csv").read_text()))
    core = {row["case"] for row in index if row["core"] == "1"}
    print(f"{len(core - failed.keys())} of {len(core)} core cases pass, and ", end="")
    print(f"{len(cases) - len(failed)} of all {len(cases)}")
    assert {case: found for case, found in failed.items() if not REFUSALS.search(found)} == {}
    not_finite = {x for x in core if re.search(b"(?i)nan|inf", cases[x]["results.csv"])}
    assert len(core) == 581
    assert core & failed.keys() <= not_finite


@pytest.mark.parametrize("number", sampled(BIOMODELS, [1045]))
def test_check_gives_r0(shared, cli, number):
    path = biomodel(shared, number)
    infected = [x for x in em.load(path).compartments if re.match(BIOMODELS[number], x)]
    status, printed, _ = cli("check", path, "--infected", ",".join(infected), "--json")
    report = json.loads(printed)
    assert status == 0
    if published := {955: 2.378, 726: 1.970}.get(number):
        assert report["r0"] == pytest.approx(published, abs=5e-4)

    assert not re.search(r"\b1\.0|\b0\.9999", report["r0_formula"] or "")
    if number == 988:  # Births match the ordinary deaths, so any infection shrinks the population.
        assert [x["state"]["infected_nontested_0"] for x in report["equilibria"]] == [0]
    if number == 1045:
        assert report["r0_formula"] == "beta/k"
        assert "add up to 1.00000127" in report["r0_note"]

    # libroadrunner's own rates say whether a few cases grow at the disease-free state.
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))

    def rates(seeded):
        for name, value in report["disease_free"].items():
            peer[name] = value + 1e-7 * (name == seeded)
        return [peer[f"{name}'"] / 1e-7 for name in infected]

    growth = np.linalg.eigvals([rates(name) for name in infected]).real.max()
    assert (growth > 0) == (report["r0"] > 1)
