"""Numba compilation with a disk cache that notices changes in the functions called and the constants used.

There is no fast-math, so that a seed gives the same result whichever process built the code, and in whatever order.
"""

import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
# A tuple's length is part of its Numba type, so passing d zeros makes d a constant in the compiled code.
Axes = tuple[int, ...]
# Unless told, Numba takes fast-math from the first caller, such as PyTensor, and caches that code for every other.
_ARITHMETIC = {"fastmath": False, "error_model": "numpy"}
_COMPILED_PACKAGES = tuple(f"diph_bayes.{name}" for name in ("numerics", "symbolic", "paper", "grouping"))


def axes_of(d: int) -> Axes:
    """The argument that selects the code compiled for dimension `d`."""
    return (0,) * d


def _home(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


def _constant(value: Any) -> Any:
    """What Numba would copy into the code, in a form whose repr is exact; None for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        return None if value.dtype.hasobject else (value.dtype.str, value.shape, value.tobytes())
    if isinstance(value, tuple):
        return tuple(map(_constant, value))
    return value if isinstance(value, int | float | complex | str) else None


@cache
def source_digest(module_name: str) -> str:
    """Hash a module's source with that of every module of this package from which it has imported names.

    A constant does not say where it came from, so its value is hashed instead.
    """
    module = sys.modules[module_name]
    names = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    homes = set(map(_home, names.values()))
    compiled_homes = [name for name in sorted(homes - {module_name}) if name.startswith(_COMPILED_PACKAGES)]
    constants = [(name, _constant(value)) for name, value in sorted(names.items())]
    digest = sha256(Path(str(module.__file__)).read_bytes())
    digest.update(repr([(name, value) for name, value in constants if value is not None]).encode())
    for name in compiled_homes:
        digest.update(source_digest(name).encode())
    return digest.hexdigest()[:12]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, follows IEEE rules on division, and is cached on disk."""
    # Numba keys its cache by the function's name and own file alone.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    options = _ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def callback(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile a function that other compiled code takes as an argument, and so need not be compiled with."""
    function.__qualname__ += f"_{variant}_{source_digest(function.__module__)}"
    try:
        return numba.cfunc(signature, cache=True)(function)
    except RuntimeError:  # no folder is writable
        return numba.cfunc(signature)(function)


_HELPER = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper for use in compiled code only, which spares building its Python wrappers."""
    return numba.njit(**_HELPER, _nrt=True)(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a hot helper that neither makes nor returns arrays, and so need not count references."""
    return numba.njit(**_HELPER, _nrt=False)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `borrowing`, for a helper small enough to be copied into its callers."""
    return numba.njit(**_HELPER, _nrt=False, forceinline=True)(function)
