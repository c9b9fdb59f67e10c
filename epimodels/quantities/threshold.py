"""The value of a parameter at which a quantity crosses a level."""

from collections.abc import Iterable

from ..core.errors import located
from ..core.model import Model, validation
from ..equilibrium.scan import Scan, grid_within, grids_outwards, parameter_interval
from .evaluate import QuantityFunction, QuantityLike


def threshold(
    model: Model,
    parameter: str,
    low: float | None = None,
    high: float | None = None,
    *,
    quantity: QuantityLike = "R0",
    level: float = 1.0,
) -> float:
    """The value of a parameter at which a quantity crosses a level.

    The quantity is scanned on a grid, and each change of sign is narrowed down by Brent's method.
    Values at which the quantity does not exist are passed over.

    Args:
        model: The model.
        parameter: The name of the parameter.
        low: Where the search starts. Without `low` and `high` it covers the parameter's range, or
            else goes outwards from its value.
        high: Where the search ends.
        quantity: Anything that a claim can state, or a function of the model.
        level: The value that the quantity is to cross.

    Raises:
        SolverError: There is no crossing, or more than one.

    >>> sis = Model({"S": 0.99, "I": 0.01}, {"beta": 3, "gamma": 2},
    ...             {"S": "-beta*S*I + gamma*I", "I": "beta*S*I - gamma*I"}, ["I"])
    >>> round(threshold(sis, "gamma"), 9)
    3.0
    """
    parameter = validation.one_of(parameter, model.parameters, "parameter")
    with located("level"):
        level = validation.finite(level)
    function = QuantityFunction(model, quantity)
    if low is None and high is None and parameter not in model.ranges:
        grids: Iterable[Iterable[float]] = grids_outwards(model.parameters[parameter])
    else:
        grids = [grid_within(*parameter_interval(model, parameter, low, high))]
    scan = Scan(lambda x: function.at(parameter, x), function.label, parameter, level)
    found = scan.only_crossing(function.expect(parameter, grid) for grid in grids)
    function.warn()
    return found
