"""Whatever a text holds is read or named, and each guess says how to write the other reading."""

# The samples are easier to read on one line each.
# ruff: noqa: E501

import json
import re

import pytest

import epimodels as em
from tests.formats.test_equations import ROWS, SI, assert_same, read

SIR = "dS/dt = −βSI\ndI/dt = βSI − γI\ndR/dt = γI\n"


def message(text):
    """The refusal of a text, or else its warnings."""
    try:
        return "\n".join(read(text)[1])
    except em.ModelError as error:
        return str(error)


@pytest.mark.parametrize(
    "name",
    [
        "diff-macro.tex",
        "split-word.tex",
        "bare-argument.tex",
        "stacked-fraction.txt",
        "pasted-fractional.txt",
    ],
)
def test_the_shared_inputs(shared, name):
    cases = json.loads((shared / "inputs/expected.json").read_text("utf-8"))
    case = next(x for x in cases if x["file"] == name)
    if "equations" in case:
        assert_same(read(shared / "inputs" / name)[0], case["equations"])
    else:
        with pytest.raises(em.ModelError, match=re.escape(case["or_says"][0])):
            read(shared / "inputs" / name)


@pytest.mark.parametrize("name", ["seirs.tex", "pasted.txt"])
def test_the_shared_systems_are_read_without_a_word(shared, name):
    model, doubts = read(shared / "latex" / name)
    assert_same(model, json.loads((shared / "latex/expected.json").read_text("utf-8"))[name])
    assert doubts == []


@pytest.mark.parametrize(
    "left",
    [r"\diff{X}{t}", r"\diff Xt", r"\diff*{X}{t}", r"\diff{}{t} X", r"\diff{X(t)}{t}", r"\diffp{X}{t}",
     r"\odv{X}{t}", r"\od{X}{t}", r"\dd{X}{t}", r"\frac{\diff X}{\diff t}", r"\frac{\diff{X}}{\diff{t}}",
     r"\diff X/\diff t"],
)  # fmt: skip
def test_the_derivatives_of_the_common_packages(left):
    model, doubts = read(ROWS.replace(r"\dot S", left.replace("X", "S")).replace(r"\dot I", left.replace("X", "I")))  # fmt: skip
    assert_same(model, SI)
    assert doubts == []


def test_the_text_s_own_definition_of_a_derivative_comes_first():
    model, _ = read(r"\newcommand{\diff}[2]{\frac{d#2}{d#1}} \diff{t}{S} = -\mu S")
    assert_same(model, "S: -mu*S")


@pytest.mark.parametrize(
    "text",
    [
        r"\ddt{S} = -\mu S",
        r"We take $\ddt{S} = -\mu S$.",
        r"We take $\dot S = -\mu S$ and $\ddt{I} = \mu S$.",
        r"\[ \frac{d\ddt}{dt} = -\mu \]",
        r"\begin{align} \ddt \\ \dot S &= -\mu S \end{align}",
        r"\begin{align} \dot S &= -\mu S, \ddt \end{align}",
        r"\[ \dot S = -\mu \L \]",
    ],
)
def test_an_unknown_macro_is_refused_wherever_it_stands(text):
    column = re.search(r"\\ddt|\\L", text).start() + 1
    with pytest.raises(em.ModelError, match=rf"column {column},.*\\newcommand"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "aDpt S(t) = A − µS\naDpt I(t) = βSI − γI",
        "dS/dt = A − µS\naDpt I(t) = βSI − γI",
        "C\n0 Dα\nt S(t) = A − µS\nC\n0 Dα\nt I(t) = βSI − γI",
        "ABC 0 D ϑ t [S(t)] = A − µS",
        "CFDσ\n0,tSh = A − µSh",
        "dαS\ndtα = A − µS",
        "dq S\ndtq = A − µS",
        "dqS/dtq = A − µS",
        "dα S\n= A − µS,\ndtα",
        "cD0.9 S = A − µS",
        "Dalpha S(t) = A - mu*S",
        r"S^{(\alpha)}(t) = A - \mu S",
    ],
)
def test_a_fractional_derivative_is_refused_as_one(text):
    with pytest.raises(em.ModelError, match=r"^line \d, column .*fractional"):
        read(text)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("dE\n=\n− (σ + µ)E(t),\ndt\n1 + α1 S(t) + α2 I(t)", 5),
        ("βS(t)I(t)\ndE\n=\n− (σ + µ)E(t),\ndt", 1),
        ("dS/dt = Λ − μS, (1)\nβSI\ndI/dt = − γI, (2)", 2),
        ("dS\n= rS − S,\ndt\nK", 4),
        ("dS\n= −μS,\ndt\n365", 4),
        ("dS\n= −μS\ndt\ndt", 4),
        ("dS/dt = −βSI\nNtot", 2),
        ("(βSI)\ndS/dt = −μS", 1),
        (SIR + "dD = μI", 4),
        (SIR + "N is the total.", 4),
        (SIR + "The term +ωR may be added.", 4),
        (SIR + "Next,\nS(t + 1) ≈ S(t)", 5),
        (SIR + "Next,\nif I > 100:", 5),
        ("dS = -beta*S*I;\ndI = beta*S*I;\nplot(t, S)", 3),
        (f"\\[{ROWS}\\]\n\\[ \\beta S I - \\mu S \\]", 2),
        (f"\\[{ROWS}\\]\\begin{{verbatim}}\ndR = gamma*I\n\\end{{verbatim}}", 2),
        (f"\\[{ROWS}\\] It is so.\n\\footnote{{Here $\\beta = c p$.}}", 2),
        ("\\[ \\dot S = -f(2S) \\] \\[ f(x) = x^2 \\]\n\\[ f(x) = x^3 \\]", 2),
        ("\\[ \\dot S = -N \\] \\[ N = 2S\n= K \\]", 2),
    ],
)
def test_mathematics_that_is_not_used_is_named_with_its_line(text, line):
    assert re.search(rf"line {line}[,)]", message(text))


def test_every_line_of_a_long_list_is_named():
    (doubt,) = read(SIR + "Further,\n" + "".join(f"a + b = c{i}\n" for i in range(12)))[1]
    assert re.findall(r"\(line (\d+)\)", doubt) == [str(x) for x in range(5, 13)]
    assert "more on lines 13, 14, 15, 16." in doubt


@pytest.mark.parametrize(
    "prose",
    [
        r"Here $1/\gamma$ is the infectious period, $0 < p \le 1$ and $t \in [0, T]$.",
        r"The term $\beta S I$ is the incidence, and $\beta S I - \gamma I$ the net gain.",
        r"The SI model of COVID-19 and SARS-CoV-2 (2020-2021) is well-known \cite{a}; see [3].",
        "## The SI model\n\n- **S** — Susceptible\n- $I$: the infected\n- N = Total Population",
        "| $\\beta$ | The rate of contact |\n|---|---|",
        r"\newtheorem{theorem}{Theorem} \keywords{epidemics} It is set in \LaTeX.",
    ],
)
def test_prose_needs_no_warning(prose):
    for text in (f"{prose}\n\\[{ROWS}\\]", f"\\[{ROWS}\\]\n{prose}"):
        model, doubts = read(text)
        assert_same(model, SI)
        assert doubts == []


#: What is added to the SIR model, its meaning, and the run in it that is one name.
NAMES = [
    ("dD/dt = IFR γI", "IFR*gamma*I", "IFR"),
    ("dD/dt = (1 − CFR)γI", "(1 - CFR)*gamma*I", "CFR"),
    ("dD/dt = (1 − VE)βSI", "(1 - VE)*beta*S*I", "VE"),
    ("dD/dt = RR βSI", "RR*beta*S*I", "RR"),
    ("dD/dt = HR I\nwhere HR is the rate of admission.", "HR*I", "HR"),
    ("dD/dt = γ·I·sev", "gamma*I*sev", "sev"),
    ("dD/dt = γ*I*fracDead", "gamma*I*fracDead", "fracDead"),
    ("dD/dt = γI/pop", "gamma*I/pop", "pop"),
    (r"\dot D = (1 - sev) \gamma I", "(1 - sev)*gamma*I", "sev"),
    (r"\dot D = Inc \, I", "Inc*I", "Inc"),
    (r"\dot D = \frac{IFR_a \, I}{\tau}", "IFR_a*I/tau", "IFR"),
]


def with_sir(line):
    return rf"{ROWS} \\ \dot R = \gamma I \\ {line}" if "\\" in line else SIR + line


@pytest.mark.parametrize(("line", "meaning", "run"), NAMES)
def test_a_run_of_letters_that_makes_no_flow_is_one_name(line, meaning, run):
    model, doubts = read(with_sir(line))
    assert_same(model, f"{SI}; R: gamma*I; D: {meaning}")
    (product,) = re.findall(rf"{run} was read as one name. For a product write (\S+)\.", doubts[0])
    assert run not in read(with_sir(line.replace(run, product, 1)))[0].parameters


@pytest.mark.parametrize("line", ["dD/dt = AR I", r"\dot D = AR \, I"])
def test_a_doubtful_product_says_how_to_write_the_name(line):
    model, doubts = read(with_sir(line))
    assert_same(model, f"{SI}; R: gamma*I; D: A*R*I")
    (name,) = re.findall(r"AR was read as a product. For one name write (\S+)\.", doubts[0])
    model, doubts = read(with_sir(line.replace("AR", name)))
    assert model.equations["D"].replace("_", "") == "AR*I"
    assert doubts == []


@pytest.mark.parametrize(
    ("loss", "meaning"),
    [
        (r"\beta SI/N", "beta*S*I/N"),
        (r"\frac{\beta}{N} IS", "beta*S*I/N"),
        (r"BSI + AS", "B*S*I + A*S"),
        (r"\beta \cdot SI", "beta*S*I"),
        (r"\beta SI(1 + \nu I)", "beta*S*I*(1 + nu*I)"),
        (r"\beta (SI + \epsilon SR)", "beta*(S*I + epsilon*S*R)"),
        (r"\frac{abSI}{1 + \alpha I}", "a*b*S*I/(1 + alpha*I)"),
        (r"mabI(1 - R)", "m*a*b*I*(1 - R)"),
        (r"\frac{\beta SI}{1 + AI + BS}", "beta*S*I/(1 + A*I + B*S)"),
    ],
)
def test_an_ordinary_product_is_read_without_a_word(loss, meaning):
    rows = rf"\dot S = -({loss}) \\ \dot I = {loss} - \gamma I \\ \dot R = \gamma I"
    model, doubts = read(rf"In the SIR model, $SI$ counts the pairs. \[{rows}\]")
    assert_same(model, f"S: -({meaning}); I: {meaning} - gamma*I; R: gamma*I")
    assert doubts == []


@pytest.mark.parametrize(
    ("side", "meaning", "is_doubtful"),
    [
        (r"a \cos \omega t \, I", "a*cos(omega*t)*I", True),
        (r"\sin 2\pi t \beta I", "sin(2*pi*t)*beta*I", True),
        (r"\cos \omega t \frac{I}{N}", "cos(omega*t)*I/N", True),
        ("a cos ωt I", "a*cos(omega*t)*I", True),
        (r"I \ln 2/T", "I*log(2/T)", True),
        (r"\cos \omega \cdot t", "cos(omega)*t", True),
        (r"(1 + a \cos \omega t) I", "(1 + a*cos(omega*t))*I", False),
        (r"\cos \omega t \cdot I", "cos(omega*t)*I", False),
        (r"\cos \frac{\omega}{7} \cdot t", "cos(omega/7)*t", True),
        (r"(1 + \cos \frac{\omega}{7} t) I", "(1 + cos(omega*t/7))*I", False),
        (r"(1 + \sin \omega (t - \phi)) I", "(1 + sin(omega*(t - phi)))*I", False),
        (r"\ln \frac{K}{I} I", "log(K/I)*I", False),
        ("(1 + bsinωt)I", "(1 + b*sin(omega*t))*I", False),
    ],
)
def test_an_argument_without_brackets_ends_with_the_time(side, meaning, is_doubtful):
    model, doubts = read(f"I' = {side}")
    assert_same(model, {"I": meaning})
    assert ["brackets" in x for x in doubts] == [True] * is_doubtful


def test_a_run_made_only_of_compartments_may_be_a_name():
    model, doubts = read(
        r"\dot V = -(1 - VE)\beta V I \\ \dot E = (1 - VE)\beta V I - \sigma E \\ \dot I = \sigma E"
    )
    assert_same(model, "V: -(1 - VE)*beta*V*I; E: (1 - VE)*beta*V*I - sigma*E; I: sigma*E")
    assert len(doubts) == 1


@pytest.mark.parametrize(
    ("text", "meaning", "run"),
    [
        (r"\dot T = aT(1 - BT)", "T: a*T*(1 - B*T)", "BT"),
        ("dI/dt = β(1 − MI)I\ndM/dt = aI − bM", "I: beta*(1 - M*I)*I; M: a*I - b*M", "MI"),
        (r"\dot x = mab \cdot (1 - x) - rx", "x: m*a*b*(1 - x) - r*x", "mab"),
        (r"\dot I = -sev \, \gamma I", "I: -s*e*v*gamma*I", "sev"),
        (r"\dot I = -(\gamma + mu) I", "I: -(gamma + m*u)*I", "mu"),
    ],
)
def test_a_usual_product_stays_one_and_is_named(text, meaning, run):
    model, doubts = read(text)
    assert_same(model, meaning)
    assert [f"{run} was read as a product" in x for x in doubts] == [True]


def test_a_word_with_a_definition_keeps_its_name():
    model, _ = read(SIR + "dD/dt = IFR γI\nIFR = αθ")
    assert model.to_dict()["definitions"] == {"IFR": "alpha*theta"}


def test_a_letter_after_a_spelt_one_is_a_subscript_if_products_have_spaces():
    model, doubts = read("dS/dt = -betaH S I\ndI/dt = betaH S I - gamma I")
    assert_same(model, SI.replace("beta", "beta_H"))
    assert "betaH as beta_H" in doubts[0]
    assert_same(read("dS/dt = muK - muS")[0], "S: mu*K - mu*S")


def test_a_function_of_a_program_may_have_its_module():
    model, doubts = read("dIdt = np.cos(2*np.pi*t)*math.exp(-a*t)*I")
    assert_same(model, "I: cos(2*pi*t)*exp(-a*t)*I")
    assert doubts == []


@pytest.mark.parametrize(
    ("side", "reason"),
    [
        ("-p.gamma*I", "full stop"),
        ("-mu.d*I", "full stop"),
        ("-p[1]*I", "index"),
        ("-p(2)*I", "index"),
        ("−γI/N(0)", "fixed time"),
        ("−γI(0.5)", "fixed time"),
        ("(1 + acos(ωt))I", "a*cos or arccos"),
    ],
)
def test_what_only_looks_like_a_product_or_a_function_is_named(side, reason):
    assert re.search(f"^line 1, .*{re.escape(reason)}", message(f"dI/dt = {side}"))
