"""A quantity at many vectors of parameters at once."""
