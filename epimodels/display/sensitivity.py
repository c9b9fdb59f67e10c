"""Elasticities, partial rank correlations and Sobol indices, as tables."""

from collections.abc import Mapping

from ..core.errors import SolverError
from ..core.expressions.symbolic import from_sympy
from ..core.expressions.tree import to_text
from ..quantities.sensitivity import Elasticities, Sampled, Sensitivity, Sobol
from .markup import paragraphs, table
from .prose import Prose
from .typeset import name_markdown, to_latex

Intervals = Mapping[str, tuple[float, float]]

_LONGEST_ELASTICITY = 90  # characters; a longer one does not fit in a table


def sensitivity_markdown(result: Sensitivity) -> str:
    """A table with a row for each parameter, the most influential first."""
    quantity = "$R_0$" if result.quantity == "R0" else Prose(result.model).computed(result.quantity)
    if isinstance(result, Elasticities):
        return _elasticities(result, quantity)
    assert isinstance(result, Sampled)
    columns = sensitivity_series(result)
    rows = ([name_markdown(x), *(_cell(x, *y) for y in columns.values())] for x in result)
    logarithmic = ", ".join(map(name_markdown, result.log))
    scale = f", on a logarithmic scale for {logarithmic}" if logarithmic else ""
    return (
        f"{table(['Parameter', *columns], rows)}\n\nFor {quantity}, with 95 % intervals, from "
        f"{len(result.outputs)} samples spread evenly over the ranges{scale}."
    )


def _cell(name: str, values: Mapping[str, float], ends: Intervals) -> str:
    return "{} ({} to {})".format(*map(_fixed, (values[name], *ends[name])))


def sensitivity_series(result: Sensitivity) -> dict[str, tuple[Mapping[str, float], Intervals]]:
    """The kinds of index that a result holds, each with its values and intervals."""
    if isinstance(result, Sobol):
        return {
            "Total index": (result, result.intervals),
            "First-order index": (result.first, result.first_intervals),
        }
    if isinstance(result, Sampled):
        return {"PRCC": (result, result.intervals)}
    return {"Elasticity": (result, {})}


def _elasticities(result: Elasticities, quantity: str) -> str:
    shown = [name for name, value in result.items() if value]
    formulas = {name: _elasticity_formula(result, name) for name in shown}
    header = ["Parameter", f"Elasticity of {quantity}", "Formula"]
    columns = 3 if any(formulas.values()) else 2
    rows = ([name_markdown(x), _fixed(result[x], 3), formulas[x]][:columns] for x in shown)
    rest = ", ".join(name_markdown(name) for name in result if name not in shown)
    return paragraphs(table(header[:columns], rows), rest and f"It is 0 for {rest}.")


def _elasticity_formula(result: Elasticities, name: str) -> str:
    try:
        node = from_sympy(result.formulas[name])
    except (KeyError, SolverError):
        return ""
    return f"${to_latex(node)}$" if len(to_text(node)) <= _LONGEST_ELASTICITY else ""


def _fixed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}".replace("-", "−")
