"""`--dask ADDRESS`: a scheduler of the user's own, as an executor."""

import importlib
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from diph_bayes.errors import InputError

# A shorter wait may give up on a busy scheduler, and a longer one is slow to report a mistyped address.
_CONNECTING_SECONDS = 15


def add_dask_argument(add: Callable[..., Any]) -> None:
    add("--dask", metavar="ADDRESS", help="run the chains on the workers of this Dask scheduler, as tcp://HOST:8786")


def _check_workers(client: Any, address: str) -> None:
    """A worker with another sampler would give other draws, and say nothing."""
    from diph_bayes.grouping.continuing.fingerprints import sampler_fingerprint

    # Sent by value, so that it runs, and fails in the open, where the package is missing.
    def theirs() -> str:
        return str(importlib.import_module("diph_bayes.grouping.continuing.fingerprints").sampler_fingerprint())

    found = client.run(theirs, on_error="return")
    if not found:
        warnings.warn(
            f"The scheduler at {address} has no workers. The run waits for one.", RuntimeWarning, stacklevel=1
        )
    for worker, answer in found.items():
        if answer != sampler_fingerprint():
            cause = (
                f"cannot load this diph_bayes ({answer})" if isinstance(answer, Exception) else "has another version"
            )
            raise InputError(
                f"The Dask worker at {worker} {cause}. Install this version of diph_bayes on every worker."
            )


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'diph-bayes[dask]'.") from None
    if not address.strip():  # or Dask would start a cluster of its own
        raise InputError("--dask needs the address of a scheduler, such as tcp://HOST:8786.")
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}).") from None
    with client:
        _check_workers(client, address)
        yield client.get_executor(pure=False)
