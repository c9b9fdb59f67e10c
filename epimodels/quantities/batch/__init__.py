"""A quantity at many vectors of parameters at once.

- `structure_groups` sorts the vectors into those at which the model has the same structure.
- `evaluator` finds the quantities of one such group, and says which vectors it leaves undecided.
- `runs` makes the group's runs.
- `curves` reads a peak, an integral or a crossing from the steps of those runs.
"""
