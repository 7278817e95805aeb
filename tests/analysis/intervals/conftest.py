import pytest

from tests.analysis.intervals.laws import fitted, ring


@pytest.fixture(scope="package")
def fit():
    """With sets enough to keep every parameter far from its boundary."""
    return fitted(ring(), ring().sample(30_000, seed=0))
