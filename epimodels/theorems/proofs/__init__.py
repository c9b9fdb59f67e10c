"""The search for a proof, within the symbolic budget.

`reasoning` puts a theorem into SymPy, `radicals` takes the roots out of its conditions, and `signs`
settles inequalities in exact arithmetic. On those rest the arguments about equilibria (`local`),
regions (`confinement`) and attraction (`lyapunov`), among which `arguments` chooses. Where they
fail, `candidates` tells the search where to look.

A prover both finds an argument and decides that it holds, and nothing checks it afterwards. Each
docstring says which hypotheses of its theorem are shown, and which are taken for granted.
"""
