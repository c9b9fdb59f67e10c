"""Estimates of parameters from counts, with profile-likelihood intervals.

`counts` reads a table. `timeline` puts its rows on the model's axis of time, and `observations`
gives each count the period that it covers. `likelihood` says what the model expects there, and
turns the difference into residuals. `optimise` finds their least sum of squares, and `profile` the
intervals. `diagnostics` and `double_counting` give the warnings, and `fit` is the way in.
"""
