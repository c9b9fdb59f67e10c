"""Names, formulas and equations in LaTeX, in the order in which they were written.

A name is read as a symbol, so ``beta_s1`` is a β with s1 below it. A formula has no ``|``, ``$`` or
line break, so it can stand in a Markdown table. Long equations are broken over lines.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..core.expressions import tree
from ..core.expressions.alphabets import GREEK_LETTERS, RAISE
from ..core.expressions.tree import Call, Compare, Name, Node, Number, Power, Product, Sum, Time

ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}


class Symbol(NamedTuple):
    """A base and its subscripts, with Greek letters and accents in Unicode."""

    base: str
    below: tuple[str, ...] = ()
    accent: str = ""


def symbol(name: str) -> Symbol:
    """The symbol that a name stands for. A name that is a word stays as it is.

    >>> symbol("beta_s1")[:2], symbol("R0")[:2], symbol("contact_rate")[:2]
    (('β', ('s1',)), ('R', ('0',)), ('contact_rate', ()))
    """
    base, *below = name.replace("\N{MICRO SIGN}", "μ").split("_")
    for word, accent in ACCENTS.items():
        if base.endswith(word) or word in below:
            bare = symbol("_".join([base.removesuffix(word), *(x for x in below if x != word)]))
            if len(bare.base) == 1 and not bare.accent:
                return bare._replace(accent=accent)
    numbered = re.fullmatch(r"([^\W\d]+)([0-9]+)", base)
    if numbered and len(GREEK_LETTERS.get(numbered[1], numbered[1])) == 1:
        base, below = numbered[1], [numbered[2], *below]
    base = GREEK_LETTERS.get(base, base)
    is_word = len(base) > 3 or (len(base) > 1 and any(len(part) > 3 for part in below))
    if is_word or not all([base, *below]):
        return Symbol(name)
    return Symbol(base, tuple(GREEK_LETTERS.get(part, part) for part in below))


def unit_text(unit: str) -> str:
    """A unit with raised exponents and dots, as it would be printed.

    >>> unit_text("bird/(m^2*day**-1)")
    'bird/(m²·day⁻¹)'
    """
    raised = re.sub(r"(?:\^|\*\*)(-?\d+)(?![\d.])", lambda x: x[1].translate(RAISE), unit)
    return re.sub(r"(?<=[\w)]) ?\* ?(?=[\w(])", "·", raised)


def lookalikes(names: Iterable[str]) -> frozenset[str]:
    """The names that would share a symbol, as ``R0`` and ``R_0`` do, and so are spelt out."""
    symbols = {name: symbol(name) for name in names}
    counts = Counter(symbols.values())
    return frozenset(name for name, found in symbols.items() if counts[found] > 1)


_COMMANDS = {letter: f"\\{word}" for word, letter in (GREEK_LETTERS | ACCENTS).items()}
_SIGNS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge", "==": "="}
_OPERATORS = {name: name for name in ("exp", "log", "sin", "cos", "tan", "tanh", "min", "max")}
_OPERATORS |= {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}
_FENCES = {"abs": (r"\lvert", r"\rvert"), "floor": (r"\lfloor", r"\rfloor")}


def to_latex(node: Node, spelt: Collection[str] = ()) -> str:
    r"""LaTeX for `node`, without dollar signs. The names in `spelt` are not made symbols.

    >>> from epimodels.core.expressions.parser import parse
    >>> print(to_latex(parse("beta_s1*S*I/N0 - (γ + mu)*I")))
    \frac{\beta_{s1}\,S\,I}{N_{0}} - (\gamma + \mu)\,I
    """

    def latex(node: Node) -> str:
        match node:
            case Number(_, text):
                return r"\pi" if text == tree.PI.text else number_latex(text)
            case Name(name):
                return name_latex(name, spelt)
            case Time(text):
                return "t" if text == "t" else r"\mathrm{time}"
            case Sum(terms):
                parts = [(" + " if s > 0 else " - ") + inside(term, Sum) for s, term in terms]
                return ("-" if terms[0][0] < 0 else "") + "".join(parts)[3:]
            case Product(factors):
                return quotient(factors)
            case Power(base, exponent):
                text = latex(base)
                bare = isinstance(base, Name | Time | Number) and "^" not in text
                return f"{text if bare else bracket(text)}^{{{latex(exponent)}}}"
            case Compare(operator, left, right):
                return f"{latex(left)} {_SIGNS[operator]} {latex(right)}"
            case Call(function, arguments):
                return _function_latex(function, [latex(argument) for argument in arguments])

    def inside(node: Node, *bracketed: type) -> str:
        return bracket(latex(node)) if isinstance(node, bracketed) else latex(node)

    def row(nodes: list[Node]) -> str:
        return latex(nodes[0]) if len(nodes) == 1 else side_by_side([inside(x, Sum) for x in nodes])

    def quotient(factors: tuple[tuple[int, Node], ...]) -> str:
        """What follows the last divisor stays beside the fraction, as in ``a/b*S``."""
        end = max((i + 1 for i, (power, _) in enumerate(factors) if power < 0), default=0)
        parts = [inside(factor, Sum) for _, factor in factors[end:]]
        if end:
            above, below = ([x for p, x in factors[:end] if p == side] for side in (1, -1))
            parts.insert(0, rf"\frac{{{row(above) or 1}}}{{{row(below)}}}")
        return side_by_side(parts)

    return latex(node)


def side_by_side(factors: list[str]) -> str:
    """A product, with a dot where a space could be misread: before a number, or in 2 ½."""
    text = "".join(factors[:1])
    for before, factor in itertools.pairwise(factors):
        mixed = before[-1].isdigit() and factor.startswith(r"\frac")
        text += (r" \cdot " if factor[0] in "0123456789." or mixed else r"\,") + factor
    return text


def bracket(text: str) -> str:
    tall = r"\frac" in text or r"\begin" in text
    return rf"\left({text}\right)" if tall else f"({text})"


def number_latex(text: str) -> str:
    r"""A number as it was written, with a power of ten in place of its "e".

    >>> print(number_latex("3.65e-05"))
    3.65 \times 10^{-5}
    """
    mantissa, _, exponent = text.lower().partition("e")
    if not exponent:
        return mantissa
    return (rf"{mantissa} \times " if mantissa != "1" else "") + f"10^{{{int(exponent)}}}"


class Latex(str):
    """A name that is typeset already. No name that a model declares is one."""

    __slots__ = ()


def name_markdown(name: str, spelt: Collection[str] = ()) -> str:
    return f"${name_latex(name, spelt)}$"


def name_latex(name: str, spelt: Collection[str] = ()) -> str:
    if name in spelt:
        return _word(name, "mathtt")
    if isinstance(name, Latex):
        return name
    base, below, accent = symbol(name)
    text = _letters(base) if len(base) == 1 else _word(base)
    if accent:
        text = f"{_COMMANDS[accent]}{{{text}}}"
    parts = [_letters(part) if len(part) <= 2 else _word(part) for part in below]
    return f"{text}_{{{','.join(parts)}}}" if below else text


def _letters(text: str) -> str:
    if not all(x in _COMMANDS or (x.isascii() and x.isalnum()) for x in text):
        return _word(text)
    return "".join(f"{_COMMANDS[x]} " if x in _COMMANDS else x for x in text).rstrip()


def _word(text: str, font: str = "mathrm") -> str:
    """Upright. Only letters, digits and underscores get through, so no name is a command."""

    def piece(found: re.Match[str]) -> str:
        x = found[0]
        if x == "_":
            return r"\_"
        if x in _COMMANDS:
            return f"{_COMMANDS[x]} "
        return "?" if x.isascii() or not x.isprintable() else rf"\text{{{x}}}"

    return rf"\{font}{{{re.sub('[^A-Za-z0-9]', piece, text)}}}"


def _function_latex(function: str, arguments: list[str]) -> str:
    if function == "ifelse":
        condition, yes, no = arguments
        cases = rf"{yes} & \text{{if }} {condition} \\ {no} & \text{{otherwise}}"
        return rf"\left\lbrace\begin{{array}}{{ll}} {cases} \end{{array}}\right\rbrace "
    if function == "sqrt":
        return rf"\sqrt{{{arguments[0]}}}"
    if function in _FENCES:
        left, right = _FENCES[function]
        return rf"\left{left} {arguments[0]} \right{right} "
    if function in ("equilibrium", "disease_free", "endemic"):
        *named, value = arguments
        place = named[0] if named else rf"\text{{{function.replace('_', '-')}}}"
        return rf"\left. {value} \right\rvert_{{{place}}}"
    if function == "next_generation":
        return rf"\mathbf{{K}}[{', '.join(arguments)}]"
    word = function.replace("_", r"\_")
    head = f"\\{_OPERATORS[function]}" if function in _OPERATORS else rf"\operatorname{{{word}}}"
    return head + bracket(", ".join(arguments))


_LINE = 44  # about as many characters as fit on a page, after the left-hand side
_ROWS = 40  # in one block, which a printed page cannot split


def aligned(equations: Iterable[tuple[str, Node]], spelt: Collection[str] = ()) -> str:
    """Markdown for ``left = right``, one below another, where `left` is LaTeX already."""
    rows = (equation(left, _lines(_pieces(right, spelt))) for left, right in equations)
    return "\n\n".join(blocks(rows, _ROWS))


def equation(left: str, right: list[str]) -> list[str]:
    """The rows of one equation in an aligned block, from the lines of its right-hand side."""
    return [f"{left} &= {right[0]}", *(rf"&\quad {{}} {line}" for line in right[1:])]


def blocks(equations: Iterable[list[str]], most: int) -> list[str]:
    """Aligned blocks of up to `most` rows. No equation is split between two."""
    groups: list[list[str]] = [[]]
    for rows in equations:
        if groups[-1] and len(groups[-1]) + len(rows) > most:
            groups.append([])
        groups[-1] += rows
    bodies = (" \\\\[3pt]\n".join(group) for group in groups)
    return [f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$" for body in bodies]


def broken(node: Node, room: float) -> list[str]:
    """LaTeX for `node`, on one line if it fits in `room` characters and otherwise on several."""
    whole = to_latex(node)
    return [whole] if length(whole) <= room else _lines(_pieces(node, ()))


_NARROW_LINE = 27  # what fits in a row of a table on a phone


def inline(node: Node) -> str:
    """Markdown for a formula at text size, in parts between which a browser may break the line."""
    pieces = _pieces(_narrow(node), (), _NARROW_LINE)
    pieces = [x.strip().replace(r"\frac", r"\dfrac") for x in pieces]
    return " ".join(rf"$\displaystyle {{}} {piece}$" for piece in pieces)


def _narrow(node: Node) -> Node:
    """An equal tree whose roots and fractions fit on a narrow line, as neither can be broken."""
    if _is_narrow(node):
        return node
    node = tree.map_children(node, _narrow)
    if isinstance(node, Call) and node.function == "sqrt":
        return Power(node.arguments[0], Number(0.5, "1/2"))
    if not isinstance(node, Product) or all(power > 0 for power, _ in node.factors):
        return node
    # A long fraction becomes a product of short ones.
    fractions: list[list[tuple[int, Node]]] = [[]]
    for factor in _simple_factors(node):
        if fractions[-1] and not _is_narrow(tree.multiply([*fractions[-1], factor])):
            fractions.append([])
        fractions[-1].append(factor)
    parts = [(1, tree.multiply(x)) if x[1:] or _is_narrow(x[0][1]) else x[0] for x in fractions]
    return Product(tuple(parts if parts[0][0] > 0 else [(1, tree.ONE), *parts]))


def _is_narrow(node: Node) -> bool:
    return length(to_latex(node)) <= _NARROW_LINE


def _simple_factors(node: Node, power: int = 1) -> list[tuple[int, Node]]:
    if isinstance(node, Product):
        return [x for sign, factor in node.factors for x in _simple_factors(factor, sign * power)]
    return [(power, node)]


def _pieces(node: Node, spelt: Collection[str], line: int = _LINE) -> list[str]:
    """LaTeX in parts between which a line may end. What fits on a line stays whole."""
    whole = to_latex(node, spelt)
    if length(whole) > line and isinstance(node, Power):
        *before, last = _inner(node.base, spelt, True, line)
        return [*before, f"{last}^{{{to_latex(node.exponent, spelt)}}}"]
    if length(whole) > line and isinstance(node, Compare):
        first, *rest = _pieces(node.right, spelt, line)
        return [*_pieces(node.left, spelt, line), f"{_SIGNS[node.operator]} {first}", *rest]
    if length(whole) <= line or not isinstance(node, Sum | Product):
        return [whole]
    pieces: list[str] = []
    if isinstance(node, Sum):
        for sign, term in node.terms:
            first, *rest = _inner(term, spelt, isinstance(term, Sum), line)
            pieces += [("- " if sign < 0 else "+ " if pieces else "") + first, *rest]
        return pieces
    for power, factor in node.factors:
        enclosed = isinstance(factor, Sum) or (power < 0 and isinstance(factor, Product))
        first, *rest = _inner(factor, spelt, enclosed, line)
        if pieces and power > 0 and length(pieces[-1] + first) <= line and "/" not in pieces[-1]:
            pieces[-1:] = [side_by_side([pieces[-1], first]), *rest]
        else:
            pieces += [(r"\big/ " if power < 0 else r"\cdot " if pieces else "") + first, *rest]
    return pieces


def _inner(node: Node, spelt: Collection[str], enclosed: bool, line: int) -> list[str]:
    pieces = _pieces(node, spelt, line)
    if enclosed:  # \left and \right cannot be on different lines
        size = r"\bigg" if any(r"\frac" in x for x in pieces) else r"\big"
        pieces[0] = f"{size}l({pieces[0]}"
        pieces[-1] += f"{size}r)"
    return pieces


def _lines(pieces: list[str]) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        if length(lines[-1]) + length(piece) <= _LINE:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def length(latex: str) -> float:
    """Roughly how many characters wide it is set."""
    text = re.sub(r"\\(left|right|bigg?[lr]?|mathrm|mathtt|text|operatorname)\b|\\,| ", "", latex)
    text = re.sub(r"\\(?!frac)[A-Za-z]+|\\_", "x", text)
    text = re.sub(r"[-+<>]", "xx", text)
    # Innermost groups first: a script is small, and a fraction is as wide as its wider part.
    rules = (
        (r"[_^]\{([^{}]*)\}", lambda m: "x" * ((2 * len(m[1]) + 2) // 3)),
        (r"\\frac\{([^{}]*)\}\{([^{}]*)\}", lambda m: "x" * (1 + max(len(m[1]), len(m[2])))),
        (r"(?<![_^}])(?<!\\frac)\{([^{}]*)\}", lambda m: m[1]),
    )
    before = None
    while text != before:
        before = text
        for pattern, shorter in rules:
            text = re.sub(pattern, shorter, text)
    return len(text)
