"""Local coordinates around one set of parameters."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.likelihood import Gradient
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.point import Point

# The relative step of central differences. Their truncation error goes as its square, and rounding as its inverse.
_STEP = 1e-4
# With that step, this keeps a move in alpha within half of alpha, which therefore stays positive.
_MOST_ALPHAS = 5e3


class Coordinates:
    """For each node, d - 1 orthonormal tangent steps and then alpha; after all nodes, beta and the size spread.

    `free` marks those that vary. A parameter on its boundary is held there, and so are the rows when beta is zero.
    """

    def __init__(self, law: EdgeDistribution, estimate_spread: bool) -> None:
        self.law = law
        self.n, self.d = law.V.shape
        self.centre = Point(law.V, law.beta, law.alpha, law.size_spread)
        self.tangents = np.linalg.svd(law.V[:, :, None])[0][:, :, 1:]
        self.size = self.n * self.d + 2
        self.alpha_index = np.arange(self.n) * self.d + self.d - 1
        self.free = np.full(self.size, law.beta > 0)
        self.free[self.alpha_index] = law.alpha > 0
        self.free[-1] = estimate_spread and law.size_spread > 0

    def move(self, offset: Array) -> Point:
        nodes = offset[:-2].reshape(self.n, self.d)
        V, beta, alpha, spread = self.centre
        V = normalise_rows(V + np.einsum("ndk,nk->nd", self.tangents, nodes[:, :-1]))
        return Point(V, beta + offset[-2], alpha + nodes[:, -1], spread + offset[-1])

    def offset_of(self, point: Point) -> Array:
        """To first order, the inverse of `move`."""
        nodes = np.column_stack([np.einsum("ndk,nd->nk", self.tangents, point.V), point.alpha - self.centre.alpha])
        return np.append(nodes, [point.beta - self.centre.beta, point.spread - self.centre.spread])

    def gradient(self, point: Point, derivative: Gradient) -> Array:
        """A gradient in the positions, taken at `point`, in these coordinates."""
        length = np.sqrt(point.beta)
        radial = np.einsum("nd,nd->n", derivative.positions, point.V)
        shrinkage = np.einsum("nd,nd->n", point.V, self.centre.V)
        tangent = length * shrinkage[:, None] * (derivative.positions - radial[:, None] * point.V)
        nodes = np.column_stack([np.einsum("ndk,nd->nk", self.tangents, tangent), derivative.alpha])
        return np.append(nodes, [radial.sum() / (2 * length) if length else 0.0, derivative.size_spread])

    def steps(self) -> Array:
        """Steps for central differences: a small part of the distance over which each coordinate matters."""
        odds = self.centre.alpha + self.centre.leverages()
        reach = self.centre.beta * np.sum((self.centre.whitener() @ self.tangents) ** 2, axis=1)
        rows = np.sqrt(odds[:, None] / (reach + odds[:, None] + 1e-300))
        nodes = _STEP * np.column_stack([rows, np.minimum(odds, _MOST_ALPHAS * self.centre.alpha)])
        return np.append(nodes, [_STEP * self.centre.beta, _STEP * self.centre.spread])

    def rotations(self) -> Array:
        """The directions, as columns, in which all rows turn together."""
        V = self.law.V
        planes = list(combinations(range(self.d), 2))
        directions = np.zeros((self.size, len(planes)))
        for column, (a, b) in enumerate(planes):
            turn = self.tangents[:, a] * V[:, [b]] - self.tangents[:, b] * V[:, [a]]
            directions[:-2, column] = np.column_stack([turn, np.zeros(self.n)]).ravel()
        return directions

    def selection(self, indices: NDArray[np.int64]) -> csr_array:
        return csr_array((np.ones(len(indices)), (np.arange(len(indices)), indices)), (len(indices), self.size))

    def row_jacobian(self) -> csr_array:
        """Of the entries of V, row by row."""
        node, axis, step = np.indices(self.tangents.shape).reshape(3, -1)
        return csr_array(
            (self.tangents.ravel(), (node * self.d + axis, node * self.d + step)), (self.size - 2, self.size)
        )

    def kernel_jacobian(self, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> csr_array:
        """Of the entries `L[rows, columns]`."""
        V = self.law.V
        entries = np.arange(len(rows))
        parts = [(np.einsum("md,md->m", V[rows], V[columns]), np.full(len(rows), self.size - 2))]
        parts.append((1.0 * (rows == columns), self.alpha_index[rows]))
        for moved, other in [(rows, columns), (columns, rows)]:
            derivatives = self.law.beta * np.einsum("mdk,md->km", self.tangents[moved], V[other])
            parts += [(derivative, moved * self.d + step) for step, derivative in enumerate(derivatives)]
        values, indices = (np.concatenate(part) for part in zip(*parts))
        return csr_array((values, (np.tile(entries, len(parts)), indices)), (len(rows), self.size))
