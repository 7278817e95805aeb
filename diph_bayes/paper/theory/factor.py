"""Inverting an information matrix that is singular along the rotations, and perhaps elsewhere."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import eigh, orth

from diph_bayes.numerics.jit import Array

# With the information scaled to a unit diagonal, a smaller eigenvalue is taken for rounding, and is not inverted.
_FLAT = 1e-10
# A function leans on the flat directions if its part in them exceeds this share of its sd. Less may be rounding.
_LEANING = 1e-3
# Standard deviations are found for this many functions at a time, to bound the memory.
_BLOCK = 1000


class Chart[P](Protocol):
    """Local coordinates around the parameters `centre`, of the plain model or of a regression."""

    centre: P
    size: int
    free: np.ndarray

    def move(self, offset: Array) -> P: ...

    def steps(self) -> Array: ...

    def rotations(self) -> Array: ...


class Factor(NamedTuple):
    """The covariance `root @ root.T`, for rows aligned by least squares. `whitener @ root` is the identity.

    `flat` spans the directions about which the data say nothing, scaled like the columns of `root` at unit curvature.
    """

    root: Array
    whitener: Array
    flat: Array

    def standard_deviations(self, jacobian: Any) -> Array:
        """Of linear functions of the coordinates; infinite for those that lean on a flat direction."""
        result = np.empty(jacobian.shape[0])
        for start in range(0, len(result), _BLOCK):
            rows = jacobian[start : start + _BLOCK]
            sd, leak = (np.linalg.norm(rows @ basis, axis=1) for basis in (self.root, self.flat))
            result[start : start + _BLOCK] = np.where(leak > _LEANING * sd + 1e-12, np.inf, sd)
        return result


def invert(information: Array, coordinates: Chart[Any]) -> Factor:
    free = coordinates.free
    rotations = coordinates.rotations()[coordinates.free]
    diagonal = abs(np.diag(information)[free])
    scale = 1 / np.sqrt(np.where(diagonal > 1e-20 * diagonal.max(initial=0), diagonal, 1.0))
    matrix = information[np.ix_(free, free)]
    matrix *= scale
    matrix *= scale[:, None]
    # Project out the rotations, and mark them with an eigenvalue that sorts below any other.
    held = orth(rotations * scale[:, None]) if rotations.size else rotations
    marker = -1 - abs(matrix).sum(axis=1).max(initial=0)
    half = matrix @ held - 0.5 * held @ (held.T @ matrix @ held + marker * np.eye(held.shape[1]))
    matrix -= half @ held.T
    matrix -= held @ half.T
    values, vectors = eigh(matrix, overwrite_a=True, driver="evd")
    first = max(held.shape[1], int(np.searchsorted(values, _FLAT)))

    def expanded(columns: Array) -> Array:
        result = np.zeros((coordinates.size, columns.shape[1]))
        result[free] = columns
        return result

    kept = vectors[:, first:]
    roots = np.sqrt(values[first:])
    return Factor(
        root=expanded(scale[:, None] * kept / roots),
        whitener=expanded(kept * roots / scale[:, None]).T,
        flat=expanded(scale[:, None] * vectors[:, held.shape[1] : first]),
    )
