"""Equilibria: finding them, telling them apart, and following them along a parameter."""
