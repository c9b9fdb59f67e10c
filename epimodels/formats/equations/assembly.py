"""`read_equations`, which takes a text through the stages and makes a model of its system.

Every symbol that has no equation and no definition becomes a parameter. That would hide a lost
equation, so one that looks like something else gets a warning: R in N = S + I + R, or β in β(t).
"""

import contextlib
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

from ...core import limits
from ...core.errors import ModelError, ModelWarning, listed, located, quoted
from ...core.expressions import tree
from ...core.expressions.outside import CONTROL, DELAY, NOISE, PARTIAL
from ...core.expressions.tree import Name, Node, Sum
from ...core.model import Model
from ...core.model.extent import Extent, measure
from ...core.model.spec import in_order
from ..model_file import unhidden
from ..text import megabytes, read_text, with_newlines
from .accounts import account
from .guess_infected import guess_infected
from .latex import from_latex
from .notation import Text
from .pasted import clean, from_pasted
from .placeholders import placeholder_values
from .system import PrintedSystem
from .vocabulary import Symbol, model_names, spell

_NO_EQUATION = (
    "{} looks like a compartment, but has no equation, so it was made a parameter. If it is one, "
    "add its equation."
)
_MOST_SHOWN = 8
#: The letters that papers use for a control and for white noise, when these depend on time.
_OF_TIME = {"u": CONTROL, "xi": NOISE}


def read_equations(
    source: str | os.PathLike[str], *, infected: Iterable[str] | None = None
) -> Model:
    r"""Make a model from a paper's equations, in LaTeX or as text pasted from a PDF.

    Every parameter and initial value is 1, with the origin "placeholder", unless an equation has
    no value at that. What cannot be read raises `ModelError`. Where the text has two readings, or
    mathematics that the model does not take, a `ModelWarning` says so. The text is never run.

    These notations are read:

    - Layout: ``align``, ``eqnarray``, ``gather``, ``equation``, ``aligned``, ``split``, ``cases``,
      ``array``, ``$``, ``$$``, ``\[`` or none, up to a whole document. An equation may run over
      several lines, or share one. Equation numbers, labels, comments, spacing and the braces of a
      system are ignored.
    - Derivatives: ``\frac{dS}{dt}``, ``\frac{d}{dt}S``, ``\dot S``, ``S'``, ``dS/dt``, ``Ṡ``,
      ``dS`` above ``dt``, and the ``\dv``, ``\odv``, ``\od`` and ``\diff`` of the common packages;
      with or without ``(t)``, and in any one variable.
    - Products: ``\beta SI``, ``βSI``, ``a(b + c)``, ``\cdot``, ``×`` and ``beta*S*I``. A
      superscript on a compartment is a power, unless a left-hand side has it too.
    - Functions: ``e^{...}``, ``\exp``, ``\ln``, ``\log``, ``\sqrt``, ``\min``, ``\max``, the
      trigonometric and hyperbolic ones, and bars for the absolute value.
    - Numbers: ``0.5``, ``0{,}5``, ``1e-3`` and ``2 \times 10^{-3}``.
    - Macros: ``\newcommand``, ``\def`` and ``\DeclareMathOperator``, which are expanded as text.
      ``\input`` is never followed.
    - Definitions: ``N = S + I``, ``\lambda(t) = ...`` and ``f(x) = ...``, in the system or in a
      sentence, and ``g(\cdot)`` after ``g(S, I) = ...``. Those that the equations use are kept, and
      so are other functions of the compartments. An equality of parameters in a sentence may be
      only a special case, so it is kept only after a word such as "where".

    ``\beta_{h}`` and ``βₕ`` get the name ``beta_h``. Likewise ``\beta_{1,2}``, ``k_{\text{on}}``,
    ``S^*``, ``N^\infty``, ``\bar K_1`` and ``\beta'`` become ``beta_1_2``, ``k_on``, ``S_star``,
    ``N_inf``, ``K_1_bar`` and ``beta_prime``. ``\varepsilon`` and ``\mathcal{R}`` are ``epsilon``
    and ``R``, or ``varepsilon`` and ``R_cal`` if the text has the plain letters too.

    Args:
        source: The text, or the path of a file. A string with no ``=`` in it is taken for a path.
        infected: The compartments that carry the infection. Otherwise they are found from the
            equations, where that is sure.

    >>> sis = read_equations(
    ...     r"\dot S = \gamma I - \beta_{h} SI \\ \dot I = (\beta_h S - \gamma) I", infected=["I"]
    ... )
    >>> sis.to_dict()["equations"]
    {'S': 'gamma*I - beta_h*S*I', 'I': '(beta_h*S - gamma)*I'}
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected the text of equations or a path, not {quoted(source)}.")
    if isinstance(source, str) and re.search("[=\n]|^$", source):
        return model_of_text(with_newlines(source), "model", infected)
    with located(os.fspath(source)):
        path = Path(source)
        return model_of_text(read_text(path, limits.MODEL_FILE_BYTES), path.stem, infected)


def model_of_text(source: str, name: str, infected: Iterable[str] | None) -> Model:
    if len(source) > limits.MODEL_FILE_BYTES:
        size = megabytes(limits.MODEL_FILE_BYTES)
        raise ModelError(f"the text is past the limit of {size}. Keep only the equations.")
    if not source.strip():
        raise ModelError("the text is empty. Paste the equations into it.")
    if source.startswith(("%PDF-", "PK\x03\x04", r"{\rtf")):
        raise ModelError("this is a document, not its text. Paste the equations into a text file.")
    try:
        is_latex = re.search(r"\\[A-Za-z]{2}|\\[\\(\[]|\$[^$]*[=_][^$]*\$", source)
        text = from_latex(source) if is_latex else from_pasted(source)
        clean(text)
        model = _model(PrintedSystem(text), name, infected)
    except RecursionError:
        raise ModelError(
            f"with its macros and functions written out, the text is nested past the limit of "
            f"{limits.NESTING}. Simplify it."
        ) from None
    for message in text.doubts.values():
        warnings.warn(message, ModelWarning, stacklevel=3)
    return model


def _model(system: PrintedSystem, title: str, infected: Iterable[str] | None) -> Model:
    declared = {x.key for x in (*system.equations, *system.definitions)}
    used = tree.names(*system.equations.values(), *system.definitions.values())
    free = [key for key in used if key not in declared]
    names = model_names([*declared, *free])
    renamed, taken = {key: Name(name) for key, name in names.items()}, set(names.values())

    def named(node: Node) -> Node:
        return unhidden(tree.substitute(node, renamed), taken)

    equations = {names[x.key]: named(node) for x, node in system.equations.items()}
    defined = sorted(system.definitions, key=system.places.__getitem__)
    definitions = {names[x.key]: named(system.definitions[x]) for x in defined}
    parameters = [names[key] for key in free]
    extents: dict[str, Extent] = {}
    for name, node in (in_order(definitions, "the definition of") | equations).items():
        with located(f"the equation for {name}"):
            extent = measure(node, extents)
        extents |= {name: extent} if name in definitions else {}
    _check_totals(system, set(free))
    _doubt_parameters(system, free)
    _doubt_compartments(system)
    account(system.text, system.rate_ends)
    values = placeholder_values([*parameters, *equations], definitions, equations.values())
    if changed := [f"{name} is {value:.3g}" for name, value in values.items() if value != 1]:
        system.text.note(
            "an equation has no value when everything is 1, so among the placeholders "
            f"{_some(changed)}."
        )

    def entries(key: str, group: Iterable[str]) -> dict[str, dict[str, float | str]]:
        return {name: {key: values[name], "origin": "placeholder"} for name in group}

    model = Model(
        name=title,
        compartments=entries("initial", equations),
        parameters=entries("value", parameters),
        definitions={name: tree.to_text(node) for name, node in definitions.items()},
        equations={name: tree.to_text(node) for name, node in equations.items()},
    )
    if infected is None:
        guess = guess_infected(equations, definitions, parameters)
        infected = _infected_if_sure(system.text, *guess)
    elif not isinstance(infected, str) and isinstance(infected, Iterable):
        infected = [_compartment(name, list(equations)) for name in infected]
    return model.replace(infected=infected)


def _infected_if_sure(text: Text, found: list[str], is_sure: bool) -> list[str]:
    how = "with --infected, or with infected = [...] in the model file"
    if is_sure:
        text.note(
            f"the equations show {listed(found)} to carry the infection, so "
            f"{'they are' if found[1:] else 'it is'} marked as infected. Name others {how}."
        )
        return found
    hint = f" They seem to include {listed(found)}." if found else ""
    text.note(f"R0 needs the infected compartments. Name them {how}.{hint}")
    return []


def _check_totals(system: PrintedSystem, parameters: set[str]) -> None:
    """A parameter that is added to the compartments may be one without an equation."""
    text, grammar = system.text, system.grammar

    def strangers(node: Node) -> list[Symbol]:
        terms = node.terms if isinstance(node, Sum) else ()
        keys = [x.name for sign, x in terms if sign > 0 and isinstance(x, Name)]
        is_total = len(keys) == len(terms) and sum(grammar.has_state(x) for _, x in terms) > 1
        return [Symbol.of(key) for key in keys if is_total and key in parameters]

    for node in system.definitions.values():
        for symbol in strangers(node):
            text.doubt(grammar.places[symbol.key], _NO_EQUATION.format(symbol))
    for statement in system.statements:
        if len(statement.sides) != 2 or "+" not in text.chars[slice(*statement.sides[0])]:
            continue
        forget, found = text.trial(), []
        with contextlib.suppress(ModelError):
            found = strangers(grammar.read(statement.sides[0]))
        forget()
        if found:
            message = f"an algebraic constraint cannot be read. Solve it, as in {found[0]} = ..."
            text.refuse(statement.start, message)


def _doubt_parameters(system: PrintedSystem, keys: list[str]) -> None:
    """Warn of each parameter that the paper may have meant as something else."""
    text, grammar = system.text, system.grammar
    bases = {x.base for x in system.equations}
    for key in keys:
        symbol = Symbol.of(key)
        place = grammar.places[key]
        if symbol in grammar.of_time:
            kind = _OF_TIME.get(symbol.base)
            text.doubt(
                grammar.of_time[symbol],
                f"{symbol} is written as a function of time, but has no equation, so it was "
                f"made a constant parameter. If it varies, add a line {symbol}(t) = ..."
                + (f" {kind.if_meant('it')}" if kind else ""),
            )
        elif symbol == Symbol("pi"):
            text.doubt(place, "π was read as a parameter. For the number, write 3.14159.")
        elif symbol == Symbol("e") and grammar.has_exponential:
            text.doubt(
                place,
                "this e was read as a parameter, and e with an exponent as Euler's number. "
                "For a power of the parameter write (e)^x, and for the number exp(1).",
            )
        elif symbol.base in bases and symbol.below == "tau":
            text.refuse(place, f"{DELAY.refusal(str(symbol))} If it is a parameter, rename it.")
        elif symbol.base in bases and symbol.below in ("xx", "yy"):
            if "∂" in text.chars:
                message = PARTIAL.refusal(str(symbol))
                text.refuse(place, f"{message} If it is a parameter, rename it.")
            text.doubt(place, f"{symbol} was made a parameter. {PARTIAL.if_meant('it')}")
        elif symbol.base.isupper() and _may_be_state(symbol, bases, system.words.labels):
            text.doubt(place, _NO_EQUATION.format(symbol))
    guessed = [(run, *x) for run, x in system.words.flattened.items() if x[1].key in keys]
    if guessed:
        text.doubt(
            guessed[0][1],
            "subscripts seem to have lost their places, so the text was read with "
            f"{_some([f'{run} as {symbol}' for run, _, symbol in guessed], 30)}. For a product "
            "write a * between the two, and for a power a ^.",
        )


def _doubt_compartments(system: PrintedSystem) -> None:
    adjoints = [x for x in system.equations if x.base == "lambda"]
    if 1 < len(adjoints) == len(system.equations) - len(adjoints):
        system.text.doubt(
            system.places[adjoints[0]],
            f"{_some([*map(str, adjoints)])} were made compartments, though they look like "
            f"adjoint variables. {CONTROL.if_meant('the text')}",
        )
    first = next(iter(system.equations))
    if first.below in ("i", "j", "k") and all(x.below == first.below for x in system.equations):
        system.text.doubt(
            system.places[first],
            f"the subscript {first.below} was read as a part of the names. If it is an index, "
            "write out the equations for each of its values.",
        )


def _may_be_state(symbol: Symbol, bases: set[str], labels: set[str]) -> bool:
    """Whether it is lettered as compartments are, and unlike an initial value or an equilibrium."""
    is_usual = symbol.base in {*"SEIR"} and bases & {*"SEIR"} and symbol.below in {"", *labels}
    is_plain = not symbol.above and not symbol.marks and symbol.below not in ("0", "max", "min")
    return is_plain and bool(is_usual or symbol.base in bases)


def _some(items: list[str], most: int = _MOST_SHOWN) -> str:
    return listed([*items[:most], f"{len(items) - most} more"] if len(items) > most else items)


def _compartment(name: str, compartments: list[str]) -> str:
    """The compartment that a user means, who may write it as the paper does."""
    if not isinstance(name, str) or name in compartments:
        return name
    plain = re.sub(r"[\\_^{}$]", "", spell(unicodedata.normalize("NFKC", name)))
    alike = [x for x in compartments if x.replace("_", "") == plain]
    return alike[0] if len(alike) == 1 else name
