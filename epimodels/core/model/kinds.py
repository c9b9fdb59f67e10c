"""How a system depends on time, and the one place where an analysis refuses a kind of system.

An analysis names the kinds that it takes in a call of `require_kind`. One that has a method for
each kind chooses by `kind_of`.
"""

from __future__ import annotations

from enum import Flag, auto

from ..errors import SolverError
from .model import Model, spec_of


class Kind(Flag):
    """How a system depends on time. Several kinds are joined with ``|``."""

    AUTONOMOUS = auto()
    """y′ = f(y), with no events. It has equilibria, and a next-generation matrix."""
    SEASONAL = auto()
    """y′ = f(t, y) with a declared period. It has cycles, and an R0 from Floquet's theory."""
    TIME_VARYING = auto()
    """y′ = f(t, y), or events, with no period. R0 and equilibria are those of time 0."""


_DESCRIPTIONS = {
    Kind.AUTONOMOUS: "the equations do not change with time",
    Kind.SEASONAL: "the equations change with time, since the model is seasonal",
    Kind.TIME_VARYING: "the equations change with time, and no period is given",
}


def kind_of(model: Model) -> Kind:
    """The kind of the model's system. A period alone does not make it seasonal.

    >>> kind_of(Model({"I": 1}, equations={"I": "-I"}, period=1))
    <Kind.AUTONOMOUS: 1>
    >>> kind_of(Model({"I": 1}, equations={"I": "cos(2*pi*t)*I"}, period=1))
    <Kind.SEASONAL: 2>
    """
    if not spec_of(model).system.time_dependent:
        return Kind.AUTONOMOUS
    return Kind.TIME_VARYING if model.period is None else Kind.SEASONAL


def require_kind(
    model: Model, kinds: Kind, what: str, remedy: str, error: type[Exception] = SolverError
) -> None:
    """Refuse a model that is not of one of these `kinds`, since it has no `what`."""
    if (kind := kind_of(model)) not in kinds:
        raise error(f"{_DESCRIPTIONS[kind]}, so there is no {what}. {remedy}")
