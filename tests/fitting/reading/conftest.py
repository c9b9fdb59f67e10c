import pytest

import epimodels as em


@pytest.fixture
def read(tmp_path):
    """Read counts from a file with this text, or these bytes."""

    def load(content, encoding="utf-8", **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return em.read_counts(path, **options)

    return load
