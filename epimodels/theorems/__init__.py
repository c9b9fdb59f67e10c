"""Statements about all parameter values or all states: proved, refuted, or only tested.

`decision` gives a `statement` its outcome. It makes a `pointwise_test` of the conclusion at the
values that `sampling` proposes, verifies a failure by `enclosures`, and asks `proofs` for an
argument. Where a conclusion is about every state of a region, the test looks for
`violating_states`.
"""
