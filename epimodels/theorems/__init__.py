"""Statements about all parameter values or all states: proved, refuted, or only tested.

`decision` gives a `statement` its outcome. It tries the conclusion (`trials`) at values that
`points` proposes, verifies a failure by `enclosures`, and asks `proofs` for an argument.
"""
