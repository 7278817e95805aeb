"""Checks of arguments, each with a message that names the cause."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diph_bayes.core.jit import Array
from diph_bayes.core.normaliser import MAX_SIZE_SPREAD
from diph_bayes.data.limits import MAX_DIMENSION
from diph_bayes.errors import InputError

Seed = int | np.random.Generator | None
# Wide enough for rows that were stored in single precision.
UNIT_TOLERANCE = 1e-6
# In a density: wide enough for a finite-difference check that steps off the sphere.
LOOSE_UNIT_TOLERANCE = 1e-3


def generator(seed: Seed) -> np.random.Generator:
    """The random generator that a `seed` argument stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a non-negative integer, a NumPy Generator or None, not {seed!r}.") from None


def whole_number(value: Any, name: str, smallest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < smallest:
        raise InputError(f"{name} must be a whole number, {smallest} or more, not {value!r}.")
    return int(value)


def dimension(d: Any, n_nodes: int) -> int:
    d = whole_number(d, "The dimension d", 1)
    if d >= n_nodes:
        raise InputError(f"The dimension d must be below the number of nodes, but d = {d} and there are {n_nodes}.")
    if d > MAX_DIMENSION:
        raise InputError(f"The dimension d = {d} is above the limit of {MAX_DIMENSION}.")
    return d


def finite_array(values: ArrayLike, name: str, ndim: int | None = None) -> Array:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if ndim is not None and array.ndim != ndim:
        kind = ("a single number", "a vector with one entry a node", "a matrix with one row a node")[ndim]
        raise InputError(f"{name} must be {kind}, but its shape is {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but it holds NaN or infinity.")
    return array


def non_negative(values: ArrayLike, name: str, ndim: int | None = None) -> Array:
    array = finite_array(values, name, ndim)
    if (array < 0).any():
        where = f" at position {np.argmin(array)}" if array.ndim else ""
        raise InputError(f"{name} must not be negative, but it is {array.min():g}{where}.")
    return array


def interval_tails(level: float) -> tuple[float, float]:
    """The two quantiles that bound an equal-tailed interval."""
    if not 0 < finite_array(level, "level", 0) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level}.")
    return (1 - level) / 2, (1 + level) / 2


def unit_rows(V: ArrayLike, ndim: int | None = 2, name: str = "V") -> Array:
    array = finite_array(V, name, ndim)
    lengths = np.linalg.norm(array, axis=-1).ravel()
    if (abs(lengths - 1) > UNIT_TOLERANCE).any():
        worst = np.argmax(abs(lengths - 1))
        raise InputError(f"The rows of {name} must have unit length, but row {worst} has norm {lengths[worst]:.8g}.")
    return array


def offsets(values: ArrayLike) -> Array:
    """Numbers, or -inf for a node that was not on offer."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError("offset must hold numbers only.") from None
    if not (array < np.inf).all():
        raise InputError("offset holds NaN or +inf. For a node that was not on offer, use -inf.")
    return array


def contexts(values: ArrayLike, n_contexts: int | None) -> NDArray[np.int64]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not (np.isfinite(array) & (array == np.round(array * 1))).all():
        raise InputError("context must hold whole numbers, each a row of offset. pandas.factorize numbers labels.")
    if (outside := (array < 0) | (array >= (np.inf if n_contexts is None else n_contexts))).any():
        rows = "" if n_contexts is None else f" to {n_contexts - 1}"
        raise InputError(f"context holds {array[outside][0]:g}, but the rows of offset are numbered from 0{rows}.")
    return array.astype(np.int64)


def spread(size_spread: ArrayLike, ndim: int | None = 0) -> Array:
    array = non_negative(size_spread, "size_spread", ndim)
    if (array > MAX_SIZE_SPREAD).any():
        raise InputError(f"size_spread must be at most {MAX_SIZE_SPREAD:g}, not {array.max():g}.")
    return array
