"""Model files as people type and paste them."""

import json
import random
import warnings

import pytest

import epimodels as em
from tests.formats.samples import rounds

SIS = """infected = ["I"]
compartments = { S = 0.99, I = 0.01 }
[parameters]
beta = 0.3
gamma = 0.1
[equations]
S = "gamma*I - beta*S*I"
I = "beta*S*I - gamma*I"
[[claims]]
quantity = "R0"
stated = "3.0"
"""
MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"

pytestmark = pytest.mark.filterwarnings("error::epimodels.ModelWarning")


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "m.toml").write_text(text, "utf-8")
        return em.load(tmp_path / "m.toml")

    return load


def doubts(model):
    return [x.message for x in em.check(model).warnings if x.code == "ambiguous-number"]


def in_every_place(text):
    return {
        "compartments": {"S": text, "I": 0},
        "parameters": {"b": {"value": text, "range": [text, 1e30]}, "c": 1},
        "definitions": {"d": f"c*({text})"},
        "flows": [{"to": "I", "rate": text}],
        "events": [{"time": text, "set": {"S": f"({text}) + d"}}],
        "period": text,
        "scenarios": {"s": {"c": text}},
        "corrections": {"k": {"parameters": {"c": text}}},
        "claims": [
            {"quantity": "c", "stated": text, "set": {"c": text}},
            {"quantity": f"c > {text}", "given": [f"1 < [c] < {text}"]},
        ],
    }


@rounds(150)
def test_a_number_in_any_spelling_is_the_same_in_every_place(tmp_path, count):
    warnings.simplefilter("ignore", em.ModelWarning)
    dice = random.Random(0)
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    for _ in range(count):
        whole, part = dice.randint(1, 9), dice.randint(11, 99)
        power = dice.choice([-1, 1]) * dice.randint(2, 9)
        value = float(f"{whole}.{part}e{power}")
        space = dice.choice(["", " ", "\u00a0", "\u2009", "\u200b"])
        signed = str(power).replace("-", dice.choice("-−–‐"))
        ten = f"{space}{dice.choice('×x·⋅')}{space}10"
        forms = [signed, f"^{signed}", f"^{{{signed}}}", str(power).translate(raised)]
        ending = dice.choice([f"e{signed}", *(ten + form for form in forms)])
        text = f"{whole}{dice.choice('.,' + '·' * ('×' in ten))}{part}{ending}"
        em.save(em.Model(**in_every_place(text)), tmp_path / "m.toml", overwrite=True)
        model = em.load(tmp_path / "m.toml")
        tables, run = model.to_dict(), em.simulate(model, [0], compiled=False)
        event, (first, second) = tables["events"][0], tables["claims"]
        plain = [tables["flows"][0]["rate"], event["time"], first["set"]["c"]]
        plain += [event["set"]["S"].removesuffix(" + d"), second["quantity"].removeprefix("c > ")]
        plain += [second["given"][1].removeprefix("c < ")]
        found = [
            *(model.compartments["S"], model.parameters["b"], model.ranges["b"][0], model.period),
            *(run["d"][0], run[f"c*{text}"][0], em.evaluate(model, text)),
            model.with_scenario("s").parameters["c"],
            model.with_correction("k").parameters["c"],
            model.with_parameters(c=text).parameters["c"],
            model.with_initial(I=text).compartments["I"],
            *(eval(str(x).replace("^", "**")) for x in plain),
        ]
        assert found == pytest.approx([value] * len(found), rel=1e-12), text
        claims = [{"quantity": x, "stated": text} for x in (repr(value), repr(1.02 * value))]
        report = em.check(em.Model({"S": 1}, {}, {"S": "-S"}, claims=claims))
        assert [x.holds for x in report.claims] == [True, False], text


def test_each_place_is_named_once_and_copies_stay_quiet():
    with pytest.warns(em.ModelWarning) as caught:
        model = em.Model(**in_every_place("1·5"))
    assert [str(x.message).partition(": '1·5' was read as 1.5")[0] for x in caught] == [
        *("[parameters] b: range", "[parameters] b", "[compartments] S", "[definitions] d"),
        *("[[flows]] 1: rate", "[[events]] 1: time", "[[events]] 1: set S"),
        *("[corrections.k]: parameters c", "period", "[scenarios.s]: c"),
        *("[[claims]] 'claim-1': set: c", "[[claims]] 'claim-2': quantity"),
        "[[claims]] 'claim-2': given",
    ]
    copy = model.replace(name="copy").with_correction("k").with_scenario("s").with_parameters(c=2)
    assert doubts(copy) == [str(x.message) for x in caught]


def test_a_doubt_goes_with_the_text_that_caused_it(load):
    with pytest.warns(em.ModelWarning, match=r"max\(0, 3, 0.1\) = 3, .*max\(0.3, 0.1\) = 0.3"):
        model = load(SIS.replace("0.3", '"max(0,3, 0.1)"'))
    assert len(doubts(model)) == 1
    assert doubts(model.with_parameters(beta=0.3)) == []
    assert doubts(model.replace(parameters={"beta": 0.3, "gamma": 0.1})) == []
    with pytest.warns(em.ModelWarning, match="1·5"):
        assert em.evaluate(model, "1·5*gamma") == pytest.approx(0.15)


def test_the_command_reports_a_value_that_was_set(load, cli, tmp_path):
    warnings.simplefilter("always", em.ModelWarning)
    load(SIS)
    report = json.loads(cli("check", tmp_path / "m.toml", "--set", "beta=1·5", "--json")[1])
    assert report["r0"] == pytest.approx(15)
    assert [x["code"] for x in report["warnings"]] == ["ambiguous-number"]
    errors = cli("simulate", tmp_path / "m.toml", "--set", "beta=1·5", "--until", 1)[2]
    assert errors.count("the value set for beta: '1·5'") == 1


@pytest.mark.parametrize("value", ['"1.600"', "1.600"])
def test_a_point_stays_decimal_in_a_value_under_a_decimal_comma(load, value):
    with pytest.warns(em.ModelWarning, match="read as 1.6, but it could also mean 1600"):
        model = load('decimal = "comma"\n' + SIS.replace("0.3", value))
    assert model.replace(name="copy").parameters["beta"] == 1.6


@pytest.mark.parametrize(("value", "meant"), [('"1,600"', 1.6), ("1.125", 1.125)])
def test_what_is_settled_stays_settled_when_saved(load, tmp_path, value, meant):
    em.save(load('decimal = "comma"\n' + SIS.replace("0.3", value)), tmp_path / "out.toml")
    assert em.load(tmp_path / "out.toml").parameters["beta"] == meant


@pytest.mark.parametrize(
    ("stated", "value"),
    [("10−3", 1e-3), ("10⁻¹²", 1e-12), ("2·105", 2.105), ("–2·5 %", -0.025), ("1·600", 1.6)],
)
def test_a_stated_number_is_never_arithmetic(stated, value):
    claims = [{"quantity": f"{x:e}", "stated": stated} for x in (value, 2 * value)]
    model = em.Model({"S": 1}, {}, {"S": "-S"}, claims=claims, decimal="comma")
    assert [x.holds for x in em.check(model).claims] == [True, False]


@pytest.mark.parametrize("stated", ["10-15", "2 × 100", "1·2·3"])
def test_nor_is_it_a_range_or_a_product(load, stated):
    with pytest.raises(em.ModelError, match="not a printed number"):
        load(SIS.replace("3.0", stated))


@pytest.mark.parametrize(
    ("tolerance", "stated", "verdict", "reason"),
    [
        ("5", "9", "undecided", "Was 5 % meant? Then write tolerance = 0.05"),
        ("1", "3", "undecided", "Was 1 % meant?"),
        ("-0.05", "3", "undecided", "is negative"),
        ("500", "3", "undecided", "below 1"),
        ('"5%"', "3.1", "reproduced", ""),
        ('"± 5 %"', "3.2", "not-reproduced", ""),
        ('"0,05"', "3.1", "reproduced", ""),
    ],
)
def test_a_tolerance_is_a_fraction(load, tolerance, stated, verdict, reason):
    model = load(f'{SIS}[[claims]]\nquantity = "R0"\nstated = "{stated}"\ntolerance = {tolerance}')
    other, row = em.check(model).claims
    assert (other.verdict, row.verdict, row.computed) == ("reproduced", verdict, pytest.approx(3))
    assert reason in (row.reason or "")
    if verdict == "undecided":
        assert reason in em.explain(model).left_out["claim-2"]


@pytest.mark.parametrize("quotes", ['"', '"""'])
@pytest.mark.parametrize(
    "latex",
    [
        r"$\beta/\nu$ exceeds \tau",
        r"\rho \frac{a}{b} \theta \times \bar{x} \text{ok}",
        r"\gamma + \mu \upsilon \Upsilon \(5\%\) \, \nu",
        r"the rate \nu",
        r"$a\ne b$, $t\to\infty$",
    ],
)
def test_latex_in_double_quotes_is_kept(load, quotes, latex):
    text = f"source = {quotes}{latex}{quotes}\n{SIS}says = {quotes}{latex}{quotes}"
    tables = load(text).to_dict()
    assert tables["source"] == tables["claims"][0]["says"] == latex


@pytest.mark.parametrize(
    "prose",
    ["one\ntwo\tthree\r\n", "so:\ne.g. this", "Controls:\nu = 1", "$5\nand $6", 'é "\\beta" \nu'],
)
def test_the_escapes_of_prose_keep_their_meaning(load, prose):
    assert load(f"source = {json.dumps(prose)}\n{SIS}").source == prose


def test_a_line_break_in_an_equation_is_no_latex(load):
    model = load('[compartments]\nu = 1\n[equations]\nu = "1 -\\nu"')
    assert model.equations["u"] == "1 - u"


@rounds(400)
def test_any_text_survives_saving(load, tmp_path, count):
    dice, model = random.Random(0), load(SIS)
    pieces = [*"\\\n\t\r\b\f$ \"'#=é\u00a0−", "u", "eta", "au", "ho", "e", "o", "gamma"]
    for _ in range(count):
        text = "".join(dice.choices(pieces, k=8))
        model = model.replace(source=text, scenarios={text: {"beta": 1}})
        em.save(model, tmp_path / "out.toml", overwrite=True)
        again = em.load(tmp_path / "out.toml")
        assert (again.source, *again.to_dict()["scenarios"]) == (text, text)


def test_a_file_may_keep_the_fence_of_a_markdown_page(load):
    assert em.r0(load(f"```toml\n{SIS}```\n")) == pytest.approx(3)


def test_pasted_spaces_and_signs_outside_quotes(load):
    model = load(SIS.replace("beta = 0.3", "beta\u200b\u2003=\u00a03e−1\u200b"))
    assert model.parameters["beta"] == 0.3


@pytest.mark.parametrize(
    "pair", [(MICRO, MU), ("ϵ", "ε"), ("ϕ", "φ"), ("\N{OHM SIGN}_1", "Ω_1"), ("𝛽", "β")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_letters_that_look_alike_are_one_name(pair, order):
    declared, used = pair[::order]
    sick, ill = f"I{declared}", f"I{used}"
    model = em.Model(
        {sick: 0.01},
        {declared: 0.1},
        {ill: f"0.3*(1 - {ill})*{ill} - {used}*{ill}"},
        [ill],
        scenarios={"s": {used: 0.2}},
        corrections={"k": {"parameters": {used: 0.6}}},
        claims=[{"quantity": f"endemic({ill})", "stated": "0.50", "set": {used: 0.15}}],
    )
    assert list(model.parameters) == [declared.replace("\N{OHM SIGN}", "Ω")]
    assert model.parameters[used] == em.simulate(model, [0], compiled=False)[used][0] == 0.1
    changed = [model.with_scenario("s"), model.with_correction("k")]
    changed += [model.with_parameters({used: 0.3}), model.with_parameters(**{used: 0.05})]
    assert [*map(em.r0, changed)] == pytest.approx([1.5, 0.5, 1, 6])
    assert em.check(model).ok
    assert em.threshold(model, used, 0.1, 1) == pytest.approx(0.3)
    assert em.type_reproduction_number(model, ill) == pytest.approx(3)
    assert em.sweep(model, {used: [0.4]}, [0]).parameters[used] == [0.4]
    assert em.equilibria(model)[1].state[ill] == pytest.approx(2 / 3)


def test_a_model_that_declares_both_keeps_them_apart():
    model = em.Model({"S": 1}, {MICRO: 2, MU: 3}, {"S": f"-{MICRO}*S"})
    assert em.evaluate(model.with_parameters({MU: 5}), f"10*{MICRO} + {MU}") == 25
    with pytest.raises(em.ModelError, match="unknown name"):
        em.evaluate(model, "𝜇")
    clock = em.Model({"S": 1}, {"𝑡": 5}, {"S": "0"})
    assert em.evaluate(clock, "at(t + 𝑡, 2)") == pytest.approx(7)
    with pytest.raises(em.ModelError, match="given twice"):
        em.Model({MICRO: 1}, {}, {MICRO: "0", MU: "1"})


def test_a_correction_that_brings_a_look_alike_says_so():
    fix = {"parameters": {MU: 3}, "equations": {"S": f"-{MU}*S"}}
    with pytest.warns(em.ModelWarning, match="new parameter, though it looks like"):
        model = em.Model({"S": 1}, {MICRO: 2}, {"S": f"-{MICRO}*S"}, corrections={"k": fix})
    assert dict(model.with_correction("k").parameters) == {MICRO: 2, MU: 3}


@pytest.mark.parametrize("extension", ["toml", "xml"])
def test_a_saved_model_has_the_reading_that_was_taken(load, tmp_path, extension):
    if extension == "xml":
        pytest.importorskip("libsbml")
    with warnings.catch_warnings(action="ignore"):
        model = load(SIS.replace("0.3", '"1·5 × 10−3"') + r'says = "$\beta$"')
    em.save(model, tmp_path / f"out.{extension}")
    again = em.load(tmp_path / f"out.{extension}")
    assert (again.parameters["beta"], em.check(again).claims[0].says) == (0.0015, r"$\beta$")
