"""Handing freed memory back between the stages of a large run."""

import ctypes
from contextlib import suppress


def release_memory() -> None:
    """glibc keeps what each thread has freed for that thread's own reuse. Elsewhere this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
