"""Clustering nodes by direction, where v and -v are one point.

The method is k-means with lines for centres, seeded as in k-means++ (Arthur and Vassilvitskii, 2007). Neither of its
two steps can raise the sum of squared distances, so each run descends to a local minimum, and the best run is kept.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Result
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.results.summaries import node_index

Labels = NDArray[np.int64]
# A dense table of this many nodes by nodes takes 800 MB.
_MOST_CO_CLUSTERED = 10_000
# A run ends when no label changes. This only caps one that is slow to do so.
_MOST_ITERATIONS = 100
# Fewer starts than for a single clustering, since every draw pays for them, and averaging softens a poor one.
_STARTS_A_DRAW = 8


def directions(V: ArrayLike, k: int) -> Array:
    """The rows as unit vectors, checked to be enough for `k` clusters."""
    V = checks.finite_array(V, "V", 2)
    if not V.any(axis=1).all():
        raise InputError("A row of V is zero, and so has no direction.")
    if checks.whole_number(k, "k", 1) > len(V):
        raise InputError(f"k = {k} clusters need at least as many rows, but V has {len(V)}.")
    return normalise_rows(V)


def by_first_appearance(labels: Labels) -> Labels:
    return pd.factorize(labels)[0].astype(np.int64)


def _one_run(V: Array, k: int, rng: np.random.Generator) -> tuple[float, Labels]:
    axes = V[[rng.integers(len(V))]]
    for _ in range(k - 1):  # as in k-means++, new axes are drawn far from the old
        distances = np.maximum(1 - np.max((V @ axes.T) ** 2, axis=1), 1e-300)
        axes = np.vstack([axes, V[rng.choice(len(V), p=distances / distances.sum())]])
    labels = np.full(len(V), -1)
    for _ in range(_MOST_ITERATIONS):
        previous = labels
        labels = np.argmax((V @ axes.T) ** 2, axis=1)
        if np.array_equal(previous, labels):
            break
        for cluster in np.unique(labels):
            members = V[labels == cluster]
            axes[cluster] = np.linalg.eigh(members.T @ members)[1][:, -1]
    return float(np.sum(1 - np.max((V @ axes.T) ** 2, axis=1))), labels


def line_kmeans(V: ArrayLike, k: int, *, seed: Seed = None, starts: int = 20) -> Labels:
    """Cluster rows by the nearest of `k` lines through the origin, so that v and -v are one point.

    Parameters
    ----------
    V
        A row for each node, such as `fit.distribution.V`. Only the directions count, and no row may be zero.
    k
        The number of clusters.
    seed
        The seed of the starts.
    starts
        How many random starts to try. The best result is kept.

    Returns
    -------
    numpy.ndarray
        An integer label for each row. The clusters are numbered from 0, in the order in which they first appear.

    Notes
    -----
    For unit rows `v_i` and unit axes `u_c`, the lines minimise `sum_i min_c (1 - (v_i' u_c)^2)`, the sum of the squared
    distances. As in k-means, rows go to their nearest line, and each line then moves to the leading eigenvector of its
    rows' scatter. That finds a local minimum.

    Examples
    --------
    >>> import diph_bayes as db
    >>> db.line_kmeans([[1, 0], [-1, 0.1], [0, 1], [0.1, -1]], 2, seed=0).tolist()
    [0, 0, 1, 1]
    """
    V = directions(V, k)
    rng = checks.generator(seed)
    runs = [_one_run(V, k, rng) for _ in range(checks.whole_number(starts, "starts", 1))]
    return by_first_appearance(min(runs, key=lambda run: run[0])[1])


def co_clustering(idata: Result, k: int, *, seed: Seed = 0, max_draws: int = 100) -> pd.DataFrame:
    """Give the posterior probability that `line_kmeans` puts each pair of nodes together.

    Parameters
    ----------
    idata
        A posterior of DiPH, on up to 10,000 nodes. A fit counts as one draw.
    k
        The number of clusters.
    seed
        The seed of the clusterings.
    max_draws
        The most draws to cluster, evenly spaced.

    Returns
    -------
    pandas.DataFrame
        A symmetric table of nodes by nodes, with the share of the draws in which the two are in one cluster.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> together = db.co_clustering(idata, 2, max_draws=20)
    >>> together["tea"].round().to_dict()
    {'coffee': 1.0, 'jam': 0.0, 'tea': 1.0}
    """
    draws = DiphDraws.at_reference(idata)  # V is the same at any covariates
    rng = checks.generator(seed)
    if len(draws.nodes) > _MOST_CO_CLUSTERED:
        raise InputError(f"co_clustering returns a dense table, and is limited to {_MOST_CO_CLUSTERED:,} nodes.")
    labels = [line_kmeans(draws.V[i], k, seed=rng, starts=_STARTS_A_DRAW) for i in draws.spaced(max_draws)]
    memberships = np.hstack([np.eye(k)[each] for each in labels])
    return pd.DataFrame(memberships @ memberships.T / len(labels), node_index(draws.nodes), node_index(draws.nodes))


def clustering_accuracy(labels: ArrayLike, truth: ArrayLike) -> float:
    """The share of nodes labelled rightly, under the best matching of the two sets of labels."""
    counts = pd.crosstab(np.asarray(labels), np.asarray(truth)).to_numpy()
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / counts.sum())
