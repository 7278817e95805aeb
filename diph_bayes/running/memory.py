"""How much memory there is, and handing it back between the stages of a large run."""

import ctypes
import os
from contextlib import suppress
from pathlib import Path

from diph_bayes.errors import InputError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
# Where the system does not say, assume a modest laptop. More would risk swapping, and less would refuse sound runs.
_ASSUMED_BYTES = 8e9


def release_memory() -> None:
    """glibc keeps what each thread has freed for that thread's own reuse. Elsewhere this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def physical_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_BYTES


def _allowed_memory() -> float:
    limits = [physical_memory()]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(float(Path(path).read_text()))
    return min(limits)


def check_room(group: str, needed: float, advice: str) -> None:
    """Refuse beforehand what would take over half the memory, since whatever reads it makes a copy."""
    allowed = _allowed_memory()
    if needed > allowed / 2:
        raise InputError(
            f"The group {group} would take {needed / 1e9:,.3g} GB of memory, and using it as much again, but there are"
            f" {allowed / 1e9:,.3g} GB. {advice}"
        )
