"""Many runs of one model: sweeps over parameters, and stochastic runs."""
