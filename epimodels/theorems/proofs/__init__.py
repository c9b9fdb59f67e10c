"""The search for a proof. Nothing here is trusted: it only proposes a certificate.

`arguments` puts one together for each kind of claim, from what `equilibria`, `attraction` and
`lyapunov` propose. They try each step on the checker's own rules, which ask `signs` for a proof
wherever a sign is not evident. Where none is found, `candidates` tells the search for a
counter-example where to look. `floats` evaluates polynomials for all of them.
"""
