"""The compiled solvers. Import them only once `simulate.can_compile` has said yes.

The loops in `dop853`, `radau` and `ssa` know no model, so numba compiles them once for an
installation. A model's own functions go straight to LLVM, in a fraction of a second, and reach
the loops as addresses.
"""
