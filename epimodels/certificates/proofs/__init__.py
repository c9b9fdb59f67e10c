"""The rules by which a claim holds for all the values that it admits."""
