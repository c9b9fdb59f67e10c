"""Reading equations from LaTeX and from pasted text.

The expected equations are typed out here, and compared by their values at random points.
"""

# The samples are easier to read on one line each.
# ruff: noqa: E501

import math
import random
import re
import unicodedata
import warnings

import pytest

import epimodels as em
from epimodels.core import limits
from epimodels.core.expressions.parser import parse
from epimodels.core.expressions.tree import Values, evaluate, names
from tests.formats.samples import rounds, sampled


def read(text, **options):
    """The model, and its warnings but for the one about the infected compartments."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = em.read_equations(text, **options)
    return model, [str(x.message) for x in caught if "--infected" not in str(x.message)]


def assert_same(model, expected, definitions=None):
    """`expected` is a table, or text such as "S: -b*S; I: b*S"."""
    if isinstance(expected, str):
        expected = dict(part.split(": ") for part in expected.split("; "))
    tables = model.to_dict()
    assert set(tables["equations"]) == set(expected), tables["equations"]
    ours, theirs = (
        {name: parse(text) for name, text in table.items()}
        for table in (tables.get("definitions", {}), definitions or {})
    )
    rng = random.Random(1)
    free = [*model.parameters, *expected]
    for name, text in expected.items():
        wanted = parse(text, [*free, *theirs] if "pi" in free else None)
        assert set(names(wanted)) <= {*free, *theirs}, tables["equations"]
        for _ in range(3):
            values, time = {x: rng.uniform(0.1, 0.9) for x in free}, rng.random()
            got = parse(tables["equations"][name], [*free, *ours])
            assert math.isclose(
                evaluate(got, Values(values, ours, time), time),
                evaluate(wanted, Values(values, theirs, time), time),
                rel_tol=1e-9,
            ), tables["equations"]


SI = "S: -beta*S*I; I: beta*S*I - gamma*I"
TOTAL = "S: -beta*S*I/(S + I); I: beta*S*I/(S + I) - gamma*I"
S, I = r"-\beta S I", r"\beta S I - \gamma I"
ROWS = rf"\dot S &= {S} \\ \dot I &= {I}"
DIVIDED = r"\[ \dot S = -\beta S I/N, \qquad \dot I = \beta S I/N - \gamma I \]"


@pytest.mark.parametrize(
    "left",
    r"""\frac{dX}{dt}  \dfrac{d X}{d t}  \frac{dX(t)}{dt}  \frac{d}{dt}X  \frac{d}{dt}X(t)
    \frac{d}{dt}\left(X\right)  \frac{\mathrm{d}X}{\mathrm{d}t}  \frac{{\rm d}X}{{\rm d}t}
    \frac{\text{d}X}{\text{d}t}  \frac{\mathrm{dX}}{\mathrm{dt}}  \frac{\operatorname{d}\!X}{\dd t}
    \frac{{dX}}{{dt}}  {\frac {dX}{dt}}  \dv{X}{t}  \dv{t} X  {dX \over dt}  dX/dt  \dot X  \dot{X}(t)
    \dot{X(t)}  X'  X'(t)  X^{\prime}  X^\prime(t)  X^{'}  {X}'\left( t \right)  \overset{.}{X}
    \frac{\partial X}{\partial t}  \partial_t X  \frac{dX}{d\tau}  \frac{dX}{dt}(t)  \frac{d[X]}{dt}
    \displaystyle\frac{d\,X}{d\,t}  \frac{\mathrm d X}{\mathrm d t}  X(t)'""".replace("\n", "  ")
    .replace("      ", "  ")
    .split("  "),
)
def test_each_way_to_write_a_derivative_in_latex(left):
    rows = rf"{left.replace('X', 'S')} &= {S} \\ {left.replace('X', 'I')} &= {I}"
    model, doubts = read(rf"\begin{{align}}{rows}\end{{align}}")
    assert_same(model, SI)
    assert doubts == []


@pytest.mark.parametrize(
    "left",
    ["dX/dt", "dX(t)/dt", "d X / d t", "(dX)/(dt)", "d/dt X", "dX\ndt", "dX\ndt\n", "dX\n\ndt\n\n",
     "dX dt", "X'", "X′(t)", "X ′ (t)", "X\u0307", "X˙", "˙X", "X ˙", "𝑑X\n𝑑𝑡",
     "d\ndt X(t)", "dX\n--\ndt", "dX", "⎧⎨ dX/dt", "(1) dX/dt"],
)  # fmt: skip
def test_each_way_to_write_a_derivative_in_text(left):
    text = f"{left.replace('X', 'S')} = −βSI\n{left.replace('X', 'I')} = βSI − γI\n"
    model, doubts = read(unicodedata.normalize("NFC", text))
    assert_same(model, SI)
    assert doubts == []


LAYOUTS = [
    ROWS,
    rf"\begin{{eqnarray*}} S' &=& {S}, \nonumber \\[2mm] I' &=& {I}. \label{{a=b}} \end{{eqnarray*}}",
    rf"\begin{{equation}}\left\{{\begin{{array}}{{r@{{}}l}}{ROWS}\end{{array}}\right.\end{{equation}}",
    rf"\begin{{subequations}}\begin{{alignat}}{{2}}{ROWS}\tag{{3b}}\end{{alignat}}\end{{subequations}}",
    rf"$$\begin{{cases}}{ROWS}\end{{cases}} \quad (1)$$",
    rf"\[ \left. \begin{{aligned}}{ROWS}\end{{aligned}} \right\}} \]",
    rf"\[ (P) \left\lbrace \begin{{matrix}}{ROWS}\end{{matrix}} \right. \eqno(2.1) \]",
    rf"\begin{{empheq}}[left=\empheqlbrace]{{align}}{ROWS}\end{{empheq}}",
    rf"{{\displaystyle {{\begin{{aligned}}{ROWS}\end{{aligned}}}}}}",
    rf"\[ \boxed{{\dot S = {S}}} \] and \[ \dot I = {I} \qquad \text{{(infected)}} \]",
    rf"\[ \dot S = {S}, \quad \dot I = {I}, \quad t > 0 \]",
    rf"\[ \dot S = {S} \quad \text{{and}} \quad \dot I = {I} \quad \text{{for all }} t \ge 0 \]",
    rf"\begin{{align}} \dot S &= {S} & \dot I &= {I} \end{{align}}",
    rf"We take $S' = {S}$ and \(I' = {I}\), where $\beta > 0$ is the contact rate.",
    rf"\begin{{align}} \dot S &= {S} \\ \dot I ={{}}& \beta S I \notag \\ &{{}} - \gamma I \end{{align}}",
    rf"\begin{{align}} \dot S &= {S} \\ \dot I &= \beta S I - \\ & \gamma I \end{{align}}",
    rf"\begin{{align}} \dot S &= {S} \\ \dot I &= \left(\beta S \right. \\ &\left. -\gamma\right) I\end{{align}}",
    rf"\begin{{align}} \dot S &= {S} \\ \dot I &= {I} \\ &= (\beta S - \gamma) I \end{{align}}",
    rf"\begin{{align}} \dot S &= {S} && \text{{susceptible}} \\ \intertext{{and}} \dot I &= {I} \end{{align}}",
    f"\\frac{{dS}}{{dt}} = {S}\n\\frac{{dI}}{{dt}} = {I}\n",
    f"\\dot S = {S} % - \\mu S\n\\\\ % \\dot R = I \\\\\n \\dot I = \\beta S I\n  - \\gamma I",
    f"$$\\dot S = {S} \\quad \\dots (1)$$\n\n$$\\dot I = {I}$$\n\n- $\\beta$: contact\n- $\\gamma$: recovery",
    r"\dot S = -\underbrace{\beta\,S\,I}_{\text{new cases}} \\ \dot I = \big[\beta \cdot S - \gamma\big]\times I",
    r"\newcommand{\der}[2][t]{\frac{d#2}{d#1}}\def\b{\beta}\der{S} = -\b SI \\ \der I = \b SI - \gamma I",
    rf"""\documentclass[a4paper]{{article}} \usepackage[utf8]{{inputenc}} \title{{An SI model}}
    \begin{{document}} \maketitle \section{{The model}} As in \cite{{a}}, 5\% of cases (see
    Fig.~\ref{{f}}) are well-known. \begin{{comment}} \[ \dot S = 0 \] \end{{comment}}
    \begin{{equation}}\begin{{split}}{ROWS}\end{{split}}\end{{equation}}
    \begin{{itemize}} \item $S(t)$ - the susceptibles. \end{{itemize}} \end{{document}} \dot R""",
    "dS/dt = −βSI, (2.1a)\ndI/dt = βSI − γI. (2.1b)\n",
    "dS/dt = −βSI (1) dI/dt = βSI − γI (2)",
    "dS/dt = −βSI dI/dt = βSI − γI",
    "S' = -βSI; I' = βSI - γI",
    "{ dS/dt = −βSI,\n dI/dt = βSI\n − γI }",
    "dS\n= −βSI\ndt\ndI\n= βSI − γI\ndt\n",
    "dS = −βSI\ndt\ndI = βSI − γI\ndt\n",
    "𝑑𝑆/𝑑𝑡 = −𝛽𝑆𝐼\r\n𝑑𝐼/𝑑𝑡 = 𝛽𝑆𝐼 − 𝛾𝐼",
    "dS/dt = \uf02d\uf062SI\ndI/dt = \uf062SI \uf02d \uf067I",
    "The model is given by:\ndS/dt = −βSI\ndI/dt = βSI − γI\nwhere β is the contact rate.",
    "O modelo é\ndS/dt = −βSI e dI/dt = βSI − γI,\nonde β e γ são constantes não-negativas.",
    "dS/dt = −βSI\ndI/dt = βSI − γI\n\n- beta: the contact rate\nS is the number at risk.",
    "dS/dt = -beta*S*I  # new cases\ndI/dt = beta*S*I - gamma*I",
    "dS/dt = −βSI\ndI/dt = βSI − γI\nwhere\nβ = transmission rate\nγ = per-capita recovery rate\nS = susceptibles",
    rf"\[{ROWS}\] where \(\beta\) = infection rate and $\gamma = \text{{rate of recovery}}$.",
    "dSdt = -beta*S*I\ndI_dt = beta*S*I - gamma*I",
    "dS/dt = -beta S I\ndI/dt = betaSI - gamma I",
    "dS/dt = -β·S·I\ndI/dt = β×S×I – γ.I",
]


@pytest.mark.parametrize("text", LAYOUTS)
def test_each_layout(text):
    model, doubts = read(text)
    assert_same(model, SI)
    assert doubts == []


@pytest.mark.parametrize(
    "text",
    [
        DIVIDED + " where $N = S + I$ is the total.",
        r"\begin{eqnarray} S' &=& -\lambda S \\ I' &=& \lambda S - \gamma I \\ \lambda(t) &=& \beta I/N \\ N &=& S + I \end{eqnarray}",
        "dS/dt = −βSI/N    dI/dt = βSI/N − γI    N = S + I",
        "dS/dt = −βSI/N\ndI/dt = βSI/N − γI\nN\n= S + I",
        DIVIDED + " onde N = S + I.",
        DIVIDED + " with $N(t) := S(t) + I(t) > 0$.",
        DIVIDED + r"\[ S + I = N \]",
        r"Let $N = N(t) = S + I$. Then " + DIVIDED,
        r"\dot S = -\lambda S \\ \dot I = \lambda(t) S - \gamma I, \quad \text{where } \lambda(t) = \frac{\beta I}{N}, \; N = S + I",
        r"\dot S = -f(S, I) \\ \dot I = f(S,I) - \gamma I \\ f(S, I) = \frac{\beta SI}{S + I}",
        r"\dot S = -S g(I, S) \\ \dot I = S g(I(t), S(t)) - \gamma I \\ g(x, y) = \frac{\beta x}{x + y}",
        "dS/dt = −λS\ndI/dt = λS − γI\nwhere λ = βI/N and the total population N = S + I.",
        "dS/dt = -foi*S\ndI/dt = foi*S - gamma*I\nfoi = beta*I/total\ntotal = S + I",
    ],
)
def test_definitions_beside_the_system(text):
    model, doubts = read(text)
    assert_same(model, TOTAL)
    assert set(model.parameters) == {"beta", "gamma"}
    assert doubts == []


#: A right-hand side for I, what it means, and a part of the warning if it has two readings.
SIDES = [
    (r"\beta_{hv} + \beta_{1,2} + \beta_{12} + \beta_\mu", "beta_hv + beta_1_2 + beta_12 + beta_mu", None),
    (r"\beta_hI + k_{\text{on}} + k_\mathrm{off} + k_{\max}", "beta_h*I + k_on + k_off + k_max", None),
    (r"\beta_{v \to h} + \mu_{I_1} + {\beta _1}I", "beta_v_h + mu_I_1 + beta_1*I", None),
    (r"\varepsilon - \epsilon I + \varphi", "varepsilon - epsilon*I + phi", None),
    (r"\hat\beta + \bar{\beta}_1 I + \widetilde{k_2} - \beta'", "beta_hat + beta_1_bar*I + k_2_tilde - beta_prime", None),
    (r"\mathcal{R}_0 - \mathcal{K} I + K", "R_0 - K_cal*I + K", None),
    (r"I^* - I^p + I^2(t) + I(t)^{3} + a_1^2 + a^2_2", "I_star - I^p + I^2 + I^3 + a_1^2 + a_2^2", None),
    (r"\frac{I^n}{K^n + I^n}", "I^n/(K^n + I^n)", None),
    (r"\beta^{H} I - \beta_H", "beta_sup_H*I - beta_H", "read as a label"),
    (r"e^{-\mu\tau} I + \mathrm{e}^{-I} + \exp\{-aI\}", "exp(-mu*tau)*I + exp(-I) + exp(-a*I)", None),
    (r"e I - d I", "e*I - d*I", None),
    (r"e\, e^{-I}", "e*exp(-I)", "Euler"),
    (r"\ln(I) + \log_{10} I + \sqrt{I} + \sqrt[3]{I}", "log(I) + log(I)/log(10) + sqrt(I) + I^(1/3)", None),
    (r"b(1 + a\cos(2\pi t/365)) I", "b*(1 + a*cos(2*pi*t/365))*I", None),
    (r"\sin^2 \omega t + \cos(\omega(t - \phi))", "sin(omega*t)^2 + cos(omega*(t - phi))", None),
    (r"\pi - I", "pi - I", "π was read as a parameter"),
    (r"\pi - \sin(2\pi t)", "pi - sin(6.283185307179586*t)", "π was read as a parameter"),
    (r"\max\{0, a - I\} + \min(1,I) + |a - I|", "max(0, a - I) + min(1, I) + abs(a - I)", None),
    (r"\frac12 I + 0{,}5 a + 2.5 \times 10^{-3} + \tfrac1K", "I/2 + 0.5*a + 0.0025 + 1/K", None),
    (r"1,000 - I", "1000 - I", "1.000"),
    (r"a(b + c) - I(1 - I)(I - a)", "a*(b + c) - I*(1 - I)*(I - a)", None),
    (r"f(1 + I)", "f*(1 + I)", "read as a product"),
    (r"a/bc - I", "a/(b*c) - I", "denominator"),
    (r"1/\gamma I", "I/gamma", "denominator"),
    (r"\beta(t) I", "beta*I", "constant parameter"),
    (r"\text{births} - \mathit{deaths}\, I", "births - deaths*I", None),
    (r"a - \\ - I", "a - I", "read as one"),
    ("βₕᵥI² − µI + μ₁ + I⁻¹", "beta_hv*I^2 - mu*I + mu_1 + 1/I", None),
    ("β_hI − d_II + β_{hv} + e^(−aI)", "beta_h*I - d_I*I + beta_hv + exp(-a*I)", None),
    ("β1I − k2", "beta_1*I - k_2", "β1 as beta_1"),
    ("βI/(1 + αI2)", "beta*I/(1 + alpha*I^2)", "read as a power"),
    ("(γI + μ)I − γII", "(gamma_I + mu)*I - gamma_I*I", "γI as gamma_I"),
    ("(μ + dI)I", "(mu + d*I)*I", "read as a product"),
    ("kI2(t) + (a + I)(t)", "k*I^2 + a + I", "read as a power"),
    (r"a\exp{-b I} - \ln{I} I", "a*exp(-b*I) - log(I)*I", None),
    ("βcI", "beta*c*I", "read as a product"),
    ("2,5 × 10−3 − 1e-2 I", "0.0025 - 0.01*I", "power of ten"),
    ("birth_rate*I**2 - k1*I + mu_h*exp(-a*t)", "birth_rate*I^2 - k1*I + mu_h*exp(-a*t)", None),
]  # fmt: skip


@pytest.mark.parametrize(("side", "meaning", "doubt"), SIDES)
def test_each_right_hand_side(side, meaning, doubt):
    model, doubts = read((r"\dot I = " if "\\" in side or "^*" in side else "dI/dt = ") + side)
    assert_same(model, {"I": meaning})
    assert any(doubt in x and "line 1, column" in x for x in doubts) if doubt else doubts == []


HOSTS = "S_h: -b*beta_h*S_h*I_v/N_h; I_v: beta_v*S_h - mu_v*I_v"


@pytest.mark.parametrize(
    "text",
    [
        r"\dot{S}_h = -b\beta_h S_h I_v/N_h \\ \dot{I_v} = \beta_vS_h - \mu_vI_v",
        r"S'_h = -b\beta_h S_h I_v/N_h \\ I_v'(t) = \beta_vS_h(t) - \mu_vI_v",
        r"\dot S^h = -b\beta^h S^h I^v/N^h \\ \frac{dI^{v}}{dt} = \beta^v S^h - \mu^v I^v",
        "dSₕ/dt = −bβₕSₕIᵥ/Nₕ\ndIᵥ/dt = βᵥSₕ − μᵥIᵥ",
        "dS_h/dt = −bβ_hS_hI_v/N_h\ndI_v/dt = β_vS_h − μ_vI_v",
        "dSh/dt = −bβhShIv/Nh\ndIv/dt = βvSh − μvIv",
        "S˙h = −bβhShIv/Nh\nI′\nv = βvSh − μvIv",
        "dSh\ndt = −bβhShIv\nNh\n, (1)\ndIv\ndt = βvSh − μvIv (2)",
        "d S h d t = − b β h S h I v / N h\nd I v d t = β v S h − μ v I v",
    ],
)
def test_the_left_hand_sides_give_the_subscripts(text):
    assert_same(read(text)[0], HOSTS)


def test_a_star_may_be_a_part_of_a_name():
    for text in (
        "dT∗/dt = kVT − δT∗\ndT/dt = −kVT",
        r"T' = -kVT, \dot{T}^{*} = kVT - \delta T^\ast",
    ):
        assert_same(read(text)[0], "T: -k*V*T; T_star: k*V*T - delta*T_star")


def test_a_total_under_a_lost_fraction_bar_divides_with_a_warning():
    for text in (
        "dS\ndt = −βSI\nN\ndI\ndt = βSI\nN − γI\nN = S + I",
        "S′ = −βSI N\nI\n′\n(t) = βS I N − γI\nN = S + I",
        "S′ = −λS\nI′ = λS − γI\nwhere λ = βI\nN is the force of infection and N = S + I.",
        "dSdt=-βSIN\ndIdt=βSIN-γI\nN=S+I",
        "dS dt = −βSI N dI dt = βSI N − γI, N = S + I",
    ):
        model, doubts = read(text)
        assert_same(model, TOTAL)
        assert any("seems to have lost its bar" in doubt for doubt in doubts)


#: The second line of a text whose first is an equation for S, and what the refusal has to say.
REFUSED = [
    (r"\dot I = \beta S I(t - \tau)", "delay"),
    (r"\dot I = \beta S(t-1) I", "delay"),
    (r"\dot I = \beta S I_{t-\tau}", "delay"),
    (r"\dot I = \beta S[t - \tau] I", "delay"),
    (r"\deriv{I}{t} = I", "command"),
    (r"\frac{d}{dt} \begin{pmatrix} E \\ I \end{pmatrix} = A", "vector"),
    (r"\dot I = \beta S I_\tau", "delay"),
    (r"\dot I = \lambda S \\ \lambda = \beta I\left(t-\tau_1\right)", "delay"),
    (r"\dot I = f(I(t - \tau)) \\ f(x) = x^2", "delay"),
    ("dI/dt = βS(t − τ)I(t − τ)", "delay"),
    (r"{}^C D_t^\alpha I = I", "fractional"),
    (r"D^{\alpha} I(t) = I", "fractional"),
    (r"{}_0^{ABC}\mathcal{D}_t^{q} I(t) = I", "fractional"),
    (r"\frac{d^\alpha I}{dt^\alpha} = I", "fractional"),
    ("DαI(t) = βSI", "fractional"),
    ("Dᵅ I = βSI", "fractional"),
    ("D^0.9 I = βSI", "fractional"),
    (r"\dot I = S \sum_{j=1}^n \beta_j I_j", "indexed sum"),
    ("dI/dt = S ∑ βj Ij", "indexed sum"),
    ("dI/dt = S Σ_j β_j I_j", "indexed sum"),
    (r"\dot I = I_1 + \dots + I_n", "sum with dots"),
    (r"\dot I_i = S I_i, \quad i = 1, \ldots, n", "index i"),
    (r"\dot I_k = I_{k-1} - I_k", "index"),
    (r"\dot I = \int_0^\infty I(t - s) ds", "integral"),
    (r"R = \int_0^t S ds", "integral"),
    (r"\ddot I = -I", "second"),
    (r"I'' = -I", "second"),
    (r"\frac{d^2 I}{dt^2} = -I", "second"),
    (r"\frac{\partial I}{\partial t} + \frac{\partial I}{\partial a} = -I", "partial"),
    (r"\frac{\partial I}{\partial t} = D \nabla^2 I", "partial"),
    (r"\frac{\partial I}{\partial t} = d \Delta I", "Laplacian"),
    (r"dI = (\beta S - \gamma) I dt + \sigma I dW", "stochastic"),
    (r"\dot I = I + \sigma I \dot W(t)", "stochastic"),
    (r"I_{n+1} = I_n + 1", "difference"),
    (r"S(t^+) = (1 - p) S(t)", "impulse"),
    (r"\dot I = -I, \quad t \neq nT", "only at some times"),
    (r"\dot I = -I \quad \text{if } I > I_c", "condition"),
    (r"\dot I = b I \\ b = \begin{cases} b_0 & t < T \\ b_1 & t \ge T \end{cases}", "cases"),
    (r"\epsilon \dot I = -I", "not one derivative alone"),
    (r"\frac{d(S + I)}{dt} = -I", "not one derivative alone"),
    (r"\dot I = -\frac{dS}{dt} - I", "derivative on a right-hand side"),
    (r"I' = -S' - I", "derivative on a right-hand side"),
    (r"\dot I = R \\ S + I + R = 1", "algebraic constraint"),
    (r"0 = aS - V", "algebraic constraint"),
    (r"\dot I = S f(I)", "function that the text does not define"),
    (r"\dot I = f(S, I)", "function that the text does not define"),
    (r"\dot I = \rate I", r"\rate cannot be read"),
    (r"\dot I = (a + b I", "not closed"),
    (r"\dot I = a + b) I", "closes nothing"),
    (r"\dot I = a +", "ends too early"),
    (r"\dot I = \frac{a}{b", "never closed"),
    (r"\dot I = a \pm b", "two values"),
    (r"\dot S = S", "another equation on line 1"),
    (r"\dot I = k I \\ k = a \\ k = b", "another way"),
    (r"\[ \dot I = a S, b I - I \]", "no sign joins"),
    (r"\[ \dot I = a S \text{ new cases } - I \]", "no sign joins"),
    (r"\frac{dI}{dt} \beta S I - I", "not followed by an ="),
    ("dI/dt = βSI\n1 + αI − γI", "lost its bar"),
    ("dI/dt = βS\nK + I", "lost its bar"),
    ("dI/dt = βe−mISI", "exponent"),
    ("dI/dt = βS 2", "number follows"),
    ("dI/dt = \x12a + b\x13 I", "cannot be read"),
    ("dI/dt = __import__('os').getcwd()", "cannot be"),
]


@pytest.mark.parametrize(("line", "reason"), REFUSED)
def test_what_cannot_be_read_is_refused_by_name_and_place(line, reason):
    first = r"\dot S = -S \\" if "\\" in line else "dS/dt = −μS"
    with pytest.raises(em.ModelError, match=r"^line [23], column \d+, in \".*" + re.escape(reason)):
        read(f"{first}\n{line}\n")


def test_the_column_is_that_of_the_fault():
    with pytest.raises(em.ModelError, match="line 1, column 16,"):
        read(r"\dot I = \beta \sum_j I_j")


def test_text_without_a_system_is_refused():
    for text in ("", "\n", "N = S + I", "Some words.\nMore of them."):
        with pytest.raises(em.ModelError, match="no differential" if text.strip() else "empty"):
            read(text)


def test_values_and_statements_that_are_not_taken_are_named():
    model, doubts = read(
        rf"\[{ROWS}\] with $S(0) = 990$ and $\beta = 0.3$. So $R_0 = \beta/\gamma$, and "
        r"$\dot I = 0$ at rest."
    )
    assert_same(model, SI)
    assert set(model.parameters.values()) == set(model.compartments.values()) == {1}
    assert '"S(0) = 990" (line 1) and "\\beta = 0.3"' in doubts[0]
    assert r"R_0 = \beta/\gamma" in doubts[1]
    assert r"\dot I = 0" in doubts[1]


def test_a_special_case_in_the_prose_defines_nothing():
    for case in (r"It dies out if $\beta = \gamma$.", r"We then put $\beta = \gamma = 0$."):
        model, doubts = read(rf"\[{ROWS}\] {case}")
        assert list(model.parameters) == ["beta", "gamma"]
        assert r"\beta = \gamma" in doubts[0]


def test_a_compartment_without_an_equation_is_named():
    assert "R looks like a compartment" in read(DIVIDED + "where $N = S + I + R$")[1][0]


def test_equations_after_the_end_of_a_document_are_named():
    _, doubts = read("\\[ \\dot S = -S \\] \\end{document}\n\\[ \\dot I = S \\]")
    assert r'"\[ \dot I = S \]" (line 2)' in doubts[0]


def test_a_term_that_prose_cuts_off_is_named():
    _, doubts = read("dI/dt = βI\nJournal of Examples\n− γI\n")
    assert doubts[0].startswith("line 3, column 1")


def test_the_equation_of_a_total_gives_way_to_its_definition_only_if_it_follows():
    text = DIVIDED + r"\[ \dot N = -\gamma I, \quad N = S + I \]"
    assert_same(read(text)[0], TOTAL)
    model, doubts = read(text.replace(r"N = -\gamma I", "N = -N"))
    assert list(model.compartments) == ["S", "I", "N"]
    assert "N = S + I" in doubts[0]


def test_another_time_variable_leaves_t_to_be_a_parameter():
    model, _ = read(r"\frac{dx}{d\tau} = t x(\tau) \sin\tau")
    assert model.to_dict()["equations"] == {"x": "t*x*sin(time())"}


@pytest.mark.parametrize(
    "side",
    ["βI/(1 − p)", "I/(N − S − I + 1)", "I/((1 − p)(1 − q))", "ln(a − b)I", "I/k, k = a − b"],
)
def test_other_placeholders_are_chosen_where_ones_give_no_value(side):
    model, doubts = read(f"dS/dt = −S\ndI/dt = {side}", infected=["I"])
    assert "no value when everything is 1" in doubts[0]
    assert {x["origin"] for x in model.to_dict()["parameters"].values()} == {"placeholder"}
    assert em.check(model).ok


@pytest.mark.parametrize(
    ("text", "infected"),
    [
        ("x' = Λ − βxz − μx + ωw; y' = βxz − σy; z' = σy − γz; w' = γz − ωw", ("y", "z")),
        ("S' = −(1 − u)βSB/(K + B); I' = (1 − u)βSB/(K + B) − γI; B' = ξI − δB", ("I", "B")),
        ("S' = −aSY; I' = aSY − γI; X' = Λ − bXI; Y' = bXI − μY", ("I", "Y")),
        ("S' = −βSI; I' = βSI − γI; Q' = γI − δQ; R' = δQ", ()),
        ("x' = rx(1 − x)", ()),
    ],
)
def test_the_infected_are_inferred_only_where_that_is_sure(text, infected):
    with pytest.warns(em.ModelWarning, match="--infected"):
        assert em.read_equations(text).infected == infected


def test_the_infected_may_be_named_as_the_paper_writes_them():
    for name in ("I_v", "Iv", "I_{v}", "Iᵥ"):
        assert read("dSh/dt = −ShIv\ndIv/dt = Sh", infected=[name])[0].infected == ("I_v",)
    with pytest.raises(em.ModelError, match="'J'"):
        read("dI/dt = −I", infected=["J"])


def test_a_string_without_an_equation_is_a_path(tmp_path):
    (tmp_path / "si.tex").write_text(ROWS, "utf-16")
    for path in (tmp_path / "si.tex", str(tmp_path / "si.tex")):
        model, _ = read(path)
        assert_same(model, SI)
        assert model.name == "si"
    with pytest.raises(em.ModelError, match=r"absent\.tex: cannot be read"):
        read(tmp_path / "absent.tex")


CHAIN = "".join(f"f_{i}(x) = f_{i + 1}(f_{i + 1}(x)) + x\n" for i in range(40))
PAST_A_LIMIT = {
    "brackets": "dI/dt = " + "(" * 5000 + "I" + ")" * 5000,
    "products": "dI/dt = " + "a(1 + " * 200 + "I" + ")" * 200,
    "braces": r"\dot I = " + "{" * 5000 + "I" + "}" * 5000,
    "fractions": r"\dot I = " + r"\frac{1}{" * 150 + "I" + "}" * 150,
    "powers": "dI/dt = " + "2^" * 5000 + "I",
    "functions": r"\dot I = " + r"\ln " * 5000 + "I",
    "exponent": r"\dot I = I^{9999}",
    "macro": r"\def\a{\a}\dot I = \a",
    "nested macro": r"\def\a{{\a}}\dot I = \a",
    "doubling macro": r"\def\a#1{\a{#1#1}}\dot I = \a I",
    "recursion": "dI/dt = f(2I)\nf(x) = g(x)\ng(x) = f(x)",
    "doubling function": "dI/dt = f_0(2I)\nf_40(x) = x\n" + CHAIN,
    "size": "dI/dt = I" + " + I" * limits.MODEL_FILE_BYTES,
    "compartments": "".join(f"dx_{i}/dt = 1\n" for i in range(limits.COMPARTMENTS + 1)),
}


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_text_past_a_limit_is_refused(kind):
    with pytest.raises(em.ModelError, match="limit"):
        read(PAST_A_LIMIT[kind])


#: For each of the book's models, a paper and the lines of it that hold the system.
PAPERS = {
    "fiv": ("000", 101, 103, "N = S + I"),
    "fiv-vertical": ("000", 119, 121, "N = S + I"),
    "h5n1": ("001", 13, 13, ""),
    "eia-horsefly": ("002", 54, 54, "N_h = S_h + I_h, N_v = S_v + I_v"),
    "eia-needles": ("002", 110, 110, "N_h = S_h + I_h, N_v = S_v + I_v"),
    "predation": ("003", 55, 55, ""),
    "zika": ("004", 73, 92, ""),
}


@pytest.mark.parametrize("name", sampled(PAPERS, ["fiv", "h5n1"]))
def test_the_papers_come_out_as_the_book_has_them(shared, name):
    number, first, last, totals = PAPERS[name]
    lines = next(shared.glob(f"sources/{number}_*")).read_text("utf-8").split("\n")
    book = em.load(name)
    model, doubts = read("\n".join([*lines[first - 1 : last], totals]), infected=book.infected)
    assert_same(model, book.to_dict()["equations"], book.to_dict().get("definitions"))
    assert doubts == []
    assert em.check(model).ok


#: How three styles print each name, a fraction, a product and a derivative.
STYLES = {
    "latex": (r"\frac{{{}}}{{{}}}", " ", r"\frac{{d{}}}{{dt}} &= {} \\"),
    "unicode": ("({})/({})", "", "d{}/dt = {}"),
    "flattened": ("({})/({})", "", "d{}\ndt = {}, (1)"),
    "code": ("({})/({})", "*", "{}' = {}"),
}
PRINTED = {
    "S_h": ("S_h", "Sₕ", "Sh"),
    "I_h": ("I_{h}(t)", "Iₕ", "Ih"),
    "I_v": ("{I_v}", "𝐼ᵥ(t)", "Iv(t)"),
    "R": ("R", "R", "R"),
    "beta_h": (r"\beta_h", "βₕ", "βh"),
    "mu_v": (r"\mu_{v}", "µᵥ", "μv"),
    "k_1": ("k_1", "k₁", "k1"),
    "Lambda": (r"\Lambda", "Λ", "Λ"),
    "gamma": (r"\gamma", "𝛾", "γ"),
    "b": ("b", "b", "b"),
}


def random_sum(rng, style, depth=2):
    """A sum as a style prints it, and in the expression language."""
    fraction, times, _ = STYLES[style]
    printed = plain = ""
    for index in range(rng.randint(2, 3)):
        chosen = sorted(rng.sample(list(PRINTED), rng.randint(1, 3)), key=list(PRINTED).index)[::-1]
        shown = [[*PRINTED[name], name][list(STYLES).index(style)] for name in chosen]
        term, meaning = times.join(shown), "*".join(chosen)
        if depth and rng.random() < 0.5:
            inner, inner_meaning = random_sum(rng, style, depth - 1)
            if rng.random() < 0.5:
                term, meaning = f"{term}{times}({inner})", f"{meaning}*({inner_meaning})"
            else:
                term = fraction.format(term, f"100 + {inner}")
                meaning = f"{meaning}/(100 + {inner_meaning})"
        sign = rng.choice([" + ", " - "]) if index else ""
        printed, plain = printed + sign + term, plain + sign + meaning
    return printed, plain


@pytest.mark.parametrize("style", STYLES)
@rounds(25)
def test_a_random_model_is_read_back(style, count):
    for seed in range(count):
        rng, rows, expected = random.Random(seed), [], {}
        for name in list(PRINTED)[:4]:
            printed, expected[name] = random_sum(rng, style)
            left = [*PRINTED[name], name][list(STYLES).index(style)]
            rows.append(STYLES[style][2].format(left, printed))
        assert_same(read("\n".join(rows))[0], expected)


def test_a_superscript_may_be_infinity_or_carry_an_accent():
    model, _ = read(r"\dot S = -C^{\tilde s} S I/N_c^{\infty} \\ \dot I = S I - N^\infty I")
    assert_same(model, "S: -C_s_tilde*S*I/N_c_inf; I: S*I - N_inf*I")


def test_a_dot_stands_for_the_arguments_that_a_function_was_defined_with():
    system = r"\dot S = -g(\cdot) S \\ \dot I = g(\cdot) S - I"
    assert_same(read(rf"{system} \\ g(S, I) = I/(1 + S)")[0], "S: -S*I/(1 + S); I: S*I/(1 + S) - I")
    for definition in ("", r"\\ g(x) = 2 x"):
        with pytest.raises(em.ModelError, match="arguments of g are left unsaid"):
            read(system + definition)
