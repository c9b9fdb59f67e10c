"""The checker, which alone can call something a proof or a counter-example.

Provers and searches only propose a certificate, which is plain data. The checker holds it to the
equations and the claim as they were written, with no search, no floating point and no clock.

    statement      what a claim says, and the reading of the model that a certificate states
    proofs/        the rules by which a proof is checked
    refutations/   the same for a counter-example, in the intervals of `arithmetic` and `frames`
    steps          what both answer: the steps that hold, or the one that does not
    check          the way in for a stored certificate, whose size and form are not trusted
"""
