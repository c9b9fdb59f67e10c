"""A quick sample of a long test, whose remainder is marked as slow."""

import pytest


def rounds(count):
    """Give a test of random inputs its `count`: a tenth as a quick test, and all as a slow one."""
    return pytest.mark.parametrize("count", [count // 10, slow(count)])


def slow(*values, **options):
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def sampled(cases, quick):
    """The cases, of which those that are not among the `quick` are slow."""
    return [(pytest.param if x in quick else slow)(x, id=getattr(x, "stem", None)) for x in cases]
