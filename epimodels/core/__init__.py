"""The thin package: a model, its structure, the solvers and R0. It needs nothing outside itself."""
