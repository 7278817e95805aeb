"""The paper's baselines, which cluster the clique expansion: the graph that counts how often two nodes meet."""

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
        runs = [kmeans2(points, k, iter=30, minit="++", rng=rng) for _ in range(20)]
    return by_first_appearance(min(runs, key=lambda run: np.sum((points - run[0][run[1]]) ** 2))[1])


def spectral_clustering(h: Edges, k: int, *, regularisation: float = 0.1, seed: Seed = None) -> Labels:
    """Normalised spectral clustering, after adding `regularisation` times the mean weight to every pair."""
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
    """SCORE (Jin, 2015), dividing each row of the eigenvectors by its length, as in the paper."""
    return _cluster_eigenvectors(aslinearoperator(_clique_expansion(h, k)), k, checks.generator(seed))
