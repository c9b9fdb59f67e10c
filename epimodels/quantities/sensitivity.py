"""Which parameters decide a quantity: near their values, and over their ranges."""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..core.budget import OverBudget, budgeted
from ..core.errors import ModelError, SolverError, located, quoted
from ..core.expressions.codegen import Array
from ..core.expressions.counted_algebra import spend_on
from ..core.expressions.lookalikes import as_declared
from ..core.expressions.tree import Node
from ..core.hooks import display
from ..core.model import Model, spec_of, validation
from ..core.model.algebra import Algebra
from ..core.model.quantities import quantities_in
from ..core.reproduction.closed_form import tidy, value_of
from ..equilibrium.scan import parameter_interval
from .differences import beside, elasticity
from .evaluate import QuantityFunction, QuantityLike
from .formulas import symbolic_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Mapping[str, float]):
    """A number for each parameter, the largest in size first."""

    model: Model
    quantity: str
    _numbers: Mapping[str, float]

    def __getitem__(self, name: str) -> float:
        return self._numbers[as_declared(name, self._numbers)]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._numbers, key=lambda name: -round(abs(self[name]), 8)))

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} {round(value, 3) + 0.0:g}" for name, value in self.items())
        return f"<{type(self).__name__} of {self.quantity}: {listed}>"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw a bar for each parameter, and return the axes."""
        return display("plot_sensitivity")(self, ax)

    def _repr_markdown_(self) -> str:
        return display("sensitivity_markdown")(self)


@dataclass(frozen=True, eq=False, repr=False)
class Elasticities(Sensitivity):
    formulas: Mapping[str, sympy.Expr]
    """In SymPy, for the parameters whose elasticity has a closed form."""


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Sensitivity):
    """A sensitivity that was estimated from samples of the parameters."""

    intervals: Mapping[str, tuple[float, float]]
    """95 % intervals, for the error that comes from sampling."""
    samples: Mapping[str, Array]
    """The values that were drawn for each parameter."""
    outputs: Array
    """The quantity at each of the `samples`."""
    log: tuple[str, ...]
    """The parameters that were drawn evenly in their logarithm."""


@dataclass(frozen=True, eq=False, repr=False)
class PRCC(Sampled):
    """Partial rank correlation coefficients."""


@dataclass(frozen=True, eq=False, repr=False)
class Sobol(Sampled):
    """The mapping and `intervals` are those of the total indices."""

    first: Mapping[str, float]
    first_intervals: Mapping[str, tuple[float, float]]

    @property
    def total(self) -> Mapping[str, float]:
        return dict(self)


_WORK = 100_000  # units, for the formula of one elasticity
_LONGEST = 80  # operations; a longer formula is not worth tidying
_TIE = 1e-9  # Two branches of a maximum that are this near may be equal but for rounding.


def elasticities(
    model: Model, quantity: QuantityLike = "R0", *, parameters: Iterable[str] | None = None
) -> Elasticities:
    """The elasticity (p/Q) dQ/dp of a quantity Q to each parameter p.

    Many papers call it the sensitivity index: 1 % more of p changes Q by about that many per cent.
    The numbers come from the closed form, or else from finite differences.

    Args:
        model: The model.
        quantity: sympy.Exprthing that a claim can state, or a function of the model.
        parameters: The names of the parameters, by default all that are not derived. A derived one
            follows those that it comes from, but is changed by itself if it is named here.

    >>> sir = Model({"I": 1}, {"beta": 3, "gamma": 1.5, "mu": 0.5},
    ...             {"I": "beta*I - (gamma + mu)*I"}, ["I"])
    >>> found = elasticities(sir)
    >>> found["gamma"], found.formulas["gamma"]
    (-0.75, -gamma/(gamma + mu))

    References:
        Chitnis, Hyman and Cushing (2008). Determining important parameters in the spread of malaria
        through the sensitivity analysis of a mathematical model. Bulletin of Mathematical Biology
        70, 1272–1296.
    """
    function = QuantityFunction(model, quantity)
    if parameters is None:
        chosen = [name for name in model.parameters if name not in spec_of(model).derived]
    else:
        listed = validation.sequence(parameters, 'parameters=["beta", "gamma"]')
        chosen = [validation.one_of(name, model.parameters, "parameter") for name in listed]
    value = function({})
    if value == 0:
        raise SolverError(f"{function.label} is 0, so it has no relative change.")
    closed = _closed_form(model, function.node)
    numbers, formulas = {}, {}
    for name in chosen:
        formula = None if closed is None else _formula(model, closed, name)
        if formula is None:
            numbers[name] = _by_differences(function, name)
        else:
            numbers[name], formulas[name] = value_of(formula, model).real + 0.0, formula
    function.warn()
    return Elasticities(model, function.label, numbers, formulas)


def _closed_form(model: Model, node: Node | None) -> sympy.Expr | None:
    """The quantity in SymPy, or None if it has no formula that is smooth at the model's values."""

    def winner(choice: sympy.Expr) -> sympy.Expr:
        ranked = sorted(choice.args, key=lambda x: value_of(x, model).real)
        best, second = ranked[::-1][:2] if isinstance(choice, sympy.Max) else ranked[:2]
        if math.isclose(value_of(best, model).real, value_of(second, model).real, rel_tol=_TIE):
            raise SolverError("a tie")
        return best

    if node is not None and quantities_in(node) <= {"R0", "type_R"}:
        with contextlib.suppress(SolverError):
            formula = symbolic_value(model, node)
            return formula.replace(lambda x: isinstance(x, sympy.Max | sympy.Min), winner)
    return None


def _formula(model: Model, closed: sympy.Expr, name: str) -> sympy.Expr | None:
    """The elasticity to one parameter in SymPy, or None if it has no smooth formula.

    It is found by the chain rule, so that derived parameters keep their names.
    """
    spec, symbols = spec_of(model), model.symbols
    algebra, derivatives = Algebra(spec, symbols), {symbols[name]: sympy.S.One}

    def derivative(expression: sympy.Expr) -> sympy.Expr:
        spend_on(*[expression] * len(derivatives))
        return sympy.Add(*(expression.diff(x) * inner for x, inner in derivatives.items()))

    def relative(expression: sympy.Expr) -> sympy.Expr:
        factors = (factor.as_base_exp() for factor in sympy.Mul.make_args(expression))
        return sympy.Add(
            *(
                power * (relative(base) if base.is_Mul else derivative(base) / base)
                + derivative(power) * sympy.log(base)
                for base, power in factors
            )
        )

    def short(expression: sympy.Expr) -> sympy.Expr:
        return tidy(expression, model) if sympy.count_ops(expression) < _LONGEST else expression

    def work() -> sympy.Expr:
        for other, node in spec.derived.items():
            if other != name and (inner := derivative(algebra(node))) != 0:
                derivatives[symbols[other]] = inner
        return symbols[name] * relative(closed)

    with contextlib.suppress(OverBudget):
        formula = short(budgeted(work, _WORK))
        if not formula.has(sympy.Piecewise, sympy.sign, sympy.floor, sympy.Heaviside):
            # What a derived parameter cancels shows only when it is written out.
            written = {symbols[x]: model.symbolic(x, derived=True) for x in spec.derived}
            if name not in spec.derived and formula.has(*written):
                formula = min(short(formula.xreplace(written)), formula, key=sympy.count_ops)
            return formula if math.isfinite(abs(value_of(formula, model))) else None
    return None


def _by_differences(function: QuantityFunction, name: str) -> float:
    at = function.model.parameters[name]
    function.expect(name, beside(at) if at else ())
    varied = functools.cache(lambda x: function({}) if x == at else function.at(name, x))
    return elasticity(varied, function.label, name, at)


Ranges = Mapping[str, Sequence[float]] | Iterable[str] | None

_NORMAL_95 = 1.959964
_MOST_SAMPLES = 2**20
_BELOW_ONE = math.nextafter(1, 0)  # Fisher's transformation is infinite at 1.
_NO_RANK = 1e-8  # of the number of samples; a margin between rounding and a change of one rank
_CONSTANT = 1e-11  # A quantity that varies by less than this share varies only by its error.


def prcc(
    model: Model,
    quantity: QuantityLike = "R0",
    *,
    parameters: Ranges = None,
    log: bool | Iterable[str] = False,
    samples: int = 1000,
    seed: int = 0,
) -> PRCC:
    """The partial rank correlation coefficient of a quantity with each parameter.

    The parameters are drawn from a Latin hypercube. The PRCC is the correlation between the ranks
    of a parameter and of the quantity, once each has been regressed on the ranks of the other
    parameters. It means something only where the effect has one direction.

    Args:
        model: The model.
        quantity: sympy.Exprthing that a claim can state, or a function of the model.
        parameters: The names of the parameters to draw, or a range ``(low, high)`` for each. By
            default they are all that have a range.
        log: The parameters to draw evenly in their logarithm. True means all whose range is above
            0.
        samples: The number of samples.
        seed: The seed of the random numbers.

    References:
        Marino and others (2008). A methodology for performing global uncertainty and sensitivity
        analysis in systems biology. Journal of Theoretical Biology 254, 178–196.
    """
    from scipy.stats import qmc, rankdata

    function, box = QuantityFunction(model, quantity), _Box(model, parameters, log)
    size = len(box.names)
    count = _whole(samples, "samples", size + 10, _MOST_SAMPLES)
    drawn = box.at(qmc.LatinHypercube(size, rng=_generator(seed)).random(count))
    outputs = _varying(function, function.over(drawn))
    ranks = rankdata([*drawn.values(), outputs], axis=1).T
    ranks -= ranks.mean(axis=0)
    found, intervals = {}, {}
    for column, name in enumerate(box.names):
        pair, others = ranks[:, [column, size]], np.delete(ranks, [column, size], axis=1)
        x, y = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        # If the others leave nothing to explain, what remains of y is rounding.
        r = float(x @ y / np.sqrt((x @ x) * (y @ y))) if np.abs(y).max() > _NO_RANK * count else 0.0
        found[name] = float(np.clip(r, -1, 1))
        fisher = np.arctanh(np.clip(r, -_BELOW_ONE, _BELOW_ONE))
        ends = np.tanh(fisher + np.array([-1, 1]) * _NORMAL_95 / np.sqrt(count - size - 2))
        intervals[name] = (float(ends[0]), float(ends[1]))
    function.warn()
    return PRCC(model, function.label, found, intervals, drawn, outputs, box.log)


def sobol(
    model: Model,
    quantity: QuantityLike = "R0",
    *,
    parameters: Ranges = None,
    log: bool | Iterable[str] = False,
    samples: int = 4096,
    seed: int = 0,
) -> Sobol:
    """The Sobol indices: the share of a quantity's variance that is due to each parameter.

    For a parameter p, the `first` index is Var(E[Q | p])/Var(Q), its effect alone. The `total`
    index is 1 - Var(E[Q | all but p])/Var(Q), which includes its interactions.

    Args:
        model: The model.
        quantity: sympy.Exprthing that a claim can state, or a function of the model.
        parameters: The parameters to draw, as in `prcc`.
        log: Those to draw evenly in their logarithm, as in `prcc`.
        samples: A power of 2. With d parameters, the quantity is evaluated d + 2 times as often.
        seed: The seed of the random numbers.

    References:
        The documentation of ``scipy.stats.sobol_indices``, which has the estimators.
    """
    from scipy.stats import qmc, sobol_indices

    function, box = QuantityFunction(model, quantity), _Box(model, parameters, log)
    size, count = len(box.names), _whole(samples, "samples", 16, _MOST_SAMPLES)
    if count & (count - 1):
        raise ModelError(f"samples: give a power of 2, such as {2 ** count.bit_length()}.")
    random = _generator(seed)
    A, B = np.hsplit(qmc.Sobol(2 * size, bits=64, rng=random).random(count), 2)
    mixed = [np.where(np.arange(size) == column, B, A) for column in range(size)]
    values = function.over(box.at(np.vstack([A, B, *mixed]))).reshape(-1, count)
    _varying(function, values[:2])

    def estimate(rows: Array) -> Array:
        f = values[:, None, rows]
        # SciPy fails on a single parameter, so A itself stands for one more, with no effect.
        f_AB = np.concatenate([f[2:], f[:1]])
        found = sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f_AB}, n=count)
        return np.array([found.first_order, found.total_order])[:, :size]

    # SciPy's own bootstrap takes no seed.
    resampled = [estimate(random.integers(count, size=count)) for _ in range(200)]
    indices = estimate(np.arange(count)).tolist()
    first, total = (dict(zip(box.names, x, strict=True)) for x in indices)
    first_ends, total_ends = (
        {name: (a, b) for name, a, b in zip(box.names, *ends, strict=True)}
        for ends in np.quantile(resampled, [0.025, 0.975], axis=0).swapaxes(0, 1).tolist()
    )
    function.warn()
    return Sobol(
        model, function.label, total, total_ends, box.at(A), values[0], box.log, first, first_ends
    )


class _Box:
    """The ranges, and the map onto them from the unit cube."""

    def __init__(self, model: Model, parameters: Ranges, log: bool | Iterable[str]) -> None:
        if parameters is None:
            parameters = [name for name, (low, high) in model.ranges.items() if low < high]
        self.ranges, given = {}, parameters if isinstance(parameters, Mapping) else model.ranges
        for key in given if given is parameters else _names(parameters):
            name = validation.one_of(key, model.parameters, "parameter")
            with located(f"the range of {name}"):
                ends = given.get(key) if given is parameters else given.get(name)
                if ends is None or len(ends := validation.sequence(ends, "(low, high)")) != 2:
                    raise ModelError(f"give it as in parameters={{{name!r}: (low, high)}}.")
                self.ranges[name] = parameter_interval(model, name, *ends)
        if not self.ranges:
            raise ModelError(
                "no parameter has a range. Add range = [low, high] to some in the model file, "
                'or give parameters={"beta": (low, high)}.'
            )
        self.names = list(self.ranges)
        if isinstance(log, bool):
            log = [name for name, (low, _) in self.ranges.items() if log and low > 0]
        with located("log"):
            log = _names(log)
            self.log = tuple(validation.one_of(x, self.names, "sampled parameter") for x in log)
            for name in self.log:
                if self.ranges[name][0] <= 0:
                    raise ModelError(f"the range of {name} has no logarithm. Start it above 0.")

    def at(self, cube: Array) -> dict[str, Array]:
        return {
            name: low * (high / low) ** u if name in self.log else low + (high - low) * u
            for (name, (low, high)), u in zip(self.ranges.items(), cube.T, strict=True)
        }


def _names(value: Iterable[str]) -> list[str]:
    return validation.sequence(value, 'the names as in ["beta", "gamma"]')


def _whole(value: object, word: str, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise ModelError(
            f"{word}: give a whole number from {least} to {most}, not {quoted(value)}."
        )
    return int(value)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(_whole(seed, "seed", 0, 2**64))


def _varying(function: QuantityFunction, outputs: Array) -> Array:
    if np.ptp(outputs) <= _CONSTANT * np.abs(outputs).max():
        raise SolverError(
            f"{function.label} does not vary over these ranges. Give a range to a parameter that "
            "it depends on."
        )
    return outputs
