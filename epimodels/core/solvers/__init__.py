"""Runs of a model, steady states and their stability.

A model is a system y' = f(t, y). This folder answers three questions about it.

**Where does it go?** Start with `simulate`, and then read `checked_run`.

`simulate`
    ``simulate``, and the choice between SciPy's solvers and the compiled ones.
`checked_run`
    The run that a user gets, with each compartment accurate relative to its own size.
`log_coordinates`
    How that run follows a compartment below the smallest float.
`breakpoints`
    The times at which a run has to stop, so that it steps over no pulse or season.
`invariants`
    The equations with a total held, where rounding would drive it away.
`integrate`
    Plain runs of any function, for use inside other methods.
`scipy_solvers`
    SciPy's solvers, without their leak and their warnings.
`direct_method`
    Gillespie's method, for runs of whole individuals.
`halt`
    The flag by which a long loop is told to stop.
`runs`
    ``Run`` and ``Runs``, which hold the results.

**Where is it at rest?**

`newton`
    Newton's method, and the equations of a steady state with its conserved totals.
`stacked_newton`
    The same for many sets of values at once.
`sparse`
    Linear solves and rough runs for a large system.

**Does it stay there?**

`stability`
    For a steady state, from eigenvalues.
`floquet`
    For a cycle, from the growth over one period.
"""
