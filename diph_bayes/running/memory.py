"""How much memory there is, and handing it back between the stages of a large run."""

import ctypes
import os
from contextlib import suppress


def release_memory() -> None:
    """glibc keeps what each thread has freed for that thread's own reuse. Elsewhere this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def physical_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return 8e9
