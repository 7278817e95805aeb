"""The paper's baselines, which cluster the clique expansion: the graph that counts how often two nodes meet.

They are normalised spectral clustering (Ng, Jordan and Weiss, 2002) and SCORE (Jin, 2015). Nodes that meet the others
in the same proportions have parallel rows in the leading eigenvectors, which k-means then finds.
"""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.errors import InputError, ignoring
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.clustering.lines import Labels, by_first_appearance

# k-means finds only a local minimum, so it gets as many starts as `line_kmeans` has by default.
_STARTS = 20
# `kmeans2` has no test of convergence, and always runs this many iterations.
_ITERATIONS = 30


def _clique_expansion(h: Edges, k: int) -> csr_array:
    incidence = as_hypergraph(h).incidence().astype(float)
    if checks.whole_number(k, "k", 1) >= incidence.shape[1]:
        raise InputError(f"k = {k} must be below the number of nodes, {incidence.shape[1]}.")
    meetings = incidence.T @ incidence
    meetings = csr_array(meetings - diags_array(meetings.diagonal()))
    if not meetings.sum():
        raise InputError("No edge holds two nodes, so there is nothing to cluster.")
    return meetings


def _cluster_eigenvectors(operator: LinearOperator, k: int, rng: np.random.Generator) -> Labels:
    # Repelling clusters show as negative eigenvalues, so take the largest in magnitude.
    points: Array = eigsh(operator, k, which="LM", v0=rng.normal(size=operator.shape[0]))[1]
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
    with ignoring():  # a start that empties a cluster just loses to the others
        runs = [kmeans2(points, k, iter=_ITERATIONS, minit="++", rng=rng) for _ in range(_STARTS)]
    return by_first_appearance(min(runs, key=lambda run: np.sum((points - run[0][run[1]]) ** 2))[1])


def spectral_clustering(h: Edges, k: int, *, regularisation: float = 0.1, seed: Seed = None) -> Labels:
    """Cluster nodes by normalised spectral clustering of how often they meet. It is one of the paper's baselines.

    Parameters
    ----------
    h
        The edges: a `Hypergraph`, or a list of lists of labels.
    k
        The number of clusters, which must be below the number of nodes.
    regularisation
        This multiple of the mean weight is added to every pair, which keeps rare nodes from taking over the
        eigenvectors.
    seed
        The seed of the eigensolver's start and of k-means.

    Returns
    -------
    numpy.ndarray
        An integer label for each node, in the order of the hypergraph's `nodes`. The clusters are numbered from 0, in
        the order in which they first appear.

    Notes
    -----
    Let A count the meetings of each pair, after regularisation, and let the diagonal matrix D hold its row sums. The
    `k` eigenvectors of `D^(-1/2) A D^(-1/2)` whose eigenvalues are largest in magnitude give each node a row. The rows
    are scaled to unit length, and clustered by k-means.

    References
    ----------
    Ng, Jordan and Weiss (2002). On spectral clustering: analysis and an algorithm. Advances in Neural Information
    Processing Systems 14.

    Examples
    --------
    Here a and b stand in for each other, and so do c and d.

    >>> import diph_bayes as db
    >>> db.spectral_clustering([["a", "c"], ["a", "d"], ["b", "c"], ["b", "d"]], 2, seed=0).tolist()
    [0, 0, 1, 1]
    """
    meetings = _clique_expansion(h, k)
    n = meetings.shape[0]
    degrees = meetings.sum(axis=1)
    added = regularisation * degrees.mean()
    scale = 1 / np.sqrt(np.maximum(degrees + added, 1e-300))

    def multiply(x: Array) -> Array:
        x = scale * x.ravel()
        return scale * (meetings @ x + added * x.mean())

    return _cluster_eigenvectors(LinearOperator((n, n), multiply, dtype=float), k, checks.generator(seed))


def score_clustering(h: Edges, k: int, *, seed: Seed = None) -> Labels:
    """Cluster nodes by SCORE, a spectral method that discounts popularity. It is one of the paper's baselines.

    Parameters
    ----------
    h
        The edges: a `Hypergraph`, or a list of lists of labels.
    k
        The number of clusters, which must be below the number of nodes.
    seed
        The seed of the eigensolver's start and of k-means.

    Returns
    -------
    numpy.ndarray
        An integer label for each node, in the order of the hypergraph's `nodes`. The clusters are numbered from 0, in
        the order in which they first appear.

    Notes
    -----
    Take the matrix that counts the meetings of each pair. Its `k` eigenvectors whose eigenvalues are largest in
    magnitude give each node a row. As in the paper of Yu and Zhu, each row is divided by its length, and the rows are
    clustered by k-means.

    References
    ----------
    Jin (2015). Fast community detection by SCORE. Annals of Statistics 43.

    Examples
    --------
    Here a and b stand in for each other, and so do c and d.

    >>> import diph_bayes as db
    >>> db.score_clustering([["a", "c"], ["a", "d"], ["b", "c"], ["b", "d"]], 2, seed=0).tolist()
    [0, 0, 1, 1]
    """
    return _cluster_eigenvectors(aslinearoperator(_clique_expansion(h, k)), k, checks.generator(seed))
