"""Statements about all parameter values or all states: proved, refuted, or only tested.

`decision` gives a `statement` its outcome. It asks `proofs` for an argument, and makes `trials` at
the values that `sampling` draws. A trial is a `pointwise_test` in floating point, which looks for
`violating_states` where a conclusion is about every state of a region. `proposals` turns a failure
into a certificate, and only the checker in `certificates` makes it a counter-example.
"""
