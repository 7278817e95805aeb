"""Checks of DiPH's parameters, each with a message that names the cause."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diph_bayes.data.limits import MAX_DIMENSION
from diph_bayes.errors import InputError
from diph_bayes.numerics.checks import finite_array, non_negative, whole_number
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD

# Wide enough for rows that were stored in single precision.
UNIT_TOLERANCE = 1e-6
# In a density: wide enough for a finite-difference check that steps off the sphere.
LOOSE_UNIT_TOLERANCE = 1e-3


def dimension(d: Any, n_nodes: int) -> int:
    d = whole_number(d, "The dimension d", 1)
    if d >= n_nodes:
        raise InputError(f"The dimension d must be below the number of nodes, but d = {d} and there are {n_nodes}.")
    if d > MAX_DIMENSION:
        raise InputError(f"The dimension d = {d} is above the limit of {MAX_DIMENSION}.")
    return d


def unit_rows(V: ArrayLike, ndim: int | None = 2, name: str = "V") -> Array:
    array = finite_array(V, name, ndim)
    lengths = np.linalg.norm(array, axis=-1).ravel()
    if (abs(lengths - 1) > UNIT_TOLERANCE).any():
        worst = np.argmax(abs(lengths - 1))
        raise InputError(f"The rows of {name} must have unit length, but row {worst} has norm {lengths[worst]:.8g}.")
    return array


def spread(size_spread: ArrayLike, ndim: int | None = 0) -> Array:
    array = non_negative(size_spread, "size_spread", ndim)
    if (array > MAX_SIZE_SPREAD).any():
        raise InputError(f"size_spread must be at most {MAX_SIZE_SPREAD:g}, not {array.max():g}.")
    return array
