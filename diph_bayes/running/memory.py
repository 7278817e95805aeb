"""How much memory there is, and handing it back between the stages of a large run."""

import ctypes
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil

from diph_bayes.errors import InputError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def release_memory() -> None:
    """glibc keeps what each thread has freed for that thread's own reuse. Elsewhere this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def physical_memory() -> float:
    return float(psutil.virtual_memory().total)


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


def check_memory(what: str, needed: int, advice: str) -> None:
    """Refuse what cannot fit at all. `needed` is in bytes, and should err on the low side."""
    allowed = _allowed_memory()
    if needed > allowed:
        gigabytes = Decimal(needed) / 10**9  # a float could overflow
        raise InputError(
            f"{what} would take {gigabytes:,.1f} GB of memory or more, but there are {allowed / 1e9:,.1f} GB. {advice}"
        )
