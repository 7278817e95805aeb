"""Checks of arguments, each with a message that names the cause."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array

Seed = int | np.random.Generator | None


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
    limit = np.inf if n_contexts is None else n_contexts
    outside = (array < 0) | (array >= limit)
    if outside.any():
        rows = "" if n_contexts is None else f" to {n_contexts - 1}"
        raise InputError(f"context holds {array[outside][0]:g}, but the rows of offset are numbered from 0{rows}.")
    return array.astype(np.int64)


def resolve_nonempty(hypergraph: Hypergraph, nonempty: bool | None) -> bool:
    """Check that there is something to fit, and say whether to condition on non-empty edges."""
    if hypergraph.n_edges == 0:
        raise InputError("There are no edges to fit.")
    n_empty = int(np.sum(hypergraph.sizes() == 0))
    if n_empty == hypergraph.n_edges:
        raise InputError("Every edge is empty, so there is nothing to fit.")
    if nonempty and n_empty:
        raise InputError(f"nonempty=True, but {n_empty:,} of the edges are empty. Drop them, or pass nonempty=False.")
    return n_empty == 0 if nonempty is None else bool(nonempty)
