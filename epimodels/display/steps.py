"""The steps of a derivation in Markdown, set to fit a page.

A step is first set as it is. If that is too wide, the sums that recur in it get short names. A
matrix that is still too wide is listed by entry, and an equation is broken over lines.
"""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy
from sympy import Expr

from ..core.errors import SolverError, listed
from ..core.expressions import tree
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import ONE, Call, Name, Node, Number, Power, Product, Sum
from ..core.model import Model, spec_of
from ..derivations.derivation import Derivation, plan
from ..derivations.steps import (
    Equation,
    Line,
    Roots,
    Step,
    Table,
    Words,
    free_letter,
    loss_rates,
    totals,
)
from . import typeset
from .markup import escape, number
from .typeset import Latex, broken, lookalikes, name_latex, number_latex, symbol, to_latex

_WIDTH = 60  # characters, as `length` counts them, on a page of 700 pixels or of A4
_COLUMNS = 10  # the most that LaTeX allows in a matrix
_ROWS = 18  # in one block, which a printed page cannot split
_DIGITS = 4
_EQUAL = 1e-10  # A computed value that is this close to its digits is shown as equal to them.
_OWN = {
    **{x: rf"\mathbf{{{x}}}" for x in "FVKJ"},
    "new": r"\mathcal{F}",
    "out": r"\mathcal{V}",
    "new - out": r"\mathcal{F} - \mathcal{V}",
    "inverse": r"\mathbf{V}^{-1}",
    "product": r"\mathbf{K} = \mathbf{F}\mathbf{V}^{-1}",
    "part": r"\mathbf{K}_{\mathrm{new}}",
}


def length(latex: str) -> float:
    """Roughly how many characters wide it is set, whatever its fonts."""
    return typeset.length(re.sub(r"\\math(bf|cal)", "", latex))


def step_markdown(step: Step) -> str:
    page = Page(step.model)
    text = page.markdown(step.lines)
    if not page.is_crowded or step.title == "results":
        return text
    abbreviated = Page(step.model, abbreviate=True)
    brief = abbreviated.markdown(step.lines)
    return brief if abbreviated.used.total() > 4 or brief.count("\n") < text.count("\n") else text


def derivation_markdown(steps: Derivation) -> str:
    parts = []
    for method, arguments, why in plan(steps):
        parts += [Page(steps.model).words(why), step_markdown(getattr(steps, method)(*arguments))]
    return "\n\n".join(parts)


class Page:
    """Sets the lines of one step, and remembers the abbreviations that it has used."""

    def __init__(self, model: Model, abbreviate: bool = False) -> None:
        self.model, declared = model, spec_of(model).declared
        self.spelt = lookalikes(declared)
        self.order = {name: i for i, name in enumerate(declared)}
        self.bases = {symbol(name).base for name in declared}
        self.is_crowded = False
        self.used: Counter[Expr] = Counter()
        self.variable = Derivation(model).variable.name
        self.roots: dict[Expr, Expr] = {}
        letter = free_letter(model, ["k", "kappa", "g", "h", "u"])
        sums = loss_rates(model) if abbreviate else []
        self.short = {x: sympy.Symbol(f"{letter}_{i + 1}") for i, x in enumerate(sums)}
        self.totals = totals(model) if abbreviate else {}

    def markdown(self, lines: Sequence[Line]) -> str:
        """The abbreviations are listed after the first formulas that use any."""
        parts: list[list[Words] | str] = []
        place = 0
        for kind, group in itertools.groupby(lines, type):
            run: list[Any] = list(group)
            if kind is Words:
                parts.append(run)
            elif kind is Equation:
                parts += self.equations(run)
            elif kind is Table:
                parts += self.tables(run)
            else:
                parts += map(self.eigenvalues, run)
            place = place or (len(parts) if self.used or self.roots else 0)
        short = {x: name for x, name in (self.totals | self.short).items() if self.used[x]}
        if meanings := self.roots | short:
            rows = [self.row(self.latex(name), self.node(x)) for x, name in meanings.items()]
            parts[place:place] = ["with", *_blocks(_in_columns(rows))]
        has_matrix = any("{pmatrix}" in x for x in parts)
        texts = (
            part
            if isinstance(part, str)
            else " ".join(self.words(x) for x in part if has_matrix or not x.is_legend)
            for part in parts
        )
        return "\n\n".join(filter(None, texts))

    # Names and formulas

    def name(self, name: str) -> str:
        """LaTeX for the name of a symbol, be it the model's, the derivation's or the caller's."""
        if name in self.order or name.isidentifier():
            return to_latex(Name(name), self.spelt)
        if name[:-1] in self.order and name[-1] in "*°":
            return f"{self.name(name[:-1])}^{{{'*' if name[-1] == '*' else 0}}}"
        if not name.startswith("#"):
            return name  # the caller's own LaTeX
        if name[1:] in _OWN:
            return _OWN[name[1:]]
        if name == "#R0":
            taken = any(symbol(x)[:2] == ("R", ("0",)) for x in self.order)
            return r"\mathcal{R}_{0}" if taken else "R_{0}"
        if not (call := re.fullmatch(r"#(\w+)[(\[](.+)[)\]]", name)):
            return name_latex(name)
        head, inside = call.groups()
        arguments = ", ".join(map(self.name, inside.split(",")))
        if head == "det":
            return rf"\det({arguments}\,\mathrm{{Id}} - \mathbf{{J}})"
        if head in _OWN:
            return f"{_OWN[head]}[{arguments}]"
        letter = rf"\mathcal{{{head[0].upper()}}}" if head[0] in self.bases else head[0]
        return letter + (f"_{{{head[1:]}}}" if head[1:] not in ("", "1") else "") + f"({arguments})"

    def node(self, expression: Expr) -> Node:
        """The tree of a formula, with its factors and terms in the order that people write."""
        try:
            return self._arranged(from_sympy(expression))
        except (SolverError, AttributeError, TypeError):
            known = {x: self.name(x.name) for x in expression.atoms(sympy.Symbol)}
            return Name(Latex(sympy.latex(expression, symbol_names=known)))

    def _arranged(self, node: Node) -> Node:
        match node:
            case Name(name):
                return Name(Latex(self.name(name)))
            case Number(value, text) if len(text) > 7 and not text.isdigit():
                return Number(value, number(value, _DIGITS))
            case Sum(terms):
                signed = [_without_minus(sign, term) for sign, term in terms]
                ordered = sorted(signed, key=self._position)
                return Sum(tuple((sign, self._arranged(x)) for sign, x in ordered))
            case Product():
                if (turned := _without_minus(1, node))[0] < 0:
                    return self._arranged(Sum((turned,)))
                ordered = sorted(turned[1].factors, key=lambda x: (-x[0], self._rank(x[1])))
                product = Product(tuple((power, self._arranged(x)) for power, x in ordered))
                return _beside(product, lambda x: r"\frac" in to_latex(x))
        return tree.map_children(node, self._arranged)

    def _position(self, term: tuple[int, Node]) -> tuple[float, bool, int, list[int], list[int]]:
        """Falling powers, gains before losses, the model's own order, and square roots last."""
        sign, node = term
        stems = [x.rstrip("*°") for x in tree.names(node)]
        states = sorted(self.order[x] for x in stems if x in self.model.compartments)
        has_root = any(isinstance(x, Call) and x.function == "sqrt" for x in tree.walk(node))
        places = sorted(self.order.get(x, -1) for x in stems)
        return -self._degree(node), has_root, -sign, states, places

    def _degree(self, node: Node) -> float:
        """The degree in the variable of a characteristic polynomial."""
        match node:
            case Name(name):
                return name == self.variable
            case Power(base, Number(value, _)):
                return self._degree(base) * value
            case Product(factors):
                return sum(power * self._degree(x) for power, x in factors)
            case Sum(terms):
                return max(self._degree(x) for _, x in terms)
        return 0

    def _rank(self, factor: Node) -> tuple[int, float]:
        """Numbers, parameters, brackets, compartments, and last the variable of a polynomial."""
        base = factor.base if isinstance(factor, Power) else factor
        if isinstance(base, Number):
            return 0, 0
        if degree := self._degree(base):
            return 6 + (not isinstance(base, Name)), degree
        if not isinstance(base, Name):
            is_constant = all(x in self.model.parameters for x in tree.names(base))
            return 3 if is_constant else 5, 0
        stem = base.name.rstrip("*°")
        if (stem in self.order and stem not in self.model.parameters) or (
            stem.split("_")[0] in self.model.compartments and stem not in self.order
        ):
            return 4, self.order.get(stem, self.order.get(stem.split("_")[0], 0))
        return (1, self.order[stem]) if stem in self.order else (2, 8 * stem.startswith("#Q"))

    def latex(self, expression: Expr) -> str:
        return to_latex(self.node(expression))

    def brief(self, formula: Expr) -> Expr:
        """The formula with the abbreviations, and with a name for what is long under a root."""

        def in_sum(total: Expr) -> Expr:
            for part in sorted(self.short, key=lambda x: -len(x.args)):
                for sign in (1, -1):
                    if {sign * x for x in part.args} <= set(sympy.Add.make_args(total)):
                        self.used[part] += 1
                        total = total - sign * part + sign * self.short[part]
            return total

        def in_root(root: Expr) -> Expr:
            if length(self.latex(root.base)) <= 32:
                return root
            letter = free_letter(self.model, ["Delta", "D", "W"])
            name = f"{letter}_{len(self.roots) + 1}" if self.roots else letter
            return self.roots.setdefault(root.base, sympy.Symbol(name)) ** root.exp

        if self.totals:
            self.used.update(x for x in sympy.preorder_traversal(formula) if x in self.totals)
            formula = formula.xreplace(self.totals)
        if self.short:
            formula = formula.replace(lambda x: x.is_Add, in_sum)
        if length(self.latex(formula)) > _WIDTH - 12:
            self.is_crowded = True
            return formula.replace(lambda x: x.is_Pow and x.exp.as_numer_denom()[1] == 2, in_root)
        return formula

    # Lines

    def words(self, line: Words) -> str:
        def part(x: Any) -> str:
            if isinstance(x, list):
                return listed([part(item) for item in x])
            return escape(x) if isinstance(x, str) else f"${self.latex(x)}$"

        return line.text.format(*map(part, line.parts))

    def row(self, left: str, right: Node, tail: str = "", indent: float = 0) -> list[str]:
        """The lines of one equation in an aligned block."""
        room = _WIDTH - max(indent, length(left)) - 2
        if length(to_latex(right)) > room:
            right = _for_breaking(right)
        lines = typeset.equation(left, parts := broken(right, room))
        if tail and (len(parts) > 1 or length(parts[0] + tail) > room):
            return [*lines, f"&{tail}"]
        return [*lines[:-1], f"{lines[-1]} {tail}".rstrip()]

    def equations(self, run: Sequence[Equation]) -> Iterator[str]:
        for is_matrix, group in itertools.groupby(run, lambda x: x.right.is_Matrix):
            lines = list(group)
            lefts = [x.left if isinstance(x.left, str) else self.latex(x.left) for x in lines]
            if is_matrix:
                for left, line in zip(lefts, lines, strict=True):
                    yield from self.matrix(left, left, line.right, None)
                continue
            rows, indent = [], max(map(length, lefts))
            for i, (left, line) in enumerate(zip(lefts, lines, strict=True)):
                tail = "" if line.number is None else _value(line.number)
                if tail and line.right.is_Float:
                    rows.append([f"{left} &{tail}"])
                    continue
                tail = "" if line.right.is_Integer else tail
                shown = "" if i and lefts[i - 1] == left else left
                rows.append(self.row(shown, self.node(self.brief(line.right)), tail, indent))
            yield from _blocks(rows)

    def tables(self, run: Sequence[Table]) -> list[str]:
        parts: list[str] = []
        for table in run:
            name = _OWN[table.name]
            left = _OWN["product"] if table.name == "K" else name
            before = self.is_crowded, self.used.copy(), dict(self.roots)
            found = self.matrix(left, _OWN["K"] if table.name == "part" else name, *table[1:3])
            if table.optional and not found[0].startswith("$$"):
                self.is_crowded, self.used, self.roots = before
            elif parts and _width(parts[-1]) + _width(found[0]) + 4 <= _WIDTH:
                parts[-1] = f"{parts[-1][:-3]}, \\qquad{found[0][2:]}"
            else:
                parts += found
        return parts

    def matrix(self, left: str, name: str, matrix: Expr, labels: Sequence[str] | None) -> list[str]:
        """A matrix as one block, or else a sentence and the blocks that list its entries."""
        entries = {place: self.node(self.brief(x)) for place, x in sorted(matrix.todok().items())}
        cells = [
            [to_latex(entries[i, j]) if (i, j) in entries else "0" for j in range(matrix.cols)]
            for i in range(matrix.rows)
        ]
        body = _matrix(cells)
        block = f"$$\n{left} = {body}\n$$"
        if matrix.cols <= _COLUMNS and matrix.rows <= _ROWS and _width(block) <= _WIDTH:
            return [block]
        self.is_crowded = True
        if not entries:
            return [f"$$\n{left} = 0\n$$"]

        def label(place: tuple[int, int]) -> str:
            indices = place[: 1 if matrix.cols == 1 else 2]
            return ", ".join(self.name(labels[i]) if labels else str(i + 1) for i in indices)

        lefts = [f"{name}[{label(place)}]" for place in entries]
        indent = max(map(length, lefts))
        rows = [self.row(x, y, "", indent) for x, y in zip(lefts, entries.values(), strict=True)]
        by = "" if matrix.cols == 1 else ", by row and column,"
        return [f"The non-zero entries of ${left}${by} are", *_blocks(_in_columns(rows))]

    def eigenvalues(self, line: Roots) -> str:
        texts = []
        for root in line.values:
            real, imaginary = (number_latex(number(x, _DIGITS)) for x in (root.real, root.imag))
            if root.imag > 0:
                texts.append(rf"{real if root.real else ''} \pm {imaginary}\,\mathrm{{i}}".strip())
            elif root.imag == 0:
                texts.append(real)
        rows = [""]
        for text, same in itertools.groupby(texts):
            count = len(list(same))
            times = {1: "", 2: r"\ (\text{twice})"}.get(count, rf"\ ({count}\text{{ times}})")
            if rows[-1] and length(rows[-1] + text + times) > _WIDTH - 8:
                rows.append("")
            rows[-1] += rf"{text}{times},\quad "
        rows = [x.removesuffix(r"\quad ") for x in rows]
        rows[-1] = rows[-1].removesuffix(",") + "."
        first = rf"{name_latex(line.variable.name)} \approx {{}} & {{{rows[0]}}}"
        return _blocks([[first, *(f"& {{{x}}}" for x in rows[1:])]])[0]


def _without_minus(sign: int, term: Node) -> tuple[int, Any]:
    """A signed term, with the sign taken out of each bracket that holds only losses."""
    if not isinstance(term, Product):
        return sign, term
    factors = []
    for power, factor in term.factors:
        if isinstance(factor, Sum) and all(x < 0 for x, _ in factor.terms):
            sign, factor = -sign, Sum(tuple((1, x) for _, x in factor.terms))
        factors.append((power, factor))
    return sign, Product(tuple(factors))


def _beside(fraction: Product, is_bulky: Callable[[Node], bool]) -> Product:
    """The fraction with the bulky brackets of its numerator after it."""
    bulky = [x for x in fraction.factors if x[0] > 0 and isinstance(x[1], Sum) and is_bulky(x[1])]
    rest = [x for x in fraction.factors if x not in bulky]
    if not bulky or all(power > 0 for power, _ in rest):
        return fraction
    front = [(1, ONE), *rest] if all(power < 0 for power, _ in rest) else rest
    return Product(((1, Product(tuple(front))), *bulky))


def _for_breaking(node: Node) -> Node:
    """Long numerators follow their fractions, where a line can end inside them."""
    if isinstance(node, Sum):
        return Sum(tuple((sign, _for_breaking(term)) for sign, term in node.terms))
    if isinstance(node, Product) and length(to_latex(node)) > _WIDTH - 16:
        return _beside(node, lambda x: length(to_latex(x)) > 16)
    return node


def _value(x: float) -> str:
    """The relation and the number that follow a formula."""
    if not math.isfinite(x):
        return ""
    text = number(x, _DIGITS + 2 if abs(x - 1) < 0.01 else _DIGITS)
    sign = "=" if math.isclose(float(text), x, rel_tol=_EQUAL) else r"\approx"
    return f"{sign} {number_latex(text)}"


def _matrix(cells: list[list[str]]) -> str:
    if len(cells) == 1 and len(cells[0]) == 1:
        return cells[0][0]
    is_tall = any(r"\frac" in x for row in cells for x in row)
    rows = [" & ".join(rf"\displaystyle {x}" if r"\frac" in x else x for x in y) for y in cells]
    body = (" \\\\[10pt]\n" if is_tall else " \\\\\n").join(rows)
    return f"\\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}"


def _width(block: str) -> float:
    """That of a block of matrices side by side. No other block can be put beside one."""
    if not block.startswith("$$") or r"\begin{aligned}" in block:
        return math.inf
    total = 0.0
    for i, part in enumerate(re.split(r"\\(?:begin|end)\{pmatrix\}", block.strip("$\n"))):
        rows = [re.sub(r"\\displaystyle|\\\\(\[\w+\])?$", "", x) for x in part.strip().split("\n")]
        columns = itertools.zip_longest(*(row.split(" & ") for row in rows), fillvalue="")
        total += sum(max(map(length, column)) + 1.6 * (i % 2) for column in columns) + 1
    return total + 3 * block.count(r"\qquad")


def _in_columns(rows: list[list[str]]) -> list[list[str]]:
    """Short equations side by side, as many as fit."""
    if all(len(row) == 1 for row in rows):
        sides = [[length(side) for side in row[0].split("&", 1)] for row in rows]
        for count in (3, 2):
            columns = [sides[i::count] for i in range(count) if sides[i::count]]
            if sum(sum(map(max, zip(*x, strict=True))) + 4 for x in columns) - 4 <= _WIDTH:
                return [
                    [r" & \quad ".join(row[0] for row in rows[i : i + count])]
                    for i in range(0, len(rows), count)
                ]
    return rows


def _blocks(rows: list[list[str]]) -> list[str]:
    return typeset.blocks(rows, _ROWS)
