"""Deterministic and stochastic runs, and the numerical kernels that the analyses share."""
