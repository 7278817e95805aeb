"""The true models of the two simulations in Yu and Zhu (arXiv 2501.04251)."""

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.checks import Seed, generator
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution


def normalise_rows(vectors: Array) -> Array:
    """Project each row onto the unit sphere."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _popularity(n_nodes: int, rng: np.random.Generator) -> Array:
    return (0.15 * rng.beta(1, 4, n_nodes) + 0.05) ** 2


def uniform_model(n_nodes: int = 100, d: int = 3, seed: Seed = None) -> EdgeDistribution:
    """Simulation 1: directions uniform on the sphere, and beta = 1."""
    rng = generator(seed)
    return EdgeDistribution(normalise_rows(rng.normal(size=(n_nodes, d))), 1.0, _popularity(n_nodes, rng))


def clustered_model(n_nodes: int = 100, seed: Seed = None) -> tuple[EdgeDistribution, NDArray[np.int64]]:
    """Simulation 2: three von Mises-Fisher clusters (kappa = 10) on the coordinate axes. Also each node's cluster."""
    from scipy.stats import vonmises_fisher  # slow to import, and the process that helps to compile has no use for it

    rng = generator(seed)
    clusters = rng.integers(3, size=n_nodes)
    around_axes = np.stack([vonmises_fisher(axis, 10).rvs(n_nodes, random_state=rng) for axis in np.eye(3)])
    return EdgeDistribution(around_axes[clusters, np.arange(n_nodes)], 1.0, _popularity(n_nodes, rng)), clusters
