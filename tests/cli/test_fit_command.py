import json
import math
import warnings

import matplotlib.pyplot as plt
import pytest

import epimodels as em

DECAY = em.Model({"I": 1600, "R": 0}, {"γ": 1}, {"I": "-γ*I", "R": "γ*I"}, time_unit="day")
COUNTS = (
    "Tabela 1\ncurados;doentes;dia\n800;800;02/03/2016\n400;400;03/03/2016\n;200;04/03/2016\n"
    "100;100;05/03/2016\n"
)


@pytest.fixture
def fit(cli, tmp_path):
    em.save(DECAY, tmp_path / "decay.toml")
    (tmp_path / "counts.csv").write_text(COUNTS, encoding="utf-16")
    files = [tmp_path / "decay.toml", tmp_path / "counts.csv"]
    usual = ["--estimate", "γ", "--observe", "Doentes=I", "--time", "dia", "--start", "2016-03-01"]
    return lambda *words: cli("fit", *files, *usual, *words)


def test_the_boarding_school(cli, shared):
    files = [shared / "data" / x for x in ("school-sir.toml", "influenza_england_1978_school.csv")]
    options = "--estimate beta,gamma --observe in_bed=I --start 1978-01-21 --json"
    status, printed, warned = cli("fit", *files, *options.split())
    found = json.loads(printed)
    assert (status, warned) == (0, "")
    assert found["estimates"] == pytest.approx({"beta": 1.66923, "gamma": 0.44345}, abs=5e-6)
    assert found["loss"] == pytest.approx(4121.94, abs=5e-3)
    assert found["r0"] == pytest.approx(1.66923 / 0.44345, rel=1e-5)


def test_json_for_two_columns(fit):
    options = "--date-order dmy --observe curados=incidence(R) --loss negative-binomial --json"
    status, printed, warned = fit(*options.split())
    found = json.loads(printed, parse_constant=pytest.fail)
    assert (status, found["observations"], found["start"]) == (0, 7, "2016-03-01")
    assert found["estimates"]["γ"] == pytest.approx(math.log(2))
    assert found["intervals"]["γ"][0] < math.log(2) < found["intervals"]["γ"][1]
    assert found["r0"] is found["dispersion"] is None
    assert warned.splitlines() == [f"warning: {x['message']}" for x in found["warnings"]]


def test_text_with_two_readings_is_in_the_report_once(fit):
    options = "--date-order dmy --set γ=0·5 --observe curados=1·0*incidence(R) --json"
    _, printed, warned = fit(*options.split())
    assert not any(issubclass(x[2], em.ModelWarning) for x in warnings.filters)
    found = [
        x["message"] for x in json.loads(printed)["warnings"] if x["code"] == "ambiguous-number"
    ]
    assert ["'0·5'" in found[0], "'1·0'" in found[1]] == [True, True]
    assert [warned.count(x) for x in ("'0·5'", "'1·0'")] == [1, 1]


def test_a_table_and_a_plot(fit, tmp_path):
    status, printed, _ = fit("--date-order", "dmy", "--plot", tmp_path / "fit.png")
    assert status == 0
    assert printed.splitlines()[3].split()[:2] == ["γ", "0.693147"]
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_bad_name_for_the_plot_costs_neither_the_fit_nor_a_file(fit, tmp_path):
    status, printed, message = fit("--date-order", "dmy", "--plot", tmp_path / "counts.csv")
    assert (status, "0.693147" in printed, ".png" in message) == (2, True, True)
    assert (tmp_path / "counts.csv").read_text("utf-16") == COUNTS


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "--date-order dmy for 2 March 2016"),
        ("--date-order dmy --observe curados", "COLUMN=EXPR"),
        ("--date-order dmy --observe doentes=R", "given twice"),
        ("--date-order dmy --observe curado=R", "Did you mean 'curados'"),
        ("--date-order dmy --start soon", "--start: 'soon' is not a date"),
        ("--date-order dmy --where curados", "COLUMN=VALUE"),
        ("--date-order dmy --where dia=1 --where Dia=2", "given twice"),
        ("--date-order dmy --weeks sunday", "iso"),
        ("--date-order dmy --level nan", "--level"),
        ("--date-order dmy --decimal dot", "point"),
    ],
)
def test_bad_input_gets_one_message(fit, options, cause):
    status, printed, message = fit(*options.split())
    assert (status, printed, message.count("\n")) == (2, "", 1)
    assert cause in message


def test_the_figure_shows_counts_and_model_and_names_stay_text():
    name = r"$\bad$ <b>"
    data = {"t": [1, 2, 3], name: [800, 400, 200], "new": [800, 400, 200]}
    result = em.fit(DECAY, data, "γ", {name: "I", "new": "incidence(R)"})
    figure = result.plot()
    figure.canvas.draw()
    (curve, dots), (steps, _) = (axes.lines for axes in figure.axes)
    plt.close(figure)
    assert curve.get_ydata() == pytest.approx(1600 / 2 ** curve.get_xdata(), rel=1e-5)
    assert list(dots.get_ydata()) == data[name]
    assert steps.get_ydata()[1:] == pytest.approx(data["new"], rel=1e-5)
    assert "| γ | 0.693147 |" in result._repr_markdown_()
