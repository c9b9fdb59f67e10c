"""The rules by which a claim fails at one set of exact values.

After `arithmetic` and `frames`, one folder up, read `matrices`, `identities`, `quantities` and
`check`.
"""
