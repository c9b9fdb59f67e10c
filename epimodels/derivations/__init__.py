"""The steps from a model's equations to its threshold and stability."""
