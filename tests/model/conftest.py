import pytensor
import pytest


@pytest.fixture
def interpreted():
    """Skip compiling, in tests of what a graph means."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
