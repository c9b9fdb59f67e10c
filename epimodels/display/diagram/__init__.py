"""The flow diagram of a model."""
