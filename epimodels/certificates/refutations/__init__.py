"""The rules by which a claim fails at one set of exact values."""
