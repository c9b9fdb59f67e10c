"""The tolerance that several of the searches share."""

ROUNDING = 1e-12  # What is below this share of the largest value is taken for the rounding of 0.
