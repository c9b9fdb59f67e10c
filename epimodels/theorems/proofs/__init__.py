"""The search for a proof, within the symbolic budget.

`reasoning` puts a theorem into SymPy, and `signs` settles inequalities in exact arithmetic. On
those rest the arguments about equilibria (`local`), regions (`confinement`) and attraction
(`lyapunov`).
Where they fail, `leads` tells the search where to look.
"""
