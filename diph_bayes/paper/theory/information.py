"""The information in one edge: as the covariance of its score, or as the curvature of the log-likelihood."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Axes, Integers, axes_of, compiled
from diph_bayes.numerics.packing import PackedEdges, pack, select
from diph_bayes.paper.law.likelihood import log_likelihood_gradient
from diph_bayes.paper.law.stable import stable_edge
from diph_bayes.paper.point import Point
from diph_bayes.paper.theory.coordinates import Coordinates
from diph_bayes.paper.theory.factor import Chart
from diph_bayes.paper.theory.scatter import Scores

# Scores take d + 1 numbers for each node of each edge, so edges go in batches of about this many such entries.
_BATCH_INCIDENCES = 1_000_000


@compiled
def incidence_derivatives(axes: Axes, positions: Array, alpha: Array, edges: PackedEdges) -> Array:
    """For each node of each edge, the derivatives of log det L_e in its position and then its alpha."""
    d = len(axes)
    derivatives = np.empty((len(edges.indices), d + 1))
    position_gradient = np.zeros(positions.shape)
    alpha_gradient = 0 * alpha
    for edge in range(len(edges.weights)):
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        stable_edge(axes, positions, alpha, members, 1.0, position_gradient, alpha_gradient)
        for k, node in enumerate(members):
            for r in range(d):
                derivatives[edges.indptr[edge] + k, r] = position_gradient[node, r]
                position_gradient[node, r] = 0.0
            derivatives[edges.indptr[edge] + k, d] = alpha_gradient[node]
            alpha_gradient[node] = 0.0
    return derivatives


def _gradient(coordinates: Coordinates, point: Point, edges: PackedEdges) -> Array:
    derivative = log_likelihood_gradient(
        np.sqrt(point.beta) * point.V, point.alpha, point.spread, coordinates.law.nonempty, edges
    )
    return coordinates.gradient(point, derivative)


def _determinant_scores(coordinates: Coordinates, edges: PackedEdges) -> csr_array:
    """One sparse row an edge: the gradient of log det L_e."""
    law = coordinates.law
    d = coordinates.d
    nodes = edges.indices.astype(np.int64)
    derivatives = incidence_derivatives(axes_of(d), law.positions, law.alpha.copy(), edges)
    length = np.sqrt(law.beta)
    values = np.column_stack(
        [length * np.einsum("mdk,md->mk", coordinates.tangents[nodes], derivatives[:, :d]), derivatives[:, d]]
    )
    columns = nodes[:, None] * d + np.arange(d)
    shape = len(edges.weights), coordinates.size
    scores = csr_array(((values * coordinates.free[columns]).ravel(), columns.ravel(), d * edges.indptr), shape)
    radial = np.einsum("md,md->m", law.V[nodes], derivatives[:, :d]) / (2 * length or 1)
    beta_scores = csr_array((radial, np.full(len(nodes), coordinates.size - 2), edges.indptr.copy()), shape)
    beta_scores.sum_duplicates()
    return scores + beta_scores


def _size_scores(coordinates: Coordinates, edges: PackedEdges, sizes: Integers) -> Array:
    """For each size, the gradient of `log P(e) - log det L_e`."""
    nothing = select(edges, np.arange(0))
    alone = (nothing._replace(size_counts=np.eye(1, size + 1, size)[0]) for size in sizes)
    return np.array([_gradient(coordinates, coordinates.centre, each) for each in alone])


def edge_scores(coordinates: Coordinates, data: Hypergraph) -> Scores:
    packed, where = pack(data)

    def of_members(chosen: Integers) -> csr_array:
        distinct, which = np.unique(where[chosen], return_inverse=True)
        return _determinant_scores(coordinates, select(packed, distinct))[which]

    return Scores(of_members, lambda sizes: _size_scores(coordinates, packed, sizes), data.sizes(), coordinates.size)


def score_second_moment(coordinates: Coordinates, edges: PackedEdges) -> Array:
    """The weighted mean of `score score'`. A score is a sparse part, plus a dense one that depends only on the size."""
    sizes = np.diff(edges.indptr)
    n_edges = len(edges.weights)
    present, group = np.unique(sizes, return_inverse=True)
    size_scores = _size_scores(coordinates, edges, present)
    moment = np.zeros((coordinates.size,) * 2)
    sums = np.zeros_like(size_scores)
    for batch in np.array_split(np.arange(n_edges), len(edges.indices) // _BATCH_INCIDENCES + 1):
        scores = _determinant_scores(coordinates, select(edges, batch))
        weighted = csr_array(scores.multiply(edges.weights[batch, None]))
        moment += (scores.T @ weighted).toarray()
        by_size = csr_array((np.ones(len(batch)), (group[batch], np.arange(len(batch)))), (len(present), len(batch)))
        sums += (by_size @ weighted).toarray()
    cross = (sums + 0.5 * edges.size_counts[present, None] * size_scores).T @ size_scores
    moment += cross
    moment += cross.T
    return moment / edges.weights.sum()


def all_edges(coordinates: Coordinates) -> PackedEdges:
    """Every possible edge, weighted by its probability."""
    law = coordinates.law
    matrix = csr_array(np.arange(2**coordinates.n)[:, None] >> np.arange(coordinates.n) & 1)
    everything = Hypergraph.from_indices(matrix.indptr, matrix.indices, law.nodes)
    packed, where = pack(everything)
    chances = np.exp(law.logp(everything))
    order = np.argsort(where)[np.sort(where[chances > 0])]
    return select(packed, where[order], chances[order])


def jacobian[P](coordinates: Chart[P], function: Callable[[P], Array]) -> Array:
    """Central differences along each free coordinate; zeros along the others."""
    result = np.zeros((len(function(coordinates.centre)), coordinates.size))
    steps = coordinates.steps()
    for k in np.flatnonzero(coordinates.free):
        move = steps[k] * np.eye(1, coordinates.size, k)[0]
        result[:, k] = (function(coordinates.move(move)) - function(coordinates.move(-move))) / (2 * steps[k])
    return result


def curvature(coordinates: Coordinates, edges: PackedEdges) -> Array:
    """Minus the Hessian of the mean log-likelihood, from differences of its analytic gradient."""
    hessian = jacobian(coordinates, lambda point: _gradient(coordinates, point, edges))
    return (hessian + hessian.T) / (-2 * edges.weights.sum())
