"""The library's own error and warnings."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_filters_lock = threading.RLock()


class InputError(ValueError):
    """A file or an argument that cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data was dropped, guessed, or looks like a mistake."""


class FitWarning(UserWarning):
    """A fit has not converged, or cannot be taken at face value."""


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore some warnings, one thread at a time: overlapping `catch_warnings` would restore each other's filters."""
    with _filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
