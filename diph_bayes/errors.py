"""The library's own error and warnings, whose messages are safe to print."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_filters_lock = threading.RLock()
# What a terminal obeys: control characters but for tab and newline, and the marks that turn the direction of text.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    """With whatever a terminal would obey spelt out, as Python does. The names of items and files can hold anything."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class _Escaped(Exception):
    def __str__(self) -> str:
        return escaped(super().__str__())


class InputError(_Escaped, ValueError):
    """A file or an argument that cannot be used. The message names the cause.

    It is a `ValueError`. The command line prints its message, and exits with status 2.

    Examples
    --------
    >>> import diph_bayes as db
    >>> try:
    ...     db.Hypergraph([["tea", "scnoe"]], nodes=["tea", "scone"])
    ... except db.InputError as error:
    ...     print(error)
    Unknown node 'scnoe'. Did you mean 'scone'?
    """


class DataWarning(_Escaped, UserWarning):
    """Something in the data was dropped, guessed, or looks like a mistake.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always", category=db.DataWarning) as caught:
    ...     h = db.Hypergraph([["tea", "scone"], ["tea", "NULL"]])
    >>> print(caught[0].message)
    'NULL' was taken as a node, but looks like a missing value. If it is one, remove it.
    """


class FitWarning(_Escaped, UserWarning):
    """A fit has not converged, or cannot be taken at face value.

    The result is still returned. `diagnose` says more about it.

    Examples
    --------
    A script can make the warning an error, so that it never goes on with such a fit. These chains are far too short.

    >>> import diph_bayes as db
    >>> import warnings
    >>> orders = [["tea", "scone"], ["coffee", "scone"], ["tea"], ["coffee", "jam"], ["jam"]] * 10
    >>> try:
    ...     with warnings.catch_warnings(action="error", category=db.FitWarning):
    ...         idata = db.sample_posterior(orders, 2, draws=10, tune=100, chains=2, thin=1, seed=0, progressbar=False)
    ... except db.FitWarning:
    ...     print("Do not use this fit.")
    Do not use this fit.
    """


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore some warnings, one thread at a time: overlapping `catch_warnings` would restore each other's filters."""
    with _filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
