"""Clustering nodes by direction, where v and -v are one point."""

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
_MOST_CO_CLUSTERED = 10_000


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
    for _ in range(100):
        previous = labels
        labels = np.argmax((V @ axes.T) ** 2, axis=1)
        if np.array_equal(previous, labels):
            break
        for cluster in np.unique(labels):
            members = V[labels == cluster]
            axes[cluster] = np.linalg.eigh(members.T @ members)[1][:, -1]
    return float(np.sum(1 - np.max((V @ axes.T) ** 2, axis=1))), labels


def line_kmeans(V: ArrayLike, k: int, *, seed: Seed = None, starts: int = 20) -> Labels:
    """Label each row with the nearest of `k` lines through the origin, chosen to minimise the squared distances."""
    V = directions(V, k)
    rng = checks.generator(seed)
    runs = [_one_run(V, k, rng) for _ in range(checks.whole_number(starts, "starts", 1))]
    return by_first_appearance(min(runs, key=lambda run: run[0])[1])


def co_clustering(idata: Result, k: int, *, seed: Seed = 0, max_draws: int = 100) -> pd.DataFrame:
    """For each pair of nodes, the posterior probability that `line_kmeans` puts them together."""
    draws = DiphDraws.of(idata)
    rng = checks.generator(seed)
    if len(draws.nodes) > _MOST_CO_CLUSTERED:
        raise InputError(f"co_clustering returns a dense table, and is limited to {_MOST_CO_CLUSTERED:,} nodes.")
    labels = [line_kmeans(draws.V[i], k, seed=rng, starts=8) for i in draws.spaced(max_draws)]
    memberships = np.hstack([np.eye(k)[each] for each in labels])
    return pd.DataFrame(memberships @ memberships.T / len(labels), node_index(draws.nodes), node_index(draws.nodes))


def clustering_accuracy(labels: ArrayLike, truth: ArrayLike) -> float:
    """The share of nodes labelled rightly, under the best matching of the two sets of labels."""
    counts = pd.crosstab(np.asarray(labels), np.asarray(truth)).to_numpy()
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / counts.sum())
