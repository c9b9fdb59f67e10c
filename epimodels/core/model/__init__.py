"""A model: what its file declares, and the structure that its equations describe.

The rest of the package reads a model through the functions listed here, and through
`structure.structure_of`. They are not methods, because every method of `Model` is public.
"""

from .model import (
    ODE,
    VALUE,
    Model,
    Parametrisation,
    check_model,
    check_start,
    ode_of,
    scope_of,
    spec_of,
    with_changes,
    with_integrals,
    with_nodes,
    with_reading,
    with_values,
)

__all__ = [
    "ODE",
    "VALUE",
    "Model",
    "Parametrisation",
    "check_model",
    "check_start",
    "ode_of",
    "scope_of",
    "spec_of",
    "with_changes",
    "with_integrals",
    "with_nodes",
    "with_reading",
    "with_values",
]
