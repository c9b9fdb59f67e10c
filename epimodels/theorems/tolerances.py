"""The tolerances that several of the searches share."""

ROUNDING = 1e-12  # What is below this share of the largest value is taken for the rounding of 0.
TINY = 1e-300  # Near the least float. It keeps 0 out of a logarithm or a denominator.
