"""Local coordinates around one setting of a regression's parameters."""

from itertools import combinations

import numpy as np
from scipy.sparse import block_diag, csr_array

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.regression.estimate import Regression
from diph_bayes.paper.regression.logistic import Logistic
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import Sets

# The steps of central differences. Close substitutes make the likelihood sharper in an angle than in log-odds.
_STEP = 1e-4
_ANGLE_STEP = 2e-5


class RegressionCoordinates:
    """For each node, d - 1 tangent steps of V, an angle, and its coefficients; after all nodes, the size spread.

    The angle's squared sine is the node's share of repulsion, so alpha is zero at one end and scale at the other. Its
    coefficients move along `logistic.bases`. `free` marks the coordinates that vary: one on a boundary is held there,
    and so is a direction that separates a node. `sets` give the predictors to which the covariance applies.
    """

    def __init__(
        self, regression: Regression, sets: Sets, logistic: Logistic, nonempty: bool, free_spread: bool
    ) -> None:
        self.regression = regression
        self.sets = sets
        self.logistic = logistic
        self.centre = regression.parameters
        self.nonempty = nonempty
        self.law = self.law_of(self.centre)
        self.n, self.d = self.centre.loadings.shape
        self.V = self.centre.V
        self.tangents = np.linalg.svd(self.V[:, :, None])[0][:, :, 1:]
        self.angles = _angles(self.centre)
        self.width = self.d + len(self.centre.coefficients)
        self.size = self.n * self.width + 1
        repels = self.centre.shares > 0
        inside = repels & (self.centre.own > 0)
        by_node = np.column_stack([np.tile(repels[:, None], self.d - 1), inside, logistic.determined])
        self.free = np.append(by_node, free_spread and self.centre.spread > 0)

    def law_of(self, point: Parameters) -> EdgeDistribution:
        """At the covariates that `at_covariates` chose, or else at the terms' means."""
        return point.law(self.regression.reference, self.sets.hypergraph.nodes, self.nonempty)

    def move(self, offset: Array) -> Parameters:
        nodes = offset[:-1].reshape(self.n, self.width)
        V = normalise_rows(self.V + np.einsum("ndk,nk->nd", self.tangents, nodes[:, : self.d - 1]))
        angles = self.angles + nodes[:, self.d - 1]
        own = np.where(angles == np.pi / 2, 0.0, np.cos(angles) ** 2)
        coefficients = self.centre.coefficients + np.einsum("npk,nk->pn", self.logistic.bases, nodes[:, self.d :])
        return Parameters(np.sin(angles)[:, None] * V, own, coefficients, self.centre.spread + offset[-1])

    def offset_of(self, point: Parameters) -> Array:
        """To first order, the inverse of `move`."""
        change = (point.coefficients - self.centre.coefficients).T[:, :, None]
        parts = np.einsum("ndk,nd->nk", self.tangents, point.V), _angles(point) - self.angles
        along = np.linalg.solve(self.logistic.bases, change)[:, :, 0]
        return np.append(np.column_stack([*parts, along]), point.spread - self.centre.spread)

    def chain_rule(self, point: Parameters) -> Array:
        """(node, loading and then own part, coordinate): the derivatives at `point` in V's steps and the angle."""
        V = point.V
        lengths = np.sqrt(point.shares)
        cosines = np.sqrt(point.own)
        shrinkage = lengths * np.sum(V * self.V, axis=1)
        turned = self.tangents - V[:, :, None] * (V[:, None, :] @ self.tangents)
        derivatives = np.zeros((self.n, self.d + 1, self.d))
        derivatives[:, :-1, :-1] = shrinkage[:, None, None] * turned
        derivatives[:, :-1, -1] = cosines[:, None] * V
        derivatives[:, -1, -1] = -2 * lengths * cosines
        return derivatives

    def pullback(self, point: Parameters) -> csr_array:
        """The matrix that takes a `flattened` gradient at `point` into these coordinates."""
        blocks = np.zeros((self.n, self.width + 1, self.width))
        blocks[:, : self.d + 1, : self.d] = self.chain_rule(point)
        blocks[:, self.d + 1 :, self.d :] = self.logistic.bases
        return csr_array(block_diag([*blocks, csr_array(np.ones((1, 1)))]).multiply(self.free))

    def gradient(self, point: Parameters, derivative: Parameters) -> Array:
        """As `flattened(derivative) @ pullback(point)`, which for one gradient costs more."""
        kernel = np.einsum("na,nak->nk", np.column_stack([derivative.loadings, derivative.own]), self.chain_rule(point))
        along = np.einsum("pn,npk->nk", derivative.coefficients, self.logistic.bases)
        return np.append(np.column_stack([kernel, along]), derivative.spread) * self.free

    def steps(self) -> Array:
        """An angle stays on its side of both ends."""
        nodes = np.full((self.n, self.width), _STEP)
        nodes[:, : self.d] = _ANGLE_STEP
        nodes[:, self.d - 1] = np.minimum(_ANGLE_STEP, np.minimum(self.angles, np.pi / 2 - self.angles) / 2)
        return np.append(nodes, _STEP * self.centre.spread)

    def rotations(self) -> Array:
        """The directions, as columns, in which all rows turn together."""
        planes = list(combinations(range(self.d), 2))
        directions = np.zeros((self.n, self.width, len(planes)))
        for column, (a, b) in enumerate(planes):
            turn = self.tangents[:, a] * self.V[:, [b]] - self.tangents[:, b] * self.V[:, [a]]
            directions[:, : self.d - 1, column] = turn
        return np.vstack([directions.reshape(self.size - 1, -1), np.zeros(len(planes))])

    def separating(self) -> Array:
        """The directions, as columns, along which the likelihood rises for ever."""
        nodes, directions = np.nonzero(~self.logistic.determined)
        columns = np.zeros((self.size, len(nodes)))
        columns[nodes * self.width + self.d + directions, np.arange(len(nodes))] = 1
        return columns

    def by_node(self, blocks: Array, first: int) -> csr_array:
        """From derivatives by (node, value, coordinate), for that node's own coordinates from number `first` on."""
        node, value, step = np.indices(blocks.shape).reshape(3, -1)
        places = node * blocks.shape[1] + value, node * self.width + first + step
        return csr_array((blocks.ravel(), places), (self.n * blocks.shape[1], self.size))


def flattened(derivative: Parameters) -> Array:
    return np.append(
        np.column_stack([derivative.loadings, derivative.own, derivative.coefficients.T]), derivative.spread
    )


def _angles(point: Parameters) -> Array:
    return np.asarray(np.arctan2(np.sqrt(point.shares), np.sqrt(point.own)))
