"""Quantities at thousands of nearby parameter values, for `explain` and for counter-examples.

A verdict needs a proof that an equilibrium is the only one, and runs to twelve digits. A search
cannot afford that. It follows each equilibrium by Newton's method from where it last saw it,
which is natural-parameter continuation, and turns to the exact `CheckedEvaluator` only when that
fails. Nothing here decides a verdict: whatever the search finds is judged again from scratch.

- `evaluator` has the quantities as a function of a vector, and decides what may be followed.
- `tracks` follows one steady state, threshold or bifurcation from each vector to the next. Only
  the disease-free state is found afresh, since it depends on where the start leads.
- `runs` makes rough runs, and `work` counts the effort.
"""
