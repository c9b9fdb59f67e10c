"""The thin package: a model, its structure, the solvers and R0. It needs nothing outside itself.

Each folder builds on those above it in this list, and its own docstring maps its files.

`expressions`
    Equations as trees: their parser, their derivatives, and the functions made from them.
`model`
    ``Model``, what a model file declares, and the table of quantities that a claim can ask for.
`structure`
    What the equations describe: flows, populations, conserved totals, and the matrices F and V.
`solvers`
    ``simulate``, Newton's method and stability.
`reproduction`
    The disease-free state and ``r0``.

Beside them, `errors` has the exceptions, `limits` the largest inputs, `budget` the limits on
symbolic work, and `hooks` the two ways to an optional tool.

>>> import epimodels as em
>>> sis = em.Model({"I": 0.01}, {"beta": 3}, {"I": "beta*(1 - I)*I - 2*I"}, infected=["I"])
>>> em.r0(sis), round(float(em.simulate(sis, [100])["I"][0]), 6)
(1.5, 0.333333)
"""
